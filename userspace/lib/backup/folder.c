// SPDX-License-Identifier: MIT
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>

#define XXH_INLINE_ALL
#include <xxhash.h>

#include "descriptor.h"
#include "error.h"
#include "file.h"
#include "folder.h"

#define LOCK_NAME NAME_PREFIX "lock"
/* A process that has just been killed holds its lock for a moment longer. */
#define LOCK_TRIES 50
#define LOCK_PAUSE_US 20000

struct file_name inventory_name(uint64_t number)
{
	struct file_name name;

	snprintf(name.text, sizeof(name.text), NAME_PREFIX "%06" PRIu32 ".backup",
		 (uint32_t)number);
	return name;
}

struct file_name layer_name(uint64_t id)
{
	struct file_name name;

	snprintf(name.text, sizeof(name.text), NAME_PREFIX "%06" PRIu32 "-%" PRIu32 ".layer",
		 (uint32_t)(id >> 32), (uint32_t)id);
	return name;
}

uint64_t backup_checksum(const void *data, size_t len, uint64_t seed)
{
	return XXH3_64bits_withSeed(data, len, seed);
}

int compare_numbers(const void *a, const void *b)
{
	uint64_t first = *(const uint64_t *)a, second = *(const uint64_t *)b;

	return (first > second) - (first < second);
}

static int cannot(const struct folder *folder, const char *verb, const char *name)
{
	int err = -errno;

	return fail(err, "cannot %s %s%s%s: %s", verb, folder->path, *name ? "/" : "", name,
		    strerror(-err));
}

static int cannot_write(struct folder *folder, const char *name)
{
	folder->write_failed = true;
	return cannot(folder, "write", name);
}

static int open_in(const struct folder *folder, const char *name, int flags)
{
	return ABOVE_STDIO(openat(folder->fd, name, flags | O_CLOEXEC, PRIVATE_MODE));
}

/* A power cut must not take the new folder's own name. */
static int sync_parent(struct folder *folder)
{
	int parent = open_in(folder, "..", O_RDONLY | O_DIRECTORY);
	int err = parent >= 0 && fsync(parent) ? cannot_write(folder, "..") : 0;

	if (parent >= 0)
		close(parent);
	return err;
}

/* It is a file's lock, since NFS cannot lock a folder. A copy may lack the file. */
static int take_lock(struct folder *folder, bool writes)
{
	folder->lock =
		open_in(folder, LOCK_NAME, O_NOFOLLOW | (writes ? O_RDWR | O_CREAT : O_RDONLY));
	if (folder->lock < 0)
		return !writes && errno == ENOENT ? 0 : cannot(folder, "open", LOCK_NAME);
	for (int i = 0; i < LOCK_TRIES; i++) {
		if (!flock(folder->lock, LOCK_NB | (writes ? LOCK_EX : LOCK_SH)))
			return 0;
		if (errno != EWOULDBLOCK)
			return cannot(folder, "lock", LOCK_NAME);
		usleep(LOCK_PAUSE_US);
	}
	return fail(-EBUSY, "%s is in use by another backup%s; try again when that has ended",
		    folder->path, writes ? ", check or restore" : "");
}

void folder_close(struct folder *folder)
{
	if (folder->lock >= 0)
		close(folder->lock);
	if (folder->fd >= 0)
		close(folder->fd);
}

/* 0 for any name but those that we give, so that the user's own files are left alone. */
static uint64_t parse_name(const char *name, bool of_layer)
{
	uint64_t number;
	char *rest;

	if (strncmp(name, NAME_PREFIX, strlen(NAME_PREFIX)) != 0)
		return 0;
	number = (uint32_t)strtoul(name + strlen(NAME_PREFIX), &rest, 10);
	if (of_layer)
		number = layer_id(number, *rest ? strtoul(rest + 1, NULL, 10) : 0);
	return strcmp(name, (of_layer ? layer_name : inventory_name)(number).text) ? 0 : number;
}

static int is_ours(const struct dirent *entry)
{
	return !strcmp(entry->d_name, LOCK_NAME) || parse_name(entry->d_name, false) ||
	       parse_name(entry->d_name, true);
}

static int is_content(const struct dirent *entry)
{
	return strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0 &&
	       strcmp(entry->d_name, "lost+found") != 0;
}

/* A slip of the hand must not strew files over a folder that serves something else. */
static int check_purpose(const struct folder *folder)
{
	struct dirent **entries = NULL;
	int total = ABOVE_STDIO(scandirat(folder->fd, ".", &entries, is_content, NULL)), ours = 0;

	if (total < 0)
		return cannot(folder, "list", "");
	for (int i = 0; i < total; i++) {
		ours |= is_ours(entries[i]);
		free(entries[i]);
	}
	free(entries);
	if (ours || !total)
		return 0;
	return fail(-ENOTEMPTY, "%s holds other files and no backups; name a new or empty folder",
		    folder->path);
}

/* Nobody can ask who else has a flock, so a reader also takes a lock of which one can. */
static int announce_reader(const struct folder *folder)
{
	const struct flock lock = { .l_type = F_RDLCK };

	if (folder->lock >= 0 && fcntl(folder->lock, F_OFD_SETLK, &lock))
		return cannot(folder, "lock", LOCK_NAME);
	return 0;
}

bool folder_is_ours_alone(const struct folder *folder)
{
	struct flock lock = { .l_type = F_WRLCK };

	return folder->lock >= 0 && !fcntl(folder->lock, F_OFD_GETLK, &lock) &&
	       lock.l_type == F_UNLCK;
}

int folder_open(struct folder *folder, const char *path, enum folder_use use)
{
	bool made = use == FOLDER_WRITE && !mkdir(path, S_IRWXU);

	*folder = (struct folder){ .path = path, .fd = -1, .lock = -1 };
	if (use == FOLDER_WRITE && !made && errno != EEXIST)
		return cannot(folder, "make", "");
	folder->fd = ABOVE_STDIO(open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
	if (folder->fd < 0 && errno == ENOTDIR)
		return fail(-ENOTDIR, "%s is not a folder, which backups are kept in", path);
	if (folder->fd < 0)
		return cannot(folder, "open", "");
	if (use == FOLDER_LOOK)
		return 0;
	if (use == FOLDER_READ)
		return take_lock(folder, false) ?: announce_reader(folder);
	return (made ? sync_parent(folder) : check_purpose(folder)) ?: take_lock(folder, true);
}

static int list(const struct folder *folder, bool of_layers, uint64_t **numbers)
{
	struct dirent **entries = NULL;
	int total = ABOVE_STDIO(scandirat(folder->fd, ".", &entries, NULL, NULL)), count = 0;

	*numbers = NULL;
	if (total < 0)
		return cannot(folder, "list", "");
	*numbers = calloc((size_t)total + 1, sizeof(**numbers));
	for (int i = 0; i < total; i++) {
		uint64_t number = parse_name(entries[i]->d_name, of_layers);

		if (number && *numbers)
			(*numbers)[count++] = number;
		free(entries[i]);
	}
	free(entries);
	if (!*numbers)
		return fail_plainly(-ENOMEM);
	qsort(*numbers, count, sizeof(**numbers), compare_numbers);
	return count;
}

int folder_list_inventories(const struct folder *folder, uint64_t **numbers)
{
	return list(folder, false, numbers);
}

int folder_list_layers(const struct folder *folder, uint64_t **ids)
{
	return list(folder, true, ids);
}

int folder_damaged(const struct folder *folder, const char *name)
{
	return fail(-EBADMSG, "%s/%s is damaged", folder->path, name);
}

static int cannot_read(const struct folder *folder, const char *name)
{
	if (errno != ENOENT && errno != EIO)
		return cannot(folder, "read", name);
	return fail(-EBADMSG, "%s/%s is %s", folder->path, name,
		    errno == ENOENT ? "missing" : "unreadable");
}

/* A chain may have more layers than a process has descriptors, so each read opens its file. */
int folder_read(const struct folder *folder, const char *name, uint64_t offset, void *data,
		size_t len)
{
	int fd = open_in(folder, name, O_RDONLY), err = 0;
	ssize_t got =
		fd < 0 || lseek(fd, (off_t)offset, SEEK_SET) < 0 ? -1 : read_fully(fd, data, len);

	if (got < 0)
		err = cannot_read(folder, name);
	else if ((size_t)got < len)
		err = fail(-EBADMSG, "%s/%s is truncated", folder->path, name);
	if (fd >= 0)
		close(fd);
	return err;
}

int folder_read_header(const struct folder *folder, const char *name, const char *magic,
		       void *header, size_t len, uint64_t *file_size)
{
	const struct signature *signature = header;
	int err = folder_read(folder, name, 0, header, len);
	uint64_t checksum;
	struct stat about;

	if (err)
		return err;
	if (fstatat(folder->fd, name, &about, 0))
		return cannot_read(folder, name);
	*file_size = about.st_size;
	len -= sizeof(checksum);
	memcpy(&checksum, (char *)header + len, sizeof(checksum));
	if (checksum != backup_checksum(header, len, 0) ||
	    memcmp(signature->magic, magic, sizeof(signature->magic)) != 0)
		return folder_damaged(folder, name);
	if (signature->version != BACKUP_VERSION || signature->features)
		return fail(-EPROTONOSUPPORT,
			    "%s/%s is from a newer kvssd, in a version that this one lacks",
			    folder->path, name);
	return 0;
}

void header_seal(void *header, size_t len, const char *magic)
{
	struct signature *signature = header;
	uint64_t checksum;

	*signature = (struct signature){ .version = BACKUP_VERSION };
	memcpy(signature->magic, magic, sizeof(signature->magic));
	checksum = backup_checksum(header, len - sizeof(checksum), 0);
	memcpy((char *)header + len - sizeof(checksum), &checksum, sizeof(checksum));
}

int folder_create(struct folder *folder, const char *name)
{
	int err = folder_remove(folder, name);
	int fd = err ?: open_in(folder, name, O_WRONLY | O_CREAT | O_EXCL);

	return err || fd >= 0 ? fd : cannot_write(folder, name);
}

int folder_write(struct folder *folder, const char *name, int fd, uint64_t offset, const void *data,
		 size_t len)
{
	if (lseek(fd, (off_t)offset, SEEK_SET) < 0 || !write_fully(fd, data, len))
		return cannot_write(folder, name);
	return 0;
}

int folder_finish(struct folder *folder, const char *name, int fd, int err)
{
	if (!err && fsync(fd))
		err = cannot_write(folder, name);
	if (close(fd) && !err)
		err = cannot_write(folder, name);
	if (err)
		unlinkat(folder->fd, name, 0);
	return err;
}

int folder_commit(struct folder *folder, const char *name)
{
	int err = folder_sync(folder);

	if (!err && renameat(folder->fd, UNFINISHED_NAME, folder->fd, name))
		err = cannot_write(folder, name);
	return err ?: folder_sync(folder);
}

int folder_remove(struct folder *folder, const char *name)
{
	if (!unlinkat(folder->fd, name, 0) || errno == ENOENT)
		return 0;
	folder->write_failed = true;
	return cannot(folder, "remove", name);
}

int folder_sync(struct folder *folder)
{
	return fsync(folder->fd) ? cannot_write(folder, "") : 0;
}
