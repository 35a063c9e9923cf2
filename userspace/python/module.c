// SPDX-License-Identifier: MIT
/* The module's contents, and the way from an errno to an exception. */
#include "native.h"

PyTypeObject *cursor_type;
static PyObject *make_error;

PyObject *raise_error(ssize_t err, PyObject *name, PyObject *key)
{
	OWNED *error = NULL;
	const char *cause;

	if (err == ERR_RAISED)
		return NULL;
	if (err == ERR_CLOSED)
		cause = "it has been closed";
	else if (err == ERR_FORKED)
		cause = "a handle does not survive fork(); open it again";
	else
		cause = kvssd_strerror((int)err);
	error = PyObject_CallFunction(make_error, "nNOOO", err <= ERR_CLOSED ? ESHUTDOWN : -err,
				      str_of(cause, strlen(cause)), name ?: Py_None,
				      key ? Py_True : Py_False, key ?: Py_None);
	if (error)
		PyErr_SetObject((PyObject *)Py_TYPE(error), error);
	return NULL;
}

void free_object(void *object)
{
	PyTypeObject *type = Py_TYPE((PyObject *)object);
	freefunc release = PyType_GetSlot(type, Py_tp_free);

	release(object);
	Py_DECREF(type);
}

static PyObject *format(PyObject *module, PyObject *args)
{
	OWNED *path = NULL;
	unsigned long long size;
	unsigned int flags;
	const char *text;
	PyObject *name;
	ssize_t err;

	if (!PyArg_ParseTuple(args, "UKI", &name, &size, &flags) ||
	    !PyUnicode_FSConverter(name, &path))
		return NULL;
	text = PyBytes_AsString(path);
	err = WITHOUT_GIL(kvssd_format(text, size, flags));
	return err ? raise_error(err, name, NULL) : Py_NewRef(Py_None);
}

static PyMethodDef functions[] = {
	{ "format", format, METH_VARARGS, NULL },
	{ "check_query", check_query, METH_O, NULL },
	{ 0 },
};

#define CONSTANT(name)              \
	{                           \
#name, KVSSD_##name \
	}

static const struct {
	const char *name;
	unsigned long long value;
} constants[] = {
	CONSTANT(KEY_MAX),
	CONSTANT(VALUE_MAX),
	CONSTANT(NUMBERS_MAX),
	CONSTANT(IF_PRESENT),
	CONSTANT(IF_ABSENT),
	CONSTANT(SYNC),
	CONSTANT(BULK),
	CONSTANT(FORCE),
	CONSTANT(REPAIR),
	CONSTANT(OP_PUT),
	CONSTANT(OP_DELETE),
	CONSTANT(OP_EXPECT),
	CONSTANT(OP_GET),
	CONSTANT(OP_APPEND),
	CONSTANT(OP_PATCH),
	CONSTANT(OP_INCR),
	CONSTANT(Q_NOT),
	CONSTANT(Q_WITH),
	CONSTANT(Q_DESC),
	CONSTANT(SET_QUOTA),
	CONSTANT(SET_WEIGHT),
	CONSTANT(SET_RESERVE),
	CONSTANT(SET_TTL),
	CONSTANT(SET_NAME),
	CONSTANT(SET_READ_ONLY),
	CONSTANT(TTL_DEFAULT),
	CONSTANT(TTL_NONE),
	CONSTANT(TTL_KEEP),
	CONSTANT(TTL_MAX),
	{ "TTL_AT", KVSSD_TTL_AT(0) },
	CONSTANT(TIME_MAX),
	CONSTANT(LOAD_AUTO_KEY),
	CONSTANT(LOAD_PAIRS),
	CONSTANT(LOAD_BULK),
	CONSTANT(LOAD_SKIP_BAD),
	CONSTANT(LOAD_SHORT_ROWS),
	CONSTANT(LOAD_NO_SYNC),
	CONSTANT(LOAD_NO_TITLE),
	CONSTANT(LOAD_QUOTES),
	CONSTANT(LOAD_NO_QUOTES),
	CONSTANT(LOAD_ESCAPES),
	CONSTANT(LOAD_NO_ESCAPES),
	CONSTANT(LOAD_NO_GUARD),
	CONSTANT(TENANT_DAMAGED),
	CONSTANT(TENANT_STORAGE_FULL),
	CONSTANT(TENANT_DEVICE_FAILED),
	CONSTANT(SNAPSHOT_INCOMPLETE),
	CONSTANT(DEVICE_READ_ONLY),
	CONSTANT(DEVICE_FAILED),
	CONSTANT(DEVICE_STORAGE_FULL),
	CONSTANT(DEVICE_DAMAGED),
};

static bool add_constants(PyObject *module)
{
	for (size_t i = 0; i < sizeof(constants) / sizeof(*constants); i++) {
		OWNED *value = PyLong_FromUnsignedLongLong(constants[i].value);

		if (PyModule_AddObjectRef(module, constants[i].name, value))
			return false;
	}
	return !PyModule_AddStringConstant(module, "VERSION", KVSSD_VERSION);
}

/* The module owns the type. */
static PyTypeObject *add_type(PyObject *module, PyType_Spec *spec)
{
	OWNED *type = PyType_FromSpec(spec);

	return type && !PyModule_AddType(module, (PyTypeObject *)type) ? (PyTypeObject *)type :
									 NULL;
}

static void after_fork_in_child(void)
{
	process_generation++;
}

static PyModuleDef definition = {
	PyModuleDef_HEAD_INIT,
	.m_name = "kvssd._native",
	.m_size = -1,
	.m_methods = functions,
};

PyMODINIT_FUNC PyInit__native(void);
PyMODINIT_FUNC PyInit__native(void)
{
	OWNED *errors = PyImport_ImportModule("kvssd.errors");
	OWNED *module = errors ? PyModule_Create(&definition) : NULL;

	if (!module || !add_constants(module) || !add_type(module, &tenant_spec) ||
	    !add_type(module, &device_spec))
		return NULL;
	cursor_type = add_type(module, &cursor_spec);
	make_error = cursor_type ? PyObject_GetAttrString(errors, "make_error") : NULL;
	if (!make_error)
		return NULL;
	Py_INCREF((PyObject *)cursor_type);
	if (pthread_atfork(NULL, NULL, after_fork_in_child))
		return PyErr_NoMemory();
	return Py_NewRef(module);
}
