// SPDX-License-Identifier: MIT
/* The library against a scripted device, whose answers are awkward or wrong. */
#include "cursor.h"
#include "rig.h"

static struct {
	uint8_t bytes[1024];
	size_t len, sent, piece;
	unsigned int drops, starts; /* of staged transfers */
} script;

static void answer(struct transport *transport, struct transport_command *command)
{
	size_t len =
		script.len - script.sent < script.piece ? script.len - script.sent : script.piece;

	(void)transport;
	command->error = 0;
	command->status = KVSSD_SC_OK;
	command->result = 0;
	script.starts += !!(command->command.flags & KVSSD_CMD_FIRST);
	if (command->command.flags & KVSSD_CMD_STAGED && script.starts <= script.drops)
		command->status = KVSSD_SC_STALE;
	if (!(command->command.opcode & 2))
		return;
	memcpy(command->data, script.bytes + script.sent, len);
	script.sent += len;
	command->result = (uint32_t)len;
	if (command->command.opcode == KVSSD_CMD_READ && script.sent < script.len)
		command->result |= KVSSD_READ_MORE;
}

static const struct transport_ops scripted_ops = { .execute = answer };
static struct transport scripted = { .ops = &scripted_ops, .max_transfer = 4096 };
static struct kvssd kv = { .channel = { .transport = &scripted, .writable = true } };
static struct kvssd_device dev = { .channel.transport = &scripted };

static void begin(size_t piece)
{
	memset(&script, 0, sizeof(script));
	script.piece = piece;
}

static void add(const void *data, size_t len)
{
	memcpy(script.bytes + script.len, data, len);
	script.len += len;
}

static void add_rows(void)
{
	const struct kvssd_row_header record = { KVSSD_ROW_RECORD, 3, 0, 5 };
	const struct kvssd_query_report report = { .rows = 2 };
	const struct kvssd_row_header last = { KVSSD_ROW_REPORT, 0, 0, sizeof(report) };

	for (int i = 0; i < 2; i++) {
		add(&record, sizeof(record));
		add(TEXT("keyvalue"));
	}
	add(&last, sizeof(last));
	add(&report, sizeof(report));
}

/* How many rows came, or the error that ended them. */
static int read_rows(void)
{
	struct kvssd_cursor *cursor;
	struct kvssd_row row;
	int result, rows = 0;

	assert_ok(cursor_open_query(&kv, NULL, 0, &cursor));
	for (; (result = kvssd_cursor_next(cursor, &row)) == 1; rows++) {
		assert_memory_equal(row.key, "key", 3);
		assert_memory_equal(row.value, "value", 5);
	}
	assert_ok(kvssd_cursor_close(cursor));
	return result ? result : rows;
}

static void rows_survive_any_cut_into_chunks(void **state)
{
	(void)state;
	for (size_t piece = 1; piece <= 120; piece++) {
		begin(piece);
		add_rows();
		assert_int_equal(read_rows(), 2);
	}
}

/* Its stat is all zeros, so it has no features. */
static void an_old_device_is_named_as_the_cause(void **state)
{
	struct kvssd_cursor *cursor;
	struct kvssd_query *query;
	uint64_t deleted;

	(void)state;
	begin(sizeof(struct kvssd_tenant_stat));
	script.len = sizeof(script.bytes);
	assert_ok(kvssd_query_new(&query));
	assert_fails(kvssd_delete_matches(&kv, query, KVSSD_FORCE, &deleted), -EOPNOTSUPP,
		     "no command to delete");
	assert_ok(kvssd_query_key_order_desc(query));
	script.sent = 0;
	assert_fails(kvssd_find(&kv, query, &cursor), -EOPNOTSUPP, "no descending key order");
	script.sent = 0;
	assert_fails(kvssd_snapshot_create(&kv, "one"), -EOPNOTSUPP, "no snapshots");
	script.sent = 0;
	assert_fails(kvssd_tenant_set(&dev, &(struct kvssd_tenant){ .set = KVSSD_SET_READ_ONLY }),
		     -EOPNOTSUPP, "no renames or read-only tenants");
	kvssd_query_free(query);
}

static void a_result_that_stops_early_is_an_error(void **state)
{
	(void)state;
	for (size_t missing = 1; missing <= 120; missing++) {
		begin(7);
		add_rows();
		script.len -= missing;
		assert_fails(read_rows(), -EPROTO, "cut short");
	}
}

static void malformed_rows_are_refused(void **state)
{
	static const struct kvssd_row_header headers[] = {
		{ 0, 1, 0, 1 },
		{ KVSSD_ROW_RECORD, 1, 0, UINT32_MAX },
		{ KVSSD_ROW_REPORT, 0, 0, 8 },
		{ KVSSD_ROW_DAMAGE, 0, 0, 8 },
	};

	(void)state;
	for (size_t i = 0; i < sizeof(headers) / sizeof(headers[0]); i++) {
		begin(100);
		add(&headers[i], sizeof(headers[i]));
		add_rows();
		assert_fails(read_rows(), -EPROTO, "malformed row");
	}
}

static void malformed_cells_are_refused(void **state)
{
	static const struct kvssd_cell cells[][2] = {
		{ { .type = KVSSD_CELL_STRING, .len = 9 } },
		{ { .type = KVSSD_CELL_INT, .len = 4 } },
		{ { .type = KVSSD_CELL_JSON + 1 } },
	};
	struct kvssd_cell cell;
	const void *data;

	(void)state;
	for (size_t i = 0; i < sizeof(cells) / sizeof(cells[0]); i++) {
		struct kvssd_row row = { KVSSD_ROW_GROUP, NULL, 0, cells[i], sizeof(cells[i]) };
		size_t position = 0;

		assert_fails(kvssd_row_cell(&row, &position, &cell, &data), -EPROTO, "malformed");
	}
}

static void a_malformed_list_of_tenants_is_refused(void **state)
{
	static const struct kvssd_tenant lists[][2] = {
		{ { .nsid = 2, .name = "a" }, { .nsid = 2, .name = "b" } },
		{ { .nsid = 2, .name = "a" }, { .nsid = 3, .name = "../b" } },
	};
	struct kvssd_tenant *tenants;

	(void)state;
	for (size_t i = 0; i < sizeof(lists) / sizeof(lists[0]); i++) {
		begin(sizeof(lists[i]));
		add(lists[i], sizeof(lists[i]));
		assert_fails(kvssd_tenant_list(&dev, &tenants), -EPROTO, "malformed");
	}
}

static void a_malformed_list_of_snapshots_is_refused(void **state)
{
	static const struct kvssd_snapshot lists[][2] = {
		{ { .id = 2, .name = "a" }, { .id = 2, .name = "b" } },
		{ { .id = 2, .name = "a" }, { .id = 3, .name = "\033[2J" } },
	};
	struct kvssd able = { .channel = { .transport = &scripted,
					   .features = KVSSD_HAS_SNAPSHOTS } };
	struct kvssd_snapshot snapshots[KVSSD_SNAPSHOTS_MAX];

	(void)state;
	for (size_t i = 0; i < sizeof(lists) / sizeof(lists[0]); i++) {
		begin(sizeof(lists[i]));
		add(lists[i], sizeof(lists[i]));
		assert_fails(kvssd_snapshot_list(&able, snapshots), -EPROTO, "malformed");
	}
}

static void a_dropped_transfer_starts_again(void **state)
{
	(void)state;
	begin(0);
	script.drops = 2;
	assert_ok(put_record(&kv, 1, 10000, 0));
	assert_int_equal(script.starts, 3);
	script.drops = UINT_MAX;
	assert_fails(put_record(&kv, 1, 10000, 0), -ESTALE, "drop");
}

static void overlapping_syncs_all_report_a_loss(void **state)
{
	struct write_epoch epoch = { .lock = PTHREAD_MUTEX_INITIALIZER };
	struct epoch_mark first, second;

	(void)state;
	write_epoch_wrote(&epoch, NULL, 1);
	first = write_epoch_mark(&epoch);
	second = write_epoch_mark(&epoch);
	assert_false(write_epoch_synced(&epoch, &first, 2));
	assert_false(write_epoch_synced(&epoch, &second, 2));
	first = write_epoch_mark(&epoch);
	/* This write ends while the sync is under way, so the sync does not cover it. */
	write_epoch_wrote(&epoch, NULL, 2);
	assert_true(write_epoch_synced(&epoch, &first, 2));
	first = write_epoch_mark(&epoch);
	assert_false(write_epoch_synced(&epoch, &first, 3));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(rows_survive_any_cut_into_chunks),
		cmocka_unit_test(an_old_device_is_named_as_the_cause),
		cmocka_unit_test(a_result_that_stops_early_is_an_error),
		cmocka_unit_test(malformed_rows_are_refused),
		cmocka_unit_test(malformed_cells_are_refused),
		cmocka_unit_test(a_malformed_list_of_tenants_is_refused),
		cmocka_unit_test(a_malformed_list_of_snapshots_is_refused),
		cmocka_unit_test(a_dropped_transfer_starts_again),
		cmocka_unit_test(overlapping_syncs_all_report_a_loss),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
