// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <sys/mman.h>

#include "kvssd_encode.h"
#include "model.h"

#define ZONES 512U /* 64 GiB, which is enough for all the log's write streams */
#define TURN_NS 1

static void request_done(struct fw_request *request)
{
	struct transport_command *command =
		(void *)((char *)request - offsetof(struct transport_command, private));

	command->error = 0;
	command->status = request->status;
	command->result = request->result;
	transport_deliver(command);
}

static void submit(struct transport *transport, struct transport_command *command)
{
	struct model *model = (struct model *)transport;
	struct fw_request *request = (void *)command->private;

	*request = (struct fw_request){ .command = command->command,
					.host = &model->host,
					.data = command->data,
					.data_len = command->command.data_len,
					.done = request_done };
	fw_submit(model->fw, request);
}

static struct transport_command *collect(struct transport *transport, struct transport_inbox *inbox,
					 bool wait)
{
	struct model *model = (struct model *)transport;

	while (wait && !inbox->first) {
		/* The clock must not move on between an answer and its collection. */
		bool idle = !fw_run(model->fw) && !inbox->first;

		if (!sim_step(model->sim, model->fw, idle ? FW_NEVER : sim_now(model->sim)))
			die("the modelled device hangs");
	}
	return transport_take(inbox);
}

static const struct transport_ops ops = { .submit = submit, .collect = collect };

static void check(int status)
{
	must(kvssd_status_errno((uint32_t)-status));
}

static void mount(struct model *model)
{
	sim_restart(model->sim);
	madvise(model->config.arena, model->config.arena_size, MADV_DONTNEED);
	check(fw_mount(sim_port(model->sim), &model->config, &model->fw));
}

struct model *model_create(size_t arena_size)
{
	const struct sim_nand *nand = &sim_nand_mlc;
	uint32_t dies = nand->channels * nand->ways;
	const struct sim_config config = {
		.geometry = { ZONES, dies * nand->block_pages * nand->page_size, nand->page_size, 0,
			      dies },
		.flavour = SIM_ZONED,
		.seed = 1,
		.nand = nand,
		.turn_ns = TURN_NS,
	};
	struct model *model = allocate(sizeof(*model));

	model->transport = (struct transport){ &ops, KVSSD_CHUNK_MAX, .users = 1 };
	model->host.manages = true;
	model->sim = sim_create(&config);
	model->config = (struct fw_config){ .arena_size = arena_size };
	model->config.arena =
		mmap(NULL, arena_size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (model->config.arena == MAP_FAILED)
		die("out of memory");
	check(fw_format(sim_port(model->sim), &model->config));
	mount(model);
	must(channel_init(&model->device.channel, O_RDWR));
	model->device.channel.transport = &model->transport;
	model->device.channel.nsid = KVSSD_ANCHOR_NSID;
	return model;
}

void model_destroy(struct model *model)
{
	while (model->tenant_count)
		must(kvssd_close(model->tenants[--model->tenant_count]));
	check(fw_unmount(model->fw));
	munmap(model->config.arena, model->config.arena_size);
	sim_destroy(model->sim);
	free(model);
}

void model_remount(struct model *model)
{
	check(fw_unmount(model->fw));
	mount(model);
}

void model_settle(struct model *model)
{
	while (!fw_is_settled(model->fw) && sim_step(model->sim, model->fw, FW_NEVER))
		;
}

double model_seconds(const struct model *model)
{
	return (double)sim_now(model->sim) / 1e9;
}

struct kvssd_tenant_stat stat_of(struct kvssd *kv)
{
	struct kvssd_tenant_stat stat;

	must(kvssd_stat(kv, &stat));
	return stat;
}
