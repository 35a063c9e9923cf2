// SPDX-License-Identifier: MIT
/* The owner's side of the readers (read/reader.h): their permits and their reports. */
#include "cmd/command.h"
#include "read/reader.h"

size_t fw_reader_size(void)
{
	return sizeof(struct fw_reader);
}

void fw_reader_open(struct fw *fw, struct fw_reader *reader, const struct fw_reader_config *config)
{
	memset(reader, 0, offsetof(struct fw_reader, buffer));
	reader->fw = fw;
	reader->port = fw->sched.port;
	reader->config = *config;
	reader->cache = cache_map_of(&fw->zones.cache);
	reader->bulletin = &fw->sched.bulletin;
	memcpy(reader->seed, fw->dev.super.seed, sizeof(reader->seed));
	reader->zone_size = fw->sched.geometry.zone_size;
	reader->page_shift = fw->sched.page_shift;
	list_append(&fw->requests.readers, &reader->link);
}

static void collect_timings(struct tenant *tenant, const struct permit *permit, uint64_t from,
			    uint64_t to)
{
	for (uint64_t i = to - MIN(to - from, READER_TIMINGS); i < to; i++) {
		const struct timing *timing = &permit->timings[i % READER_TIMINGS];

		latency_add(&tenant->get_latency, tenant->sched, shared_load(timing->started_ns),
			    shared_load(timing->ns), shared_load(timing->weight));
	}
}

/* Adds to a tenant's counts what a reader has done since the last call. NULL if nothing. */
static struct tenant *collect(struct fw *fw, struct permit *permit)
{
	struct reader_counts now = { shared_load(permit->counts.gets),
				     shared_load(permit->counts.bytes),
				     shared_load(permit->counts.page_reads),
				     shared_load(permit->counts.timings) };
	struct reader_counts before = permit->collected;
	struct tenant *tenant;

	if (!memcmp(&now, &before, sizeof(now)))
		return NULL;
	permit->collected = now;
	fw->sched.counters.page_reads += now.page_reads - before.page_reads;
	tenant = tenant_find(&fw->tenants, permit->nsid);
	if (!tenant)
		return NULL;
	collect_timings(tenant, permit, before.timings, now.timings);
	tenant->counters.gets += now.gets - before.gets;
	tenant->counters.bytes_out += now.bytes - before.bytes;
	tenant->account.page_reads += now.page_reads - before.page_reads;
	tenant->account.cache_period = fw->zones.cache.period;
	if (tenant_is_readable(tenant))
		addresses_count_gets(&tenant->primary.addresses, now.gets - before.gets);
	return tenant;
}

static void collect_all_of(struct fw_reader *reader)
{
	for (uint64_t left = reader->permits_used; left; left &= left - 1)
		collect(reader->fw, &reader->permits[__builtin_ctzll(left)]);
}

void readers_collect(struct fw *fw, uint32_t nsid)
{
	list_for_each(struct fw_reader, reader, &fw->requests.readers, link) {
		if (nsid)
			collect(fw, reader_permit(reader, nsid));
		else
			collect_all_of(reader);
	}
}

static void renew_permit(struct fw_reader *reader, uint32_t nsid)
{
	struct tenant *tenant = tenant_find(&reader->fw->tenants, nsid);
	struct permit *permit = reader_permit(reader, nsid);

	if (!tenant || !host_may_use(reader->config.host, tenant))
		return;
	if (permit->nsid != nsid)
		collect(reader->fw, permit);
	tenant_vouch(tenant);
	reader->permits_used |= 1ULL << nsid % READER_PERMITS;
	if (permit->nsid != nsid)
		permit->skip_limit = 1;
	permit->nsid = nsid;
	permit->hashed = tenant->primary.hashed;
	permit->stream = (uint8_t)tenant->log.stream->id;
	permit->layout = tenant->primary.addresses.layout;
	permit->account = &tenant->account;
}

static void grant_wishes(struct fw_reader *reader)
{
	struct tenant *tenant = NULL;

	if (reader->wishes_hot_record)
		tenant = tenant_find(&reader->fw->tenants, reader->reading.permit->nsid);
	if (tenant)
		addresses_promise_hot(&tenant->primary.addresses, reader->reading.hash);
	reader->fw->zones.cache.wished = reader->wished_pages;
	reader->wishes_hot_record = false;
	reader->wished_pages = 0;
}

static void take_news(struct fw_reader *reader)
{
	struct fw *fw = reader->fw;

	while (reader->touch_count)
		cache_touch(&fw->zones, reader->touched[--reader->touch_count]);
	for (uint64_t left = reader->permits_used; left; left &= left - 1) {
		struct permit *permit = &reader->permits[__builtin_ctzll(left)];
		const struct tenant *tenant = collect(fw, permit);

		if (tenant)
			permit->skip_limit = latency_skip_limit(&tenant->get_latency, &fw->sched);
	}
	reader->gets = 0;
	reader->has_timings = false;
	reader->cache_period = fw->zones.cache.period;
}

void fw_reader_report(struct fw_reader *reader, uint32_t nsid)
{
	grant_wishes(reader);
	if (reader->gets >= GETS_PER_REPORT || reader->has_timings || fw_reader_has_news(reader))
		take_news(reader);
	reader->cache_has_spare = cache_has_spare(&reader->fw->zones.cache);
	if (nsid)
		renew_permit(reader, nsid);
}

void fw_reader_close(struct fw_reader *reader)
{
	collect_all_of(reader);
	list_remove(&reader->fw->requests.readers, &reader->link);
}

/* It must take nothing that dispatch.c would refuse, or would read in another way. */
bool fw_get_from(const struct kvssd_command *command, uint8_t key[KVSSD_INLINE_KEY_MAX],
		 struct fw_get *get)
{
	bool keeps = command->flags == (KVSSD_CMD_HANDLE | KVSSD_CMD_KEEP);
	bool standard = command->opcode == KVSSD_CMD_KV_RETRIEVE;
	bool is_short = command->key_len <= KVSSD_INLINE_KEY_MAX_WITH_HANDLE;

	if ((command->opcode != KVSSD_CMD_GET && !standard) || command->reserved ||
	    command->metadata || (command->flags && (!keeps || standard)) ||
	    command->nsid <= KVSSD_ANCHOR_NSID || command->data_len > KVSSD_CHUNK_MAX ||
	    !command->key_len || command->key_len > KVSSD_INLINE_KEY_MAX ||
	    (is_short ? command->total_len : keeps || standard))
		return false;
	memcpy(key, command->key0, 8);
	memcpy(key + 8, command->key8, 8);
	memcpy(key + 16, command->key16, 8);
	*get = (struct fw_get){ .nsid = command->nsid,
				.key = key,
				.key_len = command->key_len,
				.data_len = command->data_len,
				.whole = keeps };
	return true;
}
