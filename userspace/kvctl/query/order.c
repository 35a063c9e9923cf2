// SPDX-License-Identifier: MIT
/* The options that order rows, and the one that continues a page. */
#include "message.h"
#include "query/request.h"

static int check_options(const struct request *request, const struct args *args, bool in_key_order)
{
	bool has_key_order = in_key_order || args_flag(args, "limit") || args_flag(args, "after");

	if (args_flag(args, "sort"))
		return args_flag(args, "after") ?
			       usage_error(
				       "--after continues key order, so it cannot go with --sort; "
				       "continue with a term on the sorted attribute") :
			       STATUS_OK;
	if (args_flag(args, "then") || args_flag(args, "then-desc"))
		return usage_error("--then and --then-desc need --sort");
	if (args_flag(args, "desc") && request->shape == SHAPE_GROUPS)
		return usage_error("--desc needs --sort");
	if (args_flag(args, "desc") && !has_key_order)
		return usage_error("--desc needs --sort; for keys in reverse, use scan --desc");
	return STATUS_OK;
}

static int add_then(struct request *request, const struct arg *arg)
{
	int err = kvssd_query_then(request->query, arg->value,
				   arg_is(arg, "then-desc") ? KVSSD_Q_DESC : 0);

	if (!err)
		request->thens[request->then_count++] = arg->value;
	return err;
}

static int add_sorts(struct request *request, const struct args *args)
{
	const struct arg *const end = args->all + args->count;
	unsigned int flags = args_flag(args, "desc") ? KVSSD_Q_DESC : 0;
	int status = STATUS_OK;

	if (request->shape != SHAPE_GROUPS)
		request->sort = args_value(args, "sort");
	for (const struct arg *arg = args->all; arg < end && !status; arg++)
		if (arg_is(arg, "sort"))
			status = request_refusal(
				kvssd_query_sort(request->query, arg->value, flags), arg);
	for (const struct arg *arg = args->all; arg < end && !status; arg++)
		if (arg_is(arg, "then") || arg_is(arg, "then-desc"))
			status = request_refusal(add_then(request, arg), arg);
	return status;
}

static int add_key_order(struct request *request, const struct args *args, bool in_key_order)
{
	int status = STATUS_OK, err = 0;

	for (const struct arg *arg = args->all; arg < args->all + args->count && !status; arg++)
		if (arg_is(arg, "after"))
			status = request_refusal(kvssd_query_key_after(request->query, arg->value,
								       strlen(arg->value)),
						 arg);
	if (status || (request->shape >= SHAPE_COUNT && !args_flag(args, "after")))
		return status;
	/* Without a limit, the order of a deletion would only cost time. */
	if (args_flag(args, "delete") && !args_flag(args, "limit") && !args_flag(args, "after"))
		return STATUS_OK;
	if (args_flag(args, "desc"))
		err = kvssd_query_key_order_desc(request->query);
	else if (in_key_order)
		err = kvssd_query_key_order(request->query);
	return err ? library_failure(err, "cannot build the query") : STATUS_OK;
}

int request_parse_order(struct request *request, const struct args *args, bool in_key_order)
{
	int status = check_options(request, args, in_key_order);

	if (status || !args_flag(args, "sort"))
		return status ?: add_key_order(request, args, in_key_order);
	return request->shape == SHAPE_COUNT ? STATUS_OK : add_sorts(request, args);
}
