// SPDX-License-Identifier: MIT
/* The rules of port.h, checked on each I/O. */
#include <stdio.h>
#include <stdlib.h>

#include "state.h"

void sim_broken_rule(struct sim *sim, const struct fw_io *io, const char *rule)
{
	static const char *const names[SIM_IO_OPS] = {
		"read", "append", "flush", "reset", "reserve", "finish", "pause", "compute",
	};
	char message[256];

	if (io && io->op < SIM_IO_OPS)
		snprintf(message, sizeof(message), "%s of zone %u at %u, %u bytes: %s",
			 names[io->op], io->zone, io->offset, io->len, rule);
	else
		snprintf(message, sizeof(message), "%s", rule);
	if (sim->config.broken_rule)
		sim->config.broken_rule(message);
	fprintf(stderr, "the firmware broke a rule of its port: %s\n", message);
	abort();
}

static void require(struct sim *sim, const struct fw_io *io, bool holds, const char *rule)
{
	if (!holds)
		sim_broken_rule(sim, io, rule);
}

static void set_open(struct sim *sim, struct sim_zone *zone, bool open)
{
	sim->open_zones += (uint32_t)open - (uint32_t)zone->open;
	zone->open = open;
}

static bool ends_torn_at(const struct sim *sim, const struct sim_zone *zone, uint32_t offset)
{
	uint32_t page_size = sim->port.geometry.page_size, index = offset / page_size;
	const struct sim_view *view = &zone->current;

	return !zone->ops.first && offset + page_size == zone->pointer && index < view->held &&
	       view->pages[index] && view->pages[index]->torn;
}

static bool replaces_superblock(const struct sim *sim, const struct fw_io *io)
{
	bool is_far = io->zone == FW_FAR_SUPERBLOCK_ZONE && !io->offset;

	return sim->config.flavour == SIM_OVERWRITABLE && (!io->zone || is_far) &&
	       io->len == sim->port.geometry.page_size && io->offset < sim->zones[io->zone].pointer;
}

static void check_append(struct sim *sim, const struct fw_io *io, struct sim_zone *zone)
{
	const struct fw_geometry *geometry = &sim->port.geometry;

	require(sim, io, io->len && io->len % geometry->page_size == 0, "not whole pages");
	require(sim, io, (uintptr_t)io->buf % FW_PAGE_SIZE_MIN == 0, "the buffer is not aligned");
	if (replaces_superblock(sim, io))
		return;
	require(sim, io, !zone->finished, "the zone is finished");
	if (sim->config.flavour == SIM_OVERWRITABLE && ends_torn_at(sim, zone, io->offset))
		zone->pointer = io->offset;
	require(sim, io, io->offset == zone->pointer, "not at the zone's end");
	set_open(sim, zone, true);
	require(sim, io, !geometry->max_open_zones || sim->open_zones <= geometry->max_open_zones,
		"too many zones are open");
	zone->pointer += io->len;
}

static void check_change(struct sim *sim, const struct fw_io *io, struct sim_zone *zone)
{
	const struct sim_op *last = list_entry(zone->ops.last, struct sim_op, in_zone);

	require(sim, io, !last || last->as_submitted.op != FW_IO_RESET,
		"a reset of the zone is under way");
	if (io->op == FW_IO_APPEND || io->op == FW_IO_RESET)
		require(sim, io, !sim->write_failed, "an earlier write has failed");

	if (io->op == FW_IO_APPEND) {
		check_append(sim, io, zone);
	} else if (io->op == FW_IO_RESET) {
		require(sim, io, !last, "a write to the zone is under way");
	} else {
		require(sim, io, io->offset <= zone->pointer || zone->finished,
			"the data does not reach that far");
		zone->finished |= io->op == FW_IO_FINISH;
	}
}

void sim_rules_submit(struct sim *sim, const struct fw_io *io)
{
	const struct fw_geometry *geometry = &sim->port.geometry;

	require(sim, io, io->op < SIM_IO_OPS, "no such kind of I/O");
	require(sim, io, !sim->submitting, "submitted from within submit()");
	if (io->op == FW_IO_FLUSH || io->op == FW_IO_COMPUTE)
		return;
	require(sim, io, io->zone < geometry->zone_count, "no such zone");
	if (io->op == FW_IO_READ || io->op == FW_IO_APPEND || io->op == FW_IO_RESERVE)
		require(sim, io, (uint64_t)io->offset + io->len <= geometry->zone_size,
			"past the end of the zone");
	if (sim_op_changes_zone(io->op))
		check_change(sim, io, &sim->zones[io->zone]);
}

static void check_untouched(struct sim *sim, const struct sim_op *op)
{
	const struct fw_io *io = op->io, *was = &op->as_submitted;
	size_t page_size = sim->port.geometry.page_size;

	require(sim, was,
		io->op == was->op && io->zone == was->zone && io->offset == was->offset &&
			io->len == was->len && io->buf == was->buf && io->done == was->done,
		"the request changed while it was under way");
	for (uint32_t i = 0; i < op->page_count; i++)
		require(sim, io,
			!memcmp(op->pages[i]->data, (uint8_t *)io->buf + i * page_size, page_size),
			"the buffer changed while it was under way");
}

void sim_rules_complete(struct sim *sim, const struct sim_op *op)
{
	const struct fw_io *io = op->io;
	struct sim_zone *zone;

	check_untouched(sim, op);
	if (op->status && io->op == FW_IO_APPEND)
		sim->write_failed = true;
	if (op->status || !sim_op_changes_zone(io->op))
		return;
	zone = &sim->zones[io->zone];
	if (io->op == FW_IO_RESET) {
		zone->pointer = 0;
		zone->finished = false;
	}
	if (io->op == FW_IO_RESET || io->op == FW_IO_FINISH ||
	    zone->current.end == sim->port.geometry.zone_size)
		set_open(sim, zone, false);
}

void sim_rules_restart(struct sim *sim)
{
	const struct fw_geometry *geometry = &sim->port.geometry;

	sim->write_failed = false;
	sim->open_zones = 0;
	for (uint32_t i = 0; i < sim->zone_count; i++) {
		struct sim_zone *zone = &sim->zones[i];
		struct sim_view *view = &zone->current;
		bool open = view->end && view->end < geometry->zone_size && !view->finished;

		/* A drive cannot come up past its own limit, so it finishes the surplus. */
		if (open && geometry->max_open_zones &&
		    sim->open_zones == geometry->max_open_zones) {
			view->finished = zone->durable.finished = true;
			open = false;
		}
		zone->pointer = view->end;
		zone->finished = view->finished;
		zone->open = open;
		zone->broken = false;
		sim->open_zones += open;
	}
}
