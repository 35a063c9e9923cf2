// SPDX-License-Identifier: MIT
#include "sched/sched.h"

static bool changes_media(const struct fw_io *request)
{
	return request->op == FW_IO_APPEND || request->op == FW_IO_FLUSH ||
	       request->op == FW_IO_RESET || request->op == FW_IO_FINISH;
}

void io_stop_writing(struct sched *sched, int err)
{
	if (!sched->write_error)
		sched->write_error = err == -KVSSD_SC_NO_SPACE ? err : -KVSSD_SC_MEDIA;
}

bool io_media_is_lost(struct sched *sched)
{
	const struct io_witness *witness = &sched->witness;
	struct fw_port *port = sched->port;

	if (!sched->media_lost && port->still_holds && witness->bytes)
		sched->media_lost = !port->still_holds(port, witness->zones[0], witness->offset,
						       witness->bytes) &&
				    !port->still_holds(port, witness->zones[1], witness->offset,
						       witness->bytes);
	return sched->media_lost;
}

static void io_done(struct fw_io *request, int status)
{
	struct io *io = container_of(request, struct io, request);

	if (request->op == FW_IO_FLUSH && io_media_is_lost(io->sched))
		status = -KVSSD_SC_MEDIA;
	if (unlikely(status && status != -KVSSD_SC_NO_SPACE))
		io->sched->counters.media_errors++;
	/* A failed flush may drop what it could not write, and one beside it then finds no fault. */
	if (request->op == FW_IO_FLUSH && !status)
		status = io->sched->write_error;
	fw_assert(io->sched->ios);
	io->sched->ios--;
	share_done(io->sched, io);
	/* At once, and not when the waiter next runs: no other write may slip in between. */
	if (unlikely(status) && changes_media(request))
		io_stop_writing(io->sched, status);
	io->finished(io, status);
}

uint32_t io_pages(const struct sched *sched, const struct fw_io *request)
{
	return ((request->offset + request->len - 1) >> sched->page_shift) -
	       (request->offset >> sched->page_shift) + 1;
}

static void count(struct sched *sched, const struct fw_io *request)
{
	struct fiber *fiber = sched->current;

	if (request->op == FW_IO_READ) {
		uint32_t pages = io_pages(sched, request);

		fiber->page_reads += pages;
		fiber->account->page_reads += pages;
		sched->counters.page_reads += pages;
	} else if (request->op == FW_IO_APPEND) {
		sched->counters.bytes_written += request->len;
	} else if (request->op == FW_IO_FLUSH) {
		sched->counters.flushes++;
	} else if (request->op == FW_IO_RESET) {
		sched->counters.zone_resets++;
	}
}

static void send(struct sched *sched, struct io *io)
{
	int status = sched->port->submit(sched->port, &io->request);

	if (status != FW_IO_PENDING)
		io_done(&io->request, status);
}

void io_dispatch(struct sched *sched)
{
	struct io *io;

	while ((io = share_next(sched)))
		send(sched, io);
}

void io_submit(struct sched *sched, struct io *io)
{
	io->sched = sched;
	io->request.done = io_done;
	if (unlikely(sched->write_error) && changes_media(&io->request)) {
		io->finished(io, sched->write_error);
		return;
	}
	sched->ios++;
	count(sched, &io->request);
	if (share_admit(sched, io))
		send(sched, io);
}

static void member_finished(struct io *io, int status)
{
	struct io_group *group = io->owner;

	fw_assert(group->pending);
	if (!group->status)
		group->status = status;
	if (!--group->pending)
		wake_all(&group->waiter);
}

void io_start(struct sched *sched, struct io_group *group, struct io *io)
{
	io->finished = member_finished;
	io->owner = group;
	io->request.one_of_many = group->has_many;
	group->pending++;
	io_submit(sched, io);
}

int io_wait(struct sched *sched, struct io_group *group)
{
	while (group->pending)
		wait_on(sched, &group->waiter);
	return group->status;
}

int io_run(struct sched *sched, enum fw_io_op op, uint32_t zone, uint32_t offset, uint32_t len,
	   void *buf)
{
	struct io io = { .request = { op, zone, offset, len, .buf = buf } };
	struct io_group group = { 0 };

	io_start(sched, &group, &io);
	return io_wait(sched, &group);
}

void io_compute(struct sched *sched, void (*work)(void *arg), void *arg)
{
	struct io io = { .request = { .op = FW_IO_COMPUTE, .buf = arg, .work = work } };
	struct io_group group = { 0 };

	io_start(sched, &group, &io);
	if (io_wait(sched, &group))
		work(arg);
}

int io_salvage_part(struct sched *sched, uint32_t zone, uint32_t offset, uint32_t len, uint8_t *buf,
		    uint32_t *sound)
{
	uint32_t written = sched->port->write_pointer(sched->port, zone);
	uint32_t readable = written > offset ? MIN(len, written - offset) : 0;
	int err = readable ? io_run(sched, FW_IO_READ, zone, offset, readable, buf) : 0;

	*sound = readable;
	memset(buf + readable, 0, len - readable);
	if (err != -KVSSD_SC_DAMAGED)
		return err;
	for (uint32_t at = 0, part; at < readable; at += part) {
		part = sched->geometry.page_size - (offset + at) % sched->geometry.page_size;
		part = MIN(part, readable - at);
		err = io_run(sched, FW_IO_READ, zone, offset + at, part, buf + at);
		if (err == -KVSSD_SC_DAMAGED) {
			memset(buf + at, 0, part);
			*sound = MIN(*sound, at);
		} else if (err) {
			return err;
		}
	}
	return 0;
}

int io_salvage(struct sched *sched, uint32_t zone, uint32_t offset, uint32_t len, uint8_t *buf)
{
	uint32_t sound;

	return io_salvage_part(sched, zone, offset, len, buf, &sound);
}
