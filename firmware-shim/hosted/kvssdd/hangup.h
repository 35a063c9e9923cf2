/* SPDX-License-Identifier: MIT */
/*
 * A process that hangs up on a virtual machine in good order if the server is killed.
 * Linux resets a connection that is closed with bytes unread, and QEMU 11.1 aborts on that.
 * With an orderly end, its guest only loses a device.
 */
#ifndef KVSSDD_HANGUP_H
#define KVSSDD_HANGUP_H

#include <sys/types.h>

struct hangup {
	pid_t pid; /* 0 or less if there is no such process */
	int lifeline; /* it acts when this pipe closes */
};

/* The server works without it, so a failure is not reported. */
void hangup_start(struct hangup *hangup, int socket);
void hangup_stop(struct hangup *hangup);

#endif
