// SPDX-License-Identifier: MIT
#include "serial.h"

#include "size.h"

#define FIRST_PAGE_KEYS 16
#define PAST_DIGITS ":"

/* 0 if it is a key of another form. */
static uint64_t serial_parse(const char *key, size_t len)
{
	char text[SERIAL_DIGITS + 1] = "";
	uint64_t number;

	if (len != SERIAL_DIGITS)
		return 0;
	return parse_digits(memcpy(text, key, len), &number) == text + len ? number : 0;
}

static int open_keys(struct kvssd *kv, uint64_t from, uint64_t limit, struct kvssd_cursor **cursor)
{
	struct kvssd_query *query;
	char key[SERIAL_DIGITS];
	int err = kvssd_query_new(&query);

	if (err)
		return err;
	serial_format(key, from);
	err = kvssd_query_key_from(query, key, sizeof(key));
	if (!err)
		err = kvssd_query_key_to(query, PAST_DIGITS, strlen(PAST_DIGITS));
	if (!err)
		err = kvssd_query_key_order(query);
	if (!err)
		err = kvssd_query_keys_only(query);
	if (!err)
		err = kvssd_query_limit(query, limit);
	if (!err)
		err = kvssd_find(kv, query, cursor);
	kvssd_query_free(query);
	return err;
}

/* Sets *found to some number in use that is from or higher, or to 0 if there is none. */
static int find_from(struct kvssd *kv, uint64_t from, uint64_t *found)
{
	*found = 0;
	/* Keys of other forms may lie between ours. */
	for (uint64_t limit = FIRST_PAGE_KEYS;; limit *= FIRST_PAGE_KEYS) {
		struct kvssd_cursor *cursor;
		struct kvssd_row row;
		uint64_t rows = 0;
		int err = open_keys(kv, from, limit, &cursor);

		if (err)
			return err;
		for (; (err = kvssd_cursor_next(cursor, &row)) > 0; rows++) {
			uint64_t number = serial_parse(row.key, row.key_len);

			if (number)
				*found = number;
		}
		kvssd_cursor_close(cursor);
		if (err || *found || rows < limit)
			return err;
	}
}

/*
 * The device keeps last_serial, but a tenant from format 1 may hold higher keys. Scans only go up,
 * so this is a search between a number in use and a bound on them all. Without last_serial it
 * starts at the count of keys, which is the answer until one is deleted.
 */
int serial_next(struct kvssd *kv, uint64_t *next)
{
	uint64_t highest, bound = SERIAL_MAX + 1, probe;
	struct kvssd_tenant_stat stat;
	int err = kvssd_stat(kv, &stat);
	bool confirm = true;

	if (err)
		return err;
	highest = stat.last_serial;
	probe = highest || !stat.keys ? highest + 1 : stat.keys;
	for (; highest + 1 < bound; confirm = !confirm) {
		uint64_t found;

		err = find_from(kv, probe, &found);
		if (err)
			return err;
		if (found)
			highest = found;
		else
			bound = probe;
		probe = confirm ? highest + 1 : highest + (bound - highest) / 2;
	}
	*next = highest + 1;
	return 0;
}
