/* SPDX-License-Identifier: MIT */
/*
 * What a server owes to a standby that may replace it: it answers hosts, and has the floating
 * address, only while it has the drive's lease. When that is lost, the process ends at once.
 */
#ifndef KVSSDD_TENURE_H
#define KVSSDD_TENURE_H

#include "drive.h"
#include "floating.h"

/* image is for messages. floating may be NULL. There is one tenure in a process. */
int tenure_begin(const struct drive *drive, const char *image, const struct floating *floating,
		 struct cause *cause);
/* Call it between making an answer and sending it. It waits while the lease has lapsed. */
void tenure_check(void);
/* Leaves a device that has failed to a standby, whose mount mends it. It does not return. */
void tenure_resign(void);
/* Before the drive is closed, so that the address is free when the image is. */
void tenure_end(void);

#endif
