// SPDX-License-Identifier: MIT
/* kvctl grant: who may open a tenant's node, and who may monitor a device. */
#include <errno.h>
#include <glob.h>
#include <grp.h>
#include <limits.h>
#include <pwd.h>
#include <stdlib.h>
#include <unistd.h>

#include "command.h"
#include "grants.h"
#include "message.h"
#include "nodes.h"
#include "output.h"
#include "table.h"
#include "text.h"

static int identify(struct node *node, const char *path)
{
	int transport = kvssd_name_transport(path, NULL);

	if (transport == KVSSD_TRANSPORT_TCP)
		return usage_error("%s: a grant is for a node in /dev; over the network, "
				   "kvssdd --hosts grants tenants to hosts",
				   path);
	if (transport == KVSSD_TRANSPORT_IMAGE)
		return usage_error("%s: a grant is for a node in /dev; "
				   "whoever can open an image has all its tenants",
				   path);
	if (access(path, F_OK)) {
		int cause = errno;

		return node_identify_absent(node, path) ? STATUS_OK :
							  failure("%s: %s", path, strerror(cause));
	}
	if (!node_identify(node, path))
		return usage_error("%s is not a tenant; give one such as /dev/kvssd/by-name/alice",
				   path);
	return STATUS_OK;
}

static struct grants no_grants(const struct node *node)
{
	struct grants grants = { .nsid = node->id.nsid,
				 .name = node->id.name,
				 .lineage = node->id.lineage };

	memcpy(grants.uuid, node->id.uuid, sizeof(grants.uuid));
	return grants;
}

/* NULL if the id has no account. */
static const char *account_name(const struct grant *grant)
{
	const struct group *group = grant->is_group ? getgrgid(grant->id) : NULL;
	const struct passwd *user = grant->is_group ? NULL : getpwuid(grant->id);

	return user ? user->pw_name : group ? group->gr_name : NULL;
}

static void add_member(struct buffer *json, const char *name, const char *text)
{
	buffer_printf(json, ",\"%s\":", name);
	if (text && *text)
		add_json_string(json, text, strlen(text));
	else
		buffer_add_string(json, "null");
}

/* To the table, or as JSON to the output if there is none. */
static void print_grant(struct table *table, const struct node *node, const struct grant *grant)
{
	const char *kind = grant->is_group ? "group" : "user", *name = account_name(grant);
	const char *rights = !*node->id.name ? "monitor" :
			     grant->writes   ? "read-write" :
					       "read-only";
	char *number = xasprintf("%u", grant->id);

	if (table) {
		table_text(table, *node->id.name ? node->id.name : "-");
		table_text(table, kind);
		table_text(table, name ?: number);
		table_text(table, rights);
		table_text(table, node->id.uuid);
		table_end_row(table);
	} else {
		buffer_printf(&output, "%s{\"kind\":\"%s\",\"id\":%s", output.len > 1 ? ",\n " : "",
			      kind, number);
		add_member(&output, "name", name);
		add_member(&output, "access", rights);
		add_member(&output, "tenant", node->id.name);
		add_member(&output, "device", node->id.uuid);
		buffer_add_char(&output, '}');
	}
	free(number);
}

static int print_grants(struct table *table, const struct node *node)
{
	struct grants grants = no_grants(node);
	int err = grants_read(&grants);

	for (int at = 0; at < grants.count; at++)
		print_grant(table, node, &grants.list[at]);
	return err ? library_failure(err, "%s", node->id.uuid) : STATUS_OK;
}

/* A device's grants come with those of its tenants. With no path, it lists every device. */
static int list(const char *path, bool json)
{
	static const char *const headers[] = { "TENANT", "KIND", "NAME", "ACCESS", "DEVICE", NULL };
	struct node wanted = { .id.uuid = "*" }, node;
	int status = path ? identify(&wanted, path) : STATUS_OK;
	struct granted_node *absent;
	struct table *table = NULL;
	char *pattern;
	glob_t found;

	if (status)
		return status;
	if (json)
		buffer_add_char(&output, '[');
	else
		table = table_new(TABLE_ALIGNED, headers);
	pattern = xasprintf(*wanted.id.name ? "/dev/kvssd/by-device/%1$s/%2$s" :
					      "/dev/kvssd/{by-uuid/%1$s,by-device/%1$s/*%2$s}",
			    wanted.id.uuid, wanted.id.name);
	(void)glob(pattern, GLOB_BRACE, NULL, &found);
	for (size_t i = 0; i < found.gl_pathc; i++)
		if (node_identify(&node, found.gl_pathv[i]))
			status = print_grants(table, &node) ?: status;
	for (int i = 0, count = grants_of_absent_devices(&absent); i < count; i++)
		if (!path || (!strcmp(absent[i].uuid, wanted.id.uuid) &&
			      (!*wanted.id.name || absent[i].nsid == wanted.id.nsid)))
			status = print_grants(table, &(struct node){ .id = absent[i] }) ?: status;
	globfree(&found);
	free(pattern);
	free(absent);
	if (json)
		buffer_add_string(&output, "]\n");
	return (table ? table_finish(table, STATUS_OK) : STATUS_OK) ?: status;
}

/* A name, or else a number. */
static int find_id(const char *name, struct grant *grant)
{
	const struct group *group = grant->is_group ? getgrnam(name) : NULL;
	const struct passwd *user = grant->is_group ? NULL : getpwnam(name);
	unsigned long long number = strtoull(name, NULL, 10);

	if (user)
		grant->id = user->pw_uid;
	else if (group)
		grant->id = group->gr_gid;
	else if (*name && !name[strspn(name, "0123456789")] && number < UINT_MAX)
		grant->id = (unsigned int)number;
	else
		return failure("there is no %s \"%s\"", grant->is_group ? "group" : "user", name);
	return STATUS_OK;
}

static int change(struct grants *grants, const struct args *args, const char *option)
{
	struct grant grant = {
		.is_group = !strcmp(option, "group"),
		.writes = !args_flag(args, "read-only"),
	};
	const char *name = args_value(args, option);
	int at = 0;

	if (!name)
		return STATUS_OK;
	if (find_id(name, &grant))
		return STATUS_FAILED;
	while (at < grants->count &&
	       (grants->list[at].is_group != grant.is_group || grants->list[at].id != grant.id))
		at++;

	if (!args_flag(args, "revoke")) {
		if (at == GRANTS_MAX)
			return failure("a node takes at most %d grants; use a group", GRANTS_MAX);
		grants->count += at == grants->count;
		grants->list[at] = grant;
	} else if (at < grants->count) {
		grants->list[at] = grants->list[--grants->count];
	} else {
		note("the %s %s had no grant on %s", option, name, args->operands[0]);
	}
	return STATUS_OK;
}

/* Saves the grants, has udev do now what it will do after a reboot, and checks the outcome. */
static int update(int lock, const struct node *node, const struct args *args)
{
	const char *const reload[] = { "udevadm", "control", "--reload", NULL };
	const char *const trigger[] = { "udevadm", "trigger", "--settle", node->sysfs, NULL };
	const char *path = args->operands[0];
	struct grants grants = no_grants(node);
	int err = args_value(args, "user") || args_value(args, "group") ? grants_read(&grants) : 0;

	if (!err && (change(&grants, args, "user") || change(&grants, args, "group")))
		return STATUS_FAILED;
	err = err ?: grants_write(lock, &grants);
	if (err)
		return library_failure(err, "%s", path);
	if (udevadm(reload) || (*node->sysfs && udevadm(trigger)))
		return STATUS_FAILED;
	if (*node->sysfs && !grants_are_applied(&grants, path))
		return failure("%s: the rule is saved, but udev gave the node other permissions; "
			       "is 60-kvssd.rules installed, or does another rule override it?",
			       path);
	return STATUS_OK;
}

static int run_grant(const struct args *args)
{
	const char *path = args->operands[0];
	bool revokes = args_flag(args, "revoke");
	struct node node = {};
	int lock, status;

	if (args_exclusive(args, "list", "read-only", "revoke", NULL) ||
	    args_exclusive(args, "list", "user", NULL) ||
	    args_exclusive(args, "list", "group", NULL))
		return STATUS_USAGE;
	if (args_flag(args, "list"))
		return list(path, args_flag(args, "json"));
	if (args_flag(args, "json"))
		return usage_error("--json needs --list");
	if (!path || (!args_value(args, "user") && !args_value(args, "group") && !revokes))
		return usage_error("grant needs a node and --user, --group or --revoke; or --list");
	status = identify(&node, path);
	if (status)
		return status;
	if (!*node.id.name && !revokes && !args_flag(args, "read-only"))
		return usage_error("%s is not a tenant, and whoever writes to a device can destroy "
				   "all of them; --read-only lets a monitor see its figures",
				   path);
	if (geteuid())
		return failure("%s: only root can grant, since a grant is a udev rule", path);

	lock = grants_lock();
	if (lock < 0)
		return library_failure(lock, "%s", path);
	status = update(lock, &node, args);
	close(lock);
	return status;
}

static const struct command_option options[] = {
	{ .name = "user", .argument = "U", .help = "this user, by name or number" },
	{ .name = "group", .argument = "G", .help = "this group, by name or number" },
	{ .name = "read-only", .help = "they may read, but not change anything" },
	{ .name = "revoke", .help = "take their grant away; with neither, all on this node" },
	{ .name = "list", .help = "show who has what; with no operand, on every device" },
	{ .name = "json", .help = "with --list, print an array of objects" },
	{}
};

COMMAND(grant) = {
	.name = "grant",
	.operands = "[TENANT|DEVICE]",
	.summary = "let a user or a group open a tenant, or monitor a device",
	.details =
		"A new grant replaces that user's or group's old one, and a user's own counts in\n"
		"place of their groups'. Grants last through reboots, as a rule in\n"
		"/etc/udev/rules.d, and do not pass to a new tenant. Descriptors that are\n"
		"already open keep the access that they have. A DEVICE takes only --read-only,\n"
		"which gives the statistics of its tenants, and none of their data.\n",
	.examples = "kvctl grant /dev/kvssd/by-name/alice --user alice\n"
		    "kvctl grant /dev/kvssd/by-name/alice --group staff --read-only\n"
		    "kvctl grant /dev/kvssd/by-name/alice --group staff --revoke\n"
		    "kvctl grant /dev/kvssd/by-name/alice --list\n"
		    "kvctl grant /dev/kvssdctl0 --user prometheus --read-only\n",
	.options = options,
	.group = GROUP_TENANTS,
	.run = run_grant,
};
