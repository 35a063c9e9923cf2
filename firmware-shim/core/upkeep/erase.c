// SPDX-License-Identifier: MIT
/*
 * Erasing what destroyed tenants have left on the media. Their bytes may lie in any zone that they
 * ever wrote to: as garbage between other tenants' data, in old checkpoints, or in a free zone
 * that has kept its storage. So each such zone is emptied, and then reset.
 *
 * The checkpoint names the owners that are yet to be erased, so a mount resumes the work.
 */
#include "upkeep/upkeep.h"

#define FRUITLESS_PASSES_MAX 8U
#define RETRY_NS (20 * NS_PER_MS)

static bool must_stop(const struct fw *fw)
{
	return device_is_closing(&fw->dev) || fw->sched.write_error;
}

static void wait_for_free_zone(struct fw *fw)
{
	wait_until(&fw->sched, &fw->dev.space.freed, sched_now(&fw->sched) + RETRY_NS);
}

static void doom_zones(struct fw *fw, uint32_t owners)
{
	for (uint32_t i = ZONE_FIRST_DATA; i < fw->sched.geometry.zone_count; i++) {
		struct zone *zone = &fw->zones.table[i];

		if (zone->state != ZONE_SUPERBLOCK && (zone->owners | zone->old_owners) & owners)
			zone->doomed = true;
	}
}

static uint32_t count_doomed(const struct fw *fw, bool only_in_use)
{
	uint32_t count = 0;

	for (uint32_t i = ZONE_FIRST_DATA; i < fw->sched.geometry.zone_count; i++)
		count += fw->zones.table[i].doomed && (!only_in_use || fw->zones.table[i].refs ||
						       fw->zones.table[i].state == ZONE_DRAINED);
	return count;
}

static int empty_zone(struct fw *fw, uint32_t number)
{
	uint64_t deadline = FW_NEVER;
	int err = collect_zone(fw, number);

	if (err != -KVSSD_SC_IN_PROGRESS)
		return err;
	/* The checkpoint frees what has been emptied so far. The collector makes up the rest. */
	err = checkpoint_now(&fw->dev) ?: zones_wait(&fw->zones, 0, SPACE_MERGE, &deadline);
	return err || !fw->zones.table[number].refs ? err : collect_zone(fw, number);
}

/* A zone that cannot be emptied now must not keep the others from being erased. */
static int erase_doomed(struct fw *fw)
{
	int first_error = 0, err;

	logs_trim(fw);
	for (uint32_t i = ZONE_FIRST_DATA; i < fw->sched.geometry.zone_count && !must_stop(fw);
	     i++) {
		const struct zone *zone = &fw->zones.table[i];

		if (zone->doomed && zone->state == ZONE_FREE)
			zone_want_reset(&fw->zones, i);
		else if (zone->doomed && zone->state == ZONE_AHEAD)
			streams_give_back(&fw->zones);
		else if (zone->doomed && zone->refs && (err = empty_zone(fw, i)))
			first_error = first_error ?: err;
	}
	err = count_doomed(fw, true) ? checkpoint_now(&fw->dev) : 0;
	while (fw->zones.resets_owed && !must_stop(fw))
		wait_on(&fw->sched, &fw->dev.space.freed);
	return err ?: first_error;
}

static uint32_t doomed_owners(const struct fw *fw)
{
	uint32_t owners = 0;

	for (uint32_t i = ZONE_FIRST_DATA; i < fw->sched.geometry.zone_count; i++)
		if (fw->zones.table[i].doomed)
			owners |= fw->zones.table[i].owners | fw->zones.table[i].old_owners;
	return owners;
}

/* A zone may be impossible to empty until a neighbour is repaired. Its owners stay in the set. */
static int erase(struct fw *fw, uint32_t *owners)
{
	uint32_t left, fruitless = 0;
	int err = 0;

	/* A destroyed tenant's last flush or merge may still be writing. */
	while (fw->tenants.lingering && !must_stop(fw))
		wait_for_free_zone(fw);
	doom_zones(fw, *owners);
	while ((left = count_doomed(fw, false)) && !must_stop(fw)) {
		err = erase_doomed(fw);
		if (count_doomed(fw, false) < left) {
			fruitless = 0;
		} else if (err && ++fruitless == FRUITLESS_PASSES_MAX) {
			break;
		} else if (!blobs_revoke_doomed_spills(&fw->zones)) {
			/* Spills do not move. Anything else that holds a zone soon lets go. */
			wait_for_free_zone(fw);
		}
	}
	if (must_stop(fw))
		return fw->sched.write_error ?: -KVSSD_SC_IN_PROGRESS;
	if (io_run(&fw->sched, FW_IO_FLUSH, 0, 0, 0, NULL))
		return device_fail(&fw->dev, fw->sched.write_error);
	*owners &= doomed_owners(fw);
	return *owners ? err : 0;
}

static void erase_fiber(void *arg)
{
	struct fw *fw = arg;
	struct erasure *erasure = &fw->erasure;

	while (erasure->owed && !erasure->error) {
		uint64_t destroys = erasure->destroys;
		uint32_t left = erasure->owed;
		int err = erase(fw, &left);

		if (!err)
			erasure->erased = destroys;
		/* A tenant that was destroyed meanwhile gets a pass of its own. */
		if (destroys == erasure->destroys)
			erasure->owed = left;
		if (destroys == erasure->destroys || must_stop(fw))
			erasure->error = err;
		wake_all(&erasure->done);
	}
	if (!erasure->owed)
		checkpoint_soon(&fw->dev);
	erasure->running = false;
	fw->tenants.jobs--;
	wake_all(&erasure->done);
	wake_all(&fw->dev.idle);
}

void erase_start(struct fw *fw)
{
	struct erasure *erasure = &fw->erasure;

	if (!erasure->owed || erasure->running || fw->dev.state != DEVICE_WRITING)
		return;
	erasure->error = fiber_spawn(&fw->sched, erase_fiber, fw, &fw->sched.account);
	erasure->running = !erasure->error;
	fw->tenants.jobs += erasure->running;
}

uint64_t erase_owe(struct fw *fw, const struct tenant *tenant)
{
	/* Without a record it has left only its name, unless a crash has dropped some from the log. */
	if (tenant->log.next_number == 1 && !tenant->log.damaged && fw->dev.epoch == 1)
		return 0;
	fw->erasure.owed |= tenant->account.owner;
	return ++fw->erasure.destroys;
}

int erase_wait(struct fw *fw, uint32_t nsid, uint64_t ticket, uint64_t *deadline)
{
	struct erasure *erasure = &fw->erasure;
	int err = 0;

	if (erasure->erased < ticket)
		erase_start(fw);
	while (!err && erasure->erased < ticket)
		err = erasure->running ? wait_briefly(&fw->sched, &erasure->done, deadline) :
		      erasure->error   ?:
					 -KVSSD_SC_IN_PROGRESS;
	return erasure->owed & OWNER_OF(nsid) ? err : 0;
}
