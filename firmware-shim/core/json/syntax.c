// SPDX-License-Identifier: MIT
#include "json/syntax.h"

#include "json/number.h"

struct judge {
	struct string_scanner scanner;
	const uint8_t *p, *end;
	uint32_t members;
};

/* The next token's first byte, or 0 at the end. */
static uint8_t peek(struct judge *judge)
{
	while (judge->p < judge->end && is_space(*judge->p))
		judge->p++;
	return judge->p < judge->end ? *judge->p : 0;
}

static bool take(struct judge *judge, const char *word, uint32_t len)
{
	bool found = peek(judge) && (size_t)(judge->end - judge->p) >= len &&
		     !memcmp(judge->p, word, len);

	judge->p += found ? len : 0;
	return found;
}

static enum json_fault take_string(struct judge *judge)
{
	const uint8_t *quote = check_string(&judge->scanner, judge->p + 1);

	if (!quote)
		return JSON_BAD_STRING;
	judge->p = quote + 1;
	return JSON_SOUND;
}

static enum json_fault take_scalar(struct judge *judge)
{
	struct number number;
	const uint8_t *after;

	if (peek(judge) == '"')
		return take_string(judge);
	if (take(judge, "true", 4) || take(judge, "false", 5) || take(judge, "null", 4))
		return JSON_SOUND;
	after = peek(judge) ? number_parse(judge->p, judge->end, &number) : NULL;
	if (!after)
		return JSON_LACKS_VALUE;
	judge->p = after;
	return JSON_SOUND;
}

static enum json_fault take_name(struct judge *judge)
{
	enum json_fault fault = peek(judge) == '"' ? take_string(judge) : JSON_LACKS_NAME;

	judge->members++;
	return fault || take(judge, ":", 1) ? fault : JSON_LACKS_COLON;
}

static enum json_fault take_text(struct judge *judge)
{
	char closers[KVSSD_JSON_DEPTH_MAX];
	enum json_fault fault = JSON_SOUND;
	uint32_t depth = 0;

	while (!fault) {
		bool opened = peek(judge) == '{' || peek(judge) == '[';

		if (opened && depth == KVSSD_JSON_DEPTH_MAX)
			return JSON_TOO_DEEP;
		if (opened)
			closers[depth++] = *judge->p++ == '{' ? '}' : ']';
		else if ((fault = take_scalar(judge)))
			return fault;
		for (; depth && take(judge, &closers[depth - 1], 1); depth--)
			opened = false;
		if (!depth)
			return peek(judge) || judge->p < judge->end ? JSON_GOES_ON : JSON_SOUND;
		if (!opened && !take(judge, ",", 1))
			return JSON_LACKS_COMMA;
		if (closers[depth - 1] == '}')
			fault = take_name(judge);
	}
	return fault;
}

struct json_verdict json_judge(const uint8_t *text, uint32_t len)
{
	struct document document;
	struct judge judge;
	enum json_fault fault;

	if (!len)
		return (struct json_verdict){ .fault = JSON_LACKS_VALUE };
	document_open(&document, vector_unit(0), text, len);
	judge = (struct judge){ string_scanner(&document), text, text + len, 0 };
	fault = take_text(&judge);
	return (struct json_verdict){ fault, (uint32_t)(judge.p - text), judge.members };
}
