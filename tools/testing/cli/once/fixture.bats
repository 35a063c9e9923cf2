#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# Images and dumps of each format, as fixtures/make-fixture made them, stay usable.

load ../helpers

setup() {
	cd "$BATS_TEST_TMPDIR" || return
	FIXTURES=$BATS_TEST_DIRNAME/../fixtures
	IMAGE=device.img
}

# unpack FORMAT
unpack() {
	tar --extract --file "$FIXTURES/format-$1.tar.gz"
}

# Of the tenant $T.
holds_the_records() {
	prints 443 field keys
	prints '{"id":"k350","n":350,"class":"c0","time":1350}' kvctl get "$T" k350
	kvctl get "$T" $'\377' | cmp - <(printf '\0\377')
	fails 1 '' kvctl exists "$T" k009
	finds 'k010 k011' 'n<12'
	finds 'k495 k500' class=c0 'time>1490'
	prints 3 jq length <(kvctl index list "$T" --json)
}

is_read_checked_and_written() {
	local name

	prints '[["hash","hash",0,100],["small","lsm",0,100],["tree","lsm",10485760,200]]' \
		jq -c 'map([.name, .mode, .quota, .weight])' <(kvctl list "$IMAGE" --json)
	says 'is clean' kvctl fsck "$IMAGE"
	for name in tree hash; do
		T=$IMAGE:$name
		holds_the_records
		kvctl put "$T" new '{"n":0}'
		finds 'k010 new' 'n<1'
		kvctl del "$T" new
		kvctl compact "$T"
		kvctl dump "$T" | cmp - "$name.dump"
	done
	says 'is clean' kvctl fsck "$IMAGE"
}

is_recovered() {
	local name

	for name in tree hash; do
		T=crashed.img:$name
		prints 452 field keys
		finds 'k010 k012' 'n<13'
		finds 'k505 k510' class=c0 'time>1500'
		kvctl get "$T" large | cmp - <(head -c 150000 /dev/zero | tr '\0' x)
		kvctl put "$T" new '{"n":0}'
	done
	says 'is clean' kvctl fsck crashed.img
}

@test "an image of format 1 is read, checked and written" {
	unpack 1
	is_read_checked_and_written
}

@test "an image of format 2 is read, checked and written" {
	unpack 2
	prints 1048576 field reserve "$IMAGE:small"
	is_read_checked_and_written
}

# Of the tenant $T, which was rolled back to its first snapshot.
holds_the_extras() {
	prints 301 field keys
	prints none kvctl ttl "$T" lasting
	(($(kvctl ttl "$T" k010) - $(kvctl ttl "$T" k011) > 499 * 86400))
	finds 'k010 lasting' --where 'twice < 1'
}

@test "format 2 keeps snapshots, expiry, an expression index, a new name and a new size" {
	unpack 2
	T=extras.img:second
	says 'is clean' kvctl fsck extras.img
	holds_the_extras
	prints 251 kvctl scan "$T" --count --at late
	prints '{"id":"k010","n":10,"class":"c0","time":1010}' kvctl get "$T" k010 --at early
	fails 3 read-only kvctl put "$T" k v
	(($(field capacity extras.img) > $(field capacity device.img)))
	kvctl set extras.img second --read-only no
	kvctl snapshot rollback "$T" late
	prints 251 field keys

	kvctl create extras.img copy
	T=extras.img:copy
	kvctl restore "$T" <extras.dump
	holds_the_extras
}

@test "a crashed image of format 1 is recovered" {
	unpack 1
	is_recovered
}

@test "a crashed image of format 2 is recovered" {
	unpack 2
	is_recovered
}

# both_readers_agree PART...: and the second reader met those parts of the format, beside the
# ones that every fixture has. It goes first, since kvctl recovers a crashed image.
both_readers_agree() {
	local part tenant

	: >met
	for tenant in {device,crashed}.img:{tree,hash}; do
		"$FIXTURES/read-image" "${tenant%:*}" "${tenant#*:}" >"$tenant.values" 2>>met ||
			{ cat met && false; }
	done
	for tenant in {device,crashed}.img:{tree,hash}; do
		kvctl scan "$tenant" --values -z | cmp - "$tenant.values"
	done
	for part in 'bitmap '{edges,page} filter 'index block' 'index of kind '{1..3} \
		'spanning record' 'tail record of type '{1,2,4} "$@"; do
		contains "$(<met)" "$part"
	done
}

@test "the manual describes format 1" {
	unpack 1
	both_readers_agree
}

@test "the manual describes format 2, and what is written today" {
	local parts=('packed segment' directory 'spanning moved record' 'section 1 of a tenant'
		'section '{2,4,6}' of the state')

	unpack 2
	both_readers_agree "${parts[@]}"
	"$FIXTURES/make-fixture" today.tar.gz
	tar --extract --file today.tar.gz
	both_readers_agree "${parts[@]}"
}

@test "the manual describes a renamed tenant that is read-only" {
	kvctl format new.img --size 64M
	kvctl create new.img old
	kvctl put new.img:old k value
	kvctl set new.img old --name new --read-only yes
	"$FIXTURES/read-image" new.img new 2>met | cmp - <(printf 'value\0')
	contains "$(<met)" 'section 13 of a tenant'
}

@test "the manual describes snapshots" {
	local at tenant

	unpack 2
	for tenant in tree hash; do
		T=device.img:$tenant
		kvctl snapshot create "$T" old
		kvctl snapshot create "$T" twin
		kvctl del "$T" k{200..260..2}
		kvctl put "$T" k010 later
		kvctl snapshot create "$T" new
		kvctl snapshot rollback "$T" old
		for at in '' old new; do
			"$FIXTURES/read-image" device.img "$tenant" ${at:+"$at"} >values 2>met ||
				{ cat met && false; }
			kvctl scan "$T" --values -z ${at:+--at "$at"} | cmp - values
		done
	done
	contains "$(<met)" 'shared bitmap page'
	contains "$(<met)" 'section 21 of a tenant'
}

@test "a dump of version 1 is restored" {
	unpack 1
	kvctl format new.img --size 64M
	kvctl create new.img copy
	T=new.img:copy
	kvctl restore "$T" <tree.dump
	holds_the_records
}
