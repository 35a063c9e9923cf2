// SPDX-License-Identifier: MIT
#include "report.h"

#include <stdio.h>

void report_note(struct report *report, const char *format, ...)
{
	char text[sizeof(report->result->error)];
	va_list list;

	va_start(list, format);
	vsnprintf(text, sizeof(text), format, list);
	va_end(list);
	if (report->options->note)
		report->options->note(report->options->context, text);
}

int report_failure(struct report *report, enum kvssd_load_fault fault, int err, const char *format,
		   ...)
{
	struct kvssd_load_result *result = report->result;
	va_list list;

	va_start(list, format);
	if (!result->fault)
		vsnprintf(result->error, sizeof(result->error), format, list);
	else if (!*result->detail)
		vsnprintf(result->detail, sizeof(result->detail), format, list);
	va_end(list);
	result->fault = result->fault ?: fault;
	return err;
}

bool report_progress(struct report *report)
{
	const struct kvssd_load_options *options = report->options;

	if (options->progress && !report->cancelled)
		report->cancelled = options->progress(options->context, &report->progress);
	return !report->cancelled;
}
