// SPDX-License-Identifier: MIT
/* The seed's profile, and the loop that hands actions to the clients. */
#include "world.h"

#include <stdlib.h>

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
	[DO_PUT] = { start_put, 400 },	   [DO_DELETE] = { start_delete, 120 },
	[DO_BATCH] = { start_batch, 100 }, [DO_SWAP] = { start_swap, 40 },
	[DO_BULK] = { start_bulk, 15 },	   [DO_GET] = { start_get, 120 },
	[DO_QUERY] = { start_query, 25 },  [DO_MULTI_GET] = { start_multi_get, 10 },
	[DO_SYNC] = { start_sync, 20 },	   [DO_PAUSE] = { start_pause, 15 },
	[DO_INDEX] = { start_index, 10 },  [DO_COMPACT] = { start_compact, 3 },
	[DO_SET] = { start_set, 2 },	   [DO_DESTROY] = { start_destroy, 1 },
	[DO_FSCK] = { start_fsck, 1 },
};

static void pick_profile(struct world *world, uint64_t available)
{
	static const uint32_t value_lens[] = { 40, 120, 120, 400, 400, 1500, 6000 };
	struct profile *profile = &world->profile;

	profile->tenants = 1 + pick(world, WORLD_TENANTS);
	profile->clients = 1 + pick(world, WORLD_CLIENTS);
	for (int i = 0; i < ACTIONS; i++)
		profile->weights[i] = actions[i].weight * (pick(world, 4) + (i == DO_PUT));
	profile->sync_percent = 10 * pick(world, 3) + pick(world, 3);
	profile->hot_percent = 20 * pick(world, 3);
	profile->quota_percent = 30 * pick(world, 3);
	profile->value_len = value_lens[pick(world, ARRAY_SIZE(value_lens))];
	available = MIN(available, 32U << 20);
	profile->tenant_bytes = available * (10 + pick(world, chance(world, 15) ? 200 : 40)) / 100 /
				profile->tenants;
	profile->large_len = (uint32_t)MIN(available / 8 / profile->tenants, KVSSD_VALUE_MAX);
	world->rig.max_transfer = 4096U << 4 * pick(world, 3);
	trace("profile: %u tenants of %" PRIu64 " bytes, %u clients, values of %u",
	      profile->tenants, profile->tenant_bytes, profile->clients, profile->value_len);
}

static struct fw_config pick_config(struct world *world, const struct world_plan *plan)
{
	struct fw_config config = { .arena_size = plan->arena_size };

	if (!config.arena_size)
		config.arena_size =
			chance(world, 10) ? FW_ARENA_FULL : FW_ARENA_MIN << pick(world, 2);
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
	config = pick_config(world, plan);
	rig_open(&world->rig, media, &config);
	rig_mount(&world->rig);
	fw_device_stat(world->rig.fw, &stat);
	pick_profile(world, stat.available_bytes);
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
		model_free(&world->tenants[i].model);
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
bool world_is_nearly_full(struct world *world)
{
	struct kvssd_device_stat stat;

	fw_device_stat(world->rig.fw, &stat);
	return stat.available_bytes < stat.used_bytes / 2;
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
	if (world->faulty && (err == EIO || err == EROFS || err == ENOSPC))
		return true;
	if (err == ESTALE)
		totals->stale++;
	else if (err == ENOBUFS && world->rig.config.arena_size < FW_ARENA_FULL)
		totals->no_memory++;
	else if (err == ENOSPC && world_is_nearly_full(world))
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

static void start_action(struct client *client)
{
	struct world *world = client->world;
	struct sim_tenant *tenant = &world->tenants[pick(world, world->profile.tenants)];

	world->actions_left--;
	client->tenant = tenant;
	client->start = model_tick(&tenant->model);
	client->data.len = 0;
	client->change_count = 0;
	if (!tenant->presence.may_exist && !tenant->users)
		start_create(client);
	else if (tenant->presence.may_exist && tenant->settings.nsid)
		actions[pick_action(world)].start(client);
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
	}
}
