/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the selftests share. They use the ioctls directly, not libkvssd, and touch
 * only tenants that they made. KVSSD_CONTROL names the device; /dev/kvssdctl0 is
 * the default. A helper that cannot do its job ends the test as failed.
 */
#ifndef KVSSD_SELFTEST_HELPERS_H
#define KVSSD_SELFTEST_HELPERS_H

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>
#include <unistd.h>

#include "kvssd_encode.h"
#include "kvssd_query.h"

#define PAGE 4096
/* Not every number below it is an ioctl; see is_ioctl(). */
#define IOCTL_COUNT (_IOC_NR(KVSSD_IOC_GROW) + 1)
#define ADDRESS(pointer) ((uint64_t)(uintptr_t)(pointer))

#define must(condition) ((condition) ? (void)0 : give_up(__FILE__, __LINE__, #condition))
void give_up(const char *file, int line, const char *what) __attribute__((noreturn));

/* Whether the condition comes true within two minutes. */
#define eventually(condition)                    \
	({                                       \
		int tries_ = 6000;               \
		while (!(condition) && --tries_) \
			usleep(20000);           \
		tries_ > 0;                      \
	})

struct tenant {
	int control;
	int fd; /* read and write */
	uint32_t nsid;
	char name[KVSSD_NAME_MAX + 1];
	char node[32]; /* "kvssd7" */
};

const char *control_path(void);
/* name may be NULL. */
void tenant_create(struct tenant *tenant, const char *name);
int tenant_open(const struct tenant *tenant, int flags);
/* Looks the node up again, and says whether there is one. */
bool tenant_find_node(struct tenant *tenant);
int tenant_destroy(const struct tenant *tenant);
/* Destroys it if it is still there, and closes its descriptors. */
void tenant_clean_up(struct tenant *tenant);
long long sysfs_number(const char *node, const char *file);
long long device_cursors(int fd);

/* These return the ioctl's result, or a negative errno. */
int call(int fd, uint32_t number, const struct kvssd_io *io);
int call_plain(int fd, uint32_t number);
int call_data(int fd, uint32_t number, const void *data, size_t len);
int call_key(int fd, uint32_t number, const char *key, const void *data, size_t len,
	     uint32_t flags);
int put(int fd, const char *key, const char *value);
int call_snapshot(int fd, uint32_t number, const char *name);
int cursor_read(int fd, int cursor, void *data, size_t len);
int cursor_close(int fd, int cursor);

bool holds(int fd, const char *key, const char *value);
/* Reads to the end in chunks, closes the cursor, and returns the bytes or an error. */
int cursor_drain(int fd, int cursor, void *data, size_t room, size_t chunk);
int count_rows(const void *rows, size_t len, enum kvssd_row_type type);
/* Appends to a batch, and returns its new length. value may be NULL. */
size_t add_op(void *batch, size_t len, enum kvssd_op_type type, const char *key, const char *value);
/* Stores count keys with values of len bytes. */
void fill_tenant(int fd, int count, size_t len);

/*
 * Arguments that the ioctl accepts, in static memory that the next call reuses. A rollback needs
 * the snapshot "kept".
 */
struct kvssd_io valid_io(const struct tenant *tenant, uint32_t number, int cursor);
/* Opens a cursor of the kind that the ioctl takes, if it takes any. */
int cursor_for(const struct tenant *tenant, uint32_t number);
/* Creates an index on the expression null, under the name that valid_io() has as its key. */
int name_an_expression(int fd);
bool is_ioctl(uint32_t number);
bool is_for_tenants(uint32_t number);

uint32_t next_random(uint64_t *state);
void fill_random(void *data, size_t len, uint64_t seed);
/* Zeroed memory, shared with children, that an inaccessible page follows. */
void *guarded_memory(size_t len);
/* Runs a shell command, and says whether it succeeded. */
bool shell(const char *format, ...) __attribute__((format(printf, 1, 2)));
/* Sends SIGKILL and waits. False if the child had already ended. */
bool kill_child(pid_t child);

#endif
