#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# create, set, list, destroy, stat, top and fsck.

load helpers

@test "create, set and list" {
	local added other

	new_name added
	kvctl create "$DEV" "$added" --key id --quota 1.5M --weight 7 --mode hash
	fails 3 'exists already' kvctl create "$DEV" "$added"
	kvctl create "$DEV" "$added" --if-absent --weight 9
	prints '["id",1572864,7,"hash"]' jq -c \
		".[] | select(.name == \"$added\") | [.key, .quota, .weight, .mode]" <(kvctl list "$DEV" --json)
	[[ $(kvctl list "$DEV") =~ $added\ +hash\ +0\ +0\ B\ +1.5\ MiB\ +7\ +ok ]]

	tenant_path other "$added"
	kvctl set "$DEV" "$added" --weight 300
	equal "$(field weight "$other") $(field quota "$other")" '300 1572864'
	kvctl set "$DEV" "$added" --quota none
	equal "$(field weight "$other") $(field quota "$other")" '300 0'
}

@test "bad names and settings are refused" {
	local missing

	fails 2 'bad tenant name' kvctl create "$DEV" .hidden
	fails 2 'bad tenant name' kvctl create "$DEV" a/b
	fails 2 '1 to 63' kvctl create "$DEV" "$(printf %064d 1)"
	fails 2 'needs a size' kvctl create "$DEV" fine --quota lots
	fails 2 'empty name' kvctl create "$DEV" fine --key a,,b
	fails 2 'from 1 to 10000' kvctl set "$DEV" "$NAME" --weight 0
	fails 3 "has no tenant '${NAME}x'; did you mean '$NAME'?" kvctl set "$DEV" "${NAME}x" --weight 1
	tenant_path missing nobody
	fails 3 nobody kvctl get "$missing" k
	fails 2 'is a device' kvctl get "$DEV" k
	fails 2 'is a tenant' kvctl list "$T"
}

@test "tenants are separate, and destroy asks first" {
	local other

	new_tenant other
	kvctl put "$T" k mine
	kvctl put "$other" k theirs
	fails 2 --force kvctl destroy "$DEV" "$NAME" <<<y
	run -1 on_terminal "kvctl destroy $DEV $NAME" <<<n
	contains "$output" 'with its 1 key (5 B)? [y/N]'
	prints mine kvctl get "$T" k

	on_terminal "kvctl destroy $DEV $NAME" <<<y
	fails 3 "$NAME" kvctl get "$T" k
	fails 3 'has no tenant' kvctl destroy "$DEV" "$NAME" --force
	kvctl create "$DEV" "$NAME"
	fails 1 '' kvctl exists "$T" k
	prints theirs kvctl get "$other" k
}

@test "a put past the quota names it and stores nothing" {
	kvctl set "$DEV" "$NAME" --quota 1K
	kvctl put "$T" a "$(printf %01023d 1)"
	fails 3 'quota of 1 KiB' kvctl put "$T" b ''
	fails 1 '' kvctl exists "$T" b
	kvctl put "$T" a "$(printf %01023d 2)"
	kvctl del "$T" a
	kvctl put "$T" b fits
	prints 5 field bytes
}

@test "stat in its three forms, top and fsck" {
	local report

	kvctl put "$T" key "$(printf %02045d 1)"
	[[ $(kvctl stat "$T") =~ keys\ +1.bytes\ +2\ KiB.quota\ +none ]]
	contains "$(kvctl stat "$DEV")" capacity
	kvctl stat "$DEV" --json | jq -e '.capacity > .used_bytes and .keys >= 1 and .state == "ok"'

	report=$(kvctl stat "$DEV" --format prometheus)
	contains "$report" '# TYPE kvssd_tenant_puts_total counter'
	contains "$report" "kvssd_tenant_bytes{device=\"$(field uuid "$DEV")\",tenant=\"$NAME\"} 2048"
	run -1 grep -Ev '^(# (HELP|TYPE) kvssd_[a-z_]+ .+|kvssd_[a-z_]+\{[^ ]+\} [0-9.]+)$' <<<"$report"

	[[ $(kvctl top "$DEV" --interval 0.01) =~ TENANT\ +PUT/s.*$NAME\ .*\ 1\ +2\ KiB ]]
	says 'is clean' kvctl fsck "$DEV"
}

@test "a reserve is set, shown, refused and removed" {
	local added other

	new_name added
	tenant_path other "$added"
	fails 3 'cannot reserve 1 TiB: the device has only' kvctl create "$DEV" "$added" --reserve 1T
	says '' kvctl create "$DEV" "$added" --reserve 2M
	kvctl set "$DEV" "$added" --weight 7
	prints 2097152 field reserve "$other"
	[[ $(kvctl list "$DEV") =~ STATE\ +RESERVE.*$added\ [^$'\n']*ok\ +2\ MiB ]]
	[[ $(kvctl stat "$other") =~ reserve\ +2\ MiB ]]
	contains "$(kvctl stat "$other" --format prometheus | grep ^kvssd_tenant_reserve_bytes)" '} 2097152'

	fails 3 'available, beside what the tenant has' kvctl set "$DEV" "$added" --reserve 1T
	fails 2 'needs a size' kvctl set "$DEV" "$added" --reserve lots
	prints 2097152 field reserve "$other"
	kvctl set "$DEV" "$added" --reserve none
	prints 0 field reserve "$other"
}

@test "quotas that add up to more than the device get a note" {
	local added half

	new_name added
	half=$(($(field capacity "$DEV") / 2))
	says '' kvctl set "$DEV" "$NAME" --quota "$half"
	says '--reserve keeps space' kvctl create "$DEV" "$added" --quota $((half + 1))
	says '' kvctl set "$DEV" "$added" --quota "$half"
	says 'the quotas add up to 16.0 EiB' kvctl set "$DEV" "$added" --quota 18446744073709551615
}
