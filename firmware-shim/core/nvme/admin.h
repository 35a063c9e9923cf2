/* SPDX-License-Identifier: MIT */
/*
 * The admin commands that do not depend on the transport: Identify, features,
 * log pages, Abort, Keep Alive and asynchronous events. None of them waits.
 * Registers, queue creation and Fabrics commands are the front end's, and I/O
 * commands go to fw_submit().
 */
#ifndef KVSSD_NVME_ADMIN_H
#define KVSSD_NVME_ADMIN_H

#include "firmware.h"

#define FW_ADMIN_DATA_MAX 4096 /* no admin command returns more */
#define FW_ADMIN_EVENTS_MAX 4 /* Asynchronous Event Requests held at once */
#define FW_ADMIN_CHANGES_MAX 64 /* more than this, and the host is told to rescan */
#define FW_NQN_SIZE 224 /* with its NUL */
#define NVME_VERSION_1_1 0x10100
#define NVME_VERSION_2_0 0x20000

enum fw_admin_kind {
	FW_ADMIN_PCIE,
	FW_ADMIN_FABRICS,
	FW_ADMIN_DISCOVERY, /* no namespaces; the front end answers log page 70h */
};

struct fw_admin_profile {
	enum fw_admin_kind kind;
	uint32_t version;
	bool key_value; /* tenants are listed as key-value namespaces; else only the anchor is */
	uint16_t vendor_id; /* PCIe */
	uint16_t subsystem_vendor_id; /* PCIe */
	uint8_t mdts; /* a transfer is at most 4096 << mdts bytes */
	uint16_t io_queues; /* the most that Set Features 07h grants */
	uint16_t queue_depth; /* Fabrics */
	uint32_t in_capsule_bytes; /* Fabrics; a multiple of 16 */
};

/* One controller. The front end reads it, and sets only keep_alive_ms, from Connect. */
struct fw_admin {
	struct fw *fw;
	struct fw_host *host;
	const struct fw_admin_profile *profile;
	uint16_t controller_id;

	uint16_t io_queues; /* as granted */
	uint32_t keep_alive_ms;
	uint32_t event_config;
	uint32_t plain_features[7];

	uint16_t event_requests[FW_ADMIN_EVENTS_MAX];
	uint8_t event_request_count;
	bool notice_sent; /* and the host has yet to read the log */
	uint64_t next_notice_ms;
	uint32_t tenant_generation;
	uint32_t zones;
	uint32_t last_nsid; /* the host has been told of those up to here */
	uint32_t known_tenants;
	uint64_t known_hash; /* of their nsids */
	uint32_t change_count; /* above FW_ADMIN_CHANGES_MAX: unknown which */
	uint32_t changes[FW_ADMIN_CHANGES_MAX];
};

/* Also a controller reset: features return to their defaults, and events are dropped. */
void fw_admin_init(struct fw_admin *admin, struct fw *fw, struct fw_host *host,
		   const struct fw_admin_profile *profile, uint16_t controller_id);

/*
 * The bytes that the host expects from this command, and 0 if it expects none.
 * No admin command takes data. Above FW_ADMIN_DATA_MAX, the command is refused.
 */
uint32_t fw_admin_transfer_len(const struct kvssd_command *command);

/*
 * Reads command, data and data_len, which is at least the transfer's length, and
 * sets status, result and returned. It does not call done(). False means that
 * the command is an Asynchronous Event Request, and is held: do not complete it.
 */
bool fw_admin_execute(struct fw_admin *admin, struct fw_request *request);

/* True if a held request completes now, with success. Cheap when nothing changed. */
bool fw_admin_next_event(struct fw_admin *admin, uint64_t now_ms, uint16_t *command_id,
			 uint32_t *result);

/* A completion's upper half: the status, Do Not Retry for a lasting failure, and phase 0. */
static inline uint16_t fw_completion_status(uint16_t status)
{
	bool lasting = status && status != KVSSD_SC_IN_PROGRESS;

	return (uint16_t)(status << 1 | (lasting ? 1U << 15 : 0));
}

void fw_subsystem_nqn(struct fw *fw, char nqn[FW_NQN_SIZE]);

#endif
