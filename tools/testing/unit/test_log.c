// SPDX-License-Identifier: MIT
/* log/ against a list of all the records that were ever appended, wherever they have moved. */
#include "layers/bed.h"
#include "log/held.h"
#include "log/savepoint.h"
#include "log/scan.h"

#define ITEMS_MAX 8192
#define VIEWS 3
#define ALIVE UINT64_MAX
#define SMALL_ZONE FW_ZONE_SIZE_MIN
#define VALUE_MAX (3 * SMALL_ZONE)
#define BYTES_MAX (KVSSD_KEY_MAX + RECORD_OPTIONS_MAX + VALUE_MAX)
#define FETCH_MAX 600

/* A record. Its bytes follow from its number, and ref stays as the append gave it. */
struct item {
	struct record_ref ref;
	uint32_t key_len, value_len, options_len;
	uint64_t died_at;
	bool damaged;
};

/* A snapshot, if it is open. */
struct view {
	struct snapshot snapshot;
	uint64_t opened_at; /* 0: it is not */
	uint32_t count;
};

static struct model {
	struct log *log;
	struct item items[ITEMS_MAX];
	uint32_t count;
	struct view views[VIEWS];
} models[BED_LOGS];

/* The percentages of records that cross pages and zones. The rest are tiny. */
static struct mix {
	uint32_t medium, large;
	bool options, sparse;
} mix;

static uint64_t now; /* counts deaths and snapshots */
static uint8_t buffer[RECORD_HEAD_MAX + VALUE_MAX + RECORD_MOVED_GROWTH];

/* What the seeds have brought about. A test fails if they miss what it is there for. */
static struct {
	uint32_t deaths_in_moves, packed_spans, held_moves, wide_segments, recounts;
	uint32_t resets_in_recounts;
} met;

static void start(struct mix chosen)
{
	mix = chosen;
	for (int i = 0; i < BED_LOGS; i++) {
		models[i].log = &bed.log[i];
		models[i].count = 0;
		memset(models[i].views, 0, sizeof(models[i].views));
	}
}

static struct model *any_model(void)
{
	return &models[chance(80) ? 0 : 1];
}

/* The key, the options and the value, one after the other. */
static void make_bytes(const struct model *model, const struct item *item, uint8_t *bytes)
{
	uint64_t state = item->ref.number * BED_LOGS + model->log->nsid;

	random_fill(&state, bytes, item->key_len + item->options_len + item->value_len);
}

static void choose_sizes(struct item *item)
{
	item->key_len = chance(95) ? pick(1, 12) : pick(1, KVSSD_KEY_MAX);
	item->options_len = mix.options && chance(50) ? pick(1, RECORD_OPTIONS_MAX) : 0;
	if (chance(mix.large))
		item->value_len = pick(SMALL_ZONE / 4, VALUE_MAX);
	else
		item->value_len = chance(mix.medium) ? pick(300, 2 * BLOB_PAGE) : pick(0, 40);
}

static void append(struct model *model)
{
	static uint8_t bytes[BYTES_MAX];
	struct log *log = model->log;
	struct item item = { .ref.number = log->next_number, .died_at = ALIVE };
	struct record record = { .type = RECORD_PUT, .ref = item.ref, .key = bytes };
	uint64_t bound;

	choose_sizes(&item);
	make_bytes(model, &item, bytes);
	record.key_len = item.key_len;
	record.options = bytes + item.key_len;
	record.options_len = item.options_len;
	record.value = record.options + item.options_len;
	record.value_len = item.value_len;
	bound = log_bytes_bound(&bed.sched, item.key_len + item.value_len, 1);

	must(segments_reserve(log, (uint32_t)(bound / SMALL_ZONE) + 3));
	must(bitmap_prepare(&bed.logs, &log->live, item.ref.number));
	lock_take(&bed.sched, &log->stream->lock);
	must(stream_reserve(log->stream, bound, SPACE_PUT));
	must(log_append(log, &record));
	lock_give(&log->stream->lock);
	log->next_number++;
	log_give_life(log, &record);
	item.ref = record.ref;
	assert_true(model->count < ITEMS_MAX);
	model->items[model->count++] = item;
}

static void close_stream(struct stream *stream)
{
	lock_take(&bed.sched, &stream->lock);
	must(stream_close(stream));
	lock_give(&stream->lock);
}

/* As if whole zones of records had come and gone. A moved record has only 32 bits of its number. */
static void skip_numbers(struct log *log)
{
	close_stream(log->stream);
	log->next_number += (1ULL << pick(10, 33)) - pick(0, 50);
}

static void end_item(struct model *model, struct item *item)
{
	if (item->died_at != ALIVE)
		return;
	must(bitmap_prepare(&bed.logs, &model->log->live, item->ref.number));
	met.deaths_in_moves += model->log->move != NULL;
	log_end_record(model->log, &item->ref, KEEPER_NONE);
	item->died_at = ++now;
}

static void end_some(struct model *model, uint32_t percent)
{
	for (uint32_t i = 0; i < model->count; i++)
		if (chance(percent))
			end_item(model, &model->items[i]);
}

static void toggle_view(struct model *model, struct view *view)
{
	if (view->opened_at) {
		snapshot_drop(&view->snapshot);
		view->opened_at = 0;
	} else {
		snapshot_open(&view->snapshot, model->log);
		view->opened_at = ++now;
		view->count = model->count;
	}
}

static bool sees(const struct model *model, const struct view *view, uint32_t i)
{
	return view->opened_at && i < view->count && model->items[i].died_at > view->opened_at;
}

static bool is_needed(const struct model *model, uint32_t i)
{
	for (int v = 0; v < VIEWS; v++)
		if (sees(model, &model->views[v], i))
			return true;
	return model->items[i].died_at == ALIVE;
}

static void check_record(const struct model *model, const struct item *item,
			 const struct record *record)
{
	static uint8_t bytes[BYTES_MAX];
	const uint8_t *options = bytes + item->key_len;

	make_bytes(model, item, bytes);
	assert_int_equal(record->ref.number, item->ref.number);
	assert_int_equal(record->key_len, item->key_len);
	assert_int_equal(record->options_len, item->options_len);
	assert_int_equal(record->value_len, item->value_len);
	must(memcmp(record->key, bytes, item->key_len));
	must(memcmp(record->value, options + item->options_len, item->value_len));
	if (item->options_len)
		must(memcmp(record->options, options, item->options_len));
}

/* Returns the record's offset. The buffer ends where the read must, so ASan sees an overrun. */
static uint32_t check_read(const struct model *model, const struct item *item, bool cold)
{
	uint8_t *buf = buffer + sizeof(buffer) - log_buffer_size(&item->ref);
	struct record record;
	int err = log_read(model->log, &item->ref, cold, buf, &record);

	assert_int_equal(err, item->damaged ? -KVSSD_SC_DAMAGED : 0);
	if (err)
		return 0;
	check_record(model, item, &record);
	return record.ref.offset;
}

static void check_reads(const struct model *model)
{
	uint64_t keys = 0, bytes = 0;

	for (uint32_t i = 0; i < model->count; i++) {
		const struct item *item = &model->items[i];
		bool live = item->died_at == ALIVE, needed = is_needed(model, i);

		assert_int_equal(record_need(model->log, item->ref.number), live ? RECORD_LIVE :
									    needed ?
										   RECORD_HELD :
										   RECORD_UNNEEDED);
		if (needed)
			check_read(model, item, chance(50));
		met.held_moves += needed && !live &&
				  segment_of(&model->log->segments, item->ref.number)->packed;
		keys += live;
		bytes += live ? item->key_len + item->value_len : 0;
	}
	assert_int_equal(model->log->keys, keys);
	assert_int_equal(model->log->bytes, bytes);
}

/* Scans the items from first to before end. between(), if given, runs after each record. */
static void check_scan(struct model *model, struct view *view, uint32_t first, uint32_t end,
		       void (*between)(void))
{
	const struct item *items = model->items;
	struct log_scan scan;
	struct record record;

	log_scan_open(&scan, model->log, &view->snapshot);
	if (first || end < model->count)
		log_scan_seek(&scan, items[first].ref.number,
			      chance(50) ? items[first].ref.offset : 0,
			      items[end - 1].ref.number + 1, 0);
	for (uint32_t i = first; i < end; i++) {
		if (!sees(model, view, i))
			continue;
		assert_int_equal(log_scan_next(&scan, &record),
				 items[i].damaged ? -KVSSD_SC_DAMAGED : 1);
		assert_int_equal(record.ref.number, items[i].ref.number);
		if (!items[i].damaged)
			check_record(model, &items[i], &record);
		if (between)
			between();
	}
	must(log_scan_next(&scan, &record));
	log_scan_close(&scan);
}

struct fetched {
	const struct model *model;
	const struct item *items[FETCH_MAX];
	uint32_t count;
};

static int visit(void *context, const struct record *record)
{
	struct fetched *fetched = context;

	check_record(fetched->model, fetched->items[fetched->count++], record);
	return 0;
}

/* In the log's order, or in none and with repeats. */
static void check_fetch(const struct model *model, struct view *view)
{
	static struct record_ref refs[FETCH_MAX];
	static struct fetched fetched;
	uint32_t count = 0, i = pick(0, model->count - 1);
	bool in_order = chance(50);

	for (uint32_t tries = pick(1, FETCH_MAX); tries; tries--) {
		i = in_order ? (i + 1) % model->count : pick(0, model->count - 1);
		if (!sees(model, view, i) || model->items[i].damaged)
			continue;
		fetched.items[count] = &model->items[i];
		refs[count++] = model->items[i].ref;
	}
	fetched.model = model;
	fetched.count = 0;
	must(log_fetch(&view->snapshot, refs, count, visit, &fetched));
	assert_int_equal(fetched.count, count);
}

static void check_view(struct model *model, struct view *view)
{
	check_scan(model, view, 0, model->count, NULL);
	for (int n = 0; n < 8; n++) {
		uint32_t first = pick(0, model->count - 1);

		check_scan(model, view, first, pick(first + 1, MIN(first + 40, model->count)),
			   NULL);
	}
	check_fetch(model, view);
}

static void check_segments(const struct segments *segments)
{
	for (uint32_t i = 0; i < segments->count; i++) {
		const struct segment *segment = &segments->at[i];

		if (i)
			assert_true(segment_end(segment - 1) <= segment->first);
		met.packed_spans += segment->packed && segment->carry;
		met.wide_segments += segment->packed && segment->count > 1U << 20;
	}
}

/* Too low a count would have a move reserve too few zones, and too high a one hides garbage. */
static void check_held(struct model *model)
{
	const struct segments *segments = &model->log->segments;
	uint64_t least = 0, most = 0, held = 0;

	while (log_recount_held(model->log))
		met.recounts++;
	for (uint32_t i = 0; i < model->count; i++) {
		const struct item *item = &model->items[i];

		if (item->died_at != ALIVE && is_needed(model, i)) {
			least += item->key_len + item->value_len;
			most += item->ref.size + RECORD_MOVED_GROWTH;
		}
	}
	for (uint32_t i = 0; i < segments->count; i++)
		held += segments->at[i].held;
	if (model->log->snapshots.first)
		assert_in_range(held, least, most);
}

static void check_free_zones(void)
{
	uint32_t next = ZONE_NONE;

	for (uint32_t zone = bed.sched.geometry.zone_count - 1; zone >= ZONE_FIRST_DATA; zone--) {
		if (bed.zones.table[zone].state <= ZONE_BUSY)
			next = zone;
		assert_int_equal(zones_next_free(&bed.zones, zone), next);
	}
}

static void check_all(void)
{
	check_free_zones();
	for (struct model *model = models; model < models + BED_LOGS; model++) {
		struct view present = { 0 }, *old = &model->views[pick(0, VIEWS - 1)];

		if (!model->count)
			continue;
		check_segments(&model->log->segments);
		check_reads(model);
		toggle_view(model, &present);
		check_view(model, &present);
		toggle_view(model, &present);
		if (old->opened_at)
			check_view(model, old);
	}
}

static void empty_zone(uint32_t zone)
{
	struct move_request request = { zone, .spare_bytes = chance(50) ? SMALL_ZONE / 4 : 0 };
	uint8_t writer = bed.zones.table[zone].writer;

	zone_hold(&bed.zones, zone);
	if (writer)
		close_stream(&bed.zones.streams[writer - 1]);
	for (int i = 0; i < BED_LOGS; i++)
		must(log_move(&bed.log[i], &request));
	assert_int_equal(bed.zones.table[zone].live, 0);
	zone_put(&bed.zones, zone);
}

/* Empties some of the zones that are there at the start. */
static void empty_zones(uint32_t percent, void (*empty)(uint32_t zone))
{
	uint64_t end = bed.zones.next_birth;

	for (uint32_t zone = ZONE_FIRST_DATA; zone < bed.sched.geometry.zone_count; zone++)
		if (bed.zones.table[zone].state == ZONE_LOG && bed.zones.table[zone].birth < end &&
		    chance(percent))
			empty(zone);
	bed_checkpoint();
}

static struct {
	uint32_t zone;
	bool wanted, running;
	struct waitq ended;
} meddler;

/* Prefers the records of the zone that is being emptied. */
static uint32_t item_to_meddle_with(const struct model *model)
{
	uint32_t i = 0;

	for (int tries = 0; tries < 30; tries++) {
		const struct segment *segment;

		i = pick(0, model->count - 1);
		segment = segment_of(&model->log->segments, model->items[i].ref.number);
		if (segment && segment->zone == meddler.zone && is_needed(model, i))
			break;
	}
	return i;
}

static void meddle(void *arg)
{
	(void)arg;
	for (int steps = 0; steps < 12 && meddler.wanted; steps++) {
		struct model *model = any_model();
		uint32_t i = item_to_meddle_with(model);

		if (chance(3))
			toggle_view(model, &model->views[pick(0, VIEWS - 1)]);
		else if (chance(10) && bed.log[0].stream->at.zone != meddler.zone)
			append(model);
		else if (chance(50))
			end_item(model, &model->items[i]);
		else if (is_needed(model, i))
			check_read(model, &model->items[i], false);
		bed_pause();
	}
	meddler.running = false;
	wake_all(&meddler.ended);
}

static void empty_zone_amid_changes(uint32_t zone)
{
	meddler.zone = zone;
	meddler.wanted = true;
	meddler.running = true;
	must(fiber_spawn(&bed.sched, meddle, NULL, &bed.account));
	empty_zone(zone);
	meddler.wanted = false;
	while (meddler.running)
		wait_on(&bed.sched, &meddler.ended);
}

/* Once all is dead, no byte may still count as needed. */
static void check_nothing_is_left(void)
{
	for (struct model *model = models; model < models + BED_LOGS; model++) {
		end_some(model, 100);
		for (int v = 0; v < VIEWS; v++)
			if (model->views[v].opened_at)
				toggle_view(model, &model->views[v]);
	}
	/* A ref does not tell the size of a moved record's options, so only a move frees those. */
	empty_zones(mix.options ? 100 : 0, empty_zone);
	for (int i = 0; i < BED_LOGS; i++)
		assert_int_equal(bed.log[i].segments.count, 0);
	assert_int_equal(bed.dev.space.record_bytes, 0);
	assert_int_equal(bed.dev.space.held_bytes, 0);
}

static void churn(uint32_t appends)
{
	append(&models[0]);
	append(&models[1]);
	for (int round = 0; round < 6; round++) {
		struct model *model = any_model();

		for (uint32_t n = pick(appends / 2, appends); n; n--) {
			if (mix.sparse && !pick(0, appends / 3))
				skip_numbers(model->log);
			append(any_model());
		}
		toggle_view(model, &model->views[pick(0, VIEWS - 1)]);
		end_some(&models[0], pick(10, 80));
		end_some(&models[1], pick(10, 80));
		check_held(model);
		empty_zones(pick(40, 100), empty_zone_amid_changes);
		check_all();
	}
	check_nothing_is_left();
}

static void churn_tiny(void)
{
	start((struct mix){ .medium = pick(0, 3) });
	churn(1000);
}

static void churn_mixed(void)
{
	start((struct mix){ .medium = pick(20, 90), .large = pick(2, 10) });
	churn(60);
}

static void churn_sparse(void)
{
	start((struct mix){ .medium = pick(0, 10), .sparse = true });
	churn(200);
}

static void churn_with_options(void)
{
	start((struct mix){ .medium = 20, .large = 1, .options = true });
	churn(120);
}

static void run(uint32_t zone_size, uint32_t cache_pages, uint32_t seeds, void (*test)(void))
{
	memset(&met, 0, sizeof(met));
	bed_run((struct bed_shape){ 400, zone_size, cache_pages }, seeds, test);
}

static void tiny_records_survive_moves(void **state)
{
	(void)state;
	run(SMALL_ZONE, 8, 6, churn_tiny);
	assert_true(met.deaths_in_moves && met.held_moves && met.recounts);
}

static void records_across_pages_and_zones_survive_moves(void **state)
{
	(void)state;
	run(SMALL_ZONE, 16, 8, churn_mixed);
	assert_true(met.deaths_in_moves && met.held_moves && met.packed_spans);
	/* Here a record can be too long for a directory entry's 16 bits. */
	run(8 * SMALL_ZONE, 16, 4, churn_mixed);
}

static void sparse_numbers_survive_moves(void **state)
{
	(void)state;
	run(SMALL_ZONE, 16, 10, churn_sparse);
	assert_true(met.wide_segments);
}

static void options_survive_moves(void **state)
{
	(void)state;
	run(SMALL_ZONE, 16, 4, churn_with_options);
}

/* Leaves records that have all moved, and are on the media. */
static void fill_and_move(uint32_t count)
{
	while (count--)
		append(&models[0]);
	end_some(&models[0], pick(0, 60));
	empty_zones(100, empty_zone);
	close_stream(&bed.zones.streams[STREAM_MOVE]);
}

static void sometimes_move_all(void)
{
	if (chance(1))
		empty_zones(100, empty_zone);
}

static void scan_amid_moves(void)
{
	struct model *model = &models[0];

	start((struct mix){ .medium = pick(0, 20), .large = pick(0, 1) });
	for (int n = 0; n < 400; n++)
		append(model);
	end_some(model, 30);
	toggle_view(model, &model->views[0]);
	end_some(model, 50);
	check_scan(model, &model->views[0], 0, model->count, sometimes_move_all);
	check_nothing_is_left();
}

static void a_scan_follows_its_records(void **state)
{
	(void)state;
	run(SMALL_ZONE, 16, 8, scan_amid_moves);
}

static void count_reads(void)
{
	const struct sim_counters *counters = sim_counters(bed.sim);
	struct model *model = &models[0];

	start((struct mix){ .medium = pick(30, 100) });
	fill_and_move(600);
	/* The cache takes the directories, and the pages of tiny records. */
	check_reads(model);
	for (struct item *item = model->items; item < model->items + model->count; item++) {
		const struct segments *segments = &model->log->segments;
		uint64_t reads = counters->ios[FW_IO_READ], bytes = counters->bytes_read;

		if (item->died_at != ALIVE ||
		    segment_sequel(segments, segment_of(segments, item->ref.number),
				   item->ref.number))
			continue;
		check_read(model, item, true);
		assert_in_range(counters->ios[FW_IO_READ] - reads, item->value_len >= 300, 1);
		assert_true(counters->bytes_read - bytes <= log_buffer_size(&item->ref));
	}
}

static void a_moved_record_takes_one_read(void **state)
{
	(void)state;
	run(16 * SMALL_ZONE, 1024, 4, count_reads);
}

static void damage_directory(const struct segment *segment)
{
	uint32_t at = directory_offset(segment->end), kind = pick(0, 3);

	for (uint32_t n = directory_size(segment->start, segment->end); n; n--) {
		uint64_t entry;

		sim_peek(bed.sim, segment->zone, at, &entry, sizeof(entry));
		if (kind == 0)
			entry = 0;
		else if (kind == 1)
			entry = random_next(&bed.random);
		else if (kind == 2 || chance(20))
			entry ^= 1ULL << pick(0, 63);
		sim_poke(bed.sim, segment->zone, at, &entry, sizeof(entry));
		at += sizeof(entry);
	}
}

static void read_past_directories(void)
{
	const struct segments *segments = &bed.log[0].segments;

	start((struct mix){ .medium = pick(2, 40), .options = true });
	fill_and_move(300);
	for (uint32_t i = 0; i < segments->count; i++)
		if (segments->at[i].count > 1)
			damage_directory(&segments->at[i]);
	cache_forget_account(&bed.zones, &bed.account);
	check_all();
	empty_zones(100, empty_zone);
	check_all();
}

static void a_damaged_directory_loses_nothing(void **state)
{
	(void)state;
	run(SMALL_ZONE, 16, 12, read_past_directories);
}

static void damage_header(struct model *model, struct item *item)
{
	uint32_t zone = segment_of(&model->log->segments, item->ref.number)->zone;
	uint32_t at = check_read(model, item, true) + pick(0, RECORD_MOVED_FIXED);
	uint8_t byte;

	sim_peek(bed.sim, zone, at, &byte, 1);
	byte ^= (uint8_t)pick(1, UINT8_MAX);
	sim_poke(bed.sim, zone, at, &byte, 1);
	item->damaged = true;
	cache_forget_account(&bed.zones, &bed.account);
}

static void read_past_headers(void)
{
	struct model *model = &models[0];

	start((struct mix){ .medium = pick(0, 20), .options = true });
	fill_and_move(300);
	for (struct item *item = model->items; item < model->items + model->count; item++)
		if (item->died_at == ALIVE && chance(4))
			damage_header(model, item);
	check_all();
}

static void a_damaged_header_loses_only_its_record(void **state)
{
	(void)state;
	run(SMALL_ZONE, 16, 12, read_past_headers);
}

/* As tenant/release.c does for one record. */
static void let_go(struct log *log, struct savepoint *savepoint, const struct item *item)
{
	savepoint->kept_from = item->ref.number + 1;
	record_hand_over(log, &item->ref, KEEPER_OTHER, KEEPER_NONE);
}

static void roll_back_under_a_snapshot(void)
{
	struct model *model = &models[0];
	const struct item *seen = &model->items[0], *unseen = &model->items[1];
	struct savepoint *empty, *former;
	struct snapshot snapshot;
	struct log *log;

	start((struct mix){ 0 });
	log = model->log;
	empty = savepoint_create(log);
	append(model);
	snapshot_open(&snapshot, log);
	append(model);
	must(savepoint_roll_back(log, empty));
	former = snapshot.base;
	assert_int_equal(record_need(log, unseen->ref.number), RECORD_KEPT);
	let_go(log, former, seen);
	let_go(log, former, unseen);
	assert_int_equal(snapshot_sees(&snapshot, seen->ref.number), 1);
	assert_int_equal(record_need(log, seen->ref.number), RECORD_HELD);
	assert_int_equal(record_need(log, unseen->ref.number), RECORD_UNNEEDED);
	snapshot_drop(&snapshot);
	assert_int_equal(record_need(log, seen->ref.number), RECORD_UNNEEDED);
	savepoints_free(log);
}

static void after_a_rollback_a_snapshot_holds_just_what_it_saw(void **state)
{
	(void)state;
	run(SMALL_ZONE, 16, 1, roll_back_under_a_snapshot);
}

/* As a checkpoint and then a batch of deletes would. */
static void reset_and_refill(void *arg)
{
	struct model *model = arg;

	for (uint32_t n = pick(0, 5); n; n--)
		bed_pause();
	segments_trim(model->log);
	for (uint32_t i = 0; i < model->count / 8; i++)
		end_item(model, &model->items[i]);
	met.resets_in_recounts += meddler.wanted;
	meddler.running = false;
	wake_all(&meddler.ended);
}

static void recount_amid_a_reset(void)
{
	struct model *model = &models[0];

	start((struct mix){ 0 });
	while (model->count < 3000)
		append(model);
	toggle_view(model, &model->views[0]);
	for (uint32_t i = model->count - model->count / 10; i < model->count; i++)
		end_item(model, &model->items[i]);
	toggle_view(model, &model->views[1]);
	toggle_view(model, &model->views[0]);

	meddler.wanted = true;
	meddler.running = true;
	must(fiber_spawn(&bed.sched, reset_and_refill, model, &bed.account));
	log_recount_held(model->log);
	meddler.wanted = false;
	while (meddler.running)
		wait_on(&bed.sched, &meddler.ended);
	check_held(model);
	toggle_view(model, &model->views[1]);
}

static void a_recount_keeps_what_has_died_since_a_reset(void **state)
{
	(void)state;
	run(4 * SMALL_ZONE, 16, 8, recount_amid_a_reset);
	assert_true(met.resets_in_recounts);
}

static void grow_amid_records(void)
{
	uint32_t count = bed.sched.geometry.zone_count + pick(1, 200);

	start((struct mix){ .medium = 50 });
	fill_and_move(200);
	must(zones_make_room(&bed.zones, count));
	zones_resize(&bed.zones, count);
	check_all();
}

static void a_grow_keeps_track_of_the_free_zones(void **state)
{
	(void)state;
	run(SMALL_ZONE, 16, 2, grow_amid_records);
}

/* How many scans can stand at this record at once, within this budget. */
static uint32_t count_parked_scans(const struct record_ref *ref, size_t budget)
{
	static struct log_scan scans[16];
	struct record record;
	uint32_t opened = 0;
	int ret;

	bed.sched.limits.borrow_bytes = budget;
	do {
		assert_true(opened < ARRAY_SIZE(scans));
		log_scan_open(&scans[opened], models[0].log, NULL);
		log_scan_seek(&scans[opened], ref->number, 0, ref->number + 1, 0);
		ret = log_scan_next(&scans[opened++], &record);
	} while (ret == 1);
	assert_int_equal(ret, -KVSSD_SC_NO_MEMORY);
	for (uint32_t i = 0; i < opened; i++)
		log_scan_close(&scans[i]);
	return opened - 1;
}

static void scan_with_little_memory(void)
{
	const struct record_ref *ref;
	size_t window;

	bed.sched.limits.read_bytes = 16384;
	window = bed.sched.limits.read_bytes + bed.sched.geometry.page_size;
	start((struct mix){ .large = 100 });
	do {
		append(&models[0]);
		ref = &models[0].items[models[0].count - 1].ref;
	} while (ref->size < 5 * SMALL_ZONE / 2);
	assert_int_equal(count_parked_scans(ref, ref->size + window / 2), 1);
	assert_int_equal(count_parked_scans(ref, 8 * (ref->size + window) - ref->size / 2), 7);
}

static void a_scan_overdraws_only_for_a_record_that_fills_the_budget(void **state)
{
	(void)state;
	run(SMALL_ZONE, 16, 4, scan_with_little_memory);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(tiny_records_survive_moves, bed_report),
		cmocka_unit_test_teardown(records_across_pages_and_zones_survive_moves, bed_report),
		cmocka_unit_test_teardown(sparse_numbers_survive_moves, bed_report),
		cmocka_unit_test_teardown(options_survive_moves, bed_report),
		cmocka_unit_test_teardown(a_scan_follows_its_records, bed_report),
		cmocka_unit_test_teardown(a_moved_record_takes_one_read, bed_report),
		cmocka_unit_test_teardown(a_damaged_directory_loses_nothing, bed_report),
		cmocka_unit_test_teardown(a_damaged_header_loses_only_its_record, bed_report),
		cmocka_unit_test_teardown(after_a_rollback_a_snapshot_holds_just_what_it_saw,
					  bed_report),
		cmocka_unit_test_teardown(a_recount_keeps_what_has_died_since_a_reset, bed_report),
		cmocka_unit_test_teardown(a_grow_keeps_track_of_the_free_zones, bed_report),
		cmocka_unit_test_teardown(a_scan_overdraws_only_for_a_record_that_fills_the_budget,
					  bed_report),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
