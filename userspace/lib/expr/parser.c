// SPDX-License-Identifier: MIT
/* Precedence climbing. After a failure each function returns NULL, and the first failure stands. */
#include <errno.h>

#include "error.h"
#include "expr/functions.h"
#include "expr/parser.h"
#include "json/number.h"
#include "term.h"

#define NESTING_MAX 100

/* From the loosest binding to the tightest. */
enum level {
	LEVEL_OR = 1,
	LEVEL_AND,
	LEVEL_NOT,
	LEVEL_EQUALITY, /* also IS, IN, LIKE and BETWEEN */
	LEVEL_ORDER,
	LEVEL_SUM,
	LEVEL_PRODUCT,
	LEVEL_CONCAT,
	LEVEL_SIGN,
};

struct parser {
	struct node_pool *pool;
	struct resolver *resolver;
	const char *source;
	struct token token; /* the next */
	unsigned int nesting;
};

/* Those without an instruction have a syntax of their own. */
static const struct infix {
	const char *text;
	enum level level;
	enum kvssd_instruction op;
} infixes[] = {
	{ "or", LEVEL_OR, KVSSD_X_OR },
	{ "and", LEVEL_AND, KVSSD_X_AND },
	{ "=", LEVEL_EQUALITY, KVSSD_X_EQ },
	{ "==", LEVEL_EQUALITY, KVSSD_X_EQ },
	{ "!=", LEVEL_EQUALITY, KVSSD_X_NE },
	{ "<>", LEVEL_EQUALITY, KVSSD_X_NE },
	{ "is", LEVEL_EQUALITY, 0 },
	{ "not", LEVEL_EQUALITY, 0 },
	{ "in", LEVEL_EQUALITY, 0 },
	{ "like", LEVEL_EQUALITY, 0 },
	{ "between", LEVEL_EQUALITY, 0 },
	{ "<", LEVEL_ORDER, KVSSD_X_LT },
	{ "<=", LEVEL_ORDER, KVSSD_X_LE },
	{ ">", LEVEL_ORDER, KVSSD_X_GT },
	{ ">=", LEVEL_ORDER, KVSSD_X_GE },
	{ "+", LEVEL_SUM, KVSSD_X_ADD },
	{ "-", LEVEL_SUM, KVSSD_X_SUBTRACT },
	{ "*", LEVEL_PRODUCT, KVSSD_X_MULTIPLY },
	{ "/", LEVEL_PRODUCT, KVSSD_X_DIVIDE },
	{ "%", LEVEL_PRODUCT, KVSSD_X_REMAINDER },
	{ "||", LEVEL_CONCAT, KVSSD_X_CONCAT },
};

/* Where a value belongs, these are no attributes. */
static const char *const keywords[] = {
	"and", "or", "is", "in", "like", "between", "when", "then", "else", "as", "escape",
};

/* What other languages write, and what this one does. */
static const char *const foreign_signs[][2] = {
	{ "&&", "write 'and'" },	{ "&", "write 'and'" },
	{ "|", "write 'or'" },		{ "!", "write 'not'" },
	{ "^=", "write like 'TEXT%'" }, { "`", "an attribute stands in double quotes" },
	{ ")", "no bracket is open" },
};

#define REFUSE(parser, token, ...)                                                   \
	((parser)->pool->error =                                                     \
		 (parser)->pool->error ?:                                            \
					 token_fault((parser)->source, token, -EINVAL, __VA_ARGS__), \
	 NULL)

static const struct node *parse(struct parser *parser, enum level least);

static struct token advance(struct parser *parser)
{
	struct token token = parser->token;

	parser->token = token_at(token.text.data + token.text.len);
	return token;
}

static bool accept(struct parser *parser, const char *word)
{
	if (parser->pool->error || !token_is(parser->token, word))
		return false;
	advance(parser);
	return true;
}

static const struct node *expected(struct parser *parser, const char *what)
{
	struct token token = parser->token;

	if (token.type == TOKEN_UNCLOSED)
		return REFUSE(parser, token, "the quote is never closed");
	for (size_t i = 0; i < ARRAY_SIZE(foreign_signs); i++)
		if (token_is(token, foreign_signs[i][0]) &&
		    (!parser->nesting || *token.text.data != ')'))
			return REFUSE(parser, token, "expected %s; %s", what, foreign_signs[i][1]);
	return REFUSE(parser, token, "expected %s", what);
}

static bool require(struct parser *parser, const char *word, const char *what)
{
	return accept(parser, word) || expected(parser, what);
}

static const struct node *negate_if(struct parser *parser, bool negated, const struct node *node)
{
	return negated ? NODE(parser->pool, KVSSD_X_NOT, node) : node;
}

static const struct node *parse_number(struct parser *parser)
{
	struct token token = advance(parser);
	const uint8_t *text = (const uint8_t *)token.text.data, *end = text + token.text.len;
	struct node node = { .op = KVSSD_X_INTEGER };
	struct number number;
	double nearest;
	bool real;

	if (token.text.len > KVSSD_EXPR_MAX ||
	    number_parse_loosely(text, end, &number, &real) != end)
		return REFUSE(parser, token,
			      "the number is malformed; an attribute that starts with a digit "
			      "stands in double quotes");
	if (real || !number_to_integer(&number, &node.bits)) {
		nearest = number_nearest_double(&number);
		node = (struct node){ .op = KVSSD_X_REAL, .bits = load64(&nearest) };
	}
	return node_make(parser->pool, node);
}

/* A string, or an attribute. */
static const struct node *parse_text(struct parser *parser)
{
	struct token token = advance(parser);
	char *text = node_pool_copy(parser->pool, token.text);
	struct span held = { text, token.text.len };
	const struct node *load;

	if (!text)
		return NULL;
	if (token.type != TOKEN_WORD)
		held.len = token_unquote(token, text);
	text[held.len] = '\0';
	if (token.type == TOKEN_STRING)
		return node_make(parser->pool, (struct node){ .op = KVSSD_X_TEXT, .text = held });
	if (attr_check(held.data, held.len))
		return REFUSE(parser, token, "%s", error_detail(-EINVAL) ?: error_detail(-E2BIG));
	load = node_make(parser->pool, (struct node){ .op = KVSSD_X_LOAD, .text = held });
	if (!load || !parser->resolver)
		return load;
	return parser->resolver->resolve(parser->resolver, load, token.text);
}

static const struct node *parse_cast(struct parser *parser)
{
	const struct node *operand = parse(parser, LEVEL_OR);
	enum kvssd_instruction op;

	if (!require(parser, "as", "'as'"))
		return NULL;
	if (accept(parser, "integer") || accept(parser, "int"))
		op = KVSSD_X_TO_INTEGER;
	else if (accept(parser, "real"))
		op = KVSSD_X_TO_REAL;
	else if (accept(parser, "text"))
		op = KVSSD_X_TO_TEXT;
	else
		return expected(parser, "'integer', 'real' or 'text'");
	require(parser, ")", "')'");
	return NODE(parser->pool, op, operand);
}

static const struct node *parse_call(struct parser *parser)
{
	const struct node *arguments[ARGUMENTS_MAX + 1];
	struct token name = advance(parser);
	const struct function *function = function_named(name);
	size_t count = 0;

	advance(parser);
	if (token_is(name, "cast"))
		return parse_cast(parser);
	if (!function) {
		parser->pool->error = function_unknown(parser->source, name);
		return NULL;
	}
	if (!token_is(parser->token, ")")) {
		do
			arguments[count++] = parse(parser, LEVEL_OR);
		while (count <= function->most && accept(parser, ","));
	}
	if (count <= function->most && !require(parser, ")", "',' or ')'"))
		return NULL;
	if (count < function->least || count > function->most)
		return REFUSE(parser, name, "too %s arguments; it is %s(%s)",
			      count < function->least ? "few" : "many", function->name,
			      function->usage);
	return function_call(parser->pool, function, arguments, count);
}

/* A WHEN and its THEN. The first that holds counts, so the tree is built from the last. */
struct branch {
	const struct node *condition, *result;
	const struct branch *before;
};

static const struct node *parse_case(struct parser *parser)
{
	const struct node *subject =
		token_is(parser->token, "when") ? NULL : parse(parser, LEVEL_OR);
	struct node_pool *pool = parser->pool;
	const struct branch *last = NULL;
	const struct node *node;

	for (bool more = require(parser, "when", "'when'"); more; more = accept(parser, "when")) {
		struct branch *branch = node_pool_alloc(pool, sizeof(*branch));

		node = parse(parser, LEVEL_OR);
		if (!branch || !require(parser, "then", "'then'"))
			return NULL;
		branch->condition = subject ? NODE(pool, KVSSD_X_EQ, subject, node) : node;
		branch->result = parse(parser, LEVEL_OR);
		branch->before = last;
		last = branch;
	}
	node = accept(parser, "else") ? parse(parser, LEVEL_OR) : NODE(pool, KVSSD_X_NULL, NULL);
	require(parser, "end", "the 'end' of the 'case'");
	for (; last; last = last->before)
		node = NODE(pool, KVSSD_X_CHOOSE, node, last->result, last->condition);
	return node;
}

static const struct node *parse_word(struct parser *parser)
{
	struct token token = parser->token;

	if (accept(parser, "not"))
		return negate_if(parser, true, parse(parser, LEVEL_NOT));
	if (accept(parser, "case"))
		return parse_case(parser);
	if (accept(parser, "null"))
		return NODE(parser->pool, KVSSD_X_NULL, NULL);
	if (accept(parser, "true") || accept(parser, "false"))
		return node_integer(parser->pool, token_is(token, "true"));
	for (size_t i = 0; i < ARRAY_SIZE(keywords); i++)
		if (token_is(token, keywords[i]))
			return expected(parser,
					"a value; an attribute with a keyword's name stands "
					"in double quotes");
	if (token_is(token_at(token.text.data + token.text.len), "("))
		return parse_call(parser);
	return parse_text(parser);
}

static const struct node *parse_operand(struct parser *parser)
{
	enum token_type type = parser->token.type;
	const struct node *node;

	if (type == TOKEN_WORD)
		return parse_word(parser);
	if (type == TOKEN_NUMBER)
		return parse_number(parser);
	if (type == TOKEN_STRING || type == TOKEN_QUOTED)
		return parse_text(parser);
	if (accept(parser, "-"))
		return NODE(parser->pool, KVSSD_X_NEGATE, parse(parser, LEVEL_SIGN));
	if (accept(parser, "+"))
		return parse(parser, LEVEL_SIGN);
	if (!accept(parser, "("))
		return expected(parser, "a value");
	node = parse(parser, LEVEL_OR);
	return require(parser, ")", "an operator or ')'") ? node : NULL;
}

static const struct node *parse_is(struct parser *parser, const struct node *left)
{
	bool negated = accept(parser, "not"), of_false = token_is(parser->token, "false");
	bool of_truth = of_false || token_is(parser->token, "true");
	const struct node *right = parse(parser, LEVEL_ORDER), *node;
	struct node_pool *pool = parser->pool;

	if (!right)
		return NULL;
	if (right->op == KVSSD_X_NULL)
		node = NODE(pool, KVSSD_X_IS_NULL, left);
	else if (of_truth && right->op == KVSSD_X_INTEGER)
		node = NODE(pool, KVSSD_X_CHOOSE, node_integer(pool, 0), node_integer(pool, 1),
			    negate_if(parser, of_false, left));
	else
		node = NODE(pool, KVSSD_X_COALESCE, NODE(pool, KVSSD_X_EQ, left, right),
			    NODE(pool, KVSSD_X_AND, NODE(pool, KVSSD_X_IS_NULL, left),
				 NODE(pool, KVSSD_X_IS_NULL, right)));
	return negate_if(parser, negated, node);
}

static const struct node *parse_in(struct parser *parser, const struct node *left)
{
	const struct node *list = node_integer(parser->pool, 0);

	if (require(parser, "(", "a list in brackets") && !accept(parser, ")")) {
		do
			list = NODE(parser->pool, KVSSD_X_MEMBER, list, parse(parser, LEVEL_OR));
		while (accept(parser, ","));
		require(parser, ")", "',' or ')'");
	}
	return NODE(parser->pool, KVSSD_X_FOUND, left, list);
}

static const struct node *parse_like(struct parser *parser, const struct node *left)
{
	struct node like = { .op = KVSSD_X_LIKE, .operands = { left, parse(parser, LEVEL_ORDER) } };

	if (accept(parser, "escape")) {
		struct token token = parser->token;
		const struct node *escape = token.type == TOKEN_STRING ? parse_text(parser) : NULL;

		if (!escape || escape->text.len != 1 || escape->text.data[0] & 0x80)
			return REFUSE(parser, token,
				      "expected one ASCII character in single quotes");
		like.bits = (uint8_t)escape->text.data[0];
	}
	return node_make(parser->pool, like);
}

static const struct node *parse_between(struct parser *parser, const struct node *left)
{
	const struct node *low = NODE(parser->pool, KVSSD_X_GE, left, parse(parser, LEVEL_NOT));

	require(parser, "and", "the 'and' of the 'between'");
	return NODE(parser->pool, KVSSD_X_AND, low,
		    NODE(parser->pool, KVSSD_X_LE, left, parse(parser, LEVEL_ORDER)));
}

static const struct node *parse_test(struct parser *parser, const struct node *left)
{
	bool negated = accept(parser, "not");

	if (negated && accept(parser, "null"))
		return negate_if(parser, true, NODE(parser->pool, KVSSD_X_IS_NULL, left));
	if (accept(parser, "in"))
		return negate_if(parser, negated, parse_in(parser, left));
	if (accept(parser, "like"))
		return negate_if(parser, negated, parse_like(parser, left));
	if (accept(parser, "between"))
		return negate_if(parser, negated, parse_between(parser, left));
	if (!negated && accept(parser, "is"))
		return parse_is(parser, left);
	return expected(parser, "'in', 'like', 'between' or 'null'");
}

static const struct infix *next_infix(const struct parser *parser, enum level least)
{
	for (const struct infix *infix = infixes; infix < infixes + ARRAY_SIZE(infixes); infix++)
		if (infix->level >= least && token_is(parser->token, infix->text))
			return infix;
	return NULL;
}

/* Takes an operand, and all the operators after it that bind at least so tightly. */
static const struct node *parse(struct parser *parser, enum level least)
{
	const struct infix *infix;
	const struct node *node;

	if (parser->pool->error)
		return NULL;
	if (parser->nesting == NESTING_MAX)
		return REFUSE(parser, parser->token,
			      "the expression is nested too deeply; the limit is %d", NESTING_MAX);
	parser->nesting++;
	node = parse_operand(parser);
	while (node && (infix = next_infix(parser, least))) {
		if (infix->op) {
			advance(parser);
			node = NODE(parser->pool, infix->op, node, parse(parser, infix->level + 1));
		} else {
			node = parse_test(parser, node);
		}
	}
	parser->nesting--;
	return node;
}

const struct node *expression_parse(struct node_pool *pool, const char *source,
				    struct resolver *resolver)
{
	struct parser parser = { pool, resolver, source, token_at(source), 0 };
	const struct node *node = parse(&parser, LEVEL_OR);

	return parser.token.type == TOKEN_END ? node : expected(&parser, "an operator");
}

int expression_check_name(const char *name)
{
	size_t len = strlen(name);

	if (!len || name_len(name) != len || is_digit((uint8_t)name[0]))
		return fail(-EINVAL,
			    "a name has only letters, digits and _, and starts with no digit");
	return attr_check(name, len);
}
