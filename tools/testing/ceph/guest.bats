#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# shellcheck disable=SC2034,SC2153,SC2154 # the helpers set and read these
# Linux as the host: a guest writes synced records through /dev/kvssdN while things fail.

load helpers

PATIENCE=300

rounds() {
	grep -c written guest.out
}

writes_on() {
	eventually has guest.out written $(($(rounds) + 3))
}

# takes_over NAME FAULT OUTCOME: the fault has just happened.
takes_over() {
	local start outages

	start=$(now_ms) outages=$(grep -c outage guest.out || true)
	serves "$1"
	report "$2: the standby listened after $(($(now_ms) - start)) ms"
	eventually has guest.out outage $((outages + 1))
	run grep outage guest.out
	contains "${lines[-1]}" "unsynced writes $3"
	report "$2: the guest saw an ${lines[-1]}"
	writes_on
}

kill_an_osd() {
	local osd first address

	osd=$(header_osd 0) address=$(lock_address) first=$(rounds)
	kill -KILL "$(<"$CLUSTER/osd.$osd.pid")"
	writes_on
	report "OSD killed: the guest's slowest write took $(awk -v first="$first" \
		'/written/ && ++n > first && $6 > most { most = $6 } END { print most }' guest.out) ms"
	prints "$address" lock_address
	run -1 grep outage guest.out
	DEAD_OSD=$osd
}

@test "a guest's descriptors and synced writes outlast an OSD, a kill, a stop and a freeze" {
	local before count

	server one
	serves one
	standby two one
	relay
	launch guest "$ROOT/tools/testing/vm/run" --no-connect --size 64M --timeout 1800 --log kernel.err \
		--kernel "${KERNEL:-6.1}" "$HERE/in-guest" "$RELAY_PORT" "$BUILD/ceph/writer"
	eventually has guest.out written 3
	kill_an_osd

	end one KILL || true
	takes_over two 'server killed' 'may be lost'
	"$HERE/cluster" start-osd "$CLUSTER" "$DEAD_OSD" 3>&-

	standby three two
	kill -TERM "${PID[two]}"
	takes_over three 'server stopped' 'are safe'
	end two

	standby four three
	kill -STOP "${PID[three]}"
	takes_over four 'server frozen' 'may be lost'

	kvctl put "${URL[four]}/alice" stop now
	end guest
	end four TERM
	before=$(checksum)
	kill -CONT "${PID[three]}"
	ends_with 3 three
	has three.err "$FENCED"
	prints "$before" checksum

	count=$(awk '$1 == "checked" { print $2 }' guest.out)
	equal "$(field keys)" $((count + 2))
	kvctl fsck "$DEV"
	report "the guest wrote and checked $count synced records"
}

@test "a floating address follows its server from one machine to another" {
	export KVSSD_HOST_NQN=nqn.2014-08.org.example:db1 KVSSD_HOST_KEY
	KVSSD_HOST_KEY=$(PATH=$PATH:/usr/sbin nvme gen-dhchap-key --key-length 32 --hmac 0 \
		--nqn $KVSSD_HOST_NQN)
	"$ROOT/tools/testing/vm/run" --no-connect --size 64M --timeout 900 --kernel "${KERNEL:-6.1}" \
		"$HERE/float-in-guest" 3>&-
}
