// SPDX-License-Identifier: MIT
#include <openssl/evp.h>
#include <unicase.h>
#include <unistr.h>
#include <uniwidth.h>

#include "text.h"

#define EACH_BYTE(byte) (0x0101010101010101ULL * (byte))

static struct {
	LAZY_POINTER(u8_check);
	LAZY_POINTER(u8_mbtoucr);
	LAZY_POINTER(u8_width);
	LAZY_POINTER(uc_tolower);
} unistring;

static const struct lazy_symbol unistring_symbols[] = {
	LAZY_SYMBOL(unistring, u8_check),
	LAZY_SYMBOL(unistring, u8_mbtoucr),
	LAZY_SYMBOL(unistring, u8_width),
	LAZY_SYMBOL(unistring, uc_tolower),
	{},
};

static struct lazy_library libunistring = { LIBUNISTRING, unistring_symbols, false };

static struct {
	LAZY_POINTER(EVP_DecodeBlock);
	LAZY_POINTER(EVP_EncodeBlock);
} crypto;

static const struct lazy_symbol crypto_symbols[] = {
	LAZY_SYMBOL(crypto, EVP_DecodeBlock),
	LAZY_SYMBOL(crypto, EVP_EncodeBlock),
	{},
};

static struct lazy_library libcrypto = { LIBCRYPTO, crypto_symbols, false };

/* How many bytes at the start are ASCII. */
static size_t ascii_len(const char *text, size_t len)
{
	size_t i = 0;

	for (uint64_t word; i + sizeof(word) <= len; i += sizeof(word)) {
		memcpy(&word, text + i, sizeof(word));
		if (word & EACH_BYTE(0x80))
			break;
	}
	while (i < len && !(text[i] & 0x80))
		i++;
	return i;
}

size_t utf8_decode(const char *text, size_t len, uint32_t *point)
{
	int char_len = 1;

	if (*text & 0x80) {
		lazy_require(&libunistring);
		char_len = unistring.u8_mbtoucr(point, (const uint8_t *)text, len);
	}
	if (char_len <= 1)
		*point = (uint8_t)*text;
	return char_len < 0 ? 0 : char_len;
}

size_t utf8_len(const char *text, size_t len)
{
	/* The library takes a byte at a time, so it gets only the runs that are not ASCII. */
	for (size_t at = 0, run; (at += ascii_len(text + at, len - at)) < len; at += run) {
		const char *stray;

		for (run = 1; at + run < len && text[at + run] & 0x80;)
			run++;
		lazy_require(&libunistring);
		stray = (const char *)unistring.u8_check((const uint8_t *)text + at, run);
		if (stray)
			return stray - text;
	}
	return len;
}

uint32_t lower_case(uint32_t point)
{
	if (point < 0x80)
		return point >= 'A' && point <= 'Z' ? point | 0x20 : point;
	lazy_require(&libunistring);
	return unistring.uc_tolower(point);
}

size_t text_width(const char *text, size_t len)
{
	if (ascii_len(text, len) == len)
		return len;
	lazy_require(&libunistring);
	return unistring.u8_width((const uint8_t *)text, len, "UTF-8");
}

/* C0, DEL and C1, and the marks that reorder the text after them. */
static bool is_control(uint32_t point)
{
	return point < 0x20 || (point >= 0x7f && point <= 0x9f) ||
	       (point >= 0x202a && point <= 0x202e) || (point >= 0x2066 && point <= 0x2069);
}

/* JSON's escapes, so that JSON stays valid when it is made printable. */
static void add_escape(struct buffer *out, uint32_t point)
{
	static const char special[] = "\n\r\t\"\\", letters[] = "nrt\"\\";
	const char *found = point && point < 0x80 ? strchr(special, (int)point) : NULL;

	if (found) {
		buffer_add_char(out, '\\');
		buffer_add_char(out, letters[found - special]);
	} else {
		buffer_printf(out, "\\u%04x", point);
	}
}

void add_printable(struct buffer *out, const char *text, size_t len, const char *keep)
{
	size_t copied = 0;

	for (size_t at = 0; at < len;) {
		uint32_t point;
		size_t step = utf8_decode(text + at, len - at, &point);

		if (step &&
		    (!is_control(point) || (point && step == 1 && strchr(keep, text[at])))) {
			at += step;
			continue;
		}
		buffer_add(out, text + copied, at - copied);
		if (step)
			add_escape(out, point);
		else
			buffer_printf(out, "\\x%02x", point);
		at += step ?: 1;
		copied = at;
	}
	buffer_add(out, text + copied, len - copied);
}

/* How many bytes at the start are ASCII that a JSON string holds unescaped. */
static size_t json_plain_len(const char *text, size_t len)
{
	size_t at = 0;

	for (; len - at >= 8; at += 8) {
		uint64_t word, special;

		memcpy(&word, text + at, sizeof(word));
		special = word | (word - EACH_BYTE(' ')) |
			  ((word ^ EACH_BYTE('"')) - EACH_BYTE(1)) |
			  ((word ^ EACH_BYTE('\\')) - EACH_BYTE(1));
		/* A borrow can mark a byte wrongly, but only after the first true one. */
		special &= EACH_BYTE(0x80);
		if (special)
			return at + __builtin_ctzll(special) / 8;
	}
	while (at < len && (signed char)text[at] >= ' ' && text[at] != '"' && text[at] != '\\')
		at++;
	return at;
}

bool add_json_string(struct buffer *out, const char *text, size_t len)
{
	bool is_valid = true;

	buffer_add_char(out, '"');
	for (size_t step; len; text += step ?: 1, len -= step ?: 1) {
		step = json_plain_len(text, len);
		if (!step && text[0] & 0x80) {
			step = utf8_decode(text, len, &(uint32_t){ 0 });
			is_valid &= step > 0;
		}
		if (step)
			buffer_add(out, text, step);
		else
			add_escape(out, text[0] & 0x80 ? 0xfffd : text[0]);
	}
	buffer_add_char(out, '"');
	return is_valid;
}

void add_base64(struct buffer *out, const void *data, size_t len)
{
	uint8_t *room = (uint8_t *)buffer_room(out, (len + 2) / 3 * 4);

	lazy_require(&libcrypto);
	out->len += crypto.EVP_EncodeBlock(room, data, (int)len);
}

/* libcrypto skips space, and takes '=' anywhere for a zero, so we check the form first. */
bool add_from_base64(struct buffer *out, struct span text)
{
	uint8_t *room = (uint8_t *)buffer_room(out, text.len);
	size_t digits = 0, padding = 0;
	int len;

	while (digits < text.len && (uint8_t)text.data[digits] > ' ' && text.data[digits] != '=')
		digits++;
	while (digits + padding < text.len && text.data[digits + padding] == '=')
		padding++;
	lazy_require(&libcrypto);
	len = crypto.EVP_DecodeBlock(room, (const uint8_t *)text.data, (int)text.len);
	if (digits + padding < text.len || padding > 2 || (size_t)len != text.len / 4 * 3 ||
	    text.len % 4)
		return false;
	out->len += len - padding;
	return true;
}

void add_shell_word(struct buffer *out, const char *word)
{
	static const char plain[] =
		"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-+.,/:=@%";

	if (*word && !word[strspn(word, plain)]) {
		buffer_add_string(out, word);
		return;
	}
	buffer_add_char(out, '\'');
	for (; *word; word++) {
		if (*word == '\'')
			buffer_add_string(out, "'\\'");
		buffer_add_char(out, *word);
	}
	buffer_add_char(out, '\'');
}
