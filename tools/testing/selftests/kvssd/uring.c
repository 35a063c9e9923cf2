// SPDX-License-Identifier: GPL-2.0
/* The ioctls as io_uring commands. */
#include "harness.h"
#include "ring.h"

TENANT_FIXTURE(uring)

/* Far more than the NVMe queue has tags. */
#define DEPTH 1000

static char keys[DEPTH][48], values[DEPTH][48], rows[1 << 20];

static void queue_key(struct io_uring *ring, int fd, uint32_t number, int i)
{
	struct kvssd_io io = {
		.key = ADDRESS(keys[i]),
		.data = ADDRESS(values[i] + i % 2),
		.data_len = 32,
	};

	/* Every third key is too long for one command. */
	io.key_len = snprintf(keys[i], sizeof(keys[i]), "%0*d", i % 3 ? 8 : 40, i);
	ring_queue(ring, fd, number, &io, i);
}

TEST_F(uring, each_ioctl)
{
	struct tenant unwanted = { .control = self->tenant.control };
	struct io_uring ring;

	ring_open(&ring, 4);
	ASSERT_EQ(0, name_an_expression(self->fd));
	ASSERT_GT(call_snapshot(self->fd, KVSSD_IOC_SNAPSHOT_CREATE, "kept"), 0);
	for (int nr = 0; nr < IOCTL_COUNT; nr++) {
		uint32_t number = KVSSD_IOC(nr);
		struct kvssd_io io;
		int fd, result;

		if (!is_ioctl(number))
			continue;
		fd = is_for_tenants(number) ? self->fd : self->tenant.control;
		ASSERT_EQ(0, put(self->fd, "key", "value"));
		io = valid_io(number == KVSSD_IOC_TENANT_DESTROY ? &unwanted : &self->tenant,
			      number, cursor_for(&self->tenant, number));
		result = ring_call(&ring, fd, number, &io);
		ASSERT_GE(result, 0) TH_LOG("ioctl %#x", number);
		if (number == KVSSD_IOC_TENANT_CREATE)
			unwanted.nsid = result;
		ASSERT_EQ(number == KVSSD_IOC_TENANT_CREATE, tenant_find_node(&unwanted));
	}
}

/* The ring is small, so its slots are rewritten while their commands still wait. */
TEST_F(uring, deep_queues_beside_cursors_on_one_descriptor)
{
	struct io_uring ring;
	char expected[32];
	int cursor, len;
	uint64_t i;

	ring_open(&ring, 8);
	for (i = 0; i < DEPTH; i++) {
		fill_random(values[i] + i % 2, 32, i);
		queue_key(&ring, self->fd, KVSSD_IOC_PUT, i);
	}
	for (i = 0; i < DEPTH; i++)
		ASSERT_EQ(0, ring_wait(&ring, NULL));

	memset(values, 0, sizeof(values));
	cursor = call_plain(self->fd, KVSSD_IOC_QUERY);
	for (i = 0; i < DEPTH; i++)
		queue_key(&ring, self->fd, KVSSD_IOC_GET, i);
	ASSERT_GE(io_uring_submit(&ring), 0);
	len = cursor_drain(self->fd, cursor, rows, sizeof(rows), PAGE);
	ASSERT_EQ(DEPTH, count_rows(rows, len, KVSSD_ROW_RECORD));
	for (int done = 0; done < DEPTH; done++) {
		ASSERT_EQ(32, ring_wait(&ring, &i));
		fill_random(expected, 32, i);
		ASSERT_EQ(0, memcmp(expected, values[i] + i % 2, 32));
	}
}

TEST_F(uring, linked_commands)
{
	struct kvssd_io io = { .key = ADDRESS("k"), .key_len = 1, .data_len = 5 };
	struct io_uring ring;

	ring_open(&ring, 4);
	io.data = ADDRESS("value");
	ring_queue(&ring, self->fd, KVSSD_IOC_PUT, &io, 0)->flags = IOSQE_IO_LINK | IOSQE_ASYNC;
	io.data = ADDRESS(rows);
	ring_queue(&ring, self->fd, KVSSD_IOC_GET, &io, 1)->flags = IOSQE_ASYNC;
	ASSERT_EQ(0, ring_wait(&ring, NULL));
	ASSERT_EQ(5, ring_wait(&ring, NULL));
	ASSERT_STREQ("value", rows);
}

TEST_F(uring, bad_commands)
{
	struct kvssd_io io = valid_io(&self->tenant, KVSSD_IOC_GET, 0);
	struct iovec buffer = { guarded_memory(PAGE), PAGE };
	struct io_uring ring, narrow;
	struct io_uring_sqe *sqe;

	ring_open(&ring, 4);
	EXPECT_EQ(-ENOTTY, ring_call(&ring, self->fd, KVSSD_IOC(IOCTL_COUNT), &io));
	ASSERT_EQ(0, io_uring_register_buffers(&ring, &buffer, 1));
	ring_queue(&ring, self->fd, KVSSD_IOC_GET, &io, 0)->uring_cmd_flags =
		IORING_URING_CMD_FIXED;
	EXPECT_EQ(-EINVAL, ring_wait(&ring, NULL));
	io.data = 1;
	EXPECT_EQ(-EFAULT, ring_call(&ring, self->fd, KVSSD_IOC_GET, &io));
	io.reserved[1] = 1;
	EXPECT_EQ(-EINVAL, ring_call(&ring, self->fd, KVSSD_IOC_GET, &io));

	ASSERT_EQ(0, io_uring_queue_init(4, &narrow, 0));
	sqe = io_uring_get_sqe(&narrow);
	*sqe = (struct io_uring_sqe){ .opcode = IORING_OP_URING_CMD, .fd = self->fd };
	sqe->cmd_op = KVSSD_IOC_SYNC;
	EXPECT_EQ(-EINVAL, ring_wait(&narrow, NULL));
}

TEST_F(uring, a_program_that_exits_with_commands_in_flight)
{
	fill_tenant(self->fd, 10, 10);
	for (int round = 0; round < 5; round++) {
		pid_t child = fork();

		if (!child) {
			int fd = tenant_open(&self->tenant, O_RDWR);
			struct io_uring ring;

			ring_open(&ring, 256);
			for (int i = 0; i < 100; i++) {
				queue_key(&ring, fd, KVSSD_IOC_PUT, i);
				ring_queue(&ring, fd, KVSSD_IOC_QUERY, &(struct kvssd_io){}, 0);
			}
			_exit(io_uring_submit(&ring) != 200);
		}
		ASSERT_EQ(child, waitpid(child, NULL, 0));
	}
	ASSERT_TRUE(eventually(sysfs_number(self->tenant.node, "counters/in_flight") == 0 &&
			       sysfs_number(self->tenant.node, "counters/cursors") == 0 &&
			       device_cursors(self->fd) == 0));
}

TEST_HARNESS_MAIN
