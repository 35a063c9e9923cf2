// SPDX-License-Identifier: MIT
/* Space in an image: using all of it, running out of it, and getting it back. */
#include <sched.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include "firmware.h"
#include "rig.h"

#define PATIENCE_MS 120000
#define UNMOVED_ZONES 8

static bool scatter;
static int (*real_submit)(struct fw_port *port, struct fw_io *io);
static uint64_t highest_append;

int __real_fw_mount(struct fw_port *port, const struct fw_config *config, struct fw **fw);
int __wrap_fw_mount(struct fw_port *port, const struct fw_config *config, struct fw **fw);

/* The core fills an image from its start. This mirrors the odd zones to its end. */
static int scattering_submit(struct fw_port *port, struct fw_io *io)
{
	if (io->zone >= UNMOVED_ZONES && io->zone % 2 && io->zone < port->geometry.zone_count / 2)
		io->zone = port->geometry.zone_count - io->zone;
	if (io->op == FW_IO_APPEND &&
	    io->zone * (uint64_t)port->geometry.zone_size > highest_append)
		highest_append = io->zone * (uint64_t)port->geometry.zone_size;
	return real_submit(port, io);
}

int __wrap_fw_mount(struct fw_port *port, const struct fw_config *config, struct fw **fw)
{
	if (scatter) {
		real_submit = port->submit;
		port->submit = scattering_submit;
	}
	return __real_fw_mount(port, config, fw);
}

static void assert_records(struct kvssd *kv, uint64_t from, uint64_t to, size_t len, uint64_t seed)
{
	for (uint64_t i = from; i < to; i++)
		assert_true(holds_record(kv, i, len, seed));
}

static void data_lies_beyond_32_gib(void **state)
{
	struct rig *rig = *state;
	uint64_t count = 0;

	scatter = true;
	rig_format(rig, 40 * GiB);
	while (highest_append < 32 * GiB)
		assert_ok(put_record(rig->kv, count++, 2 * MiB - 1, 0));
	rig_close(rig);
	rig_open(rig);
	scatter = false;
	assert_records(rig->kv, 0, count, 2 * MiB - 1, 0);
}

/* KVSSD_TEST_FILL_GIB=33 passes both 4 GiB and 32 GiB with real data. */
static void a_long_log_reads_back(void **state)
{
	uint64_t gib = rig_setting("KVSSD_TEST_FILL_GIB", 0), count = gib * 512;
	struct rig *rig = *state;

	if (!gib)
		skip();
	rig_format(rig, 2 * gib * GiB);
	for (uint64_t i = 0; i < count; i++)
		assert_ok(put_record(rig->kv, i, 2 * MiB, 0));
	rig_close(rig);
	rig_open(rig);
	assert_counts(rig->kv, count, count * (RECORD_KEY_LEN + 2 * MiB));
	assert_records(rig->kv, 0, count, 2 * MiB, 0);
}

static uint64_t fill_up(struct kvssd *kv, uint64_t from, size_t len)
{
	int err;

	while (!(err = put_record(kv, from, len, 0)))
		from++;
	assert_fails(err, -ENOSPC, "no space");
	return from;
}

static void large_values_fill_three_quarters(void **state)
{
	struct rig *rig = *state;
	uint64_t count;

	rig_format(rig, 256 * MiB);
	count = fill_up(rig->kv, 0, 2 * MiB);
	assert_in_range(count, 96, 127);
	assert_counts(rig->kv, count, count * (RECORD_KEY_LEN + 2 * MiB));
	assert_records(rig->kv, 0, count, 2 * MiB, 0);

	for (uint64_t i = 0; i < 10; i++)
		assert_ok(delete_record(rig->kv, i));
	for (uint64_t i = 0; i < 8; i++)
		assert_ok(put_record(rig->kv, i, 2 * MiB, 1));
	assert_records(rig->kv, 0, 8, 2 * MiB, 1);
	assert_clean(rig->dev);
}

static void an_index_that_does_not_fit_is_not_left_behind(void **state)
{
	struct kvssd_index indexes[KVSSD_INDEXES_MAX];
	struct rig *rig = *state;

	rig_format(rig, 64 * MiB);
	fill_up(rig->kv, 0, 4000);
	assert_fails(kvssd_index_create(rig->kv, "bytes:0:s100", KVSSD_INDEX_VALUE), -ENOSPC,
		     "not created");
	assert_int_equal(kvssd_index_list(rig->kv, indexes), 0);
	for (uint64_t i = 0; i < 1000; i++)
		assert_ok(delete_record(rig->kv, i));
	assert_ok(kvssd_index_create(rig->kv, "bytes:0:s100", KVSSD_INDEX_VALUE));
	assert_ok(put_record(rig->kv, 0, 4000, 1));
	assert_clean(rig->dev);
}

static uint64_t occupied(const struct rig *rig)
{
	struct stat st;

	assert_int_equal(stat(rig->image, &st), 0);
	return (uint64_t)st.st_blocks * 512;
}

static void put_64_mib(struct rig *rig)
{
	for (uint64_t i = 0; i < 1024; i++)
		assert_ok(put_record(rig->kv, i, 64 * KiB, 0));
	assert_ok(kvssd_sync(rig->kv));
	assert_true(occupied(rig) >= 64 * MiB);
}

static void the_image_shrinks_after_a_compact(void **state)
{
	struct rig *rig = *state;

	rig_format(rig, 256 * MiB);
	put_64_mib(rig);
	for (uint64_t i = 0; i < 1024; i++)
		assert_ok(delete_record(rig->kv, i));
	assert_ok(kvssd_compact(rig->kv));
	assert_counts(rig->kv, 0, 0);
	rig_close(rig);
	assert_in_range(occupied(rig), 0, 6 * MiB);
}

/* No call enters the library while this waits, so its own thread must do the work. */
static void the_image_shrinks_while_the_program_is_idle(void **state)
{
	struct rig *rig = *state;
	struct kvssd_tenant tenant;

	rig_format(rig, 256 * MiB);
	put_64_mib(rig);
	assert_ok(kvssd_tenant_find(rig->dev, "first", &tenant));
	assert_ok(kvssd_tenant_destroy(rig->dev, tenant.nsid));
	for (int ms = 0; occupied(rig) > 16 * MiB; ms++) {
		assert_true(ms < PATIENCE_MS);
		usleep(1000);
	}
}

/* In a mount namespace of our own, which takes root. */
static void mount_small_file_system(const struct rig *rig)
{
	if (unshare(CLONE_NEWNS) || mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) ||
	    mount("tmpfs", rig->folder, "tmpfs", 0, "size=48m"))
		skip();
}

static void a_full_file_system_loses_nothing(void **state)
{
	struct rig *rig = *state;
	uint64_t count;

	mount_small_file_system(rig);
	rig_format(rig, GiB);
	count = fill_up(rig->kv, 0, 50000);
	assert_true(count > 100);
	assert_records(rig->kv, 0, count, 50000, 0);
	assert_ok(kvssd_sync(rig->kv));
	rig_close(rig);

	rig_open(rig);
	assert_counts(rig->kv, count, count * (RECORD_KEY_LEN + 50000));
	assert_records(rig->kv, 0, count, 50000, 0);
	assert_int_equal(mount(NULL, rig->folder, NULL, MS_REMOUNT, "size=128m"), 0);
	assert_ok(put_record(rig->kv, count, 2 * MiB, 0));
	assert_clean(rig->dev);
}

static void assert_file_system_is_blamed(struct rig *rig)
{
	static const char value[2 * MiB];
	struct kvssd_device_stat device;
	struct kvssd_completion done;
	struct kvssd_queue *queue;

	assert_fails(kvssd_put(rig->kv, TEXT("k"), value, sizeof(value), 0), -ENOSPC,
		     "the device itself is not full");
	assert_fails(kvssd_exists(rig->kv, TEXT("k")), -ENOENT, "no such key");
	assert_ok(kvssd_queue_new(rig->kv, 1, &queue));
	assert_ok(kvssd_queue_put(queue, TEXT("k"), value, sizeof(value), 0, NULL));
	assert_int_equal(kvssd_queue_wait(queue, &done, 1, 1), 1);
	assert_fails(done.result, -ENOSPC, "the device itself is not full");
	kvssd_queue_free(queue);
	assert_ok(kvssd_device_stat(rig->dev, &device));
	assert_int_equal(device.state, KVSSD_DEVICE_STORAGE_FULL);
}

static void a_full_file_system_is_named_on_an_image_and_over_tcp(void **state)
{
	struct rig *rig = *state;

	mount_small_file_system(rig);
	rig_format(rig, GiB);
	fill_up(rig->kv, 0, 50000);
	assert_file_system_is_blamed(rig);
	rig_close(rig);
	rig_start_server(rig);
	rig_open(rig);
	assert_file_system_is_blamed(rig);
}

static int unmount_and_teardown(void **state)
{
	(void)umount2(((struct rig *)*state)->folder, MNT_DETACH);
	return rig_teardown(state);
}

/* Each element of the array becomes an entry that repeats the long key. */
static int put_wide_record(struct kvssd *kv, unsigned int number)
{
	char key[KVSSD_KEY_MAX], value[KiB] = "{\"a\":[0";
	size_t len = strlen(value);

	fill_bytes(key, sizeof(key), number);
	for (int i = 1; i < 60; i++)
		len += (size_t)sprintf(value + len, ",%d", i);
	len += (size_t)sprintf(value + len, "]}");
	return kvssd_put(kv, key, sizeof(key), value, len, 0);
}

static void indexes_cannot_outgrow_a_quota(void **state)
{
	struct rig *rig = *state;
	struct kvssd_tenant_stat stat;
	char key[KVSSD_KEY_MAX];
	unsigned int count = 0;
	struct kvssd *kv;

	rig_format(rig, GiB);
	kv = rig_add_tenant(rig, "wide", 8 * MiB);
	assert_ok(kvssd_index_create(kv, "a", KVSSD_INDEX_VALUE));
	while (!put_wide_record(kv, count))
		count++;
	assert_fails(put_wide_record(kv, count), -EDQUOT, "the indexes take");
	assert_ok(kvssd_stat(kv, &stat));
	assert_int_equal(stat.keys, count);
	assert_in_range(stat.index_bytes, 64 * MiB, 128 * MiB);
	fill_bytes(key, sizeof(key), 0);
	assert_ok(kvssd_delete(kv, key, sizeof(key), 0));

	/* A second index cannot be built, and there is room again once the first has gone. */
	assert_fails(kvssd_index_create(kv, "a[0]", KVSSD_INDEX_VALUE), -EDQUOT,
		     "the indexes take");
	assert_ok(kvssd_index_drop(kv, "a", KVSSD_INDEX_VALUE));
	assert_ok(kvssd_settle(kv));
	assert_ok(put_wide_record(kv, count));
	assert_ok(kvssd_close(kv));
}

#define STILL 20000 /* records that are written once, each followed by one that is deleted */
#define STILL_LEN 1000
#define GROUPS 100

static void put_in_group(struct kvssd *kv, uint64_t number)
{
	char key[RECORD_KEY_LEN + 1], value[STILL_LEN + 1];

	snprintf(value, sizeof(value), "%-*s", STILL_LEN, "");
	value[sprintf(value, "{\"g\":%d}", (int)(number % (2 * GROUPS)))] = ' ';
	assert_ok(kvssd_put(kv, record_key(key, number), RECORD_KEY_LEN, value, STILL_LEN, 0));
}

static struct kvssd_tenant_stat stat_of(struct kvssd *kv)
{
	struct kvssd_tenant_stat stat;

	assert_ok(kvssd_stat(kv, &stat));
	return stat;
}

/* The first pass fills the address table. The values are too many for the cache. */
static uint64_t pages_to_get_the_still(struct kvssd *kv)
{
	char key[RECORD_KEY_LEN + 1], value[STILL_LEN];
	uint64_t before = 0;

	for (int pass = 0; pass < 2; pass++) {
		before = stat_of(kv).flash_page_reads;
		for (uint64_t i = 0; i < STILL; i++)
			assert_int_equal(kvssd_get(kv, record_key(key, i * 7919 % STILL * 2),
						   RECORD_KEY_LEN, value, sizeof(value)),
					 STILL_LEN);
	}
	return stat_of(kv).flash_page_reads - before;
}

static struct kvssd_query_report find_a_still_group(struct kvssd *kv)
{
	struct kvssd_explain explain;
	struct kvssd_cursor *cursor;
	struct kvssd_query *query;
	struct kvssd_row row;

	assert_ok(kvssd_query_new(&query));
	assert_ok(kvssd_query_term(query, "g=42", 0));
	assert_ok(kvssd_find(kv, query, &cursor));
	while (kvssd_cursor_next(cursor, &row) > 0)
		;
	assert_ok(kvssd_cursor_explain(cursor, &explain));
	assert_ok(kvssd_cursor_close(cursor));
	kvssd_query_free(query);
	return explain.report;
}

static void a_moved_record_costs_one_read_and_no_lookup(void **state)
{
	struct rig *rig = *state;
	struct kvssd_query_report report;
	char key[RECORD_KEY_LEN + 1];
	uint64_t unmoved;

	setenv("KVSSD_MEMORY", "16M", 1);
	rig_format(rig, 64 * MiB);
	assert_ok(kvssd_index_create(rig->kv, "g", KVSSD_INDEX_VALUE));
	for (uint64_t i = 0; i < 2 * STILL; i++)
		put_in_group(rig->kv, i);
	rig_close(rig);
	rig_open(rig);
	unmoved = pages_to_get_the_still(rig->kv);
	for (uint64_t i = 0; i < STILL; i++)
		assert_ok(kvssd_delete(rig->kv, record_key(key, 2 * i + 1), RECORD_KEY_LEN, 0));
	assert_ok(kvssd_compact(rig->kv));
	assert_in_range(stat_of(rig->kv).collected_bytes, STILL * STILL_LEN * 9 / 10, UINT64_MAX);
	rig_close(rig);
	rig_open(rig);
	unsetenv("KVSSD_MEMORY");

	assert_in_range(pages_to_get_the_still(rig->kv), STILL / 2, unmoved * 105 / 100);
	report = find_a_still_group(rig->kv);
	assert_int_equal(report.plan, KVSSD_PLAN_INDEX);
	assert_int_equal(report.rows, STILL / GROUPS);
	assert_int_equal(report.records_read, report.rows);
	assert_int_equal(report.primary_lookups, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_FOLDER(data_lies_beyond_32_gib),
		IN_FOLDER(a_long_log_reads_back),
		IN_FOLDER(large_values_fill_three_quarters),
		IN_FOLDER(indexes_cannot_outgrow_a_quota),
		IN_FOLDER(an_index_that_does_not_fit_is_not_left_behind),
		IN_FOLDER(a_moved_record_costs_one_read_and_no_lookup),
		IN_FOLDER(the_image_shrinks_after_a_compact),
		IN_FOLDER(the_image_shrinks_while_the_program_is_idle),
		cmocka_unit_test_setup_teardown(a_full_file_system_loses_nothing, rig_setup_folder,
						unmount_and_teardown),
		cmocka_unit_test_setup_teardown(
			a_full_file_system_is_named_on_an_image_and_over_tcp, rig_setup_folder,
			unmount_and_teardown),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
