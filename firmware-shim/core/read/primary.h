/* SPDX-License-Identifier: MIT */
/*
 * The primary index: the way from a key to its record, through the key tree or the address
 * table in front of it. A hash tenant's tree holds a keyed 128-bit hash in place of each key,
 * so its entries are small and evenly spread whatever the keys are.
 *
 * Invariant: each needed record has an entry in the tree, except the bulk records that are yet
 * to be sorted in.
 */
#ifndef KVSSD_READ_PRIMARY_H
#define KVSSD_READ_PRIMARY_H

#include "base/siphash.h"
#include "lsm/tree.h"
#include "read/addresses.h"

struct snapshot;

struct primary {
	struct tree *tree;
	struct log *log;
	bool hashed;
	bool barred; /* it bars its gate; see sched/bulletin.h */
	uint64_t deaths; /* those of the log's that the address table has heard of */
	struct addresses addresses;
	struct block_watcher learner;
};

/* None of these waits. */

int primary_init(struct primary *primary, struct forest *forest, struct account *account,
		 struct log *log, bool hashed);
/* Starts again with an empty tree. */
int primary_empty(struct primary *primary);

static inline bool primary_is_ordered(const struct primary *primary)
{
	return !primary->hashed;
}

/* The key as the tree has it, which may be written to buf. Updates *len. */
const uint8_t *primary_key(const struct primary *primary, const uint8_t *key, uint32_t *len,
			   uint8_t buf[SIPHASH_SIZE]);
/* About what a key's entry takes on flash. */
static inline uint32_t primary_entry_bytes(const struct primary *primary, uint32_t key_len)
{
	return TREE_ENTRY_BYTES + (primary->hashed ? SIPHASH_SIZE : key_len);
}

/* Tells the address table that this is now its key's record, or that it deletes the key. */
void primary_readdress(struct primary *primary, const struct record *record);
/* The same for a record that ends when only this hash of its key is at hand. */
uint64_t primary_hash(const struct primary *primary, const struct record *record);
void primary_unaddress(struct primary *primary, uint64_t hash);
/* Drops the address table, and so all that readers on other threads could find. */
void primary_forget(struct primary *primary);
/* Whether those readers must leave all gets to the owner. */
void primary_set_barred(struct primary *primary, bool barred);

/* Each of these may wait. */

int primary_insert(struct primary *primary, const struct record *record);
/* The key's live record, as it is on return: 1, 0 or an error. */
int primary_lookup(struct primary *primary, const uint8_t *key, uint32_t key_len,
		   struct record_ref *ref);
/* The same for a get, which keeps the address table and the tree fit for more of them. */
int primary_get(struct primary *primary, const uint8_t *key, uint32_t key_len,
		struct record_ref *ref);
/* The same for the record that a snapshot sees. */
int primary_lookup_at(struct primary *primary, struct snapshot *snapshot, const uint8_t *key,
		      uint32_t key_len, struct record_ref *ref);
/* Whether the tree has this very record's entry: 1, 0 or an error. */
int primary_has_entry(struct primary *primary, const struct record *record);
/*
 * Reads the key's live record into buf, if the address table knows where it is: 0 if so. buf has
 * size bytes, and at least ADDRESS_BUFFER. If the record needs more, the result says how many.
 * -1 says nothing about the key.
 */
int primary_guess(struct primary *primary, const uint8_t *key, uint32_t key_len, uint8_t *buf,
		  uint32_t size, struct record *record);

#endif
