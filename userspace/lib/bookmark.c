// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <string.h>

#include "bookmark.h"

struct bookmark *bookmark_new(const void *clauses, size_t len)
{
	struct bookmark *bookmark =
		malloc(sizeof(*bookmark) + len + 2 * sizeof(struct kvssd_clause) + KVSSD_KEY_MAX);

	if (!bookmark)
		return NULL;
	bookmark->descending = false;
	bookmark->len = 0;
	bookmark_set_on(bookmark, bookmark->own_key, 0);
	for (size_t done = 0, size; done < len; done += size) {
		const uint8_t *at = (const uint8_t *)clauses + done;
		struct kvssd_clause clause;

		memcpy(&clause, at, sizeof(clause));
		size = sizeof(clause) + clause.attr_len + clause.arg_len;
		if (clause.type == KVSSD_Q_KEY_ORDER) {
			bookmark->descending = clause.flags & KVSSD_Q_DESC;
		} else if (clause.type == KVSSD_Q_KEY_AFTER) {
			bookmark_set_on(bookmark, at + sizeof(clause), clause.arg_len);
			bookmark_keep_key(bookmark);
		} else {
			memcpy(bookmark->clauses + bookmark->len, at, size);
			bookmark->len += size;
		}
	}
	return bookmark;
}

size_t bookmark_query(struct bookmark *bookmark, bool backwards)
{
	bool key_is_ahead = bookmark->side == (backwards ? AFTER_KEY : BEFORE_KEY);
	const struct kvssd_clause order = {
		KVSSD_Q_KEY_ORDER, .flags = bookmark->descending != backwards ? KVSSD_Q_DESC : 0
	};
	const struct kvssd_clause after = { KVSSD_Q_KEY_AFTER,
					    .flags = key_is_ahead ? KVSSD_Q_INCLUSIVE : 0,
					    .arg_len = (uint32_t)bookmark->key_len };
	uint8_t *end = mempcpy(bookmark->clauses + bookmark->len, &order, sizeof(order));

	if (bookmark->key_len)
		end = mempcpy(mempcpy(end, &after, sizeof(after)), bookmark->key,
			      bookmark->key_len);
	return (size_t)(end - bookmark->clauses);
}

void bookmark_keep_key(struct bookmark *bookmark)
{
	if (bookmark->key_len)
		memmove(bookmark->own_key, bookmark->key, bookmark->key_len);
	bookmark->key = bookmark->own_key;
}

void bookmark_set_before(struct bookmark *bookmark, const void *key, size_t len)
{
	bookmark_set_on(bookmark, key, len);
	bookmark_keep_key(bookmark);
	bookmark->side = BEFORE_KEY;
}

void bookmark_step_off(struct bookmark *bookmark, bool backwards)
{
	if (bookmark->side == ON_KEY)
		bookmark->side = backwards ? BEFORE_KEY : AFTER_KEY;
}
