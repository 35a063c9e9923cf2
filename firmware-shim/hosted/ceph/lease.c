// SPDX-License-Identifier: MIT
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "lease.h"
#include "util.h"

#define RECORD_ATTRIBUTE "kvssd.lease"
#define PROBE_ATTRIBUTE "kvssd.probe"

#define RENEWAL_MS 500
#define LEASE_MS 5000
#define POLL_MS 100
#define POLLS_TO_PROBE 10 /* a renewal is overdue */
#define POLLS_TO_TAKE_OVER 60
#define SERVER_PATIENCE_MS 1000 /* for one that is just stopping */

_Static_assert(POLLS_TO_TAKE_OVER > LEASE_MS / POLL_MS, "a lease lapses before it is taken");

/* This clock goes on while the machine is suspended. */
static int64_t now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_BOOTTIME, &now);
	return now.tv_sec * 1000LL + now.tv_nsec / 1000000;
}

/* With FULL_TRY, a pool that is full takes it too, so that reads can go on. */
static int operate(const struct lease *lease, rados_write_op_t op)
{
	int err = rados_write_op_operate(op, lease->pool, lease->header, NULL,
					 LIBRADOS_OPERATION_FULL_TRY);

	rados_release_write_op(op);
	return err < 0 ? err : 0;
}

/* The operation gives -ECANCELED unless the header has lease->record. */
static rados_write_op_t set_if_unchanged(const struct lease *lease, const char *name,
					 const char *value)
{
	rados_write_op_t op = rados_create_write_op();

	rados_write_op_assert_exists(op);
	rados_write_op_cmpxattr(op, RECORD_ATTRIBUTE, LIBRADOS_CMPXATTR_OP_EQ, lease->record,
				strlen(lease->record));
	rados_write_op_setxattr(op, name, value, strlen(value));
	return op;
}

/* Replaces lease->record with one of ours, and so gains or extends the lease. */
static int change_record(struct lease *lease, const char *name, const char *value)
{
	char record[LEASE_RECORD_SIZE];
	int64_t sent_ms = now_ms();
	rados_write_op_t op;
	int err;

	(void)snprintf(record, sizeof(record), "%" PRIu64 " %" PRIu64 " %s %s", lease->client,
		       ++lease->changes, lease->is_server ? "server" : "program", lease->name);
	op = set_if_unchanged(lease, RECORD_ATTRIBUTE, record);
	if (name)
		rados_write_op_setxattr(op, name, value, strlen(value));
	err = operate(lease, op);
	if (err)
		return err;
	memcpy(lease->record, record, sizeof(record));
	__atomic_store_n(&lease->until_ms, sent_ms + LEASE_MS, __ATOMIC_RELAXED);
	return 0;
}

int lease_failure(struct cause *cause, int err, const char *what)
{
	if (err == -EBLOCKLISTED)
		return cause_set(cause, err,
				 "the image's lock is gone, and Ceph has blocklisted this process");
	return ceph_failure(cause, err, what);
}

static bool is_lost(const struct lease *lease)
{
	return __atomic_load_n(&lease->lost, __ATOMIC_ACQUIRE);
}

/* The cause does not change once the lease is lost. */
static int check_loss(const struct lease *lease, struct cause *cause)
{
	if (!is_lost(lease))
		return 0;
	*cause = lease->loss;
	return -EIO;
}

void lease_lose(struct lease *lease, const struct cause *cause)
{
	pthread_mutex_lock(&lease->lock);
	if (!is_lost(lease))
		lease->loss = *cause;
	__atomic_store_n(&lease->lost, true, __ATOMIC_RELEASE);
	pthread_cond_broadcast(&lease->changed);
	pthread_mutex_unlock(&lease->lock);
}

static int extend(struct lease *lease, const char *name, const char *value, struct cause *cause)
{
	int err = lease->condition ? lease->condition(lease, cause) : 0;

	if (err)
		return err;
	err = change_record(lease, name, value);
	if (err == -ECANCELED)
		return cause_set(cause, err, "another process has taken the image's lease");
	if (err)
		return lease_failure(cause, err, "cannot renew the image's lease");
	pthread_mutex_lock(&lease->lock);
	pthread_cond_broadcast(&lease->changed);
	pthread_mutex_unlock(&lease->lock);
	return 0;
}

int lease_renew(struct lease *lease, const char *name, const char *value, struct cause *cause)
{
	pthread_mutex_lock(&lease->change_lock);
	if (!is_lost(lease) && extend(lease, name, value, cause))
		lease_lose(lease, cause);
	pthread_mutex_unlock(&lease->change_lock);
	return check_loss(lease, cause);
}

void lease_set_condition(struct lease *lease, lease_condition *condition)
{
	pthread_mutex_lock(&lease->change_lock);
	lease->condition = condition;
	pthread_mutex_unlock(&lease->change_lock);
}

/* False when the lease is to end. */
static bool await_renewal(struct lease *lease)
{
	struct timespec until;
	bool ending;

	clock_gettime(CLOCK_MONOTONIC, &until);
	until.tv_nsec += RENEWAL_MS * 1000000L;
	until.tv_sec += until.tv_nsec / 1000000000L;
	until.tv_nsec %= 1000000000L;
	pthread_mutex_lock(&lease->lock);
	while (!lease->ending &&
	       !pthread_cond_clockwait(&lease->changed, &lease->lock, CLOCK_MONOTONIC, &until))
		;
	ending = lease->ending;
	pthread_mutex_unlock(&lease->lock);
	return !ending;
}

static void *renewer_main(void *lease)
{
	struct cause cause;

	pthread_setname_np(pthread_self(), "kvssd-lease");
	while (await_renewal(lease) && !lease_renew(lease, NULL, NULL, &cause))
		;
	return NULL;
}

static int64_t time_left(const struct lease *lease)
{
	int64_t until_ms = __atomic_load_n(&lease->until_ms, __ATOMIC_RELAXED);

	return until_ms - now_ms();
}

int lease_left_ms(struct lease *lease, bool wait, struct cause *cause)
{
	int64_t left = time_left(lease);

	if (left <= 0 && wait) {
		pthread_mutex_lock(&lease->lock);
		while (!is_lost(lease) && (left = time_left(lease)) <= 0)
			pthread_cond_wait(&lease->changed, &lease->lock);
		pthread_mutex_unlock(&lease->lock);
	}
	return check_loss(lease, cause) ?: left > 0 ? (int)left : 0;
}

/* What a waiter knows of the holder. */
struct holder {
	uint64_t client;
	int64_t since_ms;
	bool is_alive; /* it has changed its record since then */
	unsigned int silent_polls;
};

/* The name in a record, which anyone with access to the pool may have written. */
static void read_name(const char *record, bool *is_server, char name[LEASE_RECORD_SIZE])
{
	char kind[8] = "";
	int start = 0;

	(void)sscanf(record, "%*s %*s %7s %n", kind, &start);
	*is_server = !strcmp(kind, "server");
	(void)snprintf(name, LEASE_RECORD_SIZE, "%s", record + start);
	for (char *c = name; *c; c++)
		if (*c < ' ' || *c > '~')
			*c = '?';
}

static int look(struct lease *lease, struct holder *holder)
{
	char record[LEASE_RECORD_SIZE] = "";
	int len = rados_getxattr(lease->pool, lease->header, RECORD_ATTRIBUTE, record,
				 sizeof(record) - 1);
	uint64_t client = strtoull(record, NULL, 10);

	if (len < 0 && len != -ENODATA)
		return len;
	if (!strcmp(record, lease->record))
		holder->silent_polls++;
	else if (lease->record[0] && client == holder->client)
		*holder = (struct holder){ client, holder->since_ms, true, 0 };
	else
		*holder = (struct holder){ client, now_ms(), false, 0 };
	memcpy(lease->record, record, sizeof(record));
	return 0;
}

/* 0 to go on waiting. Nobody gives up on a holder that may be dead. */
static int consider(const struct lease *lease, const struct holder *holder,
		    const struct ceph_opener *opener, struct cause *cause)
{
	int64_t waited_ms = now_ms() - holder->since_ms;
	char name[LEASE_RECORD_SIZE];
	bool is_server;

	read_name(lease->record, &is_server, name);
	if (opener->stand_by) {
		if (!holder->is_alive && !holder->silent_polls)
			opener->stand_by(name);
		return 0;
	}
	if (!holder->is_alive || holder->silent_polls)
		return 0;
	if (is_server && waited_ms >= SERVER_PATIENCE_MS)
		return cause_set(cause, -EBUSY, "in use by %s; go through that server, or stop it",
				 name);
	if (waited_ms >= opener->patience_ms)
		return cause_set(
			cause, -EBUSY,
			"still in use by %.200s after %d s; KVSSD_WAIT sets how long to wait", name,
			(int)(waited_ms / 1000));
	return 0;
}

static void pause_for_poll(void)
{
	struct timespec left = { 0, POLL_MS * 1000000L };

	while (nanosleep(&left, &left))
		;
}

static int wait_and_claim(struct lease *lease, const struct ceph_opener *opener,
			  struct cause *cause)
{
	struct holder holder = { 0 };
	int err;

	for (; !(err = look(lease, &holder)); pause_for_poll()) {
		if (!lease->record[0] || holder.silent_polls >= POLLS_TO_TAKE_OVER) {
			err = change_record(lease, NULL, NULL);
			if (!err)
				return 0;
		} else if (consider(lease, &holder, opener, cause)) {
			return -EBUSY;
		} else if (holder.silent_polls >= POLLS_TO_PROBE) {
			err = operate(lease, set_if_unchanged(lease, PROBE_ATTRIBUTE, ""));
		}
		if (err && err != -ECANCELED)
			break;
	}
	return ceph_failure(cause, err, "cannot take the image's lease");
}

static void clear_record(struct lease *lease)
{
	if (!is_lost(lease))
		(void)operate(lease, set_if_unchanged(lease, RECORD_ATTRIBUTE, ""));
}

int lease_take(struct lease *lease, const struct ceph_opener *opener, struct cause *cause)
{
	int err;

	*lease = (struct lease){
		.pool = lease->pool,
		.header = lease->header,
		.client = lease->client,
		.change_lock = PTHREAD_MUTEX_INITIALIZER,
		.is_server = opener->is_server,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.changed = PTHREAD_COND_INITIALIZER,
	};
	(void)snprintf(lease->name, sizeof(lease->name), "%s", opener->name);
	err = wait_and_claim(lease, opener, cause);
	if (err)
		return err;
	err = -pthread_create(&lease->renewer, NULL, renewer_main, lease);
	if (!err)
		return 0;
	clear_record(lease);
	return ceph_failure(cause, err, "cannot start a thread");
}

void lease_give_up(struct lease *lease)
{
	pthread_mutex_lock(&lease->lock);
	lease->ending = true;
	pthread_cond_broadcast(&lease->changed);
	pthread_mutex_unlock(&lease->lock);
	pthread_join(lease->renewer, NULL);
	clear_record(lease);
}
