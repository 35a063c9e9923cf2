/* SPDX-License-Identifier: MIT */
/*
 * Users' bytes as text: for a terminal, in JSON and for a shell. Text is
 * UTF-8 whatever the locale is. A stray byte is one that is not part of a character.
 */
#ifndef KVSSD_COMMON_TEXT_H
#define KVSSD_COMMON_TEXT_H

#include <stdbool.h>
#include <stdint.h>

#include "memory.h"

/*
 * Sets *point to the first character of len > 0 bytes, and returns its length. For a
 * stray byte, *point is that byte and the length is 0.
 */
size_t utf8_decode(const char *text, size_t len, uint32_t *point);
/* How many bytes come before the first stray one. */
size_t utf8_len(const char *text, size_t len);

static inline bool is_utf8(const char *text, size_t len)
{
	return utf8_len(text, len) == len;
}

uint32_t lower_case(uint32_t point);
/* The columns that printable text takes on a terminal. */
size_t text_width(const char *text, size_t len);

/* Escapes stray bytes and control characters, but for those in keep. */
void add_printable(struct buffer *out, const char *text, size_t len, const char *keep);
/* With its quotes. A stray byte becomes U+FFFD, and makes the result false. */
bool add_json_string(struct buffer *out, const char *text, size_t len);
void add_base64(struct buffer *out, const void *data, size_t len);
/* False if the text is not base64. */
bool add_from_base64(struct buffer *out, struct span text);
/* As one word for a shell. */
void add_shell_word(struct buffer *out, const char *word);

#endif
