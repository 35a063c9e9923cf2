/* SPDX-License-Identifier: MIT */
/*
 * One NVMe I/O command, as its handler gets it from dispatch.c. A handler runs in a fiber that is
 * charged to the tenant, and every handler may wait. The other functions here never do.
 *
 * Invariants:
 * 1. Before the handler runs, the host's right to the tenant and the command's flags have been
 *    checked. The payload has not.
 * 2. The tenant is held until the handler returns, though it may be destroyed meanwhile.
 * 3. The host sends a command again after -KVSSD_SC_IN_PROGRESS, so a handler that returns it
 *    must be safe to repeat.
 */
#ifndef KVSSD_CMD_COMMAND_H
#define KVSSD_CMD_COMMAND_H

#include "cmd/handle.h"
#include "fw.h"

struct change;
struct edit;
struct snapshot;

struct command {
	struct fw *fw;
	struct fw_request *request;
	struct tenant *tenant; /* NULL on the anchor */
	uint32_t flags; /* those of kvssd_data.h, and KEEP */
	const uint8_t *key;
	uint32_t key_len;
	const uint8_t *data; /* what the host sent, after the key */
	uint32_t data_len;
	struct handle *staged; /* holds key and data, if they were staged */
	uint64_t deadline;
	uint8_t inline_key[KVSSD_INLINE_KEY_MAX];
};

typedef int command_handler(struct command *command);

/* Answers with as much of data as the host has room for. */
void command_return(struct command *command, const void *data, uint32_t len);

/* transfer.c */
command_handler cmd_stage, cmd_read, cmd_close;
/* keys.c */
command_handler cmd_put, cmd_get, cmd_get_part, cmd_delete, cmd_exists, cmd_sync;
/* tenant_write() with the command's flags. It counts the changes, and answers the epoch. May wait. */
int command_write(struct command *command, struct change *changes, struct edit *edits,
		  uint32_t count);
/* The key's live record, or with a flag of KVSSD_AT, that of the snapshot. May wait. */
int command_look_up(struct command *command, struct record_ref *ref);
/* expiry.c */
command_handler cmd_get_ttl, cmd_set_time;
/* Runs a query, and puts a KVSSD_ROW_EXPIRY before each record that has one. May wait. */
int run_query_with_expiry(struct reply *reply);
/* batch.c */
command_handler cmd_batch, cmd_update;
/* Reads one operation of a list. Returns where the next starts; NULL if malformed. */
const uint8_t *op_parse(const uint8_t *at, const uint8_t *end, struct kvssd_op *op);
/* search.c */
command_handler cmd_query, cmd_delete_matches, cmd_multi_get, cmd_snapshot_open, cmd_fsck;
/* Makes a reply, which has the command's payload. May wait. */
int command_open_reply(struct command *command, struct reply **opened);
/* Makes the command's handle a cursor on the reply, or with an err, discards it. May wait. */
int command_launch(struct command *command, struct reply *reply, int err);
/* backup.c */
command_handler cmd_backup, cmd_backup_step;
/* snapshot.c */
command_handler cmd_snapshot_create, cmd_snapshot_drop, cmd_snapshot_rollback, cmd_snapshot_list;
/* Opens the one that the flags of KVSSD_AT choose. With none, hold the tenant's lock. */
int command_open_snapshot(struct command *command, struct snapshot *snapshot);
/* The key's record in the one that they choose: 1, 0 or an error. May wait. */
int command_look_up_at(struct command *command, struct record_ref *ref);
/* standard.c */
command_handler cmd_anchor_read, cmd_kv_store, cmd_kv_delete, cmd_kv_list;
/* manage.c */
command_handler cmd_tenant_create, cmd_tenant_destroy, cmd_tenant_set;
command_handler cmd_index_create, cmd_index_drop, cmd_compact, cmd_settle;
command_handler cmd_grow;
/* readers.c: adds the readers' gets to the counts of a tenant, or with nsid 0, of all. */
void readers_collect(struct fw *fw, uint32_t nsid);
/* stat.c */
command_handler cmd_stat, cmd_index_list, cmd_index_text, cmd_tenant_list, cmd_device_stat;
bool host_may_use(const struct fw_host *host, const struct tenant *tenant);

#endif
