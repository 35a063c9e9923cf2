// SPDX-License-Identifier: MIT
/*
 * The queues of I/O. nand_poll() cuts reads and appends into a job for each page
 * and keeps the dies fed. An append completes when its pages and all before them
 * in the zone are programmed.
 */
#include "nand/nand.h"

#define READS_BEFORE_A_PROGRAM 8

/* fw_io.port_data: the pages that have become jobs, and above them the jobs left. */
#define ONE_JOB (1ULL << 32)

static void job_push(struct job_queue *queue, struct nand_job *job)
{
	job->next = NULL;
	*(queue->first ? &queue->last->next : &queue->first) = job;
	queue->last = job;
}

static struct nand_job *job_pop(struct job_queue *queue)
{
	struct nand_job *job = queue->first;

	queue->first = job->next;
	return job;
}

static struct nand_queue *queue_of(struct nand *nand, const struct fw_io *io)
{
	return io->op == FW_IO_READ ? &nand->reads : &nand->changes;
}

static uint32_t first_page(const struct fw_io *io)
{
	return io->offset / NAND_PAGE_SIZE;
}

static uint32_t end_page(const struct fw_io *io)
{
	return DIV_ROUND_UP(io->offset + io->len, NAND_PAGE_SIZE);
}

/* Gives a read its part of a page. Without data, that part is zeros. */
static void deliver(const struct fw_io *io, uint32_t page, const uint8_t *data)
{
	uint32_t from = MAX(io->offset, page * NAND_PAGE_SIZE);
	uint32_t len = MIN(io->offset + io->len, (page + 1) * NAND_PAGE_SIZE) - from;
	uint8_t *to = (uint8_t *)io->buf + (from - io->offset);

	if (data)
		memcpy(to, data + from % NAND_PAGE_SIZE, len);
	else
		memset(to, 0, len);
}

/* Hands back the appends that are whole, in each zone's order. */
static void settle_appends(struct nand *nand)
{
	struct io_queue rest = nand->appending;
	struct fw_io *io;

	nand->appending.first = NULL;
	while ((io = io_pop(&rest))) {
		struct zone_progress *zone = &nand->zone[io->zone];
		bool is_next = first_page(io) == zone->settled;

		if (io->port_data >= ONE_JOB || (!is_next && !nand->failed)) {
			io_push(&nand->appending, io);
			continue;
		}
		if (!is_next)
			io->port_status = -KVSSD_SC_MEDIA;
		if (!io->port_status)
			zone->settled = end_page(io);
		nand->chores |= zone->settled == zone_pages(nand);
		io_push(&nand->finished, io);
	}
}

static void drop_reference(struct nand *nand, struct fw_io *io)
{
	struct zone_progress *zone = &nand->zone[io->zone];

	if (!--zone->jobs && zone->weak)
		nand->chores = true;
	io->port_data -= ONE_JOB;
	if (io->port_data >= ONE_JOB)
		return;
	if (io->op == FW_IO_READ)
		io_push(&nand->finished, io);
	else
		settle_appends(nand);
}

static void end_job(struct nand *nand, struct nand_job *job, int status)
{
	struct fw_io *io = job->io;

	if (status) {
		io->port_status = status;
		nand->failed |= io->op == FW_IO_APPEND;
	}
	job_push(&queue_of(nand, io)->spare, job);
	drop_reference(nand, io);
}

static void reap_read(struct nand *nand, uint32_t n, struct nand_job *job)
{
	const struct die *die = &nand->array.die[n];
	bool sound = nand_zone_owns_page(nand, job->io->zone, job->page) &&
		     die_tag(die)->kind == TAG_DATA;
	int failure = die->outcome == NAND_DEAD ? -KVSSD_SC_MEDIA : -KVSSD_SC_DAMAGED;

	if (sound)
		deliver(job->io, job->page, die->buffer);
	/* A page that failed is left in place: it may read another time. */
	if (die->outcome == NAND_WEAK)
		nand->zone[job->io->zone].weak |= DIE_BIT(n);
	end_job(nand, job, sound ? 0 : failure);
}

/* A program stays first in its queue until it has succeeded. */
static void reap(struct nand *nand)
{
	for_each_die(n, nand->occupied & ~nand->array.busy) {
		struct nand_job *job = nand->running[n];
		enum nand_outcome outcome = nand->array.die[n].outcome;

		nand->occupied &= ~DIE_BIT(n);
		if (job->io->op == FW_IO_READ)
			reap_read(nand, n, job);
		else if (outcome == NAND_FAILED)
			nand->broken |= DIE_BIT(n);
		else
			end_job(nand, job_pop(&nand->changes.of_die[n]),
				outcome == NAND_OK ? 0 : -KVSSD_SC_MEDIA);
	}
}

static void start_job(struct nand *nand, uint32_t n, struct nand_job *job)
{
	const struct fw_io *io = job->io;
	const struct zone_record *record = &nand->map.zone[io->zone];
	struct die *die = &nand->array.die[n];

	if (io->op == FW_IO_APPEND) {
		memcpy(die->buffer, (uint8_t *)io->buf + (job->page * NAND_PAGE_SIZE - io->offset),
		       NAND_PAGE_SIZE);
		die_set_tag(die, (struct page_tag){ .kind = TAG_DATA,
						    .sequence = record->stamp,
						    .zone = io->zone,
						    .page = job->page,
						    .settled = nand->zone[io->zone].settled });
	}
	nand->running[n] = job;
	nand->occupied |= DIE_BIT(n);
	array_start(&nand->array, n, io->op == FW_IO_READ ? NAND_READ : NAND_PROGRAM,
		    record->block[n], page_row(job->page / nand->array.dies));
}

/* Reads go first, as someone waits for them, but do not starve the programs. */
static void feed_dies(struct nand *nand)
{
	for_each_die(n, nand->backlog & ~nand->occupied) {
		struct job_queue *reads = &nand->reads.of_die[n],
				 *writes = &nand->changes.of_die[n];

		while (nand->failed && writes->first)
			end_job(nand, job_pop(writes), -KVSSD_SC_MEDIA);
		if (reads->first &&
		    (!writes->first || nand->reads_in_a_row[n]++ < READS_BEFORE_A_PROGRAM)) {
			start_job(nand, n, job_pop(reads));
		} else if (writes->first) {
			nand->reads_in_a_row[n] = 0;
			start_job(nand, n, writes->first);
		} else {
			nand->backlog &= ~DIE_BIT(n);
		}
	}
}

/* Makes jobs of the queue's first I/O. False if they ran out before its end. */
static bool split(struct nand *nand, struct nand_queue *queue)
{
	struct fw_io *io = queue->waiting.first;
	struct zone_progress *zone = &nand->zone[io->zone];

	/* One reference more keeps it from completing half split. */
	if (!io->port_data) {
		io->port_data = ONE_JOB;
		zone->jobs++;
	}
	for (uint32_t page = first_page(io) + (uint32_t)io->port_data; page < end_page(io);
	     page++, io->port_data++) {
		struct nand_job *job;

		if (io->op == FW_IO_READ && page >= zone->settled) {
			deliver(io, page, NULL);
			continue;
		}
		if (!queue->spare.first)
			return false;
		job = job_pop(&queue->spare);
		*job = (struct nand_job){ .io = io, .page = page };
		job_push(&queue->of_die[page % nand->array.dies], job);
		nand->backlog |= DIE_BIT(page % nand->array.dies);
		io->port_data += ONE_JOB;
		zone->jobs++;
	}
	io_pop(&queue->waiting);
	if (io->op == FW_IO_APPEND) {
		zone->queued = end_page(io);
		io_push(&nand->appending, io);
	}
	drop_reference(nand, io);
	return true;
}

static void end_first_change(struct nand *nand, int status)
{
	struct fw_io *io = io_pop(&nand->changes.waiting);

	io->port_status = status;
	io_push(&nand->finished, io);
}

static bool leaves_state_alone(enum fw_io_op op, enum zone_state state)
{
	if (op == FW_IO_RESET)
		return state == ZONE_EMPTY;
	return op == FW_IO_FINISH ? state == ZONE_FULL : state != ZONE_OPEN;
}

/* Takes changes in their order. True if the first one now waits to change the map. */
static bool admit_changes(struct nand *nand)
{
	struct fw_io *io;

	while ((io = nand->changes.waiting.first)) {
		enum zone_state state = nand->map.zone[io->zone].state;

		if (nand->failed && !io->port_data)
			end_first_change(nand, -KVSSD_SC_MEDIA);
		else if (io->op != FW_IO_APPEND && leaves_state_alone(io->op, state))
			end_first_change(nand, 0);
		else if (io->op != FW_IO_APPEND)
			return !nand->zone[io->zone].jobs;
		else if (state == ZONE_FULL || first_page(io) != nand->zone[io->zone].queued)
			end_first_change(nand, -KVSSD_SC_INVALID);
		else if (state != ZONE_OPEN)
			return true;
		else if (!split(nand, &nand->changes))
			break;
	}
	return false;
}

static void change_map(struct nand *nand)
{
	const struct fw_io *io = nand->changes.waiting.first;

	if (io->op == FW_IO_RESET) {
		end_first_change(nand, nand_zone_reset(nand, io->zone));
	} else if (io->op != FW_IO_APPEND) {
		enum zone_state state = io->op == FW_IO_FINISH ? ZONE_FULL : ZONE_PAUSED;

		end_first_change(nand, nand_zone_close(nand, io->zone, state));
	} else if (nand_zone_open(nand, io->zone)) {
		nand->failed = true;
	} else {
		nand_zones_level_wear(nand);
	}
}

/* Moves what each failed block holds, so that its program can be tried again. */
static void replace_broken_blocks(struct nand *nand)
{
	for_each_die(n, nand->broken) {
		const struct nand_job *job = nand->changes.of_die[n].first;
		uint32_t zone = job->io->zone;

		map_mark_bad(&nand->map, n, nand->map.zone[zone].block[n]);
		if (!nand->failed && nand_zone_move(nand, zone, DIE_BIT(n), job->page, false))
			nand->failed = true;
	}
	nand->broken = 0;
}

/* Closes the zones that are full, and rewrites the weak blocks of those that are idle. */
static void do_chores(struct nand *nand)
{
	nand->chores = false;
	for (uint32_t n = 0; !nand->failed && n < nand->map.layout.zones; n++) {
		struct zone_progress *zone = &nand->zone[n];

		if (nand->map.zone[n].state == ZONE_OPEN && zone->settled == zone_pages(nand))
			nand_zone_close(nand, n, ZONE_FULL);
		if (zone->weak && !zone->jobs &&
		    nand_zone_move(nand, n, zone->weak, zone->settled, false))
			zone->weak = 0;
	}
}

uint32_t nand_poll(struct nand *nand)
{
	uint32_t count = 0;
	struct fw_io *io;
	bool map_wanted;

	nand_compute_poll(nand);
	array_poll(&nand->array);
	reap(nand);
	while (nand->reads.waiting.first && split(nand, &nand->reads))
		;
	map_wanted = admit_changes(nand);
	if (!map_wanted && !nand->broken && !nand->chores)
		feed_dies(nand);
	else if (!nand->occupied && nand->broken)
		replace_broken_blocks(nand);
	else if (!nand->occupied && nand->chores)
		do_chores(nand);
	else if (!nand->occupied)
		change_map(nand);

	for (; (io = io_pop(&nand->finished)); count++) {
		nand->pending--;
		fw_io_done(io, io->port_status);
	}
	return count;
}

void nand_enqueue(struct nand *nand, struct fw_io *io)
{
	io->port_data = 0;
	io->port_status = 0;
	nand->pending++;
	io_push(&queue_of(nand, io)->waiting, io);
}

void nand_queues_init(struct nand *nand)
{
	size_t from = offsetof(struct nand, failed);

	memset((uint8_t *)nand + from, 0, offsetof(struct nand, zone) - from);
	for (uint32_t i = 0; i < NAND_JOBS; i++) {
		job_push(&nand->reads.spare, &nand->reads.jobs[i]);
		job_push(&nand->changes.spare, &nand->changes.jobs[i]);
	}
}
