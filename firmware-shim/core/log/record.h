/* SPDX-License-Identifier: MIT */
/*
 * A record of the value log: a header, a key and a value. Documentation/format.md gives its
 * bytes. A move gives a record a shorter header, and leaves the rest. Nothing here waits.
 *
 * Invariants:
 * 1. The header's checksum covers the key, and is salted with the record's place.
 * 2. The value has a checksum of its own, without a salt. So a damaged value can be reported by
 *    its key, and stays damaged when it moves.
 */
#ifndef KVSSD_LOG_RECORD_H
#define KVSSD_LOG_RECORD_H

#include "base/util.h"

/* A tenant numbers its records from 1, and never uses a number again. */
struct record_ref {
	uint64_t number; /* 0: no record */
	uint32_t offset; /* in the zone where it was written; it means nothing after a move */
	uint32_t size : 24; /* with the header that it had when this ref was made */
	uint32_t overhead : 7; /* of size, what is neither key nor value; reads ignore it */
	uint32_t expires : 1; /* its header has an expiry */
};

enum record_type {
	RECORD_PUT = 1,
	RECORD_DELETE = 2,
	RECORD_BULK = 3, /* a put that is yet to enter the trees */
	RECORD_PAD = 4,
	RECORD_MOVED = 5, /* it has no nsid, and only the low 32 bits of its number */
};

#define RECORD_EXPIRY_OPTION 8U /* a tag, and a varint that is padded to a fixed length */
#define RECORD_EXPIRY_BYTES (1 + RECORD_EXPIRY_OPTION) /* what that adds to a header */

struct record {
	struct record_ref ref;
	const uint8_t *key;
	const uint8_t *value;
	uint32_t key_len;
	uint32_t value_len;

	enum record_type type;
	bool batch_goes_on;
	uint32_t nsid;
	uint32_t value_crc;
	const uint8_t *options; /* the expiry, or what a later release may add; a move keeps them */
	uint32_t options_len;
	uint32_t head_len; /* all before the value */
	struct record_ref replaced; /* the record that this one ends */
	int keeper; /* of that one, when this is applied; see log/savepoint.h */
	uint64_t expiry; /* valid only with ref.expires; see record_expiry() */
	uint8_t own_options[RECORD_EXPIRY_OPTION];
};

#define RECORD_FIELDS_MAX 63 /* the header, without the key */
#define RECORD_HEAD_MAX (RECORD_FIELDS_MAX + KVSSD_KEY_MAX + 1)
#define RECORD_SIZE_MAX (RECORD_HEAD_MAX + KVSSD_VALUE_MAX)
#define RECORD_PAD_MIN 8
#define RECORD_OPTIONS_MAX 15U
#define RECORD_MOVED_FIXED 14U /* of a moved record's header, the part before its length */
#define RECORD_MOVED_HEADER 16U /* all of it, for records of 128 bytes to 16 KiB */
#define RECORD_MOVED_GROWTH 3U /* at most, for a record with a low number */

/* The part of a header that a search through many records needs. The key precedes the value. */
struct record_outline {
	uint64_t number;
	const uint8_t *value;
	uint32_t size, key_len, value_len, value_crc, nsid;
	enum record_type type;
};

/* What is known of the records that a search for a header is after. */
struct record_hint {
	bool moved;
	uint32_t nsid;
	uint64_t first, end; /* of their numbers */
};

/* Its key and value together. */
static inline uint32_t record_payload(const struct record_ref *ref)
{
	return ref->size - MIN((uint32_t)ref->size, (uint32_t)ref->overhead);
}

/* Without any options but an expiry. */
static inline uint32_t record_moved_size(const struct record_ref *ref)
{
	return RECORD_MOVED_FIXED + varint_size(record_payload(ref)) + record_payload(ref) +
	       ref->expires * RECORD_EXPIRY_BYTES;
}

/* The time from which it counts as gone, or 0. */
static inline uint64_t record_expiry(const struct record *record)
{
	return record->ref.expires ? record->expiry : 0;
}

/* Completes a moved record's number, which is less than 2^32 above base. */
static inline uint64_t widen_number(uint64_t low_bits, uint64_t base)
{
	return base + (uint32_t)(low_bits - base);
}

static inline void record_widen_number(struct record *record, uint64_t base)
{
	record->ref.number = widen_number(record->ref.number, base);
}

/* Gives a record that is yet to be encoded an expiry, in place of any options. */
void record_set_expiry(struct record *record, uint64_t time);
/* Writes all but the first checksum, and sets value_crc, head_len and ref.size. */
void record_encode(struct record *record, uint8_t *head);
/* The same for a record that has been read, and is to move. */
void record_encode_moved(struct record *record, uint8_t *head);
/* The salt ties a record to its place, so that stale data never passes. */
void record_seal(uint8_t *head, uint32_t head_len, uint32_t salt);
void record_encode_pad(uint8_t *head, uint32_t size, uint32_t salt);
/* Verifies and reads a header and its key. Sets all but ref.offset. */
bool record_decode(const uint8_t *head, uint32_t available, uint32_t salt, struct record *record);
/* Verifies as much, but reads only the outline, which is faster. */
bool record_outline(const uint8_t *head, uint32_t available, uint32_t salt,
		    struct record_outline *outline);
/* Passes over moved records, unchecked, to the one with this number. len if it is not there. */
uint32_t record_skip_moved(const uint8_t *bytes, uint32_t len, uint64_t number);
/* The first place that looks like the header of such a record, unchecked. len if there is none. */
uint32_t record_search(const uint8_t *bytes, uint32_t len, const struct record_hint *hint);
bool record_value_intact(const struct record *record);

/* Whether these bytes begin with the whole of a record that has a value, and both checksums hold. */
static inline bool record_verify(const uint8_t *bytes, uint32_t len, uint32_t salt,
				 struct record *record)
{
	return record_decode(bytes, len, salt, record) && record->type != RECORD_PAD &&
	       record->type != RECORD_DELETE && record->ref.size <= len &&
	       record_value_intact(record);
}

#endif
