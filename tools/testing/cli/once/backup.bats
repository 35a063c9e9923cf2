#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# Backups of devices that are damaged, full or put back, and into folders that are.

load ../helpers

# flip FILE OFFSET
flip() {
	local byte

	byte=$(od -An -tu1 -j "$2" -N1 "$1")
	printf %b "\\0$(printf %o $((byte ^ 1)))" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# damage TEXT [DISTANCE]: flips a bit of the image, where TEXT is or so far from there.
damage() {
	flip "$IMAGE" $(($(grep -abom1 "$1" "$IMAGE" | head -1 | cut -d: -f1) + ${2:-0}))
}

# Restores into a new image, and prints its tenant's dump.
restored() {
	kvctl format new.img --size 64M --force &&
		kvctl restore new.img --from saved 2>said && kvctl dump "new.img:$NAME"
}

setup() {
	common_setup
	kvctl format "$IMAGE" --size 64M --force
	kvctl create "$IMAGE" "$NAME"
}

@test "damaged records are named, and their older copies stay" {
	kvctl put "$T" rotten the-value-that-rots
	kvctl put "$T" headless the-value-without-a-header
	fill 100
	kvctl backup "$DEV" saved --keep 1
	kvctl put "$T" new the-value-never-saved
	kvctl put "$T" whole newer
	damage the-value-that-rots
	damage the-value-without-a-header -10
	damage the-value-never-saved
	for night in 2 3; do
		fails 3 "backup $night is saved, but" kvctl backup "$DEV" saved
		contains "$(<.stderr)" "$NAME: the key 'new' was damaged on the device, and the backup lacks"
		contains "$(<.stderr)" "'headless' was damaged on the device, so the backup has its value"
	done
	prints '1 ok 3 incomplete' eval "kvctl backup --list saved | awk 'NR > 1 { print \$1, \$NF }' | xargs"
	fails 3 'backup 3 is sound, but incomplete' kvctl backup --verify saved
	kvctl format new.img --size 64M
	fails 3 'backup 3 is restored, but' kvctl restore new.img --from saved
	contains "$(<.stderr)" "'rotten' was damaged on the device, so the backup has its value"
	prints the-value-that-rots kvctl get "new.img:$NAME" rotten
	prints the-value-without-a-header kvctl get "new.img:$NAME" headless
	prints newer kvctl get "new.img:$NAME" whole
	prints 103 kvctl scan "new.img:$NAME" --count

	kvctl fsck "$DEV" --repair
	kvctl backup "$DEV" saved
	cmp <(restored) <(kvctl dump "$T")
	prints saved/kvssd-000004.backup echo saved/*.backup
}

@test "a tenant that cannot be read keeps its last backup, and the others are saved" {
	kvctl create "$DEV" other
	kvctl put "$T" k saved
	kvctl backup "$DEV" saved --keep 1
	kvctl put "$DEV:other" k new
	start_server
	tenant_path U "$NAME"
	kvctl put "$U" k synced-and-lost
	kvctl put "$U" later one
	sleep 0.5
	stop_server KILL || true
	damage synced-and-lost -3
	fails 3 "$NAME: it could not be read, so the backup has it as an earlier one did" \
		kvctl backup "$IMAGE" saved
	kvctl format new.img --size 64M
	fails 3 'backup 2 is restored, but' kvctl restore new.img --from saved
	kvctl restore new.img --from saved --tenant other --force
	prints saved kvctl get "new.img:$NAME" k
	prints new kvctl get new.img:other k
	kvctl restore "$IMAGE" --from saved --backup 1 --force
	prints saved kvctl get "$IMAGE:$NAME" k
}

@test "neither an older image that is put back nor a rollback misleads a backup" {
	fill 100
	cp --sparse=always "$IMAGE" older.img
	kvctl put "$T" k aaaa
	kvctl backup "$DEV" saved
	cp --sparse=always older.img "$IMAGE"
	kvctl put "$T" k bbbb
	kvctl backup "$DEV" saved
	cmp <(restored) <(kvctl dump "$T")
	kvctl snapshot create "$T" before
	kvctl del "$T" k00001 k
	kvctl backup "$DEV" saved
	kvctl snapshot rollback "$T" before
	kvctl backup "$DEV" saved
	cmp <(restored) <(kvctl dump "$T")
	prints bbbb kvctl get "new.img:$NAME" k
}

@test "a device that is full is saved without a write, and a restore checks for room" {
	awk -v pad="$(printf %08000d 0)" 'BEGIN { for (n = 0; n < 9000; n++) print "{\"id\":" n ",\"pad\":\"" pad "\"}" }' \
		>input
	fails 3 'no space left' kvctl load "$T" input --key id
	cp --sparse=always "$IMAGE" before.img
	kvctl backup "$DEV" saved
	cmp "$IMAGE" before.img
	prints "$(field keys)" jq '.[0].keys' <(kvctl backup --list saved --json)
	fails 3 'the backup needs at least' kvctl restore "$DEV" --from saved --force
	contains "$(<.stderr)" 'nothing was restored'
}

@test "damage to any file is found, restores nothing, and is healed by the next backup" {
	local file offset

	fill 100
	kvctl index create "$T" n
	kvctl backup "$DEV" saved
	kvctl put "$T" k00001 changed
	kvctl backup "$DEV" saved
	kvctl format new.img --size 64M
	for file in saved/*.layer saved/kvssd-000002.backup; do
		for offset in 0 17 40 90 101 $(($(stat -c %s "$file") - 1)); do
			flip "$file" "$offset"
			fails 3 "$file is damaged" kvctl backup --verify saved
			flip "$file" "$offset"
		done
	done
	truncate -s -1 saved/kvssd-000001-1.layer
	fails 3 'is damaged; nothing was restored' kvctl restore new.img --from saved
	prints '[]' kvctl list new.img --json
	fails 3 'backup 3 is whole, but earlier ones are damaged' kvctl backup "$DEV" saved
	cmp <(restored) <(kvctl dump "$T")
	flip saved/kvssd-000003.backup 100
	fails 3 'backup 4 is whole' kvctl backup "$DEV" saved --keep 1
	says 'backup 5 is sound' kvctl backup "$DEV" saved --verify
	prints 'saved/kvssd-000004-1.layer saved/kvssd-000005.backup saved/kvssd-lock' echo saved/*
}

@test "a folder serves one device and one backup at a time, and other files in it stay" {
	fill 100
	mkdir -p saved/lost+found
	touch saved/kvssd-1.backup
	fails 3 'saved holds other files and no backups' kvctl backup "$DEV" saved
	prints 'saved/kvssd-1.backup saved/lost+found' echo saved/*
	rm saved/kvssd-1.backup
	kvctl backup "$DEV" saved
	rmdir saved/lost+found
	touch saved/{000007-1.layer,20240131.backup,kvssd-1.backup,unfinished.tmp}
	fails 3 'in use by another' flock --shared saved/kvssd-lock kvctl backup "$DEV" saved
	fails 3 'in use by another' flock saved/kvssd-lock kvctl backup --verify saved
	restored >/dev/null
	fails 3 'the backups of another device' kvctl backup new.img saved
	kvctl backup new.img saved --force --keep 1
	rm saved/{000007-1.layer,20240131.backup,kvssd-1.backup,unfinished.tmp}
	prints 'saved/kvssd-000001-1.layer saved/kvssd-000002.backup saved/kvssd-lock' echo saved/*
}

@test "a restore that is killed leaves no tenant under its name, and can run again" {
	fill 60000
	kvctl backup "$DEV" saved
	kvctl format "$IMAGE" --size 64M --force
	start_server
	kvctl restore "$DEV" --from saved 3>&- &
	until [[ $(kvctl list "$DEV") == *"$NAME"* ]] || ! kill -0 $!; do :; done
	kill -KILL $! 2>/dev/null || true
	wait $! || true
	run -0 kvctl list "$DEV" --json
	[[ $output == *"\"$NAME.restoring-"* ]] || equal "$(jq '.[0].keys' <<<"$output")" 60000
	kvctl restore "$DEV" --from saved --force
	prints "$NAME 60000" jq -r '.[] | "\(.name) \(.keys)"' <(kvctl list "$DEV" --json)
}

@test "what a killed restore has left is not saved, and goes with any restore" {
	local draft=a.restoring-e6c632b61e964e1f alike=b.restoring-e6c632b61e964e1f

	kvctl create "$DEV" "$draft"
	kvctl create "$DEV" "$alike"
	kvctl create "$DEV" "$(printf %036d 0).restoring-0123456789abcdef"
	says "$draft: it is left out" kvctl backup "$DEV" saved
	prints "$NAME $alike" jq -r 'map(.name) | join(" ")' <(kvctl backup --list saved --backup 1 --json)
	kvctl restore "$DEV" --from saved --tenant "$NAME" --as copy
	prints "$alike copy $NAME" jq -r 'map(.name) | sort | join(" ")' <(kvctl list "$DEV" --json)
}

@test "a tenant that is gone is named, and one that is half restored keeps its last backup" {
	kvctl create "$DEV" a
	kvctl create "$DEV" b
	kvctl put "$DEV:a" k v
	kvctl backup "$DEV" saved
	kvctl destroy "$DEV" b --force
	says 'b: backup 1 has it, and this one does not' kvctl backup "$DEV" saved
	fails 3 'try --backup 1,' kvctl restore "$DEV" --from saved --tenant b
	kvctl destroy "$DEV" a --force
	kvctl create "$DEV" a.restoring-e6c632b61e964e1f
	fails 3 'a: it is being replaced or restored' kvctl backup "$DEV" saved --keep 1
	fails 3 'backup 3 is restored, but' kvctl restore "$DEV" --from saved --tenant a
	prints v kvctl get "$DEV:a" k
}

@test "the list finds files that are missing or cut, and a restore points to another backup" {
	local night

	fill 100
	for night in 1 2 3; do
		kvctl put "$T" k "$night"
		kvctl backup "$DEV" saved
	done
	truncate -s -1 saved/kvssd-000003-1.layer
	prints 'ok ok damaged' jq -r 'map(.state) | join(" ")' <(kvctl backup --list saved --json)
	fails 3 'try --backup 2,' kvctl restore "$DEV" --from saved --force
	kvctl put "$T" k 4
	run -3 kvctl backup "$DEV" saved
	rm saved/kvssd-000001-1.layer
	prints 'damaged damaged damaged ok' jq -r 'map(.state) | join(" ")' <(kvctl backup --list saved --json)
	prints damaged jq -r '.[].state' <(kvctl backup --list saved --backup 2 --json)
}

@test "a restore does not count the records that have expired" {
	kvctl put "$T" stays v
	kvctl put "$T" goes v --ttl 1s
	kvctl backup "$DEV" saved
	sleep 1
	says 'is restored: 1 tenant, 1 record, 6 B' kvctl restore "$DEV" --from saved --force
	prints stays kvctl scan "$T" --keys
}

@test "a restore destroys no tenant unless the new one can have its reserve" {
	kvctl set "$DEV" "$NAME" --reserve 30M
	kvctl backup "$DEV" saved
	kvctl restore "$DEV" --from saved --force
	prints $((30 << 20)) field reserve
	kvctl set "$DEV" "$NAME" --reserve 0
	kvctl put "$T" k present
	kvctl create "$DEV" other --reserve 30M
	fails 3 'nothing was restored' kvctl restore "$DEV" --from saved --force
	prints present kvctl get "$T" k
}

@test "the backups of the first format restore as they always did" {
	local tenant number

	tar -xf "$ROOT/tools/testing/cli/fixtures/backup-1.tar.gz"
	for number in 3 4; do
		kvctl format new.img --size 64M --force
		kvctl restore new.img --from backup-1 --backup $number
		for tenant in events hashed; do
			cmp <(kvctl dump new.img:$tenant) "$tenant-$number.dump"
		done
	done
	prints '["events","id","lsm",10485760,1048576,250,0,0]
["hashed","","hash",0,0,100,86400000,1]' \
		jq -c '.[] | [.name, .key // "", .mode, .quota // 0, .reserve, .weight, .ttl_ms, .read_only]' \
		<(kvctl list new.img --json)
}

@test "wrong usage, and folders without a backup" {
	fails 2 'DIR is missing' kvctl backup "$DEV"
	fails 2 'give only DIR' kvctl backup "$DEV" saved --list
	fails 2 'is a tenant' kvctl backup "$T" saved
	fails 2 '--keep' kvctl backup "$DEV" saved --keep 0
	fails 2 '--tenant needs --from' kvctl restore "$T" --tenant a
	fails 2 '--as needs --tenant' kvctl restore "$DEV" --from saved --as a
	fails 3 'cannot open saved' kvctl restore "$DEV" --from saved
	fails 3 '. holds no backup' kvctl backup --verify .
	fails 3 'cannot make no/such' kvctl backup "$DEV" no/such
	kvctl backup "$DEV" saved
	fails 3 'holds no backup 7' kvctl restore "$DEV" --from saved --backup 7
	fails 2 'give a backup as --from DIR' kvctl restore "$DEV" saved
	fails 3 'make it first, with kvctl format' kvctl restore absent.img --from saved
	kvctl dump "$T" >a.dump
	fails 3 'a dump is restored with kvctl restore TENANT < FILE' kvctl restore "$DEV" --from a.dump
}
