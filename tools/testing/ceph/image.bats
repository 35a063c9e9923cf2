#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# shellcheck disable=SC2153,SC2154 # the helpers set these
# An image in Ceph as media: format, open, the lock, erasure, and what goes wrong.

load helpers

used_bytes() {
	rbd du "$SPEC" --exact --format json | jq -e '.images[0].used_size'
}

@test "it holds records and indexes over more than its size in overwrites" {
	kvctl format "$DEV" --size 64M --force
	kvctl create "$DEV" alice
	kvctl index create "$T" n
	for _ in 1 2 3 4 5 6 7 8; do fill 30000; done
	finds 'k00007 k00008' 'n>=7' 'n<9'
	equal "$(field keys)" 30000
	kvctl fsck "$DEV"
	rbd export --no-progress "$SPEC" copy.img
	equal "$(kvctl dump "$T" | cksum)" "$(kvctl dump copy.img:alice | cksum)"
}

@test "a file that rbd has imported opens whole" {
	kvctl format file.img --size 64M
	kvctl create file.img bob
	fill 1000 file.img:bob
	rbd import --no-progress file.img "$SPEC-file"
	equal "$(kvctl dump "$DEV-file:bob" | cksum)" "$(kvctl dump file.img:bob | cksum)"
}

@test "it is backed up, and restored to another image" {
	fill 1000
	kvctl backup "$DEV" backups
	kvctl format "$DEV-restored" --size 64M
	kvctl restore "$DEV-restored" --from backups
	equal "$(kvctl scan "$DEV-restored:alice" | cksum)" "$(kvctl scan "$T" | cksum)"
	equal "$(field keys "$DEV-restored:alice")" 1000
}

@test "destroy erases a tenant's bytes, and gives the storage back" {
	local before

	# Its zones are as large as Ceph's objects.
	kvctl format "$DEV" --size 2G --force
	kvctl create "$DEV" alice
	kvctl create "$DEV" bob
	kvctl put "$DEV:bob" kept kept-value
	kvctl put "$T" secret a-very-secret-value
	fill 99999
	before=$(used_bytes)
	rbd export-diff --no-progress "$SPEC" before.img
	grep -q a-very-secret-value before.img
	kvctl destroy "$DEV" alice --force
	rbd export-diff --no-progress "$SPEC" after.img
	run -1 grep -c a-very-secret-value after.img
	(($(used_bytes) < before / 2))
	prints kept-value kvctl get "$DEV:bob" kept
}

@test "format makes an image or takes one, and overwrites only by force" {
	fails 3 'it holds a kvssd' kvctl format "$DEV" --size 64M
	kvctl put "$T" k an-old-value
	kvctl format "$DEV" --size 64M --force
	rbd export --no-progress "$SPEC" after.img
	equal "$(stat -c %s after.img)" $((64 << 20))
	run -1 grep -c an-old-value after.img

	rbd create "$SPEC-made" --size 96M
	fails 3 'not a kvssd' kvctl list "$DEV-made"
	kvctl format "$DEV-made"
	kvctl create "$DEV-made" bob

	fails 2 'needs a size' kvctl format "$DEV-new"
	fails 2 'too few' kvctl format "$DEV-new" --size 1M
	run -2 rbd info "$SPEC-new"

	rbd namespace create kv/space
	kvctl format rbd://kv/space/image --size 64M
	prints image rbd ls kv/space
}

@test "it grows, also while it is served, and into what rbd resize has added" {
	kvctl format "$DEV" --size 64M --force
	kvctl create "$DEV" alice
	kvctl grow "$DEV" --size 80M
	equal "$(rbd info "$SPEC" --format json | jq .size)" $((80 << 20))
	server one
	serves one
	kvctl grow "${URL[one]}" --size 96M
	rbd resize --no-progress "$SPEC" --size 128M
	kvctl grow "${URL[one]}"
	head -c 1M /dev/urandom >value
	for n in {1..75}; do kvctl put "${URL[one]}/alice" "k$n" --no-sync <value; done
	end one TERM
	equal "$(field capacity "$DEV")" $((128 << 20))
	kvctl get "$T" k75 | cmp - value
	kvctl fsck "$DEV"
}

@test "a monitor that does not answer is named" {
	launch silent /usr/bin/python3 -c 'import socket, time
listener = socket.create_server(("127.0.0.1", 0))
print(listener.getsockname()[1], flush=True)
time.sleep(600)'
	eventually test -s silent.out
	sed "s/^mon host = .*/mon host = v2:127.0.0.1:$(<silent.out)/" "$CEPH_CONF" >silent.conf
	CEPH_CONF=silent.conf fails 3 'no monitor of Ceph answered' kvctl list "$DEV"
}

@test "wrong names, images and users are named" {
	fails 3 "no tenant 'alise'" kvctl get "$DEV:alise" k
	fails 3 "no pool 'absent'" kvctl list rbd://absent/image
	fails 3 'no such image' kvctl get rbd://kv/absent:alice k
	fails 3 'no such namespace' kvctl format rbd://kv/absent/image --size 64M
	fails 3 'no such namespace' kvctl list rbd://kv/absent/image
	rbd namespace create kv/empty
	fails 3 'no such image' kvctl list rbd://kv/empty/image
	KVSSD_CEPH_USER=nobody fails 3 "the user 'nobody'; KVSSD_CEPH_USER" kvctl list "$DEV"
	KVSSD_CEPH_USER=client.kvssd fails 3 "leave 'client.' out" kvctl list "$DEV"
	KVSSD_CEPH_USER=reader fails 3 'profile rbd' kvctl list "$DEV"
	rbd create "$SPEC-bare" --size 64M --image-feature layering
	fails 3 'exclusive-lock' kvctl format "$DEV-bare"
}

@test "settings that make a failover unsafe are overridden in ceph.conf, and refused on an image" {
	local setting

	for setting in rbd_blocklist_on_break_lock={false,0,False} rbd_blocklist_expire_seconds=60 \
		rbd_persistent_cache_mode=ssd; do
		rbd config image set "$SPEC" "${setting%=*}" "${setting#*=}"
		fails 3 "sets ${setting%=*} to other than" kvctl list "$DEV"
		rbd config image remove "$SPEC" "${setting%=*}"
		echo "$setting" | cat "$CEPH_CONF" - >unsafe.conf
		CEPH_CONF=unsafe.conf kvctl put "$T" k v
	done
}

@test "a server's image is refused with its name, and is not handed over on request" {
	local address

	server one
	serves one
	address=$(lock_address)
	fails 3 "in use by kvssdd at ${URL[one]#*//} (pid ${PID[one]} on $HOSTNAME)" kvctl get "$T" k
	fails 3 'in use by kvssdd' kvctl format "$DEV" --force
	fails 3 'in use by kvssdd' kvssdd "$DEV" --listen 127.0.0.1:0
	run ! rbd bench "$SPEC" --io-type write --io-size 4K --io-total 4K
	contains "$output" 'Read-only file system'
	rbd snap create --no-progress "$SPEC@taken-while-served"
	prints "$address" lock_address
	kvctl put "${URL[one]}/alice" k v
	end one TERM
	prints v kvctl get "$T" k
	run -1 is_blocklisted "$address"
}

@test "a snapshot of a served image has the synced writes, and a rename disturbs nothing" {
	server one
	serves one
	kvctl put "${URL[one]}/alice" k old
	rbd snap create --no-progress "$SPEC@served"
	rbd resize --no-progress "$SPEC" --size 300M
	rbd rename "$SPEC" "$SPEC-renamed"
	rbd cp --no-progress "$SPEC-renamed@served" "$SPEC-copy"
	prints old kvctl get "$DEV-copy:alice" k
	kvctl fsck "$DEV-copy"
	kvctl put "${URL[one]}/alice" k new
	end one TERM
}

@test "programs take turns, and wait for as long as KVSSD_WAIT says" {
	local n

	for n in 1 2 3 4; do launch "incr$n" kvctl incr "$T" k; done
	for n in 1 2 3 4; do end "incr$n"; done
	launch asker "$HERE/asker" "$T"
	eventually has asker.out ready
	KVSSD_WAIT=1 fails 3 "still in use by python3 (pid ${PID[asker]} on " kvctl get "$T" k
	touch ask
	prints 4 kvctl get "$T" k
	end asker
	has asker.out answered 5
}

@test "another kind of Ceph client keeps the image that it writes to" {
	launch other /usr/bin/python3 -c 'import rados, rbd, sys, time
cluster = rados.Rados(conffile=sys.argv[1])
cluster.connect()
image = rbd.Image(cluster.open_ioctx("kv"), sys.argv[2])
image.write(bytes(1), image.size() - 1)
print("written", flush=True)
time.sleep(600)' "$CEPH_CONF" "${SPEC#*/}"
	eventually has other.out written
	fails 3 "in use by the Ceph client at $(lock_address)" kvctl list "$DEV"
}

@test "a program that exits without closing has synced, and the next opener fences it" {
	/usr/bin/python3 -c 'import ctypes, kvssd, sys
kv = kvssd.open(sys.argv[1])
kv["k"] = "unsynced"
ctypes.CDLL(None).exit(0)' "$T"
	KVSSD_WAIT=0 prints unsynced kvctl get "$T" k
}

@test "a program that froze and lost the image gets only errors" {
	kvctl put "$T" k old
	launch asker "$HERE/asker" "$T"
	eventually has asker.out ready
	kill -STOP "${PID[asker]}"
	kvctl put "$T" k new
	touch ask
	kill -CONT "${PID[asker]}"
	end asker
	has asker.out "failed: $FENCED" 5
	prints '{"key":"k","value":"new"}' kvctl scan "$T"
}
