// SPDX-License-Identifier: MIT
/* The gets that a queue's reader answers look to the host as if the owner had. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include <cmocka.h>

#include "../fabric/rig.h"

#define VALUE "a value of some length"
#define WARMING_GETS 100

static struct shortcut shortcut;
static uint8_t input[1024];
static struct wire *io;
static uint32_t nsid;

static union nvmf_command command_on(uint8_t opcode, char key, uint32_t len)
{
	return (union nvmf_command){
		.plain = { opcode, .nsid = nsid, .key0 = { (uint8_t)key }, .key_len = 1,
			   .data_len = len },
	};
}

static void start(uint8_t digests)
{
	char value[] = VALUE;

	rig_start(NULL);
	io = wire_open_io(wire_open_admin(), 1, digests);
	nsid = wire_create_tenant(io, "first");
	assert_int_equal(
		wire_call(io, command_on(KVSSD_CMD_PUT, 'a', sizeof(value)), value, sizeof(value))
			.status,
		0);
	for (int i = 0; i < WARMING_GETS; i++)
		wire_call(io, command_on(KVSSD_CMD_GET, 'a', sizeof(value)), value, sizeof(value));
	shortcut = (struct shortcut){ .input = input };
	shortcut.reader = aligned_alloc(FW_READER_ALIGNMENT, fw_reader_size());
	fw_reader_open(rig.target.fw, shortcut.reader,
		       &(struct fw_reader_config){ .host = &io->queue->controller->fw_host });
	fw_reader_report(shortcut.reader, nsid);
	assert_true(queue_is_at_rest(io->queue));
}

static int stop(void **state)
{
	(void)state;
	fw_reader_close(shortcut.reader);
	free(shortcut.reader);
	rig_stop();
	return 0;
}

/* Returns where it lies in the input. */
static uint8_t *add_capsule(union nvmf_command command, uint32_t sgl_len)
{
	struct pdu_command pdu = { .header = { .type = PDU_COMMAND, .header_len = sizeof(pdu) } };
	uint8_t *at = input + shortcut.input_len;

	pdu.header.flags = io->digests & PDU_HEADER_DIGEST;
	pdu.header.len = sizeof(pdu) + (pdu.header.flags ? PDU_DIGEST_SIZE : 0);
	command.command_id = ++io->last_id;
	command.sgl = (struct nvmf_sgl){ .len = sgl_len, .type = NVMF_SGL_TRANSPORT };
	pdu.command = command.plain;
	memcpy(at, &pdu, sizeof(pdu));
	store32(at + sizeof(pdu), fw_crc32c(0, &pdu, sizeof(pdu)));
	shortcut.input_len += pdu.header.len;
	return at;
}

static size_t take_shortcut(void)
{
	size_t left;

	assert_false(queue_take_shortcut(io->queue, &shortcut));
	left = shortcut_leftovers(&shortcut);
	shortcut.input_len = shortcut.passed = shortcut.kept = 0;
	return left;
}

static void assert_same_as_owner(uint32_t room)
{
	uint8_t capsule[sizeof(struct pdu_command) + PDU_DIGEST_SIZE];
	size_t heard = io->heard_len, len;
	uint16_t head = io->queue->head;

	shortcut.output_len = 0;
	add_capsule(command_on(KVSSD_CMD_GET, 'a', room), room);
	len = shortcut.input_len;
	memcpy(capsule, input, len);
	assert_int_equal(take_shortcut(), 0);
	io->queue->head = head;
	wire_write(io, capsule, len);
	assert_int_equal(shortcut.output_len, io->heard_len - heard);
	assert_memory_equal(shortcut.output, io->heard + heard, shortcut.output_len);
}

static void its_bytes_are_those_of_the_owner(void **state)
{
	for (unsigned int digests = 0; digests <= (PDU_HEADER_DIGEST | PDU_DATA_DIGEST);
	     digests++) {
		if (digests)
			stop(state);
		start((uint8_t)digests);
		assert_same_as_owner(0);
		assert_same_as_owner(5);
		assert_same_as_owner(KVSSD_CHUNK_MAX);
	}
}

static void a_get_passes_only_gets(void **state)
{
	const size_t size = sizeof(struct pdu_command);
	uint8_t absent[sizeof(struct pdu_command)];

	(void)state;
	start(0);
	add_capsule(command_on(KVSSD_CMD_GET, 'a', 64), 64);
	memcpy(absent, add_capsule(command_on(KVSSD_CMD_GET, 'b', 64), 64), size);
	add_capsule(command_on(KVSSD_CMD_GET, 'a', 64), 64);
	add_capsule(command_on(KVSSD_CMD_DELETE, 'a', 0), 0);
	add_capsule(command_on(KVSSD_CMD_GET, 'a', 64), 64);
	assert_int_equal(take_shortcut(), 3 * size);
	assert_int_equal(shortcut.answers, 2);
	assert_memory_equal(input, absent, size);
}

static void what_is_unsound_is_left_to_the_owner(void **state)
{
	union nvmf_command flagged = command_on(KVSSD_CMD_GET, 'a', 64);

	(void)state;
	start(PDU_HEADER_DIGEST);
	add_capsule(command_on(KVSSD_CMD_GET, 'a', 64), 64)[sizeof(struct pdu_command)] ^= 1;
	assert_int_not_equal(take_shortcut(), 0);
	add_capsule(command_on(KVSSD_CMD_GET, 'a', 64), 63);
	assert_int_not_equal(take_shortcut(), 0);
	add_capsule(command_on(KVSSD_CMD_GET, 'a', 64), 64);
	shortcut.input_len--;
	assert_int_not_equal(take_shortcut(), 0);
	flagged.plain.nsid = nsid;
	flagged.plain.flags = KVSSD_SYNC;
	add_capsule(flagged, 64);
	assert_int_not_equal(take_shortcut(), 0);
	assert_int_equal(shortcut.output_len, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(its_bytes_are_those_of_the_owner, stop),
		cmocka_unit_test_teardown(a_get_passes_only_gets, stop),
		cmocka_unit_test_teardown(what_is_unsound_is_left_to_the_owner, stop),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
