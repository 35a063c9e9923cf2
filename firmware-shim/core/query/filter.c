// SPDX-License-Identifier: MIT
#include "query/filter.h"

#include "json/walk.h"
#include "query/compare.h"
#include "query/computed.h"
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

/* For any condition on one attribute, and before its negation. */
static int satisfies(struct query_run *run, const struct condition *condition,
		     const struct value *value)
{
	const struct value *first = condition->readings, *last;

	if (condition->type == KVSSD_Q_HAS)
		return value->type != VALUE_NULL;
	if (condition->type != KVSSD_Q_TERM) {
		fw_assert(condition->set);
		return set_has(run, condition->set, value);
	}
	last = first + condition->reading_count - 1;
	if (condition->op == KVSSD_NE)
		return value->type < VALUE_ARRAY && !values_are_equal(value, first) &&
		       !values_are_equal(value, last);
	return values_are_related(value, condition->op, value->type == first->type ? first : last);
}

/*
 * False only if no value satisfies the condition. It peeks rather than parses, which settles
 * most records. A spilled set costs a read to ask, so that is left for the parsed values.
 */
static bool may_be_satisfied(struct query_run *run, const struct condition *condition,
			     const struct document *document)
{
	enum peek peek;
	uint32_t position = 0;
	struct value value;

	if (condition->attr->kind != ATTR_PATH)
		return true;
	while ((peek = attr_peek(condition->attr, document, &position, &value))) {
		if (peek == PEEK_UNSURE || condition->type == KVSSD_Q_COMPARE ||
		    (condition->set && !condition->set->members) ||
		    satisfies(run, condition, &value))
			return true;
	}
	return false;
}

static int any_satisfies(struct query_run *run, const struct condition *condition,
			 struct document *document)
{
	const struct attr *attr = condition->attr;
	struct value value;
	struct walk walk;
	int ret = run_compute(run, &attr, document);

	walk_open(&walk, attr, document, false);
	while (!ret && walk_next(&walk, &value))
		ret = satisfies(run, condition, &value) ?: run_tick_for_element(run, document);
	return ret;
}

static int holds(struct query_run *run, const struct condition *condition,
		 struct document *document)
{
	int ret = condition->type == KVSSD_Q_COMPARE ? compare_attrs(run, condition, document) :
						       any_satisfies(run, condition, document);

	return ret < 0 ? ret : ret != condition->negated;
}

/* IN and JOIN conditions are in every group, so the result of each condition is kept. */
struct findings {
	uint64_t held, failed;
};

static int group_holds(struct query_run *run, uint64_t group, uint64_t expected,
		       struct document *document, struct findings *findings)
{
	const struct condition *conditions = run->query->conditions;

	if (group & findings->failed)
		return 0;
	for_each_bit(i, document->checked ? 0 : group & ~findings->held & ~expected) {
		int err = run_tick_for_walk(run, document);

		if (err)
			return err;
		if (may_be_satisfied(run, &conditions[i], document))
			continue;
		if (!conditions[i].negated) {
			findings->failed |= BIT(i);
			return 0;
		}
		findings->held |= BIT(i);
	}
	for_each_bit(i, group & ~findings->held) {
		int ret = run_tick_for_walk(run, document) ?: holds(run, &conditions[i], document);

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
		ret = group_holds(run, filter->groups[i], filter->expected, document, &findings);
	return ret;
}

static bool asks_for_string(const struct condition *condition)
{
	return condition->type == KVSSD_Q_TERM && condition->op == KVSSD_EQ &&
	       !condition->negated && condition->attr->kind == ATTR_PATH &&
	       condition->reading_count == 1 && condition->readings->type == VALUE_STRING &&
	       !condition->readings->escaped;
}

struct text filter_needle(const struct query *query, struct filter *filter)
{
	uint64_t required = UINT64_MAX;
	struct text needle = { 0 };

	for (uint32_t i = 0; i < filter->group_count; i++)
		required &= filter->groups[i];
	for_each_bit(i, required) {
		const struct condition *condition = &query->conditions[i];

		if (asks_for_string(condition) && condition->readings->len > needle.len) {
			needle = (struct text){ condition->readings->text,
						condition->readings->len };
			filter->expected = BIT(i);
		}
	}
	return needle;
}
