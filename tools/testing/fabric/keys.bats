#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# shellcheck disable=SC2030,SC2031 # each test has its own environment
# The hosts file, and DH-HMAC-CHAP between our client and kvssdd.

load helpers

# serve_keyed SETTINGS: for $HOST, as whom the client then signs in.
serve_keyed() {
	export KVSSD_HOST_NQN=$HOST KVSSD_HOST_KEY
	KVSSD_HOST_KEY=$(new_key)
	write_hosts '# a comment' '' "$HOST key=$KVSSD_HOST_KEY $1"
	serve --hosts hosts
}

@test "keys of each length and transform work, from the environment or a file" {
	local lines=() keys=() n

	for n in 0 1 2 3; do
		keys[n]=$(new_key $((n ? 16 + 16 * n : 48)) "$n")
		lines+=("$HOST$n key=${keys[n]} tenants=alice")
	done
	write_hosts "${lines[@]}"
	serve --hosts hosts
	for n in 0 1 2 3; do
		KVSSD_HOST_NQN=$HOST$n KVSSD_HOST_KEY=${keys[n]} kvctl put "$DEV/alice" k "$n"
		echo "${keys[n]}" >key
		KVSSD_HOST_NQN=$HOST$n KVSSD_HOST_KEY_FILE=key prints "$n" kvctl get "$DEV/alice" k
	done
}

@test "a wrong key, no key and an unknown host are refused, root's too" {
	serve_keyed 'tenants=*'
	KVSSD_HOST_KEY=$(new_key) fails 3 'rejected the key' kvctl put "$DEV/alice" k v
	KVSSD_HOST_KEY='' fails 3 KVSSD_HOST_KEY_FILE kvctl put "$DEV/alice" k v
	KVSSD_HOST_NQN=$OTHER_HOST fails 3 "does not admit $OTHER_HOST" kvctl put "$DEV/alice" k v
	prints 0 kvctl scan "$DEV/alice" --count
	await_log "$HOST failed to authenticate"
	await_log "$OTHER_HOST is not in the hosts file"
	run ! grep DHHC server.log
}

@test "the client names a key that is damaged or missing" {
	serve_keyed 'tenants=*'
	KVSSD_HOST_KEY=secret fails 2 'a key has the form' kvctl list "$DEV"
	KVSSD_HOST_KEY=DHHC-1:00:$(printf 'A%.0s' {1..48}): fails 2 checksum kvctl list "$DEV"
	KVSSD_HOST_KEY='' KVSSD_HOST_KEY_FILE=absent fails 3 'key in absent' kvctl get "$DEV/alice" k
	KVSSD_HOST_NQN=db1 fails 2 'does not hold an NQN' kvctl list "$DEV"
}

@test "a host sees and uses only the tenants granted to it" {
	kvctl put image:bob k secret
	kvctl create image alina
	serve_keyed 'tenants=ali*,carol'
	kvctl put "$DEV/alice" k v
	kvctl put "$DEV/alina" k v
	fails 3 bob kvctl get "$DEV/bob" k
	run kvctl list "$DEV" --json
	[[ $output == *alice* && $output != *bob* ]]
	fails 3 'denied' kvctl create "$DEV" carol
	fails 3 'denied' kvctl destroy "$DEV" alice --force
	fails 3 'denied' kvctl set "$DEV" alice --weight 1000
	fails 3 'denied' kvctl fsck "$DEV"
	fails 3 "needs the setting 'manage'" kvctl grow "$DEV" --size 2G
}

@test "a backup by a host that is granted only some tenants is incomplete" {
	serve_keyed 'tenants=alice'
	fails 3 'lacks 1 tenant that its host was not granted' kvctl backup "$DEV" saved
	fails 3 'sound, but incomplete' kvctl backup --verify saved
	kvctl format new.img --size 64M
	kvctl restore new.img --from saved --tenant alice
}

@test "a tenant that the host is no longer granted keeps its last backup" {
	kvctl put image:bob k v
	kvctl create image carol
	kvctl create image unseen
	serve_keyed 'tenants=alice,bob,carol'
	fails 3 'lacks 1 tenant' kvctl backup "$DEV" saved --keep 1
	stop_server TERM
	kvctl destroy image carol --force
	serve_keyed 'tenants=alice'
	fails 3 'bob: this host is not granted it' kvctl backup "$DEV" saved
	contains "$(<.stderr)" 'carol: backup 1 has it, and this one does not'
	stop_server TERM
	kvctl set image bob --name old
	kvctl create image bob
	serve_keyed 'tenants=alice,bob'
	fails 3 'bob.unseen-3: this host is not granted it' kvctl backup "$DEV" saved
	prints saved/kvssd-000003.backup echo saved/*.backup
	kvctl format new.img --size 64M
	fails 3 'restored, but' kvctl restore new.img --from saved
	prints v kvctl get new.img:bob.unseen-3 k
}

@test "a restore names the right or the grant that it lacks, and leaves nothing" {
	local grants

	kvctl backup image saved
	serve_keyed 'tenants=*'
	fails 3 "needs 'manage'" kvctl restore "$DEV" --from saved --tenant bob --as new
	stop_server TERM
	for grants in bob,new 'bob,new.*'; do
		serve_keyed "tenants=$grants manage"
		fails 3 "needs both 'new' and 'new.restoring-*'" \
			kvctl restore "$DEV" --from saved --tenant bob --as new
		stop_server TERM
	done
	prints 2 jq length <(kvctl list image --json)
	serve_keyed 'tenants=new,new.restoring-* manage'
	kvctl restore "$DEV" --from saved --tenant bob --as new
}

@test "a grant with a namespace id does not pass to a new tenant of that name" {
	serve_keyed 'tenants=alice@2,bob manage'
	kvctl put "$DEV/alice" k v
	kvctl destroy "$DEV" alice --force
	kvctl destroy "$DEV" bob --force
	kvctl create "$DEV" alice
	kvctl create "$DEV" bob
	fails 3 alice kvctl put "$DEV/alice" k v
	kvctl put "$DEV/bob" k v
}

@test "a renamed tenant goes to the hosts of its new name, and a bound grant follows it" {
	export KVSSD_HOST_NQN=$HOST KVSSD_HOST_KEY
	KVSSD_HOST_KEY=$(new_key)
	write_hosts "$HOST key=$KVSSD_HOST_KEY tenants=alice,bob,team-* manage" \
		"$HOST.old key=$KVSSD_HOST_KEY tenants=alice" \
		"$HOST.new key=$KVSSD_HOST_KEY tenants=team-*" \
		"$HOST.bound key=$KVSSD_HOST_KEY tenants=alice@2,carol@3"
	serve --hosts hosts
	seen_by() {
		KVSSD_HOST_NQN=$HOST.$1 kvctl list "$DEV" --json | jq -r 'map(.name) | join(" ")'
	}

	equal "$(seen_by old),$(seen_by new),$(seen_by bound)" alice,,alice
	kvctl set "$DEV" alice --name team-1
	kvctl set "$DEV" team-1 --name team-2
	equal "$(seen_by old),$(seen_by new),$(seen_by bound)" ,team-2,team-2
	kvctl set "$DEV" bob --name alice
	stop_server KILL || true
	serve --hosts hosts
	equal "$(seen_by old),$(seen_by new),$(seen_by bound)" alice,team-2,team-2

	fails 3 'granted both names' kvctl set "$DEV" alice --name carol
	KVSSD_HOST_NQN=$HOST.new fails 3 'must manage' kvctl set "$DEV" team-2 --name team-3
	equal "$(seen_by old),$(seen_by new),$(seen_by bound)" alice,team-2,team-2
}

@test "the device proves its own key when asked" {
	local device_key

	device_key=$(new_key 64 3)
	serve_keyed "tenants=* device-key=$device_key"
	KVSSD_DEVICE_KEY=$device_key kvctl put "$DEV/alice" k v
	KVSSD_DEVICE_KEY=$(new_key) fails 3 'did not prove' kvctl get "$DEV/alice" k
	stop_server TERM
	serve
	KVSSD_DEVICE_KEY=$device_key fails 3 'cannot prove' kvctl get "$DEV/alice" k
}

@test "SIGHUP takes a grant from a connected host, and a bad file changes nothing" {
	serve_keyed 'tenants=*'
	mkfifo feed
	kvctl load "$DEV/alice" - --key id <feed 2>load.log 3>&- &
	exec 5>feed
	echo '{"id":"first"}' >&5
	until kvctl exists "$DEV/alice" first; do sleep 0.05; done

	write_hosts nonsense
	kill -HUP "$SERVER"
	await_log 'the hosts stay as they were'
	kvctl exists "$DEV/alice" first
	write_hosts "$HOST key=$KVSSD_HOST_KEY tenants=bob"
	kill -HUP "$SERVER"
	await_log 'read again'
	kvctl put "$DEV/bob" k v
	echo '{"id":"second"}' >&5
	exec 5>&-
	wait $! && false
	contains "$(<load.log)" denied
	stop_server TERM
	prints first kvctl scan image:alice --keys
}

# refuses_hosts MESSAGE LINE...
refuses_hosts() {
	write_hosts "${@:2}"
	fails 3 "$1" kvssdd absent --listen 127.0.0.1:0 --hosts hosts
}

@test "a mistake in the hosts file is named with its line" {
	local key

	key=$(new_key)
	refuses_hosts 'line 2: a line starts with a host NQN' '' "key=$key"
	refuses_hosts 'line 1: each host needs a key' "$HOST tenants=*"
	refuses_hosts 'line 1: the key is not' "$HOST key=${key:0:30}:"
	refuses_hosts 'line 1: the settings are' "$HOST key=$key tenant=alice"
	refuses_hosts 'line 1: the settings are' "$HOST key=$key manage=no"
	refuses_hosts 'line 1: item 2 of tenants=' "$HOST key=$key tenants=alice,,bob"
	refuses_hosts 'line 1: a namespace id must' "$HOST key=$key tenants=alice@"
	refuses_hosts 'line 2: this host is listed twice' "$HOST key=$key" "$HOST key=$key"
	write_hosts "$HOST key=$key"
	chmod 644 hosts
	fails 3 'chmod 600' kvssdd absent --listen 127.0.0.1:0 --hosts hosts
}
