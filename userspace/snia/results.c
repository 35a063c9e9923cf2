// SPDX-License-Identifier: MIT
/* The API's results, and their causes in words. */
#include <errno.h>

#include "snia.h"

static const char *const meanings[] = {
	[KVS_SUCCESS] = "success",
	[KVS_ERR_BUFFER_SMALL] = "the buffer is too small",
	[KVS_ERR_DEV_CAPACITY] = "the device has no room for this key space",
	[KVS_ERR_DEV_NOT_EXIST] = "no such device is open",
	[KVS_ERR_KS_CAPACITY] = "the key space or its device is full",
	[KVS_ERR_KS_EXIST] = "the key space exists",
	[KVS_ERR_KS_INDEX] = "the index is not that of a key space; the first is 1",
	[KVS_ERR_KS_NAME] = "a name has 1 to 63 letters, digits, '_', '.' or '-'",
	[KVS_ERR_KS_NOT_EXIST] = "no such key space",
	[KVS_ERR_KS_NOT_OPEN] = "the key space is not open",
	[KVS_ERR_KS_OPEN] = "the key space is open already",
	[KVS_ERR_ITERATOR_FILTER_INVALID] = "the filter is invalid",
	[KVS_ERR_ITERATOR_MAX] = "the key space has as many iterators as it can",
	[KVS_ERR_ITERATOR_NOT_EXIST] = "no such iterator",
	[KVS_ERR_ITERATOR_OPEN] = "the iterator is open already",
	[KVS_ERR_KEY_LENGTH_INVALID] = "a key has 1 to 255 bytes",
	[KVS_ERR_KEY_NOT_EXIST] = "no such key",
	[KVS_ERR_OPTION_INVALID] = "the option is not supported",
	[KVS_ERR_PARAM_INVALID] = "an argument is NULL",
	[KVS_ERR_SYS_IO] = "the device or the link to it failed",
	[KVS_ERR_VALUE_LENGTH_INVALID] = "a value has at most 2M",
	[KVS_ERR_VALUE_OFFSET_INVALID] = "the offset is past the value's end, or is in a store",
	[KVS_ERR_VALUE_OFFSET_MISALIGNED] = "the offset is not a multiple of 512",
	[KVS_ERR_VALUE_UPDATE_NOT_ALLOWED] = "the key exists",
	[KVS_ERR_DEV_NOT_OPENED] = "the device is not open",
};

static __thread kvs_result latest;
static __thread char latest_cause[512];

const char *kvs_strerror(kvs_result result)
{
	if (result && result == latest)
		return latest_cause;
	return (size_t)result < sizeof(meanings) / sizeof(*meanings) ? meanings[result] :
								       "unknown result";
}

kvs_result refuse(kvs_result result)
{
	latest = KVS_SUCCESS;
	return result;
}

kvs_result refuse_because(kvs_result result, const char *cause)
{
	latest = result;
	snprintf(latest_cause, sizeof(latest_cause), "%s", cause);
	return result;
}

kvs_result result_of(ssize_t answer)
{
	if (answer >= 0)
		return KVS_SUCCESS;
	switch (-answer) {
	case ENOENT:
		return refuse(KVS_ERR_KEY_NOT_EXIST);
	case EEXIST:
		return refuse(KVS_ERR_VALUE_UPDATE_NOT_ALLOWED);
	case E2BIG:
		return refuse_because(KVS_ERR_VALUE_LENGTH_INVALID, kvssd_strerror((int)answer));
	case EDQUOT:
	case ENOSPC:
		return refuse_because(KVS_ERR_KS_CAPACITY, kvssd_strerror((int)answer));
	case ENODEV:
		return refuse_because(KVS_ERR_KS_NOT_EXIST, kvssd_strerror((int)answer));
	case EOPNOTSUPP:
		return refuse_because(KVS_ERR_OPTION_INVALID, kvssd_strerror((int)answer));
	default:
		return refuse_because(KVS_ERR_SYS_IO, kvssd_strerror((int)answer));
	}
}
