// SPDX-License-Identifier: MIT
/* The clauses that the library's query builder sends, and how it refuses. */
#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

#include "channel.h"

#include <cmocka.h>

#define assert_refused(call, err, part)                             \
	do {                                                        \
		assert_int_equal(call, err);                        \
		assert_non_null(strstr(kvssd_strerror(err), part)); \
	} while (0)

static struct kvssd_query *query;
static const char *sent;
static size_t sent_len;

/* The linker puts this in the place of the call that would send the query. */
int capture(struct kvssd *kv, const void *clauses, size_t len,
	    struct kvssd_cursor **cursor) __asm__("__wrap_cursor_open_query");

int capture(struct kvssd *kv, const void *clauses, size_t len, struct kvssd_cursor **cursor)
{
	(void)kv;
	*cursor = NULL;
	sent = clauses;
	sent_len = len;
	return 0;
}

static int send_query(void)
{
	struct kvssd_cursor *cursor;

	return kvssd_find(&(struct kvssd){ .channel.features = UINT64_MAX }, query, &cursor);
}

static int renew(void **state)
{
	(void)state;
	kvssd_query_free(query);
	return kvssd_query_new(&query);
}

static void assert_term(const char *text, const char *attr, int op, int flags, const char *literal)
{
	const struct kvssd_clause clause = { KVSSD_Q_TERM, op, flags, strlen(attr),
					     strlen(literal) };

	assert_int_equal(renew(NULL), 0);
	assert_int_equal(kvssd_query_term(query, text, 0), 0);
	assert_int_equal(send_query(), 0);
	assert_int_equal(sent_len, sizeof(clause) + clause.attr_len + clause.arg_len);
	assert_memory_equal(sent, &clause, sizeof(clause));
	assert_memory_equal(sent + sizeof(clause), attr, clause.attr_len);
	assert_memory_equal(sent + sizeof(clause) + clause.attr_len, literal, clause.arg_len);
}

static void a_term_splits_at_its_first_operator(void **state)
{
	(void)state;
	assert_term("a=b=c", "a", KVSSD_EQ, 0, "b=c");
	assert_term("a!=1", "a", KVSSD_NE, 0, "1");
	assert_term("a<=1", "a", KVSSD_LE, 0, "1");
	assert_term("a<1", "a", KVSSD_LT, 0, "1");
	assert_term("a>=1", "a", KVSSD_GE, 0, "1");
	assert_term("a>-1", "a", KVSSD_GT, 0, "-1");
	assert_term("m^2!^=x", "m^2!", KVSSD_PREFIX, 0, "x");
	assert_term("a\\<b=", "a\\<b", KVSSD_EQ, 0, "");
	assert_term("first name = Jo Ann", "first name", KVSSD_EQ, 0, "Jo Ann");
	assert_term("a\\ = b ", "a\\ ", KVSSD_EQ, 0, " b ");
	assert_term("bytes:8:s12=5\"", "bytes:8:s12", KVSSD_EQ, 0, "5\"");
}

static void a_quoted_literal_is_decoded(void **state)
{
	(void)state;
	assert_term("a>\"\"", "a", KVSSD_GT, KVSSD_Q_STRING, "");
	assert_term("a=\"\\\"\\n\\/\\\\\"", "a", KVSSD_EQ, KVSSD_Q_STRING, "\"\n/\\");
	assert_term("a=\"\\u0041\\u00E9\\u20ac\\ud83d\\ude00\"", "a", KVSSD_EQ, KVSSD_Q_STRING,
		    "A\xc3\xa9\xe2\x82\xac\xf0\x9f\x98\x80");
	assert_term("a=\"\\ud83d\\u0041\"", "a", KVSSD_EQ, KVSSD_Q_STRING, "\xed\xa0\xbd\x41");
}

static void a_malformed_clause_is_described_and_left_out(void **state)
{
	static const char *const cases[][2] = {
		{ "", "no operator" },
		{ "a\\=1", "no operator" },
		{ "=1", "attribute is empty" },
		{ "a>", "no literal" },
		{ "a=\"", "does not end" },
		{ "a=\"b\\\"", "escapes" },
		{ "a=\"b\"c\"", "escapes" },
		{ "a=\"\\u12\"", "escapes" },
		{ "bytes:u8=1", "bytes:OFFSET:TYPE" },
		{ "bytes:0:u9=1", "not 'u9'" },
		{ "bytes:0:s0=1", "not 's0'" },
		{ "bytes:99999999999999999999:u8=1", "offset" },
	};

	(void)state;
	for (size_t i = 0; i < sizeof(cases) / sizeof(cases[0]); i++)
		assert_refused(kvssd_query_term(query, cases[i][0], 0), -EINVAL, cases[i][1]);
	assert_refused(kvssd_query_has(query, "a\\", 0), -EINVAL, "backslash");
	assert_refused(kvssd_query_compare(query, "a=", 0), -EINVAL, "attribute is empty");
	assert_refused(kvssd_query_term(query, "a=1", KVSSD_Q_WITH), -EINVAL, "needs a join");
	assert_refused(kvssd_query_term(query, "a=1", KVSSD_Q_DESC), -EINVAL, "takes only");
	assert_refused(kvssd_query_or(query), -EINVAL, "term before");
	assert_refused(kvssd_query_aggregate(query, KVSSD_SUM, NULL), -EINVAL, "empty");
	assert_int_equal(send_query(), 0);
	assert_int_equal(sent_len, 0);
}

static void each_limit_is_reached_and_then_named(void **state)
{
	char *text = calloc(1, KVSSD_LITERAL_MAX + 4);

	(void)state;
	assert_non_null(text);
	memset(text, 'a', KVSSD_ATTR_MAX);
	assert_int_equal(kvssd_query_has(query, text, 0), 0);
	text[KVSSD_ATTR_MAX] = 'a';
	assert_refused(kvssd_query_has(query, text, 0), -E2BIG, "limit is 255");
	assert_refused(kvssd_query_key_from(query, text, KVSSD_KEY_MAX + 1), -EINVAL,
		       "at most 255");

	memset(text, '.', KVSSD_PATH_DEPTH_MAX - 1);
	assert_refused(kvssd_query_has(query,
				       "a[0][1].b.c.d.e.f.g.h.i.j.k.l.m.n.o.p.q.r.s.t.u.v.w."
				       "x.y.z.1.2.3.4.5",
				       0),
		       -E2BIG, "depth of 33");
	text[KVSSD_ATTR_MAX] = '\0';
	assert_int_equal(kvssd_query_has(query, text, 0), 0);

	memset(text, 'a', KVSSD_LITERAL_MAX + 2);
	text[1] = '=';
	assert_int_equal(kvssd_query_term(query, text, 0), 0);
	text[KVSSD_LITERAL_MAX + 2] = 'a';
	assert_refused(kvssd_query_term(query, text, 0), -E2BIG, "limit is 65535");
	assert_refused(kvssd_query_in(query, "a", (const char *[]){ text }, 1), -E2BIG, "65535");
	free(text);

	for (int terms = 3; terms < KVSSD_TERMS_MAX; terms++)
		assert_int_equal(kvssd_query_join(query, "a", "b"), 0);
	assert_refused(kvssd_query_has(query, "a", 0), -E2BIG, "too many terms");
	assert_int_equal(kvssd_query_limit(query, 1), 0);
	assert_refused(kvssd_query_limit(query, 2), -EINVAL, "only one");
}

static void the_whole_is_checked_when_it_is_sent(void **state)
{
	assert_int_equal(kvssd_query_sort(query, "sum(a[0])", 0), 0);
	assert_int_equal(kvssd_query_group_by(query, "b"), 0);
	assert_refused(send_query(), -EBADMSG, "cannot be sorted by 'sum(a[0])'");
	assert_int_equal(kvssd_query_aggregate(query, KVSSD_SUM, "a[0]"), 0);
	assert_int_equal(send_query(), 0);
	assert_int_equal(kvssd_query_keys_only(query), 0);
	assert_refused(send_query(), -EBADMSG, "keys, selected paths or groups");

	assert_int_equal(renew(state), 0);
	assert_int_equal(kvssd_query_has(query, "a", 0) ?: kvssd_query_or(query), 0);
	assert_refused(send_query(), -EBADMSG, "term after");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(a_term_splits_at_its_first_operator, renew),
		cmocka_unit_test_setup(a_quoted_literal_is_decoded, renew),
		cmocka_unit_test_setup(a_malformed_clause_is_described_and_left_out, renew),
		cmocka_unit_test_setup(each_limit_is_reached_and_then_named, renew),
		cmocka_unit_test_setup(the_whole_is_checked_when_it_is_sent, renew),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
