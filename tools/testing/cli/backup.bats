#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# backup and restore --from, on each transport. once/backup.bats has damage and mishaps.

load helpers

# same_tenants A B: their dumps and their settings are equal.
same_tenants() {
	local setting

	cmp <(kvctl dump "$1") <(kvctl dump "$2")
	for setting in mode key quota reserve weight ttl_ms read_only; do
		equal "$(field $setting "$2")" "$(field $setting "$1" || echo absent)"
	done
}

@test "a backup restores records, expiries, indexes, serials and settings" {
	local copy

	new_tenant T --key id --weight 250 --reserve 1M
	fill 500
	echo '{"n":1}' | kvctl load "$T" - --auto-key 2>/dev/null
	kvctl del "$T" 000000000001
	kvctl put "$T" soon gone --ttl 1d
	kvctl put "$T" $'\xff\n' ''
	head -c 2M /dev/urandom | kvctl put "$T" large
	kvctl index create "$T" n --kind range
	kvctl index create "$T" twice --as 'n * 2'
	says 'backup 1 is saved' kvctl backup "$DEV" saved

	kvctl put "$T" k00007 changed
	kvctl del "$T" k00008
	kvctl ttl "$T" k00009 2d
	kvctl set "$DEV" "${MADE[1]}" --quota 1K --ttl 7d --read-only yes
	says 'backup 2 is sound' kvctl backup "$DEV" saved --verify
	(($(cat saved/kvssd-000002-*.layer | wc -c) < 1000))

	new_name copy
	says 'backup 2 is restored: 1 tenant, 502 records' \
		kvctl restore "$DEV" --from saved --tenant "${MADE[1]}" --as "$copy"
	tenant_path U "$copy"
	same_tenants "$T" "$U"
}

@test "a restore replaces a tenant only with --force, and can go back to an earlier backup" {
	kvctl put "$T" k first
	kvctl backup "$DEV" saved
	kvctl put "$T" k second
	kvctl put "$T" other key
	kvctl backup "$DEV" saved
	kvctl put "$T" k third
	fails 3 "has a tenant '$NAME' already; nothing was restored" \
		kvctl restore "$DEV" --from saved --tenant "$NAME"
	prints third kvctl get "$T" k
	kvctl restore "$DEV" --from saved --tenant "$NAME" --backup 1 --force
	prints '{"key":"k","value":"first"}' kvctl scan "$T"
}

@test "--force replaces no read-only tenant, and gives no --auto-key number out again" {
	echo '{"n":1}' | kvctl load "$T" - --auto-key 2>/dev/null
	kvctl backup "$DEV" saved
	echo '{"n":2}' | kvctl load "$T" - --auto-key 2>/dev/null
	kvctl set "$DEV" "$NAME" --read-only yes
	fails 3 'is read-only, so it cannot be replaced; nothing was restored' \
		kvctl restore "$DEV" --from saved --tenant "$NAME" --force
	prints 2 kvctl scan "$T" --count
	kvctl set "$DEV" "$NAME" --read-only no
	kvctl restore "$DEV" --from saved --tenant "$NAME" --force
	echo '{"n":3}' | kvctl load "$T" - --auto-key 2>/dev/null
	prints '{"n":3}' kvctl get "$T" 000000000003
	prints 2 kvctl scan "$T" --count
}

@test "a backup follows a rename, and drops a destroyed tenant" {
	local renamed

	fill 100
	new_tenant U
	kvctl backup "$DEV" saved
	new_name renamed
	kvctl set "$DEV" "$NAME" --name "$renamed"
	kvctl destroy "$DEV" "${MADE[1]}" --force
	kvctl backup "$DEV" saved
	prints '' find saved -name 'kvssd-000002-*'
	run -0 kvctl backup --list saved --backup 2 --json
	prints "$renamed 100" jq -r '.[] | select(.name | startswith("test-")) | "\(.name) \(.keys)"' \
		<<<"$output"
	fails 3 "has no tenant '$NAME'" kvctl restore "$DEV" --from saved --tenant "$NAME"
	kvctl restore "$DEV" --from saved --backup 1 --tenant "$NAME"
	prints 100 kvctl scan "$T" --count
}
