// SPDX-License-Identifier: MIT
/* The device puts values into key order unasked where that pays, and then comes to rest. */
#include "view.h"

#define KEYS 3000
#define LEN_MIN 100
#define LEN_MAX 400
#define REST_NS (10 * NS_PER_SECOND)
#define CUTS 3

static void fill(struct oracle *oracle, bool bulk)
{
	const struct shape *shape = &oracle->bench->shape;
	uint32_t keys[100];

	for (uint32_t i = 0; i < KEYS; i++) {
		uint32_t key = i * 1237 % KEYS;

		keys[i % ARRAY_SIZE(keys)] = key;
		if (!bulk)
			oracle_put(oracle, key, shape_len(shape, &oracle->bench->random));
		else if ((i + 1) % ARRAY_SIZE(keys) == 0)
			require_done(oracle_try_bulk_of(oracle, keys, ARRAY_SIZE(keys),
							shape_mean_len(shape)),
				     "a bulk load");
	}
}

/* Returns the pages that a scan in key order reads. */
static uint64_t scan(struct oracle *oracle)
{
	struct rig *rig = &oracle->bench->rig;
	struct kvssd_query_report report;

	oracle_check_answer(oracle, (struct question){ .key_order = true }, "a scan");
	memcpy(&report, rig->rows.data + rig->rows.len - sizeof(report), sizeof(report));
	return report.flash_page_reads;
}

/* Returns how much of the tenant has been moved, once the device writes no more. */
static uint64_t come_to_rest(struct oracle *oracle)
{
	struct bench *bench = oracle->bench;
	uint64_t written;

	rig_idle(&bench->rig, REST_NS);
	rig_settle(&bench->rig);
	rig_idle(&bench->rig, REST_NS);
	written = bench_stat(bench).flash_bytes_written;
	rig_idle(&bench->rig, REST_NS);
	require(bench_stat(bench).flash_bytes_written == written, "an idle device goes on writing");
	return world_stat(&bench->rig, oracle->nsid).collected_bytes;
}

static void require_ordered(struct oracle *oracle)
{
	uint64_t pages = oracle->bytes / bench_stat(oracle->bench).page_size, reads, moved;

	moved = come_to_rest(oracle);
	reads = scan(oracle);
	require(reads < 2 * pages + KEYS / 16, "a scan of %" PRIu64 " pages reads %" PRIu64, pages,
		reads);
	for (int i = 0; i < 3; i++)
		scan(oracle);
	require(come_to_rest(oracle) == moved, "values that are in order are moved again");
}

static void scan_until_paid(struct oracle *oracle)
{
	for (uint64_t reads = 0, scans = 0; reads < 3ULL * KEYS && scans < 20; scans++)
		reads += scan(oracle);
}

static void order_for_scans(struct oracle *oracle)
{
	struct bench *bench = oracle->bench;
	struct view view;

	fill(oracle, false);
	scan(oracle);
	require(come_to_rest(oracle) < oracle->bytes / 2, "one scan has the values moved");

	bench_restart(bench);
	bench->rig.host.only_reads = true;
	scan_until_paid(oracle);
	come_to_rest(oracle);
	require(!bench_stat(bench).flash_bytes_written, "a host that only reads causes writes");
	bench->rig.host.only_reads = false;

	view_open(&view, oracle, (struct question){ .key_order = true });
	view_read(&view, 1000);
	scan_until_paid(oracle);
	require_done(view_finish(&view), "a cursor whose records are put into order");
	scan_until_paid(oracle);
	require_ordered(oracle);
}

static void order_through_cuts(struct oracle *oracle)
{
	struct bench *bench = oracle->bench;

	for (int cut = 0; cut < CUTS; cut++) {
		uint64_t moved = world_stat(&bench->rig, oracle->nsid).collected_bytes + 1 +
				 random_below(&bench->random, oracle->bytes / 2);

		fill(oracle, true);
		for (int ms = 0; world_stat(&bench->rig, oracle->nsid).collected_bytes < moved;
		     ms++) {
			require(ms < 60000, "a bulk load is never put into order");
			rig_idle(&bench->rig, NS_PER_MS);
		}
		oracle_put(oracle, random_below(&bench->random, KEYS), LEN_MIN);
		oracle_delete(oracle, random_below(&bench->random, KEYS));
		bench_crash(bench);
		oracle_check(oracle);
		oracle_check_indexes(oracle);
	}
}

void scenario_order(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "order");
	struct oracle scanned, loaded, summarized;
	struct sim_config media;
	struct bench bench;

	shape_bound_lens(&shape, LEN_MIN, LEN_MAX);
	shape.indexes = 0;
	shape.style = (struct key_style){ .bare = true };
	media = sim_media_pick(seed, &shape);
	media.geometry.zone_count =
		MAX(media.geometry.zone_count, 64 + (32U << 20) / media.geometry.zone_size);
	bench_open(&bench, &media, (struct fw_config){ .arena_size = FW_ARENA_MIN }, &shape,
		   totals);

	oracle_create(&summarized, &bench, KEYS, (struct kvssd_tenant){ .name = "summarized" });
	oracle_add_index(&summarized, 1);
	fill(&summarized, true);
	scan_until_paid(&summarized);
	require(come_to_rest(&summarized) < summarized.bytes / 2, "a summary loses its order");
	oracle_free(&summarized);

	oracle_create(&scanned, &bench, KEYS, (struct kvssd_tenant){ .name = "scanned" });
	order_for_scans(&scanned);
	oracle_free(&scanned);

	oracle_create(&loaded, &bench, KEYS, (struct kvssd_tenant){ .name = "loaded" });
	oracle_add_index(&loaded, 0);
	fill(&loaded, true);
	require_ordered(&loaded);
	order_through_cuts(&loaded);
	oracle_free(&loaded);
	bench_close(&bench);
}
