// SPDX-License-Identifier: MIT
/* A tenant's calls on one key. The mapping's operators are here in full, since speed counts. */
#include "native.h"

#define SMALL_VALUE 4096

/* The caller's reference keeps a bytes or a str alive, so those need no export. */
static bool view_of(PyObject *object, Py_buffer *view)
{
	if (PyBytes_CheckExact(object))
		return !PyBytes_AsStringAndSize(object, (char **)&view->buf, &view->len);
	if (!PyUnicode_CheckExact(object))
		return PyArg_Parse(object, "s*", view);
	view->buf = (void *)PyUnicode_AsUTF8AndSize(object, &view->len);
	return view->buf;
}

/* A value that outgrows the guess at its length is read again, and may have changed meanwhile. */
static ssize_t fetch(struct handle *self, PyObject *key_object, PyObject **value)
{
	char small[SMALL_VALUE];
	BUFFER(key);

	if (!view_of(key_object, &key))
		return ERR_RAISED;
	for (size_t room = self->value_len;;) {
		OWNED *large = NULL;
		char *buf = small;
		ssize_t len;

		if (room > sizeof(small)) {
			large = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)room);
			if (!large)
				return ERR_RAISED;
			buf = PyBytes_AsString(large);
		} else {
			room = sizeof(small);
		}
		len = CALL(self, kvssd_get(self->kv, key.buf, key.len, buf, room));
		if (len < 0)
			return len;
		self->value_len = (size_t)len;
		if ((size_t)len <= room) {
			*value = large && (size_t)len == room ? Py_NewRef(large) :
								PyBytes_FromStringAndSize(buf, len);
			return *value ? 0 : ERR_RAISED;
		}
		room = (size_t)len;
	}
}

PyObject *tenant_subscript(struct handle *self, PyObject *key)
{
	PyObject *value = NULL;
	ssize_t err = fetch(self, key, &value);

	return err ? raise_error(err, self->name, key) : value;
}

PyObject *tenant_get(struct handle *self, PyObject *const *args, Py_ssize_t count, PyObject *names)
{
	Py_ssize_t total = count + (names ? PyTuple_Size(names) : 0);
	PyObject *value = NULL;
	ssize_t err;

	if (!count || total > 2 ||
	    (total > count &&
	     PyUnicode_CompareWithASCIIString(PyTuple_GetItem(names, 0), "default")))
		return PyErr_Format(PyExc_TypeError, "get() takes a key, and optionally a default");
	err = fetch(self, args[0], &value);
	if (err == -ENOENT)
		return Py_NewRef(total == 2 ? args[1] : Py_None);
	return err ? raise_error(err, self->name, args[0]) : value;
}

int tenant_assign(struct handle *self, PyObject *key_object, PyObject *value_object)
{
	BUFFER(key);
	BUFFER(value);
	ssize_t err;

	if (!view_of(key_object, &key) || (value_object && !view_of(value_object, &value)))
		return -1;
	if (value_object)
		err = CALL(self, kvssd_put(self->kv, key.buf, key.len, value.buf, value.len, 0));
	else
		err = CALL(self, kvssd_delete(self->kv, key.buf, key.len, KVSSD_IF_PRESENT));
	if (err)
		raise_error(err, self->name, key_object);
	return err ? -1 : 0;
}

static ssize_t value_len(struct handle *self, PyObject *key_object)
{
	BUFFER(key);

	if (!view_of(key_object, &key))
		return ERR_RAISED;
	return CALL(self, kvssd_exists(self->kv, key.buf, key.len));
}

int tenant_contains(struct handle *self, PyObject *key)
{
	ssize_t len = value_len(self, key);

	if (len >= 0 || len == -ENOENT)
		return len >= 0;
	raise_error(len, self->name, key);
	return -1;
}

PyObject *tenant_value_len(struct handle *self, PyObject *key)
{
	ssize_t len = value_len(self, key);

	return len < 0 ? raise_error(len, self->name, key) : PyLong_FromSsize_t(len);
}

/* The rest take the key as their first argument. */
static PyObject *result(struct handle *self, ssize_t err, PyObject *args)
{
	return handle_result(self, err, PyTuple_GetItem(args, 0));
}

PyObject *tenant_get_part(struct handle *self, PyObject *args)
{
	Py_ssize_t offset, room, len;
	OWNED *part = NULL;
	BUFFER(key);
	char *buf;

	if (!PyArg_ParseTuple(args, "s*nn", &key, &offset, &room))
		return NULL;
	part = PyBytes_FromStringAndSize(NULL, room);
	if (!part)
		return NULL;
	buf = PyBytes_AsString(part);
	len = CALL(self, kvssd_get_part(self->kv, key.buf, key.len, offset, buf, room));
	if (len < 0)
		return result(self, len, args);
	len = len > offset ? len - offset : 0;
	return len >= room ? Py_NewRef(part) : PyBytes_FromStringAndSize(buf, len);
}

PyObject *tenant_put(struct handle *self, PyObject *args)
{
	unsigned long long ttl;
	unsigned int flags;
	BUFFER(key);
	BUFFER(value);
	ssize_t err;

	if (!PyArg_ParseTuple(args, "s*s*IK", &key, &value, &flags, &ttl))
		return NULL;
	if (ttl == KVSSD_TTL_DEFAULT)
		err = CALL(self,
			   kvssd_put(self->kv, key.buf, key.len, value.buf, value.len, flags));
	else
		err = CALL(self, kvssd_put_ttl(self->kv, key.buf, key.len, value.buf, value.len,
					       ttl, flags));
	return result(self, err, args);
}

PyObject *tenant_delete(struct handle *self, PyObject *args)
{
	unsigned int flags;
	BUFFER(key);

	if (!PyArg_ParseTuple(args, "s*I", &key, &flags))
		return NULL;
	return result(self, CALL(self, kvssd_delete(self->kv, key.buf, key.len, flags)), args);
}

static PyObject *edit(struct handle *self, PyObject *args, typeof(kvssd_append) *call)
{
	unsigned int flags;
	BUFFER(key);
	BUFFER(data);

	if (!PyArg_ParseTuple(args, "s*s*I", &key, &data, &flags))
		return NULL;
	return result(self, CALL(self, call(self->kv, key.buf, key.len, data.buf, data.len, flags)),
		      args);
}

PyObject *tenant_append(struct handle *self, PyObject *args)
{
	return edit(self, args, kvssd_append);
}

PyObject *tenant_patch(struct handle *self, PyObject *args)
{
	return edit(self, args, kvssd_patch);
}

PyObject *tenant_incr(struct handle *self, PyObject *args)
{
	unsigned int flags;
	int64_t number = 0;
	const char *attr;
	long long by;
	BUFFER(key);
	ssize_t err;

	if (!PyArg_ParseTuple(args, "s*zLI", &key, &attr, &by, &flags))
		return NULL;
	err = CALL(self, kvssd_incr(self->kv, key.buf, key.len, attr, by, flags, &number));
	return err ? result(self, err, args) : PyLong_FromLongLong(number);
}

PyObject *tenant_get_ttl(struct handle *self, PyObject *key_object)
{
	uint64_t ttl = 0;
	BUFFER(key);
	ssize_t err;

	if (!view_of(key_object, &key))
		return NULL;
	err = CALL(self, kvssd_get_ttl(self->kv, key.buf, key.len, &ttl));
	return err ? raise_error(err, self->name, key_object) : PyLong_FromUnsignedLongLong(ttl);
}

PyObject *tenant_set_ttl(struct handle *self, PyObject *args)
{
	unsigned long long ttl;
	unsigned int flags;
	BUFFER(key);

	if (!PyArg_ParseTuple(args, "s*KI", &key, &ttl, &flags))
		return NULL;
	return result(self, CALL(self, kvssd_set_ttl(self->kv, key.buf, key.len, ttl, flags)),
		      args);
}
