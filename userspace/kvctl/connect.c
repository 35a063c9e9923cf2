// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "command.h"
#include "message.h"
#include "nodes.h"
#include "output.h"
#include "target.h"

static void note_missing_links(const char *node)
{
	struct kvssd_tenant *tenants = NULL;
	struct kvssd_device *dev;
	int count = kvssd_device_open(node, O_RDONLY, &dev) ?: kvssd_tenant_list(dev, &tenants);

	for (int i = 0; i < count; i++)
		note_missing_link(node, tenants[i].name);
	free(tenants);
	kvssd_device_close(dev);
}

static int run_connect(const struct args *args)
{
	const char *device = args->operands[0];
	char node[KVSSD_NODE_SIZE];
	int err = kvssd_connect(device, args_flag(args, "digests") ? KVSSD_DIGESTS : 0, node);

	if (err)
		return name_failure(device, err);
	if (!strstr(node, "kvssdctl"))
		note("the kvssd module is not loaded; the tenants' nodes will appear when it is");
	else
		note_missing_links(node);
	buffer_printf(&output, "%s\n", node);
	return STATUS_OK;
}

static int run_disconnect(const struct args *args)
{
	int err = kvssd_disconnect(args->operands[0]);

	return err ? name_failure(args->operands[0], err) : STATUS_OK;
}

static const struct command_option options[] = {
	{ "digests", .help = "protect the traffic with CRC32C" }, {}
};

COMMAND(connect) = {
	.name = "connect",
	.operands = "DEVICE",
	.summary = "attach a kvssdd to this machine's kernel, and print its node",
	.details =
		"It needs root, and returns when the tenants' nodes exist. After an outage the\n"
		"kernel reconnects by itself. Where the device wants a key, set KVSSD_HOST_KEY_FILE\n"
		"and, unless /etc/nvme/hostnqn names this host, KVSSD_HOST_NQN.\n",
	.examples = "kvctl connect nvme-tcp://127.0.0.1:4420\n"
		    "KVSSD_HOST_KEY_FILE=/etc/kvssd/key kvctl connect nvme-tcp://storage1\n",
	.options = options,
	.group = GROUP_DEVICES,
	.run = run_connect,
};

COMMAND(disconnect) = {
	.name = "disconnect",
	.operands = "DEVICE",
	.summary = "detach a kvssdd from this machine's kernel",
	.details = "The device makes all writes durable first. Open descriptors get ENODEV.\n",
	.examples = "kvctl disconnect /dev/kvssdctl0\n"
		    "kvctl disconnect nvme-tcp://127.0.0.1:4420\n",
	.group = GROUP_DEVICES,
	.run = run_disconnect,
};
