// SPDX-License-Identifier: MIT
#include <errno.h>
#include <string.h>

#include "expr/definition.h"
#include "index.h"
#include "request.h"

static int describe(int err, const struct kvssd_index *index)
{
	switch (err) {
	case -EEXIST:
		return fail(err, "the index on '%s' exists", index->attr);
	case -ENOENT:
		return fail(err, "there is no such index on '%s'", index->attr);
	case -ECANCELED:
		return fail(-ENOTUNIQ,
			    "an index on '%s' exists, and gives that name another meaning; drop it "
			    "first",
			    index->attr);
	case -EMLINK:
		return fail(err, "a tenant has at most %d indexes", KVSSD_INDEXES_MAX);
	case -EBADMSG:
		return fail(err,
			    "'%s' is not an attribute: a path such as a.b[0], or bytes:OFFSET:TYPE",
			    index->attr);
	default:
		return err;
	}
}

/* Any expression follows *index, whose lengths are set. */
static int change_index(struct kvssd *kv, uint32_t ioctl, struct kvssd_index *index,
			const char *attr, unsigned int kind)
{
	size_t size = sizeof(*index) + index->text_len + index->program_len;
	size_t len = strlen(attr);

	if (!len || len > KVSSD_ATTR_MAX)
		return fail(-EINVAL, "an attribute has 1 to %d bytes, and this one has %zu",
			    KVSSD_ATTR_MAX, len);
	if (kind > KVSSD_INDEX_BITMAP || (!kind && ioctl == KVSSD_IOC_INDEX_CREATE))
		return fail(-EINVAL, "%u is not a kind of index", kind);
	index->kind = kind;
	memcpy(index->attr, attr, len + 1);
	return describe(channel_call(&kv->channel, ioctl, index, size), index);
}

static int create(struct kvssd *kv, struct kvssd_index *index, const char *attr,
		  enum kvssd_index_kind kind)
{
	int err = change_index(kv, KVSSD_IOC_INDEX_CREATE, index, attr, kind);

	if (err)
		return err;
	err = kvssd_settle(kv);
	/* A half-built index would go on building, and take all the room that deletes free. */
	if (err == -ENOSPC && !kvssd_index_drop(kv, attr, kind))
		return fail(err, "no space left%s for an index on '%s', so it was not created",
			    channel_storage_is_full(&kv->channel) ?
				    " on the file system under the image" :
				    "",
			    attr);
	return err;
}

int kvssd_index_create(struct kvssd *kv, const char *attr, enum kvssd_index_kind kind)
{
	return create(kv, &(struct kvssd_index){ 0 }, attr, kind);
}

/* 1 if some record has the attribute, and is not null there. */
static int is_present(struct kvssd *kv, const char *attr)
{
	struct kvssd_cursor *cursor = NULL;
	struct kvssd_query *query;
	struct kvssd_row row;
	int ret = kvssd_query_new(&query);

	ret = ret ?: kvssd_query_has(query, attr, 0);
	ret = ret ?: kvssd_query_keys_only(query);
	ret = ret ?: kvssd_query_limit(query, 1);
	ret = ret ?: kvssd_query_any_order(query);
	ret = ret ?: kvssd_find(kv, query, &cursor);
	ret = ret ?: kvssd_cursor_next(cursor, &row);
	kvssd_cursor_close(cursor);
	kvssd_query_free(query);
	return ret;
}

/* A name hides the attribute of that name, and so would change the answers of queries on it. */
static int check_name_is_free(struct kvssd *kv, const char *name)
{
	char text[KVSSD_INDEX_EXPR_MAX + 1];
	int ret = kvssd_index_expression(kv, name, text);

	if (ret != -ENOENT)
		return ret < 0 ? ret : 0;
	ret = is_present(kv, name);
	/* Another host may just have made the index. */
	if (ret <= 0 || kvssd_index_expression(kv, name, text) >= 0)
		return ret < 0 ? ret : 0;
	return fail(-ENOTUNIQ,
		    "records have an attribute '%s', which an index of that name would hide; "
		    "choose another name",
		    name);
}

int kvssd_index_create_as(struct kvssd *kv, const char *name, const char *expression,
			  enum kvssd_index_kind kind)
{
	struct definition definition = { 0 };
	int err = channel_require(&kv->channel, KVSSD_HAS_EXPRESSIONS);

	err = err ?: definition_compile(&definition, name, expression, kv);
	err = err ?: check_name_is_free(kv, name);
	return err ?: create(kv, &definition.index, name, kind);
}

int index_recreate(struct kvssd *kv, const char *name, const char *text, enum kvssd_index_kind kind)
{
	struct definition definition = { 0 };
	int err = channel_require(&kv->channel, KVSSD_HAS_EXPRESSIONS);

	err = err ?: definition_compile(&definition, name, text, NULL);
	return err ?: create(kv, &definition.index, name, kind);
}

int kvssd_index_expression(struct kvssd *kv, const char *name, char text[KVSSD_INDEX_EXPR_MAX + 1])
{
	struct request request;
	int len = request_for_key(&request, KVSSD_IOC_INDEX_TEXT, name, strlen(name), text,
				  KVSSD_INDEX_EXPR_MAX, 0);

	len = len ?: channel_require(&kv->channel, KVSSD_HAS_EXPRESSIONS);
	len = len ?: channel_run(&kv->channel, &request);
	if (len == -ENOENT)
		return fail(len, "no index on an expression has the name '%s'", name);
	if (len >= 0)
		text[len] = '\0';
	return len;
}

int kvssd_index_drop(struct kvssd *kv, const char *attr, enum kvssd_index_kind kind)
{
	return change_index(kv, KVSSD_IOC_INDEX_DROP, &(struct kvssd_index){ 0 }, attr, kind);
}

int kvssd_index_list(struct kvssd *kv, struct kvssd_index indexes[KVSSD_INDEXES_MAX])
{
	int len = channel_call(&kv->channel, KVSSD_IOC_INDEX_LIST, indexes,
			       KVSSD_INDEXES_MAX * sizeof(indexes[0]));
	int count = len / (int)sizeof(indexes[0]);

	if (len < 0)
		return len;
	if (len % sizeof(indexes[0]))
		return fail_plainly(-EPROTO);
	for (int i = 0; i < count; i++)
		indexes[i].attr[KVSSD_ATTR_MAX] = '\0';
	return count;
}
