#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# Who can read a tenant's data, while it exists and after it is destroyed.

load ../helpers

# Lines of the image that hold the doomed tenant's mark.
marks() {
	LC_ALL=C grep -ac '~SECRET~' "$IMAGE" || true
}

# secrets FIRST LAST: the mark ends each key and indexed value, so no shared prefix hides it.
secrets() {
	seq "$1" "$2" | sed 's/.*/{"id":"&~SECRET~","by":"&~SECRET~"}/' |
		kvctl load "$T" - --key id --no-sync 2>/dev/null
}

@test "images, dumps and backups are their owner's alone, whatever the umask" {
	for mask in 000 002 022 027; do
		umask "$mask"
		kvctl format new.img --size 64M
		touch made.img
		kvctl format made.img --size 64M
		kvctl dump "$T" >saved.dump
		kvctl backup "$IMAGE" saved
		prints $'600\n600\n600\n700\n600\n600\n600' stat -c %a new.img made.img saved.dump saved saved/*
		rm -r new.img made.img saved.dump saved
	done
}

@test "a mode that was chosen stays" {
	install -m 660 /dev/null shared.img
	kvctl format shared.img --size 64M
	install -m 644 <(echo earlier) log
	kvctl dump "$T" >>log
	prints $'660\n644' stat -c %a shared.img log
}

@test "kvssdd says so if others can read its image" {
	start_server
	stop_server TERM
	run -1 grep 'other users' server.log
	chmod 644 "$IMAGE"
	start_server
	stop_server TERM
	grep 'other users can read it' server.log
}

@test "destroy leaves no key, value or index entry, among neighbours and after collection" {
	local other round

	kvctl format "$IMAGE" --size 64M --force
	new_tenant T
	new_tenant other
	kvctl index create "$T" by
	kvctl index create "$T" id --kind range
	for round in {0..11}; do
		secrets $((round * 1000)) $((round * 1000 + 3000))
		fill 20000 "$other"
		((round != 5)) || kvctl compact "$T"
	done
	(($(marks) > 0))
	kvctl dump "$other" >before

	kvctl destroy "$IMAGE" "${MADE[1]}" --force
	prints 0 marks
	kvctl dump "$other" | cmp - before
	says 'is clean' kvctl fsck "$IMAGE"
}

@test "a neighbour's damage holds up only the erasure of what lies beside it, until a repair" {
	local number offset other

	# More tenants than log streams, so that the first shares its zones with a later one.
	for number in {1..8}; do
		new_tenant other
		kvctl put "$other" "neighbour-$number" value
	done
	secrets 1 100
	LC_ALL=C grep -abo 'neighbour-.value' "$IMAGE" | cut -d: -f1 >offsets
	while read -r offset; do
		printf '####' | dd of="$IMAGE" bs=1 seek="$offset" conv=notrunc status=none
	done <offsets

	fails 3 'fsck --repair finishes it' kvctl destroy "$IMAGE" "$NAME" --force
	(($(marks) > 0))
	run -3 kvctl fsck "$IMAGE"
	run kvctl fsck "$IMAGE" --repair
	prints 0 marks
}

@test "a destroy through kvssdd leaves nothing, by the time that it returns" {
	kvctl format "$IMAGE" --size 64M --force
	start_server
	new_tenant T
	secrets 1 50000
	kvctl put "$T" synced ''
	(($(marks) > 0))
	kvctl destroy "$DEV" "${MADE[1]}" --force
	stop_server KILL || true
	prints 0 marks
}
