// SPDX-License-Identifier: MIT
/* backup, and restore --from. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "backup.h"
#include "ceph_name.h"
#include "message.h"
#include "output.h"
#include "progress.h"
#include "table.h"
#include "target.h"
#include "text.h"
#include "units.h"

static void print_note(void *context, const char *tenant, const void *key, size_t key_len,
		       const char *text)
{
	LOCAL_BUFFER(subject);

	(void)context;
	if (tenant)
		buffer_printf(&subject, "%s: ", tenant);
	if (key) {
		buffer_add_string(&subject, "the key '");
		add_printable(&subject, key, key_len, "");
		buffer_add_string(&subject, "' ");
	}
	note("%s%s", buffer_string(&subject), text);
}

static int parse_options(const struct args *args, struct kvssd_backup_options *options)
{
	uint64_t number = 0;
	int status = args_number(args, "backup", 1, UINT32_MAX, &number);

	*options = (struct kvssd_backup_options){
		.size = sizeof(*options),
		.flags = args_flag(args, "force") ? KVSSD_FORCE : 0,
		.number = number,
		.note = print_note,
		.progress = progress_report,
	};
	return status;
}

static struct figure format_time(uint64_t ms)
{
	time_t seconds = (time_t)(ms / 1000);
	struct figure figure = { "?" };
	struct tm parts;

	if (ms && gmtime_r(&seconds, &parts))
		strftime(figure.text, sizeof(figure.text), "%FT%TZ", &parts);
	return figure;
}

static void summarize(const char *outcome, const struct kvssd_backup_info *info)
{
	note("backup %" PRIu32 " is %s: %s tenant%s, %s record%s, %s", info->number, outcome,
	     format_count(info->tenants).text, plural(info->tenants),
	     format_count(info->records).text, plural(info->records),
	     format_size(info->bytes).text);
}

static const char *state_name(const struct kvssd_backup_info *info)
{
	return info->state == KVSSD_BACKUP_DAMAGED ? "damaged" : info->state ? "incomplete" : "ok";
}

static void print_json(const struct kvssd_backup_info *infos, int count)
{
	buffer_add_char(&output, '[');
	for (const struct kvssd_backup_info *info = infos; info < infos + count; info++) {
		buffer_printf(&output, "%s{\"backup\":%" PRIu32 ",", info == infos ? "" : ",",
			      info->number);
		if (*info->tenant)
			buffer_printf(&output, "\"name\":\"%s\",", info->tenant);
		else
			buffer_printf(&output, "\"tenants\":%" PRIu32 ",", info->tenants);
		buffer_printf(&output,
			      "\"time_ms\":%" PRIu64 ",\"keys\":%" PRIu64 ",\"bytes\":%" PRIu64
			      ",\"state\":\"%s\"}",
			      info->time, info->records, info->bytes, state_name(info));
	}
	buffer_add_string(&output, "]\n");
}

static int print_table(const struct kvssd_backup_info *infos, int count, bool of_tenants)
{
	const char *const headers[] = {
		"BACKUP", "TIME", of_tenants ? "NAME" : "TENANTS", "KEYS", "SIZE", "STATE", NULL,
	};
	struct table *table = table_new(TABLE_ALIGNED, headers);

	for (const struct kvssd_backup_info *info = infos; info < infos + count; info++) {
		struct figure number;

		snprintf(number.text, sizeof(number.text), "%" PRIu32, info->number);
		table_number(table, number.text);
		table_text(table, format_time(info->time).text);
		if (of_tenants)
			table_text(table, info->tenant);
		else
			table_number(table, format_count(info->tenants).text);
		table_number(table, format_count(info->records).text);
		table_number(table, format_size(info->bytes).text);
		table_text(table, state_name(info));
		table_end_row(table);
	}
	return table_finish(table, STATUS_OK);
}

static int list(const char *folder, uint32_t number, bool json)
{
	struct kvssd_backup_info *infos;
	int count = kvssd_backup_list(folder, number, &infos), status = STATUS_OK;

	if (count < 0)
		return failure("%s", kvssd_strerror(count));
	if (json)
		print_json(infos, count);
	else
		status = print_table(infos, count, number);
	free(infos);
	return status;
}

static int verify(const char *folder, const struct kvssd_backup_options *options)
{
	struct kvssd_backup_info info;
	int err = kvssd_backup_verify(folder, options, &info);

	if (err)
		return failure("%s", kvssd_strerror(err));
	summarize("sound", &info);
	return STATUS_OK;
}

static int save(const char *name, const char *folder, const struct kvssd_backup_options *options)
{
	struct kvssd_backup_info info;
	struct device device;
	int status = device_open(&device, name, O_RDONLY), err;

	if (status)
		return status;
	err = kvssd_backup(device.dev, folder, options, &info);
	if (err)
		status = failure("%s: %s%s", name, kvssd_strerror(err),
				 err == -EXDEV ? "; use another folder, or --force" : "");
	else
		summarize("saved", &info);
	return device_close(&device, status);
}

static int check_usage(const struct args *args)
{
	bool lists = args_flag(args, "list"), saves = args->operand_count == 2;

	if (args_exclusive(args, "list", "verify", NULL))
		return STATUS_USAGE;
	if (!args->operand_count || (!saves && !lists && !args_flag(args, "verify")))
		return usage_error("DIR is missing; usage: kvctl backup DEVICE DIR, or "
				   "kvctl backup --list|--verify DIR");
	if (saves && (lists || args_flag(args, "backup")))
		return usage_error("--list and --backup look at saved backups, so give only DIR");
	if (!saves && (args_flag(args, "keep") || args_flag(args, "force")))
		return usage_error("--keep and --force apply to a new backup, so give DEVICE too");
	return args_flag(args, "json") && !lists ? usage_error("--json needs --list") : STATUS_OK;
}

static int run_backup(const struct args *args)
{
	struct kvssd_backup_options options;
	const char *folder;
	uint64_t keep = 0;
	int status = STATUS_OK;

	if (check_usage(args) || parse_options(args, &options) ||
	    args_number(args, "keep", 1, KVSSD_BACKUP_KEEP_MAX, &keep))
		return STATUS_USAGE;
	options.keep = keep;
	folder = args->operands[args->operand_count - 1];
	if (args_flag(args, "list"))
		return list(folder, options.number, args_flag(args, "json"));
	if (args->operand_count == 2)
		status = save(args->operands[0], folder, &options);
	return status || !args_flag(args, "verify") ? status : verify(folder, &options);
}

static bool has_tenant(const char *folder, uint32_t number, const char *name)
{
	struct kvssd_backup_info *infos;
	int count = kvssd_backup_list(folder, number, &infos);
	bool found = false;

	for (int i = 0; i < count; i++)
		found |= infos[i].state != KVSSD_BACKUP_DAMAGED && !strcmp(infos[i].tenant, name);
	free(infos);
	return found;
}

/* Names the newest backup, but for the one that was tried, which seems to have what is wanted. */
static void suggest_backup(const char *folder, const struct kvssd_backup_options *options)
{
	struct kvssd_backup_info *infos;
	int count = kvssd_backup_list(folder, 0, &infos);

	for (int i = count - 1; i >= 0; i--) {
		uint32_t number = infos[i].number;

		if (number == (options->number ?: infos[count - 1].number))
			continue;
		if (options->tenant ? has_tenant(folder, number, options->tenant) :
				      infos[i].state != KVSSD_BACKUP_DAMAGED) {
			note("try --backup %" PRIu32 ", of %s; kvctl backup --list shows them all",
			     number, format_time(infos[i].time).text);
			break;
		}
	}
	free(infos);
}

static int restore_failure(const char *name, const char *folder,
			   const struct kvssd_backup_options *options, int err)
{
	int status;

	if (err == -EEXIST)
		return failure("%s: %s; --force replaces it, and --tenant NAME --as NEW restores "
			       "beside it",
			       name, kvssd_strerror(err));
	if (err == -ENOTDIR)
		return failure("%s; a dump is restored with kvctl restore TENANT < FILE",
			       kvssd_strerror(err));
	status = name_failure(name, err);
	if (err == -ENOENT || err == -EBADMSG)
		suggest_backup(folder, options);
	return status;
}

int restore_from_backup(const struct args *args)
{
	const char *name = args->operands[0], *folder = args_value(args, "from");
	struct kvssd_backup_options options;
	struct kvssd_backup_info info;
	struct device device;
	int status = parse_options(args, &options), err;

	options.tenant = args_value(args, "tenant");
	options.new_name = args_value(args, "as");
	if (!status && options.new_name && !options.tenant)
		status = usage_error("--as needs --tenant");
	if (!status && is_tenant_name(name))
		status = usage_error("%s is a tenant; give its device, and --tenant NAME", name);
	if (!status && is_image(name) && !is_ceph_name(name) && access(name, F_OK) &&
	    errno == ENOENT)
		status = failure("%s does not exist; make it first, with kvctl format", name);
	if (status || (status = device_open(&device, name, O_RDWR)))
		return status;
	err = kvssd_backup_restore(device.dev, folder, &options, &info);
	if (err)
		status = restore_failure(name, folder, &options, err);
	else
		summarize("restored", &info);
	return device_close(&device, status);
}

static const struct command_option backup_options[] = {
	{ "keep", "N", .help = "the backups that DIR keeps from now on; at first 14" },
	{ "force", .help = "go on in a DIR that holds another device's backups" },
	{ "verify", .help = "read and check the newest backup; with DEVICE, the new one" },
	{ "list", .help = "list the backups in DIR" },
	{ "backup", "N", .help = "verify that backup, or list its tenants" },
	{ "json", .help = "list as a JSON array" },
	{}
};

COMMAND(backup) = {
	.name = "backup",
	.operands = "[DEVICE] [DIR]",
	.summary = "save all tenants in a folder, or list or check what it holds",
	.details =
		"It saves records, expiry times, indexes and settings while the device is in use,\n"
		"each tenant as it was at one instant. After the first, it sends and stores only what\n"
		"has changed. It names and skips damaged records, and then exits with 3.\n"
		"kvctl restore DEVICE --from DIR is the way back.\n",
	.examples = "kvctl backup data.img saved\n"
		    "kvctl backup /dev/kvssdctl0 /srv/backups/kvssd --keep 30\n"
		    "kvctl backup --list saved\n"
		    "kvctl backup --verify saved\n",
	.options = backup_options,
	.group = GROUP_DEVICES,
	.run = run_backup,
};
