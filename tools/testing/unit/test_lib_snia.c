// SPDX-License-Identifier: MIT
/* The SNIA Key Value Storage API, which must behave alike on every transport. */
#include "rig.h"
#include "snia/kvs_api.h"

#define KEY(text) (&(kvs_key){ text, sizeof(text) - 1 })
#define VALUE(text) (&(kvs_value){ text, sizeof(text) - 1, 0, 0 })
#define NAME(text) (&(kvs_key_space_name){ sizeof(text) - 1, text })
#define STORE(type) (&(kvs_option_store){ type, NULL })
#define assert_result(call, result) assert_int_equal(call, result)
#define assert_done(call) assert_int_equal(call, KVS_SUCCESS)

#define PAIRS 1500

static kvs_device_handle device;
static kvs_key_space_handle space;

static void begin(void **state, uint64_t size, kvs_key_order order)
{
	assert_done(kvs_open_device(((struct rig *)*state)->device, &device));
	assert_done(
		kvs_create_key_space(device, NAME("ks"), size, (kvs_option_key_space){ order }));
	assert_done(kvs_open_key_space(device, "ks", &space));
}

static void assert_holds(kvs_key *key, const char *text)
{
	char buf[64] = "";
	kvs_value value = { buf, sizeof(buf) - 1, 0, 0 };

	assert_done(kvs_retrieve_kvp(space, key, NULL, &value));
	assert_string_equal(buf, text);
	assert_int_equal(value.length, strlen(text));
	assert_int_equal(value.actual_value_size, strlen(text));
}

static uint64_t count_pairs(void)
{
	kvs_key_space info = { 0 };

	assert_done(kvs_get_key_space_info(space, &info));
	return info.count;
}

static void a_key_space_is_a_tenant_and_other_tenants_are_not_listed(void **state)
{
	struct rig *rig = *state;
	char text[2][MAX_KEYSPACE_NAME_LEN];
	kvs_key_space_name names[2] = { { sizeof(text[0]), text[0] },
					{ sizeof(text[1]), text[1] } };
	kvs_key_space info = { .name = &names[1] };
	kvs_option_key_space plain = { KVS_KEY_ORDER_NONE };
	kvs_key_space_handle other;
	struct kvssd_tenant tenant;
	uint32_t count;

	begin(state, MiB, KVS_KEY_ORDER_NONE);
	assert_ok(kvssd_tenant_find(rig->dev, "ks", &tenant));
	assert_int_equal(tenant.quota, MiB);
	assert_done(kvs_list_key_spaces(device, 1, sizeof(names), names, &count));
	assert_int_equal(count, 1);
	assert_string_equal(text[0], "ks");
	assert_int_equal(names[0].name_len, 2);
	assert_result(kvs_list_key_spaces(device, 1, sizeof(names), names, &count),
		      KVS_ERR_BUFFER_SMALL);
	assert_result(kvs_list_key_spaces(device, 0, sizeof(names), names, &count),
		      KVS_ERR_KS_INDEX);
	assert_result(kvs_list_key_spaces(device, 2, sizeof(names), names, &count),
		      KVS_ERR_KS_INDEX);

	assert_done(kvs_store_kvp(space, KEY("key"), VALUE("value"), NULL));
	assert_done(kvs_get_key_space_info(space, &info));
	assert_true(info.opened && info.count == 1 && info.capacity == MiB);
	assert_int_equal(info.free_size, MiB - 8);
	assert_string_equal(text[1], "ks");

	assert_result(kvs_open_key_space(device, "ks", &other), KVS_ERR_KS_OPEN);
	assert_result(kvs_open_key_space(device, "absent", &other), KVS_ERR_KS_NOT_EXIST);
	assert_result(kvs_create_key_space(device, NAME("ks\0"), 0, plain), KVS_ERR_KS_EXIST);
	assert_result(kvs_create_key_space(device, NAME("a b"), 0, plain), KVS_ERR_KS_NAME);
	assert_result(kvs_create_key_space(device, NAME("big"), 1ULL << 60, plain),
		      KVS_ERR_DEV_CAPACITY);

	assert_done(kvs_open_key_space(device, "first", &other));
	assert_done(kvs_store_kvp(other, KEY("key"), VALUE("shared"), NULL));
	assert_int_equal(kvssd_exists(rig->kv, TEXT("key")), 6);

	assert_done(kvs_delete_key_space(device, NAME("ks")));
	assert_result(kvs_store_kvp(space, KEY("key"), VALUE(""), NULL), KVS_ERR_KS_NOT_OPEN);
	assert_result(kvs_delete_key_space(device, NAME("ks")), KVS_ERR_KS_NOT_EXIST);
	assert_done(kvs_list_key_spaces(device, 1, sizeof(names), names, &count));
	assert_int_equal(count, 0);
	assert_done(kvs_close_device(device));
	assert_result(kvs_close_key_space(other), KVS_ERR_KS_NOT_OPEN);
	assert_result(kvs_close_device(device), KVS_ERR_DEV_NOT_OPENED);
	assert_result(kvs_get_max_key_length(device, &count), KVS_ERR_DEV_NOT_EXIST);
}

static void a_tenant_opens_as_a_device_with_one_key_space(void **state)
{
	struct rig *rig = *state;
	char text[8];
	kvs_key_space_name name = { sizeof(text), text };
	uint32_t count;

	assert_ok(kvssd_put(rig->kv, TEXT("key"), TEXT("value"), 0));
	assert_result(kvs_open_device(rig_tenant_path(rig, "absent"), &device),
		      KVS_ERR_DEV_NOT_EXIST);
	assert_done(kvs_open_device(rig_tenant_path(rig, "first"), &device));
	assert_done(kvs_list_key_spaces(device, 1, sizeof(name), &name, &count));
	assert_string_equal(text, "first");
	assert_result(kvs_delete_key_space(device, &name), KVS_ERR_OPTION_INVALID);
	assert_result(kvs_open_key_space(device, "other", &space), KVS_ERR_KS_NOT_EXIST);
	assert_done(kvs_open_key_space(device, text, &space));
	assert_holds(KEY("key"), "value");
	assert_done(kvs_close_device(device));
}

static void each_kind_of_store_and_delete(void **state)
{
	kvs_key keys[9] = { [0 ... 8] = { "no", 2 } };
	uint8_t bits[3] = { 0xff, 0xff, 0xff };
	kvs_exist_list list = { .length = 1, .result_buffer = bits };
	kvs_value large = { kvs_zalloc(3 * MiB, 4096), 2 * MiB, 0, 0 };
	kvs_kvp_info info = { 0 };

	begin(state, MiB, KVS_KEY_ORDER_NONE);
	assert_result(kvs_store_kvp(space, KEY("k"), VALUE("a"), STORE(KVS_STORE_UPDATE_ONLY)),
		      KVS_ERR_KEY_NOT_EXIST);
	assert_done(kvs_store_kvp(space, KEY("k"), VALUE("b"), STORE(KVS_STORE_NOOVERWRITE)));
	assert_result(kvs_store_kvp(space, KEY("k"), VALUE("c"), STORE(KVS_STORE_NOOVERWRITE)),
		      KVS_ERR_VALUE_UPDATE_NOT_ALLOWED);
	assert_done(kvs_store_kvp(space, KEY("k"), VALUE("d"), STORE(KVS_STORE_APPEND)));
	assert_result(kvs_store_kvp(space, KEY("k"), VALUE("e"), STORE(4)), KVS_ERR_OPTION_INVALID);
	assert_result(kvs_store_kvp(space, KEY(""), VALUE("f"), NULL), KVS_ERR_KEY_LENGTH_INVALID);
	assert_result(kvs_store_kvp(space, KEY("k"), NULL, NULL), KVS_ERR_PARAM_INVALID);
	assert_result(kvs_store_kvp(space, KEY("k"), &large, NULL), KVS_ERR_KS_CAPACITY);
	assert_non_null(strstr(kvs_strerror(KVS_ERR_KS_CAPACITY), "quota of 1M"));
	large.length++;
	assert_result(kvs_store_kvp(space, KEY("k"), &large, NULL), KVS_ERR_VALUE_LENGTH_INVALID);
	kvs_free(large.value);
	assert_holds(KEY("k"), "bd");
	assert_done(kvs_get_kvp_info(space, KEY("k"), &info));
	assert_true(info.key_len == 1 && info.value_len == 2);

	keys[1] = keys[8] = *KEY("k");
	assert_result(kvs_exist_kv_pairs(space, 9, keys, &list), KVS_ERR_BUFFER_SMALL);
	list.length = sizeof(bits);
	assert_done(kvs_exist_kv_pairs(space, 9, keys, &list));
	assert_memory_equal(bits, "\x02\x01\xff", 3);
	assert_int_equal(list.length, 2);

	assert_done(kvs_delete_kvp(space, KEY("k"), &(kvs_option_delete){ true }));
	assert_done(kvs_delete_kvp(space, KEY("k"), NULL));
	assert_result(kvs_delete_kvp(space, KEY("k"), &(kvs_option_delete){ true }),
		      KVS_ERR_KEY_NOT_EXIST);
	assert_done(kvs_close_device(device));
}

static void a_retrieve_of_a_part_and_one_that_deletes(void **state)
{
	uint8_t whole[1200], buf[1200];
	kvs_value value = { whole, sizeof(whole), 0, 0 };

	begin(state, 0, KVS_KEY_ORDER_NONE);
	fill_bytes(whole, sizeof(whole), 1);
	assert_done(kvs_store_kvp(space, KEY("k"), &value, NULL));
	for (int deleting = 0; deleting < 2; deleting++) {
		kvs_option_retrieve option = { deleting };

		memset(buf, 0, sizeof(buf));
		value = (kvs_value){ buf, 100, 0, 512 };
		assert_result(kvs_retrieve_kvp(space, KEY("k"), &option, &value),
			      KVS_ERR_BUFFER_SMALL);
		assert_true(value.length == 100 && value.actual_value_size == 1200 && !buf[100]);
		assert_memory_equal(buf, whole + 512, 100);
		value = (kvs_value){ buf, sizeof(buf), 0, 100 };
		assert_result(kvs_retrieve_kvp(space, KEY("k"), &option, &value),
			      KVS_ERR_VALUE_OFFSET_MISALIGNED);
		value.offset = 1536;
		assert_result(kvs_retrieve_kvp(space, KEY("k"), &option, &value),
			      KVS_ERR_VALUE_OFFSET_INVALID);
		value.offset = 1024;
		assert_done(kvs_retrieve_kvp(space, KEY("k"), &option, &value));
		assert_int_equal(value.length, 176);
		assert_memory_equal(buf, whole + 1024, 176);
		assert_int_equal(count_pairs(), !deleting);
	}
	assert_done(kvs_close_device(device));
}

/* Pair i has a key of three bytes that rise with i, and that key as its value. */
static uint8_t pair_keys[PAIRS][3];

static struct kvssd *fill_key_space(struct rig *rig)
{
	struct kvssd_batch *batch;
	struct kvssd *kv;

	assert_ok(kvssd_tenant_open(rig->dev, "ks", O_RDWR, &kv));
	assert_ok(kvssd_batch_new(&batch));
	for (unsigned int i = 0; i < PAIRS; i++) {
		memcpy(pair_keys[i], (uint8_t[]){ i / 300, i % 300 / 2, i % 2 * 0x80 }, 3);
		assert_ok(kvssd_batch_put(batch, pair_keys[i], 3, pair_keys[i], 3, 0));
	}
	assert_ok(kvssd_write(kv, batch, 0));
	kvssd_batch_free(batch);
	return kv;
}

static bool matches(const kvs_key_group_filter *filter, const uint8_t *key)
{
	uint32_t mask, pattern, bits = 0;

	memcpy(&mask, filter->bitmask, 4);
	memcpy(&pattern, filter->bit_pattern, 4);
	memcpy(&bits, key, 3);
	return !filter->bitmask[3] && (bits & mask) == (pattern & mask);
}

static kvs_key_group_filter filters[] = {
	{ { 0, 0, 0, 0xff }, { 0 } }, /* no key is that long */
	{ { 0xff, 0xff }, { 1, 7, 9, 9 } },
	{ { 0xff, 0x0c }, { 2, 0x04 } },
	{ { 0, 0, 0x80 }, { 0, 0, 0x80 } },
	{ { 0xff }, { 3 } },
	{ { 0 }, { 0 } },
};

static void assert_iterates(kvs_key_group_filter *filter, kvs_iterator_type type, bool descending)
{
	static uint8_t expected[PAIRS * 14], got[PAIRS * 14 + 500];
	size_t entry = type == KVS_ITERATOR_KEY ? 7 : 14, len = 0, got_len = 0;
	kvs_iterator_list list = { .size = 6, .it_list = got };
	kvs_iterator_handle iterator;

	for (int i = 0; i < PAIRS; i++) {
		const uint8_t *key = pair_keys[descending ? PAIRS - 1 - i : i];

		for (size_t part = 0; matches(filter, key) && part < entry; part += 7, len += 7)
			memcpy(mempcpy(expected + len, &(uint32_t){ 3 }, 4), key, 3);
	}
	assert_done(kvs_create_iterator(space, &(kvs_option_iterator){ type }, filter, &iterator));
	assert_result(kvs_iterate_next(space, iterator, &list),
		      len ? KVS_ERR_BUFFER_SMALL : KVS_SUCCESS);
	while (!list.end) {
		list = (kvs_iterator_list){ .size = 500, .it_list = got + got_len };
		assert_done(kvs_iterate_next(space, iterator, &list));
		assert_int_equal(list.size, list.num_entries * entry);
		got_len += list.size;
	}
	assert_int_equal(got_len, len);
	assert_memory_equal(got, expected, len);
	assert_done(kvs_delete_iterator(space, iterator));
	assert_result(kvs_iterate_next(space, iterator, &list), KVS_ERR_ITERATOR_NOT_EXIST);
}

static void groups_are_listed_in_order_and_deleted(void **state)
{
	for (int descending = 0; descending < 2; descending++) {
		bool gone[PAIRS] = { false };
		uint64_t left = PAIRS;

		begin(state, 0, descending ? KVS_KEY_ORDER_DESCEND : KVS_KEY_ORDER_ASCEND);
		assert_ok(kvssd_close(fill_key_space(*state)));
		for (size_t f = 0; f < sizeof(filters) / sizeof(*filters); f++) {
			assert_iterates(&filters[f], KVS_ITERATOR_KEY, descending);
			assert_iterates(&filters[f], KVS_ITERATOR_KEY_VALUE, descending);
		}
		for (size_t f = 0; f < sizeof(filters) / sizeof(*filters); f++) {
			for (int i = 0; i < PAIRS; i++) {
				left -= !gone[i] && matches(&filters[f], pair_keys[i]);
				gone[i] |= matches(&filters[f], pair_keys[i]);
			}
			assert_done(kvs_delete_key_group(space, &filters[f]));
			assert_int_equal(count_pairs(), left);
		}
		assert_done(kvs_delete_key_space(device, NAME("ks")));
		assert_done(kvs_close_device(device));
	}
}

static void an_iterator_outlasts_the_loss_of_its_cursor(void **state)
{
	static uint8_t buf[40 * KiB];
	struct kvssd_cursor *cursors[KVSSD_CURSORS_MAX];
	kvs_key_group_filter all = { 0 };
	kvs_iterator_handle iterator, more;
	struct kvssd_query *query;
	kvs_iterator_list list;
	struct kvssd *kv;

	begin(state, 0, KVS_KEY_ORDER_NONE);
	assert_ok(kvssd_tenant_open(((struct rig *)*state)->dev, "ks", O_RDWR, &kv));
	for (int i = 0; i < 10; i++)
		assert_ok(put_record(kv, i, 30 * KiB, 1));
	assert_done(kvs_create_iterator(space, &(kvs_option_iterator){ KVS_ITERATOR_KEY_VALUE },
					&all, &iterator));
	assert_ok(kvssd_query_new(&query));
	for (int i = 0; i < 10; i++) {
		char key[RECORD_KEY_LEN + 1];

		list = (kvs_iterator_list){ .size = sizeof(buf), .it_list = buf };
		assert_done(kvs_iterate_next(space, iterator, &list));
		assert_true(list.num_entries == 1 && list.end == (i == 9));
		assert_memory_equal(buf + 4, record_key(key, i), RECORD_KEY_LEN);
		for (int c = 0; !i && c < KVSSD_CURSORS_MAX; c++)
			assert_ok(kvssd_find(kv, query, &cursors[c]));
	}
	for (int c = 0; c < KVSSD_CURSORS_MAX; c++)
		kvssd_cursor_close(cursors[c]);
	kvssd_query_free(query);
	assert_ok(kvssd_close(kv));
	for (int i = 1; i < KVS_MAX_ITERATE_HANDLE; i++)
		assert_done(kvs_create_iterator(space, NULL, &all, &more));
	assert_result(kvs_create_iterator(space, NULL, &all, &more), KVS_ERR_ITERATOR_MAX);
	assert_done(kvs_close_device(device));
}

struct pending {
	char text[RECORD_KEY_LEN + 1], buf[RECORD_KEY_LEN + 1];
	kvs_key key;
	kvs_value value;
	kvs_postprocess_context seen;
	kvs_result closing;
	int calls;
};

static void record(kvs_postprocess_context *context)
{
	struct pending *pending = context->private1;

	pending->seen = *context;
	pending->closing = kvs_close_key_space(context->ks_hd);
	pending->calls++;
}

/* A close waits for the callbacks. */
static void await(void)
{
	assert_done(kvs_close_key_space(space));
	assert_done(kvs_open_key_space(device, "ks", &space));
}

static void assert_called(struct pending *pending, kvs_context context, kvs_result result)
{
	assert_int_equal(pending->calls, 1);
	assert_int_equal(pending->seen.context, context);
	assert_int_equal(pending->seen.result, result);
	assert_ptr_equal(pending->seen.private2, &device);
	assert_int_equal(pending->closing, KVS_ERR_SYS_IO);
	pending->calls = 0;
}

static void each_asynchronous_call_completes_once(void **state)
{
	static struct pending all[PAIRS], one;
	uint8_t bit = 0, buf[64];
	kvs_exist_list exist = { .length = 1, .result_buffer = &bit };
	kvs_iterator_list list = { .size = sizeof(buf), .it_list = buf };
	kvs_key_group_filter everything = { 0 };
	kvs_iterator_handle iterator;
	struct pending *p;

	begin(state, 0, KVS_KEY_ORDER_NONE);
	for (p = all; p < all + PAIRS; p++) {
		kvs_store_type type = (p - all) % 500 ? KVS_STORE_POST : KVS_STORE_APPEND;

		record_key(p->text, p - all);
		p->key = (kvs_key){ p->text, RECORD_KEY_LEN };
		p->value = (kvs_value){ p->text, RECORD_KEY_LEN, 0, 0 };
		assert_done(kvs_store_kvp_async(space, &p->key, &p->value, STORE(type), p, &device,
						record));
	}
	await();
	for (p = all; p < all + PAIRS; p++) {
		assert_called(p, KVS_CMD_STORE, KVS_SUCCESS);
		memset(p->buf, 0, sizeof(p->buf));
		p->value = (kvs_value){ p->buf, sizeof(p->buf), 0, 0 };
		assert_done(kvs_retrieve_kvp_async(space, &p->key, NULL, p, &device, &p->value,
						   record));
	}
	await();
	for (p = all; p < all + PAIRS; p++) {
		assert_called(p, KVS_CMD_RETRIEVE, KVS_SUCCESS);
		assert_true(p->seen.key == &p->key && p->seen.value == &p->value);
		assert_int_equal(p->value.length, RECORD_KEY_LEN);
		assert_string_equal(p->buf, p->text);
	}

	assert_done(kvs_exist_kv_pairs_async(space, 2, (kvs_key[]){ *KEY("no"), all[0].key },
					     &exist, &all[0], &device, record));
	assert_done(kvs_create_iterator(space, NULL, &everything, &iterator));
	assert_done(kvs_iterate_next_async(space, iterator, &list, &all[1], &device, record));
	assert_done(kvs_delete_kvp_async(space, KEY("no"), &(kvs_option_delete){ true }, &all[2],
					 &device, record));
	assert_done(kvs_delete_key_group_async(space, &everything, &all[3], &device, record));
	assert_result(kvs_delete_kvp_async(space, KEY(""), NULL, &one, &device, record),
		      KVS_ERR_KEY_LENGTH_INVALID);
	await();
	assert_called(&all[0], KVS_CMD_EXIST, KVS_SUCCESS);
	assert_called(&all[1], KVS_CMD_ITER_NEXT, KVS_SUCCESS);
	assert_called(&all[2], KVS_CMD_DELETE, KVS_ERR_KEY_NOT_EXIST);
	assert_called(&all[3], KVS_CMD_DELETE_GROUP, KVS_SUCCESS);
	assert_true(bit == 2 && list.num_entries == 4 && !list.end && !one.calls);
	assert_int_equal(count_pairs(), 0);
	assert_done(kvs_close_device(device));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_key_space_is_a_tenant_and_other_tenants_are_not_listed),
		cmocka_unit_test(a_tenant_opens_as_a_device_with_one_key_space),
		cmocka_unit_test(each_kind_of_store_and_delete),
		cmocka_unit_test(a_retrieve_of_a_part_and_one_that_deletes),
		cmocka_unit_test(groups_are_listed_in_order_and_deleted),
		cmocka_unit_test(an_iterator_outlasts_the_loss_of_its_cursor),
		cmocka_unit_test(each_asynchronous_call_completes_once),
	};

	return rig_run_everywhere(tests, sizeof(tests) / sizeof(tests[0]));
}
