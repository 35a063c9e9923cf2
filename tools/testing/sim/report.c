// SPDX-License-Identifier: MIT
/* Failures and notes, as TAP's comment lines. */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "rig.h"

bool tracing;

static void print_line(const char *prefix, const char *format, va_list args)
{
	fputs(prefix, stdout);
	vprintf(format, args);
	putchar('\n');
	fflush(stdout);
}

void fail(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print_line("# failed: ", format, args);
	va_end(args);
	abort();
}

void require_done(int result, const char *what)
{
	require(result != -ENOSPC && result != -ESTALE && result != -EROFS, "%s fails: %s", what,
		strerror(-result));
	require(result >= 0, "%s fails: %s", what, strerror(-result));
}

void note(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	print_line("# ", format, args);
	va_end(args);
}

void *zalloc(size_t size)
{
	void *memory = calloc(1, size ? size : 1);

	require(memory, "out of memory");
	return memory;
}
