/* SPDX-License-Identifier: MIT */
/*
 * Turns bytes into UTF-8. They are UTF-8 already, unless a byte-order mark or the user names
 * another encoding. Nothing is guessed: the same bytes are valid, and are other letters, in
 * dozens of encodings.
 */
#ifndef KVSSD_LOAD_ENCODING_H
#define KVSSD_LOAD_ENCODING_H

#include <iconv.h>
#include <stdbool.h>

#include "memory.h"

#define UTF8_BOM "\xef\xbb\xbf"
#define UTF8_BOM_LEN 3

/* It starts zeroed. */
struct decoder {
	const char *name; /* NULL if nothing has declared one */
	iconv_t converter; /* NULL for UTF-8 */
	bool started; /* it has looked for a byte-order mark */
	bool unchecked; /* bytes that are not UTF-8 pass, and spoil only their record */
	struct buffer raw; /* the caller appends; decoder_run() takes what it can */
};

/* False if iconv does not know it. */
bool decoder_name(struct decoder *decoder, const char *encoding);
/* Appends to text. False if it stops at a byte that is not in the encoding, which raw starts with. */
bool decoder_run(struct decoder *decoder, bool ended, struct buffer *text);
void decoder_free(struct decoder *decoder);

#endif
