// SPDX-License-Identifier: MIT
/* A query from start to end: its sets, its search, its hints and its report. */
#include "tenant/tenant.h"
#include "log/snapshot.h"
#include "query/computed.h"
#include "query/delete.h"
#include "query/output.h"
#include "query/set.h"
#include "query/subquery.h"

static int answer(struct query_run *run)
{
	const struct query *query = run->query;
	struct search search = {
		.run = run,
		.filter = { query->group_count, query->groups, 0 },
		.keys = query->keys,
		.plan = KVSSD_PLAN_SCAN,
	};
	int err = computed_bind_names(run) ?: subquery_build_sets(run);

	if (!err && query->deletes)
		err = deleter_start(run);
	err = err ?: query->grouped ? output_groups(&search) : output_records(&search);
	if (run->deleter)
		err = deleter_finish(run, err);
	run->report.plan = search.plan;
	return err || query->deletes ? err : output_hints(&search);
}

int query_make_deleting(struct query *query)
{
	query->deletes = true;
	query->keys_only = true;
	return query->grouped || query->select.count ? -KVSSD_SC_BAD_QUERY : 0;
}

uint64_t query_scattered_reads(const struct query *query)
{
	return query->scattered_reads;
}

int query_run(struct query *query, struct tenant *tenant, struct snapshot *snapshot,
	      struct query_sink *sink)
{
	const struct fiber *fiber = query->sched->current;
	uint64_t earlier_reads = fiber->page_reads, earlier_lookups = fiber->key_lookups;
	struct query_run run = {
		.query = query,
		.sched = query->sched,
		.zones = tenant->tenants->zones,
		.tenant = tenant,
		.snapshot = snapshot,
		.sink = sink,
		.report = { .plan = KVSSD_PLAN_SCAN },
	};
	int err = query->limit ? answer(&run) : 0;

	for (uint32_t i = 0; i < query->condition_count; i++) {
		set_free(query->conditions[i].set);
		query->conditions[i].set = NULL;
	}
	buffer_return(&run, &run.scratch);
	fw_assert(err != SPILL_LOST);
	run.report.flash_page_reads = fiber->page_reads - earlier_reads;
	run.report.primary_lookups = fiber->key_lookups - earlier_lookups;
	/* A snapshot that was dropped on the way may have hidden records. */
	if (!err && snapshot->stale)
		err = -KVSSD_SC_STALE;
	return err ?: run_row(&run, KVSSD_ROW_REPORT, "", 0, &run.report, sizeof(run.report));
}
