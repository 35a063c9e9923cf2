// SPDX-License-Identifier: MIT
#include "encoding.h"

#include <errno.h>
#include <stdint.h>
#include <strings.h>

#include "text.h"

#define NOT_UTF8 '\xff'
/* Enough to judge an encoding by, if no line has ended. */
#define SAMPLE_BYTES 4096

struct signature {
	const char *bytes;
	size_t len;
	const char *name;
	size_t offset;
};

#define SIGNATURE_AT(offset, bytes, name)              \
	{                                              \
		bytes, sizeof(bytes) - 1, name, offset \
	}
#define SIGNATURE(bytes, name) SIGNATURE_AT(0, bytes, name)

static const struct signature marks[] = {
	SIGNATURE("\xff\xfe\0\0", "UTF-32LE"), SIGNATURE("\0\0\xfe\xff", "UTF-32BE"),
	SIGNATURE("\xff\xfe", "UTF-16LE"),     SIGNATURE("\xfe\xff", "UTF-16BE"),
	SIGNATURE(UTF8_BOM, "UTF-8"),
};

static const struct signature foreign[] = {
	SIGNATURE("PK\3\4", "a zip archive or a workbook; unpack it, or save it as CSV"),
	SIGNATURE("\xd0\xcf\x11\xe0", "an Excel workbook; save it as CSV"),
	SIGNATURE("\3757zXZ", "compressed with xz; pipe it through xzcat"),
	SIGNATURE("\x28\xb5\x2f\xfd", "compressed with zstd; pipe it through zstdcat"),
	SIGNATURE_AT(4, "1AY&SY", "compressed with bzip2; pipe it through bzcat"),
	SIGNATURE_AT(257, "ustar\0", "a tar archive; unpack it"),
	SIGNATURE_AT(257, "ustar  \0", "a tar archive; unpack it"),
	SIGNATURE("kvssd dump\r\n\x1a", "a dump; kvctl restore reads it"),
	SIGNATURE("\x1f\x8b", "gzipped twice; pipe it through zcat"),
	SIGNATURE("PAR1\x15", "a Parquet file; export it as CSV or JSON"),
	SIGNATURE("SQLite format 3\0", "an SQLite database; export it as CSV or JSON"),
	SIGNATURE("%PDF-", "a PDF document"),
	SIGNATURE("<?xml", "XML; convert it to CSV or JSON"),
	SIGNATURE("<!DOCTYPE", "a web page"),
	SIGNATURE("<!doctype", "a web page"),
	SIGNATURE("<html", "a web page"),
};

static const char *identify(const struct signature *list, size_t count, const char *bytes,
			    size_t len)
{
	for (size_t i = 0; i < count; i++)
		if (len >= list[i].offset + list[i].len &&
		    !memcmp(bytes + list[i].offset, list[i].bytes, list[i].len))
			return list[i].name;
	return NULL;
}

const char *foreign_format(const char *bytes, size_t len)
{
	return identify(foreign, ARRAY_SIZE(foreign), bytes, len);
}

bool decoder_name(struct decoder *decoder, const char *encoding)
{
	iconv_t converter;

	if (!strcasecmp(encoding, "UTF-8") || !strcasecmp(encoding, "UTF8")) {
		decoder->state = DECODER_UTF8;
		return true;
	}
	/* iconv spells this one without its dash. */
	converter = iconv_open("UTF-8", strcasecmp(encoding, "latin-1") ? encoding : "latin1");
	if ((intptr_t)converter == -1)
		return false;
	decoder->converter = converter;
	decoder->unit = strstr(encoding, "-32") ? 4 : strstr(encoding, "-16") ? 2 : 1;
	decoder->state = DECODER_NAMED;
	return true;
}

/* Without a mark, wide encodings show by the zeros beside their first ASCII letters. */
static const char *wide_encoding(const char *bytes, size_t len)
{
	unsigned int zeros = 0;

	if (len < 4)
		return NULL;
	for (unsigned int i = 0; i < 4; i++)
		zeros |= (unsigned int)!bytes[i] << i;
	switch (zeros) {
	case 0xa:
		return "UTF-16LE";
	case 0x5:
		return "UTF-16BE";
	case 0xe:
		return "UTF-32LE";
	case 0x7:
		return "UTF-32BE";
	default:
		return NULL;
	}
}

static void judge_start(struct decoder *decoder)
{
	const struct buffer *raw = &decoder->raw;
	const char *name = identify(marks, ARRAY_SIZE(marks), raw->data, raw->len);

	if (!name)
		name = wide_encoding(raw->data, raw->len);
	if (!name || !decoder_name(decoder, name))
		decoder->state = DECODER_ASCII;
}

struct census {
	size_t utf8; /* characters beyond ASCII */
	size_t stray; /* bytes that are not UTF-8 */
	size_t crowded; /* strays that follow two others */
};

static struct census take_census(const char *bytes, size_t len)
{
	struct census census = {};
	size_t run = 0;

	for (size_t i = 0; i < len;) {
		size_t ascii = ascii_len(bytes + i, len - i);
		size_t known = ascii ? ascii : utf8_decode(bytes + i, len - i, &(uint32_t){ 0 });

		run = known ? 0 : run + 1;
		census.utf8 += known && !ascii;
		census.stray += !known;
		census.crowded += run > 2;
		i += known ? known : 1;
	}
	return census;
}

/* Western text has its accents one or two at a time; other scripts fill whole words. */
static bool looks_western(struct census census)
{
	return census.stray > 20 * census.utf8 && census.stray > 5 * census.crowded;
}

static size_t convert(struct decoder *decoder, bool ended, struct buffer *text)
{
	char *in = decoder->raw.data;
	size_t left = decoder->raw.len;

	while (left) {
		size_t room = 4 * left + 16;
		char *out = buffer_room(text, room);
		size_t result = iconv(decoder->converter, &in, &left, &out, &room);
		size_t unit;

		text->len = out - text->data;
		if (result != (size_t)-1 || errno == E2BIG)
			continue;
		if (errno == EINVAL && !ended)
			break;
		buffer_add_char(text, NOT_UTF8);
		unit = left < decoder->unit ? left : decoder->unit;
		in += unit;
		left -= unit;
	}
	return decoder->raw.len - left;
}

/* Whether raw holds a whole line, or else enough of one. */
static bool has_sample(const struct buffer *raw, bool ended)
{
	return ended || raw->len >= SAMPLE_BYTES || memchr(raw->data, '\n', raw->len) ||
	       memchr(raw->data, '\r', raw->len);
}

static enum decoder_news judge_accents(struct decoder *decoder)
{
	struct census census = take_census(decoder->raw.data, decoder->raw.len);

	if (decoder->state == DECODER_GUESSED) {
		decoder->doubted = census.utf8 > census.stray;
		return decoder->doubted ? DECODED_AGAINST_GUESS : DECODED_PLAINLY;
	}
	if (looks_western(census) && decoder_name(decoder, "WINDOWS-1252")) {
		decoder->state = DECODER_GUESSED;
		return DECODED_BY_GUESS;
	}
	decoder->state = DECODER_UTF8;
	return DECODED_PLAINLY;
}

enum decoder_news decoder_run(struct decoder *decoder, bool ended, struct buffer *text)
{
	enum decoder_news news = DECODED_PLAINLY;
	struct buffer *raw = &decoder->raw;
	size_t taken = raw->len;

	if (!raw->len || (decoder->state == DECODER_NEW && raw->len < 4 && !ended))
		return news;
	if (decoder->state == DECODER_NEW)
		judge_start(decoder);
	if (decoder->state == DECODER_ASCII) {
		taken = ascii_len(raw->data, raw->len);
		if (!taken && has_sample(raw, ended)) {
			news = judge_accents(decoder);
			taken = raw->len;
		}
	} else if (decoder->state == DECODER_GUESSED && !decoder->doubted) {
		news = judge_accents(decoder);
	}

	if (decoder->converter)
		taken = convert(decoder, ended, text);
	else
		buffer_add(text, raw->data, taken);
	raw->len -= taken;
	memmove(raw->data, raw->data + taken, raw->len);
	return news;
}

void decoder_restart(struct decoder *decoder)
{
	decoder->raw.len = 0;
	if (decoder->converter)
		iconv(decoder->converter, NULL, NULL, NULL, NULL);
}

void decoder_free(struct decoder *decoder)
{
	if (decoder->converter)
		iconv_close(decoder->converter);
	buffer_free(&decoder->raw);
	*decoder = (struct decoder){ .state = DECODER_UTF8 };
}
