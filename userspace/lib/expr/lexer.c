// SPDX-License-Identifier: MIT
#include <stdarg.h>
#include <stdio.h>

#include "error.h"
#include "expr/lexer.h"

#define DIGITS "0123456789"
#define SPACES " \t\n\r\f"
#define FIELD_PREFIX "bytes:"
#define EXCERPT_MAX 24

static bool is_digit(char c)
{
	return c >= '0' && c <= '9';
}

static bool is_letter(char c)
{
	return c & 0x80 || c == '_' || ((c | 0x20) >= 'a' && (c | 0x20) <= 'z');
}

static bool continues_character(char c)
{
	return (c & 0xc0) == 0x80;
}

size_t name_len(const char *text)
{
	size_t len = 0;

	while (is_letter(text[len]) || is_digit(text[len]))
		len++;
	return len;
}

/* A path, with its dots, subscripts and escapes; or a field. */
static const char *skip_word(const char *p)
{
	bool is_field = !strncmp(p, FIELD_PREFIX, strlen(FIELD_PREFIX));

	for (;;) {
		size_t digits;

		p += name_len(p);
		digits = *p == '[' ? strspn(p + 1, DIGITS) : 0;
		if (digits && p[1 + digits] == ']')
			p += digits + 2;
		else if (*p == '\\' && p[1])
			p += 2;
		else if (*p == '.' || *p == '$' || (*p == ':' && is_field))
			p++;
		else
			return p;
	}
}

/* It takes in any letters that follow, so that 12abc is one malformed number. */
static const char *skip_number(const char *p)
{
	p += strspn(p, DIGITS ".");
	if ((*p | 0x20) == 'e' && (p[1] == '+' || p[1] == '-') && is_digit(p[2]))
		p += 2;
	return p + name_len(p);
}

/* NULL if the quote is not closed. Within, it is written twice. */
static const char *skip_quoted(const char *p)
{
	char quote = *p;

	while (p && *p == quote) {
		p = strchr(p + 1, quote);
		p = p ? p + 1 : NULL;
	}
	return p;
}

static const char *skip_sign(const char *p)
{
	static const char pairs[][3] = { "<=", ">=", "<>", "!=", "==", "||", "&&", "^=" };

	for (size_t i = 0; i < ARRAY_SIZE(pairs); i++)
		if (!strncmp(p, pairs[i], 2))
			return p + 2;
	return p + 1;
}

static struct token token_to(enum token_type type, const char *start, const char *end)
{
	return (struct token){ type, { start, end - start } };
}

struct token token_at(const char *text)
{
	const char *p = text + strspn(text, SPACES), *end;

	while (p[0] == '-' && p[1] == '-') {
		p += strcspn(p, "\n");
		p += strspn(p, SPACES);
	}
	if (!*p)
		return token_to(TOKEN_END, p, p);
	if (is_digit(*p) || (*p == '.' && is_digit(p[1])))
		return token_to(TOKEN_NUMBER, p, skip_number(p));
	if (is_letter(*p) || (*p == '\\' && p[1]))
		return token_to(TOKEN_WORD, p, skip_word(p));
	if (*p != '\'' && *p != '"')
		return token_to(TOKEN_SIGN, p, skip_sign(p));
	end = skip_quoted(p);
	if (!end)
		return token_to(TOKEN_UNCLOSED, p, p + strlen(p));
	return token_to(*p == '"' ? TOKEN_QUOTED : TOKEN_STRING, p, end);
}

/* Not strncasecmp(), for which the case of a letter depends on the locale. */
bool token_is(struct token token, const char *word)
{
	if (token.text.len != strlen(word))
		return false;
	for (size_t i = 0; i < token.text.len; i++) {
		char c = token.text.data[i];

		if ((c >= 'A' && c <= 'Z' ? c | 0x20 : c) != word[i])
			return false;
	}
	return true;
}

size_t token_unquote(struct token token, char *out)
{
	const char *text = token.text.data;
	size_t len = 0;

	for (size_t i = 1; i + 1 < token.text.len; i += text[i] == text[0] ? 2 : 1)
		out[len++] = text[i];
	return len;
}

int token_fault(const char *source, struct token token, int err, const char *format, ...)
{
	const char *at = token.text.data;
	size_t len = token.text.len < EXCERPT_MAX ? token.text.len : EXCERPT_MAX, place = 1;
	char cause[512];
	va_list list;

	va_start(list, format);
	vsnprintf(cause, sizeof(cause), format, list);
	va_end(list);
	for (const char *p = source; p < at; p++)
		place += !continues_character(*p);
	if (token.type == TOKEN_END)
		return fail(err, "at character %zu, where the expression ends: %s", place, cause);
	while (len && len < token.text.len && continues_character(at[len]))
		len--;
	return fail(err, "at character %zu, near '%.*s': %s", place, (int)len, at, cause);
}
