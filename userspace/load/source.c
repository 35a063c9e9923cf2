// SPDX-License-Identifier: MIT
#include "source.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include "descriptor.h"
#include "file.h"

#define GZIP_MAGIC "\x1f\x8b"
#define MAGIC_BYTES 2
#define PIPE_BYTES (1 << 20)
/* Bounds the wait for a signal that came just before poll(). */
#define WAIT_MILLISECONDS 500

static struct {
	LAZY_POINTER(inflate);
	LAZY_POINTER(inflateEnd);
	LAZY_POINTER(inflateInit2_);
	LAZY_POINTER(inflateReset);
} zlib;

static const struct lazy_symbol zlib_symbols[] = {
	LAZY_SYMBOL(zlib, inflate),
	LAZY_SYMBOL(zlib, inflateEnd),
	LAZY_SYMBOL(zlib, inflateInit2_),
	LAZY_SYMBOL(zlib, inflateReset),
	{},
};

static struct lazy_library libz = { LIBZ, zlib_symbols, false };

int source_open(struct source *source, const char *path)
{
	int fd = source->report->options->fd;
	struct stat st;

	source->name = path ?: fd == STDIN_FILENO ? "stdin" : "the input";
	source->fd = path ? ABOVE_STDIO(open(path, O_RDONLY | O_CLOEXEC)) :
			    fcntl(fd, F_DUPFD_CLOEXEC, 3);
	if (source->fd < 0)
		return report_errno(source->report, KVSSD_FAULT_OPEN_INPUT, "cannot open %s",
				    source->name);
	source->seekable = is_seekable(source->fd);
	if (!source->seekable) {
		/* A roomy pipe keeps its writer busy while we store; any size works. */
		fcntl(source->fd, F_SETPIPE_SZ, PIPE_BYTES);
		return 0;
	}
	source->origin = lseek(source->fd, 0, SEEK_CUR);
	if (!fstat(source->fd, &st) && st.st_size > source->origin)
		source->size = st.st_size - source->origin;
	return 0;
}

static bool wait_for_bytes(const struct source *source, int milliseconds)
{
	struct pollfd watched = { .fd = source->fd, .events = POLLIN };

	return source->seekable || poll(&watched, 1, milliseconds) > 0;
}

bool source_is_ready(const struct source *source)
{
	return source->stream.avail_in || wait_for_bytes(source, 0);
}

/* Appends at least a byte, or sets ended. */
static int read_some(struct source *source, struct buffer *out)
{
	int milliseconds = 0;

	while (report_progress(source->report)) {
		ssize_t len;

		if (!wait_for_bytes(source, milliseconds)) {
			int err;

			milliseconds = WAIT_MILLISECONDS;
			err = source->before_wait(source->context, &milliseconds);
			if (err)
				return err;
			continue;
		}
		len = read(source->fd, buffer_room(out, SOURCE_CHUNK), SOURCE_CHUNK);
		if (len < 0 && errno != EINTR && errno != EAGAIN)
			return report_errno(source->report, KVSSD_FAULT_INPUT, "cannot read %s",
					    source->name);
		/* Ctrl-C ends the pipe's writer too, perhaps in the middle of a record. */
		if (len >= 0 && report_progress(source->report)) {
			out->len += len;
			source->ended = !len;
			source->report->progress.bytes += len;
			return 0;
		}
	}
	return report_failure(source->report, KVSSD_FAULT_PROCESS, -EINTR, "interrupted");
}

static int read_packed(struct source *source)
{
	int err;

	source->packed.len = 0;
	err = read_some(source, &source->packed);
	source->stream.next_in = (Bytef *)source->packed.data;
	source->stream.avail_in = source->packed.len;
	if (!err && source->ended && source->inside_member)
		return report_bad_input(source->report, "%s: the gzip data is truncated",
					source->name);
	return err;
}

/* A gzip file is any number of members, and tapes pad it with zeros. */
static int read_gzip(struct source *source, struct buffer *out)
{
	z_stream *stream = &source->stream;

	stream->next_out = (Bytef *)buffer_room(out, SOURCE_CHUNK);
	stream->avail_out = SOURCE_CHUNK;
	for (;;) {
		int result, err;

		for (; !source->inside_member && stream->avail_in; stream->avail_in--) {
			source->inside_member = *stream->next_in;
			if (source->inside_member)
				break;
			stream->next_in++;
		}
		result = source->inside_member ? zlib.inflate(stream, Z_SYNC_FLUSH) : Z_OK;
		if (result == Z_STREAM_END) {
			source->inside_member = false;
			zlib.inflateReset(stream);
		} else if (result == Z_MEM_ERROR) {
			out_of_memory();
		} else if (result != Z_OK && result != Z_BUF_ERROR) {
			return report_bad_input(source->report, "%s: the gzip data is damaged: %s",
						source->name,
						stream->msg ?: "it cannot be inflated");
		}
		if (stream->avail_out < SOURCE_CHUNK) {
			out->len += SOURCE_CHUNK - stream->avail_out;
			return 0;
		}
		err = stream->avail_in ? 0 : read_packed(source);
		if (err || source->ended)
			return err;
	}
}

/* out is empty. */
static int read_first(struct source *source, struct buffer *out)
{
	int err = 0;

	source->started = true;
	while (!err && !source->ended && out->len < MAGIC_BYTES)
		err = read_some(source, out);
	if (err || out->len < MAGIC_BYTES || memcmp(out->data, GZIP_MAGIC, MAGIC_BYTES) != 0)
		return err;
	lazy_require(&libz);
	if (zlib.inflateInit2_(&source->stream, 16 + MAX_WBITS, ZLIB_VERSION, sizeof(z_stream)))
		out_of_memory();
	source->gzip = true;
	buffer_add(&source->packed, out->data, out->len);
	source->stream.next_in = (Bytef *)source->packed.data;
	source->stream.avail_in = out->len;
	out->len = 0;
	return read_gzip(source, out);
}

int source_read(struct source *source, struct buffer *out)
{
	if (!source->started)
		return read_first(source, out);
	return source->gzip ? read_gzip(source, out) : read_some(source, out);
}

int source_rewind(struct source *source)
{
	if (source->gzip)
		zlib.inflateEnd(&source->stream);
	source->started = source->gzip = source->ended = false;
	if (source->copy >= 0) {
		close(source->fd);
		source->fd = source->copy;
		source->copy = -1;
		source->seekable = true;
		source->size = lseek(source->fd, 0, SEEK_END);
	}
	if (lseek(source->fd, source->origin, SEEK_SET) < 0)
		return report_errno(source->report, KVSSD_FAULT_INPUT, "cannot read %s again",
				    source->name);
	return 0;
}

void source_close(struct source *source)
{
	if (source->gzip)
		zlib.inflateEnd(&source->stream);
	if (source->fd >= 0)
		close(source->fd);
	if (source->copy >= 0)
		close(source->copy);
	buffer_free(&source->packed);
}
