// SPDX-License-Identifier: MIT
#include "query/semijoin.h"

#include "tenant/tenant.h"
#include "log/scan.h"
#include "query/filter.h"
#include "query/plan.h"
#include "query/set.h"
#include "query/subquery.h"
#include "sched/memory.h"

#define BLOCK_MIN 1024U
#define BLOCK_BYTES_PER_SLOT 64U

/* A value that some record of the block has for some condition. It is in the block once. */
struct probe {
	uint32_t next; /* the offset of the next probe in its hash chain, or 0 */
	uint32_t key_len;
	uint8_t condition;
	bool found; /* among the values of the condition's subquery */
	uint8_t key[];
};

/* Says that a record has a probe. Those of one record follow each other, across blocks too. */
struct owner {
	struct record_ref ref;
	uint32_t probe;
};

/* The heads of the hash chains, then probes from the front, and owners from the back. */
struct block {
	uint8_t *memory;
	uint32_t size, slot_count;
	uint32_t probes_end, owner_count;
	uint64_t seed; /* random, so that no data can be made to collide */
};

struct semijoin {
	struct search *search;
	struct query_run *run;
	uint64_t conditions; /* those without a set */
	struct filter others;
	uint64_t other_groups[KVSSD_TERMS_MAX];
	bool resumes_by_key;
	struct block block;
	struct buffer key;
	uint8_t condition; /* whose subquery is running */
	/* The record whose owners were seen last, and the conditions that it has met so far. */
	uint64_t number, met;
};

static void block_clear(struct block *block)
{
	block->probes_end = block->slot_count * (uint32_t)sizeof(uint32_t);
	block->owner_count = 0;
	memset(block->memory, 0, block->probes_end);
}

/* Takes wish bytes, or as many as can be had, but at least need. */
static int block_allocate(struct block *block, struct sched *sched, uint32_t wish, uint32_t need)
{
	mem_return(sched, block->memory);
	block->memory = NULL;
	for (; !block->memory && wish > need; wish -= wish / 4) {
		block->size = ROUND_UP(wish, 8);
		block->memory = mem_borrow(sched, block->size);
	}
	if (!block->memory) {
		block->size = ROUND_UP(need, 8);
		block->memory = mem_borrow_firmly(sched, block->size);
	}
	if (!block->memory)
		return -KVSSD_SC_NO_MEMORY;
	block->slot_count = block->size / BLOCK_BYTES_PER_SLOT;
	block_clear(block);
	return 0;
}

static uint32_t probe_size(uint32_t key_len)
{
	return ROUND_UP((uint32_t)offsetof(struct probe, key) + key_len, 4);
}

static bool block_has_room(const struct block *block, uint32_t key_len)
{
	return block->probes_end + probe_size(key_len) +
		       (block->owner_count + 1) * sizeof(struct owner) <=
	       block->size;
}

static struct probe *probe_at(const struct block *block, uint32_t offset)
{
	return (void *)(block->memory + offset);
}

static struct owner *owner_at(const struct block *block, uint32_t place)
{
	return (struct owner *)(void *)(block->memory + block->size) - 1 - place;
}

/* The link that holds the probe's offset, or else the 0 at the end of its chain. */
static uint32_t *block_find(const struct block *block, uint8_t condition, const struct buffer *key)
{
	uint64_t hash = bytes_hash(block->seed + condition, key->bytes, key->len);
	uint32_t *link =
		(uint32_t *)(void *)block->memory + ((hash >> 32) * block->slot_count >> 32);

	while (*link) {
		struct probe *probe = probe_at(block, *link);

		if (probe->condition == condition &&
		    !bytes_compare(probe->key, probe->key_len, key->bytes, key->len))
			break;
		link = &probe->next;
	}
	return link;
}

static void block_add(struct block *block, uint8_t condition, const struct buffer *key,
		      const struct record_ref *ref)
{
	uint32_t *link = block_find(block, condition, key);

	fw_assert(block_has_room(block, key->len));
	if (!*link) {
		struct probe *probe = probe_at(block, block->probes_end);

		*probe = (struct probe){ .key_len = key->len, .condition = condition };
		memcpy(probe->key, key->bytes, key->len);
		*link = block->probes_end;
		block->probes_end += probe_size(key->len);
	}
	*owner_at(block, block->owner_count++) = (struct owner){ *ref, *link };
}

static int mark_found(void *context, const struct value *value)
{
	struct semijoin *join = context;
	struct buffer *key = &join->run->scratch;
	uint32_t offset;
	int err;

	key->len = 0;
	err = buffer_add_key(join->run, key, value);
	offset = err ? 0 : *block_find(&join->block, join->condition, key);
	if (offset)
		probe_at(&join->block, offset)->found = true;
	return err;
}

/* A record is a match at the owner with which it has met the last of the conditions. */
static int check_owner(struct semijoin *join, const struct owner *owner)
{
	const struct probe *probe = probe_at(&join->block, owner->probe);
	struct search *search = join->search;

	if (owner->ref.number != join->number) {
		join->number = owner->ref.number;
		join->met = 0;
	}
	if (!probe->found || join->met == join->conditions)
		return 0;
	join->met |= BIT(probe->condition);
	if (join->met != join->conditions)
		return 0;
	if (search->need == NEED_NOTHING && !search->needs_key)
		return search_take(search, &(struct match){ .ref = owner->ref });
	return search_fetch(search, &owner->ref, true, search_remaining(search));
}

/* Runs the subqueries against the block, hands on its matches, and empties it. */
static int join_block(struct semijoin *join)
{
	struct block *block = &join->block;
	int ret = 0;

	if (!block->owner_count)
		return 0;
	for_each_bit(i, join->conditions) {
		join->condition = (uint8_t)i;
		ret = subquery_visit(join->run, &join->run->query->conditions[i], mark_found, join);
		if (ret)
			return ret;
	}
	for (uint32_t i = 0; !ret && i < block->owner_count; i++)
		ret = check_owner(join, owner_at(block, i)) ?: run_tick(join->run, STEP_WORK);
	block_clear(block);
	return ret ?: fetcher_flush(&join->search->fetcher);
}

static int add_value(struct semijoin *join, uint8_t condition, const struct value *value,
		     const struct record_ref *ref)
{
	struct buffer *key = &join->key;
	int ret;

	key->len = 0;
	ret = buffer_add_key(join->run, key, value);
	if (!ret && !block_has_room(&join->block, key->len))
		ret = join_block(join);
	if (!ret && !block_has_room(&join->block, key->len))
		ret = block_allocate(&join->block, join->run->sched, 0,
				     key->len + key->len / 8 + BLOCK_MIN);
	if (!ret)
		block_add(&join->block, condition, key, ref);
	return ret;
}

/* Whether the search came past this record before it lost a set. */
static bool is_done_with(const struct semijoin *join, const struct record *record)
{
	const struct search_position *last = &join->search->last;
	int order;

	if (!join->resumes_by_key)
		return record->ref.number <= last->number;
	order = bytes_compare(record->key, record->key_len, last->key, last->key_len);
	return last->key_len && (search_keys_fall(join->search) ? order >= 0 : order <= 0);
}

static int add_record(struct semijoin *join, const struct record *record)
{
	struct search *search = join->search;
	struct document document;
	int ret = run_tick(join->run, 2 * STEP_WORK + record->value_len / 4);

	if (ret || is_done_with(join, record) ||
	    !key_bounds_accept(&search->keys, record->key, record->key_len))
		return ret;
	document_open(&document, search->unit, record->value, record->value_len);
	ret = filter_accepts(join->run, &join->others, &document);
	if (ret <= 0)
		return ret;
	for_each_bit(i, join->conditions) {
		const struct attr *attr = join->run->query->conditions[i].attr;
		struct value value;
		struct walk walk;

		ret = run_tick_for_walk(join->run, &document) ?:
			      run_compute(join->run, &attr, &document);
		walk_open(&walk, attr, &document, false);
		while (!ret && walk_next(&walk, &value)) {
			if (value.type != VALUE_OBJECT && value.type != VALUE_ARRAY)
				ret = add_value(join, (uint8_t)i, &value, &record->ref);
			ret = ret ?: run_tick_for_element(join->run, &document);
		}
		if (ret)
			return ret;
	}
	return 0;
}

static int join_log(struct semijoin *join)
{
	struct log_scan scan;
	struct record record;
	int ret = 0;

	scan_open(join->search, &scan);
	while (!ret && (ret = scan_next(join->search, &scan, &record)) > 0)
		ret = add_record(join, &record);
	log_scan_close(&scan);
	join->search->read_whole_log = !ret;
	return ret ?: join_block(join);
}

/* A spilled set may be revoked at any time, and this search could not resume: it frees them. */
static void split_filter(struct semijoin *join)
{
	const struct filter *filter = &join->search->filter;
	struct query *query = join->run->query;

	for (uint32_t i = 0; i < query->condition_count; i++) {
		struct condition *condition = &query->conditions[i];

		if (!condition_has_subquery(condition) ||
		    (condition->set && condition->set->members))
			continue;
		set_free(condition->set);
		condition->set = NULL;
		join->conditions |= BIT(i);
	}
	for (uint32_t i = 0; i < filter->group_count; i++) {
		/* These conditions are in every group and never negated, so they can come last. */
		fw_assert((filter->groups[i] & join->conditions) == join->conditions);
		join->other_groups[i] = filter->groups[i] & ~join->conditions;
	}
	join->others = (struct filter){ filter->group_count, join->other_groups, 0 };
}

/* Hands on the matches that lie beyond search->last. Out of line, as its frame is large. */
static __attribute__((noinline)) int search_in_blocks(struct search *search)
{
	struct query_run *run = search->run;
	struct semijoin join = { search, run, .resumes_by_key = search->in_key_order };
	bool consumer_needs_memory = run->query->grouped || search->sort || search->wants_key_order;
	int ret;

	split_filter(&join);
	fw_assert(join.conditions && run->spills_refused);
	search->plan = KVSSD_PLAN_SCAN;
	search->in_key_order = false;
	search->resumable = false;
	search->patience = 0;
	join.block.seed = run->sched->port->random(run->sched->port);
	ret = block_allocate(&join.block, run->sched,
			     run_memory_for_pass(run) / (consumer_needs_memory ? 2 : 1), BLOCK_MIN);
	ret = ret ?: join_log(&join);
	fetcher_free(&search->fetcher);
	buffer_return(run, &join.key);
	mem_return(run->sched, join.block.memory);
	return MIN(ret, 0);
}

int semijoin_search(struct search *search)
{
	const struct query *query = search->run->query;
	bool lacks_set = false;
	int err;

	search->resumable = false;
	for (uint32_t i = 0; i < query->condition_count; i++) {
		const struct condition *condition = &query->conditions[i];

		lacks_set |= condition_has_subquery(condition) && !condition->set;
		search->resumable |= condition->set && !condition->set->members;
	}
	if (lacks_set) {
		search_reset(search);
		return search_in_blocks(search);
	}
	err = search_run(search);
	return err == SPILL_LOST ? search_in_blocks(search) : err;
}
