// SPDX-License-Identifier: MIT
/* Managing tenants, on every transport. */
#include <pthread.h>

#include "kvssd_lineage.h"
#include "rig.h"

static void tenants_keep_their_own_values(void **state)
{
	struct rig *rig = *state;
	struct kvssd *second = rig_add_tenant(rig, "second", 0);

	assert_ok(put_record(rig->kv, 1, 100, 1));
	assert_ok(put_record(second, 1, 200, 2));
	assert_ok(put_record(second, 2, 200, 2));
	assert_ok(kvssd_close(second));
	rig_close(rig);

	rig_open(rig);
	assert_ok(kvssd_tenant_open(rig->dev, "second", O_RDONLY, &second));
	assert_true(holds_record(rig->kv, 1, 100, 1));
	assert_counts(rig->kv, 1, RECORD_KEY_LEN + 100);
	/* A tenant outlives the handles that it came from. */
	rig_close(rig);
	assert_true(holds_record(second, 1, 200, 2));
	assert_ok(kvssd_close(second));
	rig_open(rig);
}

static void bad_tenants_are_refused(void **state)
{
	static const struct {
		struct kvssd_tenant tenant;
		int err;
		const char *words;
	} cases[] = {
		{ { .name = "" }, -EINVAL, "1 to 63 characters" },
		{ { .name = "-a" }, -EINVAL, "starts with a letter or a digit" },
		{ { .name = "a/b" }, -EINVAL, "only letters, digits" },
		{ { .name = "a", .mode = 2 }, -EINVAL, "mode" },
		{ { .name = "a", .weight = KVSSD_WEIGHT_MAX + 1 }, -EINVAL, "1 to 10000" },
		{ { .name = "first" }, -EEXIST, "'first' exists" },
	};
	struct rig *rig = *state;
	struct kvssd_tenant tenant, *list;
	struct kvssd_device *dev;
	struct kvssd *kv;

	for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++) {
		tenant = cases[i].tenant;
		assert_fails(kvssd_tenant_create(rig->dev, &tenant), cases[i].err, cases[i].words);
	}
	memset(tenant.name, 'a', sizeof(tenant.name));
	assert_fails(kvssd_tenant_create(rig->dev, &tenant), -EINVAL, "1 to 63 characters");
	assert_int_equal(kvssd_tenant_list(rig->dev, &list), 1);
	free(list);

	assert_fails(kvssd_tenant_open(rig->dev, "nobody", O_RDWR, &kv), -ENOENT, "'nobody'");
	assert_fails(kvssd_open(rig_tenant_path(rig, "nobody"), O_RDWR, &kv), -ENOENT, "tenant");
	assert_fails(kvssd_open(rig->device, O_RDWR, &kv), -EINVAL, "tenant");
	assert_fails(kvssd_device_open(rig_tenant_path(rig, "first"), O_RDWR, &dev), -EINVAL,
		     "not a device");
	/* The next failure is not explained by the last one. */
	assert_fails(kvssd_exists(rig->kv, TEXT("k")), -ENOENT, "no such key");
}

static void a_quota_is_named_and_can_be_raised(void **state)
{
	struct rig *rig = *state;
	struct kvssd *kv = rig_add_tenant(rig, "small", MiB);
	const size_t len = 256 * KiB - RECORD_KEY_LEN;
	struct kvssd_tenant tenant;

	for (int i = 0; i < 4; i++)
		assert_ok(put_record(kv, i, len, 0));
	assert_fails(put_record(kv, 4, 1, 0), -EDQUOT, "quota of 1M (1048576 bytes)");
	assert_counts(kv, 4, MiB);
	assert_ok(delete_record(kv, 0));
	assert_ok(put_record(kv, 4, len, 0));

	assert_ok(kvssd_tenant_find(rig->dev, "small", &tenant));
	tenant.set = KVSSD_SET_QUOTA;
	tenant.quota = MiB + 20;
	assert_ok(kvssd_tenant_set(rig->dev, &tenant));
	assert_ok(put_record(kv, 5, 8, 0));
	assert_fails(put_record(kv, 6, 0, 0), -EDQUOT, "quota of 1048596 bytes");
	tenant.set = KVSSD_SET_WEIGHT;
	tenant.weight = 0;
	assert_fails(kvssd_tenant_set(rig->dev, &tenant), -EINVAL, "1 to 10000");
	assert_ok(kvssd_close(kv));
}

static void a_handle_does_not_pass_to_a_namesake(void **state)
{
	struct rig *rig = *state;
	struct kvssd *old = rig_add_tenant(rig, "second", 0), *new;
	struct kvssd_tenant tenant;

	assert_ok(put_record(old, 1, 10, 0));
	assert_ok(kvssd_tenant_find(rig->dev, "second", &tenant));
	assert_ok(kvssd_tenant_destroy(rig->dev, tenant.nsid));
	assert_fails(kvssd_tenant_destroy(rig->dev, tenant.nsid), -ENODEV, "no longer exists");
	new = rig_add_tenant(rig, "second", 0);
	assert_fails(put_record(old, 2, 10, 0), -ENODEV, "no longer exists");
	assert_counts(new, 0, 0);
	assert_fails(kvssd_close(old), -ENODEV, "no longer exists");
	assert_ok(kvssd_close(new));
}

static struct kvssd_tenant renamed(struct rig *rig, const char *from, const char *to)
{
	struct kvssd_tenant tenant;

	assert_ok(kvssd_tenant_find(rig->dev, from, &tenant));
	tenant.set = KVSSD_SET_NAME;
	(void)snprintf(tenant.name, sizeof(tenant.name), "%s", to);
	assert_ok(kvssd_tenant_set(rig->dev, &tenant));
	assert_ok(kvssd_tenant_find(rig->dev, to, &tenant));
	return tenant;
}

static void a_handle_and_its_cursor_outlive_a_rename(void **state)
{
	struct rig *rig = *state;
	struct kvssd *kv = rig_add_tenant(rig, "staging", 0), *namesake;
	struct kvssd_cursor *cursor;
	struct kvssd_query *query;
	struct kvssd_row row;

	assert_ok(put_record(kv, 1, 10, 0));
	assert_ok(kvssd_query_new(&query));
	assert_ok(kvssd_find(kv, query, &cursor));
	renamed(rig, "staging", "live");
	namesake = rig_add_tenant(rig, "staging", 0);
	assert_int_equal(kvssd_cursor_next(cursor, &row), 1);
	assert_ok(put_record(kv, 2, 10, 0));
	assert_counts(kv, 2, 2ULL * (RECORD_KEY_LEN + 10));
	assert_counts(namesake, 0, 0);
	assert_ok(kvssd_cursor_close(cursor));
	kvssd_query_free(query);
	assert_ok(kvssd_close(namesake));
	assert_ok(kvssd_close(kv));
}

static void a_lineage_tells_a_renamed_tenant_from_others(void **state)
{
	struct rig *rig = *state;
	struct kvssd_tenant tenant = renamed(rig, "first", "second");
	const uint64_t lineage = kvssd_lineage(&tenant);

	assert_int_not_equal(tenant.rename_id, 0);
	renamed(rig, "second", "first");
	rig_close(rig);
	rig_open(rig);
	assert_ok(kvssd_tenant_find(rig->dev, "first", &tenant));
	assert_int_equal(kvssd_lineage(&tenant), lineage);

	assert_true(kvssd_is_same_tenant("first", 0, "first", 0));
	assert_true(kvssd_is_same_tenant("first", 0, "third", lineage));
	assert_true(kvssd_is_same_tenant("second", lineage, "third", lineage));
	assert_false(kvssd_is_same_tenant("other", 0, "first", 0));
	/* Taking a name gives nothing that was granted to another tenant under it. */
	assert_false(kvssd_is_same_tenant("other", 0, "other", lineage));
	/* Nor does starting out under the same name. */
	assert_false(kvssd_is_same_tenant("second", lineage, "first", 0));
	assert_false(kvssd_is_same_tenant("second", lineage ^ 1ULL << 32, "second", lineage));
}

#define WRITERS 4
#define WRITER_BATCH 200

struct writer {
	pthread_t thread;
	struct kvssd *kv;
	uint64_t next; /* the number of its next record */
	uint64_t stored; /* atomic */
	unsigned int flags;
	int err; /* atomic */
};

static void *write_until_refused(void *arg)
{
	static const char value[500];
	struct writer *writer = arg;
	struct kvssd_batch *batch = NULL;
	char key[RECORD_KEY_LEN + 1];
	int err = kvssd_batch_new(&batch);

	while (!err) {
		kvssd_batch_clear(batch);
		for (int i = 0; !err && i < WRITER_BATCH; i++)
			err = kvssd_batch_put(batch, record_key(key, writer->next++),
					      RECORD_KEY_LEN, value, sizeof(value), 0);
		err = err ?: kvssd_write(writer->kv, batch, writer->flags);
		__atomic_fetch_add(&writer->stored, err ? 0 : WRITER_BATCH, __ATOMIC_RELAXED);
	}
	kvssd_batch_free(batch);
	__atomic_store_n(&writer->err, err, __ATOMIC_RELAXED);
	return NULL;
}

static void no_write_comes_after_a_tenant_is_made_read_only(void **state)
{
	struct rig *rig = *state;
	struct writer writers[WRITERS];
	struct kvssd_tenant_stat stat;
	uint64_t stored = 0;

	for (uint64_t i = 0; i < WRITERS; i++) {
		writers[i] = (struct writer){ .kv = rig->kv,
					      .next = i * 100000000,
					      .flags = i ? 0 : KVSSD_BULK };
		assert_ok(
			pthread_create(&writers[i].thread, NULL, write_until_refused, &writers[i]));
	}
	while (!__atomic_load_n(&writers[WRITERS - 1].stored, __ATOMIC_RELAXED) &&
	       !__atomic_load_n(&writers[WRITERS - 1].err, __ATOMIC_RELAXED))
		usleep(1000);
	assert_ok(kvssd_stat(rig->kv, &stat));
	stat.tenant.set = KVSSD_SET_READ_ONLY;
	stat.tenant.read_only = 1;
	assert_ok(kvssd_tenant_set(rig->dev, &stat.tenant));
	assert_ok(kvssd_stat(rig->kv, &stat));

	for (int i = 0; i < WRITERS; i++) {
		assert_ok(pthread_join(writers[i].thread, NULL));
		assert_int_equal(writers[i].err, -EROFS);
		stored += writers[i].stored;
	}
	assert_int_equal(stat.keys, stored);
	assert_counts(rig->kv, stored, stored * (RECORD_KEY_LEN + 500));
	assert_fails(put_record(rig->kv, 1, 1, 0), -EROFS, "the tenant is read-only");
}

static void a_long_list_is_whole(void **state)
{
	const int count = (int)rig_setting("KVSSD_TEST_TENANTS", 140);
	struct rig *rig = *state;
	struct kvssd_tenant tenant = { .mode = KVSSD_MODE_HASH, .key_attr = "id" }, *list;
	struct kvssd_tenant found;

	for (int i = 1; i <= count; i++) {
		(void)snprintf(tenant.name, sizeof(tenant.name), "t%d", i);
		tenant.weight = (uint32_t)i;
		assert_ok(kvssd_tenant_create(rig->dev, &tenant));
	}
	assert_int_equal(kvssd_tenant_list(rig->dev, &list), count + 1);
	for (int i = 1; i <= count; i++)
		assert_int_equal(list[i].weight, i);
	assert_ok(kvssd_tenant_find(rig->dev, tenant.name, &found));
	assert_memory_equal(&found, &tenant, sizeof(found));
	assert_memory_equal(&list[count], &tenant, sizeof(found));
	free(list);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(tenants_keep_their_own_values),
		cmocka_unit_test(bad_tenants_are_refused),
		cmocka_unit_test(a_quota_is_named_and_can_be_raised),
		cmocka_unit_test(a_handle_does_not_pass_to_a_namesake),
		cmocka_unit_test(a_handle_and_its_cursor_outlive_a_rename),
		cmocka_unit_test(a_lineage_tells_a_renamed_tenant_from_others),
		cmocka_unit_test(no_write_comes_after_a_tenant_is_made_read_only),
		cmocka_unit_test(a_long_list_is_whole),
	};

	return rig_run_everywhere(tests, sizeof(tests) / sizeof(tests[0]));
}
