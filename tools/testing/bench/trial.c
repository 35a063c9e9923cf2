// SPDX-License-Identifier: MIT
/* Running trials, taking measurements and writing them down. */
#include <ftw.h>
#include <limits.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "bench.h"

static struct {
	int csv;
	const char *scratch;
	const char *name, *subject;
	unsigned int repeat;
} current;

void die(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	fputs("bench: ", stderr);
	vfprintf(stderr, format, args);
	fputc('\n', stderr);
	va_end(args);
	_exit(3);
}

ssize_t must(ssize_t result)
{
	if (result < 0)
		die("%s", kvssd_strerror((int)result));
	return result;
}

void *allocate(size_t size)
{
	void *p = calloc(1, size + 1);

	if (!p)
		die("out of memory");
	return p;
}

void trials_open(const char *csv_path, const char *scratch)
{
	current.csv = open(csv_path, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND | O_CLOEXEC, 0644);
	if (current.csv < 0)
		die("%s: %m", csv_path);
	current.scratch = scratch;
	dprintf(current.csv, "case,subject,metric,repeat,value\n");
}

void trial_set_repeat(unsigned int repeat)
{
	current.repeat = repeat;
}

void figure_of(const char *subject, const char *metric, double value)
{
	dprintf(current.csv, "%s,%s,%s,%u,%.6g\n", current.name, subject, metric, current.repeat,
		value);
}

void figure(const char *metric, double value)
{
	figure_of(current.subject, metric, value);
}

void fact(const char *subject, const char *text)
{
	dprintf(current.csv, "facts,%s,,0,%s\n", subject, text);
}

static int remove_entry(const char *path, const struct stat *st, int type, struct FTW *walk)
{
	(void)st, (void)type, (void)walk;
	return remove(path);
}

pid_t fork_child(void)
{
	pid_t child = fork();

	if (child < 0)
		die("fork: %m");
	if (!child)
		prctl(PR_SET_PDEATHSIG, SIGKILL);
	return child;
}

bool succeeds(pid_t child)
{
	int status;

	return waitpid(child, &status, 0) == child && WIFEXITED(status) && !WEXITSTATUS(status);
}

void trial_under(const char *parent, const char *name, const char *subject,
		 void (*body)(const void *arg), const void *arg)
{
	char folder[PATH_MAX];
	pid_t child;
	bool passed;

	current.name = name;
	current.subject = subject;
	snprintf(folder, sizeof(folder), "%s/trial-%d", parent, getpid());
	if (mkdir(folder, 0700))
		die("%s: %m", folder);
	child = fork_child();
	if (!child) {
		if (chdir(folder))
			die("%s: %m", folder);
		body(arg);
		_exit(0);
	}
	passed = succeeds(child);
	nftw(folder, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
	if (!passed)
		die("%s on %s failed", name, subject);
	/* The next trial must not pay for this one's deletions. */
	syncfs(current.csv);
}

void trial(const char *name, const char *subject, void (*body)(const void *arg), const void *arg)
{
	trial_under(current.scratch, name, subject, body, arg);
}

static double read_clock(clockid_t clock)
{
	struct timespec now;

	clock_gettime(clock, &now);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

double seconds(void)
{
	return read_clock(CLOCK_MONOTONIC);
}

double cpu_seconds(void)
{
	return read_clock(CLOCK_PROCESS_CPUTIME_ID);
}

double peak_mebibytes(void)
{
	struct rusage usage;

	getrusage(RUSAGE_SELF, &usage);
	return (double)usage.ru_maxrss / 1024;
}

double bytes_written(void)
{
	FILE *file = fopen("/proc/self/io", "r");
	double bytes = 0;
	char line[128];

	while (file && fgets(line, sizeof(line), file))
		if (line[0] == 'w' && line[1] == 'c')
			bytes = strtod(line + sizeof("wchar:"), NULL);
	if (file)
		fclose(file);
	return bytes;
}

static int compare_samples(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

double percentile(double *samples, size_t count, double part)
{
	qsort(samples, count, sizeof(*samples), compare_samples);
	return samples[(size_t)((double)(count - 1) * part)];
}

static double blocks_seen;

static int count_blocks(const char *path, const struct stat *st, int type, struct FTW *walk)
{
	(void)path, (void)walk;
	if (type == FTW_F)
		blocks_seen += (double)st->st_blocks;
	return 0;
}

double disk_mebibytes(void)
{
	blocks_seen = 0;
	nftw(".", count_blocks, 16, FTW_PHYS);
	return blocks_seen / 2048;
}

/*
 * A virtual machine may hand free memory back to its host, and then pays for each
 * page's first use. Else the first engine of a series would pay for the others.
 */
void warm_free_memory(uint64_t bytes)
{
	pid_t child;

	if (settings.tiny)
		return;
	child = fork_child();
	if (!child) {
		void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
				    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

		if (memory != MAP_FAILED) {
			madvise(memory, bytes, MADV_HUGEPAGE);
			memset(memory, 1, bytes);
		}
		_exit(0);
	}
	succeeds(child);
}
