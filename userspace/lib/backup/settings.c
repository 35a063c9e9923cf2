// SPDX-License-Identifier: MIT
#include <errno.h>
#include <string.h>

#include "task.h"
#include "kvssd_lineage.h"

void settings_from_tenant(struct tenant_entry *entry, const struct kvssd_tenant *tenant)
{
	entry->nsid = tenant->nsid;
	entry->lineage = kvssd_lineage(tenant);
	entry->mode = tenant->mode;
	entry->weight = tenant->weight;
	entry->quota = tenant->quota;
	entry->reserve = tenant->reserve;
	entry->ttl = tenant->ttl;
	entry->flags = tenant->read_only ? SAVED_READ_ONLY : 0;
	memcpy(entry->name, tenant->name, KVSSD_NAME_MAX);
	memcpy(entry->key_attr, tenant->key_attr, KVSSD_ATTR_MAX);
}

struct kvssd_tenant settings_to_tenant(const struct tenant_entry *entry)
{
	struct kvssd_tenant tenant = {
		.mode = entry->mode,
		.weight = entry->weight,
		.quota = entry->quota,
		.reserve = entry->reserve,
		.ttl = entry->ttl,
		.read_only = (entry->flags & SAVED_READ_ONLY) != 0,
	};

	memcpy(tenant.name, entry->name, sizeof(tenant.name));
	memcpy(tenant.key_attr, entry->key_attr, sizeof(tenant.key_attr));
	return tenant;
}

static int save_index(struct kvssd *kv, const struct kvssd_index *index, struct saved_tenant *saved)
{
	char text[KVSSD_INDEX_EXPR_MAX + 1];
	int len = index->text_len ? kvssd_index_expression(kv, index->attr, text) : 0;

	/* It may just have been dropped. */
	if (len < 0)
		return len == -ENOENT ? 0 : len;
	return saved_tenant_add_item(
		saved, &(struct item){ index->kind, index->attr, strlen(index->attr), text, len });
}

int settings_save(struct kvssd *kv, struct saved_tenant *saved)
{
	struct kvssd_index indexes[KVSSD_INDEXES_MAX] = { 0 };
	struct kvssd_tenant_stat stat;
	int count = kvssd_stat(kv, &stat) ?: kvssd_index_list(kv, indexes), err = 0;

	if (count < 0)
		return count;
	settings_from_tenant(&saved->entry, &stat.tenant);
	saved->entry.last_serial = stat.last_serial;
	saved->entry.time = task_now();
	for (int i = 0; !err && i < count; i++)
		err = save_index(kv, &indexes[i], saved);
	return err;
}
