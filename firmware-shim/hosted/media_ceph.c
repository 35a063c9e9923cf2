// SPDX-License-Identifier: MIT
/* Media that are an image in Ceph, rbd://POOL/[NAMESPACE/]IMAGE, through the plugin. */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

#include "base/util.h"
#include "ceph_name.h"
#include "ceph_plugin.h"
#include "plugin.h"
#include "workers.h"

#define HOLDER_SIZE 200

static const struct ceph_plugin *plugin;

/* It is never unloaded. */
static int load_plugin(struct cause *cause)
{
	static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
	int err = 0;

	pthread_mutex_lock(&lock);
	if (!plugin) {
		void *handle = plugin_open(CEPH_PLUGIN);

		plugin = handle ? dlsym(handle, "kvssd_ceph_plugin") : NULL;
	}
	if (!plugin)
		err = cause_set(
			cause, -ELIBACC,
			"Ceph needs librbd and kvssd's plugin for it: install libkvssd-rbd1, "
			"or build kvssd with librbd-dev (%s)",
			dlerror());
	pthread_mutex_unlock(&lock);
	return err;
}

/* Splits text, which is a copy of the name without its scheme. */
static int parse_name(char *text, struct ceph_opener *opener, struct cause *cause)
{
	char *first = strchr(text, '/'), *last = strrchr(text, '/');

	if (!first || first == text || !last[1] || strpbrk(text, ":@") ||
	    (first != last && (first + 1 == last || strchr(first + 1, '/') != last)))
		return cause_set(cause, -EINVAL,
				 "an image in Ceph is rbd://POOL/IMAGE or "
				 "rbd://POOL/NAMESPACE/IMAGE, with no ':' or '@' in those");
	*first = *last = '\0';
	opener->pool = text;
	opener->namespace = first == last ? "" : first + 1;
	opener->image = last + 1;
	return 0;
}

static void describe_self(const char *server, char name[HOLDER_SIZE])
{
	char host[HOST_NAME_MAX + 1] = "";

	(void)gethostname(host, sizeof(host));
	(void)snprintf(name, HOLDER_SIZE, "%.100s (pid %d on %s)",
		       server ?: program_invocation_short_name, getpid(), host);
}

/* On a thread that has a full stack, and takes no signal. The caller takes them meanwhile. */
static int run_apart(void *(*work)(void *), void *arg)
{
	pthread_t thread;
	int err = start_thread_without_signals(&thread, "kvssd-ceph", work, arg);

	if (!err)
		pthread_join(thread, NULL);
	return err;
}

struct opening {
	struct media *media;
	const struct ceph_opener *opener;
	struct cause *cause;
	int err;
};

static void *open_image(void *arg)
{
	struct opening *opening = arg;
	struct media *media = opening->media;

	opening->err = plugin->open(opening->opener, &media->ceph, &media->size, opening->cause);
	return NULL;
}

/* Even one who only reads takes the lock: the image must not change under the core. */
static int ceph_open(struct media *media, const char *path, int flags,
		     const struct media_opener *who, struct cause *cause)
{
	char text[PATH_MAX], name[HOLDER_SIZE];
	struct ceph_opener opener = {
		.create = flags & O_CREAT,
		.name = name,
		.is_server = who->server,
		.stand_by = who->stand_by,
	};
	struct opening opening = { media, &opener, cause, 0 };
	int64_t patience_us;
	int err;

	(void)snprintf(text, sizeof(text), "%s", path + strlen(CEPH_SCHEME));
	err = parse_name(text, &opener, cause) ?: image_lock_patience(&patience_us, cause);
	if (err || (err = load_plugin(cause)))
		return err;
	describe_self(who->server, name);
	opener.patience_ms = patience_us / 1000;
	media->kind = MEDIA_CEPH;
	media->resizable = true;
	media->alignment = 1;
	err = run_apart(open_image, &opening);
	return err ? cause_set(cause, err, "cannot start a thread") : opening.err;
}

static void ceph_close(struct media *media)
{
	plugin->close(media->ceph, false);
}

static int ceph_close_new(struct media *media, const char *path, int err, struct cause *cause)
{
	(void)path;
	(void)cause;
	plugin->close(media->ceph, err);
	return err;
}

/* A child has none of the threads, so it neither renews the lease nor ends it. */
static void ceph_abandon(struct media *media)
{
	media->ceph = NULL;
}

static int ceph_resize(const struct media *media, uint64_t size, struct cause *cause)
{
	errno = -plugin->resize(media->ceph, size);
	return errno ? cause_errno(cause, "cannot give the image its size") : 0;
}

struct sizing {
	const struct media *media;
	uint64_t present, wanted;
	int err;
};

/* Somebody may have enlarged it since it was opened. */
static void *measure(void *arg)
{
	struct sizing *sizing = arg;

	sizing->err = plugin->size(sizing->media->ceph, &sizing->present);
	return NULL;
}

/* The core is told that new zones are blank, so what the image had there is cut off first. */
static void *lengthen(void *arg)
{
	struct sizing *sizing = arg;
	const struct media *media = sizing->media;
	uint64_t used = media->geometry.zone_count * media->zone_stride;

	measure(sizing);
	if (!sizing->err && sizing->present > used)
		sizing->err = plugin->resize(media->ceph, used);
	if (!sizing->err)
		sizing->err = plugin->resize(media->ceph, MAX(sizing->wanted, sizing->present));
	return NULL;
}

static struct fw_room ceph_room(const struct media *media)
{
	struct sizing sizing = { .media = media };
	uint64_t present = run_apart(measure, &sizing) || sizing.err ? media->size : sizing.present;

	return (struct fw_room){ present / media->zone_stride, INT64_MAX / media->zone_stride };
}

static int ceph_extend(const struct media *media, uint64_t size)
{
	struct sizing sizing = { .media = media, .wanted = size };

	return run_apart(lengthen, &sizing) || sizing.err ? -KVSSD_SC_MEDIA : 0;
}

static int ceph_lease_ms(const struct media *media, bool wait, struct cause *cause)
{
	return plugin->lease_ms(media->ceph, wait, cause);
}

static int ceph_read(const struct media *media, void *buf, size_t len, uint64_t offset)
{
	return plugin->read(media->ceph, buf, len, offset) ? -KVSSD_SC_MEDIA : 0;
}

/* Ceph cannot reserve storage, and a zone has none beyond its end to give back. */
static bool ceph_ignores(const struct media *media, const struct fw_io *io)
{
	(void)media;
	return io->op == FW_IO_RESERVE || io->op == FW_IO_FINISH || io->op == FW_IO_PAUSE ||
	       (io->op == FW_IO_READ && !io->len);
}

static void ceph_start(const struct media *media, struct media_job *job)
{
	plugin->start(media->ceph, job);
}

const struct media_ops media_ceph_ops = {
	.open = ceph_open,
	.close = ceph_close,
	.close_new = ceph_close_new,
	.abandon = ceph_abandon,
	.resize = ceph_resize,
	.room = ceph_room,
	.extend = ceph_extend,
	.lease_ms = ceph_lease_ms,
	.read = ceph_read,
	.ignores = ceph_ignores,
	.start = ceph_start,
};
