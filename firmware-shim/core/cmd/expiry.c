// SPDX-License-Identifier: MIT
/* The commands that tell the device the time, and that tell a host when records expire. */
#include "cmd/command.h"
#include "cmd/cursor.h"
#include "log/read.h"

int cmd_set_time(struct command *command)
{
	if (command->data_len != sizeof(uint64_t) || load64(command->data) > KVSSD_TIME_MAX)
		return -KVSSD_SC_INVALID;
	clock_tell(&command->fw->dev, load64(command->data));
	reaper_kick(&command->fw->tenants);
	return 0;
}

static int read_expiry(struct log *log, const struct record_ref *ref, uint8_t *buf,
		       uint64_t *expiry)
{
	struct record record;
	int err = log_read(log, ref, true, buf, &record);

	*expiry = err ? 0 : record_expiry(&record);
	return err;
}

/* The key may have changed during a wait for memory. */
static int find_expiry(struct command *command, struct record_ref *ref, uint64_t *expiry)
{
	uint32_t size = log_buffer_size(ref);
	uint8_t *buf = mem_borrow_firmly(&command->fw->sched, size);
	int err = buf ? command_look_up(command, ref) : -KVSSD_SC_NO_MEMORY;

	if (!err)
		err = log_buffer_size(ref) > size ?
			      -KVSSD_SC_IN_PROGRESS :
			      read_expiry(&command->tenant->log, ref, buf, expiry);
	mem_return(&command->fw->sched, buf);
	return err;
}

int cmd_get_ttl(struct command *command)
{
	uint64_t expiry = 0, ttl = KVSSD_TTL_NONE;
	struct record_ref ref;
	int err = command_look_up(command, &ref);

	if (!err && ref.expires)
		err = find_expiry(command, &ref, &expiry);
	if (err)
		return err;
	if (expiry) {
		uint64_t now = clock_now(&command->fw->dev);

		/* It was there when the command came. */
		ttl = expiry > now ? expiry - now : 1;
	}
	command_return(command, &ttl, sizeof(ttl));
	return 0;
}

/* It stands between a query and its reply, so that no operator has to carry expiries. */
struct expiry_sink {
	struct query_sink sink;
	struct reply *reply;
};

static int write_expiry(struct reply *reply, const uint8_t *key, uint32_t key_len)
{
	struct tenant *tenant = reply->tenant;
	struct record_ref ref;
	int ret = primary_lookup_at(&tenant->primary, &reply->snapshot, key, key_len, &ref) ?:
			  -KVSSD_SC_STALE;
	uint64_t time, lead;
	uint8_t *buf;

	if (ret < 0 || !ref.expires)
		return MIN(ret, 0);
	buf = mem_overdraw_firmly(tenant->sched, log_buffer_size(&ref));
	if (!buf || reply->snapshot.stale)
		ret = buf ? -KVSSD_SC_STALE : -KVSSD_SC_NO_MEMORY;
	else
		ret = read_expiry(&tenant->log, &ref, buf, &time);
	mem_return(tenant->sched, buf);
	if (ret)
		return ret;
	lead = clock_lead(tenant->dev);
	time = time > lead ? MIN(time - lead, KVSSD_TIME_MAX) : 1;
	return reply->sink.row(&reply->sink, KVSSD_ROW_EXPIRY, NULL, 0, &time, sizeof(time));
}

static int pass_row(struct query_sink *sink, enum kvssd_row_type type, const void *key,
		    uint32_t key_len, const void *value, uint32_t value_len)
{
	struct reply *reply = container_of(sink, struct expiry_sink, sink)->reply;
	int err = type == KVSSD_ROW_RECORD ? write_expiry(reply, key, key_len) : 0;

	return err ?: reply->sink.row(&reply->sink, type, key, key_len, value, value_len);
}

static int pass_tick(struct query_sink *sink, uint32_t work)
{
	struct reply *reply = container_of(sink, struct expiry_sink, sink)->reply;

	return reply->sink.tick(&reply->sink, work);
}

int run_query_with_expiry(struct reply *reply)
{
	struct expiry_sink between = { { pass_row, pass_tick }, reply };
	bool any = reply->snapshot.expiring;
	int err = any ? reply->sink.row(&reply->sink, KVSSD_ROW_EXPIRY, NULL, 0, NULL, 0) : 0;

	return err   ?:
		       query_run(reply->context, reply->tenant, &reply->snapshot,
				 any ? &between.sink : &reply->sink);
}
