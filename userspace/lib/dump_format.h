/* SPDX-License-Identifier: MIT */
/*
 * The dump format, which Documentation/dump-format.md gives byte by byte: a header,
 * then frames of index definitions, frames of records, and an end frame. Each
 * checksum is seeded with the one before, so no frame can be dropped or moved.
 */
#ifndef KVSSD_LIB_DUMP_FORMAT_H
#define KVSSD_LIB_DUMP_FORMAT_H

#include <stdbool.h>
#include <sys/types.h>

#include "kvssd.h"

#define DUMP_VERSION 1
#define DUMP_HAS_SERIAL (1U << 0) /* a feature: the end frame ends with last_serial */
#define DUMP_HAS_EXPRESSIONS (1U << 2) /* a feature: an index may have one, as its value */
#define DUMP_HAS_EXPIRY (1U << 1) /* another: records may have one */
#define DUMP_FRAME_MAX (4U << 20) /* of a payload */

enum dump_item_type {
	DUMP_INDEX = 1,
	DUMP_RECORD = 2,
	DUMP_END = 3,
};

struct dump_item {
	enum dump_item_type type;
	enum kvssd_index_kind kind; /* of an index, whose attribute is the key */
	const char *key;
	size_t key_len;
	const char *value;
	size_t value_len;
	uint64_t expiry; /* of a record: a time, or 0 */
};

/* Set the first four, and zero the rest. payload has DUMP_FRAME_MAX bytes. */
struct dump_writer {
	kvssd_write_fn write;
	void *context;
	char *payload;
	uint64_t last_serial; /* 0 if the records imply it */
	bool has_expressions; /* set before the first item */
	bool has_expiry; /* likewise */
	size_t len;
	enum dump_item_type type;
	uint64_t chain;
	struct kvssd_dump_totals totals;
};

/* Indexes, then records, then DUMP_END. Returns 0, or the failure of write(). */
int dump_write(struct dump_writer *writer, const struct dump_item *item);

enum dump_result {
	DUMP_OK,
	DUMP_UNREADABLE, /* read() has failed */
	DUMP_EMPTY,
	DUMP_FOREIGN,
	DUMP_NEWER,
	DUMP_TRUNCATED,
	DUMP_DAMAGED,
};

/* Set the first three, and zero the rest. payload has DUMP_FRAME_MAX bytes. */
struct dump_reader {
	/* Short only at the end of the input; negative on failure. */
	ssize_t (*read)(void *source, void *data, size_t len);
	void *source;
	char *payload;
	size_t len;
	size_t used;
	enum dump_item_type type;
	uint64_t chain;
	uint64_t offset; /* bytes read */
	uint64_t frame_offset; /* where the latest frame starts */
	unsigned int indexes;
	bool has_serial, has_expressions, has_expiry;
	uint64_t last_serial; /* known at DUMP_END; 0 if the records imply it */
	struct kvssd_dump_totals totals;
};

/* The item is valid until the next call. DUMP_END vouches for the whole input. */
enum dump_result dump_read(struct dump_reader *reader, struct dump_item *item);

#endif
