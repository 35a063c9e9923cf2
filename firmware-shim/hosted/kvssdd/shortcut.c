// SPDX-License-Identifier: MIT
/*
 * Gets that a reader answers, from their capsules to their PDUs, with no request and no lock.
 * Anything that is not plainly a sound get stays for receive.c, which judges it.
 */
#include "queue.h"

bool queue_is_at_rest(const struct queue *queue)
{
	const struct input *input = &queue->input;

	return queue->state == QUEUE_OPEN && queue->admitted && queue->id &&
	       queue->controller->status == NVMF_CSTS_READY && input->start == input->end &&
	       !input->request && queue->batch.first == queue->batch.count;
}

/* The size of a capsule that carries no data, or 0 if these bytes do not begin with one. */
static uint32_t bare_capsule(const struct queue *queue, const uint8_t *bytes, size_t available,
			     union nvmf_command *command)
{
	uint8_t digests = queue->digests & PDU_HEADER_DIGEST;
	uint32_t size = sizeof(struct pdu_command), len = size + (digests ? PDU_DIGEST_SIZE : 0);
	struct pdu_header header;

	if (available < len)
		return 0;
	memcpy(&header, bytes, sizeof(header));
	memcpy(command, bytes + sizeof(header), sizeof(*command));
	if (header.type != PDU_COMMAND || header.header_len != size || header.len != len ||
	    (header.flags & (PDU_HEADER_DIGEST | PDU_DATA_DIGEST)) != digests ||
	    (digests && load32(bytes + size) != fw_crc32c(0, bytes, size)))
		return 0;
	return len;
}

static bool has_room_for_data(const union nvmf_command *command)
{
	return command->sgl.type == NVMF_SGL_TRANSPORT && command->sgl.len <= KVSSD_CHUNK_MAX &&
	       command->plain.data_len <= command->sgl.len;
}

static bool answer(struct queue *queue, struct shortcut *shortcut, uint16_t command_id,
		   struct fw_get *get)
{
	uint8_t *pdus = shortcut->output + shortcut->output_len;

	get->data = pdus + answer_data_offset(queue);
	if (get->data_len > SHORTCUT_VALUE_MAX) {
		get->data_len = SHORTCUT_VALUE_MAX;
		get->whole = true;
	}
	if (!fw_reader_get(shortcut->reader, get)) {
		shortcut->missed_nsid = get->nsid;
		return false;
	}
	shortcut->output_len += answer_in_place(queue, pdus, command_id, get->value_len,
						MIN(get->value_len, get->data_len));
	shortcut->answers++;
	return true;
}

static bool is_worth_sending(const struct shortcut *shortcut)
{
	bool is_early = shortcut->sends_early && shortcut->passed <= shortcut->input_len / 2;

	return shortcut->output_len >= (is_early ? SHORTCUT_BATCH / 4 : SHORTCUT_BATCH);
}

/* No get passes a command of another kind, so one that follows a put of its key sees it. */
bool queue_take_shortcut(struct queue *queue, struct shortcut *shortcut)
{
	uint8_t *bytes = shortcut->input, key[KVSSD_INLINE_KEY_MAX];
	union nvmf_command command;
	struct fw_get get;
	uint32_t len;

	while ((len = bare_capsule(queue, bytes + shortcut->passed,
				   shortcut->input_len - shortcut->passed, &command)) &&
	       has_room_for_data(&command) && fw_get_from(&command.plain, key, &get)) {
		if (is_worth_sending(shortcut))
			return true;
		if (!answer(queue, shortcut, command.plain.command_id, &get)) {
			memmove(bytes + shortcut->kept, bytes + shortcut->passed, len);
			shortcut->kept += len;
		}
		shortcut->passed += len;
		__atomic_store_n(&queue->has_answered, true, __ATOMIC_RELAXED);
	}
	return false;
}

size_t shortcut_leftovers(struct shortcut *shortcut)
{
	size_t rest = shortcut->input_len - shortcut->passed;

	memmove(shortcut->input + shortcut->kept, shortcut->input + shortcut->passed, rest);
	return shortcut->kept + rest;
}
