// SPDX-License-Identifier: MIT
#include "json/scan.h"

#include "json/number.h"

#define always_inline inline __attribute__((always_inline))

/* The length of the well-formed UTF-8 sequence of two or more bytes at p, or 0. */
static uint32_t utf8_sequence(const uint8_t *p, const uint8_t *end)
{
	uint32_t len = *p < 0xe0 ? 2 : *p < 0xf0 ? 3 : 4;
	/* The second byte rules out long forms, surrogates and what is beyond Unicode. */
	uint8_t low = *p == 0xe0 ? 0xa0 : *p == 0xf0 ? 0x90 : 0x80;
	uint8_t high = *p == 0xed ? 0x9f : *p == 0xf4 ? 0x8f : 0xbf;

	if (*p < 0xc2 || *p > 0xf4 || (size_t)(end - p) < len || p[1] < low || p[1] > high)
		return 0;
	for (uint32_t i = 2; i < len; i++)
		if ((p[i] & 0xc0) != 0x80)
			return 0;
	return len;
}

static uint32_t escape_sequence(const uint8_t *p, const uint8_t *end)
{
	switch (end - p < 2 ? 0 : p[1]) {
	case '"':
	case '\\':
	case '/':
	case 'b':
	case 'f':
	case 'n':
	case 'r':
	case 't':
		return 2;
	case 'u':
		for (int i = 2; i < 6; i++)
			if (i == end - p || !(is_digit(p[i]) || (uint8_t)((p[i] | 0x20) - 'a') < 6))
				return 0;
		return 6;
	default:
		return 0;
	}
}

/* The specials from p to the end of the text, which is less than a block away. */
static uint64_t last_specials(const struct document *document, const uint8_t *p)
{
	const uint8_t *end = document->text + document->len;
	uint8_t padded[VECTOR_BLOCK];

	if (document->len >= VECTOR_BLOCK)
		return document->unit->specials(end - VECTOR_BLOCK) >> (VECTOR_BLOCK - (end - p));
	memset(padded, ' ', sizeof(padded));
	memcpy(padded, p, (size_t)(end - p));
	return document->unit->specials(padded);
}

/* A query needs no reason and passes no verdict, so in its copy of the checks this is just NULL. */
static always_inline const uint8_t *refuse(struct scan_verdict *verdict, const uint8_t *p,
					   enum scan_fault fault)
{
	if (verdict)
		*verdict = (struct scan_verdict){ p, fault };
	return NULL;
}

/* NULL if the string is malformed. */
static always_inline const uint8_t *string_end(struct string_scanner *scanner, const uint8_t *p,
					       bool *escaped, struct scan_verdict *verdict)
{
	const struct document *document = scanner->document;

	for (;;) {
		const uint8_t *end;
		uint64_t ahead;
		uint32_t len;

		if (unlikely(p >= scanner->block_end)) {
			end = document->text + document->len;
			if (p >= end)
				return refuse(verdict, end, SCAN_BAD_STRING);
			scanner->block = p;
			scanner->block_end = p + MIN(end - p, VECTOR_BLOCK);
			scanner->specials = end - p >= VECTOR_BLOCK ? document->unit->specials(p) :
								      last_specials(document, p);
		}
		ahead = scanner->specials >> (p - scanner->block);
		if (unlikely(!ahead)) {
			p = scanner->block_end;
			continue;
		}
		p += __builtin_ctzll(ahead);
		if (likely(*p == '"'))
			return p;
		end = document->text + document->len;
		*escaped |= *p == '\\';
		len = *p == '\\' ? escape_sequence(p, end) : utf8_sequence(p, end);
		if (!len)
			return refuse(verdict, p, SCAN_BAD_STRING);
		p += len;
	}
}

const uint8_t *check_string(struct string_scanner *scanner, const uint8_t *p)
{
	bool escaped = false;

	return string_end(scanner, p, &escaped, NULL);
}

const uint8_t *scan_string(struct string_scanner *scanner, const uint8_t *p, bool *escaped)
{
	*escaped = false;
	p = string_end(scanner, p, escaped, NULL);
	fw_assert(p);
	return p;
}

const uint8_t *scan_container(struct string_scanner *scanner, const uint8_t *p)
{
	bool escaped;

	for (uint32_t depth = 1; depth; p++) {
		if (*p == '"')
			p = scan_string(scanner, p + 1, &escaped);
		else if (*p == '{' || *p == '[')
			depth++;
		else if (*p == '}' || *p == ']')
			depth--;
	}
	return p;
}

const uint8_t *scan_value(struct string_scanner *scanner, const uint8_t *p)
{
	bool escaped;

	if (*p == '"')
		return scan_string(scanner, p + 1, &escaped) + 1;
	if (*p == '{' || *p == '[')
		return scan_container(scanner, p + 1);
	while (*p > ' ' && *p != ',' && *p != '}' && *p != ']')
		p++;
	return p;
}

/*
 * The checks below return what follows their token, or NULL. The text ends in a closing brace,
 * or a NUL follows it. Either stops their loops, so only strings and words need bounds.
 */

static always_inline const uint8_t *check_digits(const uint8_t *p, struct scan_verdict *verdict)
{
	if (!is_digit(*p))
		return refuse(verdict, p, SCAN_NO_DIGIT);
	while (is_digit(*++p))
		;
	return p;
}

static always_inline const uint8_t *check_number(const uint8_t *p, struct scan_verdict *verdict)
{
	if (verdict && *p != '-' && !is_digit(*p))
		return refuse(verdict, p, SCAN_NO_VALUE);
	p += *p == '-';
	if (verdict && *p == '0' && is_digit(p[1]))
		return refuse(verdict, p, SCAN_LEADING_ZERO);
	p = *p == '0' ? p + 1 : check_digits(p, verdict);
	if (p && *p == '.')
		p = check_digits(p + 1, verdict);
	if (p && unlikely((*p | 0x20) == 'e'))
		p = check_digits(p + 1 + (p[1] == '+' || p[1] == '-'), verdict);
	return p;
}

static always_inline const uint8_t *check_scalar(struct string_scanner *scanner, const uint8_t *p,
						 const uint8_t *end, struct scan_verdict *verdict)
{
	bool escaped = false;

	if (*p == '"') {
		p = string_end(scanner, p + 1, &escaped, verdict);
		return p ? p + 1 : NULL;
	}
	if (*p <= '9')
		return check_number(p, verdict);
	if (end - p >= 4 && (load32(p) == load32("true") || load32(p) == load32("null")))
		return p + 4;
	if (end - p >= 5 && *p == 'f' && load32(p + 1) == load32("alse"))
		return p + 5;
	return refuse(verdict, p, SCAN_NO_VALUE);
}

/* A name and its colon. The outer object's go in the list. */
static always_inline const uint8_t *check_name(struct string_scanner *scanner, const uint8_t *p,
					       struct document *list, struct scan_verdict *verdict)
{
	const uint8_t *name = p + 1;
	bool escaped = false;

	p = *p == '"' ? string_end(scanner, name, &escaped, verdict) :
			refuse(verdict, p, SCAN_NO_NAME);
	if (!p)
		return NULL;
	if (list && list->member_count < DOCUMENT_MEMBERS)
		list->members[list->member_count++] =
			(struct member){ (uint32_t)(name - list->text), (uint32_t)(p - name),
					 escaped };
	else if (list && !list->unlisted)
		list->unlisted = (uint32_t)(name - 1 - list->text);
	p = skip_space(p + 1);
	return *p == ':' ? skip_space(p + 1) : refuse(verdict, p, SCAN_NO_COLON);
}

/* Without a verdict, p is at an opening brace, and end follows the last closing one. */
static always_inline const uint8_t *check_value(struct document *document, const uint8_t *p,
						const uint8_t *end, uint32_t depth_max,
						struct scan_verdict *verdict)
{
	struct string_scanner scanner = string_scanner(document);
	uint8_t outer[SCAN_DEPTH_MAX], closer = 0;
	uint32_t depth = 0;

	for (;;) {
		bool opened = *p == '{' || *p == '[';

		if (unlikely(opened)) {
			if (depth == depth_max)
				return refuse(verdict, p, SCAN_TOO_DEEP);
			outer[depth++] = closer;
			closer = *p++ == '{' ? '}' : ']';
		} else {
			p = check_scalar(&scanner, p, end, verdict);
			if (!p || (verdict && !depth))
				return p;
		}
		for (p = skip_space(p); unlikely(*p == closer); p = skip_space(p)) {
			if (++p == end || depth <= 1)
				return depth == 1 ? p : refuse(verdict, p, SCAN_NO_VALUE);
			closer = outer[--depth];
			opened = false;
		}
		if (!opened) {
			if (*p != ',')
				return refuse(verdict, p,
					      closer == '}' ? SCAN_NO_BRACE : SCAN_NO_BRACKET);
			p = skip_space(p + 1);
		}
		if (closer == '}')
			p = check_name(&scanner, p, depth == 1 ? document : NULL, verdict);
		if (!p)
			return NULL;
	}
}

struct scan_verdict document_check_start(struct document *document, uint32_t depth_max)
{
	struct scan_verdict verdict = { NULL, SCAN_SOUND };
	const uint8_t *p = document->text;

	fw_assert(depth_max <= SCAN_DEPTH_MAX && !p[document->len]);
	document->member_count = 0;
	document->unlisted = 0;
	p = check_value(document, p, p + document->len, depth_max, &verdict);
	document->checked = true;
	document->is_object = p && *document->text == '{';
	if (!p)
		return verdict;
	document->len = (uint32_t)(p - document->text);
	return (struct scan_verdict){ p, SCAN_SOUND };
}

bool document_is_object(struct document *document)
{
	const uint8_t *p = document->text, *end;

	if (document->checked)
		return document->is_object;
	document->checked = true;
	document->is_object = false;
	document->member_count = 0;
	document->unlisted = 0;
	if (!document->len)
		return false;
	for (end = p + document->len; end > p && is_space(end[-1]);)
		end--;
	if (end == p || end[-1] != '}')
		return false;
	p = skip_space(p);
	document->is_object =
		*p == '{' && check_value(document, p, end, KVSSD_JSON_DEPTH_MAX, NULL) == end;
	return document->is_object;
}
