#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# incr, patch, put --append and --if-value, and get of a part.

load helpers

@test "incr counts, also from many processes at once" {
	seq 20 | xargs -P 10 -I{} kvctl incr "$T" visits --no-sync >numbers
	equal "$(sort -n numbers)" "$(seq 20)"
	prints 15 kvctl incr "$T" visits --by -5
	prints 3 kvctl incr "$T" bern --attr stock.apples --by 3
	prints '{"stock":{"apples":3}}' kvctl get "$T" bern
}

@test "a bad number or patch is named, and changes nothing" {
	kvctl put "$T" k '{"a":"x"}'
	fails 2 "'1.5' is none" kvctl incr "$T" k --by 1.5
	fails 2 'does not fit' kvctl incr "$T" k --by 9223372036854775808
	fails 3 "'k' is unchanged: the value is not a whole number" kvctl incr "$T" k
	fails 3 "the attribute 'a' is not one whole number" kvctl incr "$T" k --attr a
	fails 2 'line 1, column 8' kvctl patch "$T" k '{"a":1,}'
	fails 1 'no such key' kvctl patch "$T" absent '{}'
	prints '{"a":"x"}' kvctl get "$T" k
}

@test "an edit reaches the indexes" {
	kvctl index create "$T" n
	kvctl put "$T" k '{"n":1, "x":1.50}'
	echo '{"n":5}' | kvctl patch "$T" k
	prints 6 kvctl incr "$T" k --attr n
	prints '{"n":6, "x":1.50}' kvctl find "$T" n=6 --values
	prints 0 kvctl find "$T" 'n<6' --count
}

@test "put --append and --if-value, and get of a part" {
	fails 1 'does not hold' kvctl put "$T" k new --if-value ''
	kvctl put "$T" k one --append
	kvctl put "$T" k ' two' --append --if-value one
	fails 1 'does not hold' kvctl put "$T" k three --if-value one
	prints 'e t' kvctl get "$T" k --offset 2 --length 3
	prints '' kvctl get "$T" k --offset 1G
	kvctl put "$T" k three --if-value 'one two'
	prints three kvctl get "$T" k
}

@test "incr counts a null member as 0, but not a value that is the text null" {
	kvctl put "$T" k '{"a":null}'
	prints 1 kvctl incr "$T" k --attr a
	kvctl put "$T" k null
	fails 3 'not a whole number' kvctl incr "$T" k
}
