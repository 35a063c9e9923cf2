// SPDX-License-Identifier: MIT
/* One key's newest entry: in the memtables, and then run by run. */
#include "lsm/filter.h"
#include "lsm/forest.h"
#include "lsm/memtable.h"
#include "lsm/run.h"

#define SCOUTED_RUNS 12U
#define MISSES_TO_FETCH 2U

struct lookup {
	struct tree *tree;
	const uint8_t *key;
	uint32_t key_len;
	uint64_t hash;
	struct block_watcher *watcher; /* NULL unless this is for a get */
	struct record_ref *ref;
};

uint64_t tree_hash(const struct tree *tree, const uint8_t *key, uint32_t key_len)
{
	return bytes_hash(tree->forest->dev->super.seed[1], key, key_len);
}

static int load(struct forest *forest, const struct table *table, uint32_t page,
		const uint8_t **data)
{
	return cache_blob_page(forest->zones, table->blob, page,
			       page < table->blocks ? CACHE_BLOCK : CACHE_HOT, data);
}

static uint32_t filter_page(const struct table *table, uint32_t line)
{
	return table->blocks + 1 + line / FILTER_PAGE_LINES;
}

static const uint8_t *line_in(const uint8_t *page, uint32_t line)
{
	return page + (size_t)(line % FILTER_PAGE_LINES) * FILTER_LINE;
}

static int may_hold(struct forest *forest, const struct table *table, uint64_t hash)
{
	struct fiber *fiber = forest->sched->current;
	uint32_t line = filter_line(hash, table->filter_pages);
	uint64_t reads = fiber->page_reads;
	const uint8_t *page;
	int err = load(forest, table, filter_page(table, line), &page);

	fiber->account->filter_loads += fiber->page_reads != reads;
	/* Without its filter, a table is only slower. */
	if (unlikely(err))
		return err == -KVSSD_SC_DAMAGED ? 1 : err;
	return filter_has(line_in(page, line), hash);
}

static int find_in_table(const struct lookup *lookup, struct table *table, bool use_filter)
{
	struct forest *forest = lookup->tree->forest;
	struct tree_entry entry;
	const uint8_t *page;
	int err = use_filter && table->filter_pages ? may_hold(forest, table, lookup->hash) : 1,
	    block = 0;
	uint32_t i;
	bool equal;

	if (err <= 0)
		return err;
	if (table->blocks > 1) {
		err = load(forest, table, table->blocks, &page);
		block = err ?: table_block_in(table, page, lookup->key, lookup->key_len);
	}
	err = block < 0 ? block : load(forest, table, (uint32_t)block, &page);
	if (err)
		return err;
	i = block_search(page, lookup->key, lookup->key_len, &equal);
	if (!equal)
		return 0;
	err = block_entry(page, i, NULL, &entry);
	if (err)
		return err;
	if (lookup->watcher)
		lookup->watcher->found(lookup->watcher, table, (uint32_t)block, page);
	*lookup->ref = entry.ref;
	return entry.ref.overhead < entry.ref.size ? 1 : -KVSSD_SC_DAMAGED;
}

/*
 * A whole table takes about as long to read as a few of its blocks, and then spares each cold get
 * one of its two reads. Nobody is charged for that, so it is only for a small tree on idle media.
 */
static void count_miss(const struct tree *tree, struct table *table)
{
	struct zones *zones = tree->forest->zones;

	if (table->misses < MISSES_TO_FETCH && tree->pages <= zones->cache.count &&
	    share_is_uncontested(tree->sched, tree->account) && ++table->misses == MISSES_TO_FETCH)
		blob_will_read(zones, table->blob);
}

/*
 * When the filters do not fit in memory, two things keep a get to one read of the
 * tree. Reads in vain bring on a merge of all runs. And while gets find their keys,
 * the oldest run's filter would only say yes.
 */
static int get_from_table(const struct lookup *lookup, struct table *table, bool oldest)
{
	struct tree *tree = lookup->tree;
	const struct fiber *fiber = tree->sched->current;
	uint64_t reads = fiber->page_reads;
	int found = find_in_table(lookup, table, !oldest || !tree->oldest_had_key);

	if (found > 0 && fiber->page_reads != reads)
		count_miss(tree, table);
	if (oldest) {
		tree->oldest_had_key = found > 0;
	} else if (!found && fiber->page_reads != reads) {
		tree->vain_reads += fiber->page_reads - reads;
		if (tree_is_slow_to_read(tree))
			wake_all(&tree->forest->mergers);
	}
	return found;
}

static struct table *table_for(const struct lookup *lookup, const struct run *run)
{
	uint32_t i = run_table_from(run, lookup->key, lookup->key_len);

	return i < run->table_count ? run->tables[i] : NULL;
}

static bool find_in_memory(const struct lookup *lookup)
{
	const struct tree *tree = lookup->tree;

	for (const struct memtable *memtable = tree_newest_memtable(tree); memtable;
	     memtable = tree_older_memtable(tree, memtable)) {
		const struct memtable_entry *entry = memtable_find(
			tree->forest, memtable, lookup->key, lookup->key_len, lookup->hash);

		if (entry) {
			*lookup->ref = entry->ref;
			return true;
		}
	}
	return false;
}

/* Starts to fetch the key's line of a filter, if its page is at hand. */
static const uint8_t *scout_filter(const struct lookup *lookup, const struct table *table)
{
	struct forest *forest = lookup->tree->forest;
	uint32_t line = filter_line(lookup->hash, table->filter_pages);
	const uint8_t *page = table->filter_pages ?
				      cache_peek(forest->zones, table->blob,
						 filter_page(table, line), CACHE_HOT) :
				      NULL;

	if (!page)
		return NULL;
	__builtin_prefetch(line_in(page, line));
	return line_in(page, line);
}

/*
 * Each memtable and each filter costs a miss in the processor's cache, so all are
 * asked for before any is read. 0 also if the runs changed during a wait.
 */
static int find_once(const struct lookup *lookup)
{
	struct tree *tree = lookup->tree;
	uint32_t version = tree->version, scouted = MIN(tree->run_count, SCOUTED_RUNS);
	struct table *tables[SCOUTED_RUNS];
	const uint8_t *lines[SCOUTED_RUNS];
	int found = 0;

	for (const struct memtable *memtable = tree_newest_memtable(tree); memtable;
	     memtable = tree_older_memtable(tree, memtable))
		memtable_prefetch(memtable, lookup->hash);
	for (uint32_t i = 0; i < scouted; i++) {
		tables[i] = table_for(lookup, tree->runs[i]);
		lines[i] = tables[i] ? scout_filter(lookup, tables[i]) : NULL;
	}
	if (find_in_memory(lookup))
		return 1;
	for (uint32_t i = 0; i < scouted; i++)
		if (lines[i] && !filter_has(lines[i], lookup->hash))
			tables[i] = NULL;

	for (uint32_t i = 0; !found && version == tree->version && i < tree->run_count; i++) {
		struct run *run = tree->runs[i];
		struct table *table = i < scouted ? tables[i] : table_for(lookup, run);

		if (!table)
			continue;
		run->refs++;
		found = lookup->watcher ? get_from_table(lookup, table, i + 1 == tree->run_count) :
					  find_in_table(lookup, table, true);
		run_put(tree->forest->zones, run);
	}
	return found;
}

int tree_find(struct tree *tree, const uint8_t *key, uint32_t key_len,
	      struct block_watcher *watcher, struct record_ref *ref)
{
	const struct lookup lookup = {
		.tree = tree,
		.key = key,
		.key_len = key_len,
		.hash = tree_hash(tree, key, key_len),
		.watcher = watcher,
		.ref = ref,
	};
	uint32_t version;
	int found;

	fw_assert(tree->type->unique);
	tree->refs++;
	do {
		version = tree->version;
		found = find_once(&lookup);
	} while (!found && version != tree->version);
	tree_put(tree);
	return found;
}
