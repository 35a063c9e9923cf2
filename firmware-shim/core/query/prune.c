// SPDX-License-Identifier: MIT
#include "query/prune.h"

#include "log/snapshot.h"
#include "query/set.h"
#include "sched/memory.h"
#include "tenant/tenant.h"

#define EVERYTHING UINT64_MAX

/* A page of the log, with a bit for each access that one of its records could pass. */
struct tested_page {
	struct summary_page page; /* beyond the last, it starts at UINT64_MAX */
	uint64_t passes;
};

/* The place in one summary. It looks one page ahead, as a record may lie in two pages. */
struct summary_cursor {
	struct index *index;
	struct summary_reader reader;
	struct tested_page current, next;
	uint64_t previous_end;
	uint32_t previous_end_offset;
};

struct pruner {
	struct query_run *run;
	const struct accesses *summaries;
	uint32_t group_count;
	uint64_t position;
	uint32_t cursor_count;
	struct summary_cursor cursors[];
};

static bool share_a_zone(const struct tenant *tenant, uint64_t a, uint64_t b)
{
	const struct segment *segment = segment_of(&tenant->log.segments, a);

	return segment && segment == segment_of(&tenant->log.segments, b);
}

/* Whether a key is above all that a digest's maximum stands for. */
static bool is_above(const uint8_t *key, uint32_t len, const struct short_key *max)
{
	return bytes_compare(key, MIN(len, max->len), max->bytes, max->len) > 0;
}

static int range_may_pass(const struct index_bounds *bounds, const struct digest *digest)
{
	const struct short_key *min = &digest->min;

	for (uint32_t i = 0; min->len && i < bounds->ranges.count; i++) {
		const struct index_key *from = &bounds->ranges.at[i].from,
				       *to = &bounds->ranges.at[i].to;
		struct item member;
		int ret;

		if (is_above(from->bytes, from->len, &digest->max) ||
		    bytes_compare(to->bytes, to->len, min->bytes, min->len) <= 0)
			continue;
		if (!bounds->set)
			return 1;
		ret = set_first_from(bounds->set, min->bytes, min->len, &member);
		return ret > 0 ? !is_above(member.key, member.key_len, &digest->max) : ret;
	}
	return 0;
}

static int may_pass(const struct access *access, const struct digest *digest)
{
	const struct bucket_set *wanted =
		digest->multiple ? &access->multiple_buckets : &access->single_buckets;

	if (!digest->by_bucket)
		return range_may_pass(digest->multiple ? &access->multiple : &access->single,
				      digest);
	for (size_t i = 0; i < sizeof(wanted->bits); i++)
		if (wanted->bits[i] & digest->buckets.bits[i])
			return 1;
	return 0;
}

static int advance(struct pruner *pruner, struct summary_cursor *cursor)
{
	struct tested_page *next = &cursor->next;
	int ret;

	cursor->previous_end = cursor->current.page.end;
	cursor->previous_end_offset = cursor->current.page.end_offset;
	cursor->current = *next;
	next->passes = EVERYTHING;
	ret = summary_reader_next(&cursor->reader, &next->page);
	if (!ret)
		next->page = (struct summary_page){ .first = UINT64_MAX, .end = UINT64_MAX };
	for (uint32_t i = 0; ret > 0 && i < pruner->summaries->count; i++) {
		const struct access *access = pruner->summaries->at[i];
		int passes =
			access->index == cursor->index ? may_pass(access, &next->page.digest) : 1;

		if (passes < 0)
			return passes;
		if (!passes)
			next->passes &= ~BIT(i);
	}
	return ret < 0 ? ret : run_tick(pruner->run, 2 * STEP_WORK);
}

/*
 * Finds the records from the pruner's position on that one summary cannot tell apart, and
 * returns the accesses that they could pass. Records that no entry covers could pass all.
 */
static uint64_t test_one(const struct pruner *pruner, const struct summary_cursor *cursor,
			 struct span *span)
{
	const struct summary_page *page = &cursor->current.page;
	uint64_t at = pruner->position;

	*span = (struct span){ .first = at };
	if (at < page->first) {
		span->end = page->first;
		if (at == cursor->previous_end && share_a_zone(pruner->run->tenant, at - 1, at))
			span->offset = cursor->previous_end_offset;
		return page->follows ? 0 : EVERYTHING;
	}
	span->offset = at == page->first ? page->offset : 0;
	span->end = page->end;
	span->end_offset = page->end_offset;
	if (!cursor->next.page.adjoins || page->end_offset <= page_boundary(page))
		return cursor->current.passes;
	/* A record that lies in two pages is in both digests, and is read only if both pass. */
	if (at == page->end - 1)
		return cursor->current.passes & cursor->next.passes;
	span->end--;
	span->end_offset = page_boundary(page);
	return cursor->current.passes;
}

/* The next records that no summary tells apart: 1 if they could match, 0, or an error. */
static int test_all(struct pruner *pruner, struct span *stretch)
{
	uint64_t passes = EVERYTHING;

	*stretch = (struct span){ .first = pruner->position, .end = pruner->run->snapshot->end };
	for (struct summary_cursor *cursor = pruner->cursors;
	     cursor < pruner->cursors + pruner->cursor_count; cursor++) {
		struct span span;

		while (cursor->current.page.end <= pruner->position) {
			int err = advance(pruner, cursor);

			if (err)
				return err;
		}
		passes &= test_one(pruner, cursor, &span);
		stretch->offset = stretch->offset ?: span.offset;
		if (span.end < stretch->end || (span.end == stretch->end && span.end_offset)) {
			stretch->end = span.end;
			stretch->end_offset = span.end_offset;
		}
	}
	for (uint32_t i = 0; i < pruner->group_count; i++)
		if (!(pruner->summaries->of_group[i] & ~passes))
			return 1;
	return 0;
}

int pruner_next(struct pruner *pruner, struct span *span)
{
	struct tenant *tenant = pruner->run->tenant;

	*span = (struct span){ 0 };
	while (pruner->position < pruner->run->snapshot->end) {
		struct span stretch;
		int ret = test_all(pruner, &stretch);

		if (ret < 0)
			return ret;
		if (span->end && !(ret && share_a_zone(tenant, span->first, stretch.end - 1)))
			break;
		pruner->position = stretch.end;
		if (!ret)
			continue;
		if (!span->end)
			*span = stretch;
		span->end = stretch.end;
		span->end_offset = stretch.end_offset;
	}
	if (span->end && !share_a_zone(tenant, span->first, span->end - 1))
		span->end_offset = 0;
	return span->end != 0;
}

static bool is_first_on_its_index(const struct accesses *summaries, uint32_t place)
{
	for (uint32_t i = 0; i < place; i++)
		if (summaries->at[i]->index == summaries->at[place]->index)
			return false;
	return true;
}

int pruner_open(struct query_run *run, const struct accesses *summaries, uint32_t group_count,
		struct pruner **opened)
{
	struct pruner *pruner;
	uint32_t cursors = 0;
	int err = 0;

	for (uint32_t i = 0; i < summaries->count; i++)
		cursors += is_first_on_its_index(summaries, i);
	pruner = mem_borrow_firmly(run->sched,
				   sizeof(*pruner) + cursors * sizeof(struct summary_cursor));
	*opened = pruner;
	if (!pruner)
		return -KVSSD_SC_NO_MEMORY;
	*pruner = (struct pruner){ run, summaries, group_count, .position = 1 };
	for (uint32_t i = 0; !err && i < summaries->count; i++) {
		struct summary_cursor *cursor = &pruner->cursors[pruner->cursor_count];

		if (!is_first_on_its_index(summaries, i))
			continue;
		pruner->cursor_count++;
		*cursor = (struct summary_cursor){ .index = summaries->at[i]->index };
		err = summary_reader_open(&cursor->reader, cursor->index);
	}
	return err;
}

void pruner_close(struct pruner *pruner)
{
	if (!pruner)
		return;
	while (pruner->cursor_count)
		summary_reader_close(&pruner->cursors[--pruner->cursor_count].reader);
	mem_return(pruner->run->sched, pruner);
}
