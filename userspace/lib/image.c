// SPDX-License-Identifier: MIT
/* The transport to an image: the firmware, inside this process. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <syslog.h>
#include <unistd.h>

#include "ceph_name.h"
#include "engine.h"
#include "error.h"
#include "transport.h"

#define BYTES_FOR_HUGE_PAGES (8U << 20)
#define SYNCS_FOR_INLINE 64
#define EXIT_LOCK_SECONDS 5

struct image {
	struct transport transport;
	bool inherited; /* from the parent of a fork, who still owns it */
	struct engine engine;
	struct fw_host host;
	unsigned int in_flight;
	uint64_t bytes_in;
	unsigned int unsynced_in_flight; /* writes without KVSSD_SYNC */
	unsigned int syncs_in_a_row; /* the latest commands were all of threads that wait for one */
	bool has_written;
	bool exiting; /* the last sync has begun, so each later write must sync itself */

	struct image *next;
	dev_t device;
	ino_t inode;
	char *ceph_name; /* in place of those two, or NULL */
	bool mounted;
};

struct image_request {
	struct fw_request request;
	struct image *image;
	uint64_t began_ns; /* of a synced write that is one of a group; otherwise 0 */
};

_Static_assert(sizeof(struct image_request) <= TRANSPORT_PRIVATE_SIZE, "a request must fit");

/* The images of this process. One that is listed but has no users is being opened or closed. */
static struct image *images;
static pthread_mutex_t images_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t images_changed = PTHREAD_COND_INITIALIZER;

static struct image *image_of(struct transport *transport)
{
	return (struct image *)transport;
}

static struct image_request *request_of(struct transport_command *command)
{
	return (struct image_request *)command->private;
}

static bool is_unsynced_write(const struct kvssd_command *command)
{
	return (command->opcode == KVSSD_CMD_PUT || command->opcode == KVSSD_CMD_DELETE ||
		command->opcode == KVSSD_CMD_BATCH || command->opcode == KVSSD_CMD_UPDATE) &&
	       !(command->flags & KVSSD_SYNC);
}

static void request_done(struct fw_request *request)
{
	struct transport_command *command =
		(void *)((char *)request - offsetof(struct transport_command, private));
	struct image *image = ((struct image_request *)request)->image;

	command->error = 0;
	command->status = request->status;
	command->result = request->result;
	image->in_flight--;
	if (request_of(command)->began_ns)
		gather_depart(&image->engine.gather, request_of(command)->began_ns);
	if (is_unsynced_write(&request->command) && !--image->unsynced_in_flight && image->exiting)
		engine_announce(&image->engine, image);
	transport_deliver(command);
	engine_announce(&image->engine, command->inbox);
}

static void start(struct image *image, struct transport_command *command)
{
	struct image_request *ours = request_of(command);

	ours->image = image;
	ours->request.command = command->command;
	ours->request.host = &image->host;
	image->host.only_reads = !__atomic_load_n(&image->transport.has_writer, __ATOMIC_RELAXED);
	ours->request.data = command->data;
	ours->request.data_len = command->command.data_len;
	ours->request.done = request_done;
	if (is_unsynced_write(&command->command) && image->exiting) {
		ours->request.command.flags |= KVSSD_SYNC;
	} else if (is_unsynced_write(&command->command)) {
		image->unsynced_in_flight++;
		image->has_written = true;
	}
	if (command->command.opcode == KVSSD_CMD_GET)
		engine_prepare_reader(&image->engine, &image->host, command->command.nsid);
	image->in_flight++;
	image->bytes_in += command->command.opcode & 1 ? command->command.data_len : 0;
	if (image->bytes_in > BYTES_FOR_HUGE_PAGES && !image->engine.drive.huge_pages)
		drive_use_huge_pages(&image->engine.drive);
	fw_submit(image->engine.drive.fw, &ours->request);
}

static void refuse_inherited(struct transport_command *command)
{
	command->error = FAIL_INHERITED();
	transport_deliver(command);
}

static bool has_completion(const void *inbox)
{
	return ((const struct transport_inbox *)inbox)->first;
}

/* The image may have gone to another machine meanwhile, so that these answers are stale. */
static void check_lease(struct image *image, struct transport_command *first)
{
	struct cause cause;
	int left_ms = drive_lease_ms(&image->engine.drive, true, &cause);

	for (; first && left_ms < 0; first = first->next)
		first->error = fail(left_ms, "%s", cause.text);
}

static bool lease_has_lapsed(struct image *image)
{
	struct cause cause;

	return drive_lease_ms(&image->engine.drive, false, &cause) <= 0;
}

static void image_submit(struct transport *transport, struct transport_command *command)
{
	struct image *image = image_of(transport);

	if (image->inherited) {
		refuse_inherited(command);
		return;
	}
	engine_enter(&image->engine);
	image->syncs_in_a_row = 0;
	request_of(command)->began_ns = 0;
	start(image, command);
	engine_leave(&image->engine);
}

static struct transport_command *image_collect(struct transport *transport,
					       struct transport_inbox *inbox, bool wait)
{
	struct image *image = image_of(transport);
	struct transport_command *first;

	if (image->inherited)
		return transport_take(inbox);
	engine_enter(&image->engine);
	if (wait)
		engine_await(&image->engine, has_completion, inbox);
	else
		engine_turn(&image->engine);
	first = transport_take(inbox);
	engine_leave(&image->engine);
	if (first && image->engine.drive.leased)
		check_lease(image, first);
	return first;
}

static bool waits_for_flush(const struct kvssd_command *command)
{
	return command->flags & KVSSD_SYNC || command->opcode == KVSSD_CMD_SYNC;
}

/* True if all threads at work wait for this sync, so that blocking in it delays nobody. */
static bool join_group(struct image *image, struct transport_command *command, bool uncontended)
{
	struct engine *engine = &image->engine;
	bool syncs = waits_for_flush(&command->command), all_sync;

	request_of(command)->began_ns = syncs && !uncontended ? gather_clock_ns() : 0;
	if (!syncs)
		image->syncs_in_a_row = 0;
	else if (image->syncs_in_a_row < SYNCS_FOR_INLINE)
		image->syncs_in_a_row++;
	if (!syncs || (uncontended && !engine->gather.expected))
		return syncs;
	all_sync = image->syncs_in_a_row == SYNCS_FOR_INLINE;
	return gather_arrive(&engine->gather, engine->drive.fw,
			     all_sync ? engine_waiters(engine) : 0) &&
	       all_sync;
}

static void image_execute(struct transport *transport, struct transport_command *command)
{
	struct image *image = image_of(transport);
	struct engine *engine = &image->engine;
	bool uncontended, inline_writes;

	if (image->inherited) {
		refuse_inherited(command);
		transport_take(command->inbox);
		return;
	}
	engine_enter(engine);
	uncontended = engine_is_uncontended(engine) && !image->in_flight;
	/* If nothing else is waiting, handing I/O to a worker thread would only add delay. */
	inline_writes = join_group(image, command, uncontended);
	if (inline_writes)
		drive_set_inline_writes(&engine->drive, true);
	drive_set_inline_reads(&engine->drive,
			       uncontended && command->command.opcode == KVSSD_CMD_GET);
	start(image, command);
	drive_set_inline_reads(&engine->drive, false);
	if (!has_completion(command->inbox))
		engine_await(engine, has_completion, command->inbox);
	if (inline_writes)
		drive_set_inline_writes(&engine->drive, false);
	transport_take(command->inbox);
	engine_leave(engine);
	if (engine->drive.leased)
		check_lease(image, command);
}

static int image_get(struct transport *transport, uint32_t nsid, const struct transport_get *asked)
{
	struct image *image = image_of(transport);
	struct fw_get get = {
		.nsid = nsid,
		.key = asked->key,
		.key_len = asked->key_len,
		.data = asked->buf,
		.data_len = asked->buf_len,
	};

	if (image->inherited || !engine_get(&image->engine, &get, asked->may_block) ||
	    (image->engine.drive.leased && lease_has_lapsed(image)))
		return -1;
	return (int)get.value_len;
}

static void free_image(struct image *image)
{
	free(image->ceph_name);
	free(image);
}

static void forget(struct image *image)
{
	pthread_mutex_lock(&images_lock);
	for (struct image **link = &images; *link; link = &(*link)->next) {
		if (*link == image) {
			*link = image->next;
			break;
		}
	}
	pthread_cond_broadcast(&images_changed);
	pthread_mutex_unlock(&images_lock);
	free_image(image);
}

static int image_close(struct transport *transport)
{
	struct image *image = image_of(transport);
	struct cause cause;
	int err;

	/* Its locks may be held by threads that the fork left behind. */
	if (image->inherited)
		return 0;
	pthread_mutex_lock(&images_lock);
	image->mounted = false;
	pthread_mutex_unlock(&images_lock);
	err = engine_close(&image->engine, &cause);
	forget(image);
	return err ? fail(err, "%s", cause.text) : 0;
}

static const struct transport_ops image_ops = {
	.submit = image_submit,
	.collect = image_collect,
	.execute = image_execute,
	.get = image_get,
	.close = image_close,
};

static bool writes_have_ended(const void *image)
{
	return !((const struct image *)image)->unsynced_in_flight;
}

static void sync_for_exit(struct image *image)
{
	struct transport_inbox inbox = { 0 };
	struct transport_command sync = {
		.command = { .opcode = KVSSD_CMD_SYNC, .nsid = KVSSD_ANCHOR_NSID },
		.status = KVSSD_SC_IN_PROGRESS,
		.inbox = &inbox,
	};
	bool has_written;

	engine_enter(&image->engine);
	image->exiting = true;
	engine_await(&image->engine, writes_have_ended, image);
	has_written = image->has_written;
	engine_leave(&image->engine);
	while (has_written && sync.status == KVSSD_SC_IN_PROGRESS)
		image_execute(&image->transport, &sync);
	/* No caller is left to hear of it. */
	if (has_written && sync.status)
		syslog(LOG_USER | LOG_ERR, "libkvssd: an image could not be synced at exit");
}

/*
 * The end of the process is a power cut to an image that is still open. It cannot be closed here,
 * since other threads may be using it, so it is only synced. The priority puts this after the
 * program's own destructors.
 *
 * If a signal handler has called exit() in the middle of one of our calls, this thread may hold
 * the locks that a sync needs. That counts as a crash, and must not hang.
 */
__attribute__((destructor(101))) static void sync_at_exit(void)
{
	struct timespec deadline;

	clock_gettime(CLOCK_REALTIME, &deadline);
	deadline.tv_sec += EXIT_LOCK_SECONDS;
	if (engine_is_entered() || pthread_mutex_timedlock(&images_lock, &deadline))
		return;
	for (struct image *image = images; image; image = image->next)
		if (image->mounted && !image->inherited && !image->exiting)
			sync_for_exit(image);
	pthread_mutex_unlock(&images_lock);
}

/* Ceph's libraries are gone by the time of our destructor. A later atexit() runs before theirs. */
static void sync_before_ceph_ends(void)
{
	(void)atexit(sync_at_exit);
}

static void before_fork(void)
{
	pthread_mutex_lock(&images_lock);
}

static void after_fork_in_parent(void)
{
	pthread_mutex_unlock(&images_lock);
}

static void after_fork_in_child(void)
{
	for (struct image *image = images; image; image = image->next) {
		if (image->mounted && !image->inherited) {
			engine_for_each_reader(&image->engine, reader_abandon);
			drive_abandon(&image->engine.drive);
		}
		image->inherited = true;
	}
	images_changed = (pthread_cond_t)PTHREAD_COND_INITIALIZER;
	pthread_mutex_unlock(&images_lock);
}

static void watch_forks(void)
{
	pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
}

/* An image that is not open, but knows which it is. */
static int identify(const char *path, struct image **identified)
{
	bool in_ceph = is_ceph_name(path);
	struct stat st = { 0 };
	struct image *image;

	if (!in_ceph && stat(path, &st))
		return fail_errno(NULL);
	image = malloc(sizeof(*image));
	if (!image)
		return fail_plainly(-ENOMEM);
	*image = (struct image){
		.transport = { .ops = &image_ops, .max_transfer = KVSSD_CHUNK_MAX },
		.host = { .manages = true },
		.device = S_ISBLK(st.st_mode) ? st.st_rdev : st.st_dev,
		.inode = S_ISBLK(st.st_mode) ? 0 : st.st_ino,
	};
	if (in_ceph && !(image->ceph_name = strdup(path))) {
		free(image);
		return fail_plainly(-ENOMEM);
	}
	*identified = image;
	return 0;
}

static bool is_same(const struct image *image, const struct image *other)
{
	if (image->ceph_name && other->ceph_name)
		return !strcmp(image->ceph_name, other->ceph_name);
	return image->device == other->device && image->inode == other->inode;
}

static struct image *find(const struct image *like)
{
	struct image *image = images;

	while (image && (image->inherited || !is_same(image, like)))
		image = image->next;
	return image;
}

static bool add_user(struct transport *transport)
{
	uint32_t users = __atomic_load_n(&transport->users, __ATOMIC_RELAXED);

	while (users && !__atomic_compare_exchange_n(&transport->users, &users, users + 1, true,
						     __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
		;
	return users;
}

/* Returns the image that is open already, or lists the fresh one and returns that. */
static struct image *join(struct image *fresh)
{
	struct image *image;

	pthread_mutex_lock(&images_lock);
	while ((image = find(fresh)) && !add_user(&image->transport))
		pthread_cond_wait(&images_changed, &images_lock);
	if (!image) {
		fresh->next = images;
		image = images = fresh;
	}
	pthread_mutex_unlock(&images_lock);
	return image;
}

static int mount_image(struct image *image, const char *path)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	struct cause cause;
	int err = engine_open(&image->engine, path, &cause);

	if (err) {
		forget(image);
		return fail(err, "%s", cause.text);
	}
	if (image->ceph_name)
		pthread_once(&once, sync_before_ceph_ends);
	pthread_mutex_lock(&images_lock);
	image->mounted = true;
	__atomic_store_n(&image->transport.users, 1, __ATOMIC_RELEASE);
	pthread_cond_broadcast(&images_changed);
	pthread_mutex_unlock(&images_lock);
	return 0;
}

int image_transport_open(const char *path, bool for_writing, struct transport **transport)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	struct image *fresh = NULL, *image;
	int err;

	if (for_writing && !is_ceph_name(path) && faccessat(AT_FDCWD, path, W_OK, AT_EACCESS))
		return fail_errno(NULL);
	err = identify(path, &fresh);
	if (!fresh)
		return err;
	pthread_once(&once, watch_forks);
	image = join(fresh);
	if (image == fresh)
		err = mount_image(image, path);
	else
		free_image(fresh);
	if (!err)
		*transport = &image->transport;
	return err;
}

int image_format(const char *path, uint64_t size, bool force)
{
	struct image *like = NULL;
	struct cause cause;
	bool is_open = false;
	int err;

	(void)identify(path, &like);
	if (like) {
		pthread_mutex_lock(&images_lock);
		is_open = find(like);
		pthread_mutex_unlock(&images_lock);
		free_image(like);
	}
	if (is_open)
		return fail(-EBUSY, "this process has the image open");
	err = drive_format(path, size, force, &cause);
	return err ? fail(err, "%s", cause.text) : 0;
}
