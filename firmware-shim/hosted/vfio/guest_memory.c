// SPDX-License-Identifier: MIT
#include <errno.h>
#include <fcntl.h>
#include <search.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "guest_memory.h"

#define RANGE_ALIGNMENT 4096U

/* A file is mapped once and whole, however many ranges lie in it. */
struct file {
	struct link link;
	dev_t device;
	ino_t inode;
	uint8_t *bytes;
	uint64_t size;
	bool writable;
	uint32_t users;
};

struct range {
	uint64_t first, last;
	struct file *file; /* NULL if the memory is not shared */
	uint64_t offset;
	bool readable, writable;
};

/* Ranges in the tree never overlap, so a search finds one that overlaps its key. */
static int compare(const void *left, const void *right)
{
	const struct range *a = left, *b = right;

	return a->last < b->first ? -1 : a->first > b->last;
}

static struct range *find(struct guest_memory *memory, uint64_t first, uint64_t last)
{
	struct range key = { .first = first, .last = last };
	struct range **found = tfind(&key, &memory->ranges, compare);

	return found ? *found : NULL;
}

static struct file *get_file(struct guest_memory *memory, int fd, const struct stat *st)
{
	bool writable = (fcntl(fd, F_GETFL) & O_ACCMODE) == O_RDWR;
	struct file *file;
	void *bytes;

	list_for_each(struct file, known, &memory->files, link) {
		if (known->device == st->st_dev && known->inode == st->st_ino &&
		    known->size == (uint64_t)st->st_size && known->writable == writable) {
			known->users++;
			return known;
		}
	}
	file = malloc(sizeof(*file));
	if (!file)
		return NULL;
	bytes = mmap(NULL, (size_t)st->st_size, PROT_READ | (writable ? PROT_WRITE : 0), MAP_SHARED,
		     fd, 0);
	if (bytes == MAP_FAILED) {
		free(file);
		return NULL;
	}
	(void)madvise(bytes, (size_t)st->st_size, MADV_DONTDUMP);
	*file = (struct file){ .device = st->st_dev,
			       .inode = st->st_ino,
			       .bytes = bytes,
			       .size = (uint64_t)st->st_size,
			       .writable = writable,
			       .users = 1 };
	list_append(&memory->files, &file->link);
	return file;
}

static void free_range(struct guest_memory *memory, struct range *range)
{
	struct file *file = range->file;

	if (file && !--file->users) {
		list_remove(&memory->files, &file->link);
		munmap(file->bytes, file->size);
		free(file);
	}
	free(range);
}

static int attach_file(struct guest_memory *memory, struct range *range, int fd)
{
	struct stat st;

	if (fd >= 0 && fstat(fd, &st))
		return -errno;
	/* A descriptor of another kind stands for the registers of some other device. */
	if (fd < 0 || !S_ISREG(st.st_mode))
		return 0;
	if (range->offset >= (uint64_t)st.st_size ||
	    range->last - range->first >= (uint64_t)st.st_size - range->offset)
		return -EINVAL;
	range->file = get_file(memory, fd, &st);
	if (!range->file)
		return -errno;
	return range->writable && !range->file->writable ? -EACCES : 0;
}

int guest_map(struct guest_memory *memory, const struct guest_range *wanted, int fd)
{
	uint64_t last = wanted->address + wanted->size - 1;
	struct range *range;
	int err;

	if (!wanted->size || last < wanted->address ||
	    (wanted->address | wanted->size | wanted->offset) % RANGE_ALIGNMENT)
		return -EINVAL;
	if (find(memory, wanted->address, last))
		return -EEXIST;
	if (memory->range_count == GUEST_RANGES_MAX)
		return -ENOSPC;
	range = malloc(sizeof(*range));
	if (!range)
		return -ENOMEM;
	*range = (struct range){ .first = wanted->address,
				 .last = last,
				 .offset = wanted->offset,
				 .readable = wanted->readable,
				 .writable = wanted->writable };
	err = attach_file(memory, range, fd);
	if (!err && !tsearch(range, &memory->ranges, compare))
		err = -ENOMEM;
	if (err)
		free_range(memory, range);
	else
		memory->range_count++;
	return err;
}

void guest_unmap(struct guest_memory *memory, uint64_t first, uint64_t last)
{
	struct range *range;

	while ((range = find(memory, first, last))) {
		tdelete(range, &memory->ranges, compare);
		free_range(memory, range);
		memory->range_count--;
	}
}

/* Ranges are whole pages, and no transfer of NVMe crosses a page, so one range must hold it. */
static int locate(struct guest_memory *memory, uint64_t address, uint32_t len, bool write,
		  uint8_t **bytes)
{
	const struct range *range = find(memory, address, address);

	if (!range || len - 1ULL > range->last - address ||
	    !(write ? range->writable : range->readable))
		return -EFAULT;
	if (!range->file)
		return -ENXIO;
	*bytes = range->file->bytes + range->offset + (address - range->first);
	return 0;
}

int guest_read(struct guest_memory *memory, uint64_t address, void *to, uint32_t len)
{
	uint8_t *bytes;
	int err = locate(memory, address, len, false, &bytes);

	if (!err)
		memcpy(to, bytes, len);
	return err;
}

int guest_write(struct guest_memory *memory, uint64_t address, const void *from, uint32_t len)
{
	uint8_t *bytes;
	int err = locate(memory, address, len, true, &bytes);

	if (!err)
		memcpy(bytes, from, len);
	return err;
}

int guest_publish(struct guest_memory *memory, uint64_t address, uint32_t value)
{
	uint8_t *bytes;
	int err = locate(memory, address, sizeof(value), true, &bytes);

	if (!err)
		__atomic_store_n((uint32_t *)(void *)bytes, value, __ATOMIC_RELEASE);
	return err;
}
