// SPDX-License-Identifier: MIT
/* snapshot create, drop, rollback and list. */
#include <time.h>

#include "command.h"
#include "message.h"
#include "output.h"
#include "table.h"
#include "target.h"
#include "text.h"
#include "units.h"

static int change(const struct args *args, int (*call)(struct kvssd *kv, const char *name))
{
	const char *name = args->operands[1];
	struct tenant tenant;
	int status =
		check_name("snapshot", name) ?: tenant_open(&tenant, args->operands[0], O_RDWR);
	int err;

	if (status)
		return status;
	err = call(tenant.kv, name);
	if (err == -EEXIST && !args_flag(args, "if-absent"))
		status = failure("%s: the snapshot '%s' exists already; --if-absent accepts that",
				 tenant.name, name);
	else if (err == -ENOENT)
		status = no_such_snapshot(&tenant, name);
	else if (err && err != -EEXIST)
		status = tenant_failure(&tenant, err);
	return tenant_close(&tenant, false, status);
}

static int run_create(const struct args *args)
{
	return change(args, kvssd_snapshot_create);
}

static int run_drop(const struct args *args)
{
	return change(args, kvssd_snapshot_drop);
}

static int roll_back(struct kvssd *kv, const char *name)
{
	return kvssd_snapshot_rollback(kv, name, 0);
}

static int force_rollback(struct kvssd *kv, const char *name)
{
	return kvssd_snapshot_rollback(kv, name, KVSSD_SNAPSHOT_INCOMPLETE);
}

static const char *state_name(const struct kvssd_snapshot *snapshot)
{
	return snapshot->flags & KVSSD_SNAPSHOT_INCOMPLETE ? "incomplete" : "ok";
}

static int run_rollback(const struct args *args)
{
	return change(args, args_flag(args, "force") ? force_rollback : roll_back);
}

/* In UTC. False if the device did not know the time. */
static bool format_time(const struct kvssd_snapshot *snapshot, struct figure *figure)
{
	time_t seconds = (time_t)(snapshot->time / 1000);
	struct tm parts;

	return seconds && gmtime_r(&seconds, &parts) &&
	       strftime(figure->text, sizeof(figure->text), "%Y-%m-%dT%H:%M:%SZ", &parts);
}

static void print_json(const struct kvssd_snapshot *snapshots, int count)
{
	LOCAL_BUFFER(json);

	buffer_add_char(&json, '[');
	for (int i = 0; i < count; i++) {
		const struct kvssd_snapshot *snapshot = &snapshots[i];
		struct figure created;

		buffer_add_string(&json, i ? ",\n {\"name\":" : "{\"name\":");
		add_json_string(&json, snapshot->name, strlen(snapshot->name));
		buffer_printf(&json, ",\"id\":%u,\"created\":", snapshot->id);
		if (format_time(snapshot, &created))
			add_json_string(&json, created.text, strlen(created.text));
		else
			buffer_add_string(&json, "null");
		buffer_printf(&json, ",\"state\":\"%s\"", state_name(snapshot));
		buffer_printf(&json, ",\"keys\":%llu,\"bytes\":%llu,\"own_bytes\":%llu}",
			      snapshot->keys, snapshot->bytes, snapshot->own_bytes);
	}
	buffer_add_string(&json, "]\n");
	output_data(json.data, json.len);
}

static int print_table(const struct kvssd_snapshot *snapshots, int count)
{
	static const char *const headers[] = { "NAME", "CREATED", "KEYS", "SIZE",
					       "OWN",  "STATE",	  NULL };
	struct table *table = table_new(TABLE_ALIGNED, headers);

	for (const struct kvssd_snapshot *snapshot = snapshots; count--; snapshot++) {
		struct figure created;

		table_text(table, snapshot->name);
		table_text(table, format_time(snapshot, &created) ? created.text : "?");
		table_number(table, format_count(snapshot->keys).text);
		table_number(table, format_size(snapshot->bytes).text);
		table_number(table, format_size(snapshot->own_bytes).text);
		table_text(table, state_name(snapshot));
		table_end_row(table);
	}
	return table_finish(table, STATUS_OK);
}

static int run_list(const struct args *args)
{
	struct kvssd_snapshot snapshots[KVSSD_SNAPSHOTS_MAX];
	struct tenant tenant;
	int status = tenant_open(&tenant, args->operands[0], O_RDONLY);
	int count;

	if (status)
		return status;
	count = kvssd_snapshot_list(tenant.kv, snapshots);
	status = tenant_finish(&tenant, false, count);
	if (status)
		return status;
	if (args_flag(args, "json"))
		print_json(snapshots, count);
	else if (count)
		return print_table(snapshots, count);
	else if (output_is_terminal())
		note("%s has no snapshot", tenant.name);
	return STATUS_OK;
}

static const struct command_option create_options[] = {
	{ "if-absent", .help = "succeed, and change nothing, if it exists" }, {}
};

COMMAND(snapshot_create) = {
	.name = "snapshot create",
	.operands = "TENANT NAME",
	.summary = "keep a tenant's records as they are now",
	.details =
		"It copies nothing. The records that are replaced or deleted afterwards stay, and\n"
		"count against the quota, until the snapshot is dropped. get, exists, scan, find\n"
		"and dump read a snapshot with --at. Its name is spelled as a tenant's.\n",
	.examples = "kvctl snapshot create data.img:alice tuesday\n",
	.options = create_options,
	.shared_options = durable_options,
	.group = GROUP_SNAPSHOTS,
	.run = run_create,
};

COMMAND(snapshot_drop) = {
	.name = "snapshot drop",
	.operands = "TENANT SNAPSHOT",
	.summary = "remove a snapshot, and free what only it holds",
	.examples = "kvctl snapshot drop data.img:alice monday\n",
	.shared_options = durable_options,
	.group = GROUP_SNAPSHOTS,
	.run = run_drop,
};

static const struct command_option rollback_options[] = {
	{ "force", .help = "even to a snapshot that has lost records to damage" }, {}
};

COMMAND(snapshot_rollback) = {
	.name = "snapshot rollback",
	.operands = "TENANT SNAPSHOT",
	.summary = "give a tenant the records of its snapshot again",
	.details =
		"All writes since the snapshot are undone in one step. To keep a way back, make\n"
		"another snapshot first. Snapshots, indexes, settings, grants and open descriptors\n"
		"all stay.\n",
	.examples = "kvctl snapshot rollback data.img:alice monday\n",
	.options = rollback_options,
	.shared_options = durable_options,
	.group = GROUP_SNAPSHOTS,
	.run = run_rollback,
};

static const struct command_option list_options[] = {
	{ "json", .help = "print an array of objects" }, {}
};

COMMAND(snapshot_list) = {
	.name = "snapshot list",
	.operands = "TENANT",
	.summary = "list a tenant's snapshots, oldest first",
	.details =
		"SIZE is the keys and values that one sees. OWN is what dropping it would free.\n"
		"One whose STATE is incomplete has lost records to damage.\n",
	.examples = "kvctl snapshot list data.img:alice\n",
	.options = list_options,
	.group = GROUP_SNAPSHOTS,
	.run = run_list,
};
