// SPDX-License-Identifier: MIT
/*
 * Brings a tenant's chain up to date. It compares the records themselves with those of the earlier
 * backup, the base, so it relies on nothing that the device remembers. A crash, a rollback, a
 * compaction or an old image that was put back cannot mislead it.
 *
 * 1. Both sides give a digest and an estimator. If the digests are equal, nothing has changed.
 * 2. Both give a sketch of the estimated size, which yields the ids of the records that differ.
 * 3. Those that the base has are the new layer's deaths. The device sends the others.
 * 4. The digest of the result must be the device's. If it is not, all starts again, with a new seed.
 */
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "difference.h"
#include "error.h"
#include "feed.h"

#define ATTEMPTS 4 /* of which the last copies all */

struct pull {
	struct task *task;
	const struct tenant_entry *base; /* NULL once it has proved damaged */
	struct kvssd_backup request;
	struct feed feed;
	uint16_t counters[KVSSD_BACKUP_COUNTERS]; /* the base's estimator */

	/* The chain so far. */
	uint64_t top, end;
	struct contents contents;
	__u64 digest[2];
	struct layer_writer writer;

	/* The part under way. */
	struct kvssd_backup_step step;
	uint8_t *cells;
	struct difference difference;
};

static struct fingerprint print_of(const struct pull *pull, const struct saved_record *record)
{
	return fingerprint_of(pull->request.seed, record->key, record->key_len, record->value,
			      record->value_len, record->expiry);
}

static int begin_layer(struct pull *pull)
{
	uint64_t id = pull->task->next_layer++;

	return layer_create(&pull->writer, &pull->task->folder, layer_name(id).text, id, pull->top,
			    pull->end);
}

static int end_layer(struct pull *pull, int err)
{
	pull->top = pull->writer.header.id;
	pull->end = pull->writer.header.end;
	return layer_finish(&pull->writer, err);
}

static int add_record(struct pull *pull, struct saved_record record)
{
	record.number = pull->writer.header.end;
	contents_count(&pull->contents, &record, 1);
	return task_progress(pull->task, &record) ?: layer_add_record(&pull->writer, &record);
}

static int take_any(void *context, const struct saved_record *record)
{
	struct pull *pull = context;

	digest_add(pull->digest, print_of(pull, record));
	return add_record(pull, *record);
}

static int copy_all(struct pull *pull)
{
	const struct kvssd_backup_step step = { .type = KVSSD_BACKUP_ALL };

	pull->top = pull->end = 0;
	pull->contents = (struct contents){ 0 };
	memset(pull->digest, 0, sizeof(pull->digest));
	return begin_layer(pull) ?:
		       end_layer(pull, feed_records(&pull->feed, &step, NULL, take_any, pull));
}

static int sketch_saved(void *context, const struct saved_record *record)
{
	struct pull *pull = context;
	uint64_t id = sketch_id(&pull->step, print_of(pull, record));

	if (id)
		sketch_toggle(&pull->step, pull->cells, id);
	return 0;
}

static int end_if_gone(void *context, const struct saved_record *record)
{
	struct pull *pull = context;
	struct fingerprint print = print_of(pull, record);

	if (!difference_settle(&pull->difference, sketch_id(&pull->step, print)))
		return 0;
	digest_add(pull->digest, (struct fingerprint){ -print.low, -print.high });
	contents_count(&pull->contents, record, -1);
	pull->writer.header.dead_bytes += record_weight(record);
	return layer_add_death(&pull->writer, record->number);
}

/* The filter lets a few records through that the base has already. */
static int take_if_new(void *context, const struct saved_record *record)
{
	struct pull *pull = context;
	struct fingerprint print = print_of(pull, record);

	if (!difference_settle(&pull->difference, sketch_id(&pull->step, print)))
		return 0;
	digest_add(pull->digest, print);
	return add_record(pull, *record);
}

static int write_difference(struct pull *pull)
{
	uint64_t records = pull->feed.totals.records / pull->step.parts;
	int err = task_read_tenant(pull->task, pull->base, end_if_gone, pull);

	if (err || !difference_filter(&pull->difference, records, &pull->step, pull->cells))
		return err;
	return feed_records(&pull->feed, &pull->step, pull->cells, take_if_new, pull);
}

static int pull_part(struct pull *pull)
{
	size_t len = sketch_bytes(&pull->step);
	int err;

	pull->difference = (struct difference){ 0 };
	pull->cells = calloc(1, len + SKETCH_SLACK);
	if (!pull->cells)
		return fail_plainly(-ENOMEM);
	err = feed_summary(&pull->feed, &pull->step, pull->cells, len);
	err = err ?: task_read_tenant(pull->task, pull->base, sketch_saved, pull);
	err = err ?: difference_peel(&pull->difference, &pull->step, pull->cells);
	err = err ?: begin_layer(pull) ?: end_layer(pull, write_difference(pull));
	difference_free(&pull->difference);
	free(pull->cells);
	return err;
}

static bool digests_agree(const struct pull *pull)
{
	return !memcmp(pull->digest, pull->feed.totals.digest, sizeof(pull->digest)) &&
	       pull->contents.records == pull->feed.totals.records;
}

/* Each further attempt allows for half as many differences more. */
static int pull_changes(struct pull *pull, int attempt)
{
	const struct kvssd_backup_totals *totals = &pull->feed.totals;
	struct kvssd_backup_step plan = { .type = KVSSD_BACKUP_ESTIMATE };
	uint16_t counters[KVSSD_BACKUP_COUNTERS] = { 0 };
	int err = feed_summary(&pull->feed, &plan, counters, sizeof(counters));
	uint64_t differences = difference_estimate(pull->counters, counters) * (2 + attempt) / 2;

	if (err || digests_agree(pull))
		return err;
	if (!difference_plan(&plan, differences, totals->records + pull->contents.records,
			     totals->sketch_room) ||
	    sketch_bytes(&plan) * plan.parts >= totals->bytes)
		return copy_all(pull);
	for (; !err && plan.part < plan.parts; plan.part++) {
		pull->step = plan;
		err = pull_part(pull);
	}
	return err;
}

static int survey_saved(void *context, const struct saved_record *record)
{
	struct pull *pull = context;
	struct fingerprint print = print_of(pull, record);

	digest_add(pull->digest, print);
	estimator_add(pull->counters, print);
	return 0;
}

/* This checks all of the base, so no backup is ever built on a damaged one. */
static int survey_base(struct pull *pull)
{
	struct layer_header header = { 0 };
	int err = layer_read_header(&pull->task->folder, pull->base->layer, &header) ?:
			  task_read_tenant(pull->task, pull->base, survey_saved, pull);

	pull->top = pull->base->layer;
	pull->end = header.end;
	pull->contents = pull->base->contents;
	if (err != -EBADMSG)
		return err;
	task_note(pull->task, pull->base->name, "%s, so this backup copies all records anew",
		  kvssd_strerror(err));
	pull->task->met_damaged_file = true;
	pull->base = NULL;
	return 0;
}

static int take_if_damaged(void *context, const struct saved_record *record)
{
	struct pull *pull = context;
	struct damaged_key *key = feed_find_damaged(&pull->feed, record->key, record->key_len);

	if (!key || key->has_older)
		return 0;
	key->has_older = true;
	return add_record(pull, *record);
}

/* The chain now lacks the damaged records, as the device does. The base may have them whole. */
static int keep_older_copies(struct pull *pull)
{
	int err = begin_layer(pull);

	if (err)
		return err;
	return end_layer(pull, task_read_tenant(pull->task, pull->base, take_if_damaged, pull));
}

static int record_outcome(const struct pull *pull, struct saved_tenant *saved)
{
	const struct feed *feed = &pull->feed;
	int err = 0;

	saved->entry.layer = pull->top;
	saved->entry.contents = pull->contents;
	saved->entry.damaged = MAX(feed->totals.damaged, feed->damaged_count);
	for (size_t i = 0; !err && i < feed->damaged_count; i++) {
		const struct damaged_key *key = &feed->damaged[i];

		err = saved_tenant_add_item(
			saved, &(struct item){ key->has_older ? ITEM_OLDER_KEY : ITEM_LOST_KEY,
					       (const char *)key->bytes, key->len, NULL, 0 });
	}
	return err;
}

static int run_attempt(struct pull *pull, const struct pull_request *request, int attempt,
		       struct saved_tenant *saved)
{
	int err = pull->base ? survey_base(pull) : 0;

	err = err ?: feed_open(&pull->feed, request->kv, &pull->request);
	err = err ?: settings_save(request->kv, saved);
	if (err)
		return err;
	err = pull->base && attempt < ATTEMPTS - 1 ? pull_changes(pull, attempt) : copy_all(pull);
	if (!err && !digests_agree(pull))
		err = fail(-EAGAIN, "the records that arrived are not those that the device read");
	if (!err && pull->feed.damaged_count && pull->base && request->base_is_own)
		err = keep_older_copies(pull);
	return err ?: record_outcome(pull, saved);
}

int pull_tenant(struct task *task, const struct pull_request *request, struct saved_tenant *saved)
{
	const struct tenant_entry *base = request->base;
	int err = -EAGAIN;

	/* A device that is short of space or memory may drop the cursor, or refuse a sketch. */
	for (int i = 0; i < ATTEMPTS && (err == -EAGAIN || err == -ESTALE || err == -ENOBUFS);
	     i++) {
		struct pull pull = { .task = task, .base = base };

		saved_tenant_clear(saved);
		if (getrandom(pull.request.seed, sizeof(pull.request.seed), 0) < 0)
			return fail_errno("cannot get random bytes");
		err = run_attempt(&pull, request, i, saved);
		feed_close(&pull.feed);
		base = pull.base;
	}
	return err;
}
