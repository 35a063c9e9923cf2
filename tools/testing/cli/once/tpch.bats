# SPDX-License-Identifier: MIT
# The manual's TPC-H queries, as it prints them, against SQLite on the same tables.
# shellcheck disable=SC2154 # the helpers set ROOT and T

load ../helpers

# SQLite's sums round at each step, so fractions are compared to nine digits.
rounded() {
	awk -F, '{ for (i = 1; i <= NF; i++) if ($i ~ /^[0-9]+\.[0-9]+$/) $i = sprintf("%.9g", $i) } 1' OFS=,
}

# agrees FUNCTION SQL
agrees() {
	equal "$("$1" | tail -n +2 | rounded)" "$(sqlite3 -separator , tpch.db "$2" | rounded)"
}

import_table() {
	zcat "$TPCH/$1.tbl.gz" >rows
	sqlite3 tpch.db "CREATE TABLE $1($2, unused)" ".import rows $1"
}

@test "the manual's TPC-H queries agree with SQLite" {
	needs_data
	TPCH=$KVSSD_DATA/tpch
	import_table lineitem 'orderkey INT, partkey INT, suppkey, linenumber, quantity INT,
		price REAL, discount REAL, tax REAL, flag, status, shipdate, commitdate, receiptdate,
		instruct, mode, comment'
	import_table orders 'orderkey INT, custkey, status, price, date, priority, clerk, ship, comment'
	import_table part 'partkey INT, name, mfgr, brand, type, size, container, price, comment'
	awk '/^```/ { shell = /^```sh$/; next } shell' "$ROOT/Documentation/query-examples.md" >manual.bash
	# shellcheck disable=SC1091
	source manual.bash

	agrees q1 "SELECT flag, status, count(*), sum(quantity), sum(price),
		sum(price * (1 - discount)), sum(price * (1 - discount) * (1 + tax)),
		avg(quantity), avg(price), avg(discount)
		FROM lineitem WHERE shipdate <= '1998-09-02' GROUP BY 1, 2 ORDER BY 1, 2"
	agrees q4 "SELECT priority, count(*) FROM orders
		WHERE date >= '1993-07-01' AND date < '1993-10-01' AND orderkey IN
		(SELECT orderkey FROM lineitem WHERE commitdate < receiptdate)
		GROUP BY priority ORDER BY priority"
	agrees q6 "SELECT count(*), sum(price * discount) FROM lineitem
		WHERE shipdate LIKE '1994-%' AND discount BETWEEN 0.05 AND 0.07 AND quantity < 24"
	agrees q14 "SELECT sum(type LIKE 'PROMO%'),
		100 * sum((type LIKE 'PROMO%') * l.price * (1 - discount)) / sum(l.price * (1 - discount))
		FROM lineitem l JOIN part USING (partkey) WHERE shipdate LIKE '1995-09-%'"
	equal "$(q4 | wc -l)" 6
}
