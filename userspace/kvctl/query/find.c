// SPDX-License-Identifier: MIT
/* find and scan. The device does all the filtering, sorting and adding up. */
#include <inttypes.h>

#include "message.h"
#include "output.h"
#include "query/hints.h"
#include "query/print.h"
#include "target.h"

static int print_rows(const struct tenant *tenant, struct printer *printer, struct hints *hints)
{
	const struct request *request = printer->request;
	struct kvssd_explain explain;
	struct kvssd_cursor *cursor;
	struct kvssd_row row;
	int more = kvssd_find(tenant->kv, request->query, &cursor);
	int status;

	if (more == -EBADMSG || more == -E2BIG)
		return usage_error("%s", kvssd_strerror(more));
	if (more < 0)
		return tenant_failure(tenant, more);
	while ((more = kvssd_cursor_next(cursor, &row)) > 0 && printer_row(printer, &row))
		if (request->sort)
			hints_watch(hints, &row);
	if (!more)
		more = kvssd_cursor_explain(cursor, &explain);
	status = more < 0 ? tenant_failure(tenant, more) : STATUS_OK;
	kvssd_cursor_close(cursor);
	if (more)
		return status;
	if (request->explain)
		printer_explain(&explain);
	hints_gather(hints, tenant->kv, request, &explain.report, printer->matches);
	return STATUS_OK;
}

static int check_delete_options(const struct args *args)
{
	static const char *const outputs[] = { "keys",	 "values",   "raw",    "null",
					       "select", "sum",	     "min",    "max",
					       "avg",	 "group-by", "format", "explain" };
	int status = STATUS_OK;

	if (!args_flag(args, "delete"))
		return args_flag(args, "force") ? usage_error("--force needs --delete") : STATUS_OK;
	if (args_flag(args, "at"))
		return usage_error(
			"a snapshot cannot be changed, so --at and --delete cannot go together");
	for (size_t i = 0; !status && i < ARRAY_SIZE(outputs); i++)
		status = args_exclusive(args, "delete", outputs[i], NULL);
	return status;
}

static bool may_match(struct kvssd *kv, const struct kvssd_query *query)
{
	struct kvssd_cursor *cursor;
	struct kvssd_row row;
	int more;

	if (kvssd_find(kv, query, &cursor))
		return true;
	more = kvssd_cursor_next(cursor, &row);
	kvssd_cursor_close(cursor);
	return more;
}

static int delete_matches(const struct tenant *tenant, const struct request *request, bool force,
			  struct hints *hints)
{
	const char *slip = hints_find_slip(hints, tenant->kv, request);
	uint64_t deleted;
	int status, err;

	/* Every record lacks a mistyped attribute, so a negated condition would take them all. */
	if (slip && !force && may_match(tenant->kv, request->query))
		return usage_error("'%s' looks like a slip, so nothing is deleted without --force",
				   slip);
	err = kvssd_delete_matches(tenant->kv, request->query, force ? KVSSD_FORCE : 0, &deleted);
	if (err == -EPERM)
		return usage_error(
			"with no term and no bound, any record may go; --delete then needs --force");
	if (err == -EBADMSG || err == -E2BIG)
		return usage_error("%s", kvssd_strerror(err));
	if (err) {
		status = tenant_failure(tenant, err);
		if (deleted)
			note("it had deleted %" PRIu64 " by then; run it again for the rest",
			     deleted);
		return status;
	}
	buffer_printf(&output, "%" PRIu64 "\n", deleted);
	if (!deleted)
		hints_for_no_deletion(hints, tenant->kv, request);
	return STATUS_OK;
}

static int run_query(const struct args *args)
{
	bool deletes = args_flag(args, "delete");
	struct hints hints = {};
	struct printer printer;
	struct request request;
	struct tenant tenant;
	int status = check_delete_options(args);

	if (status)
		return status;
	status = request_parse(&request, args, !strcmp(args->command->name, "scan"));
	request.has_bound = args_flag(args, "prefix") || args_flag(args, "from") ||
			    args_flag(args, "to") || args_flag(args, "after");
	if (!status)
		status = deletes ?
				 tenant_open(&tenant, args->operands[0], O_RDWR) :
				 tenant_open_at(&tenant, args->operands[0], args_value(args, "at"));
	if (!status && deletes) {
		status = delete_matches(&tenant, &request, args_flag(args, "force"), &hints);
		status = tenant_close(&tenant, false, status);
	} else if (!status) {
		printer_start(&printer, &request);
		status = tenant_close(&tenant, false, print_rows(&tenant, &printer, &hints));
		status = printer_finish(&printer, status);
	}
	output_flush();
	hints_print(&hints);
	request_free(&request);
	return status;
}

static const struct command_option find_options[] = {
	{ "or", .help = "start another group of terms" },
	{ "not", "TERM", .help = "TERM must not hold", .repeats = true },
	{ "has", "ATTR", .help = "ATTR is there and is not null", .repeats = true },
	{ "missing", "ATTR", .help = "ATTR is absent or null", .repeats = true },
	{ "compare", "'A<B'", .help = "compare two attributes", .repeats = true },
	{ "in", "ATTR=FILE", .help = "ATTR equals a line of FILE; - is stdin", .repeats = true },
	{ "join", "A=B", .help = "A equals the B of some record", .repeats = true },
	{ "with", "TERM", .help = "the other record of --join satisfies TERM", .repeats = true },
	{}
};

COMMAND(find) = {
	.name = "find",
	.operands = "TENANT [TERM...]",
	.summary = "print the records that satisfy all the terms",
	.details =
		"A TERM is one argument, ATTR OP LITERAL, where OP is one of = != < <= > >= and\n"
		"^= (prefix). ATTR is a path such as user.id or point[0], or a binary field such\n"
		"as bytes:8:u32. A literal in double quotes is always a string. Quote < and >\n"
		"from the shell. Without --sort or --limit, the rows come in no promised order.\n",
	.examples = "kvctl find data.img:alice country=CH 'area>=2.5'\n"
		    "kvctl find data.img:alice country=CH --or country=AT --count\n"
		    "kvctl find data.img:alice --sort area --desc --limit 5 --format table\n"
		    "kvctl find data.img:alice --group-by country --sum area --sort 'sum(area)'\n"
		    "kvctl find data.img:alice 'area<0.5' --delete\n",
	.options = find_options,
	.shared_options = request_options,
	.group = GROUP_QUERIES,
	.run = run_query,
};

COMMAND(scan) = {
	.name = "scan",
	.operands = "TENANT [TERM...]",
	.summary = "print records in the order of their keys",
	.details =
		"It takes all that find does. For the next page, give the last key to --after.\n",
	.examples = "kvctl scan data.img:alice --prefix CH --keys\n"
		    "kvctl scan data.img:alice --from a --to n --format csv\n"
		    "kvctl scan data.img:alice --desc --limit 10 --keys\n"
		    "kvctl scan data.img:alice country=CH --after bern --limit 100\n",
	.options = find_options,
	.shared_options = request_options,
	.group = GROUP_QUERIES,
	.run = run_query,
};
