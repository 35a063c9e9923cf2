// SPDX-License-Identifier: MIT
#include "tenant/write.h"

#include "log/savepoint.h"

static inline int throttle(struct tree *tree, uint64_t *deadline)
{
	int err;

	tree->refs++;
	err = tree_throttle(tree, deadline);
	tree_put(tree);
	return err;
}

int tenant_throttle(struct tenant *tenant, uint64_t *deadline)
{
	struct tenants *tenants = tenant->tenants;
	struct tree *tree = tenant->primary.tree;
	int err = device_begin_writing(tenants->dev);

	for (uint32_t i = 0; !err; tree = tenant->indexes[i++]->tree) {
		err = throttle(tree, deadline);
		if (i >= tenant->index_count)
			break;
	}
	if (!err && unlikely(tenant->expiry.tree))
		err = throttle(tenant->expiry.tree, deadline);
	while (!err && unlikely(tenants->dev->space.dirty_bitmap_pages >
				tenants->sched->limits.bitmap_pages))
		err = checkpoint_wait(tenants->dev, deadline);
	return err;
}

static int prepare_memory(struct write *write)
{
	struct tenant *tenant = write->tenant;
	struct tenants *tenants = tenant->tenants;
	struct log *log = &tenant->log;
	uint64_t last = log->next_number + write->records - 1;
	int err = segments_reserve(log, (uint32_t)(write->log_bytes / FW_ZONE_SIZE_MIN) + 3);

	if (!err)
		err = bitmap_prepare(tenants->logs, &log->live, log->next_number);
	if (!err && write->records > 1)
		err = bitmap_prepare(tenants->logs, &log->live, last);
	for (uint32_t i = 0; !err && i < write->count; i++)
		if (!write->changes[i].skipped && write->changes[i].replaced.number)
			err = bitmap_prepare(tenants->logs, &log->live,
					     write->changes[i].replaced.number);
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
	record->value_crc = change->value_crc;
	record->replaced = change->replaced;
	record->keeper = change->keeper;
	record->ref = change->ref;
	record->options_len = 0;
	record->batch_goes_on = i != write->last;
	if (unlikely(write->expiry_bytes) && change->type == KVSSD_OP_PUT &&
	    write_expiry_of(write, i))
		record_set_expiry(record, write_expiry_of(write, i));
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
			change->replaced = write->changes[change->earlier - 1].ref;
		change->ref.number = number++;
		describe(write, i, &record);
		err = log_append(&tenant->log, &record);
		if (err)
			return err;
		change->ref = record.ref;
		change->value_crc = record.value_crc;
		fiber_tick(tenant->sched, 60 + change->value_len / 8);
	}
	tenant->log.next_number = number;
	return 0;
}

static int apply_all(struct write *write)
{
	struct tenant *tenant = write->tenant;
	struct record record;
	int err = 0;

	tenant->applying = write->records > 1 || write->sync_first;
	/* If this fails, so does the sync that ends the write. */
	if (unlikely(write->sync_first))
		log_sync(tenant->log.logs);
	for (uint32_t i = 0; !err && i <= write->last; i++) {
		if (write->changes[i].skipped)
			continue;
		describe(write, i, &record);
		err = record_apply(tenant, &record);
		if (tenant->applying)
			fiber_tick(tenant->sched, 100);
	}
	tenant->applying = false;
	wake_all(&tenant->changed);
	if (likely(!err))
		return 0;
	/* Memory no longer matches the log. A mount will replay it. */
	tenant->lost_writes++;
	return device_fail(tenant->dev, err);
}

/* Even within its open zone, a write makes entries and bits that the next checkpoint needs zones for. */
static int reserve_zones(const struct write *write)
{
	struct tenant *tenant = write->tenant;
	uint32_t zone_size = tenant->sched->geometry.zone_size;
	int err = stream_reserve(tenant->log.stream, write->log_bytes, write->who);
	uint32_t floor = write->who >= SPACE_PUT ? space_floor(tenant->dev, SPACE_DELETE) :
						   space_last_zones(tenant->dev);

	if (unlikely(write->entry_bytes >= zone_size))
		floor += (uint32_t)(write->entry_bytes / zone_size);
	if (!err && unlikely(tenant->dev->space.backed_zones < floor) &&
	    !zones_back(tenant->tenants->zones, floor))
		err = -KVSSD_SC_IN_PROGRESS;
	return err == -KVSSD_SC_IN_PROGRESS ? NEEDS_ZONES : err;
}

static int commit(struct write *write)
{
	struct tenant *tenant = write->tenant;
	struct stream *stream = tenant->log.stream;
	struct device *dev = tenant->dev;
	int err;

	change_begin(dev);
	err = prepare_memory(write);
	if (!err) {
		lock_take(tenant->sched, &stream->lock);
		err = reserve_zones(write) ?: append_all(write);
		lock_give(&stream->lock);
	}
	if (!err)
		err = apply_all(write);
	change_end(dev);
	if (unlikely(dev->checkpoints.log_bytes >= tenant->sched->limits.checkpoint_bytes))
		checkpoint_request(dev);
	return err;
}

static bool is_fenced(const struct tenant *tenant)
{
	return device_is_recovering(tenant->dev) ||
	       tenant->sorted_at > tenant->dev->checkpoints.durable;
}

static int attempt(struct write *write, uint64_t *deadline)
{
	struct tenant *tenant = write->tenant;
	int err = tenant_lock_readable(tenant, deadline);

	if (err)
		return err;
	err = tenant_check_writable(tenant);
	if (!err)
		err = unlikely(is_fenced(tenant)) ? NEEDS_CHECKPOINT :
		      write_check(write)	  ?:
						    write_admit(write);
	if (!err && write->records)
		err = commit(write);
	lock_give(&tenant->lock);
	if (unlikely(write->edits))
		edits_release(write);
	return err;
}

static int complete_bulk(struct write *write)
{
	int err = 0;

	write->expiry_bytes = 0;
	for (uint32_t i = 0; write_has_details(write) && !err && i < write->count; i++)
		err = write_complete_put(write, &write->changes[i]);
	return err;
}

/* Bulk records go to the log with no lookup, for as long as they and their sort would fit. */
static int attempt_bulk(struct write *write, uint64_t *deadline)
{
	struct tenant *tenant = write->tenant;
	int err = 0;

	write->growth = 0;
	write->space_growth = 0;
	for (const struct change *change = write->changes; change < write->changes + write->count;
	     change++) {
		write->growth += change->key_len + change->value_len;
		write->space_growth += RECORD_MOVED_HEADER +
				       primary_entry_bytes(&tenant->primary, change->key_len);
	}
	write->space_growth += write->growth;
	lock_take(tenant->sched, &tenant->lock);
	write->bulk = !tenant_check_writable(tenant) && !complete_bulk(write) &&
		      !write_admit(write) && !is_fenced(tenant) && !tenant->destroyed &&
		      !tenant->log.being_repaired && !tenant->lost_writes && !tenant->sort_wanted &&
		      space_is_ample(tenant->dev, 3 * write->log_bytes + write->entry_bytes);
	if (write->bulk)
		err = commit(write);
	lock_give(&tenant->lock);
	if (!write->bulk)
		return attempt(write, deadline);
	tenant->last_bulk_ns = sched_now(tenant->sched);
	job_kick(tenant);
	return err;
}

static int wait_for(struct write *write, enum write_need need, uint64_t *deadline)
{
	struct tenants *tenants = write->tenant->tenants;
	uint32_t lingering = tenants->lingering, generation = tenants->generation;
	int err;

	if (need == NEEDS_CHECKPOINT)
		return checkpoint_wait(tenants->dev, deadline);
	if (need == NEEDS_ZONES)
		err = zones_wait(tenants->zones, write->log_bytes + write->entry_bytes, write->who,
				 deadline);
	else
		err = room_wait(tenants, &write->room, deadline);
	/* A destroyed tenant's room comes when its last command has ended, which may be this one. */
	if (err == -KVSSD_SC_NO_SPACE && (lingering || generation != tenants->generation)) {
		/* The host asks again at once, which must not become a busy loop. */
		wait_until(tenants->sched, &tenants->dev->space.freed,
			   sched_now(tenants->sched) + NS_PER_MS);
		return -KVSSD_SC_IN_PROGRESS;
	}
	return err;
}

int tenant_write(struct tenant *tenant, struct change *changes, struct edit *edits, uint32_t count,
		 uint32_t flags)
{
	struct write write = {
		tenant, changes, edits, count, .who = SPACE_DELETE, .ttl = tenant->info.ttl
	};
	uint64_t deadline = 0, bytes = 0;
	int err;

	for (uint32_t i = 0; i < count; i++) {
		if (changes[i].type == KVSSD_OP_PUT)
			write.who = SPACE_PUT;
		bytes += changes[i].key_len + changes[i].value_len;
		write.sync_first |= changes[i].flags & KVSSD_IF_NEW_SERIAL && flags & KVSSD_SYNC;
	}
	err = share_write_begin(tenant->sched, bytes, &deadline);
	if (err)
		return err;
	for (bool bulk = flags & KVSSD_BULK; count; bulk = write.bulk) {
		err = tenant_throttle(tenant, &deadline);
		if (!err)
			err = bulk ? attempt_bulk(&write, &deadline) : attempt(&write, &deadline);
		if (likely(err <= 0))
			break;
		err = wait_for(&write, (enum write_need)err, &deadline);
		/* Collection has given up, so its room is better spent on making garbage. */
		if (err == -KVSSD_SC_NO_SPACE && write.who == SPACE_DELETE)
			write.who = SPACE_MOVE;
		else if (err)
			break;
	}
	share_write_end(tenant->sched, bytes);
	tenant->dev->space.host_writes += !err;
	if (!err && flags & KVSSD_SYNC) {
		err = log_sync(tenant->log.logs);
		sync_point_request(tenant->dev);
	}
	return err;
}

/* The log must name the record as the tree does: a moved copy has another size. */
static int is_renumberable(struct tenant *tenant, struct change *change)
{
	struct record_ref now;
	int found = primary_lookup(&tenant->primary, change->key, change->key_len, &now);

	if (found <= 0 || now.number != change->replaced.number)
		return MIN(found, 0);
	change->replaced = now;
	/* A copy would take the room twice. */
	found = record_keeper(&tenant->log, now.number);
	return found ? MIN(found, 0) : 1;
}

static int attempt_renumber(struct write *write)
{
	struct tenant *tenant = write->tenant;
	int result;

	lock_take(tenant->sched, &tenant->lock);
	/* A copy would be newer than a bulk record that is to replace it. */
	if (!tenant_is_readable(tenant))
		result = -KVSSD_SC_STALE;
	else if (is_fenced(tenant))
		result = NEEDS_CHECKPOINT;
	else if ((result = is_renumberable(tenant, write->changes)) > 0)
		result = write_admit(write) ?: commit(write);
	lock_give(&tenant->lock);
	return result;
}

int tenant_renumber(struct tenant *tenant, const struct record *record)
{
	struct change change = { .key = record->key,
				 .value = record->value,
				 .value_len = record->value_len,
				 .key_len = (uint8_t)record->key_len,
				 .type = KVSSD_OP_PUT,
				 .replaced = record->ref };
	struct write write = { tenant,
			       &change,
			       NULL,
			       1,
			       .who = SPACE_BORROWED,
			       .expiry = record_expiry(record),
			       .expiry_bytes = record->ref.expires ? EXPIRY_ENTRY_BYTES : 0 };
	uint64_t deadline = FW_NEVER;
	int err;

	do {
		err = tenant_throttle(tenant, &deadline) ?: attempt_renumber(&write);
	} while (err > 0 && !(err = wait_for(&write, (enum write_need)err, &deadline)));
	if (!err) {
		tenant->account.moved_bytes += record->ref.size;
		tenant->dev->space.host_writes++;
	}
	return err;
}
