// SPDX-License-Identifier: MIT
/* What happens to a record of any format once it has been read. */
#include <stdio.h>

#include "csv.h"
#include "load.h"
#include "units.h"

int record_reject(struct load *load, const char *format, ...)
{
	struct input *input = &load->input;
	char reason[sizeof(load->report.result->error)];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(reason, sizeof(reason), format, arguments);
	va_end(arguments);
	if (!load->skip_bad)
		return report_failure(&load->report, KVSSD_FAULT_RECORD, -EBADMSG,
				      "%s: line %" PRIu64 ": %s", input->source.name,
				      input_line(input, input->at), reason);
	input_note(input, "is skipped: %s", reason);
	load->report.result->skipped++;
	return 0;
}

struct span record_unguard(struct load *load, struct span text)
{
	struct span plain = text;

	if (load->exported && !(load->options->flags & KVSSD_LOAD_NO_GUARD))
		plain = csv_unguard(text);
	if (plain.len < text.len && !load->unguarded && !load->pairs)
		input_note(
			&load->input,
			"has an apostrophe that scan puts before a formula; such are taken off, unless --no-guard is given");
	load->unguarded |= plain.len < text.len;
	return plain;
}

void record_add_key(struct load *load, size_t part, struct span text)
{
	if (part)
		buffer_add_char(&load->key, '/');
	else
		load->key.len = 0;
	if (load->key_attrs.count <= 1) {
		buffer_add(&load->key, text.data, text.len);
		return;
	}
	for (size_t i = 0; i < text.len; i++) {
		if (text.data[i] == '/' || text.data[i] == '\\')
			buffer_add_char(&load->key, '\\');
		buffer_add_char(&load->key, text.data[i]);
	}
}

int record_store(struct load *load, const char *value, size_t len)
{
	const struct buffer *key = &load->key;
	struct input *input = &load->input;
	struct sink *sink = &load->sink;

	if (!sink->numbered && !key->len)
		return record_reject(load, "the key is empty");
	if (key->len > KVSSD_KEY_MAX)
		return record_reject(load, "the key has %s bytes, and the limit is %d",
				     format_count(key->len).text, KVSSD_KEY_MAX);
	if (len > KVSSD_VALUE_MAX)
		return record_reject(load, RECORD_TOO_LONG);
	load->report.progress.records++;
	return sink_put(sink, key->data, key->len, value, len, input_line(input, input->at));
}
