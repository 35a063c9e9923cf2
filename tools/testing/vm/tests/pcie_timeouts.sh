# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# Upsets on PCIe that take too long for the quick share.
# buses: pcie board
# quick: none

# shellcheck source=../guest/load.bash
. "$TOP/tools/testing/vm/guest/load.bash"

is_given_up() {
	[[ ! -e $1 || $(<"$1") == dead ]]
}

# Nothing tells the kernel. A command times out, and the registers read as all ones.
# 6.1 then removes the controller, and later kernels leave it dead.
crash_unannounced() {
	local anchor state

	anchor=$(kvssd-vm anchor) state=$(echo "$(kvssd-vm function)"/nvme/*/state)
	echo 3000 >"/sys/block/${anchor#/dev/}/queue/io_timeout"
	kvssd-vm crash
	eventually is_given_up "$state"
	kvssd-vm pull
	kvssd-vm start
}

test_a_function_level_reset_and_an_unannounced_kill_under_load_lose_nothing() {
	equal "$(cut -d' ' -f1 "$(kvssd-vm function)/reset_method")" flr
	# shellcheck disable=SC2016 # under_load expands it
	under_load 'echo 1 >"$(kvssd-vm function)/reset"' crash_unannounced
}
