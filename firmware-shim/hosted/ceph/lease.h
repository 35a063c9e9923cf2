/* SPDX-License-Identifier: MIT */
/*
 * Which process has an image, and whether it is alive.
 *
 * librbd's exclusive lock keeps two clients from writing, but that is not enough. Ceph takes 30 s
 * to notice a holder that has frozen, and a holder that has been fenced learns of it only from its
 * next I/O, while it goes on answering from memory. So there is also a lease: a record in an
 * extended attribute of the image's header, which changes only by compare-and-swap.
 *
 * 1. The holder changes the record twice a second. Its lease lasts for 5 s from when it sent the
 *    last change that succeeded. While the lease has lapsed, it neither answers nor writes.
 * 2. Another process may replace a record that it has seen unchanged for 6 s. The lease that this
 *    record gave has lapsed by then, and can never be renewed. The clocks need only run at about
 *    the same rate.
 * 3. Those 6 s count only while Ceph takes the waiter's own writes to the header. An outage of
 *    Ceph, which stops the holder's changes too, therefore displaces nobody.
 *
 * A program of any release must follow these rules and times. Functions return a negative errno.
 */
#ifndef KVSSD_CEPH_LEASE_H
#define KVSSD_CEPH_LEASE_H

#include <pthread.h>
#include <rados/librados.h>

#include "ceph_plugin.h"

#define LEASE_NAME_SIZE 200
#define LEASE_RECORD_SIZE 256

struct lease;

/* Describes why the lease must not be renewed and returns a negative errno, or returns 0. */
typedef int lease_condition(struct lease *lease, struct cause *cause);

struct lease {
	/* The caller sets these three. */
	rados_ioctx_t pool;
	const char *header; /* the object */
	uint64_t client; /* our id in the cluster, which is never used again */

	pthread_mutex_t change_lock; /* held across a change of the record; for the next five */
	char record[LEASE_RECORD_SIZE]; /* "CLIENT CHANGES server|program NAME", or empty */
	uint64_t changes;
	bool is_server;
	char name[LEASE_NAME_SIZE];
	lease_condition *condition;

	pthread_t renewer;
	pthread_mutex_t lock; /* for the rest */
	pthread_cond_t changed;
	int64_t until_ms; /* also read without the lock */
	bool lost; /* likewise */
	struct cause loss;
	bool ending;
};

/* Waits as the opener asks. -EBUSY names the holder. Afterwards a thread renews the lease. */
int lease_take(struct lease *lease, const struct ceph_opener *opener, struct cause *cause);
/* Renews it now, and in the same step sets another attribute of the header, unless name is NULL. */
int lease_renew(struct lease *lease, const char *name, const char *value, struct cause *cause);
/* Each later renewal checks this first, unless it is NULL. The former one is no longer running. */
void lease_set_condition(struct lease *lease, lease_condition *condition);
/* Ends it for good, as if its holder had died. The first cause is kept. It does not ask Ceph. */
void lease_lose(struct lease *lease, const struct cause *cause);
/* Like ceph_failure(), for an error that a holder gets. */
int lease_failure(struct cause *cause, int err, const char *what);
/* See drive_lease_ms(). */
int lease_left_ms(struct lease *lease, bool wait, struct cause *cause);
/* Unless it is lost, the next process can have it at once. */
void lease_give_up(struct lease *lease);

#endif
