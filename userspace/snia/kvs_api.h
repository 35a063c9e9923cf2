/* SPDX-License-Identifier: MIT */
/*
 * The SNIA Key Value Storage API 1.1, over libkvssd. The standard fixes these names, numbers and
 * layouts; kvs_api(3) says how each maps to a kvssd. Threads may share any handle.
 */
#ifndef KVS_API_H
#define KVS_API_H

/* Programs for this API count on its header to bring these. */
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define KVS_MIN_KEY_LENGTH 1
#define KVS_MAX_KEY_LENGTH 255
#define KVS_MIN_VALUE_LENGTH 0
#define KVS_MAX_VALUE_LENGTH (2 << 20)
#define KVS_OPTIMAL_VALUE_LENGTH 4096
#define KVS_ALIGNMENT_UNIT 512 /* of the offset in a retrieve */
#define KVS_VALUE_LENGTH_ALIGNMENT_UNIT 1
#define KVS_MAX_KEY_GROUP_BYTES 4
#define KVS_MAX_ITERATE_HANDLE 16 /* for each open key space */
#define KVS_ITERATOR_BUFFER_SIZE (32 << 10) /* a good size; any other works too */
/* Sizes for a buffer that takes a name. A name itself has at most 63 characters. */
#define MAX_KEYSPACE_NAME_LEN 255
#define MAX_CONT_PATH_LEN 255

typedef enum {
	KVS_SUCCESS = 0,
	KVS_ERR_BUFFER_SMALL = 1,
	KVS_ERR_DEV_CAPACITY = 2,
	KVS_ERR_DEV_CAPAPCITY = 2, /* the standard has both spellings */
	KVS_ERR_DEV_NOT_EXIST = 3,
	KVS_ERR_KS_CAPACITY = 4,
	KVS_ERR_KS_EXIST = 5,
	KVS_ERR_KS_INDEX = 6,
	KVS_ERR_KS_NAME = 7,
	KVS_ERR_KS_NOT_EXIST = 8,
	KVS_ERR_KS_NOT_OPEN = 9,
	KVS_ERR_KS_OPEN = 10,
	KVS_ERR_ITERATOR_FILTER_INVALID = 11,
	KVS_ERR_ITERATOR_MAX = 12,
	KVS_ERR_ITERATOR_NOT_EXIST = 13,
	KVS_ERR_ITERATOR_OPEN = 14,
	KVS_ERR_KEY_LENGTH_INVALID = 15,
	KVS_ERR_KEY_NOT_EXIST = 16,
	KVS_ERR_OPTION_INVALID = 17,
	KVS_ERR_PARAM_INVALID = 18,
	KVS_ERR_SYS_IO = 19,
	KVS_ERR_VALUE_LENGTH_INVALID = 20,
	KVS_ERR_VALUE_OFFSET_INVALID = 21,
	KVS_ERR_VALUE_OFFSET_MISALIGNED = 22,
	KVS_ERR_VALUE_UPDATE_NOT_ALLOWED = 23,
	KVS_ERR_DEV_NOT_OPENED = 24,
} kvs_result;

/* Not in the standard: names the cause, in detail if it is this thread's latest failure. */
const char *kvs_strerror(kvs_result result);

/* Not in the standard either, but in wide use. Memory from anywhere else serves as well. */
void *kvs_malloc(size_t size, size_t alignment);
void *kvs_zalloc(size_t size, size_t alignment);
void kvs_free(void *memory);

typedef struct {
	uint8_t major;
	uint8_t minor;
	uint8_t micro;
} kvs_api_version;

/* Devices */

typedef struct kvs_opaque_device *kvs_device_handle;

typedef struct {
	uint64_t capacity;
	uint64_t unalloc_capacity;
	uint32_t max_value_len;
	uint32_t max_key_len;
	uint32_t optimal_value_len;
	uint32_t optimal_value_granularity;
	void *extended_info; /* NULL */
} kvs_device;

/* uri is a device or a tenant, named as for kvctl. */
kvs_result kvs_open_device(const char *uri, kvs_device_handle *dev_hd);
/* Closes its key spaces too. */
kvs_result kvs_close_device(kvs_device_handle dev_hd);
kvs_result kvs_get_device_info(kvs_device_handle dev_hd, kvs_device *info);
kvs_result kvs_get_device_capacity(kvs_device_handle dev_hd, uint64_t *bytes);
/* From 0 for an empty device to 10,000 for a full one. */
kvs_result kvs_get_device_utilization(kvs_device_handle dev_hd, uint32_t *utilization);
kvs_result kvs_get_min_key_length(kvs_device_handle dev_hd, uint32_t *length);
kvs_result kvs_get_max_key_length(kvs_device_handle dev_hd, uint32_t *length);
kvs_result kvs_get_min_value_length(kvs_device_handle dev_hd, uint32_t *length);
kvs_result kvs_get_max_value_length(kvs_device_handle dev_hd, uint32_t *length);
kvs_result kvs_get_optimal_value_length(kvs_device_handle dev_hd, uint32_t *length);

/* Key spaces, each of which is a tenant */

typedef struct kvs_opaque_key_space *kvs_key_space_handle;

typedef enum {
	KVS_KEY_ORDER_NONE = 0,
	KVS_KEY_ORDER_ASCEND = 1,
	KVS_KEY_ORDER_DESCEND = 2,
} kvs_key_order;

typedef struct {
	kvs_key_order ordering;
} kvs_option_key_space;

/* To receive a name, set name_len to the size of the buffer. It becomes the name's length. */
typedef struct {
	uint32_t name_len;
	char *name;
} kvs_key_space_name;

typedef struct {
	bool opened;
	uint64_t capacity;
	uint64_t free_size;
	uint64_t count;
	kvs_key_space_name *name; /* the caller's, or NULL */
} kvs_key_space;

/* size is the quota, and 0 is none. */
kvs_result kvs_create_key_space(kvs_device_handle dev_hd, kvs_key_space_name *name, uint64_t size,
				kvs_option_key_space option);
kvs_result kvs_delete_key_space(kvs_device_handle dev_hd, kvs_key_space_name *name);
/* Lists those that this API created. index counts from 1, and names_size is in bytes. */
kvs_result kvs_list_key_spaces(kvs_device_handle dev_hd, uint32_t index, uint32_t names_size,
			       kvs_key_space_name *names, uint32_t *count);
kvs_result kvs_open_key_space(kvs_device_handle dev_hd, const char *name,
			      kvs_key_space_handle *ks_hd);
/* Waits for the callbacks of its asynchronous calls. */
kvs_result kvs_close_key_space(kvs_key_space_handle ks_hd);
kvs_result kvs_get_key_space_info(kvs_key_space_handle ks_hd, kvs_key_space *info);

/* Pairs. An option may be NULL, which is the same as all zeros. */

typedef struct {
	void *key;
	uint16_t length;
} kvs_key;

typedef struct {
	void *value;
	uint32_t
		length; /* a retrieve takes the buffer's size, and gives the bytes that it copied */
	uint32_t actual_value_size; /* a retrieve gives the whole value's length */
	uint32_t offset; /* where a retrieve starts; 0 for a store */
} kvs_value;

typedef struct {
	uint16_t key_len;
	uint8_t *key; /* the caller's buffer for a copy of the key, or NULL */
	uint32_t value_len;
} kvs_kvp_info;

typedef enum {
	KVS_STORE_POST = 0,
	KVS_STORE_UPDATE_ONLY = 1,
	KVS_STORE_NOOVERWRITE = 2,
	KVS_STORE_APPEND = 3,
} kvs_store_type;

typedef enum {
	KVS_NOASSOCIATION = 0,
	KVS_ASSOCIATION_STREAM = 1,
} kvs_association_type;

typedef struct {
	kvs_association_type assoc_type;
	uint16_t assoc_hint;
} kvs_association;

typedef struct {
	kvs_store_type st_type;
	kvs_association *assoc; /* a hint, which is ignored */
} kvs_option_store;

typedef struct {
	bool kvs_retrieve_delete; /* take the pair out, in the same step */
} kvs_option_retrieve;

typedef struct {
	bool kvs_delete_error; /* an absent key is an error */
} kvs_option_delete;

typedef struct {
	uint32_t num_keys;
	kvs_key *keys;
	uint32_t length; /* takes the size of result_buffer, and gives the bytes used */
	uint8_t *result_buffer; /* a bit for each key, from the lowest bit of the first byte */
} kvs_exist_list;

kvs_result kvs_store_kvp(kvs_key_space_handle ks_hd, kvs_key *key, kvs_value *value,
			 kvs_option_store *option);
kvs_result kvs_retrieve_kvp(kvs_key_space_handle ks_hd, kvs_key *key, kvs_option_retrieve *option,
			    kvs_value *value);
kvs_result kvs_delete_kvp(kvs_key_space_handle ks_hd, kvs_key *key, kvs_option_delete *option);
kvs_result kvs_get_kvp_info(kvs_key_space_handle ks_hd, kvs_key *key, kvs_kvp_info *info);
kvs_result kvs_exist_kv_pairs(kvs_key_space_handle ks_hd, uint32_t count, kvs_key *keys,
			      kvs_exist_list *list);

/* Key groups: the keys whose first bytes equal the pattern in each bit of the mask */

typedef struct {
	uint8_t bitmask[KVS_MAX_KEY_GROUP_BYTES];
	uint8_t bit_pattern[KVS_MAX_KEY_GROUP_BYTES];
} kvs_key_group_filter;

typedef uint8_t kvs_iterator_handle;

typedef enum {
	KVS_ITERATOR_KEY = 0,
	KVS_ITERATOR_KEY_VALUE = 1,
} kvs_iterator_type;

typedef struct {
	kvs_iterator_type iter_type;
} kvs_option_iterator;

/* An entry is a key, and then its value if those were asked for. Each follows a uint32_t length. */
typedef struct {
	uint32_t num_entries;
	bool end;
	uint32_t size; /* takes the size of it_list, and gives the bytes used */
	uint8_t *it_list;
} kvs_iterator_list;

kvs_result kvs_delete_key_group(kvs_key_space_handle ks_hd, kvs_key_group_filter *filter);
kvs_result kvs_create_iterator(kvs_key_space_handle ks_hd, kvs_option_iterator *option,
			       kvs_key_group_filter *filter, kvs_iterator_handle *iter_hd);
kvs_result kvs_iterate_next(kvs_key_space_handle ks_hd, kvs_iterator_handle iter_hd,
			    kvs_iterator_list *list);
kvs_result kvs_delete_iterator(kvs_key_space_handle ks_hd, kvs_iterator_handle iter_hd);

/*
 * Asynchronous calls. If one returns KVS_SUCCESS, its callback runs once, on a thread of the
 * library's. Keys, values and lists stay untouched until then. Options and filters are copied.
 */

typedef enum {
	KVS_CMD_DELETE = 1,
	KVS_CMD_DELETE_GROUP = 2,
	KVS_CMD_EXIST = 3,
	KVS_CMD_ITER_CREATE = 4,
	KVS_CMD_ITER_DELETE = 5,
	KVS_CMD_ITER_NEXT = 6,
	KVS_CMD_RETRIEVE = 7,
	KVS_CMD_STORE = 8,
} kvs_context;

typedef struct {
	kvs_context context;
	kvs_key_space_handle ks_hd;
	kvs_key *key;
	kvs_value *value;
	void *option; /* the copy of the option or the filter */
	void *private1;
	void *private2;
	kvs_result result;
	kvs_iterator_handle iter_hd;
	union {
		kvs_iterator_list *iter_list;
		kvs_exist_list *list;
	} result_buffer;
} kvs_postprocess_context;

typedef void (*kvs_postprocess_function)(kvs_postprocess_context *context);

kvs_result kvs_store_kvp_async(kvs_key_space_handle ks_hd, kvs_key *key, kvs_value *value,
			       kvs_option_store *option, void *private1, void *private2,
			       kvs_postprocess_function callback);
kvs_result kvs_retrieve_kvp_async(kvs_key_space_handle ks_hd, kvs_key *key,
				  kvs_option_retrieve *option, void *private1, void *private2,
				  kvs_value *value, kvs_postprocess_function callback);
kvs_result kvs_delete_kvp_async(kvs_key_space_handle ks_hd, kvs_key *key, kvs_option_delete *option,
				void *private1, void *private2, kvs_postprocess_function callback);
kvs_result kvs_exist_kv_pairs_async(kvs_key_space_handle ks_hd, uint32_t count, kvs_key *keys,
				    kvs_exist_list *list, void *private1, void *private2,
				    kvs_postprocess_function callback);
kvs_result kvs_delete_key_group_async(kvs_key_space_handle ks_hd, kvs_key_group_filter *filter,
				      void *private1, void *private2,
				      kvs_postprocess_function callback);
kvs_result kvs_iterate_next_async(kvs_key_space_handle ks_hd, kvs_iterator_handle iter_hd,
				  kvs_iterator_list *list, void *private1, void *private2,
				  kvs_postprocess_function callback);

#ifdef __cplusplus
}
#endif

#endif
