#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# Expiry. A ttl is either far longer than any test, or over before the next command.

load helpers

# left TENANT KEY HOURS: the key expires within that hour from now.
left() {
	equal $((($(kvctl ttl "$1" "$2") + 3599) / 3600)) "$3"
}

@test "ttl sets and prints an expiry, and a plain put ends it" {
	kvctl put "$T" k v --ttl 1.5h
	left "$T" k 2
	kvctl ttl "$T" k 1d
	left "$T" k 24
	prints v kvctl get "$T" k
	kvctl ttl "$T" k none
	prints none kvctl ttl "$T" k
	kvctl ttl "$T" k 90m
	kvctl put "$T" k w
	prints none kvctl ttl "$T" k
	fails 1 'no such key' kvctl ttl "$T" absent
	fails 1 'no such key' kvctl ttl "$T" absent 1h
}

@test "edits, swaps and compact keep an expiry" {
	kvctl put "$T" k '{"n":1}' --ttl 5h
	kvctl put "$T" a first
	kvctl incr "$T" k --attr n
	kvctl patch "$T" k '{"m":1}'
	kvctl put "$T" k ' ' --append
	kvctl put "$T" k swapped --if-value '{"n":2,"m":1} '
	kvctl put "$T" a again
	kvctl compact "$T"
	left "$T" k 5
	kvctl put "$T" k again --if-value swapped --ttl 7h
	left "$T" k 7
}

@test "an expired record is gone from gets, conditions, queries, indexes, counts and quotas" {
	new_tenant Q --quota 100
	kvctl index create "$Q" n
	kvctl put "$Q" stays '{"n":1}'
	kvctl put "$Q" goes "{\"n\":1$(printf '%70s' '')}" --ttl 0.001s
	sleep 0.05
	kvctl put "$Q" large "$(printf '%70s' '')"
	kvctl del "$Q" large
	fails 1 'no such key' kvctl get "$Q" goes
	fails 1 'no such key' kvctl put "$Q" goes v --if-present
	prints stays kvctl find "$Q" n=1 --keys
	prints '[1,12,0]' jq -c '[.keys, .bytes, .expiring]' <(kvctl stat "$Q" --json)
	prints 1 kvctl incr "$Q" goes
	prints none kvctl ttl "$Q" goes
}

@test "a tenant's ttl is for what is put from then on" {
	new_tenant S --ttl 3h
	kvctl put "$S" a v
	kvctl put "$S" b v --ttl none
	kvctl incr "$S" c
	kvctl set "$DEV" "${MADE[1]}" --ttl 9h
	kvctl set "$DEV" "${MADE[1]}" --weight 5
	kvctl put "$S" d v
	kvctl put "$S" b w --append
	kvctl set "$DEV" "${MADE[1]}" --ttl none
	kvctl put "$S" e v
	left "$S" a 3
	prints none kvctl ttl "$S" b
	left "$S" c 3
	left "$S" d 9
	prints none kvctl ttl "$S" e
}

@test "load --ttl, also in bulk, where an expired record still replaces the old one" {
	seq 3000 | sed 's/.*/{"id":&}/' >records
	kvctl load "$T" records --key id --ttl 2h
	left "$T" 3000 2
	head -1000 records | kvctl load "$T" - --key id --bulk --ttl 0.001s
	sleep 0.05
	prints 2000 kvctl scan "$T" --count
}

@test "dump and restore keep each expiry, and the lack of one" {
	new_tenant S --ttl 9h
	kvctl put "$T" a v --ttl 2h
	kvctl put "$T" b v
	kvctl dump "$T" >saved
	kvctl restore "$S" <saved
	left "$S" a 2
	prints none kvctl ttl "$S" b
	kvctl dump "$S" | cmp - saved
}

@test "a bad duration is named, and changes nothing" {
	local bad

	kvctl put "$T" k v
	for bad in 30 500ms 5w 1h30m -1s .5s ''; do
		fails 2 "one letter of s, m, h or d, such as 30m or 0.5s, or none; not '$bad'" \
			kvctl put "$T" k w --ttl "$bad"
	done
	fails 2 'from 0.001s' kvctl ttl "$T" k 0s
	fails 2 'from 0.001s' kvctl ttl "$T" k 0.0009s
	fails 2 '36500d' kvctl set "$DEV" "$NAME" --ttl 99999999999999999999999d
	prints v kvctl get "$T" k
	prints none kvctl ttl "$T" k
}

@test "incr and patch take a ttl" {
	prints 2 kvctl incr "$T" k --attr n --by 2 --ttl 3h
	left "$T" k 3
	kvctl patch "$T" k '{"a":1}' --ttl 5h
	fails 3 "'k' is unchanged" kvctl incr "$T" k --ttl 9h
	fails 1 'no such key' kvctl patch "$T" absent '{}' --ttl 9h
	left "$T" k 5
	prints 3 kvctl incr "$T" k --attr n --ttl none
	prints none kvctl ttl "$T" k
	prints '{"n":3,"a":1}' kvctl get "$T" k
}
