// SPDX-License-Identifier: MIT
/* Programs and devices depend on these layouts. A reserved field may be split; nothing moves. */
#include "kvssd_ioctl.h"
#include "kvssd_nvme.h"
#include "kvssd_tcp.h"
#include "rig.h"

struct pin {
	const char *name;
	size_t offset, size, pinned_offset, pinned_size;
};

/* clang-format off */
#define SIZE(type, size) { #type, 0, sizeof(struct type), 0, size }
#define FIELD(type, member, offset, size)                    \
	{ #type "." #member, offsetof(struct type, member),  \
	  sizeof(((struct type *)NULL)->member), offset, size }
/* clang-format on */

static const struct pin pins[] = {
	SIZE(kvssd_op, 8),
	FIELD(kvssd_op, type, 0, 1),
	FIELD(kvssd_op, flags, 1, 1),
	FIELD(kvssd_op, key_len, 2, 1),
	FIELD(kvssd_op, reserved, 3, 1),
	FIELD(kvssd_op, value_len, 4, 4),
	SIZE(kvssd_row_header, 8),
	FIELD(kvssd_row_header, type, 0, 1),
	FIELD(kvssd_row_header, key_len, 1, 1),
	FIELD(kvssd_row_header, reserved, 2, 2),
	FIELD(kvssd_row_header, value_len, 4, 4),
	SIZE(kvssd_tenant, 384),
	FIELD(kvssd_tenant, nsid, 0, 4),
	FIELD(kvssd_tenant, mode, 4, 4),
	FIELD(kvssd_tenant, weight, 8, 4),
	FIELD(kvssd_tenant, set, 12, 4),
	FIELD(kvssd_tenant, quota, 16, 8),
	FIELD(kvssd_tenant, reserve, 24, 8),
	FIELD(kvssd_tenant, ttl, 32, 8),
	FIELD(kvssd_tenant, read_only, 40, 1),
	FIELD(kvssd_tenant, reserved0, 41, 1),
	FIELD(kvssd_tenant, rename_id, 42, 2),
	FIELD(kvssd_tenant, first_name_hash, 44, 4),
	FIELD(kvssd_tenant, reserved, 48, 16),
	FIELD(kvssd_tenant, name, 64, 64),
	FIELD(kvssd_tenant, key_attr, 128, 256),
	SIZE(kvssd_latency, 16),
	FIELD(kvssd_latency, samples, 0, 4),
	FIELD(kvssd_latency, p50_ns, 4, 4),
	FIELD(kvssd_latency, p99_ns, 8, 4),
	FIELD(kvssd_latency, p999_ns, 12, 4),
	SIZE(kvssd_tenant_stat, 640),
	FIELD(kvssd_tenant_stat, tenant, 0, 384),
	FIELD(kvssd_tenant_stat, device_uuid, 384, 16),
	FIELD(kvssd_tenant_stat, state, 400, 4),
	FIELD(kvssd_tenant_stat, cursors, 404, 4),
	FIELD(kvssd_tenant_stat, keys, 408, 8),
	FIELD(kvssd_tenant_stat, bytes, 416, 8),
	FIELD(kvssd_tenant_stat, log_bytes, 424, 8),
	FIELD(kvssd_tenant_stat, index_bytes, 432, 8),
	FIELD(kvssd_tenant_stat, bulk_pending, 440, 8),
	FIELD(kvssd_tenant_stat, tree_depth, 448, 8),
	FIELD(kvssd_tenant_stat, puts, 456, 8),
	FIELD(kvssd_tenant_stat, gets, 464, 8),
	FIELD(kvssd_tenant_stat, deletes, 472, 8),
	FIELD(kvssd_tenant_stat, queries, 480, 8),
	FIELD(kvssd_tenant_stat, bytes_in, 488, 8),
	FIELD(kvssd_tenant_stat, bytes_out, 496, 8),
	FIELD(kvssd_tenant_stat, flash_page_reads, 504, 8),
	FIELD(kvssd_tenant_stat, flash_bytes_written, 512, 8),
	FIELD(kvssd_tenant_stat, filter_loads, 520, 8),
	FIELD(kvssd_tenant_stat, compactions, 528, 8),
	FIELD(kvssd_tenant_stat, collected_bytes, 536, 8),
	FIELD(kvssd_tenant_stat, cache_bytes, 544, 8),
	FIELD(kvssd_tenant_stat, used_bytes, 552, 8),
	FIELD(kvssd_tenant_stat, last_serial, 560, 8),
	FIELD(kvssd_tenant_stat, get_latency, 568, 16),
	FIELD(kvssd_tenant_stat, write_latency, 584, 16),
	FIELD(kvssd_tenant_stat, snapshots, 600, 8),
	FIELD(kvssd_tenant_stat, snapshot_bytes, 608, 8),
	FIELD(kvssd_tenant_stat, available_bytes, 616, 8),
	FIELD(kvssd_tenant_stat, expiring, 624, 8),
	FIELD(kvssd_tenant_stat, features, 632, 8),
	SIZE(kvssd_growth, 64),
	FIELD(kvssd_growth, zone_size, 0, 4),
	FIELD(kvssd_growth, zones, 4, 4),
	FIELD(kvssd_growth, media_zones, 8, 4),
	FIELD(kvssd_growth, media_limit, 12, 4),
	FIELD(kvssd_growth, memory_limit, 16, 4),
	FIELD(kvssd_growth, format_limit, 20, 4),
	FIELD(kvssd_growth, reserved, 24, 40),

	SIZE(kvssd_device_stat, 256),
	FIELD(kvssd_device_stat, uuid, 0, 16),
	FIELD(kvssd_device_stat, format_version, 16, 4),
	FIELD(kvssd_device_stat, state, 20, 4),
	FIELD(kvssd_device_stat, tenants, 24, 4),
	FIELD(kvssd_device_stat, tenant_generation, 28, 4),
	FIELD(kvssd_device_stat, epoch, 32, 4),
	FIELD(kvssd_device_stat, page_size, 36, 4),
	FIELD(kvssd_device_stat, zone_size, 40, 4),
	FIELD(kvssd_device_stat, zones, 44, 4),
	FIELD(kvssd_device_stat, free_zones, 48, 4),
	FIELD(kvssd_device_stat, reserved0, 52, 4),
	FIELD(kvssd_device_stat, capacity, 56, 8),
	FIELD(kvssd_device_stat, used_bytes, 64, 8),
	FIELD(kvssd_device_stat, available_bytes, 72, 8),
	FIELD(kvssd_device_stat, memory_bytes, 80, 8),
	FIELD(kvssd_device_stat, keys, 88, 8),
	FIELD(kvssd_device_stat, bytes, 96, 8),
	FIELD(kvssd_device_stat, flash_page_reads, 104, 8),
	FIELD(kvssd_device_stat, flash_bytes_written, 112, 8),
	FIELD(kvssd_device_stat, flushes, 120, 8),
	FIELD(kvssd_device_stat, checkpoints, 128, 8),
	FIELD(kvssd_device_stat, zone_resets, 136, 8),
	FIELD(kvssd_device_stat, media_errors, 144, 8),
	FIELD(kvssd_device_stat, replayed_records, 152, 8),
	FIELD(kvssd_device_stat, snapshot_bytes, 160, 8),
	FIELD(kvssd_device_stat, reserved, 168, 80),
	FIELD(kvssd_device_stat, features, 248, 8),
	SIZE(kvssd_index, 320),
	FIELD(kvssd_index, kind, 0, 4),
	FIELD(kvssd_index, reserved0, 4, 4),
	FIELD(kvssd_index, entries, 8, 8),
	FIELD(kvssd_index, bytes, 16, 8),
	FIELD(kvssd_index, pending, 24, 8),
	FIELD(kvssd_index, text_len, 32, 4),
	FIELD(kvssd_index, program_len, 36, 4),
	FIELD(kvssd_index, reserved, 40, 24),
	FIELD(kvssd_index, attr, 64, 256),
	SIZE(kvssd_backup, 32),
	FIELD(kvssd_backup, seed, 0, 16),
	FIELD(kvssd_backup, reserved, 16, 16),
	SIZE(kvssd_backup_step, 16),
	FIELD(kvssd_backup_step, type, 0, 1),
	FIELD(kvssd_backup_step, id_len, 1, 1),
	FIELD(kvssd_backup_step, probes, 2, 1),
	FIELD(kvssd_backup_step, reserved0, 3, 1),
	FIELD(kvssd_backup_step, part, 4, 2),
	FIELD(kvssd_backup_step, parts, 6, 2),
	FIELD(kvssd_backup_step, size, 8, 4),
	FIELD(kvssd_backup_step, reserved, 12, 4),
	SIZE(kvssd_backup_totals, 48),
	FIELD(kvssd_backup_totals, records, 0, 8),
	FIELD(kvssd_backup_totals, bytes, 8, 8),
	FIELD(kvssd_backup_totals, digest, 16, 16),
	FIELD(kvssd_backup_totals, damaged, 32, 8),
	FIELD(kvssd_backup_totals, sketch_room, 40, 4),
	FIELD(kvssd_backup_totals, reserved, 44, 4),
	SIZE(kvssd_snapshot, 128),
	FIELD(kvssd_snapshot, id, 0, 4),
	FIELD(kvssd_snapshot, flags, 4, 4),
	FIELD(kvssd_snapshot, time, 8, 8),
	FIELD(kvssd_snapshot, keys, 16, 8),
	FIELD(kvssd_snapshot, bytes, 24, 8),
	FIELD(kvssd_snapshot, own_bytes, 32, 8),
	FIELD(kvssd_snapshot, reserved, 40, 24),
	FIELD(kvssd_snapshot, name, 64, 64),
	SIZE(kvssd_damage, 24),
	FIELD(kvssd_damage, kind, 0, 4),
	FIELD(kvssd_damage, nsid, 4, 4),
	FIELD(kvssd_damage, repaired, 8, 4),
	FIELD(kvssd_damage, reserved, 12, 4),
	FIELD(kvssd_damage, count, 16, 8),
	SIZE(kvssd_io, 48),
	FIELD(kvssd_io, key, 0, 8),
	FIELD(kvssd_io, data, 8, 8),
	FIELD(kvssd_io, key_len, 16, 4),
	FIELD(kvssd_io, data_len, 20, 4),
	FIELD(kvssd_io, flags, 24, 4),
	FIELD(kvssd_io, id, 28, 4),
	FIELD(kvssd_io, reserved, 32, 16),
	SIZE(kvssd_anchor, 40),
	FIELD(kvssd_anchor, magic, 0, 16),
	FIELD(kvssd_anchor, protocol_version, 16, 4),
	FIELD(kvssd_anchor, reserved, 20, 4),
	FIELD(kvssd_anchor, uuid, 24, 16),
	SIZE(kvssd_command, 64),
	FIELD(kvssd_command, opcode, 0, 1),
	FIELD(kvssd_command, nvme_flags, 1, 1),
	FIELD(kvssd_command, command_id, 2, 2),
	FIELD(kvssd_command, nsid, 4, 4),
	FIELD(kvssd_command, key0, 8, 8),
	FIELD(kvssd_command, metadata, 16, 8),
	FIELD(kvssd_command, data_pointer, 24, 16),
	FIELD(kvssd_command, data_len, 40, 4),
	FIELD(kvssd_command, key_len, 44, 1),
	FIELD(kvssd_command, flags, 45, 2),
	FIELD(kvssd_command, reserved, 47, 1),
	FIELD(kvssd_command, key16, 48, 8),
	FIELD(kvssd_command, total_len, 48, 4),
	FIELD(kvssd_command, handle, 52, 4),
	FIELD(kvssd_command, key8, 56, 8),
	SIZE(kvssd_clause, 8),
	FIELD(kvssd_clause, type, 0, 1),
	FIELD(kvssd_clause, op, 1, 1),
	FIELD(kvssd_clause, flags, 2, 1),
	FIELD(kvssd_clause, attr_len, 3, 1),
	FIELD(kvssd_clause, arg_len, 4, 4),
	SIZE(kvssd_cell, 8),
	FIELD(kvssd_cell, type, 0, 1),
	FIELD(kvssd_cell, reserved, 1, 3),
	FIELD(kvssd_cell, len, 4, 4),
	SIZE(kvssd_query_report, 80),
	FIELD(kvssd_query_report, plan, 0, 4),
	FIELD(kvssd_query_report, reserved0, 4, 4),
	FIELD(kvssd_query_report, rows, 8, 8),
	FIELD(kvssd_query_report, flash_page_reads, 16, 8),
	FIELD(kvssd_query_report, primary_lookups, 24, 8),
	FIELD(kvssd_query_report, records_read, 32, 8),
	FIELD(kvssd_query_report, spilled_bytes, 40, 8),
	FIELD(kvssd_query_report, never_present, 48, 8),
	FIELD(kvssd_query_report, never_typed, 56, 8),
	FIELD(kvssd_query_report, reserved, 64, 16),
	SIZE(pdu_header, 8),
	SIZE(pdu_init, 128),
	SIZE(pdu_command, 72),
	SIZE(pdu_response, 24),
	SIZE(pdu_transfer, 24),
	SIZE(pdu_terminate, 24),
	SIZE(nvmf_sgl, 16),
	SIZE(nvmf_connect_data, 1024),
	SIZE(nvmf_discovery_log, 2048),
	SIZE(dhchap_header, 16),
	SIZE(dhchap_offer, 64),
	SIZE(kvssd_explain, 96),
	FIELD(kvssd_explain, report, 0, 80),
	FIELD(kvssd_explain, bytes_to_host, 80, 8),
	FIELD(kvssd_explain, chunks, 88, 8),
};

#define PINS (sizeof(pins) / sizeof(pins[0]))

static void nothing_has_moved(void **state)
{
	(void)state;
	for (const struct pin *pin = pins; pin < pins + PINS; pin++)
		if (pin->offset != pin->pinned_offset || pin->size != pin->pinned_size)
			fail_msg("%s has %zu bytes at %zu", pin->name, pin->size, pin->offset);
}

/* Padding would differ for a 32-bit program, and could leak what it held before. */
static void no_struct_has_padding(void **state)
{
	(void)state;
	for (const struct pin *whole = pins, *pin; whole < pins + PINS; whole = pin) {
		size_t covered = 0;

		for (pin = whole + 1; pin < pins + PINS && strchr(pin->name, '.'); pin++)
			if (pin->offset <= covered && pin->offset + pin->size > covered)
				covered = pin->offset + pin->size;
		/* Of the structs that NVMe/TCP defines, only the sizes are listed. */
		if (pin > whole + 1 && covered != whole->size)
			fail_msg("%s has a gap at %zu", whole->name, covered);
	}
}

static void the_librarys_own_structs_are_words(void **state)
{
	const size_t word = sizeof(void *);

	(void)state;
	assert_int_equal(offsetof(struct kvssd_row, type), 0);
	assert_int_equal(offsetof(struct kvssd_row, key), word);
	assert_int_equal(offsetof(struct kvssd_row, key_len), 2 * word);
	assert_int_equal(offsetof(struct kvssd_row, value), 3 * word);
	assert_int_equal(offsetof(struct kvssd_row, value_len), 4 * word);
	assert_int_equal(sizeof(struct kvssd_row), 5 * word);
	assert_int_equal(offsetof(struct kvssd_completion, result), word);
	assert_int_equal(sizeof(struct kvssd_completion), 2 * word);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(nothing_has_moved),
		cmocka_unit_test(no_struct_has_padding),
		cmocka_unit_test(the_librarys_own_structs_are_words),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
