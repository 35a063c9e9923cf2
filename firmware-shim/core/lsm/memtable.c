// SPDX-License-Identifier: MIT
#include "lsm/memtable.h"

#include "base/search.h"
#include "lsm/forest.h"
#include "lsm/run.h"

#define CHUNK_MIN 1024U
#define CHUNK_MAX 65536U
#define SHORT_STRETCH_MAX 8192U
#define INSERT_MAX 8U
#define PASSES_MAX 8U

static void *take(struct forest *forest, struct memtable *memtable, size_t size)
{
	void *p = heap_alloc(&forest->sched->heap, size);

	if (p) {
		memtable->bytes += size;
		forest->memtable_bytes += size;
	}
	return p;
}

static size_t array_bytes(const struct memtable *memtable, uint32_t capacity)
{
	return capacity * (sizeof(struct sort_item) +
			   (memtable->hashed ? 2 * sizeof(struct memtable_slot) : 0));
}

static int resize(struct forest *forest, struct memtable *memtable, uint32_t capacity)
{
	struct sort_item *order = take(forest, memtable, array_bytes(memtable, capacity));
	struct memtable_slot *slots;
	uint32_t mask = 2 * capacity - 1;

	if (!order)
		return -KVSSD_SC_NO_MEMORY;
	slots = (struct memtable_slot *)(order + capacity);
	if (memtable->count)
		memcpy(order, memtable->order, memtable->count * sizeof(*order));
	if (memtable->hashed) {
		memset(slots, 0, (mask + 1) * sizeof(*slots));
		for (uint32_t i = 0; i < 2 * memtable->capacity; i++) {
			uint32_t at = memtable->slots[i].tag & mask;

			if (!memtable->slots[i].place)
				continue;
			while (slots[at].place)
				at = (at + 1) & mask;
			slots[at] = memtable->slots[i];
		}
	}
	heap_free(&forest->sched->heap, memtable->order);
	memtable->bytes -= array_bytes(memtable, memtable->capacity);
	forest->memtable_bytes -= array_bytes(memtable, memtable->capacity);
	memtable->order = order;
	memtable->slots = slots;
	memtable->capacity = capacity;
	return 0;
}

struct memtable *memtable_create(struct forest *forest, bool hashed, uint32_t capacity)
{
	struct memtable *memtable = heap_alloc(&forest->sched->heap, sizeof(*memtable));

	if (!memtable)
		return NULL;
	*memtable = (struct memtable){ .refs = 1, .hashed = hashed };
	for (; capacity >= 16; capacity /= 2)
		if (!resize(forest, memtable, capacity))
			return memtable;
	heap_free(&forest->sched->heap, memtable);
	return NULL;
}

void memtable_empty(struct forest *forest, struct memtable *memtable)
{
	while (memtable->chunks) {
		void *chunk = memtable->chunks;

		memcpy(&memtable->chunks, chunk, sizeof(chunk));
		heap_free(&forest->sched->heap, chunk);
	}
	heap_free(&forest->sched->heap, memtable->order);
	forest->memtable_bytes -= memtable->bytes;
	forest->frozen_bytes -= memtable->frozen ? memtable->bytes : 0;
	forest->dev->space.unflushed_bytes -= memtable->flash_bytes;
	*memtable = (struct memtable){ .refs = memtable->refs, .run = memtable->run };
}

void memtable_put(struct forest *forest, struct memtable *memtable)
{
	fw_assert(!memtable || memtable->refs);
	if (!memtable || --memtable->refs)
		return;
	memtable_empty(forest, memtable);
	run_put(forest->zones, memtable->run);
	heap_free(&forest->sched->heap, memtable);
}

static int add_chunk(struct forest *forest, struct memtable *memtable)
{
	size_t size = CLAMP(memtable->bytes / 4, CHUNK_MIN, CHUNK_MAX);
	uint8_t *chunk = take(forest, memtable, size);

	if (!chunk)
		return -KVSSD_SC_NO_MEMORY;
	memcpy(chunk, &memtable->chunks, sizeof(void *));
	memtable->chunks = chunk;
	memtable->room = chunk + 8;
	memtable->room_end = chunk + size;
	return 0;
}

static struct memtable_entry *entry_at(const struct forest *forest, uint32_t place)
{
	return (void *)(forest->sched->heap.start + (size_t)place * 8);
}

/* The key's slot, or the empty one where it belongs. */
static inline struct memtable_slot *probe(const struct forest *forest,
					  const struct memtable *memtable, const uint8_t *key,
					  uint32_t key_len, uint32_t tag)
{
	uint32_t mask = 2 * memtable->capacity - 1;

	for (uint32_t at = tag & mask;; at = (at + 1) & mask) {
		struct memtable_slot *slot = &memtable->slots[at];
		const struct memtable_entry *entry = entry_at(forest, slot->place);

		if (!slot->place || (slot->tag == tag && entry->key_len == key_len &&
				     common_prefix(entry->key, key, key_len) == key_len))
			return slot;
	}
}

int memtable_insert(struct forest *forest, struct memtable *memtable, const struct tree_entry *new,
		    uint64_t hash, uint64_t spare_from)
{
	size_t size = ROUND_UP(offsetof(struct memtable_entry, key) + new->key_len, 8);
	struct memtable_slot *slot = NULL;
	struct memtable_entry *entry;
	uint32_t flash_bytes = new->key_len + TREE_ENTRY_BYTES + (memtable->count ? 0 : BLOB_PAGE);

	fw_assert(!memtable->frozen);
	/* A table of more than one block has an index page and a filter too. */
	if (memtable->flash_bytes < 2 * BLOB_PAGE &&
	    memtable->flash_bytes + flash_bytes >= 2 * BLOB_PAGE)
		flash_bytes += 2 * BLOB_PAGE;
	if (memtable->count == memtable->capacity &&
	    resize(forest, memtable, 2 * memtable->capacity))
		return -KVSSD_SC_NO_MEMORY;
	if (memtable->hashed)
		slot = probe(forest, memtable, new->key, new->key_len, (uint32_t)hash);
	if (slot && slot->place && entry_at(forest, slot->place)->ref.number >= spare_from &&
	    entry_at(forest, slot->place)->ref.number < new->ref.number) {
		entry_at(forest, slot->place)->ref = new->ref;
		return 0;
	}
	if (size > (size_t)(memtable->room_end - memtable->room) && add_chunk(forest, memtable))
		return -KVSSD_SC_NO_MEMORY;
	entry = (struct memtable_entry *)(void *)memtable->room;
	memtable->room += size;
	/* A store that misses the processor's cache holds up the rest of the put. */
	__builtin_prefetch((void *)((uintptr_t)entry + 256), 1);
	__builtin_prefetch((void *)((uintptr_t)&memtable->order[memtable->count] + 128), 1);
	entry->ref = new->ref;
	entry->key_len = (uint16_t) new->key_len;
	copy_short(entry->key, new->key, new->key_len);

	if (!memtable->count) {
		memtable->first = entry;
		memtable->prefix = new->key_len;
	}
	memtable->prefix =
		common_prefix(memtable->first->key, new->key, MIN(memtable->prefix, new->key_len));
	memtable->order[memtable->count++].item = entry;
	memtable->flash_bytes += flash_bytes;
	forest->dev->space.unflushed_bytes += flash_bytes;
	if (slot)
		*slot = (struct memtable_slot){
			(uint32_t)hash,
			(uint32_t)(((uint8_t *)entry - forest->sched->heap.start) / 8)
		};
	return 0;
}

const struct memtable_entry *memtable_find(const struct forest *forest,
					   const struct memtable *memtable, const uint8_t *key,
					   uint32_t key_len, uint64_t hash)
{
	uint32_t place = probe(forest, memtable, key, key_len, (uint32_t)hash)->place;

	return place ? entry_at(forest, place) : NULL;
}

static int compare(const void *left, const void *right, void *context)
{
	const struct memtable_entry *a = left, *b = right;
	const struct tree_entry x = { a->key, a->key_len, a->ref };
	const struct tree_entry y = { b->key, b->key_len, b->ref };

	(void)context;
	return entry_compare(&x, &y);
}

/* Sorts by eight bytes from depth on. False if no key reaches that far. */
static bool sort_by_heads(struct sort_item *items, uint32_t count, uint32_t depth)
{
	bool reached = false;

	for (uint32_t i = 0; i < count; i++) {
		const struct memtable_entry *entry = items[i].item;
		uint32_t skip = MIN(depth, entry->key_len);

		memtable_prefetch_entry(items[MIN(i + 8, count - 1)].item);
		items[i].head = bytes_head(entry->key + skip, entry->key_len - skip);
		reached |= skip < entry->key_len;
	}
	sort_items(items, count, reached ? NULL : compare, NULL);
	return reached;
}

/* Entries that tie on one head are sorted by the next, so keys are seldom visited. */
static void sort_stretch(struct sort_item *items, uint32_t count, uint32_t prefix)
{
	uint32_t ends[PASSES_MAX] = { count }, passes = 1, at = 0;

	if (!sort_by_heads(items, count, prefix))
		return;
	while (passes) {
		uint32_t end = at + 1;

		if (at == ends[passes - 1]) {
			passes--;
			continue;
		}
		while (end < ends[passes - 1] && items[end].head == items[at].head)
			end++;
		if (end - at <= INSERT_MAX || passes == PASSES_MAX) {
			if (end - at > 1)
				sort_items(items + at, end - at, compare, NULL);
		} else if (sort_by_heads(items + at, end - at, prefix + 8 * passes)) {
			ends[passes++] = end;
			continue;
		}
		at = end;
	}
}

void memtable_sort_all(struct memtable *memtable)
{
	if (memtable->long_end < memtable->count)
		sort_stretch(memtable->order, memtable->count, memtable->prefix);
	memtable->long_end = memtable->count;
	memtable->short_end = memtable->count;
}

static void insert_into_short(struct memtable *memtable)
{
	struct sort_item *order = memtable->order, moving = order[memtable->short_end];
	uint32_t low = lower_bound(i, memtable->long_end, memtable->short_end,
				   compare(order[i].item, moving.item, NULL) < 0);

	memmove(&order[low + 1], &order[low], (memtable->short_end++ - low) * sizeof(*order));
	order[low] = moving;
}

bool memtable_sort(struct memtable *memtable)
{
	uint32_t unsorted = memtable->count - memtable->short_end;
	uint32_t stretch = memtable->count - memtable->long_end;

	fw_assert(!memtable->sorting && unsorted <= stretch && stretch <= memtable->count);
	if (!unsorted)
		return false;
	if (stretch > SHORT_STRETCH_MAX) {
		memtable_sort_all(memtable);
	} else if (unsorted > MAX(INSERT_MAX, stretch / 16)) {
		sort_stretch(memtable->order + memtable->long_end, stretch, memtable->prefix);
		memtable->short_end = memtable->count;
	} else {
		while (unsorted--)
			insert_into_short(memtable);
	}
	return true;
}

static bool is_below(const struct memtable_entry *entry, const uint8_t *key, uint32_t key_len)
{
	return bytes_compare(entry->key, entry->key_len, key, key_len) < 0;
}

uint32_t memtable_search(const struct memtable *memtable, uint32_t low, uint32_t high,
			 const uint8_t *key, uint32_t key_len)
{
	return lower_bound(i, low, high, is_below(memtable->order[i].item, key, key_len));
}
