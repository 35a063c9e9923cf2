# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2154 # run-tests sets these
# What kvctl connect asks of the kernel, with the libnvme that it was built for and with a later one.
# quick: none
# prepare: ln -s "$("$TOP/tools/testing/vm/kernel" newest libnvme)" "$SCRATCH/libnvme"

# check_connect [LOADER...]
check_connect() {
	local url digests

	url=$(kvssd-vm url 1)
	for digests in '' --digests; do
		strace -o calls -s 1000 -e trace=write "$@" "$BUILD/bin/kvctl" connect "$url" $digests
		"$@" "$BUILD/bin/kvctl" disconnect "$url"
		equal "$(grep "$(kvssd-vm nqn 1)" calls | grep -Eo '\w+_(digest|delay=\w+|tmo=-?\w+)|tls\w*' |
			sort | xargs)" \
			"ctrl_loss_tmo=-1 ${digests:+data_digest hdr_digest }keep_alive_tmo=15 reconnect_delay=2"
		eventually test ! -e "/dev/kvssd/by-uuid/$(kvssd-vm uuid 1)"
	done
}

test_with_the_systems_own() {
	check_connect
}

test_with_that_of_the_newest_debian() {
	local libraries=$KVSSD_VM_SCRATCH/libnvme

	check_connect "$libraries/ld-linux-x86-64.so.2" --library-path "$libraries"
}
