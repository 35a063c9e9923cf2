// SPDX-License-Identifier: MIT
/* The text of --nand. */
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "flash.h"
#include "size.h"

#define TIME_US_MAX 100000 /* far slower, and commands would time out */

struct parameter {
	const char *name;
	uint32_t *value;
	uint32_t least, most;
	enum {
		COUNT,
		MICROSECONDS, /* kept in nanoseconds, and may have a fraction */
		POWER_OF_TWO_SIZE,
	} kind;
};

static bool read_value(const struct parameter *parameter, const char *text)
{
	uint64_t size = 0;
	double number;
	char *end;

	if (parameter->kind == POWER_OF_TWO_SIZE) {
		if (!parse_size(text, &size) || size & (size - 1))
			return false;
		number = (double)size;
	} else {
		if (!*text ||
		    text[strspn(text, parameter->kind == COUNT ? "0123456789" : "0123456789.")])
			return false;
		number = strtod(text, &end);
		if (*end)
			return false;
	}
	if (number < parameter->least || number > parameter->most)
		return false;
	*parameter->value =
		(uint32_t)(parameter->kind == MICROSECONDS ? number * 1000 + 0.5 : number);
	return true;
}

static int read_parameter(char *word, struct sim_nand *timing, struct cause *cause)
{
	uint32_t reads_first = timing->reads_first;
	const struct parameter parameters[] = {
		{ "channels", &timing->channels, 1, 64, COUNT },
		{ "ways", &timing->ways, 1, 64, COUNT },
		{ "page_size", &timing->page_size, 512, 256U << 10, POWER_OF_TWO_SIZE },
		{ "block_pages", &timing->block_pages, 1, 16384, COUNT },
		{ "read_us", &timing->read_ns, 0, TIME_US_MAX, MICROSECONDS },
		{ "program_us", &timing->program_ns, 0, TIME_US_MAX, MICROSECONDS },
		{ "erase_us", &timing->erase_ns, 0, TIME_US_MAX, MICROSECONDS },
		{ "channel_mb_s", &timing->channel_bytes_per_us, 1, 1000000, COUNT },
		{ "reads_first", &reads_first, 0, 1, COUNT },
	};
	const char *name = strsep(&word, "=");

	for (const struct parameter *p = parameters; p < parameters + ARRAY_SIZE(parameters); p++) {
		if (strcmp(p->name, name) != 0)
			continue;
		if (!word || !read_value(p, word))
			return cause_set(cause, -EINVAL, "%s takes %s%u to %u", name,
					 p->kind == POWER_OF_TWO_SIZE ? "a power of two from " : "",
					 p->least, p->most);
		timing->reads_first = reads_first;
		return 0;
	}
	return cause_set(cause, -EINVAL, "there is no parameter '%s'; see kvssdd --help", name);
}

int flash_parse(const char *text, struct sim_nand *timing, struct cause *cause)
{
	char *copy = strdup(text), *rest = copy;
	int err = 0;

	if (!copy)
		return cause_errno(cause, NULL);
	*timing = sim_nand_mlc;
	if (strcmp(strsep(&rest, ","), "mlc") != 0)
		err = cause_set(cause, -EINVAL, "it takes mlc, or mlc,NAME=VALUE,...");
	while (!err && rest)
		err = read_parameter(strsep(&rest, ","), timing, cause);
	free(copy);
	return err;
}
