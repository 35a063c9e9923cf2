#!/usr/bin/env bats
# SPDX-License-Identifier: MIT
# Pages, further sort orders and --delete, on the five records of places.jsonl.

load helpers

setup() {
	common_setup
	kvctl load "$T" "$BATS_TEST_DIRNAME/places.jsonl" --key id 2>/dev/null
}

@test "scan takes terms, --desc and --after, and find --limit goes by key" {
	kvctl put "$T" a '{"country":"CH"}'
	orders 'a b d' scan 'country^=C'
	orders 'e d' scan --desc --limit 2
	orders 'b c' scan --has country --after a --to d
	orders 'b a' scan country=CH --or country=CN --desc --after d
	orders 'a b' find 'country^=C' --limit 2
	orders 'e d' find --desc --limit 2 --after ''
	prints 1 kvctl scan "$T" --desc --after b --count
	fails 2 'cannot go with --sort' kvctl scan "$T" --sort area --after a
}

@test "--then and --then-desc order ties, of records and of groups" {
	orders 'c b a d e' find --then-desc low --sort country
	orders 'd a b c e' find --sort country --desc --then area
	prints $'country,count\nCH,2\nCN,1' \
		kvctl find "$T" --group-by country --sort count --desc --then-desc country --limit 2 --format csv
	fails 2 'need --sort' kvctl find "$T" --then area
	fails 2 "sorted by 'area'" kvctl find "$T" --group-by country --sort count --then area
	says "attribute 'lwo'" kvctl find "$T" --sort country --then lwo
}

@test "--delete prints how many went, and needs a term, a bound or --force" {
	fails 2 --force kvctl scan "$T" --prefix '' --limit 2 --delete
	fails 2 --keys kvctl find "$T" country=CH --delete --keys
	fails 2 '--force needs --delete' kvctl find "$T" --force
	says "attribute 'contry'" kvctl find "$T" contry=CH --delete
	prints 1 kvctl scan "$T" country=CH --desc --limit 1 --delete
	prints 1 kvctl scan "$T" --from e --delete
	orders 'a c d' scan
	prints 3 kvctl find "$T" --delete --force
	prints 0 field keys
}

@test "--delete stops at an attribute that looks like a slip" {
	fails 2 "did you mean 'country'?" kvctl find "$T" --missing contry --delete
	fails 2 "did you mean 'country'?" kvctl find "$T" --not contry=CH --delete
	fails 2 "did you mean 'country'?" kvctl scan "$T" --where 'contry is null' --delete
	fails 2 "did you mean 'country'?" kvctl find "$T" --let 'c=contry is null' c=1 --delete
	fails 2 'single quotes' kvctl find "$T" --where 'country is not "CH"' --delete
	says "did you mean 'country'?" kvctl find "$T" --where 'contry is null' --count
	prints 0 kvctl find "$T" --where '"height (m)" > 5' --delete
	prints 5 kvctl find "$T" --count
	says '' kvctl find "$T" --where "\"id\" = 'a'" --delete
	prints 1 kvctl find "$T" --missing contry --limit 1 --delete --force
	says "no record has the attribute 'exp'" kvctl find "$T" --missing exp --delete
	prints 0 kvctl find "$T" --count
}
