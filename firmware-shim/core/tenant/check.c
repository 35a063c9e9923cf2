// SPDX-License-Identifier: MIT
/* What a batch would replace, and whether its conditions hold. */
#include "log/read.h"
#include "log/savepoint.h"
#include "tenant/write.h"

/* What a key holds at one point of a batch. */
struct holding {
	bool present;
	uint32_t bytes;
	const struct change *put; /* by the batch itself; else see ref */
	struct record_ref ref;
};

static int expect_stored(struct tenant *tenant, const struct change *change,
			 const struct record_ref *ref)
{
	uint8_t *buf = mem_overdraw_firmly(tenant->sched, log_buffer_size(ref));
	struct record record;
	int err = buf ? log_read(&tenant->log, ref, false, buf, &record) : -KVSSD_SC_NO_MEMORY;

	if (!err && bytes_compare(record.value, record.value_len, change->value, change->value_len))
		err = -KVSSD_SC_MISMATCH;
	mem_return(tenant->sched, buf);
	return err;
}

static int expect(struct tenant *tenant, const struct change *change, const struct holding *now)
{
	if (!now->present || now->bytes != change->key_len + change->value_len)
		return -KVSSD_SC_MISMATCH;
	if (!now->put)
		return expect_stored(tenant, change, &now->ref);
	return memcmp(now->put->value, change->value, change->value_len) ? -KVSSD_SC_MISMATCH : 0;
}

static int look_up(struct tenant *tenant, const struct change *changes, const struct change *change,
		   struct holding *now)
{
	int found;

	*now = (struct holding){ 0 };
	if (change->earlier) {
		now->put = &changes[change->earlier - 1];
		now->present = now->put->type == KVSSD_OP_PUT;
		now->bytes = now->present ? now->put->key_len + now->put->value_len : 0;
		return 0;
	}
	found = primary_lookup(&tenant->primary, change->key, change->key_len, &now->ref);
	now->present = found > 0;
	if (now->present)
		now->bytes = now->ref.size - now->ref.overhead;
	else
		now->ref.number = 0;
	return MIN(found, 0);
}

static int check_one(struct write *write, struct change *change)
{
	struct tenant *tenant = write->tenant;
	struct holding now;
	int err = look_up(tenant, write->changes, change, &now);
	int64_t growth, keys;

	if (err)
		return err;
	if (change->flags & KVSSD_IF_PRESENT && !now.present)
		return -KVSSD_SC_NO_KEY;
	if (change->flags & KVSSD_IF_ABSENT && now.present)
		return -KVSSD_SC_EXISTS;
	if (change->flags & KVSSD_IF_NEW_SERIAL &&
	    log_serial_of(change->key, change->key_len) <= tenant->log.last_serial)
		return -KVSSD_SC_EXISTS;
	change->replaced = now.ref;
	change->skipped = change->type == KVSSD_OP_EXPECT ||
			  (change->type == KVSSD_OP_DELETE && !now.present);
	if (unlikely(change->only_ref) && now.ref.number != change->ref.number) {
		change->skipped = true;
		return 0;
	}
	if (change->type == KVSSD_OP_EXPECT)
		return expect(tenant, change, &now);
	if (write_has_details(write) && (err = write_complete_put(write, change)))
		return err;
	change->keeper = now.ref.number ? record_keeper(&tenant->log, now.ref.number) : KEEPER_NONE;
	if (unlikely(change->keeper < 0))
		return change->keeper;
	/* A record that is kept leaves no garbage. */
	if (unlikely(change->keeper))
		now = (struct holding){ 0 };
	keys = (change->type == KVSSD_OP_PUT) - now.present;
	growth = change->type == KVSSD_OP_PUT ? change->key_len + change->value_len : 0;
	write->growth += growth - now.bytes;
	write->space_growth += growth - now.bytes +
			       keys * (RECORD_MOVED_HEADER +
				       primary_entry_bytes(&tenant->primary, change->key_len));
	return 0;
}

/* The slot that holds 1 + the last change that wrote this key, or 0. */
static uint32_t *slot_of(const struct tenants *tenants, uint32_t *slots, uint32_t mask,
			 const struct change *changes, const struct change *change)
{
	uint32_t at =
		(uint32_t)bytes_hash(tenants->dev->super.seed[1], change->key, change->key_len) &
		mask;

	for (; slots[at]; at = (at + 1) & mask) {
		const struct change *other = &changes[slots[at] - 1];

		if (!bytes_compare(other->key, other->key_len, change->key, change->key_len))
			break;
	}
	return &slots[at];
}

_Static_assert(KVSSD_BATCH_OPS_MAX <= UINT16_MAX, "a change can name an earlier one");

int write_check(struct write *write)
{
	struct tenants *tenants = write->tenant->tenants;
	struct change *changes = write->changes;
	uint32_t count = write->count;
	uint32_t size = 4U << (31 - __builtin_clz(count)), *slots;
	int err = 0;

	write->growth = 0;
	write->space_growth = 0;
	write->expiry_bytes = 0;
	changes[0].earlier = 0;
	if (count == 1)
		return check_one(write, changes);
	slots = mem_overdraw_firmly(tenants->sched, size * sizeof(*slots));
	if (!slots)
		return -KVSSD_SC_NO_MEMORY;
	memset(slots, 0, size * sizeof(*slots));
	for (uint32_t i = 0; !err && i < count; i++) {
		uint32_t *slot = slot_of(tenants, slots, size - 1, changes, &changes[i]);

		changes[i].earlier = (uint16_t)*slot;
		err = check_one(write, &changes[i]);
		if (!err && !changes[i].skipped)
			*slot = i + 1;
		fiber_tick(tenants->sched, 200);
	}
	mem_return(tenants->sched, slots);
	return err;
}
