/* SPDX-License-Identifier: MIT */
/* The bytes of a file or pipe, inflated if they are gzip. Only a file can be rewound. */
#ifndef KVSSD_LOAD_SOURCE_H
#define KVSSD_LOAD_SOURCE_H

#include <zlib.h>

#include "report.h"

#define SOURCE_CHUNK ((size_t)256 << 10)

struct source {
	struct report *report;
	const char *name; /* for messages */
	int fd;
	int copy; /* a scratch file that is being filled from a pipe, or -1 */
	bool seekable;
	off_t origin;
	uint64_t size; /* 0 if it is not known */
	/* Called before each wait on a pipe, which it may shorten. Returns 0 or a failure. */
	int (*before_wait)(void *context, int *milliseconds);
	void *context;

	bool started; /* the first bytes have shown whether it is gzip */
	bool gzip;
	bool inside_member;
	bool ended;
	z_stream stream;
	struct buffer packed;
};

/* Without a path, it reads the descriptor in the options. */
int source_open(struct source *source, const char *path);
/* Appends at least a byte, or sets ended. */
int source_read(struct source *source, struct buffer *out);
/* Goes back from the end to the start, of the copy if there is one. */
int source_rewind(struct source *source);
/* Whether a read would find something without waiting. */
bool source_is_ready(const struct source *source);
void source_close(struct source *source);

#endif
