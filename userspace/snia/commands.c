// SPDX-License-Identifier: MIT
/*
 * The calls that come in two forms. Both check their arguments and make a command. One runs it, and
 * the other hands it to the key space's worker.
 */
#include "snia.h"

static kvs_result check_value(const kvs_value *value, bool storing)
{
	if (!value || (!value->value && value->length))
		return refuse(KVS_ERR_PARAM_INVALID);
	if (value->offset % KVS_ALIGNMENT_UNIT)
		return refuse(KVS_ERR_VALUE_OFFSET_MISALIGNED);
	if (storing && value->offset)
		return refuse(KVS_ERR_VALUE_OFFSET_INVALID);
	if (storing && value->length > KVS_MAX_VALUE_LENGTH)
		return refuse(KVS_ERR_VALUE_LENGTH_INVALID);
	return KVS_SUCCESS;
}

static kvs_result make_store(struct command *command, kvs_key *key, kvs_value *value,
			     const kvs_option_store *option)
{
	*command = (struct command){ .call = { KVS_CMD_STORE, .key = key, .value = value } };
	if (option)
		command->option.store = *option;
	if ((unsigned int)command->option.store.st_type > KVS_STORE_APPEND)
		return refuse(KVS_ERR_OPTION_INVALID);
	return pair_check_key(key) ?: check_value(value, true);
}

static kvs_result make_retrieve(struct command *command, kvs_key *key, kvs_value *value,
				const kvs_option_retrieve *option)
{
	*command = (struct command){ .call = { KVS_CMD_RETRIEVE, .key = key, .value = value } };
	if (option)
		command->option.retrieve = *option;
	return pair_check_key(key) ?: check_value(value, false);
}

static kvs_result make_delete(struct command *command, kvs_key *key,
			      const kvs_option_delete *option)
{
	*command = (struct command){ .call = { KVS_CMD_DELETE, .key = key } };
	if (option)
		command->option.remove = *option;
	return pair_check_key(key);
}

static kvs_result make_exist(struct command *command, uint32_t count, kvs_key *keys,
			     kvs_exist_list *list)
{
	kvs_result result = KVS_SUCCESS;

	*command = (struct command){
		.call = { KVS_CMD_EXIST, .key = keys, .result_buffer.list = list },
		.key_count = count,
	};
	if (!keys || !list || !list->result_buffer)
		return refuse(KVS_ERR_PARAM_INVALID);
	if (8ULL * list->length < count)
		return refuse(KVS_ERR_BUFFER_SMALL);
	for (uint32_t i = 0; !result && i < count; i++)
		result = pair_check_key(&keys[i]);
	return result;
}

static kvs_result make_delete_group(struct command *command, const kvs_key_group_filter *filter)
{
	*command = (struct command){ .call.context = KVS_CMD_DELETE_GROUP };
	if (!filter)
		return refuse(KVS_ERR_PARAM_INVALID);
	command->option.filter = *filter;
	return KVS_SUCCESS;
}

static kvs_result make_next(struct command *command, kvs_iterator_handle iter_hd,
			    kvs_iterator_list *list)
{
	*command = (struct command){
		.call = { KVS_CMD_ITER_NEXT, .iter_hd = iter_hd, .result_buffer.iter_list = list },
	};
	return list && list->it_list ? KVS_SUCCESS : refuse(KVS_ERR_PARAM_INVALID);
}

static kvs_result run(kvs_key_space_handle ks_hd, struct command *command)
{
	struct space *space = space_hold(ks_hd);
	kvs_result result;

	if (!space)
		return refuse(KVS_ERR_KS_NOT_OPEN);
	result = command_run(space, command);
	handle_release(&space->handle);
	return result;
}

static kvs_result submit(kvs_key_space_handle ks_hd, struct command *command, void *private1,
			 void *private2, kvs_postprocess_function callback)
{
	struct space *space;
	kvs_result result;

	if (!callback)
		return refuse(KVS_ERR_PARAM_INVALID);
	space = space_hold(ks_hd);
	if (!space)
		return refuse(KVS_ERR_KS_NOT_OPEN);
	command->call.ks_hd = ks_hd;
	command->call.private1 = private1;
	command->call.private2 = private2;
	command->callback = callback;
	result = worker_submit(space, command);
	if (result)
		handle_release(&space->handle);
	return result;
}

kvs_result kvs_store_kvp(kvs_key_space_handle ks_hd, kvs_key *key, kvs_value *value,
			 kvs_option_store *option)
{
	struct command command;

	return make_store(&command, key, value, option) ?: run(ks_hd, &command);
}

kvs_result kvs_store_kvp_async(kvs_key_space_handle ks_hd, kvs_key *key, kvs_value *value,
			       kvs_option_store *option, void *private1, void *private2,
			       kvs_postprocess_function callback)
{
	struct command command;

	return make_store(&command, key, value, option) ?:
		       submit(ks_hd, &command, private1, private2, callback);
}

kvs_result kvs_retrieve_kvp(kvs_key_space_handle ks_hd, kvs_key *key, kvs_option_retrieve *option,
			    kvs_value *value)
{
	struct command command;

	return make_retrieve(&command, key, value, option) ?: run(ks_hd, &command);
}

kvs_result kvs_retrieve_kvp_async(kvs_key_space_handle ks_hd, kvs_key *key,
				  kvs_option_retrieve *option, void *private1, void *private2,
				  kvs_value *value, kvs_postprocess_function callback)
{
	struct command command;

	return make_retrieve(&command, key, value, option) ?:
		       submit(ks_hd, &command, private1, private2, callback);
}

kvs_result kvs_delete_kvp(kvs_key_space_handle ks_hd, kvs_key *key, kvs_option_delete *option)
{
	struct command command;

	return make_delete(&command, key, option) ?: run(ks_hd, &command);
}

kvs_result kvs_delete_kvp_async(kvs_key_space_handle ks_hd, kvs_key *key, kvs_option_delete *option,
				void *private1, void *private2, kvs_postprocess_function callback)
{
	struct command command;

	return make_delete(&command, key, option) ?:
		       submit(ks_hd, &command, private1, private2, callback);
}

kvs_result kvs_exist_kv_pairs(kvs_key_space_handle ks_hd, uint32_t count, kvs_key *keys,
			      kvs_exist_list *list)
{
	struct command command;

	return make_exist(&command, count, keys, list) ?: run(ks_hd, &command);
}

kvs_result kvs_exist_kv_pairs_async(kvs_key_space_handle ks_hd, uint32_t count, kvs_key *keys,
				    kvs_exist_list *list, void *private1, void *private2,
				    kvs_postprocess_function callback)
{
	struct command command;

	return make_exist(&command, count, keys, list) ?:
		       submit(ks_hd, &command, private1, private2, callback);
}

kvs_result kvs_delete_key_group(kvs_key_space_handle ks_hd, kvs_key_group_filter *filter)
{
	struct command command;

	return make_delete_group(&command, filter) ?: run(ks_hd, &command);
}

kvs_result kvs_delete_key_group_async(kvs_key_space_handle ks_hd, kvs_key_group_filter *filter,
				      void *private1, void *private2,
				      kvs_postprocess_function callback)
{
	struct command command;

	return make_delete_group(&command, filter) ?:
		       submit(ks_hd, &command, private1, private2, callback);
}

kvs_result kvs_iterate_next(kvs_key_space_handle ks_hd, kvs_iterator_handle iter_hd,
			    kvs_iterator_list *list)
{
	struct command command;

	return make_next(&command, iter_hd, list) ?: run(ks_hd, &command);
}

kvs_result kvs_iterate_next_async(kvs_key_space_handle ks_hd, kvs_iterator_handle iter_hd,
				  kvs_iterator_list *list, void *private1, void *private2,
				  kvs_postprocess_function callback)
{
	struct command command;

	return make_next(&command, iter_hd, list) ?:
		       submit(ks_hd, &command, private1, private2, callback);
}
