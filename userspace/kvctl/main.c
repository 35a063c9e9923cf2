// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "command.h"
#include "interrupt.h"
#include "message.h"
#include "output.h"
#include "progress.h"

/*
 * An image that was opened as descriptor 1 or 2 would be overwritten by what we
 * print. The fillers face the wrong way, so using a closed stream still fails.
 */
static bool fill_standard_streams(void)
{
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", fd ? O_RDONLY : O_WRONLY) != fd)
			return false;
	return true;
}

static int run(char **words, int count)
{
	const struct command *command = command_extract(words, &count);
	struct args args;
	int status;

	if (!command)
		return help_without_command(words, count);
	status = args_parse(&args, command, words, count);
	if (!status && args.wants_help)
		help_command(command);
	else if (!status)
		status = command->run(&args);
	args_free(&args);
	return status;
}

int main(int argc, char **argv)
{
	static jmp_buf escape;
	int status;

	fatal_escape = &escape;
	if (setjmp(escape)) {
		fprintf(stderr, "kvctl: %s\n", error_detail(fatal_error));
		return STATUS_FAILED;
	}
	if (!fill_standard_streams())
		return STATUS_FAILED;
	/* Both then show up as errors, and the store is closed in good order. */
	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);

	status = run(argv + 1, argc - 1);
	progress_end();
	status = output_finish(status);
	interrupt_resend();
	return status;
}
