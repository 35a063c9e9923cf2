// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "draft.h"
#include "folder.h"

#define MARK ".restoring-"
#define DIGITS 16
#define SUFFIX_LEN (sizeof(MARK) - 1 + DIGITS)
#define STEM_MAX (KVSSD_NAME_MAX - SUFFIX_LEN)

/* The checksum keeps long names apart, and no user would choose the result. */
void name_draft(char draft[KVSSD_NAME_MAX + 1], const char *name)
{
	snprintf(draft, KVSSD_NAME_MAX + 1, "%.*s" MARK "%0*" PRIx64, (int)STEM_MAX, name, DIGITS,
		 backup_checksum(name, strlen(name), 0));
}

bool is_draft_of(const char *draft, const char *name)
{
	char expected[KVSSD_NAME_MAX + 1];

	name_draft(expected, name);
	return !strcmp(draft, expected);
}

bool is_draft(const char *name)
{
	char stem[STEM_MAX + 1] = "";
	size_t len = strlen(name);

	/* Its stem may have been cut, so the checksum cannot be confirmed. */
	if (len == KVSSD_NAME_MAX)
		return !strncmp(name + STEM_MAX, MARK, strlen(MARK)) &&
		       strspn(name + len - DIGITS, "0123456789abcdef") == DIGITS;
	if (len <= SUFFIX_LEN || len > KVSSD_NAME_MAX)
		return false;
	memcpy(stem, name, len - SUFFIX_LEN);
	return is_draft_of(name, stem);
}
