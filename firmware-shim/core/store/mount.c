// SPDX-License-Identifier: MIT
/* A device's life: format, mount, the start of writing, and unmount. */
#include "cmd/handle.h"
#include "fw.h"
#include "lsm/forest.h"

static void wake_workers(struct fw *fw)
{
	wake_all(&fw->checkpoints.keeper);
	wake_all(&fw->forest.flushers);
	wake_all(&fw->forest.mergers);
	wake_all(&fw->space.collector);
	wake_all(&fw->space.freed);
	wake_all(&fw->zones.eraser);
	wake_all(&fw->zones.erased);
}

int fw_fail(struct fw *fw, int err)
{
	if (!fw->failed) {
		fw->failed = err == -KVSSD_SC_NO_SPACE ? err : -KVSSD_SC_MEDIA;
		wake_workers(fw);
	}
	return fw->failed;
}

/* What an unclean stop left open is closed, and what it left in free zones is erased. */
static int clear_debris(struct fw *fw)
{
	/* After a kill, what mount has read may not be durable yet. */
	int err = io_run(fw, FW_IO_FLUSH, 0, 0, 0, NULL);

	for (uint32_t zone = ZONE_FIRST_ROOT; !err && zone < fw->geometry.zone_count; zone++) {
		uint32_t pointer = fw->port->write_pointer(fw->port, zone);

		if (pointer && pointer < fw->geometry.zone_size)
			err = io_run(fw, FW_IO_FINISH, zone, pointer, 0, NULL);
		if (pointer && zone >= ZONE_FIRST_DATA && fw->zones.table[zone].state == ZONE_FREE)
			zone_want_reset(fw, zone);
	}
	return err ? fw_fail(fw, err) : 0;
}

static int leave_clean_state(struct fw *fw)
{
	struct root *root = fw->roots.current;
	int err;

	root->flags = 0;
	err = root_write(fw);
	if (err)
		root->flags = ROOT_CLEAN;
	return err;
}

static int start_workers(struct fw *fw)
{
	static void (*const workers[])(void *arg) = { keeper,  collector, zones_eraser, flusher,
						      flusher, merger,	  merger };

	for (; fw->workers < ARRAY_SIZE(workers); fw->workers++)
		if (fiber_spawn(fw, workers[fw->workers], fw, &fw->account))
			return -KVSSD_SC_NO_MEMORY;
	return 0;
}

int fw_begin_writing(struct fw *fw)
{
	int err = 0;

	if (likely(fw->writing) || fw->failed)
		return fw->failed;
	if (fw->config.read_only)
		return -KVSSD_SC_READ_ONLY;
	lock_take(fw, &fw->write_start);
	if (!fw->writing) {
		if (fw->recovering)
			err = clear_debris(fw);
		else if (fw->roots.current->flags & ROOT_CLEAN)
			err = leave_clean_state(fw);
		if (!err)
			err = start_workers(fw);
		fw->writing = !err;
	}
	lock_give(&fw->write_start);
	return err;
}

static int mount(struct fw *fw)
{
	const struct root *root = fw->roots.current;
	bool owed = false;
	int err = superblock_read(fw);

	if (!err)
		err = root_read(fw);
	if (!err)
		err = checkpoint_load(fw);
	if (!err && !(root->flags & ROOT_CLEAN))
		err = log_replay(fw);
	for (uint32_t i = 0; !err && !fw->recovering && i < fw->lane_count; i++)
		if (!lane_resume(&fw->lanes[i], &root->lanes[i]))
			err = -KVSSD_SC_DAMAGED;
	if (err)
		return err;
	/* If these fail, the device still serves reads, and writes try again. */
	if (fw->recovering || fw->roots.mirror_lost)
		checkpoint_now(fw);
	for (uint32_t i = 0; i < fw->tenants.count; i++)
		owed |= job_is_owed(fw->tenants.table[i]);
	if (owed && !fw_begin_writing(fw))
		for (uint32_t i = 0; i < fw->tenants.count; i++)
			job_kick(fw->tenants.table[i]);
	return 0;
}

static void quiesce(struct fw *fw)
{
	fw->closing = true;
	wake_workers(fw);
	for (uint32_t i = 0; i < fw->tenants.count; i++)
		job_kick(fw->tenants.table[i]);
	for (;;) {
		handles_drop(fw, NULL, NULL);
		if (!fw->requests.running && !fw->jobs && !fw->cursors && !fw->space.collecting &&
		    !fw->checkpoints.keeper_busy && !(fw->writing && fw->checkpoints.wanted))
			return;
		wait_on(fw, &fw->requests.idle);
	}
}

/* Leaves no tail, so the next mount replays nothing and damage there hurts only its keys. */
static void seal(struct fw *fw)
{
	for (uint32_t i = 0; i < fw->tenants.count; i++)
		for (uint32_t j = 0; j < fw->tenants.table[i]->index_count; j++)
			index_cut(fw->tenants.table[i]->indexes[j]);
	list_for_each(struct tree, tree, &fw->forest.trees, link)
		tree_freeze(tree);
	wake_all(&fw->forest.mergers);
	while (forest_has_work(fw))
		wait_on(fw, forest_next_step(fw));
	while (fw->checkpoints.keeper_busy || fw->checkpoints.wanted)
		wait_on(fw, &fw->requests.idle);
	fw->sealing = true;
	checkpoint_now(fw);
	while (fw->zones.resets_owed && !fw->failed)
		wait_on(fw, &fw->zones.erased);
	for (uint32_t i = 0; i < fw->lane_count && !fw->failed; i++)
		lane_pause(&fw->lanes[i]);
}

static int unmount(struct fw *fw)
{
	int err;

	quiesce(fw);
	err = log_sync(fw);
	/* Without a last checkpoint nothing is lost: the next mount replays the tail. */
	if (!err && fw->writing && !fw->failed)
		seal(fw);
	return err;
}

static int format(struct fw *fw)
{
	int err = 0;

	superblock_create(fw);
	fw->epoch = 1;
	fw->next_blob = 1;
	fw->zones.next_birth = 1;
	fw->tenants.next_nsid = KVSSD_ANCHOR_NSID + 1;
	for (uint32_t zone = 0; !err && zone < fw->geometry.zone_count; zone++) {
		uint32_t pointer = fw->port->write_pointer(fw->port, zone);

		if (pointer && (pointer != FW_WRITE_POINTER_UNKNOWN || zone < ZONE_FIRST_DATA))
			err = io_run(fw, FW_IO_RESET, zone, 0, 0, NULL);
	}
	if (!err)
		err = fw_begin_writing(fw);
	if (err)
		return err;
	fw->closing = true;
	seal(fw);
	err = fw->failed ? fw->failed : fw->checkpoints.error;
	/* Last, so that a format that was cut short leaves no kvssd behind. */
	return err ? err : superblock_write(fw);
}

struct task {
	struct fw *fw;
	int (*body)(struct fw *fw);
	int result;
	bool ended;
};

static void task_main(void *arg)
{
	struct task *task = arg;

	task->result = task->body(task->fw);
	task->ended = true;
}

static int run_task(struct fw *fw, int (*body)(struct fw *fw))
{
	struct task task = { fw, body, 0, false };

	while (fiber_start(fw, task_main, &task, &fw->account)) {
		if (!fw->sched.alive)
			return -KVSSD_SC_NO_MEMORY;
		/* Ending the cursors gives memory back. */
		handles_drop(fw, NULL, NULL);
		if (!fw_run(fw))
			fw->port->wait(fw->port, fw_now(fw) + NS_PER_MS);
	}
	while (!task.ended)
		if (!fw_run(fw) && !task.ended)
			fw->port->wait(fw->port, fw_next_timer(fw));
	return task.result;
}

/* Returns once the port has no buffer of the arena's left. */
static int stop(struct fw *fw, int result)
{
	fw->closing = true;
	fw->stopped = true;
	wake_workers(fw);
	while (fw->sched.alive || fw->ios)
		if (!fw_run(fw) && (fw->sched.alive || fw->ios))
			fw->port->wait(fw->port, fw_next_timer(fw));
	heap_abandon(&fw->heap);
	return result;
}

int fw_format(struct fw_port *port, const struct fw_config *config)
{
	struct fw *fw;
	int err = arena_lay_out(port, config, &fw);

	return err ? err : stop(fw, run_task(fw, format));
}

int fw_mount(struct fw_port *port, const struct fw_config *config, struct fw **fw)
{
	int err = arena_lay_out(port, config, fw);

	if (err)
		return err;
	err = run_task(*fw, mount);
	return err ? stop(*fw, err) : 0;
}

int fw_unmount(struct fw *fw)
{
	return stop(fw, run_task(fw, unmount));
}

bool fw_is_settled(const struct fw *fw)
{
	if (!fw->writing || fw->failed)
		return true;
	return !fw->jobs && !fw->space.kicked && !fw->space.collecting && !fw->checkpoints.wanted &&
	       !fw->checkpoints.keeper_busy && !fw->zones.resets_owed && !forest_has_work(fw);
}
