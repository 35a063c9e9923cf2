// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "error.h"
#include "kvssd_encode.h"
#include "tcp_queue.h"
#include "tcp_socket.h"

#define VECTORS_MAX 128
#define DIRECT_RECEIVE_MIN 4096 /* less is read along with what follows it */
#define STATUS_MASK 0x7ff
#define OPCODE_FIRST_VENDOR 0x80

/* A command's progress. It has at most one PDU in the output. */
struct __attribute__((may_alias)) progress {
	union {
		struct pdu_header header;
		struct pdu_command capsule;
		struct pdu_transfer transfer;
	} pdu;
	uint32_t len;
	uint32_t moved; /* bytes received, or put into PDUs */
	uint32_t asked; /* where the latest R2T ends */
	uint16_t id;
	uint16_t tag;
	bool to_device;
	bool in_output;
};

_Static_assert(sizeof(struct progress) <= TRANSPORT_PRIVATE_SIZE, "progress must fit");

static struct progress *progress_of(struct transport_command *command)
{
	return (struct progress *)command->private;
}

static int nonsense(const char *what)
{
	return fail(-EPROTO, "the device broke the NVMe/TCP protocol: %s", what);
}

static int greet(struct tcp_queue *queue, uint64_t deadline_ms)
{
	struct pdu_init init = { .header = { .header_len = sizeof(init), .len = sizeof(init) } };
	struct pollfd readable = { .fd = queue->fd, .events = POLLIN };
	ssize_t len = tcp_send(queue->fd, &(struct iovec){ &init, sizeof(init) }, 1);

	for (size_t got = 0; len >= 0 && got < sizeof(init); got += (size_t)len) {
		len = tcp_poll(&readable, 1, deadline_ms);
		if (!len)
			len = tcp_receive(queue->fd, (char *)&init + got, sizeof(init) - got);
		if (len > 0 && init.header.type != PDU_IC_RESPONSE)
			return fail(-EPROTO, "what answers there does not speak NVMe/TCP");
	}
	if (len < 0)
		return (int)len;
	if (init.header.header_len != sizeof(init) || init.header.len != sizeof(init) ||
	    init.version || init.alignment || init.digests || init.limit < 4096)
		return nonsense("its greeting is unusable");
	queue->pdu_data = init.limit;
	return 0;
}

int tcp_queue_open(struct tcp_queue *queue, const struct addrinfo *address, int timeout_ms)
{
	uint64_t deadline_ms = tcp_clock_ms() + (uint64_t)timeout_ms;
	int fd = tcp_connect(address, deadline_ms), err;

	*queue = (struct tcp_queue){
		.fd = MAX(fd, -1),
		.timeout_ms = timeout_ms,
		.depth = 1,
		.capsule_data = NVMF_ADMIN_CAPSULE_DATA,
	};
	if (fd < 0)
		return fd;
	queue->input = malloc(TCP_INPUT_SIZE);
	err = queue->input ? greet(queue, deadline_ms) : fail_plainly(-ENOMEM);
	if (err)
		tcp_queue_close(queue);
	return err;
}

void tcp_queue_close(struct tcp_queue *queue)
{
	if (queue->fd >= 0)
		close(queue->fd);
	free(queue->input);
	*queue = (struct tcp_queue){ .fd = -1 };
}

/* Inlined, it makes gcc warn of tcp_queue_execute()'s command, which leaves the list in time. */
static __attribute__((noinline)) void add_sized(struct tcp_queue *queue,
						struct transport_command *command, uint32_t len)
{
	union nvmf_command wire = { .plain = command->command };

	*progress_of(command) = (struct progress){
		.len = len,
		.to_device = (wire.opcode == NVMF_OPCODE ? wire.type : wire.opcode) & 1,
	};
	transport_push(&queue->backlog, command);
}

void tcp_queue_add(struct tcp_queue *queue, struct transport_command *command)
{
	add_sized(queue, command, command->command.opcode & 3 ? command->command.data_len : 0);
}

static void put_in_output(struct tcp_queue *queue, struct transport_command *command,
			  struct pdu_header header, uint32_t data_len)
{
	struct progress *progress = progress_of(command);

	header.data_offset = data_len ? header.header_len : 0;
	header.len = header.header_len + data_len;
	progress->pdu.header = header;
	progress->moved += data_len;
	progress->in_output = true;
	transport_push(&queue->output, command);
}

/* The slot is the id's low bits. The rest tell a command from the slot's earlier ones. */
static void put_capsule(struct tcp_queue *queue, struct transport_command *command)
{
	struct progress *progress = progress_of(command);
	union nvmf_command wire = { .plain = command->command };
	bool inside = progress->to_device && progress->len && progress->len <= queue->capsule_data;

	while (queue->slots[queue->cursor % TCP_DEPTH_MAX])
		queue->cursor++;
	queue->slots[queue->cursor % TCP_DEPTH_MAX] = command;
	queue->in_flight++;
	progress->id = queue->cursor++ & INT16_MAX;

	wire.command_id = progress->id;
	wire.nvme_flags = NVMF_FLAGS_SGL;
	wire.sgl = (struct nvmf_sgl){
		.len = progress->len,
		.type = inside ? NVMF_SGL_IN_CAPSULE : NVMF_SGL_TRANSPORT,
	};
	progress->pdu.capsule.command = wire.plain;
	put_in_output(queue, command,
		      (struct pdu_header){ .type = PDU_COMMAND,
					   .header_len = sizeof(struct pdu_command) },
		      inside ? progress->len : 0);
}

static void put_data(struct tcp_queue *queue, struct transport_command *command)
{
	struct progress *progress = progress_of(command);
	uint32_t left = progress->asked - progress->moved, len = MIN(left, queue->pdu_data);

	progress->pdu.transfer = (struct pdu_transfer){
		.command_id = progress->id,
		.tag = progress->tag,
		.offset = progress->moved,
		.len = len,
	};
	put_in_output(queue, command,
		      (struct pdu_header){ .type = PDU_HOST_DATA,
					   .flags = len == left ? PDU_LAST : 0,
					   .header_len = sizeof(struct pdu_transfer) },
		      len);
}

static size_t gather(struct tcp_queue *queue, struct iovec *vectors)
{
	size_t count = 0, skip = queue->sent;

	for (struct transport_command *command = queue->output.first;
	     command && count + 2 <= VECTORS_MAX; command = command->next, skip = 0) {
		struct progress *progress = progress_of(command);
		size_t header_len = progress->pdu.header.header_len;
		size_t data_left = progress->pdu.header.len - MAX(skip, header_len);

		if (skip < header_len)
			vectors[count++] =
				(struct iovec){ (char *)&progress->pdu + skip, header_len - skip };
		if (data_left)
			vectors[count++] =
				(struct iovec){ (char *)command->data + progress->moved - data_left,
						data_left };
	}
	return count;
}

int tcp_queue_send(struct tcp_queue *queue)
{
	while (queue->backlog.first && queue->in_flight < queue->depth)
		put_capsule(queue, transport_pop(&queue->backlog));
	while (queue->output.first) {
		struct iovec vectors[VECTORS_MAX];
		ssize_t len = tcp_send(queue->fd, vectors, gather(queue, vectors));

		if (len <= 0)
			return (int)len;
		queue->sent += (size_t)len;
		while (queue->output.first &&
		       queue->sent >= progress_of(queue->output.first)->pdu.header.len) {
			struct transport_command *command = transport_pop(&queue->output);
			struct progress *progress = progress_of(command);

			queue->sent -= progress->pdu.header.len;
			progress->in_output = false;
			if (progress->moved < progress->asked)
				put_data(queue, command);
		}
	}
	return 0;
}

/* The bytes that a successful command's result says have arrived. */
static uint32_t bytes_promised(struct transport_command *command)
{
	const struct progress *progress = progress_of(command);
	uint8_t opcode = command->command.opcode;

	if (progress->to_device || opcode == NVMF_OPCODE)
		return 0;
	if (opcode < OPCODE_FIRST_VENDOR)
		return progress->len;
	return MIN(kvssd_bytes_returned(&command->command, command->result), progress->len);
}

static int take_response(struct tcp_queue *queue, struct transport_command *command,
			 const struct pdu_response *response)
{
	command->error = 0;
	command->status = response->status >> 1 & STATUS_MASK;
	command->result = response->result;
	if (!command->status && progress_of(command)->moved < bytes_promised(command))
		return nonsense("it left out data");
	queue->slots[response->command_id % TCP_DEPTH_MAX] = NULL;
	queue->in_flight--;
	transport_deliver(command);
	return 0;
}

static int take_transfer(struct tcp_queue *queue, struct transport_command *command,
			 const struct pdu_transfer *transfer)
{
	struct progress *progress = progress_of(command);
	bool r2t = transfer->header.type == PDU_R2T;

	if (r2t != progress->to_device || !transfer->len || transfer->offset != progress->moved ||
	    transfer->len > progress->len - progress->moved)
		return nonsense("it moves data out of range");
	if (r2t) {
		progress->asked = progress->moved + transfer->len;
		progress->tag = transfer->tag;
		put_data(queue, command);
	} else {
		queue->receiver = command;
		queue->data_left = transfer->len;
	}
	return 0;
}

/* Every PDU that a device may send after its greeting has a header of this one size. */
static int take_pdu(struct tcp_queue *queue, const uint8_t *bytes)
{
	union {
		struct pdu_header header;
		struct pdu_response response;
		struct pdu_transfer transfer;
	} pdu;
	struct transport_command *command;
	uint8_t type = bytes[0];
	uint32_t data_len;
	uint16_t id;

	memcpy(&pdu, bytes, sizeof(pdu));
	if (type == PDU_DEVICE_TERMINATE)
		return fail(-EPROTO, "the device ended the connection with a protocol error");
	data_len = type == PDU_DEVICE_DATA ? pdu.transfer.len : 0;
	if ((type != PDU_RESPONSE && type != PDU_DEVICE_DATA && type != PDU_R2T) ||
	    pdu.header.flags & ~PDU_LAST || pdu.header.header_len != sizeof(pdu) ||
	    pdu.header.len != (uint64_t)sizeof(pdu) + data_len ||
	    (data_len && pdu.header.data_offset != sizeof(pdu)))
		return nonsense("a PDU is malformed");

	id = type == PDU_RESPONSE ? pdu.response.command_id : pdu.transfer.command_id;
	command = queue->slots[id % TCP_DEPTH_MAX];
	if (!command || progress_of(command)->id != id || progress_of(command)->in_output)
		return nonsense("it answers a command that it was not sent");
	if (type == PDU_RESPONSE)
		return take_response(queue, command, &pdu.response);
	return take_transfer(queue, command, &pdu.transfer);
}

static void *data_destination(struct tcp_queue *queue)
{
	return (char *)queue->receiver->data + progress_of(queue->receiver)->moved;
}

static void count_data(struct tcp_queue *queue, uint32_t len)
{
	progress_of(queue->receiver)->moved += len;
	queue->data_left -= len;
}

static int parse(struct tcp_queue *queue)
{
	uint32_t start = 0, end = queue->end;
	int err = 0;

	while (!err && end - start >= (queue->data_left ? 1 : sizeof(struct pdu_response))) {
		uint32_t len = MIN(queue->data_left, end - start);

		if (len) {
			memcpy(data_destination(queue), queue->input + start, len);
			count_data(queue, len);
		} else {
			err = take_pdu(queue, queue->input + start);
			len = sizeof(struct pdu_response);
		}
		start += len;
	}
	queue->end = end - start;
	memmove(queue->input, queue->input + start, queue->end);
	return err;
}

int tcp_queue_receive(struct tcp_queue *queue)
{
	ssize_t len;

	if (queue->data_left >= DIRECT_RECEIVE_MIN) {
		len = tcp_receive(queue->fd, data_destination(queue), queue->data_left);
		if (len <= 0)
			return (int)len;
		count_data(queue, (uint32_t)len);
		if (queue->data_left)
			return 0;
	}
	len = tcp_receive(queue->fd, queue->input + queue->end, TCP_INPUT_SIZE - queue->end);
	if (len <= 0)
		return (int)len;
	queue->end += (uint32_t)len;
	return parse(queue);
}

void tcp_queue_fail(struct tcp_queue *queue, int err)
{
	for (size_t i = 0; i < TCP_DEPTH_MAX; i++) {
		if (queue->slots[i])
			transport_push(&queue->backlog, queue->slots[i]);
		queue->slots[i] = NULL;
	}
	while (queue->backlog.first) {
		struct transport_command *command = transport_pop(&queue->backlog);

		command->error = err;
		transport_deliver(command);
	}
	queue->output = (struct transport_inbox){};
	queue->in_flight = queue->data_left = 0;
}

int tcp_queue_execute(struct tcp_queue *queue, const union nvmf_command *wire, void *data,
		      uint32_t len, uint32_t *result)
{
	uint64_t deadline_ms = tcp_clock_ms() + (uint64_t)queue->timeout_ms;
	struct transport_inbox inbox = {};
	struct transport_command command = { .command = wire->plain,
					     .data = data,
					     .inbox = &inbox };
	int err = 0;

	add_sized(queue, &command, len);
	while (!err && !inbox.first && !(err = tcp_queue_send(queue))) {
		struct pollfd ready = { queue->fd, queue->output.first ? POLLIN | POLLOUT : POLLIN,
					0 };

		err = tcp_poll(&ready, 1, deadline_ms);
		if (!err)
			err = tcp_queue_receive(queue);
	}
	if (err) {
		tcp_queue_fail(queue, err);
		return err;
	}
	if (result)
		*result = command.result;
	return command.status;
}
