// SPDX-License-Identifier: MIT
/* Growing a device: when it is full, beside its clients, and with a power cut at each write. */
#include <stdlib.h>

#include "fleet.h"
#include "zone/stream.h"

#define SUPERBLOCK_ZONE_COUNT_AT 28
#define FILLER_LEN 4000
#define STEPS_MAX 300 /* a grow beside clients has ended within so many writes */

/* One is under way at a time, and oracle_cut_each_step() passes no context. */
static struct grow {
	struct fleet *fleet;
	uint32_t from, to;
	bool began, answered;
} grow;

static int try_grow(struct bench *bench, uint32_t zones)
{
	struct kvssd_growth growth;
	int len = rig_call(&bench->rig,
			   (struct call_args){ KVSSD_ANCHOR_NSID, KVSSD_IOC_GROW, .data = &growth,
					       .len = sizeof(growth), .cursor = zones });

	require(len < 0 || growth.zones == zones, "a grow to %u zones gives %u", zones,
		growth.zones);
	return MIN(len, 0);
}

static void grow_bench(struct bench *bench, uint32_t zones)
{
	require_done(try_grow(bench, zones), "a grow");
	bench->totals->grows++;
}

static void open_bench(struct bench *bench, struct fleet *fleet, const struct sim_config *media,
		       const struct shape *shape, struct totals *totals)
{
	bench_open(bench, media, (struct fw_config){ .arena_size = 2ULL * FW_ARENA_MIN }, shape,
		   totals);
	fleet_create(fleet, bench);
	grow = (struct grow){ .fleet = fleet,
			      .from = media->geometry.zone_count,
			      .to = media->geometry.zone_count + media->spare_zones };
}

/* Any copy may come to be the only one, so each must count all the zones that are in use. */
static void require_copies_to_agree(struct bench *bench)
{
	struct kvssd_device_stat stat = bench_stat(bench);
	const struct media_place copies[] = { { 0, 0 },
					      { 0, stat.page_size },
					      { FW_FAR_SUPERBLOCK_ZONE, 0 } };

	for (size_t i = 0; i < ARRAY_SIZE(copies); i++) {
		uint32_t zones;

		sim_peek(bench->media.sim, copies[i].zone,
			 copies[i].offset + SUPERBLOCK_ZONE_COUNT_AT, &zones, sizeof(zones));
		require(zones == stat.zones, "copy %zu of the superblock has %u zones of %u", i,
			zones, stat.zones);
	}
}

static void run(struct oracle *oracle)
{
	grow.began = true;
	grow_bench(oracle->bench, grow.to);
	grow.answered = true;
	rig_settle(&oracle->bench->rig);
}

static void check_after_cut(struct oracle *oracle)
{
	struct bench *bench = oracle->bench;
	struct kvssd_device_stat stat = bench_stat(bench);

	require(stat.zones == grow.to || (stat.zones == grow.from && !grow.answered),
		"after a grow from %u to %u zones, the device has %u", grow.from, grow.to,
		stat.zones);
	require(!stat.state, "the device is in state %#x", stat.state);
	require_copies_to_agree(bench);
	if (grow.began) {
		bench->totals->cuts_in_grow += !grow.answered;
		oracle_check_scan(fleet_oracle(grow.fleet, fleet_pick(grow.fleet)));
		grow_bench(bench, grow.to);
	}
	grow.began = false;
	grow.answered = false;
}

static uint64_t added_bytes(struct bench *bench)
{
	return (uint64_t)(grow.to - grow.from) * bench_stat(bench).zone_size;
}

static void create_filler(struct oracle *filler, struct bench *bench)
{
	oracle_create(filler, bench, (uint32_t)(2 * added_bytes(bench) / FILLER_LEN),
		      (struct kvssd_tenant){ .name = "filler" });
}

/* Half as much as the grow has added, which is far more than a full device had left. */
static void fill_new_zones(struct oracle *filler)
{
	for (uint32_t key = 0; filler->bytes < added_bytes(filler->bench) / 2; key++)
		oracle_put(filler, key, FILLER_LEN);
}

static void require_refusals(struct bench *bench)
{
	require(try_grow(bench, grow.from - 1) == -EINVAL, "a device shrinks");
	require(try_grow(bench, grow.to + 1) == -EFBIG, "a device grows past its media");
	bench->rig.host.manages = false;
	require(try_grow(bench, grow.to) == -EACCES, "a host that does not manage may grow it");
	bench->rig.host.manages = true;
	require(bench_stat(bench).zones == grow.from, "a refused grow has changed the size");
}

static struct sim_config pick_media(uint64_t seed, const struct shape *shape)
{
	struct sim_config media = sim_media_pick(seed, shape);

	media.spare_zones = random_between(&seed, FW_ZONES_MIN, 2 * media.geometry.zone_count);
	return media;
}

static void grow_full_device(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "grow");
	struct sim_config media = pick_media(seed, &shape);
	struct oracle filler;
	struct bench bench;
	struct fleet fleet;

	open_bench(&bench, &fleet, &media, &shape, totals);
	create_filler(&filler, &bench);
	fleet_fill(&fleet);
	require_refusals(&bench);
	oracle_cut_each_step(fleet.oracles, "a grow", run, check_after_cut);
	fill_new_zones(&filler);
	bench_crash(&bench);
	oracle_check(&filler);
	oracle_free(&filler);
	fleet_check_indexes(&fleet);
	fleet_close(&fleet);
}

static void copy_new_zones(struct sim *to, const struct sim *from, uint32_t zone_size)
{
	uint8_t *bytes = zalloc(zone_size);

	for (uint32_t zone = grow.from; zone < grow.to; zone++) {
		sim_peek(from, zone, 0, bytes, zone_size);
		sim_poke(to, zone, 0, bytes, sim_zone_written(from, zone));
	}
	free(bytes);
}

/* The new zones that start with the same header of a log zone on both media. */
static uint32_t count_shared_headers(const struct sim *one, const struct sim *other)
{
	uint32_t count = 0;

	for (uint32_t zone = grow.from; zone < grow.to; zone++) {
		struct log_zone_header ours, theirs;

		sim_peek(one, zone, 0, &ours, sizeof(ours));
		sim_peek(other, zone, 0, &theirs, sizeof(theirs));
		count += ours.stream >= STREAM_FIRST_LOG && ours.stream <= STREAM_MOVE &&
			 !ours.reserved && ours.previous_birth < ours.birth &&
			 ours.birth < UINT32_MAX && !memcmp(&ours, &theirs, sizeof(ours));
	}
	return count;
}

/* A copy from before a grow is written back to the drive, whose far end still has the later log. */
static void grow_over_own_future(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "grow again");
	struct oracle filler, future;
	struct sim *earlier, *later;
	struct sim_config media;
	struct bench bench;
	struct fleet fleet;

	shape_bound_lens(&shape, FILLER_LEN / 2, FILLER_LEN);
	media = pick_media(seed, &shape);
	media.flavour = SIM_OVERWRITABLE;
	media.geometry.max_open_zones = 0;
	open_bench(&bench, &fleet, &media, &shape, totals);
	create_filler(&filler, &bench);
	fleet_fill(&fleet);
	bench_restart(&bench);
	earlier = sim_clone(bench.media.sim);

	future = filler;
	future.values = zalloc(future.style.count * sizeof(*future.values));
	future.buffer = (struct buffer){ 0 };
	grow_bench(&bench, grow.to);
	fill_new_zones(&future);
	/* The old zones' margin may have taken all that. Garbage gathers until it reaches new ones. */
	for (uint32_t i = 0; i < 2 * future.bytes / FILLER_LEN; i++)
		oracle_put(&future, i % (uint32_t)(future.bytes / 2 / FILLER_LEN), FILLER_LEN);
	oracle_free(&future);
	rig_unmount(&bench.rig);
	later = bench.media.sim;
	copy_new_zones(earlier, later, media.geometry.zone_size);
	sim_media_copy(&bench.media, earlier);
	sim_destroy(earlier);
	require(count_shared_headers(bench.media.sim, later), "the log has reached no new zone");

	rig_mount(&bench.rig);
	grow_bench(&bench, grow.to);
	require(!count_shared_headers(bench.media.sim, later), "a grow has left an old log");
	sim_destroy(later);
	rig_settle(&bench.rig);
	bench_crash(&bench);
	oracle_check(&filler);
	oracle_free(&filler);
	fleet_close(&fleet);
}

/* The clients draw grows as they do all else, but here so often that one starts at once. */
static void work_until_grow_begins(struct world *world)
{
	world->profile.weights[DO_GROW] = 100000;
	while (world->zones == world->next_zones)
		world_work(world, 1, false);
	world->profile.weights[DO_GROW] = 0;
}

static void work_until_grow_ends(void *context)
{
	struct world *world = context;

	while (world->zones != world->next_zones)
		world_work(world, 1, false);
	grow.answered = true;
}

static void grow_beside_clients(uint64_t seed, struct totals *totals)
{
	struct world_plan plan = { .seed = seed, .cuts = 1 };
	struct shape shape = world_shape(seed);
	struct sim_config config = sim_media_pick(seed, &shape);
	struct sim_media media;
	struct world *world;

	config.spare_zones = 4 * STEPS_MAX;
	sim_media_open(&media, &config);
	world = world_open(&media.media, &plan, totals);
	world->profile.weights[DO_GROW] = 0;
	grow.answered = false;
	for (uint64_t step = 1; !grow.answered && step < STEPS_MAX; step++) {
		world_work(world, 20, false);
		work_until_grow_begins(world);
		world_cut_at(world, step, work_until_grow_ends);
	}
	require(grow.answered, "a grow beside clients does not end");
	world_play(world, &plan);
	world_close(world);
	sim_media_close(&media);
}

void scenario_grow(uint64_t seed, struct totals *totals)
{
	grow_full_device(seed, totals);
	grow_over_own_future(seed, totals);
	grow_beside_clients(seed, totals);
}
