// SPDX-License-Identifier: MIT
/* Devices that are nearly full, or quite, and how their space comes back. */
#include "fleet.h"

#define CHURN_ROUNDS 6
#define BULK_RECORDS_MAX 200
#define BULK_BYTES 65536

/* With nothing live, the zones that stay are the metadata's and the open ones. */
static void require_space_is_back(struct bench *bench)
{
	rig_idle(&bench->rig, 2 * NS_PER_SECOND);
	rig_settle(&bench->rig);
	require(bench_percent_full(bench, 0) < 3, "an empty device is %u%% full",
		bench_percent_full(bench, 0));
	require(bench_stored_bytes(bench) <= 12ULL * bench_stat(bench).zone_size,
		"an empty device takes %" PRIu64 " bytes of storage", bench_stored_bytes(bench));
}

static void open_fleet(struct fleet *fleet, struct bench *bench, uint64_t seed, const char *name,
		       struct totals *totals)
{
	struct shape shape = shape_pick(seed, name);

	bench_open_small(bench, seed, &shape, totals);
	fleet_create(fleet, bench);
}

static void churn_once(struct fleet *fleet)
{
	uint32_t record = fleet_pick(fleet);

	if (random_percent(&fleet->bench->random, 20))
		fleet_delete(fleet, record);
	if (random_percent(&fleet->bench->random, 95))
		fleet_put(fleet, record);
	/* Collection is under way, and must not drop the only reader. */
	if (!random_below(&fleet->bench->random, fleet->records / 4 + 1))
		oracle_check_scan(fleet_oracle(fleet, record));
}

void scenario_churn(uint64_t seed, struct totals *totals)
{
	struct bench bench;
	struct fleet fleet;

	open_fleet(&fleet, &bench, seed, "churn", totals);
	fleet_fill_to(&fleet, 40 + bench.shape.percent_full * 2 / 5);
	for (uint32_t round = 1; round <= CHURN_ROUNDS; round++) {
		for (uint32_t i = 0; i < fleet.records; i++)
			churn_once(&fleet);
		if (round % 3 == 0) {
			bench_crash(&bench);
			fleet_check(&fleet);
		}
	}
	fleet_check_indexes(&fleet);
	for (uint32_t record = fleet.records; record--;)
		fleet_delete(&fleet, record);
	for_each_oracle(oracle, &fleet)
		require_done(oracle_call(oracle, KVSSD_IOC_COMPACT), "compact");
	require_space_is_back(&bench);
	fleet_close(&fleet);
}

void scenario_full(uint64_t seed, struct totals *totals)
{
	uint32_t records, stride;
	struct bench bench;
	struct fleet fleet;

	open_fleet(&fleet, &bench, seed, "full", totals);
	fleet_fill(&fleet);
	records = fleet.records;
	bench_require_full(&bench, bench.shape.most_len);
	fleet_check(&fleet);
	bench_crash(&bench);
	fleet_check(&fleet);

	/* Scattered deletes empty no zone, so only collection can use their room. */
	stride = random_between(&bench.random, 2, 5);
	for (uint32_t record = 0; record < records; record += stride)
		fleet_delete(&fleet, record);
	for (uint32_t record = 0; record < records / 2; record += stride)
		fleet_put(&fleet, record);
	fleet_fill(&fleet);
	bench_require_full(&bench, bench.shape.most_len);
	bench_crash(&bench);
	if (random_percent(&bench.random, 50)) {
		fleet_check(&fleet);
		fleet_destroy(&fleet);
		require_space_is_back(&bench);
	}
	fleet_close(&fleet);
}

/* Gives each tenant one batch. False once one is refused. */
static bool load_in_bulk(struct fleet *fleet, uint32_t batch)
{
	uint32_t keys[BULK_RECORDS_MAX], first = fleet->records;

	fleet->records += batch * fleet->tenants;
	for (uint32_t tenant = 0; tenant < fleet->tenants; tenant++) {
		int result;

		for (uint32_t i = 0; i < batch; i++)
			keys[i] = fleet_key(fleet, first + i * fleet->tenants);
		result = oracle_try_bulk_of(&fleet->oracles[tenant], keys, batch,
					    fleet_len(fleet, first + tenant));
		require(!result || result == -ENOSPC, "a full device answers: %s",
			strerror(-result));
		if (result)
			return false;
	}
	return true;
}

/* Small records take about as much room again in the trees, which the load does not see. */
void scenario_bulk(uint64_t seed, struct totals *totals)
{
	struct bench bench;
	struct fleet fleet;
	uint32_t batch;

	open_fleet(&fleet, &bench, seed, "bulk", totals);
	batch = CLAMP(BULK_BYTES / (bench.shape.most_len + shape_record_bytes(&bench.shape)), 1,
		      BULK_RECORDS_MAX);
	while (load_in_bulk(&fleet, batch))
		if (random_percent(&bench.random, 2))
			bench_crash(&bench);
	if (random_percent(&bench.random, 50))
		bench_crash(&bench);
	/* The load was accepted, so its sort and its index entries must fit. */
	fleet_check_indexes(&fleet);
	fleet_check(&fleet);
	fleet_fill(&fleet);
	bench_require_full(&bench, bench.shape.most_len);
	fleet_close(&fleet);
}

static void drop_indexes(struct fleet *fleet)
{
	for_each_oracle(oracle, fleet) {
		for_each_index(index, oracle->indexes)
			oracle_drop_index(oracle, index);
	}
}

/* On a full device a tenant may be left without some. */
static void add_indexes(struct fleet *fleet, bool full)
{
	for (uint32_t i = 0; i < fleet->tenants; i++) {
		struct oracle *oracle = &fleet->oracles[i];

		for_each_index(index, shape_indexes(&fleet->bench->shape, i) & ~oracle->indexes) {
			int result = oracle_try_add_index(oracle, index);

			if (!full || result != -ENOSPC)
				require_done(result, "index create");
		}
	}
}

/* Indexes that do not fit must leave the room that deletes need, and be built once they do. */
void scenario_build(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "build");
	struct bench bench;
	struct fleet fleet;
	uint32_t fits;

	shape.indexes = MAX(shape.indexes, ATTR_KINDS);
	fits = fresh_fill(seed, &shape, totals);
	bench_open_small(&bench, seed, &shape, totals);
	fleet_create(&fleet, &bench);
	drop_indexes(&fleet);
	fleet_fill(&fleet);
	add_indexes(&fleet, true);
	for_each_oracle(oracle, &fleet) {
		int result = oracle_call(oracle, KVSSD_IOC_SETTLE);

		/* Any other answer is a claim that the indexes are built. */
		if (result == -ENOSPC)
			totals->no_space++;
		else
			oracle_check_indexes(oracle);
		require(!result || result == -ENOSPC, "settle fails: %s", strerror(-result));
	}
	if (random_percent(&bench.random, 50))
		bench_crash(&bench);
	fleet_check(&fleet);
	/* What stays is half of what fits with indexes, and lies all over the device. */
	for (uint32_t record = 0; record < fleet.records; record++)
		if (record >= fits / 2 + fits / 4 || record % 3 == 1)
			fleet_delete(&fleet, record);
	add_indexes(&fleet, false);
	fleet_check_indexes(&fleet);
	bench_crash(&bench);
	fleet_close(&fleet);
}

/* Values change their size, on a device that has too little room for all the keys. */
void scenario_crowd(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "crowd");
	struct bench bench;
	struct fleet fleet;

	shape.tenants = MAX(shape.tenants, 5);
	bench_open_small(&bench, seed, &shape, totals);
	fleet_create(&fleet, &bench);
	for (uint32_t refusals = 0; refusals < 40;) {
		uint32_t record = fleet_pick(&fleet), len = shape_len(&shape, &bench.random);
		int result = fleet_try_add(&fleet, len) ? 0 : -ENOSPC;

		if (!result && random_percent(&bench.random, 50))
			result = oracle_try_put(fleet_oracle(&fleet, record),
						fleet_key(&fleet, record), len);
		require(!result || result == -ENOSPC, "a put fails: %s", strerror(-result));
		refusals += result != 0;
		if (result ? random_percent(&bench.random, 25) :
			     !random_below(&bench.random, fleet.records / 4 + 100))
			bench_crash(&bench);
	}
	fleet_close(&fleet);
}

static void idle_and_settle(struct bench *bench)
{
	rig_idle(&bench->rig, 2 * NS_PER_SECOND);
	rig_settle(&bench->rig);
}

/* Nobody asks for a compact. */
void scenario_drop(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "drop");
	uint64_t plain, indexed, stored, spare;
	struct bench bench;
	struct fleet fleet;
	uint32_t records;

	shape.indexes = MAX(shape.indexes, ATTR_KINDS);
	records = fresh_fill(seed, &shape, totals) * (25 + shape.percent_full / 4) / 100;
	bench_open_small(&bench, seed, &shape, totals);
	fleet_create(&fleet, &bench);
	drop_indexes(&fleet);
	while (fleet.records < records)
		fleet_put(&fleet, fleet.records);
	bench_crash(&bench);
	plain = bench_stat(&bench).used_bytes;
	add_indexes(&fleet, false);
	fleet_check_indexes(&fleet);
	idle_and_settle(&bench);
	indexed = bench_stat(&bench).used_bytes;
	stored = bench_stored_bytes(&bench);
	drop_indexes(&fleet);
	idle_and_settle(&bench);
	/* Storage comes back in whole zones, which small indexes share with the key trees. */
	spare = 4ULL * bench_stat(&bench).zone_size;
	require(bench_stat(&bench).used_bytes <=
			plain + plain / 32 + 2ULL * FW_PAGE_SIZE_MIN * fleet.tenants,
		"dropped indexes count as used: %" PRIu64 " bytes before, %" PRIu64
		" with, %" PRIu64 " after",
		plain, indexed, (uint64_t)bench_stat(&bench).used_bytes);
	require(indexed < plain + spare || bench_stored_bytes(&bench) < stored,
		"dropped indexes of %" PRIu64 " bytes keep their storage", indexed - plain);
	fleet_check(&fleet);
	fleet_destroy(&fleet);
	require_space_is_back(&bench);
	fleet_close(&fleet);
}
