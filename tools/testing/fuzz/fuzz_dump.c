// SPDX-License-Identifier: MIT
/*
 * The reader of dumps. Raw input seldom gets past a checksum, so the input is
 * also wrapped in sound frames, and used as items that must come back unchanged.
 */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "dump_format.h"

#define INPUT_MAX (64 << 10)

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len);

struct bytes {
	const uint8_t *data;
	size_t len;
};

static char write_payload[DUMP_FRAME_MAX], read_payload[DUMP_FRAME_MAX];
static uint8_t written[32 * INPUT_MAX];
static size_t written_len;

static int write_bytes(void *context, const void *data, size_t len)
{
	(void)context;
	assert(len <= sizeof(written) - written_len);
	memcpy(written + written_len, data, len);
	written_len += len;
	return 0;
}

static struct bytes take(struct bytes *from, size_t len)
{
	struct bytes taken = { from->data, len < from->len ? len : from->len };

	from->data += taken.len;
	from->len -= taken.len;
	return taken;
}

static size_t take_byte(struct bytes *from)
{
	return from->len ? take(from, 1).data[0] : 0;
}

static ssize_t read_bytes(void *source, void *data, size_t len)
{
	struct bytes taken = take(source, len);

	memcpy(data, taken.data, taken.len);
	return (ssize_t)taken.len;
}

static struct dump_writer new_writer(void)
{
	written_len = 0;
	return (struct dump_writer){ .write = write_bytes, .payload = write_payload };
}

static enum dump_result read_all(struct bytes input)
{
	struct dump_reader reader = { .read = read_bytes,
				      .source = &input,
				      .payload = read_payload };
	enum dump_result result;
	struct dump_item item;

	while (!(result = dump_read(&reader, &item)) && item.type != DUMP_END) {
		assert(item.key_len && item.key_len <= KVSSD_KEY_MAX);
		assert(item.value_len <= KVSSD_VALUE_MAX);
		assert(item.key >= read_payload);
		assert(item.value + item.value_len <= read_payload + reader.len);
	}
	assert(result || !input.len);
	return result;
}

/* Frames of any type and content, with the right checksums. */
static void read_forged_frames(struct bytes input)
{
	struct dump_writer writer = new_writer();
	const struct dump_item first = { DUMP_RECORD, .key = "k", .key_len = 1 };

	dump_write(&writer, &first);
	while (input.len) {
		struct bytes payload;

		writer.type = take_byte(&input) % 5;
		payload = take(&input, take_byte(&input));
		memcpy(writer.payload, payload.data, payload.len);
		writer.len = payload.len;
		/* An item of another type makes the writer seal what it holds. */
		dump_write(&writer, &(struct dump_item){ .type = DUMP_END + 2 });
	}
	writer.len = 0;
	dump_write(&writer, &(struct dump_item){ .type = DUMP_END });
	read_all((struct bytes){ written, written_len });
}

static struct dump_item next_record(struct bytes *input)
{
	struct bytes key = take(input, take_byte(input));
	struct bytes value = take(input, take_byte(input));

	if (!key.len)
		return (struct dump_item){ .type = DUMP_END };
	return (struct dump_item){ DUMP_RECORD, .key = (const char *)key.data, .key_len = key.len,
				   .value = (const char *)value.data, .value_len = value.len };
}

static void check_round_trip(struct bytes records)
{
	struct dump_writer writer = new_writer();
	struct bytes input = records, dump;
	struct dump_reader reader = { .read = read_bytes,
				      .source = &dump,
				      .payload = read_payload };
	struct dump_item put, got;

	do {
		put = next_record(&input);
		dump_write(&writer, &put);
	} while (put.type != DUMP_END);

	dump = (struct bytes){ written, written_len };
	do {
		enum dump_result result = dump_read(&reader, &got);

		put = next_record(&records);
		assert(!result && got.type == put.type);
		assert(got.key_len == put.key_len && got.value_len == put.value_len);
		assert(!put.key_len || !memcmp(got.key, put.key, put.key_len));
		assert(!put.value_len || !memcmp(got.value, put.value, put.value_len));
	} while (put.type != DUMP_END);
}

/* Of the sound dump just written. */
static void check_harm_is_named(size_t place, unsigned int bit)
{
	enum dump_result cut = read_all((struct bytes){ written, place }), flipped;

	written[place] ^= 1U << bit;
	flipped = read_all((struct bytes){ written, written_len });
	assert(cut == (place ? DUMP_TRUNCATED : DUMP_EMPTY));
	assert(flipped == DUMP_DAMAGED);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t len)
{
	struct bytes input = { data, len < INPUT_MAX ? len : INPUT_MAX };
	size_t place, bit;

	read_all(input);
	read_forged_frames(input);
	place = take_byte(&input);
	place |= take_byte(&input) << 8;
	bit = take_byte(&input) % 8;
	check_round_trip(input);
	check_harm_is_named(place % written_len, bit);
	return 0;
}
