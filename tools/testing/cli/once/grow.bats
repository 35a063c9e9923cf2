#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# Growing an image, alone and while it is served. sim/grow.c cuts the power on the way, and
# vm/tests/drives.sh has block devices and the driver.

load ../helpers

MIB=$((1 << 20))
ZONE=$((128 << 10))

setup() {
	cd "$BATS_TEST_TMPDIR" || return
	FIXTURES=$BATS_TEST_DIRNAME/../fixtures
	IMAGE=device.img DEV=device.img T=device.img:main
	kvctl format "$IMAGE" --size 64M
	kvctl create "$DEV" main
	head -c 2000000 /dev/urandom >large
}

# put_large FIRST LAST: fails at the first that does not fit.
put_large() {
	local key

	for ((key = $1; key <= $2; key++)); do
		kvctl put "$T" "large$key" --no-sync <large || return
	done
}

grows_when_full() {
	fill 1000
	fails 3 'no space left' put_large 1 40
	kvctl grow "$DEV" --size 128M
	prints $((128 * MIB)) field capacity "$DEV"
	prints $((128 * MIB)) stat --format %s "$IMAGE"
	put_large 28 40
	kvctl get "$T" large1 | cmp - large
	kvctl get "$T" large40 | cmp - large
	finds 'k00001 k00002' 'n<3'
}

@test "a full image grows, and then takes more" {
	grows_when_full
	says 'is clean' kvctl fsck "$DEV"
	cmp --bytes 512 --ignore-initial 0:4096 "$IMAGE" "$IMAGE"
	cmp --bytes 512 --ignore-initial 0:$((47 * ZONE)) "$IMAGE" "$IMAGE"
}

@test "so does one that is served, and it stays so after kill -9" {
	start_server
	tenant_path T main
	grows_when_full
	kvctl put "$T" last synced
	stop_server KILL || equal $? 137
	prints $((128 * MIB)) field capacity "$IMAGE"
	kvctl get "$IMAGE:main" large40 | cmp - large
	says 'is clean' kvctl fsck "$IMAGE"
}

@test "the smallest image grows 512-fold and stays sparse, and the second reader follows" {
	kvctl put "$T" key value
	fails 3 'zones of 128K; the largest size possible is 32G' kvctl grow "$DEV" --size 33G
	kvctl grow "$DEV" --size 32G
	prints $((32768 * MIB)) field capacity "$DEV"
	(($(stat --format %b "$IMAGE") * 512 < 8 * MIB))
	"$FIXTURES/read-image" "$IMAGE" main 2>/dev/null | cmp - <(printf 'value\0')
}

@test "a size is rounded down to zones, and without one, a longer file is taken whole" {
	kvctl grow "$DEV" --size 64M
	kvctl grow "$DEV" --size $((65 * MIB + ZONE - 1))
	prints $((65 * MIB)) field capacity "$DEV"
	fails 2 'needs a size' kvctl grow "$DEV"
	yes OLD-BYTES | head -c "$MIB" >>"$IMAGE"
	kvctl grow "$DEV"
	prints $((66 * MIB)) field capacity "$DEV"
	cmp --bytes "$MIB" --ignore-initial $((65 * MIB)):0 "$IMAGE" /dev/zero
}

with_file_limit() {
	(ulimit -f "$1" && "${@:2}")
}

# For start_server: one that cannot write to a file without the permission, even as root.
kvssdd() {
	((EUID)) || exec setpriv --bounding-set=-dac_override kvssdd "$@"
	exec kvssdd "$@"
}

@test "a refusal names the cause and the largest size, and changes no byte" {
	cp --sparse=always "$IMAGE" before.img
	fails 2 'cannot shrink, and this one has 64M' kvctl grow "$DEV" --size 63M
	fails 2 'cannot shrink' kvctl grow "$DEV" --size 0
	fails 2 'is a tenant' kvctl grow "$T" --size 1G
	fails 3 'the largest size possible is 32G' kvctl grow "$DEV" --size 16000000T
	fails 3 'no image that long; the largest size possible is 100M' \
		with_file_limit $((100 << 10)) kvctl grow "$DEV" --size 1G
	KVSSD_MEMORY=8M fails 3 'too little memory' kvctl grow "$DEV" --size 8G
	chmod 400 "$IMAGE"
	start_server
	fails 3 'read-only, so its size stays 64M' kvctl grow "$DEV" --size 1G
	tenant_path T main
	fails 3 'read-only: kvssdd has --read-only, or may not write the image' kvctl put "$T" k v
	cmp "$IMAGE" before.img
}

@test "the largest size that a refusal names can be had" {
	local said

	export KVSSD_MEMORY=8M
	said=$(kvctl grow "$DEV" --size 8G 2>&1) || true
	kvctl grow "$DEV" --size "${said##* }"
	fill 1000
	(($(field capacity "$DEV") > 1024 * MIB))
	says 'is clean' kvctl fsck "$DEV"
}

@test "images of format 1 grow: clean, crashed, with data in zone 47, and wedged" {
	local tenant image

	tar --extract --file "$FIXTURES/format-1.tar.gz"
	tar --extract --file "$FIXTURES/format-1-worn.tar.gz"
	tar --extract --file "$FIXTURES/format-1-wedged.tar.xz"
	for tenant in {device,crashed}.img:tree {far,wedged}.img:main; do
		image=${tenant%:*}
		cp --sparse=always "$image" before.img
		kvctl grow "$image" --size 1G
		prints $((1024 * MIB)) field capacity "$image"
		kvctl dump "$tenant" | cmp - <(kvctl dump "before.img:${tenant#*:}")
		kvctl put "$tenant" new <large
		says 'is clean' kvctl fsck "$image"
	done
}

@test "it says what size results, and how to ask for one" {
	fails 2 'write --size 4G' kvctl grow "$DEV" 4G
	fails 2 'kvctl set device.img main' kvctl set "$T" --name other
	says 'stays at 64 MiB, since it grows by whole zones of 128 KiB' kvctl grow "$DEV" --size 65537K
	says 'has 64 MiB already' kvctl grow "$DEV" --size 64M
	says 'has grown from 64 MiB to 32 GiB' kvctl grow "$DEV" --size 32G
	KVSSD_MEMORY=16M fails 3 'raise KVSSD_MEMORY, or the --memory of kvssdd, to 256M' kvctl list "$DEV"
	KVSSD_MEMORY=256M kvctl list "$DEV"
}

@test "bench fits in what is left, and a device that snapshots have filled says so" {
	put_large 1 15
	says 'within half of the free space' kvctl bench "$T" --value-size 64K
	kvctl snapshot create "$T" all
	fails 3 'drop one, or add room with kvctl grow' put_large 1 15
	(($(field snapshot_bytes) > 0))
	prints "$(field snapshot_bytes)" field snapshot_bytes "$DEV"
}
