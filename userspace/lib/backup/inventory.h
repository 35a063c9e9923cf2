/* SPDX-License-Identifier: MIT */
/* An inventory is the file that makes a backup: a device's tenants, and the top layer of each. */
#ifndef KVSSD_LIB_BACKUP_INVENTORY_H
#define KVSSD_LIB_BACKUP_INVENTORY_H

#include "dump_format.h"
#include "layer.h"

#define SAVED_READ_ONLY (1U << 0)
/* The tenant could not be read. Its entry is an earlier backup's, or has no layer. */
#define SAVED_UNREAD (1U << 1)

#define DAMAGED_KEYS_MAX 16384U /* of one tenant, that a backup names */

struct inventory_header {
	struct signature signature;
	uint8_t uuid[16];
	uint64_t time;
	uint32_t number;
	uint32_t keep;
	uint32_t tenants;
	uint32_t hidden; /* further tenants, which the host was not granted */
	uint64_t checksum;
};

struct tenant_entry {
	uint32_t nsid, mode, weight, flags;
	uint64_t lineage; /* see kvssd_lineage.h */
	uint64_t quota, reserve, ttl, last_serial;
	uint64_t time; /* when it was read */
	uint64_t layer;
	struct contents contents;
	uint64_t damaged; /* records that could not be read */
	char name[KVSSD_NAME_MAX + 1];
	char key_attr[KVSSD_ATTR_MAX + 1];
	uint64_t items_len;
	uint64_t checksum;
};

/* Below these, an item's type is the kind of an index. */
enum item_type {
	ITEM_LOST_KEY = 16, /* of a damaged record */
	ITEM_OLDER_KEY = 17, /* likewise, but the chain has the key's record of an earlier backup */
};

struct item {
	uint8_t type;
	const char *key; /* or an index's attribute */
	size_t key_len;
	const char *text; /* an index's expression */
	size_t text_len;
};

static inline struct dump_item index_of_item(const struct item *item)
{
	return (struct dump_item){
		DUMP_INDEX, item->type, item->key, item->key_len, item->text, item->text_len, 0,
	};
}

struct saved_tenant {
	struct tenant_entry entry;
	char *items;
};

struct inventory {
	struct inventory_header header;
	struct saved_tenant *tenants;
};

int saved_tenant_add_item(struct saved_tenant *tenant, const struct item *item);
void saved_tenant_clear(struct saved_tenant *tenant);
/* Steps through them, from *position 0. False at the end. */
bool saved_tenant_next_item(const struct saved_tenant *tenant, size_t *position, struct item *item);

/* It needs inventory_free() also if it fails. */
int inventory_read(const struct folder *folder, uint64_t number, struct inventory *inventory);
/* The one of this number, or with 0, the newest. -ENOENT if there is none. Likewise. */
int inventory_find(const struct folder *folder, uint64_t number, struct inventory *inventory);
/* Durably, and whole or not at all. -EPROTO if a tenant would not pass inventory_read(). */
int inventory_write(struct folder *folder, struct inventory *inventory);
/* Of one tenant in it, or with NULL, of all. */
void inventory_describe(const struct inventory *inventory, const struct saved_tenant *tenant,
			struct kvssd_backup_info *info);
/* Appends a zeroed tenant, or gives NULL for lack of memory. The others may move. */
struct saved_tenant *inventory_add(struct inventory *inventory);
void inventory_drop(struct inventory *inventory, struct saved_tenant *tenant);
/* These give NULL if there is none. */
struct saved_tenant *inventory_named(const struct inventory *inventory, const char *name);
struct saved_tenant *inventory_with_nsid(const struct inventory *inventory, uint32_t nsid);
/* Leaves it empty. */
void inventory_free(struct inventory *inventory);

#endif
