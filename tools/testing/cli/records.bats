#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# put, get, exists and del.

load helpers

@test "put, get, exists and del, with their exit statuses" {
	says '' kvctl put "$T" greeting hello
	kvctl get "$T" greeting >value
	equal "$(wc -c <value)" 5
	prints '' kvctl exists "$T" greeting
	kvctl put "$T" greeting 'good day' --no-sync
	prints 'good day' kvctl get "$T" greeting
	says '' kvctl del "$T" greeting never-there greeting
	fails 1 "no such key: 'greeting'" kvctl get "$T" greeting
	fails 1 '' kvctl exists "$T" greeting
}

@test "conditional puts" {
	fails 1 'no such key' kvctl put "$T" k one --if-present
	kvctl put "$T" k two --if-absent
	fails 1 'exists already' kvctl put "$T" k three --if-absent
	prints two kvctl get "$T" k
	kvctl put --if-present "$T" k four
	prints four kvctl get "$T" k
	fails 2 'cannot go together' kvctl put "$T" k five --if-absent --if-present
}

@test "values of any bytes, from none to 2 MiB, come back exactly" {
	local size

	head -c 2097152 /dev/urandom >all
	for size in 0 5 65537 2097152; do
		head -c "$size" all >value
		kvctl put "$T" k <value
		kvctl get "$T" k | cmp - value
	done
	echo >>all
	fails 3 '2 MiB' kvctl put "$T" k <all
	kvctl get "$T" k | cmp - value
}

@test "keys have 1 to 255 bytes of any kind" {
	local longest key

	printf -v longest %0255d 7
	for key in "$longest" $'\xff\n\x01 é' --keys; do
		kvctl put -- "$T" "$key" "of $key"
		prints "of $key" kvctl get "$T" -- "$key"
	done
	fails 2 'key is empty' kvctl put "$T" '' v
	fails 2 'limit is 255' kvctl get "$T" "${longest}0"
	fails 2 'limit is 255' kvctl del "$T" "$longest" "${longest}0"
	prints 3 field keys
}

@test "stat is exact after puts, overwrites and deletes" {
	fill 1000
	kvctl put "$T" k00001 12345
	kvctl put "$T" new 1
	kvctl del "$T" k0{0002..0999} absent
	kvctl put "$T" k01000 ''
	equal "$(field keys) $(field bytes)" "3 $((6 + 5 + 3 + 1 + 6))"
	kvctl compact "$T"
	equal "$(field keys) $(field bytes)" '3 21'
	prints 12345 kvctl get "$T" k00001
}

@test "commands on one tenant run at once and in pipelines" {
	printf '%s\n' {1..8} | xargs -P 4 -I{} kvctl put "$T" key{} value{}
	prints 8 kvctl scan "$T" --count
	kvctl get "$T" key1 | kvctl put "$T" copy
	prints value1 kvctl get "$T" copy

	# Far more than a pipe holds, for a reader that uses the tenant before it reads on.
	fill 4000
	kvctl scan "$T" --values | {
		read -r _
		kvctl put "$T" meanwhile 1
		wc -l >rest
	}
	equal "$(<rest)" 4008
	kvctl find "$T" odd=1 --keys | xargs -n 1000 kvctl del "$T"
	prints 2000 kvctl find "$T" --has n --count
}

@test "bench leaves the tenant's data as it was" {
	kvctl put "$T" bench/mine '{"a":1}'
	kvctl bench "$T" --records 40 --depth 4 --value-size 100 --json >report
	contains "$(<report)" '{"operation":"get","depth":4,"value_size":100,'
	prints '{"key":"bench/mine","value":{"a":1}}' kvctl scan "$T"
	kvctl set "$DEV" "$NAME" --quota 8K
	contains "$(kvctl bench "$T")" 'synced put'
	fails 3 'quota of 8 KiB' kvctl bench "$T" --value-size 8K
	prints 1 field keys
}

@test "bench runs YCSB's mixes on threads, between the tenant's own records" {
	kvctl put "$T" bench/ before
	kvctl put "$T" bench/z after
	kvctl bench "$T" --workload all --threads 3 --records 60 --value-size 50 --operations 20 \
		--json >report
	jq -es 'map(select(.workload)) | group_by(.workload) | map(map(.count) | add) == [20,20,20,20,20,20]' report
	jq -es 'all(.count == (.histogram | map(.count) | add) and .threads == 3 and
		.median_us <= .p99_us and .p99_us <= .max_us and .max_us <= .histogram[-1].below_us + 0.01)' report
	jq -es '.[-1].count == 60 + (map(select(.operation == "insert").count) | add)' report
	prints $'bench/\nbench/z' kvctl scan "$T" --keys
	prints after kvctl get "$T" bench/z
	fails 2 'at most 32 threads' kvctl bench "$T" --workload e --threads 33
	fails 2 'needs --workload' kvctl bench "$T" --operations 5
}

@test "bench outlasts a ttl, says when it shrinks, and stops at once if it may not write" {
	kvctl set "$DEV" "$NAME" --ttl 0.001s --quota 200K
	says 'using at most 97 records, not 5,000' kvctl bench "$T" --records 5000
	kvctl bench "$T" --workload a --records 20 --operations 500
	prints 0 field keys
	kvctl set "$DEV" "$NAME" --read-only yes
	run -3 kvctl bench "$T"
	equal "$output" "kvctl: $T: the tenant is read-only; kvctl set --read-only no ends that"
	fails 3 'the tenant is read-only; kvctl set' kvctl load "$T" - --key id <<<'{"id":1}'
}
