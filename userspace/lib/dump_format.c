// SPDX-License-Identifier: MIT
#include <stddef.h>
#include <string.h>

/* Inline, because each shared library adds to the start-up time of every command. */
#define XXH_INLINE_ALL
#include <xxhash.h>

#include "dump_format.h"
#include "serial_key.h"

#define MAGIC "kvssd dump\r\n\032\n\0"
#define EXPIRES 0x80
#define FRAME_GOAL (256U << 10)

struct header {
	char magic[16];
	uint32_t version;
	uint32_t features; /* a reader refuses any that it does not know */
	uint64_t checksum;
};

struct frame {
	uint32_t type;
	uint32_t len;
	uint64_t payload_checksum;
	/* Of the above, so that a damaged length is not taken for a truncated dump. */
	uint64_t checksum;
};

/* Before an item's key and value. */
struct entry {
	uint8_t kind; /* for a record 0, or EXPIRES if that time follows its value */
	uint8_t key_len;
	uint32_t value_len;
} __attribute__((packed));

#define CHECKSUM_OF(object, seed) \
	XXH3_64bits_withSeed(&(object), offsetof(__typeof__(object), checksum), seed)

static int write_header(struct dump_writer *writer)
{
	struct header header = { MAGIC, DUMP_VERSION, writer->last_serial ? DUMP_HAS_SERIAL : 0,
				 0 };

	header.features |= writer->has_expressions ? DUMP_HAS_EXPRESSIONS : 0;
	header.features |= writer->has_expiry ? DUMP_HAS_EXPIRY : 0;
	header.checksum = CHECKSUM_OF(header, 0);
	writer->chain = header.checksum;
	return writer->write(writer->context, &header, sizeof(header));
}

static int write_frame(struct dump_writer *writer)
{
	struct frame frame = { writer->type, writer->len, XXH3_64bits(writer->payload, writer->len),
			       0 };

	frame.checksum = CHECKSUM_OF(frame, writer->chain);
	writer->chain = frame.checksum;
	writer->len = 0;
	return writer->write(writer->context, &frame, sizeof(frame)) ?:
		       writer->write(writer->context, writer->payload, frame.len);
}

static void append(struct dump_writer *writer, const void *data, size_t len)
{
	if (len)
		memcpy(writer->payload + writer->len, data, len);
	writer->len += len;
}

int dump_write(struct dump_writer *writer, const struct dump_item *item)
{
	const struct entry entry = { item->expiry ? EXPIRES : item->kind, item->key_len,
				     item->value_len };
	int err = writer->type ? 0 : write_header(writer);

	if (!err && writer->len && (item->type != writer->type || writer->len >= FRAME_GOAL))
		err = write_frame(writer);
	if (err)
		return err;
	writer->type = item->type;
	if (item->type == DUMP_END) {
		append(writer, &writer->totals, sizeof(writer->totals));
		if (writer->last_serial)
			append(writer, &writer->last_serial, sizeof(writer->last_serial));
		return write_frame(writer);
	}
	append(writer, &entry, sizeof(entry));
	append(writer, item->key, item->key_len);
	append(writer, item->value, item->value_len);
	if (item->expiry)
		append(writer, &item->expiry, sizeof(item->expiry));
	if (item->type == DUMP_RECORD) {
		writer->totals.records++;
		writer->totals.bytes += item->key_len + item->value_len;
	}
	return 0;
}

static enum dump_result read_exactly(struct dump_reader *reader, void *data, size_t len)
{
	ssize_t got = reader->read(reader->source, data, len);

	if (got < 0)
		return DUMP_UNREADABLE;
	reader->offset += got;
	return (size_t)got < len ? DUMP_TRUNCATED : DUMP_OK;
}

static enum dump_result read_header(struct dump_reader *reader)
{
	struct header header = {};
	enum dump_result result = read_exactly(reader, &header, sizeof(header));
	size_t magic_len = reader->offset < sizeof(MAGIC) ? reader->offset : sizeof(MAGIC);
	bool has_magic = !memcmp(header.magic, MAGIC, magic_len);

	if (result == DUMP_TRUNCATED && !reader->offset)
		return DUMP_EMPTY;
	if (result)
		return result == DUMP_TRUNCATED && !has_magic ? DUMP_FOREIGN : result;
	/* A header whose checksum fits the right magic is a dump with a damaged one. */
	memcpy(header.magic, MAGIC, sizeof(MAGIC));
	if (header.checksum != CHECKSUM_OF(header, 0))
		return has_magic ? DUMP_DAMAGED : DUMP_FOREIGN;
	if (!has_magic)
		return DUMP_DAMAGED;
	reader->chain = header.checksum;
	reader->has_serial = header.features & DUMP_HAS_SERIAL;
	reader->has_expressions = header.features & DUMP_HAS_EXPRESSIONS;
	reader->has_expiry = header.features & DUMP_HAS_EXPIRY;
	if (header.version != DUMP_VERSION ||
	    header.features & ~(DUMP_HAS_SERIAL | DUMP_HAS_EXPRESSIONS | DUMP_HAS_EXPIRY))
		return DUMP_NEWER;
	return DUMP_OK;
}

static enum dump_result read_frame(struct dump_reader *reader)
{
	enum dump_result result;
	struct frame frame;

	reader->frame_offset = reader->offset;
	result = read_exactly(reader, &frame, sizeof(frame));
	if (result)
		return result;
	if (frame.checksum != CHECKSUM_OF(frame, reader->chain) || !frame.len ||
	    frame.len > DUMP_FRAME_MAX || !frame.type || frame.type < reader->type ||
	    frame.type > DUMP_END)
		return DUMP_DAMAGED;
	result = read_exactly(reader, reader->payload, frame.len);
	if (result)
		return result;
	if (frame.payload_checksum != XXH3_64bits(reader->payload, frame.len))
		return DUMP_DAMAGED;
	reader->chain = frame.checksum;
	reader->type = frame.type;
	reader->len = frame.len;
	reader->used = 0;
	return DUMP_OK;
}

static enum dump_result check_end(struct dump_reader *reader)
{
	size_t serial_len = reader->has_serial ? sizeof(reader->last_serial) : 0;
	enum dump_result result;
	char extra;

	if (reader->len != sizeof(reader->totals) + serial_len ||
	    memcmp(reader->payload, &reader->totals, sizeof(reader->totals)) != 0)
		return DUMP_DAMAGED;
	memcpy(&reader->last_serial, reader->payload + sizeof(reader->totals), serial_len);
	if (reader->has_serial && (!reader->last_serial || reader->last_serial > SERIAL_MAX))
		return DUMP_DAMAGED;
	reader->frame_offset = reader->offset;
	result = read_exactly(reader, &extra, 1);
	return result == DUMP_TRUNCATED ? DUMP_OK : result ?: DUMP_DAMAGED;
}

static bool count_item(struct dump_reader *reader, const struct dump_item *item)
{
	if (item->type == DUMP_INDEX)
		return item->kind >= KVSSD_INDEX_VALUE && item->kind <= KVSSD_INDEX_BITMAP &&
		       item->value_len <= (reader->has_expressions ? KVSSD_INDEX_EXPR_MAX : 0) &&
		       !memchr(item->key, '\0', item->key_len + item->value_len) &&
		       ++reader->indexes <= KVSSD_INDEXES_MAX;
	reader->totals.records++;
	reader->totals.bytes += item->key_len + item->value_len;
	return !item->kind;
}

static bool take_expiry(struct dump_reader *reader, struct dump_item *item)
{
	if (reader->len - reader->used < sizeof(item->expiry))
		return false;
	memcpy(&item->expiry, reader->payload + reader->used, sizeof(item->expiry));
	reader->used += sizeof(item->expiry);
	item->kind = 0;
	return item->expiry && item->expiry <= KVSSD_TIME_MAX;
}

static enum dump_result take_item(struct dump_reader *reader, struct dump_item *item)
{
	const char *next = reader->payload + reader->used;
	size_t left = reader->len - reader->used;
	struct entry entry;

	if (left < sizeof(entry))
		return DUMP_DAMAGED;
	memcpy(&entry, next, sizeof(entry));
	if (!entry.key_len || entry.value_len > KVSSD_VALUE_MAX ||
	    left - sizeof(entry) < entry.key_len + entry.value_len)
		return DUMP_DAMAGED;
	item->kind = entry.kind;
	item->key = next + sizeof(entry);
	item->key_len = entry.key_len;
	item->value = item->key + item->key_len;
	item->value_len = entry.value_len;
	reader->used += sizeof(entry) + item->key_len + item->value_len;
	if (entry.kind == EXPIRES && reader->has_expiry && !take_expiry(reader, item))
		return DUMP_DAMAGED;
	return count_item(reader, item) ? DUMP_OK : DUMP_DAMAGED;
}

enum dump_result dump_read(struct dump_reader *reader, struct dump_item *item)
{
	enum dump_result result = reader->offset ? DUMP_OK : read_header(reader);

	if (!result && reader->used == reader->len)
		result = read_frame(reader);
	if (result)
		return result;
	*item = (struct dump_item){ .type = reader->type };
	return item->type == DUMP_END ? check_end(reader) : take_item(reader, item);
}
