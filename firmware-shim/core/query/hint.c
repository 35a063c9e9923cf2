// SPDX-License-Identifier: MIT
/*
 * A misspelt attribute finds nothing, and so does a literal of the wrong type.
 * A condition is suspect until some record clears it, which is mostly the first.
 */
#include "index/vas.h"
#include "query/access.h"
#include "query/output.h"
#include "tenant/tenant.h"

struct doubts {
	uint64_t absent, mistyped; /* the second includes the first */
};

static void clear(struct doubts *doubts, const struct condition *condition, uint64_t bit,
		  enum value_type type)
{
	doubts->absent &= ~bit;
	if (!condition->reading_count)
		doubts->mistyped &= ~bit;
	for (uint32_t i = 0; i < condition->reading_count; i++) {
		enum value_type wanted = condition->readings[i].type;

		/* That no record holds a null, or holds true, is just an answer. */
		if (wanted == type || wanted == VALUE_NULL ||
		    (wanted > VALUE_STRING && (type == VALUE_TRUE || type == VALUE_FALSE)))
			doubts->mistyped &= ~bit;
	}
}

static int take(struct search *search, const struct match *match)
{
	struct doubts *doubts = search->consumer;

	for_each_bit(i, doubts->mistyped) {
		const struct condition *condition = &search->run->query->conditions[i];
		uint32_t position = 0;
		struct value value;
		struct walk walk;
		int err = run_tick_for_walk(search->run, match->document);

		if (err)
			return err;
		if (attr_peek(condition->attr, match->document, &position, &value) == PEEK_END)
			continue;
		walk_open(&walk, condition->attr, match->document, false);
		while (walk_next(&walk, &value))
			clear(doubts, condition, BIT(i), value.type);
	}
	return doubts->mistyped ? 0 : SEARCH_DONE;
}

static int ask_log(struct query_run *run, struct doubts *doubts)
{
	static const uint64_t no_conditions;
	struct search search = {
		.run = run,
		.filter = { 1, &no_conditions },
		.need = NEED_VALUE,
		.wanted = UNLIMITED,
		.take = take,
		.consumer = doubts,
	};

	return doubts->mistyped ? search_run(&search) : 0;
}

/* Looks at the first entry of each type, in each class. */
static int ask_index(struct query_run *run, struct index *index, uint64_t place,
		     struct doubts *doubts)
{
	struct vas_cursor cursor;
	struct vas_entry entry;
	int ret = vas_cursor_open(&cursor, index, run->snapshot, false);

	for (enum vas_class class = VAS_SINGLE; class < VAS_CLASSES; class ++) {
		struct range rest = range_of_tags(KEY_NUMBER, KEY_END);

		while (ret >= 0 && vas_has_class(index, class) && (doubts->mistyped & BIT(place))) {
			uint8_t tag;

			vas_cursor_seek(&cursor, class, &rest);
			ret = vas_cursor_next(&cursor, &entry);
			if (ret <= 0)
				break;
			tag = MAX(entry.value[0], KEY_STRING - 1);
			clear(doubts, &run->query->conditions[place], BIT(place),
			      (enum value_type)(VALUE_STRING + tag - KEY_STRING));
			if (class == VAS_OVERFLOW)
				doubts->mistyped &= ~BIT(place);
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

/* A match clears the conditions that every match has to satisfy. */
static uint64_t first_doubts(const struct search *finished)
{
	const struct query *query = finished->run->query;
	uint64_t required = finished->matched ? UINT64_MAX : 0, doubts = 0;

	for (uint32_t i = 0; i < query->group_count; i++)
		required &= query->groups[i];
	for (uint32_t i = 0; i < query->condition_count; i++) {
		const struct condition *condition = &query->conditions[i];

		required |= finished->matched ? condition->with : 0;
		if (condition->negated || !(required & BIT(i)))
			doubts |= BIT(i);
	}
	return doubts;
}

static void report(struct query_run *run, const struct doubts *doubts)
{
	run->report.never_present |= doubts->absent;
	run->report.never_typed |= doubts->mistyped & ~doubts->absent;
}

int output_hints(const struct search *finished)
{
	struct query_run *run = finished->run;
	uint64_t unindexed = 0;
	struct doubts doubts;
	int err;

	for_each_bit(i, first_doubts(finished)) {
		struct index *index = find_index(run, run->query->conditions[i].attr);

		if (!index) {
			unindexed |= BIT(i);
			continue;
		}
		doubts = (struct doubts){ BIT(i), BIT(i) };
		index_hold(index);
		err = ask_index(run, index, i, &doubts);
		index_put(index);
		if (err)
			return err == -KVSSD_SC_DAMAGED ? 0 : err;
		report(run, &doubts);
	}
	/* A hint must not turn a quick query that found something into a scan. */
	if (finished->matched && !finished->read_whole_log)
		return 0;
	doubts = (struct doubts){ unindexed, unindexed };
	err = ask_log(run, &doubts);
	if (!err)
		report(run, &doubts);
	/* The answer stands, even if damage elsewhere leaves it without hints. */
	return err == -KVSSD_SC_DAMAGED ? 0 : err;
}
