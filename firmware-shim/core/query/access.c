// SPDX-License-Identifier: MIT
#include "query/access.h"

#include "expr/expr.h"
#include "index/state.h"
#include "query/set.h"
#include "sched/memory.h"

const struct attr *index_usable_attr(const struct query_run *run, const struct index *index)
{
	const struct query *query = run->query;

	if (!index_serves(index, run->snapshot))
		return NULL;
	for (uint32_t i = 0; i < query->attr_count; i++)
		if (expr_attr_equal(&query->attrs[i], index_attr(index)))
			return &query->attrs[i];
	return NULL;
}

static bool asks_for_null(const struct condition *condition)
{
	if (condition->set)
		return condition->set->has_null;
	return condition->op == KVSSD_EQ &&
	       condition->readings[condition->reading_count - 1].type == VALUE_NULL;
}

/* Summaries leave out nulls and containers, and an index on an expression leaves out nulls. */
static bool asks_beyond(const struct index *index, const struct condition *condition)
{
	if (index->kind == KVSSD_INDEX_VALUE)
		return condition->attr->kind == ATTR_COMPUTED && asks_for_null(condition);
	return condition->type == KVSSD_Q_HAS || condition->op == KVSSD_NE ||
	       asks_for_null(condition);
}

static uint64_t helped_conditions(const struct query_run *run, const struct index *index,
				  uint64_t group)
{
	const struct attr *attr = index_usable_attr(run, index);
	uint64_t helped = 0;

	if (!attr)
		return 0;
	for_each_bit(i, group) {
		const struct condition *condition = &run->query->conditions[i];

		if (condition->attr == attr && !condition->negated &&
		    condition->type != KVSSD_Q_COMPARE && !asks_beyond(index, condition))
			helped |= BIT(i);
	}
	return helped;
}

bool index_helps(const struct query_run *run, const struct index *index, uint64_t group)
{
	return helped_conditions(run, index, group);
}

static void narrow(struct index_bounds *bounds, const struct condition *condition, uint64_t bit)
{
	struct ranges ranges = { 1, { range_of_tags(KEY_NUMBER, KEY_NULL) } };

	if (condition->set) {
		bounds->proves |= bounds->set ? 0 : bit;
		bounds->set = bounds->set ?: condition->set;
		return;
	}
	if (condition->type == KVSSD_Q_TERM)
		ranges_of_term(&ranges, condition->op, condition->readings,
			       condition->reading_count);
	if (ranges_intersect(&bounds->ranges, ranges.at, ranges.count))
		bounds->proves |= bit;
}

/* A guess at which condition lets the fewest through. */
static int narrowness(const struct condition *condition)
{
	if (condition->op == KVSSD_EQ)
		return 4;
	if (condition->set || condition->op == KVSSD_PREFIX)
		return 3;
	return condition->type == KVSSD_Q_HAS || condition->op == KVSSD_NE ? 1 : 2;
}

struct access *access_create(struct query_run *run, struct index *index, uint64_t group)
{
	const struct condition *conditions = run->query->conditions, *best = NULL;
	uint64_t helped = helped_conditions(run, index, group);
	const struct attr *attr = index_usable_attr(run, index);
	struct access *access;

	fw_assert(attr);
	/* The index may be dropped while this waits for memory. */
	index_hold(index);
	access = mem_borrow_firmly(run->sched, sizeof(*access));
	if (!access) {
		index_put(index);
		return NULL;
	}
	*access = (struct access){ .index = index, .attr = attr };
	access->single.ranges = (struct ranges){ 1, { range_of_tags(KEY_NUMBER, KEY_END) } };
	access->multiple = access->single;
	for_each_bit(i, helped) {
		narrow(&access->single, &conditions[i], BIT(i));
		if (!best || narrowness(&conditions[i]) > narrowness(best))
			best = &conditions[i];
	}
	if (best)
		narrow(&access->multiple, best, BIT(best - conditions));
	return access;
}

void access_free(struct query_run *run, struct access *access)
{
	if (!access)
		return;
	index_put(access->index);
	mem_return(run->sched, access);
}

static bool are_alike(const struct access *a, const struct access *b)
{
	return a->index == b->index && a->single.proves == b->single.proves &&
	       a->multiple.proves == b->multiple.proves;
}

bool accesses_add(struct query_run *run, struct accesses *accesses, uint32_t group,
		  struct access *access)
{
	uint32_t place = 0;

	while (place < accesses->count && !are_alike(accesses->at[place], access))
		place++;
	if (place == accesses->count && place < ACCESSES_MAX)
		accesses->at[accesses->count++] = access;
	else
		access_free(run, access);
	if (place == ACCESSES_MAX)
		return false;
	accesses->of_group[group] |= BIT(place);
	return true;
}

void accesses_clear(struct query_run *run, struct accesses *accesses)
{
	while (accesses->count)
		access_free(run, accesses->at[--accesses->count]);
}

int bounds_next(const struct index_bounds *bounds, struct bounds_cursor *cursor)
{
	for (; cursor->next < bounds->ranges.count; cursor->next++) {
		const struct range *range = &bounds->ranges.at[cursor->next];
		const struct index_key *from = &range->from;
		struct index_key point;
		struct item member;
		int ret;

		if (!bounds->set) {
			cursor->range = *range;
			cursor->next++;
			return 1;
		}
		if (index_key_compare(&cursor->range.to, from) > 0)
			from = &cursor->range.to;
		ret = set_first_from(bounds->set, from->bytes, from->len, &member);
		if (ret <= 0)
			return ret;
		index_key_cut(&point, member.key, member.key_len);
		if (index_key_compare(&point, &range->to) < 0) {
			cursor->range.from = point;
			range_of_prefix(&cursor->range);
			return 1;
		}
	}
	return 0;
}
