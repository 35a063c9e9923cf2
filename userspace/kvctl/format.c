// SPDX-License-Identifier: MIT
#include <sys/stat.h>

#include "ceph_name.h"
#include "command.h"
#include "message.h"
#include "target.h"

static int run_format(const struct args *args)
{
	const char *path = args->operands[0];
	uint64_t size = 0;
	struct stat about;
	int err;

	if (args_size(args, "size", &size))
		return STATUS_USAGE;
	if (!is_image(path))
		return usage_error("%s: format takes an image file or a block device", path);
	if (!size && !is_ceph_name(path) && (stat(path, &about) || !S_ISBLK(about.st_mode)))
		return usage_error("an image file needs a size of 64M or more, as in --size 4G");
	err = kvssd_format(path, size, args_flag(args, "force") ? KVSSD_FORCE : 0);
	if (err == -EEXIST)
		return failure("%s: %s (--force)", path, kvssd_strerror(err));
	return err ? name_failure(path, err) : STATUS_OK;
}

static const struct command_option options[] = {
	{ "size", "SIZE", .help = "64M or more; all of a block device by default" },
	{ "force", .help = "overwrite what is there", .letter = 'f' },
	{}
};

COMMAND(format) = {
	.name = "format",
	.operands = "IMAGE",
	.summary = "make an empty device in a file, on a block device or in Ceph",
	.details =
		"The file is sparse: it takes space only as it fills. K, M, G and T are powers of\n"
		"1,024. Without --force, data is never overwritten.\n",
	.examples = "kvctl format data.img --size 4G\n"
		    "kvctl format rbd://pool/data --size 100G\n",
	.options = options,
	.shared_options = durable_options,
	.group = GROUP_DEVICES,
	.run = run_format,
};
