// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "load.h"
#include "term.h"

static void *new_chunk(long size)
{
	return xcalloc(1, size);
}

void pool_init(struct load *load)
{
	obstack_specify_allocation(&load->pool, 0, 0, new_chunk, free);
}

/* Chunks come zeroed, and nothing in them is ever reused. */
void *pool_alloc(struct load *load, size_t count, size_t size)
{
	return obstack_alloc(&load->pool, (int)(count * size));
}

char *pool_copy(struct load *load, struct span text)
{
	return memcpy(pool_alloc(load, text.len + 1, 1), text.data, text.len);
}

char *pool_unescape(struct load *load, const char *name)
{
	char *plain = pool_alloc(load, strlen(name) + 1, 1);

	for (char *to = plain; *name; name++) {
		name += *name == '\\' && name[1];
		*to++ = *name;
	}
	return plain;
}

struct name_list pool_split(struct load *load, const char *list)
{
	struct name_list split = {};

	for (const char *rest = list; rest; split.count++)
		attr_list_take(&rest);
	split.names = pool_alloc(load, split.count, sizeof(*split.names));
	for (size_t i = 0; list; i++)
		split.names[i] = pool_copy(load, attr_list_take(&list));
	return split;
}
