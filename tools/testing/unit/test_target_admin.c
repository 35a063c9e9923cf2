// SPDX-License-Identifier: MIT
/* Admin commands, with the offsets that the NVMe specification gives. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "../fabric/rig.h"

enum {
	GET_LOG = 0x02,
	IDENTIFY = 0x06,
	SET_FEATURES = 0x09,
	GET_FEATURES = 0x0a,
	EVENT = 0x0c
};

static uint8_t page[4096];
static struct wire *admin, *io;

static int set_up(void **state)
{
	(void)state;
	rig_start(NULL);
	admin = wire_open_admin();
	io = wire_open_io(admin, 1, 0);
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	rig_stop();
	return 0;
}

static union nvmf_command command_of(uint8_t opcode, uint32_t nsid, uint32_t dword10,
				     uint32_t dword11)
{
	return (union nvmf_command){ .dwords = { opcode, nsid, [10] = dword10, dword11 } };
}

static int identify(uint8_t cns, uint32_t nsid, uint8_t csi)
{
	return wire_call(admin, command_of(IDENTIFY, nsid, cns, csi << 24), page, sizeof(page))
		.status;
}

static int get_log(uint8_t id, uint32_t offset, uint32_t len)
{
	union nvmf_command command = command_of(GET_LOG, ~0U, id | (len / 4 - 1) << 16, 0);

	command.dwords[12] = offset;
	return wire_call(admin, command, page, len).status;
}

static struct answer feature(uint8_t opcode, uint32_t id, uint32_t value)
{
	return wire_call(admin, command_of(opcode, 0, id, value), NULL, 0);
}

static void identifies_the_controller(void **state)
{
	const char *uuid = strrchr(rig.target.nqn, ':') + 1;
	struct kvssd_device_stat device;
	char serial[21];

	(void)state;
	fw_device_stat(rig.target.fw, &device);
	for (size_t i = 0; i < 10; i++)
		snprintf(serial + 2 * i, 3, "%02x", device.uuid[i]);
	assert_int_equal(identify(1, 0, 0), 0);
	assert_memory_equal(page + 4, serial, 20);
	assert_memory_equal(page + 24, "kvssd   ", 8);
	assert_int_equal(page[76], 0); /* CMIC */
	assert_int_equal(4096 << page[77], KVSSD_CHUNK_MAX);
	assert_int_equal(load16(page + 78), admin->controller_id);
	assert_int_equal(load32(page + 1792) * 16, 64 + CAPSULE_DATA_MAX);
	assert_string_equal((char *)page + 768, rig.target.nqn);
	assert_int_equal(strlen(uuid), 36);
	assert_memory_equal(uuid, serial, 8);
}

static void identifies_the_anchor_and_tenants(void **state)
{
	uint32_t alice = wire_create_tenant(io, "alice"), bob = wire_create_tenant(io, "bob");
	uint8_t uuid[16];

	(void)state;
	assert_int_equal(identify(0, KVSSD_ANCHOR_NSID, 0), 0);
	assert_int_equal(load64(page), KVSSD_ANCHOR_BLOCKS);
	assert_int_equal(page[99], 1);
	assert_int_equal(page[130], 12);
	assert_int_equal(identify(2, 0, 0), 0);
	assert_memory_equal(page, ((uint32_t[]){ 1, alice, bob, 0 }), 16);
	assert_int_equal(identify(7, alice, 1), 0);
	assert_memory_equal(page, ((uint32_t[]){ bob, 0 }), 8);

	assert_int_equal(identify(3, alice, 0), 0);
	assert_int_equal(page[24], 1);
	memcpy(uuid, page + 4, sizeof(uuid));
	assert_int_equal(identify(3, bob, 0), 0);
	assert_memory_not_equal(page + 4, uuid, sizeof(uuid));
	assert_int_equal(identify(8, bob, 0), 0);
	assert_int_equal(page[14], 1);
	assert_int_equal(identify(5, bob, 1), 0);
	assert_int_equal(load16(page + 72), 16);
	assert_int_equal(identify(0, bob, 0), 0);
	assert_true(load64(page + 8) && load64(page + 8) == load64(page)); /* NCAP, for SPDK */
	assert_int_equal(identify(0, bob + 1, 0), 0);
	assert_true(bytes_are_zero(page, sizeof(page)));

	assert_int_equal(identify(3, bob + 1, 0), KVSSD_SC_NO_TENANT);
	assert_int_equal(identify(8, bob + 1, 0), 0);
	assert_true(bytes_are_zero(page, sizeof(page)));
	assert_int_equal(identify(0x99, 0, 0), KVSSD_SC_INVALID);
}

static void over_pcie_only_the_anchor_shows(void **state)
{
	const struct fw_admin_profile profile = { .kind = FW_ADMIN_PCIE,
						  .mdts = 7,
						  .io_queues = 2 };
	struct fw_request request = { .data = page, .data_len = sizeof(page) };
	struct fw_admin controller;
	struct fw_host host = {};

	(void)state;
	wire_create_tenant(io, "alice");
	fw_admin_init(&controller, rig.target.fw, &host, &profile, 0);
	request.command = command_of(IDENTIFY, 0, 2, 0).plain;
	assert_true(fw_admin_execute(&controller, &request));
	assert_int_equal(load64(page), KVSSD_ANCHOR_NSID);
	request.command = command_of(IDENTIFY, 0, 1, 0).plain;
	fw_admin_execute(&controller, &request);
	assert_int_equal(page[77], 7);
	assert_int_equal(load32(page + 516), 1);
}

static void keeps_features(void **state)
{
	union nvmf_command delete = { .plain = {
					      .opcode = KVSSD_CMD_KV_DELETE,
					      .nsid = wire_create_tenant(io, "alice"),
					      .key_len = 1,
				      } };

	(void)state;
	assert_int_equal(feature(SET_FEATURES, 0x07, 0x00010001).result, 0x00010001);
	assert_int_equal(feature(SET_FEATURES, 0x07, 0x00ff00ff).result, 0x00070007);
	assert_int_equal(feature(SET_FEATURES, 0x07, 0xffff).status, KVSSD_SC_INVALID);
	assert_int_equal(feature(SET_FEATURES, 0x06, 0).status, 0x10e);
	assert_int_equal(feature(SET_FEATURES, 0x01 | 1U << 31, 0).status, 0x10d);
	assert_int_equal(feature(GET_FEATURES, 0x77, 0).status, KVSSD_SC_INVALID);

	assert_int_equal(wire_call(io, delete, NULL, 0).status, 0);
	assert_int_equal(feature(SET_FEATURES, 0x20, 1).status, 0);
	assert_int_equal(feature(GET_FEATURES, 0x20, 0).result, 1);
	assert_int_equal(wire_call(io, delete, NULL, 0).status, KVSSD_SC_NO_KEY);
}

static void serves_parts_of_log_pages(void **state)
{
	union nvmf_command store = { .plain = {
					     .opcode = KVSSD_CMD_KV_STORE,
					     .nsid = wire_create_tenant(io, "alice"),
					     .key_len = 1,
					     .data_len = 5,
				     } };

	(void)state;
	assert_int_equal(wire_call(io, store, page, 5).status, 0);
	assert_int_equal(get_log(0x02, 80, 16), 0);
	assert_int_equal(load64(page), 1); /* write commands */
	assert_int_equal(get_log(0x05, 4 * IDENTIFY, 4), 0);
	assert_int_equal(load32(page), 1);
	assert_int_equal(get_log(0x02, 512, 4), KVSSD_SC_INVALID);
	assert_int_equal(get_log(0x02, 2, 4), KVSSD_SC_INVALID);
	assert_int_equal(get_log(NVMF_LOG_DISCOVERY, 0, 1024), 0x109);
}

static bool notice_came(uint64_t after_ms)
{
	const uint8_t *data;
	union pdu pdu;

	rig_pass_time(after_ms);
	if (!wire_read_pdu(admin, &pdu, &data))
		return false;
	assert_int_equal(pdu.response.result, 0x040002);
	wire_send(admin, command_of(EVENT, 0, 0, 0), NULL, 0);
	assert_int_equal(get_log(0x04, 0, sizeof(page)), 0);
	return true;
}

static void tells_of_tenants_at_a_pace(void **state)
{
	struct kvssd_tenant tenant = {};
	char name[16];

	(void)state;
	feature(SET_FEATURES, 0x0b, 1 << 8);
	wire_send(admin, command_of(EVENT, 0, 0, 0), NULL, 0);
	assert_false(notice_came(TARGET_TICK_MS));
	tenant.nsid = wire_create_tenant(io, "alice");
	assert_true(notice_came(TARGET_TICK_MS));
	assert_int_equal(load64(page), tenant.nsid);

	for (int i = 0; i < 40; i++) {
		snprintf(name, sizeof(name), "t%d", i);
		wire_create_tenant(io, name);
	}
	assert_true(notice_came(TARGET_TICK_MS));
	assert_int_equal(load32(page + 39 * sizeof(uint32_t)), tenant.nsid + 40);

	assert_int_equal(wire_call(io, command_of(KVSSD_CMD_TENANT_DESTROY, 1, sizeof(tenant), 0),
				   &tenant, sizeof(tenant))
				 .status,
			 0);
	assert_false(notice_came(1000));
	assert_true(notice_came(2000));
	assert_int_equal(load32(page), UINT32_MAX);
	assert_false(notice_came(60000));
}

static void tells_that_a_grow_has_enlarged_the_namespaces(void **state)
{
	union nvmf_command grow =
		command_of(KVSSD_CMD_GROW, 1, sizeof(struct kvssd_growth), KVSSD_CMD_HANDLE << 8);
	uint32_t nsid = wire_create_tenant(io, "alice");
	struct kvssd_growth growth;

	(void)state;
	feature(SET_FEATURES, 0x0b, 1 << 8);
	wire_send(admin, command_of(EVENT, 0, 0, 0), NULL, 0);
	while (notice_came(60000))
		;
	grow.dwords[12] = 600;
	assert_int_equal(wire_call(io, grow, &growth, sizeof(growth)).status, 0);
	assert_true(notice_came(TARGET_TICK_MS));
	assert_int_equal(load32(page), UINT32_MAX);
	assert_int_equal(identify(0x05, nsid, 1), 0);
	assert_int_equal(load64(page), 600 * (128 << 10));
	assert_int_equal(identify(0x01, 0, 0), 0);
	assert_int_equal(load64(page + 280), 600 * (128 << 10));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(identifies_the_controller),
		TEST(identifies_the_anchor_and_tenants),
		TEST(over_pcie_only_the_anchor_shows),
		TEST(keeps_features),
		TEST(serves_parts_of_log_pages),
		TEST(tells_of_tenants_at_a_pace),
		TEST(tells_that_a_grow_has_enlarged_the_namespaces),
	};

	return cmocka_run_group_tests_name("target_admin", tests, NULL, NULL);
}
