// SPDX-License-Identifier: MIT
/* A tenant is destroyed, among neighbours and through power cuts. None of its bytes may stay. */
#include <stdio.h>

#include "fleet.h"

/* Each key, value and index entry ends with it, so no shared prefix can hide it. */
#define MARK "~SECRET~"
#define VALUE_LEN_MIN 200U
#define VALUE_LEN_MAX 3000U
#define KEYS_MAX 300U
#define WRITES_MAX 4000U
#define CUTS_MAX 4U

struct doomed {
	struct bench *bench;
	uint32_t nsid, keys;
};

static uint32_t pick_below(struct bench *bench, uint32_t bound)
{
	return random_below(&bench->random, bound);
}

static void create(struct doomed *doomed, struct bench *bench)
{
	struct kvssd_tenant settings = { .name = "doomed", .mode = shape_mode(&bench->shape, 0) };
	struct kvssd_index index = { .kind = KVSSD_INDEX_VALUE, .attr = "a" };
	int nsid = rig_call(&bench->rig,
			    (struct call_args){ KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_CREATE,
						.data = &settings, .len = sizeof(settings) });

	require_done(nsid, "create");
	*doomed = (struct doomed){ bench, (uint32_t)nsid, 1 + pick_below(bench, KEYS_MAX) };
	for (; index.kind <= KVSSD_INDEX_BITMAP && pick_below(bench, 4); index.kind++)
		require_done(rig_call(&bench->rig,
				      (struct call_args){ doomed->nsid, KVSSD_IOC_INDEX_CREATE,
							  .data = &index, .len = sizeof(index) }),
			     "index create");
}

static void write_secret(struct doomed *doomed, bool deletes)
{
	struct bench *bench = doomed->bench;
	char key[32], value[VALUE_LEN_MIN + 64];
	struct call_args args = { doomed->nsid, deletes ? KVSSD_IOC_DELETE : KVSSD_IOC_PUT,
				  .key = key };

	args.key_len = snprintf(key, sizeof(key), "%u" MARK, pick_below(bench, doomed->keys));
	if (!deletes) {
		args.data = value;
		args.len = snprintf(value, sizeof(value), "{\"a\":\"%u" MARK "\",\"b\":\"%*s\"}",
				    pick_below(bench, 1000), (int)pick_below(bench, VALUE_LEN_MIN),
				    MARK);
	}
	require_done(rig_call(&bench->rig, args), "a write of the doomed tenant");
	bench->totals->writes++;
}

static void keep_a_snapshot(struct doomed *doomed)
{
	struct kvssd_snapshot named = { .name = "kept" };
	int result = rig_call(&doomed->bench->rig,
			      (struct call_args){ doomed->nsid, KVSSD_IOC_SNAPSHOT_CREATE,
						  .data = &named, .len = sizeof(named) });

	if (result != -EEXIST)
		require_done(result, "snapshot create");
}

/* Collection and merges spread the tenant's bytes, and mounts must remember where to. */
static void live(struct doomed *doomed, struct fleet *neighbours)
{
	struct bench *bench = doomed->bench;
	uint32_t writes = 1 + pick_below(bench, WRITES_MAX), percent = 1 + pick_below(bench, 60);
	/* From then on, the tenant's old zones are only reused by others. */
	uint32_t last = pick_below(bench, 2) ? writes : pick_below(bench, writes);

	write_secret(doomed, false);
	for (uint32_t i = 0; i < writes; i++) {
		uint32_t event = pick_below(bench, writes);

		if (i < last && random_percent(&bench->random, percent))
			write_secret(doomed, !pick_below(bench, 5));
		else if (neighbours->records)
			fleet_rewrite(neighbours, fleet_pick(neighbours));
		if (event == 0)
			bench_crash(bench);
		else if (event == 1)
			bench_restart(bench);
		else if (event == 3)
			keep_a_snapshot(doomed);
		else if (event == 2)
			require_done(rig_call(&bench->rig,
					      (struct call_args){ .nsid = doomed->nsid,
								  .ioctl = KVSSD_IOC_COMPACT }),
				     "compact");
	}
	write_secret(doomed, false);
	require_done(rig_call(&bench->rig,
			      (struct call_args){ .nsid = doomed->nsid, .ioctl = KVSSD_IOC_SYNC }),
		     "sync");
}

/* If a cut has left the tenant gone, the mount alone must finish the work. */
static void destroy(void *context)
{
	struct doomed *doomed = context;
	struct rig *rig = &doomed->bench->rig;
	struct kvssd_tenant which = { .nsid = doomed->nsid };
	struct kvssd_tenant_stat stat;

	if (!rig->fw)
		rig_mount(rig);
	if (fw_tenant_after(rig->fw, &rig->host, doomed->nsid - 1, &stat) &&
	    stat.tenant.nsid == doomed->nsid)
		require_done(
			rig_call(rig,
				 (struct call_args){ KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_DESTROY,
						     .data = &which, .len = sizeof(which) }),
			"destroy");
	else
		rig_settle(rig);
}

void scenario_erase(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "erase");
	struct media_place at = { 0 };
	struct fleet neighbours;
	struct doomed doomed;
	struct bench bench;
	bool ended = false;

	shape_bound_lens(&shape, VALUE_LEN_MIN, VALUE_LEN_MAX);
	bench_open_small(&bench, seed, &shape, totals);
	sim_port(bench.media.sim)->erase_is_slow = !pick_below(&bench, 3);
	create(&doomed, &bench);
	fleet_create_neighbours(&neighbours, &bench, 60);
	live(&doomed, &neighbours);
	require(sim_media_find(&bench.media, MARK, &at), "the search misses a live tenant");

	for (uint32_t cuts = pick_below(&bench, CUTS_MAX); !ended; cuts -= !!cuts) {
		sim_cut_power_at(bench.media.sim,
				 cuts ? 1 + pick_below(&bench, 2U << pick_below(&bench, 8)) : 0);
		ended = rig_while_powered(&bench.rig, destroy, &doomed);
		rig_power_cycle(&bench.rig);
		totals->cuts++;
	}
	at = (struct media_place){ 0 };
	require(!sim_media_find(&bench.media, MARK, &at),
		"zone %u still has the tenant's bytes at %u", at.zone, at.offset);
	rig_mount(&bench.rig);
	fleet_close(&neighbours);
}
