// SPDX-License-Identifier: MIT
/* The structs of libkvssd as dicts, whose keys are the names of their members. */
#include "native.h"

enum field_type {
	NUMBER,
	TEXT,
	RAW,
	NESTED
};

struct field {
	const char *name;
	enum field_type type;
	size_t offset, size;
	const struct field *nested;
};

/* Each table defines OF as its struct. */
#define FIELD(member, type, nested)                                                           \
	{                                                                                     \
#member, type, offsetof(struct OF, member), sizeof(((struct OF *)0)->member), \
			nested                                                                \
	}
#define N(member) FIELD(member, NUMBER, NULL)

#define OF kvssd_tenant
static const struct field tenant_fields[] = { FIELD(name, TEXT, NULL),
					      FIELD(key_attr, TEXT, NULL),
					      N(nsid),
					      N(mode),
					      N(weight),
					      N(quota),
					      N(reserve),
					      N(ttl),
					      N(read_only),
					      { 0 } };
#undef OF

#define OF kvssd_latency
static const struct field latency_fields[] = {
	N(samples), N(p50_ns), N(p99_ns), N(p999_ns), { 0 }
};
#undef OF

#define OF kvssd_tenant_stat
static const struct field tenant_stat_fields[] = { FIELD(tenant, NESTED, tenant_fields),
						   FIELD(device_uuid, RAW, NULL),
						   FIELD(get_latency, NESTED, latency_fields),
						   FIELD(write_latency, NESTED, latency_fields),
						   N(state),
						   N(cursors),
						   N(keys),
						   N(bytes),
						   N(expiring),
						   N(snapshots),
						   N(snapshot_bytes),
						   N(log_bytes),
						   N(index_bytes),
						   N(bulk_pending),
						   N(tree_depth),
						   N(puts),
						   N(gets),
						   N(deletes),
						   N(queries),
						   N(bytes_in),
						   N(bytes_out),
						   N(flash_page_reads),
						   N(flash_bytes_written),
						   N(filter_loads),
						   N(compactions),
						   N(collected_bytes),
						   N(cache_bytes),
						   N(used_bytes),
						   N(last_serial),
						   { 0 } };
#undef OF

#define OF kvssd_device_stat
static const struct field device_stat_fields[] = { FIELD(uuid, RAW, NULL),
						   N(format_version),
						   N(state),
						   N(tenants),
						   N(page_size),
						   N(zone_size),
						   N(zones),
						   N(free_zones),
						   N(capacity),
						   N(used_bytes),
						   N(available_bytes),
						   N(snapshot_bytes),
						   N(memory_bytes),
						   N(keys),
						   N(bytes),
						   N(flash_page_reads),
						   N(flash_bytes_written),
						   N(flushes),
						   N(checkpoints),
						   N(zone_resets),
						   N(media_errors),
						   N(replayed_records),
						   { 0 } };
#undef OF

#define OF kvssd_index
static const struct field index_fields[] = {
	FIELD(attr, TEXT, NULL), N(kind), N(entries), N(bytes), N(pending), N(text_len), { 0 }
};
#undef OF

#define OF kvssd_snapshot
static const struct field snapshot_fields[] = {
	FIELD(name, TEXT, NULL), N(id), N(flags), N(time), N(keys), N(bytes), N(own_bytes), { 0 }
};
#undef OF

#define OF kvssd_query_report
static const struct field report_fields[] = {
	N(plan),	  N(rows), N(flash_page_reads), N(primary_lookups), N(records_read),
	N(spilled_bytes), { 0 }
};
#undef OF

#define OF kvssd_explain
static const struct field explain_fields[] = {
	FIELD(report, NESTED, report_fields), N(bytes_to_host), N(chunks), { 0 }
};
#undef OF

#define OF kvssd_damage
static const struct field damage_fields[] = { N(kind), N(nsid), N(repaired), N(count), { 0 } };
#undef OF

PyObject *str_of(const void *text, size_t len)
{
	return PyUnicode_DecodeUTF8(text, (Py_ssize_t)len, "surrogateescape");
}

static PyObject *object_of(const struct field *field, const char *member)
{
	uint64_t number = 0;

	if (field->type == TEXT)
		return str_of(member, strnlen(member, field->size));
	if (field->type == RAW)
		return PyBytes_FromStringAndSize(member, (Py_ssize_t)field->size);
	memcpy(&number, member, field->size);
	return PyLong_FromUnsignedLongLong(number);
}

/* NOLINTNEXTLINE(misc-no-recursion): the tables nest one deep. */
static PyObject *dict_of(const struct field *field, const void *whole)
{
	OWNED *dict = PyDict_New();

	for (; dict && field->name; field++) {
		const char *member = (const char *)whole + field->offset;
		OWNED *value =
			field->nested ? dict_of(field->nested, member) : object_of(field, member);

		if (!value || PyDict_SetItemString(dict, field->name, value))
			return NULL;
	}
	return Py_XNewRef(dict);
}

PyObject *dict_of_tenant(const struct kvssd_tenant *tenant)
{
	return dict_of(tenant_fields, tenant);
}

PyObject *dict_of_tenant_stat(const struct kvssd_tenant_stat *stat)
{
	return dict_of(tenant_stat_fields, stat);
}

PyObject *dict_of_device_stat(const struct kvssd_device_stat *stat)
{
	return dict_of(device_stat_fields, stat);
}

PyObject *dict_of_index(const struct kvssd_index *index)
{
	return dict_of(index_fields, index);
}

PyObject *dict_of_snapshot(const struct kvssd_snapshot *snapshot)
{
	return dict_of(snapshot_fields, snapshot);
}

PyObject *dict_of_explain(const struct kvssd_explain *explain)
{
	return dict_of(explain_fields, explain);
}

PyObject *dict_of_damage(const struct kvssd_damage *damage)
{
	return dict_of(damage_fields, damage);
}
