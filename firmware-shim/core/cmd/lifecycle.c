// SPDX-License-Identifier: MIT
/* What a platform calls to format, mount, run and unmount a device. */
#include "cmd/handle.h"
#include "upkeep/upkeep.h"

bool fw_run(struct fw *fw)
{
	return sched_run(&fw->sched);
}

uint64_t fw_next_timer(const struct fw *fw)
{
	return sched_next_timer(&fw->sched);
}

bool fw_is_settled(const struct fw *fw)
{
	const struct device *dev = &fw->dev;

	if (!device_is_writing(dev) || fw->sched.write_error)
		return true;
	return !fw->tenants.jobs && !dev->space.kicked && !dev->space.collecting &&
	       !dev->checkpoints.wanted && !dev->checkpoints.busy && !fw->zones.resets_owed &&
	       !forest_has_work(&fw->forest);
}

bool fw_has_failed(const struct fw *fw)
{
	return fw->sched.write_error;
}

bool fw_media_is_lost(struct fw *fw)
{
	return device_check_media(&fw->dev);
}

void fw_hold_syncs(struct fw *fw, bool held)
{
	fw->logs.syncs_held = held;
	if (!held)
		wake_all(&fw->logs.syncs_let_go);
}

static bool is_quiet(const struct fw *fw)
{
	const struct device *dev = &fw->dev;

	return !fw->requests.running && !fw->requests.cursors && !fw->tenants.jobs &&
	       !fw->tenants.reaper.running && !dev->space.collecting && !dev->checkpoints.busy &&
	       !(device_is_writing(dev) && dev->checkpoints.wanted);
}

static int unmount(struct fw *fw)
{
	struct device *dev = &fw->dev;

	while (!device_is_writing(dev) && (dev->checkpoints.start_wanted || dev->checkpoints.busy))
		wait_on(&fw->sched, &dev->idle);
	/* Or short mounts, such as a command's of an image, would never finish an erasure. */
	while (fw->erasure.running)
		wait_on(&fw->sched, &fw->erasure.done);
	device_set_state(fw, device_is_writing(dev) ? DEVICE_CLOSING : DEVICE_STOPPED);
	for (handles_drop(fw, NULL, NULL); !is_quiet(fw); handles_drop(fw, NULL, NULL))
		wait_on(&fw->sched, &dev->idle);
	return device_seal(fw);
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

/* Runs body in a fiber, and the port's loop until it has ended. */
static int run_task(struct fw *fw, int (*body)(struct fw *fw))
{
	struct task task = { fw, body, 0, false };
	struct sched *sched = &fw->sched;

	while (fiber_start(sched, task_main, &task, &sched->account)) {
		if (!sched->alive)
			return -KVSSD_SC_NO_MEMORY;
		/* Ending the cursors gives memory back. */
		handles_drop(fw, NULL, NULL);
		if (!sched_run(sched))
			sched->port->wait(sched->port, sched_now(sched) + NS_PER_MS);
	}
	while (!task.ended)
		if (!sched_run(sched) && !task.ended)
			sched->port->wait(sched->port, sched_next_timer(sched));
	return task.result;
}

/* Returns once the port has no buffer of the arena's left. */
static int stop(struct fw *fw, int result)
{
	struct sched *sched = &fw->sched;

	device_set_state(fw, DEVICE_STOPPED);
	while (sched->alive || sched->ios)
		if (!sched_run(sched) && (sched->alive || sched->ios))
			sched->port->wait(sched->port, sched_next_timer(sched));
	heap_abandon(&sched->heap);
	return result;
}

static bool reclaim(struct sched *sched)
{
	return handles_drop_idle(container_of(sched, struct fw, sched));
}

int fw_format(struct fw_port *port, const struct fw_config *config)
{
	struct fw *fw;

	return arena_lay_out(port, config, &fw) ?: stop(fw, run_task(fw, device_format));
}

int fw_mount(struct fw_port *port, const struct fw_config *config, struct fw **fw)
{
	int err = arena_lay_out(port, config, fw);

	if (err)
		return err;
	(*fw)->sched.reclaim = reclaim;
	err = run_task(*fw, device_mount);
	return err ? stop(*fw, err) : 0;
}

int fw_unmount(struct fw *fw)
{
	fw_hold_syncs(fw, false);
	return stop(fw, run_task(fw, unmount));
}
