// SPDX-License-Identifier: MIT
/* Writing a layer, and reading its header. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/util.h"
#include "error.h"
#include "layer.h"

#define RECORDS_FRAME_GOAL (256U << 10)

_Static_assert(RECORDS_FRAME_GOAL + 4 * VARINT_MAX + KVSSD_KEY_MAX + KVSSD_VALUE_MAX <=
		       RECORDS_FRAME_MAX,
	       "any record fits a frame that is nearly at its goal");

void contents_count(struct contents *contents, const struct saved_record *record, int sign)
{
	uint64_t seed = backup_checksum(record->key, record->key_len, record->expiry);

	contents->records += (uint64_t)sign;
	contents->bytes += (uint64_t)sign * (record->key_len + record->value_len);
	contents->sum += (uint64_t)sign * backup_checksum(record->value, record->value_len, seed);
}

int layer_read_header(const struct folder *folder, uint64_t id, struct layer_header *header)
{
	const struct file_name name = layer_name(id);
	uint64_t size = 0;
	int err =
		folder_read_header(folder, name.text, LAYER_MAGIC, header, sizeof(*header), &size);

	if (err)
		return err;
	if (header->id != id || header->parent >= id || header->first > header->end ||
	    header->end > INT64_MAX || header->records_offset < sizeof(*header) ||
	    header->records_offset > header->size || header->size != size)
		return folder_damaged(folder, name.text);
	return 0;
}

int layer_create(struct layer_writer *writer, struct folder *folder, const char *name, uint64_t id,
		 uint64_t parent, uint64_t first)
{
	*writer = (struct layer_writer){
		.folder = folder,
		.header = { .id = id,
			    .parent = parent,
			    .first = first,
			    .end = first,
			    .size = sizeof(writer->header) },
		.frame = malloc(sizeof(struct frame_header) + RECORDS_FRAME_MAX),
	};
	if (!writer->frame)
		return fail_plainly(-ENOMEM);
	snprintf(writer->name.text, sizeof(writer->name.text), "%s", name);
	writer->fd = folder_create(folder, name);
	if (writer->fd < 0)
		free(writer->frame);
	return MIN(writer->fd, 0);
}

static uint8_t *payload_of(const struct layer_writer *writer)
{
	return writer->frame + sizeof(struct frame_header);
}

static int write_frame(struct layer_writer *writer)
{
	uint64_t offset = writer->header.size;
	const struct frame_header frame = {
		writer->len,
		frame_checksum(writer->header.id, offset, payload_of(writer), writer->len),
	};

	if (!frame.len)
		return 0;
	memcpy(writer->frame, &frame, sizeof(frame));
	writer->header.size += sizeof(frame) + frame.len;
	writer->len = 0;
	return folder_write(writer->folder, writer->name.text, writer->fd, offset, writer->frame,
			    sizeof(frame) + frame.len);
}

int layer_add_death(struct layer_writer *writer, uint64_t number)
{
	uint8_t *payload = payload_of(writer);

	writer->len = varint_put(payload + writer->len, number - writer->latest) - payload;
	writer->latest = number + 1;
	return writer->len + VARINT_MAX > DEATHS_FRAME_MAX ? write_frame(writer) : 0;
}

static int end_deaths(struct layer_writer *writer)
{
	int err;

	if (writer->header.records_offset)
		return 0;
	err = write_frame(writer);
	writer->header.records_offset = writer->header.size;
	writer->latest = writer->header.first;
	return err;
}

int layer_add_record(struct layer_writer *writer, const struct saved_record *record)
{
	int err = end_deaths(writer);
	uint8_t *at = payload_of(writer) + writer->len;

	if (err)
		return err;
	at = varint_put(at, (record->number - writer->latest) * 2 + (record->expiry != 0));
	if (record->expiry)
		at = varint_put(at, record->expiry);
	at = varint_put(at, record->key_len);
	at = varint_put(at, record->value_len);
	memcpy(at, record->key, record->key_len);
	memcpy(at + record->key_len, record->value, record->value_len);
	writer->len = at + record->key_len + record->value_len - payload_of(writer);
	writer->header.end = writer->latest = record->number + 1;
	return writer->len >= RECORDS_FRAME_GOAL ? write_frame(writer) : 0;
}

int layer_finish(struct layer_writer *writer, int err)
{
	struct layer_header *header = &writer->header;

	err = err ?: end_deaths(writer) ?: write_frame(writer);
	header_seal(header, sizeof(*header), LAYER_MAGIC);
	if (!err)
		err = folder_write(writer->folder, writer->name.text, writer->fd, 0, header,
				   sizeof(*header));
	free(writer->frame);
	return folder_finish(writer->folder, writer->name.text, writer->fd, err);
}
