/* SPDX-License-Identifier: MIT */
/*
 * The folder that holds a device's backups. Each backup is one inventory, which names a layer for
 * each tenant. Documentation/format.md gives the bytes.
 *
 * Invariants:
 * 1. A backup exists once its inventory has its name, and all its layers are durable before that.
 * 2. A file that an inventory leads to is only ever replaced by a rename, and by an equivalent one.
 *
 * A file that is missing, unreadable or malformed gives -EBADMSG, and one of a later release
 * -EPROTONOSUPPORT. Each failure is described with the file's path.
 */
#ifndef KVSSD_LIB_BACKUP_FOLDER_H
#define KVSSD_LIB_BACKUP_FOLDER_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#define BACKUP_VERSION 1
/* Files are pruned by name, so ours must not look like a user's 20240131.backup. */
#define NAME_PREFIX "kvssd-"
#define UNFINISHED_NAME NAME_PREFIX "unfinished.tmp" /* until folder_commit() renames it */

enum folder_use {
	FOLDER_LOOK, /* takes no lock, so files may come and go */
	FOLDER_READ,
	FOLDER_WRITE, /* makes the folder if it is absent, and refuses one with only others' files */
};

struct folder {
	const char *path;
	int fd, lock;
	bool write_failed;
};

struct file_name {
	char text[40];
};

/* Each file's header starts with this, and ends with a checksum of all before it. */
struct signature {
	char magic[16];
	uint32_t version;
	uint32_t features; /* a reader refuses any that it does not know */
};

/* A layer's id is its backup's number, and below that a count of the layers which that wrote. */
static inline uint64_t layer_id(uint32_t backup, uint32_t count)
{
	return (uint64_t)backup << 32 | count;
}

struct file_name inventory_name(uint64_t number);
struct file_name layer_name(uint64_t id);
uint64_t backup_checksum(const void *data, size_t len, uint64_t seed);
/* For qsort() and bsearch() over uint64_t. */
int compare_numbers(const void *a, const void *b);

/* It needs folder_close() also if it fails. */
int folder_open(struct folder *folder, const char *path, enum folder_use use);
void folder_close(struct folder *folder);
/* For FOLDER_READ: whether it is sure that no other check or restore has the folder open. */
bool folder_is_ours_alone(const struct folder *folder);
/* These return how many there are. The caller frees the array, which is in rising order. */
int folder_list_inventories(const struct folder *folder, uint64_t **numbers);
int folder_list_layers(const struct folder *folder, uint64_t **ids);

int folder_damaged(const struct folder *folder, const char *name);
int folder_read(const struct folder *folder, const char *name, uint64_t offset, void *data,
		size_t len);
/* Reads and checks a header, and gives the size of its file. */
int folder_read_header(const struct folder *folder, const char *name, const char *magic,
		       void *header, size_t len, uint64_t *file_size);
/* Fills in a header's signature and checksum. */
void header_seal(void *header, size_t len, const char *magic);

/* Returns the descriptor of a new file, which replaces any of that name. */
int folder_create(struct folder *folder, const char *name);
int folder_write(struct folder *folder, const char *name, int fd, uint64_t offset, const void *data,
		 size_t len);
/* Closes a new file. It is made durable, or if err is set or that fails, removed. */
int folder_finish(struct folder *folder, const char *name, int fd, int err);
/* Renames UNFINISHED_NAME, durably, and only after all other new files' names are durable. */
int folder_commit(struct folder *folder, const char *name);
/* A file that is absent is no error. */
int folder_remove(struct folder *folder, const char *name);
int folder_sync(struct folder *folder);

#endif
