/* SPDX-License-Identifier: MIT */
/* Whole reads and writes, and scratch files. Failures leave their cause in errno. */
#ifndef KVSSD_COMMON_FILE_H
#define KVSSD_COMMON_FILE_H

#include <stdbool.h>
#include <sys/types.h>

/* Short only at the end of the file. */
ssize_t read_fully(int fd, void *data, size_t len);
/* A signal handler ends a wait for the reader, with EINTR. */
bool write_fully(int fd, const void *data, size_t len);
/* Whether fd is a file or a block device, which never waits for another program. */
bool is_seekable(int fd);
/* An unlinked file in $TMPDIR, /var/tmp or /tmp, or -1. */
int scratch_file(void);

#endif
