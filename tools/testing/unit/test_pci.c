// SPDX-License-Identifier: MIT
/* kvssdd's PCIe device, as a guest's driver sees it, and as one that breaks the rules does. */
#include <errno.h>
#include <linux/pci_regs.h>
#include <linux/vfio.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <sys/eventfd.h>

#include <cmocka.h>

#include "../fabric/guest.h"
#include "random.h"

#define BAR VFIO_PCI_BAR0_REGION_INDEX
#define CONFIG VFIO_PCI_CONFIG_REGION_INDEX
#define LISTS (GUEST_RAM + GUEST_RAM_SIZE - 2 * HOST_PAGE)

static uint32_t alice;

static void enable(void)
{
	assert_int_equal(guest_enable(NVME_CC_ALL_COMMAND_SETS), NVME_CSTS_READY);
	guest_create_queues(1, 1024, 1024);
}

static int set_up(void **state)
{
	(void)state;
	guest_start();
	enable();
	alice = guest_create_tenant("alice");
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	guest_stop();
	return 0;
}

static struct kvssd_command keyed(uint8_t opcode, uint16_t key, uint64_t pointer, uint32_t len)
{
	struct kvssd_command command = guest_command(opcode, alice, pointer, len, sizeof(key));

	store16(command.key0, key);
	command.command_id = key;
	return command;
}

static uint16_t status_of(uint8_t opcode, uint16_t key, uint64_t pointer, uint32_t len)
{
	return guest_run(1, keyed(opcode, key, pointer, len)).status;
}

static uint16_t administer(uint8_t opcode, uint32_t nsid, uint64_t pointer, uint32_t dword10,
			   uint32_t dword11)
{
	return guest_run(0, guest_command(opcode, nsid, pointer, dword10, dword11)).status;
}

static void submit_synced_puts(uint32_t queue, uint16_t count)
{
	for (uint16_t key = 0; key < count; key++) {
		struct kvssd_command put = keyed(KVSSD_CMD_PUT, key, GUEST_DATA, 100);

		put.flags = KVSSD_SYNC;
		guest_submit(queue, &put);
	}
}

static void tenants_are_listed_only_if_the_host_enables_their_command_set(void **state)
{
	const uint8_t *page = guest_at(GUEST_DATA);

	(void)state;
	assert_int_equal(guest_get(BAR, 4) >> 5 & 0xff, 1 | 1 << 6); /* CAP.CSS */
	assert_int_equal(administer(IDENTIFY, 0, GUEST_DATA, 2, 0), 0);
	assert_memory_equal(page, ((uint32_t[]){ 1, alice, 0 }), 12);
	assert_int_equal(administer(IDENTIFY, alice, GUEST_DATA, 3, 0), 0);
	assert_int_equal(page[24], 1); /* its command set */

	assert_int_equal(guest_enable(0), NVME_CSTS_READY);
	assert_int_equal(administer(IDENTIFY, 0, GUEST_DATA, 1, 0), 0);
	assert_int_equal(load32(page + 516), 1); /* NN, which boot firmware counts up to */
	assert_int_equal(administer(IDENTIFY, 0, GUEST_DATA, 2, 0), 0);
	assert_int_equal(load64(page), 1);
}

static void a_new_tenant_is_announced(void **state)
{
	struct kvssd_command event = guest_command(EVENT, 0, 0, 0, 0);
	struct completion completion;

	(void)state;
	assert_int_equal(administer(SET_FEATURES, 0, 0, 0x0b, 1 << 8), 0);
	guest_submit(0, &event);
	guest_settle();
	pcie_send_events(&guest.pci.pcie, 0);
	assert_false(guest_reap(0, &completion));
	guest_create_tenant("bob");
	pcie_send_events(&guest.pci.pcie, 0);
	assert_true(guest_reap(0, &completion));
	assert_int_equal(completion.result, 0x040002);
}

/* Gives a command pages in falling order, and a list that may have to chain. */
static void scatter(struct kvssd_command *command, uint32_t offset, uint32_t list_offset)
{
	uint32_t pages = DIV_ROUND_UP(offset + command->data_len, HOST_PAGE);
	uint64_t top = GUEST_DATA + 300 * HOST_PAGE, entry = LISTS + HOST_PAGE + list_offset;

	command->data_pointer[0] = top + offset;
	command->data_pointer[1] = pages > 2 ? entry : top - HOST_PAGE;
	for (uint32_t i = 1; pages > 2 && i < pages; i++, entry += 8) {
		if (page_offset(entry) == HOST_PAGE - 8 && i < pages - 1) {
			store64(guest_at(entry), LISTS);
			entry = LISTS;
		}
		store64(guest_at(entry), top - i * HOST_PAGE);
	}
}

static uint8_t *scattered_byte(uint32_t at)
{
	return guest_at(GUEST_DATA + (300 - at / HOST_PAGE) * HOST_PAGE + at % HOST_PAGE);
}

static void values_cross_at_any_length_and_offset(void **state)
{
	static uint8_t value[KVSSD_CHUNK_MAX];
	uint64_t seed = 1;

	(void)state;
	for (uint32_t round = 0; round < 40; round++) {
		uint32_t most = round % 4 ? 5 * HOST_PAGE : KVSSD_CHUNK_MAX;
		uint32_t len = round ? random_between(&seed, 1, most) : most;
		uint32_t from = 4 * random_below(&seed, 1024), to = 4 * random_below(&seed, 1024);
		struct kvssd_command store = keyed(KVSSD_CMD_KV_STORE, 1, 0, len);
		struct kvssd_command retrieve = keyed(KVSSD_CMD_KV_RETRIEVE, 1, 0, len);

		random_fill(&seed, value, len);
		for (uint32_t i = 0; i < len; i++)
			*scattered_byte(from + i) = value[i];
		scatter(&store, from, 8 * random_below(&seed, 512));
		assert_int_equal(guest_run(1, store).status, 0);
		memset(guest_at(GUEST_DATA), 0x55, 301 * HOST_PAGE);
		scatter(&retrieve, to, HOST_PAGE - 8 * random_between(&seed, 1, 4));
		assert_int_equal(guest_run(1, retrieve).result, len);
		for (uint32_t i = 0; i < to + len + 16; i++)
			if (*scattered_byte(i) != (i >= to && i < to + len ? value[i - to] : 0x55))
				fail_msg("round %u: byte %u is wrong", round, i);
	}
}

static void a_pointer_outside_ram_fails_only_its_command(void **state)
{
	const uint64_t outside[] = { 0, GUEST_RAM - 4, GUEST_UNSHARED, GUEST_HOLE, -4ULL };
	struct kvssd_command put = keyed(KVSSD_CMD_PUT, 2, GUEST_DATA, 3 * HOST_PAGE);

	(void)state;
	assert_int_equal(status_of(KVSSD_CMD_PUT, 1, GUEST_ROM, 4), 0);
	assert_int_equal(status_of(KVSSD_CMD_GET, 1, GUEST_ROM, 4), NVME_SC_TRANSFER_ERROR);
	for (size_t i = 0; i < ARRAY_SIZE(outside); i++) {
		assert_int_equal(status_of(KVSSD_CMD_GET, 1, outside[i], 4),
				 NVME_SC_TRANSFER_ERROR);
		assert_int_equal(status_of(KVSSD_CMD_PUT, 2, outside[i], 4),
				 NVME_SC_TRANSFER_ERROR);
		put.data_pointer[1] = outside[i] & ~7ULL;
		assert_int_equal(guest_run(1, put).status, NVME_SC_TRANSFER_ERROR);
	}
	put.data_pointer[1] = LISTS;
	memcpy(guest_at(LISTS), (uint64_t[]){ GUEST_DATA, GUEST_HOLE }, 16);
	assert_int_equal(guest_run(1, put).status, NVME_SC_TRANSFER_ERROR);
	/* A list that chains to itself. */
	put.data_pointer[1] = LISTS + HOST_PAGE - 8;
	store64(guest_at(put.data_pointer[1]), put.data_pointer[1]);
	assert_int_equal(guest_run(1, put).status, NVME_SC_PRP_OFFSET);
	assert_int_equal(status_of(KVSSD_CMD_PUT, 2, GUEST_DATA + 1, 4), NVME_SC_PRP_OFFSET);
	assert_int_equal(status_of(KVSSD_CMD_PUT, 2, GUEST_DATA, UINT32_MAX), KVSSD_SC_INVALID);
	assert_int_equal(status_of(KVSSD_CMD_EXISTS, 2, 0, 0), KVSSD_SC_NO_KEY);
}

static void memory_that_is_unmapped_under_a_command_is_left_alone(void **state)
{
	struct kvssd_command get = keyed(KVSSD_CMD_GET, 1, GUEST_DATA, 4);
	struct completion completion;
	struct kvssd_command command;
	uint16_t queue, slot;

	(void)state;
	assert_int_equal(status_of(KVSSD_CMD_PUT, 1, GUEST_ROM, 4), 0);
	assert_int_equal(guest_unmap_range(GUEST_RAM, GUEST_RAM_SIZE), 0);
	assert_int_equal(guest_map_ram(GUEST_RAM, GUEST_DATA - GUEST_RAM), 0);
	store32(guest_at(GUEST_DATA), 0);
	guest_submit(1, &get);
	guest_settle();
	assert_true(guest_reap(1, &completion));
	assert_int_equal(completion.status, NVME_SC_TRANSFER_ERROR);
	assert_int_equal(load32(guest_at(GUEST_DATA)), 0);

	/* Its completion queue goes while a synced put waits for the media. */
	assert_int_equal(guest_map_ram(GUEST_DATA, HOST_PAGE), 0);
	submit_synced_puts(1, 1);
	pci_poll(&guest.pci);
	assert_int_equal(guest.pci.pcie.in_core, 1);
	assert_int_equal(guest_unmap_range(GUEST_RAM, HOST_PAGE), 0);
	guest_settle();
	assert_false(guest_reap(1, &completion));
	assert_true(guest_get(BAR, GUEST_CSTS) & NVME_CSTS_FATAL);
	assert_false(function_take(&guest.pci.function, false, &queue, &slot, &command));
}

static void a_queue_outside_ram_is_fatal_until_a_reset(void **state)
{
	const uint64_t outside[] = { GUEST_HOLE, GUEST_UNSHARED, -(uint64_t)HOST_PAGE };

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(outside); i++) {
		assert_int_equal(administer(CREATE_SQ, 0, outside[i], 1023 << 16 | 2, 1 << 16 | 1),
				 0);
		guest_set(BAR, GUEST_DOORBELLS + 16, 1000);
		guest_settle();
		assert_true(guest_get(BAR, GUEST_CSTS) & NVME_CSTS_FATAL);
		enable();
		assert_int_equal(status_of(KVSSD_CMD_PUT, 1, GUEST_DATA, 4), 0);
	}
	assert_int_equal(guest_enable(1 << 7), NVME_CSTS_FATAL); /* pages of 8 KiB */
	assert_int_equal(guest_enable(7 << 4), NVME_CSTS_FATAL); /* no I/O command set */
}

static void queues_are_checked(void **state)
{
	(void)state;
	assert_int_equal(administer(CREATE_CQ, 0, GUEST_DATA, 63 << 16 | 17, 3), 0x101);
	assert_int_equal(administer(CREATE_CQ, 0, GUEST_DATA, 1024 << 16 | 2, 3), 0x102);
	assert_int_equal(administer(CREATE_CQ, 0, GUEST_DATA, 2, 3), 0x102);
	assert_int_equal(administer(CREATE_CQ, 0, GUEST_DATA, 63 << 16 | 2, 17 << 16 | 3), 0x108);
	assert_int_equal(administer(CREATE_SQ, 0, GUEST_DATA, 63 << 16 | 2, 1), 0x100);
	assert_int_equal(administer(CREATE_SQ, 0, GUEST_DATA, 63 << 16 | 2, 0xffff0001), 0x100);
}

static void wrong_doorbells_are_ignored(void **state)
{
	struct completion completion;

	(void)state;
	guest_create_queues(2, 8, 4);
	guest_set(BAR, GUEST_DOORBELLS + 16, 8);
	guest_set(BAR, GUEST_DOORBELLS + 16, UINT32_MAX);
	for (uint32_t offset = 24; offset < HOST_PAGE; offset += 4)
		guest_set(BAR, GUEST_DOORBELLS + offset, 1);
	guest_settle();
	assert_false(guest_reap(2, &completion));
	/* A head past the tail would make the queue look full, or let entries be overwritten. */
	guest_set(BAR, GUEST_DOORBELLS + 20, 1);
	guest_set(BAR, GUEST_DOORBELLS + 20, 4);
	for (int i = 0; i < 10; i++)
		assert_int_equal(guest_run(2, keyed(KVSSD_CMD_PUT, 1, GUEST_DATA, 4)).status, 0);
}

static void each_queue_raises_its_own_vector(void **state)
{
	eventfd_t count;

	(void)state;
	for (uint32_t id = 2; id <= PCI_IO_QUEUES; id++)
		guest_create_queues(id, 2, 2);
	eventfd_read(guest.vector_fds[0], &count);
	for (uint32_t id = 1; id <= PCI_IO_QUEUES; id++) {
		assert_int_equal(guest_run(id, keyed(KVSSD_CMD_PUT, 1, GUEST_DATA, 4)).status, 0);
		for (uint32_t vector = 0; vector <= PCI_IO_QUEUES; vector++)
			assert_int_equal(!eventfd_read(guest.vector_fds[vector], &count),
					 vector == id);
	}
}

static void a_full_completion_queue_holds_up_only_itself(void **state)
{
	bool answered[300] = { false };
	struct completion completion;

	(void)state;
	guest_create_queues(2, 1024, 2);
	submit_synced_puts(2, ARRAY_SIZE(answered));
	guest_settle();
	assert_int_equal(status_of(KVSSD_CMD_EXISTS, 0, 0, 0), 0);
	for (size_t i = 0; i < ARRAY_SIZE(answered); i++) {
		assert_true(guest_reap(2, &completion));
		assert_false(completion.status || answered[completion.command_id]);
		answered[completion.command_id] = true;
		guest_settle();
	}
	assert_false(guest_reap(2, &completion));
}

static void stuck_queues_that_take_every_slot_can_be_deleted(void **state)
{
	(void)state;
	for (uint32_t id = 2; id <= 3; id++) {
		guest_create_queues(id, 1024, 2);
		submit_synced_puts(id, 1000);
	}
	while (pci_poll(&guest.pci))
		;
	assert_in_range(guest.pci.function.free_count, 1, 8);
	guest_settle();
	for (uint32_t id = 2; id <= 3; id++) {
		assert_int_equal(administer(DELETE_SQ, 0, 0, id, 0), 0);
		assert_int_equal(administer(DELETE_CQ, 0, 0, id, 0), 0);
	}
	assert_int_equal(guest.pci.function.free_count, PCI_SLOTS);
}

static void large_commands_take_bounded_memory(void **state)
{
	struct kvssd_command put = keyed(KVSSD_CMD_PUT, 1, 0, KVSSD_CHUNK_MAX);

	(void)state;
	scatter(&put, 0, 0);
	put.flags = KVSSD_SYNC;
	for (int i = 0; i < 40; i++)
		guest_submit(1, &put);
	while (pci_poll(&guest.pci))
		;
	assert_int_equal(guest.pci.buffer_bytes, PCI_BUFFER_BYTES);
}

static void nothing_moves_unless_it_is_bus_master(void **state)
{
	struct completion completion;

	(void)state;
	submit_synced_puts(1, 1);
	pci_poll(&guest.pci);
	guest_set(CONFIG, PCI_COMMAND, PCI_COMMAND_MEMORY);
	submit_synced_puts(1, 1);
	guest_settle();
	assert_false(guest_reap(1, &completion));
	guest_set(CONFIG, PCI_COMMAND, PCI_COMMAND_MEMORY | PCI_COMMAND_MASTER);
	assert_true(guest_reap(1, &completion));
	assert_false(guest_reap(1, &completion));
	guest_settle();
	assert_true(guest_reap(1, &completion));
}

static uint32_t find_capability(uint8_t id)
{
	uint32_t at = guest_get(CONFIG, PCI_CAPABILITY_LIST);

	while (at && (guest_get(CONFIG, at) & 0xff) != id)
		at = guest_get(CONFIG, at) >> 8 & 0xff;
	assert_true(at);
	return at;
}

static void reset_somehow(int way)
{
	if (way == 0) {
		guest_set(BAR, GUEST_CC, 0);
	} else if (way == 1) {
		guest_set(CONFIG, find_capability(PCI_CAP_ID_EXP) + PCI_EXP_DEVCTL,
			  PCI_EXP_DEVCTL_BCR_FLR);
	} else if (way == 2) {
		assert_int_equal(guest_call(VFIO_USER_RESET, "", 0, NULL, 0), 0);
	} else {
		guest_unplug();
		guest_plug();
	}
	guest_set(CONFIG, PCI_COMMAND, PCI_COMMAND_MEMORY | PCI_COMMAND_MASTER);
}

static void after_a_reset_old_commands_end_without_a_trace(void **state)
{
	struct completion completion;

	(void)state;
	for (int way = 0; way < 4; way++) {
		assert_int_equal(status_of(KVSSD_CMD_PUT, 100 + way, GUEST_DATA, 4), 0);
		submit_synced_puts(1, 50);
		pci_poll(&guest.pci);
		assert_true(guest.pci.pcie.in_core);
		reset_somehow(way);
		guest_settle();
		assert_false(guest_reap(1, &completion));
		assert_int_equal(guest_get(BAR, GUEST_CSTS), 0);
		enable();
		assert_int_equal(status_of(KVSSD_CMD_EXISTS, 100 + way, 0, 0), 0);
	}
}

static uint32_t shut_down(void)
{
	guest_set(BAR, GUEST_CC, NVME_CC_ENABLE | NVME_CC_ALL_COMMAND_SETS | 1 << 14);
	guest_settle();
	return guest_get(BAR, GUEST_CSTS);
}

static void a_shutdown_is_complete_only_after_a_flush(void **state)
{
	uint64_t flushes;

	(void)state;
	assert_int_equal(status_of(KVSSD_CMD_PUT, 1, GUEST_DATA, 4), 0);
	flushes = sim_counters(rig.sim)->ios[FW_IO_FLUSH];
	assert_int_equal(shut_down(), NVME_CSTS_READY | NVME_CSTS_SHUT_DOWN);
	assert_true(sim_counters(rig.sim)->ios[FW_IO_FLUSH] > flushes);
}

/* Linux frees the admin queue after a shutdown, and enables bus mastering before its next reset. */
static void no_event_is_posted_after_a_shutdown(void **state)
{
	struct kvssd_command event = guest_command(EVENT, 0, 0, 0, 0);
	struct completion completion;

	(void)state;
	assert_int_equal(administer(SET_FEATURES, 0, 0, 0x0b, 1 << 8), 0);
	guest_submit(0, &event);
	guest_create_tenant("bob");
	assert_int_equal(shut_down(), NVME_CSTS_READY | NVME_CSTS_SHUT_DOWN);
	guest_set(CONFIG, PCI_COMMAND, PCI_COMMAND_MEMORY);
	pcie_send_events(&guest.pci.pcie, 0);
	guest_set(CONFIG, PCI_COMMAND, PCI_COMMAND_MEMORY | PCI_COMMAND_MASTER);
	assert_false(guest_reap(0, &completion));
}

static void wrong_messages_get_an_error(void **state)
{
	const uint32_t past_the_bar[] = { 4 * HOST_PAGE - 2, 0, BAR, 4 };
	const uint32_t wrapping[] = { UINT32_MAX, UINT32_MAX, CONFIG, 2 };
	const uint32_t without_data[] = { GUEST_CC, 0, BAR, 4 };
	const uint32_t vectors[] = { 20, VFIO_IRQ_SET_DATA_EVENTFD | VFIO_IRQ_SET_ACTION_TRIGGER,
				     VFIO_PCI_MSIX_IRQ_INDEX, 17, 1 };

	(void)state;
	assert_int_equal(guest_call(99, "", 0, guest.vector_fds, 3), ENOTSUP);
	assert_int_equal(guest_call(VFIO_USER_DMA_MAP, "", 1, NULL, 0), EINVAL);
	assert_int_equal(guest_call(VFIO_USER_REGION_READ, past_the_bar, 16, NULL, 0), EINVAL);
	assert_int_equal(guest_call(VFIO_USER_REGION_READ, wrapping, 16, NULL, 0), EINVAL);
	assert_int_equal(guest_call(VFIO_USER_REGION_WRITE, without_data, 16, NULL, 0), EINVAL);
	assert_int_equal(guest_call(VFIO_USER_SET_IRQS, vectors, 20, guest.vector_fds, 1), EINVAL);
	assert_int_equal(guest_map_ram(GUEST_DATA, HOST_PAGE), EEXIST);
	assert_int_equal(guest_map_ram(GUEST_HOLE, HOST_PAGE), EINVAL); /* past the file's end */
	assert_int_equal(guest_map_ram(GUEST_HOLE, -(uint64_t)HOST_PAGE), EINVAL);
	assert_int_equal(status_of(KVSSD_CMD_PUT, 1, GUEST_DATA, 4), 0);

	guest_send("GET / HTTP/1.1\r\n\r\n", 18, NULL, 0);
	assert_int_equal(guest.server.fd, -1);
}

int main(void)
{
#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)
	const struct CMUnitTest tests[] = {
		TEST(tenants_are_listed_only_if_the_host_enables_their_command_set),
		TEST(a_new_tenant_is_announced),
		TEST(values_cross_at_any_length_and_offset),
		TEST(a_pointer_outside_ram_fails_only_its_command),
		TEST(memory_that_is_unmapped_under_a_command_is_left_alone),
		TEST(a_queue_outside_ram_is_fatal_until_a_reset),
		TEST(queues_are_checked),
		TEST(wrong_doorbells_are_ignored),
		TEST(each_queue_raises_its_own_vector),
		TEST(a_full_completion_queue_holds_up_only_itself),
		TEST(stuck_queues_that_take_every_slot_can_be_deleted),
		TEST(large_commands_take_bounded_memory),
		TEST(nothing_moves_unless_it_is_bus_master),
		TEST(after_a_reset_old_commands_end_without_a_trace),
		TEST(a_shutdown_is_complete_only_after_a_flush),
		TEST(no_event_is_posted_after_a_shutdown),
		TEST(wrong_messages_get_an_error),
	};

	return cmocka_run_group_tests_name("pci", tests, NULL, NULL);
}
