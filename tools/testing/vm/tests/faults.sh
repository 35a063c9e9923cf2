# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# Devices that fail, and devices that lie.

test_nonsense() {
	relay_tap "$BUILD/selftests/nonsense" "$(kvssd-vm address 1)" "$(kvssd-vm port 1)"
}

# From any other task, a write that fills the socket can stall; see kvssd_link_send().
test_a_large_write_is_sent_by_kblockd() {
	[[ $(kvssd-vm bus) == tcp ]] || skip "only nvme-tcp has a socket"
	kvctl create "$CONTROL" sender
	start_trace nvme/nvme_setup_cmd 'opcode == 0xc1' # a put
	head -c 100000 /dev/zero | kvctl put "$BY_NAME/sender" key
	stop_trace
	[[ $(awk '/nvme_setup_cmd/ { sub(/-[0-9]+$/, "", $1); print $1 }' trace) == kworker/*H ]]
	kvctl destroy "$CONTROL" sender --force
}

test_recovery() {
	relay_tap "$BUILD/selftests/recovery"
}

test_the_module_unloads_after_all_that() {
	eventually grep -qx 0 /sys/module/kvssd/refcnt
	rmmod kvssd
	[[ ! -e $CONTROL && ! -e /sys/class/kvssd ]]
	modprobe kvssd
	kvssd-vm wait
	kvctl fsck "$CONTROL"
	# A tenant whose destruction an upset interrupted.
	for node in "$BY_NAME"/selftest-*; do
		[[ ! -e $node ]] || kvctl destroy "$CONTROL" "${node##*/}" --force
	done
}

test_the_module_unloads_while_a_killed_reader_has_a_command_in_the_device() {
	local reader unloader counter

	kvctl create "$CONTROL" frozen
	counter=/sys/class/kvssd/$(basename "$(realpath "$BY_NAME/frozen")")/counters/in_flight
	kvssd-vm pause
	kvctl get "$BY_NAME/frozen" key &
	reader=$!
	eventually grep -qx 1 "$counter"
	kill -KILL "$reader"
	wait "$reader" || true

	rmmod kvssd &
	unloader=$!
	eventually test ! -e /sys/class/kvssd/attach
	kvssd-vm resume
	wait "$unloader"
	modprobe kvssd
	kvssd-vm wait
	kvctl destroy "$CONTROL" frozen --force
}
