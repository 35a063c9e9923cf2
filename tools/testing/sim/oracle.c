// SPDX-License-Identifier: MIT
#include "oracle.h"

#include <stdio.h>
#include <stdlib.h>

#define REWRITES_PER_GET 16
#define UNUSED_KEYS_PER_GET 16

void bench_open(struct bench *bench, const struct sim_config *media, struct fw_config core,
		const struct shape *shape, struct totals *totals)
{
	*bench = (struct bench){ .shape = *shape, .random = media->seed, .totals = totals };
	if (shape_needs_full_arena(shape))
		core.arena_size = FW_ARENA_FULL;
	trace("shape: %s", shape_text(shape));
	sim_media_open(&bench->media, media);
	rig_open(&bench->rig, &bench->media.media, &core);
	rig_mount(&bench->rig);
}

void bench_open_small(struct bench *bench, uint64_t seed, const struct shape *shape,
		      struct totals *totals)
{
	struct sim_config media = sim_media_pick(seed, shape);

	bench_open(bench, &media, (struct fw_config){ .arena_size = 2ULL * FW_ARENA_MIN }, shape,
		   totals);
}

static void require_clean(struct bench *bench)
{
	struct call_args fsck = { .nsid = KVSSD_ANCHOR_NSID, .ioctl = KVSSD_IOC_FSCK };

	require_done(rig_read_rows(&bench->rig, fsck), "fsck");
	require_no_damage(&bench->rig.rows);
	bench->totals->fscks++;
}

void bench_close(struct bench *bench)
{
	require_live(&bench->rig);
	require_clean(bench);
	rig_unmount(&bench->rig);
	bench_abandon(bench);
}

void bench_abandon(struct bench *bench)
{
	rig_power_cycle(&bench->rig);
	rig_close(&bench->rig);
	sim_media_close(&bench->media);
}

void bench_crash(struct bench *bench)
{
	struct call_args sync = { .nsid = KVSSD_ANCHOR_NSID, .ioctl = KVSSD_IOC_SYNC };

	require_done(rig_call(&bench->rig, sync), "sync");
	rig_power_cycle(&bench->rig);
	rig_mount(&bench->rig);
	bench->totals->cuts++;
}

void bench_restart(struct bench *bench)
{
	rig_unmount(&bench->rig);
	rig_mount(&bench->rig);
	bench->totals->restarts++;
}

struct kvssd_device_stat bench_stat(struct bench *bench)
{
	struct kvssd_device_stat stat;

	fw_device_stat(bench->rig.fw, &stat);
	return stat;
}

uint64_t bench_stored_bytes(const struct bench *bench)
{
	return sim_counters(bench->media.sim)->stored_bytes;
}

uint32_t bench_percent_full(struct bench *bench, uint32_t more)
{
	struct kvssd_device_stat stat = bench_stat(bench);

	return (uint32_t)(100 * (stat.used_bytes + more) /
			  (stat.used_bytes + stat.available_bytes));
}

/* A longer value than any before may need room for a few more of its size. */
void bench_require_full(struct bench *bench, uint32_t len)
{
	require(!(bench_stat(bench).state & KVSSD_DEVICE_STORAGE_FULL),
		"a full device blames its storage");
	require(bench_percent_full(bench, 3 * len) >= 90, "it refuses puts at %u%% full",
		bench_percent_full(bench, 0));
}

void oracle_create(struct oracle *oracle, struct bench *bench, uint32_t keys,
		   struct kvssd_tenant settings)
{
	struct call_args create = { KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_CREATE, .data = &settings,
				    .len = sizeof(settings) };
	int nsid = rig_call(&bench->rig, create);

	require_done(nsid, "create");
	*oracle = (struct oracle){ .bench = bench, .nsid = nsid, .style = bench->shape.style };
	oracle->style.count = keys;
	oracle->values = zalloc(keys * sizeof(*oracle->values));
}

void oracle_create_shaped(struct oracle *oracle, struct bench *bench, uint32_t number,
			  uint32_t keys)
{
	struct kvssd_tenant settings = { .mode = shape_mode(&bench->shape, number) };

	snprintf(settings.name, sizeof(settings.name), "tenant%u", number);
	oracle_create(oracle, bench, keys, settings);
	for_each_index(index, shape_indexes(&bench->shape, number))
		oracle_add_index(oracle, index);
}

void oracle_free(struct oracle *oracle)
{
	free(oracle->values);
	buffer_release(&oracle->buffer);
}

void oracle_destroy(struct oracle *oracle)
{
	struct kvssd_tenant which = { .nsid = oracle->nsid };
	struct call_args destroy = { KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_DESTROY, .data = &which,
				     .len = sizeof(which) };

	require_done(rig_call(&oracle->bench->rig, destroy), "destroy");
	oracle_free(oracle);
}

static int call_on_index(struct oracle *oracle, uint32_t ioctl, uint32_t index)
{
	struct buffer *data = &oracle->buffer;

	data->len = 0;
	index_encode(index, ioctl, data);
	return rig_call(
		&oracle->bench->rig,
		(struct call_args){ oracle->nsid, ioctl, .data = data->data, .len = data->len });
}

int oracle_try_add_index(struct oracle *oracle, uint32_t index)
{
	int result = call_on_index(oracle, KVSSD_IOC_INDEX_CREATE, index);

	if (result >= 0)
		oracle->indexes |= INDEX_BIT(index);
	return result;
}

void oracle_add_index(struct oracle *oracle, uint32_t index)
{
	require_done(oracle_try_add_index(oracle, index), "index create");
}

void oracle_drop_index(struct oracle *oracle, uint32_t index)
{
	require_done(call_on_index(oracle, KVSSD_IOC_INDEX_DROP, index), "index drop");
	oracle->indexes &= ~INDEX_BIT(index);
}

int oracle_call(struct oracle *oracle, uint32_t ioctl)
{
	return rig_call(&oracle->bench->rig,
			(struct call_args){ .nsid = oracle->nsid, .ioctl = ioctl });
}

/* The data is the oracle's buffer. */
static int call_on_key(struct oracle *oracle, uint32_t ioctl, uint32_t number)
{
	struct call_args args = { oracle->nsid,
				  ioctl,
				  .data = oracle->buffer.data,
				  .len = oracle->buffer.len,
				  .flags = oracle->at_flag,
				  .cursor = oracle->at };
	struct key key;

	key_make(&oracle->style, number, &key);
	args.key = key.bytes;
	args.key_len = key.len;
	return rig_call(&oracle->bench->rig, args);
}

static uint8_t *resize_buffer(struct oracle *oracle, uint32_t len)
{
	oracle->buffer.len = 0;
	return buffer_extend(&oracle->buffer, len);
}

static void enter(struct oracle *oracle, uint32_t key, struct value value)
{
	struct value *old = &oracle->values[key];
	uint32_t key_len = key_size(&oracle->style, key);

	oracle->keys += (uint64_t)value.present - old->present;
	oracle->bytes += value.present ? key_len + value.len : 0;
	oracle->bytes -= old->present ? key_len + old->len : 0;
	*old = value;
	oracle->bench->totals->writes++;
}

int oracle_try_put(struct oracle *oracle, uint32_t key, uint32_t len)
{
	struct value value = value_make(++oracle->bench->last_id, len, resize_buffer(oracle, len));
	int result = call_on_key(oracle, KVSSD_IOC_PUT, key);

	if (!result)
		enter(oracle, key, value);
	return result;
}

int oracle_try_bulk_of(struct oracle *oracle, const uint32_t *keys, uint32_t count, uint32_t len)
{
	struct call_args args = { oracle->nsid, KVSSD_IOC_BATCH, .flags = KVSSD_BULK };
	struct value *values = zalloc(count * sizeof(*values));
	struct buffer *batch = &oracle->buffer;
	int result;

	batch->len = 0;
	for (uint32_t i = 0; i < count; i++) {
		struct key key;

		key_make(&oracle->style, keys[i], &key);
		values[i] =
			value_make(++oracle->bench->last_id, len,
				   buffer_add_op(batch, KVSSD_OP_PUT, 0, key.bytes, key.len, len));
	}
	args.data = batch->data;
	args.len = batch->len;
	result = rig_call(&oracle->bench->rig, args);
	for (uint32_t i = 0; !result && i < count; i++)
		enter(oracle, keys[i], values[i]);
	free(values);
	return result;
}

int oracle_try_bulk(struct oracle *oracle, uint32_t first, uint32_t count, uint32_t len)
{
	uint32_t *keys = zalloc(count * sizeof(*keys));
	int result;

	for (uint32_t i = 0; i < count; i++)
		keys[i] = first + i;
	result = oracle_try_bulk_of(oracle, keys, count, len);
	free(keys);
	return result;
}

static void check_key(struct oracle *oracle, uint32_t key)
{
	const struct value *value = &oracle->values[key];
	const uint8_t *bytes = resize_buffer(oracle, value->len);
	int result = call_on_key(oracle, KVSSD_IOC_GET, key);

	require(result == (value->present ? (int)value->len : -ENOENT),
		"a get of key %u answers %d", key, result);
	require(!value->present || value_hash(bytes, value->len) == value->hash,
		"key %u holds wrong bytes", key);
	oracle->bench->totals->reads++;
}

void oracle_rewrite(struct oracle *oracle, uint32_t key)
{
	const struct value *old = &oracle->values[key];
	uint64_t *last_id = &oracle->bench->last_id;

	if (!old->present)
		return;
	/* So that readers (beside.h) have keys to read while overwrites keep the collector busy. */
	if (!(mix64(*last_id) % REWRITES_PER_GET))
		check_key(oracle, key);
	while (!((*last_id + 1) % VALUE_ID_BINARY) != !(old->id % VALUE_ID_BINARY))
		++*last_id;
	require_done(oracle_try_put(oracle, key, old->len), "an overwrite of the same size");
}

void oracle_put(struct oracle *oracle, uint32_t key, uint32_t len)
{
	require_done(oracle_try_put(oracle, key, len), "a put");
}

void oracle_delete(struct oracle *oracle, uint32_t key)
{
	resize_buffer(oracle, 0);
	require_done(call_on_key(oracle, KVSSD_IOC_DELETE, key), "a delete");
	oracle_forget(oracle, key);
}

void oracle_assume(struct oracle *oracle, uint32_t key, struct value value)
{
	enter(oracle, key, value);
}

void oracle_forget(struct oracle *oracle, uint32_t key)
{
	enter(oracle, key, (struct value){ .id = oracle->values[key].id });
}

void oracle_check(struct oracle *oracle)
{
	struct kvssd_tenant_stat stat;

	for (uint32_t key = 0; key < oracle->style.count; key++)
		if (oracle->values[key].id || !(key % UNUSED_KEYS_PER_GET))
			check_key(oracle, key);
	if (oracle->at)
		return;
	stat = world_stat(&oracle->bench->rig, oracle->nsid);
	require(stat.keys == oracle->keys && stat.bytes == oracle->bytes, "stat is not exact");
}

struct call_args oracle_query(struct oracle *oracle, const struct question *question)
{
	struct buffer *query = &oracle->buffer;

	query->len = 0;
	question_encode(question, &oracle->style, query);
	return (struct call_args){
		oracle->nsid,	   KVSSD_IOC_QUERY,	     .data = query->data,
		.len = query->len, .flags = oracle->at_flag, .cursor = oracle->at
	};
}

static void require_sorted(struct oracle *oracle, const struct question *question,
			   const struct buffer *rows, const struct value *values)
{
	uint64_t passed = 0;
	uint32_t offset = 0;
	struct row row;

	while (buffer_next_row(rows, &offset, &row) && row.type == KVSSD_ROW_RECORD) {
		uint32_t key = key_number(&oracle->style, row.key, row.key_len);
		uint64_t place = (uint64_t)value_rank(&values[key], ATTR_TEXT, false) << 40 | key;

		if (question->then)
			place |= (uint64_t)value_rank(&values[key], ATTR_NUMBER,
						      question->descending)
				 << 32;
		require(place >= passed, "a sort gives key %u out of turn", key);
		passed = place;
	}
}

uint32_t oracle_check_rows(struct oracle *oracle, const struct question *question,
			   const struct buffer *rows, bool whole, const struct value *values)
{
	struct kvssd_query_report report = { 0 };
	struct sighting *seen = question_sightings(question, &oracle->style, rows, whole, &report);

	for (uint32_t key = 0; key < oracle->style.count; key++)
		require(!seen[key].kind ||
				sighting_fits(&seen[key], &question->filter, &values[key]),
			"a query is wrong on key %u of namespace %u", key, oracle->nsid);
	if (question->sorted)
		require_sorted(oracle, question, rows, values);
	oracle->bench->totals->cursors++;
	free(seen);
	return report.plan;
}

uint32_t oracle_check_answer(struct oracle *oracle, struct question question, const char *what)
{
	struct rig *rig = &oracle->bench->rig;

	trace("%s of namespace %u", what, oracle->nsid);
	question.to = oracle->style.count;
	require_done(rig_read_rows(rig, oracle_query(oracle, &question)), what);
	return oracle_check_rows(oracle, &question, &rig->rows, true, oracle->values);
}

void oracle_check_scan(struct oracle *oracle)
{
	oracle_check_answer(oracle, (struct question){ 0 }, "a scan");
}

void oracle_check_index(struct oracle *oracle, uint32_t index)
{
	const struct question question = {
		.filter = { index / INDEX_KINDS, KVSSD_GE, 0 },
		.plan = index % INDEX_KINDS ? KVSSD_PLAN_SUMMARY : KVSSD_PLAN_INDEX,
	};

	require_done(oracle_call(oracle, KVSSD_IOC_SETTLE), "settle");
	require(oracle_check_answer(oracle, question, "an index") == question.plan,
		"index %u is not used", index);
	oracle->bench->totals->index_checks++;
}

void oracle_check_indexes(struct oracle *oracle)
{
	require_done(oracle_call(oracle, KVSSD_IOC_SETTLE), "settle");
	for_each_index(index, oracle->indexes)
		oracle_check_index(oracle, index);
}

struct attempt {
	struct oracle *oracle;
	void (*work)(struct oracle *oracle);
};

static void mount_and_work(void *context)
{
	const struct attempt *attempt = context;

	rig_mount(&attempt->oracle->bench->rig);
	attempt->work(attempt->oracle);
}

void oracle_cut_each_step(struct oracle *oracle, const char *what,
			  void (*work)(struct oracle *oracle), void (*check)(struct oracle *oracle))
{
	struct attempt attempt = { oracle, work };
	struct bench *bench = oracle->bench;
	struct sim_media *media = &bench->media;
	struct sim *original = media->sim;
	bool ended = false;

	if (bench->rig.fw) {
		require_done(oracle_call(oracle, KVSSD_IOC_SYNC), "sync");
		rig_power_cycle(&bench->rig);
	}
	for (uint64_t step = 1; !ended; step++) {
		trace("%s, until write %" PRIu64, what, step);
		sim_media_copy(media, original);
		sim_cut_power_at(media->sim, step);
		ended = rig_while_powered(&bench->rig, mount_and_work, &attempt);
		require(!ended || step > 1, "%s writes nothing", what);
		rig_power_cycle(&bench->rig);
		bench->totals->cuts++;
		rig_mount(&bench->rig);
		check(oracle);
		require_clean(bench);
		if (!ended) {
			rig_power_cycle(&bench->rig);
			sim_destroy(media->sim);
		}
	}
	sim_destroy(original);
}
