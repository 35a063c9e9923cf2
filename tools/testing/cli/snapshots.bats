#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# snapshot create, drop, rollback and list, and --at.

load helpers

@test "each way of reading sees a snapshot as it was made" {
	local long

	long=$(printf %0255d 1)
	fill 300
	head -c 2097152 /dev/urandom >large
	kvctl put "$T" "$long" <large
	kvctl put "$T" text abcdef --ttl 1d
	kvctl index create "$T" n
	kvctl dump "$T" >before
	kvctl snapshot create "$T" first

	kvctl find "$T" odd=1 --delete
	kvctl put "$T" "$long" short
	kvctl put "$T" text other
	kvctl put "$T" new '{"n":7}'
	kvctl compact "$T"
	crash_any_server

	kvctl get "$T" "$long" --at first | cmp - large
	prints cde kvctl get "$T" text --at first --offset 2 --length 3
	prints ef kvctl get "$T" text --at first --offset 4
	prints '' kvctl get "$T" text --at first --offset 9
	fails 1 'no such key' kvctl get "$T" new --at first
	kvctl exists "$T" k00001 --at first
	fails 1 '' kvctl exists "$T" new --at first
	orders 'k00003 k00002 k00001' scan --from k --to k00004 --desc --at first
	finds k00007 n=7 --at first
	finds new n=7
	contains "$(kvctl find "$T" n=7 --at first --explain)" '"plan":"index"'
	prints 150 kvctl find "$T" odd=1 --count --at first
	kvctl dump "$T" --at first | cmp - before
}

@test "a rollback undoes all writes since, keeps the snapshots, and can itself be undone" {
	fill 300
	kvctl index create "$T" n
	kvctl dump "$T" >good
	kvctl snapshot create "$T" good
	kvctl find "$T" 'n>100' --delete
	kvctl put "$T" k00007 '{"n":1000}'
	kvctl put "$T" new '{"n":7}'
	kvctl dump "$T" >bad
	kvctl snapshot create "$T" bad

	says '' kvctl snapshot rollback "$T" good
	crash_any_server
	kvctl dump "$T" | cmp - good
	finds k00007 n=7
	prints 300 field keys
	kvctl snapshot rollback "$T" bad
	kvctl dump "$T" | cmp - bad
	finds new n=7

	kvctl set "$DEV" "$NAME" --read-only yes
	fails 3 'the tenant is read-only' kvctl snapshot rollback "$T" good
	kvctl snapshot create "$T" more
	kvctl snapshot drop "$T" good
	kvctl dump "$T" | cmp - bad
}

@test "list, stat and the quota count what only snapshots hold" {
	local figures='map([.name, .keys, .bytes, .own_bytes])'

	prints '[]' kvctl snapshot list "$T" --json
	kvctl set "$DEV" "$NAME" --quota 3K
	kvctl put "$T" a "$(printf %01023d 1)"
	kvctl snapshot create "$T" one
	kvctl put "$T" b "$(printf %0511d 1)"
	kvctl snapshot create "$T" two
	kvctl del "$T" a b
	prints '[["one",1,1024,0],["two",2,1536,512]]' jq -c "$figures" <(kvctl snapshot list "$T" --json)
	kvctl snapshot list "$T" --json | jq -e '.[0].created | fromdate - now | fabs < 86400'
	[[ $(kvctl snapshot list "$T") =~ NAME\ +CREATED\ +KEYS\ +SIZE\ +OWN.*two\ +20[^\ ]*Z\ +2\ +1.5\ KiB\ +512\ B ]]
	equal "$(field snapshots) $(field snapshot_bytes) $(field bytes)" '2 1536 0'
	kvctl stat "$T" --format prometheus | grep -x 'kvssd_tenant_snapshot_bytes{.*} 1536'

	fails 3 '1.5 KiB kept by snapshots' kvctl put "$T" c "$(printf %02047d 1)"
	kvctl snapshot drop "$T" two
	prints '[["one",1,1024,1024]]' jq -c "$figures" <(kvctl snapshot list "$T" --json)
	kvctl put "$T" c "$(printf %02047d 1)"
}

@test "a wrong name or option is refused, and changes nothing" {
	kvctl put "$T" k '{"n":1}'
	kvctl snapshot create "$T" monday
	kvctl put "$T" k '{"n":2}'
	fails 3 'exists already' kvctl snapshot create "$T" monday
	kvctl snapshot create "$T" monday --if-absent
	fails 2 'bad snapshot name' kvctl snapshot create "$T" 'a b'
	fails 2 'bad snapshot name' kvctl get "$T" k --at ''
	fails 3 "no snapshot 'mondy'; did you mean 'monday'?" kvctl snapshot rollback "$T" mondy
	fails 3 "no snapshot 'other'" kvctl snapshot drop "$T" other
	# Status 1 would say that the snapshot lacks the key.
	fails 3 "no snapshot 'other'" kvctl exists "$T" k --at other
	fails 3 "no snapshot 'other'" kvctl dump "$T" --at other
	fails 2 'cannot go together' kvctl find "$T" 'n>0' --at monday --delete
	prints '{"n":1}' kvctl get "$T" k --at monday
	prints '{"n":2}' kvctl get "$T" k
}

@test "a snapshot that has lost a record says so, and takes a rollback only by force" {
	local at states='map(.state) | join(" ")'

	only_on image
	kvctl format small.img --size 64M
	kvctl create small.img a --mode "$MODE"
	kvctl put small.img:a other 1
	kvctl snapshot create small.img:a early
	kvctl put small.img:a vip OLDVALUE
	kvctl snapshot create small.img:a s
	kvctl put small.img:a vip new
	at=$(LC_ALL=C grep -abom1 OLDVALUE small.img)
	printf X | dd of=small.img bs=1 seek="${at%%:*}" conv=notrunc status=none

	run -3 kvctl fsck small.img
	fails 3 "'s' has lost records to damage" kvctl snapshot rollback small.img:a s
	prints "a: a snapshot's value of the key 'vip' is damaged and lost; dropped
a: the snapshot 's' has lost 1 record; it keeps the rest, and is marked incomplete" kvctl fsck small.img --repair
	says 'is clean' kvctl fsck small.img --repair
	prints 'ok incomplete' jq -r "$states" <(kvctl snapshot list small.img:a --json)
	contains "$(kvctl snapshot list small.img:a)" incomplete
	# The second reader knows no damage, so the dead record must go first.
	kvctl compact small.img:a
	"$BATS_TEST_DIRNAME/fixtures/read-image" small.img a s 2>met | cmp - <(printf '1\0')
	contains "$(<met)" 'section 1 of a savepoint'

	fails 3 '--force accepts that' kvctl snapshot rollback small.img:a s
	prints new kvctl get small.img:a vip
	prints ok field state small.img:a
	kvctl snapshot rollback small.img:a s --force
	prints other kvctl scan small.img:a --keys
	kvctl snapshot rollback small.img:a early
}

@test "the quota names a snapshot that holds nothing of its own yet" {
	kvctl set "$DEV" "$NAME" --quota 3K
	kvctl put "$T" a "$(printf %02047d 1)"
	kvctl snapshot create "$T" fresh
	fails 3 "frees nothing; drop the snapshot 'fresh', or" kvctl put "$T" a "$(printf %02047d 2)"
}

@test "a dump of a snapshot keeps expiries, and gives no serial number twice" {
	local copy

	kvctl put "$T" k v --ttl 1d
	kvctl snapshot create "$T" s
	kvctl load "$T" - --auto-key <<<'{"n":1}'
	new_tenant copy
	kvctl dump "$T" --at s | kvctl restore "$copy"
	(($(kvctl ttl "$copy" k) > 80000))
	kvctl load "$copy" - --auto-key <<<'{"n":2}'
	prints $'000000000002\nk' kvctl scan "$copy" --keys
}
