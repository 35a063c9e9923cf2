# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2034,SC2154 # bats and the tests read and set these
# Each test has an image with the tenants alice and bob, and starts its own kvssdd.

load ../cli/helpers

HOST=nqn.2014-08.org.example:db1
OTHER_HOST=nqn.2014-08.org.example:db2

setup() {
	PATH=$PATH:/usr/sbin
	unset "${!KVSSD_HOST_@}" "${!KVSSD_DEVICE_@}"
	cd "$BATS_TEST_TMPDIR" || return
	kvctl format image --size 256M
	chmod 600 image
	kvctl create image alice
	kvctl create image bob
}

teardown() {
	[[ -z ${SERVER:-} ]] || stop_server KILL || true
}

# serve [OPTION...]: sets DEV, PORT, NQN and SERVER. The port stays over restarts.
serve() {
	local address

	rm -f ready && mkfifo ready
	"${AS[@]}" "${KVSSDD:-kvssdd}" "${IMAGE:-image}" --memory 32M \
		--listen "${LISTEN:-127.0.0.1}:${PORT:-0}" "$@" >ready 2>>server.log 3>&- &
	SERVER=$!
	read -r _ _ address _ NQN <ready || { cat server.log >&2 && false; }
	PORT=${address##*:} DEV=nvme-tcp://$address
}

# new_key [LENGTH [TRANSFORM]]
new_key() {
	nvme gen-dhchap-key --key-length "${1:-32}" --hmac "${2:-0}" --nqn "$HOST"
}

# write_hosts LINE...
write_hosts() {
	(umask 077 && printf '%s\n' "$@" >hosts)
}

# await_log TEXT: until the server has said it.
await_log() {
	local tick

	for ((tick = 0; tick < 1200; tick++)); do
		grep -qF -- "$1" server.log && return
		sleep 0.05
	done
	contains "$(<server.log)" "$1"
}
