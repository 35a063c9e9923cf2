// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bench.h"

struct settings settings = { .repeats = 3 };

enum trait {
	ONCE = 1 << 0, /* it gives the same figures each time, or does its own repeats */
	GOAL = 1 << 1, /* the name "goals" stands for these */
	ON_REQUEST = 1 << 2, /* another section covers it */
};

static const struct section {
	const char *name;
	void (*run)(void);
	unsigned int traits;
} sections[] = {
	{ "point", bench_point, GOAL },
	{ "readers", bench_readers, GOAL },
	{ "scans", bench_scans, GOAL },
	{ "writers", bench_writers, GOAL },
	{ "overwrites", bench_overwrites, GOAL | ON_REQUEST },
	{ "fabric", bench_fabric, GOAL },
	{ "kvbdev", bench_kvbdev, GOAL },
	{ "events", bench_events, GOAL | ONCE },
	{ "range", bench_range, GOAL | ONCE },
	{ "indexing", bench_indexing, GOAL },
	{ "scale", bench_scale, 0 },
	{ "sizes", bench_sizes, 0 },
	{ "ycsb", bench_ycsb, 0 },
	{ "tail", bench_tail, 0 },
	{ "space", bench_space, 0 },
	{ "queue", bench_queue, 0 },
	{ "bulk", bench_bulk, 0 },
	{ "queries", bench_queries, ONCE },
	{ "nand", bench_nand, 0 },
	{ "flash", bench_flash, ONCE },
	{ "indexes", bench_indexes, ONCE },
	{ "tenants", bench_tenants, ONCE },
	{ "isolation", bench_isolation, ONCE },
	{ "driver", NULL, 0 }, /* make runs it, in a guest */
	{ "python", NULL, 0 }, /* likewise, in Python */
};

static void usage(void)
{
	fputs("usage: bench [--full|--tiny] [--repeats N] BIN_DIR SCRATCH_DIR CSV [SECTION...]\n"
	      "sections: goals",
	      stderr);
	for (size_t i = 0; i < ARRAY_SIZE(sections); i++)
		fprintf(stderr, " %s", sections[i].name);
	fputc('\n', stderr);
	exit(2);
}

/* Each gives a bit for each section. */
static uint64_t sections_with(unsigned int trait)
{
	uint64_t chosen = 0;

	for (size_t i = 0; i < ARRAY_SIZE(sections); i++)
		chosen |= (uint64_t)((sections[i].traits & trait) != 0) << i;
	return chosen;
}

static uint64_t sections_named(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(sections); i++)
		if (!strcmp(sections[i].name, name))
			return 1ULL << i;
	if (strcmp(name, "goals") != 0)
		usage();
	return sections_with(GOAL);
}

static void run_section(const struct section *section)
{
	double start = seconds();

	for (unsigned int i = 0; i < (section->traits & ONCE ? 1 : settings.repeats); i++) {
		trial_set_repeat(i);
		section->run();
	}
	fprintf(stderr, "bench: %s took %.0f s\n", section->name, seconds() - start);
}

int main(int argc, char **argv)
{
	static const struct option options[] = { { "full", no_argument, NULL, 'f' },
						 { "tiny", no_argument, NULL, 't' },
						 { "repeats", required_argument, NULL, 'r' },
						 { 0 } };
	const char *data = getenv("KVSSD_DATA");
	uint64_t chosen = 0;

	for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
		if (option == 'f')
			settings.full = true;
		else if (option == 't')
			settings.tiny = true;
		else if (option != 'r' ||
			 !(settings.repeats = (unsigned int)strtoul(optarg, NULL, 10)))
			usage();
	}
	if (argc - optind < 3)
		usage();
	for (int i = optind + 3; i < argc; i++)
		chosen |= sections_named(argv[i]);
	chosen = chosen ?: ~sections_with(ON_REQUEST);
	settings.bin = realpath(argv[optind], NULL);
	settings.data = data && *data ? realpath(data, NULL) : NULL;
	if (!settings.bin)
		die("%s: %m", argv[optind]);
	if (!settings.data)
		fputs("bench: KVSSD_DATA is not set, so the rows on real data are left out\n",
		      stderr);
	unsetenv("KVSSD_MEMORY");
	trials_open(argv[optind + 2], argv[optind + 1]);
	fact("size", settings.tiny ? "tiny" : settings.full ? "full" : "quick");
	trial("versions", "the peers", print_versions, NULL);
	for (size_t i = 0; i < ARRAY_SIZE(sections); i++)
		if (chosen >> i & 1 && sections[i].run)
			run_section(&sections[i]);
	return 0;
}
