# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# The library and kvssdd on block devices: an ordinary drive, a ZNS one and null_blk.
# The zones hold less than their size, and few may be open, as on real ZNS drives.
# quick: 6.12
# prepare: truncate -s 64M "$SCRATCH/block.img" && truncate -s 128M "$SCRATCH/zoned.img"
# options: --no-connect --no-module --qemu "
# options: -drive if=none,id=block,format=raw,cache=unsafe,file=$SCRATCH/block.img
# options: -device nvme,serial=block,drive=block
# options: -drive if=none,id=zoned,format=raw,cache=unsafe,file=$SCRATCH/zoned.img
# options: -device nvme,serial=zoned,id=zns -device nvme-ns,id=zones,bus=zns,drive=zoned,zoned=on
# options: -global nvme-ns.logical_block_size=4096 -global nvme-ns.physical_block_size=4096
# options: -global nvme-ns.zoned.zone_size=1M -global nvme-ns.zoned.zone_capacity=768K
# options: -global nvme-ns.zoned.max_open=6 -global nvme-ns.zoned.max_active=6"

spares_a_file_system() {
	modprobe -a loop ext4
	mkdir mounted
	mkfs.ext4 -q "$1"
	refused 'holds data' kvctl format "$1" --size 64M
	mount "$1" mounted
	echo kept >mounted/file
	refused mounted kvctl format "$1" --size 64M --force
	equal "$(<mounted/file)" kept
	umount mounted
	e2fsck -fn "$1"
}

survives_a_killed_kvssdd() {
	local address server

	mkfifo ready
	kvssdd "$1" --listen 127.0.0.1:0 --memory 32M >ready 5>&- &
	server=$!
	read -r _ _ address _ <ready
	kvctl create "nvme-tcp://$address" served
	kvctl put "nvme-tcp://$address/served" k v
	refused kvssdd kvctl list "$1"
	kill -KILL "$server"
	wait "$server" || true
	equal "$(kvctl get "$1:served" k)" v
	kvctl fsck "$1"
}

destroy_erases() {
	kvctl create "$1" doomed
	seq -f '{"id":"%g~SECRET~"}' 2000 | kvctl load "$1:doomed" - --key id
	head -c 96M "$1" | grep -ac '~SECRET~'
	kvctl destroy "$1" doomed --force
	blockdev --flushbufs "$1"
	equal "$(head -c 96M "$1" | grep -ac '~SECRET~')" 0
}

churn() {
	KVSSD_TEST_MEDIA=$1 "$BUILD/unit/test_lib_churn"
	survives_a_killed_kvssdd "$1"
	destroy_erases "$1"
}

test_format_spares_a_file_system_in_a_file() {
	truncate -s 64M ext4.img
	spares_a_file_system ext4.img
}

test_format_spares_a_file_system_on_a_drive_unless_forced() {
	local block

	block=/dev/$(drive block)
	spares_a_file_system "$block"
	kvctl format "$block" --force
	refused '' blkid -p "$block"
	refused 'holds a kvssd' kvctl format "$block"
	refused 'has only' kvctl format "$block" --size 1G --force
	blkdiscard -fz "$block"
}

# A thin disk runs out under ext4, so a flush fails while the page cache keeps the data.
test_recovery_after_a_failed_flush_believes_only_the_disk() {
	local address server loop image=over/kv.img

	modprobe -a loop ext4
	mkdir thin over
	mount -t tmpfs -o size=48M thin thin
	truncate -s 128M thin/disk
	loop=$(losetup -f --show thin/disk)
	mkfs.ext4 -q -b 4096 -E nodiscard,lazy_itable_init=0,lazy_journal_init=0 "$loop"
	fallocate -l 12M thin/disk
	mount "$loop" over
	kvctl format "$image" --size 64M
	kvctl create "$image" t
	head -c 2000000 /dev/urandom >large
	for key in 1 2 3 4; do kvctl put "$image:t" "$key" <large; done
	mkfifo ready
	kvssdd "$image" --listen 127.0.0.1:0 --memory 32M >ready 5>&- &
	server=$!
	read -r _ _ address _ <ready
	kvctl put "nvme-tcp://$address/t" precious old
	sync

	cat /dev/zero >thin/filler || true
	refused '' kvctl put "nvme-tcp://$address/t" precious <large
	rm thin/filler
	kill "$server"
	wait "$server" || true
	kvctl get "$image:t" precious >served
	kvctl put "$image:t" after acknowledged
	sync
	echo 3 >/proc/sys/vm/drop_caches
	kvctl get "$image:t" precious | cmp - served
	equal "$(kvctl get "$image:t" after)" acknowledged
	kvctl fsck "$image"
	umount over
	losetup -d "$loop"
	umount thin
}

test_a_drive_with_direct_io() {
	churn "/dev/$(drive block)"
}

test_a_zns_drive() {
	local zoned

	zoned=$(drive zoned)
	equal "$(<"/sys/block/$zoned/queue/max_active_zones")" 6
	# Large writes are split, and no scheduler keeps their parts in order.
	echo none >"/sys/block/$zoned/queue/scheduler"
	echo 16 >"/sys/block/$zoned/queue/max_sectors_kb"
	churn "/dev/$zoned"
	refused 'holds a kvssd' kvctl format "/dev/$zoned"
	kvctl format "/dev/$zoned" --force
}

test_a_drive_with_conventional_zones_too() {
	modprobe null_blk nr_devices=1 gb=1 zoned=1 zone_size=1 zone_nr_conv=24 \
		zone_max_active=8 memory_backed=1 queue_mode=2
	KVSSD_TEST_SIZE_MIB=96 churn /dev/nullb0
}

capacity() {
	kvctl stat "$1" --json | sed -E 's/.*"capacity":([0-9]+).*/\1/'
}

test_a_zns_drive_that_was_formatted_smaller_grows() {
	local zoned

	zoned=/dev/$(drive zoned)
	kvctl format "$zoned" --size 64M --force
	kvctl create "$zoned" t
	kvctl put "$zoned:t" key value
	refused 'the largest size possible is 96M' kvctl grow "$zoned" --size 97M
	kvctl grow "$zoned"
	equal "$(capacity "$zoned") $(kvctl get "$zoned:t" key)" "$((96 << 20)) value"
	kvctl fsck "$zoned"
}

test_a_drive_grows_while_the_driver_uses_it() {
	local address server loop node key tenant=$BY_NAME/growing

	modprobe -a loop kvssd
	truncate -s 64M disk
	loop=$(losetup -f --show disk)
	kvctl format "$loop"
	mkfifo ready
	kvssdd "$loop" --listen 127.0.0.1:0 --memory 32M >ready 5>&- &
	server=$!
	read -r _ _ address _ <ready
	node=$(kvctl connect "nvme-tcp://$address")
	kvctl create "$node" growing
	refused 'cannot reserve' kvctl set "$node" growing --reserve 80M
	exec 6<>"$tenant"
	head -c 2000000 /dev/urandom >large
	kvctl put "$tenant" before <large
	refused 'the largest size possible is 64M' kvctl grow "$node" --size 128M

	truncate -s 128M disk
	losetup --set-capacity "$loop"
	refused 'Permission denied' as 1000 kvctl grow "$node" --size 128M
	kvctl grow "$node" --size 128M
	equal "$(capacity "$node")" $((128 << 20))
	kvctl set "$node" growing --reserve 80M
	kvctl put /dev/fd/6 after <large
	exec 6>&-
	kvctl disconnect "$node"
	kill "$server"
	wait "$server"

	equal "$(capacity "$loop")" $((128 << 20))
	for key in before after; do kvctl get "$loop:growing" "$key" | cmp - large; done
	kvctl fsck "$loop"
	losetup -d "$loop"
}
