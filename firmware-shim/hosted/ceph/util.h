/* SPDX-License-Identifier: MIT */
/* What the files of the plugin share. */
#ifndef KVSSD_CEPH_UTIL_H
#define KVSSD_CEPH_UTIL_H

#include <errno.h>
#include <signal.h>
#include <string.h>

#include "cause.h"

#define EBLOCKLISTED ESHUTDOWN /* as Ceph defines it */

/* For a call that starts threads, which must take no signal that is meant for the program. */
#define WITHOUT_SIGNALS(statement)                        \
	do {                                              \
		sigset_t all, old;                        \
		sigfillset(&all);                         \
		pthread_sigmask(SIG_SETMASK, &all, &old); \
		statement;                                \
		pthread_sigmask(SIG_SETMASK, &old, NULL); \
	} while (0)

/* Describes a negative errno of Ceph's as "WHAT: reason", and returns it. */
static inline int ceph_failure(struct cause *cause, int err, const char *what)
{
	char buf[128];

	if (err == -EPERM || err == -EACCES)
		return cause_set(cause, err,
				 "%s: Ceph refuses this user; KVSSD_CEPH_USER must name one with a "
				 "key here, and 'profile rbd' for the monitors and the pool",
				 what);
	return cause_set(cause, err, "%s: %s", what, strerror_r(-err, buf, sizeof(buf)));
}

#endif
