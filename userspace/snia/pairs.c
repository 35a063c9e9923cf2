// SPDX-License-Identifier: MIT
/* Carries out a command with the calls of libkvssd. */
#include <errno.h>

#include "snia.h"

kvs_result pair_check_key(const kvs_key *key)
{
	if (!key || !key->key)
		return refuse(KVS_ERR_PARAM_INVALID);
	if (key->length < KVS_MIN_KEY_LENGTH || key->length > KVS_MAX_KEY_LENGTH)
		return refuse(KVS_ERR_KEY_LENGTH_INVALID);
	return KVS_SUCCESS;
}

static unsigned int conditions(const struct command *command)
{
	if (command->call.context == KVS_CMD_DELETE)
		return command->option.remove.kvs_delete_error ? KVSSD_IF_PRESENT : 0;
	if (command->option.store.st_type == KVS_STORE_UPDATE_ONLY)
		return KVSSD_IF_PRESENT;
	return command->option.store.st_type == KVS_STORE_NOOVERWRITE ? KVSSD_IF_ABSENT : 0;
}

/* answer is the whole value's length, or an error. */
static kvs_result finish_retrieve(kvs_value *value, ssize_t answer)
{
	if (answer < 0)
		return result_of(answer);
	value->actual_value_size = (uint32_t)answer;
	if (value->offset > value->actual_value_size)
		return refuse(KVS_ERR_VALUE_OFFSET_INVALID);
	if (value->length < value->actual_value_size - value->offset)
		return refuse(KVS_ERR_BUFFER_SMALL);
	value->length = value->actual_value_size - value->offset;
	return KVS_SUCCESS;
}

/* Reads the pair, and deletes it if it is still the same. -ECANCELED if it is not. */
static ssize_t try_to_take(struct kvssd *kv, const kvs_key *key, kvs_value *value, uint8_t *whole,
			   struct kvssd_batch *batch)
{
	ssize_t len = kvssd_get(kv, key->key, key->length, whole, KVSSD_VALUE_MAX);
	size_t wanted;
	int err;

	if (len < 0 || (size_t)len < value->offset)
		return len;
	wanted = (size_t)len - value->offset;
	if (value->length)
		memcpy(value->value, whole + value->offset,
		       wanted < value->length ? wanted : value->length);
	/* A value that the caller has not received must not go. */
	if (wanted > value->length)
		return len;
	kvssd_batch_clear(batch);
	err = kvssd_batch_expect(batch, key->key, key->length, whole, (size_t)len);
	err = err ?: kvssd_batch_delete(batch, key->key, key->length, 0);
	return err ?: kvssd_write(kv, batch, 0) ?: len;
}

static ssize_t take(struct kvssd *kv, const kvs_key *key, kvs_value *value)
{
	uint8_t *whole = malloc(KVSSD_VALUE_MAX);
	struct kvssd_batch *batch = NULL;
	ssize_t answer = -ENOMEM;

	if (whole && !kvssd_batch_new(&batch)) {
		do
			answer = try_to_take(kv, key, value, whole, batch);
		while (answer == -ECANCELED);
	}
	kvssd_batch_free(batch);
	free(whole);
	return answer;
}

static ssize_t retrieve(struct kvssd *kv, const struct command *command)
{
	const kvs_key *key = command->call.key;
	kvs_value *value = command->call.value;

	if (command->option.retrieve.kvs_retrieve_delete)
		return take(kv, key, value);
	if (value->offset)
		return kvssd_get_part(kv, key->key, key->length, value->offset, value->value,
				      value->length);
	return kvssd_get(kv, key->key, key->length, value->value, value->length);
}

static int store(struct kvssd *kv, const struct command *command)
{
	const kvs_key *key = command->call.key;
	const kvs_value *value = command->call.value;

	if (command->option.store.st_type == KVS_STORE_APPEND)
		return kvssd_append(kv, key->key, key->length, value->value, value->length, 0);
	return kvssd_put(kv, key->key, key->length, value->value, value->length,
			 conditions(command));
}

static kvs_result exist(struct kvssd *kv, uint32_t count, kvs_key *keys, kvs_exist_list *list)
{
	list->num_keys = count;
	list->keys = keys;
	list->length = (uint32_t)((count + 7ULL) / 8);
	memset(list->result_buffer, 0, list->length);
	for (uint32_t i = 0; i < count; i++) {
		ssize_t answer = kvssd_exists(kv, keys[i].key, keys[i].length);

		if (answer >= 0)
			list->result_buffer[i / 8] |= 1U << i % 8;
		else if (answer != -ENOENT)
			return result_of(answer);
	}
	return KVS_SUCCESS;
}

kvs_result command_run(struct space *space, struct command *command)
{
	kvs_postprocess_context *call = &command->call;

	switch (call->context) {
	case KVS_CMD_STORE:
		return result_of(store(space->kv, command));
	case KVS_CMD_RETRIEVE:
		return finish_retrieve(call->value, retrieve(space->kv, command));
	case KVS_CMD_DELETE:
		return result_of(kvssd_delete(space->kv, call->key->key, call->key->length,
					      conditions(command)));
	case KVS_CMD_EXIST:
		return exist(space->kv, command->key_count, call->key, call->result_buffer.list);
	case KVS_CMD_DELETE_GROUP:
		return group_delete(space, &command->option.filter);
	default:
		return iterator_next(space, call->iter_hd, call->result_buffer.iter_list);
	}
}

bool command_queue(struct kvssd_queue *queue, struct command *command)
{
	const kvs_key *key = command->call.key;
	const kvs_value *value = command->call.value;

	switch (command->call.context) {
	case KVS_CMD_STORE:
		return command->option.store.st_type != KVS_STORE_APPEND &&
		       !kvssd_queue_put(queue, key->key, key->length, value->value, value->length,
					conditions(command), command);
	case KVS_CMD_RETRIEVE:
		return !command->option.retrieve.kvs_retrieve_delete && !value->offset &&
		       !kvssd_queue_get(queue, key->key, key->length, value->value, value->length,
					command);
	case KVS_CMD_DELETE:
		return !kvssd_queue_delete(queue, key->key, key->length, conditions(command),
					   command);
	default:
		return false;
	}
}

kvs_result command_finish(struct command *command, ssize_t answer)
{
	if (command->call.context == KVS_CMD_RETRIEVE)
		return finish_retrieve(command->call.value, answer);
	return result_of(answer);
}

kvs_result kvs_get_kvp_info(kvs_key_space_handle ks_hd, kvs_key *key, kvs_kvp_info *info)
{
	kvs_result result = pair_check_key(key);
	struct space *space;
	ssize_t answer;

	if (result || !info)
		return result ?: refuse(KVS_ERR_PARAM_INVALID);
	space = space_hold(ks_hd);
	if (!space)
		return refuse(KVS_ERR_KS_NOT_OPEN);
	answer = kvssd_exists(space->kv, key->key, key->length);
	handle_release(&space->handle);
	if (answer < 0)
		return result_of(answer);
	info->key_len = key->length;
	info->value_len = (uint32_t)answer;
	if (info->key)
		memmove(info->key, key->key, key->length);
	return KVS_SUCCESS;
}
