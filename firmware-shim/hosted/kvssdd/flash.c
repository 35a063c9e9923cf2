// SPDX-License-Identifier: MIT
#include "flash.h"
#include "sim/alloc.h"

struct flash_zone {
	struct list changes; /* under way, which the core expects to end in order */
	uint32_t written; /* what a reset must erase */
};

struct flash_io {
	struct flash *flash;
	struct fw_io *original;
	struct fw_io on_media;
	struct sim_nand_io on_dies;
	struct link link, in_zone;
	uint64_t started, modelled;
	int status;
	uint8_t sides_left;
	bool waits_its_turn;
};

static struct flash *flash_of(struct fw_port *port)
{
	return container_of(port, struct flash, port);
}

/* Each event fires at its own time, so a late look does not delay the steps that follow it. */
static void catch_up(struct flash *flash)
{
	uint64_t now = flash->clock();

	while (timeline_next(&flash->timeline) <= now)
		timeline_fire_first(&flash->timeline);
	flash->timeline.now = now;
}

static void end_side(struct flash_io *io)
{
	if (!--io->sides_left)
		list_append(&io->flash->finished, &io->link);
}

static void dies_done(struct timeline *timeline, void *arg)
{
	struct flash_io *io = arg;

	io->modelled = timeline->now;
	end_side(io);
}

static void media_done(struct fw_io *on_media, int status)
{
	struct flash_io *io = container_of(on_media, struct flash_io, on_media);

	io->status = status;
	end_side(io);
}

static bool changes_zone(enum fw_io_op op)
{
	return op == FW_IO_APPEND || op == FW_IO_RESET || op == FW_IO_FINISH || op == FW_IO_PAUSE;
}

static void start_on_dies(struct flash *flash, struct flash_io *io)
{
	const struct fw_io *original = io->original;
	struct flash_zone *zone = &flash->zones[original->zone];

	io->on_dies = (struct sim_nand_io){ .op = original->op,
					    .zone = original->zone,
					    .offset = original->offset,
					    .len = original->len,
					    .done = dies_done,
					    .arg = io };
	if (original->op == FW_IO_APPEND) {
		zone->written = original->offset + original->len;
	} else if (original->op == FW_IO_RESET) {
		io->on_dies.len = zone->written;
		zone->written = 0;
	}
	if (changes_zone(original->op))
		list_append(&zone->changes, &io->in_zone);
	catch_up(flash);
	io->started = flash->timeline.now;
	sim_dies_start(flash->dies, &io->on_dies);
}

/* A flush costs the model nothing: an append has ended only when it is in the cells. */
static int submit(struct fw_port *port, struct fw_io *original)
{
	struct flash *flash = flash_of(port);
	struct flash_io *io;
	int status;

	if (original->op != FW_IO_READ && !changes_zone(original->op))
		return flash->media->submit(flash->media, original);
	io = sim_zalloc(sizeof(*io));
	io->flash = flash;
	io->original = original;
	io->on_media = *original;
	io->on_media.done = media_done;
	io->on_media.work = NULL; /* no job may start before the modelled read has ended */
	io->sides_left = 2;
	start_on_dies(flash, io);
	status = flash->media->submit(flash->media, &io->on_media);
	if (status != FW_IO_PENDING)
		media_done(&io->on_media, status);
	return FW_IO_PENDING;
}

static void deliver(struct flash *flash, struct flash_io *io)
{
	enum fw_io_op op = io->on_dies.op;

	if (op == FW_IO_READ || op == FW_IO_APPEND) {
		struct flash_tally *tally = op == FW_IO_READ ? &flash->reads : &flash->appends;

		tally->count++;
		tally->model_ns += io->modelled - io->started;
		tally->real_ns += flash->timeline.now - io->started;
	}
	fw_io_done(io->original, io->status);
	free(io);
}

static void deliver_in_order(struct flash *flash, struct list *changes)
{
	struct flash_io *io = list_entry(changes->first, struct flash_io, in_zone), *next;

	for (; io && io->waits_its_turn; io = next) {
		next = list_entry(io->in_zone.next, struct flash_io, in_zone);
		list_remove(changes, &io->in_zone);
		deliver(flash, io);
	}
}

void flash_poll(struct flash *flash)
{
	struct link *link;

	catch_up(flash);
	link = flash->finished.first;
	flash->finished = (struct list){ 0 };
	while (link) {
		struct flash_io *io = container_of(link, struct flash_io, link);

		link = link->next;
		io->waits_its_turn = true;
		if (changes_zone(io->on_dies.op))
			deliver_in_order(flash, &flash->zones[io->on_dies.zone].changes);
		else
			deliver(flash, io);
	}
}

uint64_t flash_next(const struct flash *flash)
{
	return flash->finished.first ? 0 : timeline_next(&flash->timeline);
}

/* For mount and unmount. The media's clock is too coarse to sleep by, so this polls. */
static void wait(struct fw_port *port, uint64_t until_ns)
{
	struct flash *flash = flash_of(port);

	flash->media->wait(flash->media, flash_next(flash) == FW_NEVER ? until_ns : 0);
	flash_poll(flash);
}

static uint32_t write_pointer(struct fw_port *port, uint32_t zone)
{
	struct fw_port *media = flash_of(port)->media;

	return media->write_pointer(media, zone);
}

static uint64_t storage_left(struct fw_port *port)
{
	struct fw_port *media = flash_of(port)->media;

	return media->storage_left(media);
}

static uint64_t now_ns(struct fw_port *port)
{
	struct fw_port *media = flash_of(port)->media;

	return media->now_ns(media);
}

static uint64_t precise_ns(struct fw_port *port)
{
	return flash_of(port)->clock();
}

static uint64_t calendar_ms(struct fw_port *port)
{
	struct fw_port *media = flash_of(port)->media;

	return media->calendar_ms(media);
}

static uint64_t next_random(struct fw_port *port)
{
	struct fw_port *media = flash_of(port)->media;

	return media->random(media);
}

static void drop_cache(struct fw_port *port)
{
	struct fw_port *media = flash_of(port)->media;

	media->drop_cache(media);
}

static bool still_holds(struct fw_port *port, uint32_t zone, uint32_t offset, uint64_t bytes)
{
	struct fw_port *media = flash_of(port)->media;

	return media->still_holds(media, zone, offset, bytes);
}

static struct fw_room room(struct fw_port *port)
{
	struct fw_port *media = flash_of(port)->media;

	return media->room(media);
}

/* An image does not say how much a zone holds, so its first reset erases it whole. */
static void add_zones(struct flash *flash, uint32_t from)
{
	const struct fw_geometry *geometry = &flash->media->geometry;

	flash->zones =
		or_exit(reallocarray(flash->zones, geometry->zone_count, sizeof(*flash->zones)));
	for (uint32_t i = from; i < geometry->zone_count; i++)
		flash->zones[i] = (struct flash_zone){ .written = geometry->zone_size };
	flash->port.geometry.zone_count = geometry->zone_count;
}

static int grow(struct fw_port *port, uint32_t zone_count)
{
	struct flash *flash = flash_of(port);
	int status = flash->media->grow(flash->media, zone_count);

	add_zones(flash, port->geometry.zone_count);
	return status;
}

struct fw_port *flash_wrap(struct fw_port *media, void *arg)
{
	struct flash *flash = arg;
	const struct sim_nand *timing = &flash->timing;
	const struct fw_geometry *geometry = &media->geometry;

	flash->media = media;
	flash->port = (struct fw_port){
		.geometry = *geometry,
		.grows_blank = media->grows_blank,
		.helpers = media->helpers,
		.submit = submit,
		.wait = wait,
		.write_pointer = write_pointer,
		.storage_left = media->storage_left ? storage_left : NULL,
		.drop_cache = media->drop_cache ? drop_cache : NULL,
		.still_holds = media->still_holds ? still_holds : NULL,
		.room = media->room ? room : NULL,
		.grow = media->grow ? grow : NULL,
		.now_ns = now_ns,
		.precise_ns = precise_ns,
		.calendar_ms = media->calendar_ms ? calendar_ms : NULL,
		.random = next_random,
	};
	/* The core counts in the image's pages, which need not be the model's. */
	flash->port.geometry.parallelism =
		timing->channels * timing->ways * MAX(timing->page_size / geometry->page_size, 1);
	flash->dies = sim_dies_create(timing, &flash->timeline, &flash->usage);
	add_zones(flash, 0);
	return &flash->port;
}

void flash_free(struct flash *flash)
{
	if (flash->dies)
		sim_dies_destroy(flash->dies);
	free(flash->timeline.events);
	free(flash->zones);
}
