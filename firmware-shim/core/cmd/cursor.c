// SPDX-License-Identifier: MIT
#include "cmd/cursor.h"
#include "fw.h"

static int reply_tick(struct query_sink *sink, uint32_t work)
{
	struct reply *reply = container_of(sink, struct reply, sink);

	fiber_tick(&reply->fw->sched, work);
	return reply->abandoned || reply->snapshot.stale ? -KVSSD_SC_STALE : 0;
}

int cursor_wait_for_reader(struct reply *reply)
{
	struct sched *sched = &reply->fw->sched;
	struct snapshot *snapshot = &reply->snapshot;

	if (snapshot->stale)
		return -KVSSD_SC_STALE;
	reply->asleep = true;
	wake_all(&reply->reader);
	snapshot->reader = &reply->producer;
	snapshot->idle_since = sched_now(sched) | 1;
	wait_on(sched, &reply->producer);
	snapshot->idle_since = 0;
	return 0;
}

int cursor_hold(struct reply *reply)
{
	while (!cursor_wait_for_reader(reply))
		;
	return -KVSSD_SC_STALE;
}

static int reply_write(struct reply *reply, const void *data, uint32_t len)
{
	const uint8_t *bytes = data;

	while (len && !reply->abandoned) {
		uint32_t part = MIN(len, reply->room_left);

		if (!part && cursor_wait_for_reader(reply))
			return -KVSSD_SC_STALE;
		if (!part)
			continue;
		memcpy(reply->room, bytes, part);
		reply->room += part;
		reply->room_left -= part;
		bytes += part;
		len -= part;
	}
	return reply->abandoned ? -KVSSD_SC_STALE : 0;
}

static __attribute__((noinline)) int write_in_parts(struct reply *reply,
						    struct kvssd_row_header header, const void *key,
						    const void *value)
{
	int err = reply_write(reply, &header, sizeof(header));

	err = err ?: reply_write(reply, key, header.key_len);
	return err ?: reply_write(reply, value, header.value_len);
}

static int reply_row(struct query_sink *sink, enum kvssd_row_type type, const void *key,
		     uint32_t key_len, const void *value, uint32_t value_len)
{
	const struct kvssd_row_header header = { (uint8_t)type, (uint8_t)key_len, 0, value_len };
	struct reply *reply = container_of(sink, struct reply, sink);
	uint32_t size = (uint32_t)sizeof(header) + key_len + value_len;
	uint8_t *room = reply->room;

	if (unlikely(size > reply->room_left || reply->abandoned))
		return write_in_parts(reply, header, key, value);
	reply->room += size;
	reply->room_left -= size;
	memcpy(room, &header, sizeof(header));
	if (key_len)
		memcpy(room + sizeof(header), key, key_len);
	if (value_len)
		memcpy(room + sizeof(header) + key_len, value, value_len);
	return 0;
}

struct reply *cursor_create(struct fw *fw, struct tenant *tenant)
{
	/* Its fiber's stack counts against the budget too. */
	void *stack = mem_borrow_firmly(&fw->sched, FW_STACK_SIZE + sizeof(struct reply));
	struct reply *reply;

	mem_return(&fw->sched, stack);
	reply = stack ? mem_borrow(&fw->sched, sizeof(*reply)) : NULL;
	if (!reply)
		return NULL;
	*reply = (struct reply){
		.fw = fw, .tenant = tenant, .sink = { reply_row, reply_tick }, .refs = 1
	};
	fw->sched.borrowed += FW_STACK_SIZE;
	if (tenant)
		tenant_hold(tenant);
	return reply;
}

static void reply_put(struct reply *reply)
{
	fw_assert(reply->refs);
	if (!--reply->refs)
		mem_return(&reply->fw->sched, reply);
}

static void end(struct reply *reply)
{
	struct fw *fw = reply->fw;

	fw_assert(!reply->ended);
	if (reply->release)
		reply->release(reply);
	if (reply->snapshot.log)
		snapshot_drop(&reply->snapshot);
	mem_return(&fw->sched, reply->payload);
	fw->sched.borrowed -= FW_STACK_SIZE;
	reply->ended = true;
	wake_all(&reply->reader);
	wake_all(&fw->sched.memory_returned);
	if (reply->tenant)
		tenant_put(reply->tenant);
}

void cursor_discard(struct reply *reply)
{
	end(reply);
	reply_put(reply);
}

static void produce(void *arg)
{
	struct reply *reply = arg;
	struct fw *fw = reply->fw;

	reply->error = reply->abandoned ? -KVSSD_SC_STALE : reply->produce(reply);
	if (reply->tenant)
		tenant_result(reply->tenant, reply->error);
	fiber_charge(&fw->sched, &fw->sched.account);
	cursor_discard(reply);
	fw->requests.cursors--;
	wake_all(&fw->dev.idle);
}

int cursor_start(struct reply *reply)
{
	struct fw *fw = reply->fw;
	int err = fiber_spawn(&fw->sched, produce, reply,
			      reply->tenant ? &reply->tenant->account : &fw->sched.account);

	if (err) {
		cursor_discard(reply);
		return err;
	}
	reply->refs++;
	fw->requests.cursors++;
	return 0;
}

void cursor_abandon(struct reply *reply)
{
	reply->abandoned = true;
	if (reply->snapshot.log)
		snapshot_drop(&reply->snapshot);
	wake_all(&reply->producer);
	wake_all(&reply->reader);
	reply_put(reply);
}

bool cursor_is_waiting(const struct reply *reply)
{
	return reply->asleep && !reply->reading.held && !reply->snapshot.children.first;
}

/* Returns when the buffer is full and more is ready, at the end, or after a while. */
int cursor_read(struct reply *reply, struct fw_request *request)
{
	struct fw *fw = reply->fw;
	uint64_t deadline = 0;
	int err = 0;

	if (reply->produce == cursor_hold)
		return reply->snapshot.stale ? -KVSSD_SC_STALE : 0;
	reply->refs++;
	lock_take(&fw->sched, &reply->reading);
	reply->room = request->data;
	reply->room_left = request->command.data_len;
	reply->asleep = false;
	wake_all(&reply->producer);
	while (!err && !reply->ended && !reply->abandoned && !reply->asleep)
		err = wait_briefly(&fw->sched, &reply->reader, &deadline);
	request->returned = request->command.data_len - reply->room_left;
	request->result = request->returned | (!reply->ended || reply->error ? KVSSD_READ_MORE : 0);
	reply->room_left = 0;
	/* What came before an error is delivered first. */
	err = reply->abandoned ? -KVSSD_SC_STALE : request->returned ? 0 : reply->error;
	lock_give(&reply->reading);
	reply_put(reply);
	return err;
}
