// SPDX-License-Identifier: MIT
/* Rounds of work, each ended by a power cut, a kill, an I/O fault or a clean restart. */
#include "world.h"

#define CUTS_IN_A_ROW_MAX 4

/* Small numbers as often as large ones. */
static uint32_t pick_scaled(struct world *world, uint32_t bits)
{
	return 1 + pick(world, 2U << pick(world, bits));
}

static void arm_cut(struct world *world, uint64_t nth)
{
	world->rig.media->cut_power_at(world->rig.media, nth);
}

/* The core's counters start again with each mount. */
static void count_background_work(struct world *world, bool cut)
{
	struct totals *totals = world->totals;
	struct kvssd_tenant_stat stat = { 0 };
	struct kvssd_device_stat device;
	struct fw *fw = world->rig.fw;
	bool bulk = false;

	if (!fw) {
		totals->cuts_in_mount += cut;
		return;
	}
	while (fw_tenant_after(fw, &world->rig.host, stat.tenant.nsid, &stat)) {
		totals->compactions += stat.compactions;
		totals->collected_bytes += stat.collected_bytes;
		bulk |= stat.bulk_pending != 0;
	}
	fw_device_stat(fw, &device);
	totals->checkpoints += device.checkpoints;
	totals->cuts_in_bulk += cut && bulk;
	totals->cuts_in_grow += cut && world->zones != world->next_zones;
	totals->cuts_in_background += cut && !fw_is_settled(fw);
}

/* After a kill, what was not flushed is still readable, and a later cut may take it. */
static void crash(struct world *world)
{
	struct media *media = world->rig.media;
	bool kill = media->kill && chance(world, 12);

	count_background_work(world, !kill);
	if (kill) {
		trace("kill");
		media->kill(media);
		rig_forget(&world->rig);
		world->totals->kills++;
	} else {
		rig_power_cycle(&world->rig);
		world->totals->cuts++;
	}
	world_drop_clients(world);
	world->after_cut = true;
}

static void mount_and_check(void *context)
{
	struct world *world = context;

	rig_mount(&world->rig);
	world_check(world);
}

/* The power may go again during the mount, and in the builds and sorts that resume. */
static void recover(struct world *world)
{
	for (int cuts = 0;; cuts++) {
		arm_cut(world,
			cuts < CUTS_IN_A_ROW_MAX && chance(world, 25) ? pick_scaled(world, 5) : 0);
		if (rig_while_powered(&world->rig, mount_and_check, world))
			break;
		crash(world);
	}
	arm_cut(world, 0);
}

static void work(void *context)
{
	struct world *world = context;

	world_work(world, pick_scaled(world, 10), false);
}

static void work_on(void *context)
{
	world_work(context, 2000, false);
}

static void finish_work(void *context)
{
	struct world *world = context;

	world_work(world, 0, true);
	rig_idle(&world->rig, pick(world, 300 * NS_PER_MS));
}

/* Whatever was acknowledged before an unmount is durable after it. */
static void unmount(void *context)
{
	struct world *world = context;

	count_background_work(world, false);
	rig_unmount(&world->rig);
	for (int i = 0; i < WORLD_TENANTS; i++)
		model_sync(&world->tenants[i].model, model_tick(&world->tenants[i].model));
}

static void cut_round(struct world *world)
{
	static void (*const endings[])(void *) = { work_on, work_on,	 work_on, work_on,
						   work_on, finish_work, unmount };

	work(world);
	if (chance(world, 85)) {
		arm_cut(world, pick_scaled(world, 6));
		rig_while_powered(&world->rig, endings[pick(world, ARRAY_SIZE(endings))], world);
	}
	crash(world);
	recover(world);
}

void world_cut_at(struct world *world, uint64_t nth, void (*action)(void *world))
{
	arm_cut(world, nth);
	rig_while_powered(&world->rig, action, world);
	crash(world);
	recover(world);
}

static void restart_round(struct world *world)
{
	world_work(world, pick_scaled(world, 10), chance(world, 50));
	unmount(world);
	world_drop_clients(world);
	world->totals->restarts++;
	world->after_cut = true;
	recover(world);
}

static void set_fault(struct world *world, enum fw_io_op op, uint64_t nth)
{
	uint64_t count = chance(world, 60) ? 1 : pick_scaled(world, 8);

	trace("fault: I/O of kind %d, from number %" PRIu64 ", %" PRIu64 " times", op, nth, count);
	world->rig.media->fail(world->rig.media, op, nth, count);
	world->faulty |= nth != 0;
}

static bool device_has_failed(struct world *world)
{
	struct kvssd_device_stat stat;

	fw_device_stat(world->rig.fw, &stat);
	return stat.state & KVSSD_DEVICE_FAILED;
}

/* A mount that meets a fault may fail, but must not take it for the end of the log. */
static void faulty_mount(struct world *world, enum fw_io_op op)
{
	set_fault(world, op, pick_scaled(world, op == FW_IO_READ ? 8 : 3));
	if (!rig_try_mount(&world->rig)) {
		rig_idle(&world->rig, pick(world, 20 * NS_PER_MS));
		crash(world);
	}
	set_fault(world, op, 0);
}

/* Failed reads and reserves leave no trace. A failed write ends writing until a restart. */
static void fault_round(struct world *world)
{
	static const enum fw_io_op ops[] = { FW_IO_READ,    FW_IO_READ,	   FW_IO_READ,
					     FW_IO_RESERVE, FW_IO_RESERVE, FW_IO_APPEND,
					     FW_IO_APPEND,  FW_IO_FLUSH,   FW_IO_RESET,
					     FW_IO_FINISH };
	enum fw_io_op op = ops[pick(world, ARRAY_SIZE(ops))];

	world->totals->faults++;
	work(world);
	if (chance(world, 25)) {
		crash(world);
		faulty_mount(world, op);
	} else {
		set_fault(world, op, pick_scaled(world, op == FW_IO_READ ? 8 : 4));
		world_work(world, 50 + pick(world, 300), true);
		set_fault(world, op, 0);
		if ((op == FW_IO_READ || op == FW_IO_RESERVE) && !world->catalogue_unsure) {
			require(!device_has_failed(world),
				"a failed read or reserve has ended writing");
			world_check(world);
			world->faulty = false;
			return;
		}
		if (chance(world, 50))
			rig_try_unmount(&world->rig);
		crash(world);
	}
	world->faulty = false;
	recover(world);
}

void world_play(struct world *world, const struct world_plan *plan)
{
	for (uint64_t end = world->totals->cuts + plan->cuts; world->totals->cuts < end;) {
		if (plan->faults && world->rig.media->fail && chance(world, 70))
			fault_round(world);
		else if (chance(world, 8))
			restart_round(world);
		else
			cut_round(world);
	}
	require_live(&world->rig);
	unmount(world);
}

void world_run(struct media *media, const struct world_plan *plan, struct totals *totals)
{
	struct world *world = world_open(media, plan, totals);

	world_play(world, plan);
	world_close(world);
}
