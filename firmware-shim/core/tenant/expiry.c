// SPDX-License-Identifier: MIT
#include "log/savepoint.h"
#include "log/snapshot.h"
#include "tenant/write.h"

/*
 * A key of the tree is a time, the group of the record's number, and the hash of its key. The group
 * lets a search go on within one time, and the hash finds the record in the address table.
 */
#define TIME_LEN 6U
#define HASH_AT 10U
#define TIME_LAST ((1ULL << 8 * TIME_LEN) - 1)
#define GROUP_SHIFT 10
#define STEP_ENTRIES 4096U /* under the lock at once; more than a group */
#define LOOK_AHEAD 64U /* dead entries that are passed, to find when the next record expires */
#define ENTRY_WORK 150U
#define PAUSE 1 /* the record is yet to be ended in some bitmaps */

/* Nothing expires for a cursor, so only retained records keep their entries. */
static int keep_retained(struct log *log, struct tree_entry *entry)
{
	int need = record_need(log, entry->ref.number);

	entry->ref.offset = 0;
	return need == RECORD_HELD ? RECORD_UNNEEDED : need;
}

static const struct tree_type expiry_tree_type = { .keep = keep_retained };

static void make_key(uint8_t key[EXPIRY_KEY_LEN], uint64_t time, uint32_t group, uint64_t hash)
{
	store64(key, __builtin_bswap64(MIN(time, TIME_LAST) << 8 * (8 - TIME_LEN)));
	store32(key + TIME_LEN, __builtin_bswap32(group));
	store64(key + HASH_AT, hash);
}

int expiry_prepare(struct tenant *tenant)
{
	struct expiry *expiry = &tenant->expiry;

	if (expiry->tree)
		return 0;
	expiry->tree = tree_create(tenant->tenants->forest, &tenant->account, &tenant->log,
				   &expiry_tree_type);
	if (!expiry->tree)
		return -KVSSD_SC_NO_MEMORY;
	expiry->tree->retired = tenant->destroyed;
	return 0;
}

static uint32_t group_of(const struct record *record)
{
	return (uint32_t)(record->ref.number >> GROUP_SHIFT);
}

void expiry_note_birth(struct tenant *tenant, const struct record *record)
{
	struct expiry *expiry = &tenant->expiry;
	struct reaper *reaper = &tenant->tenants->reaper;

	log_set_expiring(&tenant->log, tenant->log.expiring + 1);
	if (expiry->next && record->expiry > expiry->next)
		return;
	if (record->expiry != expiry->next || group_of(record) < expiry->next_group)
		expiry->next_group = group_of(record);
	expiry->next = record->expiry;
	if (!reaper->running || expiry->next < reaper->wakes_for)
		reaper_kick(tenant->tenants);
}

void expiry_note_death(struct tenant *tenant)
{
	log_set_expiring(&tenant->log, tenant->log.expiring - (tenant->log.expiring > 0));
}

void expiry_start_over(struct tenant *tenant, uint64_t expiring)
{
	if (tenant->expiry.tree)
		tree_retire(tenant->expiry.tree);
	log_set_expiring(&tenant->log, expiring);
	tenant->expiry = (struct expiry){ .next = log_has_expiring(&tenant->log) };
}

int expiry_enter(struct tenant *tenant, const struct record *record)
{
	struct record_ref ref = record->ref;
	uint8_t key[EXPIRY_KEY_LEN];

	ref.offset = 0;
	make_key(key, record->expiry, group_of(record), primary_hash(&tenant->primary, record));
	return expiry_prepare(tenant) ?: tree_insert(tenant->expiry.tree, key, sizeof(key), &ref);
}

/* Takes a record out of a named snapshot that has it. */
static int end_in_savepoint(struct tenant *tenant, struct savepoint *savepoint,
			    const struct record_ref *ref, bool live)
{
	struct log *log = &tenant->log;
	int keeper = live ? KEEPER_OTHER : savepoints_find_keeper(log, ref->number, savepoint);
	int err = MIN(keeper, 0) ?: bitmap_prepare(log->logs, &savepoint->bitmap, ref->number);

	if (err)
		return err;
	savepoint_end_record(log, savepoint, ref);
	if (!live)
		record_change_keeper(tenant, ref, keeper ? KEEPER_OTHER : (int)savepoint->id,
				     keeper);
	return 0;
}

static bool bitmap_is_due(const struct tenant *tenant)
{
	return tenant->dev->space.dirty_bitmap_pages > tenant->sched->limits.bitmap_pages &&
	       device_is_writing(tenant->dev) && !tenant->sched->write_error;
}

/* One record may change a page in each named snapshot, and the next checkpoint must store them all. */
static bool must_pause(struct tenant *tenant)
{
	const struct device *dev = tenant->dev;

	tenant->expiry.lacks_zones = dev->space.backed_zones < space_floor(dev, SPACE_DELETE);
	return tenant->expiry.lacks_zones || bitmap_is_due(tenant);
}

static int end_everywhere(struct tenant *tenant, const struct tree_entry *entry)
{
	const struct record_ref *ref = &entry->ref;
	struct log *log = &tenant->log;
	int live = bitmap_test(log->logs, &log->live, ref->number), keeper, err;

	if (live < 0)
		return live;
	for_each_savepoint(savepoint, log) {
		uint64_t dirty = tenant->dev->space.dirty_bitmap_pages;

		err = savepoint->id ? savepoint_has(log, savepoint, ref->number) : 0;
		if (err > 0)
			err = end_in_savepoint(tenant, savepoint, ref, live);
		if (err)
			return err;
		if (tenant->dev->space.dirty_bitmap_pages > dirty && must_pause(tenant))
			return PAUSE;
	}
	if (!live)
		return 0;
	keeper = record_keeper(log, ref->number);
	err = MIN(keeper, 0) ?: bitmap_prepare(log->logs, &log->live, ref->number);
	if (!err)
		record_end(tenant, ref, load64(entry->key + HASH_AT), keeper);
	tenant->counters.deletes += !err;
	return err;
}

static int end_record(struct tenant *tenant, const struct tree_entry *entry)
{
	struct device *dev = tenant->dev;
	int err;

	change_begin(dev);
	err = end_everywhere(tenant, entry);
	change_end(dev);
	/* The log has not grown, so no checkpoint would come to free the zones. */
	if (!dev->checkpoints.due)
		checkpoint_schedule(dev);
	return err;
}

/* Moves next along the tree, and ends the records on the way that are due. */
static int walk(struct tenant *tenant, struct tree_iter *iter, uint64_t now)
{
	struct expiry *expiry = &tenant->expiry;
	uint8_t key[EXPIRY_KEY_LEN];
	struct tree_entry entry;
	uint32_t ahead = 0;

	make_key(key, expiry->next, expiry->next_group, 0);
	tree_iter_seek(iter, key, sizeof(key));
	for (uint32_t count = 0; count < STEP_ENTRIES && ahead < LOOK_AHEAD; count++) {
		int ret = tree_iter_next(iter, &entry);

		/* A live record that has lost its entry would never expire. */
		if (ret <= 0 || entry.key_len != EXPIRY_KEY_LEN)
			return ret < 0 ? ret : -KVSSD_SC_DAMAGED;
		expiry->next = MAX(bytes_head(entry.key, TIME_LEN) >> 8 * (8 - TIME_LEN), 1);
		expiry->next_group = __builtin_bswap32(load32(entry.key + TIME_LEN));
		ret = record_need(&tenant->log, entry.ref.number);
		ret = ret < 0 ? ret : is_retained(ret);
		if (ret < 0 || (ret && expiry->next > now))
			return MIN(ret, 0);
		ahead += expiry->next > now;
		if (ret && ((ret = end_record(tenant, &entry)) || !log_has_expiring(&tenant->log) ||
			    bitmap_is_due(tenant)))
			return MIN(ret, 0);
		fiber_tick(tenant->sched, ENTRY_WORK);
	}
	return 0;
}

static bool is_due(const struct tenant *tenant, uint64_t now)
{
	return tenant->expiry.next &&
	       (tenant->expiry.next <= now || !log_has_expiring(&tenant->log));
}

/* Under the lock, with all records sorted in. */
static int step(struct tenant *tenant, uint64_t now)
{
	struct tree_iter *iter = NULL;
	int err = 0;

	if (log_has_expiring(&tenant->log) && is_due(tenant, now))
		err = expiry_prepare(tenant)					?:
			      tree_iter_open(tenant->expiry.tree, false, &iter) ?:
			      walk(tenant, iter, now);
	tree_iter_close(iter);
	if (!log_has_expiring(&tenant->log))
		expiry_start_over(tenant, 0);
	return err;
}

/*
 * Cleared bits take memory until a checkpoint, and that takes zones. A lack of either is no
 * reason to refuse a read, since expiry only makes garbage.
 */
static int make_way(struct tenant *tenant, uint64_t *deadline)
{
	struct zones *zones = tenant->tenants->zones;
	struct device *dev = tenant->dev;
	int err = 0;

	if (!device_is_writing(dev) || tenant->sched->write_error)
		return 0;
	if (tenant->expiry.lacks_zones)
		err = zones_wait(zones, 0, SPACE_DELETE, deadline);
	tenant->expiry.lacks_zones = err == -KVSSD_SC_IN_PROGRESS;
	if (!err && bitmap_is_due(tenant) && !zones_back(zones, space_last_zones(dev)))
		err = zones_wait(zones, 0, SPACE_MOVE, deadline);
	while (!err && bitmap_is_due(tenant))
		err = checkpoint_wait(dev, deadline);
	return err == -KVSSD_SC_IN_PROGRESS ? err : 0;
}

/* What falls due meanwhile is left to the next caller, or a steady flow would keep this one. */
static int expire(struct tenant *tenant, bool insists, uint64_t *deadline)
{
	uint64_t now = clock_now(tenant->dev);
	int err = 0;

	/* With no record to expire there is only a tree to drop, which is worth no wait. */
	if (!log_has_expiring(&tenant->log)) {
		insists = false;
		now = 0;
	} else if (!insists && !tenant->applying && !tenant_is_readable(tenant)) {
		/* It stays due until a sort or a repair, and would cost a root each second. */
		return 0;
	} else if (is_due(tenant, now)) {
		err = clock_secure(tenant->dev, now);
	}
	while (!err && is_due(tenant, now)) {
		bool readable;

		err = make_way(tenant, deadline) ?: insists ? tenant_readable(tenant, deadline) : 0;
		if (err)
			break;
		lock_take(tenant->sched, &tenant->lock);
		readable = tenant_is_readable(tenant);
		err = readable ? step(tenant, now) : 0;
		lock_give(&tenant->lock);
		if (!readable && !insists)
			break;
		if (!err && is_due(tenant, now) &&
		    (brief_is_over(tenant->sched, deadline) || device_is_closing(tenant->dev)))
			err = -KVSSD_SC_IN_PROGRESS;
	}
	tenant->expiry.damaged = err == -KVSSD_SC_DAMAGED;
	/* There may have been no memory for it. */
	if (!tenant->tenants->reaper.running)
		reaper_kick(tenant->tenants);
	return tenant_result(tenant, err);
}

int tenant_expire(struct tenant *tenant, uint64_t *deadline)
{
	return expire(tenant, true, deadline);
}

int tenant_try_expire(struct tenant *tenant, uint64_t *deadline)
{
	int err = tenant->expiry.next ? expire(tenant, false, deadline) : 0;

	return err == -KVSSD_SC_IN_PROGRESS ? err : 0;
}
