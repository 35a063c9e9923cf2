// SPDX-License-Identifier: MIT
/* Puts, deletes, batches, swaps, bulk loads and syncs, and whether their answers can be true. */
#include "world.h"

#define CONDITIONS (KVSSD_IF_PRESENT | KVSSD_IF_ABSENT)

static uint32_t pick_length(struct client *client, uint32_t key)
{
	struct world *world = client->world;

	if (!key && world->profile.large_len && chance(world, 8))
		return pick(world, world->profile.large_len + 1);
	if (chance(world, 4))
		return pick(world, 3);
	return shape_len(&world->profile.shape, &world->random);
}

static uint32_t pick_condition(struct world *world, enum kvssd_op_type type, uint32_t percent)
{
	if (!chance(world, percent))
		return 0;
	return type == KVSSD_OP_PUT && chance(world, 50) ? KVSSD_IF_ABSENT : KVSSD_IF_PRESENT;
}

/* Adds an operation to the list in client->data. */
static void add_change(struct client *client, enum kvssd_op_type type, uint32_t flags,
		       uint32_t number)
{
	struct model *model = &client->tenant->model;
	struct change *change = &client->changes[client->change_count++];
	struct value *value = &change->value;
	struct key key;
	uint8_t *bytes;

	*change = (struct change){ .type = type, .flags = flags, .key = number };
	if (type == KVSSD_OP_PUT)
		*value = (struct value){ true, pick_length(client, number),
					 ++client->world->last_id, 0 };
	else if (type == KVSSD_OP_EXPECT)
		*value = *model_latest(model, number);
	key_make(&model->style, number, &key);
	bytes = buffer_add_op(&client->data, type, flags, key.bytes, key.len, value->len);
	if (type != KVSSD_OP_DELETE)
		*value = value_make(value->id, value->len, bytes);
	trace("  op %d, flags %#x, key %u, id %" PRIu64 ", %u bytes", type, flags, number,
	      value->id, value->len);
}

/* What the key must be like for the operation's condition to hold, or to fail. */
static struct sighting condition_of(const struct change *change, bool holds)
{
	if (change->type == KVSSD_OP_EXPECT)
		return (struct sighting){ holds ? SAW_VALUE : SAW_OTHER_VALUE, change->value.len,
					  change->value.hash };
	return (struct sighting){ .kind = !(change->flags & KVSSD_IF_ABSENT) == holds ?
						  SAW_KEY :
						  SAW_NO_ROW };
}

static int error_of(const struct change *change)
{
	if (change->type == KVSSD_OP_EXPECT)
		return -ECANCELED;
	if (change->flags & CONDITIONS)
		return change->flags & KVSSD_IF_ABSENT ? -EEXIST : -ENOENT;
	return 0;
}

static bool condition_could_be(struct client *client, uint32_t at, bool holds)
{
	const struct change *changes = client->changes, *change = &changes[at];
	struct sighting sighting = condition_of(change, holds);
	bool replaces = false;

	for (uint32_t i = at; i--;)
		if (changes[i].key == change->key && changes[i].type != KVSSD_OP_EXPECT)
			return sighting_fits(&sighting, NULL, &changes[i].value);
	/* Of a write's conditions on one key, the last claims what they all found. */
	for (uint32_t i = at; i < client->change_count; i++) {
		if (changes[i].key != change->key)
			continue;
		if (i > at && error_of(&changes[i]))
			break;
		replaces = changes[i].type == KVSSD_OP_PUT || sighting.kind != SAW_NO_ROW;
		if (changes[i].type != KVSSD_OP_EXPECT)
			break;
		replaces = false;
	}
	return model_could_find(&client->tenant->model, client->write, change->key, &sighting,
				holds && replaces);
}

static void check_conditions(struct client *client, int result)
{
	for (uint32_t i = 0; i < client->change_count; i++) {
		int error = error_of(&client->changes[i]);

		if (error && !result)
			require(condition_could_be(client, i, true),
				"tenant %u, key %u: the write of tick %u passed a false condition",
				client->tenant->model.nsid, client->changes[i].key,
				client->write->start);
		else if (error && error == result && condition_could_be(client, i, false))
			return;
	}
	require(!result, "tenant %u: the write of tick %u fails (%s), though its conditions hold",
		client->tenant->model.nsid, client->write->start, strerror(-result));
}

static void check_over_quota(struct client *client)
{
	struct sim_tenant *tenant = client->tenant;
	uint64_t most =
		model_most_bytes(&tenant->model, model_since(&tenant->model, client->write->start));
	bool puts = false;

	for (uint32_t i = 0; i < client->change_count; i++)
		puts |= client->changes[i].type == KVSSD_OP_PUT;
	require(puts && tenant->settings.quota &&
			(tenant->may_keep_records ||
			 most + tenant->bulk_bytes + client->data.len > tenant->settings.quota),
		"tenant %u is refused with %" PRIu64 " bytes at most, under a quota of %" PRIu64,
		tenant->model.nsid, most, (uint64_t)tenant->settings.quota);
	client->world->totals->over_quota++;
}

static void written(struct client *client)
{
	struct model *model = &client->tenant->model;
	int result = client->call.result;

	if (result == -EDQUOT)
		check_over_quota(client);
	else if (result == -ENOENT || result == -EEXIST || result == -ECANCELED ||
		 !client_excused(client))
		check_conditions(client, result);

	if (!result) {
		model_acknowledge(model, client->write, client->flags & KVSSD_SYNC);
		client->world->totals->writes++;
	} else if (result != -EIO && result != -ENODEV) {
		model_refuse(model, client->write);
	}
}

static void send_write(struct client *client, struct call_args args)
{
	struct world *world = client->world;
	struct model *model = &client->tenant->model;

	client->write = model_begin(model);
	for (uint32_t i = 0; i < client->change_count; i++)
		if (client->changes[i].type != KVSSD_OP_EXPECT)
			model_set(model, client->write, client->changes[i].key,
				  &client->changes[i].value);
	if (chance(world, world->profile.sync_percent))
		args.flags |= KVSSD_SYNC;
	client->flags = args.flags;
	client_call(client, args, written);
}

static void send_single(struct client *client, enum kvssd_op_type type, uint32_t ioctl)
{
	struct call_args args = { .ioctl = ioctl,
				  .flags = pick_condition(client->world, type, 12) };

	add_change(client, type, args.flags, client_pick_key(client));
	args.key = client->data.data + sizeof(struct kvssd_op);
	args.key_len = key_size(&client->tenant->model.style, client->changes[0].key);
	args.data = client->data.data + sizeof(struct kvssd_op) + args.key_len;
	args.len = client->changes[0].value.len;
	send_write(client, args);
}

static void send_batch(struct client *client, uint32_t flags)
{
	send_write(client, (struct call_args){ .ioctl = KVSSD_IOC_BATCH,
					       .data = client->data.data,
					       .len = client->data.len,
					       .flags = flags });
}

void start_put(struct client *client)
{
	send_single(client, KVSSD_OP_PUT, KVSSD_IOC_PUT);
}

void start_delete(struct client *client)
{
	send_single(client, KVSSD_OP_DELETE, KVSSD_IOC_DELETE);
}

static bool batch_has_room(const struct client *client)
{
	return client->data.len < client->world->profile.batch_len;
}

void start_batch(struct client *client)
{
	struct world *world = client->world;
	uint32_t count = 1 + pick(world, chance(world, 10) ? 100 : 12);
	uint32_t conditional_percent = chance(world, 25) ? 20 : 0;

	do {
		enum kvssd_op_type type = chance(world, 25) ? KVSSD_OP_DELETE : KVSSD_OP_PUT;

		add_change(client, type, pick_condition(world, type, conditional_percent),
			   client_pick_key(client));
	} while (--count && batch_has_room(client));
	send_batch(client, 0);
}

void start_swap(struct client *client)
{
	struct world *world = client->world;
	uint32_t key = client_pick_key(client);

	add_change(client, KVSSD_OP_EXPECT, 0, key);
	if (chance(world, 20))
		add_change(client, KVSSD_OP_PUT, 0, client_pick_key(client));
	add_change(client, chance(world, 20) ? KVSSD_OP_DELETE : KVSSD_OP_PUT, 0, key);
	send_batch(client, 0);
}

void start_bulk(struct client *client)
{
	uint32_t count = 1 + pick(client->world, CHANGES_MAX);

	do
		add_change(client, KVSSD_OP_PUT, 0, client_pick_key(client));
	while (--count && batch_has_room(client));
	client->tenant->bulk_bytes += client->data.len;
	send_batch(client, KVSSD_BULK);
}

bool preload_keys(struct client *client)
{
	struct sim_tenant *tenant = client->tenant;
	uint32_t count = tenant->model.style.count;

	if (tenant->next_key == count)
		return false;
	do
		add_change(client, KVSSD_OP_PUT, 0,
			   shape_key(&client->world->profile.shape, tenant->next_key++, count));
	while (tenant->next_key < count && client->change_count < CHANGES_MAX &&
	       batch_has_room(client));
	send_batch(client, 0);
	return true;
}

static void synced(struct client *client)
{
	if (!client_excused(client))
		model_sync(&client->tenant->model, client->start);
}

void start_sync(struct client *client)
{
	client_call(client, (struct call_args){ .ioctl = KVSSD_IOC_SYNC }, synced);
}
