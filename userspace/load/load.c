// SPDX-License-Identifier: MIT
/* kvssd_load(): checks the options, and chooses the key and the reader. */
#include "load.h"

#include "csv.h"
#include "row.h"
#include "term.h"

#define KNOWN_FLAGS (2 * KVSSD_LOAD_NO_GUARD - 1)
/* A file up to this size is surveyed in less time than it takes to open an image again. */
#define SHORT_SURVEY_BYTES (1 << 20)

/* The first option given that only delimited text has a use for, or NULL. */
static const char *table_option(const struct kvssd_load_options *options)
{
	if (options->delimiter || options->columns)
		return options->delimiter ? "delimiter" : "columns";
	if (options->numbers && *options->numbers)
		return "number";
	if (options->texts && *options->texts)
		return "text";
	if (options->decimal)
		return "decimal";
	return options->flags & KVSSD_LOAD_SHORT_ROWS ? "short-rows" : NULL;
}

static int parse_marks(struct load *load)
{
	const char *delimiter = load->options->delimiter, *decimal = load->options->decimal;

	if (delimiter && (!strcmp(delimiter, "tab") || !strcmp(delimiter, "\\t")))
		delimiter = "\t";
	if (delimiter && (!is_delimiter(*delimiter) || delimiter[1]))
		return report_bad_options(
			&load->report,
			"--delimiter takes 'tab' or one ASCII character other than a quote, not '%s'",
			delimiter);
	if (decimal && strcmp(decimal, ".") != 0 && strcmp(decimal, ",") != 0)
		return report_bad_options(&load->report, "--decimal takes '.' or ',', not '%s'",
					  decimal);
	load->delimiter = *(delimiter ?: "");
	load->decimal = *(decimal ?: "");
	return 0;
}

static int parse_list(struct load *load, const char *text, const char *option,
		      struct name_list *list)
{
	int err = attr_list_check(text, option);

	*list = pool_split(load, text);
	return err ? report_bad_options(&load->report, "%s", error_detail(err)) : 0;
}

static int parse_options(struct load *load)
{
	const struct kvssd_load_options *options = load->options;
	const char *for_table = table_option(options);
	int err;

	/* A leading dot is how jq writes a path. */
	load->root =
		options->root ? pool_unescape(load, options->root + (*options->root == '.')) : NULL;
	load->pairs = options->flags & KVSSD_LOAD_PAIRS;
	load->skip_bad = options->flags & KVSSD_LOAD_SKIP_BAD;
	load->sink.numbered = options->flags & KVSSD_LOAD_AUTO_KEY;
	load->sink.bulk = options->flags & KVSSD_LOAD_BULK;
	load->sink.sync = !(options->flags & KVSSD_LOAD_NO_SYNC);
	if (!!options->key + load->sink.numbered + load->pairs > 1)
		return report_bad_options(&load->report, "--%s and --%s cannot go together",
					  options->key ? "key" : "auto-key",
					  options->key && load->sink.numbered ? "auto-key" :
										"pairs");
	if (for_table && (load->root || load->pairs))
		return report_bad_options(&load->report,
					  "--%s is for %s, and --%s for delimited text",
					  load->root ? "root" : "pairs",
					  load->root ? "JSON" : "what scan prints", for_table);
	err = parse_marks(load) ?: parse_list(load, options->key, "key", &load->key_attrs);
	err = err ?: parse_list(load, options->columns, "columns", &load->columns);
	for (size_t i = 0; i < load->columns.count; i++)
		load->columns.names[i] = pool_unescape(load, load->columns.names[i]);
	return err;
}

static int choose_key(struct load *load)
{
	const char *own = load->sink.seen.tenant.key_attr;

	if (load->key_attrs.count || load->pairs || load->sink.numbered)
		return 0;
	if (*own)
		return parse_list(load, own, "key", &load->key_attrs);
	return report_bad_options(
		&load->report,
		"%s has no key attribute of its own; give --key ATTR, --auto-key or --pairs",
		load->sink.name);
}

int load_survey(struct load *load, int (*survey)(void *context), void *context)
{
	struct input *input = &load->input;
	bool is_short = input->source.seekable && input->source.size <= SHORT_SURVEY_BYTES;
	int err = (is_short ? 0 : sink_pause(&load->sink)) ?: input_mark(input);

	if (err)
		return err;
	input_begin_stage(input, KVSSD_STAGE_SURVEY);
	err = survey ? survey(context) : 0;
	do
		input->at = input->end;
	while (!err && input_more(input));
	input_begin_stage(input, KVSSD_STAGE_LOAD);
	return err ?: input->err ?: input_rewind(input);
}

static int read_records(struct load *load)
{
	struct input *input = &load->input;
	const char *for_table = table_option(load->options);

	input_begin_stage(input, KVSSD_STAGE_LOAD);
	input_skip_bom(input);
	for (uint64_t i = 0; i < load->options->skip_lines && input_want(input, 1); i++)
		input_skip_line(input);
	if (input_want(input, 1) && memchr(input->at, 0, input_len(input) < 2 ? 1 : 2))
		return input_refuse(input, input_line(input, input->at), NOT_TEXT);
	if (!load->root && input_len(input) && strchr("_k", *input->at) &&
	    input_want(input, sizeof(CSV_KEY_NAME)) && csv_starts_export(input->at))
		return load_table(load);
	if (!load->root && !load->pairs &&
	    (load->delimiter || load->columns.count || !looks_like_json(input)))
		return load_table(load);
	if (for_table)
		report_note(&load->report,
			    "%s is JSON, which has its own types, so --%s does nothing",
			    input->source.name, for_table);
	return load_json(load);
}

static int run(struct load *load, const char *path)
{
	int err;

	if (load->options->size != sizeof(*load->options) || load->options->flags & ~KNOWN_FLAGS)
		return report_bad_options(&load->report,
					  "the options have an unknown size or flag");
	if (setjmp(*fatal_escape))
		return report_failure(&load->report, KVSSD_FAULT_PROCESS, fatal_error, "%s",
				      error_detail(fatal_error));
	pool_init(load);
	/* The input comes before the tenant: opening a named pipe waits for its writer. */
	err = parse_options(load) ?: input_open(&load->input, path);
	err = err ?: sink_open(&load->sink, !load->input.source.seekable);
	return err ?: choose_key(load) ?: read_records(load);
}

int kvssd_load(const char *tenant, const char *path, const struct kvssd_load_options *options,
	       struct kvssd_load_result *result)
{
	static const struct kvssd_load_options defaults;
	struct load load = {
		.options = options ?: &defaults,
		.report = { .options = options ?: &defaults, .result = result },
		.input = { .report = &load.report,
			   .source = { .report = &load.report,
				       .fd = -1,
				       .copy = -1,
				       .before_wait = sink_idle,
				       .context = &load.sink } },
		.sink = { .report = &load.report, .name = tenant },
	};
	jmp_buf escape, *outer = fatal_escape;
	int err;

	*result = (struct kvssd_load_result){};
	fatal_escape = &escape;
	err = run(&load, path);
	fatal_escape = outer;
	err = sink_close(&load.sink, err);
	table_free(load.table);
	input_close(&load.input);
	obstack_free(&load.pool, NULL);
	buffer_free(&load.key);
	buffer_free(&load.value);
	buffer_free(&load.path);
	buffer_free(&load.scratch);
	/* For kvssd_strerror(). A failure of the tenant has been described already. */
	if (err && result->fault != KVSSD_FAULT_OPEN_TENANT && result->fault != KVSSD_FAULT_TENANT)
		error_describe(err, "%s", result->error);
	return err;
}
