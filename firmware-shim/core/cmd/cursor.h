/* SPDX-License-Identifier: MIT */
/*
 * A cursor's result, the reply. A fiber of its own writes it from top to bottom, straight into
 * the host's READ commands, and sleeps while none is there.
 *
 * Invariant: once the reader has gone or the snapshot was dropped, the sink answers
 * -KVSSD_SC_STALE, and the producer cleans up and returns that.
 */
#ifndef KVSSD_CMD_CURSOR_H
#define KVSSD_CMD_CURSOR_H

#include "firmware.h"
#include "log/snapshot.h"
#include "query/query.h"

struct reply {
	struct fw *fw;
	struct tenant *tenant; /* NULL on the anchor */
	struct snapshot snapshot; /* open if its log is set */
	struct query_sink sink;

	/* What makes the result, and frees context whether or not it has run. */
	int (*produce)(struct reply *reply);
	void (*release)(struct reply *reply);
	void *context;
	uint8_t *payload; /* borrowed; returned at the end */

	uint32_t refs;
	bool abandoned, ended;
	bool asleep; /* until a READ brings room */
	int error;
	uint8_t *room;
	uint32_t room_left;
	struct lock reading;
	struct waitq producer, reader;
};

/* NULL if there is no memory for it and its fiber. May wait. */
struct reply *cursor_create(struct fw *fw, struct tenant *tenant);
/* Starts the fiber. On failure, as after cursor_discard(), the reply is gone. Neither waits. */
int cursor_start(struct reply *reply);
void cursor_discard(struct reply *reply);
/* Its handle has gone. Never waits. */
void cursor_abandon(struct reply *reply);
/* For the producer: ends the READ under way, and sleeps until the next or the handle's end. */
int cursor_wait_for_reader(struct reply *reply);
/* Serves one READ command. May wait, for rows. */
int cursor_read(struct reply *reply, struct fw_request *request);
/* A producer that gives no rows, and keeps the snapshot open for other commands to read. */
int cursor_hold(struct reply *reply);
/* Whether it has more to give, and no READ or other use has come. Never waits. */
bool cursor_is_waiting(const struct reply *reply);

#endif
