/* SPDX-License-Identifier: MIT */
/*
 * Encoders and decoders of varints and byte strings, in which checkpoints are written. Nothing
 * here waits.
 *
 * Invariants:
 * 1. The first failure stays in error, so a caller makes all its calls and checks once.
 * 2. A decoder reads nothing beyond end, whatever the bytes say.
 */
#ifndef KVSSD_BASE_CODEC_H
#define KVSSD_BASE_CODEC_H

#include "base/heap.h"

struct encoder {
	struct heap *heap; /* NULL: data has a fixed capacity */
	uint8_t *data;
	uint32_t len, capacity;
	int error;
};

struct decoder {
	const uint8_t *next, *end;
	int error;
};

void encode_number(struct encoder *out, uint64_t number);
void encode_bytes(struct encoder *out, const void *data, uint32_t len);

#define SECTIONS_END 0

/*
 * A list of sections lets a later release add fields. Each is a tag and its bytes, and tag 0
 * ends the list. A reader may skip an even tag that it does not know, but not an odd one.
 */
void encode_section(struct encoder *out, uint32_t tag, const struct encoder *body);
void encode_number_section(struct encoder *out, uint32_t tag, uint64_t number);
/* Returns the next tag, and points body at its bytes. */
uint32_t decode_section(struct decoder *in, struct decoder *body);
/* Fails with -KVSSD_SC_NEWER unless the section may be skipped. */
void decode_unknown_section(struct decoder *in, uint32_t tag);

/* After a failure, numbers are 0 and bytes are empty. */
uint64_t decode_number(struct decoder *in, uint64_t max);
/* A number of things that follow, each of at least a byte. */
uint32_t decode_count(struct decoder *in, uint32_t max);
const uint8_t *decode_bytes(struct decoder *in, uint32_t max, uint32_t *len);
/* text has room for max bytes and is zeroed. */
uint32_t decode_text(struct decoder *in, char *text, uint32_t max);
void decode_fail(struct decoder *in, int error);

#endif
