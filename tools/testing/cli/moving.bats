#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# set --name and set --read-only.

load helpers

@test "a renamed tenant keeps its records and settings, and frees its old name" {
	local new renamed nsid

	kvctl set "$DEV" "$NAME" --quota 1M
	kvctl put "$T" k v
	nsid=$(field nsid)
	new_name new
	tenant_path renamed "$new"
	says '' kvctl set "$DEV" "$NAME" --name "$new" --weight 7
	crash_any_server
	prints v kvctl get "$renamed" k
	prints "[\"$new\",$nsid,1048576,7]" jq -c '[.name, .nsid, .quota, .weight]' \
		<(kvctl stat "$renamed" --json)
	fails 3 "$NAME" kvctl get "$T" k

	kvctl set "$DEV" "$new" --name "$new"
	kvctl create "$DEV" "$NAME"
	fails 1 'no such key' kvctl get "$T" k
	fails 3 "the tenant '$NAME' exists" kvctl set "$DEV" "$new" --name "$NAME" --weight 9
	fails 2 'bad tenant name' kvctl set "$DEV" "$new" --name ../x
	prints 7 field weight "$renamed"
}

@test "a read-only tenant refuses every change, and answers every read" {
	local said='the tenant is read-only'

	kvctl put "$T" k '{"n":1}' --no-sync
	kvctl index create "$T" n
	echo '{"id":"bulk","n":2}' | kvctl load "$T" - --key id --bulk --no-sync 2>/dev/null
	kvctl set "$DEV" "$NAME" --read-only yes
	crash_any_server
	kvctl set "$DEV" "$NAME" --weight 7
	kvctl dump "$T" >before

	fails 3 "$said" kvctl put "$T" k other
	fails 3 "$said" kvctl del "$T" k
	fails 3 "$said" kvctl incr "$T" k --attr n
	fails 3 "$said" kvctl ttl "$T" k 1s
	fails 3 "$said" kvctl find "$T" n=1 --delete
	fails 3 "$said" kvctl load "$T" - --key id --bulk <<<'{"id":"x"}'
	fails 3 "$said" kvctl restore "$T" <before
	fails 3 "$said" kvctl index create "$T" id
	fails 3 "$said" kvctl index drop "$T" n
	kvctl compact "$T"
	kvctl dump "$T" | cmp - before
	finds 'bulk k' 'n>0'

	equal "$(field state) $(field read_only)" 'read-only 1'
	[[ $(kvctl list "$DEV") =~ $NAME\ [^$'\n']*\ read-only ]]
	fails 2 'yes|no' kvctl set "$DEV" "$NAME" --read-only true
	kvctl set "$DEV" "$NAME" --read-only no
	kvctl put "$T" k other
	equal "$(field state) $(field read_only)" 'ok 0'
}
