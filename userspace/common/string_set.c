// SPDX-License-Identifier: MIT
#include <search.h>
#include <stdlib.h>

#include "string_set.h"

struct member {
	struct span string; /* first, so that a span can serve as a search key */
	size_t number;
	char bytes[];
};

static int compare_members(const void *a, const void *b)
{
	return span_compare(*(const struct span *)a, *(const struct span *)b);
}

ssize_t string_set_find(const struct string_set *set, struct span string)
{
	struct member *const *found = tfind(&string, &set->tree, compare_members);

	return found ? (ssize_t)(*found)->number : -1;
}

size_t string_set_add(struct string_set *set, struct span string)
{
	ssize_t known = string_set_find(set, string);
	struct member *member;

	if (known >= 0)
		return known;
	set->strings = xgrow(set->strings, set->count, sizeof(*set->strings));
	member = xcalloc(1, sizeof(*member) + string.len + 1);
	*member = (struct member){ { member->bytes, string.len }, set->count };
	if (string.len)
		memcpy(member->bytes, string.data, string.len);
	if (!tsearch(member, &set->tree, compare_members)) {
		free(member);
		out_of_memory();
	}
	set->strings[set->count] = member->bytes;
	return set->count++;
}

const char *string_set_keep(struct string_set *set, struct span string)
{
	size_t number = string_set_add(set, string);

	return set->strings[number];
}

void string_set_free(struct string_set *set)
{
	tdestroy(set->tree, free);
	free(set->strings);
}
