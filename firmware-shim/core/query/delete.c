// SPDX-License-Identifier: MIT
#include "query/delete.h"

#include "log/read.h"
#include "log/snapshot.h"
#include "query/filter.h"
#include "query/set.h"
#include "query/subquery.h"
#include "tenant/write.h"

#define BATCH_MAX 128U
#define BATCH_KEY_BYTES 8192U

struct deleter {
	struct query_run *run;
	bool can_filter; /* the filter alone says whether a changed record is still a match */
	uint32_t count, key_bytes;
	struct change changes[BATCH_MAX];
	uint8_t keys[BATCH_KEY_BYTES];
};

int deleter_start(struct query_run *run)
{
	const struct query *query = run->query;
	struct deleter *deleter = mem_borrow_firmly(run->sched, sizeof(*deleter));
	bool may_join_again = false;

	if (!deleter)
		return -KVSSD_SC_NO_MEMORY;
	memset(deleter, 0, offsetof(struct deleter, changes));
	deleter->run = run;
	/* A change may have moved a record out of the first so many of a sort. */
	deleter->can_filter = !query->sort_count || query->limit == UNLIMITED;
	for (uint32_t i = 0; i < query->condition_count; i++) {
		const struct condition *condition = &query->conditions[i];

		if (!condition_has_subquery(condition) ||
		    (condition->set && condition->set->members))
			continue;
		deleter->can_filter = false;
		may_join_again |= condition->type == KVSSD_Q_JOIN;
	}
	/* A join without its set in memory reads its other side again, which must be as it was. */
	if (!may_join_again)
		run->snapshot->deleter = run->sched->current;
	run->deleter = deleter;
	return 0;
}

/* There is no host to ask again, so this waits as long as the write makes it. */
static int write_patiently(struct query_run *run, struct change *changes, uint32_t count,
			   uint32_t flags)
{
	int err;

	do {
		err = tenant_write(run->tenant, changes, NULL, count, flags);
	} while (err == -KVSSD_SC_IN_PROGRESS && !(err = run_tick(run, 100 * STEP_WORK)));
	for (uint32_t i = 0; !err && i < count; i++) {
		run->report.rows += !changes[i].skipped;
		run->tenant->counters.deletes += !changes[i].skipped;
	}
	return err;
}

/* Reads the key's present record into the buffer: 1, 0 if there is none, or an error. */
static int read_present(struct query_run *run, const struct change *change, struct buffer *buffer,
			struct record *record)
{
	struct tenant *tenant = run->tenant;

	for (;;) {
		struct record_ref ref;
		int ret = primary_lookup(&tenant->primary, change->key, change->key_len, &ref);

		if (ret <= 0)
			return ret;
		if (log_buffer_size(&ref) <= buffer->capacity)
			return log_read(&tenant->log, &ref, true, buffer->bytes, record) ?: 1;
		/* The record may die during a wait for memory, so it is looked up again. */
		buffer_return(run, buffer);
		ret = buffer_reserve(run, buffer, log_buffer_size(&ref));
		if (ret)
			return ret;
	}
}

/* Values are compared by a keyed hash, so that only one of them need be in memory. */
static void hash_value(const struct query_run *run, const struct record *record,
		       uint8_t hash[SIPHASH_SIZE])
{
	siphash128(run->tenant->dev->super.seed, record->value, record->value_len, hash);
}

static int hash_match(struct query_run *run, const struct record_ref *ref, struct buffer *buffer,
		      uint8_t hash[SIPHASH_SIZE])
{
	struct record record;
	int err = buffer_reserve(run, buffer, log_buffer_size(ref));

	if (!err && run->snapshot->stale)
		err = -KVSSD_SC_STALE;
	err = err ?: log_read(&run->tenant->log, ref, true, buffer->bytes, &record);
	if (!err)
		hash_value(run, &record, hash);
	return err;
}

/* 1, 0 or an error. Where the filter cannot tell, only the value that was found is a match. */
static int still_matches(struct deleter *deleter, const struct record *record,
			 const uint8_t found[SIPHASH_SIZE])
{
	struct query_run *run = deleter->run;
	const struct filter filter = { run->query->group_count, run->query->groups, 0 };
	uint8_t hash[SIPHASH_SIZE];
	struct document document;

	if (!deleter->can_filter) {
		hash_value(run, record, hash);
		return !memcmp(hash, found, sizeof(hash));
	}
	document_open(&document, vector_unit(0), record->value, record->value_len);
	return filter_accepts(run, &filter, &document);
}

static bool met_another_record(const struct change *change)
{
	return change->skipped && change->replaced.number;
}

/* The key has been put again since the snapshot, by a host or by a compaction. */
static int delete_if_still_matching(struct deleter *deleter, struct change *change)
{
	struct query_run *run = deleter->run;
	uint8_t found[SIPHASH_SIZE] = { 0 };
	struct buffer buffer = { 0 };
	struct record record = { 0 };
	int ret = deleter->can_filter ? 0 : hash_match(run, &change->ref, &buffer, found);

	while (!ret && met_another_record(change)) {
		ret = run_tick(run, STEP_WORK) ?: read_present(run, change, &buffer, &record);
		if (ret > 0)
			ret = still_matches(deleter, &record, found);
		if (ret <= 0)
			break;
		change->ref = record.ref;
		ret = write_patiently(run, change, 1, 0);
	}
	buffer_return(run, &buffer);
	return ret;
}

/* A device that is short of zones or memory may take single deletes, where it refuses a batch. */
static int delete_unchanged(struct deleter *deleter)
{
	int err = write_patiently(deleter->run, deleter->changes, deleter->count, 0);

	if (err != -KVSSD_SC_NO_SPACE && err != -KVSSD_SC_NO_MEMORY)
		return err;
	err = 0;
	for (uint32_t i = 0; !err && i < deleter->count; i++)
		err = write_patiently(deleter->run, &deleter->changes[i], 1, 0);
	return err;
}

static int delete_batch(struct deleter *deleter)
{
	struct query_run *run = deleter->run;
	uint64_t earlier = run->report.rows;
	int err = run_tick(run, STEP_WORK) ?: delete_unchanged(deleter), report_err = 0;

	for (uint32_t i = 0; !err && i < deleter->count; i++)
		if (met_another_record(&deleter->changes[i]))
			err = delete_if_still_matching(deleter, &deleter->changes[i]);
	deleter->count = 0;
	deleter->key_bytes = 0;
	if (run->report.rows != earlier)
		report_err = run_row(run, KVSSD_ROW_DELETED, "", 0, &run->report.rows,
				     sizeof(run->report.rows));
	return err ?: report_err;
}

int deleter_add(struct deleter *deleter, const uint8_t *key, uint32_t key_len,
		const struct record_ref *ref)
{
	deleter->changes[deleter->count++] = (struct change){
		.key = memcpy(deleter->keys + deleter->key_bytes, key, key_len),
		.key_len = (uint8_t)key_len,
		.type = KVSSD_OP_DELETE,
		.only_ref = true,
		.ref = *ref,
	};
	deleter->key_bytes += key_len;
	if (deleter->count < BATCH_MAX && deleter->key_bytes + KVSSD_KEY_MAX <= BATCH_KEY_BYTES)
		return 0;
	return delete_batch(deleter);
}

int deleter_finish(struct query_run *run, int err)
{
	int sync_err = 0;

	if (!err && run->deleter->count)
		err = delete_batch(run->deleter);
	mem_return(run->sched, run->deleter);
	run->deleter = NULL;
	if (run->report.rows)
		sync_err = write_patiently(run, NULL, 0, KVSSD_SYNC);
	return err ?: sync_err;
}
