// SPDX-License-Identifier: MIT
/* Queries, which arrive as a tuple of (name, arguments), each for the call kvssd_query_NAME(). */
#include "native.h"

/* Each has one of these functions, which says what arguments it takes. */
static const struct clause {
	const char *name;
	int (*bare)(struct kvssd_query *query);
	int (*text)(struct kvssd_query *query, const char *text);
	int (*flagged)(struct kvssd_query *query, const char *text, unsigned int flags);
	int (*texts)(struct kvssd_query *query, const char *first, const char *second);
	int (*key)(struct kvssd_query *query, const void *key, size_t len);
} clauses[] = {
	{ "or", .bare = kvssd_query_or },
	{ "key_order", .bare = kvssd_query_key_order },
	{ "key_order_desc", .bare = kvssd_query_key_order_desc },
	{ "any_order", .bare = kvssd_query_any_order },
	{ "keys_only", .bare = kvssd_query_keys_only },
	{ "where", .text = kvssd_query_where },
	{ "select", .text = kvssd_query_select },
	{ "group_by", .text = kvssd_query_group_by },
	{ "term", .flagged = kvssd_query_term },
	{ "compare", .flagged = kvssd_query_compare },
	{ "has", .flagged = kvssd_query_has },
	{ "sort", .flagged = kvssd_query_sort },
	{ "then", .flagged = kvssd_query_then },
	{ "join", .texts = kvssd_query_join },
	{ "let", .texts = kvssd_query_let },
	{ "key_prefix", .key = kvssd_query_key_prefix },
	{ "key_from", .key = kvssd_query_key_from },
	{ "key_to", .key = kvssd_query_key_to },
	{ "key_after", .key = kvssd_query_key_after },
};

#define IF_PARSED(call, ...) (PyArg_ParseTuple(args, __VA_ARGS__) ? (call) : ERR_RAISED)

static int add_listed(struct kvssd_query *query, const struct clause *clause, PyObject *args)
{
	const char *text, *second;
	unsigned int flags;
	BUFFER(key);

	if (clause->bare)
		return clause->bare(query);
	if (clause->text)
		return IF_PARSED(clause->text(query, text), "s", &text);
	if (clause->flagged)
		return IF_PARSED(clause->flagged(query, text, flags), "sI", &text, &flags);
	if (clause->texts)
		return IF_PARSED(clause->texts(query, text, second), "ss", &text, &second);
	return IF_PARSED(clause->key(query, key.buf, key.len), "s*", &key);
}

const char **texts_of(PyObject *tuple)
{
	Py_ssize_t count = PyTuple_Size(tuple);
	const char **texts = count < 0 ? NULL : PyMem_Calloc(count + 1, sizeof(*texts));

	if (count >= 0 && !texts)
		PyErr_NoMemory();
	for (Py_ssize_t i = 0; texts && i < count; i++) {
		if (!PyArg_Parse(PyTuple_GetItem(tuple, i), "s", &texts[i])) {
			PyMem_Free((void *)texts);
			return NULL;
		}
	}
	return texts;
}

static int add_in(struct kvssd_query *query, typeof(kvssd_query_in) *call, const char *attr,
		  PyObject *tuple)
{
	const char **literals = texts_of(tuple);
	int err = literals ? call(query, attr, literals, PyTuple_Size(tuple)) : ERR_RAISED;

	PyMem_Free((void *)literals);
	return err;
}

static int add(struct kvssd_query *query, PyObject *clause)
{
	const char *name, *attr;
	unsigned long long number;
	PyObject *args, *tuple;

	if (!PyArg_ParseTuple(clause, "sO!", &name, &PyTuple_Type, &args))
		return ERR_RAISED;
	for (size_t i = 0; i < sizeof(clauses) / sizeof(*clauses); i++)
		if (!strcmp(name, clauses[i].name))
			return add_listed(query, &clauses[i], args);
	if (!strcmp(name, "in"))
		return IF_PARSED(add_in(query, kvssd_query_in, attr, tuple), "sO", &attr, &tuple);
	if (!strcmp(name, "in_strings"))
		return IF_PARSED(add_in(query, kvssd_query_in_strings, attr, tuple), "sO", &attr,
				 &tuple);
	if (!strcmp(name, "limit"))
		return IF_PARSED(kvssd_query_limit(query, number), "K", &number);
	if (!strcmp(name, "plan"))
		return IF_PARSED(kvssd_query_plan(query, number), "K", &number);
	if (!strcmp(name, "aggregate"))
		return IF_PARSED(kvssd_query_aggregate(query, number, attr), "Kz", &number, &attr);
	PyErr_Format(PyExc_ValueError, "there is no clause '%s'", name);
	return ERR_RAISED;
}

static void free_query(struct kvssd_query **query)
{
	kvssd_query_free(*query);
}

#define QUERY(name) __attribute__((cleanup(free_query))) struct kvssd_query *name = NULL

/* A failure quotes the clause's first argument, since libkvssd does not say which one it was. */
static bool build(struct kvssd_query **query, PyObject *all)
{
	Py_ssize_t count = PyTuple_Size(all);

	if (count < 0)
		return false;
	if (kvssd_query_new(query))
		return PyErr_NoMemory();
	for (Py_ssize_t i = 0; i < count; i++) {
		PyObject *clause = PyTuple_GetItem(all, i), *args;
		int err = add(*query, clause);

		if (err == ERR_RAISED)
			return false;
		args = PyTuple_GetItem(clause, 1);
		if (err)
			return raise_error(
				err, PyTuple_Size(args) ? PyTuple_GetItem(args, 0) : NULL, NULL);
	}
	return true;
}

PyObject *check_query(PyObject *module, PyObject *all)
{
	QUERY(query);

	return build(&query, all) ? Py_NewRef(Py_None) : NULL;
}

PyObject *tenant_find(struct handle *self, PyObject *all)
{
	struct cursor *cursor;
	QUERY(query);
	ssize_t err;

	cursor = build(&query, all) ? cursor_new(self) : NULL;
	if (!cursor)
		return NULL;
	err = CALL(self, cursor_adopt(cursor, kvssd_find(self->kv, query, cursor_slot(cursor))));
	return cursor_finish(cursor, err);
}

PyObject *tenant_delete_matches(struct handle *self, PyObject *args)
{
	uint64_t deleted = 0;
	unsigned int flags;
	PyObject *all;
	QUERY(query);
	ssize_t err;

	if (!PyArg_ParseTuple(args, "OI", &all, &flags) || !build(&query, all))
		return NULL;
	err = CALL(self, kvssd_delete_matches(self->kv, query, flags, &deleted));
	return err ? raise_error(err, self->name, NULL) : PyLong_FromUnsignedLongLong(deleted);
}
