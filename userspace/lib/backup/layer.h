/* SPDX-License-Identifier: MIT */
/*
 * A layer is a file that says how a tenant's records differ from those of its parent layer: which
 * of them have died, and which are new. A layer and its ancestors are a chain. Each record has a
 * number in its chain, by which a later layer names it. Both lists are in the order of those
 * numbers, so a chain is read in one pass, with one small buffer for each layer.
 */
#ifndef KVSSD_LIB_BACKUP_LAYER_H
#define KVSSD_LIB_BACKUP_LAYER_H

#include "folder.h"

#define LAYER_MAGIC "kvssd layer\r\n\032\n"
#define DEATHS_FRAME_MAX 4096U /* of a payload */
#define RECORDS_FRAME_MAX (4U << 20)

struct layer_header {
	struct signature signature;
	uint64_t id;
	uint64_t parent; /* a lower id, or 0 */
	uint64_t first, end; /* its records have numbers in this range, and its deaths below it */
	uint64_t records_offset; /* the frames of deaths lie before it */
	uint64_t size; /* of the file */
	uint64_t dead_bytes; /* what record_weight() gives for its deaths, together */
	uint64_t checksum;
};

struct frame_header {
	uint32_t len;
	uint64_t checksum;
} __attribute__((packed));

struct saved_record {
	uint64_t number;
	const void *key, *value;
	uint32_t key_len, value_len;
	uint64_t expiry; /* a time, or 0 */
};

/* What a chain holds. An inventory has it too, so that no other chain can pass for the right one. */
struct contents {
	uint64_t records;
	uint64_t bytes; /* keys and values */
	uint64_t sum; /* of the records' checksums */
};

/* sign is 1 for a record that comes, and -1 for one that goes. */
void contents_count(struct contents *contents, const struct saved_record *record, int sign);

/* About what it takes in a layer. */
static inline uint64_t record_weight(const struct saved_record *record)
{
	return 4ULL + record->key_len + record->value_len;
}

/* The seed ties a frame to its place. */
static inline uint64_t frame_checksum(uint64_t id, uint64_t offset, const void *payload, size_t len)
{
	return backup_checksum(payload, len, backup_checksum(&offset, sizeof(offset), id));
}

/* layer.c */

struct layer_writer {
	struct folder *folder;
	struct file_name name;
	int fd;
	struct layer_header header; /* the caller adds to dead_bytes, and may raise end */
	uint64_t latest; /* the number that the next gap counts from */
	uint8_t *frame;
	size_t len;
};

int layer_read_header(const struct folder *folder, uint64_t id, struct layer_header *header);
/* name is the file's for now. Once this has succeeded, layer_finish() must follow. */
int layer_create(struct layer_writer *writer, struct folder *folder, const char *name, uint64_t id,
		 uint64_t parent, uint64_t first);
/* Deaths come first, and then records, each by rising number. */
int layer_add_death(struct layer_writer *writer, uint64_t number);
int layer_add_record(struct layer_writer *writer, const struct saved_record *record);
/* Makes the file durable, or if err is set or that fails, removes it. */
int layer_finish(struct layer_writer *writer, int err);

/* chain.c */

struct chain {
	const struct folder *folder;
	struct chain_layer *layers; /* newest first */
	size_t count;
	size_t unread; /* the layers whose records have yet to end */
	uint64_t first, end; /* of all its layers' numbers */
	struct chain_layer *dying; /* the one with the lowest death that is left */
	uint64_t passed_bytes; /* the weight of the dead records so far */
	uint8_t *payload;
};

/* From a layer down to, but without, its ancestor below. It needs chain_close() either way. */
int chain_open(struct chain *chain, const struct folder *folder, uint64_t top, uint64_t below);
/* 1 with a death among the layers below, or 0. These must be taken before any record. */
int chain_next_death(struct chain *chain, uint64_t *number);
/* 1 with a live record, which is valid until the next call, or 0 at the end. */
int chain_next(struct chain *chain, struct saved_record *record);
void chain_close(struct chain *chain);

#endif
