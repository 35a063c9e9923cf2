// SPDX-License-Identifier: MIT
/* Putting the working folder's files into the kernel's page cache, or out of it. */
#include <ftw.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

static int drop_file(const char *path, const struct stat *st, int type, struct FTW *walk)
{
	int fd = type == FTW_F ? open(path, O_RDONLY) : -1;

	(void)st, (void)walk;
	if (fd < 0)
		return 0;
	fdatasync(fd);
	posix_fadvise(fd, 0, 0, POSIX_FADV_DONTNEED);
	return close(fd);
}

void drop_page_cache(void)
{
	nftw(".", drop_file, 16, FTW_PHYS);
}

static bool all_locked = true;

/* Without the right to lock that much memory, the pages are only read. */
static int hold_file(const char *path, const struct stat *st, int type, struct FTW *walk)
{
	int fd = type == FTW_F ? open(path, O_RDONLY) : -1;

	(void)st, (void)walk;
	if (fd < 0)
		return 0;
	for (off_t start, end = 0; (start = lseek(fd, end, SEEK_DATA)) >= 0;) {
		void *pages;

		end = lseek(fd, start, SEEK_HOLE);
		/* A server's log may have grown beyond what was its end. */
		start -= start % getpagesize();
		pages = mmap(NULL, (size_t)(end - start), PROT_READ, MAP_SHARED, fd, start);
		if (pages == MAP_FAILED)
			die("%s: %m", path);
		if (!mlock(pages, (size_t)(end - start)))
			continue;
		all_locked = false;
		if (madvise(pages, (size_t)(end - start), MADV_POPULATE_READ))
			die("%s: %m", path);
	}
	return close(fd);
}

/* In a child, so that the pages do not count in the engine's size. */
pid_t hold_page_cache(void)
{
	pid_t holder = fork_child();
	int status;

	if (!holder) {
		nftw(".", hold_file, 16, FTW_PHYS);
		figure("files locked in memory", all_locked);
		raise(SIGSTOP);
		_exit(0);
	}
	if (waitpid(holder, &status, WUNTRACED) != holder || !WIFSTOPPED(status))
		die("the files could not be read into the page cache");
	return holder;
}

void release_page_cache(pid_t holder)
{
	kill(holder, SIGKILL);
	waitpid(holder, NULL, 0);
}
