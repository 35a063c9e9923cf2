// SPDX-License-Identifier: MIT
#include <errno.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

#include "error.h"
#include "tcp_session.h"
#include "tcp_socket.h"

#define ADMIN_DEPTH 32
#define ADMIN_GET_LOG 0x02
#define ADMIN_IDENTIFY 0x06
#define IDENTIFY_CONTROLLER 1
/* Enabled, with 64-byte commands and 16-byte completions. */
#define CONFIG (NVMF_CC_ENABLE | 6U << 16 | 4U << 20)
#define CONFIG_ALL_COMMAND_SETS (6U << 4)
#define READY_PAUSE_US 10000
#define BUSY_PAUSE_US 50000
#define BUSY_RETRY_MS 3000

/* The fields of Identify Controller that matter here. */
struct identify {
	uint8_t reserved0[24];
	char model[40];
	uint8_t reserved1[13];
	uint8_t transfer_shift;
	uint8_t reserved2[1714];
	uint32_t capsule_units; /* of 16 bytes, with the command */
	uint8_t reserved3[2300];
};

_Static_assert(sizeof(struct identify) == 4096, "Identify data has 4096 bytes");

/* Turns what tcp_queue_execute() returned into 0 or a described error. */
static int check(int status, const char *what)
{
	if (status == NVMF_SC_BUSY)
		return fail(
			-EBUSY,
			"the device is at its limit of connections, of which each open handle takes 2; --max-connections of kvssdd, or connections= in its hosts file, raises it");
	if (status > 0)
		return fail(-EPROTO, "the device answered %s with status %#x", what, status);
	return status;
}

static int connect_refused(const struct tcp_session *session, int status, uint32_t result)
{
	if (status == NVMF_SC_HOST)
		return fail(
			-EACCES,
			"the device does not admit %s: it is not in kvssdd's hosts file, or there is none and only root and kvssdd's own user may connect",
			session->identity.nqn);
	if (status == NVMF_SC_PARAMETER &&
	    result == (1U << 16 | offsetof(struct nvmf_connect_data, subsystem_nqn)))
		return fail(-ENODEV, "another device is now at this address");
	return check(status, "Connect");
}

/* With *controller_id NVMF_ANY_CONTROLLER, this is an admin queue and gets a controller. */
static int connect_queue(struct tcp_session *session, struct tcp_queue *queue, const char *nqn,
			 uint32_t size, uint16_t *controller_id)
{
	struct nvmf_connect_data data = { .controller_id = *controller_id };
	const struct tcp_identity *identity = &session->identity;
	union nvmf_command command = {};
	uint32_t result = 0;
	int status;

	command.opcode = NVMF_OPCODE;
	command.type = NVMF_CONNECT;
	command.connect.queue_id = *controller_id != NVMF_ANY_CONTROLLER;
	command.connect.queue_size = (uint16_t)(size - 1);
	memcpy(data.host_id, session->host_id, sizeof(data.host_id));
	memcpy(data.subsystem_nqn, nqn, strlen(nqn));
	memcpy(data.host_nqn, identity->nqn, strlen(identity->nqn));
	status = tcp_queue_execute(queue, &command, &data, sizeof(data), &result);
	if (status)
		return connect_refused(session, status, result);
	*controller_id = (uint16_t)result;

	if (result & NVMF_CONNECT_AUTHENTICATE)
		return check(tcp_authenticate(queue, identity, nqn), "authentication");
	if (identity->device_key.parsed.len && strcmp(nqn, NVMF_DISCOVERY_NQN) != 0)
		return fail(-EKEYREJECTED, "the device uses no keys, so it cannot prove its own");
	return 0;
}

/* Writes *value, or reads the property's low half into it. */
static int property(struct tcp_queue *queue, enum nvmf_type type, enum nvmf_property offset,
		    uint32_t *value)
{
	union nvmf_command command = {};

	command.opcode = NVMF_OPCODE;
	command.type = type;
	command.property.wide = offset == NVMF_CAP;
	command.property.offset = offset;
	command.property.value = type == NVMF_PROPERTY_SET ? *value : 0;
	return check(tcp_queue_execute(queue, &command, NULL, 0, value), "a property command");
}

static int start_controller(struct tcp_session *session, const char *nqn, uint32_t config,
			    uint16_t *controller_id)
{
	uint64_t deadline_ms = tcp_clock_ms() + (uint64_t)session->identity.timeout_ms;
	struct tcp_queue *queue = &session->admin;
	uint32_t status = 0;
	int err;

	*controller_id = NVMF_ANY_CONTROLLER;
	err = connect_queue(session, queue, nqn, ADMIN_DEPTH, controller_id);
	if (!err)
		err = property(queue, NVMF_PROPERTY_SET, NVMF_CC, &config);
	while (!err && !(err = property(queue, NVMF_PROPERTY_GET, NVMF_CSTS, &status)) &&
	       !(status & NVMF_CSTS_READY)) {
		if (status & NVMF_CSTS_FATAL || tcp_clock_ms() > deadline_ms)
			return fail(-ETIMEDOUT, "the device does not become ready");
		usleep(READY_PAUSE_US);
	}
	return err;
}

static int discover(struct tcp_session *session)
{
	union nvmf_command command = { .plain.opcode = ADMIN_GET_LOG };
	struct nvmf_discovery_log log;
	uint16_t controller_id;
	int err = 0;

	for (session->address = session->addresses;; session->address = session->address->ai_next) {
		err = tcp_queue_open(&session->admin, session->address,
				     session->identity.timeout_ms);
		if (!err || !session->address->ai_next)
			break;
	}
	if (!err)
		err = start_controller(session, NVMF_DISCOVERY_NQN, CONFIG, &controller_id);
	command.dwords[10] = NVMF_LOG_DISCOVERY | (sizeof(log) / 4 - 1) << 16;
	if (!err)
		err = check(tcp_queue_execute(&session->admin, &command, &log, sizeof(log), NULL),
			    "discovery");
	tcp_queue_close(&session->admin);
	if (err)
		return err;
	if (!log.entries || log.subsystem_type != NVMF_SUBSYSTEM_NVM ||
	    !tcp_nqn_is_valid(log.subsystem_nqn, NQN_SIZE))
		return fail(-EMEDIUMTYPE, "the NVMe target there is not a kvssd");
	memcpy(session->subsystem_nqn, log.subsystem_nqn, NQN_SIZE);
	return 0;
}

/* Our vendor commands could mean anything to another device. */
static int identify(struct tcp_session *session, uint32_t *capsule_data)
{
	union nvmf_command command = { .plain.opcode = ADMIN_IDENTIFY };
	const size_t model_len = strlen(KVSSD_MODEL);
	struct identify id;
	int err;

	command.dwords[10] = IDENTIFY_CONTROLLER;
	err = check(tcp_queue_execute(&session->admin, &command, &id, sizeof(id), NULL),
		    "Identify");
	if (err)
		return err;
	for (size_t i = 0; i < sizeof(id.model); i++)
		if (id.model[i] != (i < model_len ? KVSSD_MODEL[i] : ' '))
			return fail(-EMEDIUMTYPE, "the NVMe target there is not a kvssd");
	session->max_transfer = KVSSD_CHUNK_MAX;
	if (id.transfer_shift && id.transfer_shift < __builtin_ctz(KVSSD_CHUNK_MAX / 4096))
		session->max_transfer = 4096U << id.transfer_shift;
	*capsule_data = MIN(MAX(id.capsule_units, 4) - 4, KVSSD_CHUNK_MAX / 16) * 16;
	return 0;
}

static int open_queues(struct tcp_session *session)
{
	int timeout_ms = session->identity.timeout_ms;
	uint32_t capabilities = 0, capsule_data = 0, size;
	uint16_t controller_id;
	int err = tcp_queue_open(&session->admin, session->address, timeout_ms);

	if (!err)
		err = start_controller(session, session->subsystem_nqn,
				       CONFIG | CONFIG_ALL_COMMAND_SETS, &controller_id);
	if (!err)
		err = property(&session->admin, NVMF_PROPERTY_GET, NVMF_CAP, &capabilities);
	if (!err)
		err = identify(session, &capsule_data);
	if (!err)
		err = tcp_queue_open(&session->io, session->address, timeout_ms);
	if (err)
		return err;
	size = MIN(MAX(capabilities & 0xffff, 1) + 1, TCP_DEPTH_MAX);
	err = connect_queue(session, &session->io, session->subsystem_nqn, size, &controller_id);
	session->io.depth = size - 1;
	session->io.capsule_data = capsule_data;
	return err;
}

/* A device at its limit of connections may soon have room, as most clients are brief. */
static int retry_while_busy(struct tcp_session *session,
			    int (*attempt)(struct tcp_session *session))
{
	uint64_t deadline_ms =
		tcp_clock_ms() + (uint64_t)MIN(BUSY_RETRY_MS, session->identity.timeout_ms);

	for (;;) {
		int err = attempt(session);

		if (err)
			tcp_session_disconnect(session);
		if (err != -EBUSY || tcp_clock_ms() > deadline_ms)
			return err;
		usleep(BUSY_PAUSE_US + (useconds_t)getpid() % BUSY_PAUSE_US);
	}
}

int tcp_session_connect(struct tcp_session *session)
{
	return retry_while_busy(session, open_queues);
}

void tcp_session_disconnect(struct tcp_session *session)
{
	tcp_queue_close(&session->io);
	tcp_queue_close(&session->admin);
}

int tcp_session_init(struct tcp_session *session, const char *text)
{
	struct tcp_address address;
	int err = tcp_address_parse(&address, text);

	*session = (struct tcp_session){ .admin.fd = -1, .io.fd = -1 };
	if (!err)
		err = tcp_identity_load(&session->identity);
	if (!err)
		err = dhchap_random(session->host_id, sizeof(session->host_id));
	if (!err)
		err = tcp_address_resolve(&address, &session->addresses);
	return err ? err : retry_while_busy(session, discover);
}

void tcp_session_free(struct tcp_session *session)
{
	tcp_session_disconnect(session);
	if (session->addresses)
		freeaddrinfo(session->addresses);
	explicit_bzero(&session->identity, sizeof(session->identity));
}
