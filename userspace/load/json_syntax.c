// SPDX-License-Identifier: MIT
#include "json_syntax.h"

#include "json/number.h"
#include "load.h"
#include "text.h"

#define SPARE_DEPTH_MAX 1
#define UTF8_CHAR_MAX 4
#define UNICODE_ESCAPE_LEN 6

/* No token starts or goes on with a NUL, so the one at the end stops every loop. */
struct scanner {
	struct json_scan result;
	const char *end;
	const char *sound; /* after the latest bracket or whole value */
	unsigned int depth;
	char closers[KVSSD_JSON_DEPTH_MAX + SPARE_DEPTH_MAX];
};

/* The scanners below return the place after what they took, or this NULL. */
static const char *refuse(struct scanner *scan, const char *place, const char *error)
{
	scan->result.stop = place;
	scan->result.error = error;
	return NULL;
}

static const char *scan_space(struct scanner *scan, const char *p)
{
	for (; (unsigned char)*p <= ' ' && json_is_space(*p); p++)
		scan->result.multiline |= *p == '\n' || *p == '\r';
	return p;
}

/* Of something that is wrong, or else only cut short by the end within len bytes. */
static const char *refuse_part(struct scanner *scan, const char *p, size_t len, const char *error)
{
	size_t left = scan->end - p;
	bool is_cut = left < len && !memchr(p, '\n', left) && !memchr(p, '\r', left);

	return refuse(scan, is_cut ? scan->end : p, error);
}

static const char *scan_string(struct scanner *scan, const char *p)
{
	for (p++;;) {
		size_t len;
		char c;

		p += json_plain_len(p, scan->end - p);
		c = *p;
		if (c == '"')
			return p + 1;
		if (c == '\\') {
			len = json_escape_len(p, scan->end);
			if (!len)
				return refuse_part(scan, p, UNICODE_ESCAPE_LEN,
						   "an escape is not valid");
			p += len;
			continue;
		}
		if (c == '\n' || c == '\r')
			return refuse(scan, p, "a string lacks its closing quote");
		if (!(c & 0x80))
			return refuse(scan, p, "a string holds a raw control character");
		len = utf8_decode(p, scan->end - p, &(uint32_t){ 0 });
		if (!len)
			return refuse_part(scan, p, UTF8_CHAR_MAX, NOT_UTF8_TEXT);
		p += len;
	}
}

static const char *scan_digits(struct scanner *scan, const char *p)
{
	if (!is_digit(*p))
		return refuse(scan, p, "a number lacks a digit");
	while (is_digit(*p))
		p++;
	return p;
}

static const char *scan_number(struct scanner *scan, const char *p)
{
	p += *p == '-';
	if (*p == '0' && is_digit(p[1]))
		return refuse(scan, p, "a number has a leading zero");
	p = scan_digits(scan, p);
	if (p && *p == '.')
		p = scan_digits(scan, p + 1);
	if (p && (*p == 'e' || *p == 'E'))
		p = scan_digits(scan, p + 1 + (p[1] == '+' || p[1] == '-'));
	return p;
}

static const char *scan_scalar(struct scanner *scan, const char *p)
{
	if (*p == '"')
		return scan_string(scan, p);
	if (*p == '-' || is_digit(*p))
		return scan_number(scan, p);
	for (const char *word = *p == 't' ? "true" :
				*p == 'f' ? "false" :
					    "null";
	     *word; word++, p++)
		if (*p != *word)
			return refuse(scan, p, "expected a JSON value");
	return p;
}

static const char *scan_name(struct scanner *scan, const char *p)
{
	if (*p != '"')
		return refuse(scan, p, "expected a name in double quotes");
	p = scan_string(scan, p);
	if (!p)
		return NULL;
	p = scan_space(scan, p);
	if (*p != ':')
		return refuse(scan, p, "expected ':' after a name");
	return scan_space(scan, p + 1);
}

/* After a value: closes what ends here, and goes on to the next item, if any. */
static const char *scan_onward(struct scanner *scan, const char *p)
{
	for (; scan->depth; scan->depth--, p++) {
		char closer = scan->closers[scan->depth - 1];

		scan->sound = p;
		p = scan_space(scan, p);
		if (*p == ',') {
			p = scan_space(scan, p + 1);
			return *p == closer ? refuse(scan, p, JSON_TRAILING_COMMA) : p;
		}
		if (*p != closer)
			return refuse(scan, p,
				      closer == '}' ? "expected ',' or '}'" :
						      "expected ',' or ']'");
	}
	return p;
}

static void scan_all(struct scanner *scan, const char *p, const char *end, unsigned int depth_max)
{
	scan->result = (struct json_scan){};
	scan->end = end;
	scan->depth = 0;
	do {
		if (scan->depth && scan->closers[scan->depth - 1] == '}')
			p = scan_name(scan, p);
		if (p && (*p == '{' || *p == '[')) {
			char closer = *p == '{' ? '}' : ']';

			if (scan->depth == depth_max) {
				refuse(scan, p, JSON_TOO_DEEP);
				return;
			}
			scan->closers[scan->depth++] = closer;
			scan->sound = p + 1;
			p = scan_space(scan, p + 1);
			if (*p != closer)
				continue;
		} else if (p) {
			p = scan_scalar(scan, p);
		}
		if (p)
			p = scan_onward(scan, p);
	} while (p && scan->depth);
	if (p)
		scan->result.stop = scan->sound = p;
}

struct json_scan json_scan(const char *value, const char *end, unsigned int spare_depth)
{
	struct scanner scan;

	scan_all(&scan, value, end, KVSSD_JSON_DEPTH_MAX + spare_depth);
	return scan.result;
}

void add_json_sound_part(struct buffer *out, const char *container, const char *end)
{
	struct scanner scan = { .sound = container };

	scan_all(&scan, container, end, KVSSD_JSON_DEPTH_MAX);
	buffer_add(out, container, scan.sound - container);
	while (scan.depth)
		buffer_add_char(out, scan.closers[--scan.depth]);
}
