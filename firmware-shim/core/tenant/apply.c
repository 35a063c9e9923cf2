// SPDX-License-Identifier: MIT
/* What a record does to a tenant, be it new, replayed or sorted in later. */
#include "fw.h"
#include "log/snapshot.h"
#include "tenant/write.h"

static void count_death(struct fw *fw, struct tree *tree)
{
	if (!(++tree->deaths % 4096))
		wake_all(&fw->forest.mergers);
}

static void kill_victim(struct tenant *tenant, const struct record *record)
{
	const struct record_ref *victim = &record->victim;

	if (!victim->number)
		return;
	primary_note_death(tenant, record);
	if (tenant->log.snapshots.first)
		snapshots_note_death(tenant, victim->number, victim->size);
	bitmap_set(&tenant->log.live, victim->number, false);
	segments_release(tenant, victim);
	tenant->keys--;
	tenant->bytes -= victim->size - victim->overhead;
	tenant->deaths++;
	count_death(tenant->fw, tenant->primary);
	for (uint32_t i = 0; i < tenant->index_count; i++)
		count_death(tenant->fw, tenant->indexes[i]->tree);
}

static void give_life(struct tenant *tenant, const struct record *record)
{
	bitmap_set(&tenant->log.live, record->ref.number, true);
	tenant->keys++;
	tenant->bytes += record->key_len + record->value_len;
}

static int enter(struct tenant *tenant, const struct record *record, bool is_new)
{
	int err = primary_insert(tenant, record);

	if (err)
		return err;
	/* No wait from the insert to here, so a get sees the old record or the new. */
	if (is_new)
		give_life(tenant, record);
	kill_victim(tenant, record);
	if (tenant->index_count)
		catalog_add(tenant, record);
	return 0;
}

int record_enter(struct tenant *tenant, const struct record *record)
{
	return enter(tenant, record, false);
}

int record_apply(struct tenant *tenant, const struct record *record)
{
	if (record->type == RECORD_PUT)
		return enter(tenant, record, true);
	if (record->type == RECORD_DELETE) {
		kill_victim(tenant, record);
		return 0;
	}
	give_life(tenant, record);
	space_hold_for_sort(tenant, 1, record->key_len);
	if (!tenant->unsorted_from)
		tenant->unsorted_from = record->ref.number;
	return 0;
}
