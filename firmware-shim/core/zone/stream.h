/* SPDX-License-Identifier: MIT */
/*
 * A write stream appends to one open zone after another, through a ring buffer. There is one
 * for blobs, one for the second copies of metadata, a few for the tenants' logs, and one for
 * the records that collection moves. So the count of open zones is bounded however many
 * tenants there are, and data that has outlived a collection is kept apart from new data.
 *
 * Invariants:
 * 1. written <= submitted <= at.offset, and the ring holds all from written on.
 * 2. Room is reserved before it is used, so that a write fails only if the media does.
 */
#ifndef KVSSD_ZONE_STREAM_H
#define KVSSD_ZONE_STREAM_H

#include "device/space.h"
#include "sched/io.h"

enum {
	STREAM_BLOB,
	STREAM_MIRROR,
	STREAM_FIRST_LOG
};

#define LOG_STREAMS_MAX 8
#define STREAM_MOVE (STREAM_FIRST_LOG + LOG_STREAMS_MAX)
#define STREAMS_MAX (STREAM_MOVE + 1)
#define STREAM_WRITES 8
#define LOG_ZONE_HEADER 32U

struct stream_position {
	uint64_t birth;
	uint32_t zone; /* ZONE_NONE when that zone has been closed */
	uint32_t offset;
};

/* What starts a log zone, and chains it to the one before. */
struct log_zone_header {
	uint64_t birth;
	uint64_t previous_birth;
	uint32_t previous_end;
	uint32_t stream;
	uint32_t reserved;
	uint32_t crc;
};

struct stream_write {
	struct io io;
	bool done;
};

struct stream {
	struct sched *sched;
	struct zones *zones;
	uint32_t id;
	struct lock lock; /* held over all calls that add to the stream */
	struct stream_position at;
	uint32_t submitted, written; /* offsets in the open zone */
	uint64_t appended, durable; /* bytes since the mount */
	bool reserved; /* the open zone's storage is allocated */
	uint32_t first_ahead, last_ahead, ahead;
	uint8_t *ring;
	uint32_t writes_started, writes_ended;
	struct stream_write writes[STREAM_WRITES];
	struct waitq progress;
};

/* -KVSSD_SC_IN_PROGRESS if that would take zones that the class must leave. May wait. */
int stream_reserve(struct stream *stream, uint64_t bytes, enum space_class who);
/* In the open zone. Never waits. */
uint32_t stream_room(const struct stream *stream);
/* The next calls need reserved room, and may wait. */
int stream_next_zone(struct stream *stream);
/* NULL data is zeros. */
int stream_write(struct stream *stream, const void *data, uint32_t len);
/* The same for two pieces, at less cost. */
int stream_write_pair(struct stream *stream, const void *head, uint32_t head_len, const void *rest,
		      uint32_t rest_len);
/* Fills the page with zeros, and starts writing all that is buffered. */
int stream_push(struct stream *stream);
int stream_close(struct stream *stream);
/* Waits until all that has been pushed is written. Needs no lock. */
int stream_drain(struct stream *stream);
/* Copies the end of a range that is still in the ring. Returns the length before it. */
uint32_t stream_peek(const struct stream *stream, uint32_t offset, uint32_t len, uint8_t *buf);

/* After a clean unmount, a stream goes on in the zone where it stopped. Never waits. */
bool stream_resume(struct stream *stream, const struct stream_position *at);
/* Frees the zones that streams have reserved and not begun. May wait. */
void streams_give_back(struct zones *zones);
/* At unmount. Unless told to keep it, gives back the storage that is unused. May wait. */
void stream_pause(struct stream *stream, bool keep);
uint32_t log_zone_header_crc(const struct zones *zones, uint32_t zone,
			     const struct log_zone_header *header);

#endif
