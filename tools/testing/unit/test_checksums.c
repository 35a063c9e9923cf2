// SPDX-License-Identifier: MIT
/* The checksums and hashes are part of the format on flash, so their values are pinned. */
#include "rig.h"

#include "base/crc32c.h"
#include "base/siphash.h"
#include "firmware.h"
#include "random.h"

static void crc32c_gives_the_standard_check_value(void **state)
{
	(void)state;
	assert_int_equal(crc32c_portable(0, "123456789", 9), 0xe3069283);
	assert_int_equal(fw_crc32c(0, "123456789", 9), 0xe3069283);
	assert_int_equal(fw_crc32c(fw_crc32c(0, "1234", 4), "56789", 5), 0xe3069283);
}

/* Every length of the stripes that the CPU's instructions take, and several rounds of them and of blocks. */
static void the_cpus_crc32c_equals_the_portable_one(void **state)
{
	static uint8_t data[40000 + 8];
	uint64_t seed = 1;

	(void)state;
	random_fill(&seed, data, sizeof(data));
	for (size_t len = 0; len + 8 <= sizeof(data); len += len < 8500 ? 1 : 31) {
		const uint8_t *start = data + random_below(&seed, 8);
		uint32_t crc = (uint32_t)random_next(&seed);

		assert_int_equal(fw_crc32c(crc, start, len), crc32c_portable(crc, start, len));
	}
}

/* What "openssl mac SIPHASH" gives when both key and message count up from 0. */
static void siphash_agrees_with_openssl(void **state)
{
	static const uint64_t key[2] = { 0x0706050403020100, 0x0f0e0d0c0b0a0908 };
	static const struct {
		uint32_t len;
		uint64_t high, low;
	} cases[] = {
		{ 0, 0xa3817f04ba25a8e6, 0x6df67214c7550293 },
		{ 7, 0xa1f1ebbed8dbc153, 0xc0b84aa61ff08239 },
		{ 8, 0x3b62a9ba6258f561, 0x0f83e264f31497b4 },
		{ 15, 0x5493e99933b0a811, 0x7e08ec0f97cfc3d9 },
		{ 63, 0x5150d1772f50834a, 0x503e069a973fbd7c },
	};
	uint8_t message[64], hash[SIPHASH_SIZE];

	(void)state;
	for (size_t i = 0; i < sizeof(message); i++)
		message[i] = (uint8_t)i;
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		siphash128(key, message, cases[i].len, hash);
		assert_int_equal(bytes_head(hash, 8), cases[i].high);
		assert_int_equal(bytes_head(hash + 8, 8), cases[i].low);
	}
}

/* Worked out from the formulas in Documentation/format.md. */
static void the_filters_hash_is_as_documented(void **state)
{
	const uint8_t *text = (const uint8_t *)"0123456789abcdefg";

	(void)state;
	assert_int_equal(mix64(1), 0xca009717f87d8879);
	assert_int_equal(bytes_hash(7, text + 10, 3), 0xc8e2ce0edb269875);
	assert_int_equal(bytes_hash(7, text, 16), 0x79de38959a4a6a3b);
	assert_int_equal(bytes_hash(7, text, 17), 0x8ef2ba82a3958930);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(crc32c_gives_the_standard_check_value),
		cmocka_unit_test(the_cpus_crc32c_equals_the_portable_one),
		cmocka_unit_test(siphash_agrees_with_openssl),
		cmocka_unit_test(the_filters_hash_is_as_documented),
	};

	return cmocka_run_group_tests_name("checksums", tests, NULL, NULL);
}
