// SPDX-License-Identifier: MIT
#include <glob.h>
#include <unistd.h>

#include "command.h"
#include "message.h"
#include "output.h"
#include "stat/fields.h"
#include "stat/survey.h"
#include "table.h"
#include "target.h"
#include "text.h"
#include "units.h"

/* Either JSON or a table is being built. */
struct listing {
	struct buffer json;
	struct table *table;
	const char *place; /* what rows say of where a tenant is: NULL, "device" or "node" */
	size_t count;
};

static void add_row(struct listing *listing, const struct kvssd_tenant_stat *stat, const char *path)
{
	const struct kvssd_tenant *tenant = &stat->tenant;
	const bool known = !(stat->state & TENANT_UNKNOWN);
	struct table *table = listing->table;

	table_text(table, tenant->name);
	table_text(table, mode_name(tenant));
	table_number(table, if_known(known, format_count(stat->keys)).text);
	table_number(table, if_known(known, format_size(stat->bytes)).text);
	table_number(table, tenant->quota ? format_size(tenant->quota).text : "none");
	table_number(table, format_count(tenant->weight).text);
	table_text(table, tenant_state_name(stat));
	if (listing->place)
		table_text(table, path);
	/* It comes last, and only where there is one, so that the other columns keep their places. */
	if (tenant->reserve)
		table_cell(table, table_column(table, span_of("RESERVE")),
			   span_of(format_size(tenant->reserve).text), CELL_NUMBER);
	table_end_row(table);
}

static void add_tenant(struct listing *listing, const struct kvssd_tenant_stat *stat,
		       const char *path)
{
	struct buffer *json = &listing->json;

	listing->count++;
	if (listing->table) {
		add_row(listing, stat, path);
		return;
	}
	buffer_add_string(json, listing->count > 1 ? ",\n " : "");
	add_tenant_json(json, stat);
	if (listing->place) {
		json->len--;
		buffer_printf(json, ",\"%s\":", listing->place);
		add_json_string(json, path, strlen(path));
		buffer_add_char(json, '}');
	}
}

static int add_device(struct listing *listing, const char *name)
{
	struct survey survey;
	int status = survey_take(&survey, name, true);

	for (size_t i = 0; i < survey.count && !status; i++)
		add_tenant(listing, &survey.tenants[i], name);
	survey_free(&survey);
	return status;
}

static int add_node(struct listing *listing, const char *path)
{
	struct kvssd_tenant_stat stat;
	struct tenant tenant;
	int status, err;

	if (access(path, R_OK))
		return STATUS_OK;
	status = tenant_open(&tenant, path, O_RDONLY);
	if (status)
		return status;
	err = kvssd_stat(tenant.kv, &stat);
	if (!err)
		add_tenant(listing, &stat, path);
	return tenant_finish(&tenant, false, err);
}

/* One that fails does not hide the rest. */
static int add_each(struct listing *listing, const char *pattern,
		    int (*add)(struct listing *listing, const char *path))
{
	int status = STATUS_OK;
	glob_t found;

	if (glob(pattern, 0, NULL, &found))
		return STATUS_OK;
	for (size_t i = 0; i < found.gl_pathc; i++)
		status = add(listing, found.gl_pathv[i]) ?: status;
	globfree(&found);
	return status;
}

static int run_list(const struct args *args)
{
	const char *name = args->operands[0];
	const bool is_root = !geteuid();
	const char *headers[] = { "NAME",  "MODE",
				  "KEYS",  "SIZE",
				  "QUOTA", "WEIGHT",
				  "STATE", name ? NULL : is_root ? "DEVICE" : "NODE",
				  NULL };
	struct listing listing = { .place = name ? NULL : is_root ? "device" : "node" };
	int status;

	if (!args_flag(args, "json"))
		listing.table = table_new(TABLE_ALIGNED, headers);
	buffer_add_char(&listing.json, '[');
	if (name)
		status = add_device(&listing, name);
	else if (is_root)
		status = add_each(&listing, "/dev/kvssdctl[0-9]*", add_device);
	else
		status = add_each(&listing, "/dev/kvssd[0-9]*", add_node);
	buffer_add_string(&listing.json, "]\n");

	if (!name && !listing.count && !status)
		note("no tenant is attached through the driver%s; name an image or a server to list",
		     is_root ? "" : " and granted to you");
	if (listing.table && listing.count)
		status = table_finish(listing.table, STATUS_OK) ?: status;
	else if (listing.table)
		table_discard(listing.table);
	else if (listing.count || !status)
		output_data(listing.json.data, listing.json.len);
	buffer_free(&listing.json);
	return status;
}

static const struct command_option options[] = {
	{ "json", .help = "print an array of what stat --json prints" }, {}
};

COMMAND(list) = {
	.name = "list",
	.operands = "[DEVICE]",
	.summary = "list tenants",
	.details = "Without DEVICE, it lists the tenants that you can reach through the driver.\n",
	.examples = "kvctl list\n"
		    "kvctl list data.img --json\n",
	.options = options,
	.group = GROUP_TENANTS,
	.run = run_list,
};
