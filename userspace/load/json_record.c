// SPDX-License-Identifier: MIT
/* Makes a key and a value of one JSON record. */
#include "json_reader.h"
#include "suggest.h"
#include "text.h"

#define HALF_SURROGATE "holds half of a surrogate pair"

/* One line is kept to the byte; the layout of several is not part of the record. */
static int store_text(struct load *load, struct span value)
{
	if (!memchr(value.data, '\n', value.len) && !memchr(value.data, '\r', value.len))
		return record_store(load, value.data, value.len);
	load->value.len = 0;
	add_json_minified(&load->value, value);
	return record_store(load, load->value.data, load->value.len);
}

static int reject_keyless(struct load *load, struct span record, const char *attr)
{
	struct suggestion suggestion = { .typed = attr };
	struct span name, value;

	if (*record.data != '{')
		return record_reject(
			load, "the record is not an object, so it lacks the key attribute '%s'",
			attr);
	while (json_next(&record, &name, &value)) {
		name = json_text(name, &load->scratch);
		load->value.len = 0;
		buffer_add(&load->value, name.data, name.len);
		suggest_offer(&suggestion, buffer_string(&load->value));
	}
	return record_reject(load, "the record lacks the key attribute '%s'%s", attr,
			     suggest_phrase(&suggestion, ""));
}

static bool is_named(struct span name, const char *wanted)
{
	return !span_compare((struct span){ name.data + 1, name.len - 2 }, span_of(wanted));
}

/* MongoDB exports the types that JSON lacks as {"$oid":"..."}, {"$date":...} and the like. */
static struct span unwrap_type(struct span value)
{
	struct span rest = value, name, inner;

	if (*value.data != '{' || !json_next(&rest, &name, &inner) || name.data[1] != '$' ||
	    *rest.data != '}')
		return value;
	/* A UUID is {"$binary":{"base64":"...","subType":"04"}}. */
	rest = inner;
	if (*rest.data == '{' && json_next(&rest, &name, &value) && is_named(name, "base64"))
		return value;
	return unwrap_type(inner);
}

/* Returns what is wrong with the value as a key, or NULL. */
static const char *add_key_part(struct load *load, size_t part, struct span value)
{
	value = unwrap_type(value);
	if (*value.data == '{' || *value.data == '[')
		return *value.data == '{' ? "is an object" : "is an array";
	if (json_is_null(value))
		return "is null";
	value = json_text(value, &load->scratch);
	record_add_key(load, part, value);
	return is_utf8(value.data, value.len) ? NULL : HALF_SURROGATE;
}

/* The key or the value of a pair. */
struct half {
	struct span json;
	bool base64;
};

/* Returns what is wrong with it, or NULL. */
static const char *decode_half(struct load *load, struct buffer *out, struct half half)
{
	struct span text = json_text(half.json, &load->scratch);

	out->len = 0;
	if (*half.json.data != '"')
		return "is not a string";
	if (half.base64)
		return add_from_base64(out, text) ? NULL : "is not valid base64";
	buffer_add(out, text.data, text.len);
	return is_utf8(text.data, text.len) ? NULL : HALF_SURROGATE;
}

static bool split_pair(struct span record, struct half *key, struct half *value)
{
	struct span name, json;

	if (*record.data != '{')
		return false;
	while (json_next(&record, &name, &json)) {
		bool base64 = is_named(name, "key_base64") || is_named(name, "value_base64");
		struct half *half = name.data[1] == 'k' ? key : value;

		if (half->json.data ||
		    !(base64 || is_named(name, "key") || is_named(name, "value")))
			return false;
		*half = (struct half){ json, base64 };
	}
	return key->json.data && value->json.data;
}

static int store_pair(struct load *load, struct span record)
{
	struct half key = {}, value = {};
	const char *problem;

	if (!split_pair(record, &key, &value))
		return record_reject(
			load,
			"--pairs takes objects of a \"key\" and a \"value\", and nothing else");
	problem = decode_half(load, &load->key, key);
	if (problem)
		return record_reject(load, "the key %s", problem);
	if (*value.json.data != '"' && !value.base64)
		return store_text(load, value.json);
	problem = decode_half(load, &load->value, value);
	if (problem)
		return record_reject(load, "the value %s", problem);
	return record_store(load, load->value.data, load->value.len);
}

/*
 * The value of the attribute; its data is NULL if there is none. Of members with one name it takes
 * the last, as jq does. A query's path applies to each element of an array, but a key's does not.
 */
static struct span find_attr(const struct attr *attr, struct document *document)
{
	struct span last = {};
	struct value value;
	struct walk walk;

	walk_open(&walk, attr, document, true);
	while (walk_next(&walk, &value) && !walk.fanned_out)
		last = (struct span){ (const char *)value.text, value.len };
	return last;
}

int store_json(struct json_reader *reader, struct span record)
{
	struct load *load = reader->load;

	if (load->pairs)
		return store_pair(load, record);
	/* The window may have moved since the scan. */
	reader->document.text = (const uint8_t *)record.data;
	/* Only an object has attributes. The path "[0]" finds an element of a member with no name. */
	if (*record.data == '[' && load->key_attrs.count) {
		load->value.len = 0;
		buffer_printf(&load->value, "{\"\":%.*s}", (int)record.len, record.data);
		json_scan_into(&reader->document, load->value.data,
			       load->value.data + load->value.len, true);
	}
	for (size_t part = 0; part < load->key_attrs.count; part++) {
		struct span value = find_attr(&reader->key_paths[part], &reader->document);
		const char *attr = load->key_attrs.names[part], *problem;

		if (!value.data)
			return reject_keyless(load, record, attr);
		problem = add_key_part(load, part, value);
		if (problem)
			return record_reject(load, "the key attribute '%s' %s", attr, problem);
	}
	return store_text(load, record);
}
