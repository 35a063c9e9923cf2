// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "command.h"
#include "message.h"
#include "output.h"
#include "stat/fields.h"
#include "stat/survey.h"
#include "table.h"
#include "target.h"
#include "text.h"
#include "units.h"

#define HEADING_LINES 4 /* with the one that the cursor rests on */
#define COUNTER(member) offsetof(struct kvssd_tenant_stat, member)
#define FIRST_SIZE 4 /* the counters from this one on measure traffic, in bytes */

/* In the order of the columns. */
static const size_t counters[] = {
	COUNTER(puts),
	COUNTER(gets),
	COUNTER(deletes),
	COUNTER(queries),
	COUNTER(bytes_in),
	COUNTER(bytes_out),
	COUNTER(flash_page_reads),
	COUNTER(flash_bytes_written),
};

struct activity {
	const struct kvssd_tenant_stat *stat;
	uint64_t rates[ARRAY_SIZE(counters)];
	uint64_t traffic;
	bool has_rates; /* both surveys have its figures */
};

static struct activity activity_of(const struct kvssd_tenant_stat *now, const struct survey *latest,
				   const struct survey *earlier)
{
	static const struct kvssd_tenant_stat unborn;
	const struct kvssd_tenant_stat *before = &unborn;
	struct activity activity = { .stat = now };

	for (size_t i = 0; i < earlier->count; i++)
		if (earlier->tenants[i].tenant.nsid == now->tenant.nsid)
			before = &earlier->tenants[i];
	activity.has_rates = !((now->state | before->state) & TENANT_UNKNOWN);
	for (size_t i = 0; i < ARRAY_SIZE(counters) && activity.has_rates; i++) {
		const struct field field = { .offset = counters[i], .size = sizeof(uint64_t) };
		uint64_t count = field_value(&field, now), old = field_value(&field, before);

		/* A counter that went down has started again with its device. */
		count -= count >= old ? old : 0;
		activity.rates[i] =
			(uint64_t)((double)count / (latest->taken - earlier->taken) + 0.5);
		if (counters[i] == COUNTER(flash_page_reads))
			activity.rates[i] *= latest->device.page_size;
		activity.traffic += i >= FIRST_SIZE ? activity.rates[i] : 0;
	}
	return activity;
}

static int busiest_first(const void *a, const void *b)
{
	const struct activity *first = a, *second = b;

	if (first->traffic != second->traffic)
		return first->traffic > second->traffic ? -1 : 1;
	return strcmp(first->stat->tenant.name, second->stat->tenant.name);
}

static void add_row(struct table *table, const struct activity *activity)
{
	const struct kvssd_tenant_stat *stat = activity->stat;
	const bool known = !(stat->state & TENANT_UNKNOWN);

	table_text(table, stat->tenant.name);
	for (size_t i = 0; i < ARRAY_SIZE(counters); i++) {
		struct figure rate =
			(i < FIRST_SIZE ? format_count : format_size)(activity->rates[i]);

		table_number(table, if_known(activity->has_rates, rate).text);
	}
	table_number(table, if_known(known, format_count(stat->keys)).text);
	table_number(table, if_known(known, format_size(stat->bytes)).text);
	table_end_row(table);
}

/* Returns how many tenants fit. */
static size_t begin_screen(bool is_first)
{
	const char *terminal = getenv("TERM");
	struct winsize size;

	if (!output_is_terminal() || !terminal || !strcmp(terminal, "dumb")) {
		buffer_add_string(&output, is_first ? "" : "\n");
		return SIZE_MAX;
	}
	buffer_add_string(&output, "\033[H\033[J");
	if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) || size.ws_row <= HEADING_LINES)
		return SIZE_MAX;
	return size.ws_row - HEADING_LINES;
}

static int show(const char *name, const struct survey *latest, const struct survey *earlier,
		size_t rows)
{
	static const char *const headers[] = { "TENANT",  "PUT/s", "GET/s", "DEL/s",
					       "FIND/s",  "IN/s",  "OUT/s", "READ/s",
					       "WRITE/s", "KEYS",  "SIZE",  NULL };
	struct activity *activities = xcalloc(latest->count, sizeof(*activities));
	const struct kvssd_device_stat *device = &latest->device;
	struct table *table = table_new(TABLE_ALIGNED, headers);

	add_printable(&output, name, strlen(name), "");
	buffer_printf(&output, ": %s, %u tenant%s, %s used, %s available\n\n",
		      device_state_name(device), device->tenants, plural(device->tenants),
		      format_size(device->used_bytes).text,
		      format_size(device->available_bytes).text);
	for (size_t i = 0; i < latest->count; i++)
		activities[i] = activity_of(&latest->tenants[i], latest, earlier);
	qsort(activities, latest->count, sizeof(*activities), busiest_first);
	for (size_t i = 0; i < latest->count && i < rows; i++)
		add_row(table, &activities[i]);
	free(activities);
	return table_finish(table, STATUS_OK);
}

static int parse_interval(const struct args *args, struct timespec *interval)
{
	const char *text = args_value(args, "interval") ?: "1";
	char *end;
	double seconds = strtod(text, &end);

	if (*end || !(seconds >= 0.01 && seconds <= 86400))
		return usage_error("--interval needs seconds, from 0.01 to 86400, not '%s'", text);
	interval->tv_sec = (time_t)seconds;
	interval->tv_nsec = (long)((seconds - (double)interval->tv_sec) * 1e9);
	return STATUS_OK;
}

static int run_top(const struct args *args)
{
	const char *name = args->operands[0];
	uint64_t screens = output_is_terminal() ? UINT64_MAX : 1;
	struct survey earlier, latest;
	struct timespec interval;
	int status;

	if (parse_interval(args, &interval) || args_number(args, "count", 1, UINT64_MAX, &screens))
		return STATUS_USAGE;
	status = survey_take(&earlier, name, true);
	if (!status && is_image(name))
		note("an image counts only within one command; serve it with kvssdd to see rates");
	for (uint64_t shown = 0; shown < screens && !status && output_flush(); shown++) {
		nanosleep(&interval, NULL);
		status = survey_take(&latest, name, true);
		if (!status)
			status = show(name, &latest, &earlier, begin_screen(!shown));
		survey_free(&earlier);
		earlier = latest;
	}
	survey_free(&earlier);
	return status;
}

static const struct command_option options[] = {
	{ "interval", "SECONDS", .help = "the time between screens; 1 by default" },
	{ "count", "N", .help = "stop after N screens; 1 off a terminal", .letter = 'n' },
	{}
};

COMMAND(top) = {
	.name = "top",
	.operands = "DEVICE",
	.summary = "watch what each tenant does, the busiest first",
	.details =
		"IN and OUT cross the link to the host. READ and WRITE are the flash's traffic,\n"
		"with the tenant's compaction and garbage collection. Ctrl-C ends it.\n",
	.examples = "kvctl top /dev/kvssdctl0\n"
		    "kvctl top nvme-tcp://127.0.0.1:4420 --interval 5 --count 12 > minute.log\n",
	.options = options,
	.group = GROUP_DEVICES,
	.run = run_top,
};
