// SPDX-License-Identifier: MIT
#include "message.h"
#include "query/request.h"
#include "term.h"

#define QUOTED_MAX 60 /* bytes of an argument that a message repeats */

const struct command_option request_options[] = {
	{ "where", "EXPR", .help = "only records for which EXPR is true", .repeats = true },
	{ "let", "NAME=EXPR", .help = "use EXPR as an attribute called NAME", .repeats = true },
	{ "prefix", "P", .help = "only keys that start with P" },
	{ "from", "K", .help = "only keys from K on" },
	{ "to", "K", .help = "only keys before K" },
	{ "after", "K", .help = "only keys that follow K, to continue a page" },
	{ "at", "SNAPSHOT", .help = "read this snapshot of the tenant" },
	{ "sort", "ATTR", .help = "order by ATTR, numbers before strings" },
	{ "desc", .help = "reverse the order of --sort, or of the keys" },
	{ "then", "ATTR", .help = "order the ties of --sort by ATTR", .repeats = true },
	{ "then-desc", "ATTR", .help = "the same, in reverse", .repeats = true },
	{ "limit", "N", .help = "the first N rows; without --sort, in key order" },
	{ "keys", .help = "print only the keys, one a line" },
	{ "values", .help = "print only the values, one a line" },
	{ "raw", "ATTR", .help = "print only ATTR, unquoted, one a line" },
	{ "null", .help = "end each line with NUL", .letter = 'z' },
	{ "select", "A,B", .help = "cut each value down to these paths", .repeats = true },
	{ "count", .help = "print the number of matches" },
	{ "sum", "ATTR", .help = "add up the numbers in ATTR", .repeats = true },
	{ "min", "ATTR", .help = "the least ATTR", .repeats = true },
	{ "max", "ATTR", .help = "the greatest ATTR", .repeats = true },
	{ "avg", "ATTR", .help = "the mean of the numbers in ATTR", .repeats = true },
	{ "group-by", "A,B", .help = "a line for each value of these", .repeats = true },
	{ "format", "jsonl|csv|table", .help = "the form of the rows; jsonl by default" },
	{ "no-guard", .help = "in CSV, put no apostrophe before a formula" },
	{ "explain", .help = "run the query, and print its plan and cost instead" },
	{ "delete", .help = "delete the matches, and print how many" },
	{ "force", .help = "let --delete go without a term or a bound" },
	{ "no-sync", .help = "accepted, but --delete is always durable" },
	{}
};

int request_refusal(int err, const struct arg *arg)
{
	const char *cut = strlen(arg->value) > QUOTED_MAX ? "..." : "";

	if (!err)
		return STATUS_OK;
	if (err == -ENOMEM)
		return library_failure(err, "cannot build the query");
	if (!arg->option)
		return usage_error("term '%.*s%s': %s%s", QUOTED_MAX, arg->value, cut,
				   kvssd_strerror(err),
				   strpbrk(arg->value, "=<>") ? "" :
				   strchr(arg->value, ' ')    ? "; for SQL's syntax, use --where" :
								"; quote < and > from the shell");
	if (!arg->option->argument)
		return usage_error("--%s: %s", arg->option->name, kvssd_strerror(err));
	return usage_error("--%s '%.*s%s': %s", arg->option->name, QUOTED_MAX, arg->value, cut,
			   kvssd_strerror(err));
}

static enum kvssd_aggregate aggregate_of(const struct arg *arg)
{
	for (enum kvssd_aggregate what = KVSSD_SUM; what <= KVSSD_AVG; what++)
		if (arg_is(arg, aggregate_names[what]))
			return what;
	return 0;
}

/* The first option that asks for groups, or NULL. */
static const char *grouping_option(const struct args *args)
{
	for (const struct arg *arg = args->all; arg < args->all + args->count; arg++)
		if (aggregate_of(arg) || arg_is(arg, "group-by"))
			return arg->option->name;
	return NULL;
}

static int choose_shape(struct request *request, const struct args *args)
{
	const char *summary = grouping_option(args) ?: "count";

	if (args_exclusive(args, "keys", "values", "raw", summary, NULL) ||
	    args_exclusive(args, "keys", "raw", "select", summary, NULL))
		return STATUS_USAGE;
	request->form = args_choice(args, "format", FORM_JSONL);
	if (request->form != FORM_JSONL &&
	    (args_exclusive(args, "format", "keys", "values", "raw", NULL) ||
	     args_exclusive(args, "format", "null", NULL)))
		return STATUS_USAGE;

	if (grouping_option(args))
		request->shape = SHAPE_GROUPS;
	else if (args_flag(args, "count") && !args_flag(args, "delete"))
		request->shape = SHAPE_COUNT;
	else if (args_flag(args, "keys"))
		request->shape = SHAPE_KEYS;
	else if (args_flag(args, "values"))
		request->shape = SHAPE_VALUES;
	else if (args_flag(args, "raw"))
		request->shape = SHAPE_RAW;
	request->unguarded = args_flag(args, "no-guard");
	request->explain = args_flag(args, "explain");
	request->terminator = args_flag(args, "null") ? '\0' : '\n';
	return args_number(args, "limit", 0, UINT64_MAX, &request->limit);
}

static bool has_member(const struct request *request, const char *name)
{
	for (size_t i = 0; i < request->member_count; i++)
		if (!strcmp(request->members[i].name, name))
			return true;
	return false;
}

/* The library's limits keep the members within their array. */
static int add_member(struct request *request, const struct arg *arg, const char *text, size_t len)
{
	enum kvssd_aggregate what = aggregate_of(arg);
	const char *attr = string_set_keep(&request->strings, (struct span){ text, len }), *name;
	LOCAL_BUFFER(call);
	int err;

	buffer_printf(&call, "%s(%s)", aggregate_names[what] ?: "", attr);
	name = what ? string_set_keep(&request->strings, span_of(call.data)) : attr;
	if (has_member(request, name))
		return 0;
	if (what)
		err = kvssd_query_aggregate(request->query, what, attr);
	else if (arg_is(arg, "group-by"))
		err = kvssd_query_group_by(request->query, attr);
	else
		err = kvssd_query_select(request->query, attr);
	if (!err)
		request->members[request->member_count++] =
			(struct result_member){ name, attr, .aggregate = what };
	return err;
}

/* A line with two members of one name would lose the first to any JSON reader. */
static void add_count_member(struct request *request)
{
	const char *name = has_member(request, "count") ? "count(*)" : "count";

	request->members[request->member_count++].name = name;
}

static int add_member_list(struct request *request, const struct arg *arg)
{
	for (const char *text = arg->value;; text++) {
		size_t len = attr_span(text, ",");
		int err = add_member(request, arg, text, len);

		text += len;
		if (err || !*text)
			return err;
	}
}

static int add_option(struct request *request, const struct arg *arg)
{
	size_t len = strlen(arg->value);

	if (arg_is(arg, "select") || arg_is(arg, "group-by"))
		return add_member_list(request, arg);
	if (arg_is(arg, "raw"))
		return add_member(request, arg, arg->value, len);
	if (arg_is(arg, "keys"))
		return kvssd_query_keys_only(request->query);
	if (arg_is(arg, "prefix") && len)
		return kvssd_query_key_prefix(request->query, arg->value, len);
	if (arg_is(arg, "from") && len)
		return kvssd_query_key_from(request->query, arg->value, len);
	/* No key comes before the empty one, nor before a lone NUL. */
	if (arg_is(arg, "to"))
		return kvssd_query_key_to(request->query, arg->value, len ?: 1);
	/* With --count the limit caps the number that is printed, not the one row. */
	if (arg_is(arg, "limit") && request->shape != SHAPE_COUNT)
		return kvssd_query_limit(request->query, request->limit);
	return 0;
}

/* These follow the other options because a group's count and aggregates come last. */
static int add_late_option(struct request *request, const struct arg *arg)
{
	if (aggregate_of(arg))
		return add_member(request, arg, arg->value, strlen(arg->value));
	if (arg_is(arg, "count") && request->shape == SHAPE_COUNT)
		return kvssd_query_aggregate(request->query, KVSSD_COUNT, NULL);
	return 0;
}

int request_parse(struct request *request, const struct args *args, bool in_key_order)
{
	const struct arg *const end = args->all + args->count;
	int status, err;

	*request = (struct request){ .limit = UINT64_MAX };
	err = kvssd_query_new(&request->query);
	if (err)
		return library_failure(err, "cannot build the query");
	status = choose_shape(request, args);
	for (const struct arg *arg = args->all; arg < end && !status; arg++)
		status = request_refusal(add_option(request, arg), arg);
	if (!status && request->shape >= SHAPE_COUNT)
		add_count_member(request);
	for (const struct arg *arg = args->all; arg < end && !status; arg++)
		status = request_refusal(add_late_option(request, arg), arg);
	status = status ?: request_parse_order(request, args, in_key_order);
	return status ?: request_parse_terms(request, args);
}

void request_free(struct request *request)
{
	string_set_free(&request->lets);
	string_set_free(&request->expressions);
	string_set_free(&request->strings);
	kvssd_query_free(request->query);
}
