// SPDX-License-Identifier: MIT
/* One place on the media goes bad under synced data. Then come reads, fsck and repair. */
#include <stdlib.h>

#include "scenario.h"

#define SECTOR 512U

enum harm {
	HARM_BIT,
	HARM_SECTOR,
	HARM_ZERO_PAGE,
	HARM_UNREADABLE_PAGE,
	HARM_MISPLACED_PAGE,
	HARMS,
};

/* What a tenant held, and what became of it. */
struct casualty {
	struct sighting *before;
	bool *named; /* repair has named the key as lost */
	bool hurt; /* some read failed */
	bool reported; /* by fsck */
	bool lost_unnamed, lost_tail;
	uint64_t lost_in[WORLD_SNAPSHOTS]; /* records, as repair has reported */
};

struct accident {
	struct world *world;
	struct sim *sim;
	struct casualty casualties[WORLD_TENANTS];
};

static bool exists(const struct accident *accident, int i)
{
	return accident->world->tenants[i].presence.may_exist;
}

static struct sighting *scan(struct world *world, struct sim_tenant *tenant, uint32_t snapshot)
{
	struct question all = { .to = tenant->model.style.count, .snapshot = snapshot };
	struct kvssd_query_report report;
	struct sighting *sightings;
	int err = world_ask(world, tenant, &all, &report, &sightings);

	require_done(err, "a scan");
	return sightings;
}

static void take_stock(struct accident *accident)
{
	struct call_args sync = { .nsid = KVSSD_ANCHOR_NSID, .ioctl = KVSSD_IOC_SYNC };
	struct world *world = accident->world;

	for (int i = 0; i < WORLD_TENANTS; i++) {
		struct casualty *casualty = &accident->casualties[i];
		struct model *model = &world->tenants[i].model;

		if (!exists(accident, i))
			continue;
		world_check_snapshots(world, &world->tenants[i]);
		casualty->before = scan(world, &world->tenants[i], 0);
		casualty->named = zalloc(model->style.count);
		model_check_all(model, model_now(model), casualty->before, NULL, "a full scan");
	}
	require(!rig_call(&world->rig, sync), "sync fails");
}

static void pick_place(struct accident *accident, uint32_t *zone, uint32_t *offset)
{
	struct world *world = accident->world;
	const struct fw_geometry *geometry = &sim_port(accident->sim)->geometry;
	uint32_t zones = chance(world, 15) ? METADATA_ZONES : geometry->zone_count, written;

	do {
		*zone = pick(world, zones);
		written = sim_zone_written(accident->sim, *zone);
	} while (!written);
	*offset = pick(world, written);
	/* The newest page, and the start of any, is where the structures are. */
	if (chance(world, 25))
		*offset = written - 1 - *offset % geometry->page_size;
	if (chance(world, 25))
		*offset = *offset / geometry->page_size * geometry->page_size + pick(world, 64);
}

static void do_harm(struct accident *accident, enum harm harm)
{
	uint32_t page_size = sim_port(accident->sim)->geometry.page_size;
	uint32_t zone, offset, from_zone, from, len = page_size;
	uint8_t bytes[FW_PAGE_SIZE_MAX] = { 0 };

	pick_place(accident, &zone, &offset);
	trace("damage of kind %d in zone %u at %u", harm, zone, offset);
	if (harm == HARM_UNREADABLE_PAGE) {
		sim_spoil(accident->sim, zone, offset);
		return;
	}
	if (harm == HARM_BIT) {
		len = 1;
		sim_peek(accident->sim, zone, offset, bytes, len);
		bytes[0] ^= 1U << pick(accident->world, 8);
	} else if (harm == HARM_SECTOR) {
		len = SECTOR;
		random_fill(&accident->world->random, bytes, len);
	} else if (harm == HARM_MISPLACED_PAGE) {
		pick_place(accident, &from_zone, &from);
		sim_peek(accident->sim, from_zone, from / len * len, bytes, len);
	}
	sim_poke(accident->sim, zone, offset / len * len, bytes, len);
}

static bool read_damaged_snapshots(struct world *world, struct sim_tenant *tenant)
{
	bool hurt = false;

	for (int i = 0; i < 2 * WORLD_SNAPSHOTS; i++) {
		struct sim_snapshot *snapshot = &tenant->snapshots[i / 2];
		struct question question = { .to = tenant->model.style.count,
					     .key_order = i % 2,
					     .snapshot = snapshot->id };
		struct kvssd_query_report report;
		struct sighting *sightings;
		int err;

		if (!snapshot->presence.may_exist)
			continue;
		err = world_ask(world, tenant, &question, &report, &sightings);
		if (err != -EUCLEAN)
			require_done(err, "a query at a snapshot, over damage");
		snapshot_check_all(tenant, snapshot, sightings, NULL);
		free(sightings);
		hurt |= err != 0;
	}
	return hurt;
}

/* Each answer is the right one, or an error. True if there were errors. */
static bool read_damaged(struct world *world, struct sim_tenant *tenant,
			 const struct casualty *casualty)
{
	struct model *model = &tenant->model;
	struct kvssd_query_report report;
	struct sighting seen, *sightings;
	bool hurt = read_damaged_snapshots(world, tenant);
	int err;

	for (uint32_t key = 0; key < model->style.count; key++) {
		err = world_get(world, tenant, key, &seen);
		require(err ? err == -EUCLEAN : sighting_equal(&seen, &casualty->before[key]),
			"tenant %u, key %u: damage gives a wrong answer (%d)", model->nsid, key,
			err);
		hurt |= err != 0;
	}
	for (uint32_t i = 0; i < 2 * (ATTR_KINDS + 1); i++) {
		struct question question = { .to = model->style.count, .key_order = i % 2 };

		if (i / 2 < ATTR_KINDS)
			question.filter =
				(struct filter){ i / 2, KVSSD_EQ, pick(world, ATTR_VALUES) };
		err = world_ask(world, tenant, &question, &report, &sightings);
		if (err != -EUCLEAN)
			require_done(err, "a query over damage");
		model_check_all(model, model_now(model), sightings, &question.filter,
				"a query over damage");
		free(sightings);
		hurt |= err != 0;
	}
	return hurt;
}

static void note_damage(struct accident *accident, const struct row *row, bool repair)
{
	struct kvssd_damage damage;

	require(row->type == KVSSD_ROW_DAMAGE && row->value_len == sizeof(damage),
		"fsck gives a row of type %d", row->type);
	memcpy(&damage, row->value, sizeof(damage));
	trace("fsck: kind %u, namespace %u, count %" PRIu64 ", repaired %u", damage.kind,
	      damage.nsid, (uint64_t)damage.count, damage.repaired);
	for (int i = 0; i < WORLD_TENANTS; i++) {
		const struct model *model = &accident->world->tenants[i].model;
		struct casualty *casualty = &accident->casualties[i];

		if (!exists(accident, i) || model->nsid != damage.nsid)
			continue;
		casualty->reported = true;
		if (damage.kind == KVSSD_DAMAGE_SNAPSHOT)
			accident->world->tenants[i].snapshots[row->key[1] - '0'].incomplete = true;
		if (!repair)
			continue;
		if (damage.kind == KVSSD_DAMAGE_VALUE)
			casualty->named[key_number(&model->style, row->key, row->key_len)] = true;
		if (damage.kind == KVSSD_DAMAGE_SNAPSHOT)
			casualty->lost_in[row->key[1] - '0'] += damage.count;
		casualty->lost_tail |= damage.kind == KVSSD_DAMAGE_TAIL;
		casualty->lost_unnamed |=
			damage.kind == KVSSD_DAMAGE_RECORDS || damage.kind == KVSSD_DAMAGE_BITMAP;
	}
	require(damage.repaired == repair, "damage of kind %u is left with repaired %u",
		damage.kind, damage.repaired);
}

/* True if it finds damage. */
static bool run_fsck(struct accident *accident, bool repair)
{
	struct rig *rig = &accident->world->rig;
	struct call_args args = { KVSSD_ANCHOR_NSID, KVSSD_IOC_FSCK,
				  .flags = repair ? KVSSD_REPAIR : 0 };
	int err = rig_read_rows(rig, args);
	uint32_t offset = 0;
	struct row row;

	require_done(err, "fsck");
	while (buffer_next_row(&rig->rows, &offset, &row))
		note_damage(accident, &row, repair);
	return offset;
}

static void examine(struct accident *accident, bool one_tenant_at_most)
{
	struct world *world = accident->world;
	uint32_t hurt = 0;

	world_check_catalogue(world);
	for (int i = 0; i < WORLD_TENANTS; i++) {
		struct casualty *casualty = &accident->casualties[i];

		casualty->hurt =
			exists(accident, i) && read_damaged(world, &world->tenants[i], casualty);
		hurt += casualty->hurt;
	}
	require(hurt <= 1 || !one_tenant_at_most, "one wrong bit hurts %u tenants", hurt);
	world->totals->damages_found += run_fsck(accident, false);
	for (int i = 0; i < WORLD_TENANTS; i++)
		require(accident->casualties[i].reported || !accident->casualties[i].hurt,
			"fsck is silent on namespace %u, whose reads fail",
			world->tenants[i].model.nsid);
}

static void check_rollback_is_refused(struct world *world, const struct sim_tenant *tenant,
				      const struct sim_snapshot *snapshot)
{
	struct kvssd_snapshot argument = {
		.name = { 's', (char)('0' + (snapshot - tenant->snapshots)) }
	};
	struct call_args args = { tenant->model.nsid, KVSSD_IOC_SNAPSHOT_ROLLBACK,
				  .data = &argument, .len = sizeof(argument) };

	require(rig_call(&world->rig, args) == -EUCLEAN, "a rollback to snapshot %u hides its loss",
		snapshot->id);
}

/* A snapshot loses just as many records as repair has said, and changes in no other way. */
static void check_repaired_snapshot(struct world *world, struct sim_tenant *tenant,
				    struct sim_snapshot *snapshot, uint64_t reported)
{
	struct sighting *after = scan(world, tenant, snapshot->id);
	uint64_t lost = 0;

	for (uint32_t key = 0; key < tenant->model.style.count; key++) {
		if (after[key].kind == SAW_NO_ROW && snapshot->values[key].present) {
			snapshot->values[key] = (struct value){ 0 };
			lost++;
		}
	}
	require(lost == reported,
		"snapshot %u has lost %" PRIu64 " records, and repair says %" PRIu64, snapshot->id,
		lost, reported);
	snapshot_check_all(tenant, snapshot, after, NULL);
	free(after);
	if (lost)
		check_rollback_is_refused(world, tenant, snapshot);
}

/* A key may be gone if repair said so. It may be older only if repair reported a lost tail. */
static void check_repaired(struct world *world, struct sim_tenant *tenant,
			   const struct casualty *casualty)
{
	struct sighting *after = scan(world, tenant, 0);
	struct model *model = &tenant->model;

	for (uint32_t key = 0; key < model->style.count; key++) {
		bool gone = after[key].kind == SAW_NO_ROW;

		if (casualty->lost_tail)
			model_check_key(model, model_since(model, 0), key, &after[key], "repair");
		else if (!sighting_equal(&after[key], &casualty->before[key]))
			require(gone && (casualty->named[key] || casualty->lost_unnamed),
				"tenant %u, key %u: repair silently %s", model->nsid, key,
				gone ? "loses it" : "serves an old value");
	}
	model_rebase(model, after);
	free(after);
	for (int i = 0; i < WORLD_SNAPSHOTS; i++)
		if (tenant->snapshots[i].presence.may_exist)
			check_repaired_snapshot(world, tenant, &tenant->snapshots[i],
						casualty->lost_in[i]);
}

static void repair(struct accident *accident)
{
	struct world *world = accident->world;

	run_fsck(accident, true);
	if (chance(world, 50)) {
		rig_power_cycle(&world->rig);
		rig_mount(&world->rig);
	}
	for (int i = 0; i < WORLD_TENANTS; i++) {
		if (exists(accident, i))
			check_repaired(world, &world->tenants[i], &accident->casualties[i]);
		free(accident->casualties[i].before);
		free(accident->casualties[i].named);
	}
}

void scenario_damage(uint64_t seed, struct totals *totals)
{
	struct world_plan plan = { .seed = seed, .cuts = 2 };
	struct shape shape = world_shape(seed);
	struct sim_config config = sim_media_pick(seed, &shape);
	struct accident accident = { 0 };
	struct sim_media media;
	struct world *world;
	enum harm harm;
	bool clean;

	sim_media_open(&media, &config);
	accident.sim = media.sim;
	accident.world = world = world_open(&media.media, &plan, totals);
	world_work(world, 50 + pick(world, 1500), true);
	take_stock(&accident);
	clean = chance(world, 50);
	if (clean) {
		rig_unmount(&world->rig);
	} else {
		rig_idle(&world->rig, MARK_WINDOW_NS);
		rig_power_cycle(&world->rig);
	}

	harm = pick(world, HARMS);
	do_harm(&accident, harm);
	totals->damages++;
	rig_mount(&world->rig);
	examine(&accident, harm == HARM_BIT);
	repair(&accident);
	world_check(world);
	world_play(world, &plan);
	world_close(world);
	sim_media_close(&media);
}
