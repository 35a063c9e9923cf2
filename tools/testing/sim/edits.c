// SPDX-License-Identifier: MIT
/* Many clients send the same edits at once, while the device is slow enough to turn some away. */
#include <stdlib.h>

#include "oracle.h"

#define CLIENTS 12U
#define ROUNDS 10U
#define UPDATES_MAX 150U /* in a round */
#define FILLER_KEYS 24U
#define FILLER_LEN_MAX 50000U

struct editor {
	struct call call;
	struct buffer data;
	bool busy, syncs;
};

struct run {
	struct bench bench;
	struct oracle oracle;
	struct editor editors[CLIENTS];
	int64_t base; /* the count when the round began */
	int64_t sent, durable;
	bool given[UPDATES_MAX + 1];
};

static void add_increment(struct buffer *data, const char *key, int64_t by, const char *attr)
{
	uint32_t len = strlen(attr);
	uint8_t *value = buffer_add_op(data, KVSSD_OP_INCR, 0, key, strlen(key), sizeof(by) + len);

	store64(value, (uint64_t)by);
	memcpy(value + sizeof(by), attr, len);
}

/* Each update counts in three ways, and puts enough beside that to keep the collector busy. */
static void send_update(struct run *run, struct editor *editor)
{
	uint64_t *random = &run->bench.random;
	uint32_t len = random_below(random, FILLER_LEN_MAX);
	uint8_t filler = (uint8_t)random_below(random, FILLER_KEYS);

	editor->data.len = 0;
	add_increment(&editor->data, "up", 1, "");
	add_increment(&editor->data, "down", -1, "n");
	*buffer_add_op(&editor->data, KVSSD_OP_APPEND, 0, "tally", 5, 1) = '|';
	random_fill(random, buffer_add_op(&editor->data, KVSSD_OP_PUT, 0, &filler, 1, len), len);
	buffer_extend(&editor->data, 2 * sizeof(int64_t));
	editor->syncs = random_percent(random, 20);
	editor->busy = true;
	run->sent++;
	call_start(&run->bench.rig, &editor->call,
		   (struct call_args){ run->oracle.nsid, KVSSD_IOC_UPDATE,
				       .data = editor->data.data, .len = editor->data.len,
				       .flags = editor->syncs * KVSSD_SYNC, .cursor = 2 });
}

static void take_answer(struct run *run, struct editor *editor)
{
	const uint8_t *numbers = editor->data.data + editor->data.len - 2 * sizeof(int64_t);
	int64_t up = (int64_t)load64(numbers), down = (int64_t)load64(numbers + sizeof(up));

	require_done(editor->call.result, "an update");
	require(up == -down && up > run->base && up <= run->sent && !run->given[up - run->base],
		"of %" PRId64 " updates, one gives %" PRId64 " and %" PRId64, run->sent, up, down);
	run->given[up - run->base] = true;
	run->durable = editor->syncs ? MAX(run->durable, up) : run->durable;
	editor->busy = false;
	run->bench.totals->writes++;
}

static void work(void *context)
{
	struct run *run = context;

	for (bool busy = true; busy; rig_step(&run->bench.rig, FW_NEVER)) {
		busy = false;
		for (struct editor *at = run->editors; at < run->editors + CLIENTS; at++) {
			if (!at->busy && run->sent < run->base + UPDATES_MAX)
				send_update(run, at);
			if (at->busy && at->call.answered)
				run->bench.totals->repeats +=
					at->call.request.status == KVSSD_SC_IN_PROGRESS;
			if (at->busy && call_poll(&at->call))
				take_answer(run, at);
			busy |= at->busy || run->sent < run->base + UPDATES_MAX;
		}
	}
}

static int64_t read_count(struct run *run)
{
	char up[32] = "0", down[32] = "{\"n\":0}";
	struct call_args get = {
		run->oracle.nsid, KVSSD_IOC_GET, "up", 2, up, .len = sizeof(up) - 1
	};
	int tally;

	rig_call(&run->bench.rig, get);
	get = (struct call_args){ get.nsid, get.ioctl, "down", 4, down, .len = get.len };
	rig_call(&run->bench.rig, get);
	tally = rig_call(&run->bench.rig,
			 (struct call_args){ get.nsid, KVSSD_IOC_EXISTS, "tally", .key_len = 5 });
	tally = tally == -ENOENT ? 0 : tally;
	require(strtol(up, NULL, 10) == tally && strtol(down + 5, NULL, 10) == -tally,
		"the counts are %s, %s and %d", up, down, tally);
	return tally;
}

void scenario_edits(uint64_t seed, struct totals *totals)
{
	/* Flash so slow that a write which waits for a zone is told to ask again. */
	struct sim_nand slow = sim_nand_mlc;
	struct sim_config media = { .geometry = { FW_ZONES_MIN, 4 * slow.page_size,
						  slow.page_size },
				    .flavour = seed % 2 ? SIM_OVERWRITABLE : SIM_ZONED,
				    .seed = seed,
				    .nand = &slow };
	struct shape shape = shape_pick(seed, "edits");
	struct run *run = zalloc(sizeof(*run));
	struct rig *rig = &run->bench.rig;
	uint64_t repeats = totals->repeats;

	slow.program_ns = 250 * NS_PER_MS;
	bench_open(&run->bench, &media, (struct fw_config){ .arena_size = FW_ARENA_FULL }, &shape,
		   totals);
	rig->max_transfer = seed % 3 ? KVSSD_CHUNK_MAX : 4096;
	oracle_create(&run->oracle, &run->bench, 1, (struct kvssd_tenant){ .name = "counters" });
	for (uint32_t round = 0; round < ROUNDS; round++) {
		if (round % 3)
			rig->media->cut_power_at(rig->media,
						 1 + random_below(&run->bench.random, 200));
		if (rig_while_powered(rig, work, run)) {
			rig->media->cut_power_at(rig->media, 0);
			require(read_count(run) == run->sent, "not each update has counted once");
		}
		rig_power_cycle(rig);
		rig_mount(rig);
		totals->cuts++;
		run->base = read_count(run);
		require(run->base >= run->durable && run->base <= run->sent,
			"%" PRId64 " updates are left of %" PRId64, run->base, run->sent);
		run->sent = run->durable = run->base;
		memset(run->given, 0, sizeof(run->given));
		for (uint32_t i = 0; i < CLIENTS; i++)
			run->editors[i].busy = false;
	}
	require(totals->repeats > repeats, "no command had to be sent again");
	for (uint32_t i = 0; i < CLIENTS; i++)
		buffer_release(&run->editors[i].data);
	oracle_free(&run->oracle);
	bench_close(&run->bench);
	free(run);
}
