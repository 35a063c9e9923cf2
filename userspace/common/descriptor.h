/* SPDX-License-Identifier: MIT */
/* What holds for each descriptor and file that we make. Failures leave their cause in errno. */
#ifndef KVSSD_COMMON_DESCRIPTOR_H
#define KVSSD_COMMON_DESCRIPTOR_H

#include <fcntl.h>
#include <stdbool.h>
#include <sys/stat.h>
#include <unistd.h>

#define PRIVATE_MODE 0600

/*
 * A new descriptor takes the lowest free number. If the program has closed stderr, an image would
 * become descriptor 2, and the next log line would overwrite it. Moving the descriptor afterwards
 * would leave a moment in which another thread can do just that. So each free number below 3 gets
 * a placeholder first, which stays. It acts as if closed: I/O fails with EBADF, and exec drops it.
 */
static inline bool reserve_standard_descriptors(void)
{
	for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
		int placeholder;

		if (fcntl(fd, F_GETFD) >= 0)
			continue;
		placeholder = open("/dev/null", O_PATH | O_CLOEXEC);
		if (placeholder < 0)
			return false;
		if (placeholder > STDERR_FILENO)
			close(placeholder);
	}
	return true;
}

/* Wraps a call that makes a descriptor, and that returns a negative number if it fails. */
#define ABOVE_STDIO(call) (reserve_standard_descriptors() ? (call) : -1)

/*
 * For a file that another program has made, and that we are about to fill with data. If everyone
 * may read it, or its group may only read it, its mode came from a umask such as 022 or 027, and it
 * becomes its owner's alone. A group that may write was chosen to share it, and stays.
 */
static inline void make_private(int fd)
{
	struct stat st;

	if (!fstat(fd, &st) && S_ISREG(st.st_mode) &&
	    (st.st_mode & S_IROTH || (st.st_mode & (S_IRGRP | S_IWGRP)) == S_IRGRP))
		(void)fchmod(fd, st.st_mode & S_IRWXU);
}

#endif
