#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# kvctl load: pipes, signals, numbering, bulk loads and a full tenant.

load helpers
load load_helpers

teardown() {
	[[ -z ${LOADER:-} ]] || kill -KILL "$LOADER" 2>/dev/null || true
	common_teardown
}

# start_loader OPTION...: a load of what is written to descriptor 8.
start_loader() {
	mkfifo feed
	# A background job would otherwise ignore SIGINT.
	env --default-signal=INT kvctl load "$T" feed "$@" 2>said 3>&- &
	LOADER=$!
	exec 8>feed
}

# loader_ends STATUS
loader_ends() {
	local status=0

	wait "$LOADER" || status=$?
	LOADER=
	equal "$status" "$1"
}

appears() {
	local tick

	for ((tick = 0; tick < 600; tick++)); do
		kvctl exists "$T" "$1" 2>/dev/null && return
		sleep 0.05
	done
	return 1
}

@test "load: JSON Lines are stored as they arrive, while others use the tenant" {
	start_loader --key id
	kvctl put "$T" before 1
	printf '{"id":"a"}\n{"id":"b","s":"\xc3' >&8
	appears a
	kvctl put "$T" between 1
	printf '\xa9"}\n{"id":"a"}\n' >&8
	appears b
	exec 8>&-
	loader_ends 0
	prints '{"id":"b","s":"é"}' kvctl get "$T" b
	[[ $TRANSPORT != image ]] || said 'stored 3 records; 1 replaced'
}

@test "load: a pipe of delimited text does not hold the device" {
	start_loader --key id
	printf 'id,n\na,1\n' >&8
	kvctl put "$T" meanwhile 1
	exec 8>&-
	loader_ends 0
	prints $'a\nmeanwhile' kvctl scan "$T" --keys
}

@test "load: Ctrl-C keeps whole records, and says how many" {
	start_loader --key id
	printf '{"id":"a"}\n{"id":"b"' >&8
	appears a
	kill -INT "$LOADER"
	loader_ends 130
	said 'stopped after storing 1 record'
	prints a kvctl scan "$T" --keys
}

@test "load: records split anywhere by the pipe are the same" {
	local text='[{"id":12,"s":"é\\u00e9","t":true},\r\n{"id":3e1}]' byte

	for byte in $(printf %b "$text" | od -An -v -tx1); do
		printf %b "\\x$byte"
		sleep 0.005
	done | kvctl load "$T" - --key id
	prints $'{"id":12,"s":"é\\u00e9","t":true}\n{"id":3e1}' kvctl scan "$T" --values
}

@test "load: --auto-key goes on from the highest number, whatever else is there" {
	seq -f '{"n":%g}' 100 | kvctl load "$T" - --auto-key
	prints '{"n":1}' kvctl get "$T" 000000000001
	# shellcheck disable=SC2046 # one word for each key
	kvctl del "$T" $(seq -f %012g 1 90)
	seq -f '{"id":"0000000002%g"}' 100 140 | kvctl load "$T" - --key id
	kvctl put "$T" word 1
	kvctl load "$T" - --auto-key <<<'{"n":"next"}'
	prints 000000000101 kvctl find "$T" n=next --keys
	kvctl put "$T" 999999999999 last
	fails 3 'no twelve-digit numbers left' kvctl load "$T" - --auto-key <<<'{}'
}

@test "load: --auto-key gives no number twice, in an emptied tenant or in its copy" {
	local copy

	seq -f '{"n":%g}' 3 | kvctl load "$T" - --auto-key
	kvctl del "$T" 00000000000{1,2,3}
	kvctl compact "$T"
	kvctl dump "$T" >emptied
	kvctl load "$T" - --auto-key <<<'{}'
	prints 000000000004 kvctl scan "$T" --keys

	new_tenant copy
	kvctl restore "$copy" <emptied
	kvctl dump "$copy" | cmp - emptied
	kvctl load "$copy" - --auto-key <<<'{}'
	prints 000000000004 kvctl scan "$copy" --keys
}

@test "load: --auto-key skips the numbers that another load took, though they are deleted" {
	start_loader --auto-key
	echo '{"n":1}' >&8
	appears 000000000001
	kvctl load "$T" - --auto-key <<<'{"n":2}'
	kvctl del "$T" 000000000002
	echo '{"n":3}' >&8
	exec 8>&-
	loader_ends 0
	prints 000000000003 kvctl find "$T" n=3 --keys
}

@test "load: --auto-key loads at the same time lose nothing" {
	start_loader --auto-key
	echo '{"n":0}' >&8
	appears 000000000001
	seq -f '{"n":%g}' 20000 >in
	seq 4 | xargs -P 4 -I{} kvctl load "$T" in --auto-key
	echo '{"n":0}' >&8
	exec 8>&-
	loader_ends 0
	prints 80002 kvctl find "$T" --count
	prints $'000000000001\n000000080002' kvctl find "$T" n=0 --sort n --keys
}

@test "load: --bulk ends sorted and indexed, and the later record wins" {
	kvctl index create "$T" v
	{ seq -f '{"id":%g,"v":"old"}' 70000 -1 1 && seq -f '{"id":%g,"v":"new"}' 500; } >in
	kvctl load "$T" in --key id --bulk 2>said
	said 'stored 70,500 records; 500 replaced'
	prints 500 kvctl find "$T" v=new --count
	prints 69500 kvctl find "$T" v=old --count
}

@test "load: so does one that fits in a single batch" {
	seq -f '{"id":%g}' 100 | kvctl load "$T" - --key id --bulk 2>said
	equal "$(<said)" 'kvctl: stored 100 records'
	prints 0 field bulk_pending
}

@test "load: at the quota it names the first line that is not stored" {
	local count

	new_tenant T --quota 3M
	seq -f "{\"id\":%g,\"pad\":\"$(printf %01000d 0)\"}" 5000 >in
	run -3 kvctl load "$T" in --key id
	count=$(kvctl find "$T" --count)
	contains "$output" quota
	contains "${output//,/}" "after storing $count records; the next starts on line $((count + 1))"
}

@test "load: progress shows on a terminal only" {
	local slow='{ echo "{}{}"; sleep 0.5; echo {}; sleep 0.5; echo {}; }'

	contains "$(on_terminal "$slow | kvctl load '$T' - --auto-key")" '/s'
	equal "$(eval "$slow" | kvctl load "$T" - --auto-key 2>&1)" 'kvctl: stored 4 records'
}
