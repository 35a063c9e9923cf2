// SPDX-License-Identifier: MIT
/*
 * Loads a JSON or CSV file, keyed by one attribute, and passes over malformed records.
 *
 *	cc import.c -o import $(pkg-config --cflags --libs kvssd)
 *	./import data.img:alice cities.csv id
 */
#include <inttypes.h>
#include <stdio.h>

#include <kvssd.h>

/* A note quotes the input, whose control characters must not reach a terminal. */
static void print_line(void *stream, const char *text)
{
	for (; *text; text++)
		fputc((unsigned char)*text < ' ' ? '?' : *text, stream);
	fputc('\n', stream);
}

int main(int argc, char **argv)
{
	struct kvssd_load_options options = {
		.size = sizeof(options),
		.flags = KVSSD_LOAD_SKIP_BAD,
		.note = print_line,
		.context = stderr,
	};
	struct kvssd_load_result result;
	int err;

	if (argc != 4) {
		fputs("usage: import TENANT FILE KEY\n", stderr);
		return 2;
	}
	options.key = argv[3];
	err = kvssd_load(argv[1], argv[2], &options, &result);
	if (err)
		print_line(stderr, result.error);
	printf("%" PRIu64 " stored, %" PRIu64 " skipped\n", result.stored, result.skipped);
	return err != 0;
}
