// SPDX-License-Identifier: MIT
#include "firmware.h"
#include "log/record.h"

#define TYPE_MASK 0x0f
#define REPLACES 0x10
#define GOES_ON 0x20
#define HAS_OPTIONS 0x40
#define OPTION_EXPIRY 1
#define REPLACED_EXPIRES 0x40U /* beside its overhead */

enum {
	AT_CRC = 0,
	AT_TYPE = 4,
	AT_KEY_LEN = 5,
	AT_VALUE_CRC = 6,
	AT_NUMBERS = 10
};
enum {
	AT_PAD_SIZE = 6
};

static inline void encode_rest(struct record *record, uint8_t *head, uint8_t *p)
{
	if (unlikely(record->options_len)) {
		fw_assert(record->options_len <= RECORD_OPTIONS_MAX);
		head[AT_TYPE] |= HAS_OPTIONS;
		*p++ = (uint8_t)record->options_len;
		memcpy(p, record->options, record->options_len);
		p += record->options_len;
	}
	head[AT_KEY_LEN] = (uint8_t)record->key_len;
	memcpy(p, record->key, record->key_len);
	record->ref.overhead = (uint8_t)(p - head);
	record->head_len = (uint32_t)(p - head) + record->key_len;
	record->ref.size = record->head_len + record->value_len;
}

void record_set_expiry(struct record *record, uint64_t time)
{
	uint8_t *option = record->own_options;

	record->ref.expires = true;
	record->expiry = time;
	record->options = option;
	record->options_len = RECORD_EXPIRY_OPTION;
	option[0] = OPTION_EXPIRY;
	for (uint32_t i = 1; i < RECORD_EXPIRY_OPTION; i++, time >>= 7)
		option[i] = (uint8_t)((time & 0x7f) | (i + 1 < RECORD_EXPIRY_OPTION ? 0x80 : 0));
}

void record_encode_moved(struct record *record, uint8_t *head)
{
	record->type = RECORD_MOVED;
	head[AT_TYPE] = RECORD_MOVED;
	store32(head + AT_VALUE_CRC, record->value_crc);
	store32(head + AT_NUMBERS, (uint32_t)record->ref.number);
	encode_rest(record, head,
		    varint_put(head + RECORD_MOVED_FIXED, record->key_len + record->value_len));
}

void record_encode(struct record *record, uint8_t *head)
{
	const struct record_ref *replaced = &record->replaced;
	uint8_t *p = head + AT_NUMBERS;

	head[AT_TYPE] = (uint8_t)(record->type | (replaced->number ? REPLACES : 0) |
				  (record->batch_goes_on ? GOES_ON : 0));
	record->value_crc = fw_crc32c(0, record->value, record->value_len);
	store32(head + AT_VALUE_CRC, record->value_crc);
	p = varint_put(p, record->nsid);
	p = varint_put(p, record->ref.number);
	p = varint_put(p, record->value_len);
	if (replaced->number) {
		p = varint_put(p, record->ref.number - replaced->number);
		p = varint_put(p, replaced->offset);
		p = varint_put(p, replaced->size);
		*p++ = (uint8_t)(replaced->overhead | replaced->expires * REPLACED_EXPIRES);
	}
	encode_rest(record, head, p);
}

static uint32_t head_crc(const uint8_t *head, uint32_t head_len, uint32_t salt)
{
	return fw_crc32c(salt, head + AT_TYPE, head_len - AT_TYPE);
}

void record_seal(uint8_t *head, uint32_t head_len, uint32_t salt)
{
	store32(head + AT_CRC, head_crc(head, head_len, salt));
}

void record_encode_pad(uint8_t *head, uint32_t size, uint32_t salt)
{
	head[AT_TYPE] = RECORD_PAD;
	head[AT_KEY_LEN] = 0;
	store16(head + AT_PAD_SIZE, (uint16_t)size);
	record_seal(head, RECORD_PAD_MIN, salt);
}

static const uint8_t *decode_replaced(const uint8_t *p, const uint8_t *end, struct record *record)
{
	uint64_t distance, offset, size, overhead;
	bool expires;

	p = varint_get(p, end, &distance);
	p = varint_get(p, end, &offset);
	p = varint_get(p, end, &size);
	p = varint_get(p, end, &overhead);
	expires = overhead & REPLACED_EXPIRES;
	overhead &= ~(uint64_t)REPLACED_EXPIRES;
	if (!distance || distance >= record->ref.number || offset > UINT32_MAX ||
	    size > RECORD_SIZE_MAX || overhead > RECORD_FIELDS_MAX || overhead >= size)
		return NULL;
	record->replaced = (struct record_ref){ record->ref.number - distance, (uint32_t)offset,
						(uint32_t)size, (uint8_t)overhead, expires };
	return p;
}

/* NULL if they are too long. */
static const uint8_t *decode_options(const uint8_t *p, const uint8_t *end, struct record *record)
{
	if (!p || p == end || !*p || *p > RECORD_OPTIONS_MAX || *p >= end - p)
		return NULL;
	record->options = p + 1;
	record->options_len = *p;
	record->expiry = 0;
	if (*p == RECORD_EXPIRY_OPTION && p[1] == OPTION_EXPIRY)
		varint_get(p + 2, p + 1 + *p, &record->expiry);
	return p + 1 + *p;
}

static bool decode_fields(const uint8_t *head, uint32_t available, struct record *record)
{
	const uint8_t *end = head + MIN(available, RECORD_FIELDS_MAX), *p = head + AT_NUMBERS;
	uint64_t nsid = 0, value_len;
	bool expires = false;

	if (available < RECORD_MOVED_FIXED)
		return false;
	if (record->type == RECORD_MOVED) {
		record->ref.number = load32(p);
		p = varint_get(head + RECORD_MOVED_FIXED, end, &value_len);
		value_len -= head[AT_KEY_LEN];
	} else {
		p = varint_get(p, end, &nsid);
		p = varint_get(p, end, &record->ref.number);
		p = varint_get(p, end, &value_len);
	}
	if (head[AT_TYPE] & REPLACES)
		p = decode_replaced(p, end, record);
	if (unlikely(head[AT_TYPE] & HAS_OPTIONS)) {
		p = decode_options(p, end, record);
		expires = p && record->expiry;
	}
	if (!p || nsid > UINT32_MAX || value_len > KVSSD_VALUE_MAX || !head[AT_KEY_LEN] ||
	    record->ref.number > INT64_MAX)
		return false;
	record->nsid = (uint32_t)nsid;
	record->value_crc = load32(head + AT_VALUE_CRC);
	record->key = p;
	record->key_len = head[AT_KEY_LEN];
	record->head_len = (uint32_t)(p - head) + record->key_len;
	if (record->head_len > available)
		return false;
	record->value = head + record->head_len;
	record->value_len = (uint32_t)value_len;
	record->ref.size = record->head_len + record->value_len;
	record->ref.overhead = (uint8_t)(p - head);
	record->ref.expires = expires;
	return true;
}

bool record_decode(const uint8_t *head, uint32_t available, uint32_t salt, struct record *record)
{
	if (available < RECORD_PAD_MIN ||
	    head[AT_TYPE] & ~(TYPE_MASK | REPLACES | GOES_ON | HAS_OPTIONS))
		return false;
	record->type = head[AT_TYPE] & TYPE_MASK;
	record->batch_goes_on = head[AT_TYPE] & GOES_ON;
	record->replaced.number = 0;
	record->options_len = 0;
	if (record->type == RECORD_PAD) {
		record->nsid = 0;
		record->head_len = RECORD_PAD_MIN;
		record->ref.size = load16(head + AT_PAD_SIZE);
		if (record->ref.size < RECORD_PAD_MIN)
			return false;
	} else if (!record->type || record->type > RECORD_MOVED ||
		   !decode_fields(head, available, record)) {
		return false;
	}
	return load32(head + AT_CRC) == head_crc(head, record->head_len, salt);
}

/* With all its calls inlined, the record stays in registers, and unused fields cost nothing. */
__attribute__((flatten)) bool record_outline(const uint8_t *head, uint32_t available, uint32_t salt,
					     struct record_outline *outline)
{
	struct record record = { 0 };

	if (!record_decode(head, available, salt, &record))
		return false;
	*outline = (struct record_outline){
		.number = record.ref.number,
		.value = record.value,
		.size = record.ref.size,
		.key_len = record.key_len,
		.value_len = record.value_len,
		.value_crc = record.value_crc,
		.nsid = record.nsid,
		.type = record.type,
	};
	return true;
}

uint32_t record_skip_moved(const uint8_t *bytes, uint32_t len, uint64_t number)
{
	const uint8_t *head = bytes, *end = bytes + len;

	while ((size_t)(end - head) > RECORD_MOVED_FIXED) {
		uint64_t rest;
		const uint8_t *p = varint_get(head + RECORD_MOVED_FIXED, end, &rest);

		if (load32(head + AT_NUMBERS) == (uint32_t)number)
			return (uint32_t)(head - bytes);
		if (!p || p == end || rest > len)
			break;
		rest += head[AT_TYPE] & HAS_OPTIONS ? 1U + *p : 0;
		if (rest >= (size_t)(end - p))
			break;
		head = p + rest;
	}
	return len;
}

static bool fits_hint(const uint8_t *head, const uint8_t *end, const struct record_hint *hint)
{
	uint8_t type = head[AT_TYPE] & ~(REPLACES | GOES_ON | HAS_OPTIONS);
	uint64_t nsid, number;

	if (hint->moved)
		return type == RECORD_MOVED && (uint32_t)(load32(head + AT_NUMBERS) - hint->first) <
						       hint->end - hint->first;
	return type >= RECORD_PUT && type <= RECORD_BULK &&
	       varint_get(varint_get(head + AT_NUMBERS, end, &nsid), end, &number) &&
	       nsid == hint->nsid && number >= hint->first && number < hint->end;
}

uint32_t record_search(const uint8_t *bytes, uint32_t len, const struct record_hint *hint)
{
	/* One byte rules out nearly all places: the type, or the first of the nsid. */
	uint32_t place = hint->moved ? AT_TYPE : AT_NUMBERS;
	uint8_t mask = hint->moved ? (uint8_t)~HAS_OPTIONS : 0x7f;
	uint8_t wanted = hint->moved ? RECORD_MOVED : hint->nsid & mask;

	for (uint32_t at = 0; at + RECORD_MOVED_FIXED <= len; at++)
		if (unlikely((bytes[at + place] & mask) == wanted) &&
		    fits_hint(bytes + at, bytes + len, hint))
			return at;
	return len;
}

bool record_value_intact(const struct record *record)
{
	return fw_crc32c(0, record->value, record->value_len) == record->value_crc;
}
