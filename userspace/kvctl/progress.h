/* SPDX-License-Identifier: MIT */
/*
 * One line of progress with rate and time left, if stderr is a terminal. It
 * never waits for the terminal, and a message clears it first.
 */
#ifndef KVCTL_PROGRESS_H
#define KVCTL_PROGRESS_H

#include "kvssd.h"

/* total_bytes is 0 if it is not known. */
void progress_start(const char *label, uint64_t total_bytes);
/* Takes totals so far. Cheap enough to call for each record. */
void progress_update(uint64_t bytes, uint64_t records);
/* For the libraries. From a stage that stores records on, it catches Ctrl-C and cancels. */
int progress_report(void *context, const struct kvssd_progress *done);
/* Removes the line, until the next update. */
void progress_clear(void);
void progress_end(void);

#endif
