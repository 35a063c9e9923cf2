# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# quick: none
# options: --memory 2G

test_1024_tenants() {
	# After a restart, udev has two events for each tenant to get through.
	KVSSD_VM_PATIENCE=900 relay_tap "$BUILD/selftests/tenants"
}
