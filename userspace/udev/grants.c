// SPDX-License-Identifier: MIT
#include <acl/libacl.h>
#include <errno.h>
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "error.h"
#include "grants.h"
#include "kvssd_lineage.h"
#include "kvssd_nvme.h"
#include "lazy.h"
#include "link_names.h"

#define RULES_FOLDER "/etc/udev/rules.d"
#define DRAFT RULES_FOLDER "/.kvssd-grant" /* udev reads only names that end in .rules */
#define PATH_SIZE 128

/* What precedes the grants in a rule. Release 0.1.0 gave each a line of its own. */
#define PROPERTY "ENV{KVSSD_GRANTS}=\""
#define GRANT_LINE "# grant "
#define TITLE "# Who may open the "
#define TITLE_END ". Change this with kvctl grant.\n"
#define LINEAGE_LINE "# lineage "

static struct {
	LAZY_POINTER(acl_cmp);
	LAZY_POINTER(acl_free);
	LAZY_POINTER(acl_from_text);
	LAZY_POINTER(acl_get_file);
	LAZY_POINTER(acl_set_file);
} acl;

static const struct lazy_symbol symbols[] = {
	LAZY_SYMBOL(acl, acl_cmp),	 LAZY_SYMBOL(acl, acl_free),
	LAZY_SYMBOL(acl, acl_from_text), LAZY_SYMBOL(acl, acl_get_file),
	LAZY_SYMBOL(acl, acl_set_file),	 {},
};

static struct lazy_library libacl = { "libacl.so.1", symbols, false };

static void rule_path(const struct grants *grants, char path[PATH_SIZE])
{
	(void)snprintf(path, PATH_SIZE, RULES_FOLDER "/70-kvssd-%s-%u.rules", grants->uuid,
		       grants->nsid);
}

int grants_lock(void)
{
	int fd = open(RULES_FOLDER, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	int err;

	if (fd < 0)
		return fail_errno("a grant needs udev: " RULES_FOLDER);
	if (!flock(fd, LOCK_EX))
		return fd;
	err = fail_errno(RULES_FOLDER);
	close(fd);
	return err;
}

/* As setfacl spells them: "u:1000:rw,g:100:r". */
static void print_grants(const struct grants *grants, char text[GRANTS_TEXT_SIZE])
{
	*text = '\0';
	for (int i = 0; i < grants->count; i++) {
		const struct grant *grant = &grants->list[i];

		text += sprintf(text, "%s%c:%u:%s", i ? "," : "", grant->is_group ? 'g' : 'u',
				grant->id, grant->writes ? "rw" : "r");
	}
}

static bool parse_grant(const char *text, struct grant *grant)
{
	unsigned long long id;
	char *end;

	if ((text[0] != 'u' && text[0] != 'g') || text[1] != ':')
		return false;
	id = strtoull(text + 2, &end, 10);
	grant->is_group = text[0] == 'g';
	grant->id = (unsigned int)id;
	grant->writes = !strcmp(end, ":rw");
	return end != text + 2 && id < UINT_MAX && (grant->writes || !strcmp(end, ":r"));
}

/* Notes what a line says of the tenant that its rule was written for. */
static void parse_subject(struct granted_node *subject, const char *line)
{
	const size_t start = strlen(TITLE "tenant ");
	const char *end = strstr(line, TITLE_END);

	if (end && !strncmp(line, TITLE "tenant ", start))
		(void)snprintf(subject->name, sizeof(subject->name), "%.*s",
			       (int)(end - line - start), line + start);
	else if (!strncmp(line, LINEAGE_LINE, strlen(LINEAGE_LINE)))
		subject->lineage = strtoull(line + strlen(LINEAGE_LINE), NULL, 10);
}

/* Adds the grants that a line holds, if any. */
static bool parse_line(struct grants *grants, char *line)
{
	char *text = *line == '#' ? NULL : strstr(line, PROPERTY);

	if (text)
		text += strlen(PROPERTY);
	else if (!strncmp(line, GRANT_LINE, strlen(GRANT_LINE)))
		text = line + strlen(GRANT_LINE);
	else
		return true;
	text[strcspn(text, "\"\n")] = '\0';
	while (text) {
		if (grants->count == GRANTS_MAX ||
		    !parse_grant(strsep(&text, ","), &grants->list[grants->count++]))
			return false;
	}
	return true;
}

int grants_read(struct grants *grants)
{
	char path[PATH_SIZE], *line = NULL;
	struct granted_node subject = {};
	size_t size = 0;
	int err = 0;
	FILE *file;

	rule_path(grants, path);
	grants->count = 0;
	grants->stale = false;
	file = fopen(path, "re");
	if (!file)
		return errno == ENOENT ? 0 : fail_errno(path);
	while (!err && getline(&line, &size, file) > 0) {
		parse_subject(&subject, line);
		if (!parse_line(grants, line))
			err = fail(-EBADMSG, "%s was edited; remove it and grant again", path);
	}
	if (!err && ferror(file))
		err = fail_errno(path);
	grants->stale =
		grants->name && *subject.name &&
		!kvssd_is_same_tenant(subject.name, subject.lineage, grants->name, grants->lineage);
	if (err || grants->stale)
		grants->count = 0;
	free(line);
	(void)fclose(file);
	return err;
}

static bool read_absent_node(const char *file, struct granted_node *node)
{
	char path[PATH_MAX], nsid[11];
	int end = 0;
	FILE *rule;

	*node = (struct granted_node){};
	if (sscanf(file, "70-kvssd-%36[0-9a-f-]-%10[0-9].rules%n", node->uuid, nsid, &end) != 2 ||
	    !end || file[end])
		return false;
	node->nsid = (unsigned int)strtoul(nsid, NULL, 10);
	(void)snprintf(path, sizeof(path), "/dev/kvssd/by-uuid/%s", node->uuid);
	if (!access(path, F_OK))
		return false;
	(void)snprintf(path, sizeof(path), RULES_FOLDER "/%s", file);
	rule = fopen(path, "re");
	while (rule && fgets(path, sizeof(path), rule))
		parse_subject(node, path);
	if (*node->name)
		link_name_latest(node->name, node->uuid, node->nsid);
	return rule && !fclose(rule);
}

int grants_of_absent_devices(struct granted_node **nodes)
{
	struct dirent **files = NULL;
	int total = scandir(RULES_FOLDER, &files, NULL, versionsort), count = 0;

	*nodes = total > 0 ? calloc((size_t)total, sizeof(**nodes)) : NULL;
	for (int i = 0; i < total; i++) {
		count += *nodes && read_absent_node(files[i]->d_name, *nodes + count);
		free(files[i]);
	}
	free(files);
	return count;
}

/* Only numbers, hex digits and a checked tenant name go in: nothing that udev would expand. */
static bool print_rule(int fd, const struct grants *grants)
{
	char text[GRANTS_TEXT_SIZE], nsid[12] = "";

	if (grants->lineage && dprintf(fd, LINEAGE_LINE "%llu\n", grants->lineage) < 0)
		return false;
	print_grants(grants, text);
	if (grants->nsid != KVSSD_ANCHOR_NSID)
		(void)snprintf(nsid, sizeof(nsid), "%u", grants->nsid);
	return dprintf(fd,
		       TITLE
		       "%s%s" TITLE_END
		       "SUBSYSTEM==\"kvssd\", ENV{KVSSD_UUID}==\"%s\", ENV{KVSSD_NSID}==\"%s\", " PROPERTY
		       "%s\"\n",
		       *nsid ? "tenant " : "device", *nsid ? grants->name : "", grants->uuid, nsid,
		       text) > 0;
}

static int replace_rule(const char *path, const struct grants *grants)
{
	int fd = open(DRAFT, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0644);
	int err = 0;

	if (fd < 0)
		return fail_errno(path);
	if (fchmod(fd, 0644) || !print_rule(fd, grants) || fsync(fd) || rename(DRAFT, path)) {
		err = fail_errno(path);
		(void)unlink(DRAFT);
	}
	close(fd);
	return err;
}

int grants_write(int lock, const struct grants *grants)
{
	char path[PATH_SIZE];
	int err = 0;

	rule_path(grants, path);
	if (grants->count)
		err = replace_rule(path, grants);
	else if (unlink(path) && errno != ENOENT)
		err = fail_errno(path);
	return err || !fsync(lock) ? err : fail_errno(path);
}

mode_t grants_mode(const struct grants *grants)
{
	mode_t mode = S_IRUSR | S_IWUSR;

	for (int i = 0; i < grants->count; i++)
		mode |= S_IRGRP | (grants->list[i].writes ? S_IWGRP : 0);
	return mode;
}

/* NULL on failure. Needs libacl. */
static acl_t acl_of(const struct grants *grants)
{
	char entries[GRANTS_TEXT_SIZE], text[GRANTS_TEXT_SIZE + 32] = "u::rw,g::-,o::-";

	print_grants(grants, entries);
	if (grants->count)
		(void)sprintf(strchr(text, '\0'), ",m::%s,%s",
			      grants_mode(grants) & S_IWGRP ? "rw" : "r", entries);
	return acl.acl_from_text(text);
}

int grants_apply(const struct grants *grants, const char *node)
{
	int err = lazy_load(&libacl);
	acl_t wanted;

	if (err)
		return err;
	wanted = acl_of(grants);
	if (!wanted)
		return fail_errno(node);
	if (chown(node, 0, 0) || acl.acl_set_file(node, ACL_TYPE_ACCESS, wanted))
		err = fail_errno(node);
	acl.acl_free(wanted);
	return err;
}

bool grants_are_applied(const struct grants *grants, const char *node)
{
	acl_t wanted, found;
	struct stat st;
	bool same;

	if (lazy_load(&libacl) || stat(node, &st) || st.st_uid)
		return false;
	wanted = acl_of(grants);
	found = acl.acl_get_file(node, ACL_TYPE_ACCESS);
	same = wanted && found && !acl.acl_cmp(wanted, found);
	acl.acl_free(wanted);
	acl.acl_free(found);
	return same;
}
