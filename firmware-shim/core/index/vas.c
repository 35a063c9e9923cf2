// SPDX-License-Identifier: MIT
#include "index/vas.h"

#include "fw.h"
#include "index/state.h"
#include "json/walk.h"
#include "log/snapshot.h"
#include "tenant/tenant.h"

#define DEAD_ENTRY_WORK 50

_Static_assert(1 + INDEX_KEY_MAX + KVSSD_KEY_MAX <= TREE_KEY_MAX, "an entry fits a tree");

static int keep(struct tenant *tenant, const struct tree_entry *entry)
{
	return record_is_needed(tenant, entry->ref.number);
}

const struct tree_type vas_tree_type = { .keep = keep };

/* The parameters are one byte, with a bit for each class that has been used. */
int vas_open(struct index *index)
{
	if (index->params)
		return index->params_len == 1 ? 0 : -KVSSD_SC_DAMAGED;
	index->params = heap_zalloc(&index->tenant->fw->heap, 1);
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
	memcpy(out + 1, key->bytes, key->len);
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
	memcpy(entry + len, record->key, record->key_len);
	index->params[0] |= (uint8_t)(1U << class);
	return tree_insert(index->tree, entry, len + record->key_len, &record->ref);
}

int vas_add(struct index *index, const struct record *record, struct document *document)
{
	static const struct value array = { .type = VALUE_ARRAY };
	const struct attr *attr = index_attr(index);
	struct value value, only = array;
	bool has_array = false, has_content = false;
	struct walk walk;
	uint32_t count = 0;
	int err = 0;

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
		fiber_tick(cursor->snapshot->tenant->fw, DEAD_ENTRY_WORK);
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
