// SPDX-License-Identifier: MIT
/* Reading a record that may lie in several zones. */
#include "log/read.h"

#define PARTS_MAX (RECORD_SIZE_MAX / (FW_ZONE_SIZE_MIN - LOG_ZONE_HEADER) + 2)

/* All zones are held before the first read, since the record may die or move during it. */
int log_read_raw(struct log *log, const struct segment *segment, const struct record_ref *ref,
		 uint8_t *buf)
{
	struct zones *zones = log->logs->zones;
	uint32_t held[PARTS_MAX], count = 0, part;
	int err = 0;

	if (ref->offset >= segment->end)
		return -KVSSD_SC_DAMAGED;
	for (; (part = segment_part(log->sched, ref, count)); count++) {
		if (count)
			segment = segment_sequel(&log->segments, segment, ref->number);
		if (count == PARTS_MAX || !segment || (count && segment->carry != part))
			return -KVSSD_SC_DAMAGED;
		held[count] = segment->zone;
	}
	for (uint32_t n = 0; n < count; n++)
		zone_hold(zones, held[n]);
	for (uint32_t n = 0; n < count; n++, buf += part) {
		part = segment_part(log->sched, ref, n);
		if (!err)
			err = zone_salvage(zones, held[n], n ? LOG_ZONE_HEADER : ref->offset, part,
					   buf);
		zone_put(zones, held[n]);
	}
	return err;
}
