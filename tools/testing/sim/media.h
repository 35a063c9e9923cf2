/* SPDX-License-Identifier: MIT */
/* What the rig asks of the media under the core. Any port that can lose power fits. */
#ifndef KVSSD_TESTING_MEDIA_H
#define KVSSD_TESTING_MEDIA_H

#include "firmware.h"

struct media {
	struct fw_port *port; /* read again after each power cycle and restart */
	/* One turn of the run loop, as sim_step(). False if nothing more can happen. */
	bool (*step)(struct media *media, struct fw *fw, uint64_t until_ns);
	/*
	 * The power goes at the nth write from now; 0 calls that off. A mount or an
	 * unmount must then return, or the media must call rig_power_lost().
	 */
	void (*cut_power_at)(struct media *media, uint64_t nth);
	bool (*is_off)(struct media *media);
	/* Cuts the power if it is on, and brings the media up for a mount. */
	void (*power_cycle)(struct media *media);
	/* The same after a format or an unmount, with nothing lost. */
	void (*restart)(struct media *media);

	/* The rest may be NULL. */
	/* The firmware dies, at once or where the power went, and the media goes on. */
	void (*kill)(struct media *media);
	/* As sim_fail(). */
	void (*fail)(struct media *media, enum fw_io_op op, uint64_t nth, uint64_t count);
	/* A read for a reader, as in struct fw_reader_config. */
	bool (*read_now)(struct media *media, uint32_t zone, uint32_t offset, uint32_t len,
			 void *buf);
};

#endif
