#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# shellcheck disable=SC2034 # the helpers read these
# kvssdd --vfio-user and --nand as options. vm/tests/pcie.sh has a guest use the device.

load helpers

# Sets SERVER, and LINE to what it prints.
serve_pcie() {
	rm -f ready && mkfifo ready
	kvssdd image --memory 32M --vfio-user socket >ready 2>>server.log 3>&- &
	SERVER=$!
	read -r LINE <ready || { cat server.log >&2 && false; }
}

@test "the socket is its user's alone, no port is opened, and a stop removes it" {
	umask 0
	serve_pcie
	[[ $LINE == 'listening on socket as nqn.'* ]]
	equal "$(stat -c '%F %a' socket)" 'socket 600'
	equal "$(find "/proc/$SERVER/fd" -lname 'socket:*' | wc -l)" 1
	fails 3 'kvssdd at socket' kvctl list image
	stop_server TERM
	[[ ! -e socket ]]
}

@test "it takes the place of a dead server's socket, and of nothing else" {
	serve_pcie
	stop_server KILL || true
	[[ -S socket ]]
	serve_pcie
	kvctl format other --size 64M
	fails 3 'another server listens there' kvssdd other --vfio-user socket
	echo precious >file
	fails 3 'is not a socket' kvssdd other --vfio-user file
	prints precious cat file
	fails 3 "a socket's path has" kvssdd other --vfio-user "$(printf %0200d 0)"
}

@test "a second virtual machine is refused, and the first sees an orderly end after kill -9" {
	serve_pcie
	python3 - "$SERVER" <<-'END'
		import os, signal, socket, struct, sys

		def connect():
		    peer = socket.socket(socket.AF_UNIX)
		    peer.settimeout(60)
		    peer.connect("socket")
		    return peer

		version = struct.pack("<HHIIIHH", 1, 1, 20, 0, 0, 0, 0)
		first = connect()
		first.send(version)
		assert b"max_msg_fds" in first.recv(1000)
		assert connect().recv(1) == b""
		os.kill(int(sys.argv[1]), signal.SIGSTOP)
		while ") T " not in open(f"/proc/{sys.argv[1]}/stat").read():
		    pass
		first.send(version)
		os.kill(int(sys.argv[1]), signal.SIGKILL)
		assert first.recv(1) == b""
	END
	await_log 'another virtual machine has the device'
	stop_server KILL || true
	kvctl list image
}

@test "with --listen it serves NVMe/TCP too" {
	serve --vfio-user socket
	[[ -S socket ]]
	kvctl put "$DEV/alice" k v
}

@test "wrong usage is named" {
	fails 2 'has every tenant' kvssdd absent --vfio-user socket --hosts hosts
	fails 2 'it takes mlc' kvssdd absent --nand tlc
	fails 2 'channels takes 1 to 64' kvssdd absent --nand mlc,channels=0
	fails 2 "no parameter 'planes'" kvssdd absent --nand mlc,planes=2
}

@test "with --nand the data is the image's, and a stop reports the model's times" {
	head -c 300000 /dev/urandom >value
	kvctl put image:alice old <value
	serve --nand mlc,read_us=1000,program_us=2000,channels=2
	kvctl get "$DEV/alice" old | cmp - value
	kvctl put "$DEV/bob" new <value
	stop_server TERM
	kvctl get image:bob new | cmp - value
	kvctl fsck image
	awk '$2 == "nand:" { least = $4 == "reads," ? 1000 : 2000; seen += $7 >= least && $13 >= $7 }
		END { exit seen != 2 }' server.log
}
