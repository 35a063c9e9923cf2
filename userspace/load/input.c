// SPDX-License-Identifier: MIT
#include "input.h"

#include "file.h"

#define GROWTH_MAX ((size_t)1 << 20)
#define NAME_ENCODING "; if the file is text, name its encoding, as in --encoding windows-1252"

static void reset_window(struct input *input, uint64_t line)
{
	input->text.len = 0;
	buffer_string(&input->text);
	input->at = input->end = input->counted = input->text.data;
	input->ended = input->after_cr = false;
	input->line = line;
}

int input_open(struct input *input, const char *path)
{
	const char *encoding = input->report->options->encoding;

	reset_window(input, 1);
	if (encoding && !decoder_name(&input->decoder, encoding))
		return report_bad_options(input->report,
					  "unknown encoding '%s'; 'iconv -l' lists them", encoding);
	/* Only if the user vouches for UTF-8 is a stray byte damage, and not another encoding. */
	input->decoder.unchecked = encoding && !input->decoder.converter &&
				   input->report->options->flags & KVSSD_LOAD_SKIP_BAD;
	return source_open(&input->source, path);
}

void input_close(struct input *input)
{
	source_close(&input->source);
	decoder_free(&input->decoder);
	buffer_free(&input->text);
}

void input_begin_stage(struct input *input, enum kvssd_stage stage)
{
	input->report->progress =
		(struct kvssd_progress){ stage, .total_bytes = input->source.size };
}

/* LF, CR and CR LF each end one line. */
static uint64_t count_lines(const char *from, const char *to, bool after_cr)
{
	uint64_t count = 0;

	for (const char *p = from; (p = memchr(p, '\r', to - p)); p++)
		count++;
	for (const char *p = from; (p = memchr(p, '\n', to - p)); p++)
		count += p == from ? !after_cr : p[-1] != '\r';
	return count;
}

uint64_t input_line(struct input *input, const char *place)
{
	if (input->counted < input->at) {
		input->line += count_lines(input->counted, input->at, input->after_cr);
		input->after_cr = input->at[-1] == '\r';
		input->counted = input->at;
	}
	return input->line + count_lines(input->at, place, input->after_cr);
}

static int refuse_byte(struct input *input)
{
	const struct decoder *decoder = &input->decoder;

	return input_refuse(input, input_line(input, input->end), "the byte %02Xh is not %s%s%s",
			    (unsigned char)*decoder->raw.data, decoder->name ? "text in " : "",
			    decoder->name ?: "UTF-8", decoder->name ? "" : NAME_ENCODING);
}

/* Adds the window's text from this place on to the copy of a pipe, if one is being made. */
static int spool(struct input *input, const char *from)
{
	if (input->source.copy < 0 || write_fully(input->source.copy, from, input->end - from))
		return 0;
	return report_errno(input->report, KVSSD_FAULT_PROCESS, "cannot spool %s to $TMPDIR",
			    input->source.name);
}

/* Decodes what has been read, or else reads. The window starts at the buffer's start. */
static void extend(struct input *input)
{
	size_t old_len = input->text.len;
	bool valid = decoder_run(&input->decoder, input->source.ended, &input->text);

	buffer_string(&input->text);
	input->at = input->counted = input->text.data;
	input->end = input->at + input->text.len;
	input->err = valid ? spool(input, input->at + old_len) : refuse_byte(input);
	if (input->err)
		return;
	input->ended = input->source.ended;
	if (!input->ended && input->text.len == old_len) {
		input->err = source_read(&input->source, &input->decoder.raw);
	} else if (input->ended && input->text.len && input->end[-1] == DOS_END_OF_FILE) {
		input->text.data[--input->text.len] = '\0';
		input->end--;
	}
}

bool input_more(struct input *input)
{
	size_t kept = input_len(input);
	size_t wanted = kept + (kept < GROWTH_MAX ? kept : GROWTH_MAX);

	if (input->ended || input->err)
		return false;
	input_line(input, input->at);
	memmove(input->text.data, input->at, kept);
	input->text.len = kept;
	/* A long record is parsed anew after each call, so its window grows in large steps. */
	do {
		extend(input);
	} while (!input->ended && !input->err &&
		 (input->text.len == kept ||
		  (input->text.len < wanted && source_is_ready(&input->source))));
	return !input->err && input->text.len > kept;
}

bool input_want(struct input *input, size_t len)
{
	while (input_len(input) < len)
		if (!input_more(input))
			return false;
	return true;
}

void input_skip_line(struct input *input)
{
	while (input_want(input, 1)) {
		char c = *input->at++;

		if (c == '\r' && input_want(input, 1) && *input->at == '\n')
			input->at++;
		if (is_line_end(c))
			return;
	}
}

bool input_skip_bom(struct input *input)
{
	if (!input_want(input, 1) || *input->at != UTF8_BOM[0] ||
	    !input_want(input, UTF8_BOM_LEN) || memcmp(input->at, UTF8_BOM, UTF8_BOM_LEN) != 0)
		return false;
	input->at += UTF8_BOM_LEN;
	return true;
}

int input_mark(struct input *input)
{
	input->first_line = input_line(input, input->at);
	if (input->source.seekable)
		return 0;
	input->source.copy = scratch_file();
	if (input->source.copy < 0)
		return report_errno(input->report, KVSSD_FAULT_PROCESS,
				    "cannot make a file in $TMPDIR to spool %s",
				    input->source.name);
	return spool(input, input->at);
}

int input_rewind(struct input *input)
{
	const bool is_copy = input->source.copy >= 0;
	int err = source_rewind(&input->source);

	if (err)
		return err;
	/* The copy is UTF-8, and the first reading has checked either. */
	if (is_copy)
		decoder_name(&input->decoder, "UTF-8");
	input->decoder.unchecked = true;
	reset_window(input, is_copy ? input->first_line : 1);
	for (uint64_t line = input->line; line < input->first_line; line++)
		input_skip_line(input);
	return input->err;
}
