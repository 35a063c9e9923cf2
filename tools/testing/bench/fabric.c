// SPDX-License-Identifier: MIT
/*
 * Puts and gets over one TCP connection on loopback, beside Valkey. The records fit in the memory
 * of both. Both make a put durable within a second, and neither is timed up to a sync.
 */
#include "valkey.h"

struct slot {
	uint64_t i;
	char key[KEY_LEN], buf[TCP_VALUE_SIZE];
};

static void send_command(struct kvssd_queue *queue, struct slot *slot, bool is_put)
{
	key_of(slot->i, slot->key);
	if (is_put)
		must(kvssd_queue_put(queue, slot->key, KEY_LEN, value_of(slot->i, 0),
				     TCP_VALUE_SIZE, 0, slot));
	else
		must(kvssd_queue_get(queue, slot->key, KEY_LEN, slot->buf, TCP_VALUE_SIZE, slot));
}

static void drive_kvssd(void *kv, struct traffic traffic)
{
	static struct slot slots[TCP_DEPTH_MAX];
	struct kvssd_completion done[TCP_DEPTH_MAX];
	uint64_t sent = 0, ended = 0;
	struct kvssd_queue *queue;
	ssize_t idle = traffic.depth;

	must(kvssd_queue_new(kv, traffic.depth, &queue));
	for (unsigned int i = 0; i < traffic.depth; i++)
		done[i].tag = &slots[i];
	while (ended < traffic.commands) {
		for (ssize_t i = 0; i < idle && sent < traffic.commands; i++) {
			struct slot *slot = done[i].tag;

			slot->i = traffic_record(&traffic, sent++);
			send_command(queue, slot, traffic.puts);
		}
		idle = must(kvssd_queue_wait(queue, done, 1, traffic.depth));
		for (ssize_t i = 0; i < idle; i++, ended++) {
			const struct slot *slot = done[i].tag;

			must(done[i].result);
			if (!traffic.puts)
				check_value(slot->i, 0, slot->buf, done[i].result, TCP_VALUE_SIZE);
		}
	}
	kvssd_queue_free(queue);
}

static void drive_valkey(void *valkey, struct traffic traffic)
{
	valkey_drive(valkey, traffic);
}

typedef void driver(void *server, struct traffic traffic);

static double rate(driver *drive, void *server, struct traffic traffic)
{
	double start = seconds();

	drive(server, traffic);
	return (double)traffic.commands / (seconds() - start);
}

static void measure(driver *drive, void *server)
{
	const uint64_t records = counted(60000, 180000), gets = counted(100000, 1000000);
	pid_t holder;

	warm_free_memory(MEMORY_BYTES + records * TCP_VALUE_SIZE * 3 / 2);
	figure("puts/s", rate(drive, server, (struct traffic){ true, 32, records, records, 0 }));
	holder = hold_page_cache();
	drive(server, (struct traffic){ false, 32, records, records, 1 });
	figure("gets/s", rate(drive, server, (struct traffic){ false, 32, records, gets, 2 }));
	figure("gets/s at depth 1",
	       rate(drive, server, (struct traffic){ false, 1, records, gets / 20, 3 }));
	release_page_cache(holder);
}

static void on_kvssd(const void *arg)
{
	struct server server;

	(void)arg;
	server_start_fresh(&server, 4ULL << 30, KVSSD_MODE_LSM);
	measure(drive_kvssd, server.kv);
	server_stop(&server);
}

static void on_valkey(const void *arg)
{
	struct valkey valkey;

	(void)arg;
	valkey_start(&valkey);
	measure(drive_valkey, &valkey);
	valkey_stop(&valkey);
}

void bench_fabric(void)
{
	trial("TCP", "kvssd", on_kvssd, NULL);
	if (has_program("valkey-server"))
		trial("TCP", "Valkey", on_valkey, NULL);
}
