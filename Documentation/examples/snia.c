// SPDX-License-Identifier: MIT
/* usage: snia DEVICE. Stores a pair through the SNIA Key Value Storage API, and reads it back. */
#include <kvs_api.h>

static void check(kvs_result result)
{
	if (result == KVS_SUCCESS)
		return;
	fprintf(stderr, "snia: %s\n", kvs_strerror(result));
	exit(1);
}

int main(int argc, char **argv)
{
	char buffer[64];
	kvs_key_space_name name = { 6, "cities" };
	kvs_option_key_space order = { KVS_KEY_ORDER_ASCEND };
	kvs_key key = { "bern", 4 };
	kvs_value stored = { "Switzerland", 11, 0, 0 }, read = { buffer, sizeof(buffer), 0, 0 };
	kvs_device_handle device;
	kvs_key_space_handle space;
	kvs_result created;

	check(kvs_open_device(argc == 2 ? argv[1] : NULL, &device));
	created = kvs_create_key_space(device, &name, 0, order);
	check(created == KVS_ERR_KS_EXIST ? KVS_SUCCESS : created);
	check(kvs_open_key_space(device, name.name, &space));
	check(kvs_store_kvp(space, &key, &stored, NULL));
	check(kvs_retrieve_kvp(space, &key, NULL, &read));
	printf("%.*s\n", (int)read.length, buffer);
	check(kvs_close_device(device));
	return 0;
}
