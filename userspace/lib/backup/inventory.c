// SPDX-License-Identifier: MIT
#include <errno.h>
#include <inttypes.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include "error.h"
#include "inventory.h"
#include "name.h"
#include "serial_key.h"

#define MAGIC "kvssd backup\r\n\032"
#define ITEMS_LEN_MAX (8U << 20)

struct item_header {
	uint8_t type;
	uint8_t key_len;
	uint16_t text_len;
};

int saved_tenant_add_item(struct saved_tenant *tenant, const struct item *item)
{
	const struct item_header header = { item->type, item->key_len, item->text_len };
	size_t len = tenant->entry.items_len + sizeof(header) + item->key_len + item->text_len;
	char *items = realloc(tenant->items, len), *at;

	if (!items)
		return fail_plainly(-ENOMEM);
	at = mempcpy(items + tenant->entry.items_len, &header, sizeof(header));
	at = mempcpy(at, item->key, item->key_len);
	if (item->text_len)
		memcpy(at, item->text, item->text_len);
	tenant->items = items;
	tenant->entry.items_len = len;
	return 0;
}

void saved_tenant_clear(struct saved_tenant *tenant)
{
	free(tenant->items);
	memset(tenant, 0, sizeof(*tenant));
}

bool saved_tenant_next_item(const struct saved_tenant *tenant, size_t *position, struct item *item)
{
	size_t left = tenant->entry.items_len - *position;
	struct item_header header;
	const char *key;

	if (left < sizeof(header))
		return false;
	memcpy(&header, tenant->items + *position, sizeof(header));
	if (left - sizeof(header) < (size_t)header.key_len + header.text_len)
		return false;
	key = tenant->items + *position + sizeof(header);
	*item = (struct item){ header.type, key, header.key_len, key + header.key_len,
			       header.text_len };
	*position += sizeof(header) + header.key_len + header.text_len;
	return true;
}

/* Each is seeded with the one before, so that no entry can be dropped or moved. */
static uint64_t checksum_of(const struct saved_tenant *tenant, uint64_t before)
{
	uint64_t seed =
		backup_checksum(&tenant->entry, offsetof(struct tenant_entry, checksum), before);

	return backup_checksum(tenant->items ?: "", tenant->entry.items_len, seed);
}

static bool items_are_sound(const struct saved_tenant *tenant)
{
	size_t position = 0, indexes = 0;
	struct item item;

	while (saved_tenant_next_item(tenant, &position, &item)) {
		bool is_index = item.type >= KVSSD_INDEX_VALUE && item.type <= KVSSD_INDEX_BITMAP;

		if (!item.key_len ||
		    (!is_index && item.type != ITEM_LOST_KEY && item.type != ITEM_OLDER_KEY))
			return false;
		if (is_index &&
		    (++indexes > KVSSD_INDEXES_MAX || item.text_len > KVSSD_INDEX_EXPR_MAX ||
		     memchr(item.key, '\0', item.key_len + item.text_len)))
			return false;
	}
	return position == tenant->entry.items_len;
}

static bool entry_is_sound(const struct tenant_entry *entry)
{
	return !entry->name[KVSSD_NAME_MAX] && !check_tenant_name(entry->name) &&
	       !entry->key_attr[KVSSD_ATTR_MAX] && entry->mode <= KVSSD_MODE_HASH &&
	       entry->weight && entry->weight <= KVSSD_WEIGHT_MAX && entry->ttl <= KVSSD_TTL_MAX &&
	       entry->last_serial <= SERIAL_MAX && entry->items_len <= ITEMS_LEN_MAX &&
	       !(entry->flags & ~(SAVED_READ_ONLY | SAVED_UNREAD)) &&
	       (entry->layer || entry->flags & SAVED_UNREAD);
}

static int read_tenant(const struct folder *folder, const char *name, uint64_t *offset,
		       uint64_t before, struct saved_tenant *tenant)
{
	struct tenant_entry *entry = &tenant->entry;
	int err = folder_read(folder, name, *offset, entry, sizeof(*entry));

	if (err || !entry_is_sound(entry))
		return err ?: folder_damaged(folder, name);
	*offset += sizeof(*entry);
	if (entry->items_len) {
		tenant->items = malloc(entry->items_len);
		err = tenant->items ?
			      folder_read(folder, name, *offset, tenant->items, entry->items_len) :
			      fail_plainly(-ENOMEM);
		*offset += entry->items_len;
	}
	if (!err && (entry->checksum != checksum_of(tenant, before) || !items_are_sound(tenant)))
		err = folder_damaged(folder, name);
	return err;
}

int inventory_read(const struct folder *folder, uint64_t number, struct inventory *inventory)
{
	const struct file_name name = inventory_name(number);
	struct inventory_header header;
	uint64_t size = 0, offset = sizeof(header), before;
	int err = folder_read_header(folder, name.text, MAGIC, &header, sizeof(header), &size);

	*inventory = (struct inventory){ 0 };
	if (err)
		return err;
	if (header.number != number || !header.keep || header.keep > KVSSD_BACKUP_KEEP_MAX ||
	    header.tenants > size / sizeof(struct tenant_entry))
		return folder_damaged(folder, name.text);
	inventory->tenants = calloc((size_t)header.tenants + 1, sizeof(*inventory->tenants));
	if (!inventory->tenants)
		return fail_plainly(-ENOMEM);
	inventory->header = header;
	before = header.checksum;
	for (uint32_t i = 0; !err && i < header.tenants; i++) {
		err = read_tenant(folder, name.text, &offset, before, &inventory->tenants[i]);
		before = inventory->tenants[i].entry.checksum;
	}
	return err || offset == size ? err : folder_damaged(folder, name.text);
}

int inventory_find(const struct folder *folder, uint64_t number, struct inventory *inventory)
{
	uint64_t *numbers;
	int count = folder_list_inventories(folder, &numbers), err;

	*inventory = (struct inventory){ 0 };
	if (count <= 0)
		err = count ?: fail(-ENOENT, "%s holds no backup", folder->path);
	else if (number && !bsearch(&number, numbers, count, sizeof(number), compare_numbers))
		err = fail(-ENOENT,
			   "%s holds no backup %" PRIu64 "; its oldest is %" PRIu64
			   ", and its newest %" PRIu64,
			   folder->path, number, numbers[0], numbers[count - 1]);
	else
		err = inventory_read(folder, number ?: numbers[count - 1], inventory);
	free(numbers);
	return err;
}

/* A later device may have settings or indexes that a reader would take for damage. */
static int check_tenants(const struct inventory *inventory)
{
	for (uint32_t i = 0; i < inventory->header.tenants; i++) {
		const struct saved_tenant *tenant = &inventory->tenants[i];

		if (!entry_is_sound(&tenant->entry) || !items_are_sound(tenant))
			return fail(-EPROTO,
				    "a setting or an index of namespace %" PRIu32
				    " is unknown to this kvssd, so no backup was made",
				    tenant->entry.nsid);
	}
	return 0;
}

int inventory_write(struct folder *folder, struct inventory *inventory)
{
	struct inventory_header *header = &inventory->header;
	int fd = check_tenants(inventory) ?: folder_create(folder, UNFINISHED_NAME), err;
	uint64_t offset = sizeof(*header), before;

	if (fd < 0)
		return fd;
	header_seal(header, sizeof(*header), MAGIC);
	before = header->checksum;
	err = folder_write(folder, UNFINISHED_NAME, fd, 0, header, sizeof(*header));
	for (uint32_t i = 0; !err && i < header->tenants; i++) {
		struct saved_tenant *tenant = &inventory->tenants[i];
		struct tenant_entry *entry = &tenant->entry;

		before = entry->checksum = checksum_of(tenant, before);
		err = folder_write(folder, UNFINISHED_NAME, fd, offset, entry, sizeof(*entry)) ?:
			      folder_write(folder, UNFINISHED_NAME, fd, offset + sizeof(*entry),
					   tenant->items, entry->items_len);
		offset += sizeof(*entry) + entry->items_len;
	}
	return folder_finish(folder, UNFINISHED_NAME, fd, err) ?:
		       folder_commit(folder, inventory_name(header->number).text);
}

void inventory_describe(const struct inventory *inventory, const struct saved_tenant *tenant,
			struct kvssd_backup_info *info)
{
	*info = (struct kvssd_backup_info){
		.number = inventory->header.number,
		.tenants = tenant ? 1 : inventory->header.tenants,
		.time = tenant ? tenant->entry.time : inventory->header.time,
	};
	memcpy(info->device_uuid, inventory->header.uuid, sizeof(info->device_uuid));
	if (tenant)
		memcpy(info->tenant, tenant->entry.name, sizeof(info->tenant));
	else if (inventory->header.hidden)
		info->state = KVSSD_BACKUP_INCOMPLETE;
	for (uint32_t i = 0; i < info->tenants; i++) {
		const struct tenant_entry *entry = &(tenant ?: &inventory->tenants[i])->entry;

		info->records += entry->contents.records;
		info->bytes += entry->contents.bytes;
		if (entry->damaged || entry->flags & SAVED_UNREAD)
			info->state = KVSSD_BACKUP_INCOMPLETE;
	}
}

struct saved_tenant *inventory_add(struct inventory *inventory)
{
	struct saved_tenant *tenants = reallocarray(
		inventory->tenants, (size_t)inventory->header.tenants + 1, sizeof(*tenants));

	if (!tenants)
		return NULL;
	inventory->tenants = tenants;
	return memset(&tenants[inventory->header.tenants++], 0, sizeof(*tenants));
}

void inventory_drop(struct inventory *inventory, struct saved_tenant *tenant)
{
	const struct saved_tenant *last = &inventory->tenants[--inventory->header.tenants];

	free(tenant->items);
	memmove(tenant, tenant + 1, (last - tenant) * sizeof(*tenant));
}

struct saved_tenant *inventory_named(const struct inventory *inventory, const char *name)
{
	for (uint32_t i = 0; i < inventory->header.tenants; i++)
		if (!strcmp(inventory->tenants[i].entry.name, name))
			return &inventory->tenants[i];
	return NULL;
}

struct saved_tenant *inventory_with_nsid(const struct inventory *inventory, uint32_t nsid)
{
	for (uint32_t i = 0; i < inventory->header.tenants; i++)
		if (inventory->tenants[i].entry.nsid == nsid)
			return &inventory->tenants[i];
	return NULL;
}

void inventory_free(struct inventory *inventory)
{
	for (uint32_t i = 0; i < inventory->header.tenants; i++)
		free(inventory->tenants[i].items);
	free(inventory->tenants);
	*inventory = (struct inventory){ 0 };
}
