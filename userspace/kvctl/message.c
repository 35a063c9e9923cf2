// SPDX-License-Identifier: MIT
#include <limits.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "file.h"
#include "message.h"
#include "progress.h"
#include "text.h"

#define POSTPONED_MAX (16U << 20)

static struct buffer postponed;
static bool holding;

static void write_postponed(void)
{
	struct pollfd reader = { .fd = STDERR_FILENO, .events = POLLOUT };

	/* A pipe that polls writable takes PIPE_BUF bytes at once. */
	if (holding && postponed.len < POSTPONED_MAX &&
	    (postponed.len > PIPE_BUF ? !is_seekable(reader.fd) : poll(&reader, 1, 0) != 1))
		return;
	if (postponed.len)
		progress_clear();
	write_fully(STDERR_FILENO, postponed.data, postponed.len);
	buffer_free(&postponed);
}

void messages_hold(bool hold)
{
	holding = hold;
	write_postponed();
}

bool wants_colour(int fd)
{
	const char *no_colour = getenv("NO_COLOR");
	const char *terminal = getenv("TERM");

	if (no_colour && *no_colour)
		return false;
	return terminal && strcmp(terminal, "dumb") != 0 && isatty(fd);
}

/* One write, so that the lines of commands that run at once do not mix. */
int message(enum status status, const char *cause, const char *format, ...)
{
	bool red = status > STATUS_UNMET && wants_colour(STDERR_FILENO);
	LOCAL_BUFFER(text);
	va_list list;

	va_start(list, format);
	buffer_vprintf(&text, format, list);
	va_end(list);
	if (cause)
		buffer_printf(&text, "%s%s", text.len ? ": " : "", cause);
	buffer_add_string(&postponed, red ? "\033[1;31mkvctl:\033[m " : "kvctl: ");
	add_printable(&postponed, text.data, text.len, "");
	buffer_add_char(&postponed, '\n');
	write_postponed();
	return status;
}
