// SPDX-License-Identifier: MIT
/* The library's calls for snapshots, on every transport. */
#include "rig.h"

#define RECORDS 20
#define LEN 100

static void put_all(struct kvssd *kv, uint64_t seed)
{
	for (int i = 0; i < RECORDS; i++)
		assert_ok(put_record(kv, i, LEN, seed));
}

static void assert_row(struct kvssd_cursor *cursor, uint64_t number, uint64_t seed)
{
	char key[RECORD_KEY_LEN + 1], value[LEN];
	struct kvssd_row row;

	fill_bytes(value, LEN, seed << 32 ^ number);
	assert_int_equal(kvssd_cursor_next(cursor, &row), 1);
	assert_int_equal(row.type, KVSSD_ROW_RECORD);
	assert_memory_equal(row.key, record_key(key, number), RECORD_KEY_LEN);
	assert_int_equal(row.value_len, LEN);
	assert_memory_equal(row.value, value, LEN);
}

static void assert_query_sees(struct kvssd *kv, uint64_t seed)
{
	char key[RECORD_KEY_LEN + 1];
	struct kvssd_cursor *cursor;
	struct kvssd_query *query;
	struct kvssd_row row;

	assert_ok(kvssd_query_new(&query));
	assert_ok(kvssd_query_key_order(query));
	assert_ok(kvssd_find(kv, query, &cursor));
	for (int i = 0; i < RECORDS; i++)
		assert_row(cursor, i, seed);
	assert_int_equal(kvssd_cursor_next(cursor, &row), 0);
	assert_ok(kvssd_cursor_seek(cursor, record_key(key, 1), RECORD_KEY_LEN));
	assert_row(cursor, 1, seed);
	assert_ok(kvssd_cursor_close(cursor));
	kvssd_query_free(query);
}

static void assert_multi_get_sees(struct kvssd *kv, uint64_t seed)
{
	char key[RECORD_KEY_LEN + 1];
	struct kvssd_cursor *cursor;
	struct kvssd_batch *keys;
	struct kvssd_row row;

	assert_ok(kvssd_batch_new(&keys));
	assert_ok(kvssd_batch_get(keys, record_key(key, 1), RECORD_KEY_LEN));
	assert_ok(kvssd_batch_get(keys, record_key(key, RECORDS), RECORD_KEY_LEN));
	assert_ok(kvssd_multi_get(kv, keys, &cursor));
	assert_row(cursor, 1, seed);
	assert_int_equal(kvssd_cursor_next(cursor, &row), 1);
	assert_int_equal(row.type, KVSSD_ROW_ABSENT);
	assert_ok(kvssd_cursor_close(cursor));
	kvssd_batch_free(keys);
}

static void assert_queue_sees(struct kvssd *kv, uint64_t seed)
{
	char key[RECORD_KEY_LEN + 1], value[LEN], expected[LEN];
	struct kvssd_completion done;
	struct kvssd_queue *queue;

	fill_bytes(expected, LEN, seed << 32 ^ 2);
	assert_ok(kvssd_queue_new(kv, 1, &queue));
	assert_ok(kvssd_queue_get(queue, record_key(key, 2), RECORD_KEY_LEN, value, LEN, NULL));
	assert_int_equal(kvssd_queue_wait(queue, &done, 1, 1), 1);
	assert_int_equal(done.result, LEN);
	assert_memory_equal(value, expected, LEN);
	kvssd_queue_free(queue);
}

/* By each way of reading, it holds just what put_all() wrote with this seed. */
static void assert_sees(struct kvssd *kv, uint64_t seed)
{
	char key[RECORD_KEY_LEN + 1];
	uint64_t ttl;

	for (int i = 0; i < RECORDS; i++)
		assert_true(holds_record(kv, i, LEN, seed));
	assert_int_equal(kvssd_exists(kv, record_key(key, RECORDS), RECORD_KEY_LEN), -ENOENT);
	assert_ok(kvssd_get_ttl(kv, record_key(key, 1), RECORD_KEY_LEN, &ttl));
	assert_int_equal(ttl, KVSSD_TTL_NONE);
	assert_query_sees(kv, seed);
	assert_multi_get_sees(kv, seed);
	assert_queue_sees(kv, seed);
}

/* The gets put the keys where a reader would answer for them, if it were asked. */
static void change_all(struct kvssd *kv, uint64_t seed)
{
	put_all(kv, seed);
	assert_ok(put_record(kv, RECORDS, LEN, seed));
	assert_ok(delete_record(kv, 1));
	assert_ok(kvssd_sync(kv));
	for (int i = 0; i < 2000; i++)
		assert_true(holds_record(kv, 2, LEN, seed));
}

static void every_read_of_a_handle_sees_its_snapshot(void **state)
{
	struct rig *rig = *state;
	struct kvssd *named, *unnamed, *other;

	put_all(rig->kv, 1);
	assert_ok(kvssd_snapshot_create(rig->kv, "one"));
	put_all(rig->kv, 2);
	assert_ok(kvssd_snapshot_open(rig->kv, NULL, &unnamed));
	change_all(rig->kv, 3);
	assert_ok(kvssd_snapshot_open(rig->kv, "one", &named));

	/* They outlive the handles that they came from. */
	rig_close(rig);
	assert_sees(named, 1);
	assert_sees(unnamed, 2);
	assert_fails(put_record(named, 1, 1, 0), -EBADF, "a snapshot cannot be changed");
	assert_fails(kvssd_snapshot_rollback(unnamed, "one", 0), -EBADF, "cannot be changed");
	assert_fails(kvssd_snapshot_open(named, NULL, &other), -EINVAL, "from its tenant");
	assert_ok(kvssd_close(named));
	assert_ok(kvssd_close(unnamed));
	rig_open(rig);
}

static void a_rollback_reaches_open_handles_but_not_their_snapshots(void **state)
{
	struct rig *rig = *state;
	struct kvssd *reader, *unnamed;

	assert_ok(kvssd_tenant_open(rig->dev, "first", O_RDONLY, &reader));
	put_all(rig->kv, 1);
	assert_ok(kvssd_snapshot_create(rig->kv, "one"));
	put_all(rig->kv, 2);
	assert_ok(kvssd_snapshot_open(reader, NULL, &unnamed));
	change_all(rig->kv, 3);

	assert_fails(kvssd_snapshot_create(reader, "two"), -EBADF, "read-only");
	assert_fails(kvssd_snapshot_drop(reader, "one"), -EBADF, "read-only");
	assert_fails(kvssd_snapshot_rollback(reader, "one", 0), -EBADF, "read-only");
	assert_ok(kvssd_snapshot_rollback(rig->kv, "one", 0));
	assert_sees(reader, 1);
	assert_sees(unnamed, 2);
	assert_counts(reader, RECORDS, RECORDS * (RECORD_KEY_LEN + LEN));
	assert_ok(kvssd_close(unnamed));
	assert_ok(kvssd_close(reader));
	assert_clean(rig->dev);
}

static void a_handle_does_not_pass_to_a_snapshot_of_the_same_name(void **state)
{
	struct rig *rig = *state;
	struct kvssd *named;

	assert_ok(kvssd_put(rig->kv, TEXT("k"), TEXT("v"), 0));
	assert_ok(kvssd_snapshot_create(rig->kv, "one"));
	assert_ok(kvssd_snapshot_open(rig->kv, "one", &named));
	assert_ok(kvssd_snapshot_drop(rig->kv, "one"));
	assert_ok(kvssd_snapshot_create(rig->kv, "one"));
	assert_fails(kvssd_exists(named, TEXT("k")), -EIDRM, "has been dropped");
	assert_ok(kvssd_close(named));
	assert_fails(kvssd_snapshot_open(rig->kv, "two", &named), -ENOENT, "no snapshot 'two'");
	assert_null(named);
	assert_fails(kvssd_snapshot_create(rig->kv, "one"), -EEXIST, "'one' exists");
	assert_fails(kvssd_snapshot_create(rig->kv, "a/b"), -EINVAL, "a snapshot's name holds");
}

static void unnamed_snapshots_are_counted_and_dropped_as_cursors(void **state)
{
	struct kvssd *unnamed[KVSSD_CURSORS_MAX + 1];
	struct kvssd_tenant_stat stat;
	struct rig *rig = *state;

	assert_ok(kvssd_put(rig->kv, TEXT("k"), TEXT("v"), 0));
	for (int i = 0; i <= KVSSD_CURSORS_MAX; i++)
		assert_ok(kvssd_snapshot_open(rig->kv, NULL, &unnamed[i]));
	assert_fails(kvssd_exists(unnamed[0], TEXT("k")), -ESTALE, "unnamed snapshot");
	assert_int_equal(kvssd_exists(unnamed[1], TEXT("k")), 1);
	for (int i = 0; i <= KVSSD_CURSORS_MAX; i++)
		assert_ok(kvssd_close(unnamed[i]));
	assert_ok(kvssd_stat(rig->kv, &stat));
	assert_int_equal(stat.cursors, 0);
}

static void the_longest_list_is_whole(void **state)
{
	struct kvssd_snapshot list[KVSSD_SNAPSHOTS_MAX];
	struct rig *rig = *state;
	char name[16];

	for (int i = 0; i < KVSSD_SNAPSHOTS_MAX; i++) {
		(void)snprintf(name, sizeof(name), "s%d", i);
		assert_ok(kvssd_snapshot_create(rig->kv, name));
		assert_ok(put_record(rig->kv, i, LEN, 0));
	}
	assert_fails(kvssd_snapshot_create(rig->kv, "more"), -EMLINK, "at most 64 snapshots");
	assert_int_equal(kvssd_snapshot_list(rig->kv, list), KVSSD_SNAPSHOTS_MAX);
	for (int i = 0; i < KVSSD_SNAPSHOTS_MAX; i++)
		assert_int_equal(list[i].keys, i);
	assert_string_equal(list[KVSSD_SNAPSHOTS_MAX - 1].name, name);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(every_read_of_a_handle_sees_its_snapshot),
		cmocka_unit_test(a_rollback_reaches_open_handles_but_not_their_snapshots),
		cmocka_unit_test(a_handle_does_not_pass_to_a_snapshot_of_the_same_name),
		cmocka_unit_test(unnamed_snapshots_are_counted_and_dropped_as_cursors),
		cmocka_unit_test(the_longest_list_is_whole),
	};

	return rig_run_everywhere(tests, sizeof(tests) / sizeof(tests[0]));
}
