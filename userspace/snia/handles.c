// SPDX-License-Identifier: MIT
/* The open devices and key spaces of this process. */
#include "snia.h"

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t released = PTHREAD_COND_INITIALIZER;
static struct handle *handles;
static uintptr_t last_id;

static struct handle **link_to(enum handle_kind kind, const void *id)
{
	struct handle **link = &handles;

	while (*link && ((*link)->id != id || (*link)->kind != kind))
		link = &(*link)->next;
	return link;
}

static void *child_of(const void *parent, const char *name)
{
	for (struct handle *handle = handles; handle; handle = handle->next)
		if (handle->parent == parent && (!name || !strcmp(handle->name, name)))
			return handle->id;
	return NULL;
}

bool handle_add(struct handle *handle)
{
	bool unique;

	pthread_mutex_lock(&lock);
	unique = !handle->parent || !child_of(handle->parent, handle->name);
	if (unique) {
		handle->id = (void *)++last_id;
		handle->next = handles;
		handles = handle;
	}
	pthread_mutex_unlock(&lock);
	return unique;
}

struct handle *handle_hold(enum handle_kind kind, const void *id)
{
	struct handle *handle;

	pthread_mutex_lock(&lock);
	handle = *link_to(kind, id);
	if (handle)
		handle->holders++;
	pthread_mutex_unlock(&lock);
	return handle;
}

void handle_release(struct handle *handle)
{
	pthread_mutex_lock(&lock);
	if (!--handle->holders)
		pthread_cond_broadcast(&released);
	pthread_mutex_unlock(&lock);
}

struct handle *handle_remove(enum handle_kind kind, const void *id)
{
	struct handle **link, *handle;

	pthread_mutex_lock(&lock);
	link = link_to(kind, id);
	handle = *link;
	if (handle)
		*link = handle->next;
	while (handle && handle->holders)
		pthread_cond_wait(&released, &lock);
	pthread_mutex_unlock(&lock);
	return handle;
}

void *handle_find_child(const void *parent, const char *name)
{
	void *id;

	pthread_mutex_lock(&lock);
	id = child_of(parent, name);
	pthread_mutex_unlock(&lock);
	return id;
}
