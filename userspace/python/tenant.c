// SPDX-License-Identifier: MIT
/* The type that kvssd.Tenant extends, and its calls on the tenant as a whole. */
#include "native.h"

static PyObject *tenant_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	return handle_open(type, args, false);
}

static PyObject *tenant_sync(struct handle *self, PyObject *unused)
{
	return handle_result(self, CALL(self, kvssd_sync(self->kv)), NULL);
}

static PyObject *tenant_compact(struct handle *self, PyObject *unused)
{
	return handle_result(self, CALL(self, kvssd_compact(self->kv)), NULL);
}

static PyObject *tenant_settle(struct handle *self, PyObject *unused)
{
	return handle_result(self, CALL(self, kvssd_settle(self->kv)), NULL);
}

static PyObject *tenant_stat(struct handle *self, PyObject *unused)
{
	struct kvssd_tenant_stat stat;
	ssize_t err = CALL(self, kvssd_stat(self->kv, &stat));

	return err ? raise_error(err, self->name, NULL) : dict_of_tenant_stat(&stat);
}

static PyObject *index_create(struct handle *self, PyObject *args)
{
	const char *attr, *expression;
	unsigned int kind;
	ssize_t err;

	if (!PyArg_ParseTuple(args, "szI", &attr, &expression, &kind))
		return NULL;
	err = CALL(self, expression ? kvssd_index_create_as(self->kv, attr, expression, kind) :
				      kvssd_index_create(self->kv, attr, kind));
	return handle_result(self, err, NULL);
}

static PyObject *index_drop(struct handle *self, PyObject *args)
{
	unsigned int kind;
	const char *attr;

	if (!PyArg_ParseTuple(args, "sI", &attr, &kind))
		return NULL;
	return handle_result(self, CALL(self, kvssd_index_drop(self->kv, attr, kind)), NULL);
}

static PyObject *index_list(struct handle *self, PyObject *unused)
{
	struct kvssd_index indexes[KVSSD_INDEXES_MAX];
	ssize_t count = CALL(self, kvssd_index_list(self->kv, indexes));
	OWNED *list = count < 0 ? raise_error(count, self->name, NULL) : PyList_New(0);

	for (ssize_t i = 0; list && i < count; i++) {
		OWNED *index = dict_of_index(&indexes[i]);

		if (!index || PyList_Append(list, index))
			return NULL;
	}
	return Py_XNewRef(list);
}

static PyObject *index_expression(struct handle *self, PyObject *args)
{
	char text[KVSSD_INDEX_EXPR_MAX + 1];
	const char *name;
	ssize_t len;

	if (!PyArg_ParseTuple(args, "s", &name))
		return NULL;
	len = CALL(self, kvssd_index_expression(self->kv, name, text));
	if (len == -ENOENT)
		return Py_NewRef(Py_None);
	return len < 0 ? raise_error(len, self->name, NULL) : str_of(text, (size_t)len);
}

#define METHOD(name, function, flags, doc)                                \
	{                                                                 \
		name, (PyCFunction)(void (*)(void))(function), flags, doc \
	}

static PyMethodDef methods[] = {
	METHOD("get", tenant_get, METH_FASTCALL | METH_KEYWORDS,
	       "get($self, key, /, default=None)\n--\n\nThe key's value, or default."),
	METHOD("size_of", tenant_value_len, METH_O,
	       "size_of($self, key, /)\n--\n\nThe length of the key's value."),
	METHOD("sync", tenant_sync, METH_NOARGS, "Make all earlier writes durable."),
	METHOD("compact", tenant_compact, METH_NOARGS, "Reclaim the tenant's garbage."),
	METHOD("settle", tenant_settle, METH_NOARGS,
	       "Wait until indexes are built and bulk loads are sorted."),
	METHOD("close", handle_close, METH_NOARGS,
	       "Wait for other threads' calls, end the cursors, sync, and close."),
	METHOD("_get_part", tenant_get_part, METH_VARARGS, NULL),
	METHOD("_put", tenant_put, METH_VARARGS, NULL),
	METHOD("_delete", tenant_delete, METH_VARARGS, NULL),
	METHOD("_append", tenant_append, METH_VARARGS, NULL),
	METHOD("_patch", tenant_patch, METH_VARARGS, NULL),
	METHOD("_incr", tenant_incr, METH_VARARGS, NULL),
	METHOD("_get_ttl", tenant_get_ttl, METH_O, NULL),
	METHOD("_set_ttl", tenant_set_ttl, METH_VARARGS, NULL),
	METHOD("_write", tenant_write, METH_VARARGS, NULL),
	METHOD("_write_in_parts", tenant_write_in_parts, METH_VARARGS, NULL),
	METHOD("_multi_get", tenant_multi_get, METH_O, NULL),
	METHOD("_find", tenant_find, METH_O, NULL),
	METHOD("_delete_matches", tenant_delete_matches, METH_VARARGS, NULL),
	METHOD("_stat", tenant_stat, METH_NOARGS, NULL),
	METHOD("_index_create", index_create, METH_VARARGS, NULL),
	METHOD("_index_drop", index_drop, METH_VARARGS, NULL),
	METHOD("_index_list", index_list, METH_NOARGS, NULL),
	METHOD("_index_expression", index_expression, METH_VARARGS, NULL),
	METHOD("_snapshot_create", tenant_snapshot_create, METH_VARARGS, NULL),
	METHOD("_snapshot_drop", tenant_snapshot_drop, METH_VARARGS, NULL),
	METHOD("_snapshot_rollback", tenant_snapshot_rollback, METH_VARARGS, NULL),
	METHOD("_snapshot_list", tenant_snapshot_list, METH_NOARGS, NULL),
	METHOD("_snapshot_open", tenant_snapshot_open, METH_VARARGS, NULL),
	METHOD("_load", tenant_load, METH_VARARGS | METH_KEYWORDS, NULL),
	METHOD("_dump", tenant_dump, METH_VARARGS, NULL),
	METHOD("_restore", tenant_restore, METH_VARARGS, NULL),
	{ 0 },
};

static PyType_Slot slots[] = {
	{ Py_tp_new, tenant_new },
	{ Py_tp_dealloc, handle_dealloc },
	{ Py_tp_methods, methods },
	{ Py_tp_getset, handle_attributes },
	{ Py_mp_subscript, tenant_subscript },
	{ Py_mp_ass_subscript, tenant_assign },
	{ Py_sq_contains, tenant_contains },
	{ 0 },
};

PyType_Spec tenant_spec = {
	.name = "kvssd._native.Tenant",
	.basicsize = sizeof(struct handle),
	.flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
	.slots = slots,
};
