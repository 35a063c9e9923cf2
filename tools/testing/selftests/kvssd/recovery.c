// SPDX-License-Identifier: GPL-2.0
/* Devices that stop, restart, reset and come back. It needs the guest's kvssd-vm. */
#include <sys/prctl.h>
#include <sys/resource.h>

#include "harness.h"
#include "ring.h"

TENANT_FIXTURE(recovery)

static char rows[1 << 20];

/*
 * The stock driver hangs if it adds a namespace during a reset: it then unfreezes a
 * queue that it never froze. It adds them in order, so the newest tenant's is the last.
 * The board lists none.
 */
static void await_namespace(const struct tenant *newest)
{
	must(shell("[ $(kvssd-vm bus) = board ] || "
		   "until grep -qsx %u /sys/class/nvme/*/nvme*/nsid; do sleep 0.1; done",
		   newest->nsid));
}

static bool over_tcp(void)
{
	return shell("[ $(kvssd-vm bus) = tcp ]");
}

TEST_F(recovery, a_sync_after_a_restart_fails_once_if_writes_may_be_lost)
{
	int clean = tenant_open(&self->tenant, O_RDWR), busy = tenant_open(&self->tenant, O_RDWR);
	int durable = tenant_open(&self->tenant, O_RDWR | O_SYNC);

	ASSERT_EQ(0, put(clean, "synced", "1"));
	ASSERT_EQ(0, fsync(clean));
	ASSERT_EQ(0, put(durable, "durable", "2"));
	ASSERT_EQ(0, put(self->fd, "unsynced", "3"));
	ASSERT_EQ(0, put(busy, "unsynced too", "4"));

	ASSERT_TRUE(shell("kvssd-vm kill"));
	/* A sync that does not reach the device must not use up the report. */
	ASSERT_GT(0, call_plain(self->fd, KVSSD_IOC_SYNC));
	/* Over TCP the kernel keeps the controller, and on PCIe it leaves with its device. */
	ASSERT_TRUE(eventually(put(clean, "refused", "") == (over_tcp() ? -ENOTCONN : -ENODEV)));
	ASSERT_TRUE(shell("kvssd-vm start && kvssd-vm wait"));

	EXPECT_EQ(0, call_plain(clean, KVSSD_IOC_SYNC));
	EXPECT_EQ(0, call_plain(durable, KVSSD_IOC_SYNC));
	EXPECT_EQ(-EIO, call_plain(self->fd, KVSSD_IOC_SYNC));
	EXPECT_EQ(0, call_plain(self->fd, KVSSD_IOC_SYNC));
	/* Nor must later writes hide the loss. */
	EXPECT_EQ(0, put(busy, "later", "5"));
	EXPECT_EQ(0, call_key(busy, KVSSD_IOC_PUT, "later", "6", 1, KVSSD_SYNC));
	EXPECT_EQ(-EIO, call_plain(busy, KVSSD_IOC_SYNC));
	EXPECT_TRUE(holds(self->fd, "synced", "1") && holds(self->fd, "durable", "2"));
}

TEST_F(recovery, a_reset_loses_cursors_but_no_writes)
{
	int cursor;

	ASSERT_EQ(0, put(self->fd, "unsynced", "1"));
	cursor = call_plain(self->fd, KVSSD_IOC_QUERY);
	await_namespace(&self->tenant);
	ASSERT_TRUE(shell("kvssd-vm reset"));
	ASSERT_EQ(0, call_plain(self->fd, KVSSD_IOC_SYNC));
	ASSERT_TRUE(holds(self->fd, "unsynced", "1"));
	ASSERT_EQ(-ESTALE, cursor_read(self->fd, cursor, rows, PAGE));
	ASSERT_EQ(0, cursor_close(self->fd, cursor));
}

TEST_F(recovery, descriptors_outlast_an_unplug)
{
	bool on_board = shell("[ $(kvssd-vm bus) = board ]");
	struct tenant doomed;

	tenant_create(&doomed, NULL);
	ASSERT_EQ(0, put(self->fd, "key", "value"));
	/* The board has no second host that could do it meanwhile. */
	ASSERT_TRUE(!on_board || !tenant_destroy(&doomed));
	ASSERT_TRUE(shell("kvssd-vm disconnect"));
	ASSERT_EQ(-ENOENT, tenant_open(&self->tenant, O_RDONLY));
	ASSERT_EQ(-ENODEV, put(self->fd, "key", "other"));
	ASSERT_EQ(-ENODEV, call_plain(self->tenant.control, KVSSD_IOC_SYNC));
	ASSERT_TRUE(on_board || shell("kvctl destroy $(kvssd-vm url) %s --force", doomed.name));

	ASSERT_TRUE(shell("kvssd-vm connect"));
	ASSERT_TRUE(holds(self->fd, "key", "value"));
	ASSERT_EQ(0, call_plain(self->fd, KVSSD_IOC_SYNC));
	ASSERT_EQ(-ENODEV, put(doomed.fd, "key", "value"));
}

/* The device answers after the reader has died. The kernel's page poison would show a stray write. */
TEST_F(recovery, a_wait_for_a_frozen_device_can_be_killed)
{
	const char *node = self->tenant.node;
	pid_t readers[3];

	ASSERT_EQ(0, call_key(self->fd, KVSSD_IOC_PUT, "k", rows, sizeof(rows), 0));
	ASSERT_TRUE(shell("kvssd-vm pause"));
	for (int i = 0; i < 3; i++) {
		readers[i] = fork();
		if (!readers[i] && i == 2)
			_exit(call_plain(self->fd, KVSSD_IOC_QUERY));
		if (!readers[i])
			_exit(call_key(self->fd, KVSSD_IOC_GET, "k", rows + i, sizeof(rows) - 1,
				       0));
	}
	EXPECT_TRUE(eventually(sysfs_number(node, "counters/in_flight") == 3));
	for (int i = 0; i < 3; i++)
		EXPECT_TRUE(kill_child(readers[i]));
	EXPECT_EQ(3, sysfs_number(node, "counters/in_flight"));

	ASSERT_TRUE(shell("kvssd-vm resume && kvssd-vm wait"));
	ASSERT_TRUE(eventually(sysfs_number(node, "counters/in_flight") == 0 &&
			       sysfs_number(node, "counters/cursors") == 0 &&
			       device_cursors(self->fd) == 0));
}

enum worker {
	WRITER,
	SYNCER,
	RING,
	READERS,
	CHURN,
	WORKERS
};

/* How many rounds of each worker have succeeded. */
static volatile unsigned int *progress;

static const char *numbered(char key[64], enum worker worker, unsigned int round)
{
	snprintf(key, 64, "%d-%0*u", worker, round % 2 ? 8 : 40, round);
	return key;
}

static bool read_through_a_ring(int fd)
{
	static struct io_uring ring;
	bool all = true;

	if (!ring.ring_fd)
		ring_open(&ring, 64);
	for (int i = 0; i < 100; i++) {
		struct kvssd_io io = {
			.key = ADDRESS("key000001"),
			.key_len = 9,
			.data = ADDRESS(rows + i * 1001),
			.data_len = 1000,
		};

		ring_queue(&ring, fd, KVSSD_IOC_GET, &io, i);
	}
	for (int i = 0; i < 100; i++)
		all &= ring_wait(&ring, NULL) == 1000;
	return all;
}

static bool kill_a_reader(int fd)
{
	int cursor = call_plain(fd, KVSSD_IOC_QUERY);
	pid_t reader = fork();

	if (!reader) {
		prctl(PR_SET_PDEATHSIG, SIGKILL);
		while (cursor_read(fd, cursor, rows, PAGE) > 0)
			;
		_exit(0);
	}
	usleep(30000);
	kill_child(reader);
	return cursor > 0 && !cursor_close(fd, cursor);
}

/* Destroys a tenant with commands in flight on it. */
static bool churn(int control)
{
	static struct tenant tenant;
	struct kvssd_tenant wanted = {};
	static struct io_uring ring;
	static int serial;
	int nsid, fd = -1;

	if (!ring.ring_fd)
		ring_open(&ring, 16);
	snprintf(wanted.name, sizeof(wanted.name), "selftest-churn-%d", serial++);
	nsid = call_data(control, KVSSD_IOC_TENANT_CREATE, &wanted, sizeof(wanted));
	tenant = (struct tenant){ .control = control, .nsid = nsid };
	if (nsid > 0 && tenant_find_node(&tenant))
		fd = tenant_open(&tenant, O_RDWR);
	for (int i = 0; i < 16; i++) {
		struct kvssd_io io = valid_io(&tenant, KVSSD_IOC_PUT, 0);

		ring_queue(&ring, fd, KVSSD_IOC_PUT, &io, 0);
	}
	must(io_uring_submit(&ring) == 16);
	nsid = tenant_destroy(&tenant);
	for (int i = 0; i < 16; i++)
		ring_wait(&ring, NULL);
	close(fd);
	/* An emulated udev is slower than this loop, and a reconnect waits for its queue. */
	return shell("udevadm settle") && fd >= 0 && !nsid;
}

static bool work_a_round(enum worker worker, int fd, int control)
{
	char key[64];

	numbered(key, worker, progress[worker]);
	switch (worker) {
	case WRITER:
		return !call_key(fd, KVSSD_IOC_PUT, key, key, strlen(key), KVSSD_SYNC);
	case SYNCER:
		return !put(fd, key, key) && !fsync(fd);
	case RING:
		return read_through_a_ring(fd);
	case READERS:
		return kill_a_reader(fd);
	default:
		return churn(control);
	}
}

/* Each worker keeps the one descriptor that it opens at its start. */
static pid_t start_worker(enum worker worker, const struct tenant *tenant)
{
	int fd = tenant_open(tenant, O_RDWR);
	pid_t child = fork();

	if (child) {
		close(fd);
		return child;
	}
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	/* The load takes whatever time the upsets and udev leave of the emulated processors. */
	must(!setpriority(PRIO_PROCESS, 0, 19));
	for (;;) {
		if (work_a_round(worker, fd, tenant->control))
			progress[worker]++;
		else
			usleep(50000);
		usleep(worker < RING ? 5000 : worker < CHURN ? 100000 : 500000);
	}
}

/* A tenant is destroyed meanwhile, but none is created. */
static bool reset_controller(pid_t creator)
{
	struct tenant doomed;
	bool done;

	must(!kill(creator, SIGSTOP) && waitpid(creator, NULL, WUNTRACED) == creator);
	tenant_create(&doomed, NULL);
	await_namespace(&doomed);
	done = shell("kvssd-vm reset & kvctl destroy %s %s --force 2>/dev/null; wait $!",
		     control_path(), doomed.name);
	tenant_clean_up(&doomed);
	must(!kill(creator, SIGCONT));
	return done;
}

TEST_F(recovery, upsets_under_load)
{
	static const char *const upsets[] = {
		"kvssd-vm restart",
		NULL, /* a reset */
		"kvssd-vm disconnect && kvssd-vm connect",
		"kvssd-vm stop && kvssd-vm start && kvssd-vm wait",
		"kvssd-vm kill && kvssd-vm disconnect && kvssd-vm start && kvssd-vm connect",
		"true",
	};
	size_t count = ARRAY_SIZE(upsets) * (getenv("KVSSD_VM_ALL") ? 3 : 1);
	pid_t workers[WORKERS];
	char key[64];

	progress = guarded_memory(WORKERS * sizeof(*progress));
	fill_tenant(self->fd, 500, 1000);
	ASSERT_EQ(0, fsync(self->fd));
	for (int i = 0; i < WORKERS; i++)
		workers[i] = start_worker(i, &self->tenant);

	for (size_t upset = 0; upset < count; upset++) {
		const char *command = upsets[upset % ARRAY_SIZE(upsets)];

		for (int i = 0; i < WORKERS; i++) {
			unsigned int before = progress[i];

			ASSERT_TRUE(eventually(progress[i] > before + 1))
			TH_LOG("worker %d is stuck before upset %zu", i, upset);
		}
		ASSERT_TRUE(command ? shell("%s", command) : reset_controller(workers[CHURN]));
	}
	for (int i = 0; i < WORKERS; i++)
		EXPECT_TRUE(kill_child(workers[i]));

	for (int i = WRITER; i <= SYNCER; i++) {
		for (unsigned int round = 0; round < progress[i]; round++) {
			ASSERT_TRUE(holds(self->fd, numbered(key, i, round), key))
			TH_LOG("%s", key);
		}
	}
	TH_LOG("%u durable writes outlasted %zu upsets", progress[WRITER] + progress[SYNCER],
	       count);
}

TEST_HARNESS_MAIN
