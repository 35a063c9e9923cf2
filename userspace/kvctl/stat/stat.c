// SPDX-License-Identifier: MIT
#include <inttypes.h>

#include "command.h"
#include "message.h"
#include "output.h"
#include "stat/fields.h"
#include "stat/survey.h"
#include "target.h"
#include "text.h"
#include "units.h"

/* In the order of --format's choices. */
enum stat_form {
	STAT_TABLE,
	STAT_JSON,
	STAT_PROMETHEUS,
};

static void print_line(const char *name, const char *value)
{
	buffer_printf(&output, "%-21s", name);
	add_printable(&output, value, strlen(value), "");
	buffer_add_char(&output, '\n');
}

static void print_fields(const struct field *field, const void *stat)
{
	bool counting = false;

	for (; field->name; field++) {
		uint64_t value = field_value(field, stat);
		struct figure figure =
			field->traits & FIELD_BYTES ? format_size(value) : format_count(value);

		if (field->state_mask)
			continue;
		if (field->traits & FIELD_COUNTER && !counting) {
			buffer_add_string(&output, "\nSince the device started:\n");
			counting = true;
		}
		print_line(field->name,
			   field->traits & FIELD_LIMIT && !value ? "none" : figure.text);
	}
}

static void print_latencies(const struct kvssd_tenant_stat *stat)
{
	buffer_add_string(&output, "\nTime in the device, over the last one to two minutes:\n");
	for (const struct latency_field *field = latency_fields; field->name; field++) {
		for (const struct percentile *part = percentiles; part->name; part++) {
			LOCAL_BUFFER(name);

			buffer_printf(&name, "%s_%s", field->name, part->name);
			print_line(name.data,
				   format_latency(latency_value(field, part, stat)).text);
		}
	}
}

static void print_tenant(const struct kvssd_tenant_stat *stat)
{
	print_line("name", stat->tenant.name);
	print_line("state", tenant_state_name(stat));
	print_line("mode", mode_name(&stat->tenant));
	if (stat->tenant.key_attr[0])
		print_line("key", stat->tenant.key_attr);
	print_fields(tenant_fields, stat);
	print_latencies(stat);
}

static void print_device(const struct kvssd_device_stat *stat)
{
	print_line("uuid", format_uuid(stat->uuid).text);
	print_line("state", device_state_name(stat));
	print_fields(device_fields, stat);
}

/* It leaves the braces open, for more labels. */
static void begin_sample(const char *name, const struct kvssd_tenant_stat *stat)
{
	buffer_printf(&output, "%s{device=\"%s\",tenant=", name,
		      format_uuid(stat->device_uuid).text);
	add_json_string(&output, stat->tenant.name, strlen(stat->tenant.name));
}

/* The stats of one device or of some tenants, as Prometheus's conventions name them. */
static void print_metric(const struct field *field, const struct kvssd_device_stat *device,
			 const struct kvssd_tenant_stat *tenants, size_t count)
{
	bool lacks_unit = field->traits & FIELD_BYTES && !strstr(field->name, "bytes");
	bool is_counter = field->traits & FIELD_COUNTER;
	LOCAL_BUFFER(name);

	buffer_printf(&name, "kvssd_%s_%s%s%s", device ? "device" : "tenant", field->name,
		      lacks_unit ? "_bytes" : "", is_counter ? "_total" : "");
	buffer_printf(&output, "# HELP %s %s\n# TYPE %s %s\n", name.data, field->help, name.data,
		      is_counter ? "counter" : "gauge");
	if (device)
		buffer_printf(&output, "%s{device=\"%s\"} %" PRIu64 "\n", name.data,
			      format_uuid(device->uuid).text, field_value(field, device));
	for (const struct kvssd_tenant_stat *stat = tenants; count--; stat++) {
		if (!field_is_known(field, stat))
			continue;
		begin_sample(name.data, stat);
		buffer_printf(&output, "} %" PRIu64 "\n", field_value(field, stat));
	}
}

static void print_summary(const struct latency_field *field,
			  const struct kvssd_tenant_stat *tenants, size_t count)
{
	LOCAL_BUFFER(name);

	buffer_printf(&name, "kvssd_tenant_%s_latency_seconds", field->name);
	buffer_printf(&output,
		      "# HELP %s The device's time for %s, over the last one to two minutes.\n"
		      "# TYPE %s summary\n",
		      name.data, field->help, name.data);
	for (const struct kvssd_tenant_stat *stat = tenants; count--; stat++) {
		for (const struct percentile *part = percentiles; part->name; part++) {
			uint32_t ns = latency_value(field, part, stat);

			if (!ns)
				continue;
			begin_sample(name.data, stat);
			buffer_printf(&output, ",quantile=\"%s\"} %u.%09u\n", part->quantile,
				      ns / 1000000000, ns % 1000000000);
		}
	}
}

static void print_metrics(const struct kvssd_device_stat *device,
			  const struct kvssd_tenant_stat *tenants, size_t count)
{
	for (const struct field *field = device_fields; device && field->name; field++)
		print_metric(field, device, NULL, 0);
	for (const struct field *field = tenant_fields; field->name; field++)
		print_metric(field, NULL, tenants, count);
	for (const struct latency_field *field = latency_fields; field->name; field++)
		print_summary(field, tenants, count);
}

static void print_json(struct buffer *json)
{
	buffer_add_char(json, '\n');
	output_data(json->data, json->len);
}

static int stat_tenant(const char *name, enum stat_form form, bool wait)
{
	struct kvssd_tenant_stat stat;
	LOCAL_BUFFER(json);
	struct tenant tenant;
	int status = tenant_open(&tenant, name, O_RDONLY);
	int err;

	if (status)
		return status;
	err = kvssd_stat(tenant.kv, &stat);
	if (!err && stat.bulk_pending && wait)
		err = kvssd_settle(tenant.kv) ?: kvssd_stat(tenant.kv, &stat);
	status = tenant_finish(&tenant, false, err);
	if (status)
		return status;

	if (form == STAT_JSON) {
		add_tenant_json(&json, &stat);
		print_json(&json);
	} else if (form == STAT_PROMETHEUS) {
		print_metrics(NULL, &stat, 1);
	} else {
		print_tenant(&stat);
	}
	if (stat.bulk_pending && form != STAT_PROMETHEUS)
		note("%s bulk-loaded records are yet to be sorted; until then a repeated key "
		     "counts each time",
		     format_count(stat.bulk_pending).text);
	return STATUS_OK;
}

static int stat_device(const char *name, enum stat_form form)
{
	LOCAL_BUFFER(json);
	struct survey survey;
	int status = survey_take(&survey, name, form == STAT_PROMETHEUS);

	if (!status && form == STAT_JSON) {
		add_device_json(&json, &survey.device);
		print_json(&json);
	} else if (!status && form == STAT_PROMETHEUS) {
		print_metrics(&survey.device, survey.tenants, survey.count);
	} else if (!status) {
		print_device(&survey.device);
	}
	survey_free(&survey);
	return status;
}

static int run_stat(const struct args *args)
{
	const char *name = args->operands[0];
	enum stat_form form =
		args_choice(args, "format", args_flag(args, "json") ? STAT_JSON : STAT_TABLE);

	if (form != STAT_JSON && args_exclusive(args, "json", "format", NULL))
		return STATUS_USAGE;
	if (is_tenant_name(name))
		return stat_tenant(name, form, form == STAT_JSON && !args_flag(args, "no-wait"));
	return stat_device(name, form);
}

static const struct command_option options[] = {
	{ "json", .help = "print one object, with exact numbers" },
	{ "format", "table|json|prometheus", .help = "prometheus covers a device's tenants too" },
	{ "no-wait", .help = "with --json, do not wait for a bulk load to be sorted" },
	{}
};

COMMAND(stat) = {
	.name = "stat",
	.operands = "DEVICE|TENANT",
	.summary = "print the sizes and counters of a device or a tenant",
	.details = "A tenant's \"bytes\" is its live keys plus values. A quota counts those and\n"
		   "\"snapshot_bytes\", which only its snapshots hold.\n",
	.examples = "kvctl stat data.img\n"
		    "kvctl stat data.img:alice --json\n"
		    "kvctl stat /dev/kvssdctl0 --format prometheus > kvssd.prom\n",
	.options = options,
	.group = GROUP_DEVICES,
	.run = run_stat,
};
