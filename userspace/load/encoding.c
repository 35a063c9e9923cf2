// SPDX-License-Identifier: MIT
#include "encoding.h"

#include <strings.h>

#include "text.h"

#define CHAR_BYTES_MAX 4

bool decoder_name(struct decoder *decoder, const char *encoding)
{
	iconv_t converter = NULL;

	/* iconv spells Latin-1 without its dash. */
	if (strcasecmp(encoding, "UTF-8") != 0 && strcasecmp(encoding, "UTF8") != 0)
		converter =
			iconv_open("UTF-8", strcasecmp(encoding, "latin-1") ? encoding : "latin1");
	if ((intptr_t)converter == -1)
		return false;
	if (decoder->converter)
		iconv_close(decoder->converter);
	decoder->converter = converter;
	decoder->name = encoding;
	return true;
}

/* The mark outranks --encoding, so that one command can load files with and without one. */
static void follow_mark(struct decoder *decoder)
{
	static const struct {
		const char *name;
		struct span bytes;
	} marks[] = {
		{ "UTF-32LE", { "\xff\xfe\0\0", 4 } },	 { "UTF-32BE", { "\0\0\xfe\xff", 4 } },
		{ "UTF-16LE", { "\xff\xfe", 2 } },	 { "UTF-16BE", { "\xfe\xff", 2 } },
		{ "UTF-8", { UTF8_BOM, UTF8_BOM_LEN } },
	};

	for (size_t i = 0; i < ARRAY_SIZE(marks) && !decoder->started; i++)
		if (decoder->raw.len >= marks[i].bytes.len &&
		    !memcmp(decoder->raw.data, marks[i].bytes.data, marks[i].bytes.len))
			decoder->started = decoder_name(decoder, marks[i].name);
	decoder->started = true;
}

/* Returns how many bytes it has taken. */
static size_t convert(struct decoder *decoder, bool ended, struct buffer *text)
{
	char *in = decoder->raw.data, *out;
	size_t left = decoder->raw.len, result;

	do {
		size_t room = CHAR_BYTES_MAX * (left + CHAR_BYTES_MAX);

		out = buffer_room(text, room);
		result = iconv(decoder->converter, &in, &left, &out, &room);
		/* Some converters hold a letter back, in case an accent follows it. */
		if (ended && !left)
			result = iconv(decoder->converter, NULL, NULL, &out, &room);
		text->len = out - text->data;
	} while (result == (size_t)-1 && errno == E2BIG);
	return decoder->raw.len - left;
}

bool decoder_run(struct decoder *decoder, bool ended, struct buffer *text)
{
	struct buffer *raw = &decoder->raw;
	size_t taken;

	if (!raw->data || (!decoder->started && raw->len < CHAR_BYTES_MAX && !ended))
		return true;
	follow_mark(decoder);
	if (decoder->converter) {
		taken = convert(decoder, ended, text);
	} else {
		taken = decoder->unchecked ? raw->len : utf8_len(raw->data, raw->len);
		buffer_add(text, raw->data, taken);
	}
	raw->len -= taken;
	memmove(raw->data, raw->data + taken, raw->len);
	/* A few bytes that are left may be the start of a character. */
	return !raw->len || (raw->len < CHAR_BYTES_MAX && !ended);
}

void decoder_free(struct decoder *decoder)
{
	if (decoder->converter)
		iconv_close(decoder->converter);
	buffer_free(&decoder->raw);
}
