// SPDX-License-Identifier: MIT
#include "log/snapshot.h"

#include "base/search.h"

#define PAGE_BITS 8192U

/* The records, of PAGE_BITS in a row, that died after the snapshot opened. */
struct snapshot_page {
	uint64_t index;
	uint64_t bits[PAGE_BITS / 64];
};

void snapshot_open(struct snapshot *snapshot, struct log *log)
{
	*snapshot = (struct snapshot){
		.log = log,
		.id = ++log->logs->last_snapshot,
		.end = log->next_number,
		.keys = log->keys,
		.bytes = log->bytes,
		.expiring = log->expiring,
		.log_bytes = log_live_bytes(log),
	};
	list_append(&log->snapshots, &snapshot->link);
}

void snapshot_drop(struct snapshot *snapshot)
{
	struct log *log = snapshot->log;
	struct device *dev = log->logs->dev;

	if (snapshot->stale)
		return;
	snapshot->stale = true;
	list_remove(&log->snapshots, &snapshot->link);
	if (snapshot->reader)
		wake_all(snapshot->reader);
	if (snapshot->page_count) {
		log->snapshots_ended++;
		dev->space.unpinned = true;
		dev->space.drained = true;
		collector_kick(dev);
	}
	while (snapshot->page_count)
		mem_return(log->sched, snapshot->pages[--snapshot->page_count]);
	heap_free(&log->sched->heap, snapshot->pages);
}

static uint32_t page_from(const struct snapshot *snapshot, uint64_t index)
{
	return lower_bound(i, 0, snapshot->page_count, snapshot->pages[i]->index < index);
}

static bool died_since(const struct snapshot *snapshot, uint64_t number)
{
	uint32_t i = page_from(snapshot, number / PAGE_BITS);

	return i < snapshot->page_count && snapshot->pages[i]->index == number / PAGE_BITS &&
	       snapshot->pages[i]->bits[number % PAGE_BITS / 64] >> number % 64 & 1;
}

int snapshot_sees(struct snapshot *snapshot, uint64_t number)
{
	struct log *log = snapshot->log;
	int live = number < snapshot->end ? bitmap_test(log->logs, &log->live, number) : 0;

	if (unlikely(snapshot->stale))
		return -KVSSD_SC_STALE;
	return live ?: died_since(snapshot, number);
}

int record_need(struct log *log, uint64_t number)
{
	int live = bitmap_test(log->logs, &log->live, number);

	if (live)
		return live < 0 ? live : RECORD_LIVE;
	list_for_each(struct snapshot, snapshot, &log->snapshots, link)
		if (died_since(snapshot, number))
			return RECORD_HELD;
	return RECORD_UNNEEDED;
}

static bool note(struct snapshot *snapshot, uint64_t number)
{
	struct sched *sched = snapshot->log->sched;
	uint64_t index = number / PAGE_BITS;
	uint32_t i = page_from(snapshot, index);

	if (i == snapshot->page_count || snapshot->pages[i]->index != index) {
		const size_t slot = sizeof(struct snapshot_page *);
		struct snapshot_page *page;

		if (heap_grow(&sched->heap, &snapshot->pages, &snapshot->page_capacity,
			      snapshot->page_count + 1, slot))
			return false;
		page = mem_overdraw(sched, sizeof(*page));
		if (!page)
			return false;
		*page = (struct snapshot_page){ .index = index };
		memmove(&snapshot->pages[i + 1], &snapshot->pages[i],
			(snapshot->page_count++ - i) * slot);
		snapshot->pages[i] = page;
	}
	snapshot->pages[i]->bits[number % PAGE_BITS / 64] |= 1ULL << number % 64;
	return true;
}

static void enforce_limit(struct log *log)
{
	while (log->snapshots.first) {
		uint64_t held = 0;

		list_for_each(struct snapshot, snapshot, &log->snapshots, link)
			held += snapshot->held_bytes;
		if (held <= log->snapshot_limit)
			break;
		snapshot_drop(oldest_snapshot(log));
	}
}

uint64_t snapshots_note_death(struct log *log, const struct record_ref *ref)
{
	uint64_t newest = 0;

	list_for_each(struct snapshot, snapshot, &log->snapshots, link) {
		if (ref->number >= snapshot->end)
			continue;
		if (unlikely(snapshot->deleter) && snapshot->deleter == log->sched->current) {
			snapshot->has_let_go = true;
			continue;
		}
		/* The oldest that sees it pays, so no record counts twice. */
		if (!newest)
			snapshot->held_bytes += ref->size;
		newest = snapshot->id;
		if (!note(snapshot, ref->number))
			snapshot_drop(snapshot);
	}
	if (log->snapshot_limit)
		enforce_limit(log);
	return newest;
}
