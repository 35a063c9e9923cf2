// SPDX-License-Identifier: MIT
/*
 * The NAND timing model. A die does one job at a time, and so does a channel.
 * A read takes its die and then also the channel, for the sectors asked for. A
 * program takes both for the transfer, and then the die alone. Nothing is
 * suspended, and there is one plane to a die.
 */
#include "alloc.h"
#include "base/list.h"
#include "random.h"
#include "timing.h"

#define SECTOR 512U

/* The times are those of the default device of the MQSim simulator. */
const struct sim_nand sim_nand_mlc = {
	.channels = 4,
	.ways = 8,
	.page_size = 16384,
	.block_pages = 256,
	.read_ns = 75000,
	.program_ns = 750000,
	.erase_ns = 3800000,
	.channel_bytes_per_us = 333,
	.reads_first = true,
};

struct job {
	struct link link;
	struct sim_nand_io *io;
	uint32_t bytes;
};

struct die {
	struct sim_dies *nand;
	uint64_t *channel_free; /* when the transfers that were asked for end */
	struct list urgent, waiting;
	struct job *job;
};

struct sim_dies {
	struct sim_nand timing;
	struct timeline *timeline;
	struct sim_nand_usage *usage;
	uint32_t die_count;
	uint64_t *channel_free;
	struct die dies[];
};

struct sim_dies *sim_dies_create(const struct sim_nand *timing, struct timeline *timeline,
				 struct sim_nand_usage *usage)
{
	uint32_t count = timing->channels * timing->ways;
	struct sim_dies *nand = sim_zalloc(sizeof(*nand) + count * sizeof(nand->dies[0]));

	nand->timing = *timing;
	nand->timeline = timeline;
	nand->usage = usage;
	nand->die_count = count;
	nand->channel_free = sim_zalloc(timing->channels * sizeof(uint64_t));
	for (uint32_t i = 0; i < count; i++)
		nand->dies[i] =
			(struct die){ .nand = nand,
				      .channel_free = &nand->channel_free[i % timing->channels] };
	return nand;
}

static struct job *take_job(struct die *die)
{
	struct list *list = die->urgent.first ? &die->urgent : &die->waiting;
	struct job *job = list_entry(list->first, struct job, link);

	if (job)
		list_remove(list, &job->link);
	return job;
}

static void free_jobs(struct list *list)
{
	for (struct link *link = list->first, *next; link; link = next) {
		next = link->next;
		free(list_entry(link, struct job, link));
	}
	*list = (struct list){ 0 };
}

void sim_dies_drop_jobs(struct sim_dies *nand)
{
	for (struct die *die = nand->dies; die < nand->dies + nand->die_count; die++) {
		*die->channel_free = 0;
		free(die->job);
		die->job = NULL;
		free_jobs(&die->urgent);
		free_jobs(&die->waiting);
	}
}

void sim_dies_destroy(struct sim_dies *nand)
{
	sim_dies_drop_jobs(nand);
	free(nand->channel_free);
	free(nand);
}

/* Queues for the channel, and returns how long it is until the bytes have moved. */
static uint64_t transfer(struct die *die)
{
	struct sim_dies *nand = die->nand;
	uint64_t ns = die->job->bytes * 1000ULL / nand->timing.channel_bytes_per_us;

	*die->channel_free = MAX(*die->channel_free, nand->timeline->now) + ns;
	nand->usage->channel_busy_ns += ns;
	return *die->channel_free - nand->timeline->now;
}

static void hold_die(struct die *die, uint64_t ns, timeline_handler *then)
{
	die->nand->usage->die_busy_ns += ns;
	timeline_schedule(die->nand->timeline, ns, then, die);
}

static void start_next_job(struct die *die);

static void job_done(struct timeline *timeline, void *arg)
{
	struct die *die = arg;
	struct sim_nand_io *io = die->job->io;

	free(die->job);
	start_next_job(die);
	if (!--io->jobs)
		io->done(timeline, io->arg);
}

static void page_sensed(struct timeline *timeline, void *die)
{
	(void)timeline;
	hold_die(die, transfer(die), job_done);
}

static void start_next_job(struct die *die)
{
	const struct sim_nand *timing = &die->nand->timing;

	die->job = take_job(die);
	if (!die->job)
		return;
	if (die->job->io->op == FW_IO_READ)
		hold_die(die, timing->read_ns, page_sensed);
	else if (die->job->io->op == FW_IO_APPEND)
		hold_die(die, transfer(die) + timing->program_ns, job_done);
	else
		hold_die(die, timing->erase_ns, job_done);
}

static void add_job(struct sim_dies *nand, struct sim_nand_io *io, uint32_t page, uint32_t bytes)
{
	/* Zones start on different dies, so that short ones do not all meet on the first. */
	struct die *die = &nand->dies[(mix64(io->zone) + page) % nand->die_count];
	bool urgent = nand->timing.reads_first && io->op == FW_IO_READ;
	struct job *job = sim_zalloc(sizeof(*job));

	job->io = io;
	job->bytes = bytes;
	io->jobs++;
	list_append(urgent ? &die->urgent : &die->waiting, &job->link);
	if (!die->job)
		start_next_job(die);
}

static void add_page_jobs(struct sim_dies *nand, struct sim_nand_io *io)
{
	uint32_t page_size = nand->timing.page_size;
	uint32_t at = io->offset / SECTOR * SECTOR;
	uint32_t end = ROUND_UP(io->offset + io->len, SECTOR);

	for (uint32_t part; at < end; at += part) {
		part = MIN(end - at, page_size - at % page_size);
		add_job(nand, io, at / page_size, part);
	}
}

/* One erase for each block that holds a page of the zone. */
static void add_erase_jobs(struct sim_dies *nand, struct sim_nand_io *io)
{
	uint32_t pages = DIV_ROUND_UP(io->len, nand->timing.page_size);
	uint32_t stripe = nand->die_count * nand->timing.block_pages;

	for (uint32_t first = 0; first < pages; first += stripe)
		for (uint32_t page = first; page < MIN(pages, first + nand->die_count); page++)
			add_job(nand, io, page, 0);
	nand->usage->block_erases += io->jobs;
}

void sim_dies_start(struct sim_dies *nand, struct sim_nand_io *io)
{
	if (io->op == FW_IO_READ || io->op == FW_IO_APPEND)
		add_page_jobs(nand, io);
	else if (io->op == FW_IO_RESET)
		add_erase_jobs(nand, io);
	if (!io->jobs)
		timeline_schedule(nand->timeline, 0, io->done, io->arg);
}
