// SPDX-License-Identifier: MIT
/*
 * The parser takes any text. What it refuses, it explains. What it accepts, the device does too,
 * and as a WHERE that finds the same records as when it is computed whole, with indexes or without.
 */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "expr/clauses.h"
#include "specimen.h"

/* The specimen has no index on an expression. */
int kvssd_index_list(struct kvssd *kv __attribute__((unused)),
		     struct kvssd_index indexes[KVSSD_INDEXES_MAX] __attribute__((unused)))
{
	return 0;
}

int kvssd_index_expression(struct kvssd *kv __attribute__((unused)),
			   const char *name __attribute__((unused)),
			   char text[KVSSD_INDEX_EXPR_MAX + 1] __attribute__((unused)))
{
	return -ENOENT;
}

/* Adds the expression to the other clauses. False if it is refused. */
static bool compile(const char *name, const char *text, struct buffer *query)
{
	struct expressions *expressions = NULL;
	char *all = NULL;
	size_t len;
	int err = expressions_add(&expressions, name, text);

	err = err   ?:
		      expressions_compile(expressions, NULL,
					  (struct span){ (char *)query->data, query->len }, &all,
					  &len);
	expressions_free(expressions);
	if (err) {
		const char *why = kvssd_strerror(err);

		require(err == -EINVAL ? !strncmp(why, "at character ", 13) :
					 err == -E2BIG && strstr(why, "expression"),
			"the error %d has the message: %s", err, why);
		return false;
	}
	query->len = 0;
	buffer_append(query, all, len);
	free(all);
	return true;
}

/* A hash of the keys, in any order; or 0 if a record is too costly. */
static uint64_t ask(struct rig *rig, uint32_t nsid, const struct buffer *query)
{
	int err = rig_read_rows(rig, (struct call_args){ nsid, KVSSD_IOC_QUERY, .data = query->data,
							 .len = query->len });
	uint32_t offset = 0;
	uint64_t hash = 1;
	struct row row;

	require(!err || err == -E2BIG, "the device answers %d", err);
	while (buffer_next_row(&rig->rows, &offset, &row) && row.type != KVSSD_ROW_REPORT)
		hash += bytes_hash(0, row.key, row.key_len);
	return err ? 0 : hash;
}

static void compare(struct rig *rig, const struct buffer *where, const struct buffer *whole)
{
	uint64_t expected = ask(rig, SPECIMEN_PLAIN, whole);

	require(!expected || ask(rig, SPECIMEN_PLAIN, where) == expected, "its terms differ");
	require(!expected || ask(rig, SPECIMEN_INDEXED, where) == expected, "an index differs");
}

int LLVMFuzzerTestOneInput(const uint8_t *bytes, size_t len)
{
	static struct specimen specimen;
	struct buffer where = { 0 }, whole = { 0 };
	char *text = strndup((const char *)bytes, len), *truth;

	if (!specimen.rig.fw)
		specimen_create(&specimen, SIM_OVERWRITABLE);
	require(text && asprintf(&truth, "not not (%s\n)", text) > 0, "out of memory");
	buffer_add_clause(&whole, KVSSD_Q_TERM, KVSSD_EQ, "whole", "1", 1);
	if (compile(NULL, text, &where) && compile("whole", truth, &whole))
		compare(&specimen.rig, &where, &whole);
	buffer_release(&where);
	buffer_release(&whole);
	free(truth);
	free(text);
	return 0;
}
