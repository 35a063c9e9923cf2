// SPDX-License-Identifier: MIT
/* The changes that depend on a key's value, which the device makes in one step. */
#include <stdlib.h>
#include <string.h>

#include "batch.h"
#include "json_fault.h"
#include "request.h"
#include "term.h"

#define CONDITIONS (KVSSD_IF_PRESENT | KVSSD_IF_ABSENT)

static int add_edit(struct kvssd_batch *batch, enum kvssd_op_type type, const void *key,
		    size_t key_len, const void *operand, size_t len, unsigned int flags)
{
	int err;

	if (flags & ~CONDITIONS)
		return fail(-EINVAL, "this call does not take the flags %#x", flags & ~CONDITIONS);
	err = check_conditions(flags) ?: batch_add(batch, type, key, key_len, operand, len, flags);
	if (err)
		return err;
	batch->needs |= KVSSD_HAS_EDITS;
	batch->increments += type == KVSSD_OP_INCR;
	return 0;
}

int kvssd_batch_append(struct kvssd_batch *batch, const void *key, size_t key_len, const void *data,
		       size_t len, unsigned int flags)
{
	return add_edit(batch, KVSSD_OP_APPEND, key, key_len, data, len, flags);
}

int kvssd_batch_patch(struct kvssd_batch *batch, const void *key, size_t key_len, const void *patch,
		      size_t len)
{
	int err = check_value(patch, len) ?: json_check("the patch", patch, len);

	return err ?: add_edit(batch, KVSSD_OP_PATCH, key, key_len, patch, len, 0);
}

int kvssd_batch_incr(struct kvssd_batch *batch, const void *key, size_t key_len, const char *attr,
		     int64_t by, unsigned int flags)
{
	char operand[sizeof(by) + KVSSD_ATTR_MAX];
	size_t attr_len = attr ? strlen(attr) : 0;
	int err = attr ? attr_check(attr, attr_len) : 0;

	if (err)
		return err;
	memcpy(mempcpy(operand, &by, sizeof(by)), attr ?: "", attr_len);
	return add_edit(batch, KVSSD_OP_INCR, key, key_len, operand, sizeof(by) + attr_len, flags);
}

int kvssd_update(struct kvssd *kv, const struct kvssd_batch *batch, unsigned int flags,
		 int64_t *numbers)
{
	size_t room = batch->increments * sizeof(*numbers);
	struct request request;
	uint8_t *both;
	int err;

	if (!room)
		return kvssd_write(kv, batch, flags);
	if (batch->increments > KVSSD_NUMBERS_MAX)
		return fail(-E2BIG, "an update holds at most %d increments", KVSSD_NUMBERS_MAX);
	err = request_for_batch(&request, &kv->channel, batch, flags);
	if (err)
		return err;
	both = calloc(1, batch->len + room);
	if (!both)
		return fail_plainly(-ENOMEM);
	memcpy(both, batch->data, batch->len);
	request = request_with(KVSSD_IOC_UPDATE, both, batch->len + room);
	request.io.flags = flags;
	request.io.id = (uint32_t)batch->increments;
	err = channel_run(&kv->channel, &request);
	if (!err && numbers)
		memcpy(numbers, both + batch->len, room);
	free(both);
	return err;
}

int batch_write_once(struct kvssd *kv, struct kvssd_batch *batch, int err, unsigned int flags)
{
	if (!err && flags & ~KVSSD_SYNC)
		err = fail(-EINVAL, "this call does not take the flags %#x", flags & ~KVSSD_SYNC);
	if (!err)
		err = kvssd_write(kv, batch, flags);
	free(batch->data);
	return err;
}

int kvssd_compare_and_swap(struct kvssd *kv, const void *key, size_t key_len, const void *old,
			   size_t old_len, const void *value, size_t value_len, unsigned int flags)
{
	struct kvssd_batch batch = { 0 };
	int err;

	if (flags & ~KVSSD_SYNC)
		return fail(-EINVAL, "a compare-and-swap takes only KVSSD_SYNC");
	err = kvssd_batch_expect(&batch, key, key_len, old, old_len) ?:
		      kvssd_batch_put(&batch, key, key_len, value, value_len, 0);
	return batch_write_once(kv, &batch, err, flags);
}

int kvssd_append(struct kvssd *kv, const void *key, size_t key_len, const void *data, size_t len,
		 unsigned int flags)
{
	struct kvssd_batch batch = { 0 };
	int err = kvssd_batch_append(&batch, key, key_len, data, len, flags & CONDITIONS);

	err = batch_write_once(kv, &batch, err, flags & ~CONDITIONS);
	if (err == -E2BIG)
		return fail(err, "the value would grow past the limit of %uM (%u bytes)",
			    KVSSD_VALUE_MAX >> 20, KVSSD_VALUE_MAX);
	return err;
}

int kvssd_patch(struct kvssd *kv, const void *key, size_t key_len, const void *patch, size_t len,
		unsigned int flags)
{
	struct kvssd_batch batch = { 0 };
	int err = kvssd_batch_patch(&batch, key, key_len, patch, len);

	err = batch_write_once(kv, &batch, err, flags);
	if (err == -E2BIG && len <= KVSSD_VALUE_MAX)
		return fail(err, "the value would grow past the limit of %uM (%u bytes)",
			    KVSSD_VALUE_MAX >> 20, KVSSD_VALUE_MAX);
	return err == -EILSEQ ? fail(err, "the value is not JSON, so it cannot be patched") : err;
}

static int describe_increment(int err, const char *attr, int64_t by)
{
	if (err == -EILSEQ)
		return fail(err, "the value is not a JSON object, so it has no attribute '%s'",
			    attr);
	if (err == -EDOM && attr)
		return fail(err,
			    "the attribute '%s' is not one whole number, and cannot be made one",
			    attr);
	if (err == -EDOM)
		return fail(err, "the value is not a whole number");
	if (err == -ERANGE && attr)
		return fail(err, "adding %lld to the attribute '%s' would overflow it",
			    (long long)by, attr);
	if (err == -ERANGE)
		return fail(err, "adding %lld to the value would overflow 64 bits", (long long)by);
	return err;
}

int kvssd_incr(struct kvssd *kv, const void *key, size_t key_len, const char *attr, int64_t by,
	       unsigned int flags, int64_t *number)
{
	struct kvssd_batch batch = { 0 };
	int err = kvssd_batch_incr(&batch, key, key_len, attr, by, flags & CONDITIONS);

	if (!err)
		err = describe_increment(kvssd_update(kv, &batch, flags & ~CONDITIONS, number),
					 attr, by);
	free(batch.data);
	return err;
}
