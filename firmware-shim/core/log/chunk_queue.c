// SPDX-License-Identifier: MIT
#include "log/chunk_queue.h"

#include "log/scan.h"
#include "log/snapshot.h"

#define JOBS_PER_HELPER 2U
#define DEPTH_SPARE 8U
#define MEMORY_PART 3U /* of what requests may borrow, all chunks together take one in so many */
#define BUFFER_ALIGNMENT 4096U /* a block device can then be read without a copy */

enum slot_state {
	SLOT_AT_PORT,
	SLOT_READ, /* its job is yet to start */
	SLOT_DONE,
	SLOT_UNREADABLE,
};

/* The chunk's bytes follow, and then its results. */
struct slot {
	void *memory;
	struct link link;
	struct chunk_queue *queue;
	enum slot_state state;
	bool at_helper; /* it counts among its account's jobs */
	struct io io;
	struct chunk chunk;
	bool wants_job;
};

static struct sched *sched_of(const struct chunk_queue *queue)
{
	return queue->scan->log->sched;
}

static struct zones *zones_of(const struct chunk_queue *queue)
{
	return queue->scan->log->logs->zones;
}

static uint32_t jobs_max(const struct sched *sched)
{
	return sched->port->helpers ? JOBS_PER_HELPER * sched->port->helpers + 1 : 0;
}

static size_t slot_size(const struct chunk_queue *queue)
{
	return sizeof(struct slot) + BUFFER_ALIGNMENT + queue->chunk_bytes + queue->results_bytes;
}

static struct slot *slot_create(struct chunk_queue *queue)
{
	struct sched *sched = sched_of(queue);
	size_t size = slot_size(queue), budget = sched->limits.borrow_bytes / MEMORY_PART;
	uint8_t *memory, *bytes;
	struct slot *slot;

	/* A query can do without chunks, so they leave what others cannot do without. */
	if (sched->chunk_bytes + queue->account->chunk_bytes + size > budget ||
	    mem_available(sched) <
		    budget + size + queue->scan->log->logs->dev->space.largest_record)
		return NULL;
	memory = mem_borrow(sched, size);
	if (!memory)
		return NULL;
	sched->chunk_bytes += size;
	queue->account->chunk_bytes += size;
	bytes = memory + sizeof(*slot);
	bytes += -(uintptr_t)bytes % BUFFER_ALIGNMENT;
	slot = (struct slot *)(void *)bytes - 1;
	*slot = (struct slot){ .memory = memory, .queue = queue };
	return slot;
}

static void slot_free(struct chunk_queue *queue, struct slot *slot)
{
	sched_of(queue)->chunk_bytes -= slot_size(queue);
	queue->account->chunk_bytes -= slot_size(queue);
	mem_return(sched_of(queue), slot->memory);
}

static struct slot *take_spare(struct chunk_queue *queue)
{
	struct slot *slot = list_entry(queue->spare.first, struct slot, link);

	if (slot)
		list_remove(&queue->spare, &slot->link);
	return slot;
}

static void run_job(void *bytes)
{
	struct slot *slot = (struct slot *)bytes - 1;

	slot->queue->job(slot->queue, &slot->chunk);
	slot->wants_job = false;
}

static void slot_returned(struct io *io, int status)
{
	struct slot *slot = container_of(io, struct slot, io);
	struct chunk_queue *queue = slot->queue;

	if (io->request.op == FW_IO_READ)
		zone_put(zones_of(queue), io->request.zone);
	queue->account->chunk_jobs -= slot->at_helper;
	slot->state = status ? SLOT_UNREADABLE : slot->wants_job ? SLOT_READ : SLOT_DONE;
	wake_all(&queue->progress);
}

static void submit(struct slot *slot, struct fw_io request, bool to_helper)
{
	slot->state = SLOT_AT_PORT;
	slot->at_helper = to_helper;
	slot->queue->account->chunk_jobs += to_helper;
	slot->io = (struct io){ .request = request, .finished = slot_returned };
	slot->io.request.buf = slot + 1;
	slot->io.request.work = to_helper ? run_job : NULL;
	io_submit(sched_of(slot->queue), &slot->io);
}

/* The segment that the next chunk is in. NULL at the end, or if it has moved meanwhile. */
static const struct segment *find_segment(struct chunk_queue *queue)
{
	const struct segments *segments = &queue->scan->log->segments;
	const struct segment *segment = segment_of(segments, queue->number);
	const struct zone *table = zones_of(queue)->table;

	if (!segment || table[segment->zone].birth != queue->birth ||
	    queue->offset < segment->start)
		return NULL;
	if (queue->offset < segment->end)
		return segment;
	while (++segment < segments->at + segments->count && segment->first < queue->scan->end) {
		if (log_scan_may_want(queue->scan, segment)) {
			queue->number = segment->first;
			queue->birth = table[segment->zone].birth;
			queue->offset = segment->start;
			return segment;
		}
	}
	return NULL;
}

/* A job cannot tell dead records, which the scan itself would pass at little cost. */
static bool is_worth_jobs(const struct chunk_queue *queue, const struct segment *segment)
{
	const struct snapshot *snapshot = queue->scan->snapshot;
	uint64_t seen = ((uint64_t)segment->live + segment->held) * snapshot->keys /
			MAX(snapshot->log_bytes, 1);

	return segment->packed || seen * 2 * (sched_of(queue)->port->helpers + 1) >= segment->count;
}

static uint32_t chunk_end(const struct chunk_queue *queue, const struct segment *segment)
{
	const struct zones *zones = zones_of(queue);
	uint8_t writer = zones->table[segment->zone].writer;
	uint32_t end = MIN(ROUND_UP(queue->offset + 1, queue->chunk_bytes), segment->end);

	return writer ? MIN(end, zones->streams[writer - 1].at.offset) : end;
}

static void start_read(struct slot *slot, uint32_t zone, bool to_helper)
{
	struct zones *zones = zones_of(slot->queue);
	uint8_t writer = zones->table[zone].writer;
	uint32_t offset = slot->chunk.offset, len = slot->chunk.len;

	if (writer)
		len = stream_peek(&zones->streams[writer - 1], offset, len, (uint8_t *)(slot + 1));
	slot->state = slot->wants_job ? SLOT_READ : SLOT_DONE;
	if (!len)
		return;
	zone_hold(zones, zone);
	submit(slot, (struct fw_io){ .op = FW_IO_READ, .zone = zone, .offset = offset, .len = len },
	       to_helper && slot->wants_job);
}

/* Adds a chunk to the queue. False if there is none, or no room for it. */
static bool extend(struct chunk_queue *queue, bool to_helper)
{
	const struct segment *segment = queue->count < queue->depth ? find_segment(queue) : NULL;
	uint32_t end = segment ? chunk_end(queue, segment) : 0;
	struct slot *slot = end > queue->offset ? take_spare(queue) ?: slot_create(queue) : NULL;

	if (!slot)
		return false;
	list_append(&queue->slots, &slot->link);
	queue->count++;
	slot->chunk = (struct chunk){
		.bytes = (uint8_t *)(slot + 1),
		.birth = queue->birth,
		.offset = queue->offset,
		.len = end - queue->offset,
		.salt = log_salt(zones_of(queue), segment->zone, 0),
		.nsid = queue->scan->log->nsid,
		.base = segment->first,
		.end = MIN(segment_end(segment), queue->scan->end),
		.packed = segment->packed,
		.results = (uint8_t *)(slot + 1) + queue->chunk_bytes,
	};
	slot->wants_job = is_worth_jobs(queue, segment);
	queue->offset = end;
	start_read(slot, segment->zone, to_helper);
	return true;
}

static struct slot *first_read(const struct chunk_queue *queue)
{
	list_for_each(struct slot, slot, &queue->slots, link)
		if (slot->state == SLOT_READ)
			return slot;
	return NULL;
}

static void feed_helpers(struct chunk_queue *queue)
{
	while (queue->account->chunk_jobs < jobs_max(sched_of(queue))) {
		struct slot *slot = first_read(queue);

		if (slot)
			submit(slot, (struct fw_io){ .op = FW_IO_COMPUTE, .len = slot->chunk.len },
			       true);
		else if (!extend(queue, true))
			return;
	}
}

/* Runs a job, or reads a chunk to run one on, or else waits for the port. */
static void work_or_wait(struct chunk_queue *queue)
{
	struct slot *slot = first_read(queue);

	/* A read that ends at once has left the bytes in this core's cache. */
	if (!slot && extend(queue, false)) {
		slot = first_read(queue);
	} else if (!slot) {
		wait_on(sched_of(queue), &queue->progress);
		return;
	}
	if (!slot)
		return;
	slot->chunk.on_owner = true;
	run_job(slot + 1);
	slot->state = SLOT_DONE;
}

static struct slot *first_slot(const struct chunk_queue *queue)
{
	return list_entry(queue->slots.first, struct slot, link);
}

static void drop_first(struct chunk_queue *queue)
{
	struct slot *slot = first_slot(queue);
	struct sched *sched = sched_of(queue);

	while (slot->state == SLOT_AT_PORT)
		wait_on(sched, &queue->progress);
	list_remove(&queue->slots, &slot->link);
	queue->count--;
	if (mem_available(sched) < sched->limits.borrow_bytes / MEMORY_PART)
		slot_free(queue, slot);
	else
		list_insert_after(&queue->spare, NULL, &slot->link);
}

static bool holds(const struct chunk *chunk, uint64_t birth, uint32_t offset)
{
	return chunk->birth == birth && offset - chunk->offset < chunk->len;
}

struct chunk *chunk_queue_seek(struct chunk_queue *queue, uint64_t birth, uint32_t offset)
{
	const struct sched *sched = sched_of(queue);
	/* Besides the helpers' jobs, it has room for those that end before their turn. */
	uint32_t depth_max =
		sched->port->helpers ? jobs_max(sched) + sched->port->helpers + DEPTH_SPARE : 2;
	struct slot *slot;

	while ((slot = first_slot(queue)) && !holds(&slot->chunk, birth, offset)) {
		drop_first(queue);
		queue->depth = MIN(queue->depth + 1, depth_max);
	}
	if (!slot) {
		queue->number = queue->scan->next;
		queue->birth = birth;
		queue->offset = offset;
		if (!extend(queue, false))
			return NULL;
		slot = first_slot(queue);
	}
	feed_helpers(queue);
	while (slot->state < SLOT_DONE) {
		work_or_wait(queue);
		feed_helpers(queue);
	}
	return slot->state == SLOT_DONE && holds(&slot->chunk, birth, offset) ? &slot->chunk : NULL;
}

void chunk_queue_open(struct chunk_queue *queue, struct log_scan *scan)
{
	queue->scan = scan;
	queue->account = scan->log->sched->current->account;
	queue->depth = 2;
	scan->chunks = queue;
}

void chunk_queue_close(struct chunk_queue *queue)
{
	struct slot *slot;

	while (queue->slots.first)
		drop_first(queue);
	while ((slot = take_spare(queue)))
		slot_free(queue, slot);
}
