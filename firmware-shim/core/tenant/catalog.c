// SPDX-License-Identifier: MIT
/* A tenant's indexes: their definitions, lifetimes and state of building. */
#include "json/number.h"
#include "tenant/tenant.h"

#define SECTION_EXPRESSION 1

static int index_new(struct tenant *tenant, const struct index *template, struct index **made)
{
	return index_create(tenant->tenants->forest, &tenant->account, &tenant->log, template,
			    made);
}

static int read_definition(const struct kvssd_index *definition, struct index *template)
{
	uint32_t len = text_length(definition->attr, KVSSD_ATTR_MAX);

	if (definition->kind > KVSSD_INDEX_BITMAP || definition->reserved0 ||
	    !bytes_are_zero(definition->reserved, sizeof(definition->reserved)) ||
	    !bytes_are_zero(definition->attr + len, sizeof(definition->attr) - len))
		return -KVSSD_SC_INVALID;
	*template = (struct index){ .kind = definition->kind, .attr_len = len };
	memcpy(template->attr, definition->attr, len);
	return len ? 0 : -KVSSD_SC_BAD_ATTR;
}

/* A name is one step of a path, without escapes, so that there is one way to spell it. */
static bool is_plain_name(const struct index *template)
{
	for (uint32_t i = 0; i < template->attr_len; i++) {
		uint8_t c = (uint8_t) template->attr[i];

		if (c < 0x80 && c != '_' && !is_digit(c) && (uint8_t)((c | 0x20) - 'a') >= 26)
			return false;
	}
	return true;
}

static int read_expression(const struct kvssd_index *definition, const uint8_t *expression,
			   struct index *template)
{
	if (!definition->text_len && !definition->program_len)
		return 0;
	if (!definition->text_len || !definition->program_len ||
	    definition->text_len + definition->program_len > KVSSD_INDEX_EXPR_MAX ||
	    text_length((const char *)expression, definition->text_len) < definition->text_len)
		return -KVSSD_SC_INVALID;
	template->definition =
		(struct index_definition){ expression, expression + definition->text_len,
					   definition->text_len, definition->program_len };
	return is_plain_name(template) ? 0 : -KVSSD_SC_BAD_ATTR;
}

struct index *catalog_named(const struct tenant *tenant, const void *name, uint32_t len)
{
	for (uint32_t i = 0; i < tenant->index_count; i++) {
		struct index *index = tenant->indexes[i];

		if (!bytes_compare(index->attr, index->attr_len, name, len))
			return index;
	}
	return NULL;
}

/* A name keeps its meaning while any index has it. So another kind of index on it inherits that. */
static int adopt_definition(const struct tenant *tenant, struct index *template)
{
	const struct index *named = catalog_named(tenant, template->attr, template->attr_len);
	struct index_definition *own = &template->definition;

	if (!named)
		return 0;
	if (own->program_len &&
	    bytes_compare(own->program, own->program_len, named->definition.program,
			  named->definition.program_len))
		return -KVSSD_SC_MISMATCH;
	*own = named->definition;
	return 0;
}

static bool matches(const struct index *index, const struct index *template)
{
	return (!template->kind || index->kind == template->kind) &&
	       !bytes_compare(index->attr, index->attr_len, template->attr, template->attr_len);
}

static uint32_t remove_matching(struct tenant *tenant, const struct index *template)
{
	uint32_t count = tenant->index_count;

	tenant->index_count = 0;
	for (uint32_t i = 0; i < count; i++) {
		if (matches(tenant->indexes[i], template))
			index_drop(tenant->indexes[i]);
		else
			tenant->indexes[tenant->index_count++] = tenant->indexes[i];
	}
	return count - tenant->index_count;
}

static int add(struct tenant *tenant, struct index *template)
{
	struct index *index;
	int err = adopt_definition(tenant, template);

	if (err)
		return err;
	for (uint32_t i = 0; i < tenant->index_count; i++)
		if (matches(tenant->indexes[i], template))
			return -KVSSD_SC_EXISTS;
	if (tenant->index_count == KVSSD_INDEXES_MAX)
		return -KVSSD_SC_TOO_MANY;
	err = index_new(tenant, template, &index);
	if (err)
		return err;
	index->build_next = 1;
	index->build_end = tenant->log.next_number;
	tenant->indexes[tenant->index_count++] = index;
	return 0;
}

int catalog_create(struct tenant *tenant, const struct kvssd_index *definition,
		   const uint8_t *expression)
{
	struct tenants *tenants = tenant->tenants;
	struct index template;
	uint64_t deadline = 0;
	int err = definition->kind ? read_definition(definition, &template) : -KVSSD_SC_INVALID;

	if (!err)
		err = read_expression(definition, expression, &template);
	if (!err)
		err = device_begin_writing(tenants->dev);
	if (!err)
		err = tenant_lock_readable(tenant, &deadline);
	if (err)
		return err;
	err = tenant_check_writable(tenant) ?: add(tenant, &template);
	lock_give(&tenant->lock);
	if (err)
		return err;
	err = checkpoint_now(tenants->dev);
	if (err) {
		lock_take(tenants->sched, &tenant->lock);
		remove_matching(tenant, &template);
		lock_give(&tenant->lock);
	}
	job_kick(tenant);
	return err;
}

int catalog_drop(struct tenant *tenant, const struct kvssd_index *definition)
{
	struct tenants *tenants = tenant->tenants;
	struct index template;
	int err = read_definition(definition, &template);

	if (definition->text_len || definition->program_len)
		err = -KVSSD_SC_INVALID;
	if (!err)
		err = device_begin_writing(tenants->dev);
	if (err)
		return err;
	lock_take(tenants->sched, &tenant->lock);
	err = tenant_check_writable(tenant);
	if (!err && !remove_matching(tenant, &template))
		err = -KVSSD_SC_NO_KEY;
	lock_give(&tenant->lock);
	job_retry_builds(tenant);
	return err ? err : checkpoint_now(tenants->dev);
}

void catalog_add(struct tenant *tenant, const struct record *record)
{
	struct document document;

	document_open(&document, vector_unit(0), record->value, record->value_len);
	for (uint32_t i = 0; i < tenant->index_count; i++) {
		struct index *index = tenant->indexes[i];
		uint64_t number = record->ref.number;

		/* An index that has stopped for lack of room must not grow through rewrites. */
		if (likely((record->value || !record->value_len) && !index->build_error &&
			   !index_add(index, record, &document, false)))
			continue;
		if (!index_is_building(index) || index->build_next > number)
			index->build_next = number;
		index->build_end = MAX(index->build_end, number + 1);
		job_kick(tenant);
	}
}

uint64_t catalog_bytes_for(const struct tenant *tenant, uint32_t key_len, const uint8_t *value,
			   uint32_t value_len)
{
	struct document document;
	uint64_t bytes = 0;

	if (!tenant->index_count || !value)
		return 0;
	document_open(&document, vector_unit(0), value, value_len);
	for (uint32_t i = 0; i < tenant->index_count; i++)
		bytes += index_bytes_for(tenant->indexes[i], key_len, &document);
	return bytes;
}

bool catalog_is_within_quota(const struct tenant *tenant)
{
	uint64_t bytes = 0;

	for (uint32_t i = 0; tenant->info.quota && i < tenant->index_count; i++) {
		const struct tree *tree = tenant->indexes[i]->tree;

		bytes += tree->pages * BLOB_PAGE - tree_dead_bytes(tree);
	}
	return KVSSD_INDEXES_FIT(bytes, tenant->info.quota);
}

int catalog_empty(struct tenant *tenant)
{
	for (uint32_t i = 0; i < tenant->index_count; i++) {
		struct index *old = tenant->indexes[i];
		int err = index_new(tenant, old, &tenant->indexes[i]);

		if (err)
			return err;
		index_drop(old);
	}
	return 0;
}

int catalog_start_over(struct tenant *tenant, struct index *old)
{
	int err = 0;

	lock_take(tenant->sched, &tenant->lock);
	for (uint32_t i = 0; i < tenant->index_count; i++) {
		if (tenant->indexes[i] != old)
			continue;
		err = index_new(tenant, old, &tenant->indexes[i]);
		if (err)
			break;
		tenant->indexes[i]->build_next = 1;
		tenant->indexes[i]->build_end = tenant->log.next_number;
		index_drop(old);
	}
	lock_give(&tenant->lock);
	return err;
}

void catalog_free(struct tenant *tenant)
{
	while (tenant->index_count)
		index_drop(tenant->indexes[--tenant->index_count]);
}

static void encode_expression(struct encoder *out, const struct index_definition *definition)
{
	encode_number(out, SECTION_EXPRESSION);
	encode_number(out, varint_size(definition->text_len) + definition->text_len +
				   varint_size(definition->program_len) + definition->program_len);
	encode_bytes(out, definition->text, definition->text_len);
	encode_bytes(out, definition->program, definition->program_len);
}

void catalog_cut(struct tenant *tenant, struct manifest *manifest)
{
	struct encoder *out = &manifest->state;

	encode_number(out, tenant->index_count);
	for (uint32_t i = 0; i < tenant->index_count; i++) {
		struct index *index = tenant->indexes[i];

		index_cut(index);
		encode_number(out, index->kind);
		encode_bytes(out, index->attr, index->attr_len);
		encode_bytes(out, index->params, index->params ? index->params_len : 0);
		encode_number(out, index->build_next);
		encode_number(out, index->build_end);
		tree_cut(index->tree, manifest);
		if (index->definition.program_len)
			encode_expression(out, &index->definition);
		encode_number(out, SECTIONS_END);
	}
}

static int decode_expression(struct index *index, struct decoder *in)
{
	struct index_definition found;
	int err;

	found.text = decode_bytes(in, KVSSD_INDEX_EXPR_MAX, &found.text_len);
	found.program = decode_bytes(in, KVSSD_INDEX_EXPR_MAX, &found.program_len);
	if (in->error || index->definition.program_len)
		return -KVSSD_SC_DAMAGED;
	err = index_define(index, &found);
	/* The checksums hold, so a program that does not verify has a later release's instructions. */
	return err == -KVSSD_SC_BAD_QUERY ? -KVSSD_SC_NEWER : err;
}

static void decode_sections(struct index *index, struct decoder *in)
{
	struct decoder body;

	for (uint32_t tag; (tag = decode_section(in, &body));) {
		int err = tag == SECTION_EXPRESSION ? decode_expression(index, &body) : 0;

		if (err)
			decode_fail(in, err);
		else if (tag != SECTION_EXPRESSION)
			decode_unknown_section(in, tag);
	}
}

void catalog_decode(struct tenant *tenant, struct decoder *state, struct decoder *objects)
{
	for (uint32_t count = decode_count(state, KVSSD_INDEXES_MAX); count; count--) {
		struct index template = { 0 }, *index = NULL;
		int err = -KVSSD_SC_DAMAGED;

		template.kind = (enum kvssd_index_kind)decode_number(state, KVSSD_INDEX_BITMAP);
		template.attr_len = decode_text(state, template.attr, KVSSD_ATTR_MAX);
		template.params =
			(uint8_t *)decode_bytes(state, INDEX_PARAMS_MAX, &template.params_len);
		if (!state->error && template.kind)
			err = index_new(tenant, &template, &index);
		if (err) {
			decode_fail(state, err == -KVSSD_SC_NO_MEMORY ? err : -KVSSD_SC_DAMAGED);
			return;
		}
		tenant->indexes[tenant->index_count++] = index;
		index->build_next = decode_number(state, tenant->log.next_number);
		index->build_end = decode_number(state, tenant->log.next_number);
		tree_decode(index->tree, state, objects);
		if (tenant->dev->format > 1)
			decode_sections(index, state);
	}
}
