// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cursor.h"
#include "error.h"
#include "feed.h"
#include "span.h"

/* Where a step's rows go. */
struct receiver {
	uint8_t *table;
	size_t table_left;
	record_visitor visit;
	void *context;
	uint64_t expiry; /* of the next record */
};

int feed_open(struct feed *feed, struct kvssd *kv, const struct kvssd_backup *request)
{
	struct request opening = request_with(KVSSD_IOC_BACKUP, request, sizeof(*request));

	*feed = (struct feed){ 0 };
	return cursor_open(&kv->channel, &opening, &feed->cursor);
}

static int malformed(void)
{
	return fail(-EPROTO, "the device sent a malformed row");
}

static int compare_keys(const void *a, const void *b)
{
	const struct damaged_key *first = a, *second = b;

	return span_compare((struct span){ (const char *)first->bytes, first->len },
			    (struct span){ (const char *)second->bytes, second->len });
}

struct damaged_key *feed_find_damaged(const struct feed *feed, const void *key, size_t len)
{
	struct damaged_key wanted;

	wanted.len = len;
	memcpy(wanted.bytes, key, len);
	return bsearch(&wanted, feed->damaged, feed->damaged_count, sizeof(wanted), compare_keys);
}

static int take_damage(struct feed *feed, const struct kvssd_row *row)
{
	struct damaged_key *key;

	if (feed->has_totals || !row->key_len)
		return malformed();
	if (feed->damaged_count == DAMAGED_KEYS_MAX)
		return 0;
	feed->damaged = feed->damaged ?: calloc(DAMAGED_KEYS_MAX, sizeof(*key));
	if (!feed->damaged)
		return fail_plainly(-ENOMEM);
	key = &feed->damaged[feed->damaged_count++];
	key->len = row->key_len;
	memcpy(key->bytes, row->key, row->key_len);
	return 0;
}

static int take_row(struct feed *feed, struct receiver *receiver, const struct kvssd_row *row)
{
	const struct saved_record record = {
		0, row->key, row->value, row->key_len, row->value_len, receiver->expiry,
	};

	switch (row->type) {
	case KVSSD_ROW_RECORD:
		receiver->expiry = 0;
		if (!receiver->visit || !row->key_len || row->value_len > KVSSD_VALUE_MAX ||
		    record.expiry > KVSSD_TIME_MAX)
			return malformed();
		return receiver->visit(receiver->context, &record);
	case KVSSD_ROW_EXPIRY:
		if (row->value_len != sizeof(receiver->expiry))
			return malformed();
		memcpy(&receiver->expiry, row->value, sizeof(receiver->expiry));
		return 0;
	case KVSSD_ROW_SKETCH:
		if (row->value_len > receiver->table_left)
			return malformed();
		for (size_t i = 0; i < row->value_len; i++)
			*receiver->table++ ^= ((const uint8_t *)row->value)[i];
		receiver->table_left -= row->value_len;
		return 0;
	case KVSSD_ROW_DAMAGE:
		return take_damage(feed, row);
	default:
		return malformed();
	}
}

static int run_step(struct feed *feed, const struct kvssd_backup_step *step,
		    struct receiver *receiver)
{
	int err = cursor_send(feed->cursor, KVSSD_IOC_BACKUP_STEP, step, sizeof(*step));
	struct kvssd_row row = { 0 };

	while (!err && (err = kvssd_cursor_next(feed->cursor, &row)) > 0 &&
	       row.type != KVSSD_ROW_TOTALS)
		err = take_row(feed, receiver, &row);
	if (err < 0)
		return err;
	if (!err || row.value_len < sizeof(feed->totals) || receiver->table_left)
		return malformed();
	if (feed->has_totals)
		return 0;
	feed->has_totals = true;
	memcpy(&feed->totals, row.value, sizeof(feed->totals));
	if (feed->damaged)
		qsort(feed->damaged, feed->damaged_count, sizeof(*feed->damaged), compare_keys);
	return 0;
}

int feed_summary(struct feed *feed, const struct kvssd_backup_step *step, void *table, size_t len)
{
	return run_step(feed, step, &(struct receiver){ .table = table, .table_left = len });
}

static int send_filter(struct feed *feed, const uint8_t *filter, uint32_t len)
{
	struct {
		struct kvssd_backup_step step;
		uint8_t bytes[KVSSD_BACKUP_STEP_MAX - sizeof(struct kvssd_backup_step)];
	} piece = { .step.type = KVSSD_BACKUP_FILTER };
	int err = 0;

	for (uint32_t at = 0; !err && at < len; at += sizeof(piece.bytes)) {
		size_t part = len - at < sizeof(piece.bytes) ? len - at : sizeof(piece.bytes);

		piece.step.size = at;
		memcpy(piece.bytes, filter + at, part);
		err = cursor_send(feed->cursor, KVSSD_IOC_BACKUP_STEP, &piece,
				  sizeof(piece.step) + part);
	}
	return err;
}

int feed_records(struct feed *feed, const struct kvssd_backup_step *step, const uint8_t *filter,
		 record_visitor visit, void *context)
{
	struct receiver receiver = { .visit = visit, .context = context };
	int err = filter ? send_filter(feed, filter, step->size) : 0;

	return err ?: run_step(feed, step, &receiver);
}

void feed_close(struct feed *feed)
{
	struct kept_error kept;

	error_keep(&kept);
	kvssd_cursor_close(feed->cursor);
	error_put_back(&kept);
	free(feed->damaged);
}
