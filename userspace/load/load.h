/* SPDX-License-Identifier: MIT */
/*
 * One call of kvssd_load():
 *
 *	source -> encoding -> input -+-> json_stream -> json_record ----------+-> record -> sink
 *	                             +-> row -> table, survey -> table_record +
 *
 * Running out of memory jumps straight back to kvssd_load() (see fatal.h). So no
 * local variable owns memory: all of it is in the pool, or hangs from this struct.
 */
#ifndef KVSSD_LOAD_PRIVATE_H
#define KVSSD_LOAD_PRIVATE_H

#include <obstack.h>

#include "input.h"
#include "sink.h"

/* The text of one record. It may shrink to a value as its spaces and quotes go. */
#define RECORD_TEXT_MAX ((size_t)4 * KVSSD_VALUE_MAX)
#define RECORD_TOO_LONG "the record is larger than the limit of 2 MiB"
#define NOT_TEXT "this is binary data, or text that needs an option such as --encoding utf-16le"
/* How much of a user's text a message quotes. */
#define EXCERPT(len) ((int)((len) < 60 ? (len) : 60))

struct name_list {
	char **names;
	size_t count;
};

struct load {
	const struct kvssd_load_options *options;
	struct name_list key_attrs; /* none with --auto-key or --pairs */
	struct name_list columns;
	const char *root;
	bool pairs;
	bool skip_bad;
	char delimiter; /* 0 to detect it */
	char decimal; /* likewise */
	bool exported; /* delimited text has the header that scan prints */
	bool unguarded; /* the user has been told that apostrophes are taken off */

	struct report report;
	struct input input;
	struct sink sink;
	struct table *table; /* while delimited text is read */
	struct obstack pool;
	struct buffer key, value; /* of the record being built */
	struct buffer path; /* inside a JSON wrapper */
	struct buffer scratch; /* any call may overwrite it */
};

/*
 * Reads the input from "at" to its end without storing anything, and returns to "at". That checks
 * its encoding. If survey is given, it does the reading.
 */
int load_survey(struct load *load, int (*survey)(void *context), void *context);

/* pool.c: zeroed memory, and strings, that last until the load ends. */
void pool_init(struct load *load);
void *pool_alloc(struct load *load, size_t count, size_t size);
char *pool_copy(struct load *load, struct span text);
/* A name from an option, less the backslashes that escape its characters. */
char *pool_unescape(struct load *load, const char *name);
/* The names in a list such as --key A,B. They keep their backslashes. */
struct name_list pool_split(struct load *load, const char *list);

/* record.c: these concern the record that starts at input.at. */

/* Reports it as malformed, which is no failure with --skip-bad. */
int record_reject(struct load *load, const char *format, ...) PRINTF_LIKE(2, 3);
/* A cell's text, less the apostrophe that scan has put before a formula. */
struct span record_unguard(struct load *load, struct span text);
/* Adds the text of one key attribute, in order, to load->key. */
void record_add_key(struct load *load, size_t part, struct span text);
/* Stores it under load->key. */
int record_store(struct load *load, const char *value, size_t len);

/* json_stream.c. Looking takes nothing from the window. */
bool looks_like_json(struct input *input);
int load_json(struct load *load);

/* table_record.c */
int load_table(struct load *load);
void table_free(struct table *table);

#endif
