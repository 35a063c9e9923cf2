// SPDX-License-Identifier: GPL-2.0
/* Random ioctls harm nothing. KVSSD_SEED replays a run, and KVSSD_ROUNDS lengthens it. */
#include "harness.h"
#include "ring.h"

TENANT_FIXTURE(random_ioctls)

#define ARENA (KVSSD_VALUE_MAX + PAGE)
#define SECRET "the neighbour's secret"

static uint64_t state;
static char *arena;

static uint32_t below(uint32_t limit)
{
	return next_random(&state) % limit;
}

static uint64_t random_address(void)
{
	switch (below(8)) {
	case 0:
		return (uint64_t)next_random(&state) << 32 | 1ULL << 63;
	case 1:
		return below(PAGE);
	case 2:
		return ADDRESS(arena + ARENA - below(2 * PAGE));
	default:
		return ADDRESS(arena + below(PAGE));
	}
}

static uint32_t random_length(void)
{
	static const uint32_t edges[] = { 0,	   16,	      17,	 24,	  25,
					  255,	   256,	      PAGE,	 1 << 20, 1048577,
					  2097153, INT32_MAX, UINT32_MAX };

	return below(4) ? below(300) : edges[below(ARRAY_SIZE(edges))];
}

static void mutate(struct kvssd_io *io)
{
	switch (below(10)) {
	case 0:
		io->key = random_address();
		break;
	case 1:
		io->data = random_address();
		break;
	case 2:
		io->key_len = random_length();
		break;
	case 3:
	case 4:
		io->data_len = random_length();
		break;
	case 5:
		io->flags ^= 1U << below(below(2) ? 5 : 32);
		break;
	case 6:
		io->id = below(2) ? below(8) : next_random(&state);
		break;
	case 7:
		io->reserved[below(2)] = !below(4);
		break;
	default:
		arena[below(below(2) ? 16 : 512)] = (char)below(below(2) ? 20 : 256);
	}
}

/* A valid call with up to three things changed, so that many get deep. */
static struct kvssd_io random_io(const struct tenant *tenant, uint32_t number, int cursor)
{
	struct kvssd_io io = valid_io(tenant, number, cursor);

	if (io.data) {
		memcpy(arena, (void *)(uintptr_t)io.data, io.data_len);
		io.data = ADDRESS(arena);
	}
	if (io.key) {
		memcpy(arena + PAGE, "key", 4);
		io.key = ADDRESS(arena + PAGE);
	}
	for (int changes = below(4); changes; changes--)
		mutate(&io);
	return io;
}

static unsigned long setting(const char *name, unsigned long otherwise)
{
	const char *text = getenv(name);

	return text ? strtoul(text, NULL, 0) : otherwise;
}

TEST_F(random_ioctls, harm_nothing)
{
	int fds[] = { tenant_open(&self->tenant, O_RDWR), tenant_open(&self->tenant, O_RDONLY),
		      open(control_path(), O_RDONLY) };
	unsigned long rounds = setting("KVSSD_ROUNDS", 6000), succeeded = 0;
	int cursors[ARRAY_SIZE(fds)] = {};
	struct tenant neighbour;
	struct io_uring ring;

	state = setting("KVSSD_SEED", 1);
	TH_LOG("seed %llu", (unsigned long long)state);
	arena = guarded_memory(ARENA);
	ring_open(&ring, 4);
	tenant_create(&neighbour, NULL);
	ASSERT_EQ(0, put(neighbour.fd, "key", SECRET));

	for (unsigned long round = 0; round < rounds; round++) {
		uint32_t who = below(2) ? 0 : below(ARRAY_SIZE(fds));
		uint32_t number = KVSSD_IOC(below(IOCTL_COUNT));
		struct kvssd_io io;
		int result;

		/* A random time would leave the device's clock far ahead for good. */
		if (!is_ioctl(number) || number == KVSSD_IOC_SET_TIME)
			continue;
		io = random_io(&neighbour, number, cursors[who]);
		result = below(4) ? call(fds[who], number, &io) :
				    ring_call(&ring, fds[who], number, &io);
		/* A random nsid may be no tenant's. */
		if (result == -ENODEV && number == KVSSD_IOC_TENANT_STAT && io.id != neighbour.nsid)
			continue;
		ASSERT_TRUE(result != -EIO && result != -EPROTO && result != -ECONNRESET &&
			    result != -ENODEV && result != -EUCLEAN)
		TH_LOG("round %lu, ioctl %#x: %d", round, number, result);
		if (result < 0)
			continue;
		succeeded++;
		ASSERT_EQ(NULL, memmem(arena, 2 * PAGE, SECRET, strlen(SECRET)));
		if (kvssd_call_type_of(number)->traits & KVSSD_OPENS_CURSOR) {
			cursor_close(fds[who], cursors[who]);
			cursors[who] = result;
		}
	}

	ASSERT_GT(succeeded, rounds / 10);
	for (size_t i = 0; i < ARRAY_SIZE(fds); i++)
		close(fds[i]);
	ASSERT_TRUE(eventually(device_cursors(self->fd) == 0));
	ASSERT_EQ(0, put(self->fd, "key", "still works"));
	ASSERT_TRUE(holds(self->fd, "key", "still works"));
	ASSERT_TRUE(holds(neighbour.fd, "key", SECRET));
	ASSERT_EQ(0, cursor_drain(neighbour.control, call_plain(neighbour.control, KVSSD_IOC_FSCK),
				  arena, ARENA, PAGE));
	tenant_clean_up(&neighbour);
}

TEST_HARNESS_MAIN
