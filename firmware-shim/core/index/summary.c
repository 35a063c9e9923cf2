// SPDX-License-Identifier: MIT
#include "index/summary.h"

#include "index/state.h"
#include "json/walk.h"
#include "log/snapshot.h"

/* Bounds the numbers that one row covers, and so the work of keep(). */
#define GAP_MAX 1024
#define LOG_BYTES_PER_ROW_BYTE 384U /* a full row of live records has 700 to 1,000 */

/*
 * A row stays while any of its records does, and each checkpoint ends one early. So rewrites can
 * make a summary grow many times over. What no row covers is only scanned, so a device that is at
 * its limit lets go of the rows that describe little.
 */
static int keep(struct log *log, struct tree_entry *entry)
{
	const struct device *dev = log->logs->dev;
	uint64_t end = page_row_end(entry), enough = 1, needed = 0;

	if (space_occupied(dev) > space_limits(dev, space_backed_size(dev)).live &&
	    (dev->space.storage_full || !dev->space.unbacked_zones))
		enough += (uint64_t)(entry->key_len + TREE_ENTRY_BYTES) * LOG_BYTES_PER_ROW_BYTE /
			  (log_live_bytes(log) / MAX(log->keys, 1) + 1);
	for (uint64_t number = entry->ref.number; number < end; number++) {
		int need = record_need(log, number);

		if (need < 0 || (need && ++needed == enough))
			return need;
	}
	return RECORD_UNNEEDED;
}

const struct tree_type summary_tree_type = { .keep = keep };

static void digest_widen(struct digest *digest, const struct short_key *min,
			 const struct short_key *max)
{
	if (!digest->min.len || short_key_compare(min, &digest->min) < 0)
		digest->min = *min;
	if (short_key_compare(max, &digest->max) > 0)
		digest->max = *max;
}

static void digest_merge(struct digest *digest, const struct digest *other)
{
	if (!other->min.len)
		return;
	digest_widen(digest, &other->min, &other->max);
	digest->multiple |= other->multiple;
	digest->by_bucket &= other->by_bucket;
	for (size_t i = 0; i < sizeof(digest->buckets); i++)
		digest->buckets.bits[i] |= other->buckets.bits[i];
}

/* attr is NULL if the record's values are unknown. */
static void digest_record(struct index *index, const struct attr *attr, struct document *document,
			  struct digest *digest)
{
	static const struct digest any = { .multiple = true,
					   .min = { 1, { KEY_NUMBER } },
					   .max = { 1, { KEY_TRUE } } };
	struct buckets *buckets = &index_summary(index)->buckets;
	struct short_key key;
	struct value value;
	struct walk walk;

	if (unlikely(!attr)) {
		*digest = any;
		return;
	}
	*digest = (struct digest){ .by_bucket = buckets->chosen };
	walk_open(&walk, attr, document, false);
	for (uint32_t count = 0; walk_next(&walk, &value);) {
		count += value.type != VALUE_ARRAY;
		digest->multiple = count > 1;
		if (!short_key_of(&key, &value))
			continue;
		digest_widen(digest, &key, &key);
		if (buckets->chosen) {
			uint32_t bucket = bucket_of(index, buckets, key.bytes, key.len, false);

			digest->buckets.bits[bucket / 8] |= (uint8_t)(1U << bucket % 8);
		} else if (index->kind == KVSSD_INDEX_BITMAP) {
			buckets_learn(index, buckets, &key);
		}
	}
}

/* A range says more of values that lie close, as do those beyond the sample. */
static bool is_narrow(const struct index *index, const struct digest *digest)
{
	const struct buckets *buckets = &index_summary(index)->buckets;

	return bucket_of(index, buckets, digest->max.bytes, digest->max.len, false) <=
	       bucket_of(index, buckets, digest->min.bytes, digest->min.len, false) + 1;
}

/* Rows that have left their track, and are yet to be inserted. */
struct full_rows {
	uint32_t count;
	struct page_row rows[2];
};

static void close_row(struct summary_track *track, struct full_rows *full)
{
	if (track->row.len)
		full->rows[full->count++] = track->row;
	track->row.len = 0;
}

static void close_page(struct index *index, struct summary_track *track, struct full_rows *full)
{
	struct summary_page *page = &track->page;

	if (!page->end)
		return;
	if (page->digest.by_bucket && is_narrow(index, &page->digest))
		page->digest.by_bucket = false;
	if (!page_row_add(&track->row, page)) {
		close_row(track, full);
		page_row_add(&track->row, page);
	}
	page->end = 0;
}

/* Whether the numbers from a track's end up to this one are known not to matter. */
static bool may_go_on(const struct index *index, uint64_t end, uint64_t number, bool by_build)
{
	uint64_t unsorted = index->log->unsorted_from;

	if (number < end || number - end > GAP_MAX)
		return false;
	/* A build or a bulk sort may yet bring the records in between. */
	return number == end || by_build ||
	       (index->build_end <= end && (!unsorted || unsorted >= number));
}

static void set_held_back(struct index *index, bool held_back)
{
	struct summary *summary = index_summary(index);

	index->log->logs->dev->space.unflushed_bytes +=
		((uint64_t)held_back - summary->has_held_back) * BLOB_PAGE;
	summary->has_held_back = held_back;
}

void summary_close(struct index *index)
{
	set_held_back(index, false);
	buckets_close(index, &index_summary(index)->buckets);
}

int summary_add(struct index *index, const struct record *record, struct document *document,
		bool by_build)
{
	const struct attr *attr = index_attr_for(index, document);
	struct summary_track *track = &index_summary(index)->tracks[by_build];
	struct summary_page *page = &track->page;
	const struct record_ref *ref = &record->ref;
	struct full_rows full;
	struct digest digest;
	int err = 0;

	full.count = 0;
	set_held_back(index, true);
	digest_record(index, attr, document, &digest);
	if (page->end && !may_go_on(index, page->end, ref->number, by_build)) {
		close_page(index, track, &full);
		close_row(track, &full);
	}
	if (!page->end || page->end_offset > page_boundary(page) ||
	    ref->offset / SUMMARY_PAGE != page->offset / SUMMARY_PAGE) {
		bool overhung = page->end == ref->number && page->end_offset > page_boundary(page);

		close_page(index, track, &full);
		*page = (struct summary_page){ .first = ref->number, .offset = ref->offset };
		page->digest.by_bucket = digest.by_bucket;
		if (overhung)
			digest_merge(&page->digest, &track->overhanging);
	}
	digest_merge(&page->digest, &digest);
	page->end = ref->number + 1;
	page->end_offset = ref->offset + ref->size;
	if (page->end_offset > page_boundary(page))
		track->overhanging = digest;

	/* Last, because a checkpoint may cut the track while this waits. */
	for (const struct page_row *row = full.rows; !err && row < full.rows + full.count; row++)
		err = tree_insert(index->tree, row->bytes, row->len, &row->ref);
	return err;
}

void summary_cut(struct index *index)
{
	struct summary *summary = index_summary(index);

	for (size_t i = 0; i < ARRAY_SIZE(summary->tracks); i++) {
		struct full_rows full;

		full.count = 0;
		close_page(index, &summary->tracks[i], &full);
		close_row(&summary->tracks[i], &full);
		for (const struct page_row *row = full.rows; row < full.rows + full.count; row++)
			(void)tree_try_insert(index->tree, row->bytes, row->len, &row->ref);
	}
	set_held_back(index, false);
	buckets_save(index, &summary->buckets);
}

void summary_mark_range(const struct index *index, const struct range *range,
			struct bucket_set *set)
{
	const struct buckets *buckets = &index_summary(index)->buckets;
	uint32_t first = bucket_of(index, buckets, range->from.bytes, range->from.len, false);
	uint32_t last = bucket_of(index, buckets, range->to.bytes, range->to.len, true);

	/* They may be chosen while a query runs. */
	if (!buckets->chosen)
		last = BUCKETS - 1;
	for (uint32_t bucket = first; bucket <= last; bucket++)
		set->bits[bucket / 8] |= (uint8_t)(1U << bucket % 8);
}

int summary_reader_open(struct summary_reader *reader, struct index *index)
{
	reader->held = index_summary(index)->tracks[0].row;
	reader->row.len = 0;
	reader->row.position = 0;
	reader->iter = NULL;
	return tree_iter_open(index->tree, false, &reader->iter);
}

static int next_row(struct summary_reader *reader)
{
	struct tree_entry entry;
	int ret = reader->iter ? tree_iter_next(reader->iter, &entry) : 0;

	if (ret < 0)
		return ret;
	if (!ret) {
		summary_reader_close(reader);
		if (!reader->held.len)
			return 0;
		entry = (struct tree_entry){ reader->held.bytes, reader->held.len,
					     reader->held.ref };
		reader->held.len = 0;
	}
	return page_row_open(&reader->row, &entry) ?: 1;
}

int summary_reader_next(struct summary_reader *reader, struct summary_page *page)
{
	for (;;) {
		int ret = page_row_next(&reader->row, page);

		if (ret)
			return ret;
		ret = next_row(reader);
		if (ret <= 0)
			return ret;
	}
}

void summary_reader_close(struct summary_reader *reader)
{
	if (reader->iter)
		tree_iter_close(reader->iter);
	reader->iter = NULL;
}
