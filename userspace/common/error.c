// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "error.h"

#define DETAIL_MAX 512

static __thread int detail_err;
static __thread char detail[DETAIL_MAX];

void error_describe(int err, const char *format, ...)
{
	char text[DETAIL_MAX];
	va_list args;

	va_start(args, format);
	(void)vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	memcpy(detail, text, sizeof(text));
	detail_err = err;
}

void error_forget(void)
{
	detail_err = 0;
}

int fail_errno(const char *what)
{
	int err = errno;
	char buf[128];

	return fail(-err, "%s%s%s", what ? what : "", what ? ": " : "",
		    strerror_r(err, buf, sizeof(buf)));
}

const char *error_detail(int err)
{
	return err && err == detail_err ? detail : NULL;
}
