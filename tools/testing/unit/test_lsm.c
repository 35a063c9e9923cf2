// SPDX-License-Identifier: MIT
/* lsm/ against an array that has each key's live record. The log supplies only live bits. */
#include "layers/bed.h"
#include "log/savepoint.h"
#include "lsm/forest.h"
#include "lsm/run.h"

#define KEYS_MAX 32768U
#define RECORDS_MAX 65536U
#define VIEWS 3
#define QUEUES_MAX 6U
#define NO_KEY UINT32_MAX
#define POP_STEPS_MAX 64U /* dead entries; a gap is left after 40 */

/* A snapshot, and the array as it was then. */
struct view {
	struct snapshot snapshot;
	bool open;
	uint32_t live[KEYS_MAX];
};

/* Keys are known by their ranks. */
static uint32_t key_count, prefix_len, tail_max;
static uint32_t live[KEYS_MAX]; /* a record's number, or 0 */
static uint32_t key_of[RECORDS_MAX];
static struct view views[VIEWS];

static struct forest forest;
static struct tree_type type = { .keep = tree_keep_record };
static struct tree *tree;
static struct log *const values = &bed.log[0];

/* Keys come in fours, of which each is a prefix of the next, and differs only by a zero byte. */
static uint32_t make_key(uint32_t rank, uint8_t *key)
{
	uint32_t len = prefix_len, tail = rank % 4 == 3 ? mix64(rank) % (tail_max + 1) : 0;
	uint64_t state = rank;

	memset(key, 'k', len);
	key[len++] = (uint8_t)(rank / 4 >> 8);
	key[len++] = (uint8_t)(rank / 4);
	memset(key + len, 0, rank % 4);
	len += rank % 4;
	random_fill(&state, key + len, tail);
	return len + tail;
}

/* A record of one byte, whose other fields tell it from its neighbours. */
static struct record_ref ref_of(uint64_t number)
{
	uint32_t overhead = 14 + number % 40;

	return (struct record_ref){ number, (uint32_t)mix64(number) >> 8, overhead + 1, overhead,
				    number % 3 == 0 };
}

static void start(uint32_t keys, uint32_t memtable_entries, uint32_t mergers)
{
	key_count = keys;
	prefix_len = chance(50) ? 0 : pick(1, 40);
	tail_max = chance(70) ? 20 : TREE_KEY_MAX - prefix_len - 5;
	memset(live, 0, sizeof(live));
	for (int i = 0; i < VIEWS; i++)
		views[i].open = false;
	type.unique = bed.seed % 3;
	bed.sched.limits.memtable_entries = memtable_entries;
	forest = (struct forest){ .sched = &bed.sched, .dev = &bed.dev, .zones = &bed.zones };
	tree = tree_create(&forest, &bed.account, values, &type);
	assert_non_null(tree);
	must(fiber_spawn(&bed.sched, flusher, &forest, &bed.sched.account));
	while (mergers--)
		must(fiber_spawn(&bed.sched, merger, &forest, &bed.sched.account));
}

static void toggle_view(struct view *view)
{
	if (view->open) {
		snapshot_drop(&view->snapshot);
	} else {
		snapshot_open(&view->snapshot, values);
		memcpy(view->live, live, key_count * sizeof(*live));
	}
	view->open = !view->open;
}

static void close_views(void)
{
	for (int i = 0; i < VIEWS; i++)
		if (views[i].open)
			toggle_view(&views[i]);
}

static void settle(void)
{
	while (forest_has_work(&forest))
		wait_on(&bed.sched, forest_next_step(&forest));
}

/* The tree must give back all that it has counted. */
static void finish(void)
{
	close_views();
	tree_retire(tree);
	while (forest.busy)
		wait_on(&bed.sched, &forest.progress);
	assert_null(forest.trees.first);
	assert_int_equal(forest.memtable_bytes, 0);
	assert_int_equal(forest.overlap_pages, 0);
	assert_int_equal(bed.dev.space.tree_pages, 0);
	assert_int_equal(bed.dev.space.unflushed_bytes, 0);
	list_for_each(struct blob, blob, &bed.zones.blobs, link)
		assert_true(blob->kind == BLOB_METADATA || blob->kind == BLOB_MIRROR);
}

static void erase(uint32_t rank)
{
	struct record_ref ref = ref_of(live[rank]);

	if (!ref.number)
		return;
	must(bitmap_prepare(&bed.logs, &values->live, ref.number));
	log_end_record(values, &ref, 0);
	tree_note_deaths(tree, 1);
	live[rank] = 0;
}

static void put(uint32_t rank)
{
	struct record record = { .ref = ref_of(values->next_number), .key_len = 1 };
	uint64_t deadline = FW_NEVER;
	uint8_t key[TREE_KEY_MAX];

	assert_true(record.ref.number < RECORDS_MAX);
	must(tree_throttle(tree, &deadline));
	erase(rank);
	must(bitmap_prepare(&bed.logs, &values->live, record.ref.number));
	must(tree_insert(tree, key, make_key(rank, key), &record.ref));
	log_give_life(values, &record);
	key_of[record.ref.number] = rank;
	live[rank] = (uint32_t)values->next_number++;
}

static void change_any(void)
{
	uint32_t rank = pick(0, chance(20) ? MIN(key_count - 1, 7) : key_count - 1);

	if (chance(25))
		erase(rank);
	else
		put(rank);
	if (chance(2))
		bed_pause();
}

/* Returns the rank of the key that this ref was inserted with. */
static uint32_t check_ref(const struct record_ref *ref)
{
	struct record_ref inserted = ref_of(ref->number);

	assert_in_range(ref->number, 1, values->next_number - 1);
	must(memcmp(ref, &inserted, sizeof(*ref)));
	return key_of[ref->number];
}

static void check_lookups(uint32_t count)
{
	while (type.unique && count--) {
		uint32_t rank = pick(0, key_count - 1);
		uint8_t key[TREE_KEY_MAX];
		struct record_ref ref;
		int found = tree_find(tree, key, make_key(rank, key), NULL, &ref);

		assert_in_range(found, live[rank] != 0, 1);
		if (found)
			assert_int_equal(check_ref(&ref), rank);
		if (live[rank])
			assert_int_equal(ref.number, live[rank]);
	}
}

/* A reader of the ranks from low to before high, which uses an iterator as a query does. */
struct reader {
	struct snapshot *snapshot;
	const uint32_t *live;
	uint32_t low, high;
	bool descending;
	struct tree_iter *iter;
	uint64_t last; /* the place of the last entry in the reader's order */
	uint32_t dead_steps;
};

static void reader_open(struct reader *reader)
{
	uint32_t from = reader->descending ? reader->high : reader->low;
	uint8_t key[TREE_KEY_MAX];

	must(tree_iter_open(tree, reader->descending, &reader->iter));
	if (from && from < key_count)
		tree_iter_seek(reader->iter, key, make_key(from, key));
}

static uint32_t check_entry(struct reader *reader, const struct tree_entry *entry)
{
	uint32_t rank = check_ref(&entry->ref);
	uint64_t place = (uint64_t)rank << 32 | (RECORDS_MAX - entry->ref.number);
	uint8_t key[TREE_KEY_MAX];

	assert_int_equal(entry->key_len, make_key(rank, key));
	must(memcmp(entry->key, key, entry->key_len));
	place = reader->descending ? ~place : place;
	assert_true(place > reader->last);
	reader->last = place;
	return rank;
}

static uint32_t next_in_tree(struct reader *reader)
{
	struct tree_entry entry;
	int found;

	while ((found = tree_iter_next(reader->iter, &entry)) > 0) {
		uint32_t rank = check_entry(reader, &entry);

		if (reader->descending ? rank < reader->low : rank >= reader->high)
			return NO_KEY;
		if (reader->live[rank] == entry.ref.number) {
			if (!reader->descending && type.unique)
				tree_iter_pass_key(reader->iter);
			return rank;
		}
		reader->dead_steps++;
		if (entry.ref.number < reader->snapshot->end)
			tree_iter_pass_dead(reader->iter, reader->snapshot->id);
	}
	must(found);
	return NO_KEY;
}

static uint32_t next_in_model(struct reader *reader)
{
	while (reader->low < reader->high) {
		uint32_t rank = reader->descending ? --reader->high : reader->low++;

		if (reader->live[rank])
			return rank;
	}
	return NO_KEY;
}

static uint32_t reader_next(struct reader *reader)
{
	uint32_t rank = next_in_tree(reader);

	assert_int_equal(rank, next_in_model(reader));
	return rank;
}

/* between(), if given, runs after each key. */
static void check_range(struct view *view, uint32_t low, uint32_t high, bool descending,
			void (*between)(void))
{
	struct reader reader = { &view->snapshot, view->live, low, high, .descending = descending };

	reader_open(&reader);
	while (reader_next(&reader) != NO_KEY)
		if (between)
			between();
	tree_iter_close(reader.iter);
}

static void check_any_range(struct view *view, void (*between)(void))
{
	uint32_t low = pick(0, key_count - 1), high = pick(low + 1, MIN(low + 600, key_count));

	check_range(view, low, high, chance(50), between);
}

static void check_present(void)
{
	static struct view present;

	present.open = false;
	toggle_view(&present);
	check_range(&present, 0, key_count, chance(50), NULL);
	toggle_view(&present);
	check_lookups(200);
}

/* With no snapshot left, a merge of all runs keeps just the live entries. */
static void check_purge(void)
{
	struct tree_size size;

	close_views();
	settle();
	forest_review(&forest, true);
	must(tree_merge_all(tree));
	tree_size(tree, &size);
	assert_int_equal(size.entries, values->keys);
	assert_in_range(tree->run_count, 0, 1);
	check_present();
}

static void churn(void)
{
	start(1U << pick(5, 12), 1U << pick(5, 9), 2);
	for (int round = 0; round < 8; round++) {
		struct view *view = &views[pick(0, VIEWS - 1)];

		for (uint32_t n = pick(100, 1200); n; n--)
			change_any();
		toggle_view(view);
		check_present();
		for (view = views; view < views + VIEWS; view++)
			if (view->open)
				check_any_range(view, change_any);
		bed_checkpoint();
	}
	assert_true(bed.account.merges);
	check_purge();
	finish();
}

static void lookups_and_iterators_agree_with_the_model(void **state)
{
	(void)state;
	bed_run((struct bed_shape){ 400, 4 * FW_ZONE_SIZE_MIN, 16 }, 24, churn);
}

static uint32_t parts_seen;

static uint32_t zone_with_most_garbage(void)
{
	uint32_t best = ZONE_NONE, most = 0;

	for (uint32_t i = ZONE_FIRST_DATA; i < bed.sched.geometry.zone_count; i++) {
		const struct zone *zone = &bed.zones.table[i];

		if (zone->state == ZONE_BLOB && !zone->writer &&
		    zone_garbage(&bed.zones, i) > most) {
			most = zone_garbage(&bed.zones, i);
			best = i;
		}
	}
	return best;
}

/* Stands in for the collector. While the merge waits for it, the tree must be whole. */
static void collect(void *arg)
{
	(void)arg;
	for (;;) {
		while (!forest.starved)
			wait_on(&bed.sched, &bed.dev.space.collector);
		if (tree->runs[0]->tables[0]->blob->kind == BLOB_MERGED && parts_seen++ % 3 == 0)
			check_present();
		bed_checkpoint();
		while (bed.dev.space.free_zones < space_floor(&bed.dev, SPACE_MERGE) + 2 &&
		       forest.starved) {
			uint32_t zone = zone_with_most_garbage();

			assert_int_not_equal(zone, ZONE_NONE);
			must(blobs_evacuate(&bed.zones, zone));
			bed_checkpoint();
		}
		bed_pause();
	}
}

static void merge_in_little_room(void)
{
	uint32_t runs = pick(2, 4), zone, room, tree_zones;

	start(12000, 16384, 0);
	tail_max = 500;
	for (uint32_t run = 0; run < runs; run++) {
		for (uint32_t rank = 0; rank < key_count; rank++)
			if (chance(140 / runs))
				put(rank);
		tree_freeze(tree);
		while (tree->frozen)
			wait_on(&bed.sched, &forest.progress);
	}
	bed_checkpoint();
	/* Each input has a table that is half read, and the output has one that is half written. */
	room = runs + 2;
	tree_zones = (uint32_t)(tree->pages * BLOB_PAGE / bed.sched.geometry.zone_size);
	assert_true(tree_zones > 2 * room);
	while (bed.dev.space.free_zones > space_floor(&bed.dev, SPACE_MERGE) + room)
		must(zone_take(&bed.zones, false, &zone));

	parts_seen = 0;
	must(fiber_spawn(&bed.sched, collect, NULL, &bed.sched.account));
	must(fiber_spawn(&bed.sched, merger, &forest, &bed.sched.account));
	check_purge();
	assert_true(parts_seen);
	finish();
}

static void a_merge_needs_few_zones(void **state)
{
	(void)state;
	bed_run((struct bed_shape){ 128, FW_ZONE_SIZE_MIN, 64 }, 5, merge_in_little_room);
}

/* A range of the ranks. Keys are pushed at one end, and popped from the other. */
struct queue {
	uint32_t low, high, pushed;
	bool descending;
};

static uint32_t nth_of(const struct queue *queue, uint32_t n)
{
	return queue->descending ? queue->high - 1 - n : queue->low + n;
}

static void push(struct queue *queue)
{
	if (queue->pushed < queue->high - queue->low)
		put(nth_of(queue, queue->pushed++));
}

/* Each pop is a new reader, which starts at the head. Returns the dead entries that it passed. */
static uint32_t pop(const struct queue *queue)
{
	struct snapshot snapshot;
	struct reader reader = { &snapshot, live, queue->low, queue->high,
				 .descending = queue->descending };
	uint32_t rank;

	snapshot_open(&snapshot, values);
	reader_open(&reader);
	rank = reader_next(&reader);
	tree_iter_close(reader.iter);
	snapshot_drop(&snapshot);
	if (rank != NO_KEY)
		erase(rank);
	return reader.dead_steps;
}

static void make_queues(struct queue *queues, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++) {
		queues[i] = (struct queue){ key_count / count * i, key_count / count * (i + 1),
					    .descending = (bed.seed + i) % 2 };
		for (uint32_t n = pick(0, 100); n; n--)
			push(&queues[i]);
	}
}

/* No merger runs, so every dead entry stays, and only gaps can keep the pops short. */
static void pop_from_queues(void)
{
	uint32_t count = bed.seed <= 2 ? 1 : pick(2, QUEUES_MAX);
	struct queue queues[QUEUES_MAX] = { 0 };
	struct tree_size size;

	start(3000, 1024, 0);
	make_queues(queues, count);
	for (uint32_t n = 0; n < key_count; n++) {
		struct queue *queue = &queues[pick(0, count - 1)];

		push(queue);
		assert_in_range(pop(queue), 0, POP_STEPS_MAX);
	}
	tree_size(tree, &size);
	assert_true(size.entries - values->keys > 30ULL * POP_STEPS_MAX);
	check_present();
	finish();
}

static void a_pop_passes_few_dead_entries(void **state)
{
	(void)state;
	bed_run((struct bed_shape){ 128, 4 * FW_ZONE_SIZE_MIN, 256 }, 6, pop_from_queues);
}

static void sometimes_put(void)
{
	if (chance(10))
		put(pick(0, key_count - 1));
}

static void disturb_queues(void)
{
	uint32_t count = pick(1, 3), with_gaps = 0;
	struct queue queues[QUEUES_MAX] = { 0 };

	start(1200, 1U << pick(8, 10), bed.seed % 4 == 0);
	make_queues(queues, count);
	for (uint32_t n = 0; n < 1500; n++) {
		struct queue *queue = &queues[pick(0, count - 1)];
		struct view *view = &views[pick(0, VIEWS - 1)];

		push(queue);
		/* Behind the head, where a gap says that all is dead. */
		if (chance(8))
			put(nth_of(queue, pick(0, queue->pushed - 1)));
		pop(queue);
		if (chance(1))
			toggle_view(view);
		if (view->open && chance(4))
			check_range(view, queue->low, queue->high, chance(50),
				    chance(20) ? sometimes_put : NULL);
		with_gaps += tree->gaps.first != NULL;
	}
	assert_true(with_gaps);
	check_present();
	finish();
}

static void gaps_hide_neither_inserts_nor_what_older_snapshots_see(void **state)
{
	(void)state;
	bed_run((struct bed_shape){ 128, 4 * FW_ZONE_SIZE_MIN, 16 }, 8, disturb_queues);
}

static uint64_t count_entries(void)
{
	struct tree_size size;

	tree_size(tree, &size);
	return size.entries;
}

static void put_often(uint32_t rank)
{
	for (int i = 0; i < 100; i++)
		put(rank);
}

static void flush_all(void)
{
	tree_freeze(tree);
	while (tree->frozen)
		wait_on(&bed.sched, &forest.progress);
}

/* A get at a snapshot passes all of its key's newer entries. */
static void overwrite_one_key(void)
{
	start(4, 1024, 0);
	type.unique = true;
	put(0);
	assert_non_null(savepoint_create(values));
	put_often(0);
	assert_int_equal(count_entries(), 2);
	toggle_view(&views[0]);
	put_often(0);
	flush_all();
	assert_int_equal(count_entries(), 3);
	check_range(&views[0], 0, key_count, false, NULL);
	check_present();
	savepoints_free(values);
	finish();
}

static void a_key_keeps_only_the_entries_that_snapshots_may_see(void **state)
{
	(void)state;
	bed_run((struct bed_shape){ 128, 4 * FW_ZONE_SIZE_MIN, 16 }, 1, overwrite_one_key);
}

static void merge_tables_as_large_as_zones(void)
{
	const uint64_t capacity = (uint64_t)bed.sched.geometry.zone_count * FW_ZONE_SIZE_MIN;
	struct space *space = &bed.dev.space;

	bed.sched.limits.table_blocks = FW_ZONE_SIZE_MIN / BLOB_PAGE;
	start(3 * 8000, 8192, 1);
	for (uint32_t run = 0; run < 3; run++) {
		for (uint32_t rank = run; rank < key_count; rank += 3)
			put(rank);
		flush_all();
		assert_true(tree->runs[0]->pages >= bed.sched.limits.table_blocks);
	}
	assert_int_equal(tree->run_count, 3);
	/* As on a full device, whose only free zones are those of the floors. */
	space->record_bytes += capacity;
	space->headroom = space->free_zones;
	erase(0);
	must(tree_merge_all(tree));
	assert_int_equal(tree->run_count, 1);
	space->record_bytes -= capacity;
	check_present();
	finish();
}

static void the_runs_of_a_full_device_can_always_merge(void **state)
{
	(void)state;
	bed_run((struct bed_shape){ 128, FW_ZONE_SIZE_MIN, 16 }, 4, merge_tables_as_large_as_zones);
}

/* A merger's window still holds its last merge, which may have been on loan. */
static void choose_a_tier(void)
{
	struct window window = { .first = 1, .on_loan = true };

	start(4, 1024, 0);
	for (uint32_t rank = 0; rank < key_count; rank++) {
		put(rank);
		flush_all();
	}
	assert_ptr_equal(tree_to_merge(&forest, &window), tree);
	assert_int_equal(window.count, key_count);
	assert_false(window.on_loan);
	finish();
}

static void an_ordinary_merge_is_not_on_loan(void **state)
{
	(void)state;
	bed_run((struct bed_shape){ 128, 4 * FW_ZONE_SIZE_MIN, 16 }, 1, choose_a_tier);
}

static void read_many_runs(void)
{
	start(400, 1024, 0);
	for (uint32_t rank = 0; rank < key_count; rank++) {
		put(rank);
		flush_all();
	}
	bed.sched.limits.borrow_bytes = key_count / 4 * BLOB_PAGE;
	must(fiber_spawn(&bed.sched, merger, &forest, &bed.sched.account));
	check_present();
	finish();
}

static void an_iterator_waits_until_its_runs_fit_in_memory(void **state)
{
	(void)state;
	bed_run((struct bed_shape){ 128, 4 * FW_ZONE_SIZE_MIN, 16 }, 2, read_many_runs);
}

static void look_up_without_budget(void)
{
	struct limits *limits = &bed.sched.limits;
	struct tree_entry entry;
	struct tree_iter *iter;
	void *taken;

	start(4, 1024, 0);
	put(0);
	flush_all();
	taken = mem_borrow(&bed.sched, limits->borrow_bytes);
	assert_non_null(taken);
	must(tree_iter_open_for_lookup(tree, &iter));
	assert_int_equal(tree_iter_next(iter, &entry), 1);
	assert_int_equal(entry.ref.number, live[0]);
	tree_iter_close(iter);
	mem_return(&bed.sched, taken);
	finish();
}

static void a_lookup_goes_on_when_requests_have_taken_their_memory(void **state)
{
	(void)state;
	bed_run((struct bed_shape){ 128, 4 * FW_ZONE_SIZE_MIN, 16 }, 1, look_up_without_budget);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(lookups_and_iterators_agree_with_the_model, bed_report),
		cmocka_unit_test_teardown(a_merge_needs_few_zones, bed_report),
		cmocka_unit_test_teardown(the_runs_of_a_full_device_can_always_merge, bed_report),
		cmocka_unit_test_teardown(an_ordinary_merge_is_not_on_loan, bed_report),
		cmocka_unit_test_teardown(an_iterator_waits_until_its_runs_fit_in_memory,
					  bed_report),
		cmocka_unit_test_teardown(a_pop_passes_few_dead_entries, bed_report),
		cmocka_unit_test_teardown(gaps_hide_neither_inserts_nor_what_older_snapshots_see,
					  bed_report),
		cmocka_unit_test_teardown(a_key_keeps_only_the_entries_that_snapshots_may_see,
					  bed_report),
		cmocka_unit_test_teardown(a_lookup_goes_on_when_requests_have_taken_their_memory,
					  bed_report),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
