// SPDX-License-Identifier: MIT
/* Where --auto-key goes on. */
#include "serial_key.h"
#include "sink.h"
#include "size.h"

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

/* The device keeps last_serial, but a tenant from format 1 may hold higher keys. */
int serial_next(struct kvssd *kv, uint64_t *next)
{
	struct kvssd_cursor *cursor = NULL;
	struct kvssd_query *query = NULL;
	struct kvssd_tenant_stat stat;
	char key[SERIAL_DIGITS];
	struct kvssd_row row;
	uint64_t highest;
	int err = kvssd_stat(kv, &stat) ?: kvssd_query_new(&query);

	if (err)
		return err;
	highest = stat.last_serial;
	serial_format(key, highest);
	err = kvssd_query_key_from(query, key, sizeof(key));
	err = err ?: kvssd_query_key_to(query, PAST_DIGITS, strlen(PAST_DIGITS));
	err = err ?: kvssd_query_keys_only(query);
	err = err ?: kvssd_find(kv, query, &cursor);
	while (cursor && (err = kvssd_cursor_next(cursor, &row)) > 0) {
		uint64_t number = serial_parse(row.key, row.key_len);

		highest = number > highest ? number : highest;
	}
	kvssd_cursor_close(cursor);
	kvssd_query_free(query);
	*next = highest + 1;
	return err;
}
