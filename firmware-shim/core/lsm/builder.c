// SPDX-License-Identifier: MIT
#include "lsm/filter.h"
#include "lsm/run.h"

#define ENTRIES_PER_BLOCK 256U /* bounds a table, and so the hashes kept for its filter */

struct table_builder {
	uint64_t seed;
	uint32_t max_blocks, max_entries;
	uint32_t blocks, entries, filter_pages;
	uint32_t index_bytes;
	uint64_t *hashes; /* NULL: no filters */
	uint8_t *pages;
	struct block_builder block, index;
};

static void start_table(struct table_builder *builder)
{
	builder->blocks = 0;
	builder->entries = 0;
	builder->filter_pages = 0;
	builder->index_bytes = 4;
	block_start(&builder->block);
	block_start(&builder->index);
}

struct table_builder *builder_create(struct zones *zones, bool with_filters)
{
	uint32_t blocks = zones->sched->limits.table_blocks, entries = blocks * ENTRIES_PER_BLOCK;
	size_t hash_count = with_filters ? entries + BLOCK_ENTRIES_MAX : 0;
	size_t page_count = blocks + 1 + FILTER_PAGES(hash_count);
	struct table_builder *builder =
		heap_alloc(&zones->sched->heap, sizeof(*builder) + hash_count * sizeof(uint64_t) +
							page_count * BLOB_PAGE);

	if (!builder)
		return NULL;
	builder->seed = zones->dev->super.seed[1];
	builder->max_blocks = blocks;
	builder->max_entries = entries;
	builder->hashes = with_filters ? (uint64_t *)(builder + 1) : NULL;
	builder->pages = (uint8_t *)(builder + 1) + hash_count * sizeof(uint64_t);
	start_table(builder);
	return builder;
}

void builder_free(struct zones *zones, struct table_builder *builder)
{
	heap_free(&zones->sched->heap, builder);
}

static uint8_t *page_at(const struct table_builder *builder, uint32_t page)
{
	return builder->pages + (size_t)page * BLOB_PAGE;
}

/* The index gets the shortest bound that is not below this block and is below the next. */
static void end_block(struct table_builder *builder, const struct tree_entry *next)
{
	const struct tree_entry *last = &builder->block.entries[builder->block.count - 1];
	struct tree_entry bound = { .key = last->key, .key_len = last->key_len };

	if (next) {
		uint32_t len =
			common_prefix(last->key, next->key, MIN(last->key_len, next->key_len));

		if (len + 1 < MIN(last->key_len, next->key_len)) {
			bound.key = next->key;
			bound.key_len = len + 1;
		}
	}
	fw_assert(block_add(&builder->index, &bound));
	builder->index_bytes += bound.key_len + BLOCK_ENTRY_OVERHEAD;
	block_finish(&builder->block, page_at(builder, builder->blocks++));
	block_start(&builder->block);
}

static void end_table(struct table_builder *builder)
{
	uint8_t *filter = page_at(builder, builder->blocks + 1);

	if (builder->blocks <= 1)
		return;
	block_finish(&builder->index, page_at(builder, builder->blocks));
	if (!builder->hashes)
		return;
	builder->filter_pages = FILTER_PAGES(builder->entries);
	memset(filter, 0, (size_t)builder->filter_pages * BLOB_PAGE);
	for (uint32_t i = 0; i < builder->entries; i++) {
		uint32_t line = filter_line(builder->hashes[i], builder->filter_pages);

		filter_add(filter + (size_t)(line / FILTER_PAGE_LINES) * BLOB_PAGE +
				   (size_t)(line % FILTER_PAGE_LINES) * FILTER_LINE,
			   builder->hashes[i]);
	}
}

/* A merge that was cut short leaves some entries in two runs. */
static bool repeats_last(const struct block_builder *block, const struct tree_entry *entry)
{
	const struct tree_entry *last = &block->entries[MAX(block->count, 1) - 1];

	return block->count && last->ref.number == entry->ref.number && !entry_compare(last, entry);
}

bool builder_add(struct table_builder *builder, const struct tree_entry *entry)
{
	if (unlikely(repeats_last(&builder->block, entry)))
		return true;
	if (unlikely(!block_add(&builder->block, entry))) {
		end_block(builder, entry);
		if (builder->blocks == builder->max_blocks ||
		    builder->entries >= builder->max_entries ||
		    builder->index_bytes + TREE_KEY_MAX + BLOCK_ENTRY_OVERHEAD > BLOB_PAGE_DATA) {
			end_table(builder);
			return false;
		}
		block_add(&builder->block, entry);
	}
	if (builder->hashes)
		builder->hashes[builder->entries] =
			bytes_hash(builder->seed, entry->key, entry->key_len);
	builder->entries++;
	return true;
}

void builder_finish(struct table_builder *builder)
{
	if (builder->block.count)
		end_block(builder, NULL);
	end_table(builder);
}

int builder_write(struct zones *zones, struct table_builder *builder, struct run *run)
{
	const struct tree_entry *bound = &builder->index.entries[MAX(builder->blocks, 1) - 1];
	uint32_t pages = builder->blocks + (builder->blocks > 1) + builder->filter_pages;
	struct table table = { .entries = builder->entries,
			       .blocks = (uint16_t)builder->blocks,
			       .filter_pages = (uint16_t)builder->filter_pages };
	int err;

	if (!builder->entries)
		return 0;
	table.bound_len = (uint16_t)bound->key_len;
	table.blob = blob_create(zones, run->merged ? BLOB_MERGED : BLOB_TABLE);
	if (!table.blob)
		return -KVSSD_SC_NO_MEMORY;
	err = blob_append(zones, table.blob, builder->pages, pages);
	if (!err)
		err = run_add_table(zones, run, &table, bound->key);
	if (err) {
		blob_put(zones, table.blob);
		return err;
	}
	/* Each put will consult the filter, and an overwrite a block too. */
	for (uint32_t page = 0; builder->hashes && page < pages; page++)
		cache_offer(zones, table.blob, page, page_at(builder, page),
			    page < table.blocks ? CACHE_BLOCK : CACHE_HOT);
	start_table(builder);
	return 0;
}
