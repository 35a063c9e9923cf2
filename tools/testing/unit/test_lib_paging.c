// SPDX-License-Identifier: MIT
/* Pages, cursors that seek and turn, and the deletion of matches, on every transport. */
#include "base/util.h"
#include "query_bed.h"
#include "rig.h"

#define KEYS 600U
#define PAGE 7U

static uint64_t seed;

static unsigned int draw(unsigned int bound)
{
	return mix64(++seed) % bound;
}

static unsigned int number_of(const struct kvssd_row *row)
{
	char text[16] = "";

	memcpy(text, row->key, MIN(row->key_len, sizeof(text) - 1));
	return strtoul(text, NULL, 10);
}

static const char *key_of(unsigned int number)
{
	static char key[16];

	snprintf(key, sizeof(key), "%07u", number);
	return key;
}

/* Every third key matches "m=1", and they come in no order. */
static void fill(struct kvssd *kv, unsigned int count)
{
	for (unsigned int i = 0; i < count; i++) {
		unsigned int key = i * 7919 % count;

		bed_put(kv, key, "{\"m\":%u,\"n\":%u}", key % 3, key);
	}
}

static struct kvssd *add_hash_tenant(struct rig *rig)
{
	struct kvssd_tenant tenant = { .mode = KVSSD_MODE_HASH, .name = "hashed" };
	struct kvssd *kv;

	assert_ok(kvssd_tenant_create(rig->dev, &tenant));
	assert_ok(kvssd_tenant_open(rig->dev, tenant.name, O_RDWR, &kv));
	return kv;
}

/* Even keys stay, though they are put again. Odd ones come and go. */
static void disturb(struct kvssd *kv)
{
	unsigned int key = draw(KEYS);

	if (key % 2 && draw(2))
		assert_ok(kvssd_delete(kv, key_of(key), 7, 0));
	else
		bed_put(kv, key, "{\"m\":%u,\"n\":%u}", key % 2 ? draw(3) : key % 3, draw(100));
}

static void page_through(struct kvssd *kv, const char *term, bool descending)
{
	unsigned int times[KEYS] = { 0 }, rows, last = descending ? KEYS : 0;
	bool started = false;

	do {
		struct kvssd_query *query = QUERY(term, "limit 7");
		struct kvssd_cursor *cursor;
		struct kvssd_row row;

		assert_ok(descending ? kvssd_query_key_order_desc(query) : 0);
		assert_ok(started ? kvssd_query_key_after(query, key_of(last), 7) : 0);
		cursor = bed_find(kv, query);
		for (rows = 0; must(kvssd_cursor_next(cursor, &row)); rows++) {
			assert_true(!started ||
				    (descending ? number_of(&row) < last : number_of(&row) > last));
			last = number_of(&row);
			started = true;
			times[last]++;
			disturb(kv);
		}
		assert_ok(kvssd_cursor_close(cursor));
	} while (rows == PAGE);
	for (unsigned int key = 0; key < KEYS; key += 2)
		assert_int_equal(times[key], key % 3 == 1);
}

static void pages_miss_and_repeat_nothing_beside_a_writer(void **state)
{
	struct rig *rig = *state;
	struct kvssd *tenants[] = { rig->kv, add_hash_tenant(rig) };

	for (size_t i = 0; i < ARRAY_SIZE(tenants); i++) {
		fill(tenants[i], KEYS);
		page_through(tenants[i], "m=1", false);
		page_through(tenants[i], "m=1", true);
		assert_ok(kvssd_index_create(tenants[i], "m", KVSSD_INDEX_VALUE));
		page_through(tenants[i], "m=1", false);
		page_through(tenants[i], "m=1", true);
	}
	assert_ok(kvssd_close(tenants[1]));
}

/* The model counts in half steps: row i is at 2 * i + 1, and -1 is both ends. */
static void wander(struct kvssd *kv, bool descending)
{
	const int count = 20;
	struct kvssd_query *query = QUERY("m=1");
	struct kvssd_cursor *cursor;
	int place = -1;

	assert_ok((descending ? kvssd_query_key_order_desc : kvssd_query_key_order)(query));
	cursor = bed_find(kv, query);
	for (int turn = 0; turn < 150; turn++) {
		int key = (int)draw(3 * count), step = draw(2) ? 1 : -1;
		struct kvssd_row row;

		if (!draw(4)) {
			assert_ok(kvssd_cursor_seek(cursor, key_of(key), key ? 7 : 0));
			place = !key ? -1 :
				       2 * (descending ? count - (key + 2) / 3 : (key + 1) / 3);
		}
		for (unsigned int n = draw(6); n--;) {
			int found = must(
				(step > 0 ? kvssd_cursor_next : kvssd_cursor_prev)(cursor, &row));

			if (place < 0)
				place = step > 0 ? 0 : 2 * count;
			place = CLAMP(place + step * (1 + place % 2), 0, 2 * count);
			assert_int_equal(found, place % 2);
			if (found)
				assert_int_equal(
					number_of(&row),
					1 + 3 * (descending ? count - 1 - place / 2 : place / 2));
		}
	}
	assert_ok(kvssd_cursor_close(cursor));
}

static void cursors_seek_and_go_both_ways(void **state)
{
	struct rig *rig = *state;
	struct kvssd *hashed = add_hash_tenant(rig);
	struct kvssd_cursor *cursor;
	struct kvssd_row row;

	fill(rig->kv, 60);
	fill(hashed, 60);
	wander(rig->kv, false);
	wander(rig->kv, true);
	wander(hashed, true);
	assert_ok(kvssd_close(hashed));

	cursor = bed_find(rig->kv, QUERY("sort n"));
	assert_fails(kvssd_cursor_prev(cursor, &row), -EINVAL, "key order");
	assert_fails(kvssd_cursor_seek(cursor, TEXT("a")), -EINVAL, "key order");
	assert_int_equal(bed_finish(cursor).report.rows, 60);
}

/* Keys that are prefixes of each other, hold NULs, or are the greatest that there can be. */
static void any_keys_page_in_byte_order(void **state)
{
	static const uint8_t lens[] = { 1, 2, 255, 1, 2, 254, 255 };
	struct rig *rig = *state;
	struct kvssd *tenants[] = { rig->kv, add_hash_tenant(rig) };
	uint8_t keys[ARRAY_SIZE(lens)][KVSSD_KEY_MAX];
	const int count = ARRAY_SIZE(lens);

	for (size_t t = 0; t < ARRAY_SIZE(tenants); t++) {
		struct kvssd_cursor *cursor;
		struct kvssd_row row;

		for (int i = 0; i < count; i++)
			assert_ok(kvssd_put(tenants[t], memset(keys[i], i < 3 ? 0 : 0xff, lens[i]),
					    lens[i], &i, sizeof(i), 0));
		cursor = bed_find(tenants[t], QUERY("order"));
		for (int i = 0; i < count; i++) {
			assert_ok(kvssd_cursor_seek(cursor, keys[i], lens[i]));
			assert_int_equal(kvssd_cursor_next(cursor, &row), 1);
			assert_memory_equal(row.value, &i, sizeof(i));
			for (int below = i - 1; below >= 0; below--) {
				assert_int_equal(kvssd_cursor_prev(cursor, &row), 1);
				assert_memory_equal(row.value, &below, sizeof(below));
			}
			assert_int_equal(kvssd_cursor_prev(cursor, &row), 0);
		}
		assert_ok(kvssd_cursor_close(cursor));
	}
	assert_ok(kvssd_close(tenants[1]));
}

static uint64_t delete_by(struct kvssd *kv, struct kvssd_query *query, unsigned int flags)
{
	uint64_t deleted;

	assert_ok(kvssd_delete_matches(kv, query, flags, &deleted));
	kvssd_query_free(query);
	return deleted;
}

static void matches_are_deleted_and_counted(void **state)
{
	struct rig *rig = *state;

	fill(rig->kv, KEYS);
	assert_int_equal(delete_by(rig->kv, QUERY("m=7"), 0), 0);
	assert_int_equal(delete_by(rig->kv, QUERY("m=0", "limit 2"), 0), 2);
	assert_int_equal(delete_by(rig->kv, QUERY("m=2", "desc n", "limit 3"), 0), 3);
	assert_int_equal(delete_by(rig->kv, QUERY("m=1"), 0), KEYS / 3);
	for (unsigned int key = 0; key < KEYS; key++)
		assert_int_equal(kvssd_exists(rig->kv, key_of(key), 7) < 0,
				 key % 3 == 1 || key == 0 || key == 3 ||
					 (key % 3 == 2 && key > KEYS - 9));
	assert_int_equal(delete_by(rig->kv, QUERY("prefix 000001"), 0), 6);
	assert_int_equal(delete_by(rig->kv, QUERY("keys"), KVSSD_FORCE), KEYS / 3 * 2 - 11);
	assert_counts(rig->kv, 0, 0);
	assert_clean(rig->dev);
}

static void assert_refused(struct kvssd *kv, struct kvssd_query *query, int err, const char *words)
{
	uint64_t deleted = 1;

	assert_fails(kvssd_delete_matches(kv, query, 0, &deleted), err, words);
	assert_int_equal(deleted, 0);
	kvssd_query_free(query);
}

static void a_doubtful_deletion_is_refused(void **state)
{
	struct rig *rig = *state;
	struct kvssd *reader;

	fill(rig->kv, 30);
	assert_refused(rig->kv, QUERY("limit 5"), -EPERM, "KVSSD_FORCE");
	assert_refused(rig->kv, QUERY("prefix "), -EPERM, "KVSSD_FORCE");
	assert_refused(rig->kv, QUERY("m=1", "count"), -EBADMSG, "whole records");
	assert_refused(rig->kv, QUERY("m=1", "or"), -EBADMSG, "needs a term");
	assert_ok(kvssd_tenant_open(rig->dev, "first", O_RDONLY, &reader));
	assert_refused(reader, QUERY("m=1"), -EBADF, "read-only");
	assert_ok(kvssd_close(reader));
	assert_int_equal(bed_explain(rig->kv, QUERY("keys")).report.rows, 30);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(pages_miss_and_repeat_nothing_beside_a_writer),
		cmocka_unit_test(cursors_seek_and_go_both_ways),
		cmocka_unit_test(any_keys_page_in_byte_order),
		cmocka_unit_test(matches_are_deleted_and_counted),
		cmocka_unit_test(a_doubtful_deletion_is_refused),
	};

	return rig_run_everywhere(tests, ARRAY_SIZE(tests));
}
