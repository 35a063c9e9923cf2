// SPDX-License-Identifier: MIT
#include "query_bed.h"

#include <limits.h>
#include <unistd.h>

#define IMAGE_SIZE (1ULL << 30)

static char image[PATH_MAX];

long bed_check(long result, const char *call, int line)
{
	if (result < 0)
		fail_msg("line %d: %s: %s", line, call, kvssd_strerror((int)result));
	return result;
}

void bed_start(const char *memory)
{
	bed_end(NULL);
	snprintf(image, sizeof(image), "%s/kvssd-query-XXXXXX", getenv("TMPDIR") ?: "/tmp");
	close((int)must(mkstemp(image)));
	setenv("KVSSD_MEMORY", memory, 1);
	must(kvssd_format(image, IMAGE_SIZE, KVSSD_FORCE));
}

int bed_end(void **state)
{
	(void)state;
	if (image[0])
		unlink(image);
	image[0] = '\0';
	return 0;
}

const char *bed_image(void)
{
	return image;
}

struct kvssd *bed_open(const char *name)
{
	char path[PATH_MAX + KVSSD_NAME_MAX + 1];
	struct kvssd *kv;

	snprintf(path, sizeof(path), "%s:%s", image, name);
	must(kvssd_open(path, O_RDWR, &kv));
	return kv;
}

struct kvssd *bed_create(const char *name, enum kvssd_mode mode)
{
	struct kvssd_tenant tenant = { .mode = mode };
	struct kvssd_device *dev;

	snprintf(tenant.name, sizeof(tenant.name), "%s", name);
	must(kvssd_device_open(image, O_RDWR, &dev));
	must(kvssd_tenant_create(dev, &tenant));
	must(kvssd_device_close(dev));
	return bed_open(name);
}

void bed_load(const char *name, const char *source, const char *options)
{
	char *command;

	if (!getenv("KVSSD_DATA") || !getenv("KVSSD_BUILD"))
		skip();
	must(asprintf(&command,
		      "(cd \"$KVSSD_DATA\" && %s) | "
		      "KVSSD_MEMORY= \"$KVSSD_BUILD/bin/kvctl\" load '%s:%s' - %s 2>/dev/null",
		      source, image, name, options));
	assert_int_equal(system(command), 0); /* NOLINT(cert-env33-c) */
	free(command);
}

static int add_word(struct kvssd_query *query, const char *word)
{
	const char *arg = strchr(word, ' ') ? strchr(word, ' ') + 1 : "";
	char verb[16] = "";

	sscanf(word, "%15s", verb);
	if (!strcmp(verb, "count"))
		return kvssd_query_aggregate(query, KVSSD_COUNT, NULL);
	if (!strcmp(verb, "keys"))
		return kvssd_query_keys_only(query);
	if (!strcmp(verb, "order"))
		return kvssd_query_key_order(query);
	if (!strcmp(verb, "reverse"))
		return kvssd_query_key_order_desc(query);
	if (!strcmp(verb, "after"))
		return kvssd_query_key_after(query, arg, strlen(arg));
	if (!strcmp(verb, "or"))
		return kvssd_query_or(query);
	if (!strcmp(verb, "limit"))
		return kvssd_query_limit(query, strtoull(arg, NULL, 10));
	if (!strcmp(verb, "sort") || !strcmp(verb, "desc"))
		return kvssd_query_sort(query, arg, *verb == 'd' ? KVSSD_Q_DESC : 0);
	if (!strcmp(verb, "select"))
		return kvssd_query_select(query, arg);
	if (!strcmp(verb, "by"))
		return kvssd_query_group_by(query, arg);
	if (!strcmp(verb, "sum") || !strcmp(verb, "max"))
		return kvssd_query_aggregate(query, *verb == 's' ? KVSSD_SUM : KVSSD_MAX, arg);
	if (!strcmp(verb, "join"))
		return kvssd_query_join(query, arg, "id");
	if (!strcmp(verb, "with"))
		return kvssd_query_term(query, arg, KVSSD_Q_WITH);
	if (!strcmp(verb, "prefix"))
		return kvssd_query_key_prefix(query, arg, strlen(arg));
	if (!strcmp(verb, "plan"))
		return kvssd_query_plan(query, (enum kvssd_plan)strtoul(arg, NULL, 10));
	return kvssd_query_term(query, word, 0);
}

struct kvssd_query *bed_query(const char *const *words)
{
	struct kvssd_query *query;

	must(kvssd_query_new(&query));
	for (; *words; words++)
		must(add_word(query, *words));
	return query;
}

struct kvssd_cursor *bed_find(struct kvssd *kv, struct kvssd_query *query)
{
	struct kvssd_cursor *cursor;

	must(kvssd_find(kv, query, &cursor));
	kvssd_query_free(query);
	return cursor;
}

struct kvssd_explain bed_finish(struct kvssd_cursor *cursor)
{
	struct kvssd_explain explain;
	struct kvssd_row row;

	while (must(kvssd_cursor_next(cursor, &row)))
		;
	must(kvssd_cursor_explain(cursor, &explain));
	must(kvssd_cursor_close(cursor));
	return explain;
}

struct kvssd_explain bed_explain(struct kvssd *kv, struct kvssd_query *query)
{
	return bed_finish(bed_find(kv, query));
}

int64_t bed_cell(const struct kvssd_row *row, unsigned int place)
{
	struct kvssd_cell cell;
	const void *data;
	size_t position = 0;
	int64_t value;

	do {
		assert_int_equal(kvssd_row_cell(row, &position, &cell, &data), 1);
	} while (place--);
	assert_int_equal(cell.type, KVSSD_CELL_INT);
	memcpy(&value, data, sizeof(value));
	return value;
}

void bed_put(struct kvssd *kv, unsigned int key, const char *format, ...)
{
	char name[16], *value;
	va_list args;
	long len;

	va_start(args, format);
	len = must(vasprintf(&value, format, args));
	va_end(args);
	must(kvssd_put(kv, name, snprintf(name, sizeof(name), "%07u", key), value, len, 0));
	free(value);
}
