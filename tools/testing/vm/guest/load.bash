# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# For tests that upset a device under load.

LOADED=$BY_NAME/loaded

# Notes in the file "synced" each key that the device has promised to keep.
write_until_stopped() {
	local key=0

	until [[ -e stop ]]; do
		((++key))
		if echo "$key" | cat - filler | kvctl put "$LOADED" "key$key" 2>/dev/null; then
			echo "$key" >>synced
		else
			sleep 0.2
		fi
	done
}

flood_until_stopped() {
	until [[ -e stop ]]; do
		nice -n 19 kvctl bench "$LOADED" --records 400 --value-size 9K &>/dev/null || sleep 0.2
	done
}

has_synced_more_than() {
	(($(wc -l <synced) > $1))
}

await_progress() {
	eventually has_synced_more_than $(($(wc -l <synced) + 1))
}

# The stock driver hangs if a reset or a removal meets it while it adds a namespace.
await_namespace() {
	local nsid

	[[ $(kvssd-vm bus) != board ]] || return 0
	nsid=$(<"/sys/class/kvssd/$(basename "$(realpath "$1")")/nsid")
	eventually sh -c "grep -qsx $nsid /sys/class/nvme/*/nvme*/nsid"
}

# under_load COMMAND...: each is an upset, after which the device must be back.
# Nothing that was synced may be lost, and every process must end.
under_load() {
	local upset workers

	kvctl create "$CONTROL" loaded
	await_namespace "$LOADED"
	head -c 15000 /dev/urandom | base64 -w0 >filler
	touch synced
	trap 'touch stop' EXIT
	write_until_stopped 5>&- &
	workers=($!)
	flood_until_stopped 5>&- &
	workers+=($!)
	for upset in "$@"; do
		await_progress
		eval "$upset"
		kvssd-vm wait
	done
	await_progress
	touch stop
	wait "${workers[@]}"

	while read -r key; do
		kvctl get "$LOADED" "key$key" | cmp - <(echo "$key" | cat - filler)
	done <synced
	kvctl fsck "$CONTROL"
	kvctl destroy "$CONTROL" loaded --force
}
