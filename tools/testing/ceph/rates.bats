#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# shellcheck disable=SC2153,SC2154 # the helpers set these
# Reports the rates of writes through kvssdd beside those of rbd bench. No figure is a target.

load helpers

# ours OPERATION DEPTH VALUE_SIZE RECORDS: prints that phase's operations a second.
ours() {
	kvctl bench "${URL[one]}/alice" --json --value-size "$3" --records "$4" --seconds 1 |
		jq -e --arg name "$1" --argjson depth "$2" \
			'select(.operation == $name and .depth == $depth) | .per_second | floor'
}

# theirs SIZE THREADS TOTAL: sequential writes a second, with no cache, to a new image.
theirs() {
	rbd create "$SPEC-$1" --size 1G
	rbd bench "$SPEC-$1" --io-type write --io-size "$1" --io-threads "$2" --io-total "$3" \
		--rbd-cache=false | grep -oP 'ops/sec: *\K[0-9]+'
}

@test "the rates of kvssdd and of rbd bench" {
	local put write

	kvctl format "$DEV" --size 8G --force
	kvctl create "$DEV" alice
	server one --memory 256M
	serves one
	put=$(ours 'synced put' 1 4K 4096) write=$(theirs 4K 1 4M)
	((put && write))
	report "4 KiB, durable, one at a time: $put puts/s; rbd bench $write writes/s"
	put=$(ours put 32 64K 4096) write=$(theirs 64K 32 128M)
	((put && write))
	report "64 KiB, 32 in flight: $((put / 16)) MiB/s; rbd bench $((write / 16)) MiB/s"
}
