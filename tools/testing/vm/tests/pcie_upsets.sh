# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# A device on PCIe that is reset, pulled out and killed while it works.
# buses: pcie board
# quick: 6.12/pcie

# shellcheck source=../guest/load.bash
. "$TOP/tools/testing/vm/guest/load.bash"

test_a_reset_a_surprise_removal_and_a_kill_under_load_lose_nothing() {
	under_load 'kvssd-vm reset' 'kvssd-vm pull && kvssd-vm connect' 'kvssd-vm restart'
}
