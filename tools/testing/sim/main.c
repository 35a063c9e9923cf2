// SPDX-License-Identifier: MIT
/* Runs scenarios over ranges of seeds, each seed in a process of its own, and prints TAP. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "beside.h"
#include "scenario.h"

#define CUTS_PER_SEED 25
#define CPU_SECONDS_PER_SEED 300 /* only an endless loop gets this far */

struct scenario {
	const char *name, *promise;
	void (*run)(uint64_t seed, struct totals *totals);
	uint32_t quick_seeds;
};

struct options {
	uint64_t first_seed, seeds;
	bool replay, keep_going;
};

static void run_world(uint64_t seed, bool faults, struct totals *totals)
{
	struct world_plan plan = { .seed = seed, .cuts = CUTS_PER_SEED, .faults = faults };
	struct shape shape = world_shape(seed);
	struct sim_config config = sim_media_pick(seed, &shape);
	struct sim_media media;

	config.spare_zones = seed % 3 ? 0 : config.geometry.zone_count;
	sim_media_open(&media, &config);
	world_run(&media.media, &plan, totals);
	sim_media_close(&media);
}

static void scenario_cuts(uint64_t seed, struct totals *totals)
{
	run_world(seed, false, totals);
}

static void scenario_faults(uint64_t seed, struct totals *totals)
{
	run_world(seed, true, totals);
}

static const struct scenario scenarios[] = {
	{ "cuts", "power cuts leave a prefix with all durable writes", scenario_cuts, 10 },
	{ "steps", "so does a cut at each step of background work", scenario_steps, 1 },
	{ "faults", "failed I/O loses nothing", scenario_faults, 4 },
	{ "damage", "damage is reported and repaired, never served", scenario_damage, 20 },
	{ "repair", "repair names each loss, and serves nothing older", scenario_repair, 2 },
	{ "churn", "deletes and puts go on, and all the space comes back", scenario_churn, 2 },
	{ "rewrite", "90% of a fresh fill takes ten times its keys", scenario_rewrite, 5 },
	{ "brim", "a full device takes all that does not make it grow", scenario_brim, 2 },
	{ "held", "so does one with cursors open", scenario_held, 2 },
	{ "thin", "so does one whose storage has run out", scenario_thin, 2 },
	{ "drop", "dropped indexes and tenants give their space back", scenario_drop, 1 },
	{ "full", "a full device reads, deletes, and then puts", scenario_full, 4 },
	{ "bulk", "so does one that a bulk load has filled", scenario_bulk, 3 },
	{ "build", "so does one that an index does not fit", scenario_build, 1 },
	{ "crowd", "so does one that many tenants have filled, through cuts", scenario_crowd, 2 },
	{ "resume", "a bulk load's sort goes on from where it was", scenario_resume, 4 },
	{ "quota", "a quota is exact, and protects the neighbour", scenario_quota, 2 },
	{ "reserve", "no other tenant can take a reserve", scenario_reserve, 2 },
	{ "snapshot", "a cursor sees the state at its start", scenario_snapshot, 2 },
	{ "named", "snapshots and rollbacks keep each record and count right", scenario_named, 3 },
	{ "undo", "so does a cut at each of their writes", scenario_undo, 1 },
	{ "keep", "a snapshot outlasts ten times the device in overwrites", scenario_keep, 1 },
	{ "hoard", "a device that is full of snapshots does not wedge", scenario_hoard, 1 },
	{ "many", "nor does a full one whose many snapshots lose records to expiry", scenario_many,
	  1 },
	{ "costs", "snapshots starve neither a lookup nor another tenant", scenario_costs, 1 },
	{ "spill", "a sort finds room among its own garbage", scenario_spill, 4 },
	{ "sweep", "a deletion of matches takes those, and only those", scenario_sweep, 2 },
	{ "order", "values go into key order unasked, where that pays", scenario_order, 2 },
	{ "erase", "a destroy leaves none of the tenant's bytes, through cuts", scenario_erase, 6 },
	{ "unasked", "writes become durable unasked, and then all is still", scenario_unasked, 4 },
	{ "cache", "recovery believes only the media", scenario_cache, 6 },
	{ "health", "damage is remembered until it is repaired", scenario_health, 4 },
	{ "serial", "a tenant's last serial never goes back", scenario_serial, 4 },
	{ "edits", "concurrent edits apply once, and whole, through cuts", scenario_edits, 3 },
	{ "expiry", "expired records are gone everywhere, through cuts", scenario_expiry, 4 },
	{ "clock", "nothing expires early, or comes back, whatever the clock does", scenario_clock,
	  4 },
	{ "lapse", "a device full of expired records empties unasked", scenario_lapse, 2 },
	{ "grow", "a device grows in use or full, through a cut at each write", scenario_grow, 1 },
	{ "mount", "ten times the data takes no more reads to mount", scenario_mount, 1 },
};

static void print_count(uint64_t count, const char *what)
{
	if (count)
		printf("#   %10" PRIu64 " %s\n", count, what);
}

static void print_totals(const struct totals *totals)
{
	print_count(totals->cuts, "power cuts");
	print_count(totals->cuts_in_mount, "  of them during a mount");
	print_count(totals->cuts_in_background, "  of them with background work owed");
	print_count(totals->cuts_in_bulk, "  of them with a bulk load unsorted");
	print_count(totals->cuts_in_grow, "  of them during a grow");
	print_count(totals->kills, "kills");
	print_count(totals->restarts, "clean restarts");
	print_count(totals->faults, "I/O faults");
	print_count(totals->damages, "damages");
	print_count(totals->damages_found, "  of them found by fsck; the rest hit garbage");
	print_count(totals->writes, "acknowledged writes");
	print_count(totals->reads, "gets");
	print_count(totals->reader_answers, "answers of readers beside the owner");
	print_count(totals->cursors, "cursors");
	print_count(totals->snapshots, "snapshots");
	print_count(totals->rollbacks, "rollbacks");
	print_count(totals->index_checks, "checks of an index");
	print_count(totals->fscks, "clean fscks");
	print_count(totals->compactions, "compactions");
	print_count(totals->checkpoints, "checkpoints");
	print_count(totals->grows, "grows");
	print_count(totals->collected_bytes, "bytes collected");
	print_count(totals->over_quota, "refusals: quota");
	print_count(totals->no_space, "refusals: space");
	print_count(totals->no_memory, "refusals: memory");
	print_count(totals->repeats, "edits sent again");
	print_count(totals->stale, "refusals: dropped handle");
}

static bool seed_passes(const struct scenario *scenario, uint64_t seed, struct totals *totals)
{
	const struct rlimit cpu = { CPU_SECONDS_PER_SEED, CPU_SECONDS_PER_SEED }, no_core = { 0 };
	int status;
	pid_t child;

	fflush(stdout);
	child = fork();
	require(child >= 0, "fork: %s", strerror(errno));
	if (!child) {
		setrlimit(RLIMIT_CPU, &cpu);
		setrlimit(RLIMIT_CORE, &no_core);
		scenario->run(seed, totals);
		totals->reader_answers += reader_answers;
		exit(0);
	}
	require(waitpid(child, &status, 0) == child, "waitpid: %s", strerror(errno));
	if (status)
		note("%s; to replay it: kvssd-sim %s --replay %" PRIu64,
		     WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "A sanitizer objects",
		     scenario->name, seed);
	return !status;
}

static bool scenario_passes(const struct scenario *scenario, const struct options *options,
			    int number)
{
	struct totals *totals = mmap(NULL, sizeof(*totals), PROT_READ | PROT_WRITE,
				     MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	uint64_t seeds = options->seeds ? options->seeds : scenario->quick_seeds, done, failed = 0;

	require(totals != MAP_FAILED, "mmap: %s", strerror(errno));
	for (done = 0; done < seeds && (!failed || options->keep_going); done++) {
		if (options->replay)
			scenario->run(options->first_seed, totals);
		else
			failed += !seed_passes(scenario, options->first_seed + done, totals);
	}
	printf("%s %d - %s: %s (%" PRIu64 " of %" PRIu64 " seeds)\n", failed ? "not ok" : "ok",
	       number, scenario->name, scenario->promise, done - failed, done);
	print_totals(totals);
	munmap(totals, sizeof(*totals));
	return !failed;
}

static _Noreturn void usage(int status)
{
	FILE *out = status ? stderr : stdout;

	fputs("Usage: kvssd-sim [OPTION]... [SCENARIO]...\n"
	      "  --seeds N      run N seeds of each, instead of the quick share\n"
	      "  --from SEED    the first seed; 1 unless given\n"
	      "  --keep-going   go on after a seed has failed\n"
	      "  --replay SEED  run this seed alone and in this process, as for a debugger\n"
	      "  --trace        print each command\n"
	      "Scenarios, all unless some are named:\n",
	      out);
	for (size_t i = 0; i < ARRAY_SIZE(scenarios); i++)
		fprintf(out, "  %-14s %s\n", scenarios[i].name, scenarios[i].promise);
	exit(status);
}

static uint64_t parse_number(const char *text)
{
	char *end;
	uint64_t number = strtoull(text, &end, 10);

	if (*text < '0' || *text > '9' || *end) {
		fprintf(stderr, "kvssd-sim: '%s' is not a number\n", text);
		usage(2);
	}
	return number;
}

static struct options parse_options(int argc, char **argv)
{
	static const struct option known[] = {
		{ "seeds", required_argument, NULL, 'n' },
		{ "from", required_argument, NULL, 'f' },
		{ "replay", required_argument, NULL, 'r' },
		{ "keep-going", no_argument, NULL, 'k' },
		{ "trace", no_argument, NULL, 't' },
		{ "help", no_argument, NULL, 'h' },
		{ 0 },
	};
	struct options options = { .first_seed = 1 };

	for (int option; (option = getopt_long(argc, argv, "", known, NULL)) != -1;) {
		if (option == 'n')
			options.seeds = parse_number(optarg);
		else if (option == 'f' || option == 'r')
			options.first_seed = parse_number(optarg);
		else if (option == 'h' || option == '?')
			usage(option == 'h' ? 0 : 2);
		options.replay |= option == 'r';
		options.keep_going |= option == 'k';
		tracing |= option == 't';
	}
	if (options.replay)
		options.seeds = 1;
	return options;
}

static const struct scenario *find_scenario(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(scenarios); i++)
		if (!strcmp(scenarios[i].name, name))
			return &scenarios[i];
	fprintf(stderr, "kvssd-sim: there is no scenario '%s'\n", name);
	usage(2);
}

int main(int argc, char **argv)
{
	struct options options = parse_options(argc, argv);
	int count = optind < argc ? argc - optind : (int)ARRAY_SIZE(scenarios);
	bool passed = true;

	for (int i = optind; i < argc; i++)
		find_scenario(argv[i]);
	printf("1..%d\n", count);
	for (int i = 0; i < count; i++)
		passed &= scenario_passes(optind < argc ? find_scenario(argv[optind + i]) :
							  &scenarios[i],
					  &options, i + 1);
	return !passed;
}
