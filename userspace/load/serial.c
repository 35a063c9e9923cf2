// SPDX-License-Identifier: MIT
/* Where --auto-key goes on. */
#include "serial_key.h"
#include "sink.h"
#include "size.h"

#define PAST_DIGITS ":"

/* The device keeps last_serial, but a tenant from format 1 may hold higher keys. */
int serial_next(struct kvssd *kv, uint64_t *next)
{
	struct kvssd_cursor *cursor = NULL;
	struct kvssd_query *query = NULL;
	struct kvssd_tenant_stat stat = {};
	char key[SERIAL_DIGITS + 1] = "";
	struct kvssd_row row;
	int err = kvssd_stat(kv, &stat) ?: kvssd_query_new(&query);

	*next = stat.last_serial + 1;
	serial_format(key, stat.last_serial);
	err = err ?: kvssd_query_key_from(query, key, SERIAL_DIGITS);
	err = err ?: kvssd_query_key_to(query, PAST_DIGITS, strlen(PAST_DIGITS));
	err = err ?: kvssd_query_keys_only(query);
	err = err ?: kvssd_find(kv, query, &cursor);
	while (cursor && (err = kvssd_cursor_next(cursor, &row)) > 0) {
		uint64_t number;

		if (row.key_len == SERIAL_DIGITS &&
		    parse_digits(memcpy(key, row.key, row.key_len), &number) == key + row.key_len)
			*next = number < *next ? *next : number + 1;
	}
	kvssd_cursor_close(cursor);
	kvssd_query_free(query);
	return err;
}
