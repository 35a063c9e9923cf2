// SPDX-License-Identifier: MIT
/* The life of a tenant's or a device's handle. */
#include "native.h"

unsigned int process_generation;

PyObject *handle_result(struct handle *handle, ssize_t err, PyObject *key)
{
	return err < 0 ? raise_error(err, handle->name, key) : Py_NewRef(Py_None);
}

PyObject *handle_new(PyTypeObject *type, PyObject *name, bool is_device)
{
	struct handle *handle = (struct handle *)PyType_GenericAlloc(type, 0);

	if (!handle)
		return NULL;
	handle->name = Py_NewRef(name);
	handle->is_device = is_device;
	handle->generation = process_generation;
	pthread_rwlock_init(&handle->lock, NULL);
	pthread_mutex_init(&handle->cursors_lock, NULL);
	return (PyObject *)handle;
}

PyObject *handle_open(PyTypeObject *type, PyObject *args, bool is_device)
{
	OWNED *path = NULL;
	OWNED *object = NULL;
	struct handle *handle;
	const char *text;
	PyObject *name;
	ssize_t err;
	int flags;

	if (!PyArg_ParseTuple(args, "Ui", &name, &flags) || !PyUnicode_FSConverter(name, &path))
		return NULL;
	object = handle_new(type, name, is_device);
	if (!object)
		return NULL;
	handle = (struct handle *)object;
	text = PyBytes_AsString(path);
	err = WITHOUT_GIL(is_device ? kvssd_device_open(text, flags, &handle->dev) :
				      kvssd_open(text, flags, &handle->kv));
	return err ? raise_error(err, name, NULL) : Py_NewRef(object);
}

static int close_when_idle(struct handle *handle)
{
	int err;

	pthread_rwlock_wrlock(&handle->lock);
	cursors_close(handle);
	err = handle->is_device ? kvssd_device_close(handle->dev) : kvssd_close(handle->kv);
	handle->kv = NULL;
	pthread_rwlock_unlock(&handle->lock);
	return err;
}

/*
 * A child leaves what it has inherited alone. The connection is its parent's, and the lock may be
 * held by a thread that the fork left behind.
 */
static ssize_t close_handle(struct handle *handle)
{
	handle->closed = true;
	return handle->generation == process_generation ? WITHOUT_GIL(close_when_idle(handle)) : 0;
}

PyObject *handle_close(struct handle *handle, PyObject *unused)
{
	if (is_called_back_by(handle))
		return PyErr_Format(PyExc_RuntimeError,
				    "a callback cannot close the tenant whose call it serves");
	return handle_result(handle, close_handle(handle), NULL);
}

void handle_dealloc(struct handle *handle)
{
	PyObject *type, *value, *traceback;
	ssize_t err = close_handle(handle);

	if (err) {
		PyErr_Fetch(&type, &value, &traceback);
		raise_error(err, handle->name, NULL);
		PyErr_WriteUnraisable(handle->name);
		PyErr_Restore(type, value, traceback);
	}
	Py_DECREF(handle->name);
	free_object(handle);
}

static PyObject *get_name(PyObject *self, void *unused)
{
	return Py_NewRef(((struct handle *)self)->name);
}

static PyObject *get_closed(PyObject *self, void *unused)
{
	return PyBool_FromLong(handle_check((struct handle *)self));
}

PyGetSetDef handle_attributes[] = {
	{ "name", get_name, NULL, "What was opened, with any path made absolute.", NULL },
	{ "closed", get_closed, NULL, "Whether it is closed, or was inherited in a fork.", NULL },
	{ 0 },
};
