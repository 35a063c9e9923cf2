/* SPDX-License-Identifier: MIT */
/* Steps through JSON of any length. Only the value being read has to fit in the window. */
#ifndef KVSSD_LOAD_JSON_READER_H
#define KVSSD_LOAD_JSON_READER_H

#include "json.h"
#include "json/walk.h"
#include "load.h"

#define JSON_END (-1)
#define JSON_CUT_SHORT "the input ends in the middle of a JSON value"

struct json_reader {
	struct load *load;
	struct input *input;
	struct attr *key_paths; /* one for each of load->key_attrs */
	struct document document; /* the value that was scanned last */
	size_t indent; /* of the current line */
	uint64_t records;
	uint64_t empties; /* empty arrays before the first record */
	bool of_objects; /* the first record was one, so all must be */
	bool bare; /* the input is made of values other than objects */
	bool oversized; /* the latest scan gave up at the limit */
};

/* Takes space, and returns the byte after it or JSON_END. */
int reader_peek(struct json_reader *reader);
/* The first byte that is not space, from this far past "at". It takes nothing. */
int peek_from(struct input *input, size_t offset);
/* Brings the value at "at" into the window, and checks it. It takes nothing. */
struct json_scan reader_scan(struct json_reader *reader);

/* These take what they read. */

/* Stores or rejects the value that has just been scanned. */
int reader_record(struct json_reader *reader, struct json_scan scan, bool in_array);
/* Each element of the array at "at" is a record. */
int reader_array(struct json_reader *reader);

/* json_record.c: stores the well-formed value at "at", or with --pairs what it holds. */
int store_json(struct json_reader *reader, struct span record);

/* json_root.c: records in an array somewhere inside a larger value. */

/* Sets the root, if the object just scanned wraps the records. */
int find_root(struct json_reader *reader, struct json_scan *scan);
/* Refuses a wrapper whose second array lies beyond what find_root() sees. Its context is a reader. */
int survey_wrapper(void *context);
int read_root(struct json_reader *reader);

#endif
