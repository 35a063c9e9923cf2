// SPDX-License-Identifier: MIT
/*
 * LMDB at its fastest for the same durability. It writes through its map, in one transaction that
 * lasts until a sync, and each thread keeps one transaction for its reads. Its memory is the page
 * cache, and it keeps no checksums. Only one thread may write, and none may read beside it.
 */
#include <lmdb.h>
#include <string.h>

#include "store.h"

struct lmdb {
	MDB_env *env;
	MDB_txn *writing; /* or NULL */
	MDB_dbi dbi;
};

static _Thread_local MDB_txn *reading;

static void check(int err)
{
	if (err)
		die("LMDB: %s", mdb_strerror(err));
}

static void end_reading(void)
{
	if (reading)
		mdb_txn_abort(reading);
	reading = NULL;
}

static MDB_txn *for_writing(struct lmdb *lmdb)
{
	if (!lmdb->writing) {
		end_reading();
		check(mdb_txn_begin(lmdb->env, NULL, 0, &lmdb->writing));
	}
	return lmdb->writing;
}

static MDB_txn *for_reading(const struct lmdb *lmdb)
{
	if (!lmdb->writing && !reading)
		check(mdb_txn_begin(lmdb->env, NULL, MDB_RDONLY, &reading));
	return lmdb->writing ?: reading;
}

static void sync_all(void *store)
{
	struct lmdb *lmdb = store;

	if (lmdb->writing)
		check(mdb_txn_commit(lmdb->writing));
	lmdb->writing = NULL;
}

static void *open_all(uint64_t capacity, size_t value_size)
{
	struct lmdb *lmdb = allocate(sizeof(*lmdb));

	(void)value_size;
	check(mdb_env_create(&lmdb->env));
	check(mdb_env_set_mapsize(lmdb->env, capacity * 2));
	check(mdb_env_open(lmdb->env, "lmdb", MDB_NOSUBDIR | MDB_WRITEMAP, 0600));
	check(mdb_dbi_open(for_writing(lmdb), NULL, 0, &lmdb->dbi));
	sync_all(lmdb);
	return lmdb;
}

static void put(void *store, uint64_t i, const char *key, const void *value, size_t len, bool sync)
{
	struct lmdb *lmdb = store;
	MDB_val name = { KEY_LEN, (void *)key }, data = { len, (void *)value };

	(void)i;
	check(mdb_put(for_writing(lmdb), lmdb->dbi, &name, &data, 0));
	if (sync)
		sync_all(lmdb);
}

static ssize_t get(void *store, uint64_t i, const char *key, void *buf, size_t len)
{
	struct lmdb *lmdb = store;
	MDB_val name = { KEY_LEN, (void *)key }, data;

	(void)i;
	check(mdb_get(for_reading(lmdb), lmdb->dbi, &name, &data));
	memcpy(buf, data.mv_data, data.mv_size < len ? data.mv_size : len);
	return (ssize_t)data.mv_size;
}

static void scan(void *store, const char *key, unsigned int count, store_visit *visit,
		 void *context)
{
	struct lmdb *lmdb = store;
	MDB_val name = { KEY_LEN, (void *)key }, data;
	MDB_cursor *cursor;

	check(mdb_cursor_open(for_reading(lmdb), lmdb->dbi, &cursor));
	for (MDB_cursor_op op = MDB_SET_RANGE; count && !mdb_cursor_get(cursor, &name, &data, op);
	     op = MDB_NEXT, count--)
		visit(context, name.mv_data, data.mv_data, data.mv_size);
	mdb_cursor_close(cursor);
}

static void close_all(void *store)
{
	struct lmdb *lmdb = store;

	sync_all(lmdb);
	end_reading();
	mdb_env_close(lmdb->env);
}

const struct store_type store_lmdb = { "LMDB", open_all, put, get, scan, sync_all, close_all };
