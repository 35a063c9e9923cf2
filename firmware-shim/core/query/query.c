// SPDX-License-Identifier: MIT
/* A query from start to end: its sets, its search, its hints and its report. */
#include "fw.h"
#include "log/snapshot.h"
#include "query/output.h"
#include "query/set.h"

static int fill_from_list(struct query_run *run, const struct condition *in)
{
	struct text list = in->list, literal;
	int err = 0;

	while (!err && list_next(&list, &literal)) {
		struct value readings[2];
		uint32_t count = literal_readings(literal, readings);

		for (uint32_t i = 0; !err && i < count; i++)
			err = set_add(in->set, &readings[i]);
		err = err ?: run_tick(run, 2 * STEP_WORK);
	}
	return err;
}

static int take_joined(struct search *search, const struct match *match)
{
	struct match_walk walk;
	struct value value;
	int err = 0;

	match_walk_open(&walk, match, search->attr);
	while (!err && match_walk_next(&walk, &value))
		if (value.type <= VALUE_TRUE)
			err = set_add(search->consumer, &value);
	return err;
}

static int fill_from_join(struct query_run *run, const struct condition *join)
{
	struct search search = {
		.run = run,
		.filter = { 1, &join->with },
		.need = NEED_ATTR,
		.attr = join->other,
		.wanted = UNLIMITED,
		.take = take_joined,
		.consumer = join->set,
	};

	return search_run(&search);
}

static int build_sets(struct query_run *run)
{
	int err = 0;

	for (uint32_t i = 0; !err && i < run->query->condition_count; i++) {
		struct condition *filter = &run->query->conditions[i];

		if (filter->type != KVSSD_Q_IN && filter->type != KVSSD_Q_JOIN)
			continue;
		filter->set = set_create(run);
		if (!filter->set)
			return -KVSSD_SC_NO_MEMORY;
		err = filter->type == KVSSD_Q_IN ? fill_from_list(run, filter) :
						   fill_from_join(run, filter);
		err = err ?: set_seal(filter->set);
	}
	return err;
}

static int answer(struct query_run *run)
{
	const struct query *query = run->query;
	struct search search = {
		.run = run,
		.filter = { query->group_count, query->groups },
		.keys = query->keys,
		.plan = KVSSD_PLAN_SCAN,
	};
	int err = build_sets(run);

	err = err ?: query->grouped ? output_groups(&search) : output_records(&search);
	run->report.plan = search.plan;
	return err ?: output_hints(&search);
}

int query_run(struct query *query, struct snapshot *snapshot, struct query_sink *sink)
{
	const struct fiber *fiber = query->fw->sched.current;
	uint64_t earlier_reads = fiber->page_reads;
	struct query_run run = {
		.query = query,
		.fw = query->fw,
		.tenant = snapshot->tenant,
		.snapshot = snapshot,
		.sink = sink,
		.report = { .plan = KVSSD_PLAN_SCAN },
	};
	int err = query->limit ? answer(&run) : 0;

	for (uint32_t i = 0; i < query->condition_count; i++) {
		set_free(query->conditions[i].set);
		query->conditions[i].set = NULL;
	}
	buffer_return(&run, &run.probe);
	query->has_spilled = run.report.spilled_bytes;
	run.report.flash_page_reads = fiber->page_reads - earlier_reads;
	/* A snapshot that was dropped on the way may have hidden records. */
	if (!err && snapshot->stale)
		err = -KVSSD_SC_STALE;
	return err ?: run_row(&run, KVSSD_ROW_REPORT, "", 0, &run.report, sizeof(run.report));
}

bool query_has_spilled(const struct query *query)
{
	return query->has_spilled;
}
