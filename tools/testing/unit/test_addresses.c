// SPDX-License-Identifier: MIT
/* Whatever the address table holds, a get gives the key's own current value. */

#include "drive.h"
#include "fw.h"
#include "query_bed.h"
#include "read/hot.h"
#include "turn.h"

#define RECORDS 5000
#define MANY_RECORDS 345000 /* their index is larger than the cache */
#define HUGE_RECORDS 600000 /* and so are their addresses */
#define KEY_LEN 7

static struct drive drive;
static struct tenant *ours, *theirs, *large, *huge, *hashed;
static bool answered;

static void note_answer(struct fw_request *request)
{
	(void)request;
	answered = true;
}

static const uint8_t *key_of(unsigned int number)
{
	static char key[16];

	snprintf(key, sizeof(key), "%07u", number);
	return (const uint8_t *)key;
}

/* Only a command's fiber may touch the cache, so the tests' own steps run in one too. */
static void in_fiber(void (*step)(void *arg), void *arg, struct tenant *tenant)
{
	must(fiber_start(&drive.fw->sched, step, arg, &tenant->account));
}

static int send_once(struct tenant *tenant, uint8_t opcode, unsigned int key, char *data,
		     uint32_t len)
{
	static struct fw_host host;
	bool keyed = opcode != KVSSD_CMD_COMPACT && opcode != KVSSD_CMD_BATCH;
	struct fw_request request = {
		.command = { opcode, .nsid = tenant->info.nsid, .data_len = len,
			     .key_len = keyed ? KEY_LEN : 0 },
		.host = &host,
		.data = data,
		.data_len = len,
		.done = note_answer,
	};

	memcpy(request.command.key0, key_of(key), request.command.key_len);
	request.command.flags = opcode == KVSSD_CMD_BATCH ? KVSSD_BULK : 0;
	answered = false;
	fw_submit(drive.fw, &request);
	while (!answered)
		take_turn(&drive);
	return request.status;
}

static int send_command(struct tenant *tenant, uint8_t opcode, unsigned int key, char *data,
			uint32_t len)
{
	int status;

	do
		status = send_once(tenant, opcode, key, data, len);
	while (status == KVSSD_SC_IN_PROGRESS);
	return status;
}

static void assert_value(struct tenant *tenant, unsigned int key, const char *word)
{
	char found[64] = "", expected[64];

	snprintf(expected, sizeof(expected), "%s %u", word, key);
	assert_int_equal(send_command(tenant, KVSSD_CMD_GET, key, found, sizeof(found)), 0);
	assert_string_equal(found, expected);
	assert_false(tenant->log.damaged);
}

struct probe {
	struct tenant *tenant;
	unsigned int key;
	struct record_ref ref;
	bool found, lingers;
};

static uint64_t hash_of(const struct probe *probe)
{
	return tree_hash(probe->tenant->primary.tree, key_of(probe->key), KEY_LEN);
}

static void find_address(void *arg)
{
	struct probe *probe = arg;
	struct address address;

	probe->found = addresses_find(&probe->tenant->primary.addresses, hash_of(probe), &address);
}

static void find_record(void *arg)
{
	struct probe *probe = arg;

	probe->found = primary_lookup(&probe->tenant->primary, key_of(probe->key), KEY_LEN,
				      &probe->ref) > 0;
}

static void enter_address(void *arg)
{
	struct probe *probe = arg;

	addresses_enter(&probe->tenant->primary.addresses, hash_of(probe), &probe->ref);
}

static bool is_known(struct tenant *tenant, unsigned int key)
{
	struct probe probe = { tenant, .key = key };

	in_fiber(find_address, &probe, tenant);
	return probe.found;
}

static unsigned int count_known(struct tenant *tenant)
{
	unsigned int known = 0;

	for (unsigned int key = 0; key < RECORDS; key++)
		known += is_known(tenant, key);
	return known;
}

static struct record_ref record_of(struct tenant *tenant, unsigned int key)
{
	struct probe probe = { tenant, .key = key };

	in_fiber(find_record, &probe, tenant);
	assert_true(probe.found);
	return probe.ref;
}

static void plant(struct tenant *tenant, unsigned int key, struct record_ref ref)
{
	in_fiber(enter_address, &(struct probe){ tenant, key, .ref = ref }, tenant);
}

/* Gives the flash reads of each hundred gets. */
static uint64_t get_at_random(struct tenant *tenant, unsigned int gets)
{
	static uint64_t serial;
	uint64_t reads = tenant->account.page_reads;

	for (unsigned int i = 0; i < gets; i++)
		assert_value(tenant, (unsigned int)(mix64(++serial) % tenant->log.keys),
			     tenant->info.name);
	return (tenant->account.page_reads - reads) * 100 / gets;
}

static void a_few_gets_teach_it_nearly_all_keys(void **state)
{
	(void)state;
	get_at_random(ours, 5);
	assert_int_equal(address_pages(&ours->primary.addresses), 0);
	get_at_random(ours, 300);
	assert_in_range(count_known(ours), RECORDS * 99 / 100, RECORDS);
	assert_int_equal(count_known(theirs), 0);
}

static void a_wrong_address_gives_no_wrong_value(void **state)
{
	struct record_ref other = record_of(ours, 1);
	const struct record_ref wrong[] = {
		other,
		{ other.number, other.offset + 1, other.size, 0, 0 },
		{ other.number, other.offset, other.size - 1, 0, 0 },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(wrong); i++) {
		plant(ours, 2, wrong[i]);
		assert_value(ours, 2, "ours");
		plant(ours, RECORDS, wrong[i]);
		assert_true(is_known(ours, RECORDS));
		assert_int_equal(send_command(ours, KVSSD_CMD_GET, RECORDS, NULL, 0),
				 KVSSD_SC_NO_KEY);
	}
}

static void an_address_outside_its_segment_does_not_enter(void **state)
{
	struct record_ref ref = record_of(ours, 1);

	(void)state;
	plant(ours, RECORDS + 1, (struct record_ref){ ref.number, UINT32_MAX, 100, 0, 0 });
	plant(ours, RECORDS + 1, (struct record_ref){ ref.number, ref.offset, 1U << 20, 0, 0 });
	plant(ours, RECORDS + 1, (struct record_ref){ 2ULL * RECORDS, ref.offset, ref.size, 0, 0 });
	assert_false(is_known(ours, RECORDS + 1));
}

/* Always with the same tag. The sets are those of the table's first page. */
static uint64_t hash_for_sets(uint64_t first, uint64_t second)
{
	uint64_t sets = (uint64_t)address_pages(&ours->primary.addresses) * ADDRESSES_PER_PAGE / 8;

	return ((first << 32) / sets + 1) << 32 | second << ADDRESS_TAG_BITS_MAX | 1;
}

static void delete_from_both_sets(void *arg)
{
	struct probe *probe = arg;
	struct address address;

	addresses_enter(&ours->primary.addresses, hash_for_sets(1, 1), &probe->ref);
	addresses_enter(&ours->primary.addresses, hash_for_sets(2, 2), &probe->ref);
	probe->found = addresses_find(&ours->primary.addresses, hash_for_sets(1, 2), &address);
	addresses_replace(&ours->primary.addresses, hash_for_sets(1, 2),
			  &(struct record){ .type = RECORD_DELETE });
	probe->lingers = addresses_find(&ours->primary.addresses, hash_for_sets(1, 2), &address);
}

static void a_deleted_key_leaves_both_of_its_sets(void **state)
{
	struct probe probe = { ours, .ref = record_of(ours, 1) };

	(void)state;
	in_fiber(delete_from_both_sets, &probe, ours);
	assert_true(probe.found);
	assert_false(probe.lingers);
}

static void lost_pages_are_learnt_again(void **state)
{
	uint32_t id = ours->primary.addresses.id, pages = address_pages(&ours->primary.addresses);

	(void)state;
	/* The same table, with all of its pages gone. */
	cache_close_scratch(&drive.fw->zones, &ours->account);
	assert_true(cache_open_scratch(&drive.fw->zones, &ours->account, pages,
				       ours->primary.addresses.sighting_count));
	ours->account.scratch.hot_page_leaves = hot_page_leaves;
	ours->account.scratch.user = &ours->primary.addresses;
	assert_int_equal(count_known(ours), 0);
	get_at_random(ours, 600);
	assert_int_not_equal(ours->primary.addresses.id, id);
	assert_in_range(count_known(ours), RECORDS * 99 / 100, RECORDS);
}

static void addresses_follow_records_that_move(void **state)
{
	uint32_t zone = ours->log.segments.at[0].zone;
	uint64_t misses = ours->primary.addresses.misses;
	char value[] = "ours 7";

	(void)state;
	assert_int_equal(send_command(ours, KVSSD_CMD_PUT, 7, value, sizeof(value) - 1), 0);
	assert_int_equal(send_command(ours, KVSSD_CMD_COMPACT, 0, NULL, 0), 0);
	assert_int_not_equal(ours->log.segments.at[0].zone, zone);
	get_at_random(ours, 1000);
	assert_in_range(ours->primary.addresses.misses - misses, 0, 50);
}

static void a_table_that_the_log_outgrows_is_made_again(void **state)
{
	uint32_t id = ours->primary.addresses.id;
	char value[16];

	(void)state;
	/* No zone of data has a number that fits in so few bits. */
	ours->primary.addresses.layout.zone_bits = 2;
	for (unsigned int key = 0; key < RECORDS; key++) {
		int len = snprintf(value, sizeof(value), "ours %u", key);

		assert_int_equal(send_command(ours, KVSSD_CMD_PUT, key, value, (uint32_t)len), 0);
	}
	assert_int_equal(send_command(ours, KVSSD_CMD_COMPACT, 0, NULL, 0), 0);
	assert_int_equal(count_known(ours), 0);
	get_at_random(ours, 600);
	assert_int_not_equal(ours->primary.addresses.id, id);
	assert_in_range(count_known(ours), RECORDS * 99 / 100, RECORDS);
}

static void a_hash_tenant_has_a_table_too(void **state)
{
	char value[] = "new 5";
	uint64_t misses;

	(void)state;
	get_at_random(hashed, 600);
	assert_int_not_equal(address_pages(&hashed->primary.addresses), 0);
	misses = hashed->primary.addresses.misses;
	get_at_random(hashed, 1000);
	assert_in_range(hashed->primary.addresses.misses - misses, 0, 10);

	assert_value(hashed, 5, "hashed");
	misses = hashed->primary.addresses.misses;
	assert_int_equal(send_command(hashed, KVSSD_CMD_PUT, 5, value, sizeof(value) - 1), 0);
	assert_value(hashed, 5, "new");
	assert_int_equal(hashed->primary.addresses.misses, misses);
}

static void an_old_address_gives_no_old_value(void **state)
{
	struct record_ref old = record_of(ours, 5);
	char value[] = "new 5";

	(void)state;
	assert_int_equal(send_command(ours, KVSSD_CMD_PUT, 5, value, sizeof(value) - 1), 0);
	plant(ours, 5, old);
	assert_value(ours, 5, "new");
	assert_int_equal(send_command(ours, KVSSD_CMD_DELETE, 5, NULL, 0), 0);
	assert_false(is_known(ours, 5));
	plant(ours, 5, old);
	assert_int_equal(send_command(ours, KVSSD_CMD_GET, 5, NULL, 0), KVSSD_SC_NO_KEY);
}

/* Until the sort, the old record is live too. */
static void a_bulk_load_hides_the_old_value_at_once(void **state)
{
	struct {
		struct kvssd_op op;
		char key[KEY_LEN], value[6];
	} __attribute__((packed)) batch = {
		{ .type = KVSSD_OP_PUT, .key_len = KEY_LEN, .value_len = sizeof(batch.value) },
		"0000008",
		"bulk 8",
	};

	(void)state;
	assert_value(ours, 8, "ours");
	assert_true(is_known(ours, 8));
	assert_int_equal(send_command(ours, KVSSD_CMD_BATCH, 0, (char *)&batch, sizeof(batch)), 0);
	assert_int_not_equal(ours->log.unsorted_from, 0);
	assert_value(ours, 8, "bulk");
}

static void a_table_that_is_too_small_is_not_made_again_and_again(void **state)
{
	uint32_t id;

	(void)state;
	get_at_random(huge, 5000);
	id = huge->primary.addresses.id;
	assert_in_range(address_pages(&huge->primary.addresses), 1,
			HUGE_RECORDS / ADDRESSES_PER_PAGE * 2 / 3);
	get_at_random(huge, 40000);
	assert_int_equal(huge->primary.addresses.id, id);
	assert_int_equal(huge->account.scratch.present, address_pages(&huge->primary.addresses));
}

static void a_get_makes_one_read_though_the_index_does_not_fit(void **state)
{
	(void)state;
	assert_true(large->primary.tree->pages > drive.fw->zones.cache.count);
	get_at_random(large, 20000);
	assert_in_range(get_at_random(large, 5000), 50, 110);
}

static void a_nearly_full_table_has_room_for_nearly_all_keys(void **state)
{
	uint64_t misses;

	(void)state;
	get_at_random(large, 20000);
	assert_in_range(MANY_RECORDS * 100 /
				(address_pages(&large->primary.addresses) * ADDRESSES_PER_PAGE),
			88, 92);
	misses = large->primary.addresses.misses;
	get_at_random(large, 10000);
	assert_in_range(large->primary.addresses.misses - misses, 0, 150);
}

static void a_table_gives_way_to_a_busy_tenant(void **state)
{
	uint32_t half = drive.fw->zones.cache.count / 2;

	(void)state;
	assert_true(address_pages(&large->primary.addresses) > half);
	for (int round = 0; round < 100; round++) {
		get_at_random(huge, 200);
		get_at_random(large, 200);
	}
	assert_in_range(large->account.cache_pages, half * 3 / 4, half * 5 / 4);
	assert_in_range(huge->account.cache_pages, half * 3 / 4, half * 5 / 4);
}

static void a_popular_value_is_read_from_memory(void **state)
{
	char value[1000] = "popular 9";
	uint64_t reads;

	(void)state;
	/* The later ones push it out of the write stream's buffer. */
	for (unsigned int key = 0; key < 2000; key++)
		assert_int_equal(send_command(theirs, KVSSD_CMD_PUT, key ? RECORDS + key : 9, value,
					      sizeof(value)),
				 0);
	reads = theirs->account.page_reads;
	for (int i = 0; i < 1000; i++)
		assert_value(theirs, 9, "popular");
	assert_in_range(theirs->account.page_reads - reads, 1, 100);
}

static void fill_tenant(const char *name, enum kvssd_mode mode, unsigned int records)
{
	struct kvssd *kv = bed_create(name, mode);

	for (unsigned int key = 0; key < records; key++)
		bed_put(kv, key, "%s %u", name, key);
	must(kvssd_close(kv));
}

static void mount_image(void)
{
	struct cause cause;

	must(drive_open(&drive, bed_image(), &(struct drive_options){ 0 }, &cause));
	ours = drive.fw->tenants.table[0];
	theirs = drive.fw->tenants.table[1];
	large = drive.fw->tenants.table[2];
	huge = drive.fw->tenants.table[3];
	hashed = drive.fw->tenants.table[4];
}

/* So that no other tenant has a claim on the cache. */
static int remount(void **state)
{
	struct cause cause;

	(void)state;
	must(drive_close(&drive, &cause));
	mount_image();
	return 0;
}

static int setup(void **state)
{
	(void)state;
	bed_start("16M");
	fill_tenant("ours", KVSSD_MODE_LSM, RECORDS);
	fill_tenant("theirs", KVSSD_MODE_LSM, RECORDS);
	fill_tenant("large", KVSSD_MODE_LSM, MANY_RECORDS);
	fill_tenant("huge", KVSSD_MODE_LSM, HUGE_RECORDS);
	fill_tenant("hashed", KVSSD_MODE_HASH, RECORDS);
	mount_image();
	return 0;
}

static int teardown(void **state)
{
	struct cause cause;

	must(drive_close(&drive, &cause));
	return bed_end(state);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_few_gets_teach_it_nearly_all_keys),
		cmocka_unit_test(a_wrong_address_gives_no_wrong_value),
		cmocka_unit_test(an_address_outside_its_segment_does_not_enter),
		cmocka_unit_test(a_deleted_key_leaves_both_of_its_sets),
		cmocka_unit_test(lost_pages_are_learnt_again),
		cmocka_unit_test(addresses_follow_records_that_move),
		cmocka_unit_test(a_table_that_the_log_outgrows_is_made_again),
		cmocka_unit_test(a_hash_tenant_has_a_table_too),
		cmocka_unit_test(an_old_address_gives_no_old_value),
		cmocka_unit_test(a_bulk_load_hides_the_old_value_at_once),
		cmocka_unit_test(a_popular_value_is_read_from_memory),
		cmocka_unit_test_setup(a_table_that_is_too_small_is_not_made_again_and_again,
				       remount),
		cmocka_unit_test_setup(a_get_makes_one_read_though_the_index_does_not_fit, remount),
		cmocka_unit_test(a_nearly_full_table_has_room_for_nearly_all_keys),
		cmocka_unit_test(a_table_gives_way_to_a_busy_tenant),
	};

	return cmocka_run_group_tests(tests, setup, teardown);
}
