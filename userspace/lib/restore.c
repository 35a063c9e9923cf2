// SPDX-License-Identifier: MIT
/* A restore reads its dump twice: it stores nothing until the whole has proved sound. */
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "channel.h"
#include "dump_format.h"
#include "error.h"
#include "expr/definition.h"
#include "file.h"
#include "index.h"
#include "restore.h"
#include "serial_key.h"
#include "term.h"
#include "units.h"

#define CANNOT_COPY "cannot keep the dump in $TMPDIR or /var/tmp"

struct kvssd_restore {
	int fd;
	off_t start;
	int copy; /* a scratch file with all that was read from a pipe, or -1 */
	kvssd_progress_fn progress;
	void *context;
	struct kvssd_dump_totals totals;
	bool has_expiry;
	int read_error;
	char payload[DUMP_FRAME_MAX];
};

static ssize_t read_dump(void *source, void *data, size_t len)
{
	struct kvssd_restore *restore = source;
	bool copies = restore->copy >= 0 && restore->fd != restore->copy;
	ssize_t got = read_fully(restore->fd, data, len);

	if (got >= 0 && (!copies || write_fully(restore->copy, data, got)))
		return got;
	restore->read_error = fail_errno(got < 0 ? "cannot read the dump" : CANNOT_COPY);
	return -1;
}

static int refuse(const struct dump_reader *reader, enum dump_result result, const char *outcome)
{
	switch (result) {
	case DUMP_EMPTY:
		return fail(-EBADMSG, "the dump is truncated: it is empty%s", outcome);
	case DUMP_FOREIGN:
		return fail(-EBADMSG, "the input is not a kvssd dump (is it compressed?)%s",
			    outcome);
	case DUMP_NEWER:
		return fail(-EPROTONOSUPPORT,
			    "the dump is from a newer kvssd, in a version that this one lacks%s",
			    outcome);
	case DUMP_TRUNCATED:
		return fail(-EBADMSG, "the dump is truncated: it ends after %s bytes%s",
			    format_count(reader->offset).text, outcome);
	case DUMP_DAMAGED:
		return fail(-EBADMSG, "the dump is damaged, in the part that starts at byte %s%s",
			    format_count(reader->frame_offset).text, outcome);
	default:
		return ((const struct kvssd_restore *)reader->source)->read_error;
	}
}

static int report(const struct kvssd_restore *restore, struct kvssd_progress done)
{
	if (restore->progress && restore->progress(restore->context, &done))
		return fail(-EINTR, "interrupted");
	return 0;
}

/* An index's item, as strings. */
struct index_texts {
	char attr[KVSSD_ATTR_MAX + 1];
	char expression[KVSSD_INDEX_EXPR_MAX + 1];
};

static void read_index(const struct dump_item *item, struct index_texts *texts)
{
	*(char *)mempcpy(texts->attr, item->key, item->key_len) = '\0';
	*(char *)mempcpy(texts->expression, item->value, item->value_len) = '\0';
}

enum dump_result restore_check_index(const struct dump_item *item)
{
	struct definition definition;
	struct index_texts texts;

	read_index(item, &texts);
	if (attr_check(item->key, item->key_len))
		return DUMP_DAMAGED;
	/* The checksums hold, so an expression that does not compile is in a later syntax. */
	if (item->value_len && definition_compile(&definition, texts.attr, texts.expression, NULL))
		return DUMP_NEWER;
	return DUMP_OK;
}

int restore_index(struct kvssd *kv, const struct dump_item *item)
{
	struct index_texts texts;
	int err;

	read_index(item, &texts);
	err = item->value_len ? index_recreate(kv, texts.attr, texts.expression, item->kind) :
				kvssd_index_create(kv, texts.attr, item->kind);
	return err == -EEXIST ? 0 : err;
}

static int check(struct kvssd_restore *restore, uint64_t size)
{
	struct dump_reader reader = { read_dump, restore, .payload = restore->payload };
	struct dump_item item = {};
	int err = 0;

	while (!err && item.type != DUMP_END) {
		enum dump_result result = dump_read(&reader, &item);

		if (!result && item.type == DUMP_INDEX)
			result = restore_check_index(&item);
		if (result)
			return refuse(&reader, result, "; nothing was restored");
		err = report(restore,
			     (struct kvssd_progress){ KVSSD_STAGE_CHECK, reader.totals.records,
						      reader.offset, size });
	}
	restore->totals = reader.totals;
	restore->has_expiry = reader.has_expiry;
	return err;
}

int kvssd_restore_new(int fd, kvssd_progress_fn progress, void *context,
		      struct kvssd_dump_totals *totals, struct kvssd_restore **restore)
{
	struct kvssd_restore *made = calloc(1, sizeof(*made));
	int err;

	*restore = NULL;
	if (!made)
		return fail_plainly(-ENOMEM);
	made->fd = fd;
	made->copy = -1;
	made->progress = progress;
	made->context = context;
	if (is_seekable(fd)) {
		off_t end;

		made->start = lseek(fd, 0, SEEK_CUR);
		end = lseek(fd, 0, SEEK_END);
		err = check(made, end - lseek(fd, made->start, SEEK_SET));
	} else {
		made->copy = scratch_file();
		err = made->copy < 0 ? fail_errno(CANNOT_COPY) : check(made, 0);
		made->fd = made->copy;
	}
	*totals = made->totals;
	if (err)
		kvssd_restore_free(made);
	else
		*restore = made;
	return err;
}

void kvssd_restore_free(struct kvssd_restore *restore)
{
	if (restore && restore->copy >= 0)
		close(restore->copy);
	free(restore);
}

static int write_batch(struct kvssd *kv, struct kvssd_batch *batch, uint64_t *stored)
{
	size_t written = 0;
	int err = kvssd_batch_count(batch) ? kvssd_write_in_parts(kv, batch, 0, &written) : 0;

	*stored += written;
	kvssd_batch_clear(batch);
	return err;
}

/* lasting is the ttl for a record without an expiry. */
static int store_item(struct kvssd *kv, struct kvssd_batch *batch, const struct dump_item *item,
		      uint64_t lasting, uint64_t *stored)
{
	int err;

	if (item->type == DUMP_END)
		return write_batch(kv, batch, stored);
	if (item->type == DUMP_INDEX)
		return restore_index(kv, item);
	err = kvssd_batch_ttl(batch, item->expiry ? KVSSD_TTL_AT(item->expiry) : lasting) ?:
		      kvssd_batch_put(batch, item->key, item->key_len, item->value, item->value_len,
				      0);
	if (!err && restore_batch_is_full(batch))
		err = write_batch(kv, batch, stored);
	return err;
}

/* Puts that key and deletes it in one batch, so that no reader sees it. */
int restore_last_serial(struct kvssd *kv, struct kvssd_batch *batch, uint64_t serial)
{
	char key[SERIAL_DIGITS];
	int err;

	serial_format(key, serial);
	err = kvssd_batch_put(batch, key, sizeof(key), NULL, 0, KVSSD_IF_ABSENT) ?:
		      kvssd_batch_delete(batch, key, sizeof(key), 0)		 ?:
		      kvssd_write(kv, batch, 0);
	return err == -EEXIST ? 0 : err;
}

static int check_tenant(const struct kvssd_restore *restore, struct kvssd *kv, uint64_t *lasting)
{
	uint64_t bytes = restore->totals.bytes;
	struct kvssd_tenant_stat stat = { 0 };
	int err = channel_require(&kv->channel, restore->has_expiry ? KVSSD_HAS_EXPIRY : 0) ?:
			  kvssd_stat(kv, &stat);

	*lasting = stat.tenant.ttl ? KVSSD_TTL_NONE : KVSSD_TTL_DEFAULT;
	if (err || !stat.tenant.quota || bytes <= stat.tenant.quota)
		return err;
	return fail(-EDQUOT,
		    "the dump holds %s, which exceeds the quota of %s; nothing was restored",
		    format_size(bytes).text, format_size(stat.tenant.quota).text);
}

int kvssd_restore_run(struct kvssd_restore *restore, struct kvssd *kv, uint64_t *stored)
{
	struct dump_reader reader = { read_dump, restore, .payload = restore->payload };
	struct kvssd_batch *batch = NULL;
	struct dump_item item = {};
	uint64_t lasting;
	int err = check_tenant(restore, kv, &lasting) ?: kvssd_batch_new(&batch);

	*stored = 0;
	if (!err && lseek(restore->fd, restore->start, SEEK_SET) < 0)
		err = fail_errno("cannot read the dump again");
	while (!err && item.type != DUMP_END) {
		enum dump_result result = dump_read(&reader, &item);
		const struct kvssd_progress done = { KVSSD_STAGE_RESTORE, reader.totals.records,
						     reader.totals.bytes, restore->totals.bytes };

		if (result)
			err = refuse(&reader, result, "; it changed while it was being restored");
		else
			err = report(restore, done) ?:
						      store_item(kv, batch, &item, lasting, stored);
	}
	if (!err && reader.last_serial)
		err = restore_last_serial(kv, batch, reader.last_serial);
	kvssd_batch_free(batch);
	return err;
}
