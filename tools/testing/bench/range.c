// SPDX-License-Identifier: MIT
/* KV-CSD's query: a range that selects 0.1%, against RocksDB with an index of its own. */
#include <endian.h>
#include <liburing.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "store_rocksdb.h"

#define LEVELS 1000000U
#define WIDTH (LEVELS / 1000)
#define COLD_RANGES 9U
#define WARM_RANGES 101U
#define WARMING_PASSES 3
#define ROWS_MAX 4096U
#define DISK_PAGE 4096U
#define RECORD_BYTES 104U /* of a reading, in the log */

/* The index is a column family whose keys are a level and then a record's key. */
struct indexed_rocks {
	struct rocks *rocks;
	rocksdb_column_family_handle_t *records, *index;
};

struct entry {
	uint32_t level; /* big-endian */
	char key[KEY_LEN];
};

static int compare_entries(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct entry));
}

/* In order and compacted, so that each family is one run: RocksDB's best for reading. */
static void rocks_fill(struct indexed_rocks *db, struct dataset *dataset)
{
	struct entry *entries = allocate(dataset->count * sizeof(*entries));
	struct rocks *rocks = db->rocks;

	ROCKS(db->records = rocksdb_create_column_family, rocks->db, rocks->options, "records");
	ROCKS(db->index = rocksdb_create_column_family, rocks->db, rocks->options, "index");
	rocksdb_writeoptions_disable_WAL(rocks->writing[0], 1);
	dataset_sort(dataset);
	for (size_t i = 0; i < dataset->count; i++) {
		const struct pair *pair = &dataset->pairs[i];

		entries[i].level =
			htobe32((uint32_t)number_in(pair->value, pair->value_len, "\"level\":"));
		memcpy(entries[i].key, pair->key, KEY_LEN);
		ROCKS(rocksdb_put_cf, rocks->db, rocks->writing[0], db->records, pair->key, KEY_LEN,
		      pair->value, pair->value_len);
	}
	qsort(entries, dataset->count, sizeof(*entries), compare_entries);
	for (size_t i = 0; i < dataset->count; i++)
		ROCKS(rocksdb_put_cf, rocks->db, rocks->writing[0], db->index,
		      (const char *)&entries[i], sizeof(*entries), "", 0);
	rocksdb_compact_range_cf(rocks->db, db->records, NULL, 0, NULL, 0);
	rocksdb_compact_range_cf(rocks->db, db->index, NULL, 0, NULL, 0);
	free(entries);
}

static size_t rocks_keys(const struct indexed_rocks *db, uint32_t from, char (*keys)[KEY_LEN])
{
	rocksdb_iterator_t *iterator =
		rocksdb_create_iterator_cf(db->rocks->db, db->rocks->reading, db->index);
	uint32_t level = htobe32(from);
	size_t count = 0, len;

	for (rocksdb_iter_seek(iterator, (const char *)&level, sizeof(level));
	     rocksdb_iter_valid(iterator) && count < ROWS_MAX; rocksdb_iter_next(iterator)) {
		const char *entry = rocksdb_iter_key(iterator, &len);

		memcpy(&level, entry, sizeof(level));
		if (be32toh(level) >= from + WIDTH)
			break;
		memcpy(keys[count++], entry + sizeof(level), KEY_LEN);
	}
	rocksdb_iter_destroy(iterator);
	return count;
}

/* Values stay pinned in RocksDB's cache, and are not copied. */
static uint64_t rocks_range(const struct indexed_rocks *db, uint32_t from, bool batched)
{
	static char keys[ROWS_MAX][KEY_LEN], *errors[ROWS_MAX];
	static rocksdb_pinnableslice_t *values[ROWS_MAX];
	static const char *starts[ROWS_MAX];
	static size_t lens[ROWS_MAX];
	const struct rocks *rocks = db->rocks;
	size_t count = rocks_keys(db, from, keys);

	for (size_t i = 0; i < count; i++) {
		starts[i] = keys[i];
		lens[i] = KEY_LEN;
	}
	if (batched)
		rocksdb_batched_multi_get_cf(rocks->db, rocks->reading, db->records, count, starts,
					     lens, values, errors, false);
	for (size_t i = 0; i < count; i++) {
		if (!batched)
			ROCKS(values[i] = rocksdb_get_pinned_cf, rocks->db, rocks->reading,
			      db->records, keys[i], KEY_LEN);
		if (!values[i])
			die("RocksDB lacks a record of its index");
		rocksdb_pinnableslice_destroy(values[i]);
	}
	return count;
}

static uint64_t our_range(struct kvssd *kv, uint32_t from, uint32_t width)
{
	char low[32], high[32];

	snprintf(low, sizeof(low), "level>=%u", from);
	snprintf(high, sizeof(high), "level<%u", from + width);
	return query_drain(kv, query_of(low, high), NULL);
}

enum contender {
	OURS,
	ROCKS_GETS,
	ROCKS_MULTI_GET,
	CONTENDERS
};

struct contest {
	struct kvssd *kv;
	struct indexed_rocks db;
	uint64_t rows[CONTENDERS];
};

/*
 * No record is in any cache. RocksDB keeps its tables open and their indexes in
 * memory, so kvssd, which forgets only by closing, gets to look up a few others.
 */
static void chill(struct contest *contest, enum contender who, uint32_t from)
{
	if (who == OURS) {
		must(kvssd_close(contest->kv));
		drop_page_cache();
		must(kvssd_open("kv.img:t", O_RDONLY, &contest->kv));
		our_range(contest->kv, from + 5 * WIDTH, WIDTH / 100);
	}
	drop_page_cache();
}

/* The median time of count ranges, spread over the levels. */
static double time_ranges(struct contest *contest, enum contender who, unsigned int count,
			  bool cold)
{
	double times[WARM_RANGES];

	for (unsigned int i = 0; i < count; i++) {
		uint32_t from = LEVELS / count * i;

		if (cold)
			chill(contest, who, from);
		times[i] = -seconds();
		contest->rows[who] +=
			who == OURS ? our_range(contest->kv, from, WIDTH) :
				      rocks_range(&contest->db, from, who == ROCKS_MULTI_GET);
		times[i] += seconds();
	}
	return percentile(times, count, 0.5);
}

static void compete(struct contest *contest, const char *metric, unsigned int count, bool cold)
{
	static const char *const names[] = { "kvssd", "RocksDB gets", "RocksDB MultiGet" };

	for_each_repeat() {
		for (enum contender who = OURS; who < CONTENDERS; who++) {
			contest->rows[who] = 0;
			figure_of(names[who], metric, time_ranges(contest, who, count, cold));
			if (!contest->rows[who] || contest->rows[who] != contest->rows[OURS])
				die("RocksDB and kvssd disagree on a range");
		}
	}
}

static void read_at_once(struct io_uring *ring, int fd, size_t file_pages, unsigned int count)
{
	static char pages[ROWS_MAX][DISK_PAGE];
	static uint64_t state = 1;

	for (unsigned int i = 0; i < count; i++)
		io_uring_prep_read(io_uring_get_sqe(ring), fd, pages[i], DISK_PAGE,
				   random_next(&state) % file_pages * DISK_PAGE);
	io_uring_submit(ring);
	while (count--) {
		struct io_uring_cqe *done;

		if (io_uring_wait_cqe(ring, &done) || done->res != DISK_PAGE)
			die("a bare read failed");
		io_uring_cqe_seen(ring, done);
	}
}

/* The limit of a cold range: a page for each row, all asked for at once, with no index to read. */
static void time_bare_reads(size_t records)
{
	size_t size = records * RECORD_BYTES;
	double times[COLD_RANGES];
	struct io_uring ring;
	void *zeros;
	int fd;

	if (io_uring_queue_init(ROWS_MAX, &ring, 0))
		return;
	zeros = allocate(size);
	fd = open("bare", O_RDWR | O_CREAT | O_CLOEXEC, 0600);
	if (fd < 0 || write(fd, zeros, size) != (ssize_t)size)
		die("bare: %m");
	free(zeros);
	posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM);
	for_each_repeat() {
		for (unsigned int i = 0; i < COLD_RANGES; i++) {
			drop_page_cache();
			times[i] = -seconds();
			read_at_once(&ring, fd, size / DISK_PAGE,
				     (unsigned int)(records / (LEVELS / WIDTH)));
			times[i] += seconds();
		}
		figure_of("bare", "cold s", percentile(times, COLD_RANGES, 0.5));
	}
	io_uring_queue_exit(&ring);
	close(fd);
}

static void range_against_rocksdb(const void *arg)
{
	struct contest contest = { fresh_image(4ULL << 30, KVSSD_MODE_LSM),
				   { .rocks = store_rocksdb.open(0, 0) },
				   { 0 } };
	struct dataset readings;

	(void)arg;
	dataset_readings(&readings, counted(300000, 2000000));
	must(kvssd_index_create(contest.kv, "level", KVSSD_INDEX_VALUE));
	dataset_store(&readings, contest.kv);
	must(kvssd_compact(contest.kv));
	rocks_fill(&contest.db, &readings);

	rocksdb_readoptions_set_fill_cache(contest.db.rocks->reading, 0);
	compete(&contest, "cold s", COLD_RANGES, true);
	time_bare_reads(readings.count);
	rocksdb_readoptions_set_fill_cache(contest.db.rocks->reading, 1);
	for (enum contender who = OURS; who < CONTENDERS; who++)
		for (int pass = 0; pass < WARMING_PASSES; pass++)
			time_ranges(&contest, who, WARM_RANGES, false);
	compete(&contest, "warm s", WARM_RANGES, false);
}

void bench_range(void)
{
	trial("0.1% range", "", range_against_rocksdb, NULL);
}
