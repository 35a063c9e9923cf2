// SPDX-License-Identifier: MIT
/* Cuts a cursor's chunks back into rows. A row may span any number of chunks. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cursor.h"
#include "request.h"

/* Most results are short, and the driver pins every page that it is offered. */
#define FIRST_CHUNK (64U << 10)
#define CHUNK_ALIGNMENT 4096U
/* After a seek, a program often wants only a row or two. */
#define FIRST_CHUNK_OF_SEEK CHUNK_ALIGNMENT
#define FIRST_ROOM (FIRST_CHUNK + 4 * CHUNK_ALIGNMENT)
#define SPARE_ROOM_MAX (KVSSD_CHUNK_MAX + 2 * FIRST_CHUNK)
#define ROW_VALUE_MAX ((KVSSD_SELECT_MAX + 1) * KVSSD_VALUE_MAX)

struct kvssd_cursor {
	struct channel *channel;
	uint32_t id; /* 0 after a seek, until the next row is asked for */
	uint32_t chunk; /* the size of the next read */
	struct bookmark *bookmark; /* NULL unless it can seek */
	bool backwards;
	bool more; /* the device has further chunks */
	bool owes_report;
	int error; /* once a cursor has failed, it never seems to end */

	uint8_t *buffer;
	size_t room, start, end;
	struct kvssd_explain explain;
};

static int start(struct kvssd_cursor *cursor, struct request *request, uint32_t chunk)
{
	int id = channel_run(cursor->channel, request);

	if (id < 0)
		return id;
	cursor->id = (uint32_t)id;
	cursor->chunk = chunk;
	cursor->more = true;
	cursor->owes_report =
		request->ioctl == KVSSD_IOC_QUERY || request->ioctl == KVSSD_IOC_DELETE_MATCHES;
	return 0;
}

/* Closes the device's cursor, and drops the rows that have not been read. */
static int stop(struct kvssd_cursor *cursor)
{
	struct request request = { .ioctl = KVSSD_IOC_CLOSE, .io.id = cursor->id };

	cursor->id = 0;
	cursor->more = true;
	cursor->start = cursor->end;
	cursor->explain = (struct kvssd_explain){ 0 };
	return request.io.id ? channel_run(cursor->channel, &request) : 0;
}

int cursor_open(struct channel *channel, struct request *request, struct kvssd_cursor **cursor)
{
	struct kvssd_cursor *opened = malloc(sizeof(*opened));
	int err;

	*cursor = NULL;
	if (!opened)
		return fail_plainly(-ENOMEM);
	*opened = (struct kvssd_cursor){ .channel = channel };
	err = start(opened, request, FIRST_CHUNK);
	if (err)
		free(opened);
	else
		*cursor = opened;
	return err;
}

static int send_clauses(struct kvssd *kv, uint32_t ioctl, const void *clauses, size_t len,
			struct kvssd_cursor **cursor)
{
	struct request request = request_with(ioctl, clauses, len);

	*cursor = NULL;
	if (kv->channel.transport && kv->channel.writable)
		__atomic_store_n(&kv->channel.transport->has_writer, true, __ATOMIC_RELAXED);
	if (len > KVSSD_REQUEST_MAX)
		return fail(-E2BIG, "a query has at most %uM", KVSSD_REQUEST_MAX >> 20);
	return cursor_open(&kv->channel, &request, cursor);
}

int cursor_open_query(struct kvssd *kv, const void *clauses, size_t len,
		      struct kvssd_cursor **cursor)
{
	return send_clauses(kv, KVSSD_IOC_QUERY, clauses, len, cursor);
}

int cursor_send(struct kvssd_cursor *cursor, uint32_t ioctl, const void *data, size_t len)
{
	struct request request = request_with(ioctl, data, len);

	request.io.id = cursor->id;
	return channel_run(cursor->channel, &request);
}

void cursor_take_bookmark(struct kvssd_cursor *cursor, struct bookmark *bookmark)
{
	cursor->bookmark = bookmark;
}

/*
 * A fresh buffer would cost a short query more in page faults than all its rows do. So the channel
 * keeps a spare one, which begins with its size. That may be more than *room asks for.
 */
static uint8_t *take_buffer(struct channel *channel, size_t *room)
{
	size_t *spare = __atomic_exchange_n(&channel->spare_buffer, NULL, __ATOMIC_ACQ_REL);

	if (spare && *spare >= *room) {
		*room = *spare;
		return (uint8_t *)spare;
	}
	free(spare);
	return aligned_alloc(CHUNK_ALIGNMENT, *room);
}

static void return_buffer(struct channel *channel, void *buffer, size_t room)
{
	if (buffer && room <= SPARE_ROOM_MAX) {
		*(size_t *)buffer = room;
		buffer = __atomic_exchange_n(&channel->spare_buffer, buffer, __ATOMIC_ACQ_REL);
	}
	free(buffer);
}

/* Moves the unfinished row so that the next chunk lands aligned, and needs no bounce. */
static int make_room(struct kvssd_cursor *cursor, size_t chunk)
{
	size_t kept = cursor->end - cursor->start;
	size_t end = (kept + CHUNK_ALIGNMENT - 1) & ~(size_t)(CHUNK_ALIGNMENT - 1);
	uint8_t *buffer = cursor->buffer;
	size_t room = cursor->room;

	if (end + chunk > room) {
		room = end + chunk <= FIRST_ROOM ? FIRST_ROOM : 2 * end + chunk + FIRST_CHUNK;
		buffer = take_buffer(cursor->channel, &room);
		if (!buffer)
			return fail_plainly(-ENOMEM);
	}
	if (kept)
		memmove(buffer + end - kept, cursor->buffer + cursor->start, kept);
	if (buffer != cursor->buffer)
		return_buffer(cursor->channel, cursor->buffer, cursor->room);
	cursor->buffer = buffer;
	cursor->room = room;
	cursor->start = end - kept;
	cursor->end = end;
	return 0;
}

static int fetch(struct kvssd_cursor *cursor)
{
	struct request request;
	uint32_t len;
	int result;

	if (cursor->bookmark)
		bookmark_keep_key(cursor->bookmark);
	result = make_room(cursor, cursor->chunk);
	if (result)
		return result;
	request = request_with(KVSSD_IOC_READ, cursor->buffer + cursor->end, cursor->chunk);
	request.io.id = cursor->id;
	result = channel_run(cursor->channel, &request);
	if (result == -E2BIG)
		return fail(result,
			    "the query is past a limit of the device: on some record an expression "
			    "takes over %uM steps or makes a text of over %uM, or a group's count "
			    "is too large",
			    KVSSD_EXPR_STEPS_MAX >> 20, KVSSD_VALUE_MAX >> 20);
	if (result < 0)
		return result;
	len = (uint32_t)result & ~KVSSD_READ_MORE;
	cursor->more = result & KVSSD_READ_MORE;
	cursor->end += len;
	cursor->explain.bytes_to_host += len;
	cursor->explain.chunks += len != 0;
	if (len)
		cursor->chunk = cursor->chunk < FIRST_CHUNK ? 4 * cursor->chunk : KVSSD_CHUNK_MAX;
	return 0;
}

/* 1 with a row, 0 if no whole one has arrived. */
static inline int take_row(struct kvssd_cursor *cursor, struct kvssd_row *row)
{
	size_t held = cursor->end - cursor->start, size;
	struct kvssd_row_header header;
	const uint8_t *key;

	if (held < sizeof(header))
		return 0;
	memcpy(&header, cursor->buffer + cursor->start, sizeof(header));
	if (header.type < KVSSD_ROW_RECORD || header.type > KVSSD_ROW_TOTALS ||
	    header.value_len > ROW_VALUE_MAX ||
	    (header.type == KVSSD_ROW_REPORT &&
	     header.value_len < sizeof(struct kvssd_query_report)) ||
	    (header.type == KVSSD_ROW_DAMAGE && header.value_len < sizeof(struct kvssd_damage)))
		return fail(-EPROTO, "the device sent a malformed row");
	size = sizeof(header) + header.key_len + header.value_len;
	if (held < size)
		return 0;
	key = cursor->buffer + cursor->start + sizeof(header);
	*row = (struct kvssd_row){
		.type = header.type,
		.key = key,
		.key_len = header.key_len,
		.value = key + header.key_len,
		.value_len = header.value_len,
	};
	cursor->start += size;
	return 1;
}

static int next_row(struct kvssd_cursor *cursor, struct kvssd_row *row)
{
	for (;;) {
		int result = take_row(cursor, row);

		if (result == 1 && row->type == KVSSD_ROW_REPORT) {
			memcpy(&cursor->explain.report, row->value, sizeof(cursor->explain.report));
			cursor->owes_report = false;
			continue;
		}
		if (result)
			return result;
		if (!cursor->more)
			break;
		result = fetch(cursor);
		if (result)
			return result;
	}
	if (cursor->start != cursor->end || cursor->owes_report)
		return fail(-EPROTO, "the device's result is cut short");
	return 0;
}

/* Asks for the rows on one side of the bookmark. */
static int turn(struct kvssd_cursor *cursor, bool backwards)
{
	struct bookmark *bookmark = cursor->bookmark;
	struct request request = request_with(KVSSD_IOC_QUERY, bookmark->clauses,
					      bookmark_query(bookmark, backwards));

	cursor->backwards = backwards;
	return stop(cursor)						  ?:
		       channel_require(cursor->channel, KVSSD_HAS_PAGING) ?:
		       start(cursor, &request, FIRST_CHUNK_OF_SEEK);
}

static int step(struct kvssd_cursor *cursor, bool backwards, struct kvssd_row *row)
{
	int result = cursor->error;

	if (!result && (!cursor->id || cursor->backwards != backwards))
		result = turn(cursor, backwards);
	result = result ?: next_row(cursor, row);
	if (result < 0)
		cursor->error = result;
	else if (cursor->bookmark && result)
		bookmark_set_on(cursor->bookmark, row->key, row->key_len);
	else if (cursor->bookmark)
		bookmark_step_off(cursor->bookmark, backwards);
	return result;
}

int kvssd_cursor_next(struct kvssd_cursor *cursor, struct kvssd_row *row)
{
	/* Most calls find their row in the buffer. After a seek or an error, no whole one is there. */
	if (cursor->backwards || cursor->start == cursor->end ||
	    cursor->buffer[cursor->start] != KVSSD_ROW_RECORD || take_row(cursor, row) != 1)
		return step(cursor, false, row);
	if (cursor->bookmark)
		bookmark_set_on(cursor->bookmark, row->key, row->key_len);
	return 1;
}

static int check_ordered(const struct kvssd_cursor *cursor)
{
	if (cursor->bookmark)
		return 0;
	return fail(-EINVAL, "only a query in key order can seek or go backwards");
}

int kvssd_cursor_prev(struct kvssd_cursor *cursor, struct kvssd_row *row)
{
	return check_ordered(cursor) ?: step(cursor, true, row);
}

int kvssd_cursor_seek(struct kvssd_cursor *cursor, const void *key, size_t len)
{
	int err = check_ordered(cursor) ?: len ? check_key(key, len) : 0;

	if (err)
		return err;
	bookmark_set_before(cursor->bookmark, key, len);
	cursor->error = 0;
	return stop(cursor);
}

int cursor_delete_matches(struct kvssd *kv, const void *clauses, size_t len, uint64_t *deleted)
{
	struct kvssd_cursor *cursor;
	struct kvssd_row row;
	char detail[256];
	int result = send_clauses(kv, KVSSD_IOC_DELETE_MATCHES, clauses, len, &cursor);

	if (result)
		return result;
	while ((result = next_row(cursor, &row)) > 0)
		if (row.type == KVSSD_ROW_DELETED && row.value_len == sizeof(*deleted))
			memcpy(deleted, row.value, sizeof(*deleted));
	/* A close that fails too would describe its own failure. */
	snprintf(detail, sizeof(detail), "%s", result ? kvssd_strerror(result) : "");
	kvssd_cursor_close(cursor);
	return result ? fail(result, "%s", detail) : 0;
}

int kvssd_cursor_explain(const struct kvssd_cursor *cursor, struct kvssd_explain *explain)
{
	if (cursor->more || cursor->start != cursor->end || cursor->owes_report)
		return fail(-EBUSY, "the cursor has not been read to its end");
	*explain = cursor->explain;
	return 0;
}

int kvssd_cursor_close(struct kvssd_cursor *cursor)
{
	int err;

	if (!cursor)
		return 0;
	err = stop(cursor);
	free(cursor->bookmark);
	return_buffer(cursor->channel, cursor->buffer, cursor->room);
	free(cursor);
	return err;
}

static bool cell_is_sound(const struct kvssd_cell *cell)
{
	if (cell->type == KVSSD_CELL_INT || cell->type == KVSSD_CELL_UINT ||
	    cell->type == KVSSD_CELL_DOUBLE)
		return cell->len == sizeof(uint64_t);
	return cell->type <= KVSSD_CELL_JSON;
}

int kvssd_row_cell(const struct kvssd_row *row, size_t *position, struct kvssd_cell *cell,
		   const void **data)
{
	const uint8_t *cells = row->value;
	size_t left = row->value_len - *position;

	if (row->type != KVSSD_ROW_GROUP || *position > row->value_len)
		return fail(-EINVAL, "only the row of a group has cells");
	if (!left)
		return 0;
	if (left >= sizeof(*cell))
		memcpy(cell, cells + *position, sizeof(*cell));
	if (left < sizeof(*cell) || cell->len > left - sizeof(*cell) || !cell_is_sound(cell))
		return fail(-EPROTO, "the device sent a malformed group");
	*data = cells + *position + sizeof(*cell);
	*position += sizeof(*cell) + cell->len;
	return 1;
}
