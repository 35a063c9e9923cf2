/* SPDX-License-Identifier: MIT */
/* Sizes as people write them, read alike by kvctl, kvssdd and the library. */
#ifndef KVSSD_COMMON_SIZE_H
#define KVSSD_COMMON_SIZE_H

#include <ctype.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>
#include <strings.h>

/* Returns where the digits end, or NULL if there are none or too many. */
static const char *parse_digits(const char *text, uint64_t *number)
{
	const char *next = text;

	for (*number = 0; *next >= '0' && *next <= '9'; next++)
		if (__builtin_mul_overflow(*number, 10, number) ||
		    __builtin_add_overflow(*number, *next - '0', number))
			return NULL;
	return next == text ? NULL : next;
}

static inline bool parse_unit(const char *text, uint64_t *unit)
{
	static const char letters[] = "KMGT";
	const char *letter;

	*unit = 1;
	if (!*text || !strcasecmp(text, "B"))
		return true;
	letter = strchr(letters, toupper((unsigned char)*text++));
	if (!letter)
		return false;
	*unit <<= 10 * (letter - letters + 1);
	return !*text || !strcasecmp(text, "B") || !strcasecmp(text, "iB");
}

/* "256M" or "1.5GiB", in powers of 1,024. */
static inline bool parse_size(const char *text, uint64_t *size)
{
	double fraction = 0, place = 1;
	uint64_t unit;

	text = parse_digits(text, size);
	if (!text)
		return false;
	if (*text == '.' && isdigit((unsigned char)text[1])) {
		for (text++; isdigit((unsigned char)*text); text++) {
			place /= 10;
			fraction += (*text - '0') * place;
		}
	}
	if (!parse_unit(text, &unit) || (unit == 1 && place < 1))
		return false;
	return !__builtin_mul_overflow(*size, unit, size) &&
	       !__builtin_add_overflow(*size, (uint64_t)(fraction * (double)unit + 0.5), size);
}

#endif
