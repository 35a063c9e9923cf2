// SPDX-License-Identifier: MIT
/* What a record does to a tenant, be it new, replayed or sorted in later. */
#include "log/savepoint.h"
#include "tenant/write.h"

static inline void note_dead_entries(struct tenant *tenant, const struct record_ref *ref)
{
	if (unlikely(ref->expires) && tenant->expiry.tree)
		tree_note_deaths(tenant->expiry.tree, 1);
	tree_note_deaths(tenant->primary.tree, 1);
	for (uint32_t i = 0; i < tenant->index_count; i++)
		tree_note_deaths(tenant->indexes[i]->tree, 1);
}

static inline void end(struct tenant *tenant, const struct record_ref *ref, int keeper)
{
	log_end_record(&tenant->log, ref, keeper);
	tenant->primary.deaths++;
	if (unlikely(ref->expires))
		expiry_note_death(tenant);
	if (likely(!keeper))
		note_dead_entries(tenant, ref);
}

void record_end(struct tenant *tenant, const struct record_ref *ref, uint64_t hash, int keeper)
{
	primary_unaddress(&tenant->primary, hash);
	end(tenant, ref, keeper);
}

void record_change_keeper(struct tenant *tenant, const struct record_ref *ref, int from, int to)
{
	record_hand_over(&tenant->log, ref, from, to);
	if (!to)
		note_dead_entries(tenant, ref);
}

static void end_replaced(struct tenant *tenant, const struct record *record)
{
	if (!record->replaced.number)
		return;
	primary_readdress(&tenant->primary, record);
	end(tenant, &record->replaced, record->keeper);
}

static int enter(struct tenant *tenant, const struct record *record, bool is_new)
{
	int err = primary_insert(&tenant->primary, record);

	if (err)
		return err;
	/* No wait from the insert to here, so a get sees the old record or the new. */
	if (is_new)
		log_give_life(&tenant->log, record);
	end_replaced(tenant, record);
	if (tenant->index_count)
		catalog_add(tenant, record);
	return 0;
}

int record_enter(struct tenant *tenant, const struct record *record)
{
	int err = record->ref.expires ? expiry_enter(tenant, record) : 0;

	return err ?: enter(tenant, record, false);
}

/* Before the record can be seen, so that no command finds it past its time. */
static int expect_expiry(struct tenant *tenant, const struct record *record)
{
	int err = record->type == RECORD_PUT ? expiry_enter(tenant, record) : 0;

	if (err || record->type == RECORD_DELETE)
		return err;
	if (record->type == RECORD_BULK)
		room_hold_for_sort(tenant, EXPIRY_ENTRY_BYTES);
	expiry_note_birth(tenant, record);
	return 0;
}

int record_apply(struct tenant *tenant, const struct record *record)
{
	int err = unlikely(record->ref.expires) ? expect_expiry(tenant, record) : 0;

	if (err)
		return err;
	if (unlikely(tenant->applying || record->type == RECORD_BULK))
		primary_set_barred(&tenant->primary, true);
	log_note_key(&tenant->log, record);
	if (record->type == RECORD_PUT)
		return enter(tenant, record, true);
	if (record->type == RECORD_DELETE) {
		end_replaced(tenant, record);
		return 0;
	}
	log_give_life(&tenant->log, record);
	if (!tenant->log.unsorted_from) {
		tenant->log.unsorted_from = record->ref.number;
		room_hold_for_trees(tenant);
	}
	room_hold_for_sort(tenant, primary_entry_bytes(&tenant->primary, record->key_len) +
					   catalog_bytes_for(tenant, record->key_len, record->value,
							     record->value_len));
	return 0;
}
