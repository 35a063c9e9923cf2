// SPDX-License-Identifier: MIT
#include "base/codec.h"

static void encode_raw(struct encoder *out, const void *data, uint32_t len)
{
	if (!out->error && len > out->capacity - out->len)
		out->error = out->heap ? heap_grow(out->heap, &out->data, &out->capacity,
						   out->len + MAX(len, 1024), 1) :
					 -KVSSD_SC_NO_MEMORY;
	if (out->error || !len)
		return;
	memcpy(out->data + out->len, data, len);
	out->len += len;
}

void encode_number(struct encoder *out, uint64_t number)
{
	uint8_t bytes[VARINT_MAX];

	encode_raw(out, bytes, (uint32_t)(varint_put(bytes, number) - bytes));
}

void encode_bytes(struct encoder *out, const void *data, uint32_t len)
{
	encode_number(out, len);
	encode_raw(out, data, len);
}

void decode_fail(struct decoder *in, int error)
{
	if (!in->error)
		in->error = error;
	in->next = in->end;
}

uint64_t decode_number(struct decoder *in, uint64_t max)
{
	uint64_t number;

	in->next = varint_get(in->next, in->end, &number);
	if (in->next && number <= max)
		return number;
	decode_fail(in, -KVSSD_SC_DAMAGED);
	return 0;
}

uint32_t decode_count(struct decoder *in, uint32_t max)
{
	uint64_t count = decode_number(in, max);

	if (count <= (size_t)(in->end - in->next))
		return (uint32_t)count;
	decode_fail(in, -KVSSD_SC_DAMAGED);
	return 0;
}

const uint8_t *decode_bytes(struct decoder *in, uint32_t max, uint32_t *len)
{
	*len = decode_count(in, max);
	in->next += *len;
	return in->next - *len;
}

uint32_t decode_text(struct decoder *in, char *text, uint32_t max)
{
	uint32_t len;
	const uint8_t *bytes = decode_bytes(in, max, &len);

	memcpy(text, bytes, len);
	return len;
}

void encode_section(struct encoder *out, uint32_t tag, const struct encoder *body)
{
	out->error = out->error ?: body->error;
	encode_number(out, tag);
	encode_bytes(out, body->data, body->len);
}

void encode_number_section(struct encoder *out, uint32_t tag, uint64_t number)
{
	uint8_t bytes[VARINT_MAX];
	struct encoder body = { .data = bytes, .capacity = sizeof(bytes) };

	encode_number(&body, number);
	encode_section(out, tag, &body);
}

uint32_t decode_section(struct decoder *in, struct decoder *body)
{
	uint32_t tag = (uint32_t)decode_number(in, UINT32_MAX), len = 0;
	const uint8_t *bytes = tag ? decode_bytes(in, UINT32_MAX, &len) : in->next;

	*body = (struct decoder){ bytes, bytes + len, 0 };
	return in->error ? 0 : tag;
}

void decode_unknown_section(struct decoder *in, uint32_t tag)
{
	if (tag & 1)
		decode_fail(in, -KVSSD_SC_NEWER);
}
