// SPDX-License-Identifier: MIT
/* Indexes and records go in sorted order, so that equal tenants give equal dumps. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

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
						      strlen(index->attr), text, len });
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

static int write_records(struct kvssd_cursor *cursor, struct dump_writer *writer,
			 kvssd_progress_fn progress, uint64_t total_bytes)
{
	struct kvssd_row row;
	int more;

	while ((more = kvssd_cursor_next(cursor, &row)) > 0) {
		int err =
			write_item(writer, (struct dump_item){ DUMP_RECORD, 0, row.key, row.key_len,
							       row.value, row.value_len });
		const struct kvssd_progress done = { KVSSD_STAGE_DUMP, writer->totals.records,
						     writer->totals.bytes, total_bytes };

		if (err)
			return err;
		if (progress && progress(writer->context, &done))
			return fail(-EINTR, "interrupted");
	}
	return more ?: write_item(writer, (struct dump_item){ .type = DUMP_END });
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
	struct kvssd_cursor *cursor = NULL;
	struct kvssd_query *query = NULL;
	struct kvssd_tenant_stat stat;
	int err;

	if (!writer.payload)
		return fail_plainly(-ENOMEM);
	err = kvssd_stat(kv, &stat) ?: kvssd_query_new(&query);
	if (!err)
		err = kvssd_query_key_order(query) ?: kvssd_find(kv, query, &cursor);
	if (!err)
		err = note_last_serial(kv, stat.last_serial, &writer) ?:
			      write_indexes(kv, &writer)	      ?:
			      write_records(cursor, &writer, progress, stat.bytes);
	kvssd_cursor_close(cursor);
	kvssd_query_free(query);
	free(writer.payload);
	return err > 0 ? fail(-EINVAL,
			      "the function that takes a dump must return 0 or a negative errno") :
			 err;
}
