/* SPDX-License-Identifier: MIT */
/*
 * libkvssd-load: stores the records of a JSON or CSV file in a tenant, as "kvctl
 * load" does. It neither prints nor exits, and threads may load at the same time.
 */
#ifndef KVSSD_LOAD_H
#define KVSSD_LOAD_H

#include "kvssd.h"

#ifdef __cplusplus
extern "C" {
#endif

#define KVSSD_LOAD_AUTO_KEY (1U << 0)
#define KVSSD_LOAD_PAIRS (1U << 1)
#define KVSSD_LOAD_BULK (1U << 2)
#define KVSSD_LOAD_SKIP_BAD (1U << 3)
#define KVSSD_LOAD_SHORT_ROWS (1U << 4)
#define KVSSD_LOAD_NO_SYNC (1U << 5)
#define KVSSD_LOAD_NO_TITLE (1U << 6) /* look for no title, though skip_lines is 0 */

/* Set size, and zero what is not wanted. Flags and texts are kvctl's options of those names. */
struct kvssd_load_options {
	size_t size; /* sizeof(struct kvssd_load_options), so that later releases can add to it */
	unsigned int flags;
	int fd; /* read if the path is NULL; it stays open */
	const char *key;
	const char *root;
	const char *delimiter;
	const char *decimal;
	const char *columns;
	const char *encoding;
	const char *const *numbers; /* each --number, up to a NULL */
	const char *const *texts; /* each --text, likewise */
	uint64_t skip_lines;

	/* Tells of a guess or a skipped record. It quotes the input, control characters and all. */
	void (*note)(void *context, const char *text);
	/* Called around each read, and twice a second while a pipe is quiet. */
	kvssd_progress_fn progress;
	/* The load has opened an image (1), which keeps other processes waiting, or closed it (0). */
	void (*hold)(void *context, int held);
	void *context;
};

/* What a load failed on. */
enum kvssd_load_fault {
	KVSSD_FAULT_NONE = 0,
	KVSSD_FAULT_OPTIONS = 1,
	KVSSD_FAULT_OPEN_INPUT = 2,
	KVSSD_FAULT_OPEN_TENANT = 3,
	KVSSD_FAULT_INPUT = 4,
	KVSSD_FAULT_RECORD = 5, /* a malformed one, which KVSSD_LOAD_SKIP_BAD would pass over */
	KVSSD_FAULT_TENANT = 6,
	KVSSD_FAULT_PROCESS = 7, /* it was cancelled, or lacked memory or scratch space */
};

struct kvssd_load_result {
	uint64_t stored;
	int64_t replaced; /* of those; -1 if other writers or an unsorted bulk load hide it */
	uint64_t skipped;
	uint64_t next_line; /* of the first record that was read but not stored, or 0 */
	enum kvssd_load_fault fault;
	char error[2048]; /* names the file or tenant, the line and the cause; or empty */
	char detail[2048]; /* a second line for the user, such as a later failure; or empty */
};

/*
 * Returns 0 or a negative errno, and fills in *result either way. It takes the
 * tenant's name, since it closes an image while it waits for input.
 */
int kvssd_load(const char *tenant, const char *path, const struct kvssd_load_options *options,
	       struct kvssd_load_result *result);

#ifdef __cplusplus
}
#endif

#endif
