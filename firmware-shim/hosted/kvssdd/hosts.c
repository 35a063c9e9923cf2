// SPDX-License-Identifier: MIT
#include <errno.h>
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "error.h"
#include "hosts.h"
#include "kvssd_lineage.h"

#define BLANKS " \t\r\n"
#define PATTERN_CHARACTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_.-*"

bool nqn_is_valid(const char *text, size_t size)
{
	size_t len = strnlen(text, size);

	if (len <= 4 || len > NVMF_NQN_MAX || len == size || memcmp(text, "nqn.", 4) != 0)
		return false;
	for (size_t i = 0; i < len; i++)
		if (text[i] <= ' ' || text[i] > '~')
			return false;
	return true;
}

bool parse_count(const char *text, uint32_t max, uint32_t *count)
{
	unsigned long long value = strtoull(text, NULL, 10);

	*count = (uint32_t)value;
	return !text[strspn(text, "0123456789")] && value >= 1 && value <= max;
}

static int parse_grants(struct host *host, char *list, struct cause *cause)
{
	size_t room = 1;

	for (const char *comma = list; (comma = strchr(comma, ',')); comma++)
		room++;
	host->grants = calloc(room, sizeof(*host->grants));
	if (!host->grants)
		return cause_errno(cause, NULL);
	for (char *nsid; (nsid = strsep(&list, ","));) {
		struct tenant_grant *grant = &host->grants[host->grant_count++];
		const char *pattern = strsep(&nsid, "@");
		size_t len = strlen(pattern);

		if (!len || len > KVSSD_NAME_MAX || strspn(pattern, PATTERN_CHARACTERS) != len)
			return cause_set(cause, -EINVAL, "item %zu of tenants= is no tenant name",
					 host->grant_count);
		if (nsid && !parse_count(nsid, UINT32_MAX, &grant->nsid))
			return cause_set(cause, -EINVAL, "a namespace id must follow %s@", pattern);
		memcpy(grant->pattern, pattern, len);
	}
	return 0;
}

static int parse_key(struct dhchap_key *key, const char *text, struct cause *cause)
{
	int err = dhchap_parse_key(text, key);

	return err ? cause_set(cause, err, "%s", error_detail(err)) : 0;
}

/* A word that is not understood may be a key, so no message repeats it. */
static int parse_setting(struct host *host, char *value, struct cause *cause)
{
	const char *name = strsep(&value, "=");

	if (!value && !strcmp(name, "manage")) {
		host->manages = true;
		return 0;
	}
	if (value && !strcmp(name, "key") && !host->key.len)
		return parse_key(&host->key, value, cause);
	if (value && !strcmp(name, "device-key") && !host->device_key.len)
		return parse_key(&host->device_key, value, cause);
	if (value && !strcmp(name, "tenants") && !host->grants)
		return parse_grants(host, value, cause);
	if (value && !strcmp(name, "connections") && !host->connections)
		return parse_count(value, UINT16_MAX, &host->connections) && host->connections > 1 ?
			       0 :
			       cause_set(cause, -EINVAL, "connections= takes 2 to %d", UINT16_MAX);
	return cause_set(
		cause, -EINVAL,
		"the settings are key=, device-key=, tenants=, connections= and manage, each once");
}

static int parse_line(struct hosts *hosts, char *line, struct cause *cause)
{
	char *rest, *word = strtok_r(line, BLANKS, &rest);
	struct host *host;

	if (!word || *word == '#')
		return 0;
	if (!nqn_is_valid(word, SIZE_MAX))
		return cause_set(
			cause, -EINVAL,
			"a line starts with a host NQN, such as nqn.2014-08.org.example:db1");
	if (hosts_find(hosts, word))
		return cause_set(cause, -EINVAL, "this host is listed twice");
	host = reallocarray(hosts->all, hosts->count + 1, sizeof(*host));
	if (!host)
		return cause_errno(cause, NULL);
	hosts->all = host;
	host = memset(&host[hosts->count++], 0, sizeof(*host));
	memcpy(host->nqn, word, strlen(word));

	while ((word = strtok_r(NULL, BLANKS, &rest)) && *word != '#') {
		int err = parse_setting(host, word, cause);

		if (err)
			return err;
	}
	if (!host->connections)
		host->connections = HOST_CONNECTIONS_DEFAULT;
	return host->key.len ? 0 : cause_set(cause, -EINVAL, "each host needs a key=");
}

int hosts_read(struct hosts *hosts, FILE *file, struct cause *cause)
{
	unsigned int number = 0;
	struct cause detail;
	char *line = NULL;
	size_t size = 0;
	int err = 0;

	*hosts = (struct hosts){};
	while (!err && getline(&line, &size, file) >= 0) {
		number++;
		err = parse_line(hosts, line, &detail);
		explicit_bzero(line, size);
	}
	if (err)
		err = cause_set(cause, err, "line %u: %.280s", number, detail.text);
	else if (ferror(file))
		err = cause_errno(cause, NULL);
	free(line);
	if (err)
		hosts_free(hosts);
	return err;
}

int hosts_load(struct hosts *hosts, const char *path, struct cause *cause)
{
	FILE *file = fopen(path, "re");
	struct stat status;
	int err;

	if (!file)
		return cause_errno(cause, NULL);
	if (fstat(fileno(file), &status))
		err = cause_errno(cause, NULL);
	else if (S_ISREG(status.st_mode) && status.st_mode & (S_IRWXO | S_IWGRP))
		err = cause_set(
			cause, -EPERM,
			"it holds keys, and other users can read or change it; run chmod 600 on it");
	else
		err = hosts_read(hosts, file, cause);
	fclose(file);
	return err;
}

void hosts_free(struct hosts *hosts)
{
	for (size_t i = 0; i < hosts->count; i++) {
		free(hosts->all[i].grants);
		explicit_bzero(&hosts->all[i], sizeof(hosts->all[i]));
	}
	free(hosts->all);
	*hosts = (struct hosts){};
}

const struct host *hosts_find(const struct hosts *hosts, const char *nqn)
{
	for (size_t i = 0; i < hosts->count; i++)
		if (!strcmp(hosts->all[i].nqn, nqn))
			return &hosts->all[i];
	return NULL;
}

bool host_is_granted(const struct host *host, const struct kvssd_tenant *tenant)
{
	for (size_t i = 0; i < host->grant_count; i++) {
		const struct tenant_grant *grant = &host->grants[i];

		if (grant->nsid && grant->nsid != tenant->nsid)
			continue;
		/* A grant that is bound to one tenant follows it through renames. */
		if (!fnmatch(grant->pattern, tenant->name, 0) ||
		    (grant->nsid && kvssd_began_as(kvssd_lineage(tenant), grant->pattern)))
			return true;
	}
	return false;
}

bool host_equals(const struct host *a, const struct host *b)
{
	return !strcmp(a->nqn, b->nqn) && !memcmp(&a->key, &b->key, sizeof(a->key)) &&
	       !memcmp(&a->device_key, &b->device_key, sizeof(a->device_key)) &&
	       a->manages == b->manages && a->grant_count == b->grant_count &&
	       (!a->grant_count ||
		!memcmp(a->grants, b->grants, a->grant_count * sizeof(*a->grants)));
}
