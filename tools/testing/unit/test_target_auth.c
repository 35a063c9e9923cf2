// SPDX-License-Identifier: MIT
/* The device's side of DH-HMAC-CHAP, with messages that our client would never send. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include <cmocka.h>

#include "../fabric/rig.h"

struct message {
	struct dhchap_header header;
	uint8_t body[2 * DHCHAP_HASH_MAX + DHCHAP_PUBLIC_MAX];
};

static struct message message;

static int set_up(void **state)
{
	(void)state;
	rig_start(RIG_HOST " key=" RIG_KEY " connections=3 tenants=mine");
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	rig_stop();
	return 0;
}

static int transfer(struct wire *wire, enum nvmf_type type, void *bytes, uint32_t len)
{
	union nvmf_command command = { .plain.opcode = NVMF_OPCODE };

	command.type = type;
	command.auth.protocol = NVMF_AUTH_DHCHAP;
	command.auth.len = len;
	return wire_call(wire, command, bytes, len).status;
}

/* Sends, and leaves the device's next message in message. */
static int exchange(struct wire *wire, void *bytes, uint32_t len)
{
	return transfer(wire, NVMF_AUTH_SEND, bytes, len) ?:
		       transfer(wire, NVMF_AUTH_RECEIVE, &message, sizeof(message));
}

static struct wire *open_queue(const struct wire *admin)
{
	struct wire *wire = wire_open(true);
	struct answer answer;

	wire_greet(wire, 0);
	wire->controller_id = admin ? admin->controller_id : 0;
	answer = wire_connect(wire, rig.target.nqn, !!admin, 0);
	assert_int_equal(answer.status, 0);
	assert_true(answer.result & NVMF_CONNECT_AUTHENTICATE);
	return wire;
}

static void negotiate(struct wire *wire, uint8_t hash, uint8_t group)
{
	struct {
		uint8_t header[DHCHAP_SHORT_HEADER];
		struct dhchap_offer offer;
	} bytes = { { [7] = 1 }, { DHCHAP_PROTOCOL_ID, 0, 1, 1, { hash }, { group } } };

	assert_int_equal(exchange(wire, &bytes, sizeof(bytes)), 0);
}

/* The right reply to the challenge in message. */
static struct message good_reply(void)
{
	struct dhchap chap = { message.header.hash, message.header.group, .host_nqn = RIG_HOST,
			       .subsystem_nqn = rig.target.nqn };
	size_t len = message.header.hash_len;
	struct message reply = { .header = { .kind = DHCHAP_REPLY,
					     .hash_len = (uint8_t)len,
					     .public_len = message.header.public_len } };

	assert_int_equal(message.header.kind, DHCHAP_CHALLENGE);
	assert_int_equal(dhchap_generate(&chap, reply.body + 2 * len), 0);
	assert_int_equal(dhchap_agree(&chap, message.body + len), 0);
	assert_int_equal(dhchap_respond(&chap, DHCHAP_HOST, &rig.hosts.all->key, message.body,
					message.header.sequence, reply.body),
			 0);
	dhchap_end(&chap);
	return reply;
}

static int sign_in(struct wire *wire, uint8_t hash, uint8_t group)
{
	struct message reply;

	negotiate(wire, hash, group);
	reply = good_reply();
	return exchange(wire, &reply, sizeof(reply));
}

static void assert_refused(struct wire *wire, enum dhchap_failure why)
{
	assert_int_equal(message.header.kind, DHCHAP_DEVICE_FAILURE);
	assert_int_equal(message.header.failure.why, why);
	assert_int_equal(wire_property(wire, NVMF_PROPERTY_GET, NVMF_VS, 0).status, NO_ANSWER);
	assert_int_equal(rig.target.admitted, 0);
}

static void takes_each_hash_and_group(void **state)
{
	(void)state;
	for (uint8_t hash = 1; hash <= DHCHAP_HASHES; hash++) {
		for (uint8_t group = 0; group < DHCHAP_GROUPS; group++) {
			struct wire *wire = open_queue(NULL);

			assert_int_equal(sign_in(wire, hash, group), 0);
			assert_int_equal(message.header.kind, DHCHAP_DEVICE_SUCCESS);
			assert_int_equal(wire_property(wire, NVMF_PROPERTY_GET, NVMF_VS, 0).status,
					 0);
			wire_close(wire);
		}
	}
}

static void each_queue_must_authenticate(void **state)
{
	union nvmf_command flush = { .plain.nsid = KVSSD_ANCHOR_NSID };
	struct wire *admin = open_queue(NULL), *io;

	(void)state;
	assert_int_equal(wire_property(admin, NVMF_PROPERTY_SET, NVMF_CC, 1).status,
			 NVMF_SC_AUTH_REQUIRED);
	sign_in(admin, 1, 1);
	assert_int_equal(wire_property(admin, NVMF_PROPERTY_SET, NVMF_CC, 1).status, 0);
	io = open_queue(admin);
	assert_int_equal(wire_call(io, flush, NULL, 0).status, NVMF_SC_AUTH_REQUIRED);
	negotiate(io, 1, 1);
	assert_int_equal(wire_call(io, flush, NULL, 0).status, NVMF_SC_AUTH_REQUIRED);

	/* That one never finishes, and does not keep the real queue out. */
	io = open_queue(admin);
	sign_in(io, 1, 1);
	assert_int_equal(wire_call(io, flush, NULL, 0).status, 0);
	sign_in(io, 2, 0);
	assert_int_equal(message.header.kind, DHCHAP_DEVICE_SUCCESS);
}

static void refuses_a_replayed_reply(void **state)
{
	struct wire *wire = open_queue(NULL);
	struct message reply;

	(void)state;
	negotiate(wire, 1, 0);
	reply = good_reply();
	wire = open_queue(NULL);
	negotiate(wire, 1, 0);
	exchange(wire, &reply, sizeof(reply));
	assert_refused(wire, DHCHAP_FAILED);
}

static void refuses_a_degenerate_public_value(void **state)
{
	struct wire *wire = open_queue(NULL);
	struct message reply;

	(void)state;
	negotiate(wire, 1, 1);
	reply = good_reply();
	memset(reply.body + 64, 0, 256);
	reply.body[64 + 255] = 1;
	exchange(wire, &reply, sizeof(reply));
	assert_refused(wire, DHCHAP_BAD_PAYLOAD);
}

static void refuses_messages_out_of_turn(void **state)
{
	static const uint16_t kinds[] = { DHCHAP_REPLY, DHCHAP_HOST_SUCCESS,
					  DHCHAP_DEVICE_SUCCESS };
	struct wire *wire;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		struct message early = { .header.kind = kinds[i] };

		wire = open_queue(NULL);
		exchange(wire, &early, sizeof(early));
		assert_refused(wire, DHCHAP_BAD_MESSAGE);
	}
	wire = open_queue(NULL);
	negotiate(wire, 1, 1);
	negotiate(wire, 1, 1);
	assert_refused(wire, DHCHAP_BAD_MESSAGE);
	wire = open_queue(NULL);
	negotiate(wire, 9, 1);
	assert_refused(wire, DHCHAP_BAD_HASH);
	wire = open_queue(NULL);
	negotiate(wire, 1, 9);
	assert_refused(wire, DHCHAP_BAD_GROUP);
}

static void limits_the_connections_of_a_host(void **state)
{
	(void)state;
	for (int i = 0; i < 3; i++)
		assert_int_equal(sign_in(open_queue(NULL), 1, 0), 0);
	assert_int_equal(sign_in(open_queue(NULL), 1, 0), NVMF_SC_BUSY);
}

static void discovery_needs_no_key_and_gives_no_more(void **state)
{
	union nvmf_command list = { .dwords = { 0x06, [10] = 2 } };
	struct wire *wire = wire_open(false), *io = wire_open(false);
	uint8_t page[4096];

	(void)state;
	wire_greet(wire, 0);
	assert_false(wire_connect(wire, NVMF_DISCOVERY_NQN, 0, 0).result &
		     NVMF_CONNECT_AUTHENTICATE);
	assert_int_equal(wire_property(wire, NVMF_PROPERTY_SET, NVMF_CC, 1).status, 0);
	assert_int_equal(wire_call(wire, list, page, sizeof(page)).status, KVSSD_SC_INVALID);
	wire_greet(io, 0);
	io->controller_id = wire->controller_id;
	assert_int_equal(wire_connect(io, NVMF_DISCOVERY_NQN, 1, 0).status, NVMF_SC_PARAMETER);
	assert_int_equal(rig.target.admitted, 0);
	rig_pass_time(21000);
	assert_null(wire->queue);
}

static void ignore_answer(struct fw_request *request)
{
	(void)request;
}

/* As another host, which may do anything. With nsid 0 it creates the tenant. */
static void name_tenant(uint32_t nsid, const char *name)
{
	static struct fw_host manager = { .manages = true };
	struct kvssd_tenant tenant = { .nsid = nsid, .set = nsid ? KVSSD_SET_NAME : 0 };
	struct fw_request request = {
		.command = { nsid ? KVSSD_CMD_TENANT_SET : KVSSD_CMD_TENANT_CREATE,
			     .nsid = KVSSD_ANCHOR_NSID, .data_len = sizeof(tenant) },
		.host = &manager,
		.data = &tenant,
		.data_len = sizeof(tenant),
		.done = ignore_answer,
		.status = KVSSD_SC_INTERNAL,
	};

	memcpy(tenant.name, name, strlen(name));
	fw_submit(rig.target.fw, &request);
	while (request.status == KVSSD_SC_INTERNAL && sim_step(rig.sim, rig.target.fw, FW_NEVER))
		;
	assert_int_equal(request.status, 0);
}

static void a_host_learns_that_its_name_has_passed_to_another_tenant(void **state)
{
	const union nvmf_command want_notices = { .dwords = { 0x09, [10] = 0x0b, 1 << 8 } };
	union nvmf_command query = { .plain = { KVSSD_CMD_QUERY, .nsid = 3,
						.flags = KVSSD_CMD_HANDLE, .handle = 1 } };
	struct wire *admin = open_queue(NULL), *io;
	struct kvssd_tenant_stat stat;
	const uint8_t *data;
	union pdu pdu;

	(void)state;
	name_tenant(0, "next");
	name_tenant(0, "mine");
	sign_in(admin, 1, 0);
	assert_int_equal(wire_property(admin, NVMF_PROPERTY_SET, NVMF_CC, 1).status, 0);
	io = open_queue(admin);
	sign_in(io, 1, 0);
	assert_int_equal(wire_call(io, query, NULL, 0).status, 0);
	assert_int_equal(wire_call(admin, want_notices, NULL, 0).status, 0);
	wire_send(admin, (union nvmf_command){ .dwords = { 0x0c } }, NULL, 0);
	rig_pass_time(TARGET_TICK_MS);
	assert_false(wire_read_pdu(admin, &pdu, &data));

	name_tenant(3, "former");
	name_tenant(2, "mine");
	rig_pass_time(TARGET_TICK_MS);
	assert_true(wire_read_pdu(admin, &pdu, &data));
	assert_int_equal(pdu.response.result, 0x040002);
	assert_true(fw_tenant_after(rig.target.fw, &(struct fw_host){ 0 }, 2, &stat));
	assert_int_equal(stat.cursors, 0);
	assert_int_equal(wire_call(io, query, NULL, 0).status, KVSSD_SC_DENIED);
	query.plain.nsid = 2;
	assert_int_equal(wire_call(io, query, NULL, 0).status, 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(takes_each_hash_and_group),
		TEST(each_queue_must_authenticate),
		TEST(refuses_a_replayed_reply),
		TEST(refuses_a_degenerate_public_value),
		TEST(refuses_messages_out_of_turn),
		TEST(limits_the_connections_of_a_host),
		TEST(discovery_needs_no_key_and_gives_no_more),
		TEST(a_host_learns_that_its_name_has_passed_to_another_tenant),
	};

	return cmocka_run_group_tests_name("target_auth", tests, NULL, NULL);
}
