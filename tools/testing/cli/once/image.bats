#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# Image files: format, damage and repair.

load ../helpers

# spoil TEXT: overwrites the start of each copy of TEXT in the image.
spoil() {
	local offset

	LC_ALL=C grep -abo "$1" "$IMAGE" | cut -d: -f1 >offsets
	[[ -s offsets ]]
	while read -r offset; do
		printf '####' | dd of="$IMAGE" bs=1 seek="$offset" conv=notrunc status=none
	done <offsets
}

# The health of the device and of each tenant, the least first.
health() {
	kvctl stat "$DEV" --format prometheus | awk '/^kvssd_[a-z]*_healthy/ { print $2 }' | sort
}

@test "format makes a sparse image, and does not overwrite data" {
	kvctl format new.img --size 4G
	equal "$(stat -c %s new.img)" $((4 << 30))
	(($(stat -c %b new.img) * 512 < 16 << 20))
	prints '[]' kvctl list new.img --json

	echo precious >notes
	fails 3 --force kvctl format notes --size 64M
	fails 3 'not a kvssd' kvctl list notes
	equal "$(<notes)" precious
	fails 3 --force kvctl format "$IMAGE" --size 64M
	kvctl exists "$T" k || equal $? 1
	kvctl format "$IMAGE" --size 64M --force
	fails 3 'has no tenant' kvctl exists "$T" k

	fails 2 'needs a size' kvctl format small.img
	fails 2 64 kvctl format small.img --size 1M
	fails 2 'only a device is formatted' kvctl format "$T" --size 64M
	[[ ! -e small.img ]]
	fails 3 'No such file' kvctl get small.img:a k
}

@test "fsck names a damaged value, which is never served, and repair drops it" {
	local other

	kvctl format "$IMAGE" --size 64M --force
	new_tenant T
	new_tenant other
	kvctl put "$T" fragile 'an older value'
	kvctl put "$T" fragile 'the bytes to be spoilt'
	fill 100
	kvctl put "$other" k unharmed
	kvctl compact "$T"
	spoil 'to be spoilt'

	fails 3 damaged kvctl get "$T" fragile
	prints unharmed kvctl get "$other" k
	kvctl get "$T" k00100
	run -3 kvctl dump "$T"
	run -3 kvctl fsck "$IMAGE"
	contains "$output" "${MADE[1]}: the value of the key 'fragile' is damaged"
	prints $'0\n0\n1' health
	run -0 kvctl fsck "$IMAGE" --repair
	prints $'1\n1\n1' health
	contains "$output" "'fragile' is damaged and lost"
	says 'is clean' kvctl fsck "$IMAGE"
	fails 1 'no such key' kvctl get "$T" fragile
	prints 100 field keys
}

@test "what only fsck has met is remembered through restarts and a kill" {
	kvctl format "$IMAGE" --size 64M --force
	kvctl create "$IMAGE" "$NAME"
	kvctl put "$T" k 'the bytes to be spoilt'
	spoil 'to be spoilt'
	prints $'1\n1' health
	run -3 kvctl fsck "$IMAGE"
	prints $'0\n0' health
	prints damaged field state "$IMAGE"
	start_server
	kvctl put "$DEV/$NAME" other value
	stop_server KILL || true
	start_server
	prints $'0\n0' health
	kvctl fsck "$DEV" --repair
	prints $'1\n1' health
}

@test "destroying a tenant, or deleting its keys, gives the space back" {
	local other full

	new_tenant other
	head -c 2097152 /dev/urandom >value
	for key in {1..16}; do
		kvctl put "$T" "$key" --no-sync <value
		kvctl put "$other" "$key" --no-sync <value
	done
	full=$(stat -c %b "$IMAGE")
	kvctl destroy "$IMAGE" "${MADE[1]}" --force
	kvctl del "$T" {1..16}
	kvctl compact "$T"
	(($(stat -c %b "$IMAGE") < full / 3))
}

@test "a full device refuses puts, still reads and deletes, and then takes puts" {
	local key=0

	kvctl format "$IMAGE" --size 64M --force
	new_tenant T
	head -c 2000000 /dev/urandom >value
	while kvctl put "$T" "$key" --no-sync <value 2>said; do ((++key < 40)); done
	contains "$(<said)" 'no space left'
	prints "$key" field keys
	kvctl get "$T" 0 | cmp - value
	kvctl del "$T" 0 1 2
	kvctl put "$T" again <value
	says 'is clean' kvctl fsck "$IMAGE"
}

@test "a full file system under the image is named by put, stat and the metrics" {
	mkdir small
	unshare --mount mount -t tmpfs none small 2>/dev/null || skip 'it needs a mount namespace'
	head -c 2000000 /dev/urandom >value
	unshare --mount bash -e <<-'END'
		mount -t tmpfs -o size=48M none small
		kvctl format small/i --size 1G
		kvctl create small/i a
		for key in {1..30}; do kvctl put small/i:a $key <value 2>said || break; done
		kvctl stat small/i >figures
		kvctl stat small/i:a --json >>figures
		kvctl stat small/i --format prometheus | sed 's/{.*}//' >>figures
	END
	contains "$(<said)" 'no space left on the file system'
	[[ $(<figures) =~ state\ +file-system-full ]]
	contains "$(<figures)" '"state":"file-system-full"'
	grep -x 'kvssd_device_healthy 0' figures
	prints 2 grep -c '^kvssd_.*_file_system_full 1$' figures
}
