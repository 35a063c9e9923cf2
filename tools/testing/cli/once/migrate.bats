#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# Images of release 0.1.0 become format 2 with their first write, and not before.
# unit/test_migrate.c cuts the power on the way.

load ../helpers

ZONE=$((128 << 10))

setup() {
	cd "$BATS_TEST_TMPDIR" || return
	FIXTURES=$BATS_TEST_DIRNAME/../fixtures
	tar --extract --file "$FIXTURES/format-1.tar.gz"
	tar --extract --file "$FIXTURES/format-1-worn.tar.gz"
}

# dumps_as_before NAME
dumps_as_before() {
	kvctl dump "$1.img:main" | sha256sum | cmp - "$1.sum"
}

# version_at IMAGE OFFSET: of the superblock's copy there.
version_at() {
	od --address-radix n --format u4 --skip-bytes $(($2 + 12)) --read-bytes 4 "$1" | tr -d ' '
}

# Runs a command that cannot write to a file without the permission, even as root.
without_privilege() {
	if ((EUID)); then "$@"; else setpriv --bounding-set=-dac_override "$@"; fi
}

@test "reading a clean image of format 1 changes no byte" {
	cp --sparse=always device.img before.img
	T=device.img:tree
	kvctl dump "$T" | cmp - tree.dump
	kvctl dump device.img:hash | cmp - hash.dump
	finds 'k010 k011' 'n<12'
	says 'is clean' kvctl fsck device.img
	prints 1 field format_version device.img
	cmp device.img before.img
}

@test "a read-only image of format 1 is read whole, even after a crash" {
	local tenant

	for tenant in {device,crashed}.img:{tree,hash} far.img:main; do
		cp --sparse=always "${tenant%:*}" locked.img
		chmod 400 locked.img
		"$FIXTURES/read-image" locked.img "${tenant#*:}" >values 2>/dev/null
		without_privilege kvctl scan "locked.img:${tenant#*:}" --values -z | cmp - values
		run ! without_privilege kvctl put "locked.img:${tenant#*:}" new value
		cmp locked.img "${tenant%:*}"
		rm -f locked.img
	done
}

@test "a bulk load that release 0.1.0 left unsorted is sorted, in memory if the image is read-only" {
	says 'tail record of type 3' "$FIXTURES/read-image" bulk.img main
	install -m 400 bulk.img locked.img
	without_privilege kvctl dump locked.img:main | sha256sum | cmp - bulk.sum
	prints 1 without_privilege kvctl find locked.img:main b=new002000000000000 --count
	cmp locked.img bulk.img
	dumps_as_before bulk
	T=bulk.img:main
	prints 900 field keys
	finds 002000000000000 b=new002000000000000
	finds '' b=002000000000000
	says 'is clean' kvctl fsck bulk.img
}

@test "records leave zone 47 to the far superblock, which then restores the others" {
	kvctl put far.img:other new value
	prints 2 version_at far.img 0
	prints 2 version_at far.img 4096
	kvctl put far.img:other new again
	prints 2 version_at far.img $((47 * ZONE))
	says 'section 6 of the state' "$FIXTURES/read-image" far.img main
	dumps_as_before far

	dd if=/dev/zero of=far.img bs=8K count=1 conv=notrunc status=none
	dumps_as_before far
	fails 3 damaged kvctl put far.img:other new refused
	says 'nothing is lost' kvctl fsck far.img --repair
	says 'is clean' kvctl fsck far.img
	cmp --bytes 512 --ignore-initial 0:$((47 * ZONE)) far.img far.img
	kvctl put far.img:other new value
	dumps_as_before far
}

@test "an image that release 0.1.0 has wedged becomes live, with nothing lost" {
	local key value

	tar --extract --file "$FIXTURES/format-1-wedged.tar.xz"
	T=wedged.img:main
	prints 1 field free_zones wedged.img
	dumps_as_before wedged
	key=$(kvctl scan "$T" --keys --limit 1)
	value=$(kvctl get "$T" "$key")
	kvctl put wedged.img:other new value
	kvctl put "$T" "$key" "$value"
	kvctl del "$T" "$key"
	kvctl put "$T" "$key" "$value"
	kvctl compact "$T"
	dumps_as_before wedged
	finds "$key" "a=$key"
	finds "$key" "b=$key"
	says 'is clean' kvctl fsck wedged.img
}
