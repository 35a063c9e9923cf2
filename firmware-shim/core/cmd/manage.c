// SPDX-License-Identifier: MIT
/* Tenants and indexes come and go. A checkpoint makes each change durable. */
#include "cmd/command.h"
#include "kvssd_lineage.h"
#include "tenant/room.h"
#include "tenant/snapshots.h"
#include "upkeep/upkeep.h"

#define SETTINGS                                                                                   \
	(KVSSD_SET_QUOTA | KVSSD_SET_WEIGHT | KVSSD_SET_RESERVE | KVSSD_SET_TTL | KVSSD_SET_NAME | \
	 KVSSD_SET_READ_ONLY)

static int take_argument(const struct command *command, void *argument, size_t size)
{
	if (command->data_len != size)
		return -KVSSD_SC_INVALID;
	memcpy(argument, command->data, size);
	return device_begin_writing(&command->fw->dev);
}

/* A reserve is a promise, so one that the device cannot keep is refused. */
static int check_reserve(struct command *command, const struct tenant *tenant, uint64_t reserve)
{
	struct tenants *tenants = &command->fw->tenants;
	struct room_wait wait = { .bytes = MIN(reserve, UINT64_MAX / 4) };
	int err = 0;

	if (tenant)
		wait.bytes -= MIN(wait.bytes, MAX(tenant->info.reserve, tenant_used_bytes(tenant)));
	while (!err && !room_to_reserve(tenants, tenant, reserve))
		err = room_wait(tenants, &wait, &command->deadline);
	return err;
}

/* Those being created too. */
static struct tenant *tenant_named(const struct tenants *tenants, const struct kvssd_tenant *info)
{
	for (uint32_t i = 0; i < tenants->count; i++)
		if (!memcmp(tenants->table[i]->info.name, info->name, sizeof(info->name)))
			return tenants->table[i];
	return NULL;
}

static int create(struct fw *fw, struct kvssd_tenant *info, bool own_stream)
{
	struct tenants *tenants = &fw->tenants;
	struct tenant *tenant;
	int err;

	if (tenant_named(tenants, info))
		return -KVSSD_SC_EXISTS;
	if (tenants->next_nsid == INT32_MAX)
		return -KVSSD_SC_TOO_MANY;
	info->nsid = tenants->next_nsid;
	err = tenant_add(&fw->tenants, info, tenants_quietest_stream(tenants, own_stream), &tenant);
	if (err)
		return err;
	tenants->next_nsid++;
	tenant->creating = true;
	err = checkpoint_now(&fw->dev);
	tenant->creating = false;
	tenants->generation++;
	if (err) {
		tenant_remove(tenant);
		tenant_put(tenant);
	}
	return err;
}

int cmd_tenant_create(struct command *command)
{
	struct kvssd_tenant info;
	int err = take_argument(command, &info, sizeof(info));
	bool own_stream;

	if (err)
		return err;
	if (!info.weight)
		info.weight = KVSSD_WEIGHT_DEFAULT;
	if (tenant_check_info(&info) || info.read_only || kvssd_lineage(&info))
		return -KVSSD_SC_INVALID;
	own_stream = room_for_stream(&command->fw->tenants, info.reserve);
	err = check_reserve(command, NULL, info.reserve) ?: create(command->fw, &info, own_stream);
	command->request->result = info.nsid;
	return err;
}

static int find_named(const struct command *command, struct kvssd_tenant *info,
		      struct tenant **tenant)
{
	int err = take_argument(command, info, sizeof(*info));

	if (err)
		return err;
	if (info->reserved0 || !bytes_are_zero(info->reserved, sizeof(info->reserved)))
		return -KVSSD_SC_INVALID;
	*tenant = tenant_find(&command->fw->tenants, info->nsid);
	if (!*tenant)
		return -KVSSD_SC_NO_TENANT;
	return host_may_use(command->request->host, *tenant) ? 0 : -KVSSD_SC_DENIED;
}

/* A destroy that was answered IN_PROGRESS. The host's next try no longer finds the tenant. */
struct destroy {
	struct link link;
	const struct fw_host *host;
	uint32_t nsid;
	uint64_t ticket, answered_ns;
};

#define DESTROY_KEPT_NS (30000 * NS_PER_MS) /* a host that has not asked again by then has left */

static bool resume_destroy(struct command *command, uint32_t nsid, uint64_t *ticket)
{
	struct fw *fw = command->fw;
	uint64_t now = sched_now(&fw->sched);
	bool found = false;

	for (struct link *link = fw->requests.destroys.first, *next; link; link = next) {
		struct destroy *destroy = container_of(link, struct destroy, link);

		next = link->next;
		if (destroy->nsid == nsid && destroy->host == command->request->host) {
			*ticket = destroy->ticket;
			found = true;
		} else if (now - destroy->answered_ns < DESTROY_KEPT_NS) {
			continue;
		}
		list_remove(&fw->requests.destroys, link);
		heap_free(&fw->sched.heap, destroy);
	}
	return found;
}

static int finish_destroy(struct command *command, uint32_t nsid, uint64_t ticket)
{
	struct fw *fw = command->fw;
	int err = erase_wait(fw, nsid, ticket, &command->deadline);
	struct destroy *destroy;

	if (err != -KVSSD_SC_IN_PROGRESS)
		return err;
	destroy = heap_alloc(&fw->sched.heap, sizeof(*destroy));
	if (!destroy)
		return -KVSSD_SC_NO_MEMORY;
	*destroy = (struct destroy){ .host = command->request->host,
				     .nsid = nsid,
				     .ticket = ticket,
				     .answered_ns = sched_now(&fw->sched) };
	list_append(&fw->requests.destroys, &destroy->link);
	return err;
}

int cmd_tenant_destroy(struct command *command)
{
	struct fw *fw = command->fw;
	struct kvssd_tenant info;
	struct tenant *tenant;
	uint64_t ticket;
	int err = find_named(command, &info, &tenant);

	if (err == -KVSSD_SC_NO_TENANT && resume_destroy(command, info.nsid, &ticket))
		return finish_destroy(command, info.nsid, ticket);
	if (err)
		return err;
	ticket = erase_owe(fw, tenant);
	tenant_remove(tenant);
	fw->tenants.generation++;
	handles_drop(fw, tenant, NULL);
	job_kick(tenant);
	/* Once the last user has let go, the same checkpoint frees its space. */
	while (tenant->account.refs > 1 &&
	       !wait_briefly(&fw->sched, &tenant->account.released, &command->deadline))
		;
	tenant_put(tenant);
	err = checkpoint_now(&fw->dev);
	erase_start(fw);
	return err ?: finish_destroy(command, info.nsid, ticket);
}

/* Hosts are granted tenants by name, so some may have lost this one. */
static void revoke_by_name(struct fw *fw, struct tenant *tenant)
{
	/* A reader's permit ends with the address table, and the next one is checked anew. */
	primary_forget(&tenant->primary);
	for (struct link *link = tenant->handles.first, *next; link; link = next) {
		struct handle *handle = container_of(link, struct handle, link);

		next = link->next;
		if (!host_may_use(handle->host, tenant))
			handle_drop(fw, handle);
	}
}

static int rename_tenant(struct command *command, struct tenant *tenant,
			 const struct kvssd_tenant *info)
{
	const struct tenant *holder = tenant_named(tenant->tenants, info);
	const struct fw_host *host = command->request->host;
	struct fw_port *port = tenant->sched->port;
	struct kvssd_tenant renamed = tenant->info;

	if (holder == tenant)
		return 0;
	memcpy(renamed.name, info->name, sizeof(renamed.name));
	if (tenant_check_info(&renamed))
		return -KVSSD_SC_INVALID;
	if (!kvssd_lineage(&renamed)) {
		renamed.first_name_hash = kvssd_name_hash(tenant->info.name);
		renamed.rename_id = (uint16_t)(1 + port->random(port) % UINT16_MAX);
	}
	/* It would hand the tenant to other hosts, and could not take it back. */
	if (host->granted && !host->granted(host, &renamed))
		return -KVSSD_SC_DENIED;
	if (holder)
		return -KVSSD_SC_EXISTS;
	tenant->info = renamed;
	revoke_by_name(command->fw, tenant);
	return 0;
}

/* A change looks at read_only under the tenant's lock. One that has looked already is let finish. */
static void drain_changes(struct tenant *tenant)
{
	lock_take(tenant->sched, &tenant->lock);
	lock_give(&tenant->lock);
}

static int configure(struct command *command, struct tenant *tenant, struct kvssd_tenant *info)
{
	int err = info->set & KVSSD_SET_RESERVE ? check_reserve(command, tenant, info->reserve) : 0;

	if (err || tenant->destroyed)
		return err ?: -KVSSD_SC_NO_TENANT;
	err = info->set & KVSSD_SET_NAME ? rename_tenant(command, tenant, info) : 0;
	if (err)
		return err;
	if (!(info->set & KVSSD_SET_QUOTA))
		info->quota = tenant->info.quota;
	if (!(info->set & KVSSD_SET_WEIGHT))
		info->weight = tenant->info.weight;
	if (!(info->set & KVSSD_SET_RESERVE))
		info->reserve = tenant->info.reserve;
	if (!(info->set & KVSSD_SET_TTL))
		info->ttl = tenant->info.ttl;
	if (!(info->set & KVSSD_SET_READ_ONLY))
		info->read_only = tenant->info.read_only;
	tenant_configure(tenant, info);
	job_retry_builds(tenant);
	command->fw->tenants.generation++;
	if (info->set & KVSSD_SET_READ_ONLY)
		drain_changes(tenant);
	return 0;
}

/* A host may create a tenant that it can then neither use nor destroy, so it can ask beforehand. */
static int check_grant(const struct fw_host *host, const struct kvssd_tenant *info)
{
	struct kvssd_tenant named = { .weight = KVSSD_WEIGHT_DEFAULT };

	memcpy(named.name, info->name, sizeof(named.name));
	if (host->granted && !tenant_check_info(&named) && !host->granted(host, &named))
		return -KVSSD_SC_DENIED;
	return -KVSSD_SC_NO_TENANT;
}

int cmd_tenant_set(struct command *command)
{
	struct kvssd_tenant info;
	struct tenant *tenant;
	int err = find_named(command, &info, &tenant);

	if (err == -KVSSD_SC_NO_TENANT && !info.nsid && info.set & KVSSD_SET_NAME)
		return check_grant(command->request->host, &info);
	if (err)
		return err;
	if (info.set & ~SETTINGS || (info.set & KVSSD_SET_READ_ONLY && info.read_only > 1) ||
	    (info.set & KVSSD_SET_TTL && info.ttl > KVSSD_TTL_MAX) ||
	    (info.set & KVSSD_SET_WEIGHT && (!info.weight || info.weight > KVSSD_WEIGHT_MAX)))
		return -KVSSD_SC_INVALID;
	tenant_hold(tenant);
	err = configure(command, tenant, &info);
	tenant_put(tenant);
	return err ?: checkpoint_now(&command->fw->dev);
}

int cmd_grow(struct command *command)
{
	uint32_t count = command->request->command.total_len;
	int err = count ? grow_to(command->fw, count, &command->deadline) : 0;
	struct kvssd_growth growth;

	if (err)
		return err;
	grow_describe(command->fw, &growth);
	command_return(command, &growth, sizeof(growth));
	return 0;
}

int cmd_index_create(struct command *command)
{
	struct kvssd_index definition;

	if (command->data_len < sizeof(definition))
		return -KVSSD_SC_INVALID;
	memcpy(&definition, command->data, sizeof(definition));
	if (command->data_len - sizeof(definition) !=
	    (uint64_t)definition.text_len + definition.program_len)
		return -KVSSD_SC_INVALID;
	return device_begin_writing(&command->fw->dev) ?:
							 catalog_create(command->tenant, &definition,
									command->data + sizeof(definition));
}

int cmd_index_drop(struct command *command)
{
	struct kvssd_index definition;
	int err = take_argument(command, &definition, sizeof(definition));

	return err ? err : catalog_drop(command->tenant, &definition);
}

int cmd_compact(struct command *command)
{
	return compact_and_wait(command->fw, command->tenant);
}

int cmd_settle(struct command *command)
{
	return release_wait(command->tenant, &command->deadline) ?: job_settle(command->tenant);
}
