/* SPDX-License-Identifier: MIT */
/*
 * A way to send NVMe I/O commands to a device: an image in this process, or
 * NVMe/TCP. The layer above turns calls into commands and picks their handles.
 * Any number of threads use one transport at once, each with its own inbox: the
 * list in which it finds its completed commands.
 */
#ifndef KVSSD_LIB_TRANSPORT_H
#define KVSSD_LIB_TRANSPORT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "kvssd_nvme.h"

struct transport_command;

/* Finished commands, oldest first. It starts zeroed; the transport's lock guards it. */
struct transport_inbox {
	struct transport_command *first, *last;
};

#define TRANSPORT_PRIVATE_SIZE 136

struct transport_command {
	/* The transport fills in command_id, nvme_flags and data_pointer. */
	struct kvssd_command command;
	/* command.data_len bytes, at any alignment. Bit 0 of the opcode: to the device. */
	void *data;
	struct transport_inbox *inbox;

	/* A negative errno if no answer came, and the outcome is unknown. Else 0 and: */
	int error;
	uint16_t status; /* enum kvssd_status */
	uint32_t result; /* dword 0 */

	/* The transport's own, until it delivers the command. They start undefined. */
	struct transport_command *next;
	_Alignas(8) unsigned char private[TRANSPORT_PRIVATE_SIZE];
};

struct transport_get {
	const void *key;
	void *buf;
	uint32_t key_len, buf_len;
	bool may_block; /* on the media */
};

struct transport;

struct transport_ops {
	/*
	 * Takes any number of commands, more than the device's queue holds too,
	 * and delivers each to its inbox once. It may hold them back until the
	 * next collect(), so that many go in one write.
	 */
	void (*submit)(struct transport *transport, struct transport_command *command);
	/*
	 * Sends what was held back, then empties the inbox and returns its list.
	 * With wait, that list is empty only in the child of a fork, where no answer comes.
	 */
	struct transport_command *(*collect)(struct transport *transport,
					     struct transport_inbox *inbox, bool wait);
	/* Optional: one command from start to end, faster than the two above. */
	void (*execute)(struct transport *transport, struct transport_command *command);
	/*
	 * Optional: a get with no command, if that is quick. Returns the value's length, or -1 to
	 * say that the command must be sent.
	 */
	int (*get)(struct transport *transport, uint32_t nsid, const struct transport_get *get);
	/* Called with no user and no command left. Frees the transport, also if it fails. */
	int (*close)(struct transport *transport);
};

struct transport {
	const struct transport_ops *ops;
	uint32_t max_transfer; /* 4096 to KVSSD_CHUNK_MAX */
	/* The upper layer's; they start as 0. */
	bool has_writer; /* a handle that may write has sent a query; atomic */
	bool remote;
	uint32_t users;
	uint32_t last_handle, last_cursor;
};

static inline void transport_push(struct transport_inbox *list, struct transport_command *command)
{
	command->next = NULL;
	*(list->last ? &list->last->next : &list->first) = command;
	list->last = command;
}

static inline struct transport_command *transport_pop(struct transport_inbox *list)
{
	struct transport_command *command = list->first;

	list->first = command->next;
	if (!list->first)
		list->last = NULL;
	return command;
}

static inline void transport_deliver(struct transport_command *command)
{
	transport_push(command->inbox, command);
}

static inline struct transport_command *transport_take(struct transport_inbox *inbox)
{
	struct transport_command *first = inbox->first;

	inbox->first = inbox->last = NULL;
	return first;
}

#define FAIL_INHERITED() fail(-EBADF, "a handle does not survive fork(); open it again")

/* These describe a failure with fail(). */

/* address is "HOST", "HOST:PORT" or "[IPV6]:PORT", without scheme or tenant. */
int tcp_transport_open(const char *address, struct transport **transport);
/* Each open of one image gives the same transport, and adds one to its users. */
int image_transport_open(const char *path, bool for_writing, struct transport **transport);
int image_format(const char *path, uint64_t size, bool force);

#endif
