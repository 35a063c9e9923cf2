// SPDX-License-Identifier: MIT
/* Key spaces, each of which is the tenant of the same name. */
#include <errno.h>

#include "snia.h"

static kvs_result result_of_managing(int err)
{
	switch (-err) {
	case ENOENT:
		return refuse_because(KVS_ERR_KS_NOT_EXIST, kvssd_strerror(err));
	case EEXIST:
		return refuse_because(KVS_ERR_KS_EXIST, kvssd_strerror(err));
	case EINVAL:
		return refuse_because(KVS_ERR_KS_NAME, kvssd_strerror(err));
	case EMLINK:
	case ENOSPC:
		return refuse_because(KVS_ERR_DEV_CAPACITY, kvssd_strerror(err));
	default:
		return result_of(err);
	}
}

/* The length may count a final NUL, or not. */
static kvs_result take_name(char name[KVSSD_NAME_MAX + 1], const kvs_key_space_name *given)
{
	size_t len;

	if (!given || !given->name)
		return refuse(KVS_ERR_PARAM_INVALID);
	len = strnlen(given->name, given->name_len);
	if (!len || len > KVSSD_NAME_MAX)
		return refuse(KVS_ERR_KS_NAME);
	memcpy(name, given->name, len);
	name[len] = '\0';
	return KVS_SUCCESS;
}

static kvs_result give_name(kvs_key_space_name *buffer, const char *name)
{
	size_t len = strlen(name);

	if (!buffer->name)
		return refuse(KVS_ERR_PARAM_INVALID);
	if (buffer->name_len <= len)
		return refuse(KVS_ERR_BUFFER_SMALL);
	memcpy(buffer->name, name, len + 1);
	buffer->name_len = (uint32_t)len;
	return KVS_SUCCESS;
}

static kvs_result check_whole(const struct device *device)
{
	if (device->dev)
		return KVS_SUCCESS;
	return refuse_because(
		KVS_ERR_OPTION_INVALID,
		"a tenant was opened; only its device creates and deletes key spaces");
}

static kvs_result create(struct device *device, struct kvssd_tenant *tenant)
{
	struct kvssd_device_stat stat;
	int err = kvssd_device_stat(device->dev, &stat);

	if (!err && tenant->quota > stat.used_bytes + stat.available_bytes)
		return refuse(KVS_ERR_DEV_CAPACITY);
	return result_of_managing(err ?: kvssd_tenant_create(device->dev, tenant));
}

kvs_result kvs_create_key_space(kvs_device_handle dev_hd, kvs_key_space_name *name, uint64_t size,
				kvs_option_key_space option)
{
	struct kvssd_tenant tenant = { .quota = size, .key_attr = MARK_ASCENDING };
	kvs_result result = take_name(tenant.name, name);
	struct device *device;

	if (result)
		return result;
	if ((unsigned int)option.ordering > KVS_KEY_ORDER_DESCEND)
		return refuse(KVS_ERR_OPTION_INVALID);
	if (option.ordering == KVS_KEY_ORDER_DESCEND)
		memcpy(tenant.key_attr, MARK_DESCENDING, sizeof(MARK_DESCENDING));
	device = device_hold(dev_hd);
	if (!device)
		return refuse(KVS_ERR_DEV_NOT_EXIST);
	result = check_whole(device) ?: create(device, &tenant);
	handle_release(&device->handle);
	return result;
}

static kvs_result destroy(struct device *device, const char *name)
{
	struct kvssd_tenant tenant;
	int err = kvssd_tenant_find(device->dev, name, &tenant);

	if (err)
		return result_of_managing(err);
	/* A failure to sync is of no account, since the data is about to go. */
	(void)spaces_close(device->handle.id, name);
	return result_of_managing(kvssd_tenant_destroy(device->dev, tenant.nsid));
}

kvs_result kvs_delete_key_space(kvs_device_handle dev_hd, kvs_key_space_name *name)
{
	char text[KVSSD_NAME_MAX + 1];
	kvs_result result = take_name(text, name) ?: worker_check_may_close();
	struct device *device;

	if (result)
		return result;
	device = device_hold(dev_hd);
	if (!device)
		return refuse(KVS_ERR_DEV_NOT_EXIST);
	result = check_whole(device) ?: destroy(device, text);
	handle_release(&device->handle);
	return result;
}

/* Returns how many key spaces there are. The caller frees *tenants. */
static int list(struct device *device, struct kvssd_tenant **tenants)
{
	struct kvssd_tenant_stat stat;
	int count, kept = 0;

	if (!device->dev) {
		int err = kvssd_stat(device->only, &stat);

		*tenants = err ? NULL : malloc(sizeof(**tenants));
		if (!*tenants)
			return err < 0 ? err : -ENOMEM;
		**tenants = stat.tenant;
		return 1;
	}
	count = kvssd_tenant_list(device->dev, tenants);
	for (int i = 0; i < count; i++) {
		const char *mark = (*tenants)[i].key_attr;

		if (!strcmp(mark, MARK_ASCENDING) || !strcmp(mark, MARK_DESCENDING))
			(*tenants)[kept++] = (*tenants)[i];
	}
	return count < 0 ? count : kept;
}

kvs_result kvs_list_key_spaces(kvs_device_handle dev_hd, uint32_t index, uint32_t names_size,
			       kvs_key_space_name *names, uint32_t *count)
{
	uint32_t room = names_size / sizeof(*names);
	struct kvssd_tenant *tenants;
	struct device *device;
	kvs_result result = KVS_SUCCESS;
	int total;

	if (!names || !count)
		return refuse(KVS_ERR_PARAM_INVALID);
	*count = 0;
	if (!index || !room)
		return refuse(index ? KVS_ERR_BUFFER_SMALL : KVS_ERR_KS_INDEX);
	device = device_hold(dev_hd);
	if (!device)
		return refuse(KVS_ERR_DEV_NOT_EXIST);
	total = list(device, &tenants);
	handle_release(&device->handle);
	if (total <= 0 || index > (uint32_t)total) {
		free(tenants);
		return total <= 0 ? result_of(total) : refuse(KVS_ERR_KS_INDEX);
	}
	for (uint32_t i = index - 1; !result && i < (uint32_t)total && *count < room; i++) {
		result = give_name(&names[*count], tenants[i].name);
		*count += !result;
	}
	free(tenants);
	return result;
}

static kvs_result connect_space(struct device *device, struct space *space)
{
	const char *name = space->handle.name;
	struct kvssd_tenant_stat stat = { 0 };
	int err = device->dev ? kvssd_tenant_open(device->dev, name, device->flags, &space->kv) :
				kvssd_open(device->uri, device->flags, &space->kv);

	err = err ?: kvssd_stat(space->kv, &stat);
	if (err)
		return result_of_managing(err);
	if (strcmp(stat.tenant.name, name) != 0)
		return refuse(KVS_ERR_KS_NOT_EXIST);
	space->descending = !strcmp(stat.tenant.key_attr, MARK_DESCENDING);
	return KVS_SUCCESS;
}

static kvs_result open_space(struct device *device, const char *name, kvs_key_space_handle *ks_hd)
{
	struct space *space = malloc(sizeof(*space));
	kvs_result result;

	if (!space)
		return result_of(-ENOMEM);
	*space = (struct space){
		.handle = { .kind = HANDLE_SPACE, .parent = device->handle.id },
		.iterators_lock = PTHREAD_MUTEX_INITIALIZER,
		.worker_lock = PTHREAD_MUTEX_INITIALIZER,
	};
	memcpy(space->handle.name, name, strlen(name) + 1);
	result = connect_space(device, space);
	if (!result && handle_add(&space->handle)) {
		*ks_hd = space->handle.id;
		return KVS_SUCCESS;
	}
	kvssd_close(space->kv);
	free(space);
	return result ?: refuse(KVS_ERR_KS_OPEN);
}

kvs_result kvs_open_key_space(kvs_device_handle dev_hd, const char *name,
			      kvs_key_space_handle *ks_hd)
{
	struct device *device;
	kvs_result result;

	if (!name || !ks_hd)
		return refuse(KVS_ERR_PARAM_INVALID);
	if (!*name || strlen(name) > KVSSD_NAME_MAX)
		return refuse(KVS_ERR_KS_NAME);
	device = device_hold(dev_hd);
	if (!device)
		return refuse(KVS_ERR_DEV_NOT_EXIST);
	result = open_space(device, name, ks_hd);
	handle_release(&device->handle);
	return result;
}

kvs_result kvs_close_key_space(kvs_key_space_handle ks_hd)
{
	kvs_result result = worker_check_may_close();
	struct space *space;

	if (result)
		return result;
	space = (struct space *)handle_remove(HANDLE_SPACE, ks_hd);
	if (!space)
		return refuse(KVS_ERR_KS_NOT_OPEN);
	worker_stop(space);
	iterators_free(space);
	result = result_of(kvssd_close(space->kv));
	free(space);
	return result;
}

kvs_result spaces_close(const void *device_id, const char *name)
{
	kvs_result worst = KVS_SUCCESS;
	void *id;

	while ((id = handle_find_child(device_id, name))) {
		kvs_result result = kvs_close_key_space(id);

		/* Another thread may have been the first to close it. */
		if (result && result != KVS_ERR_KS_NOT_OPEN)
			worst = result;
	}
	return worst;
}

static kvs_result describe(struct space *space, kvs_key_space *info)
{
	struct kvssd_tenant_stat stat = { 0 };
	kvs_device device = { 0 };
	kvs_result result = result_of(kvssd_stat(space->kv, &stat)) ?:
				    kvs_get_device_info(space->handle.parent, &device);

	if (result)
		return result;
	info->opened = true;
	info->count = stat.keys;
	info->capacity = stat.tenant.quota ?: device.capacity;
	info->free_size = info->capacity > stat.bytes ? info->capacity - stat.bytes : 0;
	if (info->free_size > device.unalloc_capacity)
		info->free_size = device.unalloc_capacity;
	return info->name ? give_name(info->name, stat.tenant.name) : KVS_SUCCESS;
}

kvs_result kvs_get_key_space_info(kvs_key_space_handle ks_hd, kvs_key_space *info)
{
	struct space *space;
	kvs_result result;

	if (!info)
		return refuse(KVS_ERR_PARAM_INVALID);
	space = space_hold(ks_hd);
	if (!space)
		return refuse(KVS_ERR_KS_NOT_OPEN);
	result = describe(space, info);
	handle_release(&space->handle);
	return result;
}
