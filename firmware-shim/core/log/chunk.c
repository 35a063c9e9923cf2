// SPDX-License-Identifier: MIT
#include "log/chunk.h"

#include "base/shared.h"
#include "firmware.h"

/* A value may be full of what looks like headers, and each costs a checksum. */
#define FALSE_STARTS_MAX 64
#define PREFETCH_AHEAD 2048U
#define PREFETCH_LINES 3U

static bool decode(const struct chunk *chunk, uint32_t offset, struct record *record)
{
	uint32_t at = offset - chunk->offset;

	if (!record_decode(chunk->bytes + at, chunk->len - at, chunk->salt + offset, record))
		return false;
	if (chunk->packed)
		record_widen_number(record, chunk->base);
	record->ref.offset = offset;
	return true;
}

void chunk_open(struct chunk *chunk)
{
	const struct record_hint hint = { chunk->packed, chunk->nsid, chunk->base, chunk->end };
	struct record record;

	chunk->stretch = (struct stretch){ 0 };
	for (uint32_t at = 0, tries = 0; tries < FALSE_STARTS_MAX; at++, tries++) {
		at += record_search(chunk->bytes + at, chunk->len - at, &hint);
		if (at == chunk->len)
			return;
		if (decode(chunk, chunk->offset + at, &record)) {
			chunk->stretch =
				(struct stretch){ record.ref.offset, record.ref.offset,
						  record.ref.number, record.ref.number, 0 };
			return;
		}
	}
}

/* Each header tells where the next is, which is too late to start its load. */
static inline __attribute__((always_inline)) void prefetch(const struct chunk *chunk, uint32_t at)
{
	for (uint32_t line = 0; line < PREFETCH_LINES; line++)
		__builtin_prefetch(chunk->bytes +
				   MIN(at + PREFETCH_AHEAD + line * CACHE_LINE, chunk->len));
}

static uint32_t list_headers(struct chunk *chunk, struct chunk_record *records, uint32_t max)
{
	uint32_t at = chunk->stretch.to - chunk->offset, count = 0;
	uint64_t next = chunk->stretch.next;

	while (count < max) {
		struct record_outline *outline = &records[count].outline;
		uint32_t offset = chunk->offset + at, left = chunk->len - at;

		prefetch(chunk, at);
		if (!record_outline(chunk->bytes + at, left, chunk->salt + offset, outline) ||
		    outline->size > left)
			break;
		if (chunk->packed ? outline->type == RECORD_MOVED : outline->nsid == chunk->nsid) {
			if (chunk->packed)
				outline->number = widen_number(outline->number, chunk->base);
			/* Only a move leaves numbers out. */
			if (outline->number >= chunk->end ||
			    (chunk->packed ? outline->number < next : outline->number != next))
				break;
			next = outline->number + 1;
			records[count].offset = offset;
			count += outline->type != RECORD_DELETE;
		}
		at += outline->size;
	}
	if (!count) {
		chunk->stretch.to = chunk->offset + at;
		chunk->stretch.next = next;
	}
	return count;
}

uint32_t chunk_list(struct chunk *chunk, struct chunk_record *records, uint32_t max)
{
	uint32_t count = chunk->stretch.from ? list_headers(chunk, records, max) : 0;

	/* Each step of a checksum waits for the last. In a loop of their own, several overlap. */
	for (struct chunk_record *record = records; record < records + count; record++)
		record->is_intact = record->outline.value_crc ==
				    fw_crc32c(0, record->outline.value, record->outline.value_len);
	return count;
}

void chunk_decode(const struct chunk *chunk, uint32_t offset, struct record *record)
{
	bool verified = decode(chunk, offset, record);

	fw_assert(verified);
}
