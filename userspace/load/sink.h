/* SPDX-License-Identifier: MIT */
/*
 * Stores records in batches, in their order, and counts them. An open image keeps
 * other processes waiting, so the sink closes it while the input is quiet and every
 * few seconds, and opens it again when a batch is due.
 */
#ifndef KVSSD_LOAD_SINK_H
#define KVSSD_LOAD_SINK_H

#include "report.h"

struct sink {
	/* The caller sets these before sink_open(). */
	struct report *report;
	const char *name;
	bool numbered; /* records come without keys */
	bool bulk;
	bool sync;

	uint64_t stored;
	uint64_t waiting; /* records that are yet to be written */
	struct buffer lines; /* where each record of the batch starts, as a uint64_t */
	bool failed;

	struct kvssd *kv; /* NULL while an image is closed */
	bool image;
	double held_since;
	bool unsynced;
	uint64_t synced, unsynced_line; /* while unsynced: the records before, and where they end */
	struct kvssd_batch *batch;
	size_t batch_limit;
	double waiting_since;
	struct buffer unnumbered; /* values, each after its length */
	uint64_t next_number; /* 0 if it has to be looked up */
	unsigned int number_flags; /* the conditions on a numbered put */

	/* Records that added no key have replaced one. */
	struct kvssd_tenant_stat seen; /* the latest figures */
	int64_t keys_added;
	bool count_unknown;
};

int sink_open(struct sink *sink, bool from_pipe);
int sink_put(struct sink *sink, const void *key, size_t key_len, const void *value, size_t len,
	     uint64_t line);
/* Copies any one of the tenant's values to KVSSD_VALUE_MAX bytes, and returns its length. */
ssize_t sink_sample(struct sink *sink, char *value);
/* Lets go of an image until the next batch is due. */
int sink_pause(struct sink *sink);
/* A source's before_wait: stores what has waited long enough, and lets go of an image. */
int sink_idle(void *context, int *milliseconds);
/* Stores what is waiting, whatever has failed so far, closes, and gives the result its counts. */
int sink_close(struct sink *sink, int err);

/* serial.c: one more than the highest key of twelve digits that the tenant has ever had. */
int serial_next(struct kvssd *kv, uint64_t *next);

#endif
