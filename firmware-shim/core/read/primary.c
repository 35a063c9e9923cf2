// SPDX-License-Identifier: MIT
#include "read/primary.h"

#include "log/read.h"

static const struct tree_type key_tree_type = { .unique = true, .keep = tree_keep_record };

static void learn_block(struct block_watcher *watcher, struct table *table, uint32_t block,
			const uint8_t *page)
{
	struct primary *primary = container_of(watcher, struct primary, learner);

	addresses_learn_block(&primary->addresses, primary->tree, table, block, page);
}

int primary_init(struct primary *primary, struct forest *forest, struct account *account,
		 struct log *log, bool hashed)
{
	*primary = (struct primary){
		.tree = tree_create(forest, account, log, &key_tree_type),
		.log = log,
		.hashed = hashed,
		.addresses = { .zones = log->logs->zones, .account = account, .log = log },
		.learner = { learn_block },
	};
	return primary->tree ? 0 : -KVSSD_SC_NO_MEMORY;
}

int primary_empty(struct primary *primary)
{
	struct tree *old = primary->tree;
	struct tree *tree = tree_create(old->forest, old->account, old->log, old->type);

	if (!tree)
		return -KVSSD_SC_NO_MEMORY;
	primary->tree = tree;
	tree_retire(old);
	return 0;
}

const uint8_t *primary_key(const struct primary *primary, const uint8_t *key, uint32_t *len,
			   uint8_t buf[SIPHASH_SIZE])
{
	if (likely(!primary->hashed))
		return key;
	siphash128(primary->log->logs->dev->super.seed, key, *len, buf);
	*len = SIPHASH_SIZE;
	return buf;
}

static uint64_t hash_of(const struct primary *primary, const uint8_t *key, uint32_t key_len)
{
	uint8_t buf[SIPHASH_SIZE];

	key = primary_key(primary, key, &key_len, buf);
	return tree_hash(primary->tree, key, key_len);
}

static int is_live(struct log *log, uint64_t number)
{
	return bitmap_test(log->logs, &log->live, number);
}

static int look_up(struct primary *primary, const uint8_t *key, uint32_t key_len, bool for_get,
		   struct record_ref *ref)
{
	uint8_t buf[SIPHASH_SIZE];
	uint64_t deaths;
	int found;

	primary->tree->sched->current->key_lookups++;
	key = primary_key(primary, key, &key_len, buf);
	/* A record that died during a wait may have been replaced. */
	do {
		deaths = primary->log->deaths;
		found = tree_find(primary->tree, key, key_len, for_get ? &primary->learner : NULL,
				  ref);
		if (found <= 0)
			return found;
		found = is_live(primary->log, ref->number);
	} while (!found && deaths != primary->log->deaths);
	if (found > 0 && for_get)
		addresses_enter(&primary->addresses, tree_hash(primary->tree, key, key_len), ref);
	return found;
}

int primary_lookup(struct primary *primary, const uint8_t *key, uint32_t key_len,
		   struct record_ref *ref)
{
	return look_up(primary, key, key_len, false, ref);
}

int primary_get(struct primary *primary, const uint8_t *key, uint32_t key_len,
		struct record_ref *ref)
{
	return look_up(primary, key, key_len, true, ref);
}

static bool read_address(struct log *log, const struct address *at, uint8_t *buf,
			 struct record *record)
{
	const struct record_ref ref = { .number = at->number, .size = at->size };

	if (at->segment)
		return !log_read_at(log, at->segment, at->offset, at->size, at->cold, buf, record);
	return is_live(log, at->number) > 0 && !log_read(log, &ref, at->cold, buf, record);
}

bool primary_guess(struct primary *primary, const uint8_t *key, uint32_t key_len, uint8_t *buf,
		   uint32_t max_size, struct record *record)
{
	struct address at;

	if (!addresses_find(&primary->addresses, hash_of(primary, key, key_len), &at) ||
	    at.size > max_size || !read_address(primary->log, &at, buf, record))
		return false;
	/* This is the last step that can wait, so the record is current on return. */
	return is_live(primary->log, record->ref.number) > 0 &&
	       !bytes_compare(record->key, record->key_len, key, key_len);
}

void primary_readdress(struct primary *primary, const struct record *record)
{
	if (address_pages(&primary->addresses))
		addresses_replace(&primary->addresses,
				  hash_of(primary, record->key, record->key_len), record);
}

int primary_insert(struct primary *primary, const struct record *record)
{
	uint8_t buf[SIPHASH_SIZE];
	uint32_t len = record->key_len;
	const uint8_t *key = primary_key(primary, record->key, &len, buf);

	return tree_insert(primary->tree, key, len, &record->ref);
}
