// SPDX-License-Identifier: MIT
#include "path.h"

#include <stdlib.h>

#include "json.h"
#include "term.h"

int path_parse(struct load *load, struct attr *path, const char *text, const char *option)
{
	struct buffer *escaped = &load->scratch;
	int err;

	/* JSON has no binary fields, so "bytes:" starts a name like any other. */
	escaped->len = 0;
	buffer_printf(escaped, "%s%s", strncmp(text, "bytes:", 6) ? "" : "\\", text);
	if (!attr_parse(path, (const uint8_t *)escaped->data, escaped->len) || !*text)
		return 0;
	err = attr_check(escaped->data, escaped->len);
	return report_bad_options(&load->report, "--%s: %s", option, error_detail(err));
}

/* A step ends at a dot, which it takes, at a subscript, or with the path. */
static int end_step(const struct attr *path, size_t end)
{
	if (path->marks[end] == MARK_DOT)
		return end + 1 < path->len ? (int)end + 1 : STEP_NOWHERE;
	return path->marks[end] ? (int)end : STEP_NOWHERE;
}

int path_after_name(const struct attr *path, int step, struct span name)
{
	if (name.len > path->len - step || memcmp(path->text + step, name.data, name.len))
		return STEP_NOWHERE;
	return end_step(path, step + name.len);
}

int path_after_index(const struct attr *path, int step, size_t index)
{
	const char *text = (const char *)path->text;
	char *bracket;

	if (path->marks[step] != MARK_SUBSCRIPT || strtoull(text + step + 1, &bracket, 10) != index)
		return STEP_NOWHERE;
	return end_step(path, bracket + 1 - text);
}

struct span path_find(const struct attr *path, int step, struct span value, struct buffer *scratch)
{
	const bool is_object = *value.data == '{';
	struct span last = {}, name, inner;

	if (step == (int)path->len)
		return value;
	if (!is_object && *value.data != '[')
		return last;
	for (size_t index = 0; json_next(&value, is_object ? &name : NULL, &inner); index++) {
		int next = is_object ? path_after_name(path, step, json_text(name, scratch)) :
				       path_after_index(path, step, index);
		struct span found =
			next < 0 ? (struct span){} : path_find(path, next, inner, scratch);

		if (!found.data)
			continue;
		last = found;
		/* Searching the text is far cheaper than stepping through the members left. */
		if (!is_object ||
		    !memmem(inner.data, value.data + value.len - inner.data, name.data, name.len))
			break;
	}
	return last;
}
