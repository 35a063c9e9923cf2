// SPDX-License-Identifier: MIT
/*
 * Key groups, and iterators over them. The whole bytes at the start of a mask become a key prefix,
 * which the device applies. Its other bits are checked here.
 */
#include <errno.h>

#include "snia.h"

#define DELETES_PER_BATCH 1024

struct iterator {
	kvs_key_group_filter filter;
	bool with_values;
	struct kvssd_cursor *cursor;
	struct kvssd_row row;
	bool has_row; /* row has been read, but not handed out */
	uint8_t last[KVSSD_KEY_MAX]; /* the last key that the cursor gave */
	size_t last_len;
};

static size_t prefix_len(const kvs_key_group_filter *filter)
{
	size_t len = 0;

	while (len < KVS_MAX_KEY_GROUP_BYTES && filter->bitmask[len] == 0xff)
		len++;
	return len;
}

static bool is_only_prefix(const kvs_key_group_filter *filter)
{
	for (size_t i = prefix_len(filter); i < KVS_MAX_KEY_GROUP_BYTES; i++)
		if (filter->bitmask[i])
			return false;
	return true;
}

static bool in_group(const kvs_key_group_filter *filter, const uint8_t *key, size_t len)
{
	for (size_t i = 0; i < KVS_MAX_KEY_GROUP_BYTES; i++)
		if (filter->bitmask[i] &&
		    (i >= len || (key[i] ^ filter->bit_pattern[i]) & filter->bitmask[i]))
			return false;
	return true;
}

/* The caller frees *query, also after a failure. */
static int query_prefix(const kvs_key_group_filter *filter, struct kvssd_query **query)
{
	size_t len = prefix_len(filter);
	int err = kvssd_query_new(query);

	return err || !len ? err : kvssd_query_key_prefix(*query, filter->bit_pattern, len);
}

static int start(struct space *space, struct iterator *iterator)
{
	struct kvssd_query *query;
	int err = query_prefix(&iterator->filter, &query);

	if (!err && !iterator->with_values)
		err = kvssd_query_keys_only(query);
	if (!err)
		err = space->descending ? kvssd_query_key_order_desc(query) :
					  kvssd_query_key_order(query);
	err = err ?: kvssd_find(space->kv, query, &iterator->cursor);
	kvssd_query_free(query);
	return err;
}

/* A device may drop a cursor to regain space. The API knows no such failure, so go on from there. */
static int read_row(struct iterator *iterator)
{
	struct kvssd_row *row = &iterator->row;
	int got = kvssd_cursor_next(iterator->cursor, row);

	if (got != -ESTALE)
		return got;
	(void)kvssd_cursor_seek(iterator->cursor, iterator->last, iterator->last_len);
	got = kvssd_cursor_next(iterator->cursor, row);
	if (got == 1 && row->key_len == iterator->last_len &&
	    !memcmp(row->key, iterator->last, row->key_len))
		got = kvssd_cursor_next(iterator->cursor, row);
	return got;
}

/* 1 if iterator->row is the group's next pair, and 0 at the end. */
static int peek(struct iterator *iterator)
{
	const struct kvssd_row *row = &iterator->row;

	while (!iterator->has_row) {
		int got = read_row(iterator);

		if (got <= 0)
			return got;
		memcpy(iterator->last, row->key, row->key_len);
		iterator->last_len = row->key_len;
		iterator->has_row = in_group(&iterator->filter, row->key, row->key_len);
	}
	return 1;
}

static int delete_each(struct space *space, const kvs_key_group_filter *filter)
{
	struct iterator iterator = { .filter = *filter };
	struct kvssd_batch *batch;
	int got = 1, err = kvssd_batch_new(&batch) ?: start(space, &iterator);

	while (!err && got) {
		got = peek(&iterator);
		iterator.has_row = false;
		err = got <= 0 ? got :
				 kvssd_batch_delete(batch, iterator.last, iterator.last_len, 0);
		if (!err && kvssd_batch_count(batch) >= (got ? DELETES_PER_BATCH : 1)) {
			err = kvssd_write(space->kv, batch, 0);
			kvssd_batch_clear(batch);
		}
	}
	kvssd_cursor_close(iterator.cursor);
	kvssd_batch_free(batch);
	return err;
}

kvs_result group_delete(struct space *space, const kvs_key_group_filter *filter)
{
	struct kvssd_query *query;
	uint64_t deleted;
	int err;

	if (!is_only_prefix(filter))
		return result_of(delete_each(space, filter));
	err = query_prefix(filter, &query) ?:
		      kvssd_delete_matches(space->kv, query, KVSSD_FORCE, &deleted);
	kvssd_query_free(query);
	return result_of(err);
}

static uint8_t *put_counted(uint8_t *at, const void *bytes, size_t len)
{
	uint32_t count = (uint32_t)len;

	return mempcpy(mempcpy(at, &count, sizeof(count)), bytes, len);
}

static kvs_result fill(struct iterator *iterator, kvs_iterator_list *list)
{
	const struct kvssd_row *row = &iterator->row;
	uint8_t *at = list->it_list;
	int got;

	list->num_entries = 0;
	for (; (got = peek(iterator)) == 1; iterator->has_row = false) {
		size_t size = sizeof(uint32_t) + row->key_len +
			      (iterator->with_values ? sizeof(uint32_t) + row->value_len : 0);

		if (size > list->size - (size_t)(at - list->it_list))
			break;
		at = put_counted(at, row->key, row->key_len);
		if (iterator->with_values)
			at = put_counted(at, row->value, row->value_len);
		list->num_entries++;
	}
	list->size = (uint32_t)(at - list->it_list);
	list->end = !got;
	/* A cursor repeats its failure, so the next call reports one that came after some pairs. */
	if (list->num_entries || !got)
		return KVS_SUCCESS;
	return got < 0 ? result_of(got) : refuse(KVS_ERR_BUFFER_SMALL);
}

/* Handles count from 1, so that a variable that is still 0 names no iterator. */
static struct iterator *lookup(struct space *space, kvs_iterator_handle iter_hd)
{
	return iter_hd && iter_hd <= KVS_MAX_ITERATE_HANDLE ? space->iterators[iter_hd - 1] : NULL;
}

kvs_result iterator_next(struct space *space, kvs_iterator_handle iter_hd, kvs_iterator_list *list)
{
	struct iterator *iterator;
	kvs_result result;

	pthread_mutex_lock(&space->iterators_lock);
	iterator = lookup(space, iter_hd);
	result = iterator ? fill(iterator, list) : refuse(KVS_ERR_ITERATOR_NOT_EXIST);
	pthread_mutex_unlock(&space->iterators_lock);
	return result;
}

static kvs_result add(struct space *space, const struct iterator *wanted,
		      kvs_iterator_handle *iter_hd)
{
	struct iterator *iterator;
	size_t slot = 0;
	int err;

	while (space->iterators[slot])
		if (++slot == KVS_MAX_ITERATE_HANDLE)
			return refuse(KVS_ERR_ITERATOR_MAX);
	iterator = malloc(sizeof(*iterator));
	if (!iterator)
		return result_of(-ENOMEM);
	*iterator = *wanted;
	err = start(space, iterator);
	if (err) {
		free(iterator);
		return result_of(err);
	}
	space->iterators[slot] = iterator;
	*iter_hd = (kvs_iterator_handle)(slot + 1);
	return KVS_SUCCESS;
}

kvs_result kvs_create_iterator(kvs_key_space_handle ks_hd, kvs_option_iterator *option,
			       kvs_key_group_filter *filter, kvs_iterator_handle *iter_hd)
{
	kvs_iterator_type type = option ? option->iter_type : KVS_ITERATOR_KEY;
	struct iterator wanted = { .with_values = type == KVS_ITERATOR_KEY_VALUE };
	struct space *space;
	kvs_result result;

	if (!filter || !iter_hd)
		return refuse(KVS_ERR_PARAM_INVALID);
	if ((unsigned int)type > KVS_ITERATOR_KEY_VALUE)
		return refuse(KVS_ERR_OPTION_INVALID);
	space = space_hold(ks_hd);
	if (!space)
		return refuse(KVS_ERR_KS_NOT_OPEN);
	wanted.filter = *filter;
	pthread_mutex_lock(&space->iterators_lock);
	result = add(space, &wanted, iter_hd);
	pthread_mutex_unlock(&space->iterators_lock);
	handle_release(&space->handle);
	return result;
}

static bool drop(struct space *space, kvs_iterator_handle iter_hd)
{
	struct iterator *iterator = lookup(space, iter_hd);

	if (!iterator)
		return false;
	kvssd_cursor_close(iterator->cursor);
	free(iterator);
	space->iterators[iter_hd - 1] = NULL;
	return true;
}

kvs_result kvs_delete_iterator(kvs_key_space_handle ks_hd, kvs_iterator_handle iter_hd)
{
	struct space *space = space_hold(ks_hd);
	bool dropped;

	if (!space)
		return refuse(KVS_ERR_KS_NOT_OPEN);
	pthread_mutex_lock(&space->iterators_lock);
	dropped = drop(space, iter_hd);
	pthread_mutex_unlock(&space->iterators_lock);
	handle_release(&space->handle);
	return dropped ? KVS_SUCCESS : refuse(KVS_ERR_ITERATOR_NOT_EXIST);
}

void iterators_free(struct space *space)
{
	for (kvs_iterator_handle id = 1; id <= KVS_MAX_ITERATE_HANDLE; id++)
		drop(space, id);
}
