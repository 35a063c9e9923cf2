// SPDX-License-Identifier: MIT
/* A tenant's snapshots. */
#include "native.h"

static PyObject *change(struct handle *self, PyObject *args,
			int (*call)(struct kvssd *kv, const char *name))
{
	const char *name;

	if (!PyArg_ParseTuple(args, "s", &name))
		return NULL;
	return handle_result(self, CALL(self, call(self->kv, name)), NULL);
}

PyObject *tenant_snapshot_create(struct handle *self, PyObject *args)
{
	return change(self, args, kvssd_snapshot_create);
}

PyObject *tenant_snapshot_drop(struct handle *self, PyObject *args)
{
	return change(self, args, kvssd_snapshot_drop);
}

PyObject *tenant_snapshot_rollback(struct handle *self, PyObject *args)
{
	unsigned int flags;
	const char *name;
	int force;

	if (!PyArg_ParseTuple(args, "sp", &name, &force))
		return NULL;
	flags = force ? KVSSD_SNAPSHOT_INCOMPLETE : 0;
	return handle_result(self, CALL(self, kvssd_snapshot_rollback(self->kv, name, flags)),
			     NULL);
}

PyObject *tenant_snapshot_list(struct handle *self, PyObject *unused)
{
	struct kvssd_snapshot snapshots[KVSSD_SNAPSHOTS_MAX];
	ssize_t count = CALL(self, kvssd_snapshot_list(self->kv, snapshots));
	OWNED *list = count < 0 ? raise_error(count, self->name, NULL) : PyList_New(0);

	for (ssize_t i = 0; list && i < count; i++) {
		OWNED *snapshot = dict_of_snapshot(&snapshots[i]);

		if (!snapshot || PyList_Append(list, snapshot))
			return NULL;
	}
	return Py_XNewRef(list);
}

PyObject *tenant_snapshot_open(struct handle *self, PyObject *args)
{
	OWNED *object = NULL;
	const char *name;
	ssize_t err;

	if (!PyArg_ParseTuple(args, "z", &name))
		return NULL;
	object = handle_new(Py_TYPE((PyObject *)self), self->name, false);
	if (!object)
		return NULL;
	err = CALL(self, kvssd_snapshot_open(self->kv, name, &((struct handle *)object)->kv));
	return err ? raise_error(err, self->name, NULL) : Py_NewRef(object);
}
