#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# kvctl load: the forms of JSON, keys, and malformed records.

load helpers
load load_helpers

TWO=$'{"key":"1","value":{"id":1,"a":"é"}}\n{"key":"2","value":{"id":2}}'

@test "load: every form of JSON gives the same records" {
	local form

	for form in \
		'{"id":1,"a":"é"}\n{"id":2}\n' \
		'\xef\xbb\xbf{"id":1,"a":"é"}\r\n\r\n  \r\n\xef\xbb\xbf{"id":2}' \
		'{"id":1,"a":"é"}\r{"id":2}\r' \
		'{"id":1,"a":"é"}{"id":2}' \
		'\x1e{"id":1,"a":"é"}\n\x1e{"id":2}\n' \
		'{\n  "id": 1,\n  "a": "é"\n}\n{\n  "id": 2\n}\n' \
		'[{"id":1,"a":"é"},{"id":2}]' \
		'[\n {\n  "id" : 1, "a": "é"\n }\n]\n[{"id":2}]' \
		'{"n":[2],"rows":[{"id":1,"a":"é"},{"id":2}],"next":null}' \
		'{"reply":{"docs":[{"id":1,"a":"é"}]}}\n{"reply":{"docs":[{"id":2}]}}'; do
		gives "$TWO" "$form" --key id
	done
}

@test "load: gzip and byte-order marks are judged by content" {
	local encoding

	for encoding in UTF-16LE UTF-16BE UTF-32LE UTF-32BE UTF-8; do
		printf '\xef\xbb\xbf{"id":1,"a":"é"}\n{"id":2}\n' | iconv -f UTF-8 -t $encoding >text
		{ head -c 9 text | gzip && tail -c +10 text | gzip && head -c 99 /dev/zero; } >in.csv
		new_tenant T
		kvctl load "$T" in.csv --key id
		prints "$TWO" kvctl scan "$T"
	done
}

@test "load: a value is stored as it was written" {
	local value='{"id": 18446744073709551615, "n": [1.0, -0, 1E+2, 0.10], "s": "\u00e9\/", "s": 2}'

	kvctl load "$T" - --key id <<<"$value"
	prints "$value" kvctl get "$T" 18446744073709551615
}

@test "load: a key is the attribute's text, and several are joined" {
	keys_are $'1.50\ntrue\né"😀' '{"k":1.50}{"k":true}{"k":"\\u00e9\\"\\ud83d\\ude00"}' --key k
	keys_are 'a\/b/c\\d' '{"x":"a/b","y":"c\\\\d"}' --key x,y
	keys_are 3 '{"k":1,"o":{"k":2},"k":3,"s":"k"}' --key k
	keys_are $'a\nb' '[1,"a"]\n[2,"b"]\n' --key '[1]'
	refuses "lacks the key attribute 'a.b'" '{"a":[{"b":1}]}\n{}' --key a.b
	keys_are 'a/b' '{"x":"a/b"}' --key x
	keys_are '7/8/9/0' '{"u":{"x":0,"id":7},"v.w":8,"c":[1,9],"p,q":0}' --key 'u.id,v.w,c[1],p\,q'
}

@test "load: the tenant's own key serves, and without one it is wrong usage" {
	echo '{"id":"a"}' >in
	fails 2 '--key ATTR, --auto-key or --pairs' kvctl load "$T" in
	new_tenant T --key id
	kvctl load "$T" in
	prints a kvctl scan "$T" --keys
}

@test "load: a record without a usable key is malformed" {
	refuses "lacks the key attribute 'id'; did you mean 'ID'" '{"ID":1}' --key id
	refuses "'id' is null" '{"id":null}' --key id
	refuses "'id' is an array" '{"id":[1]}' --key id
	refuses 'the key is empty' '{"id":""}' --key id
	refuses 'half of a surrogate pair' '{"id":"\\ud800"}' --key id
	refuses 'the limit is 255' "{\"id\":\"$(printf %0256d 0)\"}" --key id
	prints 0 kvctl find "$T" --count
}

@test "load: the later record wins, and the replaced are counted" {
	gives '{"key":"1","value":{"id":1,"v":3}}' '{"id":1,"v":1}{"id":1,"v":2}{"id":1,"v":3}' --key id
	said 'stored 3 records; 2 replaced'
	kvctl load "$T" - --key id <<<'{"id":1}{"id":2}' 2>said
	said 'stored 2 records; 1 replaced'
}

@test "load: a wrapper's array is named, and a choice of two is the user's" {
	keys_are 1 '{"data":{"rows":[{"id":1}]}}' --key id
	said "the array 'data.rows'"
	keys_are 000000000001$'\n'000000000002 '{"rows":[{},{}]}' --auto-key
	refuses "'a' and 'b'; --root" '{"a":[{"id":1}],"b":[{"id":2}]}' --key id
	keys_are 2 '{"a":[{"id":1}],"b":[0,{"c":[{"id":2}]}]}' --key id --root 'b[1].c'
	keys_are 1 '{"a":[{"id":1}],"b":[{"id":2}]}' --key id --root .a
	refuses "no 'c'" '{"a":[{"id":1}]}' --key id --root c
	refuses "'a' is not an array" '{"a":{"id":1}}' --key id --root a
}

@test "load: a record that holds an array is not taken for a wrapper" {
	keys_are 9 '{"items":[{"id":1}],"id":9}' --key id
	said "--root would load its array 'items'"
	gives $'{"key":"000000000001","value":{"i":[{},{}]}}\n{"key":"000000000002","value":{}}' \
		'{"i":[{},{}]}\n{}\n' --auto-key
	keys_are 000000000001$'\n'000000000002 '[1,"a",2]\n[3,"b",4]\n' --auto-key
}

@test "load: a wrapper larger than any record streams" {
	big() {
		echo '{"rows":['
		seq -f "{\"id\":%g,\"pad\":\"$(printf %01000d 0)\"}," 12000
		echo "{\"id\":0}]$1}"
	}
	big '' | kvctl load "$T" - --key id
	prints 12001 kvctl find "$T" --count
	big ',"more":[{}]' >in
	fails 3 'line 12002: here is a second array of objects; --root' kvctl load "$T" - --key id < <(cat in)
	new_tenant T
	fails 3 "'rows' and 'more'; --root" kvctl load "$T" in --key id
	prints 0 kvctl find "$T" --count
	big ',"more":[]' >in
	kvctl load "$T" in --key id
	prints 12001 kvctl find "$T" --count
}

@test "load: a malformed record stops it, with the line and the count stored" {
	refuses 'line 3: ' '{"id":1}\r\n{"id":2}\r\n{"id":3,}\r\n{"id":4}\r\n' --key id
	said 'after storing 2 records'
	prints $'1\n2' kvctl scan "$T" --keys
}

@test "load: each kind of broken JSON is named" {
	refuses 'line 1: the record is not complete' '{"id":1\n{"id":2}\n' --key id
	refuses "expected a JSON value, at 'NaN}'" '{"id":1,"n":NaN}' --key id
	refuses 'leading zero' '{"id":01}' --key id
	refuses 'a number lacks a digit' '{"id":1.}' --key id
	refuses "expected ':' after a name, at '1}'" '{"id" 1}' --key id
	refuses "expected ',' or ']', at '}' on line 2" '{"id":1,\n"a":[1}\n' --key id
	refuses "a comma follows the last item, at ']}'" '{"id":1,"a":[1, ]}' --key id
	refuses "an escape is not valid, at '\\q" '{"id":"\\q"}\n' --key id
	refuses 'a string lacks its closing quote' '{"id":"a\n' --key id
	refuses 'control character' '{"id":"a\tb"}' --key id
	refuses 'name in double quotes' "{'id':1}" --key id
	refuses 'line 2: the byte E9h is not UTF-8' '{"id":"é"}\n{"id":"\xe9"}\n' --key id
	refuses 'ends in the middle' '[{"id":1},{"id":' --key id
	refuses "ends before the array's ']'" '[{"id":1}' --key id
	refuses 'a comma follows the last item' '[{"id":1},]' --key id
	refuses 'line 2: expected a JSON object' '{}\n2024-01-01 started\n' --auto-key
	refuses "line 1: expected a JSON value, at '//" '// note\n{"id":1}\n' --key id
}

@test "load: --skip-bad loses only the bad records, in every form" {
	keys_are $'1\n4\n6' '{"id":1}\n{"id":2\n{"id":"3\n{"id":4}\noops\n {"id":6}\n{"id"' --key id --skip-bad
	equal "$(grep -o 'line [0-9]*' said | xargs)" 'line 2 line 3 line 5 line 7'
	said 'stored 3 records; 4 skipped'
	keys_are $'1\n3' '[{"id":1},{"id":2,x:"],"},7,{"id":3}]' --key id --skip-bad
	keys_are 3 '{\n "id": 2,\n "a": [\n  {"id": 9} x\n}\n{\n "id": 3\n}\n' --key id --skip-bad
	said '1 skipped'
	keys_are $'1\n3' '{"rows":[\n {"id":1},\n {"id":2,},\n {"id":3}\n]}' --key id --skip-bad
	keys_are 3 '{"id":1,"rows":[{"id":2}] x}\n{"id":3}\n' --key id --skip-bad
	keys_are 3 '[\n {\n  "id": "2,\n  "a": {}\n },\n {\n  "id": 3\n }\n]\n' --key id --skip-bad
	said '1 skipped'
}

@test "load: the limits of size and nesting are exact" {
	sized() { printf '{"id":1,"s":"%0*d"}\n' $(($1 - 15)) 0; }
	nested() { printf '{"id":2,"a":%s%s}\n' "$(printf '[%.0s' $(seq "$1"))" "$(printf ']%.0s' $(seq "$1"))"; }

	{ sized 2097152 && nested 1023; } | kvctl load "$T" - --key id
	equal "$(kvctl get "$T" 1 | wc -c)" 2097152
	{ sized 2097153 && sized 9000000 && nested 1024 && echo '{"id":3}'; } >in
	kvctl load "$T" in --key id --skip-bad 2>said
	said 'line 1 is skipped: the record is larger than the limit of 2 MiB'
	said 'line 2 is skipped: the record is larger'
	said 'line 3 is skipped: it is nested deeper than the limit of 1,024'
	prints $'1\n2\n3' kvctl scan "$T" --keys
}

@test "load: an endless record is refused" {
	endless() { { printf '%s' "$1" && tr '\0' x </dev/zero; } | kvctl load "$T" - --auto-key; }

	fails 3 'limit of 2 MiB' endless '{"a":"'
	fails 3 'limit of 2 MiB' endless ''
	yes '{"a":' | fails 3 'nested deeper' kvctl load "$T" - --auto-key
}

@test "load: --pairs takes back what scan prints, on one image too" {
	kvctl put "$T" object '{"a": 1.0}'
	kvctl put "$T" $'k\xff' $'text "\n'
	printf '\0\xff\xfe\1' | kvctl put "$T" binary
	kvctl put "$T" empty ''
	new_tenant COPY
	kvctl scan "$T" | kvctl load "$COPY" - --pairs
	prints "$(kvctl scan "$T")" kvctl scan "$COPY"
	prints '{"a": 1.0}' kvctl get "$COPY" object
	refuses 'and nothing else' '{"key":"k","value":"v","more":1}' --pairs
	refuses 'not valid base64' '{"key":"k","value_base64":"a?=="}' --pairs
}

@test "load: files that hold no records are refused" {
	fails 3 'cannot open absent' kvctl load "$T" absent --auto-key
	fails 3 'Is a directory' kvctl load "$T" . --auto-key
	refuses 'binary data' 'PK\3\4\x14\0\0\0' --auto-key
	tar -czf in.tgz in
	fails 3 'binary data' kvctl load "$T" in.tgz --auto-key
	kvctl dump "$T" >in
	fails 3 'if the file is text' kvctl load "$T" in --auto-key
	refuses 'binary data' '\x7fELF\2\1\1\0\0\0\n' --auto-key
	seq -f '{"id":%g}' 5000 | gzip | head -c 3000 >in
	fails 3 'gzip data is truncated' kvctl load "$T" in --key id
	gives '' '' --key id
	said 'holds none'
}

@test "load: wrong options are wrong usage" {
	fails 2 --auto-key kvctl load "$T" - --key a --auto-key
	fails 2 'unknown encoding' kvctl load "$T" - --auto-key --encoding martian
	fails 2 --delimiter kvctl load "$T" - --auto-key --delimiter ab
	fails 2 --decimal kvctl load "$T" - --auto-key --decimal x
	fails 2 --no-quotes kvctl load "$T" - --auto-key --quotes --no-quotes
	fails 2 'empty name' kvctl load "$T" - --key a,
}
