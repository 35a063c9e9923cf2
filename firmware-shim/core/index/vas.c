// SPDX-License-Identifier: MIT
#include "index/vas.h"

#include "index/state.h"
#include "json/walk.h"
#include "log/snapshot.h"

#define DEAD_ENTRY_WORK 50
#define SHORT_VALUE_KEY 10U /* a number's; any other is at most twice as long as its text */

_Static_assert(1 + INDEX_KEY_MAX + KVSSD_KEY_MAX <= TREE_KEY_MAX, "an entry fits a tree");

const struct tree_type vas_tree_type = { .keep = tree_keep_record };

/* The parameters are one byte, with a bit for each class that has been used. */
int vas_open(struct index *index)
{
	if (index->params)
		return index->params_len == 1 ? 0 : -KVSSD_SC_DAMAGED;
	index->params = heap_zalloc(&index->sched->heap, 1);
	if (!index->params)
		return -KVSSD_SC_NO_MEMORY;
	index->params_len = 1;
	return 0;
}

bool vas_has_class(const struct index *index, enum vas_class class)
{
	return index->params[0] >> class & 1;
}

static uint32_t put_prefix(uint8_t *out, enum vas_class class, const struct index_key *key)
{
	out[0] = (uint8_t) class;
	copy_short(out + 1, key->bytes, key->len);
	return 1U + key->len;
}

static int insert(struct index *index, enum vas_class class, const struct value *value,
		  const struct record *record)
{
	uint8_t entry[1 + INDEX_KEY_MAX + KVSSD_KEY_MAX];
	struct index_key key;
	uint32_t len;

	index_key_of(&key, value);
	len = put_prefix(entry, class, &key);
	copy_short(entry + len, record->key, record->key_len);
	index->params[0] |= (uint8_t)(1U << class);
	return tree_insert(index->tree, entry, len + record->key_len, &record->ref);
}

int vas_add(struct index *index, const struct record *record, struct document *document)
{
	static const struct value array = { .type = VALUE_ARRAY };
	const struct attr *attr = index_attr_for(index, document);
	struct value value, only = array;
	bool has_array = false, has_content = false;
	struct walk walk;
	uint32_t count = 0;
	int err = 0;

	if (unlikely(!attr))
		return insert(index, VAS_OVERFLOW, &array, record);
	walk_open(&walk, attr, document, false);
	while (count <= VAS_VALUES_MAX && walk_next(&walk, &value)) {
		has_array |= value.type == VALUE_ARRAY;
		has_content |= value.type < VALUE_ARRAY;
		if (value.type != VALUE_ARRAY && !count++)
			only = value;
	}
	if (count > VAS_VALUES_MAX)
		return insert(index, VAS_OVERFLOW, &array, record);
	/* An array needs an entry of its own only if no other shows that the attribute is there. */
	has_array &= !has_content;
	count += has_array;
	if (count <= 1)
		return count ? insert(index, VAS_SINGLE, &only, record) : 0;
	walk_open(&walk, attr, document, false);
	while (!err && walk_next(&walk, &value))
		if (value.type != VALUE_ARRAY)
			err = insert(index, VAS_MULTIPLE, &value, record);
	return !err && has_array ? insert(index, VAS_MULTIPLE, &array, record) : err;
}

uint64_t vas_bytes_bound(uint32_t key_len, uint32_t value_len)
{
	uint64_t entries = MIN(value_len / 2, VAS_VALUES_MAX) + 1;

	return entries * (TREE_ENTRY_BYTES + 1 + SHORT_VALUE_KEY + key_len) +
	       MIN(2ULL * value_len, entries * INDEX_KEY_MAX);
}

uint64_t vas_bytes_for(const struct index *index, uint32_t key_len, struct document *document)
{
	const struct attr *attr = index_attr_for(index, document);
	const uint32_t each = TREE_ENTRY_BYTES + 1 + key_len;
	uint64_t bytes = 0, count = 0;
	struct index_key key;
	struct value value;
	struct walk walk;

	if (unlikely(!attr))
		return each + 1;
	walk_open(&walk, attr, document, false);
	while (count <= VAS_VALUES_MAX && walk_next(&walk, &value)) {
		if (value.type == VALUE_ARRAY) {
			bytes = MAX(bytes, 1);
			continue;
		}
		index_key_of(&key, &value);
		bytes += each + key.len;
		count++;
	}
	return count > VAS_VALUES_MAX || bytes == 1 ? each + 1 : bytes;
}

int vas_estimate(struct index *index, enum vas_class class, const struct range *range,
		 uint64_t *entries)
{
	uint8_t from[1 + INDEX_KEY_MAX], to[1 + INDEX_KEY_MAX];

	return tree_estimate(index->tree, from, put_prefix(from, class, &range->from), to,
			     put_prefix(to, class, &range->to), entries);
}

int vas_cursor_open(struct vas_cursor *cursor, struct index *index, struct snapshot *snapshot,
		    bool descending)
{
	*cursor = (struct vas_cursor){ .snapshot = snapshot, .descending = descending };
	return tree_iter_open(index->tree, descending, &cursor->iter);
}

void vas_cursor_seek(struct vas_cursor *cursor, enum vas_class class, const struct range *range)
{
	const struct index_key *start = cursor->descending ? &range->to : &range->from;
	const struct index_key *stop = cursor->descending ? &range->from : &range->to;
	uint8_t key[1 + INDEX_KEY_MAX];

	cursor->stop_len = put_prefix(cursor->stop, class, stop);
	tree_iter_seek(cursor->iter, key, put_prefix(key, class, start));
}

void vas_cursor_seek_key(struct vas_cursor *cursor, enum vas_class class,
			 const struct index_key *value, const uint8_t *key, uint32_t key_len)
{
	uint8_t start[1 + INDEX_KEY_MAX + KVSSD_KEY_MAX + 1];
	uint32_t len = put_prefix(start, class, value);

	fw_assert(key_len <= KVSSD_KEY_MAX + 1);
	memcpy(start + len, key, key_len);
	tree_iter_seek(cursor->iter, start, len + key_len);
}

int vas_cursor_next(struct vas_cursor *cursor, struct vas_entry *entry)
{
	struct tree_entry found;
	int ret;

	for (;;) {
		bool below;

		ret = tree_iter_next(cursor->iter, &found);
		if (ret <= 0)
			return ret;
		below = bytes_compare(found.key, found.key_len, cursor->stop, cursor->stop_len) < 0;
		if (below == cursor->descending)
			return 0;
		ret = snapshot_sees(cursor->snapshot, found.ref.number);
		if (ret)
			break;
		if (snapshot_proves_dead(cursor->snapshot, found.ref.number))
			tree_iter_pass_dead(cursor->iter, cursor->snapshot->id);
		fiber_tick(cursor->snapshot->log->sched, DEAD_ENTRY_WORK);
	}
	if (ret < 0)
		return ret;
	entry->value = found.key + 1;
	entry->value_len = key_length(entry->value, MIN(found.key_len - 1, INDEX_KEY_MAX));
	entry->key = entry->value + entry->value_len;
	entry->key_len = found.key_len - 1 - entry->value_len;
	entry->ref = found.ref;
	if (!entry->value_len || !entry->key_len || entry->key_len > KVSSD_KEY_MAX)
		return -KVSSD_SC_DAMAGED;
	return 1;
}

void vas_cursor_close(struct vas_cursor *cursor)
{
	if (cursor->iter)
		tree_iter_close(cursor->iter);
	cursor->iter = NULL;
}
