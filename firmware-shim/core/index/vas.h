/* SPDX-License-Identifier: MIT */
/*
 * The value index (the Cerberus paper's VAS). The key of an entry is a class, the key of a value
 * and the record's own key. Its ref leads to the record, so a find needs no lookup in the key
 * tree.
 *
 * Invariant: all entries of one record are in the same class.
 */
#ifndef KVSSD_INDEX_VAS_H
#define KVSSD_INDEX_VAS_H

#include "index/index.h"
#include "index/range.h"

#define VAS_VALUES_MAX 64

/*
 * Records with one value are kept apart, because only for them do two terms
 * narrow one range, and only they come once in any range.
 */
enum vas_class {
	VAS_SINGLE,
	VAS_MULTIPLE, /* an entry for each value */
	VAS_OVERFLOW, /* over VAS_VALUES_MAX, or unknown: one entry, whose value is KEY_ARRAY */
	VAS_CLASSES,
};

struct vas_entry {
	const uint8_t *value, *key;
	uint32_t value_len, key_len;
	struct record_ref ref;
};

/* Yields the entries of a class that a snapshot sees, a range at a time. */
struct vas_cursor {
	struct snapshot *snapshot;
	struct tree_iter *iter;
	bool descending;
	uint32_t stop_len;
	uint8_t stop[1 + INDEX_KEY_MAX];
};

extern const struct tree_type vas_tree_type;

/* Never waits. */
int vas_open(struct index *index);
/* As index_add(). May wait. */
int vas_add(struct index *index, const struct record *record, struct document *document);
/* As index_bytes_bound() and index_bytes_for(). The second may wait. */
uint64_t vas_bytes_bound(uint32_t key_len, uint32_t value_len);
uint64_t vas_bytes_for(const struct index *index, uint32_t key_len, struct document *document);

/* False if no record has ever been in the class. Never waits. */
bool vas_has_class(const struct index *index, enum vas_class class);
/* As tree_estimate(). May wait. */
int vas_estimate(struct index *index, enum vas_class class, const struct range *range,
		 uint64_t *entries);

/* May wait, for memory. */
int vas_cursor_open(struct vas_cursor *cursor, struct index *index, struct snapshot *snapshot,
		    bool descending);
/* Never waits. */
void vas_cursor_seek(struct vas_cursor *cursor, enum vas_class class, const struct range *range);
/*
 * After a seek to the range of one value: goes on from a record's key, as tree_iter_seek() does.
 * Never waits.
 */
void vas_cursor_seek_key(struct vas_cursor *cursor, enum vas_class class,
			 const struct index_key *value, const uint8_t *key, uint32_t key_len);
/*
 * 1 with an entry that is valid until the next call, 0 at the range's end, or an error. May wait.
 */
int vas_cursor_next(struct vas_cursor *cursor, struct vas_entry *entry);
/* Never waits. */
void vas_cursor_close(struct vas_cursor *cursor);

#endif
