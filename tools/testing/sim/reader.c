// SPDX-License-Identifier: MIT
/* Gets, and cursors that are read slowly while the writes go on. */
#include <stdlib.h>

#include "world.h"

static struct call_args at_snapshot(const struct client *client, struct call_args args)
{
	if (client->snapshot) {
		args.flags = KVSSD_AT_SNAPSHOT;
		args.cursor = client->snapshot->id;
	}
	return args;
}

static void check_all(struct client *client, const struct sighting *sightings,
		      const struct filter *filter, const char *what)
{
	if (client->snapshot)
		snapshot_check_all(client->tenant, client->snapshot, sightings, filter);
	else
		model_check_all(&client->tenant->model, client->window, sightings, filter, what);
}

static void got(struct client *client)
{
	struct model *model = &client->tenant->model;
	struct sighting sighting = { SAW_NO_ROW, 0, 0 };
	int len = client->call.result;

	if (len != -ENOENT && client_excused(client))
		return;
	if (len >= 0 && (uint32_t)len <= client->data.len)
		sighting = sighting_of(client->data.data, len);
	else if (len >= 0)
		sighting = (struct sighting){ SAW_LENGTH, len, 0 };
	if (client->snapshot)
		snapshot_check_key(client->tenant, client->snapshot, client->changes[0].key,
				   &sighting);
	else
		model_check_key(model, model_since(model, client->start), client->changes[0].key,
				&sighting, "a get");
	client->world->totals->reads++;
}

void start_get(struct client *client)
{
	struct world *world = client->world;
	struct model *model = &client->tenant->model;
	uint32_t number = client_pick_key(client), len = model_latest(model, number)->len;
	struct call_args args = { .ioctl = KVSSD_IOC_EXISTS };
	struct key key;

	key_make(&model->style, number, &key);
	args.key = key.bytes;
	args.key_len = key.len;
	if (chance(world, 90)) {
		args.ioctl = KVSSD_IOC_GET;
		args.len = chance(world, 10) ? pick(world, len + 1) : len + pick(world, 9000);
		args.data = buffer_extend(&client->data, args.len);
	}
	client->changes[0].key = number;
	client_pick_snapshot(client);
	client_call(client, at_snapshot(client, args), got);
}

static void closed(struct client *client)
{
	client_excused(client);
}

static void read_chunk(struct client *client);

static void chunk_arrived(struct client *client)
{
	struct world *world = client->world;
	int result = client->call.result;
	bool failed = client_excused(client), more = !failed && result & KVSSD_READ_MORE;

	client->rows.len -= client->room - (failed ? 0 : result & ~KVSSD_READ_MORE);
	if (more && !chance(world, 2)) {
		if (chance(world, 15))
			client_sleep(client, read_chunk);
		else
			read_chunk(client);
		return;
	}
	client->check_rows(client, !failed && !more);
	world->totals->cursors++;
	client_call(client,
		    (struct call_args){ client->cursor_nsid, KVSSD_IOC_CLOSE,
					.cursor = client->cursor },
		    closed);
}

static void read_chunk(struct client *client)
{
	struct call_args args = { client->cursor_nsid, KVSSD_IOC_READ, .cursor = client->cursor };

	client->room = 1 + pick(client->world, 256U << pick(client->world, 10));
	args.len = client->room;
	args.data = buffer_extend(&client->rows, args.len);
	client_call(client, args, chunk_arrived);
}

static void opened(struct client *client)
{
	if (client_excused(client))
		return;
	client->window = model_since(&client->tenant->model, client->start);
	client->cursor = client->call.result;
	client->rows.len = 0;
	if (chance(client->world, 30))
		client_sleep(client, read_chunk);
	else
		read_chunk(client);
}

static void open_cursor(struct client *client, uint32_t nsid, uint32_t ioctl,
			void (*check_rows)(struct client *client, bool whole))
{
	client->check_rows = check_rows;
	client->cursor_nsid = nsid;
	client_call(client,
		    at_snapshot(client, (struct call_args){ nsid, ioctl, .data = client->data.data,
							    .len = client->data.len }),
		    opened);
}

static void check_query(struct client *client, bool whole)
{
	struct model *model = &client->tenant->model;
	struct kvssd_query_report report;
	struct sighting *sightings =
		question_sightings(&client->question, &model->style, &client->rows, whole, &report);

	check_all(client, sightings, &client->question.filter, "a query");
	free(sightings);
}

void start_query(struct client *client)
{
	static const enum kvssd_compare ops[] = { 0, 0, KVSSD_EQ, KVSSD_EQ, KVSSD_LT, KVSSD_GE };
	struct world *world = client->world;
	const struct key_style *style = &client->tenant->model.style;
	struct question *question = &client->question;

	*question = (struct question){ .to = style->count };
	question->filter.attr = pick(world, CLAMP(world->profile.shape.indexes, ATTR_KINDS, ATTRS));
	if (question->filter.attr < COMPUTED_ATTRS && chance(world, 30))
		question->filter.attr += ATTRS;
	question->filter.op = ops[pick(world, ARRAY_SIZE(ops))];
	question->filter.literal = pick(world, ATTR_VALUES);
	if (chance(world, 30)) {
		question->from = pick(world, style->count);
		question->to = question->from + 1 + pick(world, style->count - question->from);
	}
	question_pick_order(question, &world->random);
	question->keys_only = chance(world, 20);
	question_encode(question, style, &client->data);
	trace("  query: %s op %d %u, keys %u to %u, order %d, sort %d, keys only %d, desc %d, limit %u",
	      attr_names[question->filter.attr], question->filter.op, question->filter.literal,
	      question->from, question->to, question->key_order, question->sorted,
	      question->keys_only, question->descending, question->limit);
	client_pick_snapshot(client);
	open_cursor(client, client->tenant->settings.nsid, KVSSD_IOC_QUERY, check_query);
}

void start_full_scan(struct client *client)
{
	client->question = (struct question){ .to = client->tenant->model.style.count };
	open_cursor(client, client->tenant->settings.nsid, KVSSD_IOC_QUERY, check_query);
}

static void check_multi_get(struct client *client, bool whole)
{
	struct model *model = &client->tenant->model;
	struct sighting *sightings = zalloc(model->style.count * sizeof(*sightings));
	uint32_t offset = 0, count = 0;
	struct row row;

	while (buffer_next_row(&client->rows, &offset, &row)) {
		uint32_t key = key_number(&model->style, row.key, row.key_len);
		struct sighting sighting = sighting_of(row.value, row.value_len);

		if (row.type == KVSSD_ROW_ABSENT)
			sighting.kind = SAW_NO_ROW;
		require(count < client->change_count && key == client->changes[count++].key,
			"a multi-get answers for key %u out of turn", key);
		require(!sightings[key].kind || sighting_equal(&sightings[key], &sighting),
			"a multi-get gives two answers for key %u", key);
		sightings[key] = sighting;
	}
	require(!whole || count == client->change_count, "a multi-get answers %u keys of %u", count,
		client->change_count);
	check_all(client, sightings, NULL, "a multi-get");
	free(sightings);
}

void start_multi_get(struct client *client)
{
	struct key key;

	client->change_count = 1 + pick(client->world, 40);
	for (uint32_t i = 0; i < client->change_count; i++) {
		client->changes[i].key = client_pick_key(client);
		key_make(&client->tenant->model.style, client->changes[i].key, &key);
		buffer_add_op(&client->data, KVSSD_OP_GET, 0, key.bytes, key.len, 0);
	}
	client_pick_snapshot(client);
	open_cursor(client, client->tenant->settings.nsid, KVSSD_IOC_MULTI_GET, check_multi_get);
}

static void check_fsck(struct client *client, bool whole)
{
	(void)whole;
	if (!client->world->faulty)
		require_no_damage(&client->rows);
}

void start_fsck(struct client *client)
{
	open_cursor(client, KVSSD_ANCHOR_NSID, KVSSD_IOC_FSCK, check_fsck);
}
