// SPDX-License-Identifier: MIT
/* The savepoints' part of a checkpoint. Documentation/format.md gives the fields. */
#include "log/savepoint.h"

#define SECTION_INCOMPLETE 1

static void encode_counts(struct encoder *out, const struct record_counts *counts)
{
	encode_number(out, counts->keys);
	encode_number(out, counts->bytes);
	encode_number(out, counts->expiring);
}

void savepoints_encode_head(const struct log *log, struct encoder *out)
{
	encode_number(out, log->savepoints.last_id);
	encode_number(out, log->savepoints.undone_from);
	encode_number(out, log->savepoints.undone_end);
	encode_counts(out, &log->savepoints.kept);
}

void savepoints_cut(struct log *log, struct manifest *manifest)
{
	const struct bitmap *earlier[1 + SAVEPOINTS_MAX] = { &log->live };
	struct encoder *out = &manifest->state;
	uint32_t count = 1;

	fw_assert(log->savepoints.count <= SAVEPOINTS_MAX);
	encode_number(out, log->savepoints.count);
	for_each_savepoint(savepoint, log) {
		encode_number(out, savepoint->id);
		encode_number(out, savepoint->end);
		if (savepoint->id) {
			encode_bytes(out, savepoint->name,
				     text_length(savepoint->name, KVSSD_NAME_MAX));
			encode_number(out, savepoint->time);
			encode_counts(out, &savepoint->counts);
			encode_number(out, savepoint->own_bytes);
		} else {
			encode_number(out, savepoint->kept_from);
		}
		bitmap_cut(log->logs, &savepoint->bitmap, earlier, count, manifest);
		if (savepoint->incomplete)
			encode_number_section(out, SECTION_INCOMPLETE, 1);
		encode_number(out, SECTIONS_END);
		earlier[count++] = &savepoint->bitmap;
	}
}

void savepoints_checkpoint_ended(struct log *log, bool durable)
{
	for_each_savepoint(savepoint, log)
		bitmap_checkpoint_ended(log->logs, &savepoint->bitmap, durable);
}

static struct record_counts decode_counts(const struct log *log, struct decoder *in)
{
	const struct fw_geometry *geometry = &log->sched->geometry;
	uint64_t capacity = (uint64_t)geometry->zone_count * geometry->zone_size;
	struct record_counts counts;

	counts.keys = decode_number(in, capacity);
	counts.bytes = decode_number(in, capacity);
	counts.expiring = decode_number(in, capacity);
	return counts;
}

void savepoints_decode_head(struct log *log, struct decoder *in)
{
	struct savepoints *all = &log->savepoints;

	all->last_id = (uint32_t)decode_number(in, KEEPER_OTHER - 1);
	all->undone_from = decode_number(in, log->next_number);
	all->undone_end = decode_number(in, log->next_number);
	log_set_kept(log, decode_counts(log, in));
	if (!all->last_id)
		decode_fail(in, -KVSSD_SC_DAMAGED);
}

static void decode_fields(struct log *log, struct savepoint *savepoint, struct decoder *in)
{
	savepoint->id = (uint32_t)decode_number(in, log->savepoints.last_id);
	savepoint->end = decode_number(in, log->next_number);
	if (!savepoint->id) {
		savepoint->kept_from = decode_number(in, savepoint->end);
		return;
	}
	decode_text(in, savepoint->name, KVSSD_NAME_MAX);
	savepoint->time = decode_number(in, INT64_MAX);
	savepoint->counts = decode_counts(log, in);
	savepoint->own_bytes = decode_number(in, INT64_MAX);
	if (!savepoint->end || ++log->savepoints.named > KVSSD_SNAPSHOTS_MAX)
		decode_fail(in, -KVSSD_SC_DAMAGED);
}

void savepoints_decode(struct log *log, struct decoder *state, struct decoder *objects)
{
	const struct bitmap *earlier[1 + SAVEPOINTS_MAX] = { &log->live };
	uint32_t count = decode_count(state, SAVEPOINTS_MAX), previous_id = 0;

	for (uint32_t i = 1; i <= count && !state->error && !objects->error; i++) {
		uint64_t previous_end = savepoints_end(log);
		struct savepoint *savepoint = savepoint_add(log);
		struct decoder body;

		if (!savepoint) {
			decode_fail(state, -KVSSD_SC_NO_MEMORY);
			return;
		}
		decode_fields(log, savepoint, state);
		if ((savepoint->id && savepoint->id <= previous_id) ||
		    savepoint->end < previous_end)
			decode_fail(state, -KVSSD_SC_DAMAGED);
		previous_id = savepoint->id ?: previous_id;
		bitmap_decode(log->logs, &savepoint->bitmap, earlier, i, state, objects);
		for (uint32_t tag; (tag = decode_section(state, &body));) {
			if (tag == SECTION_INCOMPLETE)
				savepoint->incomplete = true;
			else
				decode_unknown_section(state, tag);
		}
		savepoint_weigh(log, savepoint);
		earlier[i] = &savepoint->bitmap;
	}
}
