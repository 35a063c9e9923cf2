// SPDX-License-Identifier: MIT
#include "command.h"
#include "message.h"
#include "target.h"
#include "units.h"

static int grow(const struct device *device, uint64_t size)
{
	struct kvssd_device_stat before, after;
	int err = kvssd_device_stat(device->dev, &before)      ?:
			  kvssd_device_grow(device->dev, size) ?:
			  kvssd_device_stat(device->dev, &after);

	if (err)
		return name_failure(device->name, err);
	if (after.capacity != before.capacity)
		note("%s has grown from %s to %s", device->name, format_size(before.capacity).text,
		     format_size(after.capacity).text);
	else if (size > after.capacity)
		note("%s stays at %s, since it grows by whole zones of %s", device->name,
		     format_size(after.capacity).text, format_size(after.zone_size).text);
	else
		note("%s has %s already%s", device->name, format_size(after.capacity).text,
		     size ? "" : ", which is all of the storage under it");
	return STATUS_OK;
}

static int run_grow(const struct args *args)
{
	struct device device;
	uint64_t size = 0;
	int status;

	if (args_size(args, "size", &size))
		return STATUS_USAGE;
	if (!size && args_flag(args, "size"))
		return usage_error("a device cannot shrink to a size of 0");
	status = device_open(&device, args->operands[0], O_RDWR);
	return status ?: device_close(&device, grow(&device, size));
}

static const struct command_option options[] = {
	{ "size", "SIZE", .help = "the new capacity; all of a block device by default" }, {}
};

COMMAND(grow) = {
	.name = "grow",
	.operands = "DEVICE",
	.summary = "raise a device's capacity, even while it is in use or full",
	.details =
		"An image, in a file or in Ceph, is made longer, and stays sparse. A block device\n"
		"must have the room already. The size is rounded down to whole zones. A device\n"
		"never shrinks.\n",
	.examples = "kvctl grow data.img --size 8G\n"
		    "kvctl grow /dev/kvssdctl0 --size 1T\n",
	.options = options,
	.shared_options = durable_options,
	.group = GROUP_DEVICES,
	.run = run_grow,
};
