// SPDX-License-Identifier: MIT
/*
 * The methods that use value indexes. Entries are either streamed to the consumer,
 * which can end early, or gathered and sorted by address. That brings together
 * the entries of one record, and reads each page once.
 */
#include "index/vas.h"
#include "log/snapshot.h"
#include "query/filter.h"
#include "query/plan.h"
#include "query/sorter.h"
#include "tenant/tenant.h"

/* The data of a gathered item. Its key is the record's number, and then the access's place. */
struct hit {
	uint64_t proves;
	uint32_t offset, size;
	uint8_t key[KVSSD_KEY_MAX];
};

/* What all the hits on one record add up to. */
struct candidate {
	struct record_ref ref;
	uint64_t accesses, proven;
	uint32_t key_len;
	struct hit last;
};

struct lookup {
	struct search *search;
	const struct accesses *accesses;
	uint32_t place; /* of the access that is being read */
	struct sorter *gathered;
	bool is_later_pass; /* of the sort; the first one has streamed what can be streamed */
	struct candidate candidate; /* a record's hits may come in two passes */
};

typedef int entry_fn(struct lookup *lookup, enum vas_class class, const struct vas_entry *entry);

static struct access *current(const struct lookup *lookup)
{
	return lookup->accesses->at[lookup->place];
}

static uint64_t proven_by(const struct access *access, enum vas_class class,
			  const struct vas_entry *entry)
{
	if (class == VAS_OVERFLOW || entry->value_len == INDEX_KEY_MAX)
		return 0;
	return class == VAS_SINGLE ? access->single.proves : access->multiple.proves;
}

static int deliver(struct lookup *lookup, enum vas_class class, const struct vas_entry *entry,
		   uint64_t remaining)
{
	struct match match = { entry->key, entry->key_len, entry->ref, NULL, NULL };
	struct search *search = lookup->search;
	const struct access *access = current(lookup);
	bool proven = proves_filter(&search->filter, proven_by(access, class, entry));
	uint8_t text[INDEX_KEY_MAX];
	struct value value;

	if (proven && search->need == NEED_NOTHING)
		return search_take(search, &match);
	if (!proven || !search_is_served_by(search, access->attr) || class != VAS_SINGLE ||
	    entry->value_len == INDEX_KEY_MAX || entry->value[0] == KEY_OBJECT)
		return search_fetch(search, &entry->ref, proven, remaining);
	value_from_key(&value, entry->value, entry->value_len, text);
	match.known = &value;
	return search_take(search, &match);
}

static int stream(struct lookup *lookup, enum vas_class class, const struct vas_entry *entry)
{
	return deliver(lookup, class, entry, search_remaining(lookup->search));
}

static int gather(struct lookup *lookup, enum vas_class class, const struct vas_entry *entry)
{
	struct search *search = lookup->search;
	bool keeps_key = search->need == NEED_NOTHING && search->needs_key;
	uint32_t key_len = keeps_key ? entry->key_len : 0;
	uint8_t key[sizeof(uint64_t) + 1];
	struct hit hit;

	/* A sort in passes may drop repeats of a key, but a hit of each access must stay. */
	store64(key, __builtin_bswap64(entry->ref.number));
	key[sizeof(uint64_t)] = (uint8_t)lookup->place;
	hit.proves = proven_by(current(lookup), class, entry);
	hit.offset = entry->ref.offset;
	hit.size = entry->ref.size;
	memcpy(hit.key, entry->key, key_len);
	lookup->gathered = lookup->gathered ?: sorter_create(search->run, UNLIMITED);
	if (!lookup->gathered)
		return -KVSSD_SC_NO_MEMORY;
	return sorter_add(lookup->gathered,
			  &(struct item){ key, (uint8_t *)&hit, sizeof(key),
					  (uint32_t)offsetof(struct hit, key) + key_len });
}

/* 1 with an entry whose key is within the search's bounds, 0, or an error. */
static int next_entry(struct search *search, struct vas_cursor *cursor, struct vas_entry *entry)
{
	int ret;

	do {
		if (run_tick(search->run, STEP_WORK))
			return -KVSSD_SC_STALE;
		ret = vas_cursor_next(cursor, entry);
	} while (ret > 0 && !key_bounds_accept(&search->keys, entry->key, entry->key_len));
	return ret;
}

static int visit_class(struct lookup *lookup, enum vas_class class, entry_fn *visit)
{
	static const struct index_bounds overflow = {
		.ranges = { 1, { { { 1, { KEY_NUMBER } }, { 1, { KEY_END } } } } },
	};
	struct access *access = current(lookup);
	const struct index_bounds *bounds[] = { &access->single, &access->multiple, &overflow };
	struct bounds_cursor pieces = { 0 };
	struct vas_cursor cursor;
	struct vas_entry entry;
	int ret;

	if (!vas_has_class(access->index, class) || (lookup->is_later_pass && visit == stream))
		return 0;
	ret = vas_cursor_open(&cursor, access->index, lookup->search->run->snapshot, false);
	while (!ret && (ret = bounds_next(bounds[class], &pieces)) > 0) {
		vas_cursor_seek(&cursor, class, &pieces.range);
		for (ret = 0; !ret && (ret = next_entry(lookup->search, &cursor, &entry)) > 0;)
			ret = visit(lookup, class, &entry);
	}
	vas_cursor_close(&cursor);
	return ret;
}

static int offer_candidate(struct lookup *lookup, const struct candidate *candidate)
{
	struct search *search = lookup->search;
	bool proven = proves_filter(&search->filter, candidate->proven), passes = false;

	for (uint32_t i = 0; i < search->filter.group_count; i++)
		passes |= !(lookup->accesses->of_group[i] & ~candidate->accesses);
	if (!passes)
		return 0;
	/* In a resumable search, no match may overtake those that are waiting to be read. */
	if (!proven || search->need != NEED_NOTHING ||
	    (search->resumable && fetcher_count(&search->fetcher)))
		return search_fetch(search, &candidate->ref, proven, search_remaining(search));
	return search_take(search, &(struct match){ candidate->last.key, candidate->key_len,
						    candidate->ref, NULL, NULL });
}

static int offer_gathered(struct lookup *lookup)
{
	struct candidate *candidate = &lookup->candidate;
	struct item item;
	int ret;

	if (!lookup->gathered)
		return 0;
	while ((ret = sorter_next(lookup->gathered, &item)) > 0) {
		uint64_t number = __builtin_bswap64(load64(item.key));

		if (number != candidate->ref.number) {
			ret = candidate->accesses ? offer_candidate(lookup, candidate) : 0;
			if (ret)
				return ret;
			candidate->accesses = 0;
			candidate->proven = 0;
		}
		memcpy(&candidate->last, item.data, item.data_len);
		candidate->key_len = item.data_len - (uint32_t)offsetof(struct hit, key);
		candidate->ref = (struct record_ref){ number, candidate->last.offset,
						      candidate->last.size, 0, 0 };
		candidate->accesses |= BIT(item.key[sizeof(uint64_t)]);
		candidate->proven |= candidate->last.proves;
	}
	if (ret || !candidate->accesses || sorter_is_partial(lookup->gathered))
		return ret;
	return offer_candidate(lookup, candidate);
}

static bool next_pass(struct lookup *lookup)
{
	lookup->is_later_pass = lookup->gathered && sorter_next_pass(lookup->gathered);
	return lookup->is_later_pass;
}

/* A record has one entry for each of its values, so it comes only once for a single value. */
static bool is_one_value(const struct search *search, const struct index_bounds *bounds)
{
	const struct condition *condition;

	if (!bounds->proves)
		return false;
	condition = &search->run->query->conditions[__builtin_ctzll(bounds->proves)];
	return condition->op == KVSSD_EQ && condition->reading_count == 1;
}

static int visit_access(struct lookup *lookup)
{
	struct search *search = lookup->search;
	const struct access *access = current(lookup);
	bool reads_values = !search_is_served_by(search, access->attr) ||
			    !proves_filter(&search->filter, access->single.proves);
	bool streams = lookup->accesses->count == 1 && !search->resumable &&
		       (!reads_values ||
			(search->wanted != UNLIMITED && search_remaining(search) != UNLIMITED));
	bool comes_once = is_one_value(search, &access->multiple);

	return visit_class(lookup, VAS_SINGLE, streams ? stream : gather)			  ?:
		       visit_class(lookup, VAS_MULTIPLE, streams && comes_once ? stream : gather) ?:
		       visit_class(lookup, VAS_OVERFLOW, gather);
}

/* With no condition, the records that the index lacks are those without the attribute. */
static int take_the_rest(struct search *search)
{
	int ret = fetcher_flush(&search->fetcher);

	while (!ret && search->matched < search->run->snapshot->keys)
		ret = run_tick(search->run, STEP_WORK) ?: search_take(search, &(struct match){ 0 });
	return ret;
}

int look_up(struct search *search, const struct accesses *lookups)
{
	struct lookup lookup = { .search = search, .accesses = lookups };
	int ret = 0;

	do {
		for (lookup.place = 0; !ret && lookup.place < lookups->count; lookup.place++)
			ret = visit_access(&lookup);
		ret = ret ?: offer_gathered(&lookup);
	} while (!ret && next_pass(&lookup));
	sorter_free(lookup.gathered);
	return ret || search_is_filtered(search) ? ret : take_the_rest(search);
}

/* Going through the single values of an index in the order of a sort. */
struct ordered {
	struct lookup lookup;
	struct vas_cursor forward, backward;
	uint64_t goal; /* search->matched once enough have come in order */
	uint64_t page_limit; /* the fiber's page reads at which to give up */
	struct index_key value; /* of the last entry */
};

static bool is_over_budget(const struct ordered *ordered)
{
	return ordered->lookup.search->run->sched->current->page_reads > ordered->page_limit;
}

/*
 * Entries of one value come in key order, as a plain sort wants them. But an index cuts long
 * values, and entries that are equal once cut are in no such order.
 */
static bool needs_all_ties(const struct ordered *ordered)
{
	return ordered->lookup.search->orders_ties || ordered->value.len == INDEX_KEY_MAX;
}

static int visit_ascending(struct ordered *ordered, const struct range *range)
{
	struct search *search = ordered->lookup.search;
	struct index_key *last = &ordered->value;
	struct vas_entry entry;
	int ret = 0;

	vas_cursor_seek(&ordered->forward, VAS_SINGLE, range);
	while (!ret && (ret = next_entry(search, &ordered->forward, &entry)) > 0) {
		bool enough = search->matched >= ordered->goal;

		if (is_over_budget(ordered) ||
		    (enough && bytes_compare(entry.value, entry.value_len, last->bytes, last->len)))
			return SEARCH_DONE;
		index_key_cut(last, entry.value, entry.value_len);
		ret = deliver(&ordered->lookup, VAS_SINGLE, &entry,
			      enough ? UNLIMITED : ordered->goal - search->matched);
		if (!ret && search->matched >= ordered->goal && !needs_all_ties(ordered))
			return SEARCH_DONE;
	}
	return ret;
}

/* Ties go by rising key, so it steps back a value at a time and reads each forwards. */
static int visit_descending(struct ordered *ordered, struct range rest)
{
	for (;;) {
		struct vas_entry entry;
		struct range point;
		int ret;

		vas_cursor_seek(&ordered->backward, VAS_SINGLE, &rest);
		ret = next_entry(ordered->lookup.search, &ordered->backward, &entry);
		if (ret <= 0)
			return ret;
		index_key_cut(&point.from, entry.value, entry.value_len);
		range_of_prefix(&point);
		ret = visit_ascending(ordered, &point);
		if (ret)
			return ret;
		rest.to = point.from;
	}
}

static int visit_in_order(struct ordered *ordered, const struct ranges *ranges)
{
	struct search *search = ordered->lookup.search;
	struct index *index = current(&ordered->lookup)->index;
	int ret = vas_cursor_open(&ordered->forward, index, search->run->snapshot, false);

	if (!ret && search->descending)
		ret = vas_cursor_open(&ordered->backward, index, search->run->snapshot, true);
	ordered->goal = search->matched + MIN(search->wanted, UNLIMITED - search->matched);
	for (uint32_t i = 0; !ret && i < ranges->count; i++)
		ret = search->descending ?
			      visit_descending(ordered, ranges->at[ranges->count - 1 - i]) :
			      visit_ascending(ordered, &ranges->at[i]);
	vas_cursor_close(&ordered->forward);
	vas_cursor_close(&ordered->backward);
	return ret;
}

int look_up_in_order(struct search *search, struct access *access, uint64_t budget, bool *answered)
{
	const struct range sortable = range_of_tags(KEY_NUMBER, KEY_FALSE);
	struct accesses only = { .count = 1, .at = { access } };
	struct ordered ordered = { .lookup = { .search = search, .accesses = &only } };
	struct ranges *ranges = &access->single.ranges;
	const struct sched *sched = search->run->sched;
	/* Whether the conditions leave no match without a value to sort by. */
	bool bounded = !ranges->count ||
		       index_key_compare(&ranges->at[ranges->count - 1].to, &sortable.to) <= 0;
	int ret;

	/* A set can only be walked upwards, so the ranges alone are read and the filter checks it. */
	if (access->single.set)
		access->single.proves = 0;
	ranges_intersect(ranges, &sortable, 1);
	ordered.page_limit = sched->current->page_reads + budget / sched->port->geometry.page_size;
	/* Records with several values are in no useful order, so all of them go first. */
	do {
		ret = visit_class(&ordered.lookup, VAS_MULTIPLE, gather);
		ret = ret ?: visit_class(&ordered.lookup, VAS_OVERFLOW, gather);
		ret = ret ?: offer_gathered(&ordered.lookup);
	} while (!ret && next_pass(&ordered.lookup));
	ret = ret ?: fetcher_flush(&search->fetcher);
	sorter_free(ordered.lookup.gathered);
	ret = ret ?: visit_in_order(&ordered, ranges);
	if (ret < 0)
		return ret;
	if (ret && search->matched < ordered.goal)
		return 0;
	/* An end forced by the budget may have fallen among ties. */
	*answered = !ret || !needs_all_ties(&ordered) || !is_over_budget(&ordered);
	ret = fetcher_flush(&search->fetcher);
	*answered &= bounded || search->matched >= ordered.goal ||
		     search->matched == search->run->snapshot->keys;
	return ret;
}
