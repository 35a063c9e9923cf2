// SPDX-License-Identifier: MIT
/*
 * The patch becomes a tree of its members, with a hash table over it. One pass then copies the
 * target, and follows the tree by its links, so neither takes a stack.
 */
#include "json/patch.h"

#include "json/value.h"

#define ROOT 0

/* A member of one of the patch's objects, but not of those within arrays. */
struct node {
	uint32_t name, name_end; /* offsets in the patch; the name has its quotes */
	uint32_t value, value_end;
	uint32_t parent;
	uint32_t after; /* the nodes up to this one lie within it */
	bool done; /* applied, or overruled by a later one */
};

struct merge {
	const struct merge_patch *patch;
	struct node *nodes;
	uint32_t *slots, slot_count; /* a node each, or ROOT if empty */
	uint8_t *out;
	bool needs_comma;
};

static uint32_t slots_for(const struct merge_patch *patch)
{
	return patch->members + patch->members / 2 + 1;
}

size_t patch_scratch_size(const struct merge_patch *patch)
{
	return ((size_t)patch->members + 1) * sizeof(struct node) +
	       (size_t)slots_for(patch) * sizeof(uint32_t);
}

static struct value name_between(const uint8_t *start, const uint8_t *end)
{
	return (struct value){ .type = VALUE_STRING,
			       .escaped = true,
			       .text = start + 1,
			       .len = (uint32_t)(end - start - 2) };
}

/* The slot of this member of a node, or the empty one that it would take. */
static uint32_t *slot_of(const struct merge *merge, uint32_t parent, struct value name)
{
	struct string_reader reader = string_reader(&name);
	const uint8_t *text = merge->patch->text;
	uint64_t hash = mix64(merge->patch->seed + parent);
	uint32_t at;

	for (int c; (c = string_read(&reader)) >= 0;)
		hash = mix64(hash + (uint32_t)c);
	for (at = (uint32_t)hash % merge->slot_count; merge->slots[at] != ROOT;
	     at = (at + 1) % merge->slot_count) {
		const struct node *node = &merge->nodes[merge->slots[at]];
		struct value other = name_between(text + node->name, text + node->name_end);

		if (node->parent == parent && !value_compare(&name, &other))
			break;
	}
	return &merge->slots[at];
}

static const uint8_t *after_colon(const uint8_t *name_end)
{
	return skip_space(skip_space(name_end) + 1);
}

static void read_patch(struct merge *merge, struct document *document)
{
	struct string_scanner scanner = string_scanner(document);
	const uint8_t *text = document->text, *p = skip_space(text) + 1;
	uint32_t count = 1, object = ROOT;

	merge->nodes[ROOT] = (struct node){ 0 };
	for (;;) {
		const uint8_t *name = skip_space(p), *name_end, *value;
		uint32_t *slot;

		p = name + 1;
		if (*name == '}') {
			merge->nodes[object].after = count;
			if (object == ROOT)
				return;
			object = merge->nodes[object].parent;
		}
		if (*name != '"')
			continue;
		name_end = scan_value(&scanner, name);
		value = after_colon(name_end);
		p = *value == '{' ? value + 1 : scan_value(&scanner, value);
		merge->nodes[count] = (struct node){ .name = (uint32_t)(name - text),
						     .name_end = (uint32_t)(name_end - text),
						     .value = (uint32_t)(value - text),
						     .value_end = (uint32_t)(p - text),
						     .parent = object,
						     .after = count + 1 };
		slot = slot_of(merge, object, name_between(name, name_end));
		if (*slot != ROOT)
			merge->nodes[*slot].done = true;
		*slot = count++;
		if (*value == '{')
			object = *slot;
	}
}

static uint8_t kind_of(const struct merge *merge, uint32_t node)
{
	return merge->patch->text[merge->nodes[node].value];
}

static void emit(struct merge *merge, const uint8_t *from, const uint8_t *to)
{
	memcpy(merge->out, from, (size_t)(to - from));
	merge->out += to - from;
}

static void begin_member(struct merge *merge)
{
	if (merge->needs_comma)
		*merge->out++ = ',';
	merge->needs_comma = true;
}

/* Of an object, only the opening brace. */
static void emit_value(struct merge *merge, uint32_t node)
{
	const uint8_t *text = merge->patch->text;

	emit(merge, text + merge->nodes[node].value, text + merge->nodes[node].value_end);
	merge->needs_comma = kind_of(merge, node) != '{';
}

/* Adds the members of a node that the target lacks, without the nulls at any depth. */
static void emit_new_members(struct merge *merge, uint32_t top)
{
	const uint8_t *text = merge->patch->text;

	for (uint32_t at = top + 1, object = top; object != top || at < merge->nodes[top].after;) {
		const struct node *node = &merge->nodes[at];

		if (at == merge->nodes[object].after) {
			*merge->out++ = '}';
			merge->needs_comma = true;
			object = merge->nodes[object].parent;
		} else if (node->done || kind_of(merge, at) == 'n') {
			at = node->after;
		} else {
			begin_member(merge);
			emit(merge, text + node->name, text + node->value);
			emit_value(merge, at);
			object = kind_of(merge, at) == '{' ? at : object;
			at++;
		}
	}
}

/* p is at an opening brace. The space after it stays, whichever member comes first. */
static const uint8_t *enter_object(struct merge *merge, const uint8_t *p)
{
	emit(merge, p, skip_space(p + 1));
	merge->needs_comma = false;
	return skip_space(p + 1);
}

/* Takes the member at p, or enters it and moves *object there. Returns what follows. */
static const uint8_t *merge_member(struct merge *merge, struct string_scanner *scanner,
				   const uint8_t *p, uint32_t *object)
{
	const uint8_t *name = skip_space(p), *name_end = scan_value(scanner, name);
	const uint8_t *value = after_colon(name_end);
	uint32_t node = *slot_of(merge, *object, name_between(name, name_end));
	const uint8_t *start = merge->needs_comma ? p : name;

	if (node != ROOT) {
		bool goes = merge->nodes[node].done || kind_of(merge, node) == 'n';

		merge->nodes[node].done = true;
		if (goes) {
			p = scan_value(scanner, value);
			return *skip_space(p) == ',' ? skip_space(p) : p;
		}
	}
	begin_member(merge);
	emit(merge, start, value);
	if (node != ROOT && kind_of(merge, node) == '{' && *value == '{') {
		*object = node;
		return enter_object(merge, value);
	}
	p = scan_value(scanner, value);
	if (node == ROOT) {
		emit(merge, value, p);
		return p;
	}
	emit_value(merge, node);
	if (kind_of(merge, node) == '{') {
		emit_new_members(merge, node);
		*merge->out++ = '}';
		merge->needs_comma = true;
	}
	return p;
}

static void merge_into(struct merge *merge, struct document *target)
{
	struct string_scanner scanner = string_scanner(target);
	const uint8_t *p = skip_space(target->text);
	uint32_t object = ROOT;

	emit(merge, target->text, p);
	for (p = enter_object(merge, p);;) {
		const uint8_t *token = skip_space(p);

		if (*token == ',') {
			emit(merge, p, token);
			p = token + 1;
		} else if (*token == '"') {
			p = merge_member(merge, &scanner, p, &object);
		} else {
			emit_new_members(merge, object);
			emit(merge, p, object == ROOT ? target->text + target->len : token + 1);
			if (object == ROOT)
				return;
			merge->needs_comma = true;
			object = merge->nodes[object].parent;
			p = token + 1;
		}
	}
}

int patch_apply(const struct merge_patch *patch, const uint8_t *target, uint32_t target_len,
		void *scratch, uint8_t *out)
{
	struct merge merge = { patch, scratch, .slot_count = slots_for(patch), .out = out };
	const uint8_t *start = skip_space(patch->text), *end = patch->text + patch->len;
	struct document old, new;

	document_open(&old, vector_unit(0), target, target_len);
	if (!document_is_object(&old) && json_judge(target, target_len).fault)
		return -KVSSD_SC_NOT_JSON;
	if (*start != '{') {
		while (is_space(end[-1]))
			end--;
		emit(&merge, start, end);
		return (int)(merge.out - out);
	}
	merge.slots = (uint32_t *)&merge.nodes[patch->members + 1];
	memset(merge.slots, 0, merge.slot_count * sizeof(*merge.slots));
	document_open(&new, vector_unit(0), patch->text, patch->len);
	read_patch(&merge, &new);
	if (document_is_object(&old)) {
		merge_into(&merge, &old);
	} else {
		*merge.out++ = '{';
		emit_new_members(&merge, ROOT);
		*merge.out++ = '}';
	}
	return (int)(merge.out - out);
}
