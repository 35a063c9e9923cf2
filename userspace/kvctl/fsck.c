// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "command.h"
#include "message.h"
#include "output.h"
#include "target.h"
#include "text.h"
#include "units.h"

struct findings {
	struct kvssd_tenant *tenants;
	int tenant_count;
	uint64_t found;
	uint64_t repaired;
	bool data_lost;
};

static void print_owner(const struct findings *findings, uint32_t nsid)
{
	for (int i = 0; i < findings->tenant_count; i++) {
		if (findings->tenants[i].nsid == nsid) {
			add_printable(&output, findings->tenants[i].name,
				      strlen(findings->tenants[i].name), "");
			return;
		}
	}
	if (nsid)
		buffer_printf(&output, "tenant %u", nsid);
	else
		buffer_add_string(&output, "(device)");
}

static void print_named(const char *before, const struct kvssd_row *row, const char *after)
{
	buffer_printf(&output, "%s '", before);
	add_printable(&output, row->key, row->key_len, "");
	buffer_printf(&output, "' %s", after);
}

/* Returns whether this kind of damage costs data. */
static bool print_damage(const struct kvssd_damage *damage, const struct kvssd_row *row)
{
	const struct figure count = format_count(damage->count);

	switch (damage->kind) {
	case KVSSD_DAMAGE_VALUE:
		print_named("the value of the key", row, "is damaged and lost");
		return true;
	case KVSSD_DAMAGE_RECORDS:
		buffer_printf(&output, "lost %s damaged record%s, keys unknown", count.text,
			      plural(damage->count));
		return true;
	case KVSSD_DAMAGE_TAIL:
		buffer_printf(&output,
			      "lost %s synced write%s, keys unknown, so older or deleted values "
			      "may be back",
			      count.text, plural(damage->count));
		return true;
	case KVSSD_DAMAGE_TREE:
		buffer_add_string(&output, "the key tree is damaged");
		return false;
	case KVSSD_DAMAGE_INDEX:
		print_named("the index on", row, "is damaged");
		return false;
	case KVSSD_DAMAGE_BITMAP:
		buffer_printf(&output, "the live bits of %s record%s are damaged", count.text,
			      plural(damage->count));
		return false;
	case KVSSD_DAMAGE_COPY:
		buffer_add_string(&output, "one of two copies of metadata is damaged");
		return false;
	case KVSSD_DAMAGE_COUNTERS:
		buffer_add_string(&output, "the counts of keys and bytes disagree with the log");
		return false;
	default:
		buffer_printf(&output, "damage of kind %u", damage->kind);
		return false;
	}
}

static void print_finding(struct findings *findings, const struct kvssd_row *row)
{
	struct kvssd_damage damage = {};
	bool lost;

	memcpy(&damage, row->value,
	       row->value_len < sizeof(damage) ? row->value_len : sizeof(damage));
	print_owner(findings, damage.nsid);
	buffer_add_string(&output, ": ");
	lost = print_damage(&damage, row);
	buffer_add_string(&output, !damage.repaired ? "\n" : lost ? "; dropped\n" : "; repaired\n");
	findings->found++;
	findings->repaired += !!damage.repaired;
	findings->data_lost |= lost;
	/* The check and its verdict go on even if nobody reads the findings. */
	output_flush_if_full();
}

static int check(const struct device *device, bool repair, struct findings *findings)
{
	struct kvssd_cursor *cursor;
	struct kvssd_row row;
	int status, more;

	findings->tenant_count = kvssd_tenant_list(device->dev, &findings->tenants);
	more = kvssd_fsck(device->dev, repair ? KVSSD_REPAIR : 0, &cursor);
	if (more < 0)
		return library_failure(more, "%s", device->name);
	while ((more = kvssd_cursor_next(cursor, &row)) > 0)
		print_finding(findings, &row);
	status = more ? library_failure(more, "%s", device->name) : STATUS_OK;
	kvssd_cursor_close(cursor);
	return status;
}

static int verdict(const char *name, bool repair, const struct findings *findings)
{
	uint64_t left = findings->found - findings->repaired;

	if (left)
		return failure("%s is damaged in %s place%s%s", name, format_count(left).text,
			       plural(left),
			       repair ? ", which could not be repaired" :
					"; fsck --repair rebuilds what it can");
	if (findings->found)
		note("%s is repaired%s", name,
		     findings->data_lost ? ", but the data named above is lost" :
					   ", and nothing is lost");
	else
		note("%s is clean", name);
	return STATUS_OK;
}

static int run_fsck(const struct args *args)
{
	bool repair = args_flag(args, "repair");
	struct findings findings = {};
	struct device device;
	int status = device_open(&device, args->operands[0], repair ? O_RDWR : O_RDONLY);

	if (status)
		return status;
	status = device_close(&device, check(&device, repair, &findings));
	free(findings.tenants);
	output_flush();
	return status ?: verdict(device.name, repair, &findings);
}

static const struct command_option options[] = {
	{ "repair", .help = "rebuild what is damaged, and name what is lost" }, {}
};

COMMAND(fsck) = {
	.name = "fsck",
	.operands = "DEVICE",
	.summary = "check all that a device stores",
	.details =
		"It prints a line for each piece of damage. The exit status is 0 if the device is\n"
		"clean, or was repaired, and 3 if damage remains.\n",
	.examples = "kvctl fsck data.img\n"
		    "kvctl fsck /dev/kvssdctl0 --repair\n",
	.options = options,
	.group = GROUP_DEVICES,
	.run = run_fsck,
};
