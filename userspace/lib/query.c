// SPDX-License-Identifier: MIT
/* Builds the list of clauses that kvssd_query.h describes. */
#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cursor.h"
#include "error.h"
#include "expr/clauses.h"
#include "json.h"
#include "term.h"

#define CONDITION_FLAGS (KVSSD_Q_NOT | KVSSD_Q_WITH)
#define CLAUSE_TYPES (KVSSD_Q_THEN + 1)

struct kvssd_query {
	char *clauses;
	size_t len;
	size_t capacity;
	unsigned int counts[CLAUSE_TYPES]; /* by type */
	uint64_t needs; /* the KVSSD_HAS_* that its clauses take */
	struct expressions *expressions;
	bool group_has_condition;
	bool has_bound; /* that leaves out some key */
	bool any_order;
	bool has_where;
};

/* A clause before it is added. */
struct draft {
	enum kvssd_clause_type type;
	unsigned int op;
	unsigned int flags;
	const char *attr;
	size_t attr_len;
	const void *arg;
	size_t arg_len;
};

/* Types without an entry are limited as terms, or by the terms between them. */
static const struct {
	unsigned int max;
	const char *what;
} limits[CLAUSE_TYPES] = {
	[KVSSD_Q_KEY_PREFIX] = { 1, "key prefix" },
	[KVSSD_Q_KEY_FROM] = { 1, "first key" },
	[KVSSD_Q_KEY_TO] = { 1, "end key" },
	[KVSSD_Q_KEY_ORDER] = { 1, "order" },
	[KVSSD_Q_SORT] = { 1, "order" },
	[KVSSD_Q_LIMIT] = { 1, "limit" },
	[KVSSD_Q_KEYS_ONLY] = { 1, "request for keys only" },
	[KVSSD_Q_SELECT] = { KVSSD_SELECT_MAX, "selected paths" },
	[KVSSD_Q_GROUP_BY] = { KVSSD_GROUP_BY_MAX, "attributes to group by" },
	[KVSSD_Q_AGGREGATE] = { KVSSD_AGGREGATES_MAX, "aggregates" },
	[KVSSD_Q_PLAN] = { 1, "plan" },
	[KVSSD_Q_KEY_AFTER] = { 1, "key to start after" },
	[KVSSD_Q_THEN] = { KVSSD_THEN_MAX, "orders for ties" },
};

int kvssd_query_new(struct kvssd_query **query)
{
	*query = calloc(1, sizeof(**query));
	return *query ? 0 : fail_plainly(-ENOMEM);
}

void kvssd_query_free(struct kvssd_query *query)
{
	if (!query)
		return;
	expressions_free(query->expressions);
	free(query->clauses);
	free(query);
}

static bool is_grouped(const struct kvssd_query *query)
{
	return query->counts[KVSSD_Q_GROUP_BY] || query->counts[KVSSD_Q_AGGREGATE];
}

static int check_room(const struct kvssd_query *query, const struct draft *draft)
{
	const unsigned int *counts = query->counts, max = limits[draft->type].max;
	unsigned int terms = counts[KVSSD_Q_TERM] + counts[KVSSD_Q_COMPARE] + counts[KVSSD_Q_HAS] +
			     counts[KVSSD_Q_IN] + counts[KVSSD_Q_JOIN];

	if (max == 1 && counts[draft->type])
		return fail(-EINVAL, "a query takes only one %s", limits[draft->type].what);
	if (max && counts[draft->type] == max)
		return fail(-E2BIG, "a query has a limit of %u %s", max, limits[draft->type].what);
	if (!max && draft->type != KVSSD_Q_OR && terms == KVSSD_TERMS_MAX)
		return fail(-E2BIG, "too many terms; a query has a limit of %d", KVSSD_TERMS_MAX);
	if (draft->arg_len > KVSSD_REQUEST_MAX ||
	    query->len + sizeof(struct kvssd_clause) + draft->attr_len + draft->arg_len >
		    KVSSD_REQUEST_MAX)
		return fail(-E2BIG, "a query has a limit of %u MiB", KVSSD_REQUEST_MAX >> 20);
	return 0;
}

static void append(struct kvssd_query *query, const void *data, size_t len)
{
	if (len)
		memcpy(query->clauses + query->len, data, len);
	query->len += len;
}

static int add(struct kvssd_query *query, struct draft draft)
{
	const struct kvssd_clause clause = { draft.type, draft.op, draft.flags, draft.attr_len,
					     draft.arg_len };
	size_t needed = query->len + sizeof(clause) + draft.attr_len + draft.arg_len;
	int err = check_room(query, &draft);

	if (err)
		return err;
	if (needed > query->capacity) {
		char *grown = realloc(query->clauses, needed * 2);

		if (!grown)
			return fail_plainly(-ENOMEM);
		query->clauses = grown;
		query->capacity = needed * 2;
	}
	append(query, &clause, sizeof(clause));
	append(query, draft.attr, draft.attr_len);
	append(query, draft.arg, draft.arg_len);
	query->counts[draft.type]++;
	return 0;
}

static int add_on_attr(struct kvssd_query *query, const char *attr, struct draft draft)
{
	draft.attr = attr;
	draft.attr_len = strlen(attr);
	return attr_check(attr, draft.attr_len) ?: add(query, draft);
}

static int add_condition(struct kvssd_query *query, struct draft draft, unsigned int flags)
{
	int err;

	if (flags & ~CONDITION_FLAGS)
		return fail(-EINVAL, "a condition takes only KVSSD_Q_NOT and KVSSD_Q_WITH");
	if (flags & KVSSD_Q_WITH && !query->counts[KVSSD_Q_JOIN])
		return fail(-EINVAL, "a condition on the other record needs a join");
	draft.flags |= flags;
	err = add(query, draft);
	if (!err && !(flags & KVSSD_Q_WITH))
		query->group_has_condition = true;
	return err;
}

static struct draft draft_of_term(enum kvssd_clause_type type, const struct term *term)
{
	return (struct draft){ .type = type,
			       .op = term->op,
			       .attr = term->attr,
			       .attr_len = term->attr_len,
			       .arg = term->rest,
			       .arg_len = strlen(term->rest) };
}

static int check_literal_len(size_t len)
{
	if (len > KVSSD_LITERAL_MAX)
		return fail(-E2BIG, "a literal has %zu bytes, and the limit is %d", len,
			    KVSSD_LITERAL_MAX);
	return 0;
}

/* decoded has room for the draft's argument, which it then replaces. */
static int unquote(struct draft *draft, char *decoded)
{
	const char *quoted = draft->arg;
	const struct span text = { quoted + 1, draft->arg_len - 2 };

	if (draft->arg_len < 2 || quoted[draft->arg_len - 1] != '"')
		return fail(-EINVAL, "the literal starts with a quote but does not end with one");
	if (!json_is_escaped(text))
		return fail(-EINVAL, "between its quotes a literal takes JSON's escapes: "
				     "write a quote as \\\" and a backslash as \\\\");
	draft->flags = KVSSD_Q_STRING;
	draft->arg = decoded;
	draft->arg_len = json_unescape(text, decoded);
	return 0;
}

int kvssd_query_term(struct kvssd_query *query, const char *term, unsigned int flags)
{
	char *decoded = NULL;
	struct draft draft;
	struct term parts;
	int err = term_split(term, &parts);

	if (err)
		return err;
	draft = draft_of_term(KVSSD_Q_TERM, &parts);
	if (!draft.arg_len && parts.op >= KVSSD_LT && parts.op <= KVSSD_GE)
		return fail(-EINVAL,
			    "there is no literal to compare with; the empty string is \"\"");
	if (parts.rest[0] == '"') {
		decoded = malloc(draft.arg_len + 1);
		err = decoded ? unquote(&draft, decoded) : fail_plainly(-ENOMEM);
	}
	if (!err)
		err = check_literal_len(draft.arg_len) ?: add_condition(query, draft, flags);
	free(decoded);
	return err;
}

int kvssd_query_compare(struct kvssd_query *query, const char *term, unsigned int flags)
{
	struct term parts;
	int err = term_split(term, &parts);

	if (!err)
		err = attr_check(parts.rest, strlen(parts.rest));
	return err ?: add_condition(query, draft_of_term(KVSSD_Q_COMPARE, &parts), flags);
}

int kvssd_query_has(struct kvssd_query *query, const char *attr, unsigned int flags)
{
	const struct draft draft = { .type = KVSSD_Q_HAS, .attr = attr, .attr_len = strlen(attr) };

	return attr_check(attr, draft.attr_len) ?: add_condition(query, draft, flags);
}

int kvssd_query_or(struct kvssd_query *query)
{
	int err;

	if (!query->group_has_condition)
		return fail(-EINVAL, "an 'or' needs a term before it");
	err = add(query, (struct draft){ .type = KVSSD_Q_OR });
	if (!err)
		query->group_has_condition = false;
	return err;
}

static int add_in(struct kvssd_query *query, const char *attr, const char *const *literals,
		  size_t count, unsigned int flags)
{
	struct draft draft = { .type = KVSSD_Q_IN, .flags = flags };
	char *packed, *next;
	int err = 0;

	for (size_t i = 0; i < count && !err; i++) {
		draft.arg_len += sizeof(uint16_t) + strlen(literals[i]);
		err = check_literal_len(strlen(literals[i])) ?: check_room(query, &draft);
	}
	if (err)
		return err;
	next = packed = malloc(draft.arg_len + 1);
	if (!packed)
		return fail_plainly(-ENOMEM);
	for (size_t i = 0; i < count; i++) {
		uint16_t len = strlen(literals[i]);

		next = mempcpy(mempcpy(next, &len, sizeof(len)), literals[i], len);
	}
	draft.arg = packed;
	err = add_on_attr(query, attr, draft);
	free(packed);
	return err;
}

int kvssd_query_in(struct kvssd_query *query, const char *attr, const char *const *literals,
		   size_t count)
{
	return add_in(query, attr, literals, count, 0);
}

int kvssd_query_in_strings(struct kvssd_query *query, const char *attr, const char *const *strings,
			   size_t count)
{
	int err = add_in(query, attr, strings, count, KVSSD_Q_STRING);

	query->needs |= err ? 0 : KVSSD_HAS_EXPRESSIONS;
	return err;
}

int kvssd_query_join(struct kvssd_query *query, const char *attr, const char *other_attr)
{
	const struct draft draft = { KVSSD_Q_JOIN, .arg = other_attr,
				     .arg_len = strlen(other_attr) };

	return attr_check(other_attr, draft.arg_len) ?: add_on_attr(query, attr, draft);
}

static int add_expression(struct kvssd_query *query, const char *name, const char *expression)
{
	int err = expressions_add(&query->expressions, name, expression);

	if (err)
		return err;
	query->needs |= KVSSD_HAS_EXPRESSIONS;
	query->has_where |= !name;
	return 0;
}

int kvssd_query_where(struct kvssd_query *query, const char *expression)
{
	return add_expression(query, NULL, expression);
}

int kvssd_query_let(struct kvssd_query *query, const char *name, const char *expression)
{
	return add_expression(query, name ?: "", expression);
}

int kvssd_query_input(const struct kvssd_query *query, size_t n, const char **attr,
		      enum kvssd_cell_type *compared_with)
{
	return expressions_input(query->expressions, n, attr, compared_with);
}

static int add_key(struct kvssd_query *query, enum kvssd_clause_type type, const void *key,
		   size_t len)
{
	int err;

	if (len > KVSSD_KEY_MAX)
		return fail(-EINVAL, "a key has at most %d bytes, and this has %zu", KVSSD_KEY_MAX,
			    len);
	err = add(query, (struct draft){ .type = type, .arg = key, .arg_len = len });
	query->has_bound |= !err && len;
	return err;
}

int kvssd_query_key_prefix(struct kvssd_query *query, const void *prefix, size_t len)
{
	return add_key(query, KVSSD_Q_KEY_PREFIX, prefix, len);
}

int kvssd_query_key_from(struct kvssd_query *query, const void *key, size_t len)
{
	return add_key(query, KVSSD_Q_KEY_FROM, key, len);
}

int kvssd_query_key_to(struct kvssd_query *query, const void *key, size_t len)
{
	return add_key(query, KVSSD_Q_KEY_TO, key, len);
}

/* For the result of adding a clause that 0.1.0 lacks. */
static int needs_paging(struct kvssd_query *query, int err)
{
	query->needs |= err ? 0 : KVSSD_HAS_PAGING;
	return err;
}

int kvssd_query_key_after(struct kvssd_query *query, const void *key, size_t len)
{
	/* An empty key still asks for key order. A bookmark then leaves the clause out. */
	return needs_paging(query, add_key(query, KVSSD_Q_KEY_AFTER, key, len));
}

int kvssd_query_key_order_desc(struct kvssd_query *query)
{
	const struct draft draft = { .type = KVSSD_Q_KEY_ORDER, .flags = KVSSD_Q_DESC };

	return needs_paging(query, add(query, draft));
}

int kvssd_query_any_order(struct kvssd_query *query)
{
	query->any_order = true;
	return 0;
}

int kvssd_query_key_order(struct kvssd_query *query)
{
	return add(query, (struct draft){ .type = KVSSD_Q_KEY_ORDER });
}

static int add_sort(struct kvssd_query *query, enum kvssd_clause_type type, const char *attr,
		    unsigned int flags)
{
	if (flags & ~KVSSD_Q_DESC)
		return fail(-EINVAL, "a sort takes only KVSSD_Q_DESC");
	return add_on_attr(query, attr, (struct draft){ .type = type, .flags = flags });
}

int kvssd_query_sort(struct kvssd_query *query, const char *attr, unsigned int flags)
{
	return add_sort(query, KVSSD_Q_SORT, attr, flags);
}

int kvssd_query_then(struct kvssd_query *query, const char *attr, unsigned int flags)
{
	if (!query->counts[KVSSD_Q_SORT])
		return fail(-EINVAL, "an order for ties needs a sort before it");
	return needs_paging(query, add_sort(query, KVSSD_Q_THEN, attr, flags));
}

int kvssd_query_limit(struct kvssd_query *query, uint64_t rows)
{
	return add(query, (struct draft){ KVSSD_Q_LIMIT, .arg = &rows, .arg_len = sizeof(rows) });
}

int kvssd_query_keys_only(struct kvssd_query *query)
{
	return add(query, (struct draft){ .type = KVSSD_Q_KEYS_ONLY });
}

int kvssd_query_select(struct kvssd_query *query, const char *attr)
{
	return add_on_attr(query, attr, (struct draft){ .type = KVSSD_Q_SELECT });
}

int kvssd_query_group_by(struct kvssd_query *query, const char *attr)
{
	return add_on_attr(query, attr, (struct draft){ .type = KVSSD_Q_GROUP_BY });
}

int kvssd_query_aggregate(struct kvssd_query *query, enum kvssd_aggregate what, const char *attr)
{
	const struct draft draft = { .type = KVSSD_Q_AGGREGATE, .op = what };

	if (what < KVSSD_COUNT || what > KVSSD_AVG)
		return fail(-EINVAL, "there is no aggregate %d", (int)what);
	if (what != KVSSD_COUNT)
		return add_on_attr(query, attr ?: "", draft);
	return attr && *attr ? fail(-EINVAL, "a count takes no attribute") : add(query, draft);
}

int kvssd_query_plan(struct kvssd_query *query, enum kvssd_plan plan)
{
	if (plan < KVSSD_PLAN_SCAN || plan > KVSSD_PLAN_INDEX)
		return fail(-EINVAL, "there is no plan %d", (int)plan);
	return add(query, (struct draft){ .type = KVSSD_Q_PLAN, .op = plan });
}

static bool groups_have_member(const struct kvssd_query *query, const char *wanted)
{
	struct kvssd_clause clause;

	for (size_t at = 0; at < query->len; at += clause.attr_len + clause.arg_len) {
		char name[KVSSD_ATTR_MAX + sizeof("sum()")] = "";
		const char *attr;

		memcpy(&clause, query->clauses + at, sizeof(clause));
		at += sizeof(clause);
		attr = query->clauses + at;
		if (clause.type == KVSSD_Q_GROUP_BY)
			memcpy(name, attr, clause.attr_len);
		else if (clause.type == KVSSD_Q_AGGREGATE && clause.op != KVSSD_COUNT)
			snprintf(name, sizeof(name), "%s(%.*s)", aggregate_names[clause.op],
				 clause.attr_len, attr);
		if (!strcmp(name, wanted))
			return true;
	}
	return !strcmp(wanted, "count") || !strcmp(wanted, "count(*)");
}

static int check_group_order(const struct kvssd_query *query)
{
	struct kvssd_clause clause;

	for (size_t at = 0; at < query->len; at += clause.attr_len + clause.arg_len) {
		char name[KVSSD_ATTR_MAX + 1] = "";

		memcpy(&clause, query->clauses + at, sizeof(clause));
		at += sizeof(clause);
		memcpy(name, query->clauses + at, clause.attr_len);
		if ((clause.type == KVSSD_Q_SORT || clause.type == KVSSD_Q_THEN) &&
		    !groups_have_member(query, name))
			return fail(
				-EBADMSG,
				"groups cannot be sorted by '%s'; name an attribute that they are "
				"grouped by, 'count', or an aggregate of theirs such as 'sum(ATTR)'",
				name);
	}
	return 0;
}

/* What only the whole of a query can show. */
static int check_whole(const struct kvssd_query *query)
{
	const unsigned int *counts = query->counts;

	if (counts[KVSSD_Q_OR] && !query->group_has_condition)
		return fail(-EBADMSG, "an 'or' needs a term after it");
	if (counts[KVSSD_Q_KEY_AFTER] && counts[KVSSD_Q_SORT])
		return fail(-EBADMSG, "a start after a key continues key order, and not a sort");
	/* With groups, key order can still say on which side of a key the records lie. */
	if (counts[KVSSD_Q_KEY_ORDER] &&
	    (counts[KVSSD_Q_SORT] || (is_grouped(query) && !counts[KVSSD_Q_KEY_AFTER])))
		return fail(-EBADMSG, "key order cannot go with a sort or with groups");
	if (!!counts[KVSSD_Q_KEYS_ONLY] + !!counts[KVSSD_Q_SELECT] + is_grouped(query) > 1)
		return fail(-EBADMSG,
			    "a query yields keys, selected paths or groups, not two of them");
	return is_grouped(query) ? check_group_order(query) : 0;
}

/* Leaves a bookmark if the query is in key order, which a page is unasked. Else NULL. */
static int order_by_key(const struct kvssd_query *query, struct bookmark **bookmark)
{
	const unsigned int *counts = query->counts;
	bool is_page = counts[KVSSD_Q_LIMIT] && !counts[KVSSD_Q_SORT] && !is_grouped(query) &&
		       !query->any_order;

	*bookmark = NULL;
	if (!is_page && !counts[KVSSD_Q_KEY_ORDER] && !counts[KVSSD_Q_KEY_AFTER])
		return 0;
	*bookmark = bookmark_new(query->clauses, query->len);
	return *bookmark ? 0 : fail_plainly(-ENOMEM);
}

/* Makes a copy with all the clauses that are to be sent. It needs release() even on failure. */
static int complete(struct kvssd *kv, const struct kvssd_query *query, uint64_t needs,
		    struct kvssd_query *whole)
{
	int err = channel_require(&kv->channel, query->needs | needs);

	*whole = *query;
	if (!query->expressions)
		return err;
	whole->clauses = NULL;
	return err   ?:
		       expressions_compile(query->expressions, kv,
					   (struct span){ query->clauses, query->len },
					   &whole->clauses, &whole->len);
}

static void release(struct kvssd_query *whole)
{
	if (whole->expressions)
		free(whole->clauses);
}

int kvssd_find(struct kvssd *kv, const struct kvssd_query *query, struct kvssd_cursor **cursor)
{
	struct kvssd_query whole __attribute__((cleanup(release))) = { 0 };
	int err = check_whole(query) ?: complete(kv, query, 0, &whole);
	struct bookmark *bookmark = NULL;

	*cursor = NULL;
	err = err ?: order_by_key(&whole, &bookmark);
	if (!bookmark)
		return err ?: cursor_open_query(kv, whole.clauses, whole.len, cursor);
	err = cursor_open_query(kv, bookmark->clauses, bookmark_query(bookmark, false), cursor);
	if (*cursor && !is_grouped(query))
		cursor_take_bookmark(*cursor, bookmark);
	else
		free(bookmark);
	return err;
}

static int check_deletion(const struct kvssd_query *query, unsigned int flags)
{
	const unsigned int *counts = query->counts;

	if (flags & ~KVSSD_FORCE)
		return fail(-EINVAL, "deleting matches takes only KVSSD_FORCE");
	if (is_grouped(query) || counts[KVSSD_Q_SELECT])
		return fail(-EBADMSG, "whole records are deleted, not groups or selected paths");
	if (!(flags & KVSSD_FORCE) && !query->group_has_condition && !query->has_bound &&
	    !counts[KVSSD_Q_IN] && !counts[KVSSD_Q_JOIN] && !query->has_where)
		return fail(-EPERM,
			    "with no condition and no key bound, deleting needs KVSSD_FORCE");
	return 0;
}

int kvssd_delete_matches(struct kvssd *kv, const struct kvssd_query *query, unsigned int flags,
			 uint64_t *deleted)
{
	struct kvssd_query whole __attribute__((cleanup(release))) = { 0 };
	struct bookmark *bookmark = NULL;
	int err = check_whole(query) ?: check_deletion(query, flags);

	*deleted = 0;
	err = err ?: complete(kv, query, KVSSD_HAS_DELETE_MATCHES, &whole);
	err = err ?: order_by_key(&whole, &bookmark);
	if (!bookmark)
		return err ?: cursor_delete_matches(kv, whole.clauses, whole.len, deleted);
	err = cursor_delete_matches(kv, bookmark->clauses, bookmark_query(bookmark, false),
				    deleted);
	free(bookmark);
	return err;
}
