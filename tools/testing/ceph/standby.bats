#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# shellcheck disable=SC2034,SC2153,SC2154 # the helpers set and read these
# kvssdd --standby, with the library as the host.

load helpers

either_serves() {
	has "$1.out" listening || has "$2.out" listening
}

# Sets WINNER and LOSER, once the second has been seen to wait for the first.
one_wins() {
	eventually either_serves "$1" "$2"
	if [[ -s $1.out ]]; then WINNER=$1 LOSER=$2; else WINNER=$2 LOSER=$1; fi
	serves "$WINNER"
	eventually has "$LOSER.err" "standing by for kvssdd at ${URL[$WINNER]#*//} "
	[[ ! -s $LOSER.out ]]
}

@test "a standby serves an image that nobody has, and one that waits stops at a signal" {
	server one --standby
	serves one
	standby two one
	end two TERM
	kvctl put "${URL[one]}/alice" k v
	end one TERM
}

@test "a clean stop hands over with no fence, and loses nothing" {
	local address start

	server one
	serves one
	standby two one
	address=$(lock_address)
	kvctl put "${URL[one]}/alice" k v --no-sync
	start=$(now_ms)
	end one TERM
	serves two
	report "SIGTERM: the standby listened after $(($(now_ms) - start)) ms"
	prints v kvctl get "${URL[two]}/alice" k
	run -1 is_blocklisted "$address"
}

@test "of two standbys one wins, after a kill and after a stop, and a handle goes on" {
	local address

	server one
	serves one
	standby two one
	standby three one
	relay
	launch writer "$BUILD/ceph/writer" "nvme-tcp://127.0.0.1:$RELAY_PORT/alice"
	eventually has writer.out written 2
	address=$(lock_address)
	end one KILL || true
	one_wins two three
	is_blocklisted_for_long "$address"
	eventually has writer.out 'unsynced writes may be lost'

	standby four "$WINNER"
	end "$WINNER" TERM
	one_wins four "$LOSER"
	eventually has writer.out 'unsynced writes are safe'
	kvctl put "${URL[$WINNER]}/alice" stop now
	end writer
	has writer.out checked
}

@test "a thawed server answers nothing, writes nothing, and says why it ends" {
	local address before

	server one
	serves one
	standby two one
	kvctl put "${URL[one]}/alice" k old
	address=$(lock_address)
	KVSSD_TIMEOUT=600 launch asker "$HERE/asker" "${URL[one]}/alice"
	eventually has asker.out ready
	kvctl put "${URL[one]}/alice" buffered x --no-sync
	kill -STOP "${PID[one]}"
	touch ask
	serves two
	is_blocklisted_for_long "$address"
	kvctl put "${URL[two]}/alice" k new
	end two TERM
	before=$(checksum)

	has asker.out asking 5
	kill -CONT "${PID[one]}"
	ends_with 3 one
	has one.err "kvssdd: $DEV: $FENCED; stopping"
	end asker
	has asker.out failed: 5
	prints "$before" checksum
	prints new kvctl get "$T" k
}

@test "a server that is blocklisted stops, and the standby takes over" {
	server one
	serves one
	standby two one
	kvctl put "${URL[one]}/alice" k v
	ceph osd blocklist add "$(lock_address)"
	ends_with 3 one
	serves two
	prints v kvctl get "${URL[two]}/alice" k
}

@test "a server whose write fails stops with Ceph's error, and the standby takes over" {
	kvctl put "$T" k old
	KVSSD_CEPH_USER=locker server one --standby
	serves one
	standby two one
	run ! kvctl put "${URL[one]}/alice" k lost
	eventually has one.err "a write has failed: Ceph refuses the user 'locker'"
	ends_with 3 one
	serves two
	prints old kvctl get "${URL[two]}/alice" k
	kvctl put "${URL[two]}/alice" k new
}

@test "a server whose lock is disabled stops, and it and the standby name the feature" {
	local address name

	server one
	serves one
	standby two one
	kvctl put "${URL[one]}/alice" k v
	address=$(lock_address)
	rbd feature disable "$SPEC" fast-diff object-map exclusive-lock
	for name in one two; do
		eventually has $name.err 'lacks the feature exclusive-lock'
		ends_with 3 $name
	done
	# Or rbd waits for the dead server to acknowledge the change.
	ceph osd blocklist add "$address"
	rbd feature enable "$SPEC" exclusive-lock
	prints v kvctl get "$T" k
}

# With the second copy's OSD frozen, the lease can be read and not renewed.
@test "a server is not displaced while Ceph stalls, nor after that" {
	local address

	server one
	serves one
	standby two one
	kvctl put "${URL[one]}/alice" k v
	address=$(lock_address)
	PAUSED=$(<"$CLUSTER/osd.$(header_osd 1).pid")
	kill -STOP "$PAUSED"
	eventually has one.err 'the lease has lapsed'
	launch get kvctl get "${URL[one]}/alice" k
	# Past the time after which a standby takes over from a silent server.
	sleep 4
	[[ ! -s get.out ]]
	kill -CONT "$PAUSED"
	end get
	prints v cat get.out
	eventually has one.err 'serving again'
	sleep 7
	kvctl put "${URL[one]}/alice" k again
	prints "$address" lock_address
	[[ ! -s two.out ]]
}
