/* SPDX-License-Identifier: MIT */
/*
 * The engines under one interface. Each gets MEMORY_BYTES and the page cache,
 * and keeps its files in the working folder. A write is durable after sync().
 */
#ifndef KVSSD_BENCH_STORE_H
#define KVSSD_BENCH_STORE_H

#include "bench.h"

typedef void store_visit(void *context, const char *key, const void *value, size_t len);

struct store_type {
	const char *name;
	/* Opens what is there. capacity is for the engines that must be given one. */
	void *(*open)(uint64_t capacity, size_t value_size);
	/* Only bare append and pread use i, the record's number. */
	void (*put)(void *store, uint64_t i, const char *key, const void *value, size_t len,
		    bool sync);
	ssize_t (*get)(void *store, uint64_t i, const char *key, void *buf, size_t len);
	/* Visits up to count records from a key on. */
	void (*scan)(void *store, const char *key, unsigned int count, store_visit *visit,
		     void *context);
	void (*sync)(void *store);
	/* Finishes the background work that is owed, and closes. */
	void (*close)(void *store);
};

extern const struct store_type store_kvssd, store_kvssd_hash, store_rocksdb, store_blobdb,
	store_lmdb, store_bare;

static inline void store_fill(const struct store_type *type, void *store, uint64_t count,
			      size_t size)
{
	char key[KEY_LEN];

	for (uint64_t i = 0; i < count; i++) {
		key_of(i, key);
		type->put(store, i, key, value_of(i, 0), size, false);
	}
	type->sync(store);
}

/* Random gets of what store_fill() wrote, each checked. */
static inline void store_read(const struct store_type *type, void *store, uint64_t count,
			      size_t size, uint64_t gets, uint64_t seed, char *buf)
{
	char key[KEY_LEN];

	while (gets--) {
		uint64_t i = random_next(&seed) % count;

		key_of(i, key);
		check_value(i, 0, buf, type->get(store, i, key, buf, size), size);
	}
}

/* A store that is about to be timed, and to take count records. */
static inline void *store_open_warm(const struct store_type *type, uint64_t capacity,
				    uint64_t count, size_t size)
{
	warm_free_memory(MEMORY_BYTES + count * size * 3 / 2);
	return type->open(capacity, size);
}

/* store.c: a store whose files are in the page cache, and whose own caches gets have filled. */
struct warm_store {
	const struct store_type *type;
	void *store;
	pid_t holder;
};

/* Opens what store_fill() wrote. It starts afresh, and so owes no work. */
struct warm_store store_reopen(const struct store_type *type, uint64_t count, size_t size);
/* Fills one, closes it and opens it again. */
struct warm_store store_prepare(const struct store_type *type, uint64_t count, size_t size);
void store_finish(const struct warm_store *warm);

static inline uint64_t store_capacity(uint64_t count, size_t size)
{
	return (4ULL << 30) + count * (size + 256) * 2;
}

#endif
