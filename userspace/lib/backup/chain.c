// SPDX-License-Identifier: MIT
/* Reads the records of a chain from its oldest layer up, and leaves out those that have died. */
#include <errno.h>
#include <stdlib.h>

#include "base/util.h"
#include "error.h"
#include "layer.h"

#define NO_DEATH UINT64_MAX

/* A place in one of a layer's two lists. */
struct position {
	uint64_t offset; /* of the next frame */
	uint32_t used, len; /* of this one's payload */
	uint64_t latest; /* the number that the next gap counts from */
};

struct chain_layer {
	struct layer_header header;
	struct position deaths, records;
	uint64_t death; /* its next */
	uint8_t deaths_payload[DEATHS_FRAME_MAX];
};

static int damaged(const struct chain *chain, const struct chain_layer *layer)
{
	return folder_damaged(chain->folder, layer_name(layer->header.id).text);
}

/* 1 if payload has unused bytes, if need be of the next frame, or 0 at the list's end. */
static int fill(const struct chain *chain, const struct chain_layer *layer, struct position *at,
		uint64_t end, uint8_t *payload, uint32_t room)
{
	struct frame_header frame;
	struct file_name name;
	int err;

	if (at->used < at->len || at->offset == end)
		return at->used < at->len;
	name = layer_name(layer->header.id);
	err = folder_read(chain->folder, name.text, at->offset, &frame, sizeof(frame));
	if (err)
		return err;
	if (!frame.len || frame.len > room || sizeof(frame) + frame.len > end - at->offset)
		return damaged(chain, layer);
	err = folder_read(chain->folder, name.text, at->offset + sizeof(frame), payload, frame.len);
	if (err)
		return err;
	if (frame.checksum != frame_checksum(layer->header.id, at->offset, payload, frame.len))
		return damaged(chain, layer);
	at->offset += sizeof(frame) + frame.len;
	at->used = 0;
	at->len = frame.len;
	return 1;
}

static int read_death(const struct chain *chain, struct chain_layer *layer)
{
	struct position *at = &layer->deaths;
	uint8_t *payload = layer->deaths_payload;
	int more = fill(chain, layer, at, layer->header.records_offset, payload, DEATHS_FRAME_MAX);
	const uint8_t *next;
	uint64_t gap;

	layer->death = NO_DEATH;
	if (more <= 0)
		return more;
	next = varint_get(payload + at->used, payload + at->len, &gap);
	if (!next || gap >= layer->header.first - at->latest)
		return damaged(chain, layer);
	at->used = next - payload;
	layer->death = at->latest + gap;
	at->latest = layer->death + 1;
	return 0;
}

static void find_lowest_death(struct chain *chain)
{
	chain->dying = chain->layers;
	for (size_t i = 1; i < chain->count; i++)
		if (chain->layers[i].death < chain->dying->death)
			chain->dying = &chain->layers[i];
}

static int pass_death(struct chain *chain)
{
	int err = read_death(chain, chain->dying);

	find_lowest_death(chain);
	return err;
}

static int add_layer(struct chain *chain, uint64_t id)
{
	struct chain_layer *layer = reallocarray(chain->layers, chain->count + 1, sizeof(*layer));
	int err;

	if (!layer)
		return fail_plainly(-ENOMEM);
	chain->layers = layer;
	layer += chain->count++;
	err = layer_read_header(chain->folder, id, &layer->header);
	if (err)
		return err;
	if (chain->count > 1 && layer->header.end != chain->first)
		return damaged(chain, layer);
	chain->first = layer->header.first;
	layer->deaths = (struct position){ .offset = sizeof(layer->header) };
	layer->records =
		(struct position){ .offset = layer->header.records_offset, .latest = chain->first };
	return read_death(chain, layer);
}

int chain_open(struct chain *chain, const struct folder *folder, uint64_t top, uint64_t below)
{
	*chain = (struct chain){ .folder = folder, .payload = malloc(RECORDS_FRAME_MAX) };
	if (!chain->payload)
		return fail_plainly(-ENOMEM);
	do {
		int err = add_layer(chain, top);

		if (err)
			return err;
		top = chain->layers[chain->count - 1].header.parent;
	} while (top > below);
	chain->unread = chain->count;
	chain->end = chain->layers->header.end;
	find_lowest_death(chain);
	return 0;
}

int chain_next_death(struct chain *chain, uint64_t *number)
{
	*number = chain->dying->death;
	return *number < chain->first ? pass_death(chain) ?: 1 : 0;
}

static int take_record(struct chain *chain, struct chain_layer *layer, struct saved_record *record)
{
	struct position *at = &layer->records;
	const uint8_t *next = chain->payload + at->used, *end = chain->payload + at->len;
	uint64_t gap, expiry = 0, key_len, value_len;

	next = varint_get(next, end, &gap);
	if (gap & 1)
		next = varint_get(next, end, &expiry);
	next = varint_get(varint_get(next, end, &key_len), end, &value_len);
	if (!next || gap / 2 >= layer->header.end - at->latest || expiry > KVSSD_TIME_MAX ||
	    !key_len || key_len > KVSSD_KEY_MAX || value_len > KVSSD_VALUE_MAX ||
	    key_len + value_len > (size_t)(end - next))
		return damaged(chain, layer);
	*record = (struct saved_record){
		at->latest + gap / 2, next, next + key_len, key_len, value_len, expiry,
	};
	at->latest = record->number + 1;
	at->used = next + key_len + value_len - chain->payload;
	return 1;
}

static int read_record(struct chain *chain, struct saved_record *record)
{
	for (; chain->unread; chain->unread--) {
		struct chain_layer *layer = &chain->layers[chain->unread - 1];
		int more = fill(chain, layer, &layer->records, layer->header.size, chain->payload,
				RECORDS_FRAME_MAX);

		if (more)
			return more < 0 ? more : take_record(chain, layer, record);
	}
	return 0;
}

int chain_next(struct chain *chain, struct saved_record *record)
{
	int more;

	while ((more = read_record(chain, record)) > 0 && record->number == chain->dying->death) {
		int err = pass_death(chain);

		if (err)
			return err;
		chain->passed_bytes += record_weight(record);
	}
	/* Each death must meet its record. */
	if (more >= 0 && chain->dying->death < (more ? record->number : NO_DEATH))
		return damaged(chain, chain->dying);
	return more;
}

void chain_close(struct chain *chain)
{
	free(chain->layers);
	free(chain->payload);
}
