// SPDX-License-Identifier: MIT
#include "lsm/run.h"

static const uint8_t *current_page(const struct run_cursor *cursor)
{
	return cursor->pages + (size_t)(cursor->block - cursor->first_block) * BLOB_PAGE;
}

static int read_blocks(struct zones *zones, struct run_cursor *cursor, const struct table *table)
{
	uint32_t count = MIN(cursor->capacity, table->blocks - cursor->block);
	const uint8_t *page;
	int err;

	cursor->loaded = 0;
	if (cursor->capacity > 1) {
		err = blob_read(zones, table->blob, cursor->block, cursor->pages, count);
	} else {
		uint32_t ahead = MIN(cursor->streak, zones->sched->limits.read_bytes / BLOB_PAGE);

		cache_read_ahead(zones, table->blob, cursor->block,
				 MIN(ahead, table->blocks - cursor->block));
		err = cache_blob_page(zones, table->blob, cursor->block, CACHE_BLOCK, &page);
		if (!err)
			memcpy(cursor->pages, page, BLOB_PAGE);
	}
	cursor->first_block = cursor->block;
	cursor->loaded = err ? 0 : count;
	return err;
}

static int enter_block(struct zones *zones, struct run_cursor *cursor, uint32_t table,
		       uint32_t block)
{
	bool at_hand = table == cursor->table && block - cursor->first_block < cursor->loaded;
	int err;

	cursor->table = table;
	cursor->block = block;
	err = at_hand ? 0 : read_blocks(zones, cursor, cursor->run->tables[table]);
	if (err)
		return err;
	cursor->count = block_count(current_page(cursor));
	return cursor->count ? 0 : -KVSSD_SC_DAMAGED;
}

/* index may be one off either end of its block. */
static int settle(struct zones *zones, struct run_cursor *cursor)
{
	const struct run *run = cursor->run;
	uint32_t table = cursor->table, block = cursor->block;
	int err = 0;

	cursor->valid = false;
	if (cursor->index == UINT32_MAX) {
		if (!block && !table)
			return 0;
		if (!block)
			block = run->tables[--table]->blocks;
		err = enter_block(zones, cursor, table, block - 1);
		cursor->index = cursor->count - 1;
	} else if (cursor->index == cursor->count) {
		if (++block == run->tables[table]->blocks) {
			block = 0;
			if (++table == run->table_count)
				return 0;
		}
		cursor->streak++;
		err = enter_block(zones, cursor, table, block);
		cursor->index = 0;
	}
	if (!err)
		err = block_entry(current_page(cursor), cursor->index, cursor->key, &cursor->entry);
	cursor->valid = !err;
	return err;
}

int cursor_seek(struct zones *zones, struct run_cursor *cursor, const uint8_t *key,
		uint32_t key_len)
{
	const struct run *run = cursor->run;
	uint32_t table = cursor->descending ? run->table_count : 0;
	int block = 0, err;

	cursor->valid = false;
	cursor->streak = 0;
	if (key)
		table = run_table_from(run, key, key_len);
	if (table == run->table_count) {
		if (!table || !cursor->descending)
			return 0;
		table--;
		err = enter_block(zones, cursor, table, run->tables[table]->blocks - 1U);
		cursor->index = cursor->count - 1;
		return err ? err : settle(zones, cursor);
	}
	if (key)
		block = table_block_from(zones, run->tables[table], key, key_len);
	err = block < 0 ? block : enter_block(zones, cursor, table, (uint32_t)block);
	if (err)
		return err;
	cursor->index = key ? block_search(current_page(cursor), key, key_len, NULL) : 0;
	cursor->index -= cursor->descending;
	return settle(zones, cursor);
}

int cursor_step(struct zones *zones, struct run_cursor *cursor)
{
	cursor->index += cursor->descending ? UINT32_MAX : 1;
	return settle(zones, cursor);
}

bool cursor_step_in_block(struct run_cursor *cursor)
{
	uint32_t index = cursor->index + (cursor->descending ? UINT32_MAX : 1);

	if (index >= cursor->count ||
	    block_entry(current_page(cursor), index, cursor->key, &cursor->entry))
		return false;
	cursor->index = index;
	return true;
}

int cursor_step_at_hand(struct run_cursor *cursor)
{
	int err = -KVSSD_SC_DAMAGED;

	if (++cursor->index == cursor->count) {
		cursor->block++;
		cursor->streak++;
		cursor->index = 0;
		cursor->count = block_count(current_page(cursor));
	}
	if (cursor->count)
		err = block_entry(current_page(cursor), cursor->index, cursor->key, &cursor->entry);
	cursor->valid = !err;
	return err;
}
