/* SPDX-License-Identifier: MIT */
/*
 * A handle is what a host keeps in the device between commands: staged bytes, or a cursor. The
 * host chooses its id. Only handle_create() may wait.
 *
 * Invariants:
 * 1. A tenant's list has at most one handle for each host and id, and is in order of last use.
 * 2. A handle in a list may be dropped at any wait, so a command that needs one for longer
 *    detaches it.
 */
#ifndef KVSSD_CMD_HANDLE_H
#define KVSSD_CMD_HANDLE_H

#include "base/list.h"

#define HANDLE_IDLE_NS (500 * NS_PER_MS) /* unused for this long, it may be dropped */

struct fw;
struct fw_host;
struct reply;
struct tenant;

struct handle {
	struct link link;
	struct tenant *tenant; /* NULL on the anchor */
	const struct fw_host *host;
	uint32_t id;
	uint64_t last_used;
	struct reply *reply;
	/* A payload that is coming in, or the rest of a value that is going out. */
	uint8_t *data;
	uint32_t position, end;
	bool outgoing;
};

struct handle *handle_find(struct fw *fw, struct tenant *tenant, const struct fw_host *host,
			   uint32_t id);
/* A handle that is in no list. NULL if there is no memory. */
struct handle *handle_create(struct fw *fw, struct tenant *tenant, const struct fw_host *host,
			     uint32_t id);
/* Replaces one of the same id, and drops the longest idle if there are too many. */
void handle_attach(struct fw *fw, struct handle *handle);
void handle_detach(struct fw *fw, struct handle *handle);
void handle_free(struct fw *fw, struct handle *handle);
void handle_drop(struct fw *fw, struct handle *handle);

/* Those of a tenant, or of a host; with neither, all. */
void handles_drop(struct fw *fw, struct tenant *tenant, const struct fw_host *host);
/* To free memory: one that has been idle for a while. False if there is none. */
bool handles_drop_idle(struct fw *fw);
uint32_t handles_count_cursors(const struct tenant *tenant);

#endif
