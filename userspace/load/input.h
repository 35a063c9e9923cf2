/* SPDX-License-Identifier: MIT */
/*
 * A window on the input as UTF-8. A reader parses in place from "at", moves
 * "at" past each whole record, and asks for more when one is cut short.
 */
#ifndef KVSSD_LOAD_INPUT_H
#define KVSSD_LOAD_INPUT_H

#include <inttypes.h>

#include "encoding.h"
#include "source.h"

#define DOS_END_OF_FILE 0x1a

struct input {
	const char *at;
	const char *end; /* a NUL is there */
	bool ended; /* nothing follows end */
	int err; /* once reading has failed */

	struct report *report;
	struct source source;
	struct decoder decoder;
	struct buffer text;
	const char *counted; /* lines are counted up to here */
	uint64_t line;
	bool after_cr;
	uint64_t first_line; /* where a second reading starts */
};

int input_open(struct input *input, const char *path);
void input_close(struct input *input);
void input_begin_stage(struct input *input, enum kvssd_stage stage);

/* These note "NAME: TEXT", and "NAME: line N TEXT" of the line at "at". */
#define input_remark(input, format, ...) \
	report_note((input)->report, "%s: " format, (input)->source.name, ##__VA_ARGS__)
#define input_note(input, format, ...)                                                  \
	input_remark(input, "line %" PRIu64 " " format, input_line(input, (input)->at), \
		     ##__VA_ARGS__)
/* Fails the load with "NAME: line N: TEXT". */
#define input_refuse(input, line, format, ...)                                                   \
	report_bad_input((input)->report, "%s: line %" PRIu64 ": " format, (input)->source.name, \
			 line, ##__VA_ARGS__)

/* Extends the window, which may move. False at the end and after a failure. */
bool input_more(struct input *input);
/* Whether the window has, or could be given, len bytes from "at". */
bool input_want(struct input *input, size_t len);
/* The number of the line that holds this place, which is "at" or later. */
uint64_t input_line(struct input *input, const char *place);
void input_skip_line(struct input *input);
bool input_skip_bom(struct input *input);

/*
 * Lets input_rewind() return to "at", the start of a line, once the input has been read to its end.
 * A pipe is copied to a scratch file for that.
 */
int input_mark(struct input *input);
int input_rewind(struct input *input);

static inline size_t input_len(const struct input *input)
{
	return input->end - input->at;
}

static inline bool is_line_end(char c)
{
	return c == '\n' || c == '\r';
}

#endif
