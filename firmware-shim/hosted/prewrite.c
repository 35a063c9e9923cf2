// SPDX-License-Identifier: MIT
#include <unistd.h>

#include "base/util.h"
#include "firmware.h"
#include "prewrite.h"

#define SMALL_FLUSH (64U << 10) /* beyond this, to write all twice costs more than the journal */
#define FLUSHES_TO_START 16U
#define AHEAD (1U << 20)
#define PIECE (64U << 10)

/* A checkpoint's large flush does not end it, but a few of them do. */
static void count_flush(struct prewrite *prewrite)
{
	if (prewrite->appended > SMALL_FLUSH)
		prewrite->small_flushes /= 2;
	else if (prewrite->small_flushes < 4 * FLUSHES_TO_START)
		prewrite->small_flushes++;
	prewrite->appended = 0;
}

/* Superblocks and roots are written in place, with data beyond them. */
static bool holds_streams(uint32_t zone)
{
	return zone >= FW_ZONES_SEARCHED && zone != FW_FAR_SUPERBLOCK_ZONE;
}

static void plan_append(struct prewrite *prewrite, const struct media *media, struct fw_io *io)
{
	struct prewritten *done = &prewrite->zones[io->zone % PREWRITE_ZONES];
	uint32_t end = io->offset + io->len;

	prewrite->appended += io->len;
	if (prewrite->small_flushes < FLUSHES_TO_START || prewrite->appended > SMALL_FLUSH ||
	    !holds_streams(io->zone) || (done->zone == io->zone && end <= done->end))
		return;
	*done = (struct prewritten){ io->zone, MIN(end + AHEAD, media->geometry.zone_size) };
	io->port_data = done->end;
}

void prewrite_plan(struct prewrite *prewrite, const struct media *media, struct fw_io *io)
{
	struct prewritten *done = &prewrite->zones[io->zone % PREWRITE_ZONES];

	io->port_data = 0;
	if (!media->marks_unwritten)
		return;
	if (io->op == FW_IO_FLUSH)
		count_flush(prewrite);
	else if (io->op == FW_IO_APPEND)
		plan_append(prewrite, media, io);
	else if (done->zone == io->zone)
		done->end = 0;
}

void prewrite_zeros(const struct media *media, uint32_t zone, uint32_t from, uint32_t to)
{
	static uint8_t zeros[PIECE];
	off_t base = (off_t)(zone * media->zone_stride), last = base + to - 1;

	/* A zone that has kept its blocks over a reset needs none. */
	if (from >= to || lseek(media->fd, last, SEEK_DATA) == last)
		return;
	for (uint32_t len; from < to; from += len) {
		len = MIN(to - from, PIECE - from % PIECE);
		if (pwrite(media->fd, zeros, len, base + from) != (ssize_t)len)
			return;
	}
}
