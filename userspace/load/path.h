/* SPDX-License-Identifier: MIT */
/*
 * Follows a path, as the device's parser has read it, to a key or to the records.
 * A query's path fans out over arrays; here it leads to one value at most.
 *
 * A step is how many bytes of the path have been followed. It starts at 0, and is
 * path->len at the path's end.
 */
#ifndef KVSSD_LOAD_PATH_H
#define KVSSD_LOAD_PATH_H

#include "json/attr.h"
#include "load.h"

#define STEP_NOWHERE (-1)

/* option names the text's origin for a message. The empty path leads to the value itself. */
int path_parse(struct load *load, struct attr *path, const char *text, const char *option);
/* The step inside this member or element, or STEP_NOWHERE if the path leads elsewhere. */
int path_after_name(const struct attr *path, int step, struct span name);
int path_after_index(const struct attr *path, int step, size_t index);
/*
 * The value at the path in well-formed JSON; its data is NULL if there is none. Of
 * members with one name it takes the last, as jq does.
 */
struct span path_find(const struct attr *path, int step, struct span value, struct buffer *scratch);

#endif
