// SPDX-License-Identifier: MIT
#include "json/layout.h"

#include "json/walk.h"

#ifdef __SSE2__
#include <emmintrin.h>
#endif

/* As signed bytes, those beyond ASCII are below a space. */
typedef int8_t bytes16 __attribute__((vector_size(16)));

_Static_assert(sizeof(bytes16) == LAYOUT_PIECE_MAX, "a piece takes one comparison");

static inline bytes16 load_bytes(const uint8_t *p)
{
	bytes16 v;

	memcpy(&v, p, sizeof(v));
	return v;
}

/* A bit for each byte for which a comparison held. */
static inline uint32_t bits_of(bytes16 v)
{
#ifdef __SSE2__
	return (uint32_t)_mm_movemask_epi8((__m128i)v);
#else
	uint32_t words[4], bits = 0;

	memcpy(words, &v, sizeof(v));
	for (uint32_t i = 0; i < 4; i++)
		bits |= (words[i] & 0x08040201U) * 0x01010101U >> 24 << 4 * i;
	return bits;
#endif
}

/* How many bytes precede the first for which a comparison held, or failed. At most 16. */
static inline uint32_t bytes_until(bytes16 v)
{
	return (uint32_t)__builtin_ctz(bits_of(v) | 1U << 16);
}

static inline uint32_t bytes_while(bytes16 v)
{
	return (uint32_t)__builtin_ctz(~bits_of(v));
}

static bool add_steps(struct layout *layout, const uint8_t *from, const uint8_t *to,
		      enum layout_gap gap)
{
	while (from < to) {
		uint32_t len = (uint32_t)MIN((size_t)(to - from), LAYOUT_PIECE_MAX);
		struct layout_step *step = &layout->steps[layout->count];

		if (layout->count++ == LAYOUT_STEPS_MAX)
			return false;
		*step = (struct layout_step){ .bits = (1U << len) - 1, .len = (uint8_t)len };
		memcpy(step->piece, from, len);
		from += len;
		step->gap = (uint8_t)(from == to ? gap : GAP_NONE);
	}
	return true;
}

static bool is_structure(uint8_t c)
{
	return c <= ' ' || c == ',' || c == ':' || (c | 0x20) == '{' || (c | 0x20) == '}';
}

bool layout_take(struct layout *layout, struct document *document, struct scalars *scalars)
{
	const uint8_t *piece = document->text, *end = piece + document->len;
	struct string_scanner scanner = string_scanner(document);

	if (!document_is_object(document))
		return false;
	layout->count = 0;
	for (const uint8_t *p = piece, *next; p < end; p = next) {
		next = is_structure(*p) ? p + 1 : scan_value(&scanner, p);
		if (is_structure(*p) || *skip_space(next) == ':')
			continue;
		if (!add_steps(layout, piece, p, *p == '"' ? GAP_STRING : GAP_OTHER))
			return false;
		layout->steps[layout->count - 1].width = (uint8_t)(next - p);
		piece = next;
	}
	return add_steps(layout, piece, end, GAP_NONE) && layout_fits(layout, document, scalars);
}

uint8_t layout_place(const struct layout *layout, const struct attr *path,
		     struct document *document, const struct scalars *scalars)
{
	struct value value, another;
	struct walk walk;

	walk_open(&walk, path, document, true);
	if (!walk_next(&walk, &value))
		return LAYOUT_NO_VALUE;
	if (walk_next(&walk, &another))
		return LAYOUT_NO_SCALAR;
	for (uint32_t place = 0; place < layout->count; place++)
		if (layout->steps[place].gap && scalars->at[place].start == value.text)
			return (uint8_t)place;
	return LAYOUT_NO_SCALAR;
}

void scalar_read(const struct scalars *scalars, uint8_t place, struct value *value)
{
	const struct scalar *scalar = &scalars->at[place];

	*value = (struct value){ .type = VALUE_NUMBER, .text = scalar->start + 1 };
	if (*scalar->start == '"') {
		value->type = VALUE_STRING;
		value->escaped = scalars->escaped >> place & 1;
		value->len = (uint32_t)(scalar->end - scalar->start) - 2;
	} else if (*scalar->start <= '9') {
		number_parse(scalar->start, scalar->end, &value->number);
	} else {
		value->type = *scalar->start == 't' ? VALUE_TRUE :
			      *scalar->start == 'f' ? VALUE_FALSE :
						      VALUE_NULL;
	}
}

/*
 * The pass_*() functions start less than a piece beyond the text's end. They return what follows
 * their scalar, which may lie further beyond, or NULL.
 */

static __attribute__((noinline)) const uint8_t *pass_any(const struct document *document,
							 const uint8_t *p, struct scalars *scalars,
							 size_t place)
{
	const uint8_t *end = document->text + document->len, *quote;
	struct string_scanner scanner = string_scanner(document);
	struct number unused;

	if (p >= end)
		return NULL;
	if (load32(p) == load32("true") || load32(p) == load32("null"))
		return p + 4;
	if (*p == 'f' && load32(p + 1) == load32("alse"))
		return p + 5;
	if (*p != '"')
		return number_parse(p, end, &unused);
	quote = check_string(&scanner, p + 1);
	if (!quote)
		return NULL;
	while (p < quote && *p != '\\')
		p++;
	scalars->escaped |= (uint64_t)(p < quote) << place;
	return quote + 1;
}

/* For one of ASCII, without escapes. */
static inline const uint8_t *pass_plain_string(const uint8_t *p, const uint8_t *end)
{
	uint32_t plain;

	if (unlikely(*p++ != '"'))
		return NULL;
	do {
		bytes16 v = load_bytes(p);

		plain = bytes_until((v == '"') | (v == '\\') | (v < ' '));
		p += plain;
	} while (unlikely(plain == sizeof(bytes16)) && p < end);
	return likely(*p == '"') ? p + 1 : NULL;
}

static inline uint32_t count_digits(const uint8_t *p)
{
	bytes16 v = load_bytes(p);

	return bytes_while((v > '0' - 1) & (v < '9' + 1));
}

/* For a short one, without a sign or an exponent. */
static inline const uint8_t *pass_plain_number(const uint8_t *p, const uint8_t *end)
{
	uint32_t digits = count_digits(p);

	if (unlikely(!(digits % sizeof(bytes16)) || (*p == '0' && digits > 1)))
		return NULL;
	p += digits;
	if (*p == '.' && p < end) {
		digits = count_digits(++p);
		if (unlikely(!(digits % sizeof(bytes16))))
			return NULL;
		p += digits;
	}
	return likely((*p | 0x20) != 'e') ? p : NULL;
}

/*
 * Each step must wait for the search that ends the one before. But many scalars keep their width,
 * and from that the processor can go on at once, if the compiler does not see that both are equal.
 */
static inline const uint8_t *end_by_width(struct layout_step *step, const uint8_t *start,
					  const uint8_t *found)
{
	const uint8_t *expected = start + step->width;

	if (!step->width)
		return found;
	if (likely(found == expected)) {
		__asm__("" : "+r"(start));
		return start + step->width;
	}
	step->width = 0;
	return found;
}

bool layout_fits(struct layout *layout, const struct document *document, struct scalars *scalars)
{
	struct layout_step *step = layout->steps, *last = step + layout->count;
	const uint8_t *p = document->text, *end = p + document->len;

	scalars->escaped = 0;
	for (struct scalar *scalar = scalars->at; step < last; step++, scalar++) {
		const uint8_t *start = p + step->len;

		if (unlikely(p >= end) ||
		    unlikely(~bits_of(load_bytes(p) == load_bytes(step->piece)) & step->bits))
			return false;
		if (step->gap == GAP_STRING)
			p = pass_plain_string(start, end);
		else
			p = step->gap == GAP_OTHER ? pass_plain_number(start, end) : start;
		if (unlikely(!p))
			p = pass_any(document, start, scalars, (size_t)(scalar - scalars->at));
		if (unlikely(!p))
			return false;
		p = end_by_width(step, start, p);
		scalar->start = start;
		scalar->end = p;
	}
	return p == end;
}
