# SPDX-License-Identifier: MIT
# Seeded random expressions against SQLite. KVSSD_EXPRESSIONS=500 KVSSD_SEED=7 makes a longer run.
# shellcheck disable=SC2154 # the helpers set T

load ../helpers

agrees() {
	"$BATS_TEST_DIRNAME/against-sqlite" "$T" "${KVSSD_SEED:-1}" "${KVSSD_EXPRESSIONS:-$1}"
}

@test "expressions agree with SQLite on awkward values" {
	python3 - <<-'END' | kvctl load "$T" - --auto-key 2>/dev/null
		import json, random
		random.seed(1)
		numbers = [0, 1, -1, 7, 7.0, -2.5, 0.1, 1e15, 1e-5, 2**53 + 1, 2**63 - 1, 1 - 2**63, None]
		parts = ["", "a", "B", "é", "É", "\U0001f600", "%", "_", "'", '"', "\\", "\t", "12", " ", "-"]
		for n in range(400):
		    record = {name: random.choice(numbers) for name in "ab"}
		    record |= {name: "".join(random.choices(parts, k=random.randrange(6))) for name in "st"}
		    print(json.dumps(record | {"n": n, "pad": [0, 0, "." * 500]}, ensure_ascii=n % 2))
	END
	agrees 40
}

@test "expressions agree with SQLite on the countries" {
	needs_data
	kvctl load "$T" "$KVSSD_DATA/countries/countries.json.gz" --key cca3 2>/dev/null
	agrees 30
}

@test "expressions agree with SQLite on the earthquakes" {
	needs_data
	kvctl load "$T" "$KVSSD_DATA/earthquakes/earthquakes.json.gz" --key id 2>/dev/null
	agrees 25
}

@test "expressions agree with SQLite on a sample of the glaciers" {
	needs_data
	zcat "$KVSSD_DATA/glaciers/wgi.csv.gz" | awk 'NR % 60 == 1' |
		kvctl load "$T" - --key wgi_glacier_id 2>/dev/null
	agrees 25
}

@test "expressions agree with SQLite on a sample of the cities" {
	needs_data
	zcat "$KVSSD_DATA/world-cities/world-cities.csv.gz" | awk 'NR % 10 == 1' |
		kvctl load "$T" - --key geonameid 2>/dev/null
	agrees 25
}
