// SPDX-License-Identifier: MIT
/* Tenants and indexes come and go. Each change is durable once it is answered. */
#include <stdio.h>

#include "world.h"

static const struct presence exists = { .may_exist = true }, lacks = { .may_lack = true },
			     unsure = { true, true };

static void change_catalogue(struct client *client, uint32_t nsid, uint32_t ioctl, const void *data,
			     uint32_t len, void (*then)(struct client *))
{
	client->tenant->changing = true;
	buffer_append(&client->data, data, len);
	client_call(client,
		    (struct call_args){ nsid, ioctl, .data = client->data.data, .len = len }, then);
}

/* If the change could not be made durable, only a restart shows what became of it. */
static bool outcome_is_open(struct client *client)
{
	bool open = client->call.result == -EIO || client->call.result == -ENOSPC;

	client->world->catalogue_unsure |= open;
	return open;
}

static void conclude(struct client *client, struct presence *presence, struct presence done,
		     struct presence refused)
{
	client->tenant->changing = false;
	if (!client_excused(client))
		*presence = done;
	else if (!outcome_is_open(client))
		*presence = refused;
}

/* Most tenants have the shape's keys. */
static struct key_style pick_key_style(struct world *world)
{
	struct key_style style = world->profile.shape.style;

	if (!world->profile.preloads && chance(world, 30))
		style = shape_pick(random_next(&world->random), "keys").style;
	style.count = world->profile.keys;
	return style;
}

static void created(struct client *client)
{
	struct sim_tenant *tenant = client->tenant;
	int nsid = client->call.result;

	conclude(client, &tenant->presence, exists, lacks);
	if (nsid < 0)
		return;
	require((uint32_t)nsid > client->index, "namespace %d is used a second time", nsid);
	tenant->settings.nsid = tenant->model.nsid = nsid;
	client->world->last_nsid = MAX(client->world->last_nsid, (uint32_t)nsid);
}

void start_create(struct client *client)
{
	struct world *world = client->world;
	struct sim_tenant *tenant = client->tenant;
	struct kvssd_tenant *settings = &tenant->settings;
	struct key_style style = pick_key_style(world);

	sim_tenant_free(tenant);
	*tenant = (struct sim_tenant){ .presence = unsure };
	model_init(&tenant->model, &style);
	snprintf(settings->name, sizeof(settings->name), "tenant%d",
		 (int)(tenant - world->tenants));
	settings->mode =
		chance(world, world->profile.shape.hash_percent) ? KVSSD_MODE_HASH : KVSSD_MODE_LSM;
	settings->weight = 1 + pick(world, 400);
	if (chance(world, world->profile.quota_percent))
		settings->quota = (uint64_t)style.count * world->profile.value_len / 2 + 4096;
	trace("  create %s: mode %u, quota %" PRIu64 ", %u keys", settings->name, settings->mode,
	      (uint64_t)settings->quota, style.count);
	client->index = world->last_nsid;
	change_catalogue(client, KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_CREATE, settings,
			 sizeof(*settings), created);
}

static bool may_change(const struct sim_tenant *tenant)
{
	return !tenant->changing && surely_exists(&tenant->presence);
}

static void destroyed(struct client *client)
{
	conclude(client, &client->tenant->presence, lacks, exists);
}

void start_destroy(struct client *client)
{
	struct kvssd_tenant which = { .nsid = client->tenant->settings.nsid };

	if (!may_change(client->tenant))
		return;
	client->tenant->presence = unsure;
	change_catalogue(client, KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_DESTROY, &which, sizeof(which),
			 destroyed);
}

static void was_set(struct client *client)
{
	struct sim_tenant *tenant = client->tenant;

	tenant->changing = false;
	if (!client_excused(client))
		tenant->settings = tenant->next_settings;
	tenant->unsure_of_settings = outcome_is_open(client);
}

void start_set(struct client *client)
{
	struct sim_tenant *tenant = client->tenant;
	struct kvssd_tenant set = {
		.nsid = tenant->settings.nsid,
		.set = KVSSD_SET_WEIGHT,
		.weight = 1 + pick(client->world, 400),
	};

	if (!may_change(tenant) || tenant->unsure_of_settings)
		return;
	tenant->next_settings = tenant->settings;
	tenant->next_settings.weight = set.weight;
	tenant->unsure_of_settings = true;
	change_catalogue(client, KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_SET, &set, sizeof(set),
			 was_set);
}

static void index_created(struct client *client)
{
	conclude(client, &client->tenant->indexes[client->index], exists, lacks);
}

static void index_dropped(struct client *client)
{
	conclude(client, &client->tenant->indexes[client->index], lacks, exists);
}

static void toggle_index(struct client *client, uint32_t index)
{
	struct sim_tenant *tenant = client->tenant;
	bool drop = tenant->indexes[index].may_exist;
	uint32_t ioctl = drop ? KVSSD_IOC_INDEX_DROP : KVSSD_IOC_INDEX_CREATE;
	struct kvssd_index definition;
	struct buffer data = { 0 };

	if (!may_change(tenant) || (drop && tenant->indexes[index].may_lack))
		return;
	client->index = index;
	definition = index_definition(index);
	tenant->indexes[index] = unsure;
	trace("  index of kind %u on %s", definition.kind, definition.attr);
	index_encode(index, ioctl, &data);
	change_catalogue(client, tenant->settings.nsid, ioctl, data.data, data.len,
			 drop ? index_dropped : index_created);
	buffer_release(&data);
}

static uint64_t indexes_of(const struct client *client)
{
	const struct world *world = client->world;

	return shape_indexes(&world->profile.shape, (uint32_t)(client->tenant - world->tenants));
}

/* The indexes that come and go are the shape's. */
void start_index(struct client *client)
{
	uint64_t mask = indexes_of(client);

	if (!mask)
		return;
	for (uint32_t skip = pick(client->world, (uint32_t)__builtin_popcountll(mask)); skip;
	     skip--)
		mask &= mask - 1;
	toggle_index(client, (uint32_t)__builtin_ctzll(mask));
}

bool preload_index(struct client *client)
{
	struct sim_tenant *tenant = client->tenant;
	uint64_t left = indexes_of(client) >> tenant->next_index;

	if (left && may_change(tenant)) {
		tenant->next_index += (uint32_t)__builtin_ctzll(left);
		toggle_index(client, tenant->next_index++);
	}
	return left;
}

static void compacted(struct client *client)
{
	client_excused(client);
}

void start_compact(struct client *client)
{
	uint32_t ioctl = chance(client->world, 70) ? KVSSD_IOC_COMPACT : KVSSD_IOC_SETTLE;

	client_call(client, (struct call_args){ .ioctl = ioctl }, compacted);
}

static void grown(struct client *client)
{
	struct world *world = client->world;

	if (client_excused(client)) {
		outcome_is_open(client);
		return;
	}
	world->zones = world->next_zones;
	world->totals->grows++;
}

/* By a few zones, so that a device that is full stays nearly so. */
void start_grow(struct client *client)
{
	struct world *world = client->world;
	struct fw_port *port = world->rig.media->port;
	uint32_t zones = world->zones + 1 + pick(world, 4), len = sizeof(struct kvssd_growth);

	if (!port->room || zones > port->room(port).most || world->zones != world->next_zones)
		return;
	world->next_zones = zones;
	trace("  grow to %u zones", zones);
	client_call(client,
		    (struct call_args){ KVSSD_ANCHOR_NSID, KVSSD_IOC_GROW, .len = len,
					.data = buffer_extend(&client->data, len),
					.cursor = zones },
		    grown);
}
