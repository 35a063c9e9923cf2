/* SPDX-License-Identifier: MIT */
/*
 * An LSM tree: a set of (key, record) entries, ordered by key and then newest
 * record first. Entries are only ever added. The live bitmap says which of them
 * count, so there are no tombstones, and a merge drops what keep() disowns.
 *
 * Invariants:
 * 1. Memtables are newer than runs, and the runs are in order of age.
 * 2. In a unique tree, the first entry that a lookup meets is the key's live one, if it has one,
 *    unless a rollback has ended the record of that entry.
 * 3. The owner's account lasts as long as any flush or merge, and keeps the log alive.
 */
#ifndef KVSSD_LSM_TREE_H
#define KVSSD_LSM_TREE_H

#include "log/log.h"

#define TREE_KEY_MAX 600
#define TREE_ENTRY_BYTES 24U /* at most, on flash, beside its key */

struct forest;
struct run;
struct table;

struct tree_entry {
	const uint8_t *key;
	uint32_t key_len;
	struct record_ref ref;
};

struct tree_type {
	bool unique; /* the newest entry of a key hides the others; has filters */
	/* An enum record_need, or an error. It may shorten the entry. May wait. */
	int (*keep)(struct log *log, struct tree_entry *entry);
};

/* The dead records whose entries a merge kept, and the log's snapshots at that time. */
struct spared {
	uint64_t records;
	uint64_t oldest, ended;
};

struct tree {
	struct link link;
	struct sched *sched;
	struct forest *forest;
	struct account *account;
	struct log *log;
	const struct tree_type *type;
	uint32_t refs;
	bool retired; /* dropped: readable by those who hold it, but not kept up */
	bool flushing;
	bool in_use; /* it has entries, and so its part of the space's tree_slack_pages */
	int flush_error, merge_error; /* no retry until somebody asks */
	uint32_t merges;
	uint32_t order_version; /* changes when a memtable is sorted */
	uint32_t version; /* changes when iterators must find their place again */
	uint64_t deaths; /* about how many dead records have entries */
	uint64_t turnover; /* rises with each death; a clock for purges */
	uint64_t purge_from; /* runs that were purged before this are due; 0 is none */
	bool purge_renewed; /* it was asked for after the last merge of all runs began */
	struct spared spared;
	uint64_t pages; /* of all runs */
	uint64_t vain_reads; /* by gets, of runs that lack the key, since all runs were merged */
	uint32_t spare_seeks; /* by iterators, in runs beyond one; they add up to vain reads */
	uint64_t dead_steps; /* by iterators, since they last brought on a purge */
	bool oldest_had_key; /* for the last get that came so far */
	struct memtable *active;
	struct memtable *frozen; /* newest first */
	uint32_t frozen_count;
	uint32_t last_memtable_count;
	uint32_t run_count, run_capacity;
	struct run **runs; /* newest first */
	struct list iterators, gaps;
};

struct tree_size {
	uint64_t entries; /* dead ones too */
	uint64_t pages; /* of BLOB_PAGE bytes */
};

/* Is shown each block in which a get has found its key. It must not wait. */
struct block_watcher {
	void (*found)(struct block_watcher *watcher, struct table *table, uint32_t block,
		      const uint8_t *page);
};

/* NULL without memory. None of these five waits. */
struct tree *tree_create(struct forest *forest, struct account *account, struct log *log,
			 const struct tree_type *type);
void tree_put(struct tree *tree);
/* Counts it among the trees in use before its first entry has come. Never waits. */
void tree_expect_entries(struct tree *tree);
/* Ends its upkeep, and gives up the owner's reference. */
void tree_retire(struct tree *tree);
/* So many records that have entries here have died. That decides when to purge. */
void tree_note_deaths(struct tree *tree, uint64_t count);
/* Hands the active memtable to the flushers. */
void tree_freeze(struct tree *tree);
/* keep() for entries that each stand for one record. May wait. */
int tree_keep_record(struct log *log, struct tree_entry *entry);

/* May wait for a flush to free memory. Adding an entry twice is harmless. */
int tree_insert(struct tree *tree, const uint8_t *key, uint32_t key_len,
		const struct record_ref *ref);
/* The same without waiting: -KVSSD_SC_NO_MEMORY instead. */
int tree_try_insert(struct tree *tree, const uint8_t *key, uint32_t key_len,
		    const struct record_ref *ref);
/* The hash by which memtables, filters and the address table know a key. Never waits. */
uint64_t tree_hash(const struct tree *tree, const uint8_t *key, uint32_t key_len);
/*
 * The newest entry of a key in a unique tree, dead or not: 1, 0 or an error.
 * Only a get gives a watcher. May wait.
 */
int tree_find(struct tree *tree, const uint8_t *key, uint32_t key_len,
	      struct block_watcher *watcher, struct record_ref *ref);
/* Never waits. */
void tree_size(const struct tree *tree, struct tree_size *size);
/* About how many entries lie in [from, to), from indexes alone. to may be NULL. May wait. */
int tree_estimate(struct tree *tree, const uint8_t *from, uint32_t from_len, const uint8_t *to,
		  uint32_t to_len, uint64_t *entries);

/* Waits while flushes or merges are behind, to hold off writers. See wait_briefly(). */
int tree_throttle(struct tree *tree, uint64_t *deadline);

/*
 * An iterator yields each entry once, dead ones too, and follows the tree
 * through flushes and merges. It may or may not yield later additions.
 */
struct tree_iter;

/* May wait, for memory. */
int tree_iter_open(struct tree *tree, bool descending, struct tree_iter **opened);
/* The same, ascending. It overdraws, since a write's lookup holds the lock that others wait for. */
int tree_iter_open_for_lookup(struct tree *tree, struct tree_iter **opened);
/*
 * Ascending, the next entry is the first whose key is not below key. Descending, it is the last
 * whose key is below it. With NULL, as on opening, it is the first or the last of all. Never
 * waits.
 */
void tree_iter_seek(struct tree_iter *iter, const uint8_t *key, uint32_t key_len);
/* 1 with an entry that is valid until the next call, 0 at the end, or an error. May wait. */
int tree_iter_next(struct tree_iter *iter, struct tree_entry *entry);
/*
 * The snapshot with this id does not see the entry that came last, though it is older than the
 * snapshot. The iterator may then leave out others of that kind. Never waits.
 */
void tree_iter_pass_dead(struct tree_iter *iter, uint64_t snapshot);
/* Ascending, leaves out the older entries of the key that came last. Never waits. */
void tree_iter_pass_key(struct tree_iter *iter);
/* iter may be NULL. Never waits. */
void tree_iter_close(struct tree_iter *iter);

#endif
