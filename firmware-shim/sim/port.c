// SPDX-License-Identifier: MIT
/*
 * The life of an I/O. It takes effect when it completes, and not before, so a
 * core that counts on an order which it did not wait for reads wrong bytes.
 */
#include <stdlib.h>

#include "state.h"

#define UNREAD_BYTE 0xa5

static struct sim *sim_of(struct fw_port *port)
{
	return container_of(port, struct sim, port);
}

static void count_io(struct sim *sim, const struct fw_io *io)
{
	struct sim_counters *counters = &sim->counters;
	uint32_t page_size = sim->port.geometry.page_size;

	counters->ios[io->op]++;
	if (io->op == FW_IO_READ && io->len) {
		counters->bytes_read += io->len;
		counters->page_reads += DIV_ROUND_UP(io->offset % page_size + io->len, page_size);
	} else if (io->op == FW_IO_APPEND) {
		counters->bytes_written += io->len;
		counters->page_programs += io->len / page_size;
	}
}

static int pick_status(struct sim *sim, const struct fw_io *io)
{
	struct sim_fault *fault = &sim->faults[io->op];

	if (fault->after) {
		fault->after--;
	} else if (fault->count) {
		fault->count--;
		sim->counters.faults++;
		return io->op == FW_IO_RESERVE ? -KVSSD_SC_NO_SPACE : -KVSSD_SC_MEDIA;
	}
	if (io->op == FW_IO_RESERVE || io->op == FW_IO_APPEND)
		return sim_zone_reserve(sim, io->zone, io->offset + io->len);
	return 0;
}

static struct sim_op *op_create(struct sim *sim, struct fw_io *io)
{
	size_t page_size = sim->port.geometry.page_size;
	uint32_t pages = io->op == FW_IO_APPEND ? io->len / page_size : 0;
	struct sim_op *op = sim_zalloc(sizeof(*op) + pages * sizeof(void *));

	op->io = io;
	op->as_submitted = *io;
	op->status = pick_status(sim, io);
	op->covers = sim->change_serial;
	op->page_count = pages;
	for (uint32_t i = 0; i < pages; i++)
		op->pages[i] = sim_page_create(sim, (uint8_t *)io->buf + i * page_size);
	list_append(&sim->ops, &op->link);
	if (sim_op_changes_zone(io->op))
		list_append(&sim->zones[io->zone].ops, &op->in_zone);
	return op;
}

void sim_op_free(struct sim *sim, struct sim_op *op)
{
	list_remove(&sim->ops, &op->link);
	if (sim_op_changes_zone(op->as_submitted.op))
		list_remove(&sim->zones[op->as_submitted.zone].ops, &op->in_zone);
	for (uint32_t i = 0; i < op->page_count; i++)
		sim_page_put(op->pages[i]);
	free(op);
}

/* A failed append leaves any number of its pages. On a ZNS drive the next ones fail too. */
static void carry_out_change(struct sim *sim, struct sim_op *op)
{
	struct sim_zone *zone = &sim->zones[op->io->zone];

	if (op->io->op != FW_IO_APPEND) {
		if (!op->status)
			sim_zone_change(sim, op, 0);
	} else if (zone->broken) {
		op->status = -KVSSD_SC_MEDIA;
	} else if (op->status) {
		sim_zone_change(sim, op, random_below(&sim->random, op->page_count + 1));
		zone->broken = sim->config.flavour == SIM_ZONED;
	} else {
		sim_zone_change(sim, op, op->page_count);
	}
}

/* A port is free to run a read's job, or to leave it. */
static int read_and_work(struct sim *sim, struct fw_io *io)
{
	int status = sim_zone_read(sim, io);

	if (!status && io->work && random_percent(&sim->random, 50))
		io->work(io->buf);
	return status;
}

static int carry_out(struct sim *sim, struct sim_op *op)
{
	struct fw_io *io = op->io;
	int status;

	if (sim_op_changes_zone(io->op))
		carry_out_change(sim, op);
	else if (io->op == FW_IO_COMPUTE)
		io->work(io->buf);
	else if (io->op == FW_IO_READ && !op->status)
		op->status = read_and_work(sim, io);
	else if (io->op == FW_IO_FLUSH && !op->status)
		sim_make_durable(sim, op->covers);
	else if (io->op == FW_IO_FLUSH && sim->config.flavour == SIM_OVERWRITABLE)
		sim_strand_pages(sim, op->covers);
	sim_rules_complete(sim, op);
	status = op->status;
	sim_op_free(sim, op);
	return status;
}

/* Once the power is off, the core hears of a failure, and the media's part stays open. */
static void complete(struct sim *sim, struct sim_op *op)
{
	struct fw_io *io = op->io;

	fw_io_done(io, sim->off && io->op != FW_IO_COMPUTE ? -KVSSD_SC_MEDIA : carry_out(sim, op));
}

static void op_ready(struct timeline *timeline, void *arg)
{
	struct sim *sim = container_of(timeline, struct sim, time);
	struct sim_op *op = arg, *next;

	op->ready = true;
	if (!sim_op_changes_zone(op->as_submitted.op)) {
		complete(sim, op);
		return;
	}
	list_for_each(struct sim_op, earlier, &sim->zones[op->as_submitted.zone].ops, in_zone) {
		if (earlier == op)
			break;
		if (!earlier->ready)
			return;
	}
	for (; op && op->ready; op = next) {
		next = list_entry(op->in_zone.next, struct sim_op, in_zone);
		complete(sim, op);
	}
}

/* Mostly like flash, and now and then so slow that much else happens meanwhile. */
static uint64_t pick_delay(struct sim *sim, enum fw_io_op op)
{
	uint32_t most = op == FW_IO_READ ? 100000 : 1000000;

	if (random_percent(&sim->random, 3))
		most *= 30;
	return random_between(&sim->random, 1000, most);
}

static bool power_goes(struct sim *sim, enum fw_io_op op)
{
	return (sim_op_changes_zone(op) || op == FW_IO_FLUSH) && sim->writes_until_cut &&
	       !--sim->writes_until_cut;
}

static void start_on_dies(struct sim *sim, struct sim_op *op)
{
	const struct fw_io *io = op->io;

	op->on_dies =
		(struct sim_nand_io){ io->op, io->zone, io->offset, io->len, op_ready, op, 0 };
	if (io->op == FW_IO_RESET)
		op->on_dies.len = sim->zones[io->zone].current.end;
	sim_dies_start(sim->nand, &op->on_dies);
}

static int start(struct sim *sim, struct fw_io *io)
{
	bool first = !sim_op_changes_zone(io->op) || !sim->zones[io->zone].ops.first;
	struct sim_op *op = op_create(sim, io);

	sim->off |= power_goes(sim, io->op);
	if (sim->nand) {
		start_on_dies(sim, op);
		return FW_IO_PENDING;
	}
	if (io->op == FW_IO_READ)
		memset(io->buf, UNREAD_BYTE, io->len);
	if (first && !sim->off && random_percent(&sim->random, sim->config.inline_percent))
		return carry_out(sim, op);
	timeline_schedule(&sim->time, pick_delay(sim, io->op), op_ready, op);
	return FW_IO_PENDING;
}

static int submit(struct fw_port *port, struct fw_io *io)
{
	struct sim *sim = sim_of(port);
	int status;

	if (sim->off && io->op != FW_IO_COMPUTE)
		return -KVSSD_SC_MEDIA;
	sim_rules_submit(sim, io);
	count_io(sim, io);
	sim->submitting = true;
	status = start(sim, io);
	sim->submitting = false;
	return status;
}

static void wait(struct fw_port *port, uint64_t until_ns)
{
	sim_wait(sim_of(port), until_ns);
}

static uint32_t write_pointer(struct fw_port *port, uint32_t index)
{
	struct sim *sim = sim_of(port);

	if (index >= port->geometry.zone_count)
		sim_broken_rule(sim, NULL, "it asks for the write pointer of no zone");
	if (sim->config.flavour == SIM_OVERWRITABLE)
		return FW_WRITE_POINTER_UNKNOWN;
	return sim->zones[index].finished ? port->geometry.zone_size : sim->zones[index].pointer;
}

static void drop_cache(struct fw_port *port)
{
	sim_drop_cache(sim_of(port));
}

static struct fw_room room(struct fw_port *port)
{
	return (struct fw_room){ sim_of(port)->zone_count, sim_of(port)->zone_count };
}

static int grow(struct fw_port *port, uint32_t zone_count)
{
	if (zone_count <= port->geometry.zone_count || zone_count > sim_of(port)->zone_count)
		sim_broken_rule(sim_of(port), NULL, "it grows to a size that it cannot have");
	port->geometry.zone_count = zone_count;
	return 0;
}

static uint64_t now_ns(struct fw_port *port)
{
	return sim_of(port)->time.now;
}

static uint64_t next_random(struct fw_port *port)
{
	return random_next(&sim_of(port)->core_random);
}

struct sim *sim_create(const struct sim_config *config)
{
	struct sim *sim = sim_zalloc(sizeof(*sim));

	sim->config = *config;
	sim->port = (struct fw_port){
		.geometry = config->geometry,
		.helpers = config->nand ? 0 : (1U << config->seed % 6) - 1,
		.submit = submit,
		.wait = wait,
		.write_pointer = write_pointer,
		.drop_cache = config->flavour == SIM_OVERWRITABLE ? drop_cache : NULL,
		.room = config->spare_zones ? room : NULL,
		.grow = config->spare_zones ? grow : NULL,
		.now_ns = now_ns,
		.random = next_random,
	};
	sim->random = config->seed;
	sim->core_random = random_next(&sim->random);
	sim->zone_count = config->geometry.zone_count + config->spare_zones;
	sim->zones = sim_zalloc(sim->zone_count * sizeof(*sim->zones));
	if (config->nand) {
		if (config->nand->page_size != config->geometry.page_size)
			sim_broken_rule(sim, NULL, "the geometry's pages are not the NAND's");
		sim->nand = sim_dies_create(config->nand, &sim->time, &sim->counters.nand);
	}
	return sim;
}

struct sim *sim_clone(const struct sim *original)
{
	struct sim *sim = sim_create(&original->config);

	sim->port.geometry = original->port.geometry;
	for (uint32_t i = 0; i < sim->zone_count; i++) {
		const struct sim_view *view = &original->zones[i].current;

		sim_view_copy(sim, &sim->zones[i].current, view);
		sim_view_copy(sim, &sim->zones[i].durable, view);
		sim_zone_reserve(sim, i, view->end);
	}
	sim_rules_restart(sim);
	return sim;
}

void sim_destroy(struct sim *sim)
{
	sim_restart(sim);
	sim_make_durable(sim, sim->change_serial);
	for (uint32_t i = 0; i < sim->zone_count; i++) {
		sim_view_erase(&sim->zones[i].current, 0);
		sim_view_erase(&sim->zones[i].durable, 0);
		free(sim->zones[i].current.pages);
		free(sim->zones[i].durable.pages);
	}
	if (sim->nand)
		sim_dies_destroy(sim->nand);
	free(sim->time.events);
	free(sim->zones);
	free(sim);
}

struct fw_port *sim_port(struct sim *sim)
{
	return &sim->port;
}

const struct sim_counters *sim_counters(const struct sim *sim)
{
	return &sim->counters;
}

bool sim_read_now(struct sim *sim, uint32_t zone, uint32_t offset, uint32_t len, void *buf)
{
	const struct fw_geometry *geometry = &sim->port.geometry;
	struct fw_io io = { FW_IO_READ, zone, offset, len, .buf = buf };

	if (zone >= geometry->zone_count || (uint64_t)offset + len > geometry->zone_size)
		sim_broken_rule(sim, &io, "a reader reads outside the zones");
	return !sim->off && !sim_zone_read(sim, &io);
}

void sim_fail(struct sim *sim, enum fw_io_op op, uint64_t nth, uint64_t count)
{
	sim->faults[op] = nth ? (struct sim_fault){ nth - 1, count } : (struct sim_fault){ 0 };
}

void sim_limit_storage(struct sim *sim, uint64_t bytes)
{
	sim->storage_limit = bytes;
}
