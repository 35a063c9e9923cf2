// SPDX-License-Identifier: MIT
#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <sys/param.h>

#include "suggest.h"

/* Letter case and the choice of separator are the commonest slips, and cost nothing. */
static int folded(char c)
{
	return c == ' ' || c == '-' ? '_' : tolower((unsigned char)c);
}

/* Counts the letters added, dropped, changed, or swapped with their neighbour. */
static size_t edit_distance(const char *a, size_t a_len, const char *b, size_t b_len)
{
	size_t rows[3][SUGGEST_NAME_MAX + 1];

	for (size_t j = 0; j <= b_len; j++)
		rows[0][j] = j;
	for (size_t i = 1; i <= a_len; i++) {
		const size_t *above = rows[(i - 1) % 3], *two_above = rows[(i + 1) % 3];
		size_t *row = rows[i % 3];

		row[0] = i;
		for (size_t j = 1; j <= b_len; j++) {
			row[j] = MIN(MIN(above[j], row[j - 1]) + 1,
				     above[j - 1] + (folded(a[i - 1]) != folded(b[j - 1])));
			if (i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1])
				row[j] = MIN(row[j], two_above[j - 2] + 1);
		}
	}
	return rows[a_len % 3][b_len];
}

/* As "country" is of "country_code", and "mag" of "properties.mag". */
static bool is_part_of(const char *part, size_t part_len, const char *name, size_t name_len)
{
	if (part_len < 3 || part_len >= name_len)
		return false;
	return !strncasecmp(name, part, part_len) ||
	       (!isalnum((unsigned char)name[name_len - part_len - 1]) &&
		!strcasecmp(name + name_len - part_len, part));
}

void suggest_offer(struct suggestion *suggestion, const char *name)
{
	const char *typed = suggestion->typed;
	size_t typed_len = strlen(typed), name_len = strlen(name);
	size_t allowed = MIN((typed_len + 1) / 3, 3);
	size_t distance;

	if (name_len > SUGGEST_NAME_MAX || typed_len > SUGGEST_NAME_MAX || !strcmp(typed, name))
		return;
	distance = edit_distance(typed, typed_len, name, name_len);
	if (is_part_of(typed, typed_len, name, name_len) ||
	    is_part_of(name, name_len, typed, typed_len))
		distance = MIN(distance, 2);
	else if (distance > allowed)
		return;
	if (!suggestion->best[0] || distance < suggestion->distance) {
		memcpy(suggestion->best, name, name_len + 1);
		suggestion->distance = distance;
	}
}

const char *suggest_phrase(struct suggestion *suggestion, const char *prefix)
{
	if (!suggestion->best[0])
		return "";
	snprintf(suggestion->phrase, sizeof(suggestion->phrase), "; did you mean '%s%s'?", prefix,
		 suggestion->best);
	return suggestion->phrase;
}
