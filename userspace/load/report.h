/* SPDX-License-Identifier: MIT */
/*
 * All that a load tells its caller. In this folder, a function that fails has
 * reported why, and returns a negative errno. The first failure is the load's.
 */
#ifndef KVSSD_LOAD_REPORT_H
#define KVSSD_LOAD_REPORT_H

#include <errno.h>
#include <stdbool.h>

#include "kvssd.h"
#include "memory.h"

struct report {
	const struct kvssd_load_options *options;
	struct kvssd_load_result *result;
	struct kvssd_progress progress; /* the readers keep it up to date */
	bool cancelled;
};

void report_note(struct report *report, const char *format, ...) PRINTF_LIKE(2, 3);
/* Returns err. It allocates nothing. */
int report_failure(struct report *report, enum kvssd_load_fault fault, int err, const char *format,
		   ...) PRINTF_LIKE(4, 5);
/* Returns whether the load may go on. */
bool report_progress(struct report *report);

#define report_bad_input(report, ...) \
	report_failure(report, KVSSD_FAULT_INPUT, -EBADMSG, __VA_ARGS__)
#define report_errno(report, fault, format, ...) \
	report_failure(report, fault, -errno, format ": %s", __VA_ARGS__, strerror(errno))
#define report_bad_options(report, ...) \
	report_failure(report, KVSSD_FAULT_OPTIONS, -EINVAL, __VA_ARGS__)

#endif
