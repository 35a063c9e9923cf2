// SPDX-License-Identifier: MIT
/* kvctl grant: who may open a tenant's node. */
#include <errno.h>
#include <grp.h>
#include <limits.h>
#include <pwd.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "command.h"
#include "file.h"
#include "grant_rule.h"
#include "memory.h"
#include "message.h"

#define ACL_ATTRIBUTE "system.posix_acl_access"
#define NAME_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_.-"

struct node {
	const char *path;
	char sysfs[48];
};

/* Reads one line of sysfs, which must consist of these characters. */
static bool read_attribute(const struct node *node, const char *name, const char *characters,
			   char *value, size_t size)
{
	char *path = xasprintf("%s/%s", node->sysfs, name);
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	ssize_t len = fd < 0 ? -1 : read_fully(fd, value, size);

	free(path);
	if (fd >= 0)
		close(fd);
	if (len < 2 || value[len - 1] != '\n')
		return false;
	value[len - 1] = '\0';
	return !value[strspn(value, characters)];
}

static int identify(struct node *node, struct grant_rule *rule)
{
	int transport = kvssd_name_transport(node->path, NULL);
	struct stat info;
	char nsid[12];

	if (transport == KVSSD_TRANSPORT_TCP)
		return usage_error("%s: a grant is for a node in /dev; over the network, "
				   "kvssdd --hosts grants tenants to hosts",
				   node->path);
	if (transport == KVSSD_TRANSPORT_IMAGE)
		return usage_error("%s: a grant is for a node in /dev; "
				   "whoever can open an image has all its tenants",
				   node->path);
	if (stat(node->path, &info))
		return system_failure("%s", node->path);

	(void)snprintf(node->sysfs, sizeof(node->sysfs), "/sys/dev/char/%u:%u", major(info.st_rdev),
		       minor(info.st_rdev));
	if (!S_ISCHR(info.st_mode) ||
	    !read_attribute(node, "uuid", "0123456789abcdef-", rule->uuid, sizeof(rule->uuid)) ||
	    !read_attribute(node, "name", NAME_CHARACTERS, rule->name, sizeof(rule->name)) ||
	    !read_attribute(node, "nsid", "0123456789", nsid, sizeof(nsid)))
		return usage_error("%s is not a tenant; give one such as /dev/kvssd/by-name/alice",
				   node->path);
	rule->nsid = (unsigned int)strtoul(nsid, NULL, 10);
	return STATUS_OK;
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

static int change(struct grant_rule *rule, const struct args *args, const char *option)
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
	while (at < rule->count &&
	       (rule->grants[at].is_group != grant.is_group || rule->grants[at].id != grant.id))
		at++;

	if (!args_flag(args, "revoke")) {
		if (at == GRANTS_MAX)
			return failure("a tenant takes at most %d grants; use a group", GRANTS_MAX);
		rule->count += at == rule->count;
		rule->grants[at] = grant;
	} else if (at < rule->count) {
		rule->grants[at] = rule->grants[--rule->count];
	} else {
		note("the %s %s had no grant on %s", option, name, rule->name);
	}
	return STATUS_OK;
}

static int udevadm(const char *const *words)
{
	pid_t pid;
	int status;

	errno = posix_spawnp(&pid, words[0], NULL, NULL, (char *const *)words, environ);
	if (errno)
		return system_failure("the rule is saved, but not applied: udevadm");
	while (waitpid(pid, &status, 0) < 0) {
		if (errno != EINTR)
			return system_failure("udevadm");
	}
	if (status)
		return failure("the rule is saved, but not applied: udevadm %s failed", words[1]);
	return STATUS_OK;
}

static bool node_has(const struct node *node, const struct node_access *access)
{
	/* With an ACL, the group's bits are its mask. */
	mode_t compared = access->needs_acl ? S_IRWXU | S_IRWXO : ACCESSPERMS;
	struct stat info;

	return !stat(node->path, &info) && info.st_uid == access->owner &&
	       info.st_gid == access->group && !((info.st_mode ^ access->mode) & compared) &&
	       (getxattr(node->path, ACL_ATTRIBUTE, NULL, 0) > 0) == access->needs_acl;
}

/* Has udev do now just what it will do after a reboot, and checks the outcome. */
static int apply(const struct node *node, const struct grant_rule *rule)
{
	const char *const reload[] = { "udevadm", "control", "--reload", NULL };
	const char *const trigger[] = {
		"udevadm", "trigger", "--action=change", "--settle", node->sysfs, NULL,
	};
	struct node_access access = grant_rule_access(rule);

	if (udevadm(reload) || udevadm(trigger))
		return STATUS_FAILED;
	/* udev knows nothing of the ACL that an earlier rule set. */
	if (!access.needs_acl)
		(void)removexattr(node->path, ACL_ATTRIBUTE);
	if (!node_has(node, &access))
		return failure("%s: the rule is saved, but udev gave the node other permissions; "
			       "is 60-kvssd.rules installed, or does a later rule override it?",
			       node->path);
	return STATUS_OK;
}

static int update(int folder, const struct node *node, struct grant_rule *rule,
		  const struct args *args)
{
	bool names_anyone = args_value(args, "user") || args_value(args, "group");

	if (names_anyone && (grant_rule_read(folder, rule) || change(rule, args, "user") ||
			     change(rule, args, "group")))
		return STATUS_FAILED;
	return grant_rule_write(folder, rule) ?: apply(node, rule);
}

static int run_grant(const struct args *args)
{
	struct node node = { .path = args->operands[0] };
	struct grant_rule rule = {};
	int folder, status;

	if (args_exclusive(args, "read-only", "revoke", NULL))
		return STATUS_USAGE;
	if (!args_value(args, "user") && !args_value(args, "group") && !args_flag(args, "revoke"))
		return usage_error("grant needs --user, --group or --revoke");
	status = identify(&node, &rule);
	if (status)
		return status;
	if (geteuid())
		return failure("%s: only root can grant, since a grant is a udev rule", node.path);

	status = grant_rules_open(&folder);
	if (status)
		return status;
	status = update(folder, &node, &rule, args);
	close(folder);
	return status;
}

static const struct command_option options[] = {
	{ .name = "user", .argument = "U", .help = "this user, by name or number" },
	{ .name = "group", .argument = "G", .help = "this group, by name or number" },
	{ .name = "read-only", .help = "they may read, but not change anything" },
	{ .name = "revoke", .help = "take their grant away; with neither, every grant" },
	{}
};

COMMAND(grant) = {
	.name = "grant",
	.operands = "TENANT",
	.summary = "let a user or a group open a tenant's node",
	.details = "Grants add up. They last through reboots, as a rule in /etc/udev/rules.d,\n"
		   "and do not pass to a new tenant of the same name. Descriptors that are\n"
		   "already open keep the access that they have.\n",
	.examples = "kvctl grant /dev/kvssd/by-name/alice --user alice\n"
		    "kvctl grant /dev/kvssd/by-name/alice --group staff --read-only\n"
		    "kvctl grant /dev/kvssd/by-name/alice --group staff --revoke\n",
	.options = options,
	.group = GROUP_TENANTS,
	.run = run_grant,
};
