// SPDX-License-Identifier: MIT
#include "query/prefetch.h"

#include "tenant/tenant.h"

#define PIECES_MAX 32U

struct piece {
	struct span span;
	struct place place; /* with a length of 0, the scan does its own reading */
	uint64_t birth;
	uint8_t *data;
	struct io io;
};

struct prefetcher {
	struct query_run *run;
	struct pruner *pruner;
	uint8_t *memory;
	uint32_t room;
	uint32_t batch; /* it starts small, for a search that ends early */
	uint32_t next, count;
	struct piece pieces[PIECES_MAX];
};

struct prefetcher *prefetcher_create(struct query_run *run, struct pruner *pruner)
{
	struct prefetcher *prefetcher = mem_borrow_firmly(run->sched, sizeof(*prefetcher));

	if (!prefetcher)
		return NULL;
	memset(prefetcher, 0, offsetof(struct prefetcher, pieces));
	prefetcher->run = run;
	prefetcher->pruner = pruner;
	prefetcher->room = MIN(2 * run->sched->limits.read_bytes, run_memory_share(run));
	return prefetcher;
}

void prefetcher_free(struct prefetcher *prefetcher)
{
	if (!prefetcher)
		return;
	mem_return(prefetcher->run->sched, prefetcher->memory);
	mem_return(prefetcher->run->sched, prefetcher);
}

/* The bytes to prefetch: 0 if they are not known, or so many that the scan reads them as fast. */
static uint32_t length_of(const struct sched *sched, const struct span *span)
{
	uint32_t len = span->end_offset - span->offset;

	return span->offset && len <= sched->limits.read_bytes ? len : 0;
}

/* Starts the read of a piece, if it fits the room left in the buffer. Returns its length. */
static uint32_t start_piece(struct prefetcher *prefetcher, struct piece *piece,
			    struct io_group *group, uint32_t room)
{
	const struct span *span = &piece->span;
	struct query_run *run = prefetcher->run;
	struct place *place = &piece->place;

	place->len = 0;
	if (!room || !log_scan_locate(&run->tenant->log, span->first, span->offset, span->end,
				      span->end_offset, place))
		return 0;
	if (place->len > MIN(room, run->sched->limits.read_bytes)) {
		zone_put(run->zones, place->zone);
		place->len = 0;
		return 0;
	}
	piece->birth = run->zones->table[place->zone].birth;
	piece->data = prefetcher->memory + prefetcher->room - room;
	zone_start_read(run->zones, group, &piece->io, place->zone, place->offset, place->len,
			piece->data);
	return place->len;
}

/* After a failure the scan reads each span again, and finds out what is lost. */
static void read_pieces(struct prefetcher *prefetcher)
{
	struct piece *const end = prefetcher->pieces + prefetcher->count;
	struct sched *sched = prefetcher->run->sched;
	struct io_group group = { 0 };
	uint32_t room;
	int err;

	if (prefetcher->count > 1 && !prefetcher->memory)
		prefetcher->memory = mem_borrow(sched, prefetcher->room);
	room = prefetcher->memory ? prefetcher->room : 0;
	for (struct piece *piece = prefetcher->pieces; piece < end; piece++)
		room -= start_piece(prefetcher, piece, &group, room);
	err = io_wait(sched, &group);
	for (struct piece *piece = prefetcher->pieces; piece < end; piece++) {
		if (piece->place.len)
			zone_put(prefetcher->run->zones, piece->place.zone);
		if (err)
			piece->place.len = 0;
	}
}

static int next_batch(struct prefetcher *prefetcher)
{
	uint32_t bytes = 0;

	prefetcher->batch = CLAMP(2 * prefetcher->batch, 1, PIECES_MAX);
	prefetcher->next = 0;
	for (prefetcher->count = 0;
	     prefetcher->count < prefetcher->batch && bytes < prefetcher->room / 4 * 3;
	     prefetcher->count++) {
		struct piece *piece = &prefetcher->pieces[prefetcher->count];
		int ret = pruner_next(prefetcher->pruner, &piece->span);

		if (ret < 0)
			return ret;
		if (!ret)
			break;
		bytes += length_of(prefetcher->run->sched, &piece->span);
	}
	read_pieces(prefetcher);
	return 0;
}

int prefetcher_next(struct prefetcher *prefetcher, struct log_scan *scan)
{
	int err = prefetcher->next == prefetcher->count ? next_batch(prefetcher) : 0;
	const struct piece *piece;

	if (err || !prefetcher->count)
		return err;
	piece = &prefetcher->pieces[prefetcher->next++];
	log_scan_seek(scan, piece->span.first, piece->span.offset, piece->span.end,
		      piece->span.end_offset);
	if (piece->place.len)
		log_scan_preload(scan, piece->birth, piece->place.offset, piece->data,
				 piece->place.len);
	return 1;
}
