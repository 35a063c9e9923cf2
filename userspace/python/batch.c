// SPDX-License-Identifier: MIT
/* Batches, which arrive as a tuple of (type, key, value, flags, ttl, attr, by). */
#include "native.h"

struct batch {
	struct kvssd_batch *native;
	size_t increments;
};

static void free_batch(struct batch *batch)
{
	kvssd_batch_free(batch->native);
}

#define BATCH(name) __attribute__((cleanup(free_batch))) struct batch name = { 0 }

static int add(struct batch *batch, PyObject *operation)
{
	struct kvssd_batch *to = batch->native;
	unsigned int type, flags;
	unsigned long long ttl;
	const char *attr;
	long long by;
	BUFFER(key);
	BUFFER(value);
	int err;

	if (!PyArg_ParseTuple(operation, "Is*s*IKzL", &type, &key, &value, &flags, &ttl, &attr,
			      &by))
		return ERR_RAISED;
	err = kvssd_batch_ttl(to, ttl);
	if (err)
		return err;
	switch (type) {
	case KVSSD_OP_PUT:
		return kvssd_batch_put(to, key.buf, key.len, value.buf, value.len, flags);
	case KVSSD_OP_DELETE:
		return kvssd_batch_delete(to, key.buf, key.len, flags);
	case KVSSD_OP_EXPECT:
		return kvssd_batch_expect(to, key.buf, key.len, value.buf, value.len);
	case KVSSD_OP_APPEND:
		return kvssd_batch_append(to, key.buf, key.len, value.buf, value.len, flags);
	case KVSSD_OP_PATCH:
		return kvssd_batch_patch(to, key.buf, key.len, value.buf, value.len);
	case KVSSD_OP_INCR:
		batch->increments++;
		return kvssd_batch_incr(to, key.buf, key.len, attr, by, flags);
	default:
		return kvssd_batch_get(to, key.buf, key.len);
	}
}

static int build(struct batch *batch, PyObject *operations)
{
	Py_ssize_t count = PyTuple_Size(operations);
	int err = count < 0 ? ERR_RAISED : kvssd_batch_new(&batch->native);

	for (Py_ssize_t i = 0; !err && i < count; i++)
		err = add(batch, PyTuple_GetItem(operations, i));
	return err;
}

/* Returns the results of the increments, unless there are more than the device gives back. */
PyObject *tenant_write(struct handle *self, PyObject *args)
{
	int64_t numbers[KVSSD_NUMBERS_MAX] = { 0 };
	PyObject *operations, *key;
	OWNED *list = NULL;
	unsigned int flags;
	BATCH(batch);
	ssize_t err;

	if (!PyArg_ParseTuple(args, "OIO", &operations, &flags, &key))
		return NULL;
	err = build(&batch, operations);
	if (!err && batch.increments > KVSSD_NUMBERS_MAX)
		return handle_result(self, CALL(self, kvssd_write(self->kv, batch.native, flags)),
				     key);
	err = err ?: CALL(self, kvssd_update(self->kv, batch.native, flags, numbers));
	if (err)
		return raise_error(err, self->name, key);
	list = PyList_New(0);
	for (size_t i = 0; list && i < batch.increments; i++) {
		OWNED *number = PyLong_FromLongLong(numbers[i]);

		if (!number || PyList_Append(list, number))
			return NULL;
	}
	return Py_XNewRef(list);
}

PyObject *tenant_write_in_parts(struct handle *self, PyObject *args)
{
	PyObject *operations;
	unsigned int flags;
	size_t written;
	BATCH(batch);
	ssize_t err;

	if (!PyArg_ParseTuple(args, "OI", &operations, &flags))
		return NULL;
	err = build(&batch, operations);
	err = err ?: CALL(self, kvssd_write_in_parts(self->kv, batch.native, flags, &written));
	return handle_result(self, err, Py_None);
}

PyObject *tenant_multi_get(struct handle *self, PyObject *operations)
{
	struct cursor *cursor;
	BATCH(batch);
	ssize_t err = build(&batch, operations);

	if (err)
		return raise_error(err, self->name, NULL);
	cursor = cursor_new(self);
	if (!cursor)
		return NULL;
	err = CALL(self, cursor_adopt(cursor, kvssd_multi_get(self->kv, batch.native,
							      cursor_slot(cursor))));
	return cursor_finish(cursor, err);
}
