// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "command.h"
#include "dump/stream.h"
#include "message.h"
#include "output.h"
#include "progress.h"
#include "target.h"

/* What the helpers return beside 0 and a negative errno; main() reports the cause. */
#define OUTPUT_FAILED 1

static bool write_to_output(const void *data, size_t len)
{
	buffer_add(&output, data, len);
	return output_flush_if_full();
}

static int compare_indexes(const void *a, const void *b)
{
	const struct kvssd_index *first = a, *second = b;

	return strcmp(first->attr, second->attr) ?: (int)first->kind - (int)second->kind;
}

/* Indexes and records go in sorted order, so that equal tenants give equal dumps. */
static int write_indexes(struct kvssd *kv, struct dump_writer *writer)
{
	struct kvssd_index indexes[KVSSD_INDEXES_MAX];
	int count = kvssd_index_list(kv, indexes);

	if (count < 0)
		return count;
	qsort(indexes, count, sizeof(*indexes), compare_indexes);
	for (int i = 0; i < count; i++) {
		const struct dump_item item = { DUMP_INDEX, indexes[i].kind, .key = indexes[i].attr,
						.key_len = strlen(indexes[i].attr) };

		if (!dump_write(writer, &item))
			return OUTPUT_FAILED;
	}
	return 0;
}

static int write_records(struct kvssd_cursor *cursor, struct dump_writer *writer)
{
	struct kvssd_row row;
	int more;

	while ((more = kvssd_cursor_next(cursor, &row)) > 0) {
		const struct dump_item item = { DUMP_RECORD, .key = row.key, .key_len = row.key_len,
						.value = row.value, .value_len = row.value_len };

		if (!dump_write(writer, &item))
			return OUTPUT_FAILED;
		progress_update(writer->totals.bytes, writer->totals.records);
	}
	if (!more && !dump_write(writer, &(struct dump_item){ .type = DUMP_END }))
		return OUTPUT_FAILED;
	return more;
}

static int write_dump(const struct tenant *tenant, struct dump_writer *writer)
{
	struct kvssd_cursor *cursor = NULL;
	struct kvssd_query *query = NULL;
	struct kvssd_tenant_stat stat;
	int err = kvssd_stat(tenant->kv, &stat);
	int status;

	if (!err) {
		progress_start("dump", stat.bytes);
		err = kvssd_query_new(&query) ?: kvssd_query_key_order(query);
	}
	if (!err)
		err = kvssd_find(tenant->kv, query, &cursor);
	if (!err)
		err = write_indexes(tenant->kv, writer) ?: write_records(cursor, writer);
	status = err < 0 ? tenant_failure(tenant, err) : err ? STATUS_FAILED : STATUS_OK;
	if (cursor)
		kvssd_cursor_close(cursor);
	kvssd_query_free(query);
	return status;
}

static int run_dump(const struct args *args)
{
	struct dump_writer writer = { .write = write_to_output };
	struct tenant tenant;
	int status;

	if (output_is_terminal())
		return usage_error("a dump is binary; send it to a file or a pipe");
	status = tenant_open(&tenant, args->operands[0], O_RDONLY);
	if (status)
		return status;
	writer.payload = xcalloc(DUMP_FRAME_MAX, 1);
	status = tenant_close(&tenant, false, write_dump(&tenant, &writer));
	free(writer.payload);
	if (output_flush())
		return status;
	/* Unlike rows, half a dump is of no use, so a reader that leaves is a failure. */
	return output_reader_left() ? failure("the dump's reader left before its end") :
				      STATUS_FAILED;
}

COMMAND(dump) = {
	.name = "dump",
	.operands = "TENANT",
	.summary = "write a tenant's records and index definitions to stdout",
	.details = "The dump is checksummed, and shows the tenant as it was at one moment.\n",
	.examples = "kvctl dump data.img:alice > alice.dump\n"
		    "kvctl dump data.img:alice | gzip > alice.dump.gz\n",
	.group = GROUP_TENANTS,
	.min_operands = 1,
	.max_operands = 1,
	.run = run_dump,
};
