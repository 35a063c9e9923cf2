// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "hangup.h"
#include "vfio/vfio_user.h"

/* It keeps nothing else open, so that the image's lock ends with the server. */
static _Noreturn void stand_by(int socket, int lifeline)
{
	char byte;

	prctl(PR_SET_NAME, "vfio-hangup");
	dup2(lifeline, STDIN_FILENO);
	dup2(socket, STDOUT_FILENO);
	closefrom(STDERR_FILENO);
	while (read(STDIN_FILENO, &byte, 1) > 0)
		;
	vfio_user_hang_up(STDOUT_FILENO);
	_exit(0);
}

void hangup_start(struct hangup *hangup, int socket)
{
	int ends[2];

	hangup->pid = 0;
	if (pipe2(ends, O_CLOEXEC))
		return;
	hangup->pid = fork();
	if (!hangup->pid)
		stand_by(socket, ends[0]);
	close(ends[0]);
	hangup->lifeline = ends[1];
	if (hangup->pid < 0)
		close(ends[1]);
}

void hangup_stop(struct hangup *hangup)
{
	if (hangup->pid <= 0)
		return;
	close(hangup->lifeline);
	waitpid(hangup->pid, NULL, 0);
	hangup->pid = 0;
}
