// SPDX-License-Identifier: MIT
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

#include "blank.h"
#include "drive.h"
#include "linux_port.h"
#include "size.h"

#define HUGE_PAGE_SIZE (2U << 20)

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* Linux 6.1 */
#endif

static int choose_memory(uint64_t *memory, struct cause *cause)
{
	const char *text = getenv("KVSSD_MEMORY");

	if (!*memory) {
		*memory = FW_ARENA_DEFAULT;
		if (text && *text && !parse_size(text, memory))
			return cause_set(cause, -EINVAL, "KVSSD_MEMORY is not a size such as 256M");
	}
	if (*memory < FW_ARENA_MIN)
		return cause_set(cause, -EINVAL, "the device needs at least %uM of memory",
				 FW_ARENA_MIN >> 20);
	if (*memory > SIZE_MAX / 2)
		return cause_set(cause, -ENOMEM, "the device cannot have that much memory");
	return 0;
}

static int map_arena(struct drive *drive, uint64_t memory, struct cause *cause)
{
	int err = choose_memory(&memory, cause);

	if (err)
		return err;
	drive->arena_size = (size_t)memory & ~(size_t)(FW_PAGE_SIZE_MAX - 1);
	drive->mapping = mmap(NULL, drive->arena_size + HUGE_PAGE_SIZE, PROT_READ | PROT_WRITE,
			      MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (drive->mapping == MAP_FAILED)
		return cause_errno(cause, "cannot map the device's memory");
	drive->arena = (char *)drive->mapping + (-(uintptr_t)drive->mapping & (HUGE_PAGE_SIZE - 1));
	/* Clearing one huge page takes longer than a short process needs in all. */
	(void)madvise(drive->mapping, drive->arena_size + HUGE_PAGE_SIZE, MADV_NOHUGEPAGE);
	(void)madvise(drive->mapping, drive->arena_size + HUGE_PAGE_SIZE, MADV_DONTFORK);
	return 0;
}

void drive_use_huge_pages(struct drive *drive)
{
	if (drive->huge_pages)
		return;
	drive->huge_pages = true;
	if (!madvise(drive->arena, drive->arena_size, MADV_HUGEPAGE))
		(void)madvise(drive->arena, drive->arena_size, MADV_COLLAPSE);
}

/* Everything but the media. */
static int prepare(struct drive *drive, uint64_t memory, struct cause *cause)
{
	int err = map_arena(drive, memory, cause);

	if (err)
		return err;
	drive->host_port = calloc(1, sizeof(*drive->host_port));
	if (!drive->host_port) {
		munmap(drive->mapping, drive->arena_size + HUGE_PAGE_SIZE);
		return cause_set(cause, -ENOMEM, "out of memory");
	}
	drive->port = &drive->host_port->port;
	drive->host_port->inline_writes = true;
	return 0;
}

static void dispose(struct drive *drive)
{
	munmap(drive->mapping, drive->arena_size + HUGE_PAGE_SIZE);
	free(drive->host_port);
	*drive = (struct drive){ 0 };
}

static int format_media(struct drive *drive, uint64_t size, bool force, struct cause *cause)
{
	struct fw_config config = { .arena = drive->arena, .arena_size = drive->arena_size };
	struct linux_port *port = drive->host_port;
	int err = blank_plan(&port->media, size, cause);

	if (!err)
		err = blank_check(&port->media, force, cause);
	if (!err)
		err = blank_erase(&port->media, cause);
	if (!err)
		err = linux_port_init(port, cause);
	if (err)
		return err;
	err = fw_format(drive->port, &config);
	linux_port_stop(port);
	return err ? cause_status(cause, err) : 0;
}

int drive_format(const char *path, uint64_t size, bool force, struct cause *cause)
{
	struct drive drive = { 0 };
	struct media *media;
	bool created;
	int err = prepare(&drive, 0, cause);

	if (err)
		return err;
	media = &drive.host_port->media;
	err = media_open(media, path, O_RDWR | O_CREAT | O_EXCL, NULL, cause);
	created = !err && !media->size;
	if (err == -EEXIST)
		err = media_open(media, path, O_RDWR, NULL, cause);
	if (!err) {
		err = format_media(&drive, size, force, cause);
		if (created)
			err = media->ops->close_new(media, path, err, cause);
		else
			media_close(media);
	}
	dispose(&drive);
	return err;
}

static int lacks_memory(const struct drive *drive, struct cause *cause)
{
	size_t wanted = fw_arena_for(drive->port->geometry.zone_count);

	/* Tenants and their data need some too. */
	if (wanted <= drive->arena_size)
		wanted = 2 * drive->arena_size;
	return cause_set(
		cause, -ENOBUFS,
		"the device needs more memory than the %zuM that it was given; raise KVSSD_MEMORY, or the --memory of kvssdd, to %zuM",
		drive->arena_size >> 20, wanted >> 20);
}

static int mount_media(struct drive *drive, const struct drive_options *options,
		       struct cause *cause)
{
	struct linux_port *port = drive->host_port;
	struct fw_config config = {
		.arena = drive->arena,
		.arena_size = drive->arena_size,
		.read_only = port->media.read_only,
	};
	int err = media_probe(&port->media, cause);

	if (!err)
		err = linux_port_init(port, cause);
	if (err)
		return err;
	drive->read_only = config.read_only;
	drive->leased = port->media.ops->lease_ms;
	port->never_block = options->never_block;
	if (options->wrap_port)
		drive->port = options->wrap_port(drive->port, options->wrap_arg);
	err = fw_mount(drive->port, &config, &drive->fw);
	port->inline_writes = false;
	if (!err)
		return 0;
	linux_port_stop(port);
	return err == -KVSSD_SC_NO_MEMORY ? lacks_memory(drive, cause) : cause_status(cause, err);
}

int drive_open(struct drive *drive, const char *path, const struct drive_options *options,
	       struct cause *cause)
{
	const struct media_opener opener = { options->server, options->stand_by };
	struct media *media;
	int err;

	*drive = (struct drive){ 0 };
	err = prepare(drive, options->memory, cause);
	if (err)
		return err;
	media = &drive->host_port->media;
	err = options->read_only ? -EROFS : media_open(media, path, O_RDWR, &opener, cause);
	if (err == -EROFS || err == -EACCES || err == -EPERM)
		err = media_open(media, path, O_RDONLY, &opener, cause);
	if (!err) {
		err = mount_media(drive, options, cause);
		if (err)
			media_close(media);
	}
	if (err)
		dispose(drive);
	return err;
}

int drive_close(struct drive *drive, struct cause *cause)
{
	struct linux_port *port = drive->host_port;
	bool lost = fw_media_is_lost(drive->fw);
	int status, lease_ms;

	port->inline_writes = true;
	status = fw_unmount(drive->fw);
	linux_port_stop(port);
	lease_ms = status && drive->leased ? drive_lease_ms(drive, false, cause) : 0;
	media_close(&port->media);
	dispose(drive);
	if (lease_ms < 0)
		return lease_ms;
	if (lost)
		return cause_set(cause, -EIO, DRIVE_LOST);
	return status ? cause_status(cause, status) : 0;
}

void drive_abandon(struct drive *drive)
{
	struct media *media = &drive->host_port->media;

	media->ops->abandon(media);
}

int drive_lease_ms(const struct drive *drive, bool wait, struct cause *cause)
{
	const struct media *media = &drive->host_port->media;

	return media->ops->lease_ms(media, wait, cause);
}

void drive_flush(struct drive *drive)
{
	linux_port_flush(drive->host_port);
}

int drive_fd(const struct drive *drive)
{
	return drive->host_port->event_fd;
}

unsigned int drive_reap(struct drive *drive)
{
	return linux_port_has_finished(drive->host_port) ? linux_port_reap(drive->host_port) : 0;
}

void drive_acknowledge(struct drive *drive)
{
	eventfd_t count;

	eventfd_read(drive_fd(drive), &count);
}

void drive_wake(struct drive *drive)
{
	eventfd_write(drive_fd(drive), 1);
}

int drive_timeout_ms(struct drive *drive)
{
	return linux_port_timeout_ms(drive->host_port, fw_next_timer(drive->fw));
}

bool drive_is_busy(const struct drive *drive)
{
	return drive->host_port->in_flight;
}

void drive_set_inline_writes(struct drive *drive, bool on)
{
	drive->host_port->inline_writes = on;
}

void drive_set_inline_reads(struct drive *drive, bool on)
{
	drive->host_port->inline_reads = on;
}
