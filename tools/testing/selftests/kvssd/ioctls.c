// SPDX-License-Identifier: GPL-2.0
/* What each ioctl does when it is used as it should be. */
#include "harness.h"

TENANT_FIXTURE(ioctls)

static char rows[4 << 20];

TEST_F(ioctls, put_and_get)
{
	ASSERT_EQ(-ENOENT, call_key(self->fd, KVSSD_IOC_GET, "k", rows, 8, 0));
	ASSERT_EQ(0, put(self->fd, "k", "first"));
	ASSERT_TRUE(holds(self->fd, "k", "first"));
	ASSERT_EQ(0, put(self->fd, "k", ""));
	ASSERT_TRUE(holds(self->fd, "k", ""));
}

TEST_F(ioctls, put_on_a_condition)
{
	ASSERT_EQ(-ENOENT, call_key(self->fd, KVSSD_IOC_PUT, "k", "a", 1, KVSSD_IF_PRESENT));
	ASSERT_EQ(0, call_key(self->fd, KVSSD_IOC_PUT, "k", "b", 1, KVSSD_IF_ABSENT));
	ASSERT_EQ(-EEXIST, call_key(self->fd, KVSSD_IOC_PUT, "k", "c", 1, KVSSD_IF_ABSENT));
	ASSERT_TRUE(holds(self->fd, "k", "b"));
	ASSERT_EQ(0, call_key(self->fd, KVSSD_IOC_PUT, "k", "d", 1, KVSSD_IF_PRESENT | KVSSD_SYNC));
	ASSERT_TRUE(holds(self->fd, "k", "d"));
}

TEST_F(ioctls, get_gives_the_length_of_the_value_not_of_the_buffer)
{
	char small[4] = "...";

	ASSERT_EQ(0, put(self->fd, "k", "hello"));
	ASSERT_EQ(5, call_key(self->fd, KVSSD_IOC_GET, "k", rows, 4096, 0));
	ASSERT_EQ(5, call_key(self->fd, KVSSD_IOC_GET, "k", small, 2, 0));
	ASSERT_STREQ("he.", small);
	ASSERT_EQ(5, call_key(self->fd, KVSSD_IOC_GET, "k", NULL, 0, 0));
}

TEST_F(ioctls, keys_of_every_length)
{
	char key[KVSSD_KEY_MAX + 1] = "";

	for (int len = 1; len <= KVSSD_KEY_MAX; len++) {
		key[len - 1] = (char)len;
		ASSERT_EQ(0, put(self->fd, key, key));
	}
	for (int len = KVSSD_KEY_MAX; len; len--) {
		key[len] = '\0';
		ASSERT_TRUE(holds(self->fd, key, key));
	}
}

TEST_F(ioctls, odd_addresses_and_lengths)
{
	static const int lengths[] = { 1, 3, 16, 17, 4095, 4096, 4097, 20001 };
	static const int offsets[] = { 0, 1, 4, 15, 16, 4095 };
	char *value = guarded_memory(8 * PAGE), *found = guarded_memory(8 * PAGE);

	fill_random(value, 8 * PAGE, 1);
	for (size_t i = 0; i < ARRAY_SIZE(lengths) * ARRAY_SIZE(offsets); i++) {
		int len = lengths[i / ARRAY_SIZE(offsets)];
		char *from = value + offsets[i % ARRAY_SIZE(offsets)];
		char *to =
			found + 16 + offsets[(i + i / ARRAY_SIZE(offsets)) % ARRAY_SIZE(offsets)];

		memset(found, '.', 8 * PAGE);
		ASSERT_EQ(0, call_key(self->fd, KVSSD_IOC_PUT, "k", from, len, 0));
		ASSERT_EQ(len, call_key(self->fd, KVSSD_IOC_GET, "k", to, len, 0));
		ASSERT_EQ(0, memcmp(from, to, len));
		ASSERT_EQ('.', to[-1]);
		ASSERT_EQ('.', to[len]);
	}
}

TEST_F(ioctls, values_larger_than_one_transfer)
{
	static const char *const keys[] = { "k", "a key that is too long to go in a command" };
	const int len = KVSSD_VALUE_MAX, part = len - 1001;
	char *value = guarded_memory(len + 1);

	for (int odd = 0; odd < 2; odd++) {
		char *from = value + !odd, *to = rows + odd;

		fill_random(from, len, odd);
		ASSERT_EQ(0, call_key(self->fd, KVSSD_IOC_PUT, keys[odd], from, len, 0));
		ASSERT_EQ(len, call_key(self->fd, KVSSD_IOC_GET, keys[odd], to, len + 99, 0));
		ASSERT_EQ(0, memcmp(from, to, len));

		memset(to, 0, len);
		ASSERT_EQ(len, call_key(self->fd, KVSSD_IOC_GET, keys[odd], to, part, 0));
		ASSERT_EQ(0, memcmp(from, to, part));
		ASSERT_EQ(0, to[part] | to[part + 1] | to[part + 2]);
	}
	ASSERT_EQ(0, device_cursors(self->fd));
}

TEST_F(ioctls, aligned_pages_are_not_copied)
{
	char *pages = guarded_memory(16 * PAGE);

	ASSERT_EQ(0, call_key(self->fd, KVSSD_IOC_PUT, "k", pages, 16 * PAGE, 0));
	ASSERT_EQ(16 * PAGE, call_key(self->fd, KVSSD_IOC_GET, "k", pages + 16, 1024, 0));
	ASSERT_EQ(0, sysfs_number(self->tenant.node, "counters/bounces"));
	ASSERT_EQ(16 * PAGE, call_key(self->fd, KVSSD_IOC_GET, "k", pages + 1, 1024, 0));
	ASSERT_EQ(1, sysfs_number(self->tenant.node, "counters/bounces"));
}

TEST_F(ioctls, exists_and_delete)
{
	ASSERT_EQ(0, put(self->fd, "k", "value"));
	ASSERT_EQ(5, call_key(self->fd, KVSSD_IOC_EXISTS, "k", NULL, 0, 0));
	ASSERT_EQ(0, call_key(self->fd, KVSSD_IOC_DELETE, "k", NULL, 0, KVSSD_SYNC));
	ASSERT_EQ(-ENOENT, call_key(self->fd, KVSSD_IOC_EXISTS, "k", NULL, 0, 0));
	ASSERT_EQ(0, call_key(self->fd, KVSSD_IOC_DELETE, "k", NULL, 0, 0));
	ASSERT_EQ(-ENOENT, call_key(self->fd, KVSSD_IOC_DELETE, "k", NULL, 0, KVSSD_IF_PRESENT));
}

static long long flushes(const struct tenant *tenant)
{
	struct kvssd_device_stat stat = {};

	must(call_data(tenant->control, KVSSD_IOC_DEVICE_STAT, &stat, sizeof(stat)) > 0);
	return (long long)stat.flushes;
}

TEST_F(ioctls, sync_fsync_and_o_sync_flush)
{
	int synced = tenant_open(&self->tenant, O_RDWR | O_SYNC);

	for (int way = 0; way < 3; way++) {
		long long before = flushes(&self->tenant);

		ASSERT_EQ(0, put(way == 2 ? synced : self->fd, "k", "value"));
		ASSERT_EQ(0, way == 0 ? call_plain(self->fd, KVSSD_IOC_SYNC) : 0);
		ASSERT_EQ(0, way == 1 ? fsync(self->fd) : 0);
		ASSERT_GT(flushes(&self->tenant), before);
	}
	ASSERT_EQ(0, call_plain(self->tenant.control, KVSSD_IOC_SYNC));
}

TEST_F(ioctls, batch_is_all_or_nothing)
{
	size_t len = add_op(rows, 0, KVSSD_OP_PUT, "new", "1");

	len = add_op(rows, len, KVSSD_OP_EXPECT, "old", "expected");
	len = add_op(rows, len, KVSSD_OP_DELETE, "old", NULL);
	ASSERT_EQ(0, put(self->fd, "old", "another"));
	ASSERT_EQ(-ECANCELED, call_data(self->fd, KVSSD_IOC_BATCH, rows, len));
	ASSERT_FALSE(holds(self->fd, "new", "1"));

	ASSERT_EQ(0, put(self->fd, "old", "expected"));
	ASSERT_EQ(0, call_data(self->fd, KVSSD_IOC_BATCH, rows, len));
	ASSERT_TRUE(holds(self->fd, "new", "1"));
	ASSERT_EQ(-ENOENT, call_key(self->fd, KVSSD_IOC_EXISTS, "old", NULL, 0, 0));
}

TEST_F(ioctls, query_read_and_close)
{
	static const size_t chunks[] = { 65537, sizeof(rows) };

	/* Three megabytes, so that the batch is staged and the answer is in chunks. */
	fill_tenant(self->fd, 3000, 1000);
	for (size_t i = 0; i < ARRAY_SIZE(chunks); i++) {
		int cursor = call_plain(self->fd, KVSSD_IOC_QUERY);
		int len = cursor_drain(self->fd, cursor, rows, sizeof(rows), chunks[i]);

		ASSERT_GT(len, 3000 * 1000);
		ASSERT_EQ(3000, count_rows(rows, len, KVSSD_ROW_RECORD));
		ASSERT_EQ(1, count_rows(rows, len, KVSSD_ROW_REPORT));
		ASSERT_EQ(-EINVAL, cursor_read(self->fd, cursor, rows, 100));
		ASSERT_EQ(-EINVAL, cursor_close(self->fd, cursor));
	}
}

TEST_F(ioctls, multi_get)
{
	char batch[64];
	int len = add_op(batch, add_op(batch, 0, KVSSD_OP_GET, "a", NULL), KVSSD_OP_GET, "b", NULL);

	ASSERT_EQ(0, put(self->fd, "a", "value"));
	len = cursor_drain(self->fd, call_data(self->fd, KVSSD_IOC_MULTI_GET, batch, len), rows,
			   sizeof(rows), 7);
	ASSERT_GT(len, 0);
	ASSERT_EQ(1, count_rows(rows, len, KVSSD_ROW_RECORD));
	ASSERT_EQ(1, count_rows(rows, len, KVSSD_ROW_ABSENT));
	ASSERT_EQ(0, memcmp(rows + sizeof(struct kvssd_row_header), "avalue", 6));
}

TEST_F(ioctls, stat_is_exact_before_and_after_compact)
{
	struct kvssd_tenant_stat stat = {};

	ASSERT_EQ(0, put(self->fd, "a", "overwritten"));
	ASSERT_EQ(0, put(self->fd, "a", "1234"));
	ASSERT_EQ(0, put(self->fd, "bb", "12"));
	ASSERT_EQ(0, put(self->fd, "gone", "123"));
	ASSERT_EQ(0, call_key(self->fd, KVSSD_IOC_DELETE, "gone", NULL, 0, 0));
	for (int pass = 0; pass < 2; pass++) {
		ASSERT_EQ(sizeof(stat), call_data(self->fd, KVSSD_IOC_STAT, &stat, sizeof(stat)));
		ASSERT_STREQ(self->tenant.name, stat.tenant.name);
		ASSERT_EQ(2, stat.keys);
		ASSERT_EQ(9, stat.bytes);
		ASSERT_EQ(0, call_plain(self->fd, KVSSD_IOC_COMPACT));
	}
	ASSERT_TRUE(holds(self->fd, "a", "1234"));
}

TEST_F(ioctls, index_create_settle_list_and_drop)
{
	struct kvssd_index index = { .kind = KVSSD_INDEX_VALUE, .attr = "colour" }, list[2];

	ASSERT_EQ(0, put(self->fd, "k", "{\"colour\":\"red\"}"));
	ASSERT_EQ(0, call_data(self->fd, KVSSD_IOC_INDEX_CREATE, &index, sizeof(index)));
	ASSERT_EQ(-EEXIST, call_data(self->fd, KVSSD_IOC_INDEX_CREATE, &index, sizeof(index)));
	ASSERT_EQ(0, call_plain(self->fd, KVSSD_IOC_SETTLE));
	ASSERT_EQ(sizeof(index), call_data(self->fd, KVSSD_IOC_INDEX_LIST, list, sizeof(list)));
	ASSERT_STREQ("colour", list[0].attr);
	ASSERT_EQ(0, list[0].pending);
	ASSERT_EQ(0, call_data(self->fd, KVSSD_IOC_INDEX_DROP, &index, sizeof(index)));
	ASSERT_EQ(0, call_data(self->fd, KVSSD_IOC_INDEX_LIST, list, sizeof(list)));
}

static bool holds_at(int fd, uint32_t flag, int id, const char *key, const char *value)
{
	const struct kvssd_io io = { .key = ADDRESS(key),
				     .key_len = strlen(key),
				     .data = ADDRESS(rows),
				     .data_len = PAGE,
				     .flags = flag,
				     .id = id };
	int len = call(fd, KVSSD_IOC_GET, &io);

	return len == strlen(value) && !memcmp(rows, value, len);
}

TEST_F(ioctls, snapshots_are_made_read_listed_and_dropped)
{
	struct kvssd_io query = { .flags = KVSSD_AT_SNAPSHOT };
	struct kvssd_snapshot list[2];
	int id, len;

	ASSERT_EQ(0, put(self->fd, "k", "old"));
	id = call_snapshot(self->fd, KVSSD_IOC_SNAPSHOT_CREATE, "one");
	ASSERT_GT(id, 0);
	ASSERT_EQ(-EEXIST, call_snapshot(self->fd, KVSSD_IOC_SNAPSHOT_CREATE, "one"));
	ASSERT_EQ(0, put(self->fd, "k", "new"));
	ASSERT_EQ(0, put(self->fd, "other", "new"));
	ASSERT_TRUE(holds_at(self->fd, KVSSD_AT_SNAPSHOT, id, "k", "old"));
	query.id = id;
	len = cursor_drain(self->fd, call(self->fd, KVSSD_IOC_QUERY, &query), rows, PAGE, PAGE);
	ASSERT_EQ(1, count_rows(rows, len, KVSSD_ROW_RECORD));

	ASSERT_EQ(sizeof(*list), call_data(self->fd, KVSSD_IOC_SNAPSHOT_LIST, list, sizeof(list)));
	ASSERT_STREQ("one", list[0].name);
	ASSERT_EQ(id, list[0].id);
	ASSERT_EQ(0, call_snapshot(self->fd, KVSSD_IOC_SNAPSHOT_DROP, "one"));
	ASSERT_EQ(-ENOENT, call_snapshot(self->fd, KVSSD_IOC_SNAPSHOT_DROP, "one"));
	ASSERT_EQ(-EIDRM, call(self->fd, KVSSD_IOC_QUERY, &query));
}

TEST_F(ioctls, a_rollback_shows_through_a_descriptor_that_was_open)
{
	int reader = tenant_open(&self->tenant, O_RDONLY), unnamed;

	ASSERT_EQ(0, put(self->fd, "k", "good"));
	ASSERT_GT(call_snapshot(self->fd, KVSSD_IOC_SNAPSHOT_CREATE, "one"), 0);
	ASSERT_EQ(0, put(self->fd, "k", "bad"));
	ASSERT_EQ(0, put(self->fd, "other", "bad"));
	ASSERT_TRUE(holds(reader, "k", "bad"));
	unnamed = call_plain(reader, KVSSD_IOC_SNAPSHOT_OPEN);

	ASSERT_EQ(0, call_snapshot(self->fd, KVSSD_IOC_SNAPSHOT_ROLLBACK, "one"));
	ASSERT_TRUE(holds(reader, "k", "good"));
	ASSERT_EQ(-ENOENT, call_key(reader, KVSSD_IOC_EXISTS, "other", NULL, 0, 0));
	ASSERT_TRUE(holds_at(reader, KVSSD_AT_CURSOR, unnamed, "k", "bad"));
	ASSERT_EQ(0, cursor_close(reader, unnamed));
	ASSERT_EQ(0, put(self->fd, "k", "better"));
	ASSERT_EQ(0, fsync(self->fd));
	ASSERT_TRUE(holds(reader, "k", "better"));
}

TEST_F(ioctls, tenant_create_and_destroy_return_with_the_node_there_and_gone)
{
	struct kvssd_tenant again = {};

	memcpy(again.name, self->tenant.name, sizeof(again.name));
	ASSERT_EQ(-EEXIST,
		  call_data(self->tenant.control, KVSSD_IOC_TENANT_CREATE, &again, sizeof(again)));
	ASSERT_EQ(0, tenant_destroy(&self->tenant));
	ASSERT_EQ(-ENOENT, tenant_open(&self->tenant, O_RDONLY));
	ASSERT_FALSE(tenant_find_node(&self->tenant));
	ASSERT_EQ(-ENODEV, tenant_destroy(&self->tenant));
}

TEST_F(ioctls, tenant_set_and_list)
{
	struct kvssd_tenant found, set = {
		.nsid = self->tenant.nsid,
		.set = KVSSD_SET_QUOTA | KVSSD_SET_WEIGHT,
		.quota = 1000,
		.weight = 7,
	};
	struct kvssd_io io = { .data = ADDRESS(&found), .data_len = sizeof(found) };

	ASSERT_EQ(0, call_data(self->tenant.control, KVSSD_IOC_TENANT_SET, &set, sizeof(set)));
	ASSERT_EQ(1000, sysfs_number(self->tenant.node, "quota"));
	ASSERT_EQ(7, sysfs_number(self->tenant.node, "weight"));
	ASSERT_EQ(-EDQUOT, call_key(self->fd, KVSSD_IOC_PUT, "k", rows, 1000, 0));

	io.id = self->tenant.nsid - 1;
	ASSERT_EQ(sizeof(found), call(self->tenant.control, KVSSD_IOC_TENANT_LIST, &io));
	ASSERT_STREQ(self->tenant.name, found.name);
	ASSERT_EQ(1000, found.quota);
	io.id = self->tenant.nsid;
	ASSERT_EQ(0, call(self->tenant.control, KVSSD_IOC_TENANT_LIST, &io));
}

TEST_F(ioctls, a_renamed_or_read_only_tenant_keeps_its_descriptors)
{
	struct kvssd_tenant set = { .nsid = self->tenant.nsid,
				    .set = KVSSD_SET_NAME | KVSSD_SET_READ_ONLY,
				    .read_only = 1,
				    .name = "selftest-renamed" };
	const struct tenant before = self->tenant;

	ASSERT_EQ(0, put(self->fd, "k", "old"));
	ASSERT_EQ(0, call_data(self->tenant.control, KVSSD_IOC_TENANT_SET, &set, sizeof(set)));
	ASSERT_TRUE(tenant_find_node(&self->tenant));
	ASSERT_STREQ(before.node, self->tenant.node);
	ASSERT_TRUE(shell("grep -qx %s /sys/class/kvssd/%s/name", set.name, before.node));
	ASSERT_NE(0, sysfs_number(before.node, "lineage"));
	ASSERT_EQ(1, sysfs_number(before.node, "read_only"));
	ASSERT_EQ(-EROFS, put(self->fd, "k", "new"));
	ASSERT_TRUE(holds(self->fd, "k", "old"));

	set.read_only = 2;
	ASSERT_EQ(-EINVAL,
		  call_data(self->tenant.control, KVSSD_IOC_TENANT_SET, &set, sizeof(set)));
	set.read_only = 0;
	strcpy(set.name, "../escape");
	ASSERT_EQ(-EINVAL,
		  call_data(self->tenant.control, KVSSD_IOC_TENANT_SET, &set, sizeof(set)));
	ASSERT_EQ(-EROFS, put(self->fd, "k", "new"));
	set.set = KVSSD_SET_READ_ONLY;
	ASSERT_EQ(0, call_data(self->tenant.control, KVSSD_IOC_TENANT_SET, &set, sizeof(set)));
	ASSERT_EQ(0, put(self->fd, "k", "new"));
}

TEST_F(ioctls, device_stat)
{
	const char *node = basename(control_path());
	struct kvssd_device_stat stat = {};

	ASSERT_EQ(sizeof(stat),
		  call_data(self->tenant.control, KVSSD_IOC_DEVICE_STAT, &stat, sizeof(stat)));
	ASSERT_EQ(sysfs_number(node, "tenants"), stat.tenants);
	ASSERT_EQ(sysfs_number(node, "epoch"), stat.epoch);
	ASSERT_GT(stat.capacity, stat.used_bytes);
}

TEST_F(ioctls, tenant_stat)
{
	struct kvssd_tenant_stat stat = {};
	struct kvssd_io io = { .data = ADDRESS(&stat), .data_len = sizeof(stat) };

	ASSERT_EQ(0, put(self->fd, "k", "value"));
	io.id = self->tenant.nsid;
	ASSERT_EQ(sizeof(stat), call(self->tenant.control, KVSSD_IOC_TENANT_STAT, &io));
	ASSERT_STREQ(self->tenant.name, stat.tenant.name);
	ASSERT_EQ(1, stat.keys);
	ASSERT_EQ(6, stat.bytes);
	io.id = INT32_MAX;
	ASSERT_EQ(-ENODEV, call(self->tenant.control, KVSSD_IOC_TENANT_STAT, &io));
}

TEST_F(ioctls, fsck)
{
	int control = self->tenant.control;

	ASSERT_EQ(0, put(self->fd, "k", "value"));
	ASSERT_EQ(0, cursor_drain(control, call_plain(control, KVSSD_IOC_FSCK), rows, PAGE, PAGE));
}

TEST_F(ioctls, counters)
{
	const char *node = self->tenant.node;
	int cursor;

	ASSERT_EQ(0, put(self->fd, "a", "1234"));
	ASSERT_EQ(0, put(self->fd, "b", "56"));
	ASSERT_TRUE(holds(self->fd, "a", "1234"));
	ASSERT_FALSE(holds(self->fd, "c", ""));
	ASSERT_EQ(0, call_key(self->fd, KVSSD_IOC_DELETE, "b", NULL, 0, 0));
	ASSERT_EQ(0, fsync(self->fd));
	ASSERT_GT(0, call_data(self->fd, KVSSD_IOC_BATCH, "nonsense", 8));
	cursor = call_plain(self->fd, KVSSD_IOC_QUERY);

	EXPECT_EQ(2, sysfs_number(node, "counters/puts"));
	EXPECT_EQ(2, sysfs_number(node, "counters/gets"));
	EXPECT_EQ(1, sysfs_number(node, "counters/deletes"));
	EXPECT_EQ(1, sysfs_number(node, "counters/syncs"));
	EXPECT_EQ(0, sysfs_number(node, "counters/batches"));
	EXPECT_EQ(1, sysfs_number(node, "counters/errors"));
	EXPECT_EQ(1, sysfs_number(node, "counters/queries"));
	EXPECT_EQ(8, sysfs_number(node, "counters/commands"));
	EXPECT_EQ(6, sysfs_number(node, "counters/bytes_in"));
	EXPECT_EQ(4, sysfs_number(node, "counters/bytes_out"));
	EXPECT_EQ(0, sysfs_number(node, "counters/in_flight"));
	EXPECT_EQ(1, sysfs_number(node, "counters/cursors"));
	ASSERT_EQ(0, cursor_close(self->fd, cursor));
	EXPECT_EQ(0, sysfs_number(node, "counters/cursors"));
}

TEST_HARNESS_MAIN
