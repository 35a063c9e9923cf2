// SPDX-License-Identifier: GPL-2.0
/* What a descriptor cannot reach, and that what it owns dies with it. */
#include <linux/nvme_ioctl.h>
#include <sched.h>
#include <signal.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "harness.h"
#include "ring.h"

TENANT_FIXTURE(isolation)

static char rows[1 << 20];

/* Spelt out here, so that the test does not take the driver's own word for it. */
static const uint32_t changing[] = {
	KVSSD_IOC_PUT,
	KVSSD_IOC_DELETE,
	KVSSD_IOC_BATCH,
	KVSSD_IOC_INDEX_CREATE,
	KVSSD_IOC_INDEX_DROP,
	KVSSD_IOC_COMPACT,
	KVSSD_IOC_TENANT_CREATE,
	KVSSD_IOC_TENANT_DESTROY,
	KVSSD_IOC_TENANT_SET,
	KVSSD_IOC_FSCK,
	KVSSD_IOC_DELETE_MATCHES,
	KVSSD_IOC_UPDATE,
	KVSSD_IOC_SET_TIME,
	KVSSD_IOC_SNAPSHOT_CREATE,
	KVSSD_IOC_SNAPSHOT_DROP,
	KVSSD_IOC_SNAPSHOT_ROLLBACK,
	KVSSD_IOC_GROW,
};

TEST_F(isolation, read_only_changes_nothing_by_ioctl_or_io_uring)
{
	int reader = tenant_open(&self->tenant, O_RDONLY);
	int control = open(control_path(), O_RDONLY);
	struct io_uring ring;

	ring_open(&ring, 4);
	ASSERT_EQ(0, put(self->fd, "key", "old"));
	/* The access mode cannot be changed afterwards. */
	ASSERT_EQ(0, fcntl(reader, F_SETFL, O_RDWR));
	for (size_t i = 0; i < ARRAY_SIZE(changing); i++) {
		struct kvssd_io io = valid_io(&self->tenant, changing[i], 0);
		int fd = is_for_tenants(changing[i]) ? reader : control;

		if (changing[i] == KVSSD_IOC_FSCK)
			io.flags = KVSSD_REPAIR;
		EXPECT_EQ(-EBADF, call(fd, changing[i], &io));
		EXPECT_EQ(-EBADF, ring_call(&ring, fd, changing[i], &io));
	}
	ASSERT_TRUE(holds(reader, "key", "old"));
	ASSERT_EQ(0, call_data(reader, KVSSD_IOC_INDEX_LIST, rows, PAGE));
}

TEST_F(isolation, a_read_only_tenant_refuses_each_change_of_its_records)
{
	const struct kvssd_tenant set = { .nsid = self->tenant.nsid,
					  .set = KVSSD_SET_READ_ONLY,
					  .read_only = 1 };
	struct io_uring ring;

	ring_open(&ring, 4);
	ASSERT_GT(call_snapshot(self->fd, KVSSD_IOC_SNAPSHOT_CREATE, "kept"), 0);
	ASSERT_EQ(0, put(self->fd, "key", "old"));
	ASSERT_EQ(0, call_data(self->tenant.control, KVSSD_IOC_TENANT_SET, &set, sizeof(set)));
	for (size_t i = 0; i < ARRAY_SIZE(changing); i++) {
		uint32_t number = changing[i];
		struct kvssd_io io = valid_io(&self->tenant, number, 0);

		if (!is_for_tenants(number) || number == KVSSD_IOC_COMPACT ||
		    number == KVSSD_IOC_SNAPSHOT_CREATE || number == KVSSD_IOC_SNAPSHOT_DROP)
			continue;
		EXPECT_EQ(-EROFS, call(self->fd, number, &io)) TH_LOG("ioctl %#x", number);
		EXPECT_EQ(-EROFS, ring_call(&ring, self->fd, number, &io));
	}
	ASSERT_TRUE(holds(self->fd, "key", "old"));
}

TEST_F(isolation, read_only_changes_nothing_by_other_routes)
{
	struct nvme_passthru_cmd raw = { .opcode = KVSSD_CMD_DELETE, .nsid = self->tenant.nsid };
	int reader = tenant_open(&self->tenant, O_RDONLY);
	size_t len;

	ASSERT_EQ(0, put(self->fd, "key", "old"));
	len = add_op(rows, 0, KVSSD_OP_PUT, "key", "new");
	EXPECT_EQ(-EINVAL, call_data(reader, KVSSD_IOC_MULTI_GET, rows, len));
	len = add_op(rows, 0, KVSSD_OP_DELETE, "key", NULL);
	EXPECT_EQ(-EINVAL, call_data(reader, KVSSD_IOC_MULTI_GET, rows, len));
	EXPECT_EQ(-ENOTTY, call(reader, NVME_IOCTL_IO_CMD, (void *)&raw));
	EXPECT_EQ(-1, write(reader, "x", 1));
	EXPECT_EQ(MAP_FAILED, mmap(NULL, PAGE, PROT_READ, MAP_SHARED, reader, 0));
	ASSERT_TRUE(holds(reader, "key", "old"));
}

TEST_F(isolation, write_only_reads_nothing)
{
	static const uint32_t reading[] = {
		KVSSD_IOC_GET,
		KVSSD_IOC_EXISTS,
		KVSSD_IOC_QUERY,
		KVSSD_IOC_MULTI_GET,
		KVSSD_IOC_STAT,
		KVSSD_IOC_INDEX_LIST,
		KVSSD_IOC_DELETE_MATCHES,
		KVSSD_IOC_GET_PART,
		KVSSD_IOC_UPDATE,
		KVSSD_IOC_INDEX_TEXT,
		KVSSD_IOC_GET_TTL,
		KVSSD_IOC_SNAPSHOT_LIST,
		KVSSD_IOC_SNAPSHOT_OPEN,
		KVSSD_IOC_BACKUP,
	};
	int writer = tenant_open(&self->tenant, O_WRONLY);

	ASSERT_EQ(0, put(writer, "key", "value"));
	ASSERT_EQ(0, fsync(writer));
	for (size_t i = 0; i < ARRAY_SIZE(reading); i++) {
		struct kvssd_io io = valid_io(&self->tenant, reading[i], 0);

		EXPECT_EQ(-EBADF, call(writer, reading[i], &io));
	}
}

TEST_F(isolation, tenants_do_not_share_keys)
{
	struct tenant other;
	int len;

	tenant_create(&other, NULL);
	ASSERT_EQ(0, put(other.fd, "key", "their secret"));
	ASSERT_EQ(-ENOENT, call_key(self->fd, KVSSD_IOC_EXISTS, "key", NULL, 0, 0));
	ASSERT_EQ(0, put(self->fd, "key", "ours"));
	len = cursor_drain(self->fd, call_plain(self->fd, KVSSD_IOC_QUERY), rows, PAGE, PAGE);
	ASSERT_EQ(1, count_rows(rows, len, KVSSD_ROW_RECORD));
	ASSERT_EQ(NULL, memmem(rows, PAGE, "secret", 6));
	ASSERT_EQ(0, call_key(self->fd, KVSSD_IOC_DELETE, "key", NULL, 0, 0));
	ASSERT_TRUE(holds(other.fd, "key", "their secret"));
	tenant_clean_up(&other);
}

TEST_F(isolation, a_cursor_belongs_to_its_descriptor)
{
	int sibling = tenant_open(&self->tenant, O_RDWR), cursor, len;
	struct tenant other;

	tenant_create(&other, NULL);
	fill_tenant(self->fd, 10, 10);
	cursor = call_plain(self->fd, KVSSD_IOC_QUERY);
	ASSERT_GT(cursor, 0);
	for (int i = 0; i < 3; i++) {
		int fd = (int[]){ sibling, other.fd, other.control }[i];

		EXPECT_EQ(-EINVAL, cursor_read(fd, cursor, rows, PAGE));
		EXPECT_EQ(-EINVAL, cursor_close(fd, cursor));
	}

	/* The same number on another tenant is another cursor. */
	ASSERT_EQ(cursor, call_plain(other.fd, KVSSD_IOC_QUERY));
	len = cursor_drain(other.fd, cursor, rows, PAGE, PAGE);
	ASSERT_EQ(0, count_rows(rows, len, KVSSD_ROW_RECORD));
	len = cursor_drain(self->fd, cursor, rows, PAGE, PAGE);
	ASSERT_EQ(10, count_rows(rows, len, KVSSD_ROW_RECORD));
	tenant_clean_up(&other);
}

TEST_F(isolation, an_unnamed_snapshot_belongs_to_its_descriptor)
{
	int reader = tenant_open(&self->tenant, O_RDONLY);
	struct kvssd_io io = valid_io(&self->tenant, KVSSD_IOC_EXISTS, 0);

	ASSERT_EQ(0, put(self->fd, "key", "value"));
	io.flags = KVSSD_AT_CURSOR;
	io.id = call_plain(reader, KVSSD_IOC_SNAPSHOT_OPEN);
	ASSERT_EQ(5, call(reader, KVSSD_IOC_EXISTS, &io));
	ASSERT_EQ(-EINVAL, call(self->fd, KVSSD_IOC_EXISTS, &io));
	ASSERT_EQ(1, device_cursors(self->fd));
	close(reader);
	ASSERT_TRUE(eventually(device_cursors(self->fd) == 0));
}

TEST_F(isolation, cursors_close_with_their_descriptor)
{
	int reader = tenant_open(&self->tenant, O_RDONLY);

	fill_tenant(self->fd, 10, 10);
	for (int i = 0; i < 20; i++)
		ASSERT_GT(call_plain(reader, KVSSD_IOC_QUERY), 0);
	ASSERT_EQ(20, device_cursors(self->fd));
	close(reader);
	ASSERT_EQ(0, sysfs_number(self->tenant.node, "counters/cursors"));
	ASSERT_TRUE(eventually(device_cursors(self->fd) == 0));
}

TEST_F(isolation, a_descriptor_cannot_hoard_cursors)
{
	int first = call_plain(self->fd, KVSSD_IOC_QUERY), count = 1, result;

	while ((result = call_plain(self->fd, KVSSD_IOC_QUERY)) > 0)
		ASSERT_LE(++count, 1024);
	ASSERT_EQ(-EMFILE, result);
	ASSERT_EQ(-ESTALE, cursor_read(self->fd, first, rows, PAGE));
	ASSERT_EQ(0, cursor_close(self->fd, first));
	ASSERT_GT(call_plain(self->fd, KVSSD_IOC_QUERY), 0);
}

TEST_F(isolation, destroyed_means_enodev_even_after_the_name_is_reused)
{
	int cursor = call_plain(self->fd, KVSSD_IOC_QUERY);
	struct io_uring ring;
	struct tenant heir;

	ring_open(&ring, 4);
	ASSERT_EQ(0, tenant_destroy(&self->tenant));
	tenant_create(&heir, self->tenant.name);
	ASSERT_NE(self->tenant.nsid, heir.nsid);
	ASSERT_STRNE(self->tenant.node, heir.node);
	ASSERT_EQ(0, put(heir.fd, "key", "the heir's"));
	for (int nr = 0; nr < IOCTL_COUNT; nr++) {
		struct kvssd_io io;

		if (!is_ioctl(KVSSD_IOC(nr)) || !is_for_tenants(KVSSD_IOC(nr)))
			continue;
		io = valid_io(&self->tenant, KVSSD_IOC(nr), cursor);
		EXPECT_EQ(-ENODEV, call(self->fd, KVSSD_IOC(nr), &io));
		EXPECT_EQ(-ENODEV, ring_call(&ring, self->fd, KVSSD_IOC(nr), &io));
	}
	ASSERT_TRUE(holds(heir.fd, "key", "the heir's"));
	tenant_clean_up(&heir);
}

static int ready[2];

/* Reads until it is killed. It tells its parent when it is in mid-result. */
static int read_for_ever(void *tenant)
{
	int fd = tenant_open(tenant, O_RDONLY), cursor = call_plain(fd, KVSSD_IOC_QUERY);

	must(cursor_read(fd, cursor, rows, 16) == (int)(16 | KVSSD_READ_MORE));
	must(write(ready[1], "", 1) == 1);
	for (;;)
		must(cursor_read(fd, cursor, rows, 1) > 0);
}

TEST_F(isolation, a_thousand_killed_readers_leave_no_cursor)
{
	static char stack[16 * PAGE] __attribute__((aligned(16)));
	char byte;
	int len;

	fill_tenant(self->fd, 500, 1000);
	ASSERT_EQ(0, pipe(ready));
	for (int i = 0; i < 1000; i++) {
		/* A process with files of its own. To emulate a copy of our memory is slow. */
		pid_t reader = clone(read_for_ever, stack + sizeof(stack), CLONE_VM | SIGCHLD,
				     &self->tenant);

		ASSERT_GT(reader, 0);
		ASSERT_EQ(1, read(ready[0], &byte, 1));
		ASSERT_TRUE(kill_child(reader));
	}
	ASSERT_TRUE(eventually(device_cursors(self->fd) == 0));
	ASSERT_EQ(0, sysfs_number(self->tenant.node, "counters/cursors"));
	len = cursor_drain(self->fd, call_plain(self->fd, KVSSD_IOC_QUERY), rows, sizeof(rows),
			   sizeof(rows));
	ASSERT_EQ(500, count_rows(rows, len, KVSSD_ROW_RECORD));
}

TEST_HARNESS_MAIN
