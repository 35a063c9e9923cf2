// SPDX-License-Identifier: MIT
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/magic.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/random.h>
#include <sys/vfs.h>
#include <time.h>
#include <unistd.h>

#include "descriptor.h"
#include "linux_port.h"
#include "storage.h"
#include "zoned.h"

/* Starting threads takes longer than they would save a process that writes less than this. */
#define COST_FOR_THREADS (2U << 20)
#define COST_OF_FLUSH (128U << 10)
#define HITS_FOR_TRUST 1024
#define TRUSTED_READS 16
#define ADVICE_BYTES (128U << 10) /* the kernel may cut a longer range short */
#define WRITEBACK_BYTES (1U << 20)
#define NS_PER_MS 1000000ULL

static struct linux_port *port_of(struct fw_port *port)
{
	return (struct linux_port *)port;
}

/* Some file systems cannot say what they have cached. */
static enum read_policy read_policy_without_nowait(const struct linux_port *port)
{
	struct statfs fs;

	if (!port->never_block || (!fstatfs(port->media.fd, &fs) && fs.f_type == TMPFS_MAGIC))
		return READ_INLINE_ALWAYS;
	return READ_INLINE_NEVER;
}

/*
 * Asking not to wait costs more than a plain read. While the page cache has had
 * everything for a long time, only every so many reads ask.
 */
static bool trusts_cache(struct linux_port *port)
{
	return ++port->hits > HITS_FOR_TRUST && port->hits % TRUSTED_READS && !port->never_block;
}

/* One system call for many reads saves a fifth of their time, once it has paid for the ring. */
static bool is_better_in_ring(struct linux_port *port, const struct fw_io *io)
{
	/* Reads that follow a miss join it, so that the disk gets them as one batch. */
	return port->ring.waiting.first ||
	       (io->one_of_many && port->hits > HITS_FOR_TRUST && ring_works(&port->ring));
}

static int submit_read(struct linux_port *port, struct fw_io *io)
{
	bool asks_cache =
		port->read_policy == READ_INLINE_IF_CACHED && !is_better_in_ring(port, io);

	if (io->work && (asks_cache || port->read_policy == READ_INLINE_ALWAYS)) {
		io->port_data = asks_cache;
		port->in_flight++;
		workers_give(&port->workers, POOL_HELP, io);
		return FW_IO_PENDING;
	}
	if (asks_cache && (port->inline_reads || trusts_cache(port)))
		return media_read(&port->media, io->buf, io->len, media_offset(&port->media, io));
	if (asks_cache) {
		struct iovec piece = { io->buf, io->len };
		ssize_t got = preadv2(port->media.fd, &piece, 1,
				      (off_t)media_offset(&port->media, io), RWF_NOWAIT);

		if (got == (ssize_t)io->len)
			return 0;
		port->hits = 0;
		if (got < 0 && errno == EOPNOTSUPP)
			port->read_policy = read_policy_without_nowait(port);
	}
	if (port->read_policy == READ_INLINE_ALWAYS || !io->len)
		return media_read(&port->media, io->buf, io->len, media_offset(&port->media, io));
	io_list_add(&port->ring.waiting, io);
	port->in_flight++;
	return FW_IO_PENDING;
}

static enum pool_id pool_of(const struct linux_port *port, const struct fw_io *io)
{
	if (io->op == FW_IO_FLUSH || io == &port->writeback)
		return POOL_FLUSH;
	if (io->op == FW_IO_READ)
		return POOL_READ;
	if (io->op == FW_IO_COMPUTE)
		return io->len ? POOL_HELP : POOL_COMPUTE;
	return POOL_WRITE;
}

static int offload(struct linux_port *port, struct fw_io *io)
{
	enum pool_id pool = pool_of(port, io);

	port->in_flight++;
	port->in_pool[pool]++;
	workers_give(&port->workers, pool, io);
	return FW_IO_PENDING;
}

static void start_writeback(void *arg)
{
	const struct linux_port *port = arg;

	/* It does not wait, so an error stays for the next flush to report. */
	(void)sync_file_range(port->media.fd, 0, 0, SYNC_FILE_RANGE_WRITE);
}

/* Keeps the disk busy while the core writes, so that the next flush is short. */
static void account_append(struct linux_port *port, uint32_t len)
{
	port->write_cost += len;
	port->unwritten += len;
	if (port->unwritten < WRITEBACK_BYTES || port->write_cost < COST_FOR_THREADS ||
	    port->writing_back || port->media.kind != MEDIA_FILE)
		return;
	port->unwritten = 0;
	port->writing_back = true;
	offload(port, &port->writeback);
}

static bool runs_inline(const struct linux_port *port, const struct fw_io *io)
{
	enum pool_id pool = pool_of(port, io);

	if (media_ignores(&port->media, io))
		return true;
	if (port->never_block || port->in_pool[pool] || pool == POOL_HELP)
		return false;
	return port->inline_writes || (pool != POOL_COMPUTE && port->write_cost < COST_FOR_THREADS);
}

static int port_submit(struct fw_port *base, struct fw_io *io)
{
	struct linux_port *port = port_of(base);
	int status;

	if (io->op == FW_IO_READ)
		return submit_read(port, io);
	if (allocated_covers(&port->allocated, io))
		return 0;
	prewrite_plan(&port->prewrite, &port->media, io);
	if (port->media.zones)
		zoned_track(&port->media, io);
	if (io->op == FW_IO_APPEND) {
		account_append(port, io->len);
	} else if (io->op == FW_IO_FLUSH) {
		port->write_cost += COST_OF_FLUSH;
		port->unwritten = 0;
	}
	if (!runs_inline(port, io))
		return offload(port, io);
	status = media_perform(&port->media, io);
	allocated_note(&port->allocated, &port->media, io, status);
	return status;
}

static int port_submit_to_pipeline(struct fw_port *base, struct fw_io *io)
{
	struct linux_port *port = port_of(base);

	if (io->op == FW_IO_COMPUTE)
		return port_submit(base, io);
	if (media_ignores(&port->media, io))
		return 0;
	port->in_flight++;
	if (io->op != FW_IO_READ)
		port->in_pool[pool_of(port, io)]++;
	pipeline_add(port->pipeline, io);
	return FW_IO_PENDING;
}

unsigned int linux_port_reap(struct linux_port *port)
{
	struct fw_io *io, *next;
	unsigned int count = 0;

	for (; (io = ring_take(&port->ring)); count++) {
		port->in_flight--;
		fw_io_done(io, 0);
	}
	for (io = workers_take(&port->workers); io; io = next, count++) {
		next = io->port_next;
		if (io->port_status == FW_IO_PENDING) {
			port->hits = 0;
			io_list_add(&port->ring.waiting, io);
			continue;
		}
		port->in_flight--;
		if (io->op != FW_IO_READ)
			port->in_pool[pool_of(port, io)]--;
		allocated_note(&port->allocated, &port->media, io, io->port_status);
		if (io == &port->writeback)
			port->writing_back = false;
		else
			fw_io_done(io, io->port_status);
	}
	return count;
}

static uint64_t port_now_ns(struct fw_port *port)
{
	struct timespec now;

	(void)port;
	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return (uint64_t)now.tv_sec * 1000 * NS_PER_MS + (uint64_t)now.tv_nsec;
}

static uint64_t port_precise_ns(struct fw_port *port)
{
	struct timespec now;

	(void)port;
	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000 * NS_PER_MS + (uint64_t)now.tv_nsec;
}

static uint64_t port_calendar_ms(struct fw_port *port)
{
	struct timespec now;

	(void)port;
	clock_gettime(CLOCK_REALTIME, &now);
	return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / NS_PER_MS;
}

int linux_port_timeout_ms(struct linux_port *port, uint64_t until_ns)
{
	uint64_t now, ms;

	if (linux_port_has_finished(port))
		return 0;
	if (ring_is_backed_up(&port->ring))
		return 1;
	if (until_ns == FW_NEVER)
		return -1;
	now = port_now_ns(&port->port);
	ms = until_ns > now ? (until_ns - now - 1) / NS_PER_MS + 1 : 0;
	return ms < INT_MAX ? (int)ms : INT_MAX;
}

static void sleep_for_io(struct linux_port *port, uint64_t until_ns)
{
	struct pollfd event = { .fd = port->event_fd, .events = POLLIN };
	eventfd_t count;

	if (poll(&event, 1, linux_port_timeout_ms(port, until_ns)) > 0)
		eventfd_read(port->event_fd, &count);
}

static void port_wait(struct fw_port *base, uint64_t until_ns)
{
	struct linux_port *port = port_of(base);

	linux_port_flush(port);
	sleep_for_io(port, until_ns);
	linux_port_reap(port);
}

static uint32_t port_write_pointer(struct fw_port *port, uint32_t zone)
{
	const struct media *media = &port_of(port)->media;

	return media->zones ? media->zones[zone].write_pointer : FW_WRITE_POINTER_UNKNOWN;
}

static uint64_t port_storage_left(struct fw_port *port)
{
	return media_storage_left(&port_of(port)->media);
}

static void port_drop_cache(struct fw_port *port)
{
	media_drop_cache(&port_of(port)->media);
}

static bool port_still_holds(struct fw_port *port, uint32_t zone, uint32_t offset, uint64_t bytes)
{
	const struct media *media = &port_of(port)->media;

	return storage_holds(media, zone * media->zone_stride + offset, bytes);
}

static struct fw_room port_room(struct fw_port *port)
{
	const struct media *media = &port_of(port)->media;

	return media->ops->room(media);
}

static int port_grow(struct fw_port *port, uint32_t zone_count)
{
	struct media *media = &port_of(port)->media;
	int status = media_grow(media, zone_count);

	port->geometry.zone_count = media->geometry.zone_count;
	return status;
}

static void port_will_read(struct fw_port *base, uint32_t zone, uint32_t offset, uint32_t len)
{
	const struct linux_port *port = port_of(base);
	off_t at = (off_t)(zone * port->media.zone_stride + offset);

	/* It does not wait for the data, but may for the file's map. */
	for (uint32_t done = 0; done < len && !port->never_block; done += ADVICE_BYTES)
		(void)posix_fadvise(port->media.fd, at + done,
				    len - done < ADVICE_BYTES ? len - done : ADVICE_BYTES,
				    POSIX_FADV_WILLNEED);
}

static uint64_t port_random(struct fw_port *port)
{
	struct timespec now;
	uint64_t value;

	(void)port;
	if (getrandom(&value, sizeof(value), 0) == sizeof(value))
		return value;
	/* A sandbox may forbid the call. Identities need to differ, not to be secret. */
	clock_gettime(CLOCK_REALTIME, &now);
	return ((uint64_t)now.tv_sec << 30 | (uint64_t)now.tv_nsec) ^ (uint64_t)getpid() << 42;
}

int linux_port_init(struct linux_port *port, struct cause *cause)
{
	port->event_fd = ABOVE_STDIO(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
	if (port->event_fd < 0)
		return cause_errno(cause, "eventfd");
	if (port->media.ops->start && !(port->pipeline = pipeline_open(&port->workers))) {
		close(port->event_fd);
		return cause_set(cause, -ENOMEM, "out of memory");
	}
	port->port = (struct fw_port){
		.geometry = port->media.geometry,
		.erase_is_slow = port->media.erase_is_slow,
		.grows_blank = port->media.resizable,
		.submit = port->pipeline ? port_submit_to_pipeline : port_submit,
		.wait = port_wait,
		.write_pointer = port_write_pointer,
		.storage_left = port_storage_left,
		.drop_cache = port_drop_cache,
		.room = port_room,
		.grow = port_grow,
		.now_ns = port_now_ns,
		.precise_ns = port_precise_ns,
		.calendar_ms = port_calendar_ms,
		.random = port_random,
	};
	if (port->media.kind == MEDIA_FILE && !port->media.read_only)
		port->port.still_holds = port_still_holds;
	if (port->media.kind == MEDIA_FILE)
		port->port.will_read = port_will_read;
	port->read_policy =
		port->media.kind == MEDIA_FILE ? READ_INLINE_IF_CACHED : READ_INLINE_NEVER;
	port->writeback =
		(struct fw_io){ .op = FW_IO_COMPUTE, .work = start_writeback, .buf = port };
	port->ring.workers = &port->workers;
	workers_init(&port->workers, &port->media, port->event_fd);
	port->port.helpers = port->workers.pools[POOL_HELP].threads_max;
	return 0;
}

void linux_port_stop(struct linux_port *port)
{
	/* The kernel must be done with the arena before that goes. */
	port->ring.waiting.first = NULL;
	while (port->ring.in_flight) {
		linux_port_flush(port);
		(void)workers_take(&port->workers);
		sleep_for_io(port, FW_NEVER);
		while (ring_take(&port->ring))
			;
	}
	ring_close(&port->ring);
	if (port->pipeline)
		pipeline_close(port->pipeline);
	workers_stop(&port->workers);
	close(port->event_fd);
}
