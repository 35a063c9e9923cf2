// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "error.h"

static __thread int detail_err;
static __thread char detail[ERROR_DETAIL_MAX];

void error_describe(int err, const char *format, ...)
{
	char text[ERROR_DETAIL_MAX];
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

void error_keep(struct kept_error *kept)
{
	kept->err = detail_err;
	memcpy(kept->detail, detail, sizeof(detail));
}

void error_put_back(const struct kept_error *kept)
{
	detail_err = kept->err;
	memcpy(detail, kept->detail, sizeof(detail));
}
