// SPDX-License-Identifier: MIT
/* dump and restore. */
#include <errno.h>
#include <unistd.h>

#include "backup.h"
#include "descriptor.h"
#include "message.h"
#include "output.h"
#include "progress.h"
#include "target.h"
#include "units.h"

static int write_to_output(void *context, const void *data, size_t len)
{
	bool *failed = context;

	buffer_add(&output, data, len);
	*failed = !output_flush_if_full();
	return *failed ? -EPIPE : 0;
}

static int run_dump(const struct args *args)
{
	bool output_failed = false;
	struct tenant tenant;
	struct stat file;
	int status, err;

	if (output_is_terminal())
		return usage_error("a dump is binary; send it to a file or a pipe");
	status = tenant_open_at(&tenant, args->operands[0], args_value(args, "at"));
	if (status)
		return status;
	/* The shell has made the file. One that holds other data too is not ours to lock away. */
	if (!fstat(STDOUT_FILENO, &file) && !file.st_size)
		make_private(STDOUT_FILENO);
	err = kvssd_dump(tenant.kv, write_to_output, progress_report, &output_failed);
	status = tenant_finish(&tenant, false, output_failed ? 0 : err);
	if (output_flush())
		return status;
	/* Unlike rows, half a dump is of no use, so a reader that leaves is a failure. */
	return output_reader_left() ? failure("the dump's reader left before its end") :
				      STATUS_FAILED;
}

static int restore_into(const struct tenant *tenant, struct kvssd_restore *restore,
			struct kvssd_dump_totals totals)
{
	struct kvssd_tenant_stat stat;
	int err = kvssd_stat(tenant->kv, &stat);
	uint64_t stored;
	bool fits;

	if (err)
		return tenant_failure(tenant, err);
	fits = !stat.tenant.quota || totals.bytes <= stat.tenant.quota;
	if (stat.keys && fits)
		note("%s is not empty; its keys that the dump lacks are kept", tenant->name);
	err = kvssd_restore_run(restore, tenant->kv, &stored);
	if (!err)
		return STATUS_OK;
	if (!fits)
		return library_failure(err, "%s", tenant->name);
	if (err == -EINTR || err == -EBADMSG)
		failure("%s", kvssd_strerror(err));
	else
		tenant_failure(tenant, err);
	note("%s of %s records were restored; it is safe to run restore again",
	     format_count(stored).text, format_count(totals.records).text);
	return STATUS_FAILED;
}

static const struct command_option restore_options[] = {
	{ "from", "DIR", .help = "restore a DEVICE's tenants from the backups in DIR" },
	{ "backup", "N", .help = "from that backup, and not the newest" },
	{ "tenant", "NAME", .help = "only that tenant of the backup" },
	{ "as", "NAME", .help = "give that tenant another name" },
	{ "force", .help = "replace tenants that exist, once their successors are whole" },
	{}
};

static int run_restore(const struct args *args)
{
	struct kvssd_dump_totals totals;
	struct kvssd_restore *restore;
	struct tenant tenant;
	int status, err;

	if (args_flag(args, "from"))
		return restore_from_backup(args);
	for (const struct command_option *option = restore_options; option->name; option++)
		if (args_flag(args, option->name))
			return usage_error("--%s needs --from DIR", option->name);
	if (isatty(STDIN_FILENO))
		return usage_error(
			"restore reads a dump from stdin: kvctl restore TENANT < FILE; or a backup: kvctl restore DEVICE --from DIR");
	err = kvssd_restore_new(STDIN_FILENO, progress_report, NULL, &totals, &restore);
	if (err)
		return failure("%s", kvssd_strerror(err));
	status = tenant_open(&tenant, args->operands[0], O_RDWR);
	if (!status)
		status = tenant_close(&tenant, !args_flag(args, "no-sync"),
				      restore_into(&tenant, restore, totals));
	kvssd_restore_free(restore);
	return status;
}

COMMAND(dump) = {
	.name = "dump",
	.operands = "TENANT",
	.summary = "write a tenant's records and index definitions to stdout",
	.details = "The dump is checksummed, and shows the tenant as it was at one moment.\n",
	.examples = "kvctl dump data.img:alice > alice.dump\n"
		    "(umask 077; kvctl dump data.img:alice | gzip > alice.dump.gz)\n",
	.shared_options = at_options,
	.group = GROUP_TENANTS,
	.run = run_dump,
};

COMMAND(restore) = {
	.name = "restore",
	.operands = "TENANT|DEVICE",
	.surplus_hint = "give a backup as --from DIR, and a dump as < FILE",
	.summary = "store a dump from stdin in a tenant, or a backup in a device",
	.details =
		"The whole dump is checked first: a truncated or damaged one changes nothing.\n"
		"Its records replace those with the same keys, and other keys stay.\n"
		"A backup is checked first too. Its tenants get their names only when all are whole.\n",
	.examples =
		"kvctl restore data.img:alice < alice.dump\n"
		"kvctl dump data.img:alice | kvctl restore /dev/kvssd/by-name/alice\n"
		"kvctl restore new.img --from saved\n"
		"kvctl restore data.img --from saved --backup 1 --tenant alice --as alice-old\n",
	.options = restore_options,
	.shared_options = sync_options,
	.group = GROUP_TENANTS,
	.run = run_restore,
};
