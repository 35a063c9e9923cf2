// SPDX-License-Identifier: MIT
#include "index/index.h"

#include "expr/expr.h"
#include "index/state.h"
#include "index/vas.h"
#include "log/snapshot.h"

/*
 * A batch holds off the checkpoint, and with it every tenant's writes, until its records are
 * indexed. So an expression's time on a record must be in proportion to the record's size.
 */
#define STEPS_PER_RECORD 4096U
#define STEPS_PER_BYTE 8U

static bool is_summary(enum kvssd_index_kind kind)
{
	return kind == KVSSD_INDEX_RANGE || kind == KVSSD_INDEX_BITMAP;
}

static int open_state(struct index *index)
{
	bool summary = is_summary(index->kind);
	struct index_state *state;
	int err;

	if (!summary && index->kind != KVSSD_INDEX_VALUE)
		return -KVSSD_SC_INVALID;
	state = heap_zalloc(&index->sched->heap,
			    sizeof(*state) + (summary ? sizeof(struct summary) : 0));
	if (!state)
		return -KVSSD_SC_NO_MEMORY;
	index->state = state;
	err = attr_parse(&state->attr, (const uint8_t *)index->attr, index->attr_len);
	if (!err)
		err = summary ? buckets_open(index, &state->summary->buckets) : vas_open(index);
	return err;
}

int index_define(struct index *index, const struct index_definition *definition)
{
	uint32_t text_len = definition->text_len, program_len = definition->program_len;
	struct index_state *state = index->state;
	uint8_t *memory, *program;
	size_t size;
	int err = expr_verify(definition->program, program_len, &size);

	if (err)
		return err;
	memory = heap_alloc(&index->sched->heap, size + program_len + text_len);
	if (!memory)
		return -KVSSD_SC_NO_MEMORY;
	program = memcpy(memory + size, definition->program, program_len);
	memcpy(program + program_len, definition->text, text_len);
	index->definition =
		(struct index_definition){ program + program_len, program, text_len, program_len };
	state->expr = expr_open(memory, program, program_len);
	state->attr = *expr_attr(state->expr);
	return 0;
}

const struct attr *index_compute(const struct index *index, struct document *document)
{
	static const struct attr absent = { .kind = ATTR_COMPUTED };
	uint32_t steps_max = STEPS_PER_RECORD + STEPS_PER_BYTE * document->len;
	struct index_state *state = index->state;
	const struct attr *result;

	/* A wait would spoil the result, so each run pays for the one before. */
	fiber_tick(index->sched, expr_work(state->expr));
	if (expr_run_within(state->expr, document, steps_max))
		return NULL;
	result = expr_result(state->expr, state->text, sizeof(state->text));
	return result->value && result->value->type == VALUE_NULL ? &absent : result;
}

int index_create(struct forest *forest, struct account *account, struct log *log,
		 const struct index *template, struct index **made)
{
	struct heap *heap = &log->sched->heap;
	struct index *index = heap_alloc(heap, sizeof(*index));
	int err = -KVSSD_SC_NO_MEMORY;

	if (!index)
		return err;
	*index = (struct index){ .sched = log->sched,
				 .log = log,
				 .refs = 1,
				 .kind = template->kind,
				 .attr_len = template->attr_len,
				 .first_snapshot = log->logs->last_snapshot + 1,
				 .params_len = template->params_len };
	memcpy(index->attr, template->attr, template->attr_len);
	if (index->params_len)
		index->params = heap_alloc(heap, index->params_len);
	if (index->params)
		memcpy(index->params, template->params, index->params_len);
	if (index->params || !index->params_len)
		index->tree =
			tree_create(forest, account, log,
				    is_summary(index->kind) ? &summary_tree_type : &vas_tree_type);
	if (index->tree)
		err = open_state(index);
	if (!err && template->definition.program_len)
		err = index_define(index, &template->definition);
	if (err)
		index_put(index);
	else
		*made = index;
	return err;
}

bool index_serves(const struct index *index, const struct snapshot *snapshot)
{
	return !index->dropped && !index_is_building(index) &&
	       snapshot->id >= index->first_snapshot;
}

void index_hold(struct index *index)
{
	index->refs++;
}

void index_put(struct index *index)
{
	struct heap *heap = &index->sched->heap;

	fw_assert(index->refs);
	if (--index->refs)
		return;
	if (index->state && is_summary(index->kind))
		summary_close(index);
	if (index->tree)
		tree_retire(index->tree);
	if (index->state)
		heap_free(heap, ((struct index_state *)index->state)->expr);
	heap_free(heap, index->state);
	heap_free(heap, index->params);
	heap_free(heap, index);
}

void index_drop(struct index *index)
{
	index->dropped = true;
	index->tree->retired = true;
	index_put(index);
}

/* A summary takes a thousandth of the log, which the room for garbage covers. */
uint64_t index_bytes_bound(const struct index *index, uint32_t key_len, uint32_t value_len)
{
	if (is_summary(index->kind))
		return 0;
	/* An expression can make a long key of a short value. */
	return vas_bytes_bound(key_len, value_len) +
	       (index->definition.program ? INDEX_KEY_MAX : 0);
}

uint64_t index_bytes_for(const struct index *index, uint32_t key_len, struct document *document)
{
	if (is_summary(index->kind))
		return 0;
	fiber_tick(index->sched, document->len);
	return vas_bytes_for(index, key_len, document);
}

int index_prepare(struct index *index)
{
	if (index->kind != KVSSD_INDEX_BITMAP)
		return 0;
	return buckets_survey(index, &index_summary(index)->buckets);
}

int index_add(struct index *index, const struct record *record, struct document *document,
	      bool by_build)
{
	if (unlikely(document->len > LONG_DOCUMENT))
		fiber_tick(index->sched, document->len);
	return is_summary(index->kind) ? summary_add(index, record, document, by_build) :
					 vas_add(index, record, document);
}

void index_cut(struct index *index)
{
	if (is_summary(index->kind))
		summary_cut(index);
}
