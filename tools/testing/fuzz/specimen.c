// SPDX-License-Identifier: MIT
#include "specimen.h"

#include <stdio.h>

static void must(struct specimen *specimen, struct call_args args)
{
	int result = rig_call(&specimen->rig, args);

	require(result >= 0, "ioctl %#x fails: %s", args.ioctl, strerror(-result));
}

uint32_t specimen_key(uint32_t number, char key[SPECIMEN_KEY_MAX])
{
	number %= SPECIMEN_KEYS;
	return snprintf(key, SPECIMEN_KEY_MAX, "k%0*u", number % 8 ? 2 : 30, number);
}

static void add_put(struct buffer *batch, uint32_t number, uint32_t round)
{
	static const char *const mixed[] = { "null", "true", "\"5\"", "5.0", "-1e300",	   "{}",
					     "[]",   "\"\"", "5",     "[5]", "\"\\u00e9\"" };
	uint32_t n = number * 7 + round * 3, len;
	char key[SPECIMEN_KEY_MAX], value[1024];

	/* Some are padded, so that the log has pages for a summary to skip. */
	len = snprintf(
		value, sizeof(value),
		"%s\"n\":%d,\"s\":\"s%u\",\"a\":[%u,\"s%u\"],\"o\":{\"x\":%u.5},\"m\":%s%*s}",
		number % 13 ? "{" : "not JSON", (int)(n % 23) - 5, n % 11, n % 5, n % 3, n % 4,
		mixed[n % ARRAY_SIZE(mixed)], number % 6 ? 0 : 900, "");
	memcpy(buffer_add_op(batch, KVSSD_OP_PUT, 0, key, specimen_key(number, key), len), value,
	       len);
}

static void write_to_all(struct specimen *specimen, struct buffer *batch, uint32_t flags)
{
	for (uint32_t nsid = SPECIMEN_INDEXED; nsid < SPECIMEN_END; nsid++)
		must(specimen, (struct call_args){ nsid, KVSSD_IOC_BATCH, .data = batch->data,
						   .len = batch->len, .flags = flags });
	buffer_release(batch);
}

void specimen_change(struct specimen *specimen, uint32_t round)
{
	struct buffer batch = { 0 };
	char key[SPECIMEN_KEY_MAX];

	for (uint32_t number = round; number < SPECIMEN_KEYS; number += 5)
		add_put(&batch, number, round);
	buffer_add_op(&batch, KVSSD_OP_DELETE, 0, key, specimen_key(round + 1, key), 0);
	write_to_all(specimen, &batch, 0);
	add_put(&batch, round + 7, round);
	write_to_all(specimen, &batch, KVSSD_BULK | KVSSD_SYNC);
}

static void fill(struct specimen *specimen)
{
	struct kvssd_tenant tenants[] = {
		{ .name = "indexed" },
		{ .name = "plain", .quota = 1U << 20 },
		{ .name = "hashed", .mode = KVSSD_MODE_HASH },
	};
	struct kvssd_index indexes[] = {
		{ KVSSD_INDEX_VALUE, .attr = "n" },  { KVSSD_INDEX_VALUE, .attr = "a" },
		{ KVSSD_INDEX_VALUE, .attr = "m" },  { KVSSD_INDEX_RANGE, .attr = "o.x" },
		{ KVSSD_INDEX_BITMAP, .attr = "s" },
	};
	struct buffer batch = { 0 };

	for (size_t i = 0; i < ARRAY_SIZE(tenants); i++)
		must(specimen, (struct call_args){ KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_CREATE,
						   .data = &tenants[i], .len = sizeof(*tenants) });
	for (uint32_t number = 0; number < SPECIMEN_KEYS; number++)
		add_put(&batch, number, 0);
	write_to_all(specimen, &batch, 0);
	for (size_t i = 0; i < ARRAY_SIZE(indexes); i++)
		must(specimen, (struct call_args){ SPECIMEN_INDEXED, KVSSD_IOC_INDEX_CREATE,
						   .data = &indexes[i], .len = sizeof(*indexes) });
}

static void take_snapshots(struct specimen *specimen, char name)
{
	struct kvssd_snapshot snapshot = { .name = { name } };

	for (uint32_t nsid = SPECIMEN_INDEXED; nsid < SPECIMEN_END; nsid += 2)
		must(specimen, (struct call_args){ nsid, KVSSD_IOC_SNAPSHOT_CREATE,
						   .data = &snapshot, .len = sizeof(snapshot) });
}

void specimen_create(struct specimen *specimen, enum sim_flavour flavour)
{
	const struct sim_config media = {
		.geometry = { FW_ZONES_MIN, FW_ZONE_SIZE_MIN, .page_size = FW_PAGE_SIZE_MIN },
		.flavour = flavour,
		.seed = 1,
		.inline_percent = 50,
		.turn_ns = 20000,
	};
	const struct fw_config core = { .arena_size = FW_ARENA_MIN, .memtable_entries = 64 };

	sim_media_open(&specimen->media, &media);
	rig_open(&specimen->rig, &specimen->media.media, &core);
	rig_mount(&specimen->rig);
	fill(specimen);
	take_snapshots(specimen, 'a');
	specimen_change(specimen, 1);
	take_snapshots(specimen, 'b');
	rig_settle(&specimen->rig);
}

void specimen_renew(struct specimen *specimen)
{
	struct sim_media *media = &specimen->media;

	rig_power_cycle(&specimen->rig);
	if (specimen->original)
		sim_destroy(media->sim);
	else
		specimen->original = media->sim;
	sim_media_copy(media, specimen->original);
}
