// SPDX-License-Identifier: MIT
#include "query/filter.h"

#include "json/walk.h"
#include "query/set.h"

bool key_bounds_accept(const struct key_bounds *bounds, const uint8_t *key, uint32_t len)
{
	const struct text *prefix = &bounds->prefix, *from = &bounds->from, *to = &bounds->to;

	if (prefix->len && bytes_compare(key, MIN(len, prefix->len), prefix->bytes, prefix->len))
		return false;
	if (from->len && bytes_compare(key, len, from->bytes, from->len) < 0)
		return false;
	return !to->bytes || bytes_compare(key, len, to->bytes, to->len) < 0;
}

static inline bool are_equal(const struct value *a, const struct value *b)
{
	if (a->type == VALUE_STRING && b->type == VALUE_STRING && !a->escaped && !b->escaped)
		return a->len == b->len && common_prefix(a->text, b->text, a->len) == a->len;
	return a->type == b->type && a->type != VALUE_OBJECT && !value_compare(a, b);
}

static inline bool are_related(const struct value *a, enum kvssd_compare op, const struct value *b)
{
	int order;

	if (op == KVSSD_EQ || op == KVSSD_NE)
		return are_equal(a, b) == (op == KVSSD_EQ);
	if (a->type != b->type || !value_is_sortable(a))
		return false;
	if (op == KVSSD_PREFIX)
		return a->type == VALUE_STRING && string_starts_with(a, b);
	order = a->type == VALUE_NUMBER ? number_compare(&a->number, &b->number) :
					  value_compare(a, b);
	if (!order)
		return op == KVSSD_LE || op == KVSSD_GE;
	return (order < 0) == (op == KVSSD_LT || op == KVSSD_LE);
}

/* For any condition on one attribute, and before its negation. */
static int satisfies(const struct condition *condition, const struct value *value)
{
	const struct value *first = condition->readings, *last;

	if (condition->type == KVSSD_Q_HAS)
		return value->type != VALUE_NULL;
	if (condition->type != KVSSD_Q_TERM)
		return set_has(condition->set, value);
	last = first + condition->reading_count - 1;
	if (condition->op == KVSSD_NE)
		return value->type < VALUE_ARRAY && !are_equal(value, first) &&
		       !are_equal(value, last);
	return are_related(value, condition->op, value->type == first->type ? first : last);
}

/* False only if no value satisfies the condition. That settles most records, unparsed. */
static bool may_be_satisfied(const struct condition *condition, const struct document *document)
{
	enum peek peek;
	uint32_t position = 0;
	struct value value;

	if (condition->attr->kind != ATTR_PATH)
		return true;
	while ((peek = attr_peek(condition->attr, document, &position, &value))) {
		if (peek == PEEK_UNSURE || condition->type == KVSSD_Q_COMPARE ||
		    (condition->set && !condition->set->members) || satisfies(condition, &value))
			return true;
	}
	return false;
}

static int relates_to_other(struct query_run *run, const struct condition *condition,
			    struct document *document, const struct value *value)
{
	struct value other;
	struct walk walk;
	uint32_t work = 0;

	if (value->type >= VALUE_ARRAY)
		return 0;
	walk_open(&walk, condition->other, document, false);
	for (; walk_next(&walk, &other); work += STEP_WORK)
		if (other.type < VALUE_ARRAY && are_related(value, condition->op, &other))
			return 1;
	return run_tick(run, work + document->len / 8);
}

static int holds(struct query_run *run, const struct condition *condition,
		 struct document *document)
{
	struct value value;
	struct walk walk;
	int ret = 0;

	walk_open(&walk, condition->attr, document, false);
	while (!ret && walk_next(&walk, &value))
		ret = condition->type == KVSSD_Q_COMPARE ?
			      relates_to_other(run, condition, document, &value) :
			      satisfies(condition, &value);
	return ret < 0 ? ret : ret != condition->negated;
}

/* Groups share their filters, so what is found out of a record is kept. */
struct findings {
	uint64_t held, failed;
};

static int group_holds(struct query_run *run, uint64_t group, struct document *document,
		       struct findings *findings)
{
	const struct condition *conditions = run->query->conditions;

	if (group & findings->failed)
		return 0;
	for_each_bit(i, document->checked ? 0 : group & ~findings->held) {
		int err = run_tick_for_pass(run, document);

		if (err)
			return err;
		if (may_be_satisfied(&conditions[i], document))
			continue;
		if (!conditions[i].negated) {
			findings->failed |= BIT(i);
			return 0;
		}
		findings->held |= BIT(i);
	}
	for_each_bit(i, group & ~findings->held) {
		int ret = run_tick_for_pass(run, document) ?: holds(run, &conditions[i], document);

		if (ret <= 0) {
			findings->failed |= BIT(i);
			return ret;
		}
		findings->held |= BIT(i);
	}
	return 1;
}

int filter_accepts(struct query_run *run, const struct filter *filter, struct document *document)
{
	struct findings findings = { 0 };
	int ret = 0;

	for (uint32_t i = 0; !ret && i < filter->group_count; i++)
		ret = group_holds(run, filter->groups[i], document, &findings);
	return ret;
}
