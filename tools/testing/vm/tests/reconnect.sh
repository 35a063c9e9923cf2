# SPDX-License-Identifier: MIT
# shellcheck shell=bash disable=SC2153,SC2154 # run-tests and suite set these
# The kernel keeps reconnecting while a kvssdd refuses it. That kvssdd runs in the guest.
# buses: tcp
# quick: 6.12

URL=nvme-tcp://127.0.0.1:4421

# serve IMAGE [OPTION...]
serve() {
	rm -f ready && mkfifo ready
	kvssdd "$@" --listen 127.0.0.1:4421 --memory 32M >ready 2>>log 5>&- &
	server=$!
	read -r <ready
}

stop() {
	kill "$server"
	wait "$server"
}

# Connects a new device that has the tenant "kept".
start() {
	kvctl format first.img --size 64M
	kvctl create first.img kept
	serve first.img "$@"
	control=$(kvctl connect $URL)
	kvctl put "$BY_NAME/kept" key value
}

# The kernel has been refused twice, so it did not give up at the first.
has_tried_twice() {
	dmesg | sed -n "/$1/,\$p" >news
	! grep 'Removing controller' news || exit 1
	(($(grep -c "$2" news) >= 2))
}

# refuse MESSAGE COMMAND...: runs it, and waits until the kernel has logged that twice.
refuse() {
	local mark=mark-$RANDOM-$SECONDS

	# Not a count of lines, since the log's ring may be full.
	echo "<6>$mark" >/dev/kmsg
	"${@:2}"
	eventually has_tried_twice "$mark" "$1"
}

finish() {
	eventually kvctl exists "$BY_NAME/kept" key
	kvctl destroy "$control" kept --force
	kvctl disconnect "$control"
	eventually test ! -e "$control"
	stop
}

# admit NQN KEY [TENANTS]
admit() {
	install -m 600 /dev/stdin hosts <<<"$1 key=$2 tenants=${3:-*} manage"
	[[ -z ${server:-} ]] || kill -HUP "$server"
}

test_while_another_device_has_the_address() {
	start
	kvctl format second.img --size 64M
	stop
	refuse 'Connect Invalid Data Parameter' serve second.img
	stop
	serve first.img
	finish
}

test_while_the_hosts_file_lacks_the_host_or_has_another_key() {
	[[ $(uname -r) != 6.1.* ]] || skip "Debian's 6.1 cannot authenticate"
	export KVSSD_HOST_NQN=$KVSSD_TEST_HOST KVSSD_HOST_KEY=$KVSSD_TEST_KEY
	admit "$KVSSD_HOST_NQN" "$KVSSD_HOST_KEY"
	start --hosts hosts
	refuse 'is not allowed' admit nqn.2014-08.org.example:other "$KVSSD_HOST_KEY"
	refuse 'authentication failed' admit "$KVSSD_HOST_NQN" "$KVSSD_TEST_DEVICE_KEY"
	admit "$KVSSD_HOST_NQN" "$KVSSD_HOST_KEY"

	# A tenant that is taken from the host and given back is the same node.
	eventually kvctl exists "$BY_NAME/kept" key
	number=$(stat -Lc %t:%T "$BY_NAME/kept")
	admit "$KVSSD_HOST_NQN" "$KVSSD_HOST_KEY" other
	eventually test ! -e "$BY_NAME/kept"
	admit "$KVSSD_HOST_NQN" "$KVSSD_HOST_KEY"
	eventually test -e "$BY_NAME/kept"
	[[ $(stat -Lc %t:%T "$BY_NAME/kept") == "$number" ]]
	finish
}
