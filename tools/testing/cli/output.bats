#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# scan, and each form of output.

load helpers

load_places() {
	kvctl load "$T" "$BATS_TEST_DIRNAME/places.jsonl" --key id 2>/dev/null
}

@test "scan goes in bytewise order, within its bounds" {
	printf '{"key":"%s","value":""}\n' b ab é B a aa c | kvctl load "$T" - --pairs 2>/dev/null
	orders 'B a aa ab b c é' scan
	orders 'a aa ab' scan --prefix a
	orders 'aa ab b' scan --from aa --to c
	orders aa scan --prefix a --from a0 --limit 1
	orders '' scan --to ''
	prints 3 kvctl scan "$T" --prefix a --count
	prints 2 kvctl scan "$T" --count --limit 2
}

@test "a record is one line, whatever it holds, and the lines load again" {
	local copy

	kvctl put "$T" 1 $'{\r\n  "a": [1.50,\n\t2e3]\n}\n'
	kvctl put "$T" 2 $'two\n"lines"'
	kvctl put "$T" 3 '{"not":json}'
	kvctl put "$T" 4 '[1]'
	printf '\xff\0' | kvctl put "$T" $'\xfe'
	kvctl scan "$T" >lines
	diff - lines <<-'EOF'
		{"key":"1","value":{"a": [1.50,2e3]}}
		{"key":"2","value":"two\n\"lines\""}
		{"key":"3","value":"{\"not\":json}"}
		{"key":"4","value":"[1]"}
		{"key_base64":"/g==","value_base64":"/wA="}
	EOF
	new_tenant copy
	kvctl scan "$T" | kvctl load "$copy" - --pairs
	kvctl scan "$copy" | cmp - lines
	kvctl scan "$T" --from 2 --to 3 --values -z | cmp - <(printf 'two\n"lines"\0')
}

@test "--select, --raw and --values" {
	load_places
	prints '{"key":"a","value":{"area":2.5,"at.xy[0]":7}}' \
		kvctl find "$T" id=a --select 'area,at.xy[0]'
	prints '{"ok":"true"}' kvctl find "$T" id=b --select ok --values
	prints 'say "hi", é' kvctl scan "$T" --raw note
	prints $'ice\nbig\nice' kvctl scan "$T" --raw tags
	kvctl scan "$T" --values | cmp - "$BATS_TEST_DIRNAME/places.jsonl"
	kvctl scan "$T" --to c --keys -z | cmp - <(printf 'a\0b\0')
	printf '\xff"\x01' | kvctl put "$T" raw
	prints $'\xff"\x01' kvctl scan "$T" --from raw --raw bytes:0:s3
}

@test "aggregates and groups" {
	load_places
	prints 0 kvctl find "$T" country=XX --count
	prints '{"count":5,"sum(area)":10.5,"min(area)":-2,"max(area)":"10","avg(area)":3.5}' \
		kvctl find "$T" --sum area --min area --max area --avg area --count
	kvctl scan "$T" --sum low --group-by country | diff - <(printf '%s\n' \
		'{"country":"AT","count":1,"sum(low)":null}' '{"country":"CH","count":2,"sum(low)":6}' \
		'{"country":"CN","count":1,"sum(low)":4}' '{"country":null,"count":1,"sum(low)":null}')
	prints '{"tags":"ice","country":"CH","count":2}' \
		kvctl find "$T" --group-by tags,country --sort count --desc --limit 1
	prints $'country,count,sum(low)\nCN,1,4' \
		kvctl find "$T" --group-by country --sum low --sort 'sum(low)' --limit 1 --format csv
	kvctl put "$T" f '{"count":7}'
	prints '{"count":7,"count(*)":1}' kvctl scan "$T" --from f --group-by count
	kvctl put "$T" g '{"count":3}'
	kvctl put "$T" h '{"count":3}'
	prints '{"count":3,"count(*)":2}' \
		kvctl scan "$T" --from f --group-by count --sort 'count(*)' --desc --limit 1
}

@test "CSV and tables take their columns from the rows" {
	kvctl put "$T" a '{"name":"Zürich","n":-5}'
	kvctl put "$T" b '{"n":1200,"more":[1,2],"name":"東京"}'
	kvctl put "$T" c 'say "hi"'
	kvctl scan "$T" --format csv | diff - <(printf '%s\n' 'key,name,n,more,value' 'a,Zürich,-5,,' \
		'b,東京,1200,"[1,2]",' 'c,,,,"say ""hi"""')
	kvctl scan "$T" --to c --format table --select n,name | diff - <(printf '%s\n' \
		'key     n  name' 'a      -5  Zürich' 'b    1200  東京')
	prints 'key,n' kvctl scan "$T" --from z --format csv --select n
}

@test "CSV cells that a spreadsheet would run stay text" {
	kvctl put "$T" =key '{"@a":"=1+1","b":" +x","c":"-2+3","d":-2,"e":"\t=y","f":"a;=z"}'
	kvctl scan "$T" --format csv | diff - <(printf '%s\n' "key,'@a,b,c,d,e,f" \
		"'=key,'=1+1,' +x,'-2+3,-2,\"'"$'\t''=y","a;=z"')
	kvctl scan "$T" --format csv --select b,c --no-guard | diff - <(printf '%s\n' key,b,c '=key, +x,-2+3')
}

@test "CSV keeps strings apart from other types, and no two columns share a name" {
	kvctl put "$T" 1 '{"key":"1.10","_key":"007","a":"true","b":true,"c":"","d":null,"e":"[1]","f":[1]}'
	kvctl put "$T" 2 $'{"a":"\'=1","b":"\'tis"}'
	kvctl scan "$T" --format csv | diff - <(printf '%s\n' __key,key,_key,a,b,c,d,e,f \
		"1,\"1.10\",\"007\",\"true\",true,\"\",,'[1],[1]" "2,,,''=1,'tis,,,,")
}

@test "control characters never reach a terminal raw" {
	kvctl put "$T" $'k\e[2J' $'{"\\u001b]0;":"\\u0007\xc2\x9b\x7f"}'
	kvctl put "$T" raw $'\e[31m\x9b\r'
	NO_COLOR=1 on_terminal "kvctl get $T raw; kvctl get $T \$'\\e[1m'
		for form in --keys --values --format={jsonl,csv,table}; do kvctl scan $T \$form; done" \
		</dev/null >screen
	contains "$(<screen)" '\u001b[31m\x9b\r'
	contains "$(<screen)" "no such key: '\\u001b[1m'"
	contains "$(<screen)" '"\u0007\u009b\u007f"'
	LC_ALL=C run -1 grep -P '[\x00-\x09\x0b\x0c\x0e-\x1f\x7f-\xff]|\r.' screen
}

@test "a closed pipe is quiet, and a full disk is not" {
	fill 4000
	kvctl scan "$T" 2>said | head -n 1 >first
	equal "${PIPESTATUS[0]} $(<said)" '0 '
	contains "$(<first)" '"key":"k00001"'
	run -3 bash -c "kvctl scan $T >/dev/full"
	contains "$output" 'No space left'
}
