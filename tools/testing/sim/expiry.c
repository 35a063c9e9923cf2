// SPDX-License-Identifier: MIT
/*
 * Edits and expiry against a model, beside collection, bulk loads, compaction and power cuts. Time
 * goes in leaps of an hour, and each ttl ends on a half hour, so the model's state is exact.
 */
#include <stdio.h>
#include <stdlib.h>

#include "calendar.h"

#define KEYS 240U
#define VALUE_LEN_MAX 1500U
#define INDEXES_MAX 3U
#define ROUNDS 24U
#define HOURS_MAX 4U
#define SPACES_MAX 40U
#define NEVER 0U

/* Each fourth key holds a document that edits change: {"count":1,"tag":2}, and then spaces. */
struct entry {
	struct value value;
	uint32_t due; /* the hour at which it is gone */
	int64_t count;
	uint32_t tag, spaces;
};

struct run {
	struct bench bench;
	struct oracle oracle;
	struct entry entries[KEYS];
	uint32_t hour, tenant_hours;
	bool set_back; /* the hosts' time is, so a new expiry would be a matter of luck */
	bool syncs;
	uint32_t doubtful_key; /* of the write under way, or KEYS */
	struct entry doubtful;
};

static uint32_t below(struct run *run, uint32_t limit)
{
	return random_below(&run->bench.random, limit);
}

static uint64_t ttl_of(uint32_t hours)
{
	return hours ? (uint64_t)(hours * MS_PER_HOUR - MS_PER_HOUR / 2) : 0;
}

/* Picks a ttl, and sets when the entry is then due. */
static uint64_t pick_ttl(struct run *run, struct entry *entry, bool keeps)
{
	uint32_t choice = run->set_back ? 0 : below(run, 6), hours = 1 + below(run, HOURS_MAX);

	if (choice < 3) {
		entry->due = choice ? run->hour + hours : NEVER;
		return choice ? ttl_of(hours) : KVSSD_TTL_NONE;
	}
	if (!keeps || !entry->value.present)
		entry->due = run->tenant_hours ? run->hour + run->tenant_hours : NEVER;
	return KVSSD_TTL_DEFAULT;
}

static uint32_t spell(const struct entry *entry, char *text)
{
	int len = sprintf(text, "{\"count\":%" PRId64, entry->count);

	if (entry->tag)
		len += sprintf(text + len, ",\"tag\":%u", entry->tag);
	return (uint32_t)(len + sprintf(text + len, "}%*s", (int)entry->spaces, ""));
}

static void add_put(struct run *run, uint32_t key, struct entry *entry)
{
	uint32_t len = shape_len(&run->bench.shape, &run->bench.random);
	uint64_t ttl = pick_ttl(run, entry, false);

	entry->value = value_make(++run->bench.last_id, len,
				  add_op_with_ttl(&run->oracle, KVSSD_OP_PUT, 0, key, ttl, len));
}

static void add_text(struct run *run, enum kvssd_op_type type, uint32_t key, uint64_t ttl,
		     const void *text, uint32_t len)
{
	memcpy(add_op_with_ttl(&run->oracle, type, 0, key, ttl, len), text, len);
}

static void add_edit(struct run *run, uint32_t key, struct entry *entry)
{
	uint32_t choice = entry->value.present ? below(run, 4) : 0, len;
	uint64_t ttl = pick_ttl(run, entry, true);
	char text[64 + SPACES_MAX];

	if (!choice) {
		int64_t by = below(run, 2) ? 1 + (int64_t)below(run, 100) : -1000;

		store64(text, (uint64_t)by);
		memcpy(text + sizeof(by), "count", sizeof("count"));
		add_text(run, KVSSD_OP_INCR, key, ttl, text, sizeof(by) + strlen("count"));
		entry->count += by;
	} else if (choice == 1) {
		entry->tag = entry->tag && below(run, 2) ? 0 : entry->tag + 1;
		len = sprintf(text, entry->tag ? "{\"tag\":%u}" : "{\"tag\":null}", entry->tag);
		add_text(run, KVSSD_OP_PATCH, key, ttl, text, len);
	} else if (choice == 2 && entry->spaces < SPACES_MAX) {
		add_text(run, KVSSD_OP_APPEND, key, ttl, " ", 1);
		entry->spaces++;
	} else {
		add_text(run, KVSSD_OP_EXPECT, key, 0, text, spell(entry, text));
		entry->count++;
		entry->spaces = 0;
		add_text(run, KVSSD_OP_PUT, key, ttl, text, spell(entry, text));
	}
	len = spell(entry, text);
	entry->value =
		(struct value){ true, len, VALUE_ID_BINARY, value_hash((uint8_t *)text, len) };
}

static void add_change(struct run *run, uint32_t key, struct entry *entry)
{
	uint32_t choice = below(run, 10);

	if (!choice) {
		add_op_with_ttl(&run->oracle, KVSSD_OP_DELETE, 0, key, 0, 0);
		*entry = (struct entry){ .value.id = entry->value.id };
	} else if (choice == 1 && entry->value.present) {
		add_op_with_ttl(&run->oracle, KVSSD_OP_APPEND, KVSSD_IF_PRESENT, key,
				pick_ttl(run, entry, true), 0);
	} else if (key % 4) {
		add_put(run, key, entry);
	} else {
		add_edit(run, key, entry);
	}
}

static void settle_entry(struct run *run, uint32_t key, const struct entry *entry)
{
	run->entries[key] = *entry;
	oracle_assume(&run->oracle, key, entry->value);
}

/* A batch keeps to a few keys, so that its operations meet. */
static void write_batch(struct run *run)
{
	bool bulk = !below(run, 8);
	uint32_t first = below(run, KEYS), spread = 1 + below(run, bulk ? 40 : 8);

	run->oracle.buffer.len = 0;
	for (uint32_t count = 1 + below(run, bulk ? 40 : 10); count; count--) {
		uint32_t key = ((first + below(run, spread)) % KEYS) | bulk;
		struct entry entry = run->entries[key];

		(bulk ? add_put : add_change)(run, key, &entry);
		settle_entry(run, key, &entry);
	}
	require_done(write_ops(&run->oracle, bulk ? KVSSD_BULK : 0), "a batch");
}

static void write_durably(struct run *run)
{
	uint32_t key = below(run, KEYS);

	run->oracle.buffer.len = 0;
	run->doubtful = run->entries[key];
	add_change(run, key, &run->doubtful);
	run->doubtful_key = key;
	require_done(write_ops(&run->oracle, KVSSD_SYNC), "a write");
	run->doubtful_key = KEYS;
	settle_entry(run, key, &run->doubtful);
}

static void leap(struct run *run)
{
	run->hour++;
	for (uint32_t key = 0; key < KEYS; key++)
		if (run->entries[key].due == run->hour)
			settle_entry(run, key, &(struct entry){ .value.id = VALUE_ID_BINARY });
	calendar_jump(&run->bench, MS_PER_HOUR);
}

static bool has_expiry_of(struct run *run, uint32_t key, const struct entry *entry)
{
	uint64_t ttl = ask_ttl(&run->oracle, key);

	if (!entry->value.present || entry->due == NEVER)
		return ttl == (entry->value.present ? KVSSD_TTL_NONE : 0);
	return ttl && ttl != KVSSD_TTL_NONE &&
	       (run->set_back || DIV_ROUND_UP(ttl, MS_PER_HOUR) == entry->due - run->hour);
}

/* It reads from byte 0 or 1 on, and takes any byte before that from the model. */
static bool has_value_of(struct run *run, uint32_t key, const struct entry *entry, uint32_t from)
{
	uint8_t bytes[VALUE_LEN_MAX + 1] = { '{' };
	struct key name;
	int len;

	if (key % 4 && entry->value.present)
		value_make(entry->value.id, entry->value.len, bytes);
	memset(bytes + from, '#', VALUE_LEN_MAX);
	key_make(&run->oracle.style, key, &name);
	len = rig_call(&run->bench.rig,
		       (struct call_args){ run->oracle.nsid, KVSSD_IOC_GET_PART, name.bytes,
					   name.len, bytes + from, VALUE_LEN_MAX, .cursor = from });
	if (!entry->value.present)
		return len == -ENOENT;
	return len == (int)entry->value.len && value_hash(bytes, len) == entry->value.hash;
}

static void check_stat(struct run *run)
{
	struct kvssd_tenant_stat stat;
	uint64_t expiring = 0;

	for (uint32_t key = 0; key < KEYS; key++)
		expiring += run->entries[key].due != NEVER;
	stat = world_stat(&run->bench.rig, run->oracle.nsid);
	require(stat.bulk_pending || (stat.keys == run->oracle.keys && stat.expiring == expiring),
		"stat counts %" PRIu64 " keys, of which %" PRIu64 " expire", (uint64_t)stat.keys,
		(uint64_t)stat.expiring);
}

/* Any kind of command may be the first after a leap. */
static void check(struct run *run)
{
	for (uint32_t i = below(run, 4), end = i + 4; i < end; i++) {
		if (i % 4 == 0)
			oracle_check(&run->oracle);
		else if (i % 4 == 1)
			oracle_check_scan(&run->oracle);
		else if (i % 4 == 2)
			oracle_check_indexes(&run->oracle);
		else
			check_stat(run);
	}
	for (uint32_t key = below(run, 3); key < KEYS; key += 3)
		require(has_expiry_of(run, key, &run->entries[key]) &&
				has_value_of(run, key, &run->entries[key], 1),
			"key %u has a wrong expiry or part at hour %u", key, run->hour);
}

static void work(void *context)
{
	struct run *run = context;

	for (uint32_t steps = 1 + below(run, 200); steps; steps--) {
		uint32_t choice = below(run, 100);

		if (choice < 2 && !run->set_back)
			leap(run);
		else if (choice == 2)
			require_done(oracle_call(&run->oracle, KVSSD_IOC_COMPACT), "compact");
		else if (choice < 6)
			rig_idle(&run->bench.rig, below(run, 400) * NS_PER_MS);
		else
			(run->syncs ? write_durably : write_batch)(run);
	}
}

static void work_until_cut(struct run *run)
{
	struct rig *rig = &run->bench.rig;
	uint32_t key;

	require_done(oracle_call(&run->oracle, KVSSD_IOC_SYNC), "sync");
	run->syncs = true;
	rig->media->cut_power_at(rig->media, 1 + below(run, 150));
	rig_while_powered(rig, work, run);
	run->syncs = false;
	rig->media->cut_power_at(rig->media, 0);
	rig_power_cycle(rig);
	run->bench.totals->cuts++;
	calendar_mount(&run->bench);
	key = run->doubtful_key;
	if (key < KEYS && has_value_of(run, key, &run->doubtful, 0) &&
	    has_expiry_of(run, key, &run->doubtful))
		settle_entry(run, key, &run->doubtful);
	run->doubtful_key = KEYS;
}

/* What has been seen expired stays so, though the power goes at once and the time is set back. */
static void set_the_time_back(struct run *run)
{
	int64_t back = (1 + below(run, 1000)) * MS_PER_HOUR;

	require_done(oracle_call(&run->oracle, KVSSD_IOC_SYNC), "sync");
	leap(run);
	oracle_check_scan(&run->oracle);
	calendar_jump(&run->bench, -back);
	run->set_back = true;
	if (below(run, 2)) {
		rig_power_cycle(&run->bench.rig);
		calendar_mount(&run->bench);
	}
	work_until_cut(run);
	check(run);
	calendar_jump(&run->bench, back);
	run->set_back = false;
}

static void set_tenant_ttl(struct run *run)
{
	struct kvssd_tenant tenant = { .nsid = run->oracle.nsid, .set = KVSSD_SET_TTL };

	run->tenant_hours = below(run, HOURS_MAX);
	tenant.ttl = ttl_of(run->tenant_hours);
	require_done(rig_call(&run->bench.rig,
			      (struct call_args){ KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_SET,
						  .data = &tenant, .len = sizeof(tenant) }),
		     "set");
}

static void fsck(struct run *run)
{
	struct call_args args = { KVSSD_ANCHOR_NSID, KVSSD_IOC_FSCK,
				  .flags = below(run, 2) * KVSSD_REPAIR };

	require_done(rig_read_rows(&run->bench.rig, args), "fsck");
	require_no_damage(&run->bench.rig.rows);
	run->bench.totals->fscks++;
}

void scenario_expiry(uint64_t seed, struct totals *totals)
{
	struct shape shape = shape_pick(seed, "expiry");
	struct run *run = zalloc(sizeof(*run));

	shape_bound_lens(&shape, 1, VALUE_LEN_MAX);
	shape.indexes = MIN(shape.indexes, INDEXES_MAX);
	bench_open_small(&run->bench, seed, &shape, totals);
	calendar_open(&run->bench);
	oracle_create_shaped(&run->oracle, &run->bench, 0, KEYS);
	run->doubtful_key = KEYS;
	for (uint32_t round = 0; round < ROUNDS; round++) {
		uint32_t choice = below(run, 6);

		if (!below(run, 4))
			set_tenant_ttl(run);
		work(run);
		totals->collected_bytes +=
			world_stat(&run->bench.rig, run->oracle.nsid).collected_bytes;
		if (choice < 3) {
			work_until_cut(run);
		} else if (choice == 3) {
			rig_unmount(&run->bench.rig);
			leap(run);
			calendar_mount(&run->bench);
			totals->restarts++;
		} else {
			set_the_time_back(run);
		}
		if (!below(run, 3))
			fsck(run);
		check(run);
	}
	oracle_free(&run->oracle);
	bench_close(&run->bench);
	free(run);
}
