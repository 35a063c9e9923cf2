// SPDX-License-Identifier: MIT
/*
 * Power cuts and restarts. On overwritable media each unflushed page and reset
 * meets its own fate. On zoned media each zone keeps a prefix of its changes,
 * and the last page of it may be torn, or unreadable.
 */
#include "state.h"

void sim_cut_power_at(struct sim *sim, uint64_t nth)
{
	sim->writes_until_cut = nth;
}

bool sim_is_off(const struct sim *sim)
{
	return sim->off;
}

/* A write that was under way got any part of the way. */
static void abandon_ops(struct sim *sim)
{
	struct sim_op *op = list_entry(sim->ops.first, struct sim_op, link), *next;

	for (; op; op = next) {
		const struct fw_io *io = &op->as_submitted;

		next = list_entry(op->link.next, struct sim_op, link);
		if (sim_op_changes_zone(io->op) && !op->status && !sim->zones[io->zone].broken) {
			bool whole = random_percent(&sim->random, 60);

			if (whole)
				sim_zone_change(sim, op, op->page_count);
			else if (io->op == FW_IO_APPEND)
				sim_zone_change(sim, op,
						random_below(&sim->random, op->page_count));
			sim->zones[io->zone].broken = !whole && sim->config.flavour == SIM_ZONED;
		}
		sim_op_free(sim, op);
	}
	sim->time.count = 0;
	if (sim->nand)
		sim_dies_drop_jobs(sim->nand);
}

void sim_restart(struct sim *sim)
{
	abandon_ops(sim);
	sim->off = false;
	sim->submitting = false;
	sim->writes_until_cut = 0;
	sim_rules_restart(sim);
}

/* Some sectors, or all from some byte on, hold what was there before, or noise. */
static void tear(struct sim *sim, const struct sim_change *change)
{
	uint32_t size = sim->port.geometry.page_size, start = change->index * size;
	struct sim_view *view = &sim->zones[change->zone].durable;
	struct sim_change torn = *change;
	uint32_t kind = random_below(&sim->random, 3), from = random_below(&sim->random, size);

	torn.page = sim_page_create(sim, change->page->data);
	if (kind == 0) {
		random_fill(&sim->random, torn.page->data + from, size - from);
	} else if (kind == 1) {
		sim_view_read(sim, view, change->zone, start + from, torn.page->data + from,
			      size - from);
	} else {
		for (uint32_t at = 0; at < size; at += SIM_SECTOR)
			if (random_percent(&sim->random, 40))
				sim_view_read(sim, view, change->zone, start + at,
					      torn.page->data + at, SIM_SECTOR);
	}
	torn.page->torn = true;
	torn.page->spoilt = sim->config.flavour == SIM_ZONED && random_percent(&sim->random, 40);
	sim_view_apply(sim, view, &torn);
	sim_page_put(torn.page);
	sim->counters.pages_torn++;
}

static void decide_fate(struct sim *sim, const struct sim_change *change, uint32_t keep_percent)
{
	struct sim_zone *zone = &sim->zones[change->zone];
	struct sim_counters *counters = &sim->counters;
	bool zoned = sim->config.flavour == SIM_ZONED;
	bool kept = !zone->broken && random_percent(&sim->random, keep_percent);
	bool partly = !kept && !zone->broken && random_percent(&sim->random, 30);

	if (kept)
		sim_view_apply(sim, &zone->durable, change);
	if (change->op == FW_IO_APPEND) {
		if (partly)
			tear(sim, change);
		else
			++*(kept ? &counters->pages_kept : &counters->pages_lost);
	} else if (change->op == FW_IO_RESET) {
		if (partly && !zoned && !change->leaves_bytes)
			sim_view_erase(&zone->durable,
				       random_below(&sim->random, zone->durable.held + 1));
		++*(kept ? &counters->resets_kept : &counters->resets_lost);
	}
	zone->broken |= zoned && !kept;
}

static void roll_back(struct sim *sim, struct sim_zone *zone)
{
	sim_view_copy(sim, &zone->current, &zone->durable);
	if (zone->reserved < zone->current.end) {
		sim->counters.stored_bytes += zone->current.end - zone->reserved;
		zone->reserved = zone->current.end;
	}
}

void sim_strand_pages(struct sim *sim, uint64_t serial)
{
	struct sim_change *change = list_entry(sim->changes.first, struct sim_change, link), *next;

	for (; change && change->serial <= serial; change = next) {
		next = list_entry(change->link.next, struct sim_change, link);
		if (change->op != FW_IO_APPEND || random_percent(&sim->random, 50))
			continue;
		sim->zones[change->zone].stranded = true;
		sim->counters.pages_stranded++;
		sim_change_free(sim, change);
	}
}

/* No change may be left unflushed. True if there were such pages. */
static bool forget_stranded(struct sim *sim)
{
	bool found = false;

	for (uint32_t i = 0; i < sim->zone_count; i++) {
		if (!sim->zones[i].stranded)
			continue;
		roll_back(sim, &sim->zones[i]);
		sim->zones[i].stranded = false;
		found = true;
	}
	return found;
}

void sim_drop_cache(struct sim *sim)
{
	if (sim->off)
		return;
	sim_make_durable(sim, sim->change_serial);
	if (forget_stranded(sim))
		sim_rules_restart(sim);
}

/* Few losses among many survivors find other bugs than the loss of everything. */
static uint32_t pick_keep_percent(uint32_t zone, uint64_t manner)
{
	static const uint8_t percents[] = { 0, 30, 60, 85, 95, 100 };

	if (manner & 1)
		manner = mix64(manner + zone);
	return percents[(manner >> 8) % ARRAY_SIZE(percents)];
}

void sim_power_cycle(struct sim *sim)
{
	uint64_t manner = random_next(&sim->random);
	struct sim_change *change, *next;

	abandon_ops(sim);
	list_for_each(struct sim_change, each, &sim->changes, link)
		sim->zones[each->zone].broken = false;
	list_for_each(struct sim_change, each, &sim->changes, link)
		decide_fate(sim, each, pick_keep_percent(each->zone, manner));

	/* From here on, broken marks the zones that are yet to be rolled back. */
	list_for_each(struct sim_change, each, &sim->changes, link)
		sim->zones[each->zone].broken = true;
	for (change = list_entry(sim->changes.first, struct sim_change, link); change;
	     change = next) {
		struct sim_zone *zone = &sim->zones[change->zone];

		next = list_entry(change->link.next, struct sim_change, link);
		if (zone->broken)
			roll_back(sim, zone);
		zone->broken = false;
		sim_change_free(sim, change);
	}
	forget_stranded(sim);
	sim->counters.power_cuts++;
	sim_restart(sim);
}
