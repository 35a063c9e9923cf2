// SPDX-License-Identifier: MIT
#include "query/program.h"

#include "expr/expr.h"
#include "query/computed.h"
#include "query/key_range.h"
#include "sched/memory.h"

#define BAD (-KVSSD_SC_BAD_QUERY)
#define CONDITION_FLAGS (KVSSD_Q_NOT | KVSSD_Q_WITH | KVSSD_Q_PART)
#define LITERAL_FLAGS (KVSSD_Q_STRING | KVSSD_Q_NUMBER)

struct clause {
	enum kvssd_clause_type type;
	uint8_t op, flags;
	struct text attr, arg;
};

/* What each type of clause may hold, and how often it may come. */
static const struct clause_rule {
	uint8_t op_max, flags, times;
	bool attr, is_condition;
	uint32_t arg_min, arg_max;
} rules[] = {
	[KVSSD_Q_TERM] = { KVSSD_PREFIX, CONDITION_FLAGS | LITERAL_FLAGS, KVSSD_TERMS_MAX, true,
			   true, 0, KVSSD_LITERAL_MAX },
	[KVSSD_Q_COMPARE] = { KVSSD_PREFIX, CONDITION_FLAGS, KVSSD_TERMS_MAX, true, true, 1,
			      KVSSD_ATTR_MAX },
	[KVSSD_Q_HAS] = { 0, CONDITION_FLAGS, KVSSD_TERMS_MAX, true, true, 0, 0 },
	[KVSSD_Q_OR] = { .times = KVSSD_TERMS_MAX - 1 },
	[KVSSD_Q_IN] = { 0, LITERAL_FLAGS, KVSSD_TERMS_MAX, true, true, 0, KVSSD_REQUEST_MAX },
	[KVSSD_Q_JOIN] = { 0, 0, KVSSD_TERMS_MAX, true, true, 1, KVSSD_ATTR_MAX },
	[KVSSD_Q_KEY_PREFIX] = { .times = 1, .arg_max = KVSSD_KEY_MAX },
	[KVSSD_Q_KEY_FROM] = { .times = 1, .arg_max = KVSSD_KEY_MAX },
	[KVSSD_Q_KEY_TO] = { .times = 1, .arg_max = KVSSD_KEY_MAX },
	[KVSSD_Q_KEY_ORDER] = { .flags = KVSSD_Q_DESC, .times = 1 },
	[KVSSD_Q_SORT] = { .flags = KVSSD_Q_DESC, .times = 1, .attr = true },
	[KVSSD_Q_LIMIT] = { .times = 1, .arg_min = 8, .arg_max = 8 },
	[KVSSD_Q_KEYS_ONLY] = { .times = 1 },
	[KVSSD_Q_SELECT] = { .times = KVSSD_SELECT_MAX, .attr = true },
	[KVSSD_Q_GROUP_BY] = { .times = KVSSD_GROUP_BY_MAX, .attr = true },
	[KVSSD_Q_AGGREGATE] = { .op_max = KVSSD_AVG, .times = KVSSD_AGGREGATES_MAX, .attr = true },
	[KVSSD_Q_PLAN] = { .op_max = KVSSD_PLAN_INDEX, .times = 1 },
	[KVSSD_Q_KEY_AFTER] = { 0, KVSSD_Q_INCLUSIVE, 1, .arg_min = 1, .arg_max = KVSSD_KEY_MAX },
	[KVSSD_Q_THEN] = { .flags = KVSSD_Q_DESC, .times = KVSSD_THEN_MAX, .attr = true },
	[KVSSD_Q_LET] = { .times = KVSSD_LETS_MAX, .attr = true, .arg_max = KVSSD_EXPR_MAX },
	[KVSSD_Q_WHERE] = { .times = 1, .arg_min = 8, .arg_max = 8 * KVSSD_TERMS_MAX },
};

struct clause_counts {
	uint32_t of_type[ARRAY_SIZE(rules)];
	uint32_t conditions, attrs;
};

struct compiler {
	struct query *query;
	uint64_t filters;
	struct condition *join; /* the latest */
	struct clause after;
	struct text where;
};

static bool text_is(struct text text, const void *bytes, uint32_t len)
{
	return text.len == len && !memcmp(text.bytes, bytes, len);
}

uint32_t literal_readings(struct text literal, uint8_t type, struct value readings[2])
{
	const struct value string = { .type = VALUE_STRING,
				      .text = literal.bytes,
				      .len = literal.len };
	const uint8_t *end = literal.bytes + literal.len;

	readings[0] = (struct value){ .type = VALUE_NUMBER };
	readings[1] = string;
	if (type != KVSSD_Q_STRING &&
	    number_parse(literal.bytes, end, &readings[0].number) == end) {
		if (!type)
			return 2;
		readings[1].type = literal.bytes[0] == '1' ? VALUE_TRUE : VALUE_FALSE;
		return text_is(literal, "0", 1) || text_is(literal, "1", 1) ? 2 : 1;
	}
	readings[0] = string;
	if (type)
		return 1;
	if (text_is(literal, "true", 4))
		readings[1].type = VALUE_TRUE;
	else if (text_is(literal, "false", 5))
		readings[1].type = VALUE_FALSE;
	else if (text_is(literal, "null", 4))
		readings[1].type = VALUE_NULL;
	return readings[1].type == VALUE_STRING ? 1 : 2;
}

static bool take(struct text *from, uint32_t len, struct text *part)
{
	if (len > from->len)
		return false;
	*part = (struct text){ from->bytes, len };
	*from = (struct text){ from->bytes + len, from->len - len };
	return true;
}

bool list_next(struct text *list, struct text *literal)
{
	return list->len >= 2 && take(list, 2U + load16(list->bytes), literal) &&
	       take(literal, 2, &(struct text){ 0 });
}

static int next_clause(struct text *program, struct clause *clause)
{
	struct kvssd_clause header;
	const struct clause_rule *rule;
	struct text bytes;
	bool is_count;

	if (!take(program, sizeof(header), &bytes))
		return BAD;
	memcpy(&header, bytes.bytes, sizeof(header));
	*clause = (struct clause){ .type = header.type, .op = header.op, .flags = header.flags };
	if (!header.type || header.type >= ARRAY_SIZE(rules) ||
	    !take(program, header.attr_len, &clause->attr) ||
	    !take(program, header.arg_len, &clause->arg))
		return BAD;
	rule = &rules[header.type];
	is_count = header.type == KVSSD_Q_AGGREGATE && header.op == KVSSD_COUNT;
	if (header.op > rule->op_max || (rule->op_max && !header.op) ||
	    (header.flags & ~rule->flags) || !header.attr_len == (rule->attr && !is_count) ||
	    (header.flags & LITERAL_FLAGS) == LITERAL_FLAGS || header.arg_len < rule->arg_min ||
	    (header.arg_len && rule->arg_max <= 8 && header.arg_len != rule->arg_max))
		return BAD;
	return header.arg_len > rule->arg_max ? -KVSSD_SC_TOO_BIG : 0;
}

static int count_clauses(struct text program, struct clause_counts *counts)
{
	while (program.len) {
		struct clause clause;
		int err = next_clause(&program, &clause);

		if (err)
			return err;
		if (++counts->of_type[clause.type] > rules[clause.type].times)
			return rules[clause.type].times == 1 ? BAD : -KVSSD_SC_TOO_BIG;
		counts->conditions += rules[clause.type].is_condition;
		counts->attrs += rules[clause.type].attr;
	}
	counts->attrs += counts->of_type[KVSSD_Q_COMPARE] + counts->of_type[KVSSD_Q_JOIN];
	return counts->conditions > KVSSD_TERMS_MAX ? -KVSSD_SC_TOO_BIG : 0;
}

static struct query *allocate(struct sched *sched, const struct clause_counts *counts)
{
	uint32_t selects = counts->of_type[KVSSD_Q_SELECT];
	uint32_t group_bys = counts->of_type[KVSSD_Q_GROUP_BY];
	uint32_t columns = selects + group_bys + counts->of_type[KVSSD_Q_AGGREGATE];
	uint32_t sorts = counts->of_type[KVSSD_Q_SORT] + counts->of_type[KVSSD_Q_THEN];
	uint32_t lets = counts->of_type[KVSSD_Q_LET];
	struct query *query = mem_borrow_firmly(
		sched, sizeof(*query) + counts->conditions * sizeof(struct condition) +
			       sorts * sizeof(struct sort_term) +
			       (columns + lets) * sizeof(struct column) +
			       counts->attrs * sizeof(struct attr));

	if (!query)
		return NULL;
	*query = (struct query){ .sched = sched, .group_count = 1, .limit = UNLIMITED };
	query->conditions = (struct condition *)(query + 1);
	query->sorts = (struct sort_term *)(query->conditions + counts->conditions);
	query->select.at = (struct column *)(query->sorts + sorts);
	query->group_by.at = query->select.at + selects;
	query->aggregates.at = query->group_by.at + group_bys;
	query->lets.at = query->select.at + columns;
	query->attrs = (struct attr *)(query->lets.at + lets);
	query->grouped = columns > selects;
	return query;
}

/* Adds the attribute that follows the query's last, or finds its equal among them. */
static const struct attr *keep_attr(struct query *query)
{
	const struct attr *fresh = &query->attrs[query->attr_count], *attr = query->attrs;

	while (attr < fresh && !expr_attr_equal(attr, fresh))
		attr++;
	query->attr_count += attr == fresh;
	return attr;
}

static int add_attr(struct query *query, struct text name, const struct attr **attr)
{
	int err;

	for (uint32_t i = 0; i < query->lets.count; i++) {
		*attr = query->lets.at[i].attr;
		if (text_is(query->lets.at[i].name, name.bytes, name.len))
			return 0;
	}
	err = attr_parse(&query->attrs[query->attr_count], name.bytes, name.len);
	*attr = keep_attr(query);
	return err;
}

static int add_let(struct query *query, const struct clause *clause)
{
	int err = computed_define(query, &query->attrs[query->attr_count], clause->arg);

	if (!err)
		query->lets.at[query->lets.count++] =
			(struct column){ .name = clause->attr, .attr = keep_attr(query) };
	return err;
}

static void read_literal(struct condition *term, const struct clause *clause)
{
	uint8_t type = term->op == KVSSD_PREFIX ? KVSSD_Q_STRING : term->literal_type;

	term->reading_count = literal_readings(clause->arg, type, term->readings);
	if (term->op != KVSSD_EQ && term->op != KVSSD_NE)
		term->reading_count = 1;
}

static int add_condition(struct compiler *compiler, const struct clause *clause)
{
	struct query *query = compiler->query;
	uint64_t bit = BIT(query->condition_count);
	struct condition *condition = &query->conditions[query->condition_count++];
	struct text rest = clause->arg, literal;
	int err;

	fw_assert(query->condition_count <= KVSSD_TERMS_MAX);
	*condition = (struct condition){ .type = clause->type,
					 .op = clause->op,
					 .negated = clause->flags & KVSSD_Q_NOT,
					 .literal_type = clause->flags & LITERAL_FLAGS };
	err = add_attr(query, clause->attr, &condition->attr);
	if (!err && (clause->type == KVSSD_Q_COMPARE || clause->type == KVSSD_Q_JOIN))
		err = add_attr(query, clause->arg, &condition->other);
	if (clause->type == KVSSD_Q_TERM)
		read_literal(condition, clause);
	if (clause->type == KVSSD_Q_JOIN)
		compiler->join = condition;
	if (clause->type == KVSSD_Q_IN) {
		condition->list = clause->arg;
		while (rest.len)
			if (!list_next(&rest, &literal))
				return BAD;
	}

	if (clause->type == KVSSD_Q_IN || clause->type == KVSSD_Q_JOIN)
		compiler->filters |= bit;
	else if ((clause->flags & (KVSSD_Q_PART | KVSSD_Q_WITH)) == KVSSD_Q_PART)
		query->parts |= bit;
	else if (!(clause->flags & KVSSD_Q_WITH))
		query->groups[query->group_count - 1] |= bit;
	else if (compiler->join && !(clause->flags & KVSSD_Q_PART))
		compiler->join->with |= bit;
	else
		return BAD;
	return err;
}

static int add_column(struct query *query, struct columns *columns, const struct clause *clause)
{
	struct column *column = &columns->at[columns->count++];

	*column = (struct column){ .aggregate = clause->op, .name = clause->attr };
	return add_attr(query, clause->attr, &column->attr);
}

static bool find_column(const struct columns *columns, enum kvssd_aggregate aggregate,
			struct text name, uint32_t *place)
{
	for (*place = 0; *place < columns->count; ++*place)
		if (columns->at[*place].aggregate == aggregate &&
		    text_is(columns->at[*place].name, name.bytes, name.len))
			return true;
	return false;
}

static int add_sort(struct query *query, const struct clause *clause)
{
	struct sort_term *sort = &query->sorts[query->sort_count];

	if ((clause->type == KVSSD_Q_SORT) != !query->sort_count++)
		return BAD;
	*sort = (struct sort_term){ clause->attr, .descending = clause->flags & KVSSD_Q_DESC };
	return query->grouped ? 0 : add_attr(query, clause->attr, &sort->attr);
}

static int add_clause(struct compiler *compiler, const struct clause *clause)
{
	struct query *query = compiler->query;
	uint32_t place;

	switch (clause->type) {
	case KVSSD_Q_OR:
		query->group_count++;
		return 0;
	case KVSSD_Q_KEY_PREFIX:
		query->keys.prefix = clause->arg;
		return 0;
	case KVSSD_Q_KEY_FROM:
		query->keys.from = clause->arg;
		return 0;
	case KVSSD_Q_KEY_TO:
		query->keys.to = clause->arg;
		return 0;
	case KVSSD_Q_KEY_AFTER:
		compiler->after = *clause;
		return 0;
	case KVSSD_Q_KEY_ORDER:
		query->key_order = true;
		query->keys_descend = clause->flags & KVSSD_Q_DESC;
		return 0;
	case KVSSD_Q_SORT:
	case KVSSD_Q_THEN:
		return add_sort(query, clause);
	case KVSSD_Q_LIMIT:
		query->limit = load64(clause->arg.bytes);
		return 0;
	case KVSSD_Q_KEYS_ONLY:
		query->keys_only = true;
		return 0;
	case KVSSD_Q_SELECT:
		if (find_column(&query->select, 0, clause->attr, &place))
			return 0;
		return add_column(query, &query->select, clause);
	case KVSSD_Q_GROUP_BY:
		return add_column(query, &query->group_by, clause);
	case KVSSD_Q_AGGREGATE:
		return clause->op == KVSSD_COUNT ? 0 :
						   add_column(query, &query->aggregates, clause);
	case KVSSD_Q_PLAN:
		query->plan = clause->op;
		return 0;
	case KVSSD_Q_LET:
		return add_let(query, clause);
	case KVSSD_Q_WHERE:
		compiler->where = clause->arg;
		return 0;
	default:
		return add_condition(compiler, clause);
	}
}

/* Groups are sorted by a member of their lines: "a", "count", "count(*)" or "sum(a)". */
static int find_sort_cell(const struct query *query, struct sort_term *sort)
{
	static const char names[][5] = {
		[KVSSD_SUM] = "sum(",
		[KVSSD_MIN] = "min(",
		[KVSSD_MAX] = "max(",
		[KVSSD_AVG] = "avg(",
	};
	struct text name = sort->name;
	uint32_t place;

	if (find_column(&query->group_by, 0, name, &sort->cell) || text_is(name, "count", 5) ||
	    text_is(name, "count(*)", 8))
		return 0;
	if (name.len <= 5 || name.bytes[name.len - 1] != ')')
		return BAD;
	for (enum kvssd_aggregate what = KVSSD_SUM; what <= KVSSD_AVG; what++) {
		if (!memcmp(name.bytes, names[what], 4) &&
		    find_column(&query->aggregates, what,
				(struct text){ name.bytes + 4, name.len - 5 }, &place)) {
			sort->cell = query->group_by.count + 1 + place;
			return 0;
		}
	}
	return BAD;
}

/* Each group becomes one group for each of the WHERE clause's masks. */
static int apply_where(struct query *query, struct text masks)
{
	uint32_t count = masks.len / 8, groups = query->group_count;

	if (masks.len % 8)
		return BAD;
	if (count * groups > KVSSD_TERMS_MAX)
		return -KVSSD_SC_TOO_BIG;
	query->group_count *= count;
	for (uint32_t i = query->group_count; i--;) {
		uint64_t mask = load64(masks.bytes + (size_t)(i / groups) * 8);

		if (!mask || (mask & ~query->parts))
			return BAD;
		query->groups[i] = query->groups[i % groups] | mask;
	}
	return 0;
}

static int finish(struct compiler *compiler)
{
	struct query *query = compiler->query;

	for (uint32_t i = 0; i < query->group_count; i++) {
		if (!query->groups[i] && query->group_count > 1)
			return BAD;
		query->groups[i] |= compiler->filters;
	}
	if (query->grouped + query->keys_only + (query->select.count > 0) > 1)
		return BAD;
	if (compiler->after.type)
		key_bounds_start_after(&query->keys, compiler->after.arg, query->keys_descend,
				       compiler->after.flags & KVSSD_Q_INCLUSIVE, query->after);
	for (uint32_t i = 0; query->grouped && i < query->sort_count; i++)
		if (find_sort_cell(query, &query->sorts[i]))
			return BAD;
	return 0;
}

int query_compile(struct sched *sched, const uint8_t *program, uint32_t len, struct query **query)
{
	struct text rest = { program, len };
	struct compiler compiler = { 0 };
	struct clause_counts counts = { 0 };
	int err = count_clauses(rest, &counts);

	if (err)
		return err;
	compiler.query = allocate(sched, &counts);
	if (!compiler.query)
		return -KVSSD_SC_NO_MEMORY;
	while (!err && rest.len) {
		struct clause clause;

		err = next_clause(&rest, &clause) ?: add_clause(&compiler, &clause);
	}
	err = err ?: finish(&compiler);
	if (!err && compiler.where.len)
		err = apply_where(compiler.query, compiler.where);
	if (err)
		query_free(compiler.query);
	else
		*query = compiler.query;
	return err;
}

void query_free(struct query *query)
{
	if (!query)
		return;
	computed_free_all(query);
	mem_return(query->sched, query);
}
