// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bench.h"

struct settings settings = { .repeats = 3 };

static const struct section {
	const char *name;
	void (*run)(void);
	bool once; /* it gives the same figures each time, or does its own repeats */
} sections[] = {
	{ "point", bench_point, false },    { "scale", bench_scale, false },
	{ "sizes", bench_sizes, false },    { "ycsb", bench_ycsb, false },
	{ "stress", bench_stress, false },  { "space", bench_space, false },
	{ "queue", bench_queue, false },    { "bulk", bench_bulk, false },
	{ "fabric", bench_fabric, false },  { "queries", bench_queries, true },
	{ "flash", bench_flash, true },	    { "indexes", bench_indexes, true },
	{ "tenants", bench_tenants, true }, { "isolation", bench_isolation, true },
};

static void usage(void)
{
	fputs("usage: bench [--full] [--repeats N] BIN_DIR SCRATCH_DIR CSV [SECTION...]\nsections:",
	      stderr);
	for (size_t i = 0; i < ARRAY_SIZE(sections); i++)
		fprintf(stderr, " %s", sections[i].name);
	fputc('\n', stderr);
	exit(2);
}

static const struct section *section_named(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(sections); i++)
		if (!strcmp(sections[i].name, name))
			return &sections[i];
	usage();
	return NULL;
}

static void run_section(const struct section *section)
{
	double start = seconds();

	for (unsigned int i = 0; i < (section->once ? 1 : settings.repeats); i++) {
		trial_set_repeat(i);
		section->run();
	}
	fprintf(stderr, "bench: %s took %.0f s\n", section->name, seconds() - start);
}

int main(int argc, char **argv)
{
	static const struct option options[] = { { "full", no_argument, NULL, 'f' },
						 { "repeats", required_argument, NULL, 'r' },
						 { 0 } };
	const char *data = getenv("KVSSD_DATA");

	for (int option; (option = getopt_long(argc, argv, "", options, NULL)) != -1;) {
		if (option == 'f')
			settings.full = true;
		else if (option != 'r' ||
			 !(settings.repeats = (unsigned int)strtoul(optarg, NULL, 10)))
			usage();
	}
	if (argc - optind < 3)
		usage();
	for (int i = optind + 3; i < argc; i++)
		section_named(argv[i]);
	settings.bin = realpath(argv[optind], NULL);
	settings.data = data && *data ? realpath(data, NULL) : NULL;
	if (!settings.bin)
		die("%s: %m", argv[optind]);
	if (!settings.data)
		fputs("bench: KVSSD_DATA is not set, so the rows on real data are left out\n",
		      stderr);
	unsetenv("KVSSD_MEMORY");
	trials_open(argv[optind + 2], argv[optind + 1]);
	for (size_t i = 0; argc == optind + 3 && i < ARRAY_SIZE(sections); i++)
		run_section(&sections[i]);
	for (int i = optind + 3; i < argc; i++)
		run_section(section_named(argv[i]));
	return 0;
}
