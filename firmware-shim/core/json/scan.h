/* SPDX-License-Identifier: MIT */
/*
 * The JSON scanner. A value has attributes if it is one object by RFC 8259, in UTF-8, nested no
 * deeper than KVSSD_JSON_DEPTH_MAX.
 *
 * Invariants:
 * 1. A document is validated once, as a whole, before anything is taken from it.
 * 2. The scan_*() functions check no bounds. They take only a document that is an object.
 */
#ifndef KVSSD_JSON_SCAN_H
#define KVSSD_JSON_SCAN_H

#include "json/vector.h"
#include "kvssd_query.h"

#define DOCUMENT_MEMBERS 64
#define LONG_DOCUMENT (16U << 10) /* others may run between passes over it */

/* Offsets in the text. The name is what lies between its quotes. */
struct member {
	uint32_t name;
	uint32_t name_len : 31;
	uint32_t name_escaped : 1;
};

/* A record's value. It is validated when an attribute is first asked for. */
struct document {
	const struct vector_unit *unit;
	const uint8_t *text;
	uint32_t len;
	bool checked, is_object;
	/* The outer object's members, as far as they fit. */
	uint32_t member_count;
	uint32_t unlisted; /* where the first of the others starts, or 0 */
	struct member members[DOCUMENT_MEMBERS];
};

/* Finds the ends of strings, a block at a time. It only moves forward. */
struct string_scanner {
	const struct document *document;
	const uint8_t *block, *block_end;
	uint64_t specials;
};

/* The text stays in place while the document is used. Never waits. */
static inline void document_open(struct document *document, const struct vector_unit *unit,
				 const uint8_t *text, uint32_t len)
{
	document->unit = unit;
	document->text = text;
	document->len = len;
	document->checked = false;
}

/* Validates it, the first time. Never waits. */
bool document_is_object(struct document *document);

/* One level more than a record may have, for a value that wraps one. */
#define SCAN_DEPTH_MAX (KVSSD_JSON_DEPTH_MAX + 1)

enum scan_fault {
	SCAN_SOUND,
	SCAN_NO_VALUE,
	SCAN_NO_DIGIT,
	SCAN_LEADING_ZERO,
	SCAN_BAD_STRING,
	SCAN_NO_NAME,
	SCAN_NO_COLON,
	SCAN_NO_BRACE, /* and no comma */
	SCAN_NO_BRACKET, /* likewise */
	SCAN_TOO_DEEP,
};

struct scan_verdict {
	const uint8_t *stop; /* after the value, or at the fault */
	enum scan_fault fault;
};

/*
 * Checks the value, of any type, that the text starts with. A host uses it to split a file into
 * records, and to say what is wrong with one. A NUL must follow the text. If the value is
 * sound, the document is just that value from then on. Never waits.
 */
struct scan_verdict document_check_start(struct document *document, uint32_t depth_max);

/* Never waits. */
static inline bool is_space(uint8_t c)
{
	return c <= ' ' && (c == ' ' || c == '\n' || c == '\t' || c == '\r');
}

/* Within an object, whose closing brace stops it. Never waits. */
static inline const uint8_t *skip_space(const uint8_t *p)
{
	while (unlikely(is_space(*p)))
		p++;
	return p;
}

/* Never waits. */
static inline struct string_scanner string_scanner(const struct document *document)
{
	return (struct string_scanner){ document, document->text, document->text, 0 };
}

/* As the next, in any text: NULL if the string is malformed. Never waits. */
const uint8_t *check_string(struct string_scanner *scanner, const uint8_t *p);
/* p follows the opening quote. Returns the closing one. Never waits. */
const uint8_t *scan_string(struct string_scanner *scanner, const uint8_t *p, bool *escaped);
/* Returns what follows the value at p. Never waits. */
const uint8_t *scan_value(struct string_scanner *scanner, const uint8_t *p);
/* Returns what follows the array or object that p is inside. Never waits. */
const uint8_t *scan_container(struct string_scanner *scanner, const uint8_t *p);

#endif
