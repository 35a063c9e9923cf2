/* SPDX-License-Identifier: MIT */
/*
 * A rig, the model of its tenants, and the clients that keep them busy. To run
 * all of it over other media, fill in a struct media and call world_run().
 */
#ifndef KVSSD_TESTING_WORLD_H
#define KVSSD_TESTING_WORLD_H

#include "model.h"
#include "shape.h"

#define WORLD_TENANTS SHAPE_TENANTS_MAX
#define WORLD_CLIENTS 8
#define WORLD_SNAPSHOTS 3 /* of a tenant */

enum action {
	DO_PUT,
	DO_DELETE,
	DO_BATCH,
	DO_SWAP,
	DO_BULK,
	DO_GET,
	DO_MULTI_GET,
	DO_QUERY,
	DO_SYNC,
	DO_PAUSE,
	DO_INDEX,
	DO_COMPACT,
	DO_SET,
	DO_DESTROY,
	DO_FSCK,
	DO_GROW,
	DO_SNAPSHOT,
	ACTIONS,
};

/* Each seed leans another way, and leaves some actions out altogether. */
struct profile {
	struct shape shape;
	uint32_t clients;
	uint32_t weights[ACTIONS];
	uint32_t sync_percent, hot_percent, quota_percent;
	uint32_t value_len; /* on average */
	uint32_t large_len; /* the most for a tenant's first key */
	uint32_t batch_len;
	uint32_t keys; /* of each tenant */
	bool starts_indexed, preloads; /* a new tenant gets its indexes, or all its keys, at once */
};

/* While a command is under way or has an unknown outcome, both may be true. */
struct presence {
	bool may_exist, may_lack;
};

struct sim_snapshot {
	struct presence presence;
	bool changing; /* a command that names it is under way */
	bool incomplete; /* fsck has said so */
	uint32_t id; /* 0 until it is known */
	uint32_t users;
	struct window window; /* of its making */
	struct value *values; /* NULL until a scan has shown them */
};

struct sim_tenant {
	struct presence presence, indexes[INDEX_CHOICES];
	struct kvssd_tenant settings, next_settings;
	bool changing; /* a command on the catalogue is under way */
	bool unsure_of_settings; /* they are either of the two */
	uint32_t users;
	uint32_t next_index, next_key; /* how far its preload has come */
	uint64_t bulk_bytes; /* sent since the last check; a quota counts repeats */
	struct sim_snapshot snapshots[WORLD_SNAPSHOTS];
	uint32_t last_snapshot; /* an id */
	bool may_keep_records; /* for snapshots, since the last check; a quota counts those */
	struct model model;
};

struct totals {
	uint64_t cuts, cuts_in_mount, cuts_in_background, cuts_in_bulk, cuts_in_grow;
	uint64_t kills, restarts, faults, damages, damages_found;
	uint64_t writes, reads, reader_answers, cursors, index_checks, fscks;
	uint64_t over_quota, no_space, no_memory, stale, repeats;
	uint64_t compactions, collected_bytes, checkpoints, grows;
	uint64_t snapshots, rollbacks;
};

/* One operation of a write. */
struct change {
	enum kvssd_op_type type;
	uint32_t flags, key;
	struct value value;
};

#define CHANGES_MAX 256

/* What a query asks for. */
struct question {
	struct filter filter;
	uint32_t from, to; /* key numbers */
	bool key_order, keys_only, sorted;
	bool descending; /* of the key order, or of the THEN by ATTR_NUMBER */
	bool then;
	bool pages; /* the bound at which it starts is a KEY_AFTER */
	uint32_t limit; /* in key order; 0 is none */
	enum kvssd_plan plan;
	uint32_t snapshot; /* the id of a named one, or 0 */
};

struct client {
	struct world *world;
	struct sim_tenant *tenant;
	struct sim_snapshot *snapshot; /* that the action is on, or NULL */
	struct call call;
	void (*then)(struct client *client); /* NULL if it has nothing to do */
	bool calling;
	uint32_t ioctl; /* of the last call */
	uint64_t wake_ns;
	uint32_t start; /* tick */
	struct buffer data, rows;

	struct write *write;
	struct change changes[CHANGES_MAX];
	uint32_t change_count, flags;

	struct question question;
	struct window window;
	uint32_t cursor, cursor_nsid, room;
	void (*check_rows)(struct client *client, bool whole);
	uint32_t index;
};

struct world {
	struct rig rig;
	uint64_t random;
	struct profile profile;
	struct totals *totals;
	struct sim_tenant tenants[WORLD_TENANTS];
	struct client clients[WORLD_CLIENTS];
	uint64_t last_id;
	uint32_t last_nsid;
	uint32_t zones, next_zones; /* they differ while the outcome of a grow is open */
	uint32_t actions_left;
	bool faulty; /* I/O errors are to be expected */
	bool catalogue_unsure;
	bool after_cut; /* the next check allows for lost writes */
};

struct world_plan {
	uint64_t seed;
	uint32_t cuts; /* the run ends after this many */
	bool faults; /* also fail I/O, if the media can */
	size_t arena_size; /* 0 picks one */
};

static inline uint32_t pick(struct world *world, uint32_t limit)
{
	return random_below(&world->random, limit);
}

static inline bool chance(struct world *world, uint32_t percent)
{
	return random_percent(&world->random, percent);
}

static inline bool surely_exists(const struct presence *presence)
{
	return presence->may_exist && !presence->may_lack;
}

/* rounds.c: formats the media, then works, cuts, recovers and checks by turns. */
void world_run(struct media *media, const struct world_plan *plan, struct totals *totals);
/* The same on a world that is open and mounted. It ends with an unmount. */
void world_play(struct world *world, const struct world_plan *plan);
/* The power goes at the nth write of the action, or else after it. Then it recovers and checks. */
void world_cut_at(struct world *world, uint64_t nth, void (*action)(void *world));

/* world.c */
/* The shape that world_open() starts from, for those who can size the media to it. */
struct shape world_shape(uint64_t seed);
/* Formats and mounts. */
struct world *world_open(struct media *media, const struct world_plan *plan, struct totals *totals);
void world_close(struct world *world);
/* Starts this many actions. With finish, it also waits for the last of them. */
void world_work(struct world *world, uint32_t count, bool finish);
/* The firmware is gone: what was under way has an unknown outcome. */
void world_drop_clients(struct world *world);
void client_call(struct client *client, struct call_args args, void (*then)(struct client *));
void client_sleep(struct client *client, void (*then)(struct client *));
/* True if the call failed, in a way that the device is free to. Else failure ends the run. */
bool client_excused(struct client *client);
uint32_t client_pick_key(struct client *client);

/* writer.c, reader.c and manager.c: each starts an action. */
void start_put(struct client *client);
void start_delete(struct client *client);
void start_batch(struct client *client);
void start_swap(struct client *client);
void start_bulk(struct client *client);
void start_sync(struct client *client);
void start_get(struct client *client);
void start_multi_get(struct client *client);
void start_query(struct client *client);
void start_full_scan(struct client *client);
void start_fsck(struct client *client);
void start_create(struct client *client);
void start_destroy(struct client *client);
void start_set(struct client *client);
void start_index(struct client *client);
void start_compact(struct client *client);
void start_grow(struct client *client);
/* Each takes the next step of a preload. False if it has none left. */
bool preload_index(struct client *client);
bool preload_keys(struct client *client);

/* keeper.c */
void start_snapshot(struct client *client);
/* Makes some reads go to a snapshot. */
void client_pick_snapshot(struct client *client);
/* These three fail the run unless what was seen is the snapshot's. */
void snapshot_check_key(struct sim_tenant *tenant, const struct sim_snapshot *snapshot,
			uint32_t key, const struct sighting *sighting);
void snapshot_check_all(struct sim_tenant *tenant, struct sim_snapshot *snapshot,
			const struct sighting *sightings, const struct filter *filter);
void snapshot_check_answer(struct world *world, struct sim_tenant *tenant,
			   struct sim_snapshot *snapshot, struct question question);
/* The list, and all records of each. This must come before the model drops its history. */
void world_check_snapshots(struct world *world, struct sim_tenant *tenant);
void sim_tenant_free(struct sim_tenant *tenant);

/* live.c: ends a scenario. It changes what the tenants hold. */
void require_live(struct rig *rig);

/* question.c */
void question_encode(const struct question *question, const struct key_style *style,
		     struct buffer *query);
/* Draws the order, and all that goes with it. */
void question_pick_order(struct question *question, uint64_t *random);
/* What the rows say of each key; free it. With whole, the report must end them. */
struct sighting *question_sightings(const struct question *question, const struct key_style *style,
				    const struct buffer *rows, bool whole,
				    struct kvssd_query_report *report);
void require_no_damage(const struct buffer *rows);

/* check.c: with no client at work, compares all that the device holds with the model. */
void world_check(struct world *world);
void world_check_catalogue(struct world *world);
void settle_presence(struct presence *presence, bool exists, const char *what, uint32_t nsid);
/* These two return the ioctl's error, or 0 and what they saw. Free the sightings. */
int world_get(struct world *world, struct sim_tenant *tenant, uint32_t number,
	      struct sighting *sighting);
int world_ask(struct world *world, struct sim_tenant *tenant, const struct question *question,
	      struct kvssd_query_report *report, struct sighting **sightings);
struct kvssd_tenant_stat world_stat(struct rig *rig, uint32_t nsid);

#endif
