/* SPDX-License-Identifier: MIT */
/*
 * Messages, on stderr. Each is one line that starts with "kvctl: ". Control
 * characters and stray bytes are escaped here, so users' text may be passed as
 * it is. The functions that report a failure return its exit status.
 */
#ifndef KVCTL_MESSAGE_H
#define KVCTL_MESSAGE_H

#include <errno.h>
#include <stdbool.h>

#include "kvssd.h"
#include "memory.h"

enum status {
	STATUS_OK = 0,
	STATUS_UNMET = 1, /* no such key, or a condition was not met */
	STATUS_USAGE = 2,
	STATUS_FAILED = 3,
};

/* cause, unless it is NULL, follows the text after a colon. Returns status. */
int message(enum status status, const char *cause, const char *format, ...) PRINTF_LIKE(3, 4);

#define note(...) ((void)message(STATUS_OK, NULL, __VA_ARGS__))
#define unmet(...) message(STATUS_UNMET, NULL, __VA_ARGS__)
#define usage_error(...) message(STATUS_USAGE, NULL, __VA_ARGS__)
#define failure(...) message(STATUS_FAILED, NULL, __VA_ARGS__)
/* These add the cause of a negative errno that libkvssd returned, or of errno itself. */
#define library_failure(err, ...) message(STATUS_FAILED, kvssd_strerror(err), __VA_ARGS__)
#define system_failure(...) message(STATUS_FAILED, strerror(errno), __VA_ARGS__)

/* While an image is held, messages that stderr is not ready for wait in memory. */
void messages_hold(bool hold);

/* Whether fd is a terminal that may get colour; NO_COLOR says no. */
bool wants_colour(int fd);

#endif
