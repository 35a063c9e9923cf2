// SPDX-License-Identifier: MIT
#include "query/computed.h"

#include "expr/expr.h"
#include "sched/memory.h"
#include "tenant/tenant.h"

#define COPY_TEXT_BYTES 1024U

/* The expression follows, and then a copy of its program, since an index may be dropped. */
struct computed {
	struct computed *next;
	struct buffer text; /* of the last result, if it had to be put together */
	uint32_t place; /* in the list, from its end */
	uint32_t size, program_len;
	uint64_t expr[];
};

int computed_define(struct query *query, struct attr *attr, struct text program)
{
	struct computed *computed;
	uint8_t *copy;
	size_t size;
	int err = expr_verify(program.bytes, program.len, &size);

	if (err)
		return err;
	computed = mem_borrow_firmly(query->sched, sizeof(*computed) + size + program.len);
	if (!computed)
		return -KVSSD_SC_NO_MEMORY;
	*computed = (struct computed){
		.next = query->computed,
		.place = query->computed ? query->computed->place + 1 : 0,
		.size = (uint32_t)size,
		.program_len = program.len,
	};
	query->computed = computed;
	copy = memcpy((uint8_t *)computed->expr + size, program.bytes, program.len);
	*attr = *expr_attr(expr_open(computed->expr, copy, program.len));
	attr->is_defined = true;
	return 0;
}

static struct index *index_named_by(const struct tenant *tenant, const struct attr *attr)
{
	struct index *index = catalog_named(tenant, attr->text, attr->len);

	return index && index->definition.program_len && !attr->is_defined ? index : NULL;
}

int computed_bind_names(struct query_run *run)
{
	struct query *query = run->query;
	int err = 0;

	for (uint32_t i = 0; !err && i < query->attr_count; i++) {
		struct index *index = index_named_by(run->tenant, &query->attrs[i]);

		if (!index)
			continue;
		index_hold(index);
		err = computed_define(
			query, &query->attrs[i],
			(struct text){ index->definition.program, index->definition.program_len });
		index_put(index);
	}
	return err;
}

void computed_free_all(struct query *query)
{
	while (query->computed) {
		struct computed *computed = query->computed;

		query->computed = computed->next;
		mem_return(query->sched, computed->text.bytes);
		mem_return(query->sched, computed);
	}
}

static size_t list_size(const struct query *query)
{
	return query->computed ? (query->computed->place + 1) * sizeof(uint64_t) : 0;
}

static size_t size_of_copy(const struct computed *computed)
{
	return sizeof(*computed) + ROUND_UP((size_t)computed->size, 8) + COPY_TEXT_BYTES;
}

size_t computed_copy_size(const struct query *query)
{
	size_t size = list_size(query);

	for (const struct computed *computed = query->computed; computed; computed = computed->next)
		size += size_of_copy(computed);
	return size;
}

void computed_copy(struct query_run *job, void *memory)
{
	uint8_t *next = (uint8_t *)memory + list_size(job->query);

	job->computed = memory;
	for (const struct computed *from = job->query->computed; from; from = from->next) {
		struct computed *copy = (void *)next;

		next += size_of_copy(from);
		*copy = (struct computed){ .text = { next - COPY_TEXT_BYTES, 0, COPY_TEXT_BYTES } };
		expr_open(copy->expr, (const uint8_t *)from->expr + from->size, from->program_len);
		job->computed[from->place] = copy;
	}
}

static struct computed *computed_of(const struct query_run *run, const struct attr *attr)
{
	struct computed *computed = container_of(attr->expr, struct computed, expr);

	return run_is_job(run) ? run->computed[computed->place] : computed;
}

int computed_run(struct query_run *run, const struct attr **attr, struct document *document)
{
	struct computed *computed = computed_of(run, *attr);
	struct expr *expr = (struct expr *)computed->expr;
	struct buffer *text = &computed->text;
	int err = expr_run(expr, document);
	uint32_t size = err ? 0 : expr_result_size(expr);

	err = run_tick(run, expr_work(expr) + size) ?: err;
	if (!err && size)
		err = buffer_reserve(run, text, size);
	if (!err)
		*attr = expr_result(expr, text->bytes, size);
	return err;
}
