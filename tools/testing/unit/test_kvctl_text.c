// SPDX-License-Identifier: MIT
/* How kvctl reads sizes and JSON, and writes users' bytes. */
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>

#include "common/json.h"
#include "common/text.h"
#include "common/units.h"
#include "json/scan.h"

#include <cmocka.h>

#define assert_adds(expected, function, text, ...)                     \
	do {                                                           \
		struct buffer out = {};                                \
		function(&out, text, sizeof(text) - 1, ##__VA_ARGS__); \
		assert_string_equal(buffer_string(&out), expected);    \
		buffer_free(&out);                                     \
	} while (0)

static void sizes_are_powers_of_1024(void **state)
{
	static const char *const bad[] = {
		"",   "K",   "-1",   "1.5",	  "1.K",
		"1X", "1 K", "1KBB", "16777216T", "18446744073709551616"
	};
	uint64_t size;

	(void)state;
	assert_true(parse_size("4096", &size) && size == 4096);
	assert_true(parse_size("64m", &size) && size == 64 << 20);
	assert_true(parse_size("1.5GiB", &size) && size == 3 << 29);
	assert_true(parse_size("16777215T", &size) && size == 16777215ULL << 40);
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_false(parse_size(bad[i], &size));

	assert_string_equal(format_size(1023).text, "1023 B");
	assert_string_equal(format_size((1 << 20) - 1).text, "1.0 MiB");
	assert_string_equal(format_size(UINT64_MAX).text, "16.0 EiB");
	assert_string_equal(format_count(UINT64_MAX).text, "18,446,744,073,709,551,615");
	assert_string_equal(format_duration(125).text, "2m05s");
}

static void bytes_stay_text(void **state)
{
	(void)state;
	/* NOLINTBEGIN(misc-misleading-bidirectional): that is what must be escaped */
	assert_adds("a\\u0000\t\\n\\u007f\\u0085\\u202e\xc3\xa9", add_printable,
		    "a\0\t\n\x7f\xc2\x85\xe2\x80"
		    "\xae\xc3\xa9",
		    "\t");
	/* NOLINTEND(misc-misleading-bidirectional) */
	assert_adds("\\xc0\\xaf\\xed\\xa0\\x80\\xf4\\x90\\x80\\x80\\xe2\\x82", add_printable,
		    "\xc0\xaf\xed\xa0\x80\xf4\x90\x80\x80\xe2\x82", "");
	assert_adds("\"12345678\\\"!#\\\\]\\u001f \xe2\x82\xac\\ufffd\"", add_json_string,
		    "12345678\"!#\\]\x1f \xe2\x82\xac\xff");
	assert_adds("Zm9vYg==", add_base64, "foob");
	assert_adds("Zm9vYmE=", add_base64, "fooba");
}

/* Visits each value, for the sanitizers' sake, and counts them. */
static size_t count_values(struct span value)
{
	struct buffer scratch = {};
	struct span name, inner;
	char opener = value.data[0];
	size_t count = 1;

	json_text(value, &scratch);
	buffer_free(&scratch);
	while ((opener == '{' || opener == '[') &&
	       json_next(&value, opener == '{' ? &name : NULL, &inner))
		count += count_values(inner);
	return count;
}

/* The count of its values, or 0 if it is no object. */
static size_t judge(const char *text, size_t len)
{
	char *exact = malloc(len), *ended = xmemdup(text, len);
	const char *start = json_skip_space(ended);
	struct json_scan scan = json_scan(start, ended + len);
	struct document document;
	struct span object;
	size_t count = 0;

	assert_non_null(exact);
	memcpy(exact, text, len);
	document_open(&document, vector_unit(0), (const uint8_t *)exact, len);
	if (json_is_object((struct span){ exact, len }, &object))
		count = count_values(object);
	assert_int_equal(count > 0, document_is_object(&document));
	/* The check that names a fault must agree with the one that only says yes or no. */
	assert_int_equal(count > 0,
			 *start == '{' && !scan.error && json_skip_space(scan.stop) == ended + len);
	free(ended);
	free(exact);
	return count;
}

static void an_object_is_what_the_device_takes_for_one(void **state)
{
	char text[] = " {\"a\" : [-0.5e+10, 12, true, false, null, [], { }],\n"
		      "\"b\\u00e9\\n\":{\"\":\"\xc3\xa9\xf0\x9f\x98\x80 \\ud83d\"}}\r\n";
	const size_t len = sizeof(text) - 1;

	(void)state;
	assert_int_equal(judge(text, len), 11);
	for (size_t at = 0; at < len; at++) {
		const char original = text[at];

		judge(text, at + 1);
		for (int byte = 0; byte < 256; byte++) {
			text[at] = (char)byte;
			judge(text, len);
		}
		text[at] = original;
	}
}

/* A reader asks for more text exactly when the scan stops at the end. */
static void a_value_that_is_cut_short_stops_at_the_end(void **state)
{
	const char text[] =
		"[{\"a\" : [-0.5e+10, true, false, null], \"\\u00e9\xf0\x9f\x98\x80\":{}}]";

	(void)state;
	for (size_t len = 0; len < sizeof(text); len++) {
		char *start = xmemdup(text, len);
		struct json_scan scan = json_scan(start, start + len);

		assert_ptr_equal(scan.stop, start + len);
		assert_int_equal(!scan.error, len == sizeof(text) - 1);
		free(start);
	}
}

static void the_depth_limit_is_the_devices(void **state)
{
	(void)state;
	for (size_t depth = KVSSD_JSON_DEPTH_MAX; depth <= KVSSD_JSON_DEPTH_MAX + 1; depth++) {
		struct buffer text = {};

		buffer_add_string(&text, "{\"a\":");
		for (size_t i = 0; i < 2 * (depth - 1); i++)
			buffer_add_char(&text, i < depth - 1 ? '[' : ']');
		buffer_add_char(&text, '}');
		assert_int_equal(judge(text.data, text.len),
				 depth > KVSSD_JSON_DEPTH_MAX ? 0 : depth);
		buffer_free(&text);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(sizes_are_powers_of_1024),
		cmocka_unit_test(bytes_stay_text),
		cmocka_unit_test(an_object_is_what_the_device_takes_for_one),
		cmocka_unit_test(a_value_that_is_cut_short_stops_at_the_end),
		cmocka_unit_test(the_depth_limit_is_the_devices),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
