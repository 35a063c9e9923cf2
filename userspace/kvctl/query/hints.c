// SPDX-License-Identifier: MIT
#include <stdlib.h>

#include "message.h"
#include "query/hints.h"
#include "query/lookalike.h"
#include "suggest.h"
#include "term.h"

#define SAMPLE_RECORDS 200
#define SAMPLE_BYTES (4 << 20)
#define ANY_STRING ">=\"\""
#define TYPE_SAMPLE_RECORDS 50
#define SINGLE_QUOTES "in an expression, a string stands in single quotes"
#define NEVER_TYPED "the attribute '%s' is never %s, the type of the literal in '%s'"

void hints_watch(struct hints *hints, const struct kvssd_row *row)
{
	const struct span key = { row->key, row->key_len };

	if (hints->left_key_order)
		return;
	hints->left_key_order =
		span_compare(key, (struct span){ hints->last_key, hints->last_key_len }) < 0;
	memcpy(hints->last_key, key.data, key.len);
	hints->last_key_len = key.len;
}

/* Offers every path within value, which lies at path. */
static void offer_paths(struct suggestion *suggestion, struct buffer *path, struct span value,
			unsigned int depth)
{
	const bool is_object = value.data[0] == '{';
	const size_t own_len = path->len;
	LOCAL_BUFFER(scratch);
	struct span name, inner;

	if ((!is_object && value.data[0] != '[') || depth == KVSSD_PATH_DEPTH_MAX)
		return;
	while (json_next(&value, is_object ? &name : NULL, &inner)) {
		if (is_object) {
			name = json_text(name, &scratch);
			buffer_add_string(path, own_len ? "." : "");
			buffer_add(path, name.data, name.len);
			suggest_offer(suggestion, buffer_string(path));
		}
		offer_paths(suggestion, path, inner, depth + 1);
		path->len = own_len;
	}
}

/* Offers the attributes of a few records. False if there is no record at all. */
static bool offer_sample(struct suggestion *suggestion, struct kvssd *kv)
{
	struct kvssd_cursor *cursor;
	struct kvssd_query *query;
	LOCAL_BUFFER(path);
	struct kvssd_row row;
	size_t bytes = 0;
	int more = -1;

	if (kvssd_query_new(&query))
		return true;
	if (!kvssd_query_limit(query, SAMPLE_RECORDS) && !kvssd_query_any_order(query) &&
	    !kvssd_find(kv, query, &cursor)) {
		while (bytes < SAMPLE_BYTES && (more = kvssd_cursor_next(cursor, &row)) > 0) {
			struct span object;

			bytes += row.key_len + row.value_len;
			if (json_is_object((struct span){ row.value, row.value_len }, &object))
				offer_paths(suggestion, &path, object, 0);
		}
		kvssd_cursor_close(cursor);
	}
	kvssd_query_free(query);
	return bytes || more;
}

/* Seeks one record that has the attribute or, if there is one, satisfies the term. */
static struct kvssd_query_report probe(struct kvssd *kv, const char *attr, const char *term)
{
	struct kvssd_explain explain = {};
	struct kvssd_cursor *cursor;
	struct kvssd_query *query;
	struct kvssd_row row;

	if (kvssd_query_new(&query))
		return explain.report;
	if (!(term ? kvssd_query_term(query, term, 0) : kvssd_query_has(query, attr, 0)) &&
	    !kvssd_query_keys_only(query) && !kvssd_query_limit(query, 1) &&
	    !kvssd_query_any_order(query) && !kvssd_find(kv, query, &cursor)) {
		if (!kvssd_cursor_next(cursor, &row))
			kvssd_cursor_explain(cursor, &explain);
		kvssd_cursor_close(cursor);
	}
	kvssd_query_free(query);
	return explain.report;
}

/* A note that has been made before is dropped. */
static PRINTF_LIKE(2, 3) void add_note(struct hints *hints, const char *format, ...)
{
	LOCAL_BUFFER(text);
	va_list list;

	va_start(list, format);
	buffer_vprintf(&text, format, list);
	va_end(list);
	string_set_add(&hints->notes, span_of(text.data));
}

/* True if records have an attribute with a similar name. */
static bool note_never_present(struct hints *hints, struct kvssd *kv, const char *attr)
{
	struct suggestion suggestion = { .typed = attr };
	bool has_records = offer_sample(&suggestion, kv);

	add_note(hints, "no record has the attribute '%s'%s", attr,
		 has_records ? suggest_phrase(&suggestion, "") : "; the tenant is empty");
	return suggestion.best[0];
}

void hints_check_attr(struct hints *hints, struct kvssd *kv, const char *attr)
{
	if (probe(kv, attr, NULL).never_present)
		note_never_present(hints, kv, attr);
}

static void check_input(struct hints *hints, struct kvssd *kv, const char *attr,
			enum kvssd_cell_type compared_with)
{
	bool with_string = compared_with == KVSSD_CELL_STRING;
	struct kvssd_query_report report;
	LOCAL_BUFFER(term);
	size_t attr_len;

	for (const char *p = attr; *p; p++) {
		buffer_add_string(&term, strchr("=<>!^ ", *p) ? "\\" : "");
		if (*p == '\\')
			buffer_add_char(&term, *p++);
		buffer_add_char(&term, *p);
	}
	attr_len = term.len;
	buffer_add_string(&term, with_string ? ANY_STRING : ">=-1e999");
	report = probe(kv, attr, compared_with ? buffer_string(&term) : NULL);
	if (report.never_present)
		note_never_present(hints, kv, attr);
	if (report.never_present && !compared_with)
		add_note(hints, SINGLE_QUOTES);
	/* A number may rightly be compared with true and false, so that earns a hint only on text. */
	term.len = attr_len;
	buffer_add_string(&term, ANY_STRING);
	if (report.never_typed &&
	    (with_string || !probe(kv, attr, buffer_string(&term)).never_typed))
		add_note(hints,
			 "the attribute '%s' is never %s, but an expression compares it with one",
			 attr, with_string ? "a string" : "a number");
}

void hints_check_inputs(struct hints *hints, struct kvssd *kv, const struct kvssd_query *query)
{
	enum kvssd_cell_type compared_with;
	const char *attr;

	for (size_t i = 0;
	     !hints->checked_inputs && kvssd_query_input(query, i, &attr, &compared_with); i++)
		check_input(hints, kv, attr, compared_with);
	hints->checked_inputs = true;
}

static bool is_let(const struct request *request, const char *attr)
{
	return string_set_find(&request->lets, span_of(attr)) >= 0;
}

/* Other queries do not know a --let's name, but they can check what it is made of. */
static void check_attr_or_let(struct hints *hints, struct kvssd *kv, const struct request *request,
			      const char *attr)
{
	if (is_let(request, attr))
		hints_check_inputs(hints, kv, request->query);
	else
		hints_check_attr(hints, kv, attr);
}

static bool is_in_double_quotes(const struct request *request, const char *attr)
{
	LOCAL_BUFFER(quoted);

	buffer_add_char(&quoted, '"');
	for (const char *p = attr; *p; p++) {
		buffer_add_string(&quoted, *p == '"' ? "\"" : "");
		buffer_add_char(&quoted, *p);
	}
	buffer_add_char(&quoted, '"');
	for (size_t i = 0; i < request->expressions.count; i++)
		if (strstr(request->expressions.strings[i], buffer_string(&quoted)))
			return true;
	return false;
}

static bool is_slip(struct hints *hints, struct kvssd *kv, const struct request *request,
		    const char *attr)
{
	bool has_near_miss;

	if (!attr || is_let(request, attr) || !probe(kv, attr, NULL).never_present)
		return false;
	has_near_miss = note_never_present(hints, kv, attr);
	if (!is_in_double_quotes(request, attr))
		return has_near_miss;
	add_note(hints, SINGLE_QUOTES);
	return true;
}

static const char *find_slip_in_inputs(struct hints *hints, struct kvssd *kv,
				       const struct request *request)
{
	enum kvssd_cell_type compared_with;
	const char *attr, *slip = NULL;

	for (size_t i = 0; kvssd_query_input(request->query, i, &attr, &compared_with); i++)
		if (is_slip(hints, kv, request, attr))
			slip = attr;
	return slip;
}

const char *hints_find_slip(struct hints *hints, struct kvssd *kv, const struct request *request)
{
	const char *slip = find_slip_in_inputs(hints, kv, request);

	for (size_t i = 0; i < request->term_count; i++) {
		const struct request_term *term = &request->terms[i];

		if (is_slip(hints, kv, request, term->attr))
			slip = term->attr;
		if (is_slip(hints, kv, request, term->other_attr))
			slip = term->other_attr;
	}
	return slip;
}

static void note_never_typed(struct hints *hints, const struct request_term *asked)
{
	struct term term;

	if (term_split(asked->text, &term))
		return;
	if (term.op != KVSSD_PREFIX && json_is_only_number(span_of(term.rest)))
		add_note(hints, NEVER_TYPED "; to compare it as text, write '%.*s\"%s\"'",
			 asked->attr, "a number", asked->text, (int)(term.rest - asked->text),
			 asked->text, term.rest);
	else
		add_note(hints, NEVER_TYPED, asked->attr, "a string", asked->text);
}

/* "a==1" and "a=>1" are well-formed, but seldom mean what they say. */
static void note_foreign_operator(struct hints *hints, const struct request_term *asked)
{
	const char *after = asked->text + strlen(asked->attr);

	after += strspn(after, " ");
	if (strspn(after, "=<>") < 2 || !strncmp(after, "<=", 2) || !strncmp(after, ">=", 2))
		return;
	add_note(hints,
		 "'%.2s' is no operator, so '%s' compares with the text '%s'; "
		 "the operators are = != < <= > >= ^=",
		 after, asked->text, after + 1);
}

static void note_lookalike(struct hints *hints, const struct request_term *asked,
			   bool never_present)
{
	LOCAL_BUFFER(advice);

	if (lookalike_advice(&advice, asked->text, never_present))
		add_note(hints, "%s", buffer_string(&advice));
}

static void gather_for_term(struct hints *hints, struct kvssd *kv, const struct request *request,
			    const struct request_term *term, bool never_present, bool never_typed,
			    bool no_matches)
{
	if (term->other_attr && (never_present || no_matches)) {
		check_attr_or_let(hints, kv, request, term->attr);
		check_attr_or_let(hints, kv, request, term->other_attr);
	} else if (never_present && is_let(request, term->attr)) {
		add_note(hints, "'%s' is null for every record", term->attr);
		hints_check_inputs(hints, kv, request->query);
	} else if (never_present) {
		note_never_present(hints, kv, term->attr);
	} else if (never_typed && term->has_literal) {
		note_never_typed(hints, term);
	}
	if (no_matches && term->has_literal) {
		note_foreign_operator(hints, term);
		note_lookalike(hints, term, never_present);
	}
}

/* Counts the values of an attribute in a few records. */
struct types {
	unsigned int numbers, strings;
	unsigned int numerals; /* strings that read as a number */
};

static void count_type(struct types *types, struct span selected)
{
	struct span rest, name, value;
	char *end;

	if (!json_is_object(selected, &rest) || !json_next(&rest, &name, &value))
		return;
	types->numbers += json_is_number(value);
	if (*value.data != '"')
		return;
	types->strings++;
	/* The closing quote ends the conversion. */
	(void)strtod(value.data + 1, &end);
	types->numerals += value.len > 2 && end == value.data + value.len - 1;
}

/* A column that a load has kept as text gives "99" as its greatest value, and no sum. */
static void note_text(struct hints *hints, struct kvssd *kv, const char *attr, bool is_summed)
{
	struct kvssd_cursor *cursor;
	struct kvssd_query *query;
	struct types types = {};
	struct kvssd_row row;

	if (kvssd_query_new(&query))
		return;
	if (!kvssd_query_select(query, attr) && !kvssd_query_limit(query, TYPE_SAMPLE_RECORDS) &&
	    !kvssd_find(kv, query, &cursor)) {
		while (kvssd_cursor_next(cursor, &row) > 0)
			count_type(&types, (struct span){ row.value, row.value_len });
		kvssd_cursor_close(cursor);
	}
	kvssd_query_free(query);
	if (!types.numbers && types.strings && (is_summed || 2 * types.numerals > types.strings))
		add_note(
			hints,
			"the attribute '%s' is text, so %s; 'kvctl load --number' stores a column as numbers",
			attr,
			is_summed ? "there is nothing to add up" : "\"9\" sorts after \"10\"");
}

static void gather_for_member(struct hints *hints, struct kvssd *kv, const struct request *request,
			      const struct result_member *member)
{
	const bool is_summed = member->aggregate == KVSSD_SUM || member->aggregate == KVSSD_AVG;

	if (!member->seen)
		check_attr_or_let(hints, kv, request, member->attr);
	if (is_let(request, member->attr))
		return;
	if (is_summed ? !member->seen : member->aggregate && member->seen_text)
		note_text(hints, kv, member->attr, is_summed);
}

void hints_gather(struct hints *hints, struct kvssd *kv, const struct request *request,
		  const struct kvssd_query_report *report, uint64_t matches)
{
	for (size_t i = 0; i < request->term_count; i++)
		gather_for_term(hints, kv, request, &request->terms[i],
				report->never_present >> i & 1, report->never_typed >> i & 1,
				!matches && request->limit);
	if (!matches && request->limit)
		hints_check_inputs(hints, kv, request->query);
	if (!matches)
		return;
	/* This may take a scan, so only a query that was one gets it. */
	if (report->plan == KVSSD_PLAN_SCAN && !request->has_bound && request->limit == UINT64_MAX)
		find_slip_in_inputs(hints, kv, request);
	for (size_t i = 0; i < request->member_count; i++)
		if (request->members[i].attr)
			gather_for_member(hints, kv, request, &request->members[i]);
	if (request->sort && !is_let(request, request->sort))
		note_text(hints, kv, request->sort, false);
	if (request->sort && (!hints->left_key_order || request->then_count))
		check_attr_or_let(hints, kv, request, request->sort);
	for (size_t i = 0; request->sort && i < request->then_count; i++)
		check_attr_or_let(hints, kv, request, request->thens[i]);
}

void hints_for_no_deletion(struct hints *hints, struct kvssd *kv, const struct request *request)
{
	for (size_t i = 0; i < request->term_count && request->limit; i++) {
		const struct request_term *term = &request->terms[i];

		check_attr_or_let(hints, kv, request, term->attr);
		if (term->has_literal) {
			note_foreign_operator(hints, term);
			note_lookalike(hints, term, false);
		}
	}
	if (request->limit)
		hints_check_inputs(hints, kv, request->query);
}

void hints_print(struct hints *hints)
{
	for (size_t i = 0; i < hints->notes.count; i++)
		note("%s", hints->notes.strings[i]);
	string_set_free(&hints->notes);
}
