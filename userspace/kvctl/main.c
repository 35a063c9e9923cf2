// SPDX-License-Identifier: MIT
#include <signal.h>
#include <stdio.h>

#include "command.h"
#include "descriptor.h"
#include "interrupt.h"
#include "message.h"
#include "output.h"
#include "progress.h"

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
	if (!reserve_standard_descriptors())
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
