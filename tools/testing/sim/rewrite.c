// SPDX-License-Identifier: MIT
/* What fits once can be rewritten, read and deleted for ever. */
#include "fleet.h"
#include "view.h"

#define ROUNDS 10
#define HELD_CURSORS 4

static void rewrite_some(struct fleet *fleet, uint32_t count)
{
	while (count--)
		fleet_rewrite(fleet, fleet_pick(fleet));
}

void scenario_rewrite(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "rewrite");
	uint32_t fits = fresh_fill(seed, &shape, totals), records = (uint32_t)(fits * 9ULL / 10);
	uint64_t written, bytes = 0;
	struct bench bench;
	struct fleet fleet;

	bench_open_small(&bench, seed, &shape, totals);
	note("seed %" PRIu64 ": %s; %" PRIu64 " KiB hold %u", seed, shape_text(&shape),
	     (uint64_t)bench_stat(&bench).capacity >> 10, fits);
	fleet_create(&fleet, &bench);
	while (fleet.records < records)
		fleet_put(&fleet, fleet.records);
	written = sim_counters(bench.media.sim)->bytes_written;
	for (uint32_t round = 0; round < ROUNDS; round++) {
		trace("round %u", round);
		rewrite_some(&fleet, records);
		if (random_percent(&bench.random, 20))
			bench_crash(&bench);
	}
	written = sim_counters(bench.media.sim)->bytes_written - written;
	for_each_oracle(oracle, &fleet)
		bytes += ROUNDS * oracle->bytes;
	note("seed %" PRIu64 ": write amplification about %.1f", seed,
	     (double)written / (double)bytes);
	fleet_check_indexes(&fleet);
	fleet_close(&fleet);
}

/* A device that takes not one more record, and the readers who are in its way. */
struct brim {
	struct bench bench;
	struct fleet fleet;
	struct view cursors[HELD_CURSORS];
	uint32_t held, to_hold;
};

/* Ever shorter values use up what the shape's leave. */
static void fill_to_the_brim(struct fleet *fleet)
{
	uint32_t len = fleet->bench->shape.most_len;

	fleet_fill(fleet);
	do {
		len /= 2;
		for (int i = 0; i < 8 && fleet_try_add(fleet, len); i++)
			;
	} while (len);
}

static struct oracle *pick_oracle(struct fleet *fleet)
{
	return &fleet->oracles[random_below(&fleet->bench->random, fleet->tenants)];
}

static void hold_cursors(struct brim *brim)
{
	for (; brim->held < brim->to_hold; brim->held++) {
		struct view *cursor = &brim->cursors[brim->held];
		uint32_t order = random_below(&brim->bench.random, 3);

		view_open(cursor, pick_oracle(&brim->fleet),
			  (struct question){ .key_order = order == 1, .sorted = order == 2 });
		view_read(cursor, 100);
	}
}

/* The old records that a cursor sees need room too, so writes may have ended it. */
static void finish_cursors(struct brim *brim)
{
	while (brim->held) {
		int err = view_finish(&brim->cursors[--brim->held]);

		if (err == -ESTALE)
			brim->bench.totals->stale++;
		else
			require_done(err, "a cursor that was held");
	}
}

static void overwrite(struct brim *brim)
{
	rewrite_some(&brim->fleet, brim->fleet.records / 2 + 20);
}

static void overwrite_one_key(struct brim *brim)
{
	uint32_t record = fleet_pick(&brim->fleet);

	for (uint32_t i = 0; i < brim->fleet.records / 8 + 20; i++)
		fleet_rewrite(&brim->fleet, record);
}

static void shrink(struct brim *brim)
{
	struct fleet *fleet = &brim->fleet;

	for (uint32_t i = 0; i <= fleet->records / 50; i++) {
		uint32_t record = fleet_pick(fleet), key = fleet_key(fleet, record);
		struct oracle *oracle = fleet_oracle(fleet, record);

		if (oracle->values[key].present)
			require_done(oracle_try_put(oracle, key, 0), "a put that empties a value");
	}
}

static void delete_some(struct brim *brim)
{
	for (uint32_t i = 0; i <= brim->fleet.records / 20; i++)
		fleet_delete(&brim->fleet, fleet_pick(&brim->fleet));
}

static void compact(struct brim *brim)
{
	require_done(oracle_call(pick_oracle(&brim->fleet), KVSSD_IOC_COMPACT), "compact");
}

static void drop_index(struct brim *brim)
{
	struct oracle *oracle = brim->fleet.oracles;

	if (oracle->indexes)
		oracle_drop_index(oracle, (uint32_t)__builtin_ctzll(oracle->indexes));
}

/* A dump is the scan in key order. */
static void scan(struct brim *brim)
{
	struct oracle *oracle = pick_oracle(&brim->fleet);

	oracle_check_scan(oracle);
	oracle_check_answer(oracle, (struct question){ .key_order = true }, "a scan in key order");
	oracle_check_answer(oracle, (struct question){ .sorted = true }, "a sort");
}

static void remount(struct brim *brim, bool read_only)
{
	rig_unmount(&brim->bench.rig);
	brim->bench.rig.config.read_only = read_only;
	rig_mount(&brim->bench.rig);
}

static void scan_read_only(struct brim *brim)
{
	finish_cursors(brim);
	remount(brim, true);
	scan(brim);
	remount(brim, false);
}

/* The cut finds collection at work, and recovery must not take the room that rewrites need. */
static void crash(struct brim *brim)
{
	finish_cursors(brim);
	for (int i = 0; i < 3; i++) {
		rewrite_some(&brim->fleet, brim->fleet.records / 50 + 2);
		bench_crash(&brim->bench);
	}
}

/* Each step in turn, in the seed's order, meets a device that was just filled again. */
static void work_at_the_brim(struct brim *brim)
{
	struct step {
		const char *name;
		void (*run)(struct brim *brim);
	} steps[] = {
		{ "overwrites", overwrite },
		{ "one key", overwrite_one_key },
		{ "shorter values", shrink },
		{ "deletes", delete_some },
		{ "compact", compact },
		{ "an index drop", drop_index },
		{ "scans", scan },
		{ "read-only scans", scan_read_only },
		{ "power cuts", crash },
	};

	for (uint32_t left = ARRAY_SIZE(steps); left; left--) {
		struct step *step = &steps[random_below(&brim->bench.random, left)];

		fill_to_the_brim(&brim->fleet);
		hold_cursors(brim);
		rewrite_some(&brim->fleet, brim->fleet.records / 20 + 2);
		trace("at the brim, with %u records: %s", brim->fleet.records, step->name);
		step->run(brim);
		*step = steps[left - 1];
		if (random_percent(&brim->bench.random, 30))
			finish_cursors(brim);
	}
	finish_cursors(brim);
	fleet_check(&brim->fleet);
	fleet_check_indexes(&brim->fleet);
	fill_to_the_brim(&brim->fleet);
}

/* Half of the seeds leave the device full for the check that it is live. */
static void finish(struct brim *brim)
{
	struct fleet *fleet = &brim->fleet;

	if (random_percent(&brim->bench.random, 50)) {
		struct call_args query = { .nsid = fleet->oracles[0].nsid,
					   .ioctl = KVSSD_IOC_QUERY };

		if (brim->to_hold)
			require_done(rig_call(&brim->bench.rig, query), "a query");
		fleet_destroy(fleet);
		fleet_create(fleet, &brim->bench);
		fleet_put(fleet, 0);
	}
	fleet_close(fleet);
}

static void open_brim(struct brim *brim, uint64_t seed, const char *name, struct totals *totals)
{
	struct shape shape = shape_pick(seed, name);

	bench_open_small(&brim->bench, seed, &shape, totals);
	fleet_create(&brim->fleet, &brim->bench);
}

void scenario_brim(uint64_t seed, struct totals *totals)
{
	struct brim brim = { 0 };

	open_brim(&brim, seed, "brim", totals);
	work_at_the_brim(&brim);
	finish(&brim);
}

void scenario_held(uint64_t seed, struct totals *totals)
{
	struct brim brim = { 0 };

	open_brim(&brim, seed, "held", totals);
	brim.to_hold = random_between(&brim.bench.random, 1, HELD_CURSORS);
	work_at_the_brim(&brim);
	finish(&brim);
}

/* The file system under a sparse image runs out, long before the device would. */
void scenario_thin(uint64_t seed, struct totals *totals)
{
	struct brim brim = { 0 };
	struct bench *bench = &brim.bench;
	uint64_t limit;

	open_brim(&brim, seed, "thin", totals);
	brim.to_hold = random_percent(&bench->random, 30);
	limit = bench_stat(bench).capacity * random_between(&bench->random, 45, 65) / 100;
	/* Or another file takes all that is left, at once. */
	if (random_percent(&bench->random, 40)) {
		fleet_fill_to(&brim.fleet, random_between(&bench->random, 20, 40));
		limit = bench_stored_bytes(bench);
	}
	sim_limit_storage(bench->media.sim, limit);
	fleet_fill(&brim.fleet);
	require(brim.fleet.records, "%" PRIu64 " bytes of storage hold no record", limit);
	require(bench_stat(bench).state & KVSSD_DEVICE_STORAGE_FULL,
		"a put is refused, and the state does not say that the storage is full");
	work_at_the_brim(&brim);
	if (random_percent(&bench->random, 50)) {
		sim_limit_storage(bench->media.sim, 0);
		rig_idle(&bench->rig, 2 * NS_PER_SECOND);
		require(fleet_try_add(&brim.fleet, bench->shape.least_len),
			"puts do not resume when storage is back");
		fleet_fill(&brim.fleet);
		bench_require_full(bench, bench->shape.most_len);
		bench_crash(bench);
	}
	finish(&brim);
}
