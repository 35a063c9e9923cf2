// SPDX-License-Identifier: MIT
/* Hands find's terms, filters and expressions to the library, and remembers them for hints. */
#include <stdio.h>

#include "message.h"
#include "query/request.h"
#include "term.h"

/* The attribute is the first len bytes of the argument. */
static void remember(struct request *request, const struct arg *arg, size_t len,
		     const char *other_attr, bool has_literal)
{
	const char *attr = string_set_keep(&request->strings, (struct span){ arg->value, len });

	request->terms[request->term_count++] =
		(struct request_term){ arg->value, attr, other_attr, has_literal };
}

static int add_comparison(struct request *request, const struct arg *arg, unsigned int flags)
{
	bool of_attrs = arg_is(arg, "compare");
	struct term term;
	int err = of_attrs ? kvssd_query_compare(request->query, arg->value, flags) :
			     kvssd_query_term(request->query, arg->value, flags);

	if (err || term_split(arg->value, &term))
		return err;
	remember(request, arg, term.attr_len, of_attrs ? term.rest : NULL, !of_attrs);
	return 0;
}

static int add_presence(struct request *request, const struct arg *arg, unsigned int flags)
{
	int err = kvssd_query_has(request->query, arg->value, flags);

	if (!err)
		remember(request, arg, strlen(arg->value), NULL, false);
	return err;
}

static int add_condition(struct request *request, const struct arg *arg)
{
	if (!arg->option || arg_is(arg, "compare"))
		return add_comparison(request, arg, 0);
	if (arg_is(arg, "not"))
		return add_comparison(request, arg, KVSSD_Q_NOT);
	if (arg_is(arg, "has"))
		return add_presence(request, arg, 0);
	if (arg_is(arg, "missing"))
		return add_presence(request, arg, KVSSD_Q_NOT);
	if (arg_is(arg, "where")) {
		string_set_add(&request->expressions, span_of(arg->value));
		return kvssd_query_where(request->query, arg->value);
	}
	return arg_is(arg, "or") ? kvssd_query_or(request->query) : 0;
}

/* A message counts characters from the start of the expression, so it quotes only that. */
static int add_let(struct request *request, const struct arg *arg)
{
	const char *equals = strchr(arg->value, '='), *name;
	size_t len = equals ? (size_t)(equals - arg->value) : 0;
	LOCAL_BUFFER(option);
	struct command_option named = *arg->option;

	while (len && arg->value[len - 1] == ' ')
		len--;
	if (!len)
		return usage_error("--let takes NAME=EXPR, not '%s'", arg->value);
	name = string_set_keep(&request->lets, (struct span){ arg->value, len });
	string_set_add(&request->expressions, span_of(equals + 1));
	buffer_printf(&option, "let %s =", name);
	named.name = option.data;
	return request_refusal(kvssd_query_let(request->query, name, equals + 1),
			       &(struct arg){ .option = &named, .value = equals + 1 });
}

/* Stops early where the library is sure to refuse the lines. */
static int read_lines(FILE *file, const char *path, struct string_set *set)
{
	LOCAL_BUFFER(line);
	int status = STATUS_OK;
	size_t number = 0, bytes = 0;

	for (int c = 0; c != EOF && !status && bytes <= KVSSD_REQUEST_MAX;) {
		size_t mark = 0, known = set->count;

		line.len = 0;
		while ((c = getc_unlocked(file)) != EOF && c != '\n' &&
		       line.len <= KVSSD_REQUEST_MAX)
			buffer_add_char(&line, (char)c);
		if (c == EOF && !line.len)
			break;
		line.len -= line.len && line.data[line.len - 1] == '\r';
		if (!number++ && !strncmp(buffer_string(&line), "\xef\xbb\xbf", 3))
			mark = 3;
		if (strlen(buffer_string(&line)) < line.len)
			status = failure("%s: line %zu holds a NUL; --in takes lines of UTF-8",
					 path, number);
		else if (string_set_add(set, span_of(line.data + mark)) == known)
			bytes += sizeof(uint16_t) + line.len - mark;
	}
	if (!status && ferror(file))
		status = system_failure("%s", path);
	return status;
}

static int add_in(struct request *request, const struct arg *arg, const char *attr,
		  const char *path)
{
	FILE *file = strcmp(path, "-") ? fopen(path, "re") : stdin;
	struct string_set set = {};
	int status;

	if (!file)
		return system_failure("%s", path);
	if (feof(file))
		return usage_error("only one --in can read stdin");
	status = read_lines(file, path, &set);
	if (!status)
		status = request_refusal(
			kvssd_query_in(request->query, attr, set.strings, set.count), arg);
	string_set_free(&set);
	if (file != stdin)
		fclose(file);
	return status;
}

/* --in ATTR=FILE or --join A=B. */
static int add_filter(struct request *request, const struct arg *arg)
{
	size_t len = attr_span(arg->value, "=<>");
	const char *right = arg->value + len + 1;
	bool join = arg_is(arg, "join");
	const char *attr;
	int status;

	if (arg->value[len] != '=' || !len || strchr("!^", arg->value[len - 1]) || !*right)
		return usage_error("--%s takes %s, not '%s'", arg->option->name,
				   arg->option->argument, arg->value);
	attr = string_set_keep(&request->strings, (struct span){ arg->value, len });
	status = join ? request_refusal(kvssd_query_join(request->query, attr, right), arg) :
			add_in(request, arg, attr, right);
	if (!status)
		remember(request, arg, len, join ? right : NULL, false);
	return status;
}

/* A --with belongs to the --join before it, or to the first if none is. */
static int add_joins(struct request *request, const struct args *args)
{
	const struct arg *const end = args->all + args->count;
	const struct arg *first = args->all;
	int status = STATUS_OK;

	while (first < end && !arg_is(first, "join"))
		first++;
	if (first < end)
		status = add_filter(request, first);
	else if (args_flag(args, "with"))
		return usage_error("--with needs a --join");
	for (const struct arg *arg = args->all; arg < end && !status; arg++) {
		if (arg_is(arg, "with"))
			status = request_refusal(add_comparison(request, arg, KVSSD_Q_WITH), arg);
		else if (arg_is(arg, "join") && arg != first)
			status = add_filter(request, arg);
	}
	return status;
}

int request_parse_terms(struct request *request, const struct args *args)
{
	const struct arg *const end = args->all + args->count;
	int status = STATUS_OK;

	for (const struct arg *arg = args->all; arg < end && !status; arg++)
		if (arg_is(arg, "let"))
			status = add_let(request, arg);
		else if (arg->value != args->operands[0])
			status = request_refusal(add_condition(request, arg), arg);
	if (!status)
		status = add_joins(request, args);
	for (const struct arg *arg = args->all; arg < end && !status; arg++)
		if (arg_is(arg, "in"))
			status = add_filter(request, arg);
	return status;
}
