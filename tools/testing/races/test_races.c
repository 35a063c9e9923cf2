// SPDX-License-Identifier: MIT
/*
 * Many readers beside writes, collection and the destruction of tenants, on a device so small
 * that zones and pages of the cache are used again all the time. ThreadSanitizer judges the
 * accesses, and each reader the values. Only the first thread may use cmocka's assertions.
 */
#include <fcntl.h>
#include <glob.h>
#include <pthread.h>
#include <signal.h>

#include "../unit/rig.h"

#define DEVICE_SIZE (64 * MiB)
#define ROOM (6 * MiB) /* that ballast leaves of it */
#define MEMORY "4M"
#define PAIRS 400U
#define VALUE_MAX 6000
#define READERS 6
#define GETS_PER_WRITE 1 /* by each reader, or they would leave the writer no processor */
#define VISITORS 2
#define VISITOR_KEYS 40U
#define VISITOR_GETS 500U /* by each, before their tenant is destroyed */
#define DESTROYS 2
#define EVENTS 3000U /* enough for a parallel scan */
#define USERS 100U
#define QUERIES 3U

/* Relaxed, so that the test's own bookkeeping hides no race. */
#define peek(word) __atomic_load_n(&(word), __ATOMIC_RELAXED)
#define poke(word, value) __atomic_store_n(&(word), value, __ATOMIC_RELAXED)
#define insist(condition)        \
	((condition) ? (void)0 : \
		       (fprintf(stderr, "# line %d: %s\n", __LINE__, #condition), abort()))

struct race {
	struct kvssd *kv;
	uint32_t versions[PAIRS]; /* that have been acknowledged */
	uint64_t writes;
	bool ended;
};

struct racer {
	pthread_t thread;
	struct race *race;
	struct kvssd *kv;
	unsigned int seed;
	uint64_t gets;
};

/* Some are cached by the page, some by the record, and some never. */
static size_t len_of(uint32_t key)
{
	static const size_t lens[] = { 40, 900, 40, 3000, 200, VALUE_MAX, 900 };

	return lens[key % (sizeof(lens) / sizeof(*lens))];
}

static void make_value(uint8_t *value, uint32_t key, uint32_t version)
{
	memset(value, (int)(key + version), len_of(key));
	memcpy(value, &version, sizeof(version));
	memcpy(value + sizeof(version), &key, sizeof(key));
}

/* The version, or an error. */
static int64_t get_version(struct racer *racer, uint32_t key)
{
	uint8_t value[VALUE_MAX], expected[VALUE_MAX];
	ssize_t len = kvssd_get(racer->kv, &key, sizeof(key), value, sizeof(value));
	uint32_t version;

	if (len < 0)
		return len;
	memcpy(&version, value, sizeof(version));
	make_value(expected, key, version);
	insist((size_t)len == len_of(key) && !memcmp(value, expected, (size_t)len));
	poke(racer->gets, racer->gets + 1);
	return version;
}

static uint32_t pick_pair(unsigned int *seed)
{
	return (uint32_t)rand_r(seed) % (rand_r(seed) % 2 ? PAIRS : 8);
}

/* The second key of a pair is never behind the first, or a batch has been seen in part. */
static void *read_pairs(void *arg)
{
	struct racer *racer = arg;
	struct race *race = racer->race;

	while (!peek(race->ended)) {
		uint32_t pair = pick_pair(&racer->seed);
		int64_t acknowledged = peek(race->versions[pair]), first;

		if (racer->gets > GETS_PER_WRITE * peek(race->writes)) {
			usleep(1000);
			continue;
		}
		first = get_version(racer, 2 * pair);
		insist(first >= acknowledged && get_version(racer, 2 * pair + 1) >= first);
	}
	return NULL;
}

static void write_pair(struct kvssd *kv, uint32_t pair, uint32_t version, bool together)
{
	uint8_t value[VALUE_MAX];
	struct kvssd_batch *batch;

	insist(!kvssd_batch_new(&batch));
	for (uint32_t i = 0; i < 2; i++) {
		uint32_t key = 2 * pair + (together ? i : 1 - i);

		make_value(value, key, version);
		insist(!(together ?
				 kvssd_batch_put(batch, &key, sizeof(key), value, len_of(key), 0) :
				 kvssd_put(kv, &key, sizeof(key), value, len_of(key), 0)));
	}
	insist(!together || !kvssd_write(kv, batch, 0));
	kvssd_batch_free(batch);
}

static void *write_pairs(void *arg)
{
	struct race *race = arg;
	uint64_t writes = rig_setting("RACE_WRITES", 1000);
	struct kvssd_tenant_stat stat = { 0 };
	unsigned int seed = 1;

	while (race->writes < writes || !stat.collected_bytes) {
		uint32_t pair = rand_r(&seed) % 4 ? (uint32_t)rand_r(&seed) % (PAIRS * 3 / 4) :
						    pick_pair(&seed);

		write_pair(race->kv, pair, race->versions[pair] + 1, rand_r(&seed) % 2);
		poke(race->versions[pair], race->versions[pair] + 1);
		poke(race->writes, race->writes + 1);
		insist(race->writes % 100 || !kvssd_stat(race->kv, &stat));
		insist(race->writes < 100 * writes);
	}
	return NULL;
}

static void *read_until_destroyed(void *arg)
{
	struct racer *racer = arg;
	int64_t result;

	do
		result = get_version(racer, (uint32_t)rand_r(&racer->seed) % VISITOR_KEYS);
	while (!result);
	insist(result == -ENODEV);
	return NULL;
}

/* Its threads end, and the next ones inherit their readers. */
static void destroy_under_readers(struct rig *rig)
{
	struct kvssd *kv = rig_add_tenant(rig, "doomed", 0);
	struct racer visitors[VISITORS];
	struct kvssd_tenant tenant;
	uint32_t key = 0;

	for (uint32_t pair = 0; pair < VISITOR_KEYS / 2; pair++)
		write_pair(kv, pair, 0, true);
	assert_ok(kvssd_sync(kv));
	assert_ok(kvssd_tenant_find(rig->dev, "doomed", &tenant));
	for (unsigned int i = 0; i < VISITORS; i++) {
		visitors[i] = (struct racer){ .kv = kv, .seed = i };
		assert_ok(pthread_create(&visitors[i].thread, NULL, read_until_destroyed,
					 &visitors[i]));
	}
	for (unsigned int i = 0; i < VISITORS; i++)
		while (peek(visitors[i].gets) < VISITOR_GETS)
			usleep(1000);
	assert_ok(kvssd_tenant_destroy(rig->dev, tenant.nsid));
	assert_int_equal(kvssd_get(kv, &key, sizeof(key), NULL, 0), -ENODEV);
	for (unsigned int i = 0; i < VISITORS; i++)
		pthread_join(visitors[i].thread, NULL);
	kvssd_close(kv);
}

static void add_ballast(struct rig *rig)
{
	static const uint8_t zeros[MiB];
	struct kvssd *kv = rig_add_tenant(rig, "ballast", 0);
	struct kvssd_device_stat stat;

	for (uint32_t key = 0; !kvssd_device_stat(rig->dev, &stat) && stat.available_bytes > ROOM;
	     key++)
		assert_ok(kvssd_put(kv, &key, sizeof(key), zeros, sizeof(zeros), 0));
	assert_ok(kvssd_close(kv));
}

static void run_race(struct rig *rig)
{
	struct race race = { .kv = rig->kv };
	struct kvssd_tenant_stat stat;
	struct racer readers[READERS];
	uint64_t gets = 0;
	pthread_t writer;

	add_ballast(rig);
	for (uint32_t pair = 0; pair < PAIRS; pair++)
		write_pair(race.kv, pair, 0, true);
	/* Over TCP, the last reader shares the writer's queue. */
	for (unsigned int i = 0; i < READERS; i++) {
		readers[i] = (struct racer){ .race = &race, .kv = race.kv, .seed = i };
		if (i < READERS - 1)
			assert_ok(kvssd_open(rig_tenant_path(rig, "first"), O_RDONLY,
					     &readers[i].kv));
		assert_ok(pthread_create(&readers[i].thread, NULL, read_pairs, &readers[i]));
	}
	assert_ok(pthread_create(&writer, NULL, write_pairs, &race));
	for (int i = 0; i < DESTROYS; i++)
		destroy_under_readers(rig);
	pthread_join(writer, NULL);
	poke(race.ended, true);
	for (unsigned int i = 0; i < READERS; i++) {
		pthread_join(readers[i].thread, NULL);
		gets += readers[i].gets;
	}
	assert_ok(kvssd_stat(race.kv, &stat));
	assert_int_equal(stat.gets, gets);
	for (unsigned int i = 0; i < READERS - 1; i++)
		assert_ok(kvssd_close(readers[i].kv));
	assert_clean(rig->dev);
	assert_ok(kvssd_sync(race.kv));
}

static void put_event(struct kvssd *kv, uint32_t key)
{
	char value[400];
	int len = snprintf(value, sizeof(value),
			   "{\"user\":\"u%u\",\"kind\":\"%s\",\"amount\":1,\"pad\":\"%300s\"}",
			   key % USERS, key % 2 ? "buy" : "view", "");

	insist(!kvssd_put(kv, &key, sizeof(key), value, (size_t)len, 0));
}

/* Every query has the same answer, since the writer only puts events again. */
static void *group_events(void *arg)
{
	struct racer *racer = arg;
	struct kvssd_query *query;

	insist(!kvssd_query_new(&query) && !kvssd_query_term(query, "kind=buy", 0) &&
	       !kvssd_query_where(query, "amount * 2 = 2") &&
	       !kvssd_query_group_by(query, "user") &&
	       !kvssd_query_aggregate(query, KVSSD_SUM, "amount"));
	for (uint64_t round = 1; round <= QUERIES; round++) {
		struct kvssd_cursor *cursor;
		struct kvssd_row row;
		uint32_t groups = 0;

		insist(!kvssd_find(racer->kv, query, &cursor));
		for (; kvssd_cursor_next(cursor, &row) > 0; groups++) {
			int64_t sum;

			memcpy(&sum, (const char *)row.value + row.value_len - sizeof(sum),
			       sizeof(sum));
			insist(sum == EVENTS / USERS);
		}
		insist(groups == USERS / 2 && !kvssd_cursor_close(cursor));
		poke(racer->gets, round);
	}
	kvssd_query_free(query);
	return NULL;
}

static bool has_helper_thread(void)
{
	bool found = false;
	glob_t names;

	assert_ok(glob("/proc/self/task/*/comm", 0, NULL, &names));
	for (size_t i = 0; i < names.gl_pathc; i++) {
		FILE *file = fopen(names.gl_pathv[i], "r");
		char name[32];

		found |= file && fgets(name, sizeof(name), file) && !strcmp(name, "kvssd-help\n");
		if (file)
			fclose(file);
	}
	globfree(&names);
	return found;
}

static void helpers_work_on_queries_beside_writes(void **state)
{
	struct rig *rig = *state;
	struct racer askers[2];
	unsigned int seed = 1;
	cpu_set_t cores;

	setenv("KVSSD_MEMORY", "16M", 1);
	rig_format(rig, DEVICE_SIZE);
	for (uint32_t key = 0; key < EVENTS; key++)
		put_event(rig->kv, key);
	for (unsigned int i = 0; i < 2; i++) {
		askers[i] = (struct racer){ .kv = rig->kv };
		assert_ok(pthread_create(&askers[i].thread, NULL, group_events, &askers[i]));
	}
	for (uint32_t i = 0; i < EVENTS / 2 && peek(askers->gets) < QUERIES; i++)
		put_event(rig->kv, (uint32_t)rand_r(&seed) % EVENTS);
	for (unsigned int i = 0; i < 2; i++)
		pthread_join(askers[i].thread, NULL);
	assert_ok(sched_getaffinity(0, sizeof(cores), &cores));
	assert_int_equal(has_helper_thread(), CPU_COUNT(&cores) > 1);
}

static void threads_read_an_image(void **state)
{
	setenv("KVSSD_MEMORY", MEMORY, 1);
	rig_format(*state, DEVICE_SIZE);
	run_race(*state);
}

static void queues_read_from_a_server(void **state)
{
	struct rig *rig = *state;

	assert_ok(kvssd_format(rig->image, DEVICE_SIZE, 0));
	rig->server_memory = MEMORY;
	rig_start_server(rig);
	assert_ok(kvssd_device_open(rig->device, O_RDWR, &rig->dev));
	rig->kv = rig_add_tenant(rig, "first", 0);
	run_race(rig);
	/* Its queues are still open, and one has a thread. */
	rig_stop_server(rig, SIGTERM);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_FOLDER(threads_read_an_image),
		IN_FOLDER(queues_read_from_a_server),
		IN_FOLDER(helpers_work_on_queries_beside_writes),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
