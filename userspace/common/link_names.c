// SPDX-License-Identifier: MIT
#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "error.h"
#include "link_names.h"

#define OWNER "owner"
#define NEXT_OWNER "owner.new"

/* A change to one name's folder. */
struct change {
	const char *name;
	const char *uuid;
	char entry[UUID_STR_LEN + 12];
	int names; /* LINK_NAMES_FOLDER, locked */
	int folder;
};

bool link_name_owner(const char *name, char uuid[UUID_STR_LEN])
{
	char path[PATH_MAX];

	(void)snprintf(path, sizeof(path), LINK_NAMES_FOLDER "/%s/" OWNER, name);
	if (readlink(path, uuid, UUID_STR_LEN) != UUID_STR_LEN - 1)
		return false;
	uuid[UUID_STR_LEN - 1] = '\0';
	return true;
}

bool link_name_is_owned_by(const char *name, const char *uuid)
{
	char owner[UUID_STR_LEN];

	return link_name_owner(name, owner) && !strcmp(owner, uuid);
}

/* Whether this device, or with "*" any device, is recorded as having the tenant. */
static bool has_entry(const char *name, const char *uuid)
{
	char pattern[PATH_MAX];
	glob_t found;
	int result;

	(void)snprintf(pattern, sizeof(pattern), LINK_NAMES_FOLDER "/%s/%s-*", name, uuid);
	result = glob(pattern, GLOB_ERR, NULL, &found);
	globfree(&found);
	/* When in doubt, the name stays where it is. */
	return result != GLOB_NOMATCH;
}

/* The entries of one tenant, under any name. The caller frees them, also after a failure. */
static int find_entries(glob_t *found, const char *uuid, unsigned int nsid)
{
	char pattern[PATH_MAX];

	(void)snprintf(pattern, sizeof(pattern), LINK_NAMES_FOLDER "/*/%s-%u", uuid, nsid);
	return glob(pattern, 0, NULL, found) == GLOB_NOSPACE ? fail_plainly(-ENOMEM) : 0;
}

/* Cuts an entry's path down to its name. */
static const char *name_in(char *path)
{
	*strrchr(path, '/') = '\0';
	return path + strlen(LINK_NAMES_FOLDER "/");
}

void link_name_latest(char name[KVSSD_NAME_MAX + 1], const char *uuid, unsigned int nsid)
{
	char path[PATH_MAX];
	glob_t found = {};

	(void)snprintf(path, sizeof(path), LINK_NAMES_FOLDER "/%s/%s-%u", name, uuid, nsid);
	if (!access(path, F_OK))
		return;
	if (!find_entries(&found, uuid, nsid) && found.gl_pathc)
		(void)snprintf(name, KVSSD_NAME_MAX + 1, "%s", name_in(found.gl_pathv[0]));
	globfree(&found);
}

/* The functions from here to run() return true, or false with the cause in errno. */

static bool set_owner(const struct change *change)
{
	(void)unlinkat(change->folder, NEXT_OWNER, 0);
	return !symlinkat(change->uuid, change->folder, NEXT_OWNER) &&
	       !renameat(change->folder, NEXT_OWNER, change->folder, OWNER);
}

static bool add_entry(const struct change *change)
{
	return (!mknodat(change->folder, change->entry, S_IFREG | 0644, 0) || errno == EEXIST) &&
	       !fsync(change->folder) && !fsync(change->names);
}

static bool claim(const struct change *change)
{
	return set_owner(change) && add_entry(change);
}

static bool add(const struct change *change)
{
	char owner[UUID_STR_LEN];

	if (!link_name_owner(change->name, owner))
		return claim(change);
	if (!faccessat(change->folder, change->entry, F_OK, 0))
		return true;
	return has_entry(change->name, owner) ? add_entry(change) : claim(change);
}

static bool remove_entry(const struct change *change)
{
	if (unlinkat(change->folder, change->entry, 0) && errno != ENOENT)
		return false;
	if (has_entry(change->name, "*"))
		return !fsync(change->folder);
	(void)unlinkat(change->folder, OWNER, 0);
	return !unlinkat(change->names, change->name, AT_REMOVEDIR) && !fsync(change->names);
}

/* Opens a folder, which it makes if need be. */
static int open_folder(int parent, const char *name)
{
	if (mkdirat(parent, name, 0755) && errno != EEXIST)
		return -1;
	return openat(parent, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

static int run(bool (*make)(const struct change *), const char *name, const char *uuid,
	       unsigned int nsid)
{
	struct change change = { .name = name, .uuid = uuid, .folder = -1 };
	int err;

	(void)snprintf(change.entry, sizeof(change.entry), "%s-%u", uuid, nsid);
	(void)mkdir("/etc/kvssd", 0755);
	change.names = open_folder(AT_FDCWD, LINK_NAMES_FOLDER);
	if (change.names < 0)
		return fail_errno(LINK_NAMES_FOLDER);
	if (!flock(change.names, LOCK_EX))
		change.folder = open_folder(change.names, name);
	err = change.folder >= 0 && make(&change) ? 0 : fail_errno(LINK_NAMES_FOLDER);
	if (change.folder >= 0)
		close(change.folder);
	close(change.names);
	return err;
}

int link_name_add(const char *name, const char *uuid, unsigned int nsid)
{
	return run(add, name, uuid, nsid);
}

int link_name_remove(const char *name, const char *uuid, unsigned int nsid)
{
	return run(remove_entry, name, uuid, nsid);
}

int link_name_remove_others(const char *name, const char *uuid, unsigned int nsid)
{
	glob_t found = {};
	int err = find_entries(&found, uuid, nsid);

	for (size_t i = 0; !err && i < found.gl_pathc; i++) {
		const char *other = name_in(found.gl_pathv[i]);

		if (strcmp(other, name) != 0)
			err = link_name_remove(other, uuid, nsid);
	}
	globfree(&found);
	return err;
}

int link_name_claim(const char *name, const char *uuid, unsigned int nsid)
{
	return run(claim, name, uuid, nsid);
}
