/* SPDX-License-Identifier: MIT */
/*
 * What the files of the SNIA library share.
 *
 * The API answers a stale handle with an error, so a handle is not an address but a number that is
 * never reused. A call looks its object up and holds it, and a close waits until nobody holds it.
 * An asynchronous call holds its key space until its callback has returned.
 */
#ifndef KVSSD_SNIA_H
#define KVSSD_SNIA_H

#include "kvs_api.h"
#include "kvssd.h"

/*
 * A tenant that this API created has one of these as its default key for loads. Programs empty a
 * device by deleting each key space that it lists, and that must not take other people's tenants.
 */
#define MARK_ASCENDING "kvs_key"
#define MARK_DESCENDING "kvs_key_desc"

/* handles.c */

enum handle_kind {
	HANDLE_DEVICE,
	HANDLE_SPACE
};

struct handle {
	struct handle *next;
	enum handle_kind kind;
	void *id;
	void *parent; /* a key space's device, by its id */
	char name[KVSSD_NAME_MAX + 1]; /* a key space's */
	unsigned int holders;
};

/* Sets the id. False if the parent has a handle with that name already. */
bool handle_add(struct handle *handle);
/* NULL if there is none. */
struct handle *handle_hold(enum handle_kind kind, const void *id);
void handle_release(struct handle *handle);
/* Makes the id stale, and waits for the holders. The caller then owns the handle, or gets NULL. */
struct handle *handle_remove(enum handle_kind kind, const void *id);
/* The id of the parent's handle with that name, or of any if name is NULL; or else NULL. */
void *handle_find_child(const void *parent, const char *name);

/* results.c */

/* Return these for each failure, so that kvs_strerror() tells of the right one. */
kvs_result refuse(kvs_result result);
kvs_result refuse_because(kvs_result result, const char *cause);
/* Of libkvssd's answer to a call on an open key space. */
kvs_result result_of(ssize_t answer);

/* devices.c */

/* If the program named a tenant, the device has that one key space, and dev is NULL. */
struct device {
	struct handle handle;
	struct kvssd_device *dev;
	struct kvssd *only;
	int flags; /* to open its key spaces with */
	char uri[];
};

static inline struct device *device_hold(kvs_device_handle dev_hd)
{
	return (struct device *)handle_hold(HANDLE_DEVICE, dev_hd);
}

/* spaces.c */

struct space {
	struct handle handle;
	struct kvssd *kv;
	bool descending;

	pthread_mutex_t iterators_lock;
	struct iterator *iterators[KVS_MAX_ITERATE_HANDLE];
	pthread_mutex_t worker_lock;
	struct worker *worker; /* NULL until the first asynchronous call */
};

static inline struct space *space_hold(kvs_key_space_handle ks_hd)
{
	return (struct space *)handle_hold(HANDLE_SPACE, ks_hd);
}

/* Closes the device's open key space of that name, or all if name is NULL. */
kvs_result spaces_close(const void *device_id, const char *name);

/* commands.c: each call that has an asynchronous twin */

struct command {
	kvs_postprocess_context call;
	union {
		kvs_option_store store;
		kvs_option_retrieve retrieve;
		kvs_option_delete remove;
		kvs_key_group_filter filter;
	} option;
	uint32_t key_count;
	kvs_postprocess_function callback;
	struct command *next;
};

/* pairs.c */

kvs_result pair_check_key(const kvs_key *key);
/* Runs any command, and waits for it. */
kvs_result command_run(struct space *space, struct command *command);
/* Starts it with itself as the tag. False if it needs command_run(), which also names a fault. */
bool command_queue(struct kvssd_queue *queue, struct command *command);
/* Takes the answer to a queued command. */
kvs_result command_finish(struct command *command, ssize_t answer);

/* groups.c */

kvs_result group_delete(struct space *space, const kvs_key_group_filter *filter);
kvs_result iterator_next(struct space *space, kvs_iterator_handle iter_hd, kvs_iterator_list *list);
void iterators_free(struct space *space);

/* worker.c */

/* Copies the command. If that succeeds, the worker has taken over the hold on the key space. */
kvs_result worker_submit(struct space *space, const struct command *command);
/* Requires that nobody holds the key space. */
void worker_stop(struct space *space);
/* A close waits for callbacks, so this refuses one that comes from a callback. */
kvs_result worker_check_may_close(void);

#endif
