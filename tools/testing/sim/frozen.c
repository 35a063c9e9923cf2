// SPDX-License-Identifier: MIT
#include "frozen.h"

#include <stdio.h>

int call_on_snapshot(struct oracle *oracle, uint32_t ioctl, uint32_t number)
{
	struct kvssd_snapshot argument = { 0 };

	snprintf(argument.name, sizeof(argument.name), "s%u", number);
	trace("ioctl %#x on snapshot %s of namespace %u", _IOC_NR(ioctl), argument.name,
	      oracle->nsid);
	return rig_call(&oracle->bench->rig,
			(struct call_args){ oracle->nsid, ioctl, .data = &argument,
					    .len = sizeof(argument) });
}

void oracle_copy(struct oracle *to, const struct oracle *from)
{
	size_t size = from->style.count * sizeof(*from->values);

	if (!to->bench) {
		*to = (struct oracle){ from->bench, from->nsid, from->style,
				       .indexes = from->indexes };
		to->values = zalloc(size);
	}
	memcpy(to->values, from->values, size);
	to->keys = from->keys;
	to->bytes = from->bytes;
}

static int freeze(struct oracle *frozen, const struct oracle *oracle, uint32_t flag, int id)
{
	if (id < 0)
		return id;
	oracle_copy(frozen, oracle);
	frozen->at_flag = flag;
	frozen->at = id;
	oracle->bench->totals->snapshots++;
	return 0;
}

int frozen_try_create(struct oracle *frozen, struct oracle *oracle, uint32_t number)
{
	return freeze(frozen, oracle, KVSSD_AT_SNAPSHOT,
		      call_on_snapshot(oracle, KVSSD_IOC_SNAPSHOT_CREATE, number));
}

void frozen_create(struct oracle *frozen, struct oracle *oracle, uint32_t number)
{
	require_done(frozen_try_create(frozen, oracle, number), "snapshot create");
}

void frozen_open_unnamed(struct oracle *frozen, struct oracle *oracle)
{
	require_done(freeze(frozen, oracle, KVSSD_AT_CURSOR,
			    oracle_call(oracle, KVSSD_IOC_SNAPSHOT_OPEN)),
		     "snapshot open");
}

void frozen_drop(struct oracle *frozen, uint32_t number)
{
	const struct question all = { .to = frozen->style.count };
	struct rig *rig = &frozen->bench->rig;
	bool named = frozen->at_flag == KVSSD_AT_SNAPSHOT;

	require_done(named ? call_on_snapshot(frozen, KVSSD_IOC_SNAPSHOT_DROP, number) :
			     rig_call(rig, (struct call_args){ frozen->nsid, KVSSD_IOC_CLOSE,
							       .cursor = frozen->at }),
		     "snapshot drop");
	require(rig_call(rig, oracle_query(frozen, &all)) == (named ? -EIDRM : -ESTALE),
		"a snapshot that has gone can be read");
	oracle_free(frozen);
	*frozen = (struct oracle){ 0 };
}

void frozen_roll_back(struct oracle *oracle, const struct oracle *frozen, uint32_t number)
{
	require_done(call_on_snapshot(oracle, KVSSD_IOC_SNAPSHOT_ROLLBACK, number), "rollback");
	oracle_copy(oracle, frozen);
	oracle->bench->totals->rollbacks++;
}

static bool has_record(const struct oracle *oracle, uint32_t key, const struct value *value)
{
	return oracle->values && oracle->values[key].present && oracle->values[key].id == value->id;
}

/* What one has, and neither the oracle nor any other of the first count. */
static uint64_t bytes_only_in(const struct oracle *one, const struct oracle *oracle,
			      const struct oracle *frozen, uint32_t count)
{
	uint64_t bytes = 0;

	for (uint32_t key = 0; one->values && key < one->style.count; key++) {
		const struct value *value = &one->values[key];
		bool alone = value->present && !has_record(oracle, key, value);

		for (uint32_t i = 0; alone && i < count; i++)
			alone = &frozen[i] == one || !has_record(&frozen[i], key, value);
		bytes += alone ? key_size(&one->style, key) + value->len : 0;
	}
	return bytes;
}

uint64_t frozen_kept_bytes(const struct oracle *oracle, const struct oracle *frozen, uint32_t count)
{
	uint64_t bytes = 0;

	for (uint32_t i = 0; i < count; i++)
		bytes += bytes_only_in(&frozen[i], oracle, frozen, i);
	return bytes;
}

static void check_listed(const struct oracle *oracle, struct oracle *one,
			 const struct oracle *frozen, uint32_t count)
{
	struct kvssd_snapshot listed;
	int len = rig_call(&one->bench->rig,
			   (struct call_args){ one->nsid, KVSSD_IOC_SNAPSHOT_LIST, .data = &listed,
					       .len = sizeof(listed), .cursor = one->at - 1 });

	require(len == sizeof(listed) && listed.id == one->at, "snapshot %u is not listed",
		one->at);
	require(listed.keys == one->keys && listed.bytes == one->bytes,
		"snapshot %s has wrong counts", listed.name);
	require(listed.own_bytes == bytes_only_in(one, oracle, frozen, count),
		"snapshot %s says that a drop would free %" PRIu64 " bytes, and not %" PRIu64,
		listed.name, (uint64_t)listed.own_bytes, bytes_only_in(one, oracle, frozen, count));
}

void frozen_check_counts(struct oracle *oracle, struct oracle *frozen, uint32_t count)
{
	uint64_t kept = frozen_kept_bytes(oracle, frozen, count);
	struct kvssd_tenant_stat stat;
	uint32_t named = 0;

	require_done(oracle_call(oracle, KVSSD_IOC_SETTLE), "settle");
	for (uint32_t i = 0; i < count; i++) {
		if (frozen[i].values)
			check_listed(oracle, &frozen[i], frozen, count);
		named += frozen[i].values != NULL;
	}
	stat = world_stat(&oracle->bench->rig, oracle->nsid);
	require(stat.snapshots == named && stat.snapshot_bytes == kept,
		"stat has %" PRIu64 " snapshots with %" PRIu64 " bytes, and not %u with %" PRIu64,
		(uint64_t)stat.snapshots, (uint64_t)stat.snapshot_bytes, named, kept);
}
