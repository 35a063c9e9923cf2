#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# dump and restore.

load helpers

@test "a dump restores byte for byte, with its indexes" {
	local copy piped

	fill 2000
	head -c 2097152 /dev/urandom >large
	kvctl put "$T" $'\xff' <large
	kvctl put "$T" empty ''
	kvctl put "$T" pretty $'{\n "n": 7\n}\n'
	kvctl index create "$T" odd --kind bitmap
	kvctl index create "$T" n
	kvctl dump "$T" >whole

	new_tenant copy
	says '' kvctl restore "$copy" <whole
	kvctl dump "$copy" | cmp - whole
	kvctl get "$copy" $'\xff' | cmp - large
	contains "$(kvctl index list "$copy" --json)" '"attr":"odd","kind":"bitmap"'
	prints 2 kvctl find "$copy" n=7 --count

	new_tenant piped
	kvctl dump "$T" | kvctl restore "$piped"
	kvctl dump "$piped" | cmp - whole
}

@test "a truncated, damaged or foreign dump is refused as such, and changes nothing" {
	local copy size

	fill 2000
	kvctl index create "$T" n
	kvctl dump "$T" >whole
	size=$(wc -c <whole)
	new_tenant copy

	fails 3 truncated kvctl restore "$copy" </dev/null
	head -c $((size - 1)) whole | fails 3 truncated kvctl restore "$copy"
	head -c $((size - 40)) whole >no-end
	fails 3 truncated kvctl restore "$copy" <no-end
	LC_ALL=C sed s/k01999/k01990/ whole | fails 3 damaged kvctl restore "$copy"
	cat whole - <<<extra >longer
	fails 3 damaged kvctl restore "$copy" <longer
	fails 3 'not a kvssd dump' kvctl restore "$copy" <"$BATS_TEST_DIRNAME/places.jsonl"
	kvctl set "$DEV" "${MADE[1]}" --quota 100K
	fails 3 'quota of 100 KiB' kvctl restore "$copy" <whole

	prints 0 field keys "$copy"
	prints '[]' kvctl index list "$copy" --json
}

@test "a dump whose reader leaves early fails, and says so" {
	head -c 2097152 /dev/urandom | kvctl put "$T" large
	kvctl dump "$T" 2>said | head -c 10 >start
	equal "${PIPESTATUS[0]}" 3
	contains "$(<said)" 'reader left'
}

@test "restore replaces the dump's keys and keeps the others" {
	kvctl put "$T" a old
	kvctl dump "$T" >whole
	kvctl put "$T" a new
	kvctl put "$T" b extra
	says 'is not empty' kvctl restore "$T" <whole
	prints $'old\nextra' kvctl scan "$T" --values
}
