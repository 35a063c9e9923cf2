// SPDX-License-Identifier: MIT
/* What a reader answers, and what it leaves to the owner. The simulator interleaves the two. */

#include "cmd/handle.h"
#include "fw.h"
#include "query_bed.h"
#include "reader.h"
#include "turn.h"

#define KEYS 3000U
#define LARGE_KEYS 12U
#define VALUE_LEN 1000U
#define ROUNDS 4 /* of gets, after which a key is in the table and popular */

static struct drive drive;
static struct reader *reader;
static struct tenant *ours, *theirs, *large;
static uint8_t value[KVSSD_VALUE_MAX], expected[KVSSD_VALUE_MAX];
static bool answered;

static bool is_granted(const struct fw_host *host, const struct kvssd_tenant *tenant)
{
	(void)host;
	return strcmp(tenant->name, "theirs") != 0;
}

static struct fw_host limited_host = { .granted = is_granted };

static void note_answer(struct fw_request *request)
{
	(void)request;
	answered = true;
}

static int ask_owner(const struct tenant *tenant, uint8_t opcode, uint32_t key, uint32_t len)
{
	static struct fw_host host;
	struct fw_request request = {
		.command = { opcode, .nsid = tenant->info.nsid, .data_len = len,
			     .key_len = opcode == KVSSD_CMD_STAT ? 0 : sizeof(key) },
		.host = &host,
		.data = value,
		.data_len = len,
		.done = note_answer,
	};

	memcpy(request.command.key0, &key, request.command.key_len);
	do {
		answered = false;
		fw_submit(drive.fw, &request);
		while (!answered)
			take_turn(&drive);
	} while (request.status == KVSSD_SC_IN_PROGRESS);
	return request.status ? -request.status : (int)request.result;
}

static uint32_t len_of(const struct tenant *tenant, uint32_t key)
{
	return tenant == large ? 4400U + key * key * 1999 : VALUE_LEN;
}

static void assert_value(const struct tenant *tenant, uint32_t key, int len)
{
	assert_int_equal(len, len_of(tenant, key));
	memset(expected, (int)(key + tenant->info.nsid), (size_t)len);
	assert_memory_equal(value, expected, (size_t)len);
}

static void get_by_owner(const struct tenant *tenant, uint32_t first, uint32_t count)
{
	for (uint32_t key = first; key < first + count; key++)
		assert_value(tenant, key, ask_owner(tenant, KVSSD_CMD_GET, key, KVSSD_CHUNK_MAX));
}

static bool reader_answers(const struct tenant *tenant, uint32_t key)
{
	struct fw_get get = { tenant->info.nsid, (uint8_t *)&key, sizeof(key), value,
			      sizeof(value),	 .whole = true };

	fw_reader_report(reader->core, get.nsid);
	memset(value, 0, len_of(tenant, key));
	if (!fw_reader_get(reader->core, &get))
		return false;
	assert_value(tenant, key, (int)get.value_len);
	return true;
}

static uint32_t count_answers(const struct tenant *tenant, uint32_t first, uint32_t count)
{
	uint32_t answers = 0;

	for (uint32_t key = first; key < first + count; key++)
		answers += reader_answers(tenant, key);
	return answers;
}

static void make_hot(const struct tenant *tenant, uint32_t key)
{
	for (int i = 0; i < ROUNDS; i++)
		get_by_owner(tenant, key, 1);
}

static void get_by_either(const struct tenant *tenant, uint32_t key)
{
	if (reader_answers(tenant, key))
		return;
	fw_reader_report(reader->core, 0);
	get_by_owner(tenant, key, 1);
}

/* Until then, a reader leaves each read of the media to the owner, who keeps its pages. */
static void fill_cache(void)
{
	get_by_owner(ours, 1500, KEYS - 1500);
	for (uint32_t key = 1500; key < KEYS; key++)
		get_by_either(ours, key);
	assert_false(cache_has_spare(&drive.fw->zones.cache));
}

static struct kvssd_tenant_stat stat_of(const struct tenant *tenant)
{
	struct kvssd_tenant_stat stat;

	must(ask_owner(tenant, KVSSD_CMD_STAT, 0, sizeof(stat)));
	return *(struct kvssd_tenant_stat *)memcpy(&stat, value, sizeof(stat));
}

static void its_gets_count_in_stat(void **state)
{
	struct kvssd_tenant_stat before, after;
	uint32_t answers;

	(void)state;
	fill_cache();
	get_by_owner(ours, 0, 300);
	before = stat_of(ours);
	answers = count_answers(ours, 0, 300);
	after = stat_of(ours);
	assert_in_range(answers, 290, 300);
	assert_int_equal(after.gets - before.gets, answers);
	assert_int_equal(after.bytes_out - before.bytes_out, answers * VALUE_LEN + sizeof(before));
	assert_in_range(after.flash_page_reads - before.flash_page_reads, answers, 600);
	assert_int_not_equal(after.get_latency.samples, 0);
}

static void it_reads_no_tenant_that_its_host_may_not(void **state)
{
	(void)state;
	get_by_owner(theirs, 0, 300);
	make_hot(theirs, 0);
	assert_int_equal(count_answers(theirs, 0, 300), 0);
}

static void rename_to(const struct tenant *tenant, const char *name)
{
	static struct fw_host manager = { .manages = true };
	struct kvssd_tenant set = { .nsid = tenant->info.nsid, .set = KVSSD_SET_NAME };
	struct fw_request request = {
		.command = { KVSSD_CMD_TENANT_SET, .nsid = KVSSD_ANCHOR_NSID,
			     .data_len = sizeof(set) },
		.host = &manager,
		.data = &set,
		.data_len = sizeof(set),
		.done = note_answer,
	};

	memcpy(set.name, name, strlen(name));
	answered = false;
	fw_submit(drive.fw, &request);
	while (!answered)
		take_turn(&drive);
	assert_int_equal(request.status, 0);
}

static void its_permit_does_not_outlast_a_name(void **state)
{
	(void)state;
	fill_cache();
	rename_to(theirs, "lent");
	get_by_owner(theirs, 0, 300);
	make_hot(theirs, 0);
	assert_in_range(count_answers(theirs, 0, 300), 290, 300);
	rename_to(theirs, "theirs");
	assert_int_equal(count_answers(theirs, 0, 300), 0);
	get_by_owner(theirs, 0, 300);
	make_hot(theirs, 0);
	assert_int_equal(count_answers(theirs, 0, 300), 0);
}

static void query_ended(struct fw_request *request)
{
	request->done = NULL;
}

/* Its host could not close the cursor, which would go on holding what has died. */
static void a_query_that_waits_through_a_rename_leaves_no_cursor(void **state)
{
	struct fw_request query = {
		.command = { KVSSD_CMD_QUERY, .nsid = theirs->info.nsid, .flags = KVSSD_CMD_HANDLE,
			     .handle = 1 },
		.host = &limited_host,
		.done = query_ended,
	};

	(void)state;
	rename_to(theirs, "lent");
	lock_take(&drive.fw->sched, &theirs->lock);
	fw_submit(drive.fw, &query);
	rename_to(theirs, "theirs");
	assert_non_null(query.done);
	lock_give(&theirs->lock);
	while (query.done)
		take_turn(&drive);
	assert_int_equal(query.status, 0);
	assert_int_equal(handles_count_cursors(theirs), 0);
}

static void it_leaves_the_media_alone_while_tenants_compete(void **state)
{
	(void)state;
	fill_cache();
	get_by_owner(ours, 0, 300);
	make_hot(ours, 1000);
	assert_int_not_equal(count_answers(ours, 0, 50), 0);
	get_by_owner(theirs, 0, 1);
	assert_int_equal(count_answers(ours, 50, 50), 0);
	assert_true(reader_answers(ours, 1000));
	get_by_owner(ours, 2000, 300);
	assert_int_not_equal(count_answers(ours, 50, 50), 0);
}

static void hot_records_share_pages(void **state)
{
	uint32_t pages;
	uint64_t reads;

	(void)state;
	get_by_owner(ours, 0, KEYS);
	pages = ours->account.cache_pages;
	for (uint32_t key = 0; key < KEYS; key += 100)
		make_hot(ours, key);
	assert_in_range(ours->account.cache_pages - pages, 1, KEYS / 100 / 2);
	reads = stat_of(ours).flash_page_reads;
	for (uint32_t key = 0; key < KEYS; key += 100)
		(void)reader_answers(ours, key);
	assert_int_equal(stat_of(ours).flash_page_reads, reads);
}

static void spare_memory_keeps_the_pages_of_the_log(void **state)
{
	uint64_t reads;

	(void)state;
	get_by_owner(ours, 0, 300);
	reads = stat_of(ours).flash_page_reads;
	for (uint32_t key = 0; key < 300; key += 2)
		get_by_either(ours, key);
	assert_in_range(stat_of(ours).flash_page_reads - reads, 300 / 5, 150 + 10);
	reads = stat_of(ours).flash_page_reads;
	assert_in_range(count_answers(ours, 0, 298), 290, 298);
	assert_int_equal(stat_of(ours).flash_page_reads, reads);
}

static void put_bytes(uint32_t key, uint8_t byte, uint32_t len)
{
	memset(value, byte, len);
	must(ask_owner(ours, KVSSD_CMD_PUT, key, len));
}

static void put_back(uint32_t key)
{
	put_bytes(key, (uint8_t)(key + ours->info.nsid), VALUE_LEN);
}

static struct fw_get get_of(const uint32_t *key)
{
	fw_reader_report(reader->core, ours->info.nsid);
	return (struct fw_get){ ours->info.nsid, (const uint8_t *)key, sizeof(*key),
				value,		 sizeof(value),	       .whole = true };
}

static void a_put_leaves_a_hot_key_hot(void **state)
{
	const uint32_t key = 700;
	struct fw_get get;

	(void)state;
	get_by_owner(ours, 600, 300);
	make_hot(ours, key);
	for (uint32_t len = VALUE_LEN - 2; len > 10; len /= 2) {
		put_bytes(key, (uint8_t)len, len);
		get = get_of(&key);
		memset(value, 0, len);
		assert_true(fw_reader_get(reader->core, &get));
		assert_int_equal(get.value_len, len);
		assert_memory_equal(value, memset(expected, (int)len, len), len);
	}
	put_bytes(key, 1, 2 * VALUE_LEN);
	get = get_of(&key);
	assert_false(fw_reader_get(reader->core, &get));
	assert_int_equal(ask_owner(ours, KVSSD_CMD_GET, key, KVSSD_CHUNK_MAX), 2 * VALUE_LEN);
	put_back(key);
}

/* The entry is then the same as before, so only the page's sequence count tells. */
static void a_copy_that_was_overwritten_meanwhile_is_dropped(void **state)
{
	const uint32_t key = 701;
	struct fw_get get;

	(void)state;
	get_by_owner(ours, 600, 300);
	make_hot(ours, key);
	get = get_of(&key);
	for (enum fw_read_step next = FW_READ_COPY; next <= FW_READ_VALIDATE; next++)
		assert_int_equal(fw_reader_step(reader->core, &get), next);
	put_bytes(key, 1, VALUE_LEN / 2);
	assert_int_equal(fw_reader_step(reader->core, &get), FW_READ_ASK_OWNER);
	put_back(key);
}

static void it_seeks_no_buffered_record_on_the_media(void **state)
{
	uint64_t reads;

	(void)state;
	fill_cache();
	get_by_owner(ours, 600, 300);
	put_back(702);
	reads = reader->media_reads;
	assert_false(reader_answers(ours, 702));
	assert_int_equal(reader->media_reads, reads);
	get_by_owner(ours, 702, 1);
}

static uint64_t bytes_foreseen;

static void count_foreseen(struct fw_port *port, uint32_t zone, uint32_t offset, uint32_t len)
{
	(void)port, (void)zone, (void)offset;
	bytes_foreseen += len;
}

static void the_port_hears_once_of_a_tree_that_gets_keep_missing(void **state)
{
	(void)state;
	drive.port->will_read = count_foreseen;
	for (uint32_t key = 0; key < KEYS / 2; key += 150) {
		get_by_owner(ours, key, 1);
		get_by_owner(theirs, key, 1);
	}
	assert_int_equal(bytes_foreseen, 0);
	get_by_owner(ours, 0, KEYS);
	assert_in_range(bytes_foreseen, BLOB_PAGE, ours->primary.tree->pages * BLOB_PAGE);
}

static void a_key_that_is_put_again_keeps_one_entry(void **state)
{
	struct tree_size before, after;

	(void)state;
	put_back(703);
	tree_size(ours->primary.tree, &before);
	for (int i = 0; i < 20; i++)
		put_back(703);
	tree_size(ours->primary.tree, &after);
	/* A checkpoint may have begun a new memtable. */
	assert_in_range(after.entries, 1, before.entries + 1);
	get_by_owner(ours, 703, 1);
}

static void an_evicted_hot_record_keeps_its_address(void **state)
{
	uint64_t misses;

	(void)state;
	assert_true(KEYS * VALUE_LEN > drive.fw->zones.cache.count * BLOB_PAGE);
	get_by_owner(ours, 0, KEYS);
	for (uint32_t key = 0; key < KEYS; key++)
		make_hot(ours, key);
	assert_false(cache_has_spare(&drive.fw->zones.cache));
	misses = ours->primary.addresses.misses;
	get_by_owner(ours, 0, KEYS);
	assert_in_range(ours->primary.addresses.misses - misses, 0, KEYS / 100);
}

static void a_damaged_hot_record_is_not_served(void **state)
{
	(void)state;
	get_by_owner(ours, 0, 300);
	make_hot(ours, 7);
	for (uint32_t i = 0; i < drive.fw->zones.cache.count; i++)
		if (drive.fw->zones.cache.frames[i].id == CACHE_HOT_ID(ours->account.scratch.id))
			for (uint32_t at = 500; at < BLOB_PAGE; at += VALUE_LEN + 64)
				cache_frame_bytes(&drive.fw->zones, i)[at] ^= 1;
	assert_false(reader_answers(ours, 7));
	get_by_owner(ours, 7, 1);
}

static uint32_t tag_of(const struct tenant *tenant, uint32_t key)
{
	const struct record record = { .key = (uint8_t *)&key, .key_len = sizeof(key) };

	return address_home(&tenant->primary.addresses.layout,
			    primary_hash(&tenant->primary, &record))
		.tag;
}

/* Each image has its own seed, and on a few of them two keys take each other's entry. */
static bool shares_its_tag(uint32_t key)
{
	for (uint32_t other = 0; other < LARGE_KEYS; other++)
		if (other != key && tag_of(large, other) == tag_of(large, key))
			return true;
	return false;
}

static void a_large_value_costs_one_read(void **state)
{
	uint32_t page_size = drive.fw->sched.geometry.page_size, asked = 0, answers = 0;
	uint64_t misses;

	(void)state;
	for (int i = 0; i < 20; i++)
		get_by_owner(large, 0, LARGE_KEYS);
	misses = large->primary.addresses.misses;
	for (uint32_t key = 0; key < LARGE_KEYS; key++) {
		uint64_t reads = stat_of(large).flash_page_reads;

		if (shares_its_tag(key))
			continue;
		asked++;
		get_by_owner(large, key, 1);
		assert_in_range(large->account.page_reads - reads, 1,
				len_of(large, key) / page_size + 2);
		answers += reader_answers(large, key);
	}
	/* One of them may lie in two zones. */
	assert_in_range(large->primary.addresses.misses - misses, 0, 1);
	assert_in_range(asked, LARGE_KEYS / 2, LARGE_KEYS);
	assert_in_range(answers, asked - 1, asked);
}

static void a_death_that_the_table_missed_ends_it(void **state)
{
	(void)state;
	get_by_owner(ours, 0, 300);
	make_hot(ours, 7);
	assert_true(reader_answers(ours, 7));
	ours->log.deaths++;
	assert_false(reader_answers(ours, 7));
}

static int mount_image(void **state)
{
	struct cause cause;

	(void)state;
	must(drive_open(&drive, bed_image(), &(struct drive_options){ 0 }, &cause));
	ours = drive.fw->tenants.table[0];
	theirs = drive.fw->tenants.table[1];
	large = drive.fw->tenants.table[2];
	reader = reader_open(&drive, &limited_host);
	reader->may_block = true;
	return 0;
}

static int unmount_image(void **state)
{
	struct cause cause;

	(void)state;
	reader_close(reader);
	return drive_close(&drive, &cause);
}

static void fill_tenant(const char *name, uint32_t keys)
{
	struct kvssd *kv = bed_create(name, KVSSD_MODE_LSM);
	struct kvssd_tenant_stat stat;

	must(kvssd_stat(kv, &stat));
	for (uint32_t key = 0; key < keys; key++) {
		uint32_t len = keys == LARGE_KEYS ? len_of(large, key) : VALUE_LEN;

		must(kvssd_put(kv, &key, sizeof(key),
			       memset(value, (int)(key + stat.tenant.nsid), len), len, 0));
	}
	must(kvssd_close(kv));
}

static int setup(void **state)
{
	(void)state;
	bed_start("8M");
	fill_tenant("ours", KEYS);
	fill_tenant("theirs", KEYS);
	fill_tenant("large", LARGE_KEYS);
	return 0;
}

#define MOUNTED(test) cmocka_unit_test_setup_teardown(test, mount_image, unmount_image)

int main(void)
{
	const struct CMUnitTest tests[] = {
		MOUNTED(its_gets_count_in_stat),
		MOUNTED(it_reads_no_tenant_that_its_host_may_not),
		MOUNTED(its_permit_does_not_outlast_a_name),
		MOUNTED(a_query_that_waits_through_a_rename_leaves_no_cursor),
		MOUNTED(it_leaves_the_media_alone_while_tenants_compete),
		MOUNTED(hot_records_share_pages),
		MOUNTED(spare_memory_keeps_the_pages_of_the_log),
		MOUNTED(a_put_leaves_a_hot_key_hot),
		MOUNTED(a_copy_that_was_overwritten_meanwhile_is_dropped),
		MOUNTED(it_seeks_no_buffered_record_on_the_media),
		MOUNTED(the_port_hears_once_of_a_tree_that_gets_keep_missing),
		MOUNTED(a_key_that_is_put_again_keeps_one_entry),
		MOUNTED(an_evicted_hot_record_keeps_its_address),
		MOUNTED(a_damaged_hot_record_is_not_served),
		MOUNTED(a_large_value_costs_one_read),
		MOUNTED(a_death_that_the_table_missed_ends_it),
	};

	return cmocka_run_group_tests(tests, setup, bed_end);
}
