// SPDX-License-Identifier: MIT
/* put, get, del and exists. */
#include <unistd.h>

#include "command.h"
#include "file.h"
#include "message.h"
#include "output.h"
#include "target.h"

#define LIKELY_VALUE_MAX (64 << 10) /* a larger buffer costs each get more pages to map */

static int check_key(const char *key)
{
	size_t len = strlen(key);

	if (!len)
		return usage_error("the key is empty; a key has 1 to %d bytes", KVSSD_KEY_MAX);
	if (len > KVSSD_KEY_MAX)
		return usage_error("the key is too long: it has %zu bytes, and the limit is %d",
				   len, KVSSD_KEY_MAX);
	return STATUS_OK;
}

static int read_value(struct buffer *value)
{
	ssize_t len;

	if (isatty(STDIN_FILENO))
		note("type the value, and end it with Ctrl-D");
	len = read_fully(STDIN_FILENO, buffer_room(value, KVSSD_VALUE_MAX + 1),
			 KVSSD_VALUE_MAX + 1);
	if (len < 0)
		return system_failure("cannot read the value from stdin");
	if ((size_t)len > KVSSD_VALUE_MAX)
		return failure("the value is too large: the limit is %u MiB (%u bytes)",
			       KVSSD_VALUE_MAX >> 20, KVSSD_VALUE_MAX);
	value->len = len;
	return STATUS_OK;
}

static int store(const struct args *args, const struct buffer *value)
{
	const char *key = args->operands[1];
	bool sync = !args_flag(args, "no-sync");
	unsigned int flags = (args_flag(args, "if-absent") ? KVSSD_IF_ABSENT : 0) |
			     (args_flag(args, "if-present") ? KVSSD_IF_PRESENT : 0);
	struct tenant tenant;
	int status = tenant_open(&tenant, args->operands[0], O_RDWR);
	int err;

	if (status)
		return status;
	err = kvssd_put(tenant.kv, key, strlen(key), value->data, value->len, flags);
	if (err == -EEXIST)
		status = unmet("%s: the key '%s' exists already", tenant.name, key);
	else if (err == -ENOENT)
		status = unmet("%s: no such key: '%s'", tenant.name, key);
	else if (err)
		status = tenant_failure(&tenant, err);
	return tenant_close(&tenant, sync, status);
}

static int run_put(const struct args *args)
{
	LOCAL_BUFFER(value);

	if (args_exclusive(args, "if-absent", "if-present", NULL) || check_key(args->operands[1]))
		return STATUS_USAGE;
	if (!args->operands[2])
		return read_value(&value) ?: store(args, &value);
	buffer_add_string(&value, args->operands[2]);
	return store(args, &value);
}

static int fetch(const struct tenant *tenant, const char *key, struct buffer *value)
{
	size_t room = LIKELY_VALUE_MAX;
	ssize_t len;

	/* Another process may grow the value between two tries. */
	while ((len = kvssd_get(tenant->kv, key, strlen(key), buffer_room(value, room), room)) >
	       (ssize_t)room)
		room = len;
	if (len == -ENOENT)
		return unmet("%s: no such key: '%s'", tenant->name, key);
	if (len < 0)
		return tenant_failure(tenant, (int)len);
	value->len = len;
	return STATUS_OK;
}

static int run_get(const struct args *args)
{
	const char *key = args->operands[1];
	LOCAL_BUFFER(value);
	struct tenant tenant;
	int status = check_key(key) ?: tenant_open(&tenant, args->operands[0], O_RDONLY);

	if (status)
		return status;
	status = tenant_close(&tenant, false, fetch(&tenant, key, &value));
	if (!status && value.len) {
		output_data(value.data, value.len);
		if (output_is_terminal() && value.data[value.len - 1] != '\n')
			buffer_add_char(&output, '\n');
	}
	return status;
}

static int delete_keys(struct kvssd *kv, const char *const *keys)
{
	struct kvssd_batch *batch;
	int err = kvssd_batch_new(&batch);
	size_t written;

	if (err)
		return err;
	while (*keys && !err) {
		err = kvssd_batch_delete(batch, *keys, strlen(*keys), 0);
		keys += !err;
		if (!*keys || err == -E2BIG) {
			err = kvssd_write_in_parts(kv, batch, 0, &written);
			kvssd_batch_clear(batch);
		}
	}
	kvssd_batch_free(batch);
	return err;
}

static int run_del(const struct args *args)
{
	struct tenant tenant;
	int status = STATUS_OK;

	for (int i = 1; i < args->operand_count && !status; i++)
		status = check_key(args->operands[i]);
	if (!status)
		status = tenant_open(&tenant, args->operands[0], O_RDWR);
	return status ?:
			tenant_finish(&tenant, !args_flag(args, "no-sync"),
				      delete_keys(tenant.kv, args->operands + 1));
}

static int run_exists(const struct args *args)
{
	const char *key = args->operands[1];
	struct tenant tenant;
	int status = check_key(key) ?: tenant_open(&tenant, args->operands[0], O_RDONLY);
	ssize_t len;

	if (status)
		return status;
	len = kvssd_exists(tenant.kv, key, strlen(key));
	if (len < 0)
		status = len == -ENOENT ? STATUS_UNMET : tenant_failure(&tenant, (int)len);
	return tenant_close(&tenant, false, status);
}

static const struct command_option put_options[] = {
	{ "if-absent", .help = "only if the key is new; otherwise exit with 1" },
	{ "if-present", .help = "only if the key exists; otherwise exit with 1" },
	{}
};

COMMAND(put) = {
	.name = "put",
	.operands = "TENANT KEY [VALUE]",
	.summary = "store a value under a key",
	.details =
		"Without VALUE, the value is all of stdin. A key has 1 to 255 bytes, and a value\n"
		"up to 2 MiB. A value that is a JSON object has attributes for find.\n",
	.examples = "kvctl put data.img:alice bern '{\"country\":\"CH\"}'\n"
		    "kvctl put data.img:alice logo < logo.png\n"
		    "kvctl put data.img:alice lock $$ --if-absent\n",
	.options = put_options,
	.shared_options = sync_options,
	.group = GROUP_RECORDS,
	.run = run_put,
};

COMMAND(get) = {
	.name = "get",
	.operands = "TENANT KEY",
	.summary = "print the value of a key",
	.details =
		"A pipe or a file gets the exact bytes. The exit status is 1 for an absent key.\n",
	.examples = "kvctl get data.img:alice bern\n"
		    "kvctl get data.img:alice logo > logo.png\n",
	.group = GROUP_RECORDS,
	.run = run_get,
};

COMMAND(del) = {
	.name = "del",
	.operands = "TENANT KEY...",
	.summary = "delete keys",
	.details = "An absent key is no error.\n",
	.examples =
		"kvctl del data.img:alice bern basel\n"
		"kvctl find data.img:alice country=CH --keys -z | xargs -0r kvctl del data.img:alice --\n",
	.shared_options = sync_options,
	.group = GROUP_RECORDS,
	.run = run_del,
};

COMMAND(exists) = {
	.name = "exists",
	.operands = "TENANT KEY",
	.summary = "exit with 0 if a key exists, and with 1 if not",
	.examples = "kvctl exists data.img:alice bern && echo known\n",
	.group = GROUP_RECORDS,
	.run = run_exists,
};
