// SPDX-License-Identifier: MIT
/* Seeded merge patches, against the RFC's own algorithm over json-c's trees. */
#include <json-c/json.h>

#include "json/patch.h"
#include "rig.h"

#define TEXT_MAX 65536

static uint64_t seed;

static uint32_t below(uint32_t limit)
{
	return (uint32_t)(mix64(++seed) % limit);
}

static char *put_token(char *at, const char *token)
{
	return stpcpy(stpcpy(at, below(4) ? "" : " \n"), token);
}

/* NOLINTNEXTLINE(misc-no-recursion) */
static char *put_json(char *at, uint32_t depth)
{
	static const char *const scalars[] = { "null", "null", "1.50", "true", "\"}\\\",\"", "-0" };
	static const char *const names[][2] = { { "\"a\"", "\"\\u0061\"" },
						{ "\"ab\"", "\"a\\u0062\"" },
						{ "\"\"", "\"\"" },
						{ "\"/{\"", "\"\\/{\"" } };
	uint32_t kind = depth < 4 ? below(depth ? 6 : 40) : 0, first = below(4), count = below(5);

	if (kind < 2)
		return put_token(at, scalars[below(ARRAY_SIZE(scalars))]);
	at = put_token(at, kind == 2 ? "[" : "{");
	for (uint32_t i = 0; i < count; i++) {
		at = put_token(at, i ? "," : "");
		if (kind > 2)
			at = put_token(put_token(at, names[(first + i) % 4][below(2)]), ":");
		at = put_json(at, depth + 1);
	}
	return put_token(at, kind == 2 ? "]" : "}");
}

/* Takes target's reference, and returns one. NOLINTNEXTLINE(misc-no-recursion) */
static json_object *merged(json_object *target, json_object *patch)
{
	if (!json_object_is_type(patch, json_type_object)) {
		json_object_put(target);
		return json_object_get(patch);
	}
	if (!json_object_is_type(target, json_type_object)) {
		json_object_put(target);
		target = json_object_new_object();
	}
	json_object_object_foreach(patch, name, value) {
		json_object *old = json_object_object_get(target, name);

		if (value)
			json_object_object_add(target, name, merged(json_object_get(old), value));
		else
			json_object_object_del(target, name);
	}
	return target;
}

/* Each buffer has just the size that is promised, so that the sanitizer sees any excess. */
static char *apply(const char *target, const char *text)
{
	uint32_t len = strlen(text), target_len = strlen(target);
	struct json_verdict verdict = json_judge((const uint8_t *)text, len);
	const struct merge_patch patch = { (const uint8_t *)text, len, verdict.members, seed };
	void *scratch = malloc(patch_scratch_size(&patch));
	uint8_t *out = malloc(target_len + len);
	int made = patch_apply(&patch, (const uint8_t *)target, target_len, scratch, out);
	char *result;

	assert_int_equal(verdict.fault, JSON_SOUND);
	assert_true(made > 0);
	assert_int_equal(json_judge(out, made).fault, JSON_SOUND);
	result = strndup((char *)out, made);
	free(scratch);
	free(out);
	return result;
}

static void seeded_patches_give_what_the_rfc_does(void **state)
{
	static char target[TEXT_MAX], patch[TEXT_MAX];

	(void)state;
	for (int round = 0; round < 3000; round++) {
		json_object *change, *expected, *actual;
		char *result;

		put_token(put_json(target, 0), "");
		put_token(put_json(patch, 0), "");
		result = apply(target, patch);
		change = json_tokener_parse(patch);
		expected = merged(json_tokener_parse(target), change);
		actual = json_tokener_parse(result);
		if (!json_object_equal(expected, actual))
			fail_msg("%s with %s gives %s", target, patch, result);
		json_object_put(change);
		json_object_put(expected);
		json_object_put(actual);
		free(result);
	}
}

/* A patch is read without bounds once it has been judged, so the two must never disagree. */
static void the_judge_and_the_scanner_agree_on_damaged_objects(void **state)
{
	static char text[TEXT_MAX];
	uint32_t sound = 0;

	(void)state;
	for (int round = 0; round < 20000; round++) {
		uint32_t len = stpcpy(put_json(stpcpy(text, "{\"a\":"), 2), "}") - text;
		uint8_t *exact = malloc(len);
		struct document document;

		memcpy(exact, text, len);
		exact[1 + below(len - 1)] = (uint8_t) "{}[],:\"\\ 0.e-\xff"[below(15)];
		document_open(&document, vector_unit(0), exact, len);
		if (document_is_object(&document) == !!json_judge(exact, len).fault)
			fail_msg("%.*s", (int)len, exact);
		sound += document.is_object;
		free(exact);
	}
	assert_in_range(sound, 1000, 19000);
}

static void the_deepest_patch_needs_no_stack(void **state)
{
	static char patch[TEXT_MAX];
	char *at = patch, *result;

	(void)state;
	for (int i = 0; i < KVSSD_JSON_DEPTH_MAX; i++)
		at = stpcpy(at, "{\"a\":");
	*at++ = '1';
	memset(at, '}', KVSSD_JSON_DEPTH_MAX);
	for (int i = 0; i < 2; i++) {
		result = apply(i ? patch : "{}", patch);
		assert_string_equal(result, patch);
		free(result);
	}
	*--at = '[';
	assert_int_equal(json_judge((uint8_t *)patch, strlen(patch)).fault, JSON_TOO_DEEP);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(seeded_patches_give_what_the_rfc_does),
		cmocka_unit_test(the_judge_and_the_scanner_agree_on_damaged_objects),
		cmocka_unit_test(the_deepest_patch_needs_no_stack),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
