// SPDX-License-Identifier: MIT
/*
 * The way from a key to its record. A hash tenant's tree holds a keyed 128-bit
 * hash in place of the key, so its entries are small and evenly spread whatever
 * the keys are.
 */
#include "base/siphash.h"
#include "fw.h"
#include "log/snapshot.h"

static int keep_needed(struct tenant *tenant, const struct tree_entry *entry)
{
	return record_is_needed(tenant, entry->ref.number);
}

const struct tree_type primary_tree_type = { .unique = true, .keep = keep_needed };

bool primary_is_ordered(const struct tenant *tenant)
{
	return tenant->info.mode == KVSSD_MODE_LSM;
}

const uint8_t *primary_key(const struct tenant *tenant, const uint8_t *key, uint32_t *len,
			   uint8_t buf[SIPHASH_SIZE])
{
	if (likely(primary_is_ordered(tenant)))
		return key;
	siphash128(tenant->fw->super.seed, key, *len, buf);
	*len = SIPHASH_SIZE;
	return buf;
}

static uint64_t hash_of(const struct tenant *tenant, const uint8_t *key, uint32_t key_len)
{
	uint8_t buf[SIPHASH_SIZE];

	key = primary_key(tenant, key, &key_len, buf);
	return tree_hash(tenant->primary, key, key_len);
}

static int look_up(struct tenant *tenant, const uint8_t *key, uint32_t key_len, bool for_get,
		   struct record_ref *ref)
{
	struct tenant *reader = for_get ? tenant : NULL;
	uint8_t buf[SIPHASH_SIZE];
	uint64_t deaths;
	int found;

	key = primary_key(tenant, key, &key_len, buf);
	/* A record that died during a wait may have been replaced. */
	do {
		deaths = tenant->deaths;
		found = tree_find(tenant->primary, key, key_len, reader, ref);
		if (found <= 0)
			return found;
		found = bitmap_test(tenant->fw, &tenant->log.live, ref->number);
	} while (!found && deaths != tenant->deaths);
	if (found > 0 && for_get)
		addresses_enter(tenant, tree_hash(tenant->primary, key, key_len), ref);
	return found;
}

int primary_lookup(struct tenant *tenant, const uint8_t *key, uint32_t key_len,
		   struct record_ref *ref)
{
	return look_up(tenant, key, key_len, false, ref);
}

int primary_get(struct tenant *tenant, const uint8_t *key, uint32_t key_len, struct record_ref *ref)
{
	return look_up(tenant, key, key_len, true, ref);
}

bool primary_guess(struct tenant *tenant, const uint8_t *key, uint32_t key_len, uint8_t *buf,
		   uint32_t room, struct record *record)
{
	struct address at;

	if (!tenant_is_readable(tenant) ||
	    !addresses_find(tenant, hash_of(tenant, key, key_len), &at) || at.size > room ||
	    log_read_at(tenant, at.segment->zone, at.offset, at.size, at.cold, buf, record))
		return false;
	/* The last step that can wait comes first: the record is current as of its end. */
	return bitmap_test(tenant->fw, &tenant->log.live, record->ref.number) > 0 &&
	       tenant_is_readable(tenant) &&
	       !bytes_compare(record->key, record->key_len, key, key_len);
}

void primary_note_death(struct tenant *tenant, const struct record *record)
{
	if (address_pages(tenant))
		addresses_replace(tenant, hash_of(tenant, record->key, record->key_len),
				  record->type == RECORD_DELETE ? NULL : &record->ref);
}

int primary_insert(struct tenant *tenant, const struct record *record)
{
	uint8_t buf[SIPHASH_SIZE];
	uint32_t len = record->key_len;
	const uint8_t *key = primary_key(tenant, record->key, &len, buf);

	return tree_insert(tenant->primary, key, len, &record->ref);
}
