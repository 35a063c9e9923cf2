// SPDX-License-Identifier: MIT
/* The whole device against the model: catalogue, records, indexes, counters and fsck. */
#include <stdlib.h>

#include "world.h"

#define GETS_CHECKED 24

static int must(int result, const char *what)
{
	require_done(result, what);
	return result;
}

void settle_presence(struct presence *presence, bool exists, const char *what, uint32_t nsid)
{
	require(exists ? presence->may_exist : presence->may_lack || !presence->may_exist,
		"%s of namespace %u %s", what, nsid, exists ? "has come back" : "is gone");
	*presence = (struct presence){ exists, !exists };
}

static void check_settings(struct world *world, struct sim_tenant *tenant,
			   const struct kvssd_tenant *listed)
{
	if (!tenant->settings.nsid) {
		tenant->settings.nsid = tenant->model.nsid = listed->nsid;
		world->last_nsid = MAX(world->last_nsid, listed->nsid);
	}
	if (tenant->unsure_of_settings && listed->weight == tenant->next_settings.weight)
		tenant->settings = tenant->next_settings;
	tenant->unsure_of_settings = false;
	require(!memcmp(listed, &tenant->settings, sizeof(*listed)),
		"namespace %u has other settings than it was given", listed->nsid);
}

/* Returns whether each index is built. */
static bool check_index_list(struct world *world, struct sim_tenant *tenant)
{
	struct kvssd_index listed[KVSSD_INDEXES_MAX];
	struct call_args args = { tenant->settings.nsid, KVSSD_IOC_INDEX_LIST, .data = listed,
				  .len = sizeof(listed) };
	size_t count = must(rig_call(&world->rig, args), "an index list") / sizeof(listed[0]);
	size_t known = 0;
	bool built = true;

	for (uint32_t index = 0; index < INDEX_CHOICES; index++) {
		struct kvssd_index wanted = index_definition(index);
		size_t at = 0;

		while (at < count && (listed[at].kind != wanted.kind ||
				      strcmp(listed[at].attr, wanted.attr) != 0))
			at++;
		settle_presence(&tenant->indexes[index], at < count, "an index", args.nsid);
		require(at == count || !listed[at].text_len == (index / INDEX_KINDS < ATTRS),
			"index %u of namespace %u has lost or gained an expression", index,
			args.nsid);
		known += at < count;
		built &= at == count || !listed[at].pending;
	}
	require(known == count, "namespace %u lists an index that nobody made", args.nsid);
	return built;
}

void world_check_catalogue(struct world *world)
{
	struct kvssd_tenant listed[WORLD_TENANTS + 1];
	struct call_args args = { KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_LIST, .data = listed,
				  .len = sizeof(listed) };
	size_t count =
		must(rig_call_unlimited(&world->rig, args), "the tenant list") / sizeof(listed[0]);
	size_t known = 0;

	for (struct sim_tenant *t = world->tenants; t < world->tenants + WORLD_TENANTS; t++) {
		size_t at = 0;

		while (at < count && strcmp(listed[at].name, t->settings.name) != 0)
			at++;
		settle_presence(&t->presence, at < count, "the tenant", t->settings.nsid);
		if (at == count)
			continue;
		known++;
		check_settings(world, t, &listed[at]);
		check_index_list(world, t);
	}
	require(known == count, "a tenant is listed that nobody made");
}

struct kvssd_tenant_stat world_stat(struct rig *rig, uint32_t nsid)
{
	struct kvssd_tenant_stat stat;

	must(rig_call(rig, (struct call_args){ nsid, KVSSD_IOC_STAT, .data = &stat,
					       .len = sizeof(stat) }),
	     "stat");
	return stat;
}

int world_get(struct world *world, struct sim_tenant *tenant, uint32_t number,
	      struct sighting *sighting)
{
	struct call_args args = { .nsid = tenant->settings.nsid, .ioctl = KVSSD_IOC_GET };
	struct buffer *value = &world->clients[0].data;
	struct key key;
	int len;

	key_make(&tenant->model.style, number, &key);
	value->len = 0;
	args.key = key.bytes;
	args.key_len = key.len;
	args.len = MAX(world->profile.shape.most_len + 2, number ? 0 : world->profile.large_len);
	args.data = buffer_extend(value, args.len);
	len = rig_call(&world->rig, args);
	require(len <= (int)args.len, "key %u has a value longer than any that was put", number);
	*sighting = len < 0 ? (struct sighting){ .kind = SAW_NO_ROW } : sighting_of(args.data, len);
	return len == -ENOENT ? 0 : MIN(len, 0);
}

int world_ask(struct world *world, struct sim_tenant *tenant, const struct question *question,
	      struct kvssd_query_report *report, struct sighting **sightings)
{
	struct buffer *query = &world->clients[0].data;
	struct call_args args = { .nsid = tenant->settings.nsid, .ioctl = KVSSD_IOC_QUERY };
	int err;

	query->len = 0;
	question_encode(question, &tenant->model.style, query);
	args.data = query->data;
	args.len = query->len;
	args.flags = question->snapshot ? KVSSD_AT_SNAPSHOT : 0;
	args.cursor = question->snapshot;
	err = rig_read_rows(&world->rig, args);
	*sightings =
		question_sightings(question, &tenant->model.style, &world->rig.rows, !err, report);
	return err;
}

static void check_answer(struct world *world, struct sim_tenant *tenant, struct question question,
			 struct kvssd_query_report *report, const char *what)
{
	struct model *model = &tenant->model;
	struct sighting *sightings;

	question.to = model->style.count;
	must(world_ask(world, tenant, &question, report, &sightings), what);
	model_check_all(model, model_now(model), sightings, &question.filter, what);
	free(sightings);
}

/* A scan says which state the tenant is in. From then on nothing else will do. */
static void check_records(struct world *world, struct sim_tenant *tenant)
{
	struct model *model = &tenant->model;
	struct question all = { .to = model->style.count };
	struct kvssd_query_report report;
	struct sighting *sightings;

	must(world_ask(world, tenant, &all, &report, &sightings), "a full scan");
	if (world->after_cut)
		model_check_all(model, model_after_cut(model), sightings, NULL, "recovery");
	else
		model_check_all(model, model_now(model), sightings, NULL, "a full scan");
	model_rebase(model, sightings);
	free(sightings);

	all.key_order = true;
	all.keys_only = chance(world, 50);
	check_answer(world, tenant, all, &report, "a scan in key order");
}

static void check_gets(struct world *world, struct sim_tenant *tenant)
{
	struct model *model = &tenant->model;

	for (int i = 0; i < GETS_CHECKED; i++) {
		uint32_t key = pick(world, model->style.count);
		struct sighting sighting;

		must(world_get(world, tenant, key, &sighting), "a get of the check");
		model_check_key(model, model_now(model), key, &sighting, "a get of the check");
	}
}

/* The first question covers all of an index; the second lets a summary skip pages. */
static void check_index(struct world *world, struct sim_tenant *tenant, uint32_t index)
{
	struct question question = { .filter = { index / INDEX_KINDS, KVSSD_GE, 0 } };
	struct sim_snapshot *snapshot = &tenant->snapshots[pick(world, WORLD_SNAPSHOTS)];
	struct kvssd_query_report report;

	question.plan = index_definition(index).kind == KVSSD_INDEX_VALUE ? KVSSD_PLAN_INDEX :
									    KVSSD_PLAN_SUMMARY;
	for (int round = 0; round < 2; round++) {
		/* Long values would take most of the run. */
		question.keys_only = chance(world, world->profile.value_len > 4096 ? 95 : 50);
		check_answer(world, tenant, question, &report, "an index");
		if (snapshot->presence.may_exist && chance(world, 50))
			snapshot_check_answer(world, tenant, snapshot, question);
		world->totals->index_checks += report.plan == question.plan;
		question.filter.op = KVSSD_EQ;
		question.filter.literal = pick(world, ATTR_VALUES);
	}
	require(report.plan == question.plan, "namespace %u does not use its built index %u",
		tenant->model.nsid, index);
}

static void check_stat(struct world *world, struct sim_tenant *tenant,
		       struct kvssd_device_stat *sum)
{
	struct kvssd_tenant_stat stat = world_stat(&world->rig, tenant->model.nsid);
	uint64_t keys = 0, bytes = model_most_bytes(&tenant->model, model_now(&tenant->model));

	for (uint32_t key = 0; key < tenant->model.style.count; key++)
		keys += model_latest(&tenant->model, key)->present;
	require(stat.keys == keys && stat.bytes == bytes,
		"namespace %u counts %" PRIu64 " keys and %" PRIu64 " bytes, but holds %" PRIu64
		" and %" PRIu64,
		tenant->model.nsid, (uint64_t)stat.keys, (uint64_t)stat.bytes, keys, bytes);
	require(!stat.tenant.quota || bytes <= stat.tenant.quota, "namespace %u is past its quota",
		tenant->model.nsid);
	require(!(stat.state & ~KVSSD_TENANT_STORAGE_FULL), "namespace %u says that it is damaged",
		tenant->model.nsid);
	require(!stat.cursors, "namespace %u keeps a closed cursor", tenant->model.nsid);
	tenant->bulk_bytes = 0;
	sum->keys += keys;
	sum->bytes += bytes;
}

static void check_kept(struct world *world, struct sim_tenant *tenant)
{
	struct kvssd_tenant_stat stat = world_stat(&world->rig, tenant->model.nsid);

	require(stat.snapshots || !stat.snapshot_bytes, "namespace %u keeps records for nobody",
		tenant->model.nsid);
	require(!stat.tenant.quota || stat.bytes + stat.snapshot_bytes <= stat.tenant.quota,
		"namespace %u is past its quota with its snapshots", tenant->model.nsid);
}

static void check_tenant(struct world *world, struct sim_tenant *tenant,
			 struct kvssd_device_stat *sum)
{
	struct rig *rig = &world->rig;
	uint32_t nsid = tenant->settings.nsid;
	int err;

	if (!world->after_cut)
		must(rig_call(rig, (struct call_args){ .nsid = nsid, .ioctl = KVSSD_IOC_SYNC }),
		     "sync");
	world_check_snapshots(world, tenant);
	check_records(world, tenant);
	check_gets(world, tenant);
	check_stat(world, tenant, sum);
	err = rig_call(rig, (struct call_args){ .nsid = nsid, .ioctl = KVSSD_IOC_SETTLE });
	check_kept(world, tenant);
	/* An index that does not fit stays unbuilt, and serves no query. */
	if (err == -ENOSPC && rig_is_nearly_full(&world->rig)) {
		check_index_list(world, tenant);
		world->totals->no_space++;
		return;
	}
	must(err, "settle");
	require(check_index_list(world, tenant), "namespace %u has settled with a build to do",
		nsid);
	for (uint32_t index = 0; index < INDEX_CHOICES; index++)
		if (tenant->indexes[index].may_exist)
			check_index(world, tenant, index);
}

/* Only a restart shows what became of a grow that has failed. */
static void check_size(struct world *world)
{
	struct kvssd_device_stat stat;

	fw_device_stat(world->rig.fw, &stat);
	require(stat.zones == world->zones || stat.zones == world->next_zones,
		"the device has %u zones, and not %u or %u", stat.zones, world->zones,
		world->next_zones);
	if (world->after_cut)
		world->zones = world->next_zones = stat.zones;
}

void world_check(struct world *world)
{
	struct call_args fsck = { .nsid = KVSSD_ANCHOR_NSID, .ioctl = KVSSD_IOC_FSCK };
	struct kvssd_device_stat sum = { 0 }, stat;

	trace("check");
	check_size(world);
	world_check_catalogue(world);
	for (int i = 0; i < WORLD_TENANTS; i++)
		if (world->tenants[i].presence.may_exist)
			check_tenant(world, &world->tenants[i], &sum);
	world->after_cut = false;
	world->catalogue_unsure = false;

	fw_device_stat(world->rig.fw, &stat);
	require(stat.keys == sum.keys && stat.bytes == sum.bytes,
		"the device's counters are not the sum of its tenants'");
	/* A failed reserve looks like full storage. */
	require(!(stat.state & ~(world->faulty ? KVSSD_DEVICE_STORAGE_FULL : 0)),
		"the device is in state %#x", stat.state);
	must(rig_read_rows(&world->rig, fsck), "fsck");
	require_no_damage(&world->rig.rows);
	world->totals->fscks++;
}
