// SPDX-License-Identifier: MIT
/* The keys and values of a run. A value follows from its key and its version. */
#include <inttypes.h>
#include <stdio.h>
#include <sys/random.h>

#include "bench/bench.h"
#include "message.h"

#define VERSION_AT 1

int pick_prefix(struct bench *bench)
{
	if (getrandom(&bench->seed, sizeof(bench->seed), 0) != sizeof(bench->seed))
		return system_failure("cannot pick a key prefix");
	snprintf(bench->prefix, sizeof(bench->prefix), "bench/%010" PRIx64 "/",
		 bench->seed & 0xffffffffff);
	return STATUS_OK;
}

/* snprintf() would take as long as a get. */
void make_key(const struct bench *bench, uint32_t record, char key[KEY_LEN])
{
	uint32_t digits = record * SCATTER;

	memcpy(key, bench->prefix, PREFIX_LEN);
	for (int at = KEY_LEN - 1; at >= PREFIX_LEN; at--, digits >>= 4)
		key[at] = "0123456789abcdef"[digits & 15];
}

char *new_value(const struct bench *bench)
{
	return xcalloc(1, bench->value_size + sizeof(uint64_t));
}

/* Never a JSON object, so the tenant's queries and path indexes see no attribute in it. */
void fill_value(const struct bench *bench, const char *key, uint8_t version, char *value)
{
	const uint64_t step = 0x9e3779b97f4a7c15;
	const size_t size = bench->value_size;
	uint64_t word;

	memcpy(&word, key + KEY_LEN - sizeof(word), sizeof(word));
	word = (word ^ word >> 29 ^ bench->seed) * step + version;
	for (size_t at = 0; at < size; at += sizeof(word), word += step)
		memcpy(value + at, &word, sizeof(word));
	value[0] = (char)(value[0] | 0x80);
	value[VERSION_AT] = (char)version;
}

int check_value(struct worker *worker, const char *key, const char *value, size_t len)
{
	if (len != worker->bench->value_size)
		return worker_got_wrong(worker, key, "value");
	fill_value(worker->bench, key, len > VERSION_AT ? value[VERSION_AT] : 0, worker->expected);
	if (len && memcmp(value, worker->expected, len) != 0)
		return worker_got_wrong(worker, key, "value");
	return STATUS_OK;
}
