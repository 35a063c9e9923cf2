#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# shellcheck disable=SC2016 # MongoDB's names start with a dollar sign
# kvctl load on files that invite a wrong guess. Each gives the right records, or stores nothing.

load ../helpers
load ../load_helpers

# stores_nothing PART_OF_MESSAGE TEXT OPTION...
stores_nothing() {
	refuses "$@" && prints 0 kvctl find "$T" --count
}

@test "load: bytes that are not UTF-8 store nothing, however late they come" {
	local file

	{ echo id,town && seq -f %g,Bern 40000 && printf '0,Gen\xe8ve\n'; } >late.csv
	{ echo '{"id":1}' && seq -f '{"id":%g}' 40000 && printf '{"id":"\xe8"}\n'; } >late.jsonl
	gzip -k late.jsonl
	for file in late.csv late.jsonl late.jsonl.gz; do
		fails 3 'line 40002: the byte E8h is not UTF-8' kvctl load "$T" "$file" --key id --skip-bad
	done
	fails 3 '--encoding windows-1252' kvctl load "$T" - --key id < <(cat late.csv)
	prints 0 kvctl find "$T" --count
	kvctl load "$T" late.jsonl.gz --key id --encoding windows-1252
	prints '{"id":"è"}' kvctl get "$T" è
	prints 40001 kvctl find "$T" --count
}

@test "load: only an option or a byte-order mark changes the encoding" {
	# The first name happens to be valid UTF-8, and would be garbled.
	stores_nothing 'line 3: the byte E9h' 'id,n\n1,\xc4\xa0\n2,\xe9\n' --key id
	stores_nothing 'line 2: the byte C3h' 'id,n\n1,\xc3' --key id
	stores_nothing --encoding 'i\0d\0\n\x001\0\n\0' --key id
	stores_nothing --encoding '\0{\0}\0\n' --auto-key
	keys_are 1 'i\0d\0\n\x001\0\n\0' --key id --encoding utf-16le
	keys_are Győr 'id\nGy\xf5r\n' --key id --encoding windows-1250
	keys_are é '\xef\xbb\xbfid\né\n' --key id --encoding windows-1252
	keys_are אב 'id\n\xe0\xe1' --key id --encoding windows-1255
	stores_nothing 'line 3: the byte 8Dh is not text in cp1252' 'id\n\xe9\n\x8d\n' --key id --encoding cp1252
	keys_are é 'id,n\né,a\nb,\xe9\n' --key id --encoding utf-8 --skip-bad
	keys_are é '{"id":"\xe9"}\n{"id":"é"}\n' --key id --encoding utf-8 --skip-bad
	said '1 skipped'
}

@test "load: a quote never joins lines that could each be a row" {
	local tabs='id\tpart\tn\n1\t"Long bolt\t5\n2\tNut\t6\n3\tPipe 2"\t7\n'

	stores_nothing 'line 2: a quote joins' "$tabs" --key id --skip-bad
	said '--no-quotes reads them so, and --quotes as one'
	stores_nothing 'line 2: a quote joins' "${tabs//\\t/,}" --key id
	stores_nothing 'line 2: a quote joins' 'id\tpart\r\na\t"Bolt\r\n\r\nb\tPipe 2"\r\n' --key id
	stores_nothing 'line 2: a quote joins' 'key,part\n1,"Bolt\n2,Nut\n3,Pipe 2"\n' --key key
	stores_nothing 'line 2: a quote joins' "${tabs/Nut\\t6/Nut}" --key id --short-rows
	stores_nothing 'line 2: a quote joins' 'id,part,by\na,"Bolt,Ann\nb,Nut,Bob\nc,Pipe 2",Cy\n' --key id
	values_are '{"id":1,"to":"a, b\nc, d","by":"Ann"}' 'id,to,by\n1,"a, b\nc, d",Ann\n' --key id
	keys_are $'1\n2\n3' "$tabs" --key id --no-quotes
	prints '"Long bolt' kvctl find "$T" id=1 --raw part
	keys_are 1 "$tabs" --key id --quotes
	values_are '{"id":1,"to":"Main St\nBern, CH"}' 'id,to\n1,"Main St\nBern, CH"\n' --key id
	values_are '{"id":1,"to":"a\nb"}' 'id\tto\n1\t"a\nb"\n' --key id
}

@test "load: a title, a comment and empty rows give the clean file's records" {
	local top

	for top in '' '# well 7, east\n' '#well 7,east\n' '## a\n## b, c, d\n' 'Wells\n' 'Wells,\n' \
		'Wells, 2020\n' 'Site,7\n\n' '\nWells\nEast side, upper, part\n,\n'; do
		values_are $'{"at":"a","m":2}\n{"at":"b","m":4}' "${top}at,m\na,2\n\nb,4\n" --auto-key
	done
	for top in 'Our staff\n' 'Staff\n\n' 'Staff;\n;\n' '# staff\n'; do
		values_are '{"name":"Ann","town":"Bern"}' "${top}name;town\nAnn;Bern\n" --auto-key
	done
}

@test "load: no row is taken for a title on a guess" {
	values_are $'{"note":"ok"}\n{"note":"wet;torn"}' 'note\nok\nwet;torn\n' --auto-key
	values_are $'{"note":"a|b"}\n{"note":"ok"}' 'note\na|b\nok\n' --auto-key
	stores_nothing 'line 1: either this or line 2' 'tags\na;b\nc;d\n' --auto-key
	stores_nothing 'line 1: either this or line 2' '"Ash","",""\n"Elm","E","L"\n"Oak","O","K"\n' --auto-key
	stores_nothing 'line 1: either this or line 2' '# who,where\nAnn,Bern\nBob,Rome\n' --auto-key
	stores_nothing 'line 2: the row has 3 cells, but there are 2' 'a,b\nx,y,z\nu,v,w\n' --auto-key
	stores_nothing 'line 1: either this or line 2' 'given name,age\nAnn,old,Bern,CH\nBob,old,Rome,IT\n' --auto-key
	stores_nothing 'line 1: either this or line 3' 'name,age\n\nAnn,unknown\nBob,31\n' --auto-key
	stores_nothing 'line 2: either this or line 4' 'Wells\nSite,East\n\nat,m\na,2\n' --auto-key
	stores_nothing "no column 'city'" 'town,kind,n\nBern,city,1\nThun,town,2\n' --key city
	values_are '{"Ash":"Elm","A":"E","column3":"L"}' '"Ash","A",""\n"Elm","E","L"\n' --auto-key
	values_are '{"#who":"Ann","where":"Bern"}' '#who,where\nAnn,Bern\n' --auto-key
	values_are '{"# of":3,"what":"nut"}' '# of,what\n3,nut\n' --auto-key
	values_are $'{"t":"s","d":"m"}\n{"t":"1","d":"2"}' 't,d\ns,m\n1,2\n' --auto-key
	values_are '{"who":"Ann","where":"Bern"}' 'who,where\n\nAnn,Bern\n' --auto-key
}

@test "load: a header of single words is not dropped for its spaces or its hash sign" {
	local top

	for top in 'name, age' '#name,age'; do
		stores_nothing 'line 1: either this or line 2' "$top\nAnn,unknown\nBob,31\n" --auto-key
		keys_are $'000000000001\n000000000002' "$top\nAnn,unknown\nBob,31\n" --auto-key --skip-lines 0
	done
	for top in 'Wells of May, east\n' 'Wells, east\n\n' '# wells,east\n'; do
		values_are '{"at":"a","m":2}' "${top}at,m\na,2\n" --auto-key
	done
}

@test "load: rows are not dropped above a cell that resembles the key's name" {
	local text

	for text in '1,Reno,NV\n2,Boise,ID\n3,Bend,OR\n' 'a,Reno,NV\nb,Boise,ID\nc,Bend,OR\n'; do
		stores_nothing 'line 1: either this or line 2' "$text" --key id
		said '--columns if there is none'
		loaded "$text" --key id --columns id,town,state
		prints 3 kvctl find "$T" --count
	done
	values_are '{"id":1,"name":"Ann"}' 'Who,What\nid,name\n1,Ann\n' --key id
	for text in 'Report,Staff\nDate,2024-05-01\n\n' 'Report,Staff,May,2024\n' ',Person\n'; do
		values_are '{"id":"u1","name":"Ann"}' "${text}id,name\nu1,Ann\n" --key id
	done
	keys_are ann 'Staff\nid\nann\n' --key id
}

@test "load: an empty array is a record only among lines of plain arrays" {
	values_are $'[]\n[]\n[1,"a"]' '[]\n[]\n[1,"a"]\n' --auto-key
	values_are $'[]\n[null]\n[]' '[]\n[null]\n[]\n' --auto-key
	values_are '{"id":1}' '[]\n[]\n[{"id":1}]\n[]\n' --key id
	values_are '{"id":1}' '[]\nnull\n[{"id":1}]\n' --auto-key --skip-bad
	values_are $'[1]\n[2]' '[]\n[[1],[2]]\n' --auto-key
	keys_are $'a\nb' '[]\n["a",1]\n["b",2]\n' --key '[0]'
	gives '' '[]\n[]\n' --auto-key
}

@test "load: a title that names the key is not taken for the header" {
	local top

	for top in 'Sorted by,id,\n,,\n' 'id,4711,\nDate,today,\n' 'id,4711\n\n' 'id,4711,7\n,,\n'; do
		stores_nothing 'line 1: either this or line 3' "${top}id,name,n\n1,Ann,2\n" --key id --skip-bad
		values_are '{"id":1,"name":"Ann","n":2}' "${top}id,name,n\n1,Ann,2\n" --key id --skip-lines 2
	done
	values_are '{"id":1,"name":"Ann","n":2}' 'id,,\nid,name,n\n1,Ann,2\n' --key id
	keys_are $'1\n2' 'id,2020\n1,5\n\nid,2020\n2,6\n' --key id
	keys_are $'1\n2' 'id,n,\n1,5,x\nid,n,\n2,6,y\n' --key id
}

@test "load: a record that lacks the key does not make wrappers of those that have it" {
	local orders='{"items":[{"id":1}]}\n{"items":[{"id":2}]}\n{"id":7,"items":[{"id":3}]}\n'

	stores_nothing "line 1: the record lacks the key attribute 'id'" "$orders" --key id
	keys_are 7 "$orders" --key id --skip-bad
	keys_are $'1\n2\n3' "$orders" --key id --root items
	keys_are $'1\n2\n3' "${orders/\"id\":7,/}" --key id
	{ seq -f '{"items":[{"id":%g}]}' 99999 && echo '{"id":0,"items":[]}'; } >late
	fails 3 'line 100000: this object has the key' kvctl load "$T" late --key id
}

@test "load: one odd cell in a thousand keeps its text, and its column stays numbers" {
	local odd values

	for odd in 0920 unknown 12E3 1e999 '"1,234"'; do
		values=$(seq -f '%g,2001' 999)
		loaded "id,year\n$values\n0,$odd\n" --key id
		prints 999 kvctl find "$T" 'year>=2000' --count
		prints "{\"id\":0,\"year\":\"${odd//\"/}\"}" kvctl get "$T" 0
		said "line 1001 has '${odd//\"/}' among the numbers of column 'year'"
	done
	loaded "id,year\n$(seq -f '%g,2001' 998)\n0,0920\n" --key id
	prints '{"id":1,"year":"2001"}' kvctl get "$T" 1
}

@test "load: one cell with another decimal mark does not make its column a thousand times as large" {
	loaded "id,p,q\n$(seq -f '%g,1.789,2.125' 999)\n0,\"1,7\",2.125\n" --key id
	prints '{"id":1,"p":1.789,"q":2.125}' kvctl get "$T" 1
	prints '{"id":0,"p":"1,7","q":2.125}' kvctl get "$T" 0
	loaded "id;p\n$(seq -f '%g;1,789' 999)\n0;1.7\n" --key id
	prints '{"id":1,"p":"1,789"}' kvctl get "$T" 1
	said '--decimal settles it'
	loaded "id;p\n$(seq -f '%g;1,789' 999)\n0;1,789,000\n" --key id
	prints '{"id":1,"p":1789}' kvctl get "$T" 1
}

@test "load: nor do a few cells of another column" {
	local stray

	for stray in 3 ''; do
		loaded "id,lat,rooms\n$(seq -f "%g,47.376,$stray" 999)\n0,47.376,\"1,2\"\n" --key id
		prints 47.376 kvctl find "$T" id=1 --raw lat
	done
	values_are $'{"lat":"47.376","n":1.2}\n{"lat":"46.948","n":3}' 'lat\tn\n47.376\t1,2\n46.948\t3\n' --auto-key
	said "'47.376' on line 2; it may have a decimal comma or thousands, and --decimal settles it"
	values_are $'{"kg":"1,250","v":1.2}\n{"kg":"2,375","v":3}' 'kg;v\n1,250;1.2\n2,375;3\n' --auto-key
	values_are $'{"n":1200,"p":1.5}\n{"n":7,"p":2.25}' 'n\tp\n1.200\t1,5\n7\t2,25\n' --auto-key
	values_are $'{"n":1200,"p":1.5}\n{"n":7,"p":2}' 'n;p\n1.200;1,5\n7;2\n' --auto-key
}

@test "find says that a column is text where numbers were meant" {
	local option

	loaded 'id,n,m,name\n1,9,9,Ann\n2,007,7,Bob\n3,10,10,Cy\n' --key id
	for option in --max --min --sum --avg --sort; do
		says "the attribute 'n' is text" kvctl find "$T" "$option" n
		says '' kvctl find "$T" "$option" m
	done
	says "the attribute 'name' is text" kvctl find "$T" --sum name
	says '' kvctl find "$T" --max name
	says '' kvctl find "$T" --sort name
}

@test "load: markers for no number do not make a column text" {
	local cells='n,i\n1.5,1\nnan,2\n\\N,3\n-Inf,4\n#DIV/0!,5\n'
	local records=$'{"n":1.5,"i":1}\n{"i":2}\n{"i":3}\n{"n":"-Inf","i":4}\n{"n":"#DIV/0!","i":5}'

	values_are "$records" "$cells" --key i
	values_are "$records" "$cells" --key i --number n
	values_are $'{"n":"Nan"}\n{"n":"Inf"}' 'n\nNan\nInf\n' --auto-key
}

@test "load: a code never becomes a number that equals another" {
	values_are $'{"c":"7e4410"}\n{"c":"2e5"}' 'c\n7e4410\n2e5\n' --auto-key
	values_are $'{"c":"1e-999"}\n{"c":"0"}' 'c\n1e-999\n0\n' --auto-key
	values_are $'{"c":"15E2"}\n{"c":"1500"}' 'c\n15E2\n1500\n' --auto-key
	values_are $'{"n":15E2,"m":1e5}\n{"n":0.5,"m":1.7e308}' 'n,m\n15E2,1e5\n0.5,1.7e308\n' --auto-key
	values_are '{"phone":"612 345 678","n":1}' 'phone,n\n612 345 678,1\n' --auto-key
	values_are $'{"v":"3.10","n":1}\n{"v":"3.1","n":2}' '"v","n"\n"3.10",1\n"3.1",2\n' --auto-key
	said "column 'v' stays text, because it is in quotes"
	values_are '{"v":"3.10","n":-1}' '"v","n"\n"3.10",-1\n' --auto-key
	values_are '{"c":"100 200 300 400 500 600 701"}' 'c\n100 200 300 400 500 600 701\n' --auto-key
	values_are '{"v":3.10,"n":1}' '"v","n"\n"3.10","1"\n' --auto-key
}

@test "load: marks between thousands follow the other columns, and may be spaces" {
	values_are '{"a":2500000,"b":4321}' 'a,b\n"2,500,000","4,321"\n' --auto-key
	values_are $'{"a":45100,"b":7}\n{"a":120345678,"b":2050}' 'a;b\n45 100;7\n120 345 678;2 050\n' --auto-key
}

@test "load: the text of MySQL and PostgreSQL loads with the option that is named" {
	local dump

	for dump in 'id\ts\tn\n1\ta\\\tb\\\nc\\\\\t\\N\n' 'id\ts\tn\n1\ta\\tb\\nc\\\\\t\\N\n' \
		'id,s,n\n1,"a\tb\\\nc\\\\",\\N\n'; do
		stores_nothing 'line 2: a backslash may start an escape' "$dump" --key id
		said '--escapes reads it so, and --no-escapes as text'
		values_are '{"id":1,"s":"a\tb\nc\\"}' "$dump" --key id --escapes
	done
	stores_nothing 'line 3: a backslash may' 'id\ts\n1\tPlan B:\\nrun\n2\ta\\tb\n' --key id
	dump='1\ta\\tb\n\\.\n\n\n'
	stores_nothing 'line 1: a backslash may' "$dump" --key id --columns id,s
	values_are '{"id":1,"s":"a\tb"}' "$dump" --key id --columns id,s --escapes
	stores_nothing 'under --escapes, CR' 'id\ts\r1\ta\r2\tb\r' --key id --escapes
	refuses --escapes 'id,s\n1,"say \\"hi\\""\n' --key id
	values_are '{"id":1,"s":"say \"hi\""}' 'id,s\n1,"say \\"hi\\""\n' --key id --escapes
	values_are '{"id":1,"s":"\"a\r\nb\u0000\\N"}' '1\t"a\r\\\nb\\0\\\\N\n' --key id --columns id,s --escapes
	values_are '{"id":1,"n":2}' 'id\ts\tn\n1\t\\N\t2\n' --key id
	values_are '{"id":1,"s":"a\\tb","n":"\\N"}' 'id\ts\tn\n1\ta\\tb\t\\N\n' --key id --no-escapes
	values_are '{"id":1,"s":"C:\\temp\\new"}' 'id\ts\n1\tC:\\temp\\new\n' --key id
	values_are '{"id":1,"s":"\\to\\my"}' 'id\ts\n1\t\\to\\my\n' --key id
}

@test "load: MongoDB's typed values serve as keys" {
	gives '{"key":"65f0","value":{"_id":{"$oid":"65f0"}}}' '{"_id":{"$oid":"65f0"}}' --key _id
	keys_are $'17\n9' '[{"_id":{"$numberLong":"9"}},{"_id":{"$date":{"$numberLong":"17"}}}]' --key _id
	keys_are AAEC '{"_id":{"$binary":{"base64":"AAEC","subType":"04"}}}' --key _id
	refuses "'_id' is an object" '{"_id":{"$ref":"a","$id":1}}' --key _id
}

@test "load: only what scan printed loses its guard and its key column" {
	values_are $'{"id":1,"op":"\'+\'"}' "id,op\n1,'+'\n" --key id
	values_are '{"id":1,"to":"@ann"}' "key,id,to\n1,1,'@ann\n" --key id
	values_are '{"key":"a","id":1,"to":"@ann"}' "key,id,to\na,1,'@ann\n" --key id
	values_are $'{"key":1,"to":"\'@ann"}' "key,to\n1,'@ann\n" --key key --no-guard
	values_are '{"key":"a","v":"1.10"}' 'key,v\na,"1.10"\n' --key key
	values_are '{"id":1,"s":"a\n{","t":"b"}' 'key,id,s,t\n1,1,"a\n{",b\n' --key id
	# A spreadsheet has saved this one again, without the quotes that gave the types.
	values_are $'{"key":1,"id":1,"zip":"01400"}\n{"key":2,"id":2,"zip":"75001"}' \
		'key,id,zip\n1,1,01400\n2,2,75001\n' --key id
}

@test "load: random records come back equal from each format" {
	"$BATS_TEST_DIRNAME/round-trip" "$DEV" 1 "${KVSSD_TEST_SEEDS:-4}"
}
