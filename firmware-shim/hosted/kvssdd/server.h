/* SPDX-License-Identifier: MIT */
/*
 * The event loop, with the sockets, the signals and the drive in one epoll set. Queues that make
 * many gets leave it for threads of their own (queue_thread.h).
 */
#ifndef KVSSDD_SERVER_H
#define KVSSDD_SERVER_H

#include "drive.h"
#include "flash.h"
#include "pci_socket.h"
#include "tcp.h"

struct server {
	int epoll;
	/* The caller starts those that it wants between server_init() and server_run(). */
	struct tcp *tcp;
	struct pci_socket *pci;
	void (*on_failure)(void); /* of the device; may be NULL */

	struct owner owner;
	struct drive *drive;
	struct flash *flash;
	struct watch signals, drive_events, alarm;
	bool wants_reload, stopping, failure_reported;
	uint64_t now_ms, next_tick_ms, stop_by_ms;
	uint64_t alarm_ns; /* what the alarm is set for */
};

enum server_outcome {
	SERVER_STOPPED, /* by SIGTERM or SIGINT */
	SERVER_RELOAD, /* SIGHUP came: run it again afterwards */
};

uint64_t server_clock_ns(void);
/* Takes over the signals, so call it before any thread starts. */
int server_init(struct server *server, struct cause *cause);
/* flash is NULL, or what wraps the drive's port. */
int server_add_drive(struct server *server, struct drive *drive, struct flash *flash,
		     struct cause *cause);
/* An enum server_outcome, or a negative errno. */
int server_run(struct server *server, struct cause *cause);
void server_free(struct server *server);

#endif
