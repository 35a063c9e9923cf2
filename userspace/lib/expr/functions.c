// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdio.h>

#include "expr/functions.h"

static const struct function functions[] = {
	{ "abs", "X", 1, 1, KVSSD_X_ABS },
	{ "coalesce", "X, Y, ...", 2, ARGUMENTS_MAX, KVSSD_X_COALESCE },
	{ "ifnull", "X, Y", 2, 2, KVSSD_X_COALESCE },
	{ "iif", "CONDITION, X, Y", 3, 3, KVSSD_X_CHOOSE },
	{ "length", "X", 1, 1, KVSSD_X_LENGTH },
	{ "lower", "X", 1, 1, KVSSD_X_LOWER },
	{ "nullif", "X, Y", 2, 2, 0 },
	{ "round", "X[, PLACES]", 1, 2, KVSSD_X_ROUND },
	{ "substr", "X, FROM[, COUNT]", 2, 3, KVSSD_X_SUBSTR },
	{ "substring", "X, FROM[, COUNT]", 2, 3, KVSSD_X_SUBSTR },
	{ "upper", "X", 1, 1, KVSSD_X_UPPER },
};

const struct function *function_named(struct token name)
{
	for (size_t i = 0; i < ARRAY_SIZE(functions); i++)
		if (token_is(name, functions[i].name))
			return &functions[i];
	return NULL;
}

int function_unknown(const char *source, struct token name)
{
	static const char *const aggregates[] = { "count", "sum", "avg", "min", "max" };
	char list[128] = "";

	for (size_t i = 0; i < ARRAY_SIZE(aggregates); i++)
		if (token_is(name, aggregates[i]))
			return token_fault(source, name, -EINVAL,
					   "there is no such function, as an expression sees one "
					   "record; name it with --let, and use --%s",
					   aggregates[i]);
	for (size_t i = 0, len = 0; i < ARRAY_SIZE(functions); i++, len = strlen(list))
		snprintf(list + len, sizeof(list) - len, "%s, ", functions[i].name);
	return token_fault(source, name, -EINVAL,
			   "there is no such function; the functions are %sand cast", list);
}

const struct node *function_call(struct node_pool *pool, const struct function *function,
				 const struct node *const *arguments, size_t count)
{
	const struct node *first = arguments[0];

	switch ((int)function->op) {
	case 0:
		return NODE(pool, KVSSD_X_CHOOSE, first, NODE(pool, KVSSD_X_NULL, NULL),
			    NODE(pool, KVSSD_X_EQ, first, arguments[1]));
	case KVSSD_X_CHOOSE:
		return NODE(pool, KVSSD_X_CHOOSE, arguments[2], arguments[1], first);
	case KVSSD_X_COALESCE:
		for (size_t i = 1; i < count; i++)
			first = NODE(pool, KVSSD_X_COALESCE, first, arguments[i]);
		return first;
	case KVSSD_X_ROUND:
		return NODE(pool, KVSSD_X_ROUND, first,
			    count > 1 ? arguments[1] : node_integer(pool, 0));
	case KVSSD_X_SUBSTR:
		return NODE(pool, KVSSD_X_SUBSTR, first, arguments[1],
			    count > 2 ? arguments[2] : node_integer(pool, INT32_MAX));
	default:
		return NODE(pool, function->op, first);
	}
}
