// SPDX-License-Identifier: MIT
#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "file.h"
#include "interrupt.h"
#include "memory.h"
#include "progress.h"
#include "units.h"

#define QUIET_SECONDS 0.3 /* quick commands show nothing */
#define REDRAW_SECONDS 0.2

static struct {
	const char *label; /* NULL while there is nothing to draw on */
	uint64_t total_bytes;
	double started;
	double due;
	size_t shown; /* columns */
} progress;

void progress_start(const char *label, uint64_t total_bytes)
{
	progress.label = isatty(STDERR_FILENO) ? label : NULL;
	progress.total_bytes = total_bytes;
	progress.started = monotonic_seconds();
	progress.due = progress.started + QUIET_SECONDS;
}

static void describe(struct buffer *line, uint64_t bytes, uint64_t records, double elapsed)
{
	double rate = (double)bytes / elapsed;
	double left = (double)(progress.total_bytes - bytes) / rate;

	buffer_printf(line, "%s: %s record%s, %s, %s/s", progress.label, format_count(records).text,
		      plural(records), format_size(bytes).text, format_size((uint64_t)rate).text);
	if (bytes && bytes <= progress.total_bytes)
		buffer_printf(line, ", %.0f%%, %s left",
			      100.0 * (double)bytes / (double)progress.total_bytes,
			      format_duration(left > 1 ? left : 1).text);
}

/* Spaces cover the old text, which works on any terminal. */
static void draw(const char *text, size_t len)
{
	LOCAL_BUFFER(line);

	buffer_printf(&line, "\r%-*.*s%s", (int)progress.shown, (int)len, text, len ? "" : "\r");
	write_fully(STDERR_FILENO, line.data, line.len);
	progress.shown = len;
}

void progress_update(uint64_t bytes, uint64_t records)
{
	struct pollfd terminal = { .fd = STDERR_FILENO, .events = POLLOUT };
	LOCAL_BUFFER(line);
	struct winsize size;
	double now;

	if (!progress.label)
		return;
	now = monotonic_seconds();
	if (now < progress.due)
		return;
	progress.due = now + REDRAW_SECONDS;
	if (poll(&terminal, 1, 0) != 1)
		return;

	describe(&line, bytes, records, now - progress.started);
	if (!ioctl(STDERR_FILENO, TIOCGWINSZ, &size) && size.ws_col && line.len >= size.ws_col)
		line.len = size.ws_col - 1;
	draw(line.data, line.len);
}

int progress_report(void *context, const struct kvssd_progress *done)
{
	static const char *const labels[] = { NULL,	 "dump",    "check", "restore",
					      "reading", "loading", "backup" };
	static enum kvssd_stage stage;

	(void)context;
	if (stage != done->stage) {
		stage = done->stage;
		/* While a restore reads a pipe, the line is the writer's, who knows how much will come. */
		if (stage != KVSSD_STAGE_CHECK || done->total_bytes)
			progress_start(labels[stage], done->total_bytes);
		if (stage >= KVSSD_STAGE_RESTORE)
			interrupt_catch();
	}
	progress_update(done->bytes, done->records);
	return interrupted();
}

void progress_clear(void)
{
	if (progress.shown)
		draw("", 0);
}

void progress_end(void)
{
	progress_clear();
	progress.label = NULL;
}
