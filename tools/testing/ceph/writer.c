// SPDX-License-Identifier: MIT
/*
 * usage: writer TENANT
 * Writes numbered, synced records until the key "stop" exists, and then checks each that was
 * acknowledged. It opens the tenant only at the start, and tries each write until it succeeds.
 * A second handle always has an unsynced write, and syncs after each outage.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "kvssd.h"

#define ROUND 25
#define VALUE_MAX 6000
#define RETRY_US 50000

struct record {
	char key[16], value[VALUE_MAX];
	size_t key_len, len;
};

static long now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static void die(const char *what, int err)
{
	fprintf(stderr, "writer: %s: %s\n", what, kvssd_strerror(err));
	exit(1);
}

static void make_record(struct record *record, unsigned int number)
{
	record->key_len = (size_t)snprintf(record->key, sizeof(record->key), "r%08u", number);
	record->len = 1 + number * 977 % VALUE_MAX;
	for (size_t i = 0; i < record->len; i++)
		record->value[i] = (char)('a' + (number + i * i) % 26);
}

static void check(struct kvssd *kv, unsigned int count)
{
	static struct record record;
	static char found[VALUE_MAX];

	for (unsigned int number = 0; number < count; number++) {
		ssize_t len;

		make_record(&record, number);
		len = kvssd_get(kv, record.key, record.key_len, found, sizeof(found));
		if (len != (ssize_t)record.len || memcmp(found, record.value, record.len) != 0)
			die(record.key, len < 0 ? (int)len : -EBADMSG);
	}
	printf("checked %u\n", count);
}

/* True if it took more than one try. */
static bool write_record(struct kvssd *kv, unsigned int number)
{
	static struct record record;
	bool failed = false;

	make_record(&record, number);
	while (kvssd_put(kv, record.key, record.key_len, record.value, record.len, KVSSD_SYNC)) {
		failed = true;
		usleep(RETRY_US);
	}
	return failed;
}

static const char *sync_outcome(struct kvssd *kv)
{
	int err = kvssd_sync(kv);

	if (err && err != -EIO)
		die("sync", err);
	return err ? "may be lost" : "are safe";
}

int main(int argc, char **argv)
{
	struct kvssd *kv, *unsynced;
	unsigned int count = 0;
	bool stop = false;
	int err;

	if (argc != 2)
		return 2;
	err = kvssd_open(argv[1], O_RDWR, &kv) ?: kvssd_open(argv[1], O_RDWR, &unsynced);
	if (err)
		die(argv[1], err);
	setvbuf(stdout, NULL, _IOLBF, 0);
	while (!stop) {
		long last = now_ms(), longest = 0;
		bool failed = kvssd_put(unsynced, "unsynced", 8, "", 0, 0);

		for (int i = 0; i < ROUND; i++, last = now_ms()) {
			failed |= write_record(kv, count++);
			longest = now_ms() - last > longest ? now_ms() - last : longest;
		}
		if (failed)
			printf("outage of %ld ms; unsynced writes %s\n", longest,
			       sync_outcome(unsynced));
		printf("written %u; the slowest took %ld ms\n", count, longest);
		stop = kvssd_exists(kv, "stop", 4) >= 0;
	}
	check(kv, count);
	return kvssd_close(unsynced) || kvssd_close(kv);
}
