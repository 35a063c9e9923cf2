// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <stddef.h>
#include <uuid/uuid.h>

#include "stat/fields.h"
#include "text.h"

#define FIELD(type, name, member, traits, help, mask)                                            \
	{                                                                                        \
		name, offsetof(type, member), sizeof(((type *)NULL)->member), traits, help, mask \
	}
#define TENANT(member, ...) FIELD(struct kvssd_tenant_stat, #member, member, __VA_ARGS__, 0)
#define SETTING(member, traits, help) \
	FIELD(struct kvssd_tenant_stat, #member, tenant.member, (traits) | FIELD_LISTED, help, 0)
#define DEVICE(member, ...) FIELD(struct kvssd_device_stat, #member, member, __VA_ARGS__, 0)
#define STATE(kind, name, ...) FIELD(struct kvssd_##kind##_stat, #name, state, __VA_ARGS__)
#define FILE_SYSTEM_FULL "1 if the file system or thin storage under the image is full."
#define BYTE_COUNTER (FIELD_BYTES | FIELD_COUNTER)

const struct field tenant_fields[] = {
	STATE(tenant, up, FIELD_NEGATED | FIELD_LISTED, "0 if the tenant gave no figures.",
	      TENANT_UNKNOWN),
	STATE(tenant, healthy, FIELD_NEGATED,
	      "0 from damage until its repair, or if the device has failed.",
	      KVSSD_TENANT_DAMAGED | KVSSD_TENANT_DEVICE_FAILED),
	STATE(tenant, file_system_full, 0, FILE_SYSTEM_FULL, KVSSD_TENANT_STORAGE_FULL),
	TENANT(keys, 0, "Live keys."),
	TENANT(bytes, FIELD_BYTES, "Live keys plus values, which a quota counts."),
	SETTING(quota, FIELD_BYTES | FIELD_LIMIT, "The quota, or 0 for none."),
	TENANT(used_bytes, FIELD_BYTES,
	       "Records with their headers, and trees, as a reserve counts."),
	SETTING(reserve, FIELD_BYTES | FIELD_LIMIT, "Space that no other tenant can take, or 0."),
	SETTING(weight, 0, "The share of a busy device."),
	TENANT(snapshots, 0, "Named snapshots."),
	TENANT(snapshot_bytes, FIELD_BYTES,
	       "Keys plus values that only snapshots hold, which a quota counts too."),
	TENANT(expiring, 0, "Live keys that have an expiry."),
	FIELD(struct kvssd_tenant_stat, "ttl_ms", tenant.ttl, FIELD_LIMIT | FIELD_LISTED,
	      "The milliseconds after which new records expire, or 0 for never.", 0),
	SETTING(read_only, 0, "1 if it refuses changes to its records and indexes."),
	SETTING(nsid, 0, "The NVMe namespace id."),
	TENANT(log_bytes, FIELD_BYTES, "Flash that the log holds, garbage included."),
	TENANT(index_bytes, FIELD_BYTES, "Flash that trees and spills hold."),
	TENANT(cache_bytes, FIELD_BYTES, "Device memory that caches this tenant's pages."),
	TENANT(tree_depth, 0, "Sorted runs that a get may have to consult."),
	TENANT(bulk_pending, 0, "Bulk-loaded records that are yet to be sorted."),
	TENANT(cursors, 0, "Open cursors."),
	TENANT(puts, FIELD_COUNTER, "Records written."),
	TENANT(gets, FIELD_COUNTER, "Keys looked up."),
	TENANT(deletes, FIELD_COUNTER, "Keys deleted or expired."),
	TENANT(queries, FIELD_COUNTER, "Scans and finds."),
	TENANT(bytes_in, BYTE_COUNTER, "Data received from hosts."),
	TENANT(bytes_out, BYTE_COUNTER, "Data sent to hosts."),
	TENANT(flash_page_reads, FIELD_COUNTER, "Flash pages read."),
	TENANT(flash_bytes_written, BYTE_COUNTER, "Data written to flash."),
	TENANT(filter_loads, FIELD_COUNTER, "Bloom filter pages read."),
	TENANT(compactions, FIELD_COUNTER, "Merges of sorted runs."),
	TENANT(collected_bytes, BYTE_COUNTER, "Data that garbage collection has handled."),
	{}
};

const struct field device_fields[] = {
	STATE(device, healthy, FIELD_NEGATED, "1 if it takes writes, and knows of no damage.",
	      UINT32_MAX),
	STATE(device, file_system_full, 0, FILE_SYSTEM_FULL, KVSSD_DEVICE_STORAGE_FULL),
	DEVICE(capacity, FIELD_BYTES, "The size of the media."),
	DEVICE(used_bytes, FIELD_BYTES, "Live records with their headers, and trees."),
	DEVICE(available_bytes, FIELD_BYTES, "What the space in use may still grow by."),
	DEVICE(tenants, 0, "Tenants."),
	DEVICE(keys, 0, "Live keys of all tenants."),
	DEVICE(bytes, FIELD_BYTES, "Live keys plus values of all tenants."),
	DEVICE(snapshot_bytes, FIELD_BYTES, "Keys plus values that only snapshots hold."),
	DEVICE(zones, 0, "Zones."),
	DEVICE(free_zones, 0, "Zones that hold nothing."),
	DEVICE(zone_size, FIELD_BYTES, "The size of a zone."),
	DEVICE(page_size, FIELD_BYTES, "The size of a flash page."),
	DEVICE(memory_bytes, FIELD_BYTES, "The firmware's arena."),
	DEVICE(format_version, 0, "The version of the on-flash format."),
	DEVICE(flash_page_reads, FIELD_COUNTER, "Flash pages read."),
	DEVICE(flash_bytes_written, BYTE_COUNTER, "Data written to flash."),
	DEVICE(flushes, FIELD_COUNTER, "Flushes of the media."),
	DEVICE(checkpoints, FIELD_COUNTER, "Checkpoints written."),
	DEVICE(zone_resets, FIELD_COUNTER, "Zones erased."),
	DEVICE(media_errors, FIELD_COUNTER, "Reads, writes and flushes that failed."),
	DEVICE(replayed_records, FIELD_COUNTER, "Log records that mounting replayed."),
	{}
};

const struct latency_field latency_fields[] = {
	{ "get", offsetof(struct kvssd_tenant_stat, get_latency), "gets" },
	{ "write", offsetof(struct kvssd_tenant_stat, write_latency), "puts, deletes and batches" },
	{}
};

const struct percentile percentiles[] = { { "p50", "0.5", offsetof(struct kvssd_latency, p50_ns) },
					  { "p99", "0.99", offsetof(struct kvssd_latency, p99_ns) },
					  { "p999", "0.999",
					    offsetof(struct kvssd_latency, p999_ns) },
					  {} };

uint32_t latency_value(const struct latency_field *field, const struct percentile *percentile,
		       const struct kvssd_tenant_stat *stat)
{
	uint32_t ns;

	memcpy(&ns, (const char *)stat + field->offset + percentile->offset, sizeof(ns));
	return ns;
}

struct figure format_latency(uint32_t ns)
{
	if (ns == KVSSD_LATENCY_OVER)
		return (struct figure){ "over 4 s" };
	return if_known(ns, format_nanoseconds(ns));
}

uint64_t field_value(const struct field *field, const void *stat)
{
	uint64_t value = 0; /* the ABI is little-endian */

	memcpy(&value, (const char *)stat + field->offset, field->size);
	if (!field->state_mask)
		return value;
	return !(value & field->state_mask) == !!(field->traits & FIELD_NEGATED);
}

/* A stat that fails because of damage still tells that the tenant is not healthy. */
bool field_is_known(const struct field *field, const struct kvssd_tenant_stat *stat)
{
	return !(stat->state & TENANT_UNKNOWN) || field->traits & FIELD_LISTED ||
	       stat->state & field->state_mask;
}

struct figure if_known(bool known, struct figure figure)
{
	return known ? figure : (struct figure){ "?" };
}

const char *mode_name(const struct kvssd_tenant *tenant)
{
	return tenant->mode == KVSSD_MODE_HASH ? "hash" : "lsm";
}

const char *tenant_state_name(const struct kvssd_tenant_stat *stat)
{
	if (stat->state & KVSSD_TENANT_DEVICE_FAILED)
		return "failed";
	if (stat->state & KVSSD_TENANT_DAMAGED)
		return "damaged";
	if (stat->state & TENANT_UNKNOWN)
		return "unknown";
	if (stat->state & KVSSD_TENANT_STORAGE_FULL)
		return "file-system-full";
	if (stat->tenant.read_only)
		return "read-only";
	return stat->bulk_pending ? "sorting" : "ok";
}

const char *device_state_name(const struct kvssd_device_stat *stat)
{
	if (stat->state & KVSSD_DEVICE_FAILED)
		return "failed";
	if (stat->state & KVSSD_DEVICE_READ_ONLY)
		return "read-only";
	if (stat->state & KVSSD_DEVICE_DAMAGED)
		return "damaged";
	return stat->state & KVSSD_DEVICE_STORAGE_FULL ? "file-system-full" : "ok";
}

static struct {
	LAZY_POINTER(uuid_unparse_lower);
} uuids;

static const struct lazy_symbol uuids_symbols[] = {
	LAZY_SYMBOL(uuids, uuid_unparse_lower),
	{},
};

static struct lazy_library libuuid = { LIBUUID, uuids_symbols, false };

struct figure format_uuid(const uint8_t uuid[16])
{
	struct figure formatted;

	lazy_require(&libuuid);
	uuids.uuid_unparse_lower(uuid, formatted.text);
	return formatted;
}

/* tenant is the same as stat, or NULL for a device's. */
static void add_fields_json(struct buffer *out, const struct field *field, const void *stat,
			    const struct kvssd_tenant_stat *tenant)
{
	for (; field->name; field++) {
		if (field->state_mask)
			continue;
		buffer_printf(out, ",\"%s\":", field->name);
		if (tenant && !field_is_known(field, tenant))
			buffer_add_string(out, "null");
		else
			buffer_printf(out, "%" PRIu64, field_value(field, stat));
	}
}

static void add_latencies_json(struct buffer *out, const struct kvssd_tenant_stat *stat)
{
	for (const struct latency_field *field = latency_fields; field->name; field++) {
		for (const struct percentile *part = percentiles; part->name; part++) {
			uint32_t ns = latency_value(field, part, stat);

			buffer_printf(out, ",\"%s_%s_ns\":", field->name, part->name);
			if (ns)
				buffer_printf(out, "%u", ns);
			else
				buffer_add_string(out, "null");
		}
	}
}

void add_tenant_json(struct buffer *out, const struct kvssd_tenant_stat *stat)
{
	const struct kvssd_tenant *tenant = &stat->tenant;

	buffer_add_string(out, "{\"name\":");
	add_json_string(out, tenant->name, strlen(tenant->name));
	buffer_add_string(out, ",\"key\":");
	if (tenant->key_attr[0])
		add_json_string(out, tenant->key_attr, strlen(tenant->key_attr));
	else
		buffer_add_string(out, "null");
	buffer_printf(out, ",\"mode\":\"%s\",\"state\":\"%s\",\"device_uuid\":\"%s\"",
		      mode_name(tenant), tenant_state_name(stat),
		      format_uuid(stat->device_uuid).text);
	add_fields_json(out, tenant_fields, stat, stat);
	add_latencies_json(out, stat);
	buffer_add_char(out, '}');
}

void add_device_json(struct buffer *out, const struct kvssd_device_stat *stat)
{
	buffer_printf(out, "{\"uuid\":\"%s\",\"state\":\"%s\"", format_uuid(stat->uuid).text,
		      device_state_name(stat));
	add_fields_json(out, device_fields, stat, NULL);
	buffer_add_char(out, '}');
}
