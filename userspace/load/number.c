// SPDX-License-Identifier: MIT
#include "number.h"

#include <strings.h>

#define UNIT_LEN_MAX 4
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
	if (decimal == '.' ? take(scanner, ",") : take(scanner, ".") || take(scanner, " "))
		return true;
	return take(scanner, "'") || take(scanner, NO_BREAK_SPACE) || take(scanner, NARROW_SPACE);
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

unsigned int number_read(struct span cell, char decimal, struct buffer *out)
{
	struct scanner scanner = { cell.data, cell.data + cell.len };
	bool negative = take(&scanner, "-") || take(&scanner, MINUS_SIGN);
	unsigned int form = !negative && take(&scanner, "+") ? NUMBER_CODE : 0;
	struct span whole = { scanner.p, 0 }, rest;

	whole.len = take_digits(&scanner);
	if ((whole.len > 1 && *whole.data == '0') ||
	    (scanner.p == scanner.end && exceeds_64_bits(whole, negative)))
		form |= NUMBER_CODE;
	if (whole.len && whole.len <= 3 && *whole.data != '0') {
		while (scanner.p < scanner.end && take_group_mark(&scanner, decimal)) {
			if (take_digits(&scanner) != 3)
				return 0;
			form |= NUMBER_GROUPED;
		}
		whole.len = scanner.p - whole.data;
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
	if (take(&scanner, "e") || take(&scanner, "E")) {
		if (!take(&scanner, "+"))
			take(&scanner, "-");
		if (!take_digits(&scanner))
			return 0;
	}
	if (scanner.p != scanner.end)
		return 0;
	if (out)
		respell(out, negative, whole, rest, form);
	return form | NUMBER_VALID;
}

static bool take_currency(struct scanner *scanner)
{
	return take(scanner, "$") || take(scanner, "\u20ac") || take(scanner, "\u00a3") ||
	       take(scanner, "\u00a5");
}

bool is_amount(struct span cell)
{
	struct scanner scanner = { cell.data, cell.data + cell.len };
	struct span number;
	bool marked;

	take(&scanner, "-");
	marked = take_currency(&scanner);
	take(&scanner, " ");
	number.data = scanner.p;
	while (take_digits(&scanner) || take(&scanner, ".") || take(&scanner, ",") ||
	       take(&scanner, "-"))
		continue;
	number.len = scanner.p - number.data;
	if (!number_read(number, '.', NULL) && !number_read(number, ',', NULL))
		return false;
	if (take(&scanner, " ") || take(&scanner, NO_BREAK_SPACE))
		return scanner.end - scanner.p <= UNIT_LEN_MAX && !take_digits(&scanner);
	return (marked || take(&scanner, "%") || take_currency(&scanner)) &&
	       scanner.p == scanner.end;
}

bool is_missing_number(struct span cell)
{
	static const char *const words[] = { [2] = "NA", [3] = "N/A", [4] = "null" };

	return cell.len >= 2 && cell.len <= 4 && (*cell.data | 0x20) == 'n' &&
	       !strncasecmp(cell.data, words[cell.len], cell.len);
}
