// SPDX-License-Identifier: MIT
#include "expr/where.h"

/* The split_*() functions fail if the parts or the alternatives would be too many. */

static struct node_pool *pool_of(const struct where *where)
{
	return where->scope->pool;
}

/* One place always stays free, for the rest. */
static bool add_part(struct where *where, struct part part, uint64_t *mask)
{
	if (where->part_count + 1 >= where->parts_max)
		return false;
	*mask |= 1ULL << where->part_count;
	where->parts[where->part_count++] = part;
	return true;
}

static bool split_to_part(struct where *where, struct part part, struct alternatives *out)
{
	out->count = 1;
	out->masks[0] = 0;
	return add_part(where, part, out->masks);
}

static struct part is_true(const struct where *where, const struct node *node)
{
	if (!node_is_truth(node))
		node = NODE(pool_of(where), KVSSD_X_NOT, NODE(pool_of(where), KVSSD_X_NOT, node));
	return (struct part){ KVSSD_Q_TERM, KVSSD_EQ, KVSSD_Q_NUMBER, node, span_of("1") };
}

static bool unite(const struct where *where, struct alternatives *a, const struct alternatives *b)
{
	if (a->count + b->count > where->alternatives_max)
		return false;
	memcpy(a->masks + a->count, b->masks, b->count * sizeof(*b->masks));
	a->count += b->count;
	return true;
}

static bool intersect(const struct where *where, struct alternatives *a,
		      const struct alternatives *b)
{
	size_t count = a->count;

	if (count * b->count > where->alternatives_max)
		return false;
	a->count *= b->count;
	for (size_t i = a->count; i--;)
		a->masks[i] = a->masks[i % count] | b->masks[i / count];
	return true;
}

static struct part comparison(const struct where *where, const struct node *node)
{
	static const uint8_t mirrored[] = { 0,	      KVSSD_EQ, KVSSD_NE, KVSSD_GT,
					    KVSSD_GE, KVSSD_LT, KVSSD_LE };
	bool swapped = !node->operands[1]->is_constant;
	struct part term = { .type = KVSSD_Q_TERM,
			     .op = swapped ? mirrored[node->op] : node->op,
			     .subject = node->operands[swapped] };

	term.flags = node_to_literal(pool_of(where), node->operands[!swapped], &term.arg);
	return term.flags ? term : is_true(where, node);
}

static bool is_letter(char c)
{
	return (c | 0x20) >= 'a' && (c | 0x20) <= 'z';
}

/* What every match of a LIKE starts with. *is_all says that anything may follow it. */
static struct span like_prefix(const struct where *where, const struct node *like, bool *is_all)
{
	struct span pattern = { 0 };
	size_t len = 0;

	if (node_to_literal(pool_of(where), like->operands[1], &pattern) != KVSSD_Q_STRING)
		return (struct span){ 0 };
	while (len < pattern.len && !strchr("%_\xff", pattern.data[len]) &&
	       pattern.data[len] != (char)like->bits)
		len++;
	*is_all = len + 1 == pattern.len && pattern.data[len] == '%' && like->bits != '%';
	return (struct span){ pattern.data, len };
}

/* LIKE reads a number as its text: 12, -1.5e+20 or Inf. */
static bool may_start_number(struct span prefix)
{
	size_t at = prefix.data[0] == '-', same = 0;

	while (at + same < prefix.len && same < 3 && (prefix.data[at + same] | 0x20) == "inf"[same])
		same++;
	if (at + same == prefix.len)
		return true;
	for (size_t i = at; i < prefix.len; i++)
		if (!strchr(i == at			       ? "0123456789" :
			    (prefix.data[i - 1] | 0x20) == 'e' ? "+-" :
								 "0123456789.eE",
			    prefix.data[i]))
			return false;
	return true;
}

/* Adds the range of all spellings of a prefix whose letter at first has the given case. */
static bool add_spellings(struct where *where, struct part term, size_t first, bool upper,
			  uint64_t *mask)
{
	char *least = node_pool_copy(pool_of(where), term.arg),
	     *end = node_pool_copy(pool_of(where), term.arg);

	if (!end)
		return false;
	for (size_t i = first; i < term.arg.len; i++) {
		if (!is_letter(least[i]))
			continue;
		least[i] = (char)(i == first && !upper ? least[i] | 0x20 : least[i] & ~0x20);
		end[i] = (char)(i == first && upper ? end[i] & ~0x20 : end[i] | 0x20);
	}
	end[term.arg.len - 1] = (char)((uint8_t)end[term.arg.len - 1] + 1);
	term.op = KVSSD_GE;
	term.arg.data = least;
	if (!add_part(where, term, mask))
		return false;
	term.op = KVSSD_LT;
	term.arg.data = end;
	return add_part(where, term, mask);
}

/*
 * LIKE ignores case, so it equals a prefix term only if the prefix has no letters. Otherwise it
 * implies ranges, which an index can serve, and is then checked as well.
 */
static bool split_like(struct where *where, const struct node *like, struct alternatives *out)
{
	const struct node *subject = like->operands[0];
	bool is_all = false, fits, numeric;
	struct span prefix = like_prefix(where, like, &is_all);
	struct part term = { KVSSD_Q_TERM, KVSSD_PREFIX, KVSSD_Q_STRING, subject, prefix };
	uint64_t check = 0;
	size_t first = 0;

	if (!prefix.len ||
	    (subject->op != KVSSD_X_LOAD && !scope_has_index_on(where->scope, subject)))
		return split_to_part(where, is_true(where, like), out);
	while (first < prefix.len && !is_letter(prefix.data[first]))
		first++;
	numeric = may_start_number(prefix);
	if (first == prefix.len && is_all && !numeric)
		return split_to_part(where, term, out);
	*out = (struct alternatives){ .count = first == prefix.len ? 1 : 2 };
	if (first == prefix.len)
		fits = add_part(where, term, &out->masks[0]);
	else
		fits = add_spellings(where, term, first, true, &out->masks[0]) &&
		       add_spellings(where, term, first, false, &out->masks[1]);
	term = (struct part){ KVSSD_Q_TERM, KVSSD_GE, KVSSD_Q_NUMBER, subject, span_of("-1e999") };
	fits = fits && (!numeric || add_part(where, term, &out->masks[out->count++])) &&
	       add_part(where, is_true(where, like), &check);
	for (size_t i = 0; i < out->count; i++)
		out->masks[i] |= check;
	return fits && out->count <= where->alternatives_max;
}

static bool split_list(struct where *where, const struct node *found, struct alternatives *out)
{
	out->count = 0;
	for (const struct node *list = found->operands[1]; list->op == KVSSD_X_MEMBER;
	     list = list->operands[0]) {
		const struct node *equal =
			NODE(pool_of(where), KVSSD_X_EQ, found->operands[0], list->operands[1]);

		if (!equal || out->count == where->alternatives_max)
			return false;
		out->masks[out->count] = 0;
		if (!add_part(where, comparison(where, equal), &out->masks[out->count++]))
			return false;
	}
	return out->count;
}

static struct part presence(const struct node *is_null, unsigned int flags)
{
	return (struct part){ .type = KVSSD_Q_HAS,
			      .flags = flags,
			      .subject = is_null->operands[0] };
}

static bool split(struct where *where, const struct node *node, size_t depth,
		  struct alternatives *out)
{
	struct alternatives right;

	if (depth == KVSSD_TERMS_MAX)
		return false;
	if (scope_has_index_on(where->scope, node))
		return split_to_part(where, is_true(where, node), out);
	switch (node->op) {
	case KVSSD_X_AND:
	case KVSSD_X_OR:
		return split(where, node->operands[0], depth + 1, out) &&
		       split(where, node->operands[1], depth + 1, &right) &&
		       (node->op == KVSSD_X_OR ? unite : intersect)(where, out, &right);
	case KVSSD_X_EQ ... KVSSD_X_GE:
		return split_to_part(where, comparison(where, node), out);
	case KVSSD_X_LIKE:
		return split_like(where, node, out);
	case KVSSD_X_FOUND:
		return split_list(where, node, out);
	case KVSSD_X_IS_NULL:
		return split_to_part(where, presence(node, KVSSD_Q_NOT), out);
	default:
		if (node->op == KVSSD_X_NOT && node->operands[0]->op == KVSSD_X_IS_NULL)
			return split_to_part(where, presence(node->operands[0], 0), out);
		return split_to_part(where, is_true(where, node), out);
	}
}

/* A list of constants of one type is an IN clause, however long it is. */
static bool add_as_set(struct where *where, const struct node *found)
{
	struct part set = { .type = KVSSD_Q_IN, .subject = found->operands[0] };
	const struct node *list = found->operands[1];
	/* A member's code has 2 bytes or more, and a number's text at most 32. */
	char *bytes = node_pool_alloc(pool_of(where), 17 * list->code_len);
	uint64_t unused = 0;

	for (; bytes && list->op == KVSSD_X_MEMBER; list = list->operands[0]) {
		struct span literal;
		unsigned int type = node_to_literal(pool_of(where), list->operands[1], &literal);
		uint16_t len = type ? (uint16_t)literal.len : 0;

		if (!type || (set.flags && type != set.flags))
			return false;
		set.flags = type;
		memcpy(mempcpy(bytes + set.arg.len, &len, sizeof(len)), literal.data, len);
		set.arg = (struct span){ bytes, set.arg.len + sizeof(len) + len };
	}
	return set.flags && add_part(where, set, &unused);
}

static void add_conjunct(struct where *where, const struct node *node)
{
	size_t part_count = where->part_count;
	struct alternatives split_node;

	if (node->op == KVSSD_X_FOUND && !scope_has_index_on(where->scope, node) &&
	    add_as_set(where, node))
		return;
	if (split(where, node, 0, &split_node) &&
	    intersect(where, &where->alternatives, &split_node))
		return;
	where->part_count = part_count;
	where->rest = where->rest ? NODE(pool_of(where), KVSSD_X_AND, where->rest, node) : node;
}

void where_add(struct where *where, const struct node *node)
{
	struct node_pool *pool = pool_of(where);
	const struct node **waiting =
		pool->error ? NULL : node_pool_alloc(pool, node->count * sizeof(*waiting));
	size_t count = 0;

	where->alternatives.count = where->alternatives.count ?: 1;
	if (!waiting)
		return;
	waiting[count++] = node;
	while (count && !pool->error) {
		node = waiting[--count];
		if (node->op == KVSSD_X_AND && !scope_has_index_on(where->scope, node)) {
			waiting[count++] = node->operands[1];
			waiting[count++] = node->operands[0];
		} else {
			add_conjunct(where, node);
		}
	}
}

void where_finish(struct where *where)
{
	if (!where->rest)
		return;
	for (size_t i = 0; i < where->alternatives.count; i++)
		where->alternatives.masks[i] |= 1ULL << where->part_count;
	where->parts[where->part_count++] = is_true(where, where->rest);
}
