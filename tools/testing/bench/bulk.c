// SPDX-License-Identifier: MIT
/* Bulk loads of 16-byte keys and 32-byte values. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "store_rocksdb.h"

#define VALUE_SIZE 32
#define BATCH_PUTS (KVSSD_BATCH_OPS_MAX / 4)

static uint64_t record_count(void)
{
	return counted(300000, 4000000);
}

static void *open_for_load(const struct store_type *type)
{
	return store_open_warm(type, 4ULL << 30, record_count(), KEY_LEN + VALUE_SIZE);
}

static void check_some(const struct store_type *type, void *store, uint64_t count)
{
	char buf[VALUE_SIZE];

	store_read(type, store, count, VALUE_SIZE, 100, 1, buf);
}

static void load_in_bulk(struct kvssd *kv, uint64_t count)
{
	struct kvssd_batch *batch;
	double start = seconds();
	char key[KEY_LEN];

	must(kvssd_batch_new(&batch));
	for (uint64_t i = 0; i < count; i++) {
		key_of(i, key);
		must(kvssd_batch_put(batch, key, KEY_LEN, value_of(i, 0), VALUE_SIZE, 0));
		if (kvssd_batch_count(batch) < BATCH_PUTS && i + 1 < count)
			continue;
		must(kvssd_write(kv, batch, KVSSD_BULK));
		kvssd_batch_clear(batch);
	}
	must(kvssd_sync(kv));
	figure("puts/s", (double)count / (seconds() - start));
	check_some(&store_kvssd, kv, count);
	figure("queryable s", seconds() - start);
	kvssd_batch_free(batch);
}

static void bulk_in_process(const void *arg)
{
	(void)arg;
	load_in_bulk(open_for_load(&store_kvssd), record_count());
}

static void rocksdb_puts(const void *arg)
{
	void *store = open_for_load(&store_rocksdb);
	double start = seconds();

	(void)arg;
	store_fill(&store_rocksdb, store, record_count(), VALUE_SIZE);
	figure("puts/s", (double)record_count() / (seconds() - start));
	check_some(&store_rocksdb, store, record_count());
	figure("queryable s", seconds() - start);
}

/* With no WAL, since one flush at the end makes as much durable. */
static void rocksdb_batches(const void *arg)
{
	struct rocks *rocks = open_for_load(&store_rocksdb);
	rocksdb_writebatch_t *batch = rocksdb_writebatch_create();
	uint64_t count = record_count();
	double start = seconds();
	char key[KEY_LEN];

	(void)arg;
	rocksdb_writeoptions_disable_WAL(rocks->writing[false], 1);
	for (uint64_t i = 0; i < count; i++) {
		key_of(i, key);
		rocksdb_writebatch_put(batch, key, KEY_LEN, value_of(i, 0), VALUE_SIZE);
		if ((i + 1) % BATCH_PUTS && i + 1 < count)
			continue;
		ROCKS(rocksdb_write, rocks->db, rocks->writing[false], batch);
		rocksdb_writebatch_clear(batch);
	}
	ROCKS(rocksdb_flush, rocks->db, rocksdb_flushoptions_create());
	figure("puts/s", (double)count / (seconds() - start));
	check_some(&store_rocksdb, rocks, count);
	figure("queryable s", seconds() - start);
}

struct record {
	char key[KEY_LEN], value[VALUE_SIZE];
};

static int compare_records(const void *a, const void *b)
{
	return memcmp(a, b, KEY_LEN);
}

static void rocksdb_ingestion(const void *arg)
{
	struct rocks *rocks = open_for_load(&store_rocksdb);
	uint64_t count = record_count();
	struct record *records = allocate(count * sizeof(*records));
	rocksdb_sstfilewriter_t *writer =
		rocksdb_sstfilewriter_create(rocksdb_envoptions_create(), rocks->options);
	rocksdb_ingestexternalfileoptions_t *options = rocksdb_ingestexternalfileoptions_create();
	const char *file = "sorted.sst";
	double start = seconds();

	(void)arg;
	for (uint64_t i = 0; i < count; i++) {
		key_of(i, records[i].key);
		memcpy(records[i].value, value_of(i, 0), VALUE_SIZE);
	}
	qsort(records, count, sizeof(*records), compare_records);
	ROCKS(rocksdb_sstfilewriter_open, writer, file);
	for (uint64_t i = 0; i < count; i++)
		ROCKS(rocksdb_sstfilewriter_put, writer, records[i].key, KEY_LEN, records[i].value,
		      VALUE_SIZE);
	ROCKS(rocksdb_sstfilewriter_finish, writer);
	rocksdb_ingestexternalfileoptions_set_move_files(options, 1);
	ROCKS(rocksdb_ingest_external_file, rocks->db, &file, 1, options);
	check_some(&store_rocksdb, rocks, count);
	figure("queryable s", seconds() - start);
	free(records);
}

static void over_tcp(const void *arg)
{
	void (*const *body)(struct kvssd * kv) = arg;
	struct server server;

	server_start_fresh(&server, 4ULL << 30, KVSSD_MODE_LSM);
	(*body)(server.kv);
	server_stop(&server);
}

static void bulk_commands(struct kvssd *kv)
{
	load_in_bulk(kv, record_count());
}

static void single_commands(struct kvssd *kv)
{
	uint64_t count = counted(10000, 50000);
	double start = seconds();

	store_fill(&store_kvssd, kv, count, VALUE_SIZE);
	figure("puts/s", (double)count / (seconds() - start));
	check_some(&store_kvssd, kv, count);
}

void bench_bulk(void)
{
	static void (*const bulk)(struct kvssd *) = bulk_commands;
	static void (*const single)(struct kvssd *) = single_commands;

	trial("bulk load", "kvssd", bulk_in_process, NULL);
	trial("bulk load", "kvssd over TCP", over_tcp, &bulk);
	trial("bulk load", "single commands over TCP", over_tcp, &single);
	trial("bulk load", "RocksDB", rocksdb_puts, NULL);
	trial("bulk load", "RocksDB batches", rocksdb_batches, NULL);
	trial("bulk load", "RocksDB sort and ingest", rocksdb_ingestion, NULL);
}
