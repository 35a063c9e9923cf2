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

/* Between the two texts stands the row's key in quotes, or a count of the noun. */
static const struct {
	const char *before, *noun, *after;
	bool loses_data;
} kinds[] = {
	[KVSSD_DAMAGE_VALUE] = { "the value of the key '", NULL, "' is damaged and lost", true },
	[KVSSD_DAMAGE_RECORDS] = { "lost ", "damaged record", ", keys unknown", true },
	[KVSSD_DAMAGE_TAIL] = { "lost ", "synced write",
				", keys unknown, so older or deleted values may be back", true },
	[KVSSD_DAMAGE_TREE] = { .before = "the key tree is damaged" },
	[KVSSD_DAMAGE_INDEX] = { "the index on '", .after = "' is damaged" },
	[KVSSD_DAMAGE_BITMAP] = { "the live bits of ", "record", .after = " are damaged" },
	[KVSSD_DAMAGE_COPY] = { .before = "one of two copies of metadata is damaged" },
	[KVSSD_DAMAGE_COUNTERS] = { .before =
					    "the counts of keys and bytes disagree with the log" },
	[KVSSD_DAMAGE_SNAPSHOT] = { "the snapshot '", NULL, "' has lost ", true },
	[KVSSD_DAMAGE_KEPT] = { "a snapshot's value of the key '", NULL, "' is damaged and lost",
				true },
};

/* Returns whether this kind of damage costs data. */
static bool print_damage(const struct kvssd_damage *damage, const struct kvssd_row *row)
{
	const uint32_t kind = damage->kind;

	if (kind >= ARRAY_SIZE(kinds) || !kinds[kind].before) {
		buffer_printf(&output, "damage of kind %u", kind);
		return false;
	}
	buffer_add_string(&output, kinds[kind].before);
	if (kinds[kind].noun)
		buffer_printf(&output, "%s %s%s", format_count(damage->count).text,
			      kinds[kind].noun, plural(damage->count));
	else if (kinds[kind].after)
		add_printable(&output, row->key, row->key_len, "");
	buffer_add_string(&output, kinds[kind].after ?: "");
	if (kind == KVSSD_DAMAGE_SNAPSHOT)
		buffer_printf(&output, "%s record%s", format_count(damage->count).text,
			      plural(damage->count));
	return kinds[kind].loses_data;
}

static void print_owner(const struct findings *findings, uint32_t nsid)
{
	for (int i = 0; i < findings->tenant_count; i++) {
		if (findings->tenants[i].nsid == nsid) {
			buffer_add_string(&output, findings->tenants[i].name);
			return;
		}
	}
	if (nsid)
		buffer_printf(&output, "tenant %u", nsid);
	else
		buffer_add_string(&output, "(device)");
}

static void print_finding(struct findings *findings, const struct kvssd_row *row)
{
	struct kvssd_damage damage;
	bool lost;

	memcpy(&damage, row->value, sizeof(damage));
	print_owner(findings, damage.nsid);
	buffer_add_string(&output, ": ");
	lost = print_damage(&damage, row);
	if (damage.repaired && damage.kind == KVSSD_DAMAGE_SNAPSHOT)
		buffer_add_string(&output, "; it keeps the rest, and is marked incomplete");
	else if (damage.repaired)
		buffer_add_string(&output, lost ? "; dropped" : "; repaired");
	buffer_add_char(&output, '\n');
	findings->found++;
	findings->repaired += !!damage.repaired;
	findings->data_lost |= lost;
	/* A closed stdout does not stop the check, since the exit status still matters. */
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
