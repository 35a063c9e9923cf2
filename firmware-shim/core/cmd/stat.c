// SPDX-License-Identifier: MIT
/* The commands that only describe: tenants, indexes and the device. */
#include "cmd/command.h"
#include "tenant/room.h"

#define FEATURES                                                                              \
	(KVSSD_HAS_RESERVES | KVSSD_HAS_PAGING | KVSSD_HAS_DELETE_MATCHES | KVSSD_HAS_EDITS | \
	 KVSSD_HAS_EXPRESSIONS | KVSSD_HAS_EXPIRY | KVSSD_HAS_RENAME | KVSSD_HAS_BACKUP |     \
	 KVSSD_HAS_GROW | KVSSD_HAS_SNAPSHOTS)

bool host_may_use(const struct fw_host *host, const struct tenant *tenant)
{
	return !host->granted || host->granted(host, &tenant->info);
}

static void describe_space(const struct tenant *tenant, struct kvssd_tenant_stat *stat)
{
	const struct zones *zones = tenant->tenants->zones;
	uint64_t pages = tenant->account.spill_pages + tenant->primary.tree->pages;

	for (uint32_t i = 0; i < tenant->index_count; i++)
		pages += tenant->indexes[i]->tree->pages;
	pages += tenant->expiry.tree ? tenant->expiry.tree->pages : 0;
	stat->index_bytes = pages * BLOB_PAGE;
	/* In a shared zone, the garbage is put down to each in proportion. */
	for (uint32_t i = 0; i < tenant->log.segments.count; i++) {
		const struct segment *segment = &tenant->log.segments.at[i];
		const struct zone *zone = &zones->table[segment->zone];
		uint32_t used = zone->writer ? zones->streams[zone->writer - 1].at.offset :
					       tenant->sched->geometry.zone_size;

		if (segment->live)
			stat->log_bytes +=
				(uint64_t)used * segment_cost(segment) / MAX(zone->live, 1);
	}
}

static bool is_damaged(const struct tenant *tenant)
{
	return tenant->log.damaged || tenant->lost_writes;
}

static void describe(const struct tenant *tenant, struct kvssd_tenant_stat *stat)
{
	const struct tenant_counters *counters = &tenant->counters;

	*stat = (struct kvssd_tenant_stat){
		.tenant = tenant->info,
		.state = is_damaged(tenant) ? KVSSD_TENANT_DAMAGED : 0,
		.used_bytes = tenant_used_bytes(tenant),
		.last_serial = tenant->log.last_serial,
		.cursors = handles_count_cursors(tenant),
		.keys = tenant->log.keys,
		.bytes = tenant->log.bytes,
		.expiring = tenant->log.expiring,
		.snapshots = tenant->log.savepoints.named,
		.snapshot_bytes = tenant->log.savepoints.kept.bytes,
		.bulk_pending = tenant->log.unsorted_from ?
					tenant->log.next_number - tenant->log.unsorted_from :
					0,
		.tree_depth = tenant->primary.tree->run_count,
		.puts = counters->puts,
		.gets = counters->gets,
		.deletes = counters->deletes,
		.queries = counters->queries,
		.bytes_in = counters->bytes_in,
		.bytes_out = counters->bytes_out,
		.flash_page_reads = tenant->account.page_reads,
		.flash_bytes_written = tenant->account.bytes_written,
		.filter_loads = tenant->account.filter_loads,
		.compactions = tenant->account.merges,
		.collected_bytes = tenant->account.moved_bytes,
		.cache_bytes = (uint64_t)tenant->account.cache_pages * BLOB_PAGE,
		.features = FEATURES,
	};
	memcpy(stat->device_uuid, tenant->dev->super.uuid, sizeof(stat->device_uuid));
	if (device_check_media(tenant->dev) || tenant->sched->write_error)
		stat->state |= KVSSD_TENANT_DEVICE_FAILED;
	if (tenants_lack_storage(tenant->tenants))
		stat->state |= KVSSD_TENANT_STORAGE_FULL;
	if (tenant->dev->super.write_features)
		stat->state |= KVSSD_TENANT_DEVICE_NEWER;
	describe_space(tenant, stat);
}

int cmd_stat(struct command *command)
{
	struct fw_port *port = command->fw->sched.port;
	struct kvssd_tenant_stat stat;
	int err = 0;

	while (!err && command->tenant->applying)
		err = wait_briefly(&command->fw->sched, &command->tenant->changed,
				   &command->deadline);
	readers_collect(command->fw, command->tenant->info.nsid);
	describe(command->tenant, &stat);
	stat.available_bytes = tenant_available_bytes(command->tenant);
	latency_report(&command->tenant->get_latency, port, &stat.get_latency);
	latency_report(&command->tenant->write_latency, port, &stat.write_latency);
	command_return(command, &stat, sizeof(stat));
	return err;
}

static const struct tenant *visible_after(struct fw *fw, const struct fw_host *host, uint32_t nsid)
{
	const struct tenant *tenant;

	while (nsid < UINT32_MAX && (tenant = tenant_from(&fw->tenants, nsid + 1))) {
		if (!tenant->creating && host_may_use(host, tenant))
			return tenant;
		nsid = tenant->info.nsid;
	}
	return NULL;
}

bool fw_tenant_after(struct fw *fw, const struct fw_host *host, uint32_t nsid,
		     struct kvssd_tenant_stat *stat)
{
	const struct tenant *tenant = visible_after(fw, host, nsid);

	if (!tenant)
		return false;
	readers_collect(fw, tenant->info.nsid);
	describe(tenant, stat);
	return true;
}

/* False if the host has no room for it. */
static bool list_add(struct fw_request *request, const void *item, uint32_t size)
{
	if (size > request->command.data_len - request->returned)
		return false;
	memcpy((uint8_t *)request->data + request->returned, item, size);
	request->returned += size;
	request->result = request->returned;
	return true;
}

int cmd_tenant_list(struct command *command)
{
	struct fw_request *request = command->request;
	const struct tenant *tenant;

	for (uint32_t nsid = request->command.total_len;
	     (tenant = visible_after(command->fw, request->host, nsid)); nsid = tenant->info.nsid)
		if (!list_add(request, &tenant->info, sizeof(tenant->info)))
			break;
	return 0;
}

int cmd_index_list(struct command *command)
{
	const struct tenant *tenant = command->tenant;

	for (uint32_t i = command->request->command.total_len; i < tenant->index_count; i++) {
		const struct index *index = tenant->indexes[i];
		struct kvssd_index item = { .kind = index->kind };
		struct tree_size size;

		tree_size(index->tree, &size);
		item.entries = size.entries;
		item.bytes = size.pages * BLOB_PAGE;
		item.pending = index_is_building(index) ? index->build_end - index->build_next : 0;
		item.text_len = index->definition.text_len;
		item.program_len = index->definition.program_len;
		memcpy(item.attr, index->attr, index->attr_len);
		if (!list_add(command->request, &item, sizeof(item)))
			break;
	}
	return 0;
}

int cmd_index_text(struct command *command)
{
	const struct index *index = catalog_named(command->tenant, command->key, command->key_len);

	if (!index || !index->definition.text_len)
		return -KVSSD_SC_NO_KEY;
	command_return(command, index->definition.text, index->definition.text_len);
	return 0;
}

void fw_device_stat(struct fw *fw, struct kvssd_device_stat *stat)
{
	const struct fw_geometry *geometry = &fw->sched.geometry;

	device_check_media(&fw->dev);
	readers_collect(fw, 0);
	*stat = (struct kvssd_device_stat){
		.format_version = fw->dev.format,
		.state = (fw->dev.write_refusal ? KVSSD_DEVICE_READ_ONLY : 0) |
			 (fw->dev.super.write_features ? KVSSD_DEVICE_NEWER : 0) |
			 (fw->superblock_damaged ? KVSSD_DEVICE_DAMAGED : 0) |
			 (tenants_lack_storage(&fw->tenants) ? KVSSD_DEVICE_STORAGE_FULL : 0) |
			 (fw->sched.write_error ? KVSSD_DEVICE_FAILED : 0),
		.tenant_generation = fw->tenants.generation,
		.epoch = fw->dev.epoch,
		.page_size = geometry->page_size,
		.zone_size = geometry->zone_size,
		.zones = geometry->zone_count,
		.free_zones = fw->dev.space.free_zones,
		.capacity = (uint64_t)geometry->zone_count * geometry->zone_size,
		.used_bytes = tenants_used_bytes(&fw->tenants),
		.available_bytes = tenants_available_bytes(&fw->tenants),
		.memory_bytes = fw->config.arena_size,
		.flash_page_reads = fw->sched.counters.page_reads,
		.flash_bytes_written = fw->sched.counters.bytes_written,
		.flushes = fw->sched.counters.flushes,
		.checkpoints = fw->dev.checkpoints.committed,
		.zone_resets = fw->sched.counters.zone_resets,
		.media_errors = fw->sched.counters.media_errors,
		.replayed_records = fw->replayed_records,
		.features = FEATURES,
	};
	memcpy(stat->uuid, fw->dev.super.uuid, sizeof(stat->uuid));
	for (uint32_t i = 0; i < fw->tenants.count; i++) {
		stat->tenants += !fw->tenants.table[i]->creating;
		stat->state |= is_damaged(fw->tenants.table[i]) ? KVSSD_DEVICE_DAMAGED : 0;
		stat->keys += fw->tenants.table[i]->log.keys;
		stat->bytes += fw->tenants.table[i]->log.bytes;
		stat->snapshot_bytes += fw->tenants.table[i]->log.savepoints.kept.bytes;
	}
}

int cmd_device_stat(struct command *command)
{
	struct kvssd_device_stat stat;
	int err = tenants_expire(&command->fw->tenants, &command->deadline);

	if (err < 0)
		return err;
	fw_device_stat(command->fw, &stat);
	command_return(command, &stat, sizeof(stat));
	return 0;
}
