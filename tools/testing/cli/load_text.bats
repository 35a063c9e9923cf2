#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# kvctl load: delimited text, as people and spreadsheets save it.

load helpers
load load_helpers

PLACES=$'{"id":1,"name":"Zürich","price":1234.5}\n{"id":2,"name":"Bern, Alt","price":-0.25}'

@test "load: every way to save a table gives the same records" {
	local form

	for form in \
		'id,name,price\n1,Zürich,1234.5\n2,"Bern, Alt",-0.25\n' \
		'\xef\xbb\xbf"id","name","price"\r\n"1","Zürich","1234.5"\r\n"2","Bern, Alt","-0.25"' \
		'id\tname\tprice\r1\tZürich\t1234.5\r2\tBern, Alt\t-0.25\r' \
		'id|name|price|\n1|Zürich|1234.5|\n\n  \n2|Bern, Alt|-0.25|\n|||\n' \
		'id;name;price\n1;Zürich;1234,5\n2;Bern, Alt;-0,25\n' \
		'sep=;\nid;name;price\n1;Zürich;1.234,5\n2;Bern, Alt;−0,25\n' \
		'id,name,price\n1,Zürich,"1,234.5"\n2,"Bern, Alt", -.25 \n' \
		'ID , name , price\n1, Zürich, 1234.5\n2, "Bern, Alt", -0.25\n' \
		'Prices,,\n,,\nid,name,price\n1,Zürich,1234.5\n2,"Bern, Alt",-0.25\n' \
		'# From: a, b\nPrices\nid;name;price\n1;Zürich;1234.5\n2;Bern, Alt;-0.25\n' \
		'id,name,price\n1,"Zürich" ,1234.5\n2,"Bern, Alt","-0.25" \n\x1a' \
		'| id | name | price |\n|---:|------|-------|\n| 1 | Zürich | 1234.5 |\n| 2 | Bern, Alt | -0.25 |' \
		'id,name,price\n1,Zürich,1234.5\n\xef\xbb\xbfid,name,price\n2,"Bern, Alt",-0.25\n'; do
		values_are "$PLACES" "$form" --key id
	done
}

@test "load: a pipe gives what a file gives, and counts lines alike" {
	printf 'Title\nid,name,price\n1,Zürich,1234.5\n3\n2,"Bern, Alt",-0.25\n' |
		iconv -f UTF-8 -t UTF-16 | gzip | kvctl load "$T" - --key id --skip-bad 2>said
	prints "$PLACES" kvctl scan "$T" --values
	said 'line 4 is skipped'
}

@test "load: a header is never a record, and a record never a header" {
	gives '' 'id,name' --key id
	gives '' 'Title\r\nid,name\r\n---,---' --key id
	keys_are 1 'ID,Name\n1,Ann\n' --columns 'id, name' --key id
	said 'line 1 has the names of the columns'
	keys_are $'A\nx' 'a,b\nA,B\nx,y\n' --key a
	refuses 'ends its lines with U+0085' 'id,name\xc2\x851,Ann\xc2\x85' --key id
}

@test "load: a title is found without a key too, and is never dropped in silence" {
	values_are '{"a":1,"b":2,"c":3}' 'Sales, May\nGroup,Other,\na,b,c\n1,2,3\n' --auto-key
	said 'the header is on line 3'
	values_are '{"a":1,"b":2}' 'x,y\na,b\n1,2\n' --auto-key --skip-lines 1
	refuses 'line 1: either this or line 3 could be the header; --skip-lines 0 or --skip-lines 2' \
		'Sales, May\n\nname,city\nAnn,Bern\n' --auto-key
}

@test "load: cells keep their quotes, line breaks and spaces" {
	values_are '{"a":"x\r\n\"y\"","b":" z ","c":"5'\''11\"","d":"\\\u0000"}' \
		'a,b,c,d\n"x\r\n""y""", z ,5'\''11",\\\0\n' --auto-key
	values_are '{"a":"\"Weird\" Al","b":1}' 'a\tb\n"Weird" Al\t1\n' --auto-key
}

@test "load: a short column holds numbers only if all its cells do" {
	values_are $'{"zip":"01400","code":"09","n":1.50,"big":18446744073709551615}
{"zip":"75001","code":"18","big":1.9e+07}
{"code":"H1"}' \
		'zip,code,n,big\n01400,09,1.50,18446744073709551615\n75001,18,NA,1.9e+07\n,H1,null,N/A\n' \
		--auto-key
	said "column 'zip' stays text because of 1 cell, the first '01400' on line 2"
	values_are $'{"c":"NA","ip":"192.168.100.200","t":"+41"}\n{"c":"CH","ip":"10.100.100.100","t":"+1"}' \
		'c,ip,t\nNA,192.168.100.200,+41\nCH,10.100.100.100,+1\n' --auto-key
	values_are '{"a":"18446744073709551616","b":"1.234.567"}' 'a;b\n18446744073709551616;1.234.567' --auto-key
	said "'1.234.567' on line 2; it may have a decimal comma or thousands, and --decimal settles it"
}

@test "load: the last of many cells decide their column too" {
	{ echo id,n && seq -f '%g,7' 60000 && seq -f '-%g,seven' 61; } | kvctl load "$T" - --key id 2>said
	prints '{"id":1,"n":"7"}' kvctl get "$T" 1
	said "because of 61 cells, the first 'seven' on line 60002"
}

@test "load: --number and --text decide outright" {
	values_are '{"a":"1","Zip Code":1400}' 'a,Zip Code\n1,01400\n' --auto-key --text '*' --number zip_code
	values_are '{"a":"1","b":"2","c":3}' 'a,b,c\n1,2,3\n' --auto-key --text a,b
	refuses "line 3: 'x' in column 'a' is not a number" 'a,b\n1,2\nx,3\n' --auto-key --number a
	refuses "no column 'nmae' for --text; did you mean 'name'" 'name,b\n1,2\n' --auto-key --text nmae
}

@test "load: 1,234 is not guessed at" {
	values_are '{"a":"x","n":"1,234"}' 'a;n\nx;1,234\n' --auto-key
	said '--decimal settles it'
	values_are '{"a":"x","n":1.234}' 'a;n\nx;1,234\n' --auto-key --decimal ,
	values_are '{"a":"x","n":1234}' 'a;n\nx;1,234\n' --auto-key --decimal .
	values_are '{"a":0.5,"n":1.234,"m":1200}' 'a;n;m\n0,5;1,234;1.200\n' --auto-key
	said "column 'm' is read as numbers with marks between thousands"
	refuses '--decimal settles it' 'a;n\nx;1,234\n' --auto-key --number n
}

@test "load: nor is 1.234 between semicolons" {
	values_are $'{"a":"x","n":"1.234"}\n{"a":"y","n":"12"}' 'a;n\r\nx;1.234\r\ny;12' --auto-key
	said '--decimal settles it'
	refuses '--decimal settles it' 'a;n\nx;1.234\n' --auto-key --number n
	values_are '{"a":"x","n":1234}' 'a;n\nx;1.234\n' --auto-key --decimal ,
	values_are '{"a":"x","n":1.234}' 'a;n\nx;1.234\n' --auto-key --decimal .
	values_are $'{"a":"x","n":1.234}\n{"a":"y","n":1.5}' 'a;n\nx;1.234\ny;1.5\n' --auto-key
	values_are '{"a":0.5,"n":1.234}' 'a;n\n0.5;1.234\n' --auto-key
	values_are '{"a":"x","n":1.234}' 'a,n\nx,1.234\n' --auto-key
}

@test "load: an ambiguous separator or encoding names its option" {
	refuses '--delimiter settles it' 'a,b;c\n1,2;3\n' --auto-key
	values_are '{"a,b":"x,y","c":3}' 'a,b;c\nx,y;3\n' --auto-key --delimiter ';'
	refuses '--encoding' 'a,b\n1,\xcf\xf0\xe8\xe2\xe5\xf2\n' --auto-key
	values_are '{"a":1,"b":"Привет"}' 'a,b\n1,\xcf\xf0\xe8\xe2\xe5\xf2\n' --auto-key --encoding CP1251
}

@test "load: --columns names text that has no header" {
	values_are $'{"id":1,"note":" a, b "}\n{"id":2,"note":"c"}' '1| a, b |\n2|c|\n' --columns id,note --key id
	refuses --columns '1|a|\n2|b|\n' --key id
	loaded '1|a\n2|b\n' --auto-key
	said 'line 1 is taken as the header, though it holds the number 1'
}

@test "load: no column is lost to a missing or repeated name" {
	values_are '{"column1":0,"a":1,"a_3":2}' ',a,a\n0,1,2\n' --auto-key
	said "stored as 'a_3'"
	said "stored as 'column1'"
}

@test "load: a later file's columns are spelt as the tenant's records spell them" {
	loaded 'id,unit_price\n1,2\n' --key id
	printf 'ID,Unit Price,New\n3,4,5\n' | kvctl load "$T" - --key id 2>said
	prints '{"id":3,"unit_price":4,"New":5}' kvctl get "$T" 3
	said "'Unit Price' is stored as 'unit_price'"
	values_are '{"été":1,"b":2}' 'ÉTÉ,b\n1,2\n' --key été
}

@test "load: amounts with units stay text, and stderr says so" {
	values_are '{"a":"€1.50","b":"12 kg","c":"1 Main Street"}' 'a,b,c\n€1.50,12 kg,1 Main Street\n' --auto-key
	equal "$(grep -o "'.' stays text .*; its numbers have units" said | cut -c2 | xargs)" 'a b'
}

@test "load: text that resembles JSON is still a table" {
	values_are '{"id":1,"a":"x"}' '[2024] Sales\nid\xc2\xa0,a\n1,x\n' --key id
	values_are '{"[id]":1,"[name]":"x"}' '[id],[name]\n1,x\n' --auto-key
	values_are '{"id":1,"a":"\n{\"k\":1}"}' 'id,a\n1,"\n{""k"":1}"\n' --key id
}

@test "load: one column is a table too" {
	keys_are $'Doe, J\nann\nname' 'name\nann\n"Doe, J"\nname\n' --key name
	loaded 'id name\n1 Ann\n' --auto-key
	said "only the column 'id name'; --delimiter"
}

@test "load: a malformed row is named by its first line" {
	refuses 'line 4: the row has 3 cells, but there are 2 columns' 'a,b\n"x\ny",1\nz,2,3\n' --key a
	said 'after storing 1 record'
	refuses 'line 3: the row has 1 cell, but there are 2 columns; --short-rows' 'a,b\n1,2\n3' --key a
	values_are $'{"a":1,"b":2}\n{"a":3}' 'a,b\n1,2\n3' --key a --short-rows
	refuses 'line 2: a quoted cell lacks its closing quote' 'a,b\n1,"x\n2,y\n' --key a
	refuses 'line 2: text follows a closing quote' 'a,b\n1,"x"y\n' --key a
	refuses "line 2: the row has nothing in the key column 'a'" 'a,b\n,1\n' --key a
}

@test "load: --skip-bad goes on at the line after an open quote" {
	values_are $'{"a":2,"b":"y"}\n{"a":3,"b":"z"}' 'a,b\nbad,"x\n2,y\n3,"z"\n' --key a --skip-bad
	said 'stored 2 records; 1 skipped'
}

@test "load: 60,000 columns take the spelling of the tenant's records, and print again" {
	{ echo "id,$(seq -s, -f c_%g 60000)" && echo "1,$(seq -s, 60000)"; } >first
	{ echo "id,$(seq -s, -f c_%g 59999),C-60000" && echo "2,$(seq -s, 60000)"; } >second
	kvctl load "$T" first --key id
	says "'C-60000' is stored as 'c_60000'" kvctl load "$T" second --key id
	kvctl scan "$T" --format csv | cut -d, -f2- | cmp - <(cat first && tail -n 1 second)
}
