// SPDX-License-Identifier: MIT
/* kvctl claim: moves a link in /dev/kvssd/by-name to another device. */
#include <stdio.h>
#include <unistd.h>

#include "command.h"
#include "link_names.h"
#include "message.h"
#include "nodes.h"
#include "target.h"

/* The event for the former owner's tenant takes its link away, if that device is here. */
static int move_link(const struct node *control, const struct kvssd_tenant *tenant)
{
	char match[sizeof(tenant->name) + 32], link[sizeof(tenant->name) + 32];
	const char *const trigger[] = {
		"udevadm", "trigger", "--settle", "--subsystem-match=kvssd", match, NULL,
	};
	struct node found;
	int err = link_name_claim(tenant->name, control->id.uuid, tenant->nsid);

	if (err)
		return library_failure(err, "cannot claim %s", tenant->name);
	(void)snprintf(match, sizeof(match), "--attr-match=name=%s", tenant->name);
	(void)snprintf(link, sizeof(link), "/dev/kvssd/by-name/%s", tenant->name);
	if (udevadm(trigger))
		return STATUS_FAILED;
	if (!node_identify(&found, link) || strcmp(found.id.uuid, control->id.uuid) != 0)
		return failure("the change is saved, but udev has not moved %s; "
			       "is 60-kvssd.rules installed?",
			       link);
	return STATUS_OK;
}

static int run_claim(const struct args *args)
{
	const char *path = args->operands[0];
	struct kvssd_tenant tenant;
	struct device device;
	struct node control;
	int status;

	if (kvssd_name_transport(path, NULL) != KVSSD_TRANSPORT_DRIVER)
		return usage_error("%s: only a device in /dev has links, such as /dev/kvssdctl1",
				   path);
	if (geteuid())
		return failure("%s: only root can claim a name", path);
	status = device_open(&device, path, O_RDONLY);
	if (status)
		return status;
	status = device_find_tenant(&device, args->operands[1], &tenant);
	if (!status && !node_identify(&control, path))
		status = failure("%s: sysfs does not know this device", path);
	return device_close(&device, status ?: move_link(&control, &tenant));
}

COMMAND(claim) = {
	.name = "claim",
	.operands = "DEVICE NAME",
	.summary = "make /dev/kvssd/by-name/NAME lead to this device's tenant",
	.details =
		"A name stays with the first device that had it, and its link is absent while that\n"
		"device is away. Descriptors that are already open stay with their tenant.\n",
	.examples = "kvctl claim /dev/kvssdctl1 web\n",
	.group = GROUP_TENANTS,
	.run = run_claim,
};
