// SPDX-License-Identifier: MIT
#include "number.h"

#include <ctype.h>
#include <strings.h>

#define UNIT_LEN_MAX 5
#define SHORT_DIGITS 18 /* always within 64 bits */
/* Beyond these powers of ten, a double is infinite or zero. */
#define POWER_MAX 308
#define POWER_MIN (-324)
#define MINUS_SIGN "\u2212"
#define NARROW_SPACE "\u202f"

struct scanner {
	const char *p;
	const char *end;
};

static inline bool take(struct scanner *scanner, const char *text)
{
	size_t len = strlen(text);

	if ((size_t)(scanner->end - scanner->p) < len || memcmp(scanner->p, text, len) != 0)
		return false;
	scanner->p += len;
	return true;
}

static size_t take_digits(struct scanner *scanner)
{
	const char *start = scanner->p;

	while (scanner->p < scanner->end && *scanner->p >= '0' && *scanner->p <= '9')
		scanner->p++;
	return scanner->p - start;
}

static bool take_group_mark(struct scanner *scanner, char decimal)
{
	return (decimal == '.' ? take(scanner, ",") : take(scanner, ".")) || take(scanner, " ") ||
	       take(scanner, "'") || take(scanner, NO_BREAK_SPACE) || take(scanner, NARROW_SPACE);
}

/* whole is the digits before the decimal mark, with any marks between them. */
static void respell(struct buffer *out, bool negative, struct span whole, struct span rest,
		    unsigned int form)
{
	char *to = buffer_room(out, whole.len + rest.len + 2), *first;

	if (negative)
		*to++ = '-';
	first = to;
	for (size_t i = 0; i < whole.len; i++)
		if (whole.data[i] <= '9' && whole.data[i] >= (to == first ? '1' : '0'))
			*to++ = whole.data[i];
	if (to == first)
		*to++ = '0';
	memcpy(to, rest.data, rest.len);
	if (form & NUMBER_FRACTION)
		*to = '.';
	out->len = to + rest.len - out->data;
}

/* Queries round an integer beyond 64 bits, so two different ones could compare equal. */
static bool exceeds_64_bits(struct span digits, bool negative)
{
	struct span limit = span_of(negative ? "9223372036854775808" : "18446744073709551615");

	return digits.len > limit.len ||
	       (digits.len == limit.len && span_compare(digits, limit) > 0);
}

/* Takes what follows the 'e', and returns the number's form with it, or 0. */
static unsigned int take_exponent(struct scanner *scanner, struct span whole, unsigned int form)
{
	const bool negative = take(scanner, "-"), has_sign = negative || take(scanner, "+");
	const char *digits = scanner->p;
	long power = 0;

	if (!take_digits(scanner))
		return 0;
	for (const char *p = digits; p < scanner->p && power <= -POWER_MIN; p++)
		power = 10 * power + (*p - '0');
	/* 1.7e308 fits, and 2e308 does not. */
	if (negative ? -power <= POWER_MIN :
		       power + (long)whole.len > POWER_MAX + !!(form & NUMBER_FRACTION))
		return form | NUMBER_CODE;
	/* Programs write 1.2e4, 1e+04 or 1e4. */
	if (!has_sign && !(form & NUMBER_FRACTION) &&
	    (whole.len > 1 || *whole.data == '0' || *digits == '0'))
		return form | NUMBER_DOUBTFUL;
	return form;
}

static __attribute__((noinline)) unsigned int read_any(struct span cell, char decimal,
						       struct buffer *out)
{
	struct scanner scanner = { cell.data, cell.data + cell.len };
	bool negative = take(&scanner, "-") || take(&scanner, MINUS_SIGN);
	unsigned int form = NUMBER_VALID | (!negative && take(&scanner, "+") ? NUMBER_CODE : 0);
	struct span whole = { scanner.p, 0 }, rest;

	whole.len = take_digits(&scanner);
	if ((whole.len > 1 && *whole.data == '0') ||
	    (scanner.p == scanner.end && exceeds_64_bits(whole, negative)))
		form |= NUMBER_CODE;
	if (whole.len && whole.len <= 3 && *whole.data != '0' && scanner.end - scanner.p > 3) {
		while (scanner.p < scanner.end && take_group_mark(&scanner, decimal)) {
			if (take_digits(&scanner) != 3)
				return 0;
			whole.len += 3;
			form |= NUMBER_GROUPED | (whole.len > SHORT_DIGITS + 1 ? NUMBER_CODE : 0);
		}
		whole.len = scanner.p - whole.data;
		/* Many countries write phone and identity numbers so. */
		if (cell.len == strlen("612 345 678") && whole.len == cell.len &&
		    whole.data[3] == ' ')
			form |= NUMBER_DOUBTFUL;
	}
	rest = (struct span){ scanner.p, scanner.end - scanner.p };
	if (rest.len && *scanner.p == decimal) {
		scanner.p++;
		if (!take_digits(&scanner) || (!whole.len && decimal == ','))
			return 0;
		form |= NUMBER_FRACTION;
	} else if (!whole.len) {
		return 0;
	}
	if (take(&scanner, "e") || take(&scanner, "E"))
		form = take_exponent(&scanner, whole, form);
	if (!form || scanner.p != scanner.end)
		return 0;
	if (out)
		respell(out, negative, whole, rest, form);
	return form;
}

/* Most cells are a word, or a short number that is spelt as in JSON already. */
unsigned int number_read(struct span cell, char decimal, struct buffer *out)
{
	struct scanner scanner = { cell.data, cell.data + cell.len };
	unsigned int form = NUMBER_VALID;
	size_t digits;

	if (!cell.len || (signed char)*cell.data > '9')
		return 0;
	digits = take_digits(&scanner);
	if (decimal == '.' && take(&scanner, "."))
		form = take_digits(&scanner) ? form | NUMBER_FRACTION : 0;
	if (!form || scanner.p < scanner.end || !digits || digits > SHORT_DIGITS ||
	    (digits > 1 && *cell.data == '0'))
		return read_any(cell, decimal, out);
	if (out)
		buffer_add(out, cell.data, cell.len);
	return form;
}

static bool is_word(struct span cell, const char *word)
{
	return cell.len == strlen(word) && !strncasecmp(cell.data, word, cell.len);
}

bool is_missing_number(struct span cell)
{
	return cell.len && (*cell.data | 0x20) == 'n' &&
	       (is_word(cell, "NA") || is_word(cell, "N/A") || is_word(cell, "NaN") ||
		is_word(cell, "null"));
}

bool is_failed_number(struct span cell)
{
	const size_t sign = *cell.data == '-' || *cell.data == '+';
	const struct span rest = { cell.data + sign, cell.len - sign };

	if (*cell.data == '#')
		return is_word(cell, "#N/A") || cell.data[cell.len - 1] == '!' ||
		       cell.data[cell.len - 1] == '?';
	return is_word(rest, "Inf") || is_word(rest, "Infinity");
}

bool is_amount(const char *cell)
{
	const char *number = cell + strspn(cell, "- $\u20ac\u00a3\u00a5");
	const char *unit = number + strspn(number, "0123456789.,");

	return isdigit((unsigned char)*number) && (number > cell || *unit) &&
	       !isalpha((unsigned char)*unit) && strlen(unit) <= UNIT_LEN_MAX &&
	       !strpbrk(unit, "0123456789");
}

struct row_kinds row_kinds(const struct row *row)
{
	struct row_kinds kinds = {};

	for (size_t i = 0; i < row->count; i++) {
		struct span cell = cell_trim(row->cells[i].text);

		if (number_read(cell, '.', NULL) || number_read(cell, ',', NULL))
			kinds.numbers |= 1ULL << i % 64;
		else if (cell.len && !is_missing_number(cell) && !is_failed_number(cell))
			kinds.words |= 1ULL << i % 64;
	}
	return kinds;
}
