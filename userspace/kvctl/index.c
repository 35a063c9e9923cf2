// SPDX-License-Identifier: MIT
/* index create, index drop and index list. */
#include "command.h"
#include "message.h"
#include "output.h"
#include "query/hints.h"
#include "suggest.h"
#include "table.h"
#include "target.h"
#include "term.h"
#include "text.h"
#include "units.h"

static const char *kind_name(uint32_t kind)
{
	return kind == KVSSD_INDEX_RANGE  ? "range" :
	       kind == KVSSD_INDEX_BITMAP ? "bitmap" :
					    "value";
}

/* 0 if it is not given. */
static enum kvssd_index_kind chosen_kind(const struct args *args)
{
	return KVSSD_INDEX_VALUE + args_choice(args, "kind", -KVSSD_INDEX_VALUE);
}

static int open_for_attr(struct tenant *tenant, const struct args *args)
{
	const char *attr = args->operands[1];
	int err = attr_check(attr, strlen(attr));

	if (!err)
		return tenant_open(tenant, args->operands[0], O_RDWR);
	usage_error("cannot index '%s': %s", attr, kvssd_strerror(err));
	return STATUS_USAGE;
}

static int bad_expression(const struct args *args, int err)
{
	return usage_error("cannot index '%s' as '%s': %s", args->operands[1],
			   args_value(args, "as"), kvssd_strerror(err));
}

/* Judges --as before the tenant is opened. The query then knows what the expression reads. */
static int check_expression(const struct args *args, struct kvssd_query **query)
{
	const char *expression = args_value(args, "as");
	int err = expression ? kvssd_query_new(query) : 0;

	if (expression && !err)
		err = kvssd_query_let(*query, args->operands[1], expression);
	return err ? bad_expression(args, err) : STATUS_OK;
}

static int create(const struct args *args, const struct kvssd_query *expression)
{
	enum kvssd_index_kind kind = chosen_kind(args) ?: KVSSD_INDEX_VALUE;
	const char *attr = args->operands[1];
	struct kvssd_tenant_stat stat;
	struct hints hints = {};
	struct tenant tenant;
	int status = open_for_attr(&tenant, args);
	int err;

	if (status)
		return status;
	err = expression ? kvssd_index_create_as(tenant.kv, attr, args_value(args, "as"), kind) :
			   kvssd_index_create(tenant.kv, attr, kind);
	/* The one that exists may be another command's, and not yet built. */
	if (err == -EEXIST && args_flag(args, "if-absent"))
		err = kvssd_settle(tenant.kv);
	if (err == -EEXIST)
		status = failure("%s: a %s index on '%s' exists already; --if-absent accepts that",
				 tenant.name, kind_name(kind), attr);
	else if (err == -EMLINK)
		status = failure("%s: too many indexes; a tenant has a limit of %d", tenant.name,
				 KVSSD_INDEXES_MAX);
	else if (expression && (err == -EINVAL || err == -E2BIG))
		status = bad_expression(args, err);
	else if (err)
		status = tenant_failure(&tenant, err);
	if (!err && !kvssd_stat(tenant.kv, &stat) && stat.keys) {
		if (expression)
			hints_check_inputs(&hints, tenant.kv, expression);
		else
			hints_check_attr(&hints, tenant.kv, attr);
	}
	status = tenant_close(&tenant, true, status);
	hints_print(&hints);
	return status;
}

static int run_create(const struct args *args)
{
	struct kvssd_query *expression = NULL;
	int status = check_expression(args, &expression) ?: create(args, expression);

	kvssd_query_free(expression);
	return status;
}

static int no_such_index(const struct tenant *tenant, const char *attr, enum kvssd_index_kind kind)
{
	struct kvssd_index indexes[KVSSD_INDEXES_MAX];
	struct suggestion suggestion = { .typed = attr };
	int count = kvssd_index_list(tenant->kv, indexes);

	for (int i = 0; i < count; i++)
		suggest_offer(&suggestion, indexes[i].attr);
	return failure("%s has no %s%sindex on '%s'%s", tenant->name, kind ? kind_name(kind) : "",
		       kind ? " " : "", attr, suggest_phrase(&suggestion, ""));
}

static int run_drop(const struct args *args)
{
	struct tenant tenant;
	int status = open_for_attr(&tenant, args);
	int err;

	if (status)
		return status;
	err = kvssd_index_drop(tenant.kv, args->operands[1], chosen_kind(args));
	if (err == -ENOENT)
		status = no_such_index(&tenant, args->operands[1], chosen_kind(args));
	else if (err)
		status = tenant_failure(&tenant, err);
	return tenant_close(&tenant, true, status);
}

struct listing {
	int count;
	bool has_expressions;
	struct kvssd_index indexes[KVSSD_INDEXES_MAX];
	char expressions[KVSSD_INDEXES_MAX][KVSSD_INDEX_EXPR_MAX + 1]; /* or empty */
};

static int list(struct kvssd *kv, struct listing *listing)
{
	int err = listing->count = kvssd_index_list(kv, listing->indexes);

	for (int i = 0; err >= 0 && i < listing->count; i++) {
		if (!listing->indexes[i].text_len)
			continue;
		listing->has_expressions = true;
		err = kvssd_index_expression(kv, listing->indexes[i].attr, listing->expressions[i]);
		/* It may just have been dropped. */
		err = err == -ENOENT ? 0 : err;
	}
	return err;
}

static void print_json(const struct listing *listing)
{
	LOCAL_BUFFER(json);

	buffer_add_char(&json, '[');
	for (int i = 0; i < listing->count; i++) {
		const struct kvssd_index *index = &listing->indexes[i];

		buffer_add_string(&json, i ? ",{\"attr\":" : "{\"attr\":");
		add_json_string(&json, index->attr, strlen(index->attr));
		if (index->text_len) {
			buffer_add_string(&json, ",\"as\":");
			add_json_string(&json, listing->expressions[i],
					strlen(listing->expressions[i]));
		}
		buffer_printf(&json,
			      ",\"kind\":\"%s\",\"entries\":%llu,\"bytes\":%llu,\"pending\":%llu}",
			      kind_name(index->kind), index->entries, index->bytes, index->pending);
	}
	buffer_add_string(&json, "]\n");
	output_data(json.data, json.len);
}

static int print_table(const struct listing *listing)
{
	const char *const headers[] = { "ATTR", "KIND",	 "ENTRIES",
					"SIZE", "STATE", listing->has_expressions ? "AS" : NULL,
					NULL };
	struct table *table = table_new(TABLE_ALIGNED, headers);

	for (int i = 0; i < listing->count; i++) {
		const struct kvssd_index *index = &listing->indexes[i];

		table_text(table, index->attr);
		table_text(table, kind_name(index->kind));
		table_number(table, format_count(index->entries).text);
		table_number(table, format_size(index->bytes).text);
		table_text(table, index->pending ? "building" : "ready");
		if (listing->has_expressions)
			table_text(table, listing->expressions[i]);
		table_end_row(table);
	}
	return table_finish(table, STATUS_OK);
}

static int run_list(const struct args *args)
{
	static struct listing listing;
	struct tenant tenant;
	int status = tenant_open(&tenant, args->operands[0], O_RDONLY);

	if (status)
		return status;
	status = tenant_finish(&tenant, false, list(tenant.kv, &listing));
	if (status)
		return status;
	if (args_flag(args, "json"))
		print_json(&listing);
	else if (listing.count)
		return print_table(&listing);
	else if (output_is_terminal())
		note("%s has no index", tenant.name);
	return STATUS_OK;
}

static const struct command_option create_options[] = {
	{ "kind", "value|range|bitmap", .help = "value by default" },
	{ "as", "EXPR", .help = "index this expression, and call it ATTR" },
	{ "if-absent", .help = "succeed if the index exists" },
	{}
};

COMMAND(index_create) = {
	.name = "index create",
	.operands = "TENANT ATTR",
	.summary = "index an attribute or expression, to speed up find",
	.details =
		"A value index leads straight to the records. The other kinds are far smaller, and\n"
		"let a scan skip pages: range where ATTR follows the order of writing, as time\n"
		"does, and bitmap where it does not. The command returns when the index is built.\n",
	.examples = "kvctl index create data.img:alice country\n"
		    "kvctl index create data.img:alice time --kind range\n"
		    "kvctl index create data.img:alice day --as 'substr(time, 1, 10)'\n",
	.options = create_options,
	.shared_options = durable_options,
	.group = GROUP_QUERIES,
	.run = run_create,
};

static const struct command_option drop_options[] = {
	{ "kind", "value|range|bitmap", .help = "only this kind; all by default" }, {}
};

COMMAND(index_drop) = {
	.name = "index drop",
	.operands = "TENANT ATTR",
	.summary = "remove an attribute's indexes",
	.examples = "kvctl index drop data.img:alice country\n",
	.options = drop_options,
	.shared_options = durable_options,
	.group = GROUP_QUERIES,
	.run = run_drop,
};

static const struct command_option list_options[] = {
	{ "json", .help = "print an array of objects" }, {}
};

COMMAND(index_list) = {
	.name = "index list",
	.operands = "TENANT",
	.summary = "list a tenant's indexes",
	.examples = "kvctl index list data.img:alice\n",
	.options = list_options,
	.group = GROUP_QUERIES,
	.run = run_list,
};
