/* SPDX-License-Identifier: MIT */
/*
 * Turns text of any encoding into UTF-8. What cannot be converted comes out as
 * bytes that are not UTF-8, so that the record which holds them is malformed.
 */
#ifndef KVSSD_LOAD_ENCODING_H
#define KVSSD_LOAD_ENCODING_H

#include <iconv.h>
#include <stdbool.h>

#include "memory.h"

#define UTF8_BOM "\xef\xbb\xbf"
#define UTF8_BOM_LEN 3

enum decoder_state {
	DECODER_NEW,
	DECODER_ASCII, /* nothing has told the encodings apart yet */
	DECODER_UTF8,
	DECODER_NAMED, /* by the user or a byte-order mark */
	DECODER_GUESSED, /* Windows-1252 */
};

/* What the user should hear of the text that one call gave. */
enum decoder_news {
	DECODED_PLAINLY,
	DECODED_BY_GUESS,
	DECODED_AGAINST_GUESS, /* it looks like UTF-8 after all */
};

struct decoder {
	enum decoder_state state;
	iconv_t converter;
	size_t unit; /* bytes to step over when one cannot be converted */
	bool doubted;
	struct buffer raw; /* the caller appends; decoder_run() takes what it can */
};

/* False if iconv does not know it. */
bool decoder_name(struct decoder *decoder, const char *encoding);
/* What kind of file that is not text starts like this, or NULL. */
const char *foreign_format(const char *bytes, size_t len);
/* Appends to text. If it takes nothing of raw, it needs more. */
enum decoder_news decoder_run(struct decoder *decoder, bool ended, struct buffer *text);
/* For the same bytes again. */
void decoder_restart(struct decoder *decoder);
void decoder_free(struct decoder *decoder);

#endif
