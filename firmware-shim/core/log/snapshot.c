// SPDX-License-Identifier: MIT
#include "log/snapshot.h"

#include "base/search.h"
#include "log/savepoint.h"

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

void snapshot_open_at(struct snapshot *snapshot, struct log *log, struct savepoint *base)
{
	snapshot_open(snapshot, log);
	snapshot->base = base;
	snapshot->end = base->end;
	snapshot->keys = base->counts.keys;
	snapshot->bytes = base->counts.bytes;
	snapshot->expiring = base->counts.expiring;
	snapshot->log_bytes = snapshot->bytes + snapshot->keys * RECORD_MOVED_HEADER;
	base->readers++;
}

void snapshot_open_within(struct snapshot *snapshot, struct snapshot *parent)
{
	*snapshot = (struct snapshot){
		.log = parent->log,
		.parent = parent,
		.id = parent->id,
		.end = parent->end,
		.keys = parent->keys,
		.bytes = parent->bytes,
		.expiring = parent->expiring,
		.log_bytes = parent->log_bytes,
	};
	list_append(&parent->children, &snapshot->link);
}

static void make_stale(struct snapshot *snapshot, struct list *list)
{
	snapshot->stale = true;
	snapshot->parent = NULL;
	list_remove(list, &snapshot->link);
	if (snapshot->reader)
		wake_all(snapshot->reader);
}

bool snapshot_has_dropped_base(const struct snapshot *snapshot)
{
	return snapshot->base && !snapshot->base->id;
}

void snapshot_drop(struct snapshot *snapshot)
{
	struct log *log = snapshot->log;
	struct device *dev = log->logs->dev;

	if (snapshot->stale)
		return;
	if (snapshot->parent) {
		snapshot->parent->idle_since = sched_now(log->sched) | 1;
		make_stale(snapshot, &snapshot->parent->children);
		return;
	}
	make_stale(snapshot, &log->snapshots);
	list_for_each(struct snapshot, child, &snapshot->children, link)
		make_stale(child, &snapshot->children);
	if (snapshot->base)
		snapshot->base->readers--;
	if (snapshot->page_count || snapshot_has_dropped_base(snapshot)) {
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

/* A rollback may give it a base during the read. */
static __attribute__((noinline)) int sees_indirectly(struct snapshot *snapshot, uint64_t number)
{
	const struct snapshot *owner = snapshot->parent ?: snapshot;
	struct log *log = snapshot->log;

	while (!snapshot->stale) {
		struct savepoint *base = owner->base;
		int has = 0;

		if (number < snapshot->end)
			has = base ? savepoint_has(log, base, number) :
				     bitmap_test(log->logs, &log->live, number);
		if (!snapshot->stale && base == owner->base)
			return has ?: died_since(owner, number);
	}
	return -KVSSD_SC_STALE;
}

int snapshot_sees(struct snapshot *snapshot, uint64_t number)
{
	struct log *log = snapshot->log;
	int live;

	if (unlikely(snapshot->base || snapshot->parent))
		return sees_indirectly(snapshot, number);
	live = number < snapshot->end ? bitmap_test(log->logs, &log->live, number) : 0;
	if (unlikely(snapshot->stale || snapshot->base))
		return sees_indirectly(snapshot, number);
	return live ?: died_since(snapshot, number);
}

/* Whether a snapshot that began after the record was written has this base. */
static bool may_be_read(const struct log *log, const struct savepoint *base, uint64_t number)
{
	list_for_each(struct snapshot, snapshot, &log->snapshots, link)
		if (snapshot->base == base && number < snapshot->end)
			return true;
	return false;
}

/* For a record that was dead. A rollback, or the end of a snapshot, during a wait voids the answer. */
static int need_of_savepoints(struct log *log, uint64_t number)
{
	bool held = false;

	for_each_savepoint(savepoint, log) {
		int has = number >= savepoint->kept_from || may_be_read(log, savepoint, number) ?
				  savepoint_has(log, savepoint, number) :
				  0;

		if (has < 0)
			return has;
		if (has && number >= savepoint->kept_from)
			return RECORD_KEPT;
		held |= has && may_be_read(log, savepoint, number);
	}
	return held ? RECORD_HELD : RECORD_UNNEEDED;
}

_Static_assert(RECORD_LIVE == 1 && !RECORD_UNNEEDED, "a live bit is an enum record_need");

static int count_died(const struct snapshot *snapshot, uint64_t first, uint64_t end)
{
	uint32_t i = page_from(snapshot, first / PAGE_BITS), from = (uint32_t)(first % PAGE_BITS);

	if (i == snapshot->page_count || snapshot->pages[i]->index != first / PAGE_BITS)
		return 0;
	return (int)bits_count((const uint8_t *)snapshot->pages[i]->bits, from,
			       from + (uint32_t)(end - first));
}

/* first and end are within one page of any bitmap. As sees_indirectly() otherwise. */
static int count_in_page(struct snapshot *snapshot, uint64_t first, uint64_t end)
{
	const struct snapshot *owner = snapshot->parent ?: snapshot;
	struct log *log = snapshot->log;

	while (!snapshot->stale) {
		struct savepoint *base = owner->base;
		int count = base ? savepoint_count(log, base, first, end) :
				   bitmap_count(log->logs, &log->live, first, end);

		if (!snapshot->stale && base == owner->base)
			return count < 0 ? count : count + count_died(owner, first, end);
	}
	return -KVSSD_SC_STALE;
}

int64_t snapshot_count(struct snapshot *snapshot, uint64_t first, uint64_t end)
{
	int64_t count = 0;

	for (uint64_t next; first < MIN(end, snapshot->end); first = next) {
		int part;

		next = MIN(ROUND_UP(first + 1, PAGE_BITS), ROUND_UP(first + 1, BITMAP_PAGE_BITS));
		part = count_in_page(snapshot, first, MIN(next, MIN(end, snapshot->end)));
		if (part < 0)
			return part;
		count += part;
	}
	return count;
}

int record_need(struct log *log, uint64_t number)
{
	uint64_t events;
	int need;

	do {
		need = bitmap_test(log->logs, &log->live, number);
		events = log->savepoints.rollbacks + log->snapshots_ended;
		if (!need && unlikely(log->savepoints.list.first))
			need = need_of_savepoints(log, number);
	} while (unlikely(events != log->savepoints.rollbacks + log->snapshots_ended));
	if (need)
		return need;
	list_for_each(struct snapshot, snapshot, &log->snapshots, link)
		if (died_since(snapshot, number))
			return RECORD_HELD;
	return RECORD_UNNEEDED;
}

uint64_t snapshots_end(const struct log *log)
{
	uint64_t end = 0;

	list_for_each(struct snapshot, snapshot, &log->snapshots, link)
		end = MAX(end, snapshot->end);
	return end;
}

uint64_t snapshot_idle_since(const struct snapshot *snapshot)
{
	uint64_t since = snapshot->idle_since;

	list_for_each(struct snapshot, child, &snapshot->children, link)
		since = since && child->idle_since ? MAX(since, child->idle_since) : 0;
	return since;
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
	uint64_t held = 0;

	list_for_each(struct snapshot, snapshot, &log->snapshots, link)
		held += snapshot->held_bytes;
	list_for_each(struct snapshot, snapshot, &log->snapshots, link) {
		if (held > log->snapshot_limit && snapshot->held_bytes)
			snapshot_drop(snapshot);
		held -= snapshot->held_bytes;
	}
}

void snapshots_note_death(struct log *log, const struct savepoint *base, uint64_t number)
{
	list_for_each(struct snapshot, snapshot, &log->snapshots, link) {
		if (number >= snapshot->end || snapshot->base != base)
			continue;
		if (unlikely(snapshot->deleter) && snapshot->deleter == log->sched->current)
			snapshot->has_let_go = true;
		else if (!note(snapshot, number))
			snapshot_drop(snapshot);
	}
}

/* A base's bit may take a read, so it is assumed to be set. */
uint64_t snapshots_note_release(struct log *log, const struct record_ref *ref)
{
	uint64_t newest = 0;

	list_for_each(struct snapshot, snapshot, &log->snapshots, link) {
		if (ref->number >= snapshot->end ||
		    (!snapshot_has_dropped_base(snapshot) && !died_since(snapshot, ref->number)))
			continue;
		/* The oldest that sees it pays, so no record counts twice. */
		if (!newest)
			snapshot->held_bytes += ref->size;
		newest = snapshot->id;
	}
	if (log->snapshot_limit)
		enforce_limit(log);
	return newest;
}

void snapshots_rebase(struct log *log, struct savepoint *base)
{
	list_for_each(struct snapshot, snapshot, &log->snapshots, link) {
		if (snapshot->base)
			continue;
		snapshot->base = base;
		base->readers++;
	}
}

void snapshots_drop_readers(struct log *log, const struct savepoint *base)
{
	list_for_each(struct snapshot, snapshot, &log->snapshots, link)
		if (snapshot->base == base)
			snapshot_drop(snapshot);
}
