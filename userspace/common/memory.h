/* SPDX-License-Identifier: MIT */
/*
 * Allocation that never returns NULL, and growing buffers on top of it. When memory
 * runs out, a call leaves its arguments as they were, and jumps (see fatal.h).
 */
#ifndef KVSSD_COMMON_MEMORY_H
#define KVSSD_COMMON_MEMORY_H

#include <stdarg.h>

#include "fatal.h"
#include "span.h"

#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))

void *xcalloc(size_t count, size_t size) __attribute__((returns_nonnull));
/* Makes room for one more element, in an array that only this function has allocated. */
void *xgrow(void *array, size_t count, size_t size) __attribute__((returns_nonnull));
/* The copy ends in a NUL. */
char *xmemdup(const void *data, size_t len) __attribute__((returns_nonnull));
char *xasprintf(const char *format, ...) __attribute__((format(printf, 1, 2), returns_nonnull));

/* Growing bytes. It starts zeroed. */
struct buffer {
	char *data;
	size_t len;
	size_t capacity;
};

void buffer_grow(struct buffer *buffer, size_t more);
void buffer_printf(struct buffer *buffer, const char *format, ...) PRINTF_LIKE(2, 3);
void buffer_vprintf(struct buffer *buffer, const char *format, va_list list) PRINTF_LIKE(2, 0);
/* The bytes so far, ended by a NUL that len does not count. */
const char *buffer_string(struct buffer *buffer);
void buffer_free(struct buffer *buffer);

/* Declares one that is freed when it goes out of scope, though not by a fatal jump. */
#define LOCAL_BUFFER(name) struct buffer name __attribute__((cleanup(buffer_free))) = {}

/* Where the next bytes go; the caller adds to len what it used. */
static inline char *buffer_room(struct buffer *buffer, size_t more)
{
	if (buffer->capacity - buffer->len <= more)
		buffer_grow(buffer, more);
	return buffer->data + buffer->len;
}

static inline void buffer_add(struct buffer *buffer, const void *data, size_t len)
{
	char *room = buffer_room(buffer, len);

	if (len)
		memcpy(room, data, len);
	buffer->len += len;
}

static inline void buffer_add_char(struct buffer *buffer, char c)
{
	*buffer_room(buffer, 1) = c;
	buffer->len++;
}

static inline void buffer_add_string(struct buffer *buffer, const char *string)
{
	buffer_add(buffer, string, strlen(string));
}

#endif
