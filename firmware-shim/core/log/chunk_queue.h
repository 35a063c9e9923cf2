/* SPDX-License-Identifier: MIT */
/*
 * The chunks that lie ahead of a scan. Each is read, and then given to a job. Jobs go to the
 * port's helper cores, and the scan's own fiber runs one whenever it would otherwise wait.
 *
 * Invariants:
 * 1. Chunks are in the order of the log, and the scan sees one only after its job has ended. So
 *    neither the number of cores nor their timing changes what it finds.
 * 2. A zone is held only while a read of it is under way, whether or not the scan goes on.
 * 3. An account has at most JOBS_PER_HELPER jobs for each helper, and one more, at the port. So
 *    another account's job waits behind no more than those.
 * 4. An account takes memory for a chunk only while it holds less than remains for chunks.
 */
#ifndef KVSSD_LOG_CHUNK_QUEUE_H
#define KVSSD_LOG_CHUNK_QUEUE_H

#include "log/chunk.h"
#include "log/log.h"

struct log_scan;

/* The caller sets the fields above scan, and zeroes the others. */
struct chunk_queue {
	uint32_t chunk_bytes, results_bytes;
	/* It may run on any core, and may change only the chunk and its results. */
	void (*job)(const struct chunk_queue *queue, struct chunk *chunk);

	const struct log_scan *scan;
	struct account *account;
	struct list slots, spare;
	uint32_t count; /* in slots */
	uint32_t depth; /* the most for now; it grows, so that an early end wastes little */
	struct waitq progress;
	/* Where the next chunk starts: in the segment of this record, if that is still there. */
	uint64_t number, birth;
	uint32_t offset;
};

/* From now on the scan reads through the queue. It must have a snapshot. Never waits. */
void chunk_queue_open(struct chunk_queue *queue, struct log_scan *scan);
/* Waits for the reads and jobs that are under way, and gives all memory back. */
void chunk_queue_close(struct chunk_queue *queue);
/*
 * The chunk with this offset of the segment that the scan is in, until the next call. Those before
 * it are dropped. NULL if it could not be read, or memory is short. May wait.
 */
struct chunk *chunk_queue_seek(struct chunk_queue *queue, uint64_t birth, uint32_t offset);

#endif
