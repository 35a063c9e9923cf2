// SPDX-License-Identifier: MIT
/* Keys, values and batches, which must behave alike on every transport. */
#include <pthread.h>

#include "rig.h"

#define THREADS 4

static void assert_value(struct kvssd *kv, const char *key, const char *value)
{
	char buf[64];

	assert_int_equal(kvssd_get(kv, key, strlen(key), buf, sizeof(buf)), strlen(value));
	assert_memory_equal(buf, value, strlen(value));
}

static void get_returns_the_values_size(void **state)
{
	struct kvssd *kv = ((struct rig *)*state)->kv;
	char large[4096], small[] = "###";

	assert_ok(kvssd_put(kv, TEXT("k"), TEXT("hello"), 0));
	assert_int_equal(kvssd_get(kv, TEXT("k"), large, sizeof(large)), 5);
	assert_memory_equal(large, "hello", 5);
	assert_int_equal(kvssd_get(kv, TEXT("k"), small, 2), 5);
	assert_string_equal(small, "he#");
	assert_int_equal(kvssd_get(kv, TEXT("k"), NULL, 0), 5);
	assert_int_equal(kvssd_exists(kv, TEXT("k")), 5);

	assert_ok(kvssd_put(kv, TEXT("k"), NULL, 0, 0));
	assert_int_equal(kvssd_get(kv, TEXT("k"), large, sizeof(large)), 0);
	assert_ok(kvssd_delete(kv, TEXT("k"), 0));
	assert_fails(kvssd_get(kv, TEXT("k"), large, sizeof(large)), -ENOENT, "no such key");
	assert_fails(kvssd_exists(kv, TEXT("k")), -ENOENT, "no such key");
}

static void round_trip(struct kvssd *kv, size_t key_len, size_t len, size_t shift)
{
	uint8_t key[KVSSD_KEY_MAX + 8], *in = malloc(len + shift), *out = malloc(len + shift + 1);
	size_t part = len - len / 3;

	fill_bytes(key + shift, key_len, len);
	fill_bytes(in + shift, len, key_len);
	assert_ok(kvssd_put(kv, key + shift, key_len, in + shift, len, 0));
	out[shift + part] = '#';
	assert_int_equal(kvssd_get(kv, key + shift, key_len, out + shift, part), len);
	assert_int_equal(memcmp(out + shift, in + shift, part), 0);
	assert_int_equal(out[shift + part], '#');
	assert_int_equal(kvssd_get(kv, key + shift, key_len, out + shift, len + 1), len);
	assert_int_equal(memcmp(out + shift, in + shift, len), 0);
	free(in);
	free(out);
}

/* The lengths lie around those at which a key or a value takes another route. */
static void odd_addresses_and_lengths(void **state)
{
	static const size_t key_lens[] = { 1, 16, 17, 24, 25, KVSSD_KEY_MAX };
	static const size_t lens[] = { 0, 1, 511, 4097, 65535, MiB, MiB + 1, 2 * MiB - 1, 2 * MiB };
	struct rig *rig = *state;

	for (size_t k = 0; k < sizeof(key_lens) / sizeof(key_lens[0]); k++)
		for (size_t v = 0; v < sizeof(lens) / sizeof(lens[0]); v++)
			round_trip(rig->kv, key_lens[k], lens[v], 1 + (k + v) % 7);
	assert_clean(rig->dev);
}

static void bad_arguments_name_their_cause(void **state)
{
	struct rig *rig = *state;
	struct kvssd *kv = rig->kv, *other;
	char *big = calloc(1, KVSSD_VALUE_MAX + 1);

	assert_fails(kvssd_put(kv, "", 0, TEXT("v"), 0), -EINVAL, "1 to 255 bytes");
	assert_fails(kvssd_get(kv, big, 256, NULL, 0), -EINVAL, "this one has 256");
	assert_fails(kvssd_put(kv, TEXT("k"), big, KVSSD_VALUE_MAX + 1, 0), -E2BIG, "2097153");
	assert_fails(kvssd_put(kv, TEXT("k"), big, SIZE_MAX, 0), -E2BIG, "at most 2M");
	assert_fails(kvssd_put(kv, TEXT("k"), NULL, 1, 0), -EFAULT, "NULL");
	assert_fails(kvssd_put(kv, TEXT("k"), TEXT("v"), KVSSD_IF_ABSENT | KVSSD_IF_PRESENT),
		     -EINVAL, "exclude each other");
	assert_fails(kvssd_delete(kv, TEXT("k"), KVSSD_IF_ABSENT), -EINVAL, "flags 0x2");
	assert_fails(kvssd_open(rig_tenant_path(rig, "first"), O_RDWR | O_CREAT, &other), -EINVAL,
		     "O_RDONLY or O_RDWR");
	assert_counts(kv, 0, 0);
	free(big);
}

static void conditions(void **state)
{
	struct kvssd *kv = ((struct rig *)*state)->kv;

	assert_fails(kvssd_put(kv, TEXT("k"), TEXT("a"), KVSSD_IF_PRESENT), -ENOENT, "no such key");
	assert_fails(kvssd_delete(kv, TEXT("k"), KVSSD_IF_PRESENT), -ENOENT, "no such key");
	assert_fails(kvssd_compare_and_swap(kv, TEXT("k"), TEXT(""), TEXT("a"), 0), -ECANCELED,
		     "expected value");
	assert_ok(kvssd_delete(kv, TEXT("k"), 0));
	assert_ok(kvssd_put(kv, TEXT("k"), TEXT("b"), KVSSD_IF_ABSENT));
	assert_fails(kvssd_put(kv, TEXT("k"), TEXT("c"), KVSSD_IF_ABSENT), -EEXIST, "exists");
	assert_fails(kvssd_compare_and_swap(kv, TEXT("k"), TEXT("c"), TEXT("d"), 0), -ECANCELED,
		     "expected value");
	assert_value(kv, "k", "b");
	assert_ok(kvssd_compare_and_swap(kv, TEXT("k"), TEXT("b"), TEXT("e"), KVSSD_SYNC));
	assert_value(kv, "k", "e");
}

static void a_read_only_handle_changes_nothing(void **state)
{
	struct rig *rig = *state;
	struct kvssd_tenant tenant = { .name = "second" };
	struct kvssd_cursor *cursor;
	struct kvssd_device *dev;
	struct kvssd *kv;

	assert_ok(kvssd_put(rig->kv, TEXT("k"), TEXT("v"), 0));
	assert_ok(kvssd_open(rig_tenant_path(rig, "first"), O_RDONLY, &kv));
	assert_fails(kvssd_put(kv, TEXT("k"), TEXT("w"), 0), -EBADF, "read-only");
	assert_fails(kvssd_delete(kv, TEXT("k"), 0), -EBADF, "read-only");
	assert_fails(kvssd_compare_and_swap(kv, TEXT("k"), TEXT("v"), TEXT("w"), 0), -EBADF,
		     "read-only");
	assert_fails(kvssd_index_create(kv, "a", KVSSD_INDEX_VALUE), -EBADF, "read-only");
	assert_fails(kvssd_compact(kv), -EBADF, "read-only");
	assert_value(kv, "k", "v");
	assert_ok(kvssd_close(kv));

	assert_ok(kvssd_device_open(rig->device, O_RDONLY, &dev));
	assert_fails(kvssd_tenant_create(dev, &tenant), -EBADF, "read-only");
	assert_fails(kvssd_fsck(dev, KVSSD_REPAIR, &cursor), -EBADF, "read-only");
	assert_clean(dev);
	assert_ok(kvssd_device_close(dev));
}

static uint64_t flushes(struct rig *rig)
{
	struct kvssd_device_stat stat;

	assert_ok(kvssd_device_stat(rig->dev, &stat));
	return stat.flushes;
}

static void o_sync_and_close_flush(void **state)
{
	struct rig *rig = *state;
	uint64_t before = flushes(rig);
	struct kvssd *kv;

	assert_ok(kvssd_open(rig_tenant_path(rig, "first"), O_RDWR | O_SYNC, &kv));
	for (int i = 0; i < 10; i++)
		assert_ok(put_record(kv, i, 100, 0));
	assert_true(flushes(rig) >= before + 10);
	assert_ok(kvssd_close(kv));

	assert_ok(kvssd_open(rig_tenant_path(rig, "first"), O_RDWR, &kv));
	before = flushes(rig);
	assert_ok(put_record(kv, 10, 100, 0));
	assert_ok(kvssd_close(kv));
	assert_true(flushes(rig) > before);
}

static void a_batch_is_all_or_nothing(void **state)
{
	struct kvssd *kv = ((struct rig *)*state)->kv;
	struct kvssd_batch *batch;

	assert_ok(kvssd_batch_new(&batch));
	assert_ok(kvssd_write(kv, batch, 0));
	assert_ok(kvssd_put(kv, TEXT("old"), TEXT("1"), 0));
	assert_ok(kvssd_batch_put(batch, TEXT("new"), TEXT("2"), 0));
	assert_ok(kvssd_batch_delete(batch, TEXT("old"), 0));
	assert_ok(kvssd_batch_expect(batch, TEXT("guard"), TEXT("open")));
	assert_fails(kvssd_write(kv, batch, KVSSD_BULK), -EINVAL, "only puts");
	assert_fails(kvssd_write(kv, batch, 0), -ECANCELED, "expected value");
	assert_value(kv, "old", "1");
	assert_counts(kv, 1, 4);

	assert_ok(kvssd_put(kv, TEXT("guard"), TEXT("open"), 0));
	assert_ok(kvssd_write(kv, batch, KVSSD_SYNC));
	assert_value(kv, "new", "2");
	assert_counts(kv, 2, 13);
	assert_ok(kvssd_batch_get(batch, TEXT("new")));
	assert_fails(kvssd_write(kv, batch, 0), -EINVAL, "no gets");
	kvssd_batch_free(batch);
}

static void fill_and_write(struct kvssd *kv, size_t len, size_t fits, unsigned int flags)
{
	char key[RECORD_KEY_LEN + 1], *value = malloc(len);
	struct kvssd_batch *batch;

	assert_ok(kvssd_batch_new(&batch));
	for (size_t i = 0; i < fits; i++) {
		fill_bytes(value, len, i);
		assert_ok(
			kvssd_batch_put(batch, record_key(key, i), RECORD_KEY_LEN, value, len, 0));
	}
	assert_fails(kvssd_batch_put(batch, key, RECORD_KEY_LEN, value, len, 0), -E2BIG,
		     "operations and 8M");
	assert_int_equal(kvssd_batch_count(batch), fits);
	assert_int_equal(kvssd_batch_bytes(batch), fits * (8 + RECORD_KEY_LEN + len));
	assert_ok(kvssd_write(kv, batch, flags));
	assert_ok(kvssd_settle(kv));
	assert_counts(kv, fits, fits * (RECORD_KEY_LEN + len));
	for (size_t i = 0; i < fits; i += 1 + fits / 100)
		assert_true(holds_record(kv, i, len, 0));
	kvssd_batch_free(batch);
	free(value);
}

static void full_batches(void **state)
{
	struct kvssd *kv = ((struct rig *)*state)->kv;

	fill_and_write(kv, MiB - 8 - RECORD_KEY_LEN, 8, 0);
	fill_and_write(kv, 4, KVSSD_BATCH_OPS_MAX, 0);
	fill_and_write(kv, 9, KVSSD_BATCH_OPS_MAX, KVSSD_BULK);
}

struct worker {
	pthread_t thread;
	struct kvssd *kv;
	uint64_t first;
	int faults;
};

static int increment(struct kvssd *kv)
{
	uint64_t old, new;
	int err;

	do {
		if (kvssd_get(kv, TEXT("counter"), &old, sizeof(old)) != sizeof(old))
			return -EIO;
		new = old + 1;
		err = kvssd_compare_and_swap(kv, TEXT("counter"), &old, sizeof(old), &new,
					     sizeof(new), 0);
	} while (err == -ECANCELED);
	return err;
}

static void *work(void *arg)
{
	struct worker *worker = arg;

	for (uint64_t i = worker->first; i < worker->first + 100; i++) {
		size_t len = i % 50 ? 3000 : MiB + i;

		worker->faults += put_record(worker->kv, i, len, 1) != 0;
		worker->faults += increment(worker->kv) != 0;
		worker->faults += !holds_record(worker->kv, i, len, 1);
		worker->faults += !(i % 40) && kvssd_sync(worker->kv);
	}
	return NULL;
}

static void threads_share_a_handle(void **state)
{
	struct rig *rig = *state;
	struct worker workers[THREADS];
	uint64_t counter = 0;

	assert_ok(kvssd_put(rig->kv, TEXT("counter"), &counter, sizeof(counter), 0));
	for (uint64_t i = 0; i < THREADS; i++) {
		workers[i] = (struct worker){ .kv = rig->kv, .first = 1000 * i };
		assert_int_equal(pthread_create(&workers[i].thread, NULL, work, &workers[i]), 0);
	}
	for (int i = 0; i < THREADS; i++)
		pthread_join(workers[i].thread, NULL);
	for (int i = 0; i < THREADS; i++)
		assert_int_equal(workers[i].faults, 0);
	assert_int_equal(kvssd_get(rig->kv, TEXT("counter"), &counter, sizeof(counter)), 8);
	assert_int_equal(counter, THREADS * 100);
	assert_clean(rig->dev);
}

static bool is_refused_in_child(struct rig *rig, struct kvssd_queue *queue)
{
	bool refused =
		put_record(rig->kv, 2, 10, 0) == -EBADF && strstr(kvssd_strerror(-EBADF), "fork");

	kvssd_queue_free(queue);
	return refused && kvssd_close(rig->kv) == -EBADF;
}

static void a_child_cannot_disturb_its_parents_handle(void **state)
{
	struct rig *rig = *state;
	struct kvssd_completion done;
	struct kvssd_queue *queue;
	pid_t child;

	/* A node is a descriptor, which the two may share. */
	if (!strncmp(rig->device, "/dev/kvssd", 10))
		skip();
	assert_ok(put_record(rig->kv, 1, 10, 0));
	assert_ok(kvssd_queue_new(rig->kv, 1, &queue));
	assert_ok(kvssd_queue_sync(queue, NULL));
	child = fork();
	if (!child)
		_exit(!is_refused_in_child(rig, queue));
	assert_int_equal(rig_wait(child), 0);
	assert_int_equal(kvssd_queue_wait(queue, &done, 1, 1), 1);
	assert_ok(done.result);
	kvssd_queue_free(queue);
	assert_counts(rig->kv, 1, RECORD_KEY_LEN + 10);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(get_returns_the_values_size),
		cmocka_unit_test(odd_addresses_and_lengths),
		cmocka_unit_test(bad_arguments_name_their_cause),
		cmocka_unit_test(conditions),
		cmocka_unit_test(a_read_only_handle_changes_nothing),
		cmocka_unit_test(o_sync_and_close_flush),
		cmocka_unit_test(a_batch_is_all_or_nothing),
		cmocka_unit_test(full_batches),
		cmocka_unit_test(threads_share_a_handle),
		cmocka_unit_test(a_child_cannot_disturb_its_parents_handle),
	};

	return rig_run_everywhere(tests, sizeof(tests) / sizeof(tests[0]));
}
