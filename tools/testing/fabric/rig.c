// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <string.h>

#include "rig.h"

#define ARENA_SIZE (16U << 20)
#define DEVICE_SIZE (64U << 20)
#define ANSWER_NS (6000 * NS_PER_MS)

#define must(condition) ((condition) ? (void)0 : give_up(__LINE__, #condition))

struct rig rig;

static __attribute__((noreturn)) void give_up(int line, const char *condition)
{
	fprintf(stderr, "rig.c:%d: not true: %s\n", line, condition);
	abort();
}

static struct fw_config fresh_arena(void)
{
	free(rig.arena);
	rig.arena = calloc(1, ARENA_SIZE + 4096);
	must(rig.arena);
	return (struct fw_config){
		.arena = (char *)rig.arena + (-(uintptr_t)rig.arena & 4095),
		.arena_size = ARENA_SIZE,
	};
}

void rig_start(const char *hosts)
{
	struct sim_config media = { .seed = 1, .inline_percent = 30, .turn_ns = 1000 };
	struct fw_config config;
	struct cause cause;

	memset(&rig, 0, sizeof(rig));
	must(!fw_geometry_for(DEVICE_SIZE, &media.geometry));
	media.spare_zones = media.geometry.zone_count;
	rig.sim = sim_create(&media);
	config = fresh_arena();
	must(!fw_format(sim_port(rig.sim), &config));
	sim_restart(rig.sim);
	config = fresh_arena();
	must(!fw_mount(sim_port(rig.sim), &config, &rig.target.fw));
	if (hosts) {
		FILE *file = fmemopen((void *)hosts, strlen(hosts), "r");

		must(file && !hosts_read(&rig.hosts, file, &cause));
		fclose(file);
		rig.target.hosts = &rig.hosts;
	}
	rig.target.max_connections = TARGET_CONNECTIONS_DEFAULT;
	rig.target.idle_ms = TARGET_IDLE_SECONDS_DEFAULT * 1000ULL;
	rig.target.quiet = true;
	must(target_init(&rig.target));
}

void rig_stop(void)
{
	for (size_t i = 0; i < rig.wire_count; i++)
		wire_close(&rig.wires[i]);
	must(!rig.target.queues.first && !rig.target.admitted && !rig.target.newcomers);
	for (int kind = 0; kind < POOL_KINDS; kind++)
		must(bytes_are_zero(rig.target.pools[kind].taken, POOL_UNITS) &&
		     !rig.target.pools[kind].waiting.first);
	must(!fw_unmount(rig.target.fw));
	target_free(&rig.target);
	hosts_free(&rig.hosts);
	sim_destroy(rig.sim);
	free(rig.arena);
	for (size_t i = 0; i < rig.wire_count; i++)
		free(rig.wires[i].heard);
}

static void listen_to(struct wire *wire)
{
	struct iovec *vectors;
	size_t count = queue_output(wire->queue, &vectors), len = 0;

	if (!wire->room.iov_len)
		wire->room = queue_input(wire->queue);
	if (!count || wire->deaf)
		return;
	for (size_t i = 0; i < count && len < wire->step; i++) {
		size_t part = MIN(vectors[i].iov_len, wire->step - len);

		wire->heard = realloc(wire->heard, wire->heard_len + part);
		must(part && wire->heard);
		memcpy(wire->heard + wire->heard_len, vectors[i].iov_base, part);
		wire->heard_len += part;
		len += part;
	}
	queue_sent(wire->queue, len);
}

static bool any_executing(void)
{
	list_for_each(struct queue, queue, &rig.target.queues, link) {
		if (queue->executing)
			return true;
	}
	return false;
}

static void run_core(void)
{
	uint64_t deadline = sim_now(rig.sim) + QUEUE_DEPTH * ANSWER_NS;

	while (any_executing()) {
		must(sim_now(rig.sim) < deadline);
		must(sim_step(rig.sim, rig.target.fw, deadline) || !any_executing());
	}
}

void rig_settle(void)
{
	for (bool busy = true; busy;) {
		struct wire *wire;

		run_core();
		busy = target_resume(&rig.target);
		while ((wire = target_next_awake(&rig.target))) {
			busy = true;
			if (!queue_is_closed(wire->queue))
				listen_to(wire);
			else if (queue_destroy(wire->queue))
				wire->queue = NULL;
		}
	}
}

void rig_pass_time(uint64_t ms)
{
	rig.target.now_ms += ms;
	target_tick(&rig.target);
	rig_settle();
}

struct wire *wire_open(bool trusted)
{
	struct peer peer = { "test", trusted, false, "127.0.0.1", "4420" };
	struct wire *wire = &rig.wires[rig.wire_count];

	must(rig.wire_count++ < RIG_WIRES);
	wire->host_nqn = RIG_HOST;
	wire->step = SIZE_MAX;
	wire->queue = queue_create(&rig.target, &peer, wire);
	must(wire->queue);
	return wire;
}

void wire_close(struct wire *wire)
{
	if (wire->queue)
		queue_close(wire->queue);
	rig_settle();
}

size_t wire_write(struct wire *wire, const void *bytes, size_t len)
{
	size_t done = 0;

	while (done < len && wire->queue) {
		struct iovec room = wire->room.iov_len ? wire->room : queue_input(wire->queue);
		size_t part = MIN(MIN(room.iov_len, wire->step), len - done);

		if (!part)
			break;
		memcpy(room.iov_base, (const char *)bytes + done, part);
		wire->room.iov_len = 0;
		queue_received(wire->queue, part);
		rig_settle();
		done += part;
	}
	return done;
}

static uint8_t *append_digested(uint8_t *end, const void *bytes, uint32_t len, bool digest)
{
	uint32_t crc = fw_crc32c(0, bytes, len);

	return mempcpy(mempcpy(end, bytes, len), &crc, digest ? sizeof(crc) : 0);
}

void wire_write_pdu(struct wire *wire, void *pdu, const void *data, uint32_t len)
{
	struct pdu_header *header = pdu;
	uint8_t *bytes = malloc(header->header_len + len + 2 * PDU_DIGEST_SIZE), *end;

	must(bytes);
	header->flags = wire->digests & (len ? 0xff : PDU_HEADER_DIGEST);
	header->len =
		header->header_len + (header->flags & PDU_HEADER_DIGEST ? PDU_DIGEST_SIZE : 0);
	header->data_offset = len ? (uint8_t)header->len : 0;
	header->len += len + (header->flags & PDU_DATA_DIGEST ? PDU_DIGEST_SIZE : 0);
	end = append_digested(bytes, pdu, header->header_len, header->flags & PDU_HEADER_DIGEST);
	if (len)
		append_digested(end, data, len, header->flags & PDU_DATA_DIGEST);
	wire_write(wire, bytes, header->len);
	free(bytes);
}

void wire_greet(struct wire *wire, uint8_t digests)
{
	struct pdu_init init = { .header.header_len = sizeof(init), .digests = digests };

	wire_write_pdu(wire, &init, NULL, 0);
	must(wire->heard_len == sizeof(init));
	memcpy(&init, wire->heard, sizeof(init));
	must(init.header.type == PDU_IC_RESPONSE && init.digests == digests);
	wire->taken = sizeof(init);
	wire->digests = digests;
}

uint16_t wire_send(struct wire *wire, union nvmf_command command, const void *data, uint32_t len)
{
	struct pdu_command pdu = { .header = { .type = PDU_COMMAND, .header_len = sizeof(pdu) } };

	command.command_id = ++wire->last_id;
	command.nvme_flags = NVMF_FLAGS_SGL;
	command.sgl.offset = 0;
	command.sgl.len = len;
	command.sgl.type = data && len ? NVMF_SGL_IN_CAPSULE : NVMF_SGL_TRANSPORT;
	pdu.command = command.plain;
	wire_write_pdu(wire, &pdu, data, data ? len : 0);
	return command.command_id;
}

bool wire_read_pdu(struct wire *wire, union pdu *pdu, const uint8_t **data)
{
	const struct pdu_header *header = &pdu->header;
	const uint8_t *bytes = wire->heard + wire->taken;

	if (wire->heard_len - wire->taken < sizeof(*pdu))
		return false;
	memcpy(pdu, bytes, sizeof(*pdu));
	must(header->header_len == sizeof(*pdu) && header->len <= wire->heard_len - wire->taken);
	wire->taken += header->len;
	if (header->type != PDU_DEVICE_TERMINATE && wire->digests & PDU_HEADER_DIGEST)
		must(header->flags & PDU_HEADER_DIGEST &&
		     load32(bytes + sizeof(*pdu)) == fw_crc32c(0, bytes, sizeof(*pdu)));
	*data = bytes + header->data_offset;
	if (header->type == PDU_DEVICE_DATA && wire->digests & PDU_DATA_DIGEST)
		must(header->flags & PDU_DATA_DIGEST &&
		     load32(*data + pdu->transfer.len) == fw_crc32c(0, *data, pdu->transfer.len));
	return true;
}

/* In several PDUs, of a size that is no multiple of anything. */
static void answer_r2t(struct wire *wire, struct pdu_transfer transfer, const uint8_t *data)
{
	const uint32_t end = transfer.offset + transfer.len, most = 100003;

	transfer.header.type = PDU_HOST_DATA;
	for (; transfer.offset < end; transfer.offset += transfer.len) {
		transfer.len = MIN(end - transfer.offset, most);
		wire_write_pdu(wire, &transfer, data + transfer.offset, transfer.len);
	}
}

struct answer wire_call(struct wire *wire, union nvmf_command command, void *data, uint32_t len)
{
	bool to_device = (command.opcode == NVMF_OPCODE ? command.type : command.opcode) & 1;
	uint16_t id =
		wire_send(wire, command, to_device && len <= CAPSULE_DATA_MAX ? data : NULL, len);
	struct answer answer = { .status = NO_ANSWER };
	const uint8_t *bytes;
	union pdu pdu;

	while (answer.status == NO_ANSWER && wire_read_pdu(wire, &pdu, &bytes)) {
		if (pdu.header.type == PDU_R2T) {
			must(to_device && pdu.transfer.len == len);
			answer_r2t(wire, pdu.transfer, data);
		} else if (pdu.header.type == PDU_DEVICE_DATA) {
			must(!to_device && !pdu.transfer.offset && pdu.transfer.len <= len && data);
			answer.len = pdu.transfer.len;
			memcpy(data, bytes, answer.len);
		} else if (pdu.header.type == PDU_RESPONSE) {
			must(pdu.response.command_id == id);
			answer.status = pdu.response.status >> 1 & 0x7ff;
			answer.do_not_retry = pdu.response.status >> 15;
			answer.result =
				(uint64_t)pdu.response.result_high << 32 | pdu.response.result;
		}
	}
	return answer;
}

struct answer wire_property(struct wire *wire, enum nvmf_type type, uint32_t offset, uint32_t value)
{
	union nvmf_command command = { .plain.opcode = NVMF_OPCODE };

	command.type = type;
	command.property.wide = offset == NVMF_CAP;
	command.property.offset = offset;
	command.property.value = value;
	return wire_call(wire, command, NULL, 0);
}

struct answer wire_connect(struct wire *wire, const char *nqn, uint16_t queue_id,
			   uint32_t keep_alive_ms)
{
	union nvmf_command command = { .plain.opcode = NVMF_OPCODE };
	struct nvmf_connect_data data = {
		.controller_id = queue_id ? wire->controller_id : NVMF_ANY_CONTROLLER,
	};
	struct answer answer;

	command.type = NVMF_CONNECT;
	command.connect.queue_id = queue_id;
	command.connect.queue_size = QUEUE_DEPTH - 1;
	command.connect.keep_alive_ms = keep_alive_ms;
	snprintf(data.subsystem_nqn, sizeof(data.subsystem_nqn), "%s", nqn);
	snprintf(data.host_nqn, sizeof(data.host_nqn), "%s", wire->host_nqn);
	answer = wire_call(wire, command, &data, sizeof(data));
	if (!answer.status)
		wire->controller_id = (uint16_t)answer.result;
	return answer;
}

struct wire *wire_open_admin(void)
{
	struct wire *wire = wire_open(true);

	wire_greet(wire, 0);
	must(!wire_connect(wire, rig.target.nqn, 0, 0).status);
	must(!wire_property(wire, NVMF_PROPERTY_SET, NVMF_CC, NVMF_CC_ENABLE).status);
	return wire;
}

struct wire *wire_open_io(const struct wire *admin, uint16_t queue_id, uint8_t digests)
{
	struct wire *wire = wire_open(true);

	wire_greet(wire, digests);
	wire->controller_id = admin->controller_id;
	must(!wire_connect(wire, rig.target.nqn, queue_id, 0).status);
	return wire;
}

uint32_t wire_create_tenant(struct wire *io, const char *name)
{
	struct kvssd_tenant tenant = {};
	union nvmf_command command = { .plain = {
					       .opcode = KVSSD_CMD_TENANT_CREATE,
					       .nsid = KVSSD_ANCHOR_NSID,
					       .data_len = sizeof(tenant),
				       } };
	struct answer answer;

	snprintf(tenant.name, sizeof(tenant.name), "%s", name);
	do
		answer = wire_call(io, command, &tenant, sizeof(tenant));
	while (answer.status == KVSSD_SC_IN_PROGRESS);
	must(!answer.status);
	return (uint32_t)answer.result;
}
