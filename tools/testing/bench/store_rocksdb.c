// SPDX-License-Identifier: MIT
/*
 * Half the memory goes to memtables and half to the cache. Filters are on, in
 * the memtable too. Values do not compress, so compression is off. The WAL is
 * buffered until a sync, as kvssd's log is.
 */
#include <string.h>
#include <unistd.h>

#include "store_rocksdb.h"

/* Newer releases have these, and recommend them. Older ones leave them NULL. */
/* NOLINTBEGIN(readability-redundant-declaration) */
rocksdb_cache_t *rocksdb_cache_create_hyper_clock(size_t capacity, size_t estimated_entry_charge)
	__attribute__((weak));
unsigned char rocksdb_get_into_buffer(rocksdb_t *db, const rocksdb_readoptions_t *options,
				      const char *key, size_t keylen, char *buffer,
				      size_t buffer_size, size_t *vallen, unsigned char *found,
				      char **errptr) __attribute__((weak));
/* NOLINTEND(readability-redundant-declaration) */

static void set_tables(rocksdb_options_t *options, rocksdb_cache_t *cache)
{
	rocksdb_block_based_table_options_t *table = rocksdb_block_based_options_create();

	rocksdb_block_based_options_set_block_cache(table, cache);
	rocksdb_block_based_options_set_filter_policy(table,
						      rocksdb_filterpolicy_create_bloom_full(10));
	rocksdb_block_based_options_set_data_block_index_type(
		table, rocksdb_block_based_table_data_block_index_type_binary_search_and_hash);
	rocksdb_options_set_block_based_table_factory(options, table);
}

static void *open_with(bool blobs)
{
	struct rocks *rocks = allocate(sizeof(*rocks));
	rocksdb_options_t *options = rocksdb_options_create();
	rocksdb_cache_t *cache = rocksdb_cache_create_hyper_clock ?
					 rocksdb_cache_create_hyper_clock(MEMORY_BYTES / 2, 0) :
					 rocksdb_cache_create_lru(MEMORY_BYTES / 2);

	rocksdb_options_set_create_if_missing(options, 1);
	rocksdb_options_set_compression(options, rocksdb_no_compression);
	rocksdb_options_set_write_buffer_size(options, MEMORY_BYTES / 4);
	rocksdb_options_set_max_write_buffer_number(options, 2);
	rocksdb_options_set_max_background_jobs(options, (int)sysconf(_SC_NPROCESSORS_ONLN) + 1);
	rocksdb_options_set_level_compaction_dynamic_level_bytes(options, 1);
	rocksdb_options_set_memtable_prefix_bloom_size_ratio(options, 0.02);
	rocksdb_options_set_memtable_whole_key_filtering(options, 1);
	rocksdb_options_set_manual_wal_flush(options, 1);
	set_tables(options, cache);
	if (blobs) {
		rocksdb_options_set_enable_blob_files(options, 1);
		rocksdb_options_set_enable_blob_gc(options, 1);
		rocksdb_options_set_blob_cache(options, cache);
	}
	rocks->options = options;
	ROCKS(rocks->db = rocksdb_open, options, blobs ? "blobdb" : "rocksdb");
	rocks->reading = rocksdb_readoptions_create();
	for (unsigned char sync = 0; sync < 2; sync++) {
		rocks->writing[sync] = rocksdb_writeoptions_create();
		rocksdb_writeoptions_set_sync(rocks->writing[sync], sync);
	}
	return rocks;
}

static void *open_plain(uint64_t capacity, size_t value_size)
{
	(void)capacity, (void)value_size;
	return open_with(false);
}

static void *open_blobs(uint64_t capacity, size_t value_size)
{
	(void)capacity, (void)value_size;
	return open_with(true);
}

static void put(void *store, uint64_t i, const char *key, const void *value, size_t len, bool sync)
{
	struct rocks *rocks = store;

	(void)i;
	ROCKS(rocksdb_put, rocks->db, rocks->writing[sync], key, KEY_LEN, value, len);
}

static ssize_t get(void *store, uint64_t i, const char *key, void *buf, size_t len)
{
	struct rocks *rocks = store;
	rocksdb_pinnableslice_t *slice;
	const char *value;
	unsigned char exists;
	size_t found;

	(void)i;
	if (rocksdb_get_into_buffer) {
		ROCKS(rocksdb_get_into_buffer, rocks->db, rocks->reading, key, KEY_LEN, buf, len,
		      &found, &exists);
		return exists ? (ssize_t)found : -1;
	}
	ROCKS(slice = rocksdb_get_pinned, rocks->db, rocks->reading, key, KEY_LEN);
	if (!slice)
		return -1;
	value = rocksdb_pinnableslice_value(slice, &found);
	memcpy(buf, value, found < len ? found : len);
	rocksdb_pinnableslice_destroy(slice);
	return (ssize_t)found;
}

static void scan(void *store, const char *key, unsigned int count, store_visit *visit,
		 void *context)
{
	struct rocks *rocks = store;
	rocksdb_iterator_t *iterator = rocksdb_create_iterator(rocks->db, rocks->reading);

	rocksdb_iter_seek(iterator, key, KEY_LEN);
	for (; count && rocksdb_iter_valid(iterator); count--) {
		size_t key_len, len;
		const char *value = rocksdb_iter_value(iterator, &len);

		visit(context, rocksdb_iter_key(iterator, &key_len), value, len);
		if (count > 1)
			rocksdb_iter_next(iterator);
	}
	rocksdb_iter_destroy(iterator);
}

static void sync_all(void *store)
{
	ROCKS(rocksdb_flush_wal, ((struct rocks *)store)->db, 1);
}

static bool is_busy(rocksdb_t *db)
{
	uint64_t pending = 0, running = 0;

	rocksdb_property_int(db, "rocksdb.compaction-pending", &pending);
	rocksdb_property_int(db, "rocksdb.num-running-compactions", &running);
	return pending || running;
}

static void close_all(void *store)
{
	rocksdb_t *db = ((struct rocks *)store)->db;
	rocksdb_flushoptions_t *flush = rocksdb_flushoptions_create();

	ROCKS(rocksdb_flush, db, flush);
	rocksdb_flushoptions_destroy(flush);
	while (is_busy(db))
		usleep(2000);
	rocksdb_close(db);
}

const struct store_type store_rocksdb = {
	"RocksDB", open_plain, put, get, scan, sync_all, close_all
};
const struct store_type store_blobdb = {
	"BlobDB", open_blobs, put, get, scan, sync_all, close_all
};
