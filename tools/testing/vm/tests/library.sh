# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# The library's unit tests, through the driver.
# quick: 6.12

through_the_driver() {
	KVSSD_TEST_DEVICE=$CONTROL KVSSD_TEST_TENANTS=10 \
		relay_tap "$TOP/tools/testing/unit/run" "$BUILD/unit/test_lib_$1"
}

test_keys() {
	through_the_driver keys
}

test_edits() {
	through_the_driver edits
}

test_tenants() {
	through_the_driver tenants
}

test_cursors() {
	through_the_driver cursors
}

test_snapshots() {
	[[ -n ${KVSSD_VM_ALL:-} ]] || skip "only with KVSSD_VM_ALL=1"
	through_the_driver snapshots
}
