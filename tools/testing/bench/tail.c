// SPDX-License-Identifier: MIT
/* The tail of the latency of 32 KB puts: in-process, and in the set-up of the KVBDEV paper. */
#include <stdlib.h>
#include <string.h>

#include "store.h"

#define VALUE_SIZE 32768
#define PACE_BYTES 255e6 /* a second: what RocksDB took in the paper */
#define CLIENTS 15

static void report_latencies(double *samples, uint64_t count, double took)
{
	figure("puts/s", (double)count / took);
	figure("p50 us", percentile(samples, count, 0.5));
	figure("p99 us", percentile(samples, count, 0.99));
	figure("p99.9 us", percentile(samples, count, 0.999));
	figure("max us", percentile(samples, count, 1));
}

static void time_large_puts(const struct store_type *type, double interval)
{
	uint64_t count = counted(3000, 30000);
	void *store = store_open_warm(type, store_capacity(count, VALUE_SIZE), count, VALUE_SIZE);
	double *samples = allocate(count * sizeof(*samples)), begin = seconds();
	char key[KEY_LEN], buf[VALUE_SIZE];

	for (uint64_t i = 0; i < count; i++) {
		/* From when it is due, so that a stall also counts for the puts that it delays. */
		double start = interval ? begin + (double)i * interval : seconds();

		while (interval && seconds() < start)
			;
		key_of(i, key);
		type->put(store, i, key, value_of(i, 0), VALUE_SIZE, false);
		samples[i] = (seconds() - start) * 1e6;
	}
	type->sync(store);
	report_latencies(samples, count, seconds() - begin);
	store_read(type, store, count, VALUE_SIZE, count / 10, 1, buf);
	free(samples);
}

static void latency(const void *type)
{
	time_large_puts(type, 0);
}

/* Flat out, the faster engine carries more load. Here all carry the same. */
static void paced_latency(const void *type)
{
	time_large_puts(type, VALUE_SIZE / PACE_BYTES);
}

void bench_tail(void)
{
	static const struct store_type *const types[] = { &store_kvssd, &store_kvssd_hash,
							  &store_rocksdb, &store_blobdb };

	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		trial("32 KB latency", types[i]->name, latency, types[i]);
		trial("32 KB paced latency", types[i]->name, paced_latency, types[i]);
	}
}

struct clients {
	const struct store_type *type;
	void *stores[CLIENTS];
	uint64_t each;
	double *samples;
};

static uint64_t puts_in_all(void)
{
	return CLIENTS * counted(600, 4000);
}

/* The paper's keys rise, as in db_bench's fillseq. */
static void rising_key(uint64_t i, char key[KEY_LEN + 1])
{
	snprintf(key, KEY_LEN + 1, "%016llx", (unsigned long long)i);
}

static void put_one_by_one(void *context, unsigned int index)
{
	const struct clients *clients = context;
	char key[KEY_LEN + 1];

	for (uint64_t i = index; i < clients->each * CLIENTS; i += CLIENTS) {
		double start;

		rising_key(i, key);
		start = seconds();
		clients->type->put(clients->stores[index], i, key, value_of(i, 0), VALUE_SIZE,
				   false);
		clients->samples[i] = (seconds() - start) * 1e6;
	}
}

static void time_clients(struct clients *clients)
{
	const uint64_t count = puts_in_all();
	char key[KEY_LEN + 1], buf[VALUE_SIZE];
	double start;

	clients->each = count / CLIENTS;
	clients->samples = allocate(count * sizeof(double));
	warm_free_memory(MEMORY_BYTES + count * VALUE_SIZE * 3 / 2);
	start = seconds();
	run_threads(CLIENTS, put_one_by_one, clients);
	clients->type->sync(clients->stores[0]);
	report_latencies(clients->samples, count, seconds() - start);
	for (uint64_t i = 0; i < count; i += 11) {
		rising_key(i, key);
		check_value(i, 0, buf,
			    clients->type->get(clients->stores[0], i, key, buf, VALUE_SIZE),
			    VALUE_SIZE);
	}
	free(clients->samples);
}

static void clients_over_tcp(const void *arg)
{
	struct clients clients = { .type = &store_kvssd_hash };
	struct server server;

	(void)arg;
	server_start_fresh(&server, store_capacity(puts_in_all(), VALUE_SIZE), KVSSD_MODE_HASH);
	for (size_t i = 0; i < CLIENTS; i++) {
		struct kvssd *kv;

		must(kvssd_open(server.tenant, O_RDWR, &kv));
		clients.stores[i] = kv;
	}
	time_clients(&clients);
	for (size_t i = 0; i < CLIENTS; i++)
		must(kvssd_close(clients.stores[i]));
	server_stop(&server);
}

/* In the paper RocksDB's files cross the network too. Here it is spared that. */
static void clients_in_process(const void *type)
{
	struct clients clients = { .type = type };

	clients.stores[0] = clients.type->open(0, VALUE_SIZE);
	for (size_t i = 1; i < CLIENTS; i++)
		clients.stores[i] = clients.stores[0];
	time_clients(&clients);
}

void bench_kvbdev(void)
{
	trial("15 clients", "kvssd", clients_over_tcp, NULL);
	trial("15 clients", store_rocksdb.name, clients_in_process, &store_rocksdb);
	trial("15 clients", store_blobdb.name, clients_in_process, &store_blobdb);
}
