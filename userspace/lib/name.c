// SPDX-License-Identifier: MIT
#include <errno.h>
#include <string.h>
#include <sys/stat.h>

#include "ceph_name.h"
#include "error.h"
#include "name.h"
#include "node.h"

#define TCP_SCHEME "nvme-tcp://"
#define LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
#define DIGITS "0123456789"

static bool starts_with(const char *text, const char *prefix)
{
	return !strncmp(text, prefix, strlen(prefix));
}

static int check_name(const char *what, const char *name)
{
	size_t len = strnlen(name, KVSSD_NAME_MAX + 1);

	if (!len || len > KVSSD_NAME_MAX)
		return fail(-EINVAL, "a %s's name has 1 to %d characters", what, KVSSD_NAME_MAX);
	if (!strchr(LETTERS DIGITS, name[0]))
		return fail(-EINVAL, "a %s's name starts with a letter or a digit", what);
	if (strspn(name, LETTERS DIGITS "_.-") != len)
		return fail(-EINVAL, "a %s's name holds only letters, digits, '_', '.' and '-'",
			    what);
	return 0;
}

int check_tenant_name(const char *name)
{
	return check_name("tenant", name);
}

int check_snapshot_name(const char *name)
{
	return check_name("snapshot", name);
}

static void split(struct name *name, const char *text, const char *separator)
{
	size_t len = separator ? (size_t)(separator - text) : strlen(text);

	memcpy(name->place, text, len);
	name->place[len] = '\0';
	name->tenant = separator ? separator + 1 : NULL;
	name->is_tenant = separator != NULL;
}

static int parse_address(struct name *name, const char *address)
{
	split(name, address, strchr(address, '/'));
	name->transport = KVSSD_TRANSPORT_TCP;
	if (name->tenant && !*name->tenant) {
		name->tenant = NULL;
		name->is_tenant = 0;
	}
	return name->place[0] ? 0 : fail(-EINVAL, "the address lacks a host");
}

/* A node that is missing is judged by its name, for the sake of the message. */
static void judge_missing(struct name *name)
{
	const char *path = name->place;

	if (starts_with(path, "/dev/kvssdctl") || starts_with(path, "/dev/kvssd/by-uuid/")) {
		name->transport = KVSSD_TRANSPORT_DRIVER;
	} else if (starts_with(path, "/dev/kvssd")) {
		name->transport = KVSSD_TRANSPORT_DRIVER;
		name->is_tenant = 1;
	}
}

static void parse_path(struct name *name, const char *text)
{
	const char *colon = strrchr(text, ':');
	struct stat st;
	bool exists = !stat(text, &st);

	/* A path may hold colons of its own, as those in /dev/disk/by-path do. */
	if (exists || (colon && strchr(colon, '/')))
		colon = NULL;
	split(name, text, colon);
	if (colon)
		exists = !stat(name->place, &st);
	name->transport = KVSSD_TRANSPORT_IMAGE;
	if (!exists) {
		judge_missing(name);
	} else if (S_ISCHR(st.st_mode)) {
		name->transport = KVSSD_TRANSPORT_DRIVER;
		name->is_tenant |= node_kind(st.st_rdev) == NODE_TENANT;
	}
}

int name_parse(struct name *name, const char *text)
{
	size_t scheme_len;

	if (!text || !*text)
		return fail(-EINVAL, "the name is empty");
	if (strlen(text) >= sizeof(name->place))
		return fail_plainly(-ENAMETOOLONG);
	if (starts_with(text, TCP_SCHEME))
		return parse_address(name, text + strlen(TCP_SCHEME));
	if (is_ceph_name(text)) {
		split(name, text, strchr(text + strlen(CEPH_SCHEME), ':'));
		name->transport = KVSSD_TRANSPORT_IMAGE;
		return 0;
	}
	scheme_len = strspn(text, LETTERS DIGITS "+-");
	if (scheme_len && starts_with(text + scheme_len, "://"))
		return fail(-EINVAL, "the address of a remote device starts with " TCP_SCHEME
				     ", and an image in Ceph with " CEPH_SCHEME);
	parse_path(name, text);
	return 0;
}

int kvssd_name_transport(const char *name, int *is_tenant)
{
	struct name parsed;
	int err = name_parse(&parsed, name);

	if (err)
		return err;
	if (is_tenant)
		*is_tenant = parsed.is_tenant;
	return (int)parsed.transport;
}
