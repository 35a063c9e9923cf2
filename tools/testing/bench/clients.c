// SPDX-License-Identifier: MIT
/* Closed-loop clients of the modelled device, sending what the driver would send. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "kvssd_encode.h"
#include "model.h"

#define SCAN_CURSOR 0x7fff0000U

struct slot {
	struct transport_command command;
	struct kvssd_call call;
	struct client *client;
	uint64_t record;
	uint32_t prefix; /* of its keys; 0 is none */
	uint32_t ioctl;
	double start;
	char buf[MODEL_VALUE_SIZE];
};

struct crowd {
	struct model *model;
	struct transport_inbox inbox;
	uint64_t random;
	size_t limited, busy; /* clients with work left to end, and slots */
};

static void send_step(struct crowd *crowd, struct slot *slot)
{
	struct transport *transport = &crowd->model->transport;
	struct kvssd_step step;

	kvssd_call_next(&slot->call, &step);
	slot->command.command = step.command;
	slot->command.data = (char *)(uintptr_t)slot->call.io.data + step.offset;
	slot->command.inbox = &crowd->inbox;
	transport->ops->submit(transport, &slot->command);
}

static void start_call(struct crowd *crowd, struct slot *slot, uint32_t ioctl, const void *data,
		       uint32_t len)
{
	bool keyed = ioctl == KVSSD_IOC_GET || ioctl == KVSSD_IOC_PUT;
	uint32_t prefix_len = slot->prefix ? sizeof(slot->prefix) : 0;
	struct kvssd_io io = { .data = (uintptr_t)data,
			       .data_len = len,
			       .flags = slot->client->flags,
			       .key_len = keyed * (prefix_len + KEY_LEN) };

	must(kvssd_call_init(&slot->call, ioctl, &io));
	memcpy(slot->call.key, &slot->prefix, prefix_len);
	key_of(slot->record, (char *)slot->call.key + prefix_len);
	slot->call.nsid = slot->client->kv->channel.nsid;
	slot->call.max_transfer = KVSSD_CHUNK_MAX;
	slot->call.handle = SCAN_CURSOR;
	slot->ioctl = ioctl;
	send_step(crowd, slot);
}

/* A filter that nothing passes and no index serves, again and again. */
static void scan_on(struct crowd *crowd, struct slot *slot)
{
	static const struct {
		struct kvssd_clause clause;
		char attr[8];
	} query = { { .type = KVSSD_Q_HAS, .attr_len = 8 },
		    { 'n', 'o', 't', ' ', 'h', 'e', 'r', 'e' } };

	if (slot->ioctl == KVSSD_IOC_QUERY || slot->call.result & KVSSD_READ_MORE)
		start_call(crowd, slot, KVSSD_IOC_READ, slot->buf, sizeof(slot->buf));
	else
		start_call(crowd, slot, KVSSD_IOC_QUERY, &query, sizeof(query));
}

static void build_on(struct crowd *crowd, struct slot *slot)
{
	static const struct kvssd_index index = { .kind = KVSSD_INDEX_VALUE,
						  .attr = "bytes:0:u32" };

	if (slot->ioctl == KVSSD_IOC_INDEX_CREATE)
		start_call(crowd, slot, KVSSD_IOC_SETTLE, NULL, 0);
	else
		start_call(crowd, slot,
			   slot->ioctl == KVSSD_IOC_SETTLE ? KVSSD_IOC_INDEX_DROP :
							     KVSSD_IOC_INDEX_CREATE,
			   &index, sizeof(index));
}

static void start_next(struct crowd *crowd, struct slot *slot)
{
	struct client *client = slot->client;
	bool at_random = client->activity == GETS || client->at_random;

	if (client->limit ? client->started == client->limit : !crowd->limited)
		return;
	crowd->busy++;
	slot->start = model_seconds(crowd->model);
	slot->record =
		(at_random ? random_next(&crowd->random) : client->started) % client->records;
	client->started++;
	if (client->activity == GETS)
		start_call(crowd, slot, KVSSD_IOC_GET, slot->buf, sizeof(slot->buf));
	else if (client->activity == PUTS)
		start_call(crowd, slot, KVSSD_IOC_PUT, value_of(slot->record, 0),
			   client->value_len ? client->value_len : MODEL_VALUE_SIZE);
	else if (client->activity == STATS)
		start_call(crowd, slot, KVSSD_IOC_STAT, slot->buf, sizeof(slot->buf));
	else if (client->activity == SCANS)
		scan_on(crowd, slot);
	else
		build_on(crowd, slot);
}

static void end_call(struct crowd *crowd, struct slot *slot, double begin)
{
	struct client *client = slot->client;
	double now = model_seconds(crowd->model);

	if (slot->call.result == -EDQUOT)
		client->refused++;
	else
		must(slot->call.result);
	if (client->activity == GETS)
		check_value(slot->record, 0, slot->buf, slot->call.result, MODEL_VALUE_SIZE);
	if (client->latencies)
		client->latencies[client->ended] = now - slot->start;
	crowd->busy--;
	if (!crowd->limited)
		return;
	client->seconds = now - begin;
	if (++client->ended == client->limit)
		crowd->limited--;
}

static uint32_t prefix_of(const struct model *model, const struct kvssd *kv)
{
	for (uint32_t i = 0; model->one_tenant && i < model->tenant_count; i++)
		if (model->tenants[i] == kv)
			return i + 1;
	return 0;
}

void clients_run(struct model *model, struct client *clients, size_t count)
{
	struct crowd crowd = { .model = model, .random = sim_now(model->sim) };
	double begin = model_seconds(model);
	struct slot *slots, *slot;
	size_t depth = 0;

	for (size_t i = 0; i < count; i++) {
		depth += clients[i].depth;
		crowd.limited += clients[i].limit != 0;
	}
	slot = slots = allocate(depth * sizeof(*slots));
	for (size_t i = 0; i < count; i++) {
		for (unsigned int n = 0; n < clients[i].depth; n++, slot++) {
			slot->client = &clients[i];
			slot->prefix = prefix_of(model, clients[i].kv);
			start_next(&crowd, slot);
		}
	}
	while (crowd.busy) {
		struct transport_command *command, *next;

		/* Commands that end at once take no time, so give the flash its turn. */
		sim_step(model->sim, model->fw, sim_now(model->sim) + 1000);
		for (command = model->transport.ops->collect(&model->transport, &crowd.inbox, true);
		     command; command = next) {
			next = command->next;
			slot = (struct slot *)command;
			if (kvssd_call_complete(&slot->call, command->status, command->result)) {
				send_step(&crowd, slot);
				continue;
			}
			end_call(&crowd, slot, begin);
			start_next(&crowd, slot);
		}
	}
	free(slots);
}

void tenants_create(struct model *model, struct kvssd **kvs, size_t count)
{
	if (model->tenant_count + count > MODEL_TENANTS_MAX)
		die("too many tenants");
	for (size_t i = 0; i < count; i++) {
		size_t number = model->one_tenant ? 0 : model->tenant_count;
		struct kvssd_tenant tenant = { 0 };

		(void)snprintf(tenant.name, sizeof(tenant.name), "t%zu", number);
		if (number == model->tenant_count)
			must(kvssd_tenant_create(&model->device, &tenant));
		must(kvssd_tenant_open(&model->device, tenant.name, O_RDWR, &kvs[i]));
		model->tenants[model->tenant_count++] = kvs[i];
	}
}

void tenant_set(struct model *model, struct kvssd *kv, uint32_t weight, uint64_t quota)
{
	struct kvssd_tenant tenant = { .nsid = kv->channel.nsid,
				       .set = KVSSD_SET_WEIGHT | KVSSD_SET_QUOTA,
				       .weight = weight,
				       .quota = quota };

	must(kvssd_tenant_set(&model->device, &tenant));
}

/* Returns the sum of their rates, which the slowest does not decide alone. */
static double run_each(struct model *model, struct kvssd **kvs, size_t count, struct client client)
{
	struct client *clients = allocate(count * sizeof(*clients));
	double per_second = 0;

	for (size_t i = 0; i < count; i++) {
		clients[i] = client;
		clients[i].kv = kvs[i];
	}
	clients_run(model, clients, count);
	for (size_t i = 0; i < count; i++)
		per_second += (double)clients[i].ended / clients[i].seconds;
	free(clients);
	return per_second;
}

double tenants_fill(struct model *model, struct kvssd **kvs, size_t count, uint64_t records)
{
	double start = model_seconds(model), end;

	run_each(model, kvs, count, (struct client){ NULL, PUTS, 1, records, .limit = records });
	for (size_t i = 0; i < count; i++)
		must(kvssd_sync(kvs[i]));
	end = model_seconds(model);
	model_settle(model);
	return end - start;
}

double tenants_read(struct model *model, struct kvssd **kvs, size_t count, uint64_t records,
		    uint64_t gets)
{
	return run_each(model, kvs, count,
			(struct client){ NULL, GETS, 1, records, .limit = gets });
}
