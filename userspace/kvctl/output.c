// SPDX-License-Identifier: MIT
#include <sys/stat.h>
#include <unistd.h>

#include "file.h"
#include "interrupt.h"
#include "message.h"
#include "output.h"
#include "spool.h"
#include "text.h"

#define FULL_SIZE (128 << 10)

struct buffer output;

static struct spool *spool;
static unsigned int holds;
static int write_error;
static bool spool_failed;

bool output_is_terminal(void)
{
	static int known = -1;

	if (known < 0)
		known = isatty(STDOUT_FILENO);
	return known;
}

void output_data(const void *data, size_t len)
{
	if (output_is_terminal())
		add_printable(&output, data, len, "\n\t");
	else
		buffer_add(&output, data, len);
}

static bool may_block(void)
{
	struct stat about;

	return output_is_terminal() || fstat(STDOUT_FILENO, &about) || S_ISFIFO(about.st_mode) ||
	       S_ISSOCK(about.st_mode);
}

static int write_to_spool(void)
{
	int error = spool ? 0 : spool_start(STDOUT_FILENO, &spool);

	if (!error)
		error = spool_add(spool, output.data, output.len);
	spool_failed = error != 0;
	return error;
}

static int end_spool(void)
{
	int error = spool ? spool_finish(spool) : 0;

	spool = NULL;
	return error;
}

static int write_output(void)
{
	int error;

	if (holds && (spool || may_block()))
		return write_to_spool();
	error = end_spool();
	if (!error && !write_fully(STDOUT_FILENO, output.data, output.len))
		error = errno;
	return error;
}

bool output_flush(void)
{
	if (!write_error)
		write_error = write_output();
	output.len = 0;
	return !write_error;
}

bool output_flush_if_full(void)
{
	return output.len < FULL_SIZE || output_flush();
}

void output_hold(bool hold)
{
	holds += hold ? 1 : -1;
	messages_hold(holds);
}

bool output_reader_left(void)
{
	return write_error == EPIPE;
}

int output_finish(int status)
{
	output_flush();
	end_spool();
	buffer_free(&output);
	if (!write_error || output_reader_left() || interrupted())
		return status;
	errno = write_error;
	if (spool_failed)
		return system_failure(
			"cannot keep the output for its reader in $TMPDIR or /var/tmp");
	return system_failure("cannot write the output");
}
