// SPDX-License-Identifier: MIT
#include "query/lookalike.h"
#include "term.h"

/* In double quotes, since an expression's strings are in single ones. */
static void add_where(struct buffer *advice, const char *expression)
{
	buffer_add_string(advice, "--where \"");
	for (const char *p = expression; *p; p++) {
		buffer_add_string(advice, strchr("\"$`\\", *p) ? "\\" : "");
		buffer_add_char(advice, *p);
	}
	buffer_add_char(advice, '"');
}

static void add_like(struct buffer *advice, const struct term *term, struct span pattern)
{
	bool bare = !memchr(term->attr, ' ', term->attr_len) &&
		    !memchr(term->attr, '-', term->attr_len);
	LOCAL_BUFFER(like);

	buffer_printf(&like, bare ? "%.*s" : "\"%.*s\"", (int)term->attr_len, term->attr);
	buffer_add_string(&like, " like '");
	for (const char *p = pattern.data; p < pattern.data + pattern.len; p++) {
		/* A regular expression has .* for it. */
		if (p[0] == '.' && p[1] == '*')
			continue;
		buffer_add_string(&like, *p == '\'' ? "'" : "");
		buffer_add_char(&like, (char)(*p == '*' ? '%' : *p == '?' ? '_' : *p));
	}
	buffer_add_string(&like, term->op == KVSSD_PREFIX ? "%'" : "'");
	add_where(advice, buffer_string(&like));
}

static bool is_in(struct span text, char quote)
{
	return text.len >= 2 && text.data[0] == quote && text.data[text.len - 1] == quote;
}

static bool has_connective(const char *literal)
{
	return (strcasestr(literal, " and ") || strcasestr(literal, " or ") ||
		strstr(literal, "&&") || strstr(literal, "||")) &&
	       strpbrk(literal, "=<>");
}

static bool has_operator(struct span attr)
{
	for (size_t i = 0; i < attr.len; i++)
		if (strchr("(+*/%|", attr.data[i]))
			return true;
	return memmem(attr.data, attr.len, " - ", 3);
}

bool lookalike_advice(struct buffer *advice, const char *text, bool attr_is_absent)
{
	struct span literal;
	struct term term;
	bool as_sql;

	if (term_split(text, &term))
		return false;
	literal = span_of(term.rest);
	as_sql = is_in(literal, '\'');
	if (as_sql || is_in(literal, '"'))
		literal = (struct span){ literal.data + 1, literal.len - 2 };
	if (has_connective(term.rest) ||
	    (attr_is_absent && has_operator((struct span){ term.attr, term.attr_len }))) {
		buffer_add_string(advice,
				  "a term compares one attribute with one literal; for SQL's "
				  "syntax, write ");
		add_where(advice, text);
	} else if (strpbrk(term.rest, "*%?") && (term.op == KVSSD_EQ || term.op == KVSSD_PREFIX)) {
		buffer_printf(advice,
			      "a term has no wildcards, so %s seeks that very text; for a "
			      "pattern, write ",
			      text);
		add_like(advice, &term, literal);
	} else if (as_sql) {
		buffer_printf(advice,
			      "in a term, single quotes are part of the text; write %.*s%.*s, or ",
			      (int)(term.rest - text), text, (int)literal.len, literal.data);
		add_where(advice, text);
	}
	return advice->len;
}
