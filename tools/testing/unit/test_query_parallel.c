// SPDX-License-Identifier: MIT
/* Parallel scans against plain ones: the same rows, counts and errors, on any number of cores. */
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "fw.h"
#include "query/reduction.h"
#include "query_bed.h"
#include "query_chunks.h"

#define RECORDS 6000U
#define MARKED 4321U /* the record that is damaged */

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
__typeof__(fw_mount) __real_fw_mount, __wrap_fw_mount;
__typeof__(reduction_write) __real_reduction_write, __wrap_reduction_write;

static struct fw *mounted;
static uint64_t reduced_bytes, reported_work; /* of all jobs */

struct counting_sink {
	struct query_sink sink, *next;
};

static int count_work(struct query_sink *sink, uint32_t work)
{
	struct query_sink *next = container_of(sink, struct counting_sink, sink)->next;

	__atomic_fetch_add(&reported_work, work, __ATOMIC_RELAXED);
	return next->tick(next, work);
}

int __wrap_reduction_write(struct query_run *job, const struct group_table *table,
			   struct document *document, struct buffer *reduced)
{
	struct counting_sink counter = { { .tick = count_work }, job->sink };
	int err;

	job->sink = &counter.sink;
	err = __real_reduction_write(job, table, document, reduced);
	job->sink = counter.next;
	__atomic_fetch_add(&reduced_bytes, reduced->len, __ATOMIC_RELAXED);
	return err;
}

int __wrap_fw_mount(struct fw_port *port, const struct fw_config *config, struct fw **fw)
{
	int err = __real_fw_mount(port, config, fw);

	mounted = *fw;
	return err;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static struct kvssd *kv, *neighbour;
static uint64_t seed;

struct answer {
	uint64_t rows, digest, records_read;
	int end;
};

static unsigned int draw(unsigned int bound)
{
	return (unsigned int)(mix64(++seed) % bound);
}

/* Most share a layout. The others differ from it in every way that a job has to notice. */
static void put_event(unsigned int key)
{
	static const char *const kinds[] = { "\"view\"",	  "\"buy\"", "\"b\\u0075y\"",
					     "\"käufer\"",	  "null",    "7",
					     "[\"buy\",\"view\"]" };
	static const char *const amounts[] = { "0", "-3", "1e-40", "1e30", "\"9\"", "[1,2]", "01" };
	const char *kind = kinds[draw(8) ? draw(2) : draw(ARRAY_SIZE(kinds))];
	int pad = draw(500) ? (int)draw(30) : (int)draw(300000);
	char amount[32];

	snprintf(amount, sizeof(amount), draw(2) ? "%u" : "%u.1", draw(1000));
	bed_put(kv, key,
		draw(10) ?
			"{\"id\":%u,\"user\":\"u%u\",\"kind\":%s,\"amount\":%s,\"pad\":\"%*s\"}" :
			"{\"id\":%u, \"user\":\"u%u\",\"kind\":%s,\"x\":{\"amount\":%s},\"%*s\":1}",
		key, draw(700), kind, draw(20) ? amount : amounts[draw(ARRAY_SIZE(amounts))], pad,
		"");
	if (!draw(5))
		bed_put(neighbour, key, "{\"id\":%u,\"kind\":\"buy\",\"amount\":5}", key);
}

static void churn(void)
{
	for (unsigned int i = 0; i < RECORDS / 4; i++) {
		unsigned int key = draw(RECORDS);
		char name[16];

		if (draw(3))
			put_event(key);
		else
			(void)kvssd_delete(kv, name, snprintf(name, sizeof(name), "%07u", key), 0);
	}
}

static void close_tenants(void)
{
	must(kvssd_close(kv));
	must(kvssd_close(neighbour));
}

static void open_tenants(int cores)
{
	chunks_set_cores(cores);
	kv = bed_open("events");
	neighbour = bed_open("neighbour");
	assert_int_equal(mounted->sched.port->helpers, cores - 1);
}

static int setup(void **state)
{
	(void)state;
	bed_start("64M");
	chunks_set_cores(4);
	kv = bed_create("events", KVSSD_MODE_HASH);
	neighbour = bed_create("neighbour", KVSSD_MODE_LSM);
	for (unsigned int key = 0; key < RECORDS; key++)
		put_event(key);
	return 0;
}

static int teardown(void **state)
{
	close_tenants();
	return bed_end(state);
}

static struct kvssd_query *query_with_expressions(void)
{
	struct kvssd_query *query = QUERY("by label", "sum twice");

	must(kvssd_query_where(query, "amount % 3 = 1 OR kind LIKE 'b%'"));
	must(kvssd_query_let(query, "label", "upper(kind) || substr(pad, 1, id % 2 * 2000)"));
	must(kvssd_query_let(query, "twice", "amount * 2"));
	return query;
}

#define QUERIES 9

static struct kvssd_query *make_query(int which)
{
	switch (which) {
	case 0:
		return QUERY("kind=buy", "amount>500", "count");
	case 1:
		return QUERY("kind=view", "select id");
	case 2:
		return QUERY("by user", "sum amount", "max kind");
	case 3:
		return QUERY("by kind", "by x.amount", "sum id", "prefix 000");
	case 4:
		return QUERY("sum amount");
	case 5:
		return QUERY("amount<300", "desc amount", "limit 20");
	case 6:
		return QUERY("join amount", "with kind=buy", "count");
	case 7:
		return QUERY("kind=buy", "keys", "limit 900");
	default:
		return query_with_expressions();
	}
}

static struct kvssd_cursor *start(int which, enum chunks_mode mode)
{
	struct kvssd_query *query = make_query(which);

	must(which == 7 ? kvssd_query_any_order(query) : 0);
	chunks_set_mode(mode);
	return bed_find(kv, query);
}

static struct answer finish(struct kvssd_cursor *cursor)
{
	struct answer answer = { 0 };
	struct kvssd_explain explain;
	struct kvssd_row row;

	for (; (answer.end = kvssd_cursor_next(cursor, &row)) > 0; answer.rows++)
		answer.digest = bytes_hash(bytes_hash(answer.digest, row.key, row.key_len),
					   row.value, row.value_len);
	if (!answer.end && must(kvssd_cursor_explain(cursor, &explain)) >= 0)
		answer.records_read = explain.report.records_read;
	(void)kvssd_cursor_close(cursor);
	return answer;
}

static void assert_same(struct answer parallel, struct answer plain)
{
	assert_int_equal(parallel.end, plain.end);
	assert_int_equal(parallel.rows, plain.rows);
	assert_int_equal(parallel.digest, plain.digest);
	assert_int_equal(parallel.records_read, plain.records_read);
}

static void check_queries(void)
{
	chunks_take_count();
	for (int which = 0; which < QUERIES; which++) {
		struct answer plain = finish(start(which, CHUNKS_NEVER));

		assert_true(plain.rows && !plain.end);
		assert_same(finish(start(which, CHUNKS_DRAWN)), plain);
		assert_int_equal(mounted->sched.chunk_bytes, 0);
	}
	assert_true(chunks_take_count() > QUERIES * RECORDS / 4);
}

static void answers_do_not_depend_on_cores(void **state)
{
	static const int cores[] = { 1, 2, 32 };

	(void)state;
	check_queries();
	for (size_t i = 0; i < ARRAY_SIZE(cores); i++) {
		churn();
		must(i == 1 ? kvssd_compact(kv) : 0);
		close_tenants();
		open_tenants(cores[i]);
		check_queries();
	}
}

static void large_scans_are_parallel_and_small_ones_are_not(void **state)
{
	(void)state;
	chunks_take_count();
	chunks_set_mode(CHUNKS_AS_USUAL);
	bed_explain(neighbour, QUERY("kind=buy", "count"));
	assert_int_equal(chunks_take_count(), 0);
	for (unsigned int key = 0; key < 4000; key++)
		bed_put(neighbour, key, "{\"kind\":\"buy\",\"pad\":\"%1000s\"}", "");
	bed_explain(neighbour, QUERY("kind=buy", "limit 10"));
	assert_int_equal(chunks_take_count(), 0);
	bed_explain(neighbour, QUERY("kind=buy", "count"));
	assert_true(chunks_take_count() > 2000);
}

static void evict_image(void)
{
	int fd = (int)must(open(bed_image(), O_RDONLY));

	must(fdatasync(fd));
	assert_int_equal(posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED), 0);
	close(fd);
}

/* A helper hands such a read back to the owner, which gives it to the ring. */
static void a_scan_outlives_misses_of_the_page_cache(void **state)
{
	struct answer plain = finish(start(2, CHUNKS_NEVER));

	(void)state;
	close_tenants();
	open_tenants(4);
	for (int shapes = 0; shapes < 3; shapes++) {
		evict_image();
		assert_same(finish(start(2, CHUNKS_DRAWN)), plain);
	}
}

/* A short record may join thousands of groups, and only reported work ends a job. */
static void a_job_reports_the_work_of_each_key(void **state)
{
	struct kvssd *arrays = bed_create("arrays", KVSSD_MODE_LSM);

	(void)state;
	for (unsigned int key = 0; key < 1000; key++)
		bed_put(arrays, key, "{\"a\":[1,2,3,4],\"b\":[1,2,3,4],\"c\":[1,2,3,4]}");
	reduced_bytes = reported_work = 0;
	chunks_set_mode(CHUNKS_DRAWN);
	assert_int_equal(finish(bed_find(arrays, QUERY("by a", "by b", "by c"))).rows, 64);
	assert_true(reduced_bytes);
	assert_in_range(reported_work, reduced_bytes, UINT64_MAX);
	must(kvssd_close(arrays));
}

/* It stops with chunks ahead of it, since the host's buffer is full. */
static struct kvssd_cursor *pause_scan(enum chunks_mode mode)
{
	struct kvssd_cursor *cursor;
	struct kvssd_row row;

	chunks_set_mode(mode);
	cursor = bed_find(kv, QUERY("id>=0"));
	for (unsigned int i = 0; i < RECORDS / 3; i++)
		assert_int_equal(kvssd_cursor_next(cursor, &row), 1);
	assert_true(mode == CHUNKS_NEVER || mounted->sched.chunk_bytes);
	return cursor;
}

static void a_paused_scan_outlives_writes_and_moves(void **state)
{
	struct kvssd_cursor *plain = pause_scan(CHUNKS_NEVER), *parallel = pause_scan(CHUNKS_DRAWN);
	struct answer expected = finish(plain);

	(void)state;
	churn();
	must(kvssd_compact(kv));
	assert_same(finish(parallel), expected);
}

static void a_close_or_a_destroy_ends_the_jobs(void **state)
{
	struct kvssd_cursor *cursor = pause_scan(CHUNKS_DRAWN);
	struct kvssd_tenant tenant;
	struct kvssd_device *dev;

	(void)state;
	must(kvssd_cursor_close(cursor));
	cursor = pause_scan(CHUNKS_DRAWN);
	must(kvssd_device_open(bed_image(), O_RDWR, &dev));
	must(kvssd_tenant_find(dev, "events", &tenant));
	must(kvssd_tenant_destroy(dev, tenant.nsid));
	assert_true(finish(cursor).end < 0);
	assert_int_equal(mounted->sched.chunk_bytes, 0);
	must(kvssd_device_close(dev));
	(void)kvssd_close(kv);
	kv = bed_create("events", KVSSD_MODE_HASH);
}

/* Flips a bit so far from the marked record's key, which a second call mends. */
static void damage(int distance)
{
	int fd = (int)must(open(bed_image(), O_RDWR));
	char mark[32], *image, *key;
	struct stat file;

	close_tenants();
	must(fstat(fd, &file));
	image = mmap(NULL, file.st_size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	key = memmem(image, file.st_size, mark,
		     snprintf(mark, sizeof(mark), "%07u{\"id\":%u,", MARKED, MARKED));
	assert_non_null(key);
	key[distance] ^= 1;
	munmap(image, file.st_size);
	close(fd);
	open_tenants(4);
}

static void damage_ends_a_scan_at_the_same_row(void **state)
{
	static const int in_value = 25, in_header = -8;

	(void)state;
	for (int round = 0; round < 2; round++) {
		struct answer plain;

		damage(round ? in_header : in_value);
		plain = finish(start(1, CHUNKS_NEVER));
		assert_true(plain.rows && plain.end < 0);
		for (int shapes = 0; shapes < 8; shapes++)
			assert_same(finish(start(1, CHUNKS_DRAWN)), plain);
		assert_int_equal(finish(start(2, CHUNKS_DRAWN)).end, plain.end);
		damage(round ? in_header : in_value);
	}
	bed_put(kv, MARKED, "{}");
	damage(in_value);
	check_queries();
}

/* Each group needs a long sum, and the table was charged for none. */
static void long_sums_stay_within_memory(void **state)
{
	const unsigned int groups = 9000;
	struct kvssd_cursor *cursor;
	struct kvssd_row row;
	unsigned int rows = 0;

	(void)state;
	for (unsigned int i = 0; i < 3 * groups; i++)
		bed_put(neighbour, i, "{\"g\":%u,\"n\":%s}", i % groups,
			i < groups     ? "1e200" :
			i < 2 * groups ? "7" :
					 "-1e200");
	close_tenants();
	setenv("KVSSD_MEMORY", "4M", 1);
	open_tenants(2);
	chunks_set_mode(CHUNKS_AS_USUAL);
	cursor = bed_find(neighbour, QUERY("by g", "sum n"));
	for (; must(kvssd_cursor_next(cursor, &row)); rows++) {
		assert_int_equal(bed_cell(&row, 0), rows);
		assert_int_equal(bed_cell(&row, 2), 7);
	}
	assert_int_equal(rows, groups);
	must(kvssd_cursor_close(cursor));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(answers_do_not_depend_on_cores),
		TEST(large_scans_are_parallel_and_small_ones_are_not),
		TEST(a_scan_outlives_misses_of_the_page_cache),
		TEST(a_job_reports_the_work_of_each_key),
		TEST(a_paused_scan_outlives_writes_and_moves),
		TEST(a_close_or_a_destroy_ends_the_jobs),
		TEST(damage_ends_a_scan_at_the_same_row),
		TEST(long_sums_stay_within_memory),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
