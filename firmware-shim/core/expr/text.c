// SPDX-License-Identifier: MIT
/*
 * Operations on text, by SQLite's rules: lengths and places count the characters of UTF-8, and
 * only the letters of ASCII have case.
 */
#include "expr/machine.h"

#define REAL_DIGITS 15
#define PLACE_MAX INT32_MAX

static const uint8_t *piece_text(const struct piece *piece)
{
	return piece->text ?: piece->digits;
}

static struct string_reader piece_reader(const struct piece *piece)
{
	return (struct string_reader){ piece_text(piece) + piece->start,
				       piece_text(piece) + piece->end, piece->escaped, 0 };
}

static struct text_reader text_reader(const struct slot *text)
{
	return (struct text_reader){ text->pieces, text->pieces + text->piece_count - 1,
				     piece_reader(text->pieces) };
}

static int to_lower(int c)
{
	return c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c;
}

static int to_upper(int c)
{
	return c >= 'a' && c <= 'z' ? c - ('a' - 'A') : c;
}

/* The next byte, or -1 at the end. */
static inline int read_byte(struct text_reader *reader)
{
	struct string_reader *in = &reader->in;
	int c;

	while (unlikely(in->p == in->end) && !in->pending) {
		if (reader->piece == reader->last)
			return -1;
		*in = piece_reader(++reader->piece);
	}
	c = in->escaped ? string_read(in) : *in->p++;
	if (likely(!reader->piece->fold))
		return c;
	return reader->piece->fold == FOLD_LOWER ? to_lower(c) : to_upper(c);
}

/* The next character, or -1 at the end. Beyond ASCII it is the character's bytes, side by side. */
static inline int64_t read_char(struct text_reader *reader)
{
	int first = read_byte(reader);
	uint32_t bytes = (uint32_t)first;

	if (likely(first < 0xc0))
		return first;
	while (!(bytes >> 24)) {
		struct text_reader ahead = *reader;
		int c = read_byte(&ahead);

		if ((c & 0xc0) != 0x80)
			break;
		bytes = bytes << 8 | (uint32_t)c;
		*reader = ahead;
	}
	return bytes;
}

void slot_set_text(struct slot *slot, const uint8_t *text, uint32_t len, bool escaped)
{
	struct piece *piece = slot->pieces;

	slot->type = SLOT_TEXT;
	slot->piece_count = 1;
	piece->text = text;
	piece->start = 0;
	piece->end = len;
	piece->escaped = escaped;
	piece->fold = FOLD_NONE;
}

/* Rounds a real that is not zero. Returns the power of ten of its first digit. */
static int32_t significant_digits(const struct number *real, uint8_t digits[REAL_DIGITS])
{
	int32_t power;
	uint64_t leading = number_leading_digits(real, &power), unit = 1;

	while (leading / unit >= 1000000000000000ULL) {
		unit *= 10;
		power++;
	}
	leading = (leading + unit / 2) / unit;
	if (leading == 1000000000000000ULL) {
		leading /= 10;
		power++;
	}
	for (uint32_t i = REAL_DIGITS; i--; leading /= 10)
		digits[i] = (uint8_t)('0' + leading % 10);
	return power + REAL_DIGITS - 1;
}

/* As printf("%.15g") does, but there is always a point, and a digit after it. */
static uint8_t *put_real(uint8_t *out, const struct number *real)
{
	uint8_t digits[REAL_DIGITS] = { '0' };
	int32_t power = real->mantissa ? significant_digits(real, digits) : 0;
	bool scientific = power < -4 || power >= REAL_DIGITS;
	int32_t point = scientific ? 0 : power, count = REAL_DIGITS;

	while (count && digits[count - 1] <= '0')
		count--;
	for (int32_t i = MIN(point, 0); i < MAX(count, point + 2); i++) {
		*out++ = i >= 0 && i < count ? digits[i] : '0';
		if (i == point)
			*out++ = '.';
	}
	if (!scientific)
		return out;
	*out++ = 'e';
	*out++ = power < 0 ? '-' : '+';
	power = power < 0 ? -power : power;
	if (power >= 100)
		*out++ = (uint8_t)('0' + power / 100);
	*out++ = (uint8_t)('0' + power / 10 % 10);
	*out++ = (uint8_t)('0' + power % 10);
	return out;
}

static uint32_t format_number(const struct slot *slot, uint8_t text[NUMBER_TEXT_MAX])
{
	const struct number *number = &slot->number;
	uint8_t *out = text + number->negative;
	uint64_t magnitude;

	if (slot->type != SLOT_REAL && number_to_integer(number, &magnitude))
		return number_format(number, text);
	text[0] = '-';
	if (number->exponent < NUMBER_EXPONENT_INFINITE)
		return (uint32_t)(put_real(out, number) - text);
	memcpy(out, "Inf", sizeof("Inf"));
	return number->negative + 3U;
}

bool slot_to_text(struct expr *expr, struct slot *slot)
{
	uint32_t piece_count = slot->piece_count;

	if (slot->type == SLOT_TEXT)
		return true;
	if (!slot_is_scalar(slot)) {
		slot->type = SLOT_NULL;
		return false;
	}
	expr->steps += CONVERSION_STEPS;
	slot_set_text(slot, NULL, format_number(slot, slot->pieces->digits), false);
	/* A slot above may follow its pieces, so it keeps them all. */
	for (; slot->piece_count < piece_count; slot->piece_count++)
		slot->pieces[slot->piece_count] = (struct piece){ 0 };
	return true;
}

uint32_t text_size(const struct slot *text)
{
	uint32_t size = 0;

	for (uint32_t i = 0; i < text->piece_count; i++)
		size += text->pieces[i].end - text->pieces[i].start;
	return size;
}

bool text_as_value(const struct slot *text, struct value *value)
{
	const struct piece *piece = text->pieces;

	if (text->piece_count > 1 || piece->fold)
		return false;
	*value = (struct value){ .type = VALUE_STRING,
				 .escaped = piece->escaped,
				 .len = piece->end - piece->start,
				 .text = piece_text(piece) + piece->start };
	return true;
}

uint32_t text_copy(const struct slot *text, uint8_t *buffer, uint32_t room)
{
	struct text_reader reader = text_reader(text);
	uint32_t len = 0;

	for (int c; len < room && (c = read_byte(&reader)) >= 0;)
		buffer[len++] = (uint8_t)c;
	return len;
}

int text_compare(struct expr *expr, const struct slot *a, const struct slot *b)
{
	struct text_reader left = text_reader(a), right = text_reader(b);
	int of_a, of_b;

	expr->steps += a->piece_count + b->piece_count;
	do {
		of_a = read_byte(&left);
		of_b = read_byte(&right);
		expr->steps++;
	} while (of_a == of_b && of_a >= 0);
	return of_a - of_b;
}

static int64_t ignore_case(int64_t c)
{
	return c < 0x80 ? to_lower((int)c) : c;
}

/* Reads on to just after the next such character. False if there is none. */
static bool skip_past(struct expr *expr, struct text_reader *text, int64_t wanted)
{
	int64_t c;

	do {
		c = read_char(text);
		expr->steps++;
	} while (c >= 0 && ignore_case(c) != wanted);
	return c >= 0;
}

/* The place after a pattern's last %, and where in the text that has been tried last. */
struct wildcard {
	bool passed;
	int64_t first; /* the plain character that follows it, which the readers are past; or -1 */
	struct text_reader text, pattern;
};

/* Lets the % take more of the text. False if there is no more. */
static bool widen(struct expr *expr, struct wildcard *wildcard)
{
	if (wildcard->first >= 0)
		return skip_past(expr, &wildcard->text, wildcard->first);
	return read_char(&wildcard->text) >= 0;
}

/* Only the last % ever has to take more: what an earlier one could take, it can take too. */
bool text_is_like(struct expr *expr, const struct slot *text, const struct slot *pattern,
		  uint8_t escape)
{
	struct text_reader in = text_reader(text), wanted = text_reader(pattern);
	struct wildcard wildcard = { .passed = false };
	bool follows_wildcard = false;

	while (!expr_is_spent(expr)) {
		int64_t want = read_char(&wanted), got;
		bool escaped = escape && want == escape, any = !escaped && want == '_';

		expr->steps += text->piece_count + pattern->piece_count;
		if (escaped && (want = read_char(&wanted)) < 0)
			return false;
		if (!escaped && want == '%') {
			wildcard = (struct wildcard){ true, -1, in, wanted };
			follows_wildcard = true;
			continue;
		}
		if (follows_wildcard && want < 0)
			return true;
		if (follows_wildcard && !any) {
			wildcard.first = ignore_case(want);
			wildcard.pattern = wanted;
		} else {
			got = read_char(&in);
			if (got < 0)
				return want < 0;
			follows_wildcard = false;
			if (any || ignore_case(got) == ignore_case(want))
				continue;
		}
		if (!wildcard.passed || !widen(expr, &wildcard))
			return false;
		follows_wildcard = false;
		in = wildcard.text;
		wanted = wildcard.pattern;
	}
	return false;
}

void text_concat(struct expr *expr, struct slot *a, struct slot *b)
{
	if (!slot_to_text(expr, a) || !slot_to_text(expr, b)) {
		a->type = SLOT_NULL;
		return;
	}
	a->piece_count += b->piece_count;
	expr->steps += a->piece_count;
	/* One instruction may read all of a text before its steps are checked. */
	if (text_size(a) > MIN(KVSSD_VALUE_MAX, expr->steps_max))
		expr->steps += expr->steps_max;
}

void text_fold(struct expr *expr, struct slot *slot, enum fold fold)
{
	if (!slot_to_text(expr, slot))
		return;
	expr->steps += slot->piece_count;
	for (uint32_t i = 0; i < slot->piece_count; i++)
		slot->pieces[i].fold = (uint8_t)fold;
}

/* Returns how many characters there were, up to count. */
static int64_t skip_chars(struct expr *expr, struct text_reader *reader, int64_t count)
{
	int64_t skipped = 0;

	while (skipped < count && read_char(reader) >= 0)
		skipped++;
	expr->steps += (uint32_t)skipped + (uint32_t)(reader->last - reader->piece);
	return skipped;
}

static int64_t count_chars(struct expr *expr, const struct slot *text)
{
	struct text_reader reader = text_reader(text);

	return skip_chars(expr, &reader, PLACE_MAX);
}

void text_count(struct expr *expr, struct slot *slot)
{
	if (slot_to_text(expr, slot))
		slot_set_integer(slot, count_chars(expr, slot));
}

/* Keeps count characters after the first skip. The other pieces stay, and are emptied. */
static void cut(struct expr *expr, struct slot *text, int64_t skip, int64_t count)
{
	struct text_reader from = text_reader(text), to;

	skip_chars(expr, &from, skip);
	to = from;
	skip_chars(expr, &to, count);
	for (struct piece *piece = text->pieces; piece <= from.last; piece++) {
		if (piece == to.piece)
			piece->end = (uint32_t)(to.in.p - piece_text(piece));
		if (piece == from.piece)
			piece->start = (uint32_t)(from.in.p - piece_text(piece));
		if (piece < from.piece || piece > to.piece)
			piece->end = piece->start;
	}
}

/* The first character is at 1, and the last at -1. A negative count takes those before it. */
void text_substr(struct expr *expr, struct slot *slot, struct slot *from, struct slot *count)
{
	int64_t start, end;

	if (!slot_to_text(expr, slot) || !slot_to_integer(expr, from, &start) ||
	    !slot_to_integer(expr, count, &end)) {
		slot->type = SLOT_NULL;
		return;
	}
	start = CLAMP(start, -PLACE_MAX, PLACE_MAX);
	start += start < 0 ? count_chars(expr, slot) : -1;
	end = start + CLAMP(end, -PLACE_MAX, PLACE_MAX);
	start = MAX(start, 0);
	end = MAX(end, 0);
	cut(expr, slot, MIN(start, end), start < end ? end - start : start - end);
}
