// SPDX-License-Identifier: MIT
#include "base/crc32c.h"
#include "base/util.h"

#define POLYNOMIAL 0x82f63b78U

typedef uint32_t crc_function(uint32_t crc, const void *data, size_t len);

/* Devices in several threads may race to fill a table; one wins, the rest spin. */
static void once(int *state, void (*fill)(void))
{
	int empty = 0;

	if (likely(__atomic_load_n(state, __ATOMIC_ACQUIRE) == 2))
		return;
	if (__atomic_compare_exchange_n(state, &empty, 1, false, __ATOMIC_ACQUIRE,
					__ATOMIC_RELAXED)) {
		fill();
		__atomic_store_n(state, 2, __ATOMIC_RELEASE);
	}
	while (__atomic_load_n(state, __ATOMIC_ACQUIRE) != 2)
		;
}

static uint32_t slices[8][256];

static void fill_slices(void)
{
	for (uint32_t byte = 0; byte < 256; byte++) {
		uint32_t crc = byte;

		for (int bit = 0; bit < 64; bit++) {
			crc = crc >> 1 ^ (crc & 1 ? POLYNOMIAL : 0);
			if (bit % 8 == 7)
				slices[bit / 8][byte] = crc;
		}
	}
}

uint32_t crc32c_portable(uint32_t crc, const void *data, size_t len)
{
	static int state;
	const uint8_t *p = data;

	once(&state, fill_slices);
	crc = ~crc;
	for (; len >= 8; p += 8, len -= 8) {
		uint32_t low = load32(p) ^ crc, high = load32(p + 4);

		crc = slices[7][low & 255] ^ slices[6][low >> 8 & 255] ^
		      slices[5][low >> 16 & 255] ^ slices[4][low >> 24] ^ slices[3][high & 255] ^
		      slices[2][high >> 8 & 255] ^ slices[1][high >> 16 & 255] ^
		      slices[0][high >> 24];
	}
	while (len--)
		crc = crc >> 8 ^ slices[0][(crc ^ *p++) & 255];
	return ~crc;
}

#ifdef __x86_64__
#include <cpuid.h>

#define HARDWARE __attribute__((target("sse4.2,pclmul")))
#define STRIPE_WORDS_MIN 6
#define STRIPE_WORDS_MAX 128

typedef long long vector __attribute__((vector_size(16)));

/* shifts[n] carries a checksum past n words of zeros: x^(64n - 33). */
static uint32_t shifts[2 * STRIPE_WORDS_MAX + 1];
static crc_function *chosen;

HARDWARE static uint64_t shifted(uint64_t crc, size_t words)
{
	vector a = { (long long)crc, 0 }, b = { shifts[words], 0 };

	return (uint64_t)__builtin_ia32_pclmulqdq128(a, b, 0)[0];
}

/* The instruction takes three cycles, so three stripes run side by side. */
HARDWARE static uint32_t crc32c_hardware(uint32_t seed, const void *data, size_t len)
{
	const uint8_t *p = data;
	uint64_t crc = ~seed;

	/*
	 * Lengths vary, so a branch for each odd byte would be mispredicted. Zeros in front change
	 * no checksum that starts at zero, so the odd bytes go first, as the end of a word.
	 */
	if (likely(len >= 8)) {
		uint32_t bits = len % 8 * 8;

		crc = __builtin_ia32_crc32di(0, (load64(p) ^ crc) << 1 << (63 - bits)) ^
		      crc >> bits;
		p += len % 8;
		len -= len % 8;
	}
	while (len / 24 >= STRIPE_WORDS_MIN) {
		size_t words = MIN(len / 24, STRIPE_WORDS_MAX), stripe = words * 8;
		uint64_t second = 0, third = 0;

		for (size_t i = 0; i < stripe; i += 8) {
			crc = __builtin_ia32_crc32di(crc, load64(p + i));
			second = __builtin_ia32_crc32di(second, load64(p + stripe + i));
			third = __builtin_ia32_crc32di(third, load64(p + 2 * stripe + i));
		}
		crc = __builtin_ia32_crc32di(0, shifted(crc, 2 * words) ^ shifted(second, words)) ^
		      third;
		p += 3 * stripe;
		len -= 3 * stripe;
	}
	for (; len >= 8; p += 8, len -= 8)
		crc = __builtin_ia32_crc32di(crc, load64(p));
	for (; len; len--)
		crc = __builtin_ia32_crc32qi((uint32_t)crc, *p++);
	return ~(uint32_t)crc;
}

HARDWARE static void fill_shifts(void)
{
	shifts[1] = 1;
	for (size_t n = 2; n < ARRAY_SIZE(shifts); n++)
		shifts[n] = (uint32_t)__builtin_ia32_crc32di(shifts[n - 1], 0);
}

static void choose(void)
{
	unsigned int eax, ebx, ecx, edx;

	__cpuid(1, eax, ebx, ecx, edx);
	chosen = ecx & bit_SSE4_2 && ecx & bit_PCLMUL ? crc32c_hardware : crc32c_portable;
	if (chosen == crc32c_hardware)
		fill_shifts();
}

uint32_t fw_crc32c(uint32_t crc, const void *data, size_t len)
{
	static int state;

	once(&state, choose);
	return chosen(crc, data, len);
}
#else
uint32_t fw_crc32c(uint32_t crc, const void *data, size_t len)
{
	return crc32c_portable(crc, data, len);
}
#endif
