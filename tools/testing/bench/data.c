// SPDX-License-Identifier: MIT
/* Generated keys and values, and the Zipfian choice among them. */
#include <endian.h>
#include <math.h>
#include <string.h>

#include "bench.h"

#define VALUE_STARTS 65536U
#define VALUE_SIZE_MAX (1U << 20)
#define EACH_BYTE 0x0101010101010101ULL
#define ZIPF_THETA 0.99 /* YCSB's */

static uint64_t scatter(uint64_t x)
{
	x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9ULL;
	x = (x ^ x >> 27) * 0x94d049bb133111ebULL;
	return x ^ x >> 31;
}

uint64_t random_next(uint64_t *state)
{
	return scatter(*state += 0x9e3779b97f4a7c15ULL);
}

/*
 * Eight hexadecimal digits, the lowest first, and back. They are timed with each engine's
 * operations, so they work on whole words.
 */
static uint64_t digits_of(uint32_t number)
{
	uint64_t x = number;

	x = (x | x << 16) & 0x0000ffff0000ffffULL;
	x = (x | x << 8) & 0x00ff00ff00ff00ffULL;
	x = (x | x << 4) & 15 * EACH_BYTE;
	return htole64(x + '0' * EACH_BYTE +
		       ((x + 6 * EACH_BYTE) >> 4 & EACH_BYTE) * ('a' - '9' - 1));
}

static uint32_t number_of(uint64_t digits)
{
	uint64_t x = le64toh(digits);

	x = (x & 15 * EACH_BYTE) + 9 * (x >> 6 & EACH_BYTE);
	x = (x | x >> 4) & 0x00ff00ff00ff00ffULL;
	x = (x | x >> 8) & 0x0000ffff0000ffffULL;
	return (uint32_t)(x | x >> 16);
}

void key_of(uint64_t i, char key[KEY_LEN])
{
	uint64_t bits = scatter(i + 1);
	uint64_t words[] = { digits_of((uint32_t)bits), digits_of((uint32_t)(bits >> 32)) };

	memcpy(key, words, KEY_LEN);
}

/* Undoes key_of(): the factors are the inverses of scatter()'s. */
uint64_t record_of(const char key[KEY_LEN])
{
	uint64_t words[2], x;

	memcpy(words, key, KEY_LEN);
	x = number_of(words[0]) | (uint64_t)number_of(words[1]) << 32;
	x = (x ^ x >> 31 ^ x >> 62) * 0x319642b2d24d8ec3ULL;
	x = (x ^ x >> 27 ^ x >> 54) * 0x96de1b173f119089ULL;
	return (x ^ x >> 30 ^ x >> 60) - 1;
}

/* Values are overlapping stretches of one random pool: free to make, and incompressible. */
static uint64_t pool[(VALUE_STARTS + VALUE_SIZE_MAX) / sizeof(uint64_t)];

__attribute__((constructor)) static void fill_pool(void)
{
	uint64_t state = 1;

	for (size_t i = 0; i < ARRAY_SIZE(pool); i++)
		pool[i] = random_next(&state);
}

const char *value_of(uint64_t i, unsigned int version)
{
	return (const char *)pool + (i * 40503 + version * 257ULL) % VALUE_STARTS;
}

void check_value(uint64_t i, unsigned int version, const void *value, ssize_t len, size_t size)
{
	if (len != (ssize_t)size || memcmp(value, value_of(i, version), size) != 0)
		die("record %llu came back wrong", (unsigned long long)i);
}

/* Gray et al., "Quickly generating billion-record synthetic databases", 1994. */
void zipf_init(struct zipf *zipf, uint64_t count)
{
	zipf->count = count;
	zipf->zeta = 0;
	for (uint64_t i = 1; i <= count; i++)
		zipf->zeta += pow((double)i, -ZIPF_THETA);
	zipf->eta = (1 - pow(2.0 / (double)count, 1 - ZIPF_THETA)) /
		    (1 - (1 + pow(2, -ZIPF_THETA)) / zipf->zeta);
}

uint64_t zipf_next(const struct zipf *zipf, uint64_t *state)
{
	double u = (double)(random_next(state) >> 11) / (double)(1ULL << 53);
	uint64_t rank;

	if (u * zipf->zeta < 1 + pow(2, -ZIPF_THETA))
		return u * zipf->zeta >= 1;
	rank = (uint64_t)((double)zipf->count *
			  pow(zipf->eta * u - zipf->eta + 1, 1 / (1 - ZIPF_THETA)));
	return rank < zipf->count ? rank : zipf->count - 1;
}
