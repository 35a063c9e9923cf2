// SPDX-License-Identifier: MIT
#include "fw.h"

#define SPILL_ALLOWANCE_MIN (64ULL << 20)

static uint32_t place_of(const struct tenants *tenants, uint32_t nsid)
{
	uint32_t low = 0, high = tenants->count;

	while (low < high) {
		uint32_t middle = (low + high) / 2;

		if (tenants->table[middle]->info.nsid < nsid)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

struct tenant *tenant_from(const struct fw *fw, uint32_t nsid)
{
	uint32_t i = place_of(&fw->tenants, nsid);

	return i < fw->tenants.count ? fw->tenants.table[i] : NULL;
}

struct tenant *tenant_find(const struct fw *fw, uint32_t nsid)
{
	struct tenant *tenant = tenant_from(fw, nsid);

	return tenant && tenant->info.nsid == nsid && !tenant->creating ? tenant : NULL;
}

void tenant_hold(struct tenant *tenant)
{
	tenant->refs++;
}

void tenant_put(struct tenant *tenant)
{
	struct fw *fw = tenant->fw;

	if (--tenant->refs) {
		if (unlikely(tenant->destroyed))
			wake_all(&tenant->changed);
		return;
	}
	fw->tenants.lingering -= tenant->destroyed;
	space_release_sort(tenant);
	catalog_free(tenant);
	tree_retire(tenant->primary);
	bitmap_free(fw, &tenant->log.live);
	segments_free(tenant);
	cache_forget_account(fw, &tenant->account);
	heap_free(&fw->heap, tenant);
}

static bool is_name(const char *name, uint32_t len)
{
	for (uint32_t i = 0; i < len; i++) {
		char c = name[i];

		if (!((c | 0x20) >= 'a' && (c | 0x20) <= 'z') && !(c >= '0' && c <= '9') &&
		    !(i && (c == '_' || c == '.' || c == '-')))
			return false;
	}
	return len;
}

int tenant_check_info(const struct kvssd_tenant *info)
{
	uint32_t name_len = text_length(info->name, KVSSD_NAME_MAX);
	uint32_t attr_len = text_length(info->key_attr, KVSSD_ATTR_MAX);

	if (!is_name(info->name, name_len) ||
	    !bytes_are_zero(info->name + name_len, sizeof(info->name) - name_len) ||
	    !bytes_are_zero(info->key_attr + attr_len, sizeof(info->key_attr) - attr_len) ||
	    !bytes_are_zero(info->reserved, sizeof(info->reserved)) || info->set ||
	    info->mode > KVSSD_MODE_HASH || !info->weight || info->weight > KVSSD_WEIGHT_MAX)
		return -KVSSD_SC_INVALID;
	return 0;
}

void tenant_configure(struct tenant *tenant, uint64_t quota, uint32_t weight)
{
	tenant->info.quota = quota;
	tenant->info.weight = weight;
	tenant->account.spill_limit = quota ? MAX(quota, SPILL_ALLOWANCE_MIN) / BLOB_PAGE * 4 : 0;
	share_reweigh(tenant->fw, &tenant->account, weight);
	cache_set_weight(tenant->fw, &tenant->account, weight);
}

int tenant_add(struct fw *fw, const struct kvssd_tenant *info, uint32_t lane, struct tenant **added)
{
	struct tenants *tenants = &fw->tenants;
	struct tenant *tenant;

	if (tenants->count == KVSSD_TENANTS_MAX)
		return -KVSSD_SC_TOO_MANY;
	if (heap_grow(&fw->heap, &tenants->table, &tenants->capacity, tenants->count + 1,
		      sizeof(struct tenant *)))
		return -KVSSD_SC_NO_MEMORY;
	tenant = heap_zalloc(&fw->heap, sizeof(*tenant));
	if (!tenant)
		return -KVSSD_SC_NO_MEMORY;
	tenant->primary = tree_create(fw, tenant, &primary_tree_type);
	if (!tenant->primary) {
		heap_free(&fw->heap, tenant);
		return -KVSSD_SC_NO_MEMORY;
	}
	tenant->fw = fw;
	tenant->refs = 1;
	tenant->info = *info;
	tenant->log.lane = &fw->lanes[lane];
	tenant->log.next_number = 1;
	tenant->checkpointed_number = 1;
	tenant_configure(tenant, info->quota, info->weight);
	tenants->table[tenants->count++] = tenant;
	*added = tenant;
	return 0;
}

/* The caller inherits the table's reference. */
void tenant_remove(struct tenant *tenant)
{
	struct tenants *tenants = &tenant->fw->tenants;
	uint32_t i = place_of(tenants, tenant->info.nsid);

	memmove(&tenants->table[i], &tenants->table[i + 1],
		(--tenants->count - i) * sizeof(struct tenant *));
	tenant->destroyed = true;
	tenants->lingering++;
	tenant->primary->retired = true;
	wake_all(&tenant->changed);
}

int tenant_result(struct tenant *tenant, int err)
{
	if (unlikely(err == -KVSSD_SC_DAMAGED))
		tenant->damaged = true;
	return err;
}

bool tenant_is_readable(const struct tenant *tenant)
{
	return !tenant->applying && !tenant->repairing && !tenant->unsorted_from &&
	       !tenant->destroyed && !tenant->lost_writes;
}

int tenant_readable(struct tenant *tenant, uint64_t *deadline)
{
	while (unlikely(!tenant_is_readable(tenant))) {
		int err;

		if (tenant->destroyed)
			err = -KVSSD_SC_NO_TENANT;
		else if (tenant->applying || tenant->repairing)
			err = wait_briefly(tenant->fw, &tenant->changed, deadline);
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
		lock_take(tenant->fw, &tenant->lock);
		if (likely(tenant_is_readable(tenant)))
			return 0;
		lock_give(&tenant->lock);
	}
}
