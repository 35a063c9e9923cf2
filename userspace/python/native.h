/* SPDX-License-Identifier: MIT */
/*
 * kvssd._native: the calls of libkvssd, for the Python code in kvssd/ to build on. It keeps to the
 * stable ABI, so one binary serves Python 3.11 and all later releases.
 *
 * Thread safety:
 * 1. Each call that may wait runs without the GIL, and holds its handle's lock for reading.
 * 2. A close takes that lock for writing, so it waits for those calls. It first sets closed, under
 *    the GIL, which keeps new ones out.
 * 3. Nobody waits for a lock of ours while holding the GIL.
 * 4. Batches and queries are Python lists, and become libkvssd's objects for only one call.
 */
#ifndef KVSSD_PYTHON_NATIVE_H
#define KVSSD_PYTHON_NATIVE_H

#define Py_LIMITED_API 0x030b0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

#include "kvssd.h"

/* Failures of our own, which no errno can be mistaken for. */
enum {
	ERR_CLOSED = -5000,
	ERR_FORKED = -5001,
	ERR_RAISED = -5002, /* a Python exception is set */
};

static inline void drop_reference(PyObject **object)
{
	Py_XDECREF(*object);
}

/* Variables that are released when they go out of scope. */
#define OWNED __attribute__((cleanup(drop_reference))) PyObject
#define BUFFER(name) __attribute__((cleanup(PyBuffer_Release))) Py_buffer name = { 0 }

#define WITHOUT_GIL(expression)                              \
	({                                                   \
		PyThreadState *thread = PyEval_SaveThread(); \
		ssize_t outcome = (expression);              \
		PyEval_RestoreThread(thread);                \
		outcome;                                     \
	})

/* module.c */

extern PyTypeObject *cursor_type;

/* Raises err, and returns NULL. name and key may be NULL; key is Py_None for some key of a batch. */
PyObject *raise_error(ssize_t err, PyObject *name, PyObject *key);
/* Ends the dealloc of any of our types. */
void free_object(void *object);

/* handle.c: what a tenant and a device share */

struct handle {
	PyObject base;
	PyObject *name;
	pthread_rwlock_t lock;
	union { /* NULL once it is closed */
		struct kvssd *kv;
		struct kvssd_device *dev;
	};
	bool is_device;
	bool closed;
	unsigned int generation; /* of the process that opened it; a fork starts a new one */
	size_t value_len; /* of the last get, as a guess at the next */
	pthread_mutex_t cursors_lock;
	struct cursor *cursors;
};

extern unsigned int process_generation;

static inline int handle_check(const struct handle *handle)
{
	if (handle->generation != process_generation)
		return ERR_FORKED;
	return handle->closed ? ERR_CLOSED : 0;
}

#define WHILE_OPEN(handle, expression)                                     \
	({                                                                 \
		pthread_rwlock_rdlock(&(handle)->lock);                    \
		ssize_t answer = (handle)->kv ? (expression) : ERR_CLOSED; \
		pthread_rwlock_unlock(&(handle)->lock);                    \
		answer;                                                    \
	})

/* Evaluates a call of libkvssd on the handle, by rule 1. */
#define CALL(handle, expression) \
	(handle_check(handle) ?: WITHOUT_GIL(WHILE_OPEN(handle, expression)))

extern PyGetSetDef handle_attributes[];

/* One that has yet to be opened. */
PyObject *handle_new(PyTypeObject *type, PyObject *name, bool is_device);
PyObject *handle_open(PyTypeObject *type, PyObject *args, bool is_device);
PyObject *handle_close(struct handle *handle, PyObject *unused);
void handle_dealloc(struct handle *handle);
/* None, or the error. key is as for raise_error(). */
PyObject *handle_result(struct handle *handle, ssize_t err, PyObject *key);

/* tenant.c, device.c and cursor.c */

extern PyType_Spec tenant_spec, device_spec, cursor_spec;

/* Make one, pass its slot to libkvssd and then to cursor_adopt() in one CALL(), and finish it. */
struct cursor *cursor_new(struct handle *owner);
struct kvssd_cursor **cursor_slot(struct cursor *cursor);
int cursor_adopt(struct cursor *cursor, int err);
PyObject *cursor_finish(struct cursor *cursor, ssize_t err);
/* Requires the handle's lock for writing. */
void cursors_close(struct handle *owner);

/* keys.c */

PyObject *tenant_subscript(struct handle *self, PyObject *key);
int tenant_assign(struct handle *self, PyObject *key, PyObject *value);
int tenant_contains(struct handle *self, PyObject *key);
PyObject *tenant_get(struct handle *self, PyObject *const *args, Py_ssize_t count, PyObject *names);
PyObject *tenant_get_part(struct handle *self, PyObject *args);
PyObject *tenant_value_len(struct handle *self, PyObject *key);
PyObject *tenant_put(struct handle *self, PyObject *args);
PyObject *tenant_delete(struct handle *self, PyObject *args);
PyObject *tenant_append(struct handle *self, PyObject *args);
PyObject *tenant_patch(struct handle *self, PyObject *args);
PyObject *tenant_incr(struct handle *self, PyObject *args);
PyObject *tenant_get_ttl(struct handle *self, PyObject *key);
PyObject *tenant_set_ttl(struct handle *self, PyObject *args);

/* batch.c */

PyObject *tenant_write(struct handle *self, PyObject *args);
PyObject *tenant_write_in_parts(struct handle *self, PyObject *args);
PyObject *tenant_multi_get(struct handle *self, PyObject *operations);

/* query.c */

PyObject *check_query(PyObject *module, PyObject *all);
PyObject *tenant_find(struct handle *self, PyObject *all);
PyObject *tenant_delete_matches(struct handle *self, PyObject *args);
/* The texts of a tuple of str, and a NULL. They last as long as the tuple. Use PyMem_Free(). */
const char **texts_of(PyObject *tuple);

/* snapshot.c */

PyObject *tenant_snapshot_create(struct handle *self, PyObject *args);
PyObject *tenant_snapshot_drop(struct handle *self, PyObject *args);
PyObject *tenant_snapshot_rollback(struct handle *self, PyObject *args);
PyObject *tenant_snapshot_list(struct handle *self, PyObject *unused);
PyObject *tenant_snapshot_open(struct handle *self, PyObject *args);

/* transfer.c */

PyObject *tenant_load(struct handle *self, PyObject *args, PyObject *keywords);
PyObject *tenant_dump(struct handle *self, PyObject *args);
PyObject *tenant_restore(struct handle *self, PyObject *args);
PyObject *device_backup(struct handle *self, PyObject *args);
PyObject *device_restore(struct handle *self, PyObject *args);
/* Whether this thread is in a callback of a call that holds the handle. */
bool is_called_back_by(const struct handle *handle);

/* figures.c: each struct as a dict */

PyObject *dict_of_tenant(const struct kvssd_tenant *tenant);
PyObject *dict_of_tenant_stat(const struct kvssd_tenant_stat *stat);
PyObject *dict_of_device_stat(const struct kvssd_device_stat *stat);
PyObject *dict_of_index(const struct kvssd_index *index);
PyObject *dict_of_snapshot(const struct kvssd_snapshot *snapshot);
PyObject *dict_of_explain(const struct kvssd_explain *explain);
PyObject *dict_of_damage(const struct kvssd_damage *damage);
/* Bytes that are not UTF-8 become surrogates, as in a file's name. */
PyObject *str_of(const void *text, size_t len);

#endif
