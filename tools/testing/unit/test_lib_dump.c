// SPDX-License-Identifier: MIT
/* Dump and restore as a program calls them, on every transport. */
#include <sys/mman.h>

#include "rig.h"

#define RECORDS 3000
#define VALUE_LEN 500
#define BYTES ((uint64_t)RECORDS * (RECORD_KEY_LEN + VALUE_LEN))

struct observer {
	int fd;
	int write_error;
	enum kvssd_stage cancel_in; /* before its last record */
	struct kvssd_progress latest;
};

static int write_file(void *context, const void *data, size_t len)
{
	const struct observer *observer = context;

	assert_int_equal(write(observer->fd, data, len), len);
	return observer->write_error;
}

static int take_progress(void *context, const struct kvssd_progress *progress)
{
	struct observer *observer = context;

	observer->latest = *progress;
	return progress->stage == observer->cancel_in && progress->records == RECORDS - 1;
}

/* A file with a dump of the tenant "first", at its start. */
static struct observer dump_records(struct rig *rig)
{
	struct observer observer = { .fd = memfd_create("dump", 0) };

	for (int i = 0; i < RECORDS; i++)
		assert_ok(put_record(rig->kv, i, VALUE_LEN, i));
	assert_ok(kvssd_index_create(rig->kv, "a.b", KVSSD_INDEX_RANGE));
	assert_ok(kvssd_dump(rig->kv, write_file, take_progress, &observer));
	assert_int_equal(observer.latest.bytes, BYTES);
	assert_int_equal(observer.latest.total_bytes, BYTES);
	lseek(observer.fd, 0, SEEK_SET);
	return observer;
}

static void a_cancelled_restore_can_run_again(void **state)
{
	struct rig *rig = *state;
	struct observer observer = dump_records(rig);
	struct kvssd *copy = rig_add_tenant(rig, "copy", 0);
	struct kvssd_index indexes[KVSSD_INDEXES_MAX];
	struct kvssd_dump_totals totals;
	struct kvssd_restore *restore;
	uint64_t stored;

	assert_ok(kvssd_restore_new(observer.fd, take_progress, &observer, &totals, &restore));
	assert_true(totals.records == RECORDS && totals.bytes == BYTES);
	observer.cancel_in = KVSSD_STAGE_RESTORE;
	assert_fails(kvssd_restore_run(restore, copy, &stored), -EINTR, "interrupted");
	assert_in_range(stored, 1, RECORDS - 1);
	assert_counts(copy, stored, stored * (RECORD_KEY_LEN + VALUE_LEN));

	observer.cancel_in = 0;
	assert_ok(kvssd_restore_run(restore, copy, &stored));
	assert_int_equal(stored, RECORDS);
	for (int i = 0; i < RECORDS; i++)
		assert_true(holds_record(copy, i, VALUE_LEN, i));
	assert_int_equal(kvssd_index_list(copy, indexes), 1);
	assert_true(!strcmp(indexes->attr, "a.b") && indexes->kind == KVSSD_INDEX_RANGE);
	kvssd_restore_free(restore);
	assert_ok(kvssd_close(copy));
	assert_ok(close(observer.fd));
}

static void failures_are_returned_and_store_nothing(void **state)
{
	struct rig *rig = *state;
	struct observer observer = dump_records(rig);
	struct kvssd *small = rig_add_tenant(rig, "small", MiB);
	struct kvssd_dump_totals totals;
	struct kvssd_restore *restore;
	uint64_t stored;

	assert_ok(kvssd_restore_new(observer.fd, NULL, NULL, &totals, &restore));
	assert_fails(kvssd_restore_run(restore, small, &stored), -EDQUOT, "quota of 1 MiB");
	assert_counts(small, 0, 0);
	kvssd_restore_free(restore);

	assert_ok(ftruncate(observer.fd, 1000));
	lseek(observer.fd, 0, SEEK_SET);
	assert_fails(kvssd_restore_new(observer.fd, NULL, NULL, &totals, &restore), -EBADMSG,
		     "ends after 1,000 bytes");
	assert_null(restore);
	assert_fails(kvssd_restore_new(-1, NULL, NULL, &totals, &restore), -EBADF, "cannot read");

	observer.cancel_in = KVSSD_STAGE_DUMP;
	assert_fails(kvssd_dump(rig->kv, write_file, take_progress, &observer), -EINTR,
		     "interrupted");
	observer.write_error = -EFBIG;
	assert_fails(kvssd_dump(rig->kv, write_file, NULL, &observer), -EFBIG,
		     "cannot write the dump");
	assert_ok(kvssd_close(small));
	assert_ok(close(observer.fd));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_cancelled_restore_can_run_again),
		cmocka_unit_test(failures_are_returned_and_store_nothing),
	};

	return rig_run_everywhere(tests, sizeof(tests) / sizeof(tests[0]));
}
