// SPDX-License-Identifier: MIT
#include "beside.h"

#include <stdlib.h>

#define READERS 4
#define VALUE_ROOM (256U << 10)

struct stepper {
	struct fw_reader *reader;
	struct watched_key *key; /* NULL between gets */
	struct watched_key as_it_began;
	struct fw_get get;
	uint32_t haste; /* it takes a step in one turn of so many */
};

struct beside {
	uint64_t random;
	uint32_t requests_percent; /* that are offered to a reader */
	struct watch_list watched;
	struct fw_reader *for_requests;
	struct stepper steppers[READERS];
	uint8_t value[VALUE_ROOM];
};

uint64_t reader_answers;

static bool read_media(void *context, uint32_t zone, uint32_t offset, uint32_t len, void *buf)
{
	struct media *media = context;

	return media->read_now(media, zone, offset, len, buf);
}

static struct fw_reader *open_reader(struct rig *rig)
{
	struct fw_reader_config config = { &rig->host, rig->media->read_now ? read_media : NULL,
					   rig->media };
	struct fw_reader *reader = aligned_alloc(FW_READER_ALIGNMENT, fw_reader_size());

	require(reader, "out of memory");
	fw_reader_open(rig->fw, reader, &config);
	return reader;
}

/* The seed chose the device's identity. No draw is taken from the scenario's own randomness. */
static void start(struct rig *rig)
{
	struct beside *beside = zalloc(sizeof(*beside));
	struct kvssd_device_stat stat;

	fw_device_stat(rig->fw, &stat);
	beside->random = mix64(load64(stat.uuid) ^ rig_now(rig));
	beside->requests_percent = 45 * random_below(&beside->random, 3);
	beside->for_requests = open_reader(rig);
	for (int i = 0; i < READERS; i++)
		beside->steppers[i].reader = open_reader(rig);
	rig->beside = beside;
}

void beside_forget(struct rig *rig)
{
	struct beside *beside = rig->beside;

	if (!beside)
		return;
	free(beside->for_requests);
	for (int i = 0; i < READERS; i++)
		free(beside->steppers[i].reader);
	free(beside);
	rig->beside = NULL;
}

static void take_step(struct beside *beside, struct stepper *stepper)
{
	const struct watched_key *began = &stepper->as_it_began;
	enum fw_read_step next = fw_reader_step(stepper->reader, &stepper->get);
	struct watched_key *key = stepper->key;

	if (next < FW_READ_ANSWERED)
		return;
	stepper->key = NULL;
	if (next == FW_READ_ASK_OWNER || fw_reader_has_news(stepper->reader))
		fw_reader_report(stepper->reader, began->nsid);
	if (next == FW_READ_ASK_OWNER || key->nsid != began->nsid ||
	    bytes_compare(key->bytes, key->len, began->bytes, began->len))
		return;
	watch_check(&beside->watched, key, beside->value, stepper->get.value_len);
	reader_answers++;
}

static void start_get(struct beside *beside, struct stepper *stepper, struct watched_key *key)
{
	if (stepper->key || !key || !key->nsid)
		return;
	stepper->key = key;
	stepper->as_it_began = *key;
	stepper->get = (struct fw_get){ .nsid = key->nsid,
					.key = stepper->as_it_began.bytes,
					.key_len = key->len,
					.data = beside->value,
					.data_len = sizeof(beside->value),
					.whole = true };
	stepper->haste = 1U << random_below(&beside->random, 6);
	take_step(beside, stepper);
}

void beside_turn(struct rig *rig)
{
	struct beside *beside = rig->beside;

	for (int i = 0; beside && i < READERS; i++) {
		struct stepper *stepper = &beside->steppers[i];
		struct watched_key *keys = beside->watched.keys;

		/* The last one is kept for keys that are about to change. */
		if (i < READERS - 1)
			start_get(beside, stepper,
				  &keys[random_below(&beside->random, WATCHED_KEYS)]);
		while (stepper->key && !random_below(&beside->random, stepper->haste))
			take_step(beside, stepper);
	}
}

void beside_call_began(struct call *call)
{
	struct rig *rig = call->rig;

	call->tick = 0;
	if (!rig->beside && call->encoder.type->opcode == KVSSD_CMD_GET)
		start(rig);
	if (!rig->beside)
		return;
	start_get(rig->beside, &rig->beside->steppers[READERS - 1],
		  watch_call_began(&rig->beside->watched, call));
}

void beside_call_ended(struct call *call)
{
	struct beside *beside = call->rig->beside;

	if (!beside)
		return;
	start_get(beside, &beside->steppers[0], watch_call_ended(&beside->watched, call));
	beside_turn(call->rig);
}

bool beside_try_request(struct rig *rig, struct fw_request *request)
{
	struct beside *beside = rig->beside;
	uint8_t key[KVSSD_INLINE_KEY_MAX];
	struct fw_get get;

	if (!beside || !fw_get_from(&request->command, key, &get) ||
	    !random_percent(&beside->random, beside->requests_percent))
		return false;
	get.data = request->data;
	if (!fw_reader_get(beside->for_requests, &get)) {
		fw_reader_report(beside->for_requests, get.nsid);
		return false;
	}
	if (fw_reader_has_news(beside->for_requests))
		fw_reader_report(beside->for_requests, 0);
	reader_answers++;
	request->result = get.value_len;
	request->returned = MIN(get.value_len, get.data_len);
	request->done(request);
	return true;
}
