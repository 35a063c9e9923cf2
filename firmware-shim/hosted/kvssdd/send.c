// SPDX-License-Identifier: MIT
/* PDUs to the host. A batch of answers leaves in one call, with its data in place. */
#include "queue.h"

#define DO_NOT_RETRY (1U << 15)

static void add_vector(struct batch *batch, void *bytes, size_t len)
{
	struct iovec *last = batch->count ? &batch->vectors[batch->count - 1] : NULL;

	if (last && (uint8_t *)last->iov_base + last->iov_len == bytes)
		last->iov_len += len;
	else
		batch->vectors[batch->count++] = (struct iovec){ bytes, len };
}

static void add_frame(struct batch *batch, const void *bytes, uint32_t len)
{
	add_vector(batch, memcpy(batch->frames + batch->frames_len, bytes, len), len);
	batch->frames_len += len;
}

static void add_digest(struct batch *batch, const void *bytes, uint32_t len)
{
	uint32_t digest = fw_crc32c(0, bytes, len);

	add_frame(batch, &digest, sizeof(digest));
}

/* The caller has set type, header_len and PDU_LAST. Returns the digests that the PDU has. */
static uint8_t finish_header(const struct queue *queue, struct pdu_header *header,
			     uint32_t data_len)
{
	uint8_t digests = queue->digests & (data_len ? 0xff : PDU_HEADER_DIGEST);

	header->flags |= digests;
	header->len = header->header_len + (digests & PDU_HEADER_DIGEST ? PDU_DIGEST_SIZE : 0);
	header->data_offset = data_len ? (uint8_t)header->len : 0;
	header->len += data_len + (digests & PDU_DATA_DIGEST ? PDU_DIGEST_SIZE : 0);
	return digests;
}

/* pdu starts with its header. */
static void add_pdu(struct queue *queue, void *pdu, void *data, uint32_t data_len)
{
	struct batch *batch = &queue->batch;
	struct pdu_header *header = pdu;
	uint8_t digests = finish_header(queue, header, data_len);

	add_frame(batch, pdu, header->header_len);
	if (digests & PDU_HEADER_DIGEST)
		add_digest(batch, pdu, header->header_len);
	if (data_len)
		add_vector(batch, data, data_len);
	if (digests & PDU_DATA_DIGEST)
		add_digest(batch, data, data_len);
}

static void add_greeting(struct queue *queue)
{
	struct pdu_init init = {
		.header = { .type = PDU_IC_RESPONSE,
			    .header_len = sizeof(init),
			    .len = sizeof(init) },
		.digests = queue->digests,
		.limit = KVSSD_CHUNK_MAX,
	};

	add_frame(&queue->batch, &init, sizeof(init));
	queue->greeting_due = false;
}

static void add_r2t(struct queue *queue, struct request *request)
{
	struct pdu_transfer r2t = {
		.header = { .type = PDU_R2T, .header_len = sizeof(r2t) },
		.command_id = request->fw.command.command_id,
		.tag = (uint16_t)(request - queue->slots),
		.len = request->buffer_len,
	};

	add_pdu(queue, &r2t, NULL, 0);
	request->state = REQUEST_RECEIVING;
}

static struct pdu_transfer data_pdu(uint16_t command_id, uint32_t len)
{
	return (struct pdu_transfer){
		.header = { .type = PDU_DEVICE_DATA,
			    .flags = PDU_LAST,
			    .header_len = sizeof(struct pdu_transfer) },
		.command_id = command_id,
		.len = len,
	};
}

/* A response always follows the data: the SUCCESS flag would zero the result. */
static struct pdu_response next_response(struct queue *queue, uint16_t command_id, uint32_t result)
{
	if (++queue->head >= queue->size)
		queue->head = 0;
	return (struct pdu_response){
		.header = { .type = PDU_RESPONSE, .header_len = sizeof(struct pdu_response) },
		.result = result,
		.queue_head = queue->head,
		.queue_id = queue->id,
		.command_id = command_id,
	};
}

uint32_t answer_data_offset(const struct queue *queue)
{
	return sizeof(struct pdu_transfer) +
	       (queue->digests & PDU_HEADER_DIGEST ? PDU_DIGEST_SIZE : 0);
}

static uint32_t put_pdu(const struct queue *queue, uint8_t *at, void *pdu, uint32_t data_len)
{
	struct pdu_header *header = pdu;
	uint8_t digests = finish_header(queue, header, data_len), *data = at + header->data_offset;

	memcpy(at, pdu, header->header_len);
	if (digests & PDU_HEADER_DIGEST)
		store32(at + header->header_len, fw_crc32c(0, at, header->header_len));
	if (digests & PDU_DATA_DIGEST)
		store32(data + data_len, fw_crc32c(0, data, data_len));
	return header->len;
}

uint32_t answer_in_place(struct queue *queue, uint8_t *pdus, uint16_t command_id, uint32_t result,
			 uint32_t data_len)
{
	struct pdu_transfer data = data_pdu(command_id, data_len);
	struct pdu_response response = next_response(queue, command_id, result);
	uint32_t len = data_len ? put_pdu(queue, pdus, &data, data_len) : 0;

	return len + put_pdu(queue, pdus + len, &response, 0);
}

static void add_answer(struct queue *queue, struct request *request)
{
	uint16_t command_id = request->fw.command.command_id;
	struct pdu_transfer data = data_pdu(command_id, request->buffer_len);
	struct pdu_response response = next_response(queue, command_id, request->fw.result);

	response.result_high = request->result_high;
	response.status = fw_completion_status(request->fw.status);
	if (request->may_retry)
		response.status &= ~DO_NOT_RETRY;
	if (data.len)
		add_pdu(queue, &data, request->fw.data, data.len);
	add_pdu(queue, &response, NULL, 0);
	list_append(&queue->batch.answered, &request->link);
}

static void fill_batch(struct queue *queue)
{
	struct batch *batch = &queue->batch;

	batch->first = batch->count = batch->frames_len = 0;
	if (queue->greeting_due) {
		add_greeting(queue);
		return;
	}
	for (int i = 0; i < BATCH_MAX && queue->output.first; i++) {
		struct request *request = list_entry(queue->output.first, struct request, link);

		list_remove(&queue->output, &request->link);
		if (request->state == REQUEST_ASKING)
			add_r2t(queue, request);
		else
			add_answer(queue, request);
	}
	if (!batch->count && queue->farewell.header.len && !queue->executing) {
		add_frame(batch, &queue->farewell, sizeof(queue->farewell));
		queue->farewell.header.len = 0;
	}
}

size_t queue_output_after(struct queue *queue, bool other_bytes, struct iovec **vectors)
{
	struct batch *batch = &queue->batch;

	if (queue->state == QUEUE_CLOSED)
		return 0;
	if (batch->first == batch->count)
		fill_batch(queue);
	if (!batch->count && !other_bytes && queue->closes_when_quiet && !queue->executing)
		queue_close(queue);
	*vectors = &batch->vectors[batch->first];
	return batch->count - batch->first;
}

size_t queue_output(struct queue *queue, struct iovec **vectors)
{
	return queue_output_after(queue, false, vectors);
}

void queue_sent(struct queue *queue, size_t len)
{
	struct batch *batch = &queue->batch;

	queue_wake(queue);
	for (; batch->first < batch->count; batch->first++) {
		struct iovec *vector = &batch->vectors[batch->first];

		if (len < vector->iov_len) {
			vector->iov_base = (uint8_t *)vector->iov_base + len;
			vector->iov_len -= len;
			return;
		}
		len -= vector->iov_len;
	}
	while (batch->answered.first) {
		struct request *request = list_entry(batch->answered.first, struct request, link);

		list_remove(&batch->answered, &request->link);
		request_free(request);
	}
}
