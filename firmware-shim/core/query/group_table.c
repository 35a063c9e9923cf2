// SPDX-License-Identifier: MIT
#include "query/group_table.h"

#include "base/sort.h"
#include "tenant/tenant.h"
#include "sched/memory.h"

#define SLOTS_MIN 16U
#define GROUP_OVERHEAD 64 /* its slots, and the allocator's share */
#define PIVOT_SAMPLES 64U

static void place(struct group_table *table, struct group *group)
{
	uint32_t slot = group_table_slot(
		table, &(struct group_key){ group->key, group->key_len, group->hash });

	fw_assert(!table->slots[slot]);
	table->slots[slot] = group;
	table->tags[slot] = group_tag(group->hash);
}

static bool grow(struct group_table *table)
{
	uint32_t old_count = table->slot_count, count = MAX(2 * old_count, SLOTS_MIN);
	size_t size = count * (sizeof(struct group *) + sizeof(*table->tags));
	struct sched *sched = table->run->sched;
	struct group **old = table->slots;
	struct group **slots = old ? mem_borrow(sched, size) : mem_borrow_firmly(sched, size);

	if (!slots)
		return false;
	table->slots = memset(slots, 0, size);
	table->tags = (uint8_t *)(slots + count);
	table->slot_count = count;
	for (uint32_t i = 0; old && i < old_count; i++)
		if (old[i])
			place(table, old[i]);
	mem_return(sched, old);
	return true;
}

int group_table_open(struct group_table *table, struct query_run *run, size_t budget)
{
	*table = (struct group_table){ .run = run, .budget = budget };
	table->key_offset = (uint32_t)group_size(run->query, 0);
	if (run->query->group_by.count)
		table->seed = run->sched->port->random(run->sched->port);
	return grow(table) ? 0 : -KVSSD_SC_NO_MEMORY;
}

void group_table_close(struct group_table *table)
{
	for (uint32_t i = 0; i < table->slot_count; i++)
		group_free(table->run, table->slots[i]);
	mem_return(table->run->sched, table->slots);
	*table = (struct group_table){ .run = table->run };
}

struct group *group_table_add(struct group_table *table, const struct group_key *key,
			      uint32_t extra)
{
	size_t charge = group_size(table->run->query, key->len) + extra + GROUP_OVERHEAD;
	bool firmly = table->count < 2;
	struct group *group;

	if (!firmly && (table->used + charge > table->budget ||
			(table->count == table->slot_count / 2 && !grow(table))))
		return NULL;
	group = group_create(table->run, key->bytes, key->len, firmly);
	if (!group)
		return NULL;
	group->hash = key->hash;
	group->charge = (uint32_t)charge;
	place(table, group);
	table->count++;
	table->used += charge;
	return group;
}

static int compare_groups(const void *a, const void *b, void *context)
{
	const struct group *left = a, *right = b;

	(void)context;
	return bytes_compare(left->key, left->key_len, right->key, right->key_len);
}

/* The slots are in random order, so the first groups in them are a fair sample. */
static const struct group *pick_pivot(const struct group_table *table)
{
	struct sort_item samples[PIVOT_SAMPLES];
	uint32_t count = 0;

	for (uint32_t i = 0; i < table->slot_count && count < PIVOT_SAMPLES; i++)
		if (table->slots[i])
			samples[count++] = (struct sort_item){ 0, table->slots[i] };
	fw_assert(count >= 2);
	sort_items(samples, count, compare_groups, NULL);
	return samples[count - 2 - count / 8].item;
}

int group_table_evict(struct group_table *table, struct buffer *ceiling)
{
	const struct group *pivot = pick_pivot(table);
	int err = buffer_set(table->run, ceiling, pivot->key, pivot->key_len);
	uint32_t start = 0;

	/*
	 * A freed slot would end the search for the groups that probed past it, so each group
	 * that stays is placed again. No probe crosses an empty slot: start from one.
	 */
	while (table->slots[start])
		start++;
	for (uint32_t i = 1; !err && i < table->slot_count; i++) {
		struct group **slot = &table->slots[(start + i) & (table->slot_count - 1)];
		struct group *group = *slot;

		if (!group)
			continue;
		*slot = NULL;
		table->tags[slot - table->slots] = 0;
		if (compare_groups(group, pivot, NULL) <= 0) {
			place(table, group);
		} else {
			table->count--;
			table->used -= group->charge;
			group_free(table->run, group);
		}
		err = run_tick(table->run, STEP_WORK);
	}
	return err;
}
