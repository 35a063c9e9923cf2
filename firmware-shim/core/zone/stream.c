// SPDX-License-Identifier: MIT
#include "zone/zone.h"

#define COVER_PART 32U /* of a zone */

_Static_assert(STREAMS_MAX <= FRONTIERS, "each stream has one");

/* Its zones hold records, and start with a header. */
static bool is_log(const struct stream *stream)
{
	return stream->id >= STREAM_FIRST_LOG;
}

uint32_t log_zone_header_crc(const struct zones *zones, uint32_t zone,
			     const struct log_zone_header *header)
{
	return fw_crc32c((uint32_t)zones->dev->super.seed[1] ^ zone, header,
			 offsetof(struct log_zone_header, crc));
}

uint32_t stream_room(const struct stream *stream)
{
	return stream->at.zone ? stream->sched->geometry.zone_size - stream->at.offset : 0;
}

static int make_ready(struct stream *stream)
{
	struct sched *sched = stream->sched;
	int err = device_begin_writing(stream->zones->dev);

	if (!err && !stream->ring) {
		stream->ring = heap_alloc_aligned(&sched->heap, sched->limits.ring_bytes,
						  sched->geometry.page_size);
		err = stream->ring ? 0 : -KVSSD_SC_NO_MEMORY;
	}
	if (!err && stream_room(stream))
		err = io_run(sched, FW_IO_RESERVE, stream->at.zone, stream->at.offset,
			     stream_room(stream), NULL);
	/* The rest of the zone was given back, and is not to be had. A spare zone may be. */
	if (err == -KVSSD_SC_NO_SPACE && !sched->write_error)
		err = stream_close(stream);
	stream->reserved = !err;
	return err;
}

static int add_zone_ahead(struct stream *stream, bool from_pool)
{
	uint32_t zone, last = stream->ahead ? stream->last_ahead : stream->at.zone;
	int err = zone_take(stream->zones, from_pool, &zone);

	if (err)
		return err;
	if (last)
		stream->zones->table[last].next = zone;
	if (!stream->ahead++)
		stream->first_ahead = zone;
	stream->last_ahead = zone;
	return 0;
}

int stream_reserve(struct stream *stream, uint64_t bytes, enum space_class who)
{
	struct zones *zones = stream->zones;
	bool from_pool = is_log(stream) && stream->id != STREAM_MOVE;
	int err = likely(stream->reserved) ? stream->sched->write_error : make_ready(stream);
	uint64_t need;

	if (err || bytes <= stream_room(stream))
		return err;
	need = DIV_ROUND_UP(bytes - stream_room(stream),
			    stream->sched->geometry.zone_size -
				    (is_log(stream) ? LOG_ZONE_HEADER : 0));
	while (!err && stream->ahead < need) {
		uint32_t missing = (uint32_t)need - stream->ahead;

		if ((who != SPACE_METADATA &&
		     !zones_back(zones, space_floor(zones->dev, who) + missing)) ||
		    (from_pool && zones_pooled(zones) < missing))
			return stream->sched->write_error ?: -KVSSD_SC_IN_PROGRESS;
		err = add_zone_ahead(stream, from_pool);
	}
	return err;
}

static void set_written(struct stream *stream, uint32_t written)
{
	stream->written = written;
	frontier_post(&stream->sched->bulletin, stream->id, stream->at.zone, written);
}

static void write_finished(struct io *io, int status)
{
	struct stream *stream = io->owner;

	/* What failed stays in the ring, where reads still find it. */
	if (status)
		device_fail(stream->zones->dev, status);
	container_of(io, struct stream_write, io)->done = true;
	while (stream->writes_ended != stream->writes_started) {
		struct stream_write *write = &stream->writes[stream->writes_ended % STREAM_WRITES];

		if (!write->done)
			break;
		stream->writes_ended++;
		if (!stream->sched->write_error)
			set_written(stream, stream->written + write->io.request.len);
	}
	wake_all(&stream->progress);
}

/* Starts writing the whole pages that are buffered. */
static int submit(struct stream *stream)
{
	struct zones *zones = stream->zones;
	uint32_t ring = zones->sched->limits.ring_bytes;
	uint32_t end = stream->at.offset & ~(zones->sched->geometry.page_size - 1);

	while (stream->submitted < end && !zones->sched->write_error) {
		struct stream_write *write =
			&stream->writes[stream->writes_started % STREAM_WRITES];
		uint32_t start = stream->submitted & (ring - 1);

		if (stream->writes_started - stream->writes_ended == STREAM_WRITES) {
			wait_on(zones->sched, &stream->progress);
			continue;
		}
		*write = (struct stream_write){
			.io.request = { .op = FW_IO_APPEND,
					.zone = stream->at.zone,
					.offset = stream->submitted,
					.len = MIN(end - stream->submitted, ring - start),
					.buf = stream->ring + start },
			.io.finished = write_finished,
			.io.owner = stream,
		};
		stream->submitted += write->io.request.len;
		stream->writes_started++;
		io_submit(zones->sched, &write->io);
	}
	return zones->sched->write_error;
}

static uint8_t *ring_end(const struct stream *stream)
{
	return stream->ring + (stream->at.offset & (stream->sched->limits.ring_bytes - 1));
}

/* The bytes that fit at the ring's end in one piece. */
static uint32_t ring_room(const struct stream *stream)
{
	uint32_t ring = stream->sched->limits.ring_bytes;

	return ring - MAX(stream->at.offset - stream->written, stream->at.offset & (ring - 1));
}

static void ring_advance(struct stream *stream, uint32_t len)
{
	stream->at.offset += len;
	stream->appended += len;
	share_charge_bytes(stream->sched, len);
	if (stream->at.offset - stream->submitted >= stream->sched->limits.ring_bytes / 4)
		submit(stream);
}

/* The bytes fit the open zone. */
static int buffer(struct stream *stream, const uint8_t *data, uint32_t len)
{
	struct zones *zones = stream->zones;

	while (len && !zones->sched->write_error) {
		uint32_t part = MIN(len, ring_room(stream));

		if (!part) {
			wait_on(zones->sched, &stream->progress);
			continue;
		}
		if (data) {
			memcpy(ring_end(stream), data, part);
			data += part;
		} else {
			memset(ring_end(stream), 0, part);
		}
		len -= part;
		ring_advance(stream, part);
	}
	return zones->sched->write_error;
}

int stream_push(struct stream *stream)
{
	if (!stream->at.zone)
		return stream->sched->write_error;
	buffer(stream, NULL, -stream->at.offset & (stream->sched->geometry.page_size - 1));
	return submit(stream);
}

int stream_drain(struct stream *stream)
{
	uint32_t target = stream->writes_started;

	while ((int32_t)(target - stream->writes_ended) > 0)
		wait_on(stream->sched, &stream->progress);
	return stream->sched->write_error;
}

/* A zone that was not erased has old bytes beyond the new ones. A few are worth writing over. */
static void cover_old_bytes(struct stream *stream)
{
	uint32_t zone = stream->at.zone;

	if (stream->zones->table[zone].old_owners &&
	    stream_room(stream) <= stream->sched->geometry.zone_size / COVER_PART) {
		buffer(stream, NULL, stream_room(stream));
		stream->zones->table[zone].old_owners = 0;
	}
}

int stream_close(struct stream *stream)
{
	struct zones *zones = stream->zones;
	uint32_t zone = stream->at.zone, end = stream->at.offset;
	int err;

	if (!zone)
		return zones->sched->write_error;
	cover_old_bytes(stream);
	stream_push(stream);
	if (stream_drain(stream))
		return zones->sched->write_error;
	err = io_run(zones->sched, FW_IO_FINISH, zone, stream->at.offset, stream_room(stream),
		     NULL);
	if (err)
		return device_fail(zones->dev, err);
	/* The next zone's header says where the records ended, before the zeros. */
	stream->at.offset = end;
	stream->at.zone = ZONE_NONE;
	zones->table[zone].writer = 0;
	zones->dev->space.drained |= !zones->table[zone].live;
	zone_put(zones, zone);
	return 0;
}

int stream_next_zone(struct stream *stream)
{
	struct zones *zones = stream->zones;
	struct log_zone_header header = { .previous_birth = stream->at.birth,
					  .previous_end = stream->at.offset,
					  .stream = stream->id };
	uint32_t number = stream->first_ahead;
	struct zone *zone;

	fw_assert(stream->ahead);
	if (stream_close(stream))
		return zones->sched->write_error;
	zone = &zones->table[number];
	stream->first_ahead = zone->next;
	stream->ahead--;
	stream->at = (struct stream_position){ .zone = number };
	stream->submitted = 0;
	set_written(stream, 0);
	zone->writer = (uint8_t)(stream->id + 1);
	zone->state = is_log(stream) ? ZONE_LOG : ZONE_BLOB;
	if (!is_log(stream))
		return 0;

	header.birth = zones->next_birth++;
	header.crc = log_zone_header_crc(zones, number, &header);
	stream->at.birth = header.birth;
	zone_set_birth(zones, number, header.birth);
	return buffer(stream, (const uint8_t *)&header, sizeof(header));
}

int stream_write(struct stream *stream, const void *data, uint32_t len)
{
	const uint8_t *bytes = data;

	while (len) {
		uint32_t part = MIN(len, stream_room(stream));
		int err = part ? buffer(stream, bytes, part) : stream_next_zone(stream);

		if (err)
			return err;
		if (bytes)
			bytes += part;
		len -= part;
	}
	return 0;
}

int stream_write_pair(struct stream *stream, const void *head, uint32_t head_len, const void *rest,
		      uint32_t rest_len)
{
	uint32_t len = head_len + rest_len;

	if (unlikely(!rest_len || len > MIN(stream_room(stream), ring_room(stream)) ||
		     stream->sched->write_error))
		return stream_write(stream, head, head_len) ?: stream_write(stream, rest, rest_len);
	__builtin_prefetch((void *)((uintptr_t)ring_end(stream) + len + 256), 1);
	memcpy(ring_end(stream), head, head_len);
	memcpy(ring_end(stream) + head_len, rest, rest_len);
	ring_advance(stream, len);
	return 0;
}

uint32_t stream_peek(const struct stream *stream, uint32_t offset, uint32_t len, uint8_t *buf)
{
	uint32_t ring = stream->sched->limits.ring_bytes;
	uint32_t on_media = stream->written > offset ? MIN(len, stream->written - offset) : 0;

	if (!stream->ring)
		return len;
	for (uint32_t at = on_media, part; at < len; at += part) {
		uint32_t start = (offset + at) & (ring - 1);

		part = MIN(len - at, ring - start);
		memcpy(buf + at, stream->ring + start, part);
	}
	return on_media;
}

bool stream_resume(struct stream *stream, const struct stream_position *at)
{
	struct zones *zones = stream->zones;
	uint32_t pointer;

	stream->at = *at;
	stream->at.zone = ZONE_NONE;
	if (!at->zone)
		return true;
	if (at->offset > zones->sched->geometry.zone_size || (is_log(stream) && !at->offset) ||
	    at->offset % zones->sched->geometry.page_size ||
	    !zone_claim(zones, at->zone, is_log(stream) ? ZONE_LOG : ZONE_BLOB, at->birth) ||
	    zones->table[at->zone].writer)
		return false;
	pointer = zones->sched->port->write_pointer(zones->sched->port, at->zone);
	if (pointer != FW_WRITE_POINTER_UNKNOWN && pointer != at->offset) {
		zone_put(zones, at->zone);
		return true;
	}
	stream->at.zone = at->zone;
	stream->submitted = at->offset;
	set_written(stream, at->offset);
	zones->table[at->zone].writer = (uint8_t)(stream->id + 1);
	return true;
}

void streams_give_back(struct zones *zones)
{
	for (struct stream *stream = zones->streams; stream < zones->streams + STREAMS_MAX;
	     stream++) {
		lock_take(zones->sched, &stream->lock);
		for (; stream->ahead; stream->ahead--) {
			uint32_t zone = stream->first_ahead;

			stream->first_ahead = zones->table[zone].next;
			zone_put(zones, zone);
		}
		lock_give(&stream->lock);
	}
}

void stream_pause(struct stream *stream, bool keep)
{
	struct sched *sched = stream->sched;

	if (stream_room(stream) && (stream->reserved || !keep))
		io_run(sched, FW_IO_PAUSE, stream->at.zone, stream->at.offset,
		       keep ? stream_room(stream) : 0, NULL);
	for (; !keep && stream->ahead; stream->ahead--) {
		io_run(sched, FW_IO_RESET, stream->first_ahead, 0, 0, NULL);
		stream->first_ahead = stream->zones->table[stream->first_ahead].next;
	}
}
