// SPDX-License-Identifier: MIT
/* What a tenant remembers through cuts and restarts, though no record holds it. */
#include <stdio.h>

#include "fleet.h"

#define MARK "to be spoilt"
#define VALUE_LEN_MIN 100U
#define VALUE_LEN_MAX 3000U
#define ROUNDS 8U
#define SERIALS_MAX 40U

static void open_tenants(struct bench *bench, struct fleet *neighbours, struct oracle *own,
			 uint64_t seed, const char *name, struct totals *totals)
{
	struct shape shape = shape_pick(seed, name);

	shape_bound_lens(&shape, VALUE_LEN_MIN, VALUE_LEN_MAX);
	bench_open_small(bench, seed, &shape, totals);
	fleet_create_neighbours(neighbours, bench, 5);
	oracle_create_shaped(own, bench, 0, 1);
}

static void stop_somehow(struct bench *bench)
{
	if (random_percent(&bench->random, 50))
		bench_crash(bench);
	else
		bench_restart(bench);
}

static int call_on_text(struct oracle *own, uint32_t ioctl, const char *key, char *value)
{
	return rig_call(&own->bench->rig, (struct call_args){ own->nsid, ioctl, key, strlen(key),
							      value, .len = strlen(value) });
}

static void require_health(struct oracle *own, bool damaged, const char *when)
{
	struct bench *bench = own->bench;

	require(!!(world_stat(&bench->rig, own->nsid).state & KVSSD_TENANT_DAMAGED) == damaged,
		"the tenant's health is wrong %s", when);
	require(!!(bench_stat(bench).state & KVSSD_DEVICE_DAMAGED) == damaged,
		"the device's health is wrong %s", when);
}

static void run_fsck(struct bench *bench, uint32_t flags)
{
	require_done(
		rig_read_rows(&bench->rig, (struct call_args){ KVSSD_ANCHOR_NSID, KVSSD_IOC_FSCK,
							       .flags = flags }),
		"fsck");
	require(bench->rig.rows.len, "fsck finds nothing");
}

void scenario_health(uint64_t seed, struct totals *totals)
{
	struct media_place at = { 0 };
	struct fleet neighbours;
	char value[] = MARK;
	struct oracle own;
	struct bench bench;

	open_tenants(&bench, &neighbours, &own, seed, "health", totals);
	require_done(call_on_text(&own, KVSSD_IOC_PUT, "key", value), "a put");
	rig_unmount(&bench.rig);
	for (; sim_media_find(&bench.media, MARK, &at); totals->damages++)
		sim_poke(bench.media.sim, at.zone, at.offset, "#", 1);
	rig_mount(&bench.rig);
	require_health(&own, false, "before anything has read the value");

	if (random_percent(&bench.random, 50)) {
		run_fsck(&bench, 0);
	} else {
		require(call_on_text(&own, KVSSD_IOC_GET, "key", value) == -EUCLEAN,
			"a get misses the damage");
		rig_idle(&bench.rig, NS_PER_SECOND);
	}
	for (uint32_t round = 0; round < 3; round++) {
		require_health(&own, true, "before a repair");
		stop_somehow(&bench);
	}
	run_fsck(&bench, KVSSD_REPAIR);
	for (uint32_t round = 0; round < 3; round++) {
		require_health(&own, false, "after the repair");
		stop_somehow(&bench);
	}
	oracle_free(&own);
	fleet_close(&neighbours);
}

static struct call_args serial_batch(struct oracle *own, enum kvssd_op_type type, uint64_t serial)
{
	char key[KVSSD_SERIAL_DIGITS + 12];

	snprintf(key, sizeof(key), "%0*" PRIu64, KVSSD_SERIAL_DIGITS, serial);
	own->buffer.len = 0;
	buffer_add_op(&own->buffer, type, type == KVSSD_OP_PUT ? KVSSD_IF_NEW_SERIAL : 0, key,
		      KVSSD_SERIAL_DIGITS, 0);
	own->bench->totals->writes++;
	return (struct call_args){ own->nsid, KVSSD_IOC_BATCH, .data = own->buffer.data,
				   .len = own->buffer.len };
}

static int write_serial(struct oracle *own, enum kvssd_op_type type, uint64_t serial)
{
	return rig_call(&own->bench->rig, serial_batch(own, type, serial));
}

/* The power goes as soon as a reader could see the record, which may be before its answer. */
static void cut_once_visible(struct oracle *own, uint64_t serial)
{
	struct call_args args = serial_batch(own, KVSSD_OP_PUT, serial);
	struct rig *rig = &own->bench->rig;
	struct kvssd_tenant_stat stat;
	struct call call;

	args.flags = KVSSD_SYNC;
	call_start(rig, &call, args);
	while (fw_tenant_after(rig->fw, &rig->host, own->nsid - 1, &stat) && !stat.keys) {
		require(!call_poll(&call), "a numbered put stores nothing");
		rig_step(rig, FW_NEVER);
	}
	rig_power_cycle(rig);
	rig_mount(rig);
	own->bench->totals->cuts++;
	require(world_stat(rig, own->nsid).last_serial == serial, "a cut takes back a serial");
	require_done(write_serial(own, KVSSD_OP_DELETE, serial), "a delete");
}

void scenario_serial(uint64_t seed, struct totals *totals)
{
	struct fleet neighbours;
	struct oracle own;
	struct bench bench;
	uint64_t last = 0;

	open_tenants(&bench, &neighbours, &own, seed, "serial", totals);
	for (uint32_t round = 0; round < ROUNDS; round++) {
		uint64_t first = last + 1 + random_below(&bench.random, 1U << 4 * round);

		last = first + random_below(&bench.random, SERIALS_MAX);
		for (uint64_t serial = first; serial <= last; serial++)
			require_done(write_serial(&own, KVSSD_OP_PUT, serial), "a numbered put");
		for (uint64_t serial = first; serial <= last; serial++)
			require_done(write_serial(&own, KVSSD_OP_DELETE, serial), "a delete");
		if (random_percent(&bench.random, 50))
			require_done(oracle_call(&own, KVSSD_IOC_COMPACT), "compact");
		stop_somehow(&bench);
		require(world_stat(&bench.rig, own.nsid).last_serial == last,
			"the last serial is no longer %" PRIu64, last);
		require(write_serial(&own, KVSSD_OP_PUT, last) == -EEXIST,
			"a serial is given twice");
		cut_once_visible(&own, ++last);
	}
	oracle_free(&own);
	fleet_close(&neighbours);
}
