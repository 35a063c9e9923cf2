// SPDX-License-Identifier: MIT
/*
 * A cursor, which its handle closes if that goes first. Rows last only until libkvssd's next call,
 * so they are copied under the cursor's lock, and become objects once the GIL is back.
 */
#include "native.h"

#define READ_BYTES (256U << 10) /* a read stops at the first row past this */

struct cursor {
	PyObject base;
	struct handle *owner;
	pthread_mutex_t lock; /* taken after the owner's lock, and before its cursors_lock */
	struct kvssd_cursor *native; /* NULL unless it is on the owner's list */
	struct cursor *next;
};

/* Each is a struct kvssd_row, and then its key and its value. */
struct rows {
	char *bytes;
	size_t len, room;
};

#define LOCKED(cursor, expression)                                         \
	({                                                                 \
		pthread_mutex_lock(&(cursor)->lock);                       \
		int status = (cursor)->native ? (expression) : ERR_CLOSED; \
		pthread_mutex_unlock(&(cursor)->lock);                     \
		status;                                                    \
	})

#define CURSOR_CALL(cursor, expression) CALL((cursor)->owner, LOCKED(cursor, expression))

struct cursor *cursor_new(struct handle *owner)
{
	struct cursor *cursor = (struct cursor *)PyType_GenericAlloc(cursor_type, 0);

	if (cursor) {
		cursor->owner = (struct handle *)Py_NewRef((PyObject *)owner);
		pthread_mutex_init(&cursor->lock, NULL);
	}
	return cursor;
}

struct kvssd_cursor **cursor_slot(struct cursor *cursor)
{
	return &cursor->native;
}

int cursor_adopt(struct cursor *cursor, int err)
{
	struct handle *owner = cursor->owner;

	if (err)
		return err;
	pthread_mutex_lock(&owner->cursors_lock);
	cursor->next = owner->cursors;
	owner->cursors = cursor;
	pthread_mutex_unlock(&owner->cursors_lock);
	return 0;
}

PyObject *cursor_finish(struct cursor *cursor, ssize_t err)
{
	if (!err)
		return (PyObject *)cursor;
	raise_error(err, cursor->owner->name, NULL);
	Py_DECREF((PyObject *)cursor);
	return NULL;
}

/* A failure is of no use to the caller: the device drops a cursor that nobody reads. */
static int end(struct cursor *cursor)
{
	struct handle *owner = cursor->owner;
	struct cursor **link = &owner->cursors;

	pthread_mutex_lock(&owner->cursors_lock);
	while (*link != cursor)
		link = &(*link)->next;
	*link = cursor->next;
	pthread_mutex_unlock(&owner->cursors_lock);
	(void)kvssd_cursor_close(cursor->native);
	cursor->native = NULL;
	return 0;
}

void cursors_close(struct handle *owner)
{
	while (owner->cursors)
		end(owner->cursors);
}

/* This goes on while a close waits, which would otherwise find a freed cursor on its list. */
static void close_cursor(struct cursor *cursor)
{
	if (handle_check(cursor->owner) != ERR_FORKED)
		(void)WITHOUT_GIL(WHILE_OPEN(cursor->owner, LOCKED(cursor, end(cursor))));
}

static PyObject *cursor_close(struct cursor *cursor, PyObject *unused)
{
	close_cursor(cursor);
	return Py_NewRef(Py_None);
}

static void cursor_dealloc(struct cursor *cursor)
{
	close_cursor(cursor);
	Py_DECREF((PyObject *)cursor->owner);
	free_object(cursor);
}

static int keep(struct rows *rows, const struct kvssd_row *row)
{
	size_t len = rows->len + sizeof(*row) + row->key_len + row->value_len;
	char *at;

	if (!rows->bytes || len > rows->room) {
		at = realloc(rows->bytes, 2 * len);
		if (!at)
			return -ENOMEM;
		rows->bytes = at;
		rows->room = 2 * len;
	}
	at = mempcpy(rows->bytes + rows->len, row, sizeof(*row));
	memcpy(mempcpy(at, row->key, row->key_len), row->value, row->value_len);
	rows->len = len;
	return 0;
}

static int copy_rows(struct kvssd_cursor *cursor, Py_ssize_t count, bool backwards,
		     struct rows *rows)
{
	for (; count > 0 && rows->len < READ_BYTES; count--) {
		struct kvssd_row row;
		int got = backwards ? kvssd_cursor_prev(cursor, &row) :
				      kvssd_cursor_next(cursor, &row);

		/* A cursor repeats its failure, so the rows before that can go out first. */
		if (got <= 0)
			return rows->len ? 0 : got;
		if (keep(rows, &row))
			return -ENOMEM;
	}
	return 0;
}

/* A cell of JSON text comes as bytes, which tells it from a string. */
static PyObject *object_of_cell(const struct kvssd_cell *cell, const void *data)
{
	union {
		int64_t integer;
		uint64_t natural;
		double real;
	} number = { 0 };

	if (cell->len == sizeof(number))
		memcpy(&number, data, sizeof(number));
	switch (cell->type) {
	case KVSSD_CELL_NULL:
		return Py_NewRef(Py_None);
	case KVSSD_CELL_FALSE:
	case KVSSD_CELL_TRUE:
		return PyBool_FromLong(cell->type == KVSSD_CELL_TRUE);
	case KVSSD_CELL_INT:
		return PyLong_FromLongLong(number.integer);
	case KVSSD_CELL_UINT:
		return PyLong_FromUnsignedLongLong(number.natural);
	case KVSSD_CELL_DOUBLE:
		return PyFloat_FromDouble(number.real);
	case KVSSD_CELL_STRING:
		return str_of(data, cell->len);
	default:
		return PyBytes_FromStringAndSize(data, cell->len);
	}
}

static PyObject *list_of_cells(const struct kvssd_row *row)
{
	OWNED *list = PyList_New(0);
	struct kvssd_cell cell;
	size_t position = 0;
	const void *data;
	int got;

	if (!list)
		return NULL;
	while ((got = kvssd_row_cell(row, &position, &cell, &data)) > 0) {
		OWNED *object = object_of_cell(&cell, data);

		if (!object || PyList_Append(list, object))
			return NULL;
	}
	return got ? raise_error(got, NULL, NULL) : Py_NewRef(list);
}

static PyObject *value_of(const struct kvssd_row *row)
{
	struct kvssd_damage damage;

	switch (row->type) {
	case KVSSD_ROW_ABSENT:
		return Py_NewRef(Py_None);
	case KVSSD_ROW_GROUP:
		return list_of_cells(row);
	case KVSSD_ROW_DAMAGE:
		memcpy(&damage, row->value, sizeof(damage));
		return dict_of_damage(&damage);
	default:
		return PyBytes_FromStringAndSize(row->value, (Py_ssize_t)row->value_len);
	}
}

static PyObject *list_of_rows(const struct rows *rows)
{
	OWNED *list = PyList_New(0);
	struct kvssd_row row;

	for (size_t at = 0; list && at < rows->len;
	     at += sizeof(row) + row.key_len + row.value_len) {
		OWNED *key = NULL;
		OWNED *value = NULL;
		OWNED *pair = NULL;

		memcpy(&row, rows->bytes + at, sizeof(row));
		row.key = rows->bytes + at + sizeof(row);
		row.value = (const char *)row.key + row.key_len;
		key = PyBytes_FromStringAndSize(row.key, (Py_ssize_t)row.key_len);
		value = key ? value_of(&row) : NULL;
		pair = value ? PyTuple_Pack(2, key, value) : NULL;
		if (!pair || PyList_Append(list, pair))
			return NULL;
	}
	return Py_XNewRef(list);
}

/* Up to count pairs of key and value, and none at the end. */
static PyObject *cursor_read(struct cursor *cursor, PyObject *args)
{
	struct rows rows = { 0 };
	Py_ssize_t count;
	PyObject *list;
	int backwards;
	ssize_t err;

	if (!PyArg_ParseTuple(args, "np", &count, &backwards))
		return NULL;
	err = CURSOR_CALL(cursor, copy_rows(cursor->native, count, backwards, &rows));
	list = err ? raise_error(err, cursor->owner->name, NULL) : list_of_rows(&rows);
	free(rows.bytes);
	return list;
}

static PyObject *cursor_seek(struct cursor *cursor, PyObject *args)
{
	BUFFER(key);

	if (!PyArg_ParseTuple(args, "s*", &key))
		return NULL;
	return handle_result(
		cursor->owner,
		CURSOR_CALL(cursor, kvssd_cursor_seek(cursor->native, key.buf, key.len)), NULL);
}

static PyObject *cursor_explain(struct cursor *cursor, PyObject *unused)
{
	struct kvssd_explain explain;
	ssize_t err = CURSOR_CALL(cursor, kvssd_cursor_explain(cursor->native, &explain));

	return err ? raise_error(err, cursor->owner->name, NULL) : dict_of_explain(&explain);
}

static PyMethodDef methods[] = {
	{ "read", (PyCFunction)cursor_read, METH_VARARGS, NULL },
	{ "seek", (PyCFunction)cursor_seek, METH_VARARGS, NULL },
	{ "explain", (PyCFunction)cursor_explain, METH_NOARGS, NULL },
	{ "close", (PyCFunction)cursor_close, METH_NOARGS, NULL },
	{ 0 },
};

PyType_Spec cursor_spec = {
	.name = "kvssd._native.Cursor",
	.basicsize = sizeof(struct cursor),
	.flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION,
	.slots = (PyType_Slot[]){ { Py_tp_dealloc, cursor_dealloc },
				  { Py_tp_methods, methods },
				  { 0 } },
};
