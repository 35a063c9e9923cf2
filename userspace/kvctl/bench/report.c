// SPDX-License-Identifier: MIT
#include <inttypes.h>

#include "bench/bench.h"
#include "message.h"
#include "output.h"
#include "table.h"
#include "units.h"

const char *const operation_names[] = { "put",	  "synced put", "get",	"delete",	    "read",
					"update", "insert",	"scan", "read-modify-write" };

#define for_each_result(result, bench)                       \
	for (const struct result *result = (bench)->results; \
	     (result) < (bench)->results + (bench)->result_count; (result)++)

static double per_second(const struct result *result)
{
	return (double)result->histogram.count / result->seconds;
}

static double percentile_us(const struct result *result, uint64_t one_in)
{
	return (double)histogram_percentile(&result->histogram, one_in) / 1e3;
}

void print_json(const struct bench *bench)
{
	for_each_result(result, bench) {
		buffer_printf(&output,
			      "{\"operation\":\"%s\",\"depth\":%u,\"value_size\":%" PRIu64
			      ",\"count\":%" PRIu64 ",\"seconds\":%.6f,\"per_second\":%.1f,"
			      "\"median_us\":%.2f,\"p99_us\":%.2f,\"p999_us\":%.2f,\"max_us\":%.2f,"
			      "\"threads\":%" PRIu64,
			      operation_names[result->operation], result->depth, bench->value_size,
			      result->histogram.count, result->seconds, per_second(result),
			      percentile_us(result, 2), percentile_us(result, 100),
			      percentile_us(result, 1000), (double)result->histogram.max_ns / 1e3,
			      bench->threads);
		if (result->workload)
			buffer_printf(&output, ",\"workload\":\"%c\"", result->workload);
		buffer_add_string(&output, ",\"histogram\":");
		histogram_add_json(&output, &result->histogram);
		buffer_add_string(&output, "}\n");
	}
}

static void add_operation_row(struct table *table, const struct bench *bench,
			      const struct result *result)
{
	struct figure data =
		format_size((uint64_t)(per_second(result) * (double)bench->value_size));

	table_text(table, operation_names[result->operation]);
	table_number(table, format_count(result->depth).text);
	table_number(table, format_count(result->histogram.count).text);
	table_number(table, format_count((uint64_t)per_second(result)).text);
	table_number(table, result->operation == OPERATION_DELETE ? "" : data.text);
	table_number(table, format_duration(percentile_us(result, 2) / 1e6).text);
	table_number(table, format_duration(percentile_us(result, 100) / 1e6).text);
	table_end_row(table);
}

static void add_workload_row(struct table *table, const struct result *result, const char *name)
{
	static const unsigned int one_in[] = { 2, 100, 1000 };
	const struct histogram *histogram = &result->histogram;
	const char letter[] = { result->workload, '\0' };

	table_text(table, result->workload		     ? letter :
			  result->operation == OPERATION_PUT ? "load" :
							       "cleanup");
	table_text(table, name);
	table_number(table, format_count(histogram->count).text);
	table_number(table, format_count((uint64_t)per_second(result)).text);
	for (size_t i = 0; i < ARRAY_SIZE(one_in); i++)
		table_number(table,
			     format_nanoseconds(histogram_percentile(histogram, one_in[i])).text);
	table_number(table, format_nanoseconds(histogram->max_ns).text);
	table_end_row(table);
}

/* The two results of a mix are followed by their sum, which is the figure that YCSB reports. */
static void add_workload_rows(struct table *table, const struct bench *bench,
			      const struct result *result)
{
	add_workload_row(table, result, operation_names[result->operation]);
	if (result->workload && result > bench->results &&
	    result[-1].workload == result->workload) {
		struct result sum = *result;

		histogram_merge(&sum.histogram, &result[-1].histogram);
		add_workload_row(table, &sum, "all");
	}
}

int print_table(const struct bench *bench, bool of_workloads)
{
	static const char *const headers[2][9] = {
		{ "OPERATION", "DEPTH", "COUNT", "PER SECOND", "DATA/s", "MEDIAN", "P99" },
		{ "WORKLOAD", "OPERATION", "COUNT", "PER SECOND", "MEDIAN", "P99", "P99.9", "MAX" },
	};
	struct table *table = table_new(TABLE_ALIGNED, headers[of_workloads]);

	for_each_result(result, bench)
		(of_workloads ? add_workload_rows : add_operation_row)(table, bench, result);
	return table_finish(table, STATUS_OK);
}

void print_histograms(const struct bench *bench, bool of_workloads)
{
	for_each_result(result, bench) {
		const char *name = operation_names[result->operation];

		if (result->workload)
			buffer_printf(&output, "\nWorkload %c, %s:\n", result->workload, name);
		else if (!of_workloads)
			buffer_printf(&output, "\nAt depth %u, %s:\n", result->depth, name);
		else
			continue;
		histogram_draw(&output, &result->histogram);
	}
}
