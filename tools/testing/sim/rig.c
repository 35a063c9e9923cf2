// SPDX-License-Identifier: MIT
/* Mounting, the run loop, and what is left of both after a power cut. */
#include "beside.h"

#include <sanitizer/asan_interface.h>
#include <sys/mman.h>

#define COMMAND_NS_MAX (5 * NS_PER_SECOND) /* beyond this a host would reset the device */
#define WORK_NS_MAX (600 * NS_PER_SECOND)
#define SMALL_ARENA (8U << 20)

static void clear_arena(struct rig *rig)
{
	/* Fibers that a power cut ended have left their frames poisoned. */
	ASAN_UNPOISON_MEMORY_REGION(rig->config.arena, rig->config.arena_size);
	if (rig->config.arena_size <= SMALL_ARENA)
		memset(rig->config.arena, 0, rig->config.arena_size);
	else
		madvise(rig->config.arena, rig->config.arena_size, MADV_DONTNEED);
}

void rig_open(struct rig *rig, struct media *media, const struct fw_config *config)
{
	int err;

	*rig = (struct rig){
		.media = media,
		.config = *config,
		.host.manages = true,
		.max_transfer = KVSSD_CHUNK_MAX,
	};
	rig->config.arena = mmap(NULL, config->arena_size, PROT_READ | PROT_WRITE,
				 MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	require(rig->config.arena != MAP_FAILED, "no memory for the arena");
	err = fw_format(media->port, &rig->config);
	require(!err, "format fails with status %#x", -err);
	media->restart(media);
}

void rig_close(struct rig *rig)
{
	rig_forget(rig);
	ASAN_UNPOISON_MEMORY_REGION(rig->config.arena, rig->config.arena_size);
	munmap(rig->config.arena, rig->config.arena_size);
	buffer_release(&rig->rows);
}

static void check_power(struct rig *rig)
{
	if (rig->media->is_off(rig->media))
		rig_power_lost(rig);
}

int rig_try_mount(struct rig *rig)
{
	struct fw *fw = NULL;
	int err;

	clear_arena(rig);
	err = fw_mount(rig->media->port, &rig->config, &fw);
	check_power(rig);
	trace("mount: status %#x", -err);
	if (err)
		rig->media->restart(rig->media);
	else
		rig->fw = fw;
	return err;
}

void rig_mount(struct rig *rig)
{
	int err = rig_try_mount(rig);

	require(!err, "mount fails with status %#x", -err);
}

int rig_try_unmount(struct rig *rig)
{
	int err = fw_unmount(rig->fw);

	check_power(rig);
	trace("unmount: status %#x", -err);
	list_for_each(struct call, call, &rig->calls, link)
		require(call->answered, "unmount left command %#x without an answer",
			call->request.command.opcode);
	rig->media->restart(rig->media);
	rig_forget(rig);
	return err;
}

void rig_unmount(struct rig *rig)
{
	int err = rig_try_unmount(rig);

	require(!err, "unmount fails with status %#x", -err);
}

void rig_forget(struct rig *rig)
{
	while (rig->calls.first)
		call_forget(list_entry(rig->calls.first, struct call, link));
	beside_forget(rig);
	rig->fw = NULL;
}

void rig_power_cycle(struct rig *rig)
{
	trace("power cut");
	rig->media->power_cycle(rig->media);
	rig_forget(rig);
}

uint64_t rig_now(struct rig *rig)
{
	return rig->media->port->now_ns(rig->media->port);
}

void rig_step(struct rig *rig, uint64_t until_ns)
{
	uint64_t now = rig_now(rig);

	list_for_each(struct call, call, &rig->calls, link) {
		require(call->answered || now - call->sent_ns <= COMMAND_NS_MAX,
			"command %#x on namespace %u has no answer after 5 s",
			call->request.command.opcode, call->request.command.nsid);
		require(now - call->began_ns <= WORK_NS_MAX,
			"command %#x on namespace %u is in progress for ever",
			call->request.command.opcode, call->request.command.nsid);
	}
	/* The clock must not leap ahead of an answer that this turn brings. */
	if (rig->calls.first)
		until_ns = MIN(until_ns, now + NS_PER_MS);
	rig->media->step(rig->media, rig->fw, MIN(until_ns, now + NS_PER_SECOND));
	check_power(rig);
	beside_turn(rig);
}

void rig_idle(struct rig *rig, uint64_t ns)
{
	uint64_t until = rig_now(rig) + ns;

	while (rig_now(rig) < until)
		rig_step(rig, until);
}

void rig_settle(struct rig *rig)
{
	uint64_t began = rig_now(rig);

	while (!fw_is_settled(rig->fw)) {
		require(rig_now(rig) - began <= WORK_NS_MAX, "the background work never ends");
		rig_step(rig, rig_now(rig) + NS_PER_MS);
	}
}

bool rig_while_powered(struct rig *rig, void (*work)(void *context), void *context)
{
	jmp_buf on_power_loss;

	rig->on_power_loss = &on_power_loss;
	if (setjmp(on_power_loss)) {
		rig->on_power_loss = NULL;
		return false;
	}
	work(context);
	rig->on_power_loss = NULL;
	return true;
}

void rig_power_lost(struct rig *rig)
{
	require(rig->on_power_loss, "the power went when no cut was planned");
	longjmp(*rig->on_power_loss, 1);
}
