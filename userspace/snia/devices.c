// SPDX-License-Identifier: MIT
/* Opening, describing and closing a device. */
#include <errno.h>

#include "snia.h"

#define FULL 10000

_Static_assert(KVS_MAX_KEY_LENGTH == KVSSD_KEY_MAX && KVS_MAX_VALUE_LENGTH == KVSSD_VALUE_MAX,
	       "kvs_api.h repeats the device's limits");

static int connect_device(struct device *device, bool is_tenant, int flags)
{
	device->flags = flags;
	return is_tenant ? kvssd_open(device->uri, flags, &device->only) :
			   kvssd_device_open(device->uri, flags, &device->dev);
}

/* The API has no call that syncs, so a program takes each completed store to be durable. */
static int write_flags(void)
{
	const char *setting = getenv("KVSSD_KVS_SYNC");

	return setting && !strcmp(setting, "0") ? O_RDWR : O_RDWR | O_SYNC;
}

static int open_device(struct device *device)
{
	int is_tenant, err = kvssd_name_transport(device->uri, &is_tenant);

	if (err < 0)
		return err;
	err = connect_device(device, is_tenant, write_flags());
	/* The API cannot ask for reading alone, which may be all that this user is granted. */
	if (err == -EACCES || err == -EROFS)
		err = connect_device(device, is_tenant, O_RDONLY);
	return err;
}

kvs_result kvs_open_device(const char *uri, kvs_device_handle *dev_hd)
{
	struct device *device;
	int err;

	if (!uri || !dev_hd)
		return refuse(KVS_ERR_PARAM_INVALID);
	*dev_hd = NULL;
	device = calloc(1, sizeof(*device) + strlen(uri) + 1);
	if (!device)
		return result_of(-ENOMEM);
	memcpy(device->uri, uri, strlen(uri) + 1);
	err = open_device(device);
	if (err) {
		bool absent = err == -ENOENT || err == -ENODEV || err == -EMEDIUMTYPE ||
			      err == -EINVAL || err == -ECONNREFUSED;

		free(device);
		return refuse_because(absent ? KVS_ERR_DEV_NOT_EXIST : KVS_ERR_SYS_IO,
				      kvssd_strerror(err));
	}
	device->handle.kind = HANDLE_DEVICE;
	handle_add(&device->handle);
	*dev_hd = device->handle.id;
	return KVS_SUCCESS;
}

kvs_result kvs_close_device(kvs_device_handle dev_hd)
{
	kvs_result result = worker_check_may_close();
	struct device *device;
	int err;

	if (result)
		return result;
	device = (struct device *)handle_remove(HANDLE_DEVICE, dev_hd);
	if (!device)
		return refuse(KVS_ERR_DEV_NOT_OPENED);
	result = spaces_close(dev_hd, NULL);
	err = device->dev ? kvssd_device_close(device->dev) : kvssd_close(device->only);
	free(device);
	return result ?: result_of(err);
}

/* A tenant cannot see its device's size, so its quota stands for that. */
static int measure(struct device *device, uint64_t *capacity, uint64_t *available)
{
	struct kvssd_device_stat whole = { 0 };
	struct kvssd_tenant_stat one = { 0 };
	int err;

	if (device->dev) {
		err = kvssd_device_stat(device->dev, &whole);
		*capacity = whole.used_bytes + whole.available_bytes;
		*available = whole.available_bytes;
	} else {
		err = kvssd_stat(device->only, &one);
		*capacity = one.tenant.quota ?: INT64_MAX;
		*available = *capacity > one.bytes ? *capacity - one.bytes : 0;
	}
	return err;
}

kvs_result kvs_get_device_info(kvs_device_handle dev_hd, kvs_device *info)
{
	struct device *device;
	int err;

	if (!info)
		return refuse(KVS_ERR_PARAM_INVALID);
	*info = (kvs_device){
		.max_value_len = KVS_MAX_VALUE_LENGTH,
		.max_key_len = KVS_MAX_KEY_LENGTH,
		.optimal_value_len = KVS_OPTIMAL_VALUE_LENGTH,
		.optimal_value_granularity = KVS_VALUE_LENGTH_ALIGNMENT_UNIT,
	};
	device = device_hold(dev_hd);
	if (!device)
		return refuse(KVS_ERR_DEV_NOT_EXIST);
	err = measure(device, &info->capacity, &info->unalloc_capacity);
	handle_release(&device->handle);
	return result_of(err);
}

kvs_result kvs_get_device_capacity(kvs_device_handle dev_hd, uint64_t *bytes)
{
	kvs_device info;
	kvs_result result;

	if (!bytes)
		return refuse(KVS_ERR_PARAM_INVALID);
	result = kvs_get_device_info(dev_hd, &info);
	*bytes = info.capacity;
	return result;
}

kvs_result kvs_get_device_utilization(kvs_device_handle dev_hd, uint32_t *utilization)
{
	kvs_device info;
	kvs_result result;
	double used;

	if (!utilization)
		return refuse(KVS_ERR_PARAM_INVALID);
	result = kvs_get_device_info(dev_hd, &info);
	used = (double)(info.capacity - info.unalloc_capacity);
	*utilization = info.capacity ? (uint32_t)(FULL * used / (double)info.capacity) : 0;
	return result;
}

static kvs_result give_length(kvs_device_handle dev_hd, uint32_t *length, uint32_t value)
{
	struct device *device;

	if (!length)
		return refuse(KVS_ERR_PARAM_INVALID);
	device = device_hold(dev_hd);
	if (!device)
		return refuse(KVS_ERR_DEV_NOT_EXIST);
	handle_release(&device->handle);
	*length = value;
	return KVS_SUCCESS;
}

kvs_result kvs_get_min_key_length(kvs_device_handle dev_hd, uint32_t *length)
{
	return give_length(dev_hd, length, KVS_MIN_KEY_LENGTH);
}

kvs_result kvs_get_max_key_length(kvs_device_handle dev_hd, uint32_t *length)
{
	return give_length(dev_hd, length, KVS_MAX_KEY_LENGTH);
}

kvs_result kvs_get_min_value_length(kvs_device_handle dev_hd, uint32_t *length)
{
	return give_length(dev_hd, length, KVS_MIN_VALUE_LENGTH);
}

kvs_result kvs_get_max_value_length(kvs_device_handle dev_hd, uint32_t *length)
{
	return give_length(dev_hd, length, KVS_MAX_VALUE_LENGTH);
}

kvs_result kvs_get_optimal_value_length(kvs_device_handle dev_hd, uint32_t *length)
{
	return give_length(dev_hd, length, KVS_OPTIMAL_VALUE_LENGTH);
}
