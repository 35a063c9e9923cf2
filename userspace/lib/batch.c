// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <string.h>

#include "batch.h"
#include "cursor.h"
#include "request.h"

#define TYPE_BIT(type) (1U << (type))
#define STORING_TYPES                                                                    \
	(TYPE_BIT(KVSSD_OP_PUT) | TYPE_BIT(KVSSD_OP_APPEND) | TYPE_BIT(KVSSD_OP_PATCH) | \
	 TYPE_BIT(KVSSD_OP_INCR))

int kvssd_batch_new(struct kvssd_batch **batch)
{
	*batch = calloc(1, sizeof(**batch));
	return *batch ? 0 : fail_plainly(-ENOMEM);
}

void kvssd_batch_free(struct kvssd_batch *batch)
{
	if (batch)
		free(batch->data);
	free(batch);
}

void kvssd_batch_clear(struct kvssd_batch *batch)
{
	*batch =
		(struct kvssd_batch){ .data = batch->data, .room = batch->room, .ttl = batch->ttl };
}

size_t kvssd_batch_count(const struct kvssd_batch *batch)
{
	return batch->count;
}

size_t kvssd_batch_bytes(const struct kvssd_batch *batch)
{
	return batch->len;
}

static int make_room(struct kvssd_batch *batch, size_t more)
{
	size_t room = 2 * (batch->len + more);
	uint8_t *data;

	if (batch->count == KVSSD_BATCH_OPS_MAX || batch->len + more > KVSSD_REQUEST_MAX)
		return fail(-E2BIG, "a batch holds at most %d operations and %uM",
			    KVSSD_BATCH_OPS_MAX, KVSSD_REQUEST_MAX >> 20);
	if (batch->data && batch->len + more <= batch->room)
		return 0;
	data = realloc(batch->data, room);
	if (!data)
		return fail_plainly(-ENOMEM);
	batch->data = data;
	batch->room = room;
	return 0;
}

int batch_add(struct kvssd_batch *batch, enum kvssd_op_type type, const void *key, size_t key_len,
	      const void *value, size_t value_len, unsigned int flags)
{
	size_t ttl_len = batch->ttl && TYPE_BIT(type) & STORING_TYPES ? sizeof(batch->ttl) : 0;
	struct kvssd_op op = {
		.type = (uint8_t)type,
		.flags = (uint8_t)(flags | (ttl_len ? KVSSD_EXPIRY : 0)),
		.key_len = (uint8_t)key_len,
		.value_len = (uint32_t)(ttl_len + value_len),
	};
	int err = check_key(key, key_len)		?:
			  check_value(value, value_len) ?:
			  make_room(batch, sizeof(op) + key_len + op.value_len);
	uint8_t *at;

	if (err)
		return err;
	at = mempcpy(batch->data + batch->len, &op, sizeof(op));
	at = mempcpy(at, key, key_len);
	if (ttl_len) {
		at = mempcpy(at, &batch->ttl, sizeof(batch->ttl));
		batch->needs |= KVSSD_HAS_EXPIRY;
	}
	if (value_len)
		memcpy(at, value, value_len);
	batch->len += sizeof(op) + key_len + op.value_len;
	batch->count++;
	batch->types |= TYPE_BIT(type);
	batch->conditional |= flags != 0;
	return 0;
}

int kvssd_batch_put(struct kvssd_batch *batch, const void *key, size_t key_len, const void *value,
		    size_t value_len, unsigned int flags)
{
	if (flags & ~(KVSSD_IF_PRESENT | KVSSD_IF_ABSENT | KVSSD_IF_NEW_SERIAL))
		return fail(-EINVAL,
			    "a put in a batch takes only KVSSD_IF_PRESENT or KVSSD_IF_ABSENT, "
			    "and KVSSD_IF_NEW_SERIAL");
	return check_conditions(flags) ?:
		       batch_add(batch, KVSSD_OP_PUT, key, key_len, value, value_len, flags);
}

int kvssd_batch_delete(struct kvssd_batch *batch, const void *key, size_t key_len,
		       unsigned int flags)
{
	if (flags & ~KVSSD_IF_PRESENT)
		return fail(-EINVAL, "a delete in a batch takes only KVSSD_IF_PRESENT");
	return batch_add(batch, KVSSD_OP_DELETE, key, key_len, NULL, 0, flags);
}

int kvssd_batch_expect(struct kvssd_batch *batch, const void *key, size_t key_len,
		       const void *value, size_t value_len)
{
	return batch_add(batch, KVSSD_OP_EXPECT, key, key_len, value, value_len, 0);
}

int kvssd_batch_get(struct kvssd_batch *batch, const void *key, size_t key_len)
{
	return batch_add(batch, KVSSD_OP_GET, key, key_len, NULL, 0, 0);
}

int request_for_batch(struct request *request, struct channel *channel,
		      const struct kvssd_batch *batch, unsigned int flags)
{
	*request = request_with(KVSSD_IOC_BATCH, batch->data, batch->len);
	request->io.flags = flags;
	if (batch->types & TYPE_BIT(KVSSD_OP_GET))
		return fail(-EINVAL, "a batch to write holds no gets");
	if (flags & KVSSD_BULK && (batch->conditional || batch->types & ~TYPE_BIT(KVSSD_OP_PUT)))
		return fail(-EINVAL, "a bulk batch holds only puts without conditions");
	return channel_require(channel, batch->needs);
}

int kvssd_write(struct kvssd *kv, const struct kvssd_batch *batch, unsigned int flags)
{
	struct request request;

	return request_for_batch(&request, &kv->channel, batch, flags) ?:
		       channel_run(&kv->channel, &request);
}

/* The operations from at on that make up about so many bytes, and at least one. */
static struct kvssd_batch part_of(const struct kvssd_batch *batch, size_t at, size_t bytes)
{
	struct kvssd_batch part = { .data = batch->data + at, .types = batch->types };

	do {
		struct kvssd_op op;

		memcpy(&op, part.data + part.len, sizeof(op));
		part.len += sizeof(op) + op.key_len + op.value_len;
		part.count++;
	} while (part.len < bytes && at + part.len < batch->len);
	return part;
}

/* A batch needs room for all its new records beside the old ones, and a full device has little. */
int kvssd_write_in_parts(struct kvssd *kv, const struct kvssd_batch *batch, unsigned int flags,
			 size_t *written)
{
	size_t bytes = batch->len / 2;
	int err = kvssd_write(kv, batch, flags);

	*written = err ? 0 : batch->count;
	if (err != -ENOSPC || batch->count < 2)
		return err;
	for (size_t at = 0; at < batch->len;) {
		struct kvssd_batch part = part_of(batch, at, bytes);

		err = kvssd_write(kv, &part, flags);
		if (err == -ENOSPC && part.count > 1) {
			bytes /= 2;
			continue;
		}
		if (err)
			return err;
		at += part.len;
		*written += part.count;
	}
	return 0;
}

int kvssd_multi_get(struct kvssd *kv, const struct kvssd_batch *keys, struct kvssd_cursor **cursor)
{
	struct request request = request_with(KVSSD_IOC_MULTI_GET, keys->data, keys->len);

	*cursor = NULL;
	if (keys->types & ~TYPE_BIT(KVSSD_OP_GET))
		return fail(-EINVAL, "the batch of a multi-get holds only gets");
	return cursor_open(&kv->channel, &request, cursor);
}
