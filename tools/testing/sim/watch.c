// SPDX-License-Identifier: MIT
/* The values that some keys can have, as far as a host that sees all calls can know. */
#include "beside.h"

static uint64_t hash_of(const uint8_t *value, uint32_t len)
{
	return (uint64_t)len << 33 | 1ULL << 32 | fw_crc32c(0, value, len);
}

static struct watched_key *slot_of(struct watch_list *list, uint32_t nsid, const uint8_t *key,
				   uint32_t len)
{
	return &list->keys[bytes_hash(nsid, key, len) % WATCHED_KEYS];
}

static bool is_key(const struct watched_key *watched, uint32_t nsid, const uint8_t *key,
		   uint32_t len)
{
	return watched->nsid == nsid && !bytes_compare(watched->bytes, watched->len, key, len);
}

static bool changes_keys(const struct call *call)
{
	const uint8_t traits = KVSSD_ON_TENANT | KVSSD_CHANGES;
	uint8_t opcode = call->encoder.type->opcode;

	return (call->encoder.type->traits & traits) == traits && opcode != KVSSD_CMD_COMPACT &&
	       opcode != KVSSD_CMD_INDEX_CREATE && opcode != KVSSD_CMD_INDEX_DROP &&
	       opcode != KVSSD_CMD_SNAPSHOT_CREATE && opcode != KVSSD_CMD_SNAPSHOT_DROP;
}

static struct watched_key *add_candidate(struct watch_list *list, const struct call *call,
					 const uint8_t *key, uint32_t len, uint64_t hash)
{
	struct watched_key *watched = slot_of(list, call->encoder.nsid, key, len);

	if (!is_key(watched, call->encoder.nsid, key, len))
		return NULL;
	if (watched->count == CANDIDATES_MAX) {
		watched->nsid = 0;
		return NULL;
	}
	watched->candidates[watched->count++] = (struct candidate){ hash, call->tick, 0 };
	return watched;
}

/* False if the batch has more than plain puts, deletes and conditions. */
static bool add_batch(struct watch_list *list, const struct call *call, struct watched_key **last)
{
	const uint8_t plain = KVSSD_IF_PRESENT | KVSSD_IF_ABSENT | KVSSD_IF_NEW_SERIAL;
	const uint8_t *at = call->data, *key;
	struct kvssd_op op;

	for (size_t left = call->encoder.io.data_len; left; at = key + op.key_len + op.value_len) {
		if (left < sizeof(op))
			return false;
		memcpy(&op, at, sizeof(op));
		key = at + sizeof(op);
		if (sizeof(op) + op.key_len + op.value_len > left || op.flags & ~plain)
			return false;
		left -= sizeof(op) + op.key_len + op.value_len;
		if (op.type == KVSSD_OP_EXPECT)
			continue;
		if (op.type != KVSSD_OP_PUT && op.type != KVSSD_OP_DELETE)
			return false;
		*last = add_candidate(list, call, key, op.key_len, op.type == KVSSD_OP_PUT ? hash_of(key + op.key_len, op.value_len) : 0) ?:
				*last;
	}
	return true;
}

struct watched_key *watch_call_began(struct watch_list *list, struct call *call)
{
	const uint32_t plain = KVSSD_IF_PRESENT | KVSSD_IF_ABSENT | KVSSD_SYNC | KVSSD_BULK;
	const struct kvssd_call *encoder = &call->encoder;
	uint8_t opcode = encoder->io.flags & ~plain ? 0 : encoder->type->opcode;
	struct watched_key *last = NULL;

	call->tick = ++list->tick;
	if (!changes_keys(call))
		return NULL;
	list->last_write = list->tick;
	if (opcode == KVSSD_CMD_PUT || opcode == KVSSD_CMD_DELETE)
		return add_candidate(
			list, call, encoder->key, encoder->io.key_len,
			opcode == KVSSD_CMD_PUT ? hash_of(call->data, encoder->io.data_len) : 0);
	if (opcode == KVSSD_CMD_BATCH && add_batch(list, call, &last))
		return last;
	/* What any other write leaves is not known here. */
	for (struct watched_key *key = list->keys; key < list->keys + WATCHED_KEYS; key++)
		if (key->nsid == encoder->nsid)
			key->nsid = 0;
	return NULL;
}

/* Once a write has taken effect, none that ended before it began can be seen again. */
static void end_write_of(struct watched_key *key, uint32_t write, uint32_t now, bool took_effect)
{
	bool is_written = false;
	uint32_t kept = 0;

	for (uint32_t i = 0; i < key->count; i++) {
		struct candidate *candidate = &key->candidates[i];

		is_written |= candidate->write == write;
		if (candidate->write == write && !candidate->ended)
			candidate->ended = now;
	}
	if (!is_written || !took_effect)
		return;
	for (uint32_t i = 0; i < key->count; i++)
		if (!key->candidates[i].ended || key->candidates[i].ended > write)
			key->candidates[kept++] = key->candidates[i];
	key->count = kept;
}

static void end_write(struct watch_list *list, uint32_t nsid, uint32_t write, bool took_effect)
{
	list->tick++;
	for (struct watched_key *key = list->keys; key < list->keys + WATCHED_KEYS; key++)
		if (key->nsid == nsid && key->count > 1)
			end_write_of(key, write, list->tick, took_effect);
}

/* Only a get that no write overlaps says what the key has at its end. */
static struct watched_key *start_watching(struct watch_list *list, const struct call *call)
{
	const struct kvssd_call *get = &call->encoder;
	struct watched_key *key = slot_of(list, get->nsid, get->key, get->io.key_len);

	if (get->type->opcode != KVSSD_CMD_GET || get->io.flags || call->result < 0 ||
	    (uint32_t)call->result > get->io.data_len || list->last_write > call->tick)
		return NULL;
	list_for_each(struct call, other, &call->rig->calls, link) {
		if (changes_keys(other))
			return NULL;
	}
	key->nsid = get->nsid;
	key->len = get->io.key_len;
	memcpy(key->bytes, get->key, key->len);
	key->count = 1;
	key->candidates[0] =
		(struct candidate){ hash_of(call->data, (uint32_t)call->result), 0, ++list->tick };
	return key;
}

static void note_destroy(struct watch_list *list, const struct call *call)
{
	uint32_t nsid = load32(call->data + offsetof(struct kvssd_tenant, nsid));

	for (struct watched_key *key = list->keys; key < list->keys + WATCHED_KEYS; key++)
		if (key->nsid == nsid)
			key->count = 0;
}

struct watched_key *watch_call_ended(struct watch_list *list, const struct call *call)
{
	const struct kvssd_call *encoder = &call->encoder;

	if (encoder->type->opcode == KVSSD_CMD_TENANT_DESTROY && call->result >= 0)
		note_destroy(list, call);
	if (!changes_keys(call))
		return start_watching(list, call);
	list->last_write = ++list->tick;
	if (encoder->io.key_len)
		end_write_of(slot_of(list, encoder->nsid, encoder->key, encoder->io.key_len),
			     call->tick, list->tick, call->result >= 0);
	else
		end_write(list, encoder->nsid, call->tick, call->result >= 0);
	return NULL;
}

void watch_check(struct watch_list *list, struct watched_key *key, const uint8_t *value,
		 uint32_t len)
{
	const struct candidate *match = NULL;
	uint64_t hash = hash_of(value, len);
	uint32_t matches = 0;

	for (uint32_t i = 0; i < key->count; i++) {
		if (key->candidates[i].hash == hash) {
			match = &key->candidates[i];
			matches++;
		}
	}
	require(match, "a reader gives %u bytes that a key of namespace %u does not have now", len,
		key->nsid);
	/* A batch takes effect all at once, so its other keys must show it from now on. */
	if (matches == 1 && !match->ended)
		end_write(list, key->nsid, match->write, true);
}
