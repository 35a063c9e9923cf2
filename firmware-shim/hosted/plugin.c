// SPDX-License-Identifier: MIT
#include <dlfcn.h>
#include <libgen.h>
#include <limits.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/util.h"
#include "plugin.h"

static const char *const places[] = { ".", "../lib" };

/* The file that holds this code. A relative name will not do: the program may have moved on. */
static bool find_self(char path[PATH_MAX])
{
	struct link_map *map;
	Dl_info info;

	if (!dladdr1(places, &info, (void **)&map, RTLD_DL_LINKMAP))
		return false;
	if (!map->l_name[0])
		return realpath("/proc/self/exe", path);
	return map->l_name[0] == '/' && realpath(map->l_name, path);
}

static bool belongs_to(const char *path, uid_t owner)
{
	struct stat st;

	return !lstat(path, &st) && (!st.st_uid || st.st_uid == owner);
}

/* Anyone can put a file beside a program in /tmp, or make /tmp/lib. */
static bool is_trusted(const char *path, uid_t owner)
{
	char copy[PATH_MAX];

	(void)snprintf(copy, sizeof(copy), "%s", path);
	return belongs_to(path, owner) && belongs_to(dirname(copy), owner);
}

static bool find_beside_self(const char *name, char found[PATH_MAX])
{
	char self[PATH_MAX], path[PATH_MAX];
	const char *folder;
	struct stat st;

	if (!find_self(self) || stat(self, &st))
		return false;
	folder = dirname(self);
	for (size_t i = 0; i < ARRAY_SIZE(places); i++)
		if (snprintf(path, sizeof(path), "%s/%s/%s", folder, places[i], name) < PATH_MAX &&
		    realpath(path, found) && is_trusted(found, st.st_uid))
			return true;
	return false;
}

void *plugin_open(const char *name)
{
	char path[PATH_MAX];

	return dlopen(find_beside_self(name, path) ? path : name, RTLD_NOW | RTLD_LOCAL);
}
