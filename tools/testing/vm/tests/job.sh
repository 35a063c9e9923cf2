# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# The main job: two users, two tenants, and the World Glacier Inventory.
# quick: 6.1
# prepare: "$TOP/tools/testing/vm/glaciers-of" CN >"$SCRATCH/CN.jsonl"

ANN=41001 BEN=41002

test_two_users_keep_apart() {
	kvctl create "$CONTROL" ann
	kvctl create "$CONTROL" ben
	kvctl grant "$BY_NAME/ann" --user $ANN
	kvctl grant "$BY_NAME/ben" --user $BEN

	as $ANN kvctl put "$BY_NAME/ann" key hers
	as $BEN kvctl put "$BY_NAME/ben" key his
	equal "$(as $ANN kvctl get "$BY_NAME/ann" key)" hers
	equal "$(as $BEN kvctl get "$BY_NAME/ben" key)" his
	refused 'ermission denied' as $ANN kvctl get "$BY_NAME/ben" key
	refused 'ermission denied' as $ANN kvctl destroy "$CONTROL" ben --force
	refused 'ermission denied' as $ANN head -c 1 "$(kvssd-vm anchor)"
}

test_one_of_them_loads_indexes_and_finds_the_glaciers() {
	local node=$BY_NAME/ann

	[[ -n ${KVSSD_DATA:-} ]] || skip 'KVSSD_DATA is not set'
	install -m 644 "$KVSSD_DATA/glaciers/wgi.csv.gz" /tmp/glaciers.csv.gz
	as $ANN kvctl load "$node" /tmp/glaciers.csv.gz --key wgi_glacier_id
	as $ANN kvctl index create "$node" country_code
	equal "$(as $ANN kvctl find "$node" country_code=CH | wc -l)" 1828
	equal "$(as $BEN kvctl find "$BY_NAME/ben" country_code=CH --count)" 0

	as $ANN kvctl find "$node" country_code=CN --explain | jq -e \
		'.plan == "index" and .primary_lookups == 0 and .chunks > 8 and .bytes_to_host > 8e6'
	as $ANN kvctl find "$node" country_code=CN | LC_ALL=C sort | cmp - "$KVSSD_VM_SCRATCH/CN.jsonl"
}

test_the_data_outlasts_kvssdd() {
	kvssd-vm stop
	kvssd-vm start
	kvssd-vm wait
	as $BEN kvctl put "$BY_NAME/ben" later also
	kvssd-vm restart
	equal "$(as $BEN kvctl scan "$BY_NAME/ben" --values | xargs)" 'his also'
	[[ -z ${KVSSD_DATA:-} ]] ||
		equal "$(as $ANN kvctl find "$BY_NAME/ann" country_code=CH --count)" 1828
	kvctl destroy "$CONTROL" ann --force
	kvctl destroy "$CONTROL" ben --force
}
