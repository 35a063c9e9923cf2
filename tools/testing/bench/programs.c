// SPDX-License-Identifier: MIT
/* Starting other programs: commands, servers, and those that are talked to through pipes. */
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "bench.h"

/* A name is one of our programs if we have it, and else is on PATH. */
static const char *path_of(const char *name)
{
	static char ours[4096];

	snprintf(ours, sizeof(ours), "%s/%s", settings.bin, name);
	return access(ours, X_OK) ? name : ours;
}

/* 0 if there is no such program. Not fork(), whose cost grows with this process's data. */
static pid_t spawn(const char *const *argv, int output)
{
	posix_spawn_file_actions_t actions;
	pid_t child;

	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
	posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
	if (posix_spawnp(&child, path_of(argv[0]), &actions, NULL, (char *const *)argv, environ))
		child = 0;
	posix_spawn_file_actions_destroy(&actions);
	close(output);
	return child;
}

void run_program(const char *const *argv)
{
	pid_t child = spawn(argv, open("/dev/null", O_WRONLY | O_CLOEXEC));

	if (!child || !succeeds(child))
		die("%s %s failed", argv[0], argv[1]);
}

bool version_of(const char *program, char *line, int size)
{
	FILE *output;
	int ends[2];
	pid_t child;
	bool said;

	if (pipe2(ends, O_CLOEXEC) || !(output = fdopen(ends[0], "r")))
		die("pipe: %m");
	child = spawn((const char *[]){ program, "--version", NULL }, ends[1]);
	said = child && fgets(line, size, output);
	if (child && !succeeds(child))
		die("%s --version failed", program);
	fclose(output);
	return said;
}

/* It is forked, so that it ends with the trial, however that ends. */
struct program program_start(const char *const *argv)
{
	struct program program = { .name = argv[0] };
	int input[2], output[2];

	if (pipe2(input, O_CLOEXEC) || pipe2(output, O_CLOEXEC))
		die("pipe: %m");
	program.pid = fork_child();
	if (!program.pid) {
		dup2(input[0], STDIN_FILENO);
		dup2(output[1], STDOUT_FILENO);
		dup2(output[1], STDERR_FILENO);
		execvp(path_of(argv[0]), (char *const *)argv);
		die("%s cannot be run: %m", argv[0]);
	}
	close(input[0]);
	close(output[1]);
	program.input = input[1];
	program.output = fdopen(output[0], "r");
	if (!program.output)
		die("pipe: %m");
	return program;
}

const char *program_await(struct program *program, const char *text)
{
	const char *found = NULL;

	while (!found) {
		if (!fgets(program->line, sizeof(program->line), program->output))
			die("%s has ended, after: %s", program->name, program->line);
		found = strstr(program->line, text);
	}
	return found;
}

void program_stop(struct program *program, int signal)
{
	close(program->input);
	if (signal)
		kill(program->pid, signal);
	while (fgets(program->line, sizeof(program->line), program->output))
		;
	fclose(program->output);
	if (!succeeds(program->pid))
		die("%s did not stop cleanly: %s", program->name, program->line);
}

void server_start(struct server *server, const char *option)
{
	const char *address;

	server->program = program_start(
		(const char *[]){ "kvssdd", "kv.img", "--listen", "127.0.0.1:0", option, NULL });
	address = program_await(&server->program, "127.0.0.1:");
	snprintf(server->tenant, sizeof(server->tenant), "nvme-tcp://%.*s/t",
		 (int)strspn(address, "0123456789.:"), address);
	must(kvssd_open(server->tenant, O_RDWR, &server->kv));
}

void server_start_fresh(struct server *server, uint64_t size, enum kvssd_mode mode)
{
	must(kvssd_close(fresh_image(size, mode)));
	server_start(server, NULL);
}

void server_stop(struct server *server)
{
	must(kvssd_close(server->kv));
	program_stop(&server->program, SIGTERM);
}
