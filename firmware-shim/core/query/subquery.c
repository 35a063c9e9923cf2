// SPDX-License-Identifier: MIT
#include "query/subquery.h"

#include "query/search.h"
#include "query/set.h"

struct visitor {
	subquery_visit_fn *visit;
	void *context;
};

static int visit_list(struct query_run *run, const struct condition *condition,
		      const struct visitor *visitor)
{
	struct text list = condition->list, literal;
	int err = 0;

	while (!err && list_next(&list, &literal)) {
		struct value readings[2];
		uint32_t count = literal_readings(literal, condition->literal_type, readings);

		for (uint32_t i = 0; !err && i < count; i++)
			err = visitor->visit(visitor->context, &readings[i]);
		err = err ?: run_tick(run, 2 * STEP_WORK);
	}
	return err;
}

/* Nulls and containers join with nothing. */
static int take_joined(struct search *search, const struct match *match)
{
	const struct visitor *visitor = search->consumer;
	struct match_walk walk;
	struct value value;
	int err = match_walk_open(search->run, &walk, match, search->attr);

	while (!err && match_walk_next(&walk, &value)) {
		if (value.type <= VALUE_TRUE)
			err = visitor->visit(visitor->context, &value);
		if (!err && match->document)
			err = run_tick_for_element(search->run, match->document);
	}
	return err;
}

int subquery_visit(struct query_run *run, const struct condition *condition,
		   subquery_visit_fn *visit, void *context)
{
	struct visitor visitor = { visit, context };
	struct search search = {
		.run = run,
		.filter = { 1, &condition->with, 0 },
		.need = NEED_ATTR,
		.attr = condition->other,
		.wanted = UNLIMITED,
		.take = take_joined,
		.consumer = &visitor,
	};

	fw_assert(condition_has_subquery(condition));
	return condition->type == KVSSD_Q_IN ? visit_list(run, condition, &visitor) :
					       search_run(&search);
}

static int add_member(void *set, const struct value *value)
{
	return set_add(set, value);
}

static int build_set(struct query_run *run, struct condition *condition)
{
	struct set *set = set_create(run);
	int err;

	if (!set)
		return -KVSSD_SC_NO_MEMORY;
	err = subquery_visit(run, condition, add_member, set) ?: set_seal(set);
	if (err)
		set_free(set);
	else
		condition->set = set;
	return err == SPILL_LOST ? 0 : err;
}

int subquery_build_sets(struct query_run *run)
{
	int err = 0;

	for (uint32_t i = 0; !err && i < run->query->condition_count; i++)
		if (condition_has_subquery(&run->query->conditions[i]))
			err = build_set(run, &run->query->conditions[i]);
	return err;
}
