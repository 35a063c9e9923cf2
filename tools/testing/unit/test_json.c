// SPDX-License-Identifier: MIT
/* The core's JSON scanner, against the C library, json-c and each vector unit. */
#include <glob.h>
#include <math.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <cmocka.h>
#include <json-c/json.h>

#include "json/layout.h"
#include "json/sum.h"
#include "json/walk.h"
#include "vector_check.h"

#define BYTES(text) ((const uint8_t *)(text))

static uint64_t seed;

static uint64_t next_random(void)
{
	return mix64(++seed);
}

static struct number parse(const char *text)
{
	const uint8_t *end = BYTES(text) + strlen(text);
	struct number number;

	assert_ptr_equal(number_parse(BYTES(text), end, &number), end);
	return number;
}

static void assert_same_number(struct number a, struct number b, const char *text)
{
	if (a.mantissa != b.mantissa || a.exponent != b.exponent || a.negative != b.negative)
		fail_msg("wrong number for %s", text);
}

static struct number of_double(double d)
{
	struct number number;

	assert_true(number_from_double(load64(&d), &number));
	return number;
}

static void check_like_strtod(const char *text)
{
	long double wide = strtold(text, NULL);

	if (fabsl(wide) < 0x1p53L || fabsl(wide) > 0x1p64L)
		assert_same_number(parse(text), of_double(strtod(text, NULL)), text);
}

static void doubles_are_correctly_rounded(void **state)
{
	static const char *const hard[] = {
		"0.1",
		"1e23",
		"8.5e22",
		"2.2250738585072011e-308",
		"4.9e-324",
		"2.4703282292062327e-324",
		"2.4703282292062328e-324",
		"1.7976931348623157e308",
		"1.7976931348623159e308",
		"1e400",
		"-1e400",
		"1e-400",
		"0e999999999999",
		"1e999999999999",
		"-0.0",
		"0.000000000000000000001e21",
	};
	char text[1200];

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(hard); i++)
		check_like_strtod(hard[i]);
	for (int i = 0; i < 20000; i++) {
		uint64_t bits = next_random() >> (i % 4 ? 1 : 11);
		double low;

		memcpy(&low, &bits, sizeof(low));
		if (!isfinite(nextafter(low, INFINITY)))
			continue;
		snprintf(text, sizeof(text), "%.*e", (int)(next_random() % 24), i % 2 ? low : -low);
		check_like_strtod(text);
		snprintf(text, sizeof(text), "%.*f", i % 18, (double)(bits % 100000007) / 997);
		check_like_strtod(text);
		if (i % 8)
			continue;
		/* Exactly between two doubles, and then beyond that by the last of 900 digits. */
		snprintf(text, sizeof(text), "%.900Le",
			 ((long double)low + nextafter(low, INFINITY)) / 2);
		check_like_strtod(text);
		text[901] = '1';
		check_like_strtod(text);
	}
}

static void integers_are_exact_however_spelt(void **state)
{
	(void)state;
	assert_same_number(parse("18446744073709551615"), number_from_integer(UINT64_MAX, false),
			   "max");
	assert_same_number(parse("-9223372036854775807"), number_from_integer(INT64_MAX, true),
			   "min");
	assert_same_number(parse("9007199254740993.000"), parse("9007199254740993"), ".000");
	assert_same_number(parse("900719925474099.3e1"), parse("9007199254740993"), "e1");
	assert_same_number(parse("50E-1"), parse("5"), "E-1");
	assert_same_number(parse("18446744073709551617"), of_double(0x1p64), "past the maximum");
	assert_same_number(parse("-9223372036854775809"), of_double(-0x1p63), "past the minimum");
}

static void numbers_print_shortly_and_read_back(void **state)
{
	static const char *const exact[] = {
		"0",	  "-7",	   "0.1",    "-12.5", "0.00025",
		"15e-10", "1e300", "5e-324", "1e999", "18446744073709551615"
	};
	char text[NUMBER_TEXT_MAX + 1];
	struct number number;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(exact); i++) {
		number = parse(exact[i]);
		text[number_format(&number, (uint8_t *)text)] = 0;
		assert_string_equal(text, exact[i]);
	}
	for (int i = 0; i < 3000; i++) {
		uint64_t bits = next_random() >> i % 3 * 6, whole;

		if (!number_from_double(bits, &number))
			continue;
		text[number_format(&number, (uint8_t *)text)] = 0;
		assert_same_number(of_double(strtod(text, NULL)), number, text);
		assert_true(number_to_integer(&number, &whole) ||
			    number_to_double(&number) == bits);
	}
}

static void check_sum(const char *terms, uint64_t divisor, const char *expected)
{
	const uint8_t *end = BYTES(terms) + strlen(terms);
	struct sum sum = { 0 };
	struct number number;

	for (const uint8_t *p = BYTES(terms); p < end; p++) {
		p = number_parse(p, end, &number);
		sum_add(&sum, &number);
	}
	assert_int_equal(sum_divide(&sum, divisor, &number), expected != NULL);
	if (expected)
		assert_same_number(number, parse(expected), terms);
}

static void sums_are_exact(void **state)
{
	(void)state;
	check_sum("1e308 1e308 5e-324 -1e308 -1e308", 1, "5e-324");
	check_sum("0.1 0.1 0.1 0.1 0.1 0.1 0.1 0.1 0.1 0.1", 1, "1");
	check_sum("9007199254740992 1", 1, "9007199254740993");
	check_sum("18446744073709551615 18446744073709551615", 2, "18446744073709551615");
	check_sum("-1 -1 0", 3, "-0.6666666666666666");
	check_sum("3 -3", 2, "0");
	check_sum("1e308 1e308", 1, "1e999");
	check_sum("-1e999 4", 2, "-1e999");
	check_sum("1e999 -1e999", 1, NULL);
	check_sum("", 1, NULL);
}

static void short_sums_equal_long_ones(void **state)
{
	unsigned int refused = 0;

	(void)state;
	for (int round = 0; round < 5000; round++) {
		struct sum all = { 0 }, rest = { 0 };
		struct short_sum most = { 0 };
		struct number expected, number;

		for (uint64_t terms = 1 + next_random() % 8; terms; terms--) {
			number = number_from_integer(next_random() >> next_random() % 64,
						     next_random() % 2);
			if (number.mantissa && next_random() % 2)
				number.exponent = (int32_t)(next_random() % 170) - 100;
			sum_add(&all, &number);
			if (!short_sum_add(&most, &number))
				sum_add(&rest, &number);
		}
		assert_true(sum_divide(&all, all.count, &expected));
		refused += rest.count > 0;
		if (!rest.count) {
			assert_true(short_sum_divide(&most, most.count, &number));
			assert_same_number(number, expected, "a short sum");
		}
		sum_merge_short(&rest, &most);
		assert_true(sum_divide(&rest, rest.count, &number));
		assert_same_number(number, expected, "a short and a long sum");
	}
	assert_in_range(refused, 1000, 4000);
}

/* What follows the text could complete any token, and then a read is caught. */
static void open_with_slack(struct document *document, const char *text, size_t len)
{
	uint8_t *copy = memcpy(malloc(len + LAYOUT_SLACK), text, len);

	memset(copy + len, "1\"}a"[next_random() % 4], LAYOUT_SLACK);
	document_open(document, vector_unit(0), copy, (uint32_t)len);
}

static void check_place(const struct attr *path, struct document *document,
			const struct scalars *scalars, uint8_t place)
{
	struct value walked, read;
	struct walk walk;

	walk_open(&walk, path, document, false);
	assert_true(walk_next(&walk, &walked));
	scalar_read(scalars, place, &read);
	assert_int_equal(value_compare(&read, &walked), 0);
	assert_false(walk_next(&walk, &walked));
}

static void a_layout_tells_what_a_walk_would(void **state)
{
	static const char first[] =
		"{\"a\":12.5, \"a name longer than a piece\":[true,"
		"\"text of more than sixteen bytes\"],\"b\":{\"c\":\"x\\n\"},\"d\":10}";
	static const char *const names[] = { "a", "a name longer than a piece[1]", "b.c", "d" };
	static const char *const bits[] = { "",
					    "0",
					    "7",
					    "-",
					    ".",
					    "e",
					    "E2",
					    "\"",
					    "\\",
					    "\\u0041",
					    ",",
					    "}",
					    " ",
					    "\n",
					    "é",
					    "\xff",
					    "null",
					    "\"s\"",
					    "1234567890123456" };
	struct attr paths[ARRAY_SIZE(names)];
	uint8_t places[ARRAY_SIZE(names)];
	struct document document;
	struct scalars scalars;
	struct layout layout;
	unsigned int fits = 0;

	(void)state;
	open_with_slack(&document, first, strlen(first));
	assert_true(layout_take(&layout, &document, &scalars));
	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		assert_int_equal(attr_parse(&paths[i], BYTES(names[i]), strlen(names[i])), 0);
		places[i] = layout_place(&layout, &paths[i], &document, &scalars);
		assert_true(places[i] < layout.count);
	}
	free((void *)document.text);
	for (int round = 0; round < 50000; round++) {
		int at = (int)(next_random() % sizeof(first));
		size_t rest = at + next_random() % (next_random() % 8 ? 6 : sizeof(first));
		char text[2 * sizeof(first)];

		open_with_slack(&document, text,
				snprintf(text, sizeof(text), "%.*s%s%s", at, first,
					 bits[next_random() % ARRAY_SIZE(bits)],
					 first + MIN(rest, sizeof(first) - 1)));
		if (layout_fits(&layout, &document, &scalars)) {
			fits++;
			assert_true(document_is_object(&document));
			for (size_t i = 0; i < ARRAY_SIZE(names); i++)
				check_place(&paths[i], &document, &scalars, places[i]);
		}
		free((void *)document.text);
	}
	assert_in_range(fits, 5000, 25000);
}

/* Copies the text, so that a read beyond it is caught. */
static void open_copy(struct document *document, const struct vector_unit *unit, const char *text,
		      size_t len)
{
	document_open(document, unit, memcpy(malloc(len ?: 1), text, len), (uint32_t)len);
}

static bool is_object(const char *text, size_t len)
{
	const struct vector_unit *unit;
	struct document document;
	bool first = false;

	for (uint32_t rank = 0; (unit = vector_unit(rank)); rank++) {
		open_copy(&document, unit, text, len);
		first = rank ? first : document_is_object(&document);
		assert_int_equal(document_is_object(&document), first);
		free((void *)document.text);
	}
	return first;
}

static void only_whole_objects_are_accepted(void **state)
{
	static const char *const good[] = { "{}", " {\n} ", "{\"\":[[],{}]}", "{\"a\":-0.0e-0}",
					    "{\"a\":\"\\ud800\xf4\x8f\xbf\xbf\x7f\"}" };
	static const char *const bad[] = {
		"",
		" ",
		"}",
		"[]",
		"5",
		"{}}",
		"{}{}",
		"{{}",
		"{\"a\"}",
		"{\"a\":}",
		"{,}",
		"{\"a\":1,}",
		"{\"a\":[1,]}",
		"{\"a\":[,1]}",
		"{\"a\":[}",
		"{\"a\":[1}}",
		"{\"a\":01}",
		"{\"a\":1.}",
		"{\"a\":-}",
		"{\"a\":1e}",
		"{\"a\":+1}",
		"{\"a\":tru}",
		"{\"a\":nullx}",
		"{\"a\":\"}",
		"{\"a\":\"\\}",
		"{\"a\":\"\\x\"}",
		"{\"a\":\"\\u12\"}",
		"{\"a\":\"\t\"}",
		"{a:1}",
		"{\"a\":1 \"b\":2}",
		"{\"a\":\"\xc0\x80\"}",
		"{\"a\":\"\xed\xa0\x80\"}",
		"{\"\xe9\":1}",
		"{\"a\":\"\xf4\x90\x80\x80\"}",
		"{\"a\":{\"b\":1}",
		"{\"a\":1} x}",
	};
	char deep[2 * KVSSD_JSON_DEPTH_MAX + 8];

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(good); i++)
		assert_true(is_object(good[i], strlen(good[i])));
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		if (is_object(bad[i], strlen(bad[i])))
			fail_msg("accepted %s", bad[i]);
	for (size_t arrays = KVSSD_JSON_DEPTH_MAX - 1; arrays <= KVSSD_JSON_DEPTH_MAX; arrays++) {
		strcpy(deep, "{\"\":");
		memset(deep + 4, '[', arrays);
		memset(deep + 4 + arrays, ']', arrays);
		deep[4 + 2 * arrays] = '}';
		assert_int_equal(is_object(deep, 5 + 2 * arrays), arrays < KVSSD_JSON_DEPTH_MAX);
	}
}

static void the_public_suite_is_accepted(void **state)
{
	char text[4096] = "{\"v\":", pattern[4096];
	glob_t found;

	(void)state;
	if (!getenv("KVSSD_DATA"))
		skip();
	snprintf(pattern, sizeof(pattern), "%s/jsontestsuite/y_*.json", getenv("KVSSD_DATA"));
	assert_int_equal(glob(pattern, 0, NULL, &found), 0);
	for (size_t i = 0; i < found.gl_pathc; i++) {
		FILE *file = fopen(found.gl_pathv[i], "r");
		size_t len = 5 + fread(text + 5, 1, sizeof(text) - 6, file);

		fclose(file);
		text[len] = '}';
		if (!is_object(text, len + 1))
			fail_msg("refused %s", found.gl_pathv[i]);
	}
	globfree(&found);
}

static void check_walk(const char *text, const char *path, const char *expected)
{
	char found[4096] = "", *out = found;
	struct document document;
	struct value value;
	struct attr attr;
	struct walk walk;

	assert_int_equal(attr_parse(&attr, BYTES(path), strlen(path)), 0);
	open_copy(&document, vector_unit(0), text, strlen(text));
	for (walk_open(&walk, &attr, &document, false); walk_next(&walk, &value); *out++ = ';') {
		struct string_reader reader;

		if (value.type == VALUE_NUMBER) {
			out += number_format(&value.number, (uint8_t *)out);
		} else if (value.type == VALUE_STRING) {
			reader = string_reader(&value);
			for (int c = string_read(&reader); c >= 0; c = string_read(&reader))
				*out++ = (char)c;
		} else {
			*out++ = "  FTOAN"[value.type];
		}
	}
	free((void *)document.text);
	assert_string_equal(found, expected);
}

static void paths_find_their_values(void **state)
{
	char wide[2048] = "{", *out = wide + 1;

	(void)state;
	check_walk("{\"a\":{\"b\":1},\"a.b\":2,\"ab\":3}", "a.b", "1;2;");
	check_walk("{\"a\":{\"b\":1},\"a.b\":2}", "a\\.b", "2;");
	check_walk("{\"x\":{\"a b.c\":{\"d\":true}},\"No.\":4}", "x.a b.c.d", "T;");
	check_walk("{\"No.\":4,\"No\":{\"\":5}}", "No.", "4;5;");
	check_walk("{ \"a\" : [ {\"b\":[1,[2]]} , 7 , [ {\"b\":null} ] ] }", "a.b", "A;1;2;N;");
	check_walk("{\"a\":[[1,2],[3,\"]\"],5],\"b\":0}", "a[1]", "A;3;];");
	check_walk("{\"a\":[[1,2],[3,4]]}", "a[1][0]", "3;");
	check_walk("{\"a\":[1],\"a[1]\":2,\"a\":3}", "a[1]", "2;");
	check_walk("{\"a\":[{\"b\":[1,2]},{\"b\":[3]},{\"b\":[4,{}]}]}", "a.b[1]", "2;O;");
	check_walk("{\"size[mm]\":9}", "size[mm]", "9;");
	check_walk("{\"\\u0061\\/\":\"\\u00e9\\ud83d\\ude00\\n\"}", "a/",
		   "\xc3\xa9\xf0\x9f\x98\x80\n;");
	check_walk("{\"a\":1,}", "a", "");
	check_walk("\x01\xfe\xff"
		   "ab",
		   "bytes:1:i16", "-2;");
	check_walk("\x01\xfe\xff"
		   "ab",
		   "bytes:1:u16", "65534;");
	check_walk("\x01\xfe\xff"
		   "ab",
		   "bytes:3:s2", "ab;");
	check_walk("\x01\xfe\xff"
		   "ab",
		   "bytes:2:u32", "");
	check_walk("\x01\x01\x20\x41", "bytes:0:f32", "10.000245094299316;");
	check_walk("\xff\xff\xff\x7f", "bytes:0:f32", "N;");
	for (int i = 0; i < 2 * DOCUMENT_MEMBERS; i++)
		out += sprintf(out, "\"m%d\":%d,", i % 100, i);
	out[-1] = '}';
	check_walk(wide, "m7", "7;107;");
	check_walk(wide, "m64", "64;");
}

static void malformed_attributes_are_refused(void **state)
{
	static const char *const bad[] = { "",
					   "a\\",
					   "bytes:",
					   "bytes:1",
					   "bytes:x:u8",
					   "bytes:0:u7",
					   "bytes:0:f16",
					   "bytes:0:s0",
					   "bytes:99999999999:u8",
					   "................................" };
	struct attr attr;

	(void)state;
	for (size_t i = 0; i < ARRAY_SIZE(bad); i++)
		assert_int_equal(attr_parse(&attr, BYTES(bad[i]), strlen(bad[i])),
				 -KVSSD_SC_BAD_ATTR);
}

static void keys_sort_as_values_do(void **state)
{
	static const char rising[] =
		"{\"v\":[-1e999,-1e300,-9223372036854775808,-10,-2,-5e-324,0,5e-324,2.5,9,10,"
		"9007199254740992,9007199254740993,18446744073709551615,1e20,1e999,\"\",\"\\u0000\","
		"\"\\u0000a\",\"\\u0001\",\"\\u0002\",\"a\",\"a\\u0000\",\"ab\",\"\\u00e9\",false,true,{},null]}";
	uint8_t keys[2][64], text[64];
	struct value values[2], back;
	uint32_t lens[2], count = 0;
	struct document document;
	struct attr attr;
	struct walk walk;

	(void)state;
	attr_parse(&attr, BYTES("v"), 1);
	document_open(&document, vector_unit(0), BYTES(rising), sizeof(rising) - 1);
	walk_open(&walk, &attr, &document, false);
	assert_true(walk_next(&walk, &back));
	for (uint32_t i = 0; walk_next(&walk, &values[i]); i ^= 1, count++) {
		lens[i] = value_to_key(&values[i], keys[i], sizeof(keys[i]));
		assert_int_equal(key_length(keys[i], sizeof(keys[i])), lens[i]);
		value_from_key(&back, keys[i], lens[i], text);
		assert_int_equal(value_compare(&back, &values[i]), 0);
		assert_true(!count || value_compare(&values[!i], &values[i]) < 0);
		assert_true(!count || bytes_compare(keys[!i], lens[!i], keys[i], lens[i]) < 0);
	}
	assert_int_equal(count, 29);
}

static void vector_units_agree(void **state)
{
	(void)state;
	assert_true(vector_units_are_right());
}

static void check_peek_covers_walk(const char *text, size_t len, const char *path)
{
	struct value walked, seen;
	struct document document;
	struct attr attr;
	struct walk walk;

	attr_parse(&attr, BYTES(path), strlen(path));
	open_copy(&document, vector_unit(0), text, len);
	for (uint32_t position = 0; attr_peek(&attr, &document, &position, &seen) == PEEK_VALUE;)
		assert_true(position < len);
	for (walk_open(&walk, &attr, &document, false); walk_next(&walk, &walked);) {
		uint32_t position = 0;
		enum peek peek;

		do {
			peek = attr_peek(&attr, &document, &position, &seen);
			assert_int_not_equal(peek, PEEK_END);
		} while (peek == PEEK_VALUE && seen.type != VALUE_OBJECT &&
			 value_compare(&seen, &walked));
	}
	free((void *)document.text);
}

static void assert_json_c_accepts(struct json_tokener *tokener, const char *text, int flags)
{
	json_tokener_reset(tokener);
	json_tokener_set_flags(tokener, flags);
	json_object_put(json_tokener_parse_ex(tokener, text, (int)strlen(text) + 1));
	assert_int_equal(json_tokener_get_error(tokener), json_tokener_success);
}

/* The strict mode of json-c 0.18 refuses all but ASCII, so syntax and encoding are checked apart. */
static void confirm_with_json_c(struct json_tokener *tokener, const char *text)
{
	char *ascii = strdup(text);

	assert_json_c_accepts(tokener, text, JSON_TOKENER_VALIDATE_UTF8);
	for (char *p = ascii; *p; p++)
		if (*p & 0x80)
			*p = '~';
	assert_json_c_accepts(tokener, ascii, JSON_TOKENER_STRICT);
	free(ascii);
}

static void mutated_text_is_judged_safely(void **state)
{
	static const char original[] =
		"{\"id\":-12.5e3, \"t\":\"caf\xc3\xa9 \\\"id\\\": \\n\",\"u\":{\"id\":7,\"tags\":[true,"
		"{\"id\":null},[\"x\"]]},\"u.id\" : \"0123456789012345678901234567890123\",\"\\u0074\":false}";
	static const char *const paths[] = { "id", "u.id", "t", "u.tags.id", "u.tags[2][0]" };
	struct json_tokener *tokener = json_tokener_new();
	int accepted = 0;

	(void)state;
	for (int round = 0; round < 20000; round++) {
		size_t len = sizeof(original) - 1;
		char text[sizeof(original)];

		memcpy(text, original, sizeof(text));
		for (int edits = round % 4; edits--;) {
			size_t at = next_random() % len;

			if (next_random() % 2)
				text[at] = original[next_random() % len];
			else
				memmove(text + at, text + at + 1, len-- - at);
		}
		/* json-c accepts more than it should, so it can only confirm. */
		if (is_object(text, len)) {
			confirm_with_json_c(tokener, text);
			accepted++;
		}
		check_peek_covers_walk(text, len, paths[round % ARRAY_SIZE(paths)]);
	}
	json_tokener_free(tokener);
	assert_in_range(accepted, 6000, 16000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(doubles_are_correctly_rounded),
		cmocka_unit_test(integers_are_exact_however_spelt),
		cmocka_unit_test(numbers_print_shortly_and_read_back),
		cmocka_unit_test(sums_are_exact),
		cmocka_unit_test(short_sums_equal_long_ones),
		cmocka_unit_test(a_layout_tells_what_a_walk_would),
		cmocka_unit_test(only_whole_objects_are_accepted),
		cmocka_unit_test(the_public_suite_is_accepted),
		cmocka_unit_test(paths_find_their_values),
		cmocka_unit_test(malformed_attributes_are_refused),
		cmocka_unit_test(keys_sort_as_values_do),
		cmocka_unit_test(vector_units_agree),
		cmocka_unit_test(mutated_text_is_judged_safely),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
