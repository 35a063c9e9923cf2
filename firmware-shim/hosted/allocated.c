// SPDX-License-Identifier: MIT
#include "allocated.h"

bool allocated_covers(const struct allocated *allocated, const struct fw_io *io)
{
	return io->op == FW_IO_RESERVE && io->zone < ALLOCATED_ZONES &&
	       allocated->bits[io->zone / 8] >> io->zone % 8 & 1;
}

static bool releases(const struct media *media, const struct fw_io *io)
{
	return (io->op == FW_IO_RESET || io->op == FW_IO_FINISH || io->op == FW_IO_PAUSE) &&
	       !media_ignores(media, io);
}

void allocated_note(struct allocated *allocated, const struct media *media, const struct fw_io *io,
		    int status)
{
	uint8_t bit = (uint8_t)(1U << io->zone % 8);

	if (!media->overwrites_in_place || io->zone >= ALLOCATED_ZONES)
		return;
	if (io->op == FW_IO_RESERVE && io->len == media->geometry.zone_size && !status)
		allocated->bits[io->zone / 8] |= bit;
	else if (releases(media, io))
		allocated->bits[io->zone / 8] &= (uint8_t)~bit;
}
