// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <stdio.h>
#include <time.h>

#include "units.h"

bool parse_number(const char *text, uint64_t *number)
{
	text = parse_digits(text, number);
	return text && !*text;
}

bool parse_duration(const char *text, uint64_t *ms)
{
	static const char letters[] = "smhd";
	static const uint64_t units[] = { 1000, 60000, 3600000, 86400000 };
	const char *end = text + strspn(text, "0123456789"), *letter;
	uint64_t whole, part = 0, scale = 1, unit;

	if (end == text)
		return false;
	if (!parse_digits(text, &whole))
		whole = UINT64_MAX;
	if (*end == '.' && isdigit((unsigned char)end[1])) {
		for (end++; isdigit((unsigned char)*end) && scale < 1000000000; end++, scale *= 10)
			part = part * 10 + (uint64_t)(*end - '0');
	}
	letter = *end && !end[1] ? strchr(letters, *end) : NULL;
	if (!letter)
		return false;
	unit = units[letter - letters];
	if (__builtin_mul_overflow(whole, unit, ms) ||
	    __builtin_add_overflow(*ms, (part * unit + scale - 1) / scale, ms))
		*ms = UINT64_MAX;
	if (!whole && part * unit < scale)
		*ms = 0;
	return true;
}

struct figure format_size(uint64_t bytes)
{
	static const char *const units[] = { "B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB" };
	double amount = (double)bytes;
	struct figure figure;
	unsigned int unit = 0;
	bool whole;

	for (; amount >= 1023.95; unit++)
		amount /= 1024;
	whole = !(bytes & ((1ULL << (10 * unit)) - 1));
	snprintf(figure.text, sizeof(figure.text), "%.*f %s", !whole, amount, units[unit]);
	return figure;
}

struct figure format_count(uint64_t count)
{
	struct figure figure = {};
	char *next = figure.text;
	char digits[24];
	int len = snprintf(digits, sizeof(digits), "%" PRIu64, count);

	for (int i = 0; i < len; i++) {
		if (i && (len - i) % 3 == 0)
			*next++ = ',';
		*next++ = digits[i];
	}
	return figure;
}

struct figure format_duration(double seconds)
{
	unsigned int whole = seconds < 1e9 ? (unsigned int)(seconds + 0.5) : 1000000000;
	struct figure figure;
	const size_t size = sizeof(figure.text);

	if (seconds < 1e-3)
		snprintf(figure.text, size, "%.1f us", seconds * 1e6);
	else if (seconds < 1)
		snprintf(figure.text, size, "%.1f ms", seconds * 1e3);
	else if (whole < 60)
		snprintf(figure.text, size, "%.1f s", seconds);
	else if (whole < 3600)
		snprintf(figure.text, size, "%um%02us", whole / 60, whole % 60);
	else
		snprintf(figure.text, size, "%uh%02um", whole / 3600, whole / 60 % 60);
	return figure;
}

struct figure format_nanoseconds(uint64_t ns)
{
	struct figure figure;

	if (ns >= 1000)
		return format_duration((double)ns / 1e9);
	snprintf(figure.text, sizeof(figure.text), "%u ns", (unsigned int)ns);
	return figure;
}

const char *plural(uint64_t count)
{
	return count == 1 ? "" : "s";
}

double monotonic_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}
