/* SPDX-License-Identifier: MIT */
/*
 * An NVMe/TCP target without its sockets. A queue is one connection: its owner
 * moves bytes in through queue_input() and out through queue_output(), and
 * target_next_awake() says which queues have something new for it.
 */
#ifndef KVSSDD_TARGET_H
#define KVSSDD_TARGET_H

#include <sys/uio.h>

#include "hosts.h"
#include "nvme/admin.h"
#include "pool.h"

#define TARGET_CONNECTIONS_DEFAULT 200
#define TARGET_IDLE_SECONDS_DEFAULT 3600
#define TARGET_TICK_MS 100
#define TARGET_NEWCOMERS_MAX 32 /* connections that are not admitted yet */

struct queue;

/* Apart, so that large transfers and slow peers cannot hold up the rest. */
enum pool_kind {
	POOL_CAPSULE, /* data that has arrived whole; it never waits for a peer */
	POOL_SMALL,
	POOL_LARGE,
	POOL_KINDS,
};

/* The two ends of a connection. */
struct peer {
	char name[64]; /* for messages */
	bool trusted; /* root, or the server's own user */
	bool local_is_ipv6;
	char local_address[48];
	char local_port[8];
};

struct target {
	/* The owner sets these, and keeps now_ms up to date. */
	struct fw *fw;
	const struct hosts *hosts; /* NULL admits trusted peers, with no key */
	uint32_t max_connections;
	uint64_t idle_ms;
	uint64_t now_ms;
	bool quiet;

	char nqn[FW_NQN_SIZE];
	struct pool pools[POOL_KINDS];
	struct list queues; /* oldest first */
	struct list awake;
	uint32_t admitted;
	uint32_t newcomers;
	uint16_t last_controller_id;
	bool blocked; /* some queue waits for a buffer or a slot */
};

bool target_init(struct target *target);
/* Once its queues are destroyed. */
void target_free(struct target *target);
/* Starts commands that waited for buffers. True if there were any. */
bool target_resume(struct target *target);
/* Deadlines and asynchronous events. Call it every TARGET_TICK_MS while there are queues. */
void target_tick(struct target *target);
/* Whether to accept a connection now. It may close a newcomer that dawdles. */
bool target_has_room(struct target *target);
/* Closes the connections of hosts whose line has changed. Then the old hosts may go. */
void target_set_hosts(struct target *target, const struct hosts *hosts);
/* No command starts from now on, and each queue closes when it has answered. */
void target_stop(struct target *target);
void target_wake_all(struct target *target);
/* The owner of a queue that has output, wants input or has closed; NULL if none. */
void *target_next_awake(struct target *target);

struct queue *queue_create(struct target *target, const struct peer *peer, void *owner);
/* Where the next bytes go, until queue_received(). Its length is 0 if they must wait. */
struct iovec queue_input(struct queue *queue);
void queue_received(struct queue *queue, size_t len);
/* What to send, valid until queue_sent(). Returns how many vectors. */
size_t queue_output(struct queue *queue, struct iovec **vectors);
void queue_sent(struct queue *queue, size_t len);
/* Has target_next_awake() return it. */
void queue_wake(struct queue *queue);
void queue_close(struct queue *queue);
bool queue_is_closed(const struct queue *queue);
/* For a closed queue. False if commands are still in the core: it wakes again then. */
bool queue_destroy(struct queue *queue);

#endif
