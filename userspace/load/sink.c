// SPDX-License-Identifier: MIT
#include "sink.h"

#include "serial_key.h"
#include "units.h"

#define BATCH_BYTES ((size_t)1 << 20)
/* Each batch from a pipe may have to mount an image anew. */
#define REMOUNT_BATCH_BYTES ((size_t)5 << 20)
/* How long a record from a quiet pipe waits for others to join it. */
#define LINGER_SECONDS 0.1
/* How long a load keeps an image before those who wait for it get a turn. */
#define TURN_SECONDS 5

/* Passes on the result of a call of libkvssd, and reports it if it is a failure. */
static int checked(struct sink *sink, int err)
{
	enum kvssd_load_fault fault = sink->batch ? KVSSD_FAULT_TENANT : KVSSD_FAULT_OPEN_TENANT;

	return err ? report_failure(sink->report, fault, err, "%s: %s", sink->name,
				    kvssd_strerror(err)) :
		     0;
}

static void report_hold(const struct sink *sink)
{
	const struct kvssd_load_options *options = sink->report->options;

	if (sink->image && options->hold)
		options->hold(options->context, !!sink->kv);
}

/* Adds what the tenant has gained since it was last seen. */
static int count_keys(struct sink *sink, bool ours)
{
	struct kvssd_tenant_stat now;
	int err = kvssd_stat(sink->kv, &now);
	int64_t gained;

	if (err)
		return checked(sink, err);
	gained = (int64_t)(now.keys - sink->seen.keys);
	/* Sorting a bulk load drops repeated keys, also while another process has the image. */
	if (ours || (sink->bulk && sink->stored && sink->seen.bulk_pending && gained < 0))
		sink->keys_added += gained;
	/* Except on an image, others may write at the same time, which spoils the count. */
	if (ours && !sink->image)
		sink->count_unknown = now.puts - sink->seen.puts > sink->stored ||
				      now.deletes != sink->seen.deletes;
	sink->seen = now;
	return 0;
}

static int open_tenant(struct sink *sink)
{
	int err;

	if (sink->kv)
		return 0;
	err = kvssd_open(sink->name, O_RDWR, &sink->kv);
	if (err)
		return checked(sink, err);
	report_hold(sink);
	sink->held_since = monotonic_seconds();
	return count_keys(sink, false);
}

static int close_tenant(struct sink *sink, bool sync)
{
	int err = sink->numbered ? 0 : count_keys(sink, true);
	int closed = sync ? kvssd_close(sink->kv) : kvssd_close_unsynced(sink->kv);

	sink->kv = NULL;
	report_hold(sink);
	sink->unsynced &= !sync || closed;
	return err ?: checked(sink, closed);
}

int sink_pause(struct sink *sink)
{
	return sink->image && sink->kv ? close_tenant(sink, false) : 0;
}

int sink_open(struct sink *sink, bool from_pipe)
{
	int err;

	sink->image = kvssd_name_transport(sink->name, NULL) == KVSSD_TRANSPORT_IMAGE;
	sink->number_flags = KVSSD_IF_ABSENT | KVSSD_IF_NEW_SERIAL;
	sink->batch_limit = sink->image && from_pipe ? REMOUNT_BATCH_BYTES : BATCH_BYTES;
	err = open_tenant(sink);
	/* The count of keys is exact only once an earlier bulk load is sorted. */
	if (!err && sink->seen.bulk_pending)
		err = checked(sink, kvssd_settle(sink->kv)) ?: count_keys(sink, false);
	err = err ?: checked(sink, kvssd_batch_new(&sink->batch));
	return err ?: checked(sink, kvssd_batch_ttl(sink->batch, sink->report->options->ttl));
}

ssize_t sink_sample(struct sink *sink, char *value)
{
	struct kvssd_cursor *cursor = NULL;
	struct kvssd_query *query = NULL;
	struct kvssd_row row = {};
	int err = open_tenant(sink);

	if (err || !sink->seen.keys)
		return err;
	err = kvssd_query_new(&query) ?: kvssd_query_limit(query, 1);
	err = err ?: kvssd_find(sink->kv, query, &cursor);
	/* A tenant with a damaged record can still be loaded. */
	if (!err && kvssd_cursor_next(cursor, &row) > 0 && row.value_len <= KVSSD_VALUE_MAX)
		memcpy(value, row.value, row.value_len);
	else
		row.value_len = 0;
	kvssd_cursor_close(cursor);
	kvssd_query_free(query);
	return checked(sink, err) ?: (ssize_t)row.value_len;
}

static int number_batch(struct sink *sink)
{
	const char *p = sink->unnumbered.data;
	int err = 0;

	if (sink->next_number + sink->waiting - 1 > SERIAL_MAX)
		return -EOVERFLOW;
	kvssd_batch_clear(sink->batch);
	for (uint64_t i = 0; i < sink->waiting && !err; i++) {
		char key[SERIAL_DIGITS];
		size_t len;

		memcpy(&len, p, sizeof(len));
		p += sizeof(len);
		serial_format(key, sink->next_number + i);
		err = kvssd_batch_put(sink->batch, key, sizeof(key), p, len, sink->number_flags);
		p += len;
	}
	return err;
}

/*
 * A batch that meets the numbers of another load fails whole, and is numbered again. That holds
 * even if those records have been deleted since. A synced batch shows only once it is durable, so
 * no reader can see a number that a crash would take back.
 */
static int write_numbered(struct sink *sink)
{
	int err;

	do {
		err = sink->next_number ? 0 : serial_next(sink->kv, &sink->next_number);
		err = err ?: number_batch(sink);
		err = err ?: kvssd_write(sink->kv, sink->batch, sink->sync ? KVSSD_SYNC : 0);
		/* A device that keeps no last_serial refuses the condition on it. */
		if (err == -EINVAL && sink->number_flags & KVSSD_IF_NEW_SERIAL) {
			sink->number_flags = KVSSD_IF_ABSENT;
			err = -EEXIST;
		}
		sink->next_number = err ? 0 : sink->next_number + sink->waiting;
	} while (err == -EEXIST);
	return err;
}

static int write_batch(struct sink *sink, size_t *written)
{
	int err;

	if (!sink->numbered)
		return checked(sink, kvssd_write_in_parts(sink->kv, sink->batch,
							  sink->bulk ? KVSSD_BULK : 0, written));
	err = write_numbered(sink);
	*written = err ? 0 : sink->waiting;
	if (err != -EOVERFLOW)
		return checked(sink, err);
	return report_failure(sink->report, KVSSD_FAULT_TENANT, err,
			      "%s has no twelve-digit numbers left for --auto-key", sink->name);
}

static uint64_t first_waiting_line(const struct sink *sink)
{
	uint64_t line = 0;

	if (sink->waiting)
		memcpy(&line, sink->lines.data + sink->lines.len - sink->waiting * sizeof(line),
		       sizeof(line));
	return line;
}

static int flush(struct sink *sink)
{
	size_t written = 0;
	int err = open_tenant(sink) ?: write_batch(sink, &written);

	if (!sink->unsynced) {
		sink->synced = sink->stored;
		sink->unsynced_line = first_waiting_line(sink);
	}
	sink->failed = err;
	sink->stored += written;
	sink->waiting -= written;
	sink->unsynced |= written > 0;
	if (err)
		return err;
	sink->lines.len = sink->unnumbered.len = 0;
	kvssd_batch_clear(sink->batch);
	return 0;
}

int sink_put(struct sink *sink, const void *key, size_t key_len, const void *value, size_t len,
	     uint64_t line)
{
	size_t bytes;
	int err;

	if (sink->numbered) {
		buffer_add(&sink->unnumbered, &len, sizeof(len));
		buffer_add(&sink->unnumbered, value, len);
		bytes = sink->unnumbered.len +
			sink->waiting * (SERIAL_DIGITS + sizeof(struct kvssd_op));
	} else {
		err = kvssd_batch_put(sink->batch, key, key_len, value, len, 0);
		if (err)
			return checked(sink, err);
		bytes = kvssd_batch_bytes(sink->batch);
	}
	buffer_add(&sink->lines, &line, sizeof(line));
	if (!sink->waiting++)
		sink->waiting_since = monotonic_seconds();
	if (bytes < sink->batch_limit && sink->waiting < KVSSD_BATCH_OPS_MAX)
		return 0;
	err = flush(sink);
	if (!err && monotonic_seconds() - sink->held_since > TURN_SECONDS)
		err = sink_pause(sink);
	return err;
}

/* A quiet pipe may stay so for hours, so what has been read is made durable now. */
static int make_durable(struct sink *sink)
{
	int err = sink->waiting ? flush(sink) : open_tenant(sink);

	if (err || !sink->sync)
		return err;
	err = checked(sink, kvssd_sync(sink->kv));
	sink->unsynced = err;
	return err;
}

int sink_idle(void *context, int *milliseconds)
{
	struct sink *sink = context;
	int err = 0;

	if (sink->waiting || (sink->unsynced && sink->sync)) {
		double left = sink->waiting_since + LINGER_SECONDS - monotonic_seconds();

		if (left > 0)
			*milliseconds = (int)(left * 1000) + 1;
		else
			err = make_durable(sink);
	}
	err = err ?: sink_pause(sink);
	sink->failed = err;
	return err;
}

static int finish(struct sink *sink)
{
	int err = sink->waiting ? flush(sink) : 0;
	bool sorts = sink->bulk && sink->stored && report_progress(sink->report);

	if (!err && ((sink->unsynced && sink->sync) || sorts))
		err = open_tenant(sink);
	return err || !sorts ? err : checked(sink, kvssd_settle(sink->kv));
}

int sink_close(struct sink *sink, int err)
{
	struct kvssd_load_result *result = sink->report->result;
	int finished = sink->failed || !sink->batch ? 0 : finish(sink);
	int closed = sink->kv ? close_tenant(sink, sink->sync || sink->failed) : 0;
	uint64_t replaced = sink->stored - sink->keys_added;

	result->stored = sink->stored;
	result->next_line = first_waiting_line(sink);
	/* A device that has gone may have taken the last records with it. */
	if (closed && sink->unsynced) {
		result->stored = sink->synced;
		result->next_line = sink->unsynced_line;
	}
	sink->count_unknown |= closed || sink->seen.bulk_pending || replaced > sink->stored;
	if (result->stored && !sink->numbered)
		result->replaced = sink->count_unknown ? -1 : (int64_t)replaced;
	kvssd_batch_free(sink->batch);
	buffer_free(&sink->unnumbered);
	buffer_free(&sink->lines);
	return err ?: finished ?: closed;
}
