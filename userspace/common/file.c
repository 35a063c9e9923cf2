// SPDX-License-Identifier: MIT
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "descriptor.h"
#include "file.h"
#include "span.h"

/* Another program may have made a descriptor that we share non-blocking. */
static bool became_ready(int fd, short events)
{
	struct pollfd wanted = { .fd = fd, .events = events };

	return errno == EAGAIN && poll(&wanted, 1, -1) >= 0;
}

ssize_t read_fully(int fd, void *data, size_t len)
{
	size_t done = 0;

	while (done < len) {
		ssize_t got = read(fd, (char *)data + done, len - done);

		if (!got)
			break;
		if (got > 0)
			done += got;
		else if (!became_ready(fd, POLLIN) && errno != EINTR)
			return -1;
	}
	return (ssize_t)done;
}

bool write_fully(int fd, const void *data, size_t len)
{
	for (size_t done = 0; done < len;) {
		ssize_t put = write(fd, (const char *)data + done, len - done);

		if (put >= 0)
			done += put;
		else if (!became_ready(fd, POLLOUT))
			return false;
	}
	return true;
}

bool is_seekable(int fd)
{
	struct stat about;

	return !fstat(fd, &about) && (S_ISREG(about.st_mode) || S_ISBLK(about.st_mode));
}

/* Some file systems, such as NFS, lack O_TMPFILE. */
static int scratch_file_in(const char *folder)
{
	int fd = open(folder, O_TMPFILE | O_RDWR | O_EXCL | O_CLOEXEC, PRIVATE_MODE);
	char path[PATH_MAX];

	if (fd >= 0)
		return fd;
	snprintf(path, sizeof(path), "%s/kvssd.XXXXXX", folder);
	fd = mkostemp(path, O_CLOEXEC);
	if (fd >= 0)
		unlink(path);
	return fd;
}

int scratch_file(void)
{
	/* /var/tmp comes before /tmp, which is often memory. */
	const char *folders[] = { secure_getenv("TMPDIR"), "/var/tmp", "/tmp" };
	int fd = -1;

	for (size_t i = 0; i < ARRAY_SIZE(folders) && fd < 0; i++)
		if (folders[i] && *folders[i])
			fd = ABOVE_STDIO(scratch_file_in(folders[i]));
	return fd;
}
