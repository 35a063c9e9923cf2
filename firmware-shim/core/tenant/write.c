// SPDX-License-Identifier: MIT
#include "fw.h"
#include "tenant/write.h"

struct write {
	struct tenant *tenant;
	struct change *changes;
	uint32_t count;
	bool bulk;
	enum space_class who;
	uint32_t records, last; /* of the changes that are not skipped */
	uint64_t log_bytes;
	int64_t growth; /* of live keys and values */
};

/* Why an attempt has to wait, which it does with no lock held. */
enum {
	NEEDS_ZONES = 1,
	NEEDS_ROOM,
	NEEDS_CHECKPOINT
};

int tenant_throttle(struct tenant *tenant, uint64_t *deadline)
{
	struct fw *fw = tenant->fw;
	struct tree *tree = tenant->primary;
	int err = fw_begin_writing(fw);

	for (uint32_t i = 0; !err; tree = tenant->indexes[i++]->tree) {
		tree->refs++;
		err = tree_throttle(tree, deadline);
		tree_put(tree);
		if (i >= tenant->index_count)
			break;
	}
	while (!err && unlikely(fw->dirty_bitmap_pages > fw->limits.bitmap_pages))
		err = checkpoint_wait(fw, deadline);
	return err;
}

static void measure(struct write *write)
{
	uint64_t bytes = 0;

	write->records = 0;
	for (uint32_t i = 0; i < write->count; i++) {
		const struct change *change = &write->changes[i];

		if (change->skipped)
			continue;
		write->records++;
		write->last = i;
		bytes += change->key_len + change->value_len;
	}
	write->log_bytes = log_bytes_bound(write->tenant->fw, bytes, write->records);
}

static int prepare_memory(struct write *write)
{
	struct tenant *tenant = write->tenant;
	struct fw *fw = tenant->fw;
	struct log *log = &tenant->log;
	uint64_t last = log->next_number + write->records - 1;
	int err = segments_reserve(tenant, (uint32_t)(write->log_bytes / FW_ZONE_SIZE_MIN) + 3);

	if (!err)
		err = bitmap_prepare(fw, &log->live, log->next_number);
	if (!err && write->records > 1)
		err = bitmap_prepare(fw, &log->live, last);
	for (uint32_t i = 0; !err && i < write->count; i++)
		if (!write->changes[i].skipped && write->changes[i].victim.number)
			err = bitmap_prepare(fw, &log->live, write->changes[i].victim.number);
	return err;
}

_Static_assert(KVSSD_BATCH_OPS_MAX <= BITMAP_PAGE_BITS, "a batch's bits lie in two pages");

static void describe(const struct write *write, uint32_t i, struct record *record)
{
	const struct change *change = &write->changes[i];

	record->type = change->type == KVSSD_OP_DELETE ? RECORD_DELETE :
		       write->bulk		       ? RECORD_BULK :
							 RECORD_PUT;
	record->key = change->key;
	record->key_len = change->key_len;
	record->value = change->value;
	record->value_len = change->value_len;
	record->victim = change->victim;
	record->ref = change->ref;
	record->batch_goes_on = i != write->last;
}

static int append_all(struct write *write)
{
	struct tenant *tenant = write->tenant;
	uint64_t number = tenant->log.next_number;
	struct record record;

	for (uint32_t i = 0; i <= write->last; i++) {
		struct change *change = &write->changes[i];
		int err;

		if (change->skipped)
			continue;
		if (change->earlier && write->changes[change->earlier - 1].type == KVSSD_OP_PUT)
			change->victim = write->changes[change->earlier - 1].ref;
		change->ref.number = number++;
		describe(write, i, &record);
		err = log_append(tenant, &record);
		if (err)
			return err;
		change->ref = record.ref;
		fiber_tick(tenant->fw, 60 + change->value_len / 8);
	}
	tenant->log.next_number = number;
	return 0;
}

static int apply_all(struct write *write)
{
	struct tenant *tenant = write->tenant;
	struct record record;
	int err = 0;

	tenant->applying = write->records > 1;
	for (uint32_t i = 0; !err && i <= write->last; i++) {
		if (write->changes[i].skipped)
			continue;
		describe(write, i, &record);
		err = record_apply(tenant, &record);
		if (tenant->applying)
			fiber_tick(tenant->fw, 100);
	}
	tenant->applying = false;
	wake_all(&tenant->changed);
	if (likely(!err))
		return 0;
	/* Memory no longer matches the log. A mount will replay it. */
	tenant->lost_writes++;
	return fw_fail(tenant->fw, err);
}

static int commit(struct write *write)
{
	struct fw *fw = write->tenant->fw;
	struct lane *lane = write->tenant->log.lane;
	int err;

	change_begin(fw);
	err = prepare_memory(write);
	if (!err) {
		lock_take(fw, &lane->lock);
		err = lane_reserve(lane, write->log_bytes, space_floor(fw, write->who));
		/* Even within its zone, a write makes entries that need zones. */
		if (err == -KVSSD_SC_IN_PROGRESS ||
		    (!err &&
		     fw->zones.free < (write->who == SPACE_PUT ? space_floor(fw, SPACE_MOVE) :
								 space_last_zones(fw))))
			err = NEEDS_ZONES;
		if (!err)
			err = append_all(write);
		lock_give(&lane->lock);
	}
	if (!err)
		err = apply_all(write);
	change_end(fw);
	if (unlikely(fw->checkpoints.log_bytes >= fw->limits.checkpoint_bytes))
		checkpoint_request(fw);
	return err;
}

static int commit_edit(struct write *write)
{
	int err = commit(write);

	write->tenant->edits += !err;
	return err;
}

static int admit(const struct write *write)
{
	const struct tenant *tenant = write->tenant;

	if (unlikely(tenant->index_count) && write->who == SPACE_PUT &&
	    !catalog_is_within_quota(tenant))
		return -KVSSD_SC_QUOTA;
	if (write->growth <= 0)
		return 0;
	if (tenant->info.quota && tenant->bytes + (uint64_t)write->growth > tenant->info.quota)
		return -KVSSD_SC_QUOTA;
	return (uint64_t)write->growth > space_available(tenant->fw) ? NEEDS_ROOM : 0;
}

static bool is_fenced(const struct tenant *tenant)
{
	return tenant->fw->recovering || tenant->sorted_at > tenant->fw->checkpoints.durable;
}

static int attempt(struct write *write, uint64_t *deadline)
{
	struct tenant *tenant = write->tenant;
	int err = tenant_lock_readable(tenant, deadline);

	if (err)
		return err;
	if (unlikely(is_fenced(tenant)))
		err = NEEDS_CHECKPOINT;
	else
		err = changes_plan(tenant, write->changes, write->count, &write->growth);
	if (!err)
		err = admit(write);
	if (!err) {
		measure(write);
		err = write->records ? commit_edit(write) : 0;
	}
	lock_give(&tenant->lock);
	return err;
}

/* Bulk records go to the log unplanned, for as long as they and their sort would fit. */
static int attempt_bulk(struct write *write, uint64_t *deadline)
{
	struct tenant *tenant = write->tenant;
	int err = 0;

	write->growth = 0;
	for (uint32_t i = 0; i < write->count; i++)
		write->growth += write->changes[i].key_len + write->changes[i].value_len;
	measure(write);
	lock_take(tenant->fw, &tenant->lock);
	write->bulk = !admit(write) && !is_fenced(tenant) && !tenant->destroyed &&
		      !tenant->repairing && !tenant->lost_writes && !tenant->sort_wanted &&
		      space_is_ample(tenant->fw, 3 * write->log_bytes);
	if (write->bulk)
		err = commit_edit(write);
	lock_give(&tenant->lock);
	if (!write->bulk)
		return attempt(write, deadline);
	tenant->last_bulk_ns = fw_now(tenant->fw);
	job_kick(tenant);
	return err;
}

static int wait_for(const struct write *write, int need, uint64_t *deadline)
{
	struct fw *fw = write->tenant->fw;
	uint32_t lingering = fw->tenants.lingering, generation = fw->tenants.generation;
	int err;

	if (need == NEEDS_CHECKPOINT)
		return checkpoint_wait(fw, deadline);
	if (need == NEEDS_ZONES)
		err = space_wait_for_zones(fw, write->log_bytes, write->who, deadline);
	else
		err = space_wait_for_room(fw, (uint64_t)write->growth, deadline);
	/* A destroyed tenant's room comes when its last command has ended, which may be this one. */
	if (err == -KVSSD_SC_NO_SPACE && (lingering || generation != fw->tenants.generation)) {
		/* The host asks again at once, which must not become a busy loop. */
		wait_until(fw, &fw->space.freed, fw_now(fw) + NS_PER_MS);
		return -KVSSD_SC_IN_PROGRESS;
	}
	return err;
}

int tenant_write(struct tenant *tenant, struct change *changes, uint32_t count, uint32_t flags)
{
	struct write write = { tenant, changes, count, .who = SPACE_DELETE };
	uint64_t deadline = 0, bytes = 0;
	int err;

	for (uint32_t i = 0; i < count; i++) {
		if (changes[i].type == KVSSD_OP_PUT)
			write.who = SPACE_PUT;
		bytes += changes[i].key_len + changes[i].value_len;
	}
	err = share_write_begin(tenant->fw, bytes, &deadline);
	if (err)
		return err;
	for (bool bulk = flags & KVSSD_BULK; count; bulk = write.bulk) {
		err = tenant_throttle(tenant, &deadline);
		if (!err)
			err = bulk ? attempt_bulk(&write, &deadline) : attempt(&write, &deadline);
		if (likely(err <= 0))
			break;
		err = wait_for(&write, err, &deadline);
		/* Collection has given up, so its room is better spent on making garbage. */
		if (err == -KVSSD_SC_NO_SPACE && write.who == SPACE_DELETE)
			write.who = SPACE_MOVE;
		else if (err)
			break;
	}
	share_write_end(tenant->fw, bytes);
	tenant->fw->space.host_writes += !err;
	if (!err && flags & KVSSD_SYNC) {
		err = log_sync(tenant->fw);
		mark_request(tenant->fw);
	}
	return err;
}

static int attempt_move(struct write *write)
{
	struct tenant *tenant = write->tenant;
	int result;

	lock_take(tenant->fw, &tenant->lock);
	/* A copy would be newer than a bulk record that is to replace it. */
	if (tenant->destroyed || tenant->repairing || tenant->unsorted_from || tenant->lost_writes)
		result = -KVSSD_SC_STALE;
	else if (is_fenced(tenant))
		result = NEEDS_CHECKPOINT;
	else if ((result = bitmap_test(tenant->fw, &tenant->log.live,
				       write->changes->victim.number)) > 0)
		result = commit(write);
	lock_give(&tenant->lock);
	return result;
}

int tenant_move(struct tenant *tenant, const struct record *record, bool by_collector)
{
	struct change change = { record->key,	    record->value,
				 record->value_len, (uint8_t)record->key_len,
				 KVSSD_OP_PUT,	    .victim = record->ref };
	struct write write = { tenant, &change, 1, .who = by_collector ? SPACE_MOVE : SPACE_PUT };
	uint64_t deadline = FW_NEVER;
	int err;

	measure(&write);
	for (;;) {
		err = tenant_throttle(tenant, &deadline);
		if (!err)
			err = attempt_move(&write);
		if (err <= 0)
			break;
		if (err == NEEDS_ZONES && by_collector)
			return -KVSSD_SC_IN_PROGRESS;
		err = wait_for(&write, err, &deadline);
		if (err)
			break;
	}
	if (!err)
		tenant->counters.collected_bytes += record->ref.size;
	return err;
}
