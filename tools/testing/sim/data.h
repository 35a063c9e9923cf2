/* SPDX-License-Identifier: MIT */
/* Keys and values that follow from numbers, so that the model stores no bytes. */
#ifndef KVSSD_TESTING_DATA_H
#define KVSSD_TESTING_DATA_H

#include "rig.h"

#define ATTRS 16
#define COMPUTED_ATTRS 3 /* numbered from ATTRS on, each an expression on one of the first three */
#define ATTR_VALUES 40 /* each attribute holds numbers below this */

/* Keys sort as their numbers do. */
struct key_style {
	uint32_t count;
	uint32_t prefix_len; /* that all share */
	uint32_t long_percent;
	bool bare; /* nothing follows the number */
};

struct key {
	uint32_t len;
	uint8_t bytes[KVSSD_KEY_MAX];
};

#define VALUE_ID_PERIOD 64
#define VALUE_ID_ZEROS 8
#define VALUE_ID_ONES 16

#define VALUE_ID_BINARY 8 /* ids that this divides give no JSON */

/* A JSON object with as many attributes as fit, or any bytes. */
struct value {
	bool present;
	uint32_t len;
	uint64_t id, hash;
};

/* The first attributes. Later ones repeat these kinds, with longer arrays. */
enum attr {
	ATTR_NUMBER,
	ATTR_TEXT,
	ATTR_ARRAY,
	ATTR_KINDS,
};

/* With op 0, every record passes. */
struct filter {
	uint32_t attr;
	enum kvssd_compare op; /* EQ, LT or GE */
	uint32_t literal;
};

extern const char *const attr_names[ATTRS + COMPUTED_ATTRS];

void key_make(const struct key_style *style, uint32_t number, struct key *key);
uint32_t key_size(const struct key_style *style, uint32_t number);
uint32_t key_size_min(const struct key_style *style);
/* Fails the run unless key_make() gives these bytes. */
uint32_t key_number(const struct key_style *style, const uint8_t *bytes, uint32_t len);
struct value value_make(uint64_t id, uint32_t len, uint8_t *bytes);
uint64_t value_hash(const uint8_t *bytes, uint32_t len);
/* Where a sort by an attribute that is no array puts it: at most at ATTR_VALUES. */
uint32_t value_rank(const struct value *value, enum attr attr, bool descending);
bool filter_passes(const struct filter *filter, const struct value *value);
/* Appends the program of a computed attribute. Returns its text. */
const char *computed_encode(uint32_t attr, struct buffer *program);
void filter_encode(const struct filter *filter, struct buffer *query);

#endif
