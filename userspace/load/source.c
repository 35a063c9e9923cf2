// SPDX-License-Identifier: MIT
#include "source.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/stat.h>
#include <unistd.h>

#include "descriptor.h"
#include "file.h"

#define MAGIC_BYTES 4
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

static void measure(struct source *source)
{
	struct stat st;

	source->seekable = is_seekable(source->fd);
	if (!source->seekable) {
		/* A roomy pipe keeps its writer busy while we store; any size works. */
		fcntl(source->fd, F_SETPIPE_SZ, PIPE_BYTES);
		return;
	}
	source->origin = lseek(source->fd, 0, SEEK_CUR);
	if (!fstat(source->fd, &st) && st.st_size > source->origin)
		source->size = st.st_size - source->origin;
}

int source_open(struct source *source, const char *path)
{
	int fd = source->report->options->fd;

	source->name = path ?: fd == STDIN_FILENO ? "stdin" : "the input";
	source->fd = path ? ABOVE_STDIO(open(path, O_RDONLY | O_CLOEXEC)) :
			    fcntl(fd, F_DUPFD_CLOEXEC, 3);
	if (source->fd < 0)
		return report_errno(source->report, KVSSD_FAULT_OPEN_INPUT, "cannot open %s",
				    source->name);
	measure(source);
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

/* Appends nothing only at the end of the file. */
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
	if (err || source->packed.len)
		return err;
	if (source->inside_member)
		return report_bad_input(source->report, "%s: the gzip data is truncated",
					source->name);
	source->ended = true;
	return 0;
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

static int read_first(struct source *source, struct buffer *out)
{
	struct buffer *first = &source->packed;
	size_t before;

	source->started = true;
	do {
		int err;

		before = first->len;
		err = read_some(source, first);
		if (err)
			return err;
	} while (first->len > before && first->len < MAGIC_BYTES);

	if (first->len < 2 || memcmp(first->data, "\x1f\x8b", 2) != 0) {
		buffer_add(out, first->data, first->len);
		source->ended = first->len == before;
		return 0;
	}
	lazy_require(&libz);
	if (zlib.inflateInit2_(&source->stream, 16 + MAX_WBITS, ZLIB_VERSION, sizeof(z_stream)))
		out_of_memory();
	source->gzip = true;
	source->stream.next_in = (Bytef *)first->data;
	source->stream.avail_in = first->len;
	return read_gzip(source, out);
}

int source_read(struct source *source, struct buffer *out)
{
	size_t before = out->len;
	int err;

	if (!source->started)
		return read_first(source, out);
	if (source->gzip)
		return read_gzip(source, out);
	err = read_some(source, out);
	source->ended = !err && out->len == before;
	return err;
}

int source_rewind(struct source *source)
{
	if (lseek(source->fd, source->origin, SEEK_SET) < 0)
		return report_errno(source->report, KVSSD_FAULT_INPUT, "cannot read %s again",
				    source->name);
	if (source->gzip)
		zlib.inflateReset(&source->stream);
	source->stream.avail_in = 0;
	source->inside_member = false;
	source->ended = false;
	return 0;
}

int source_use_copy(struct source *source)
{
	int fd = source->copy;

	source->copy = -1;
	source_close(source);
	source->fd = fd;
	source->gzip = false;
	source->seekable = true;
	source->size = lseek(fd, 0, SEEK_END);
	source->origin = 0;
	return source_rewind(source);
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
