// SPDX-License-Identifier: MIT
/*
 * The stored bytes. Each zone has two views, which share their pages: what a
 * read sees, and what is durable. A list of changes leads from one to the other.
 */
#include <stdio.h>
#include <stdlib.h>

#include "state.h"

struct sim_page *sim_page_create(const struct sim *sim, const void *data)
{
	struct sim_page *page = or_exit(malloc(sizeof(*page) + sim->port.geometry.page_size));

	page->refs = 1;
	page->torn = false;
	page->spoilt = false;
	if (data)
		memcpy(page->data, data, sim->port.geometry.page_size);
	return page;
}

void sim_page_put(struct sim_page *page)
{
	if (page && !--page->refs)
		free(page);
}

static struct sim_page *page_at(const struct sim_view *view, uint32_t index)
{
	return index < view->held ? view->pages[index] : NULL;
}

static void set_page(const struct sim *sim, struct sim_view *view, uint32_t index,
		     struct sim_page *page)
{
	const struct fw_geometry *geometry = &sim->port.geometry;

	if (!view->pages)
		view->pages =
			sim_zalloc(geometry->zone_size / geometry->page_size * sizeof(void *));
	if (page)
		page->refs++;
	sim_page_put(view->pages[index]);
	view->pages[index] = page;
	view->held = MAX(view->held, index + 1);
}

/* Unwritten media holds zeros, ones or noise, as the seed has it. */
static void read_blank(const struct sim *sim, uint32_t zone, uint32_t offset, uint8_t *buf,
		       uint32_t len)
{
	uint64_t kind = mix64(sim->config.seed) % 3;

	if (kind < 2) {
		memset(buf, kind ? 0xff : 0, len);
		return;
	}
	for (uint32_t part; len; offset += part, buf += part, len -= part) {
		uint64_t noise = mix64(((uint64_t)zone << 32) + offset / 64 + 1);

		part = MIN(len, 64 - offset % 64);
		memset(buf, (uint8_t)noise, part);
	}
}

void sim_view_read(const struct sim *sim, const struct sim_view *view, uint32_t zone,
		   uint32_t offset, void *buf, uint32_t len)
{
	uint32_t page_size = sim->port.geometry.page_size;
	uint8_t *to = buf;

	for (uint32_t part; len; offset += part, to += part, len -= part) {
		const struct sim_page *page = page_at(view, offset / page_size);

		part = MIN(len, page_size - offset % page_size);
		if (page)
			memcpy(to, page->data + offset % page_size, part);
		else
			read_blank(sim, zone, offset, to, part);
	}
}

void sim_view_erase(struct sim_view *view, uint32_t first_page)
{
	while (view->held > first_page) {
		sim_page_put(view->pages[--view->held]);
		view->pages[view->held] = NULL;
	}
}

void sim_view_apply(const struct sim *sim, struct sim_view *view, const struct sim_change *change)
{
	if (change->op == FW_IO_APPEND) {
		set_page(sim, view, change->index, change->page);
		view->end = MAX(view->end, (change->index + 1) * sim->port.geometry.page_size);
	} else if (change->op == FW_IO_FINISH) {
		view->finished = true;
	} else {
		if (!change->leaves_bytes)
			sim_view_erase(view, 0);
		view->end = 0;
		view->finished = false;
	}
}

void sim_view_copy(const struct sim *sim, struct sim_view *to, const struct sim_view *from)
{
	sim_view_erase(to, 0);
	for (uint32_t i = 0; i < from->held; i++)
		set_page(sim, to, i, from->pages[i]);
	to->end = from->end;
	to->finished = from->finished;
}

static void add_change(struct sim *sim, struct sim_change model)
{
	struct sim_change *change = sim_zalloc(sizeof(*change));

	*change = model;
	change->serial = ++sim->change_serial;
	if (change->page)
		change->page->refs++;
	list_append(&sim->changes, &change->link);
	sim_view_apply(sim, &sim->zones[change->zone].current, change);
}

void sim_change_free(struct sim *sim, struct sim_change *change)
{
	list_remove(&sim->changes, &change->link);
	sim_page_put(change->page);
	free(change);
}

void sim_zone_change(struct sim *sim, const struct sim_op *op, uint32_t page_count)
{
	const struct fw_io *io = &op->as_submitted;
	struct sim_change change = { .op = io->op, .zone = io->zone };
	struct sim_zone *zone = &sim->zones[io->zone];

	if (io->op == FW_IO_APPEND) {
		for (uint32_t i = 0; i < page_count; i++) {
			change.index = io->offset / sim->port.geometry.page_size + i;
			change.page = op->pages[i];
			add_change(sim, change);
		}
	} else if (io->op == FW_IO_FINISH) {
		add_change(sim, change);
	} else if (io->op == FW_IO_RESET) {
		change.leaves_bytes = sim->config.flavour == SIM_OVERWRITABLE && !sim->nand &&
				      io->len && random_percent(&sim->random, 60);
		if (!io->len) {
			sim->counters.stored_bytes -= zone->reserved;
			zone->reserved = 0;
		}
		add_change(sim, change);
	}
}

int sim_zone_read(struct sim *sim, const struct fw_io *io)
{
	const struct sim_view *view = &sim->zones[io->zone].current;
	uint32_t page_size = sim->port.geometry.page_size;

	for (uint32_t i = io->offset / page_size; i * page_size < io->offset + io->len; i++)
		if (page_at(view, i) && page_at(view, i)->spoilt)
			return -KVSSD_SC_DAMAGED;
	sim_view_read(sim, view, io->zone, io->offset, io->buf, io->len);
	return 0;
}

int sim_zone_reserve(struct sim *sim, uint32_t index, uint32_t end)
{
	struct sim_zone *zone = &sim->zones[index];
	uint64_t stored = sim->counters.stored_bytes + end - zone->reserved;

	if (end <= zone->reserved)
		return 0;
	if (sim->storage_limit && stored > sim->storage_limit)
		return -KVSSD_SC_NO_SPACE;
	sim->counters.stored_bytes = stored;
	zone->reserved = end;
	return 0;
}

void sim_make_durable(struct sim *sim, uint64_t serial)
{
	struct sim_change *change = list_entry(sim->changes.first, struct sim_change, link), *next;

	for (; change && change->serial <= serial; change = next) {
		next = list_entry(change->link.next, struct sim_change, link);
		sim_view_apply(sim, &sim->zones[change->zone].durable, change);
		sim_change_free(sim, change);
	}
}

uint32_t sim_zone_written(const struct sim *sim, uint32_t zone)
{
	return sim->zones[zone].current.end;
}

void sim_peek(const struct sim *sim, uint32_t zone, uint32_t offset, void *buf, uint32_t len)
{
	sim_view_read(sim, &sim->zones[zone].current, zone, offset, buf, len);
}

/* A page to harm, which no clone shares. */
static struct sim_page *own_page(struct sim *sim, uint32_t number, uint32_t index)
{
	uint32_t page_size = sim->port.geometry.page_size;
	struct sim_zone *zone = &sim->zones[number];
	struct sim_page *page = sim_page_create(sim, NULL);

	sim_peek(sim, number, index * page_size, page->data, page_size);
	if (page_at(&zone->durable, index) == page_at(&zone->current, index))
		set_page(sim, &zone->durable, index, page);
	set_page(sim, &zone->current, index, page);
	page->refs--;
	return page;
}

void sim_poke(struct sim *sim, uint32_t zone, uint32_t offset, const void *buf, uint32_t len)
{
	uint32_t page_size = sim->port.geometry.page_size;
	const uint8_t *from = buf;

	for (uint32_t part; len; offset += part, from += part, len -= part) {
		part = MIN(len, page_size - offset % page_size);
		memcpy(own_page(sim, zone, offset / page_size)->data + offset % page_size, from,
		       part);
	}
}

void sim_spoil(struct sim *sim, uint32_t zone, uint32_t offset)
{
	own_page(sim, zone, offset / sim->port.geometry.page_size)->spoilt = true;
}
