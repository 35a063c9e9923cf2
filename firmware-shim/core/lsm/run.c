// SPDX-License-Identifier: MIT
#include "lsm/run.h"

#include "base/search.h"

struct run *run_create(struct zones *zones)
{
	struct run *run = heap_zalloc(&zones->sched->heap, sizeof(*run));

	if (run)
		run->refs = 1;
	return run;
}

void run_put(struct zones *zones, struct run *run)
{
	fw_assert(!run || run->refs);
	if (!run || --run->refs)
		return;
	for (uint32_t i = 0; i < run->table_count; i++) {
		if (--run->tables[i]->refs)
			continue;
		blob_put(zones, run->tables[i]->blob);
		heap_free(&zones->sched->heap, run->tables[i]);
	}
	heap_free(&zones->sched->heap, run->tables);
	heap_free(&zones->sched->heap, run);
}

static void append_table(struct run *run, struct table *table)
{
	fw_assert(run->table_count < run->table_capacity);
	table->refs++;
	run->tables[run->table_count++] = table;
	run->entries += table->entries;
	run->pages += table->blob->pages;
}

struct run *run_slice(struct zones *zones, const struct run *run, uint32_t first)
{
	struct run *slice = run_create(zones);

	fw_assert(first <= run->table_count);
	if (!slice || heap_grow(&zones->sched->heap, &slice->tables, &slice->table_capacity,
				run->table_count - first, sizeof(struct table *))) {
		run_put(zones, slice);
		return NULL;
	}
	slice->purged_at = run->purged_at;
	for (uint32_t i = first; i < run->table_count; i++)
		append_table(slice, run->tables[i]);
	return slice;
}

int run_add_table(struct zones *zones, struct run *run, const struct table *table,
		  const uint8_t *bound)
{
	struct table *copy;

	if (heap_grow(&zones->sched->heap, &run->tables, &run->table_capacity, run->table_count + 1,
		      sizeof(struct table *)))
		return -KVSSD_SC_NO_MEMORY;
	copy = heap_alloc(&zones->sched->heap, sizeof(*copy) + table->bound_len);
	if (!copy)
		return -KVSSD_SC_NO_MEMORY;
	*copy = *table;
	memcpy(copy->bound, bound, table->bound_len);
	copy->bound_head = bytes_head(bound, table->bound_len);
	append_table(run, copy);
	return 0;
}

/* Each put comes here for each run, so the search by heads has no branch to mispredict. */
uint32_t run_table_from(const struct run *run, const uint8_t *key, uint32_t key_len)
{
	struct table *const *tables = run->tables;
	uint64_t head = bytes_head(key, key_len);
	uint32_t low = 0;

	if (!run->table_count)
		return 0;
	for (uint32_t count = run->table_count; count > 1; count -= count / 2)
		low += tables[low + count / 2 - 1]->bound_head < head ? count / 2 : 0;
	if (tables[low]->bound_head != head)
		return low + (tables[low]->bound_head < head);
	return lower_bound(i, low, run->table_count,
			   bytes_compare(tables[i]->bound, tables[i]->bound_len, key, key_len) < 0);
}

int table_block_in(const struct table *table, const uint8_t *index, const uint8_t *key,
		   uint32_t key_len)
{
	uint32_t block = block_search(index, key, key_len, NULL);

	return block < table->blocks ? (int)block : -KVSSD_SC_DAMAGED;
}

int table_block_from(struct zones *zones, const struct table *table, const uint8_t *key,
		     uint32_t key_len)
{
	const uint8_t *index;
	int err;

	if (table->blocks == 1)
		return 0;
	err = cache_blob_page(zones, table->blob, table->blocks, CACHE_HOT, &index);
	return err ? err : table_block_in(table, index, key, key_len);
}

void run_encode(struct encoder *out, const struct run *run)
{
	encode_number(out, run->table_count);
	for (uint32_t i = 0; i < run->table_count; i++) {
		const struct table *table = run->tables[i];

		encode_number(out, table->entries);
		encode_number(out, table->blocks);
		encode_number(out, table->filter_pages);
		encode_bytes(out, table->bound, table->bound_len);
		blob_encode(out, table->blob);
	}
}

struct run *run_decode(struct zones *zones, struct decoder *in)
{
	struct run *run = run_create(zones);

	if (!run) {
		decode_fail(in, -KVSSD_SC_NO_MEMORY);
		return NULL;
	}
	for (uint32_t count = decode_count(in, UINT32_MAX); count && !in->error; count--) {
		struct table table = { 0 };
		const uint8_t *bound;
		uint32_t bound_len;

		table.entries = (uint32_t)decode_number(in, UINT32_MAX);
		table.blocks = (uint16_t)decode_number(in, UINT16_MAX);
		table.filter_pages = (uint16_t)decode_number(in, UINT16_MAX);
		bound = decode_bytes(in, TREE_KEY_MAX, &bound_len);
		table.bound_len = (uint16_t)bound_len;
		table.blob = blob_decode(zones, in, BLOB_TABLE);
		if (!table.blob || !table.blocks)
			decode_fail(in, -KVSSD_SC_DAMAGED);
		else if (run_add_table(zones, run, &table, bound))
			decode_fail(in, -KVSSD_SC_NO_MEMORY);
	}
	return in->error ? NULL : run;
}
