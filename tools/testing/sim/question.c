// SPDX-License-Identifier: MIT
/* Queries that the model can judge, and what their rows say of each key. */
#include "world.h"

static void add_flagged(struct buffer *query, enum kvssd_clause_type type, uint8_t flags,
			const char *attr, const struct key *key)
{
	uint32_t start = query->len;

	buffer_add_clause(query, type, 0, attr, key ? key->bytes : NULL, key ? key->len : 0);
	query->data[start + offsetof(struct kvssd_clause, flags)] = flags;
}

static bool keys_descend(const struct question *question)
{
	return question->key_order && question->descending;
}

static void add_bound(const struct question *question, const struct key_style *style, bool upper,
		      struct buffer *query)
{
	uint32_t number = upper ? question->to : question->from;
	bool is_start = question->pages && upper == keys_descend(question), inclusive = number % 2;
	struct key key;

	/* The key that a KEY_AFTER names is the first inside, or the last outside. */
	key_make(style, number - (is_start && inclusive == upper), &key);
	if (is_start)
		add_flagged(query, KVSSD_Q_KEY_AFTER, inclusive ? KVSSD_Q_INCLUSIVE : 0, "", &key);
	else
		add_flagged(query, upper ? KVSSD_Q_KEY_TO : KVSSD_Q_KEY_FROM, 0, "", &key);
}

void question_pick_order(struct question *question, uint64_t *random)
{
	question->key_order = random_percent(random, 40);
	question->sorted = !question->key_order && random_percent(random, 25);
	question->descending = random_percent(random, 50);
	question->then = question->sorted && random_percent(random, 50);
	question->pages = random_percent(random, 50);
	if (question->key_order && random_percent(random, 40))
		question->limit = 1 + random_below(random, 2U << random_below(random, 8));
}

void question_encode(const struct question *question, const struct key_style *style,
		     struct buffer *query)
{
	uint8_t direction = question->descending ? KVSSD_Q_DESC : 0;
	uint64_t limit = question->limit;

	filter_encode(&question->filter, query);
	if (question->from)
		add_bound(question, style, false, query);
	if (question->to < style->count)
		add_bound(question, style, true, query);
	if (question->key_order)
		add_flagged(query, KVSSD_Q_KEY_ORDER, direction, "", NULL);
	if (question->sorted)
		add_flagged(query, KVSSD_Q_SORT, 0, attr_names[ATTR_TEXT], NULL);
	if (question->then)
		add_flagged(query, KVSSD_Q_THEN, direction, attr_names[ATTR_NUMBER], NULL);
	if (limit)
		buffer_add_clause(query, KVSSD_Q_LIMIT, 0, "", &limit, sizeof(limit));
	if (question->keys_only)
		buffer_add_clause(query, KVSSD_Q_KEYS_ONLY, 0, "", NULL, 0);
	if (question->plan)
		buffer_add_clause(query, KVSSD_Q_PLAN, question->plan, "", NULL, 0);
}

struct sighting *question_sightings(const struct question *question, const struct key_style *style,
				    const struct buffer *rows, bool whole,
				    struct kvssd_query_report *report)
{
	struct sighting *sightings = zalloc(style->count * sizeof(*sightings));
	uint32_t offset = 0, count = 0;
	uint32_t low = question->from, high = question->to; /* the keys that may yet come */
	struct row row = { 0 };

	while (buffer_next_row(rows, &offset, &row) && row.type == KVSSD_ROW_RECORD) {
		uint32_t key = key_number(style, row.key, row.key_len);

		require(key >= low && key < high, "key %u is out of range or order", key);
		require(!sightings[key].kind, "key %u comes twice", key);
		sightings[key] = sighting_of(row.value, row.value_len);
		if (question->keys_only)
			sightings[key].kind = SAW_KEY;
		if (keys_descend(question))
			high = key;
		else if (question->key_order)
			low = key + 1;
		count++;
		require(!question->limit || count <= question->limit, "a query passes its limit");
	}
	if (whole) {
		require(row.type == KVSSD_ROW_REPORT && row.value_len == sizeof(*report) &&
				offset == rows->len,
			"a query does not end with its report");
		memcpy(report, row.value, sizeof(*report));
		require(report->rows == count, "the report counts %" PRIu64 " rows of %u",
			(uint64_t)report->rows, count);
		if (!question->limit || count < question->limit)
			low = high;
	}
	for (uint32_t key = question->from; key < question->to; key++)
		if (!sightings[key].kind && (key < low || key >= high))
			sightings[key].kind = SAW_NO_ROW;
	return sightings;
}

void require_no_damage(const struct buffer *rows)
{
	struct kvssd_damage damage;
	uint32_t offset = 0;
	struct row row;

	while (buffer_next_row(rows, &offset, &row)) {
		require(row.type == KVSSD_ROW_DAMAGE && row.value_len == sizeof(damage),
			"fsck gives a row of type %d", row.type);
		memcpy(&damage, row.value, sizeof(damage));
		fail("fsck finds damage of kind %u, count %" PRIu64 ", in namespace %u",
		     damage.kind, (uint64_t)damage.count, damage.nsid);
	}
}
