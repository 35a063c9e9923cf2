/* SPDX-License-Identifier: MIT */
/* For the tests that run a drive themselves, with no engine. */
#ifndef KVSSD_UNIT_TURN_H
#define KVSSD_UNIT_TURN_H

#include <poll.h>

#include "drive.h"

/* Runs the ready fibers and completes their I/O. With none ready, it waits a millisecond. */
static inline void take_turn(struct drive *drive)
{
	struct pollfd event = { .fd = drive_fd(drive), .events = POLLIN };
	bool ready = fw_run(drive->fw);

	drive_flush(drive);
	if (poll(&event, 1, !ready) > 0)
		drive_acknowledge(drive);
	drive_reap(drive);
}

#endif
