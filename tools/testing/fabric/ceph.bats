#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# shellcheck disable=SC2034 # the helpers read these
# What is refused before Ceph is asked. The rest needs a cluster: see make test-ceph.

load helpers

setup() {
	cd "$BATS_TEST_TMPDIR" || return
	printf '[global]\nmon host = v2:127.0.0.1:1\n' >ceph.conf
	export CEPH_CONF=$PWD/ceph.conf
}

@test "a wrong name of an image in Ceph is refused" {
	local name

	for name in '' kv kv/ /image kv//image kv/a/b/c kv/image@snapshot; do
		fails 2 'rbd://POOL/IMAGE' kvctl list "rbd://$name"
	done
	fails 3 'rbd://POOL/IMAGE' kvssdd rbd://kv/image:alice --listen 127.0.0.1:0
	fails 2 'write rbd://kv/image:NAME' kvctl get rbd://kv/image k
	fails 2 'write rbd://kv/data:alice,' kvctl get rbd://kv/data/alice k
	fails 2 'names a tenant of rbd://kv/image' kvctl format rbd://kv/image:alice --size 64M
}

@test "no program needs librbd, and one that lacks the plugin names its package" {
	local program

	mkdir bin
	for program in kvctl kvssdd; do
		cp "$(command -v $program)" bin
		[[ $(ldd bin/$program) != *librados* ]]
	done
	[[ $(PATH=$PATH:/sbin ldconfig -p) != *libkvssd-rbd* ]] || skip 'the plugin is installed'
	fails 3 'install libkvssd-rbd1' bin/kvctl list rbd://kv/image
	fails 3 'install libkvssd-rbd1' bin/kvssdd rbd://kv/image --standby --listen 127.0.0.1:0
}

@test "--standby needs Ceph, and --float an address that can move" {
	fails 2 '--standby needs an image in Ceph' kvssdd image --standby
	fails 2 'cannot go with --read-only' kvssdd rbd://kv/image --standby --read-only
	fails 2 '--float needs the address' kvssdd image --float absent0
	fails 2 '--float needs an address' kvssdd image --float absent0 --listen 0.0.0.0:0
	fails 2 '--float needs an address' kvssdd image --float absent0 --listen 127.0.0.1:0
}

needs_plugin() {
	[[ -e $(dirname "$(command -v kvctl)")/../lib/libkvssd-rbd.so.1 ]] || skip 'needs librbd-dev'
}

# blocks_term PID
blocks_term() {
	(((16#$(awk '$1 == "SigBlk:" { print $2 }' "/proc/$1/status") >> 14) & 1))
}

@test "a signal ends a program that waits for Ceph" {
	local port client ended=0

	needs_plugin
	mkfifo monitor
	/usr/bin/python3 -uc 'import socket, time
listener = socket.create_server(("127.0.0.1", 0))
listener.settimeout(60)
print(listener.getsockname()[1])
client = listener.accept()
print("called")
time.sleep(60)' >monitor 3>&- &
	SERVER=$!
	{
		read -r port
		sed -i "s/:1\$/:$port/" ceph.conf
		kvctl list rbd://kv/image 3>&- &
		client=$!
		read -r
	} <monitor
	run blocks_term $client
	kill -TERM $client
	wait $client || ended=$?
	equal "$status $ended" '1 143'
}

# The empty file stands for a plugin: the loader's complaint shows that it was tried.
@test "a plugin near the program is tried only if no other user can have put it there" {
	local plugin=libkvssd-rbd.so.1 foreign

	[[ $(PATH=$PATH:/sbin ldconfig -p) != *libkvssd-rbd* ]] || skip 'the plugin is installed'
	mkdir bin lib
	cp "$(command -v kvctl)" bin
	touch lib/$plugin
	fails 3 "/lib/$plugin: file too short" bin/kvctl list rbd://kv/image
	((EUID == 0)) || skip 'the rest needs root'
	for foreign in lib lib/$plugin; do
		chown nobody "$foreign"
		fails 3 "($plugin: cannot open" bin/kvctl list rbd://kv/image
		chown root "$foreign"
	done
	chown -R nobody bin lib
	fails 3 "/lib/$plugin: file too short" bin/kvctl list rbd://kv/image
}
