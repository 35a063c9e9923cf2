// SPDX-License-Identifier: MIT
/* The type that kvssd.Device extends. */
#include "native.h"

static PyObject *device_new(PyTypeObject *type, PyObject *args, PyObject *keywords)
{
	return handle_open(type, args, true);
}

static PyObject *device_stat(struct handle *self, PyObject *unused)
{
	struct kvssd_device_stat stat;
	ssize_t err = CALL(self, kvssd_device_stat(self->dev, &stat));

	return err ? raise_error(err, self->name, NULL) : dict_of_device_stat(&stat);
}

static PyObject *device_list(struct handle *self, PyObject *unused)
{
	struct kvssd_tenant *tenants = NULL;
	ssize_t count = CALL(self, kvssd_tenant_list(self->dev, &tenants));
	PyObject *list = count < 0 ? raise_error(count, self->name, NULL) : PyList_New(0);

	for (ssize_t i = 0; list && i < count; i++) {
		OWNED *tenant = dict_of_tenant(&tenants[i]);

		if (!tenant || PyList_Append(list, tenant))
			Py_CLEAR(list);
	}
	free(tenants);
	return list;
}

static PyObject *device_find(struct handle *self, PyObject *args)
{
	struct kvssd_tenant tenant;
	const char *name;
	ssize_t err;

	if (!PyArg_ParseTuple(args, "s", &name))
		return NULL;
	err = CALL(self, kvssd_tenant_find(self->dev, name, &tenant));
	return err ? raise_error(err, self->name, NULL) : dict_of_tenant(&tenant);
}

static PyObject *device_tenant_stat(struct handle *self, PyObject *args)
{
	struct kvssd_tenant_stat stat;
	unsigned int nsid;
	ssize_t err;

	if (!PyArg_ParseTuple(args, "I", &nsid))
		return NULL;
	err = CALL(self, kvssd_tenant_stat(self->dev, nsid, &stat));
	return err ? raise_error(err, self->name, NULL) : dict_of_tenant_stat(&stat);
}

static bool copy_text(char *field, size_t size, const char *text, const char *what)
{
	if (strlen(text) >= size)
		return PyErr_Format(PyExc_ValueError, "%s has at most %zu bytes", what, size - 1);
	memcpy(field, text, strlen(text) + 1);
	return true;
}

static PyObject *device_create(struct handle *self, PyObject *args)
{
	struct kvssd_tenant tenant = { 0 };
	const char *name, *key_attr;

	if (!PyArg_ParseTuple(args, "ssIIKKK", &name, &key_attr, &tenant.mode, &tenant.weight,
			      &tenant.quota, &tenant.reserve, &tenant.ttl) ||
	    !copy_text(tenant.name, sizeof(tenant.name), name, "a tenant's name") ||
	    !copy_text(tenant.key_attr, sizeof(tenant.key_attr), key_attr, "an attribute"))
		return NULL;
	return handle_result(self, CALL(self, kvssd_tenant_create(self->dev, &tenant)), NULL);
}

static PyObject *device_set(struct handle *self, PyObject *args)
{
	struct kvssd_tenant tenant = { 0 };
	const char *name;

	if (!PyArg_ParseTuple(args, "IIIKKKsb", &tenant.nsid, &tenant.set, &tenant.weight,
			      &tenant.quota, &tenant.reserve, &tenant.ttl, &name,
			      &tenant.read_only) ||
	    !copy_text(tenant.name, sizeof(tenant.name), name, "a tenant's name"))
		return NULL;
	return handle_result(self, CALL(self, kvssd_tenant_set(self->dev, &tenant)), NULL);
}

static PyObject *device_destroy(struct handle *self, PyObject *args)
{
	unsigned int nsid;

	if (!PyArg_ParseTuple(args, "I", &nsid))
		return NULL;
	return handle_result(self, CALL(self, kvssd_tenant_destroy(self->dev, nsid)), NULL);
}

static PyObject *device_grow(struct handle *self, PyObject *args)
{
	unsigned long long size;

	if (!PyArg_ParseTuple(args, "K", &size))
		return NULL;
	return handle_result(self, CALL(self, kvssd_device_grow(self->dev, size)), NULL);
}

static PyObject *device_fsck(struct handle *self, PyObject *args)
{
	struct cursor *cursor;
	unsigned int flags;
	ssize_t err;

	cursor = PyArg_ParseTuple(args, "I", &flags) ? cursor_new(self) : NULL;
	if (!cursor)
		return NULL;
	err = CALL(self, cursor_adopt(cursor, kvssd_fsck(self->dev, flags, cursor_slot(cursor))));
	return cursor_finish(cursor, err);
}

static PyMethodDef methods[] = {
	{ "close", (PyCFunction)handle_close, METH_NOARGS,
	  "Close the device. Tenants that are open stay so." },
	{ "_stat", (PyCFunction)device_stat, METH_NOARGS, NULL },
	{ "_list", (PyCFunction)device_list, METH_NOARGS, NULL },
	{ "_find", (PyCFunction)device_find, METH_VARARGS, NULL },
	{ "_tenant_stat", (PyCFunction)device_tenant_stat, METH_VARARGS, NULL },
	{ "_create", (PyCFunction)device_create, METH_VARARGS, NULL },
	{ "_set", (PyCFunction)device_set, METH_VARARGS, NULL },
	{ "_destroy", (PyCFunction)device_destroy, METH_VARARGS, NULL },
	{ "_grow", (PyCFunction)device_grow, METH_VARARGS, NULL },
	{ "_fsck", (PyCFunction)device_fsck, METH_VARARGS, NULL },
	{ "_backup", (PyCFunction)device_backup, METH_VARARGS, NULL },
	{ "_restore", (PyCFunction)device_restore, METH_VARARGS, NULL },
	{ 0 },
};

static PyType_Slot slots[] = {
	{ Py_tp_new, device_new },
	{ Py_tp_dealloc, handle_dealloc },
	{ Py_tp_methods, methods },
	{ Py_tp_getset, handle_attributes },
	{ 0 },
};

PyType_Spec device_spec = {
	.name = "kvssd._native.Device",
	.basicsize = sizeof(struct handle),
	.flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE,
	.slots = slots,
};
