// SPDX-License-Identifier: GPL-2.0
/* Every ioctl refuses bad pointers, sizes, flags and padding, before the device sees them. */
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "harness.h"

TENANT_FIXTURE(arguments)

_Static_assert(sizeof(struct kvssd_io) == 48, "the same for 32-bit programs");

/* The ioctl under test, with arguments that it would accept. */
struct trial {
	const struct kvssd_call_type *type;
	uint32_t number;
	int fd;
	struct kvssd_io io;
};

#define for_each_ioctl(trial) \
	for (int nr = 0; prepare(&(trial), &self->tenant, nr); nr = next_nr(nr))

/* With one field changed, the ioctl fails with this errno. */
#define REFUSED(err, trial, field, value)                                      \
	do {                                                                   \
		struct kvssd_io io = (trial).io;                               \
		io.field = value;                                              \
		EXPECT_EQ(-(err), call((trial).fd, (trial).number, &io))       \
		TH_LOG("ioctl %#x with " #field " = " #value, (trial).number); \
	} while (0)

static int next_nr(int nr)
{
	while (++nr < IOCTL_COUNT && !is_ioctl(KVSSD_IOC(nr)))
		;
	return nr;
}

static bool prepare(struct trial *trial, const struct tenant *tenant, int nr)
{
	static int cursor;

	if (!nr) {
		cursor = call_plain(tenant->fd, KVSSD_IOC_QUERY);
		must(cursor > 0);
	}
	if (nr == IOCTL_COUNT) {
		/* Only that query has reached the device. */
		must(sysfs_number(tenant->node, "counters/commands") == 1);
		return false;
	}
	trial->number = KVSSD_IOC(nr);
	trial->type = kvssd_call_type_of(trial->number);
	trial->fd = is_for_tenants(trial->number) ? tenant->fd : tenant->control;
	trial->io = valid_io(tenant, trial->number, cursor);
	return true;
}

/* Otherwise the other tests would prove nothing. */
TEST_F(arguments, the_unchanged_ones_are_accepted)
{
	struct tenant unwanted = { .control = self->tenant.control };

	ASSERT_EQ(0, name_an_expression(self->fd));
	ASSERT_GT(call_snapshot(self->fd, KVSSD_IOC_SNAPSHOT_CREATE, "kept"), 0);
	for (int nr = IOCTL_COUNT - 1; nr >= 0; nr--) {
		uint32_t number = KVSSD_IOC(nr);
		struct kvssd_io io;
		int result;

		if (!is_ioctl(number) || number == KVSSD_IOC_TENANT_DESTROY ||
		    number == KVSSD_IOC_INDEX_DROP || number == KVSSD_IOC_SNAPSHOT_DROP)
			continue;
		ASSERT_EQ(0, put(self->fd, "key", "value"));
		io = valid_io(&self->tenant, number, cursor_for(&self->tenant, number));
		result =
			call(is_for_tenants(number) ? self->fd : self->tenant.control, number, &io);
		EXPECT_GE(result, 0) TH_LOG("ioctl %#x", number);
		if (number == KVSSD_IOC_TENANT_CREATE)
			unwanted.nsid = result;
	}
	ASSERT_EQ(0, tenant_destroy(&unwanted));
}

TEST_F(arguments, unknown_ioctls)
{
	const struct kvssd_io io = {};

	/* So a new ioctl cannot be left out of these tests. */
	for (int nr = IOCTL_COUNT; nr <= _IOC_NRMASK; nr++) {
		EXPECT_EQ(-ENOTTY, call(self->fd, KVSSD_IOC(nr), &io));
		EXPECT_EQ(-ENOTTY, call(self->tenant.control, KVSSD_IOC(nr), &io));
	}
	EXPECT_EQ(-ENOTTY, call(self->fd, KVSSD_IOC_SNAPSHOT_CREATE - 1, &io));
	EXPECT_EQ(-ENOTTY, call(self->fd, _IOW(0xd7, 0, uint64_t), &io));
	EXPECT_EQ(-ENOTTY, call(self->fd, _IOWR(0xd7, 0, struct kvssd_io), &io));
	EXPECT_EQ(-ENOTTY, call(self->fd, TCGETS, NULL));
}

TEST_F(arguments, the_other_kind_of_node)
{
	struct trial trial;

	for_each_ioctl(trial)
	{
		int other = trial.fd == self->fd ? self->tenant.control : self->fd;

		if (nr > _IOC_NR(KVSSD_IOC_CLOSE))
			EXPECT_EQ(-ENOTTY, call(other, trial.number, &trial.io));
	}
}

TEST_F(arguments, pointers)
{
	char *guard = guarded_memory(PAGE) + PAGE;
	void *read_only = mmap(NULL, PAGE, PROT_READ, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	struct trial trial;

	for_each_ioctl(trial)
	{
		EXPECT_EQ(-EFAULT, call(trial.fd, trial.number, NULL));
		EXPECT_EQ(-EFAULT, call(trial.fd, trial.number, (void *)(guard - 8)));
		if (trial.io.key_len) {
			REFUSED(EFAULT, trial, key, 0);
			REFUSED(EFAULT, trial, key, ADDRESS(guard - 1));
			REFUSED(EFAULT, trial, key, 0xffffffff81000000);
		} else {
			REFUSED(EINVAL, trial, key, ADDRESS("key"));
		}
		if (!trial.io.data_len) {
			REFUSED(EINVAL, trial, data, ADDRESS(guard - PAGE));
			continue;
		}
		REFUSED(EFAULT, trial, data, 0);
		REFUSED(EFAULT, trial, data, ADDRESS(guard - 1));
		REFUSED(EFAULT, trial, data, 0xffffffff81000000);
		REFUSED(EFAULT, trial, data, UINT64_MAX);
		if (trial.type->opcode & 2)
			REFUSED(EFAULT, trial, data, ADDRESS(read_only));
	}
}

TEST_F(arguments, sizes)
{
	struct trial trial;

	for_each_ioctl(trial)
	{
		int too_big = trial.type->data_min == trial.type->data_max ? EINVAL : E2BIG;

		if (trial.io.key_len) {
			REFUSED(EINVAL, trial, key_len, 0);
			REFUSED(EINVAL, trial, key_len, KVSSD_KEY_MAX + 1);
			REFUSED(EINVAL, trial, key_len, 0x10003);
		} else {
			REFUSED(EINVAL, trial, key_len, 1);
		}
		if (trial.type->data_min)
			REFUSED(EINVAL, trial, data_len, trial.type->data_min - 1);
		REFUSED(too_big, trial, data_len, trial.type->data_max + 1);
		REFUSED(too_big, trial, data_len, UINT32_MAX);
	}
}

TEST_F(arguments, flags)
{
	struct trial trial;

	for_each_ioctl(trial)
	{
		for (int bit = 0; bit < 32; bit++) {
			if (!(trial.type->flags & 1U << bit))
				REFUSED(EINVAL, trial, flags, 1U << bit);
		}
		REFUSED(EINVAL, trial, flags, KVSSD_IF_PRESENT | KVSSD_IF_ABSENT);
		/* Each of these needs an id. */
		REFUSED(EINVAL, trial, flags, KVSSD_AT_SNAPSHOT);
		REFUSED(EINVAL, trial, flags, KVSSD_AT_CURSOR);
	}
}

TEST_F(arguments, padding_and_ids)
{
	struct trial trial;

	for_each_ioctl(trial)
	{
		REFUSED(EINVAL, trial, reserved[0], 1);
		REFUSED(EINVAL, trial, reserved[1], 1ULL << 63);
		if (trial.number == KVSSD_IOC_TENANT_STAT) {
			REFUSED(EINVAL, trial, id, KVSSD_ANCHOR_NSID);
			REFUSED(EINVAL, trial, id, UINT32_MAX);
		} else if (trial.number == KVSSD_IOC_UPDATE) {
			REFUSED(EINVAL, trial, id, trial.io.data_len / sizeof(int64_t) + 1);
			REFUSED(EINVAL, trial, id, 1U << 29);
		} else if (trial.number != KVSSD_IOC_TENANT_LIST &&
			   trial.number != KVSSD_IOC_GROW &&
			   trial.number != KVSSD_IOC_SNAPSHOT_LIST &&
			   trial.number != KVSSD_IOC_GET_PART) {
			REFUSED(EINVAL, trial, id, trial.io.id + 1);
			REFUSED(EINVAL, trial, id, UINT32_MAX);
		}
		if (trial.io.id)
			REFUSED(EINVAL, trial, id, 0);
	}
}

TEST_F(arguments, padding_in_payloads)
{
	struct kvssd_tenant tenant = { .name = "selftest-unwanted", .reserved[1] = 1 };
	struct kvssd_index index = { .kind = KVSSD_INDEX_VALUE, .attr = "a", .reserved0 = 1 };
	struct kvssd_backup backup = { .reserved[1] = 1 };
	int control = self->tenant.control;
	struct kvssd_io io;
	char batch[32];
	size_t len = add_op(batch, 0, KVSSD_OP_PUT, "key", "value");

	batch[offsetof(struct kvssd_op, reserved)] = 1;
	EXPECT_EQ(-EINVAL, call_data(self->fd, KVSSD_IOC_BATCH, batch, len));
	EXPECT_EQ(-EINVAL, call_data(self->fd, KVSSD_IOC_INDEX_CREATE, &index, sizeof(index)));
	EXPECT_EQ(-EINVAL, call_data(control, KVSSD_IOC_TENANT_CREATE, &tenant, sizeof(tenant)));
	EXPECT_EQ(-EINVAL, call_data(self->fd, KVSSD_IOC_BACKUP, &backup, sizeof(backup)));
	io = valid_io(&self->tenant, KVSSD_IOC_BACKUP_STEP,
		      cursor_for(&self->tenant, KVSSD_IOC_BACKUP_STEP));
	io.data = ADDRESS(&((struct kvssd_backup_step){ KVSSD_BACKUP_ALL, .reserved = 1 }));
	EXPECT_EQ(-EINVAL, call(self->fd, KVSSD_IOC_BACKUP_STEP, &io));
	tenant = (struct kvssd_tenant){ .name = "../escape" };
	EXPECT_EQ(-EINVAL, call_data(control, KVSSD_IOC_TENANT_CREATE, &tenant, sizeof(tenant)));
	tenant = (struct kvssd_tenant){ .nsid = self->tenant.nsid, .set = 1U << 31 };
	EXPECT_EQ(-EINVAL, call_data(control, KVSSD_IOC_TENANT_SET, &tenant, sizeof(tenant)));
}

TEST_HARNESS_MAIN
