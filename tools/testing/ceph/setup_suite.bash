# SPDX-License-Identifier: MIT
# shellcheck shell=bash
# One cluster serves all files. Every client gets its ceph.conf, which names only loopback.

setup_suite() {
	export CLUSTER=$BATS_SUITE_TMPDIR/cluster
	export CEPH_CONF=$CLUSTER/ceph.conf KVSSD_CEPH_USER=kvssd
	unset CEPH_ARGS CEPH_KEYRING KVSSD_WAIT "${!KVSSD_HOST_@}" "${!KVSSD_DEVICE_@}"
	"${BASH_SOURCE[0]%/*}/cluster" start "$CLUSTER" 3>&-
}

teardown_suite() {
	"${BASH_SOURCE[0]%/*}/cluster" stop "$CLUSTER"
}
