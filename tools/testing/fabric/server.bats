#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# shellcheck disable=SC2034 # the helpers read these
# kvssdd as a program: its options, its signals and whom it admits without keys.

load helpers

@test "it says where it listens, and serves what the image holds" {
	kvctl put image:alice k old
	serve
	[[ $NQN =~ ^nqn\.2014-08\.org\.nvmexpress:uuid:[0-9a-f-]{36}$ ]]
	prints old kvctl get "$DEV/alice" k
	kvctl put "$DEV/alice" k new --no-sync
	fails 3 "kvssdd at 127.0.0.1:$PORT" kvctl get image:alice k
	stop_server TERM
	prints new kvctl get image:alice k
	equal "$(<server.log)" ''
}

@test "it comes back on the same port after kill -9, with what was durable" {
	serve
	for round in 1 2 3; do
		kvctl put "$DEV/alice" "k$round" "v$round"
		stop_server KILL || true
		serve
	done
	prints $'v1\nv2\nv3' kvctl scan "$DEV/alice" --values
}

@test "it serves IPv6 loopback" {
	grep -qs '^0\{31\}1 ' /proc/net/if_inet6 || skip "no ::1"
	LISTEN='[::1]' serve
	kvctl put "$DEV/alice" k v
	prints v kvctl get "nvme-tcp://[::1]:$PORT/alice" k
}

@test "wrong usage and a wrong image are named" {
	fails 2 'one IMAGE' kvssdd
	fails 2 'unknown option --lisen' kvssdd absent --lisen 1
	fails 2 '--memory needs a value' kvssdd absent --memory
	fails 2 '--memory takes' kvssdd absent --memory 1K
	fails 2 '--max-connections takes' kvssdd absent --max-connections many
	fails 2 '--idle-timeout takes' kvssdd absent --idle-timeout 0
	fails 2 'a port is' kvssdd absent --listen 127.0.0.1:65536
	fails 2 'HOST:PORT' kvssdd absent --listen ::1
	fails 3 'No such file' kvssdd absent --listen 127.0.0.1:0
	head -c 100000 /dev/urandom >noise
	fails 3 'not a kvssd' kvssdd noise --listen 127.0.0.1:0
	fails 3 'a\x1b[2J' kvssdd $'a\e[2J' --listen 127.0.0.1:0
}

@test "it refuses an address other than loopback without keys" {
	fails 2 'give --hosts' kvssdd absent --listen 0.0.0.0:0
	fails 2 'give --hosts' kvssdd absent --listen '[::]:0'
}

@test "a second server finds the port, or the image, taken" {
	serve
	fails 3 'already in use' kvssdd absent --listen "127.0.0.1:$PORT"
	fails 3 "kvssdd at 127.0.0.1:$PORT" kvssdd image --listen 127.0.0.1:0
	kvctl put "$DEV/alice" k v
}

@test "--read-only leaves the image as it is" {
	kvctl put image:alice k v
	cp --sparse=always image before
	serve --read-only
	prints v kvctl get "$DEV/alice" k
	fails 3 read-only kvctl put "$DEV/alice" k w
	stop_server TERM
	cmp image before
}

@test "without keys it admits root and its own user, and no other" {
	((EUID == 0)) || skip "needs root"
	local open owner=(setpriv --reuid 61001 --regid 61001 --clear-groups)

	open=$(mktemp -d /tmp/kvssdd-users.XXXXXX)
	chmod 755 "$open"
	cp "$(command -v kvctl)" "$(command -v kvssdd)" "$open"
	mv image "$open" && chown 61001 "$open/image"
	AS=("${owner[@]}")
	KVSSDD=$open/kvssdd IMAGE=$open/image serve

	kvctl put "$DEV/alice" k v
	prints v "${owner[@]}" "$open/kvctl" get "$DEV/alice" k
	fails 3 'does not admit' setpriv --reuid 61002 --regid 61001 --clear-groups \
		"$open/kvctl" get "$DEV/alice" k
	await_log "only root and the server's user"
	rm -r "$open"
}

@test "silent and malformed clients disturb nobody" {
	local fd

	serve
	kvctl put "$DEV/alice" k v
	for _ in {1..40}; do
		exec {fd}<>"/dev/tcp/127.0.0.1/$PORT"
		printf '\0\0\200' >&"$fd"
	done
	exec {fd}<>"/dev/tcp/127.0.0.1/$PORT"
	printf 'GET / HTTP/1.1\r\n\r\n' >&"$fd"
	equal "$(od -An -tx1 -N4 <&"$fd")" ' 03 00 18 00'
	prints v kvctl get "$DEV/alice" k
	await_log 'does not speak NVMe/TCP'
	stop_server TERM
}

# Leaves a client connected that waits for more on descriptor 5.
start_load() {
	mkfifo feed
	kvctl load "$DEV/alice" - --key id <feed 3>&- &
	LOAD=$!
	exec 5>feed
	echo '{"id":"first"}' >&5
}

@test "bench says how many of its threads the connections allow" {
	serve --max-connections 4
	fails 3 'try --threads 2' kvctl bench "$DEV/alice" --threads 3
}

@test "at its limit of connections it says so, and admits the next when one leaves" {
	serve --max-connections 4
	start_load
	until kvctl exists "$DEV/alice" first; do sleep 0.05; done
	mkfifo second
	kvctl load "$DEV/bob" - --key id <second 3>&- 5>&- &
	exec 6>second
	echo '{"id":"first"}' >&6
	for _ in {1..600}; do
		run kvctl list "$DEV"
		((status == 0)) || break
		sleep 0.1
	done
	contains "$output" 'limit of connections, of which each open handle takes 2; --max-connections'
	exec 5>&- 6>&-
	wait "$LOAD" $!
	kvctl exists "$DEV/bob" first
}

@test "an idle client is dropped, and goes on by itself" {
	serve --idle-timeout 2
	start_load
	await_log 'it was idle'
	echo '{"id":"second"}' >&5
	exec 5>&-
	wait "$LOAD"
	prints $'first\nsecond' kvctl scan "$DEV/alice" --keys
}

@test "many short commands run at once" {
	serve
	seq 200 | xargs -P 50 -I{} kvctl put "$DEV/alice" {} v
	prints 200 kvctl scan "$DEV/alice" --count
}

@test "libcrypto and libnvme are loaded only when they are needed" {
	serve
	LD_DEBUG=libs kvctl put "$DEV/alice" k v 2>loaded
	grep -q libc.so loaded
	run ! grep -E 'lib(crypto|nvme)' loaded "/proc/$SERVER/maps"
}

@test "connect and disconnect say what they take" {
	fails 2 'nvme-tcp://HOST:PORT' kvctl connect image
	fails 2 'nvme-tcp://HOST:PORT' kvctl disconnect image
	fails 2 'nvme-tcp://HOST:PORT' kvctl disconnect "$PWD/image"
}

@test "it says so when others can read the image" {
	chmod 640 image
	serve
	contains "$(<server.log)" 'image: other users can read it'
}

@test "it serves where io_uring is forbidden" {
	local forbid=(strace -f -o calls -e trace=io_uring_setup -e inject=io_uring_setup:error=EPERM)

	head -c 300000 /dev/urandom >value
	kvctl put image:alice k <value
	# A read that misses the page cache is the one that would go to a ring.
	dd if=image iflag=nocache count=0 status=none
	AS=("${forbid[@]}" -D)
	serve
	kvctl get "$DEV/alice" k | cmp - value
	kvctl put "$DEV/bob" k v
	stop_server TERM
	prints v kvctl get image:bob k
}

@test "with stdout and stderr closed, none of its own descriptors takes their place" {
	serve
	stop_server TERM
	kvssdd image --listen "127.0.0.1:$PORT" <&- >&- 2>&- 3>&- &
	SERVER=$!
	for _ in {1..600}; do ! kvctl list "$DEV" || break; sleep 0.1; done
	equal "$(readlink "/proc/$SERVER/fd/"[012] | uniq)" /dev/null
}
