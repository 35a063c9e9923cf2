// SPDX-License-Identifier: MIT
/* kvctl load: turns its options into a call of kvssd_load(), and tells the outcome. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

#include "command.h"
#include "message.h"
#include "output.h"
#include "progress.h"
#include "target.h"
#include "units.h"

static void print_note(void *context, const char *text)
{
	(void)context;
	note("%s", text);
}

static void hold_output(void *context, int held)
{
	(void)context;
	output_hold(held);
}

/* Each value of an option, up to a NULL. The caller frees the list. */
static const char **values_of(const struct args *args, const char *name)
{
	const char **values = xcalloc(args->count + 1, sizeof(*values)), **next = values;

	for (int i = 0; i < args->count; i++)
		if (arg_is(&args->all[i], name))
			*next++ = args->all[i].value;
	return values;
}

static unsigned int flags_of(const struct args *args)
{
	return (args_flag(args, "auto-key") ? KVSSD_LOAD_AUTO_KEY : 0) |
	       (args_flag(args, "pairs") ? KVSSD_LOAD_PAIRS : 0) |
	       (args_flag(args, "bulk") ? KVSSD_LOAD_BULK : 0) |
	       (args_flag(args, "skip-bad") ? KVSSD_LOAD_SKIP_BAD : 0) |
	       (args_flag(args, "short-rows") ? KVSSD_LOAD_SHORT_ROWS : 0) |
	       (args_flag(args, "quotes") ? KVSSD_LOAD_QUOTES : 0) |
	       (args_flag(args, "no-quotes") ? KVSSD_LOAD_NO_QUOTES : 0) |
	       (args_flag(args, "escapes") ? KVSSD_LOAD_ESCAPES : 0) |
	       (args_flag(args, "no-escapes") ? KVSSD_LOAD_NO_ESCAPES : 0) |
	       (args_flag(args, "no-guard") ? KVSSD_LOAD_NO_GUARD : 0) |
	       (args_flag(args, "no-sync") ? KVSSD_LOAD_NO_SYNC : 0) |
	       (args_flag(args, "skip-lines") ? KVSSD_LOAD_NO_TITLE : 0);
}

static void print_counts(const struct kvssd_load_result *result, const char *input)
{
	LOCAL_BUFFER(line);

	buffer_printf(&line, "%s %s record%s", result->fault ? "stopped after storing" : "stored",
		      format_count(result->stored).text, plural(result->stored));
	if (result->replaced < 0)
		buffer_printf(&line, "; how many were replaced is not known%s",
			      result->fault ? "" : ", as others wrote at the same time");
	else if (result->replaced)
		buffer_printf(&line, "; %s replaced an earlier one with the same key",
			      format_count(result->replaced).text);
	if (result->skipped)
		buffer_printf(&line, "; %s skipped", format_count(result->skipped).text);
	if (result->next_line)
		buffer_printf(&line, "; the next starts on line %" PRIu64, result->next_line);
	else if (result->fault == KVSSD_FAULT_RECORD)
		buffer_add_string(&line, "; --skip-bad goes on past malformed records");
	else if (!result->fault && !result->stored && !result->skipped)
		buffer_printf(&line, ": %s holds none", input);
	note("%s", buffer_string(&line));
}

static int print_outcome(const char *name, const char *input, int err,
			 const struct kvssd_load_result *result)
{
	bool told = false;
	struct tenant tenant;

	progress_end();
	if (result->fault == KVSSD_FAULT_OPTIONS)
		return usage_error("%s", result->error);
	if (result->fault == KVSSD_FAULT_OPEN_INPUT)
		return failure("%s", result->error);
	if (result->fault == KVSSD_FAULT_OPEN_TENANT)
		return tenant_open_failure(name, O_RDWR, err);
	if (err == -EDQUOT && result->fault == KVSSD_FAULT_TENANT &&
	    !tenant_open(&tenant, name, O_RDONLY))
		told = tenant_close(&tenant, false, quota_failure(&tenant));
	if (err && !told)
		failure("%s", result->error);
	if (*result->detail)
		note("%s", result->detail);
	print_counts(result, input);
	return err ? STATUS_FAILED : STATUS_OK;
}

static int run_load(const struct args *args)
{
	const char *tenant = args->operands[0];
	const char *path = strcmp(args->operands[1], "-") ? args->operands[1] : NULL;
	struct kvssd_load_options options = {
		.size = sizeof(options),
		.flags = flags_of(args),
		.key = args_value(args, "key"),
		.root = args_value(args, "root"),
		.delimiter = args_value(args, "delimiter"),
		.decimal = args_value(args, "decimal"),
		.columns = args_value(args, "columns"),
		.encoding = args_value(args, "encoding"),
		.numbers = values_of(args, "number"),
		.texts = values_of(args, "text"),
		.note = print_note,
		.progress = progress_report,
		.hold = hold_output,
	};
	struct kvssd_load_result result;
	int status = args_number(args, "skip-lines", 0, UINT64_MAX, &options.skip_lines) ?:
			     parse_ttl("--ttl", args_value(args, "ttl"), &options.ttl);

	if (!status && (args_exclusive(args, "quotes", "no-quotes", NULL) ||
			args_exclusive(args, "escapes", "no-escapes", NULL)))
		status = STATUS_USAGE;
	if (!status)
		status = print_outcome(tenant, path ?: "stdin",
				       kvssd_load(tenant, path, &options, &result), &result);
	free((void *)options.numbers);
	free((void *)options.texts);
	return status;
}

static const struct command_option options[] = {
	{ "key", "ATTR[,ATTR]", .help = "the attributes or columns whose text is the key" },
	{ "auto-key", .help = "number the records, going on from earlier loads" },
	{ "pairs", .help = "take back the JSON Lines or CSV that find and scan print" },
	{ "bulk", .help = "sort and index at the end; faster for a large file" },
	{ "skip-bad", .help = "report a malformed record and go on" },
	{ "encoding", "E", .help = "if not UTF-8: windows-1252, or any of 'iconv -l'" },
	{ "root", "PATH", .help = "the JSON array that holds the records" },
	{ "delimiter", "C", .help = "the separator of cells; 'tab' is a tab" },
	{ "skip-lines", "N", .help = "leave out the first N lines; the header follows" },
	{ "columns", "A,B,...", .help = "names for text that has no header" },
	{ "short-rows", .help = "take the cells that a row lacks at its end as empty" },
	{ "quotes", .help = "a quoted cell may always hold line breaks" },
	{ "no-quotes", .help = "a quote is text like any other character" },
	{ "escapes", .help = "read \\t, \\n and \\\\ as MySQL and PostgreSQL write them" },
	{ "no-escapes", .help = "a backslash is text, also in \\N" },
	{ "number", "COL", .help = "a column of numbers; '*' is all", .repeats = true },
	{ "text", "COL", .help = "a column of text; '*' is all", .repeats = true },
	{ "decimal", "C", .help = "the decimal mark, '.' or ','" },
	{ "no-guard", .help = "keep the apostrophe that scan puts before a formula" },
	{ "ttl", "DURATION", .help = "let the records expire after this long, as in 7d" },
	{ "no-sync", .help = "return before the records are durable" },
	{}
};

COMMAND(load) = {
	.name = "load",
	.operands = "TENANT FILE|-",
	.summary = "store the records of a JSON or CSV file",
	.details = "Stores each JSON object or row of a file as one record. The file may be JSON\n"
		   "Lines, a JSON array, an object that wraps one, or delimited text such as CSV,\n"
		   "and may be gzipped. Its content shows the format, the separator, the header\n"
		   "and which columns hold numbers. Where it could be read in two ways, the load\n"
		   "stores nothing, and names the line and the option that settles it.\n"
		   "Without --key, --auto-key or --pairs, the key is the one given to create.\n",
	.examples = "kvctl load data.img:cities cities.csv.gz --key geonameid\n"
		    "kvctl load data.img:parts part.tbl --columns id,name,price --key id --bulk\n"
		    "tail -f app.jsonl | kvctl load data.img:events - --auto-key\n"
		    "kvctl scan data.img:old | kvctl load data.img:new - --pairs\n",
	.options = options,
	.group = GROUP_RECORDS,
	.run = run_load,
};
