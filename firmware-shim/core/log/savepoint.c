// SPDX-License-Identifier: MIT
#include "log/savepoint.h"

#include "log/snapshot.h"

struct savepoint *savepoint_add(struct log *log)
{
	struct savepoint *savepoint = heap_zalloc(&log->sched->heap, sizeof(*savepoint));

	if (!savepoint)
		return NULL;
	list_append(&log->savepoints.list, &savepoint->link);
	log->savepoints.count++;
	log->savepoints.changes++;
	return savepoint;
}

/*
 * The space does not count a bitmap's first stored page (see count_stored() in bitmap.c), nor the
 * pages that have only edges so far. Expiry may make a savepoint store those, and frees little.
 */
void savepoint_weigh(struct log *log, struct savepoint *savepoint)
{
	const struct bitmap *bitmap = &savepoint->bitmap;

	savepoint->spare_pages = 1;
	if (savepoint->counts.expiring && bitmap->count)
		savepoint->spare_pages += bitmap->count - MAX(bitmap->stored, 1);
	log->logs->dev->space.bitmap_pages += savepoint->spare_pages;
	savepoint->memory = savepoint_size(bitmap->capacity);
	log->logs->savepoint_memory += savepoint->memory;
}

static void savepoint_free(struct log *log, struct savepoint *savepoint)
{
	fw_assert(!savepoint->readers && !savepoint->waiters);
	list_remove(&log->savepoints.list, &savepoint->link);
	log->savepoints.count--;
	log->logs->dev->space.bitmap_pages -= savepoint->spare_pages;
	log->logs->savepoint_memory -= savepoint->memory;
	bitmap_free(log->logs, &savepoint->bitmap);
	heap_free(&log->sched->heap, savepoint);
}

static struct savepoint *add_copy(struct log *log, const struct bitmap *bitmap)
{
	struct savepoint *savepoint = savepoint_add(log);

	if (!savepoint)
		return NULL;
	savepoint->end = log->next_number;
	if (!bitmap_copy(log->logs, &savepoint->bitmap, bitmap))
		return savepoint;
	savepoint_free(log, savepoint);
	return NULL;
}

struct savepoint *savepoint_create(struct log *log)
{
	struct savepoint *savepoint = add_copy(log, &log->live);

	if (!savepoint)
		return NULL;
	savepoint->id = ++log->savepoints.last_id;
	savepoint->counts = (struct record_counts){ log->keys, log->bytes, log->expiring };
	savepoint_weigh(log, savepoint);
	log->savepoints.named++;
	return savepoint;
}

void savepoint_drop(struct log *log, struct savepoint *savepoint)
{
	snapshots_drop_readers(log, savepoint);
	savepoint->id = 0;
	savepoint->dropped_at = log->logs->dev->checkpoints.cut + 1;
	log->savepoints.named--;
	log->savepoints.changes++;
}

/* What was live is now kept, and what the savepoint kept is now live. */
static void exchange_counts(struct log *log, const struct record_counts *to)
{
	const struct record_counts *kept = &log->savepoints.kept;

	log_set_kept(log, (struct record_counts){ kept->keys + log->keys - to->keys,
						  kept->bytes + log->bytes - to->bytes,
						  kept->expiring + log->expiring - to->expiring });
	log_set_counts(log, to->keys, to->bytes);
	log_set_expiring(log, to->expiring);
}

int savepoint_roll_back(struct log *log, struct savepoint *savepoint)
{
	struct savepoints *all = &log->savepoints;
	struct savepoint *former = add_copy(log, &savepoint->bitmap);
	struct bitmap copy;

	if (!former)
		return -KVSSD_SC_NO_MEMORY;
	copy = former->bitmap;
	former->bitmap = log->live;
	log->live = copy;
	former->dropped_at = log->logs->dev->checkpoints.cut + 1;
	savepoint_weigh(log, former);
	snapshots_rebase(log, former);
	exchange_counts(log, &savepoint->counts);
	savepoint->own_bytes = 0;
	all->undone_from = all->undone_end ? MIN(all->undone_from, savepoint->end) : savepoint->end;
	all->undone_end = log->next_number;
	all->rollbacks++;
	all->first_snapshot = log->logs->last_snapshot + 1;
	/* So a lookup that is waiting for a read starts again. */
	log->deaths++;
	return 0;
}

void savepoints_trim(struct log *log)
{
	for (struct link *link = log->savepoints.list.first, *next; link; link = next) {
		struct savepoint *savepoint = container_of(link, struct savepoint, link);

		next = link->next;
		if (savepoint_is_spent(savepoint) && !savepoint->readers && !savepoint->waiters)
			savepoint_free(log, savepoint);
	}
}

void savepoints_free(struct log *log)
{
	for_each_savepoint(savepoint, log)
		savepoint->kept_from = savepoint->end;
	savepoints_trim(log);
	log_set_kept(log, (struct record_counts){ 0 });
}

bool log_has_expiring(const struct log *log)
{
	if (log->expiring)
		return true;
	for_each_savepoint(savepoint, log)
		if (savepoint->id && savepoint->counts.expiring)
			return true;
	return false;
}

static uint64_t changed(uint64_t count, uint64_t by, bool rises)
{
	return rises ? count + by : count - MIN(count, by);
}

static struct record_counts counts_changed(const struct record_counts *counts,
					   const struct record_ref *ref, bool rise)
{
	return (struct record_counts){ changed(counts->keys, 1, rise),
				       changed(counts->bytes, record_payload(ref), rise),
				       changed(counts->expiring, ref->expires, rise) };
}

void savepoint_end_record(struct log *log, struct savepoint *savepoint,
			  const struct record_ref *ref)
{
	snapshots_note_death(log, savepoint, ref->number);
	bitmap_set(&savepoint->bitmap, ref->number, false);
	savepoint->counts = counts_changed(&savepoint->counts, ref, false);
	log->savepoints.changes++;
}

void record_hand_over(struct log *log, const struct record_ref *ref, int from, int to)
{
	uint32_t bytes = record_payload(ref);

	log->savepoints.changes++;
	for_each_savepoint(savepoint, log) {
		int id = (int)savepoint->id;

		if (id && (id == from) != (id == to))
			savepoint->own_bytes = changed(savepoint->own_bytes, bytes, id == to);
	}
	if (!from != !to)
		log_set_kept(log, counts_changed(&log->savepoints.kept, ref, to));
	if (!to)
		log_release_record(log, ref);
}

int savepoint_has(struct log *log, struct savepoint *savepoint, uint64_t number)
{
	int has;

	if (number >= savepoint->end)
		return 0;
	savepoint->waiters++;
	has = bitmap_test(log->logs, &savepoint->bitmap, number);
	savepoint->waiters--;
	return has;
}

int savepoint_count(struct log *log, struct savepoint *savepoint, uint64_t first, uint64_t end)
{
	int count;

	if (first >= savepoint->end)
		return 0;
	savepoint->waiters++;
	count = bitmap_count(log->logs, &savepoint->bitmap, first, MIN(end, savepoint->end));
	savepoint->waiters--;
	return count;
}

int savepoints_find_keeper(struct log *log, uint64_t number, const struct savepoint *except)
{
	int keeper = KEEPER_NONE;

	for_each_savepoint(savepoint, log) {
		int has = savepoint == except || number < savepoint->kept_from ?
				  0 :
				  savepoint_has(log, savepoint, number);

		/* Writes need not stop for that. The record stays counted until a repair. */
		if (has == -KVSSD_SC_DAMAGED) {
			log->damaged = true;
			return KEEPER_OTHER;
		}
		if (has < 0)
			return has;
		if (has && (keeper || !savepoint->id))
			return KEEPER_OTHER;
		if (has)
			keeper = (int)savepoint->id;
	}
	return keeper;
}
