// SPDX-License-Identifier: MIT
#include "read/primary.h"

#include "log/read.h"
#include "log/snapshot.h"
#include "read/hot.h"

#define ENTRY_WORK 50U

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

/* One of a key's entries: that of a number, or else what a snapshot sees, or else the live one. */
struct choice {
	uint64_t number;
	struct snapshot *snapshot;
};

static int is_chosen(struct log *log, struct choice choice, uint64_t number)
{
	if (choice.number)
		return number == choice.number;
	return choice.snapshot ? snapshot_sees(choice.snapshot, number) : is_live(log, number);
}

/* Slower than tree_find(), since no filter helps. The key is as the tree has it. */
static int search_entries(struct primary *primary, const uint8_t *key, uint32_t key_len,
			  struct choice choice, struct record_ref *ref)
{
	struct tree_entry entry;
	struct tree_iter *iter;
	int found = tree_iter_open_for_lookup(primary->tree, &iter);

	if (found)
		return found;
	tree_iter_seek(iter, key, key_len);
	while ((found = tree_iter_next(iter, &entry)) > 0) {
		found = 0;
		if (bytes_compare(entry.key, entry.key_len, key, key_len))
			break;
		fiber_tick(primary->log->sched, ENTRY_WORK);
		*ref = entry.ref;
		found = is_chosen(primary->log, choice, ref->number);
		if (found)
			break;
	}
	tree_iter_close(iter);
	return found > 0 && ref->overhead >= ref->size ? -KVSSD_SC_DAMAGED : found;
}

static bool was_undone(const struct log *log, uint64_t number)
{
	return number < log->savepoints.undone_end && number >= log->savepoints.undone_from;
}

/* The last search of a lookup that found all of a key's entries dead. */
struct vain_search {
	uint64_t newest, rollbacks;
};

/*
 * The key's newest entry is dead, and a rollback may have revived an older one. A search may wait
 * each time, so beside a busy writer it must not be repeated for the deaths of other keys.
 */
static __attribute__((noinline)) int find_revived(struct primary *primary, const uint8_t *key,
						  uint32_t key_len, struct vain_search *last,
						  struct record_ref *ref)
{
	const struct vain_search now = { ref->number, primary->log->savepoints.rollbacks };

	if (now.newest == last->newest && now.rollbacks == last->rollbacks)
		return 0;
	*last = now;
	return search_entries(primary, key, key_len, (struct choice){ 0 }, ref);
}

static int look_up(struct primary *primary, const uint8_t *key, uint32_t key_len, bool for_get,
		   struct record_ref *ref)
{
	struct vain_search searched = { 0 };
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
		if (!found && unlikely(was_undone(primary->log, ref->number)))
			found = find_revived(primary, key, key_len, &searched, ref);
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

static int choose(struct primary *primary, const uint8_t *key, uint32_t key_len,
		  struct choice choice, struct record_ref *ref)
{
	uint8_t buf[SIPHASH_SIZE];
	int found;

	key = primary_key(primary, key, &key_len, buf);
	found = tree_find(primary->tree, key, key_len, NULL, ref);
	if (found <= 0)
		return found;
	return is_chosen(primary->log, choice, ref->number) ?:
		       search_entries(primary, key, key_len, choice, ref);
}

int primary_lookup_at(struct primary *primary, struct snapshot *snapshot, const uint8_t *key,
		      uint32_t key_len, struct record_ref *ref)
{
	int found = choose(primary, key, key_len, (struct choice){ .snapshot = snapshot }, ref);

	primary->log->sched->current->key_lookups++;
	return snapshot->stale ? -KVSSD_SC_STALE : found;
}

int primary_has_entry(struct primary *primary, const struct record *record)
{
	struct record_ref ref;

	return choose(primary, record->key, record->key_len,
		      (struct choice){ .number = record->ref.number }, &ref);
}

/* The zone in which the record lies, as far as is known without a read; ZONE_NONE if none. */
static uint32_t zone_of(const struct log *log, const struct address *at)
{
	const struct segment *segment;

	if (at->kind == ADDRESS_ON_MEDIA)
		return log->logs->zones->table[at->zone].refs ? at->zone : ZONE_NONE;
	segment = segment_of(&log->segments, at->number);
	return segment && segment->packed ? segment->zone : ZONE_NONE;
}

/* The caller holds the zone. */
static bool read_on_media(struct log *log, const struct address *at, uint8_t *buf,
			  struct record *record)
{
	struct zones *zones = log->logs->zones;
	uint32_t len = MIN(at->size, log->sched->geometry.zone_size - at->offset);
	const struct segment *segment;

	if (cache_read_log(zones, at->zone, at->offset, len, len, true, buf) ||
	    !record_verify(buf, len, log_salt(zones, at->zone, at->offset), record))
		return false;
	record->ref.offset = at->offset;
	if (record->type != RECORD_MOVED)
		return record->nsid == log->nsid;
	/* It names no tenant, and only the low bits of its number. The log must confirm both. */
	record->ref.number = log->next_number - (uint32_t)(log->next_number - record->ref.number);
	segment = segment_of(&log->segments, record->ref.number);
	return segment && segment->zone == at->zone;
}

static bool read_numbered(struct log *log, const struct address *at, uint8_t *buf,
			  struct record *record)
{
	const struct record_ref ref = { .number = at->number, .size = at->size };

	return is_live(log, at->number) > 0 && !log_read(log, &ref, true, buf, record);
}

/* This is the last step that can wait, so the record is current on return. */
static bool is_current(struct log *log, const struct record *record, const uint8_t *key,
		       uint32_t key_len)
{
	return is_live(log, record->ref.number) > 0 &&
	       !bytes_compare(record->key, record->key_len, key, key_len);
}

int primary_guess(struct primary *primary, const uint8_t *key, uint32_t key_len, uint8_t *buf,
		  uint32_t size, struct record *record)
{
	struct addresses *addresses = &primary->addresses;
	uint64_t hash = hash_of(primary, key, key_len), reads;
	struct log *log = primary->log;
	struct address at;
	uint32_t zone;
	bool found;

	if (!addresses_find(addresses, hash, &at))
		return -1;
	if (at.size + RECORD_MOVED_GROWTH > size)
		return (int)(at.size + RECORD_MOVED_GROWTH);
	if (at.kind == ADDRESS_HOT) {
		found = hot_read(addresses, &at, buf, record);
		return found && is_current(log, record, key, key_len) ? 0 : -1;
	}
	zone = zone_of(log, &at);
	if (!zone)
		return -1;
	reads = log->sched->current->page_reads;
	zone_hold(addresses->zones, zone);
	found = (at.kind == ADDRESS_ON_MEDIA ? read_on_media : read_numbered)(log, &at, buf,
									      record) &&
		is_current(log, record, key, key_len);
	if (found && at.kind == ADDRESS_NUMBERED)
		addresses_settle(addresses, hash, record, zone);
	zone_put(addresses->zones, zone);
	/* Readers cannot see a write stream's buffer, so what came from there counts too. */
	if (found &&
	    (reads != log->sched->current->page_reads || addresses->zones->table[zone].writer) &&
	    addresses_note_read(addresses, hash))
		hot_admit(addresses, hash, record);
	return found ? 0 : -1;
}

void primary_readdress(struct primary *primary, const struct record *record)
{
	if (address_pages(&primary->addresses))
		addresses_replace(&primary->addresses,
				  hash_of(primary, record->key, record->key_len), record);
}

uint64_t primary_hash(const struct primary *primary, const struct record *record)
{
	return hash_of(primary, record->key, record->key_len);
}

void primary_unaddress(struct primary *primary, uint64_t hash)
{
	static const struct record deletion = { .type = RECORD_DELETE };

	if (address_pages(&primary->addresses))
		addresses_replace(&primary->addresses, hash, &deletion);
}

void primary_forget(struct primary *primary)
{
	cache_close_scratch(primary->addresses.zones, primary->addresses.account);
	primary->deaths = primary->log->deaths;
}

void primary_set_barred(struct primary *primary, bool barred)
{
	struct log *log = primary->log;

	if (barred != primary->barred)
		(barred ? gate_bar : gate_unbar)(&log->sched->bulletin, log->nsid);
	primary->barred = barred;
}

int primary_insert(struct primary *primary, const struct record *record)
{
	uint8_t buf[SIPHASH_SIZE];
	uint32_t len = record->key_len;
	const uint8_t *key = primary_key(primary, record->key, &len, buf);

	return tree_insert(primary->tree, key, len, &record->ref);
}
