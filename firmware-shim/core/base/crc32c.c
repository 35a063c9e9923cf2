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

/* A block of the wide method: a part that is folded, and three stripes. Each turn takes some of all. */
#define WIDE __attribute__((target("sse4.2,pclmul,avx2,vpclmulqdq")))
#define TURNS 32UL
#define TURN_FOLDED 128UL
#define TURN_STRIPE 40UL
#define BLOCK_STRIPE_WORDS (TURNS * TURN_STRIPE / 8)
#define BLOCK_BYTES (TURNS * (TURN_FOLDED + 3 * TURN_STRIPE))

#ifdef __clang__
#define MULTIPLY_WIDE __builtin_ia32_pclmulqdq256
#else
#define MULTIPLY_WIDE __builtin_ia32_vpclmulqdq_v4di
#endif

typedef long long vector __attribute__((vector_size(16)));
typedef long long wide_vector __attribute__((vector_size(32)));

/* shifts[n] carries a checksum past n words of zeros: x^(64n - 33). */
static uint32_t shifts[3 * BLOCK_STRIPE_WORDS + 1];
static crc_function *chosen, *chosen_for_blocks;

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

WIDE static wide_vector load_wide(const uint8_t *p)
{
	wide_vector loaded;

	__builtin_memcpy(&loaded, p, sizeof(loaded));
	return loaded;
}

/* Gives bytes that count in a checksum as these do, if they stand so many words later. */
WIDE static wide_vector fold(wide_vector bytes, size_t words)
{
	wide_vector by = { shifts[words + 1], shifts[words], shifts[words + 1], shifts[words] };

	return MULTIPLY_WIDE(bytes, by, 0x00) ^ MULTIPLY_WIDE(bytes, by, 0x11);
}

/* Multiplications and the checksum instruction have units of their own, so both work at once. */
WIDE static uint32_t add_block(uint32_t seed, const uint8_t *p)
{
	const uint8_t *stripes = p + TURNS * TURN_FOLDED;
	wide_vector a = load_wide(p) ^ (wide_vector) { seed }, b = load_wide(p + 32);
	wide_vector c = load_wide(p + 64), d = load_wide(p + 96);
	uint64_t folded = 0, first = 0, second = 0, third = 0;

	for (size_t turn = 1;; turn++) {
#pragma GCC unroll 5
		for (size_t i = 0; i < TURN_STRIPE; i += 8, stripes += 8) {
			first = __builtin_ia32_crc32di(first, load64(stripes));
			second = __builtin_ia32_crc32di(second,
							load64(stripes + 8 * BLOCK_STRIPE_WORDS));
			third = __builtin_ia32_crc32di(third,
						       load64(stripes + 16 * BLOCK_STRIPE_WORDS));
		}
		if (turn == TURNS)
			break;
		p += TURN_FOLDED;
		a = fold(a, TURN_FOLDED / 8) ^ load_wide(p);
		b = fold(b, TURN_FOLDED / 8) ^ load_wide(p + 32);
		c = fold(c, TURN_FOLDED / 8) ^ load_wide(p + 64);
		d = fold(d, TURN_FOLDED / 8) ^ load_wide(p + 96);
	}
	d ^= fold(a, 12) ^ fold(b, 8) ^ fold(c, 4);
	for (int i = 0; i < 4; i++)
		folded = __builtin_ia32_crc32di(folded, (uint64_t)d[i]);
	folded = shifted(folded, 3 * BLOCK_STRIPE_WORDS) ^ shifted(first, 2 * BLOCK_STRIPE_WORDS) ^
		 shifted(second, BLOCK_STRIPE_WORDS);
	return (uint32_t)(__builtin_ia32_crc32di(0, folded) ^ third);
}

static uint32_t crc32c_wide(uint32_t crc, const void *data, size_t len)
{
	const uint8_t *p = data;

	for (; len >= BLOCK_BYTES; p += BLOCK_BYTES, len -= BLOCK_BYTES)
		crc = ~add_block(~crc, p);
	return crc32c_hardware(crc, p, len);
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

/* Only for a long input, since CPUID is slow in a virtual machine. */
static void choose_for_blocks(void)
{
	const uint32_t vector_state = 6; /* XCR0: the system saves XMM and YMM */
	uint32_t eax, ebx, ecx, edx;

	chosen_for_blocks = chosen;
	__cpuid(1, eax, ebx, ecx, edx);
	if (chosen != crc32c_hardware || !(ecx & bit_OSXSAVE))
		return;
	__asm__ volatile("xgetbv" : "=a"(eax), "=d"(edx) : "c"(0));
	if ((eax & vector_state) == vector_state &&
	    __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && ebx & bit_AVX2 &&
	    ecx & bit_VPCLMULQDQ)
		chosen_for_blocks = crc32c_wide;
}

uint32_t fw_crc32c(uint32_t crc, const void *data, size_t len)
{
	static int state, state_for_blocks;

	once(&state, choose);
	if (unlikely(len >= BLOCK_BYTES)) {
		once(&state_for_blocks, choose_for_blocks);
		return chosen_for_blocks(crc, data, len);
	}
	return chosen(crc, data, len);
}
#else
uint32_t fw_crc32c(uint32_t crc, const void *data, size_t len)
{
	return crc32c_portable(crc, data, len);
}
#endif
