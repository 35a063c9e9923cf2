// SPDX-License-Identifier: MIT
#include "tenant/tenant.h"

#include "base/search.h"
#include "tenant/room.h"

/* Under a quota, snapshots may keep twice as much on flash, and spills four times. */
#define SNAPSHOT_ALLOWANCE_MIN (64ULL << 20)
#define SPILL_ALLOWANCE_MIN (256ULL << 20)
/* The roots have two zones open, and so do the blobs. Moved records have one. */
#define OTHER_OPEN_ZONES 5U

static uint32_t place_of(const struct tenants *tenants, uint32_t nsid)
{
	return lower_bound(i, 0, tenants->count, tenants->table[i]->info.nsid < nsid);
}

struct tenant *tenant_from(const struct tenants *tenants, uint32_t nsid)
{
	uint32_t i = place_of(tenants, nsid);

	return i < tenants->count ? tenants->table[i] : NULL;
}

struct tenant *tenant_find(const struct tenants *tenants, uint32_t nsid)
{
	struct tenant *tenant = tenant_from(tenants, nsid);

	return tenant && tenant->info.nsid == nsid && !tenant->creating ? tenant : NULL;
}

static void destroy(struct account *account)
{
	struct tenant *tenant = container_of(account, struct tenant, account);

	tenant->tenants->lingering -= tenant->destroyed;
	primary_set_barred(&tenant->primary, false);
	room_release_sort(tenant);
	catalog_free(tenant);
	expiry_start_over(tenant, 0);
	tree_retire(tenant->primary.tree);
	log_free(&tenant->log);
	latency_free(&tenant->get_latency, tenant->sched);
	latency_free(&tenant->write_latency, tenant->sched);
	cache_forget_account(tenant->tenants->zones, account);
	list_remove(&tenant->sched->accounts, &account->link);
	heap_free(&tenant->sched->heap, tenant);
}

bool name_is_valid(const char *name)
{
	uint32_t len = text_length(name, KVSSD_NAME_MAX);

	for (uint32_t i = 0; i < len; i++) {
		char c = name[i];

		if (!((c | 0x20) >= 'a' && (c | 0x20) <= 'z') && !(c >= '0' && c <= '9') &&
		    !(i && (c == '_' || c == '.' || c == '-')))
			return false;
	}
	return len && bytes_are_zero(name + len, KVSSD_NAME_MAX + 1 - len);
}

int tenant_check_info(const struct kvssd_tenant *info)
{
	uint32_t attr_len = text_length(info->key_attr, KVSSD_ATTR_MAX);

	if (!name_is_valid(info->name) ||
	    !bytes_are_zero(info->key_attr + attr_len, sizeof(info->key_attr) - attr_len) ||
	    !bytes_are_zero(info->reserved, sizeof(info->reserved)) || info->set ||
	    info->reserved0 || info->read_only > 1 || info->ttl > KVSSD_TTL_MAX ||
	    info->mode > KVSSD_MODE_HASH || !info->weight || info->weight > KVSSD_WEIGHT_MAX)
		return -KVSSD_SC_INVALID;
	return 0;
}

static uint64_t allowance(uint64_t quota, uint32_t times, uint64_t least)
{
	return quota ? MAX(MIN(quota, UINT64_MAX / times) * times, least) : 0;
}

void tenant_configure(struct tenant *tenant, const struct kvssd_tenant *info)
{
	tenant->dev->space.reserves += info->reserve - tenant->info.reserve;
	tenant->info.reserve = info->reserve;
	tenant->info.quota = info->quota;
	tenant->info.weight = info->weight;
	tenant->info.ttl = info->ttl;
	tenant->info.read_only = info->read_only;
	tenant->log.snapshot_limit = allowance(info->quota, 2, SNAPSHOT_ALLOWANCE_MIN);
	tenant->account.spill_limit = allowance(info->quota, 4, SPILL_ALLOWANCE_MIN) / BLOB_PAGE;
	share_reweigh(tenant->sched, &tenant->account, info->weight);
	cache_set_weight(tenant->tenants->zones, &tenant->account, info->weight);
}

static void leave_stream(struct tenant *tenant)
{
	tenant->dev->space.log_streams -= !--tenant->tenants->stream_users[tenant->log.stream->id];
}

void tenant_set_stream(struct tenant *tenant, uint32_t stream)
{
	if (tenant->log.stream)
		leave_stream(tenant);
	tenant->log.stream = &tenant->tenants->zones->streams[stream];
	tenant->dev->space.log_streams += !tenant->tenants->stream_users[stream]++;
}

uint32_t tenants_stream_end(const struct tenants *tenants)
{
	uint32_t open = tenants->sched->geometry.max_open_zones;
	uint32_t count = tenants->dev->super.log_streams;

	return STREAM_FIRST_LOG + (open ? MIN(count, open - OTHER_OPEN_ZONES) : count);
}

uint32_t tenants_quietest_stream(const struct tenants *tenants, bool may_be_unused)
{
	uint32_t best = STREAM_FIRST_LOG, fewest = UINT32_MAX;

	for (uint32_t i = best; i < tenants_stream_end(tenants); i++) {
		uint32_t users = tenants->stream_users[i];

		if (users < fewest && (users || may_be_unused)) {
			fewest = users;
			best = i;
		}
	}
	return best;
}

int tenant_add(struct tenants *tenants, const struct kvssd_tenant *info, uint32_t stream,
	       struct tenant **added)
{
	struct sched *sched = tenants->sched;
	struct tenant *tenant;

	if (tenants->count == KVSSD_TENANTS_MAX)
		return -KVSSD_SC_TOO_MANY;
	if (heap_grow(&sched->heap, &tenants->table, &tenants->capacity, tenants->count + 1,
		      sizeof(struct tenant *)))
		return -KVSSD_SC_NO_MEMORY;
	tenant = heap_alloc(&sched->heap, sizeof(*tenant));
	if (!tenant)
		return -KVSSD_SC_NO_MEMORY;
	*tenant = (struct tenant){ .sched = sched,
				   .dev = tenants->dev,
				   .tenants = tenants,
				   .account = { .refs = 1, .destroy = destroy },
				   .checkpointed_number = 1,
				   .info = *info };
	log_init(&tenant->log, tenants->logs, info->nsid, NULL);
	if (primary_init(&tenant->primary, tenants->forest, &tenant->account, &tenant->log,
			 info->mode == KVSSD_MODE_HASH)) {
		heap_free(&sched->heap, tenant);
		return -KVSSD_SC_NO_MEMORY;
	}
	tenant->account.owner = tenant->log.owner;
	tenant->info.reserve = 0;
	tenant_configure(tenant, info);
	tenant_set_stream(tenant, stream);
	list_append(&sched->accounts, &tenant->account.link);
	tenants->table[tenants->count++] = tenant;
	*added = tenant;
	return 0;
}

void tenant_remove(struct tenant *tenant)
{
	struct tenants *tenants = tenant->tenants;
	uint32_t place = place_of(tenants, tenant->info.nsid);

	memmove(&tenants->table[place], &tenants->table[place + 1],
		(--tenants->count - place) * sizeof(struct tenant *));
	tenant->destroyed = true;
	primary_forget(&tenant->primary);
	tenants->lingering++;
	tenant->dev->space.reserves -= tenant->info.reserve;
	leave_stream(tenant);
	tenant->primary.tree->retired = true;
	if (tenant->expiry.tree)
		tenant->expiry.tree->retired = true;
	for (uint32_t i = 0; i < tenant->index_count; i++)
		tenant->indexes[i]->tree->retired = true;
	/* Whoever waits for a merge of these trees must learn that none will come. */
	wake_all(&tenants->forest->progress);
	wake_all(&tenant->changed);
}

int tenant_result(struct tenant *tenant, int err)
{
	if (unlikely(err == -KVSSD_SC_DAMAGED))
		log_note_damage(&tenant->log);
	return err;
}

int tenant_readable(struct tenant *tenant, uint64_t *deadline)
{
	while (unlikely(!tenant_is_readable(tenant))) {
		int err;

		if (tenant->destroyed)
			err = -KVSSD_SC_NO_TENANT;
		else if (tenant->applying || tenant->log.being_repaired)
			err = wait_briefly(tenant->sched, &tenant->changed, deadline);
		else if (tenant->lost_writes)
			err = -KVSSD_SC_DAMAGED;
		else
			err = job_wait_sorted(tenant, deadline);
		if (err)
			return err;
	}
	return 0;
}

int tenant_lock_readable(struct tenant *tenant, uint64_t *deadline)
{
	for (;;) {
		int err = tenant_readable(tenant, deadline);

		if (err)
			return err;
		lock_take(tenant->sched, &tenant->lock);
		if (likely(tenant_is_readable(tenant)))
			return 0;
		lock_give(&tenant->lock);
	}
}
