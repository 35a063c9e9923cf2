// SPDX-License-Identifier: MIT
/* What plans read and send. Counts of pages and bytes do not depend on the machine. */
#include "base/util.h"
#include "drive.h"
#include "index/page.h"
#include "query_bed.h"

#define RECORDS 20000
#define COUNTRIES 100
#define Q14 "l_shipdate>=1995-09-01", "l_shipdate<1995-10-01"

static struct kvssd *kv;
static uint32_t page_size;
static unsigned int turns; /* of the firmware, in send_command() */

static void reopen(const char *name)
{
	must(kvssd_close(kv));
	kv = bed_open(name);
}

static void start_tenant(const char *name)
{
	must(kvssd_close(kv));
	kv = bed_create(name, KVSSD_MODE_LSM);
}

/* With nothing cached. */
static struct kvssd_explain cold(const char *name, struct kvssd_query *query)
{
	reopen(name);
	return bed_explain(kv, query);
}

static void only_the_answer_crosses_the_link(void **state)
{
	struct kvssd_cursor *cursor = bed_find(kv, QUERY("desc time", "limit 50"));
	struct kvssd_row row;
	uint64_t bytes = 0;

	(void)state;
	while (must(kvssd_cursor_next(cursor, &row)))
		bytes += row.key_len + row.value_len;
	assert_in_range(bed_finish(cursor).bytes_to_host, bytes, bytes * 11 / 10);
	assert_in_range(bed_explain(kv, QUERY("time>2024", "count")).bytes_to_host, 1, 4095);
}

static void check_plan(struct kvssd_query *query, enum kvssd_plan plan, uint64_t rows,
		       uint64_t records_read)
{
	struct kvssd_query_report report = bed_explain(kv, query).report;

	assert_int_equal(report.plan, plan);
	assert_int_equal(report.rows, rows);
	assert_int_equal(report.records_read, records_read);
	assert_int_equal(report.primary_lookups, 0);
}

static void indexes_read_only_the_records_needed(void **state)
{
	(void)state;
	check_plan(QUERY("country=c7"), KVSSD_PLAN_INDEX, 200, 200);
	check_plan(QUERY("country=c7", "limit 50"), KVSSD_PLAN_INDEX, 50, 50);
	check_plan(QUERY("country=c7", "height<2000"), KVSSD_PLAN_INDEX, 20, 20);
	check_plan(QUERY("country=c7", "or", "country=c8"), KVSSD_PLAN_INDEX, 400, 400);
	check_plan(QUERY("height>=100", "height<130"), KVSSD_PLAN_INDEX, 30, 30);
	check_plan(QUERY("sort height", "limit 50"), KVSSD_PLAN_INDEX, 50, 50);
	check_plan(QUERY("desc country", "limit 50"), KVSSD_PLAN_INDEX, 50, 50);
	check_plan(QUERY("height>=0"), KVSSD_PLAN_SCAN, RECORDS, RECORDS);
	check_plan(QUERY("prefix 00001", "order", "limit 7"), KVSSD_PLAN_SCAN, 7, 7);
}

static void a_page_reads_its_own_rows(void **state)
{
	struct kvssd_query_report report;

	(void)state;
	check_plan(QUERY("country=c7", "after 0010000", "limit 20"), KVSSD_PLAN_INDEX, 20, 20);
	check_plan(QUERY("country=c7", "or", "country=c8", "reverse", "after 0010000", "limit 20"),
		   KVSSD_PLAN_INDEX, 20, 20);
	check_plan(QUERY("height>=100", "height<400", "reverse", "limit 20"), KVSSD_PLAN_INDEX, 20,
		   20);
	check_plan(QUERY("reverse", "after 0010000", "limit 7"), KVSSD_PLAN_SCAN, 7, 7);

	/* No index knows these terms. A walk along the keys ends early, or gives way to a scan. */
	report = bed_explain(kv, QUERY("bytes:0:u8=123", "limit 10")).report;
	assert_int_equal(report.rows, 10);
	assert_int_equal(report.records_read, 10);
	report = bed_explain(kv, QUERY("bytes:0:u8=0", "limit 10")).report;
	assert_int_equal(report.rows, 0);
	assert_in_range(report.records_read, RECORDS + 2, RECORDS + RECORDS / 2);
}

static void indexes_answer_alone(void **state)
{
	(void)state;
	check_plan(QUERY("country^=c1", "keys"), KVSSD_PLAN_INDEX, 2200, 0);
	check_plan(QUERY("country=c7", "height<2000", "count"), KVSSD_PLAN_INDEX, 1, 0);
	check_plan(QUERY("by country"), KVSSD_PLAN_INDEX, COUNTRIES, 0);
	check_plan(QUERY("height>5", "sum height"), KVSSD_PLAN_INDEX, 1, 0);
	check_plan(QUERY("desc height", "limit 50", "keys"), KVSSD_PLAN_INDEX, 50, 0);
	check_plan(QUERY("count"), KVSSD_PLAN_SCAN, 1, 0);
}

static void a_top_50_reads_the_pages_needed(void **state)
{
	struct kvssd_explain explain = cold("t", QUERY("country=c7", "limit 50"));
	/* Each record is in a page of its own, and some reach into a second. Then two of the index. */
	double needed = 50 * (1 + (double)explain.bytes_to_host / 50 / page_size) + 2;

	(void)state;
	print_message("# top 50: %llu pages, %.0f needed\n", explain.report.flash_page_reads,
		      needed);
	assert_in_range(explain.report.flash_page_reads, 50, 1.2 * needed);
}

static void note_done(struct fw_request *request)
{
	request->done = NULL;
}

static uint32_t send_command(struct drive *drive, struct fw_host *host, uint8_t opcode,
			     uint32_t nsid, void *data, uint32_t len)
{
	struct fw_request request = {
		.command = { opcode, .nsid = nsid, .data_len = len, .flags = KVSSD_CMD_HANDLE,
			     .handle = 1 },
		.host = host,
		.data = data,
		.data_len = len,
		.done = note_done,
	};

	for (fw_submit(drive->fw, &request); request.done; drive_flush(drive)) {
		drive_reap(drive);
		fw_run(drive->fw);
		turns++;
	}
	assert_int_equal(request.status, 0);
	return request.result;
}

/* Runs a program of one chunk's result on the firmware itself, with nothing cached. */
static struct kvssd_query_report run_on_drive(void *program, uint32_t len)
{
	static uint8_t rows[KVSSD_CHUNK_MAX];
	struct kvssd_query_report report;
	struct kvssd_tenant_stat stat;
	struct fw_host host = { 0 };
	struct drive drive;
	struct cause cause;

	must(kvssd_stat(kv, &stat));
	must(kvssd_close(kv));
	must(drive_open(&drive, bed_image(), &(struct drive_options){ 0 }, &cause));
	turns = 0;
	send_command(&drive, &host, KVSSD_CMD_QUERY, stat.tenant.nsid, program, len);
	len = send_command(&drive, &host, KVSSD_CMD_READ, stat.tenant.nsid, rows, sizeof(rows));
	fw_host_gone(drive.fw, &host);
	must(drive_close(&drive, &cause));
	kv = bed_open(stat.tenant.name);
	memcpy(&report, rows + len - sizeof(report), sizeof(report));
	return report;
}

struct __attribute__((packed)) short_term {
	struct kvssd_clause clause;
	char text[9];
};

static const struct short_term in_c7 = { { KVSSD_Q_TERM, KVSSD_EQ, 0, 7, 2 }, "countryc7" };

static void others_run_between_the_terms_on_a_long_value(void **state)
{
	struct short_term program[KVSSD_TERMS_MAX];

	(void)state;
	start_tenant("long");
	bed_put(kv, 1, "{\"pad\":\"%0100000u\",\"country\":\"c7\"}", 0);
	for (size_t i = 0; i < ARRAY_SIZE(program); i++)
		program[i] = in_c7;
	assert_int_equal(run_on_drive(program, sizeof(program)).rows, 1);
	assert_true(turns >= KVSSD_TERMS_MAX);
}

/* The tenant has that one summary. */
static void check_summary(const char *name, struct kvssd_query *scan, struct kvssd_query *query,
			  unsigned int percent_saved)
{
	struct kvssd_query_report all = cold(name, scan).report, some = cold(name, query).report;

	print_message("# %s: %llu pages with the summary, %llu without\n", name,
		      some.flash_page_reads, all.flash_page_reads);
	assert_int_equal(some.plan, KVSSD_PLAN_SUMMARY);
	assert_int_equal(some.rows, all.rows);
	assert_true(some.rows);
	assert_true(some.flash_page_reads * 100 <= all.flash_page_reads * (100 - percent_saved));
}

static void check_space(const char *attr)
{
	struct kvssd_index indexes[KVSSD_INDEXES_MAX];
	struct kvssd_tenant_stat stat;
	long count = must(kvssd_index_list(kv, indexes));

	must(kvssd_stat(kv, &stat));
	while (count-- && strcmp(indexes[count].attr, attr) != 0)
		;
	assert_true(count >= 0);
	print_message("# %s: %llu bytes for a log of %llu\n", attr, indexes[count].bytes,
		      stat.log_bytes);
	assert_in_range(indexes[count].bytes, 1, stat.log_bytes * 15 / 10000);
}

static void summaries_skip_time_ordered_pages(void **state)
{
	(void)state;
	for (enum kvssd_index_kind kind = KVSSD_INDEX_RANGE; kind <= KVSSD_INDEX_BITMAP; kind++) {
		must(kvssd_index_create(kv, "time", kind));
		check_summary("t", QUERY("time^=2024-05-01T03:2", "plan 1"),
			      QUERY("time^=2024-05-01T03:2"), 95);
		check_space("time");
		must(kvssd_index_drop(kv, "time", kind));
	}
}

/* Returns the row's length, after checking that it reads back. */
static uint32_t code_pages(int32_t overhang)
{
	struct summary_page page = { .end = 1, .end_offset = SUMMARY_PAGE }, pages[20], back;
	struct page_row row = { 0 }, reader;

	for (size_t i = 0; i < ARRAY_SIZE(pages); i++) {
		page.first = page.end;
		page.end += 40;
		page.offset = (i + 1) * SUMMARY_PAGE + MAX(overhang, 0);
		page.end_offset = (i + 2) * SUMMARY_PAGE + overhang;
		pages[i] = page;
		assert_true(page_row_add(&row, &page));
	}
	must(page_row_open(&reader, &(struct tree_entry){ row.bytes, row.len, row.ref }));
	for (size_t i = 0; i < ARRAY_SIZE(pages); i++) {
		assert_int_equal(page_row_next(&reader, &back), 1);
		assert_int_equal(back.first, pages[i].first);
		assert_int_equal(back.offset, pages[i].offset);
		assert_int_equal(back.end_offset, pages[i].end_offset);
	}
	return row.len;
}

static void padded_pages_cost_a_summary_nothing(void **state)
{
	(void)state;
	assert_int_equal(code_pages(-200), code_pages(200));
}

static void small_records_are_cached_or_scanned(void **state)
{
	(void)state;
	start_tenant("small");
	must(kvssd_index_create(kv, "n", KVSSD_INDEX_VALUE));
	for (unsigned int i = 0; i < RECORDS; i++)
		bed_put(kv, i, "{\"n\":%u,\"pad\":\"%060u\"}", i * 7919 % RECORDS, 0);
	assert_true(cold("small", QUERY("n<20")).report.flash_page_reads >= 20);
	assert_int_equal(bed_explain(kv, QUERY("n<20")).report.flash_page_reads, 0);
	check_plan(QUERY("n<1000"), KVSSD_PLAN_INDEX, 1000, 1000);
	check_plan(QUERY("n<8000"), KVSSD_PLAN_SCAN, 8000, RECORDS);
	check_plan(QUERY("n<8000", "plan 3"), KVSSD_PLAN_INDEX, 8000, 8000);
}

static void check_q14(const char *name, bool index_first)
{
	start_tenant(name);
	if (index_first)
		must(kvssd_index_create(kv, "l_shipdate", KVSSD_INDEX_BITMAP));
	must(kvssd_close(kv));
	bed_load(name, "cat tpch/lineitem.tbl.gz", LINEITEM_OPTIONS);
	kv = bed_open(name);
	if (!index_first)
		must(kvssd_index_create(kv, "l_shipdate", KVSSD_INDEX_BITMAP));
	check_summary(name, QUERY(Q14, "plan 1"), QUERY(Q14), 50);
	check_space("l_shipdate");
}

static void a_bitmap_halves_tpch_q14(void **state)
{
	(void)state;
	if (!getenv("KVSSD_DATA"))
		skip();
	check_q14("built", false);
	check_q14("learned", true);
}

static int setup(void **state)
{
	struct kvssd_device_stat stat;
	struct kvssd_device *dev;

	(void)state;
	bed_start("64M");
	kv = bed_create("t", KVSSD_MODE_LSM);
	for (unsigned int i = 0; i < RECORDS; i++)
		bed_put(kv, i,
			"{\"country\":\"c%u\",\"height\":%u,\"time\":\"2024-05-01T%02u:%02u:%02u\","
			"\"pad\":\"%0900u\"}",
			i % COUNTRIES, i * 7919 % RECORDS, i / 3600, i / 60 % 60, i % 60, 0);
	must(kvssd_index_create(kv, "country", KVSSD_INDEX_VALUE));
	must(kvssd_index_create(kv, "height", KVSSD_INDEX_VALUE));
	must(kvssd_device_open(bed_image(), O_RDONLY, &dev));
	must(kvssd_device_stat(dev, &stat));
	must(kvssd_device_close(dev));
	page_size = stat.page_size;
	return 0;
}

static int teardown(void **state)
{
	must(kvssd_close(kv));
	return bed_end(state);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_the_answer_crosses_the_link),
		cmocka_unit_test(indexes_read_only_the_records_needed),
		cmocka_unit_test(a_page_reads_its_own_rows),
		cmocka_unit_test(indexes_answer_alone),
		cmocka_unit_test(a_top_50_reads_the_pages_needed),
		cmocka_unit_test(summaries_skip_time_ordered_pages),
		cmocka_unit_test(padded_pages_cost_a_summary_nothing),
		cmocka_unit_test(small_records_are_cached_or_scanned),
		cmocka_unit_test(others_run_between_the_terms_on_a_long_value),
		cmocka_unit_test(a_bitmap_halves_tpch_q14),
	};

	return cmocka_run_group_tests(tests, setup, teardown);
}
