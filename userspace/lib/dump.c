// SPDX-License-Identifier: MIT
/* Indexes and records go in sorted order, so that equal tenants give equal dumps. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "cursor.h"
#include "dump_format.h"
#include "error.h"
#include "serial_key.h"

static int compare_indexes(const void *a, const void *b)
{
	const struct kvssd_index *first = a, *second = b;

	return strcmp(first->attr, second->attr) ?: (int)first->kind - (int)second->kind;
}

static int write_item(struct dump_writer *writer, struct dump_item item)
{
	int err = dump_write(writer, &item);

	return err ? fail(err, "cannot write the dump: %s", strerror(-err)) : 0;
}

static int write_index(struct kvssd *kv, struct dump_writer *writer,
		       const struct kvssd_index *index)
{
	char text[KVSSD_INDEX_EXPR_MAX + 1];
	int len = index->text_len ? kvssd_index_expression(kv, index->attr, text) : 0;

	/* It may just have been dropped. */
	if (len < 0)
		return len == -ENOENT ? 0 : len;
	return write_item(writer, (struct dump_item){ DUMP_INDEX, index->kind, index->attr,
						      strlen(index->attr), text, len, 0 });
}

static int write_indexes(struct kvssd *kv, struct dump_writer *writer)
{
	struct kvssd_index indexes[KVSSD_INDEXES_MAX];
	int count = kvssd_index_list(kv, indexes), err = 0;

	if (count < 0)
		return count;
	qsort(indexes, count, sizeof(*indexes), compare_indexes);
	for (int i = 0; i < count; i++)
		writer->has_expressions |= indexes[i].text_len != 0;
	for (int i = 0; i < count && !err; i++)
		err = write_index(kv, writer, &indexes[i]);
	return err;
}

/* The records of a tenant, and the row that comes next. */
struct records {
	struct kvssd_cursor *cursor;
	struct kvssd_row row;
	int more; /* as kvssd_cursor_next() gave it */
};

static int open_records(struct kvssd *kv, const struct kvssd_tenant_stat *stat,
			struct records *records, struct dump_writer *writer)
{
	const struct kvssd_clause clause = { .type = KVSSD_Q_KEY_ORDER };
	struct request request = request_with(KVSSD_IOC_QUERY, &clause, sizeof(clause));
	int err;

	request.io.flags = stat->features & KVSSD_HAS_EXPIRY ? KVSSD_EXPIRY : 0;
	err = cursor_open(&kv->channel, &request, &records->cursor);
	/* The module may be older than its device. */
	if (err == -EINVAL && request.io.flags) {
		if (stat->expiring)
			return fail(-EOPNOTSUPP,
				    "the kvssd module that is loaded is too old to dump expiries");
		request.io.flags = 0;
		err = cursor_open(&kv->channel, &request, &records->cursor);
	}
	if (err)
		return err;
	records->more = kvssd_cursor_next(records->cursor, &records->row);
	writer->has_expiry = records->more > 0 && records->row.type == KVSSD_ROW_EXPIRY;
	return records->more < 0 ? records->more : 0;
}

static int write_records(struct records *records, struct dump_writer *writer,
			 kvssd_progress_fn progress, uint64_t total_bytes)
{
	struct kvssd_progress done = { KVSSD_STAGE_DUMP, .total_bytes = total_bytes };
	struct kvssd_row *row = &records->row;
	uint64_t expiry = 0;

	for (; records->more > 0; records->more = kvssd_cursor_next(records->cursor, row)) {
		int err;

		if (row->type == KVSSD_ROW_EXPIRY) {
			if (row->value_len == sizeof(expiry))
				memcpy(&expiry, row->value, sizeof(expiry));
			continue;
		}
		err = write_item(writer, (struct dump_item){ DUMP_RECORD, 0, row->key, row->key_len,
							     row->value, row->value_len, expiry });
		if (err)
			return err;
		expiry = 0;
		done.records = writer->totals.records;
		done.bytes = writer->totals.bytes;
		if (progress && progress(writer->context, &done))
			return fail(-EINTR, "interrupted");
	}
	return records->more ?: write_item(writer, (struct dump_item){ .type = DUMP_END });
}

/*
 * A restored tenant must not give out the numbers of deleted records again. If the record with the
 * highest number is still there, the dump need not say more.
 */
static int note_last_serial(struct kvssd *kv, uint64_t before_cursor, struct dump_writer *writer)
{
	struct kvssd_tenant_stat stat;
	char key[SERIAL_DIGITS];
	int found = kvssd_stat(kv, &stat);

	if (found || !stat.last_serial)
		return found;
	serial_format(key, stat.last_serial);
	found = (int)kvssd_exists(kv, key, sizeof(key));
	/* A record that has come since the cursor was opened is not in the dump. */
	if (found == -ENOENT || stat.last_serial != before_cursor)
		writer->last_serial = stat.last_serial;
	return found >= 0 || found == -ENOENT ? 0 : found;
}

int kvssd_dump(struct kvssd *kv, kvssd_write_fn write, kvssd_progress_fn progress, void *context)
{
	struct dump_writer writer = { write, context, .payload = malloc(DUMP_FRAME_MAX) };
	struct records records = { 0 };
	struct kvssd_tenant_stat stat;
	int err;

	if (!writer.payload)
		return fail_plainly(-ENOMEM);
	err = kvssd_stat(kv, &stat) ?: open_records(kv, &stat, &records, &writer);
	if (!err)
		err = note_last_serial(kv, stat.last_serial, &writer) ?:
			      write_indexes(kv, &writer)	      ?:
			      write_records(&records, &writer, progress,
					    kv->channel.at.flag ? kv->channel.at.bytes :
								  stat.bytes);
	kvssd_cursor_close(records.cursor);
	free(writer.payload);
	return err > 0 ? fail(-EINVAL,
			      "the function that takes a dump must return 0 or a negative errno") :
			 err;
}
