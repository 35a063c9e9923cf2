// SPDX-License-Identifier: MIT
/* Raw bytes are seldom a query that compiles, so most clauses are built to their type's shape. */
#include "specimen.h"

#define CLAUSES_MAX 80

static const char *const attrs[] = {
	"n", "s",      "a",	     "o.x",   "m",	"a[0]", "a[1]",
	"o", "absent", "bytes:5:u8", "count", "sum(n)", "x",
};

static const char *const literals[] = {
	"0",	"5",	"-3",	 "17",	   "2.5", "5e0", "s", "s1",  "s10",
	"null", "true", "1e999", "-1e300", "é",	  "",	 "k", "k17", "9007199254740993",
};

const char *take_attr(struct source *source)
{
	return take_one_of(source, attrs);
}

static void add_text(struct buffer *arg, const char *text)
{
	buffer_append(arg, text, strlen(text));
}

static void take_literal(struct source *source, struct buffer *arg)
{
	uint32_t len = take_number(source, 1);

	if (len < 224)
		add_text(arg, literals[len % ARRAY_SIZE(literals)]);
	else
		take(source, buffer_extend(arg, len - 224), len - 224);
}

static void take_list(struct source *source, struct buffer *arg)
{
	for (uint32_t count = take_number(source, 1) % 8; count; count--) {
		uint32_t start = arg->len + sizeof(uint16_t);

		buffer_extend(arg, sizeof(uint16_t));
		take_literal(source, arg);
		store16(arg->data + start - sizeof(uint16_t), (uint16_t)(arg->len - start));
	}
}

static void take_arg(struct source *source, uint8_t type, struct buffer *arg)
{
	if (type == KVSSD_Q_TERM || type == KVSSD_Q_KEY_AFTER ||
	    (type >= KVSSD_Q_KEY_PREFIX && type <= KVSSD_Q_KEY_TO))
		take_literal(source, arg);
	else if (type == KVSSD_Q_COMPARE || type == KVSSD_Q_JOIN)
		add_text(arg, take_attr(source));
	else if (type == KVSSD_Q_IN)
		take_list(source, arg);
	else if (type == KVSSD_Q_LIMIT)
		store64(buffer_extend(arg, sizeof(uint64_t)), take_number(source, 1) % 64);
}

static void take_clause(struct source *source, uint8_t type, struct buffer *query)
{
	const uint32_t with_attr = 1U << KVSSD_Q_TERM | 1U << KVSSD_Q_COMPARE | 1U << KVSSD_Q_HAS |
				   1U << KVSSD_Q_IN | 1U << KVSSD_Q_JOIN | 1U << KVSSD_Q_SORT |
				   1U << KVSSD_Q_SELECT | 1U << KVSSD_Q_GROUP_BY |
				   1U << KVSSD_Q_AGGREGATE | 1U << KVSSD_Q_THEN;
	uint32_t how = take_number(source, 1), start = query->len;
	const char *attr = with_attr >> type & 1 ? take_attr(source) : "";
	struct buffer arg = { 0 };
	uint8_t op = 0;

	if (type == KVSSD_Q_TERM || type == KVSSD_Q_COMPARE)
		op = 1 + how % KVSSD_PREFIX;
	else if (type == KVSSD_Q_PLAN)
		op = 1 + how % KVSSD_PLAN_INDEX;
	else if (type == KVSSD_Q_AGGREGATE)
		op = 1 + how % KVSSD_AVG;
	take_arg(source, type, &arg);
	buffer_add_clause(query, type, op,
			  type == KVSSD_Q_AGGREGATE && op == KVSSD_COUNT ? "" : attr, arg.data,
			  arg.len);
	query->data[start + offsetof(struct kvssd_clause, flags)] =
		how >= 192 ? take_number(source, 1) & (how % 2 ? 0x1f : 0x63) : 0;
	buffer_release(&arg);
}

/* Names x, which combines two attributes by any instruction; or lists masks of conditions. */
static void take_expression(struct source *source, bool is_let, struct buffer *query)
{
	const uint8_t code[] = { KVSSD_X_LOAD, 0, KVSSD_X_LOAD, 1,
				 (uint8_t)take_number(source, 1) };
	struct buffer arg = { 0 };

	if (is_let) {
		buffer_append(&arg, "\2", 1);
		for (int i = 0; i < 2; i++) {
			const char *attr = take_attr(source);

			buffer_append(&arg, &(uint8_t){ (uint8_t)strlen(attr) }, 1);
			add_text(&arg, attr);
		}
		buffer_append(&arg, code, sizeof(code));
	}
	for (uint32_t count = is_let ? 0 : 1 + code[4] % 4; count; count--)
		store64(buffer_extend(&arg, sizeof(uint64_t)), take_number(source, 1) % 8);
	buffer_add_clause(query, is_let ? KVSSD_Q_LET : KVSSD_Q_WHERE, 0, is_let ? "x" : "",
			  arg.data, arg.len);
	buffer_release(&arg);
}

void take_query(struct source *source, struct buffer *query)
{
	for (int count = 0; source->len && count < CLAUSES_MAX; count++) {
		uint32_t choice = take_number(source, 1), len;

		if (choice == UINT8_MAX)
			return;
		if (choice >= 232 && choice < 240) {
			take_expression(source, choice % 4, query);
		} else if (choice < 240) {
			take_clause(source,
				    choice % 2 ? 1 + choice / 2 % KVSSD_Q_THEN : KVSSD_Q_TERM,
				    query);
		} else {
			len = take_number(source, 1);
			take(source, buffer_extend(query, len), len);
		}
	}
}
