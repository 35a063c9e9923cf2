// SPDX-License-Identifier: MIT
/* A device's life: format, mount, the start of writing, and the last checkpoint. */
#include "tenant/snapshots.h"
#include "upkeep/superblock.h"
#include "upkeep/upkeep.h"

static void kick_jobs(struct fw *fw)
{
	for (uint32_t i = 0; i < fw->tenants.count; i++) {
		job_kick(fw->tenants.table[i]);
		release_kick(fw->tenants.table[i]);
	}
}

void device_set_state(struct fw *fw, enum device_state state)
{
	fw->dev.state = state;
	wake_all(&fw->dev.checkpoints.checkpointer);
	wake_all(&fw->forest.flushers);
	wake_all(&fw->forest.mergers);
	wake_all(&fw->dev.space.collector);
	wake_all(&fw->dev.space.freed);
	wake_all(&fw->zones.eraser);
	wake_all(&fw->logs.syncer);
	wake_all(&fw->logs.syncer_stop);
	wake_all(&fw->tenants.reaper.wanted);
	if (device_is_closing(&fw->dev))
		kick_jobs(fw);
}

/* What an unclean stop left open is closed, and what it left in free zones is erased. */
static int clear_debris(struct fw *fw)
{
	const struct fw_geometry *geometry = &fw->sched.geometry;
	struct fw_port *port = fw->sched.port;
	/* After a kill, what mount has read may not be durable yet. */
	int err = io_run(&fw->sched, FW_IO_FLUSH, 0, 0, 0, NULL);

	for (uint32_t zone = ZONE_FIRST_ROOT; !err && zone < geometry->zone_count; zone++) {
		uint32_t pointer = port->write_pointer(port, zone);

		if (pointer && pointer < geometry->zone_size)
			err = io_run(&fw->sched, FW_IO_FINISH, zone, pointer,
				     geometry->zone_size - pointer, NULL);
		if (pointer && zone >= ZONE_FIRST_DATA && fw->zones.table[zone].state == ZONE_FREE)
			zone_want_reset(&fw->zones, zone);
	}
	return err ? device_fail(&fw->dev, err) : 0;
}

static int leave_clean_state(struct fw *fw)
{
	struct root *root = fw->roots.current;
	int err;

	lock_take(&fw->sched, &fw->roots.lock);
	root->flags = 0;
	err = root_write(fw);
	if (err)
		root->flags = ROOT_CLEAN;
	lock_give(&fw->roots.lock);
	return err;
}

static int start_workers(struct fw *fw)
{
	const struct {
		void (*main)(void *arg);
		void *arg;
	} workers[] = {
		{ collector, fw },	  { log_syncer, &fw->logs }, { zones_eraser, &fw->zones },
		{ flusher, &fw->forest }, { flusher, &fw->forest },  { merger, &fw->forest },
		{ merger, &fw->forest },
	};

	for (; fw->workers < ARRAY_SIZE(workers); fw->workers++)
		if (fiber_spawn(&fw->sched, workers[fw->workers].main, workers[fw->workers].arg,
				&fw->sched.account))
			return -KVSSD_SC_NO_MEMORY;
	return 0;
}

int device_start(struct fw *fw)
{
	int err = 0;

	if (device_is_recovering(&fw->dev))
		err = clear_debris(fw);
	else if (fw->roots.current->flags & ROOT_CLEAN)
		err = leave_clean_state(fw);
	err = err ?: superblock_end_growth(fw) ?: start_workers(fw);
	if (err)
		return err;
	device_set_state(fw, fw->dev.state == DEVICE_MOUNTING ? DEVICE_REPLAYING : DEVICE_WRITING);
	if (!fw->has_far_superblock)
		collector_kick(&fw->dev);
	return 0;
}

/* Format 1 had no move stream, so its log streams may use every zone that a drive can have open. */
static bool has_surplus_stream(const struct fw *fw)
{
	for (uint32_t i = tenants_stream_end(&fw->tenants); i < fw->zones.stream_count; i++)
		if (fw->tenants.stream_users[i] || fw->roots.current->streams[i].zone)
			return true;
	return false;
}

/* A recovery closes every stream, and no record is appended before its checkpoint. */
static int recover(struct fw *fw)
{
	int err;

	/* It closes the roots' zones too, even after a clean stop. */
	fw->roots.switch_pair = true;
	err = log_replay(fw);
	/* Release 0.1.0 could use up every zone. There may be room for just one more checkpoint. */
	if (!err)
		empty_largest_index(fw);
	/* Nothing needs what lies past the root's position, so a file can be written there again. */
	if (!err && !fw->dev.space.free_zones && !fw->zones.streams[STREAM_BLOB].at.zone &&
	    fw->sched.port->write_pointer(fw->sched.port, 0) == FW_WRITE_POINTER_UNKNOWN)
		stream_resume(&fw->zones.streams[STREAM_BLOB],
			      &fw->roots.current->streams[STREAM_BLOB]);
	zones_doubt_unbacked(&fw->zones);
	for (uint32_t i = 0; !err && i < fw->tenants.count; i++)
		if (fw->tenants.table[i]->log.stream->id >= tenants_stream_end(&fw->tenants))
			tenant_set_stream(fw->tenants.table[i],
					  tenants_quietest_stream(&fw->tenants, true));
	return err;
}

static int resume_streams(struct fw *fw)
{
	struct stream *streams = fw->zones.streams;

	for (uint32_t i = 0; i < fw->zones.stream_count; i++)
		if (!stream_resume(&streams[i], &fw->roots.current->streams[i]))
			return -KVSSD_SC_DAMAGED;
	if (!stream_resume(&streams[STREAM_MOVE], &fw->move_stream_at))
		return -KVSSD_SC_DAMAGED;
	zones_set_far_zone_aside(&fw->zones);
	return 0;
}

static int start_checkpointer(struct fw *fw)
{
	fw->zones.stream_count = STREAM_FIRST_LOG + fw->dev.super.log_streams;
	return fiber_spawn(&fw->sched, checkpointer, fw, &fw->sched.account);
}

/*
 * A clean root can be trusted wherever it was read from: all that it names was flushed before it,
 * and the first write makes it durable again. After any other, only the media can be.
 */
static int read_durable_root(struct fw *fw)
{
	struct fw_port *port = fw->sched.port;
	struct root *root = fw->roots.current;
	int err = root_read(fw);

	if (err || root->flags & ROOT_CLEAN || !port->drop_cache)
		return err;
	port->drop_cache(port);
	memset(root, 0, sizeof(*root));
	return root_read(fw);
}

int device_mount(struct fw *fw)
{
	struct device *dev = &fw->dev;
	bool owed;
	int err = superblock_read(fw) ?: start_checkpointer(fw) ?: read_durable_root(fw);

	if (err)
		return err;
	arena_set_zone_count(fw, dev->super.zone_count);
	if (fw->roots.current->flags & ROOT_GROWING)
		superblock_resume_growth(fw);
	err = checkpoint_load(fw);
	if (err)
		return err;
	err = fw->roots.current->flags & ROOT_CLEAN && !has_surplus_stream(fw) ?
		      resume_streams(fw) :
		      recover(fw);
	if (err)
		return err;
	device_set_state(fw, dev->state == DEVICE_MOUNTING ? DEVICE_READING : DEVICE_WRITING);
	/* If these fail, the device still serves reads, and writes try again. */
	if (device_is_recovering(dev) || fw->roots.mirror_lost || fw->growth.rewriting)
		checkpoint_now(dev);
	clock_keep_promise(dev);
	reaper_kick(&fw->tenants);
	owed = fw->erasure.owed;
	for (uint32_t i = 0; i < fw->tenants.count; i++)
		owed |= job_is_owed(fw->tenants.table[i]) || release_is_owed(fw->tenants.table[i]);
	if (owed && !device_begin_writing(dev)) {
		kick_jobs(fw);
		erase_start(fw);
	}
	return 0;
}

static void finish_background_work(struct fw *fw)
{
	const struct checkpoints *checkpoints = &fw->dev.checkpoints;

	for (uint32_t i = 0; i < fw->tenants.count; i++)
		for (uint32_t j = 0; j < fw->tenants.table[i]->index_count; j++)
			index_cut(fw->tenants.table[i]->indexes[j]);
	list_for_each(struct tree, tree, &fw->forest.trees, link)
		tree_freeze(tree);
	for (;;) {
		if (forest_has_work(&fw->forest))
			wait_on(&fw->sched, forest_next_step(&fw->forest));
		else if (checkpoints->busy || checkpoints->wanted || fw->dev.space.collecting)
			wait_on(&fw->sched, &fw->dev.idle);
		else
			return;
	}
}

/* With no tail, the next mount replays nothing, and damage to a record hurts only its key. */
static void write_last_checkpoint(struct fw *fw)
{
	struct stream *streams = fw->zones.streams;

	finish_background_work(fw);
	/* Another program may fill the file system before the next mount. */
	zones_back(&fw->zones, MIN(zones_spare(&fw->zones), fw->dev.space.free_zones));
	stream_push(&streams[STREAM_MOVE]);
	device_set_state(fw, DEVICE_SEALING);
	checkpoint_now(&fw->dev);
	while (fw->zones.resets_owed && !fw->sched.write_error)
		wait_on(&fw->sched, &fw->dev.space.freed);
	for (uint32_t i = 0; i < STREAMS_MAX && !fw->sched.write_error; i++)
		stream_pause(&streams[i], fw->dev.space.record_bytes);
}

int device_seal(struct fw *fw)
{
	int err = log_sync(&fw->logs);

	/* Without a last checkpoint nothing is lost: the next mount replays the tail. */
	if (!err && device_is_writing(&fw->dev) && !fw->sched.write_error)
		write_last_checkpoint(fw);
	return err;
}

static int reset_old_zones(struct fw *fw)
{
	struct fw_port *port = fw->sched.port;
	int err = 0;

	for (uint32_t zone = 0; !err && zone < fw->sched.geometry.zone_count; zone++) {
		uint32_t pointer = port->write_pointer(port, zone);

		if (pointer && (pointer != FW_WRITE_POINTER_UNKNOWN || zone < ZONE_FIRST_DATA ||
				zone == FW_FAR_SUPERBLOCK_ZONE))
			err = io_run(&fw->sched, FW_IO_RESET, zone, 0, 0, NULL);
	}
	return err;
}

int device_format(struct fw *fw)
{
	struct device *dev = &fw->dev;
	int err;

	superblock_create(fw);
	dev->state = DEVICE_READING;
	dev->format = FW_FORMAT_VERSION;
	dev->epoch = 1;
	fw->zones.next_blob = 1;
	fw->zones.next_birth = 1;
	fw->tenants.next_nsid = KVSSD_ANCHOR_NSID + 1;
	fw->has_far_superblock = true;
	zones_set_far_zone_aside(&fw->zones);
	err = reset_old_zones(fw) ?: start_checkpointer(fw) ?: device_begin_writing(dev);
	if (err)
		return err;
	device_set_state(fw, DEVICE_CLOSING);
	write_last_checkpoint(fw);
	/* Last, so that a format that was cut short leaves no kvssd behind. */
	return fw->sched.write_error ?: dev->checkpoints.error ?: superblock_write(fw);
}
