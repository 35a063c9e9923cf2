// SPDX-License-Identifier: MIT
/*
 * Named snapshots come and go, and tenants roll back to them. A snapshot holds what its tenant
 * could have held during the command that made it. Once a scan has shown which state that is,
 * nothing else will do. To the model, a rollback is a durable write of every key.
 */
#include <stdio.h>
#include <stdlib.h>

#include "world.h"

static const struct presence exists = { .may_exist = true }, lacks = { .may_lack = true },
			     unsure = { true, true };

static struct kvssd_snapshot argument_for(const struct sim_tenant *tenant,
					  const struct sim_snapshot *snapshot)
{
	struct kvssd_snapshot argument = { 0 };

	snprintf(argument.name, sizeof(argument.name), "s%d", (int)(snapshot - tenant->snapshots));
	return argument;
}

static void use(struct client *client, struct sim_snapshot *snapshot)
{
	client->snapshot = snapshot;
	snapshot->users++;
}

static void send(struct client *client, uint32_t ioctl, void (*then)(struct client *))
{
	struct kvssd_snapshot argument = argument_for(client->tenant, client->snapshot);

	if (ioctl == KVSSD_IOC_SNAPSHOT_ROLLBACK && client->snapshot->incomplete)
		argument.flags = KVSSD_SNAPSHOT_INCOMPLETE;
	trace("  snapshot %s", argument.name);
	client->snapshot->changing = true;
	client->tenant->may_keep_records = true;
	buffer_append(&client->data, &argument, sizeof(argument));
	client_call(client,
		    (struct call_args){
			    .ioctl = ioctl, .data = client->data.data, .len = sizeof(argument) },
		    then);
}

/* After a failure, the change may be there until a power cut, or only after one. */
static bool succeeded(struct client *client)
{
	client->snapshot->changing = false;
	if (client_excused(client)) {
		client->world->catalogue_unsure |= client->world->faulty;
		return false;
	}
	model_sync(&client->tenant->model, client->start);
	return true;
}

static void created(struct client *client)
{
	struct sim_snapshot *snapshot = client->snapshot;
	int id = client->call.result;

	if (!succeeded(client)) {
		snapshot->presence = id == -ENOSPC && !client->world->faulty ? lacks : unsure;
		return;
	}
	require((uint32_t)id > client->index, "snapshot id %d is used a second time", id);
	client->tenant->last_snapshot = MAX(client->tenant->last_snapshot, (uint32_t)id);
	snapshot->id = id;
	snapshot->presence = exists;
	snapshot->window.last = model_tick(&client->tenant->model);
	client->world->totals->snapshots++;
}

static void start_making(struct client *client)
{
	struct sim_snapshot *snapshot = client->snapshot;

	free(snapshot->values);
	*snapshot = (struct sim_snapshot){ .presence = unsure,
					   .users = 1,
					   .window.first = client->start };
	client->index = client->tenant->last_snapshot;
	send(client, KVSSD_IOC_SNAPSHOT_CREATE, created);
}

static void dropped(struct client *client)
{
	if (succeeded(client))
		client->snapshot->presence = lacks;
}

static void rolled_back(struct client *client)
{
	if (!succeeded(client))
		return;
	model_acknowledge(&client->tenant->model, client->write, true);
	client->world->totals->rollbacks++;
}

static void start_rollback(struct client *client)
{
	struct model *model = &client->tenant->model;

	client->write = model_begin(model);
	for (uint32_t key = 0; key < model->style.count; key++)
		model_set(model, client->write, key, &client->snapshot->values[key]);
	send(client, KVSSD_IOC_SNAPSHOT_ROLLBACK, rolled_back);
}

void start_snapshot(struct client *client)
{
	struct world *world = client->world;
	struct sim_snapshot *snapshot = &client->tenant->snapshots[pick(world, WORLD_SNAPSHOTS)];

	if (!snapshot->presence.may_exist && !snapshot->users) {
		use(client, snapshot);
		start_making(client);
	} else if (surely_exists(&snapshot->presence) && !snapshot->changing) {
		use(client, snapshot);
		if (chance(world, 35)) {
			snapshot->presence = unsure;
			send(client, KVSSD_IOC_SNAPSHOT_DROP, dropped);
		} else if (snapshot->values) {
			start_rollback(client);
		} else {
			start_full_scan(client);
		}
	}
}

void client_pick_snapshot(struct client *client)
{
	struct sim_snapshot *snapshot =
		&client->tenant->snapshots[pick(client->world, WORLD_SNAPSHOTS)];

	if (snapshot->id && snapshot->presence.may_exist && chance(client->world, 40))
		use(client, snapshot);
}

void snapshot_check_key(struct sim_tenant *tenant, const struct sim_snapshot *snapshot,
			uint32_t key, const struct sighting *sighting)
{
	if (snapshot->values)
		require(sighting_fits(sighting, NULL, &snapshot->values[key]),
			"tenant %u, key %u: a get shows what snapshot %u never held",
			tenant->model.nsid, key, snapshot->id);
	else
		model_check_key(&tenant->model, snapshot->window, key, sighting,
				"a get at a snapshot");
}

static bool shows_all(const struct model *model, const struct sighting *sightings,
		      const struct filter *filter)
{
	for (uint32_t key = 0; key < model->style.count; key++)
		if (sightings[key].kind != SAW_VALUE && sightings[key].kind != SAW_NO_ROW)
			return false;
	return !filter || !filter->op;
}

void snapshot_check_all(struct sim_tenant *tenant, struct sim_snapshot *snapshot,
			const struct sighting *sightings, const struct filter *filter)
{
	struct model *model = &tenant->model;

	for (uint32_t key = 0; snapshot->values && key < model->style.count; key++)
		require(sighting_fits(&sightings[key], filter, &snapshot->values[key]),
			"tenant %u, key %u: a cursor shows what snapshot %u never held",
			model->nsid, key, snapshot->id);
	if (snapshot->values)
		return;
	model_check_all(model, snapshot->window, sightings, filter, "a cursor at a snapshot");
	if (!shows_all(model, sightings, filter))
		return;
	snapshot->values = zalloc(model->style.count * sizeof(*snapshot->values));
	for (uint32_t key = 0; key < model->style.count; key++)
		snapshot->values[key] = model_value_of(model, key, &sightings[key]);
}

void snapshot_check_answer(struct world *world, struct sim_tenant *tenant,
			   struct sim_snapshot *snapshot, struct question question)
{
	struct kvssd_query_report report;
	struct sighting *sightings;

	question.to = tenant->model.style.count;
	question.snapshot = snapshot->id;
	require_done(world_ask(world, tenant, &question, &report, &sightings),
		     "a query at a snapshot");
	snapshot_check_all(tenant, snapshot, sightings, &question.filter);
	require(!question.plan || report.plan == question.plan,
		"snapshot %u of namespace %u does not use a built index", snapshot->id,
		tenant->model.nsid);
	free(sightings);
}

static void check_listed(struct world *world, struct sim_tenant *tenant,
			 struct sim_snapshot *snapshot, const struct kvssd_snapshot *listed)
{
	const struct key_style *style = &tenant->model.style;
	uint64_t keys = 0, bytes = 0;

	if (!snapshot->id) {
		snapshot->id = listed->id;
		snapshot->window.last = model_tick(&tenant->model);
		tenant->last_snapshot = MAX(tenant->last_snapshot, listed->id);
	}
	require(snapshot->id == listed->id, "snapshot %s has another id", listed->name);
	snapshot_check_answer(world, tenant, snapshot,
			      (struct question){ .key_order = chance(world, 50) });
	for (uint32_t key = 0; key < style->count; key++) {
		const struct value *value = &snapshot->values[key];

		keys += value->present;
		bytes += value->present ? key_size(style, key) + value->len : 0;
	}
	require(listed->keys == keys && listed->bytes == bytes && listed->own_bytes <= bytes,
		"snapshot %s of namespace %u has wrong counts", listed->name, tenant->model.nsid);
}

void world_check_snapshots(struct world *world, struct sim_tenant *tenant)
{
	struct kvssd_snapshot listed[WORLD_SNAPSHOTS + 1];
	int len = rig_call(&world->rig,
			   (struct call_args){ tenant->settings.nsid, KVSSD_IOC_SNAPSHOT_LIST,
					       .data = listed, .len = sizeof(listed) });
	size_t count = len / sizeof(listed[0]), known = 0;

	require_done(len, "a list of snapshots");
	for (struct sim_snapshot *s = tenant->snapshots; s < tenant->snapshots + WORLD_SNAPSHOTS;
	     s++) {
		struct kvssd_snapshot wanted = argument_for(tenant, s);
		size_t at = 0;

		while (at < count && strcmp(listed[at].name, wanted.name) != 0)
			at++;
		settle_presence(&s->presence, at < count, "a snapshot", tenant->model.nsid);
		if (at < count)
			check_listed(world, tenant, s, &listed[at]);
		known += at < count;
	}
	require(known == count, "namespace %u lists a snapshot that nobody made",
		tenant->model.nsid);
	tenant->may_keep_records = count;
}

void sim_tenant_free(struct sim_tenant *tenant)
{
	model_free(&tenant->model);
	for (int i = 0; i < WORLD_SNAPSHOTS; i++)
		free(tenant->snapshots[i].values);
}
