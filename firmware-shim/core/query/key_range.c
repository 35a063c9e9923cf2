// SPDX-License-Identifier: MIT
#include "query/key_range.h"

#include "index/range.h"

static void raise_from(struct text *from, struct text key)
{
	if (key.len && (!from->len || compare_texts(key, *from) > 0))
		*from = key;
}

static void lower_to(struct text *to, struct text key)
{
	if (!to->bytes || compare_texts(key, *to) < 0)
		*to = key;
}

void key_range_of(const struct key_bounds *bounds, struct key_range *range)
{
	struct text past = { range->past_prefix, bounds->prefix.len };

	range->from = (struct text){ range->past_prefix, 0 };
	range->to = bounds->to;
	raise_from(&range->from, bounds->from);
	raise_from(&range->from, bounds->prefix);
	if (!past.len)
		return;
	memcpy(range->past_prefix, bounds->prefix.bytes, past.len);
	past.len = key_successor(range->past_prefix, past.len);
	if (past.len)
		lower_to(&range->to, past);
}

void key_bounds_start_after(struct key_bounds *bounds, struct text key, bool descending,
			    bool inclusive, uint8_t buffer[KVSSD_KEY_MAX + 1])
{
	/* from takes its own key in and to does not. A NUL at the end makes the next key above. */
	if (inclusive == descending) {
		memcpy(buffer, key.bytes, key.len);
		buffer[key.len] = 0;
		key = (struct text){ buffer, key.len + 1 };
	}
	if (descending)
		lower_to(&bounds->to, key);
	else
		raise_from(&bounds->from, key);
}
