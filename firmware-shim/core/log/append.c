// SPDX-License-Identifier: MIT
#include "log/log.h"

/* On NAND a record that straddles two pages costs two reads, so pad a little. */
#define ALIGNED_PAGE_MIN 16384U
#define ALIGN_WASTE 16U
#define SYNC_DELAY_NS (400 * NS_PER_MS) /* which leaves the flush itself over half a second */
#define SPAN_WASTE 64U /* a record spans zones only to save more than this part of one */

uint64_t log_bytes_bound(const struct sched *sched, uint64_t bytes, uint32_t records)
{
	bytes += (uint64_t)records * RECORD_FIELDS_MAX;
	if (sched->geometry.page_size >= ALIGNED_PAGE_MIN)
		bytes += bytes / (ALIGN_WASTE - 1) + sched->geometry.page_size / ALIGN_WASTE;
	/* A zone ends early when a header or a small record may not fit. */
	bytes += MIN(bytes, sched->geometry.zone_size / SPAN_WASTE) + bytes / (SPAN_WASTE / 2);
	return bytes + (bytes / (FW_ZONE_SIZE_MIN / 2) + 2) * RECORD_HEAD_MAX;
}

static uint32_t left_in_page(const struct stream *stream)
{
	return -stream->at.offset & (stream->sched->geometry.page_size - 1);
}

/* A pad is a record, because plain zeros look like a write that was lost. */
static int pad_page(struct stream *stream)
{
	uint32_t size = left_in_page(stream);
	uint8_t head[RECORD_PAD_MIN];

	if (!size || !stream->at.zone)
		return 0;
	if (stream_room(stream) < RECORD_HEAD_MAX)
		return stream_close(stream);
	if (size < RECORD_PAD_MIN)
		size += stream->sched->geometry.page_size;
	record_encode_pad(head, size, log_salt(stream->zones, stream->at.zone, stream->at.offset));
	stream_write(stream, head, sizeof(head));
	return stream_write(stream, NULL, size - sizeof(head));
}

static int find_place(struct stream *stream, uint32_t size)
{
	const struct fw_geometry *geometry = &stream->sched->geometry;
	uint32_t page_size = geometry->page_size, left = left_in_page(stream);

	if (page_size >= ALIGNED_PAGE_MIN && size > left && size <= page_size &&
	    left >= RECORD_PAD_MIN && left <= page_size / ALIGN_WASTE &&
	    stream->zones->dev->space.free_zones > geometry->zone_count / 4)
		pad_page(stream);
	if (stream_room(stream) < RECORD_HEAD_MAX ||
	    (size > stream_room(stream) && size <= geometry->zone_size / SPAN_WASTE))
		return stream_next_zone(stream);
	return stream->sched->write_error;
}

static void schedule_sync(struct logs *logs)
{
	logs->sync_due = sched_now(logs->sched) + SYNC_DELAY_NS;
	wake_all(&logs->syncer);
}

int log_append(struct log *log, struct record *record)
{
	struct logs *logs = log->logs;
	struct stream *stream = log->stream;
	uint8_t head[RECORD_HEAD_MAX];
	int err;

	record->nsid = log->nsid;
	record_encode(record, head);
	err = find_place(stream, record->ref.size);
	if (err)
		return err;
	record->ref.offset = stream->at.offset;
	record_seal(head, record->head_len,
		    log_salt(logs->zones, stream->at.zone, stream->at.offset));
	/* First, so that a zone that the record fills is held when the stream leaves it. */
	segments_add(log, &record->ref, stream->at.zone, record->type != RECORD_DELETE);
	if (unlikely(!logs->dev->checkpoints.log_bytes))
		checkpoint_schedule(logs->dev);
	logs->dev->checkpoints.log_bytes += record->ref.size;
	stream_write_pair(stream, head, record->head_len, record->value, record->value_len);
	if (unlikely(!logs->sync_due))
		schedule_sync(logs);
	return logs->sched->write_error;
}

static bool log_is_durable(const struct logs *logs)
{
	for (uint32_t i = STREAM_FIRST_LOG; i < logs->zones->stream_count; i++)
		if (logs->zones->streams[i].durable != logs->zones->streams[i].appended)
			return false;
	return true;
}

static void sync_streams(struct logs *logs)
{
	uint64_t pushed[STREAMS_MAX] = { 0 };
	int err;

	for (uint32_t i = STREAM_FIRST_LOG; i < logs->zones->stream_count; i++) {
		struct stream *stream = &logs->zones->streams[i];

		pushed[i] = stream->durable;
		if (stream->durable == stream->appended)
			continue;
		/* A cut inside the pad would give a replay no record to start from. */
		change_join(logs->dev);
		lock_take(logs->sched, &stream->lock);
		pad_page(stream);
		stream_push(stream);
		pushed[i] = stream->appended;
		lock_give(&stream->lock);
		change_end(logs->dev);
	}
	for (uint32_t i = STREAM_FIRST_LOG; i < logs->zones->stream_count; i++)
		stream_drain(&logs->zones->streams[i]);
	if (logs->sched->write_error)
		return;
	err = io_run(logs->sched, FW_IO_FLUSH, 0, 0, 0, NULL);
	if (err) {
		device_fail(logs->dev, err);
		return;
	}
	for (uint32_t i = STREAM_FIRST_LOG; i < logs->zones->stream_count; i++)
		logs->zones->streams[i].durable = pushed[i];
}

int log_sync(struct logs *logs)
{
	uint64_t ticket = logs->syncs_started + 1;

	while (logs->syncs_ended < ticket && !log_is_durable(logs)) {
		if (logs->sched->write_error)
			return logs->sched->write_error;
		if (logs->syncing) {
			wait_on(logs->sched, &logs->synced);
			continue;
		}
		logs->syncing = true;
		/* Commands that arrived together share this round. */
		fiber_yield(logs->sched);
		while (logs->syncs_held)
			wait_on(logs->sched, &logs->syncs_let_go);
		logs->syncs_started++;
		logs->sync_due = 0;
		sync_streams(logs);
		if (!logs->sched->write_error)
			logs->syncs_ended = logs->syncs_started;
		logs->syncing = false;
		wake_all(&logs->synced);
	}
	return 0;
}

void log_syncer(void *arg)
{
	struct logs *logs = arg;
	struct waitq *stop = &logs->syncer_stop;

	while (logs->dev->state != DEVICE_STOPPED) {
		if (!logs->sync_due || device_is_closing(logs->dev)) {
			wait_on(logs->sched, &logs->syncer);
		} else if (sched_now(logs->sched) < logs->sync_due) {
			/* Not on the other queue, or each synced put would wake it. */
			wait_until(logs->sched, stop, logs->sync_due);
		} else {
			logs->sync_due = 0;
			if (!log_sync(logs))
				sync_point_request(logs->dev);
		}
	}
}
