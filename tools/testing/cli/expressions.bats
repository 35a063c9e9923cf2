#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# --where, --let and indexes on expressions, mostly on the five records of places.jsonl.

load helpers

setup() {
	common_setup
	kvctl load "$T" "$BATS_TEST_DIRNAME/places.jsonl" --key id 2>/dev/null
}

# gives JSON EXPR: its value for the record d.
gives() {
	prints "{\"x\":$1}" kvctl find "$T" id=d --let "x=$2" --select x --values
}

# cost ARGUMENT...: the plan of a find, and how much it finds and reads.
cost() {
	kvctl find "$T" "$@" --explain | grep -oE '"(plan|rows|records_read)":[^,}]*' | xargs
}

@test "numbers and texts at their edges" {
	gives 3 '7 / 2'
	gives 3.5 '7. / 2'
	gives null 'low / 0'
	gives 9223372036854775808 '9223372036854775807 + 1'
	gives 2.68 'round(2.675, 2)'
	gives '"0.3 1.0e+20 -2.0 Inf"' "(0.1 + 0.2) || ' ' || 1e20 || ' ' || (area * 1.0) || ' ' || 9e999"
	gives '"\"HI\", é"' 'upper(substr(note, 5))'
	gives '", \u00e9"' 'substr(note, -3)'
	gives 11 'length(note)'
	gives 13 "'12 men' + 1"
	gives 5 '"a b=c" + high -- a comment'
	gives '"{"' 'bytes:0:s1 || substr(id, 2)'
}

@test "where types differ or an attribute has several values, it finds what a term does" {
	for round in plain indexed; do
		finds b --where 'area = 10'
		finds c --where "area = '10'"
		finds 'a b' --where 'area > 0'
		finds d --where 'not area > 0'
		finds 'a c d' --where 'area != 10'
		finds a --where 'ok = true'
		finds a --where ok
		finds 'b c' --where "area like '1%'"
		finds a --where "tags = 'big'"
		finds a --where "(tags = 'big') + 0"
		finds 'a b' --where "tags like 'I%'"
		finds 'd e' --where 'tags is null'
		finds 'b c' --where 'at.xy in (47, 12, 99)'
		finds e --let 'c=lower(country)' c=null
		[[ $round == plain ]] || break
		for attr in area ok tags at.xy; do kvctl index create "$T" $attr 2>/dev/null; done
		kvctl index create "$T" lc --as 'lower(country)' 2>/dev/null
	done
}

@test "a name serves wherever an attribute can" {
	local span=(--let 'span=high - low')

	finds 'a b' 'span>=0' "${span[@]}"
	finds 'c e' "${span[@]}" --missing span
	finds a "${span[@]}" --compare 'span>low'
	finds 'b d' "${span[@]}" --in span=- <<<$'0\n-1'
	finds d --let 'up=upper(parent)' --let 'name=upper(id)' --join up=name --with country=AT
	finds a --where 'twice = 16' --let 'twice=2 * span' "${span[@]}"
	finds b --let 'area=area * 2' area=20 country=CH
	finds b country=AT --or country=CH --where 'low > 1'
	orders 'd b a c e' find "${span[@]}" --sort span
	orders 'b a' scan "${span[@]}" country=CH --sort country --then span
	orders 'b a' scan --where "country in ('CH', 'AT')" --desc --after c
	prints '{"c":"c","count":3,"sum(span)":7,"max(span)":8}' kvctl find "$T" "${span[@]}" \
		--let 'c=lower(substr(country, 1, 1))' --group-by c --sum span --max span \
		--sort count --desc --limit 1
	prints 2 kvctl find "$T" --where 'high <= low' --delete
	orders 'a c e' scan
}

@test "a --where gets the plan of the terms that it equals" {
	fill 3000
	kvctl index create "$T" id 2>/dev/null
	kvctl index create "$T" n --kind range 2>/dev/null
	contains "$(cost id=k00007)" plan:index
	prints "$(cost id=k00007)" cost --where "'k00007' = id"
	prints "$(cost id=k00007 --or id=k02000)" cost --where "id = 'k00007' or id = 'k02000'"
	prints "$(cost --in id=- <<<$'k00001\nk00900')" cost --where "id in ('k00001', 'k00900')"
	contains "$(cost 'n>=10' 'n<=30')" plan:summary
	prints "$(cost 'n>=10' 'n<=30' odd=1)" cost --where 'n between 10 and 3 * 10 and n % 2'
	contains "$(cost --where "id like 'K0001%'")" 'plan:index rows:10'
	prints 1 kvctl find "$T" --count --where "$(seq -f 'n = -%g or' -s ' ' 100) n = 5"
}

has_those_indexes() {
	local T=$1

	finds 'k00007 k02007 new' 'tail="007"'
	contains "$(cost 'tail="007"')" 'plan:index rows:3'
	contains "$(cost --where "SUBSTR(id,-3) = '007'")" 'plan:index rows:3'
	contains "$(cost --let 't=substr(id, -3)' 't="007"')" 'plan:index rows:3'
	contains "$(cost --where 'tens = 20')" 'plan:summary rows:10'
	kvctl index drop "$T" tail 2>/dev/null
	finds k02007 'pair="007200"'
	contains "$(kvctl index list "$T" --json)" \
		'{"attr":"pair","as":"(substr(id, -3)) || (n / 10)","kind":"value"'
}

@test "an index on an expression names it, follows writes, and is dumped" {
	fill 3000
	kvctl index create "$T" tail --as 'substr(id, -3)' 2>/dev/null
	kvctl index create "$T" tens --as 'n / 10' --kind range 2>/dev/null
	kvctl index create "$T" pair --as 'tail || tens' 2>/dev/null
	kvctl index create "$T" tens --kind bitmap 2>/dev/null
	kvctl put "$T" new '{"id":"x007"}'
	kvctl del "$T" k01007
	new_tenant COPY
	kvctl dump "$T" >saved 2>/dev/null
	kvctl restore "$COPY" <saved 2>/dev/null
	has_those_indexes "$T"
	has_those_indexes "$COPY"
	says '' kvctl index create "$T" tens --as 'n/10' --kind range --if-absent
	fails 3 'gives that name another meaning' kvctl index create "$T" tens --as n/9 --if-absent
	fails 3 "records have an attribute 'odd'" kvctl index create "$T" odd --as 'n % 3'
	fails 2 "the index's name would hide this attribute" kvctl index create "$T" z --as 'z + 1'
}

@test "a bad expression is refused with its cause and its place" {
	refuses() {
		fails 2 "$1" kvctl find "$T" --where "$2"
	}
	refuses 'at character 7, where the expression ends: expected a value' 'area >'
	refuses "at character 7, near '&&': expected an operator; write 'and'" 'é = 1 && b'
	refuses "at character 5, near ''CH': the quote is never closed" "c = 'CH"
	refuses "at character 3, where the expression ends: expected an operator or ')'" '(a'
	refuses "at character 1, near 'lwoer': there is no such function" 'lwoer(a)'
	refuses 'too few arguments; it is substr(X, FROM[, COUNT])' 'substr(a)'
	refuses "near '12abc': the number is malformed" 'a = 12abc'
	refuses "expected the 'end' of the 'case'" 'case when a then b'
	refuses 'nested too deeply' "$(printf '(%.0s' {1..200})"
	refuses 'nested too deeply' "$(printf '1+(%.0s' {1..40})1$(printf ')%.0s' {1..40})"
	refuses 'at most 32 attributes' "$(seq -f a%g -s + 33)"
	refuses 'too long' "$(seq -s + 2000)"
	fails 2 '--let takes NAME=EXPR' kvctl find "$T" --let x
	fails 2 'a name has only letters' kvctl find "$T" --let 'a.b=1'
	fails 2 'defined twice' kvctl find "$T" --let x=1 --let x=2
	fails 2 'defined by each other' kvctl find "$T" --let x=y --let y=x
	fails 2 'at character 4' kvctl index create "$T" x --as 'a +'
	prints '[]' kvctl index list "$T" --json
}

@test "a record that is too costly fails a query, with an index or without" {
	local slow

	slow="text like '%$(printf 'a%.0s' {1..100})b'"
	printf '{"text":"%s"}' "$(head -c 1500000 /dev/zero | tr '\0' a)" | kvctl put "$T" long
	finds long --where "lower(upper(text)) like '%aa'"
	fails 3 'makes a text of over 2M' kvctl find "$T" --where 'length(text || text)'
	fails 3 'takes over 16M steps' kvctl find "$T" --where "$slow"
	for kind in value range; do
		kvctl index create "$T" slow --as "$slow" --kind $kind 2>/dev/null
		fails 3 'takes over 16M steps' kvctl find "$T" slow=1
		kvctl index drop "$T" slow 2>/dev/null
	done
}

@test "an index leaves a small record that is costly to the queries" {
	local text slow

	text=$(printf 'a%.0s' {1..200})
	slow="text like '%${text:100}b'"
	kvctl put "$T" cheap '{"text":"b"}'
	kvctl put "$T" hit "{\"text\":\"${text}b\"}"
	kvctl put "$T" miss "{\"text\":\"$text\"}"
	fill 3000
	for kind in range bitmap value; do
		kvctl index create "$T" slow --as "$slow" --kind $kind 2>/dev/null
		finds hit slow=1
		finds 'cheap miss' slow=0
		orders 'hit miss' scan --has slow --after cheap
		orders hit find --sort slow --desc --limit 1
		[[ $kind == value ]] || kvctl index drop "$T" slow 2>/dev/null
	done
	prints 'plan:index rows:2 records_read:2' cost slow=0 --keys
}

@test "hints for terms that look like SQL or patterns, and for expressions that find nothing" {
	says "write country=CH, or --where \"country='CH'\"" kvctl find "$T" "country='CH'"
	says "--where \"note like '%hi%'\"" kvctl find "$T" 'note=*hi*'
	says '--where "low=1 and high=9"' kvctl find "$T" 'low=1 and high=9'
	says '--where "lower(country)=ch"' kvctl find "$T" 'lower(country)=ch'
	fails 2 'use --where' kvctl find "$T" 'note is null'
	says "did you mean 'country'" kvctl find "$T" --where "lower(contry) = 'ch'"
	says 'a string stands in single quotes' kvctl find "$T" --where 'country = "CH"'
	says "'low' is never a string" kvctl find "$T" --where "low = '1'"
	says "'country' is never a number" kvctl find "$T" --where 'country = 1'
	says "'x' is null for every record" kvctl find "$T" --let 'x=low / 0' x=1
	says '' kvctl find "$T" --where 'low > 99'
	says '' kvctl find "$T" --let 'x=low + 1' --select x --sort x
	kvctl put "$T" star '{"note":"*hi*"}'
	says '' kvctl find "$T" 'note=*hi*'
}
