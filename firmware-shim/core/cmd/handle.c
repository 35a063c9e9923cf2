// SPDX-License-Identifier: MIT
#include "cmd/command.h"
#include "cmd/cursor.h"
#include "cmd/handle.h"
#include "fw.h"

#define STAGED_MAX 1024U /* per tenant: as deep as a queue of long keys may be */

static struct list *list_of(struct fw *fw, struct tenant *tenant)
{
	return tenant ? &tenant->handles : &fw->requests.device_handles;
}

/* Every tenant's list, and last the anchor's. */
static struct list *nth_list(struct fw *fw, uint32_t n)
{
	return list_of(fw, n < fw->tenants.count ? fw->tenants.table[n] : NULL);
}

/* Each list is in order of last use. */
struct handle *handle_find(struct fw *fw, struct tenant *tenant, const struct fw_host *host,
			   uint32_t id)
{
	struct list *list = list_of(fw, tenant);

	list_for_each(struct handle, handle, list, link) {
		if (handle->id != id || handle->host != host)
			continue;
		handle->last_used = sched_now(&fw->sched);
		list_remove(list, &handle->link);
		list_append(list, &handle->link);
		return handle;
	}
	return NULL;
}

struct handle *handle_create(struct fw *fw, struct tenant *tenant, const struct fw_host *host,
			     uint32_t id)
{
	struct handle *handle = mem_borrow_firmly(&fw->sched, sizeof(*handle));

	if (handle)
		*handle = (struct handle){ .tenant = tenant, .host = host, .id = id };
	return handle;
}

void handle_free(struct fw *fw, struct handle *handle)
{
	if (!handle)
		return;
	if (handle->reply)
		cursor_abandon(handle->reply);
	mem_return(&fw->sched, handle->data);
	mem_return(&fw->sched, handle);
}

void handle_detach(struct fw *fw, struct handle *handle)
{
	list_remove(list_of(fw, handle->tenant), &handle->link);
}

void handle_drop(struct fw *fw, struct handle *handle)
{
	if (!handle)
		return;
	handle_detach(fw, handle);
	handle_free(fw, handle);
}

/* While its command waited, the tenant may have been destroyed, or renamed away from the host. */
static bool has_lost_tenant(const struct handle *handle)
{
	return handle->tenant &&
	       (handle->tenant->destroyed || !host_may_use(handle->host, handle->tenant));
}

void handle_attach(struct fw *fw, struct handle *handle)
{
	struct list *list = list_of(fw, handle->tenant);
	struct handle *oldest = NULL;
	uint32_t alike = 0;

	if (device_is_closing(&fw->dev) || has_lost_tenant(handle)) {
		handle_free(fw, handle);
		return;
	}
	handle_drop(fw, handle_find(fw, handle->tenant, handle->host, handle->id));
	list_for_each(struct handle, other, list, link)
		if (!other->reply == !handle->reply && !alike++)
			oldest = other;
	if (alike >= (handle->reply ? KVSSD_CURSORS_MAX : STAGED_MAX))
		handle_drop(fw, oldest);
	handle->last_used = sched_now(&fw->sched);
	list_append(list, &handle->link);
}

static void drop_matching(struct fw *fw, struct list *list, const struct fw_host *host)
{
	for (struct link *link = list->first, *next; link; link = next) {
		struct handle *handle = container_of(link, struct handle, link);

		next = link->next;
		if (!host || handle->host == host)
			handle_drop(fw, handle);
	}
}

void handles_drop(struct fw *fw, struct tenant *tenant, const struct fw_host *host)
{
	if (tenant)
		drop_matching(fw, &tenant->handles, host);
	for (uint32_t n = 0; !tenant && n <= fw->tenants.count; n++)
		drop_matching(fw, nth_list(fw, n), host);
}

void fw_host_gone(struct fw *fw, struct fw_host *host)
{
	handles_drop(fw, NULL, host);
}

/* The tenant that has the most idle handles gives one up. */
bool handles_drop_idle(struct fw *fw)
{
	struct handle *chosen = NULL;
	uint64_t now = sched_now(&fw->sched);
	uint32_t most = 0;

	for (uint32_t n = 0; n <= fw->tenants.count; n++) {
		struct handle *oldest = NULL;
		uint32_t idle = 0;

		list_for_each(struct handle, handle, nth_list(fw, n), link)
			if (now - handle->last_used >= HANDLE_IDLE_NS &&
			    (!handle->reply || cursor_is_waiting(handle->reply)) && !idle++)
				oldest = handle;
		if (idle > most) {
			most = idle;
			chosen = oldest;
		}
	}
	handle_drop(fw, chosen);
	return chosen;
}

uint32_t handles_count_cursors(const struct tenant *tenant)
{
	uint32_t count = 0;

	list_for_each(struct handle, handle, &tenant->handles, link)
		count += handle->reply != NULL;
	return count;
}
