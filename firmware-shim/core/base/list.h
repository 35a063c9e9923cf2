/* SPDX-License-Identifier: MIT */
/*
 * Intrusive doubly linked lists. A zeroed list is empty. Nothing here waits.
 *
 * Invariant: a link is in at most one list. Removal leaves its pointers as they were, so the body
 * of list_for_each() may remove the current element, but may not free it or wait.
 */
#ifndef KVSSD_BASE_LIST_H
#define KVSSD_BASE_LIST_H

#include "base/util.h"

struct link {
	struct link *next, *prev;
};

struct list {
	struct link *first, *last;
};

static inline void *link_owner(struct link *link, size_t offset)
{
	return link ? (char *)link - offset : NULL;
}

#define list_entry(link, type, member) ((type *)link_owner(link, offsetof(type, member)))

#define list_for_each(type, pos, list, member)                         \
	for (type *pos = list_entry((list)->first, type, member); pos; \
	     pos = list_entry(pos->member.next, type, member))

static inline void list_append(struct list *list, struct link *link)
{
	link->next = NULL;
	link->prev = list->last;
	*(list->last ? &list->last->next : &list->first) = link;
	list->last = link;
}

/* After NULL is at the front. */
static inline void list_insert_after(struct list *list, struct link *before, struct link *link)
{
	link->prev = before;
	link->next = before ? before->next : list->first;
	*(link->next ? &link->next->prev : &list->last) = link;
	*(before ? &before->next : &list->first) = link;
}

static inline void list_remove(struct list *list, struct link *link)
{
	*(link->prev ? &link->prev->next : &list->first) = link->next;
	*(link->next ? &link->next->prev : &list->last) = link->prev;
}

#endif
