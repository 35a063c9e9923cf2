// SPDX-License-Identifier: MIT
/* Emptying one zone. Each tenant pays for moving its own records. */
#include "upkeep/upkeep.h"

void logs_trim(struct fw *fw)
{
	fw->dev.space.unpinned = false;
	for (uint32_t i = 0; i < fw->tenants.count; i++)
		segments_trim(&fw->tenants.table[i]->log);
	forest_review(&fw->forest, false);
}

static int close_stream(struct fw *fw, uint32_t zone)
{
	struct stream *stream = &fw->zones.streams[fw->zones.table[zone].writer - 1];
	bool is_log = stream->id != STREAM_MOVE;
	int err = 0;

	/* No cut may fall between a log stream's last page and its new position. */
	if (is_log)
		change_begin(&fw->dev);
	lock_take(&fw->sched, &stream->lock);
	if (stream->at.zone == zone)
		err = stream_close(stream);
	lock_give(&stream->lock);
	if (is_log)
		change_end(&fw->dev);
	return err;
}

static bool has_unmovable_segment(const struct fw *fw, uint32_t zone)
{
	for (uint32_t i = 0; i < fw->tenants.count; i++) {
		const struct log *log = &fw->tenants.table[i]->log;

		for (uint32_t j = 0; log->damaged && j < log->segments.count; j++)
			if (log->segments.at[j].zone == zone && log->segments.at[j].unmovable)
				return true;
	}
	return false;
}

static void readdress(void *primary, const struct record *record)
{
	primary_readdress(primary, record);
}

static int move_tenant(struct tenant *tenant, struct move_request *request)
{
	struct account *payer;
	int err;

	tenant_hold(tenant);
	/* A write that has appended to the zone may not have set its live bits yet. */
	lock_take(tenant->sched, &tenant->lock);
	lock_give(&tenant->lock);
	payer = fiber_charge(tenant->sched, &tenant->account);
	request->moved = readdress;
	request->context = &tenant->primary;
	err = tenant_result(tenant, tenant->destroyed ? 0 : log_move(&tenant->log, request));
	fiber_charge(tenant->sched, payer);
	tenant_put(tenant);
	return err;
}

static int move_records(struct fw *fw, uint32_t zone)
{
	struct move_request request = { zone, .spare_bytes = zone_garbage(&fw->zones, zone) / 8 };
	struct tenant *tenant;
	int err = has_unmovable_segment(fw, zone) ? -KVSSD_SC_DAMAGED : 0;

	for (uint32_t nsid = 0; !err && (tenant = tenant_from(&fw->tenants, nsid + 1));) {
		nsid = tenant->info.nsid;
		if (segments_have_zone(&tenant->log.segments, zone))
			err = move_tenant(tenant, &request);
	}
	return err;
}

int collect_zone(struct fw *fw, uint32_t zone)
{
	int err = 0;

	zone_hold(&fw->zones, zone);
	if (fw->zones.table[zone].writer)
		err = close_stream(fw, zone);
	if (!err)
		err = fw->zones.table[zone].state == ZONE_BLOB ? blobs_evacuate(&fw->zones, zone) :
								 move_records(fw, zone);
	zone_put(&fw->zones, zone);
	return err;
}
