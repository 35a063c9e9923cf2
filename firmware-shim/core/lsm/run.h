/* SPDX-License-Identifier: MIT */
/*
 * A sorted run is a list of tables, in order of their keys. A table is one blob: its blocks and
 * then, if it has several, an index page and filter pages.
 *
 * Invariants:
 * 1. Once a run is in a tree, its list of tables never changes. So whoever holds a reference may
 *    read it across waits, and a checkpoint may write it down later.
 * 2. A table never changes on flash. Several runs may share it, and the last of them frees it.
 */
#ifndef KVSSD_LSM_RUN_H
#define KVSSD_LSM_RUN_H

#include "base/codec.h"
#include "lsm/block.h"

#define TABLE_BLOCKS_MAX 128U /* as built; one that is read may have more */

struct table {
	struct blob *blob;
	uint64_t bound_head; /* see bytes_head() */
	uint32_t refs; /* runs */
	uint32_t entries;
	uint16_t blocks, filter_pages;
	uint32_t learnt_by; /* an address table */
	uint8_t learnt[TABLE_BLOCKS_MAX / 8]; /* the blocks that have entered it */
	uint8_t misses; /* gets that had to read it, until the port is told to expect more */
	uint16_t bound_len;
	uint8_t bound[]; /* no key here is above it, and none in the next table below */
};

struct run {
	uint32_t refs;
	bool merging;
	bool merged; /* a merge writes it, not a flush */
	bool damaged; /* no merge takes it, or what is older */
	uint64_t purged_at; /* it has no entry that was dead at this turnover of its tree */
	uint64_t entries, pages;
	uint32_t table_count, table_capacity;
	struct table **tables;
};

/* run.c. Of these, only table_block_from() may wait. */

struct run *run_create(struct zones *zones);
void run_put(struct zones *zones, struct run *run);
/* A new run with the tables from the first on, which both then share. NULL without memory. */
struct run *run_slice(struct zones *zones, const struct run *run, uint32_t first);
/* The run owns the blob from now on, unless this fails. */
int run_add_table(struct zones *zones, struct run *run, const struct table *table,
		  const uint8_t *bound);
/* The first table that may hold a key not below key; table_count if none. */
uint32_t run_table_from(const struct run *run, const uint8_t *key, uint32_t key_len);
/* The same among a table's blocks, or an error. The caller holds the run. */
int table_block_from(struct zones *zones, const struct table *table, const uint8_t *key,
		     uint32_t key_len);
/* The same with the table's index page at hand. */
int table_block_in(const struct table *table, const uint8_t *index, const uint8_t *key,
		   uint32_t key_len);
void run_encode(struct encoder *out, const struct run *run);
struct run *run_decode(struct zones *zones, struct decoder *in);

/*
 * builder.c makes tables of entries that come in order. Only builder_write() may wait. Adding and
 * finishing touch nothing but the builder, so they can run on another core.
 */
struct table_builder;

struct table_builder *builder_create(struct zones *zones, bool with_filters);
void builder_free(struct zones *zones, struct table_builder *builder);
/* False if the table is full and finished: write it, and add the entry again. */
bool builder_add(struct table_builder *builder, const struct tree_entry *entry);
void builder_finish(struct table_builder *builder);
/* Appends the finished table, if it has entries, to a run and starts the next. */
int builder_write(struct zones *zones, struct table_builder *builder, struct run *run);

/* cursor.c: a place in a run that the caller holds. */
struct run_cursor {
	struct run *run;
	bool descending;
	bool valid; /* entry is there; if not, the run has ended */
	uint32_t table, block, index, count;
	/* A copy of some blocks. One comes through the cache; more bypass it. */
	uint8_t *pages;
	uint32_t capacity, first_block, loaded;
	uint32_t streak; /* blocks since the seek: it reads as many ahead */
	struct tree_entry entry;
	uint8_t key[TREE_KEY_MAX + 4];
};

/* As tree_iter_seek(). This and cursor_step() may wait. */
int cursor_seek(struct zones *zones, struct run_cursor *cursor, const uint8_t *key,
		uint32_t key_len);
int cursor_step(struct zones *zones, struct run_cursor *cursor);
/* The same within its block. If that fails, the entry is undefined until cursor_step(). Never waits. */
bool cursor_step_in_block(struct run_cursor *cursor);
/* Whether an ascending step would touch nothing but the cursor, and find an entry. Never waits. */
static inline bool cursor_has_next_at_hand(const struct run_cursor *cursor)
{
	return cursor->index + 1 < cursor->count ||
	       cursor->block + 1 - cursor->first_block < cursor->loaded;
}

/* That step. It never waits and cannot reach the port, so it may run on another core. */
int cursor_step_at_hand(struct run_cursor *cursor);

#endif
