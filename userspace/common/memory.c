// SPDX-License-Identifier: MIT
#include <stdio.h>
#include <stdlib.h>

#include "memory.h"

static void *checked(void *memory)
{
	if (!memory)
		out_of_memory();
	return memory;
}

void *xcalloc(size_t count, size_t size)
{
	return checked(calloc(count ?: 1, size ?: 1));
}

/* The capacity is the next power of two, so it need not be stored. */
void *xgrow(void *array, size_t count, size_t size)
{
	return count & (count - 1) ? array : checked(reallocarray(array, 2 * count ?: 1, size));
}

char *xmemdup(const void *data, size_t len)
{
	char *copy = xcalloc(len + 1, 1);

	return len ? memcpy(copy, data, len) : copy;
}

char *xasprintf(const char *format, ...)
{
	struct buffer text = {};
	va_list list;

	va_start(list, format);
	buffer_vprintf(&text, format, list);
	va_end(list);
	return text.data;
}

void buffer_grow(struct buffer *buffer, size_t more)
{
	size_t capacity = buffer->capacity * 2;

	if (capacity <= buffer->len + more)
		capacity = buffer->len + more + 64;
	buffer->data = checked(realloc(buffer->data, capacity));
	buffer->capacity = capacity;
}

void buffer_vprintf(struct buffer *buffer, const char *format, va_list list)
{
	size_t room = buffer->capacity - buffer->len, len;
	va_list first_try;

	va_copy(first_try, list);
	len = vsnprintf(room ? buffer->data + buffer->len : NULL, room, format, first_try);
	va_end(first_try);
	if (len >= room)
		vsnprintf(buffer_room(buffer, len), len + 1, format, list);
	buffer->len += len;
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
	va_list list;

	va_start(list, format);
	buffer_vprintf(buffer, format, list);
	va_end(list);
}

const char *buffer_string(struct buffer *buffer)
{
	*buffer_room(buffer, 0) = '\0';
	return buffer->data;
}

void buffer_free(struct buffer *buffer)
{
	free(buffer->data);
	*buffer = (struct buffer){};
}
