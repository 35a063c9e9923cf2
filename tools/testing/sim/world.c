// SPDX-License-Identifier: MIT
/* The seed's profile, and the loop that hands actions to the clients. */
#include "world.h"

#include <stdlib.h>

#define KEYS_MOST 1500
#define PRELOADED_KEYS_MOST 100000 /* of all tenants: enough to fill a device with tiny records */
#define ENTRY_BYTES 16 /* a guess at what an index takes for a record */
#define ACTION_BYTES 131072 /* a longer write counts as several actions */

static void do_nothing(struct client *client)
{
	(void)client;
}

static void start_pause(struct client *client)
{
	client_sleep(client, do_nothing);
}

static const struct {
	void (*start)(struct client *client);
	uint32_t weight;
} actions[ACTIONS] = {
	[DO_PUT] = { start_put, 400 },
	[DO_DELETE] = { start_delete, 120 },
	[DO_BATCH] = { start_batch, 100 },
	[DO_SWAP] = { start_swap, 40 },
	[DO_BULK] = { start_bulk, 15 },
	[DO_GET] = { start_get, 120 },
	[DO_QUERY] = { start_query, 25 },
	[DO_MULTI_GET] = { start_multi_get, 10 },
	[DO_SYNC] = { start_sync, 20 },
	[DO_PAUSE] = { start_pause, 15 },
	[DO_INDEX] = { start_index, 10 },
	[DO_COMPACT] = { start_compact, 3 },
	[DO_SET] = { start_set, 2 },
	[DO_DESTROY] = { start_destroy, 1 },
	[DO_FSCK] = { start_fsck, 1 },
	[DO_GROW] = { start_grow, 3 },
	[DO_SNAPSHOT] = { start_snapshot, 12 },
};

struct shape world_shape(uint64_t seed)
{
	return shape_pick(seed, "world");
}

/* Some seeds have more keys than the device can hold. */
static uint32_t pick_key_count(struct world *world, uint64_t available)
{
	const struct shape *shape = &world->profile.shape;
	uint64_t bytes = available * shape->percent_full * (chance(world, 20) ? 2 : 1) / 100;
	uint64_t record = shape_record_bytes(shape) + shape->indexes * ENTRY_BYTES;
	uint32_t most = world->profile.preloads ? PRELOADED_KEYS_MOST / shape->tenants : KEYS_MOST;

	return (uint32_t)CLAMP(bytes / shape->tenants / record, 2, most);
}

static void pick_profile(struct world *world, uint64_t available)
{
	struct profile *profile = &world->profile;
	const struct shape *shape = &profile->shape;

	profile->clients = 1 + pick(world, WORLD_CLIENTS);
	for (int i = 0; i < ACTIONS; i++)
		profile->weights[i] = actions[i].weight * (pick(world, 4) + (i == DO_PUT));
	profile->sync_percent = 10 * pick(world, 3) + pick(world, 3);
	profile->hot_percent = 20 * pick(world, 3);
	profile->quota_percent = 30 * pick(world, 3);
	profile->value_len = shape_mean_len(shape);
	profile->starts_indexed = chance(world, 70);
	profile->preloads = chance(world, 15);
	available = MIN(available, 32U << 20);
	profile->keys = pick_key_count(world, available);
	profile->batch_len = (uint32_t)MIN(available / 16 / shape->tenants, KVSSD_VALUE_MAX / 2);
	profile->large_len = chance(world, 60) ? 2 * profile->batch_len : 0;
	world->rig.max_transfer = 4096U << 4 * pick(world, 3);
	trace("profile: %s; %u keys each%s, %u clients", shape_text(shape), profile->keys,
	      profile->preloads ? ", preloaded" : "", profile->clients);
}

static struct fw_config pick_config(struct world *world, const struct world_plan *plan)
{
	struct fw_config config = { .arena_size = plan->arena_size };

	if (!config.arena_size)
		config.arena_size =
			chance(world, 10) || shape_needs_full_arena(&world->profile.shape) ?
				FW_ARENA_FULL :
				FW_ARENA_MIN << pick(world, 2);
	if (chance(world, 90))
		config.memtable_entries = 16U << pick(world, 5);
	if (chance(world, 80))
		config.checkpoint_bytes = 32768U << pick(world, 5);
	trace("core: arena of %zu, memtables of %u, checkpoints each %u", config.arena_size,
	      config.memtable_entries, config.checkpoint_bytes);
	return config;
}

struct world *world_open(struct media *media, const struct world_plan *plan, struct totals *totals)
{
	struct world *world = zalloc(sizeof(*world));
	struct kvssd_device_stat stat;
	struct fw_config config;

	world->random = plan->seed;
	world->totals = totals;
	world->last_nsid = KVSSD_ANCHOR_NSID;
	for (int i = 0; i < WORLD_CLIENTS; i++)
		world->clients[i].world = world;
	world->profile.shape = world_shape(plan->seed);
	shape_shrink(&world->profile.shape, &media->port->geometry);
	config = pick_config(world, plan);
	rig_open(&world->rig, media, &config);
	rig_mount(&world->rig);
	fw_device_stat(world->rig.fw, &stat);
	pick_profile(world, stat.available_bytes);
	world->zones = world->next_zones = stat.zones;
	return world;
}

void world_close(struct world *world)
{
	rig_close(&world->rig);
	for (int i = 0; i < WORLD_CLIENTS; i++) {
		buffer_release(&world->clients[i].data);
		buffer_release(&world->clients[i].rows);
	}
	for (int i = 0; i < WORLD_TENANTS; i++)
		sim_tenant_free(&world->tenants[i]);
	free(world);
}

void client_call(struct client *client, struct call_args args, void (*then)(struct client *))
{
	if (!args.nsid)
		args.nsid = client->tenant->settings.nsid;
	trace("%" PRIu64 " us, client %d: ioctl %#x on %u, %u bytes, flags %#x, tick %u",
	      rig_now(&client->world->rig) / 1000, (int)(client - client->world->clients),
	      _IOC_NR(args.ioctl), args.nsid, args.len, args.flags, client->tenant->model.tick);
	client->then = then;
	client->calling = true;
	client->ioctl = args.ioctl;
	call_start(&client->world->rig, &client->call, args);
}

void client_sleep(struct client *client, void (*then)(struct client *))
{
	struct world *world = client->world;

	client->then = then;
	client->wake_ns = rig_now(&world->rig) + pick(world, NS_PER_MS << pick(world, 9));
}

uint32_t client_pick_key(struct client *client)
{
	struct world *world = client->world;
	uint32_t count = client->tenant->model.style.count;

	return pick(world, chance(world, world->profile.hot_percent) ? MIN(count, 6) : count);
}

/* Cursors pin garbage and writes under way hold room, so that full is never exact. */
/*
 * On the smallest devices, one batch with its entries in each index may be too much. Admission also
 * sets aside twice the largest record.
 */
static bool is_too_large(const struct client *client)
{
	struct kvssd_device_stat stat;
	uint64_t copies = 1, largest = 0;

	for (uint32_t i = 0; i < INDEX_CHOICES; i++)
		copies += client->tenant->indexes[i].may_exist;
	for (uint32_t i = 0; i < client->change_count; i++)
		if (client->changes[i].value.len > largest)
			largest = client->changes[i].value.len;
	fw_device_stat(client->world->rig.fw, &stat);
	return client->ioctl == KVSSD_IOC_BATCH &&
	       copies * client->data.len + 2 * largest > stat.available_bytes;
}

/* Only what adds to the device may be refused for lack of space. */
static bool may_need_space(const struct client *client)
{
	switch (client->ioctl) {
	case KVSSD_IOC_PUT:
	case KVSSD_IOC_BATCH:
		for (uint32_t i = 0; i < client->change_count; i++)
			if (client->changes[i].type == KVSSD_OP_PUT)
				return true;
		return false;
	case KVSSD_IOC_TENANT_CREATE:
	case KVSSD_IOC_INDEX_CREATE:
	case KVSSD_IOC_SNAPSHOT_CREATE:
	case KVSSD_IOC_SETTLE:
		return true;
	default:
		return false;
	}
}

bool client_excused(struct client *client)
{
	struct world *world = client->world;
	struct totals *totals = world->totals;
	int err = -client->call.result;

	if (err <= 0)
		return false;
	if (client->tenant->presence.may_lack && (err == ENODEV || err == ESTALE))
		return true;
	if (client->snapshot && client->snapshot->presence.may_lack && err == EIDRM)
		return true;
	if (world->faulty && (err == EIO || err == EROFS || err == ENOSPC))
		return true;
	require(err != ENOSPC || (may_need_space(client) &&
				  (client->call.met_full_device || is_too_large(client))),
		"ioctl %#x on namespace %u finds no space, on a device that is %s full",
		_IOC_NR(client->ioctl), client->call.request.command.nsid,
		client->call.met_full_device ? "nearly" : "far from");
	if (err == ESTALE)
		totals->stale++;
	else if (err == ENOBUFS && world->rig.config.arena_size < FW_ARENA_FULL)
		totals->no_memory++;
	else if (err == ENOSPC)
		totals->no_space++;
	else
		fail("command %#x on namespace %u fails with status %#x (%s)",
		     client->call.request.command.opcode, client->call.request.command.nsid,
		     client->call.request.status, strerror(err));
	return true;
}

static enum action pick_action(struct world *world)
{
	const uint32_t *weights = world->profile.weights;
	uint32_t sum = 0, action = 0;

	for (int i = 0; i < ACTIONS; i++)
		sum += weights[i];
	for (uint32_t left = pick(world, sum); left >= weights[action]; action++)
		left -= weights[action];
	return action;
}

static bool preload(struct client *client)
{
	const struct profile *profile = &client->world->profile;

	return (profile->starts_indexed && preload_index(client)) ||
	       (profile->preloads && preload_keys(client));
}

static void start_action(struct client *client)
{
	struct world *world = client->world;
	struct sim_tenant *tenant = &world->tenants[pick(world, world->profile.shape.tenants)];

	world->actions_left--;
	client->tenant = tenant;
	client->snapshot = NULL;
	client->start = model_tick(&tenant->model);
	client->data.len = 0;
	client->change_count = 0;
	if (!tenant->presence.may_exist && !tenant->users)
		start_create(client);
	else if (tenant->presence.may_exist && tenant->settings.nsid && !preload(client))
		actions[pick_action(world)].start(client);
	world->actions_left -= MIN(world->actions_left, client->data.len / ACTION_BYTES);
	if (!client->then)
		client_sleep(client, do_nothing);
	tenant->users++;
}

/* True if it did something. */
static bool serve_client(struct client *client)
{
	struct world *world = client->world;
	void (*then)(struct client *) = client->then;

	if (!then) {
		if (!world->actions_left)
			return false;
		start_action(client);
		return true;
	}
	if (client->calling ? !call_poll(&client->call) : rig_now(&world->rig) < client->wake_ns)
		return false;
	if (client->calling)
		trace("client %d: result %d", (int)(client - world->clients), client->call.result);
	client->calling = false;
	client->then = NULL;
	then(client);
	if (!client->then)
		client->tenant->users--;
	if (!client->then && client->snapshot)
		client->snapshot->users--;
	return true;
}

void world_work(struct world *world, uint32_t count, bool finish)
{
	world->actions_left = count;
	for (bool busy = true; world->actions_left || (finish && busy);) {
		uint64_t wake_ns = FW_NEVER;

		busy = false;
		for (uint32_t i = 0; i < world->profile.clients; i++) {
			struct client *client = &world->clients[i];

			if (serve_client(client))
				wake_ns = 0;
			else if (client->then && !client->calling)
				wake_ns = MIN(wake_ns, client->wake_ns);
			busy |= client->then != NULL;
		}
		rig_step(&world->rig, busy ? wake_ns : 0);
	}
}

void world_drop_clients(struct world *world)
{
	for (int i = 0; i < WORLD_CLIENTS; i++) {
		world->clients[i].then = NULL;
		world->clients[i].calling = false;
	}
	for (int i = 0; i < WORLD_TENANTS; i++) {
		world->tenants[i].users = 0;
		world->tenants[i].changing = false;
		for (int j = 0; j < WORLD_SNAPSHOTS; j++) {
			world->tenants[i].snapshots[j].users = 0;
			world->tenants[i].snapshots[j].changing = false;
		}
	}
}
