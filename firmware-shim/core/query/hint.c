// SPDX-License-Identifier: MIT
/*
 * Reports a condition whose attribute no record has, or has only with another type. Such a
 * condition finds nothing, and is most likely a typing error. Each condition starts with both
 * hints, and loses one at the first record that disproves it, so little is read as a rule.
 */
#include "index/vas.h"
#include "query/access.h"
#include "query/output.h"
#include "tenant/tenant.h"

struct hints {
	uint64_t absent, mistyped; /* masks of conditions; the second includes the first */
};

static void clear(struct hints *hints, const struct condition *condition, uint64_t bit,
		  enum value_type type)
{
	hints->absent &= ~bit;
	if (!condition->reading_count)
		hints->mistyped &= ~bit;
	for (uint32_t i = 0; i < condition->reading_count; i++) {
		enum value_type wanted = condition->readings[i].type;

		/* A query for null or true may rightly find none, so that earns no hint. */
		if (wanted == type || wanted == VALUE_NULL ||
		    (wanted > VALUE_STRING && (type == VALUE_TRUE || type == VALUE_FALSE)))
			hints->mistyped &= ~bit;
	}
}

static int take(struct search *search, const struct match *match)
{
	struct hints *hints = search->consumer;

	for_each_bit(i, hints->mistyped) {
		const struct condition *condition = &search->run->query->conditions[i];
		const struct attr *attr = condition->attr;
		uint32_t position = 0;
		struct value value;
		struct walk walk;
		int err = run_tick_for_walk(search->run, match->document);

		err = err ?: run_compute(search->run, &attr, match->document);
		if (err)
			return err;
		if (attr_peek(attr, match->document, &position, &value) == PEEK_END)
			continue;
		walk_open(&walk, attr, match->document, false);
		while (walk_next(&walk, &value))
			if (attr->kind != ATTR_COMPUTED || value.type != VALUE_NULL)
				clear(hints, condition, BIT(i), value.type);
	}
	return hints->mistyped ? 0 : SEARCH_DONE;
}

static int ask_log(struct query_run *run, struct hints *hints)
{
	static const uint64_t no_conditions;
	struct search search = {
		.run = run,
		.filter = { 1, &no_conditions, 0 },
		.need = NEED_VALUE,
		.wanted = UNLIMITED,
		.take = take,
		.consumer = hints,
	};

	return hints->mistyped ? search_run(&search) : 0;
}

/* Looks at the first entry of each type, in each class. */
static int ask_index(struct query_run *run, struct index *index, uint64_t place,
		     struct hints *hints)
{
	struct vas_cursor cursor;
	struct vas_entry entry;
	int ret = vas_cursor_open(&cursor, index, run->snapshot, false);

	for (enum vas_class class = VAS_SINGLE; class < VAS_CLASSES; class ++) {
		struct range rest = range_of_tags(KEY_NUMBER, KEY_END);

		while (ret >= 0 && vas_has_class(index, class) && (hints->mistyped & BIT(place))) {
			uint8_t tag;

			vas_cursor_seek(&cursor, class, &rest);
			ret = vas_cursor_next(&cursor, &entry);
			if (ret <= 0)
				break;
			tag = MAX(entry.value[0], KEY_STRING - 1);
			clear(hints, &run->query->conditions[place], BIT(place),
			      (enum value_type)(VALUE_STRING + tag - KEY_STRING));
			if (class == VAS_OVERFLOW)
				hints->mistyped &= ~BIT(place);
			rest.from.bytes[0] = tag + 1;
		}
	}
	vas_cursor_close(&cursor);
	return MIN(ret, 0);
}

static struct index *find_index(const struct query_run *run, const struct attr *attr)
{
	for (uint32_t i = 0; i < run->tenant->index_count; i++) {
		struct index *index = run->tenant->indexes[i];

		if (index->kind == KVSSD_INDEX_VALUE && index_usable_attr(run, index) == attr)
			return index;
	}
	return NULL;
}

/* If anything matched, the conditions that every match has to satisfy need no hint. */
static uint64_t possible_hints(const struct search *finished)
{
	const struct query *query = finished->run->query;
	uint64_t required = finished->matched ? UINT64_MAX : 0, hints = 0;

	for (uint32_t i = 0; i < query->group_count; i++)
		required &= query->groups[i];
	for (uint32_t i = 0; i < query->condition_count; i++) {
		const struct condition *condition = &query->conditions[i];

		required |= finished->matched ? condition->with : 0;
		if (condition->negated || !(required & BIT(i)))
			hints |= BIT(i);
	}
	return hints & ~query->parts;
}

static void report(struct query_run *run, const struct hints *hints)
{
	run->report.never_present |= hints->absent;
	run->report.never_typed |= hints->mistyped & ~hints->absent;
}

int output_hints(const struct search *finished)
{
	struct query_run *run = finished->run;
	uint64_t unindexed = 0;
	struct hints hints;
	int err;

	for_each_bit(i, possible_hints(finished)) {
		struct index *index = find_index(run, run->query->conditions[i].attr);

		if (!index) {
			unindexed |= BIT(i);
			continue;
		}
		hints = (struct hints){ BIT(i), BIT(i) };
		index_hold(index);
		err = ask_index(run, index, i, &hints);
		index_put(index);
		if (err)
			return err == -KVSSD_SC_DAMAGED ? 0 : err;
		report(run, &hints);
	}
	/* A hint must not turn a quick query that found something into a scan. */
	if (finished->matched && !finished->read_whole_log)
		return 0;
	hints = (struct hints){ unindexed, unindexed };
	err = ask_log(run, &hints);
	if (!err)
		report(run, &hints);
	/* The answer stands, even if damage or a costly record elsewhere leaves it without hints. */
	return err == -KVSSD_SC_DAMAGED || err == -KVSSD_SC_TOO_BIG ? 0 : err;
}
