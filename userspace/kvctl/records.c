// SPDX-License-Identifier: MIT
/* put, get, del and exists; incr, patch and ttl. */
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#include "command.h"
#include "file.h"
#include "json_fault.h"
#include "message.h"
#include "output.h"
#include "target.h"
#include "term.h"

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

/* The third operand, or else stdin. */
static int take_value(const struct args *args, struct buffer *value)
{
	if (!args->operands[2])
		return read_value(value);
	buffer_add_string(value, args->operands[2]);
	return STATUS_OK;
}

/* Reports how a change of the command's key has ended, and closes the tenant. */
static int finish_change(struct tenant *tenant, const struct args *args, int err)
{
	const char *key = args->operands[1];
	int status = STATUS_OK;

	if (err == -EEXIST)
		status = unmet("%s: the key '%s' exists already", tenant->name, key);
	else if (err == -ENOENT)
		status = unmet("%s: no such key: '%s'", tenant->name, key);
	else if (err == -ECANCELED)
		status = unmet("%s: the key '%s' does not hold that value", tenant->name, key);
	else if (err == -EDOM || err == -ERANGE || err == -EILSEQ || err == -E2BIG)
		status = library_failure(err, "%s: the key '%s' is unchanged", tenant->name, key);
	else if (err)
		status = tenant_failure(tenant, err);
	return tenant_close(tenant, !args_flag(args, "no-sync"), status);
}

static int store(struct kvssd *kv, const struct args *args, const struct buffer *value,
		 uint64_t ttl)
{
	const char *key = args->operands[1], *old = args_value(args, "if-value");
	unsigned int flags = (args_flag(args, "if-absent") ? KVSSD_IF_ABSENT : 0) |
			     (args_flag(args, "if-present") ? KVSSD_IF_PRESENT : 0);
	bool appends = args_flag(args, "append");
	struct kvssd_batch *batch = NULL;
	int err;

	if (!old && !ttl)
		return (appends ? kvssd_append : kvssd_put)(kv, key, strlen(key), value->data,
							    value->len, flags);
	err = kvssd_batch_new(&batch) ?: kvssd_batch_ttl(batch, ttl);
	if (!err && old)
		err = kvssd_batch_expect(batch, key, strlen(key), old, strlen(old));
	if (!err)
		err = (appends ? kvssd_batch_append : kvssd_batch_put)(
			batch, key, strlen(key), value->data, value->len, flags);
	err = err ?: kvssd_write(kv, batch, 0);
	kvssd_batch_free(batch);
	return err;
}

static int run_put(const struct args *args)
{
	uint64_t ttl = KVSSD_TTL_DEFAULT;
	LOCAL_BUFFER(value);
	struct tenant tenant;
	int status;

	if (args_exclusive(args, "if-absent", "if-present", "if-value", NULL) ||
	    check_key(args->operands[1]) || parse_ttl("--ttl", args_value(args, "ttl"), &ttl))
		return STATUS_USAGE;
	status = take_value(args, &value) ?: tenant_open(&tenant, args->operands[0], O_RDWR);
	return status ?: finish_change(&tenant, args, store(tenant.kv, args, &value, ttl));
}

static int run_ttl(const struct args *args)
{
	const char *key = args->operands[1], *duration = args->operands[2];
	struct tenant tenant;
	uint64_t ttl = 0;
	int status = check_key(key) ?: parse_ttl("ttl", duration, &ttl);

	if (status || (status = tenant_open(&tenant, args->operands[0], ttl ? O_RDWR : O_RDONLY)))
		return status;
	if (ttl)
		return finish_change(&tenant, args,
				     kvssd_set_ttl(tenant.kv, key, strlen(key), ttl, 0));
	status = finish_change(&tenant, args, kvssd_get_ttl(tenant.kv, key, strlen(key), &ttl));
	if (!status && ttl == KVSSD_TTL_NONE)
		buffer_add_string(&output, "none\n");
	else if (!status)
		buffer_printf(&output, "%" PRIu64 "\n", (ttl + 999) / 1000);
	return status;
}

static int parse_step(const char *text, int64_t *by)
{
	const char *digits = text + (*text == '-' || *text == '+');
	size_t count = strspn(digits, "0123456789");

	if (!count || digits[count])
		return usage_error("--by takes a whole number, such as 5 or -1, and '%s' is none",
				   text);
	errno = 0;
	*by = strtoll(text, NULL, 10);
	return errno ? usage_error("--by: %s does not fit 64 bits", text) : STATUS_OK;
}

static int increment(struct kvssd *kv, const char *key, const char *attr, int64_t by, uint64_t ttl,
		     int64_t *number)
{
	struct kvssd_batch *batch = NULL;
	int err;

	if (!ttl)
		return kvssd_incr(kv, key, strlen(key), attr, by, 0, number);
	err = kvssd_batch_new(&batch) ?: kvssd_batch_ttl(batch, ttl);
	err = err ?: kvssd_batch_incr(batch, key, strlen(key), attr, by, 0);
	err = err ?: kvssd_update(kv, batch, 0, number);
	kvssd_batch_free(batch);
	return err;
}

static int run_incr(const struct args *args)
{
	const char *key = args->operands[1], *attr = args_value(args, "attr");
	int err = attr ? attr_check(attr, strlen(attr)) : 0;
	uint64_t ttl = KVSSD_TTL_DEFAULT;
	int64_t by = 0, number = 0;
	struct tenant tenant;
	int status;

	if (err)
		return usage_error("--attr: %s", kvssd_strerror(err));
	if (check_key(key) || parse_step(args_value(args, "by") ?: "1", &by) ||
	    parse_ttl("--ttl", args_value(args, "ttl"), &ttl))
		return STATUS_USAGE;
	status = tenant_open(&tenant, args->operands[0], O_RDWR);
	if (!status)
		status = finish_change(&tenant, args,
				       increment(tenant.kv, key, attr, by, ttl, &number));
	if (!status)
		buffer_printf(&output, "%" PRId64 "\n", number);
	return status;
}

static int apply_patch(struct kvssd *kv, const char *key, const struct buffer *patch, uint64_t ttl)
{
	struct kvssd_batch *batch = NULL;
	int err;

	if (!ttl)
		return kvssd_patch(kv, key, strlen(key), patch->data, patch->len, 0);
	err = kvssd_batch_new(&batch) ?: kvssd_batch_ttl(batch, ttl);
	err = err ?: kvssd_batch_patch(batch, key, strlen(key), patch->data, patch->len);
	err = err ?: kvssd_write(kv, batch, 0);
	kvssd_batch_free(batch);
	return err;
}

static int run_patch(const struct args *args)
{
	const char *key = args->operands[1];
	uint64_t ttl = KVSSD_TTL_DEFAULT;
	LOCAL_BUFFER(patch);
	struct tenant tenant;
	int status = check_key(key)					       ?:
			     parse_ttl("--ttl", args_value(args, "ttl"), &ttl) ?:
			     take_value(args, &patch);
	int err = status ? 0 : json_check("the patch", patch.data, patch.len);

	if (err)
		return usage_error("%s", kvssd_strerror(err));
	if (status || (status = tenant_open(&tenant, args->operands[0], O_RDWR)))
		return status;
	return finish_change(&tenant, args, apply_patch(tenant.kv, key, &patch, ttl));
}

static ssize_t get_all(struct kvssd *kv, const char *key, struct buffer *value)
{
	size_t room = LIKELY_VALUE_MAX;
	ssize_t len;

	/* Another process may grow the value between two tries. */
	while ((len = kvssd_get(kv, key, strlen(key), buffer_room(value, room), room)) >
	       (ssize_t)room)
		room = len;
	return len;
}

struct part {
	uint64_t offset, length;
};

static ssize_t get_part(struct kvssd *kv, const char *key, struct part part, struct buffer *value)
{
	size_t offset = part.offset < KVSSD_VALUE_MAX ? part.offset : KVSSD_VALUE_MAX;
	size_t room = part.length < KVSSD_VALUE_MAX ? part.length : KVSSD_VALUE_MAX;
	ssize_t len =
		kvssd_get_part(kv, key, strlen(key), offset, buffer_room(value, room + 1), room);

	if (len <= (ssize_t)offset)
		return len < 0 ? len : 0;
	return (size_t)len - offset < room ? len - (ssize_t)offset : (ssize_t)room;
}

static int fetch(const struct tenant *tenant, const char *key, struct part part,
		 struct buffer *value)
{
	ssize_t len = part.offset || part.length != UINT64_MAX ?
			      get_part(tenant->kv, key, part, value) :
			      get_all(tenant->kv, key, value);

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
	struct part part = { 0, UINT64_MAX };
	int status =
		args_size(args, "offset", &part.offset) ?: args_size(args, "length", &part.length);

	if (status || check_key(key))
		return STATUS_USAGE;
	status = tenant_open_at(&tenant, args->operands[0], args_value(args, "at")) ?:
			 tenant_close(&tenant, false, fetch(&tenant, key, part, &value));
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
	int status = check_key(key) ?:
			     tenant_open_at(&tenant, args->operands[0], args_value(args, "at"));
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
	{ "if-value", "OLD", .help = "only if the key holds OLD; otherwise exit with 1" },
	{ "append", .help = "add VALUE to the end of what the key holds" },
	{ "ttl", "DURATION", .help = "let the key expire after this long, as in 30m; or none" },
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
		    "kvctl put data.img:alice lock $$ --if-absent\n"
		    "kvctl put data.img:alice session ann --ttl 30m\n",
	.options = put_options,
	.shared_options = sync_options,
	.group = GROUP_RECORDS,
	.run = run_put,
};

static const struct command_option incr_options[] = {
	{ "by", "N", .help = "the whole number to add; 1 by default" },
	{ "attr", "ATTR", .help = "add to this attribute, and not to the whole value" },
	{ "ttl", "DURATION", .help = "let the key expire after this long, as in 30m; or none" },
	{}
};

COMMAND(incr) = {
	.name = "incr",
	.operands = "TENANT KEY",
	.summary = "add to a number in one step, and print the result",
	.details = "What is absent counts as 0. Numbers are whole, and have 64 bits and a sign.\n",
	.examples = "kvctl incr data.img:alice visits\n"
		    "kvctl incr data.img:alice bern --attr stock.apples --by -3\n",
	.options = incr_options,
	.shared_options = sync_options,
	.group = GROUP_RECORDS,
	.run = run_incr,
};

static const struct command_option patch_options[] = {
	{ "ttl", "DURATION", .help = "let the key expire after this long, as in 30m; or none" }, {}
};

COMMAND(patch) = {
	.name = "patch",
	.operands = "TENANT KEY [JSON]",
	.summary = "change members of a JSON value in one step",
	.details =
		"JSON, or else stdin, is a merge patch by RFC 7396: its members replace or join the\n"
		"value's, and a null removes one. The exit status is 1 for an absent key.\n",
	.examples = "kvctl patch data.img:alice bern '{\"capital\":true,\"note\":null}'\n",
	.options = patch_options,
	.shared_options = sync_options,
	.group = GROUP_RECORDS,
	.run = run_patch,
};

COMMAND(ttl) = {
	.name = "ttl",
	.operands = "TENANT KEY [DURATION]",
	.summary = "set when a key expires, or print the seconds that it has left",
	.details = "A duration ends in s, m, h or d, and 'none' is for ever. The exit status is 1\n"
		   "for a key that is absent or has expired.\n",
	.examples = "kvctl ttl data.img:alice bern 30m\n"
		    "kvctl ttl data.img:alice bern\n",
	.shared_options = sync_options,
	.group = GROUP_RECORDS,
	.run = run_ttl,
};

static const struct command_option get_options[] = {
	{ "offset", "SIZE", .help = "leave out this many bytes at the start" },
	{ "length", "SIZE", .help = "print at most this many bytes" },
	{}
};

COMMAND(get) = {
	.name = "get",
	.operands = "TENANT KEY",
	.summary = "print the value of a key",
	.details =
		"A pipe or a file gets the exact bytes. The exit status is 1 for an absent key.\n",
	.examples = "kvctl get data.img:alice bern\n"
		    "kvctl get data.img:alice logo > logo.png\n",
	.options = get_options,
	.shared_options = at_options,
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
	.shared_options = at_options,
	.group = GROUP_RECORDS,
	.run = run_exists,
};
