// SPDX-License-Identifier: MIT
/*
 * COMPARE conditions. Both sides may be long arrays, so not every pair can be tried. Mostly a
 * few values can stand for one side, and the other side is walked once against those. Only =
 * and ^= between two long arrays have no such values, and then both sides are sorted together.
 */
#include "query/compare.h"

#include "json/walk.h"
#include "query/computed.h"
#include "query/sorter.h"

#define WITNESSES_MAX 8U

/* Values of one side. Whatever is related to any value of that side is related to one of these. */
struct witnesses {
	uint32_t count;
	struct value at[WITNESSES_MAX];
};

/* Nulls compare with nothing, and an array does so only through its elements. */
static bool next_comparable(struct walk *walk, struct value *value)
{
	while (walk_next(walk, value))
		if (value->type < VALUE_ARRAY)
			return true;
	return false;
}

/* What is below any number is below the greatest, and likewise for strings and for above. */
static void keep_extreme(struct witnesses *witnesses, const struct value *value, bool greatest)
{
	struct value *kept = witnesses->at;

	if (!value_is_sortable(value))
		return;
	while (kept < witnesses->at + witnesses->count && kept->type != value->type)
		kept++;
	if (kept == witnesses->at + witnesses->count)
		witnesses->at[witnesses->count++] = *value;
	else if ((value_compare(value, kept) > 0) == greatest)
		*kept = *value;
}

/* False if there would be too many. */
static bool pick_witnesses(struct witnesses *witnesses, const struct attr *attr,
			   enum kvssd_compare op, struct document *document)
{
	struct value value;
	struct walk walk;

	witnesses->count = 0;
	walk_open(&walk, attr, document, false);
	while (next_comparable(&walk, &value)) {
		if (op == KVSSD_EQ || op == KVSSD_PREFIX) {
			if (witnesses->count == WITNESSES_MAX)
				return false;
			witnesses->at[witnesses->count++] = value;
		} else if (op != KVSSD_NE) {
			keep_extreme(witnesses, &value, op == KVSSD_LT || op == KVSSD_LE);
		} else if (!witnesses->count || !values_are_equal(&value, witnesses->at)) {
			/* Nothing equals both of two unequal values. */
			witnesses->at[witnesses->count++] = value;
			if (witnesses->count == 2)
				break;
		}
	}
	return true;
}

/* Walks one side of the condition, against the witnesses of the other. */
static int walk_against(struct query_run *run, const struct condition *condition,
			struct document *document, const struct witnesses *witnesses, bool left)
{
	struct value value;
	struct walk walk;
	int err = 0;

	walk_open(&walk, left ? condition->attr : condition->other, document, false);
	while (!err && witnesses->count && next_comparable(&walk, &value)) {
		for (uint32_t i = 0; i < witnesses->count; i++)
			if (values_are_related(left ? &value : &witnesses->at[i], condition->op,
					       left ? &witnesses->at[i] : &value))
				return 1;
		err = run_tick_for_element(run, document);
	}
	return err;
}

/*
 * No value's key starts with another's, so a = b just if a's key starts with b's. And a ^= b
 * just if it starts with b's less the byte that ends a string. So the right side is sorted as
 * prefixes. An item of the left side has a byte more in its key, so that it follows its
 * prefixes, and a byte of data, which tells the sides apart.
 */
static int sort_side(struct query_run *run, const struct condition *condition,
		     struct document *document, struct sorter *sorter, bool left)
{
	static const uint8_t mark;
	bool by_prefix = condition->op == KVSSD_PREFIX;
	struct buffer *key = &run->scratch;
	struct value value;
	struct walk walk;
	int err = 0;

	walk_open(&walk, left ? condition->attr : condition->other, document, false);
	while (!err && next_comparable(&walk, &value)) {
		if (by_prefix ? value.type != VALUE_STRING : value.type == VALUE_OBJECT)
			continue;
		key->len = 0;
		err = buffer_add_key(run, key, &value);
		err = err ?: buffer_add(run, key, &mark, left);
		if (err)
			break;
		key->len -= by_prefix && !left;
		err = sorter_add(sorter, &(struct item){ key->bytes, &mark, key->len, left });
		err = err ?: run_tick(run, 2 * STEP_WORK);
	}
	return err;
}

/*
 * In sorted order, all keys that start with a prefix come right after it. So it is enough to
 * remember the last prefix that did not itself start with the one before.
 */
static int find_prefixed(struct query_run *run, struct sorter *sorter, struct buffer *prefix)
{
	struct item item;
	int ret = 0;

	while (!ret && (ret = sorter_next(sorter, &item)) > 0) {
		bool is_prefixed =
			prefix->len && item.key_len >= prefix->len &&
			common_prefix(item.key, prefix->bytes, prefix->len) == prefix->len;

		if (item.data_len)
			ret = is_prefixed;
		else
			ret = is_prefixed ? 0 : buffer_set(run, prefix, item.key, item.key_len);
	}
	return ret;
}

static int compare_by_sorting(struct query_run *run, const struct condition *condition,
			      struct document *document)
{
	struct sorter *sorter = sorter_create(run, UNLIMITED);
	struct buffer prefix = { 0 };
	int ret;

	fw_assert(condition->op == KVSSD_EQ || condition->op == KVSSD_PREFIX);
	if (!sorter)
		return -KVSSD_SC_NO_MEMORY;
	do {
		ret = sort_side(run, condition, document, sorter, false);
		ret = ret ?: sort_side(run, condition, document, sorter, true);
		ret = ret ?: find_prefixed(run, sorter, &prefix);
	} while (!ret && sorter_next_pass(sorter));
	buffer_return(run, &prefix);
	sorter_free(sorter);
	return ret;
}

static int compare_walks(struct query_run *run, const struct condition *condition,
			 struct document *document)
{
	struct witnesses witnesses;

	if (pick_witnesses(&witnesses, condition->other, condition->op, document))
		return walk_against(run, condition, document, &witnesses, true);
	if (pick_witnesses(&witnesses, condition->attr, condition->op, document))
		return walk_against(run, condition, document, &witnesses, false);
	return compare_by_sorting(run, condition, document);
}

int compare_attrs(struct query_run *run, const struct condition *condition,
		  struct document *document)
{
	struct condition computed;

	if (likely(!condition->attr->expr && !condition->other->expr))
		return compare_walks(run, condition, document);
	computed = *condition;
	return run_compute(run, &computed.attr, document)	   ?:
		       run_compute(run, &computed.other, document) ?:
		       compare_walks(run, &computed, document);
}
