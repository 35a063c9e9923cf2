#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# Images with no room left.

load ../helpers

# records COUNT: JSON lines of about 1 KB.
records() {
	awk -v count="$1" 'BEGIN {
		for (n = 1; n <= count; n++)
			printf "{\"id\":\"k%05d\",\"pad\":\"%01000d\"}\n", n, n
	}'
}

@test "a load stops at the record that does not fit, and a full image takes its records again" {
	local keys

	kvctl format "$IMAGE" --size 64M --force
	new_tenant T
	records 70000 >all
	fails 3 'no space left' kvctl load "$T" all --key id
	keys=$(field keys)
	contains "$(<"$BATS_TEST_TMPDIR/.stderr")" "line $((keys + 1))"
	head -n "$keys" all | kvctl load "$T" - --key id
	kvctl scan "$T" --values | cmp - <(head -n "$keys" all)
}

@test "new tenants on a full file system take nothing from a reserve, or from rewrites" {
	mkdir small
	unshare --mount mount -t tmpfs none small 2>/dev/null || skip 'it needs a mount namespace'
	records 20000 >all
	unshare --mount bash -e <<-'END'
		mount -t tmpfs -o size=96M none small
		kvctl format small/i --size 1G
		kvctl create small/i a
		kvctl create small/i r --reserve 4M
		kvctl load small/i:a all --key id
		cat /dev/zero >small/ballast || true
		for name in b c d e f g; do kvctl create small/i $name; done
		head -n 3600 all | kvctl load small/i:r - --key id
		kvctl load small/i:a all --key id
		kvctl fsck small/i
	END
}

@test "a file system too small for an image's first put is called full" {
	mkdir small
	unshare --mount mount -t tmpfs none small 2>/dev/null || skip 'it needs a mount namespace'
	unshare --mount bash -e <<-'END'
		mount -t tmpfs -o size=64M none small
		kvctl format small/i --size 10G
		kvctl create small/i a
		kvctl put small/i:a key value 2>said || true
		kvctl stat small/i >figures
	END
	contains "$(<said)" 'no space left on the file system'
	[[ $(<figures) =~ state\ +file-system-full ]]
}
