// SPDX-License-Identifier: MIT
/* Devices depend on how a call becomes commands. The dwords here follow Documentation/nvme.md. */
#include "kvssd_encode.h"
#include "rig.h"

#define NSID 7
#define HANDLE 9
#define TRANSFER 4096

/* A call's key is the start of this. */
#define KEY "abcdefghijklmnopqrstuvwxyz"
#define KEY_0_7 [2] = 0x64636261, [3] = 0x68676665
#define KEY_8_15 [14] = 0x6c6b6a69, [15] = 0x706f6e6d
#define KEY_16_23 [12] = 0x74737271, [13] = 0x78777675

/* Dword 11, above the key's length. */
#define IF_PRESENT (1U << 8)
#define IF_ABSENT (1U << 9)
#define SYNC (1U << 10)
#define BULK (1U << 11)
#define REPAIR (1U << 12)
#define HAS_HANDLE (1U << 20)
#define STAGED (1U << 21)
#define FIRST (1U << 22)
#define KEEP (1U << 23)

static struct kvssd_call call;
static struct kvssd_step step;

/* The next command has this opcode, the namespace, these dwords, and zeros elsewhere. */
#define assert_sends(opcode, ...)                                            \
	do {                                                                 \
		const uint32_t dwords[16] = { opcode, NSID, ##__VA_ARGS__ }; \
		kvssd_call_next(&call, &step);                               \
		assert_memory_equal(&step.command, dwords, sizeof(dwords));  \
	} while (0)

#define assert_goes_on(status, answer) \
	assert_true(kvssd_call_complete(&call, status, answer) || kvssd_call_restart(&call))

#define assert_ends(status, answer, expected)                             \
	do {                                                              \
		assert_false(kvssd_call_complete(&call, status, answer)); \
		assert_false(kvssd_call_restart(&call));                  \
		assert_int_equal(call.result, expected);                  \
	} while (0)

static void begin(uint32_t ioctl, struct kvssd_io io)
{
	assert_int_equal(kvssd_call_init(&call, ioctl, &io), 0);
	memcpy(call.key, KEY, sizeof(KEY));
	call.nsid = NSID;
	call.max_transfer = TRANSFER;
	call.handle = HANDLE;
}

static void a_key_of_up_to_24_bytes_travels_in_the_command(void **state)
{
	(void)state;
	begin(KVSSD_IOC_EXISTS, (struct kvssd_io){ .key_len = 3 });
	assert_sends(0xc8, [2] = 0x636261, [11] = 3);
	assert_ends(0, 5, 5);

	begin(KVSSD_IOC_GET, (struct kvssd_io){ .key_len = 16, .data_len = TRANSFER });
	assert_sends(0xc2, KEY_0_7, KEY_8_15, [10] = TRANSFER, [11] = 16);
	assert_ends(0, 3 * TRANSFER, 3 * TRANSFER);

	begin(KVSSD_IOC_PUT, (struct kvssd_io){ .key_len = 24,
						.data_len = 5,
						.flags = KVSSD_IF_ABSENT | KVSSD_SYNC });
	assert_sends(0xc1, KEY_0_7, KEY_8_15, KEY_16_23, [10] = 5, [11] = 24 | IF_ABSENT | SYNC);
	assert_ends(0, 42, 0);
	assert_int_equal(call.epoch, 42);
}

static void a_longer_key_is_staged(void **state)
{
	(void)state;
	begin(KVSSD_IOC_DELETE, (struct kvssd_io){ .key_len = 25, .flags = KVSSD_IF_PRESENT });
	assert_sends(0xc5, [10] = 25, [11] = HAS_HANDLE | FIRST, [12] = 25, [13] = HANDLE);
	assert_true(step.from_key);
	assert_goes_on(0, 0);
	assert_sends(0xc4, [11] = 25 | IF_PRESENT | HAS_HANDLE | STAGED, [13] = HANDLE);
	assert_ends(0x087, 0, -ENOENT);
}

static void a_large_value_is_staged_after_a_key_that_the_handle_displaces(void **state)
{
	(void)state;
	begin(KVSSD_IOC_PUT, (struct kvssd_io){ .key_len = 17, .data_len = TRANSFER + 1 });
	assert_sends(0xc5, [10] = 17, [11] = HAS_HANDLE | FIRST, [12] = 17 + TRANSFER + 1,
		     [13] = HANDLE);
	assert_goes_on(0, 0);
	assert_sends(0xc5, [10] = TRANSFER, [11] = HAS_HANDLE, [13] = HANDLE);
	assert_int_equal(step.from_key | step.offset, 0);
	assert_goes_on(0, 0);
	assert_sends(0xc1, [10] = 1, [11] = 17 | HAS_HANDLE | STAGED, [13] = HANDLE);
	assert_int_equal(step.offset, TRANSFER);
	assert_ends(0, 0, 0);
}

static void a_large_value_is_read_on_and_closed_if_the_room_ends_first(void **state)
{
	(void)state;
	begin(KVSSD_IOC_GET, (struct kvssd_io){ .key_len = 8, .data_len = TRANSFER + 10 });
	assert_sends(0xc2, KEY_0_7, [10] = TRANSFER, [11] = 8 | HAS_HANDLE | KEEP, [13] = HANDLE);
	assert_goes_on(0, 3 * TRANSFER);
	assert_sends(0xc6, [10] = 10, [11] = HAS_HANDLE, [13] = HANDLE);
	assert_int_equal(step.offset, TRANSFER);
	assert_goes_on(0, 10 | 1U << 30);
	assert_sends(0xcc, [11] = HAS_HANDLE, [13] = HANDLE);
	assert_ends(0, 0, 3 * TRANSFER);
}

static void a_dropped_transfer_starts_again_and_one_in_progress_is_repeated(void **state)
{
	(void)state;
	begin(KVSSD_IOC_BATCH, (struct kvssd_io){ .data_len = 2 * TRANSFER, .flags = KVSSD_BULK });
	for (int tries = 0; tries < 2; tries++) {
		assert_sends(0xc5, [10] = TRANSFER, [11] = HAS_HANDLE | FIRST, [12] = 2 * TRANSFER,
			     [13] = HANDLE);
		assert_goes_on(0, 0);
		assert_sends(
			0xc9, [10] = TRANSFER, [11] = BULK | HAS_HANDLE | STAGED, [13] = HANDLE);
		assert_goes_on(tries ? 0x7c1 : 0x7c2, 0);
	}
	assert_sends(0xc9, [10] = TRANSFER, [11] = BULK | HAS_HANDLE | STAGED, [13] = HANDLE);
	assert_ends(0, 0, 0);
}

static void a_handle_becomes_a_cursor_which_never_starts_again(void **state)
{
	(void)state;
	begin(KVSSD_IOC_QUERY, (struct kvssd_io){ .data_len = 8 });
	assert_sends(0xcd, [10] = 8, [11] = HAS_HANDLE, [13] = HANDLE);
	assert_ends(0, 0, HANDLE);

	begin(KVSSD_IOC_FSCK, (struct kvssd_io){ .flags = KVSSD_REPAIR });
	assert_sends(0xe0, [11] = REPAIR | HAS_HANDLE, [13] = HANDLE);
	assert_ends(0, 0, HANDLE);

	begin(KVSSD_IOC_READ, (struct kvssd_io){ .data_len = 2 * TRANSFER, .id = HANDLE });
	assert_sends(0xc6, [10] = TRANSFER, [11] = HAS_HANDLE, [13] = HANDLE);
	assert_ends(0x7c2, 0, -ESTALE);
}

static void a_list_of_tenants_starts_above_dword_12(void **state)
{
	(void)state;
	begin(KVSSD_IOC_TENANT_LIST, (struct kvssd_io){ .data_len = 384, .id = 5 });
	assert_sends(0xe2, [10] = 384, [12] = 5);
	assert_ends(0, 384, 384);
}

static void a_list_of_indexes_goes_on_past_a_full_transfer(void **state)
{
	const uint32_t size = sizeof(struct kvssd_index), fit = TRANSFER / size;

	(void)state;
	begin(KVSSD_IOC_INDEX_LIST, (struct kvssd_io){ .data_len = KVSSD_INDEXES_MAX * size });
	assert_sends(0xce, [10] = TRANSFER);
	assert_goes_on(0, fit * size);
	assert_sends(0xce, [10] = (KVSSD_INDEXES_MAX - fit) * size, [12] = fit);
	assert_int_equal(step.offset, fit * size);
	assert_ends(0, size, (fit + 1) * size);
}

static void a_read_at_a_snapshot_names_it_in_dword_12(void **state)
{
	(void)state;
	begin(KVSSD_IOC_QUERY,
	      (struct kvssd_io){ .data_len = 8, .flags = KVSSD_AT_SNAPSHOT, .id = 7 });
	assert_sends(0xcd, [10] = 8, [11] = HAS_HANDLE | 0x400 << 8, [12] = 7, [13] = HANDLE);
	assert_ends(0x7d8, 0, -EIDRM);
}

static void each_ioctl_keeps_its_opcode(void **state)
{
	static const uint8_t opcodes[] = { 0xd4, 0xc6, 0xcc, 0xc1, 0xc2, 0xc4, 0xc8, 0xc9,
					   0xcd, 0xd1, 0xca, 0xd5, 0xd9, 0xce, 0xd0, 0xd8,
					   0xe1, 0xe5, 0xe9, 0xe2, 0xe6, 0xe0, 0xca };

	(void)state;
	for (size_t nr = 0; nr < sizeof(opcodes); nr++)
		assert_int_equal(kvssd_call_type_of(KVSSD_IOC(nr))->opcode, opcodes[nr]);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_key_of_up_to_24_bytes_travels_in_the_command),
		cmocka_unit_test(a_longer_key_is_staged),
		cmocka_unit_test(a_large_value_is_staged_after_a_key_that_the_handle_displaces),
		cmocka_unit_test(a_large_value_is_read_on_and_closed_if_the_room_ends_first),
		cmocka_unit_test(a_dropped_transfer_starts_again_and_one_in_progress_is_repeated),
		cmocka_unit_test(a_handle_becomes_a_cursor_which_never_starts_again),
		cmocka_unit_test(a_list_of_tenants_starts_above_dword_12),
		cmocka_unit_test(a_list_of_indexes_goes_on_past_a_full_transfer),
		cmocka_unit_test(a_read_at_a_snapshot_names_it_in_dword_12),
		cmocka_unit_test(each_ioctl_keeps_its_opcode),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
