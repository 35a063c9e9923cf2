// SPDX-License-Identifier: MIT
/*
 * Loads, dumps, backups and restores. Their callbacks take the GIL again. An exception in one, or in
 * a signal handler, cancels the call and is then raised.
 */
#include "native.h"

struct callbacks {
	const struct handle *held; /* NULL if the call holds none */
	PyObject *progress; /* each is a callable, or None */
	PyObject *other; /* takes notes, or a dump's bytes */
	struct callbacks *outer;
	bool raised;
};

static __thread struct callbacks *innermost;

bool is_called_back_by(const struct handle *handle)
{
	for (const struct callbacks *callbacks = innermost; callbacks; callbacks = callbacks->outer)
		if (callbacks->held == handle)
			return true;
	return false;
}

/* Steals args. Requires the GIL. */
static void call_back(struct callbacks *callbacks, PyObject *function, PyObject *args)
{
	OWNED *owned = args;
	OWNED *result = NULL;

	callbacks->outer = innermost;
	innermost = callbacks;
	if (owned && !PyErr_CheckSignals())
		result = function == Py_None ? Py_NewRef(Py_None) :
					       PyObject_CallObject(function, owned);
	innermost = callbacks->outer;
	callbacks->raised = !result;
}

#define CALL_BACK(callbacks, function, ...)                                                      \
	({                                                                                       \
		if (!(callbacks)->raised) {                                                      \
			PyGILState_STATE gil = PyGILState_Ensure();                              \
                                                                                                 \
			call_back(callbacks, (callbacks)->function, Py_BuildValue(__VA_ARGS__)); \
			PyGILState_Release(gil);                                                 \
		}                                                                                \
		(callbacks)->raised ? -EINTR : 0;                                                \
	})

static int on_progress(void *context, const struct kvssd_progress *progress)
{
	struct callbacks *callbacks = context;

	return CALL_BACK(callbacks, progress, "(iKKK)", progress->stage,
			 (unsigned long long)progress->records, (unsigned long long)progress->bytes,
			 (unsigned long long)progress->total_bytes);
}

static void on_note(void *context, const char *text)
{
	struct callbacks *callbacks = context;

	(void)CALL_BACK(callbacks, other, "(N)", str_of(text, strlen(text)));
}

static int on_write(void *context, const void *data, size_t len)
{
	struct callbacks *callbacks = context;

	return CALL_BACK(callbacks, other, "(y#)", data, (Py_ssize_t)len);
}

PyObject *tenant_dump(struct handle *self, PyObject *args)
{
	struct callbacks callbacks = { .held = self };
	ssize_t err;

	if (!PyArg_ParseTuple(args, "OO", &callbacks.other, &callbacks.progress))
		return NULL;
	err = CALL(self, kvssd_dump(self->kv, on_write, on_progress, &callbacks));
	return callbacks.raised ? NULL : handle_result(self, err, NULL);
}

PyObject *tenant_restore(struct handle *self, PyObject *args)
{
	struct callbacks callbacks = { .held = self };
	struct kvssd_restore *restore = NULL;
	struct kvssd_dump_totals totals;
	PyObject *result = NULL;
	uint64_t stored = 0;
	ssize_t err;
	int fd;

	if (!PyArg_ParseTuple(args, "iO", &fd, &callbacks.progress))
		return NULL;
	err = CALL(self, kvssd_restore_new(fd, on_progress, &callbacks, &totals, &restore) ?:
				 kvssd_restore_run(restore, self->kv, &stored)		   ?:
				 kvssd_sync(self->kv));
	if (!callbacks.raised)
		result = err ? raise_error(err, self->name, NULL) :
			       PyLong_FromUnsignedLongLong(stored);
	kvssd_restore_free(restore);
	return result;
}

static void on_backup_note(void *context, const char *tenant, const void *key, size_t key_len,
			   const char *text)
{
	struct callbacks *callbacks = context;

	(void)CALL_BACK(callbacks, other, "(zy#N)", tenant, key, (Py_ssize_t)key_len,
			str_of(text, strlen(text)));
}

static PyObject *run_backup(struct handle *self, PyObject *args, __typeof__(kvssd_backup) *run)
{
	struct callbacks callbacks = { .held = self };
	struct kvssd_backup_options options = {
		.size = sizeof(options),
		.note = on_backup_note,
		.progress = on_progress,
		.context = &callbacks,
	};
	struct kvssd_backup_info info = { 0 };
	const char *folder;
	ssize_t err;

	if (!PyArg_ParseTuple(args, "yIIIzzOO", &folder, &options.flags, &options.keep,
			      &options.number, &options.tenant, &options.new_name, &callbacks.other,
			      &callbacks.progress))
		return NULL;
	err = CALL(self, run(self->dev, folder, &options, &info));
	if (callbacks.raised)
		return NULL;
	return err ? raise_error(err, self->name, NULL) : PyLong_FromUnsignedLong(info.number);
}

PyObject *device_backup(struct handle *self, PyObject *args)
{
	return run_backup(self, args, kvssd_backup);
}

PyObject *device_restore(struct handle *self, PyObject *args)
{
	return run_backup(self, args, kvssd_backup_restore);
}

static PyObject *run_load(struct handle *self, PyObject *path, struct kvssd_load_options *options)
{
	const struct callbacks *callbacks = options->context;
	OWNED *name = PyUnicode_EncodeFSDefault(self->name);
	struct kvssd_load_result result;
	const char *tenant, *file = NULL;
	ssize_t err;

	if (!name || (path != Py_None && !PyArg_Parse(path, "y", &file)))
		return NULL;
	if (handle_check(self))
		return raise_error(handle_check(self), self->name, NULL);
	tenant = PyBytes_AsString(name);
	err = WITHOUT_GIL(kvssd_load(tenant, file, options, &result));
	if (callbacks->raised)
		return NULL;
	return Py_BuildValue("nNN(KLKK)", -err, str_of(result.error, strlen(result.error)),
			     str_of(result.detail, strlen(result.detail)),
			     (unsigned long long)result.stored, (long long)result.replaced,
			     (unsigned long long)result.skipped,
			     (unsigned long long)result.next_line);
}

/* Returns (errno, error, detail, counts), since a failure has counts too. */
PyObject *tenant_load(struct handle *self, PyObject *args, PyObject *keywords)
{
	static char *names[] = { "path",    "fd",      "flags",	   "key",     "root",  "delimiter",
				 "decimal", "columns", "encoding", "numbers", "texts", "skip_lines",
				 "ttl",	    "note",    "progress", NULL };
	struct callbacks callbacks = { 0 };
	struct kvssd_load_options options = {
		.size = sizeof(options),
		.note = on_note,
		.progress = on_progress,
		.context = &callbacks,
	};
	PyObject *path, *numbers, *texts, *result = NULL;
	unsigned long long skip_lines, ttl;

	if (!PyArg_ParseTupleAndKeywords(args, keywords, "OiIzzzzzzOOKKOO", names, &path,
					 &options.fd, &options.flags, &options.key, &options.root,
					 &options.delimiter, &options.decimal, &options.columns,
					 &options.encoding, &numbers, &texts, &skip_lines, &ttl,
					 &callbacks.other, &callbacks.progress))
		return NULL;
	options.skip_lines = skip_lines;
	options.ttl = ttl;
	options.numbers = texts_of(numbers);
	options.texts = options.numbers ? texts_of(texts) : NULL;
	if (options.texts)
		result = run_load(self, path, &options);
	PyMem_Free((void *)options.numbers);
	PyMem_Free((void *)options.texts);
	return result;
}
