/* SPDX-License-Identifier: MIT */
/*
 * Range and bitmap summaries (FLIXR). For each page of the log, a summary tells which values of
 * an attribute may be there, so that a scan can skip the other pages.
 *
 * Invariant: each entry of the tree is true of every live record that it covers. Entries may
 * overlap, and what none covers is scanned, so losing one costs time and never an answer.
 */
#ifndef KVSSD_INDEX_SUMMARY_H
#define KVSSD_INDEX_SUMMARY_H

#include "index/page.h"
#include "index/range.h"

/* A rising stream of records, of which the latest are not yet in the tree. */
struct summary_track {
	struct summary_page page; /* none is open while its end is 0 */
	struct digest overhanging; /* of the page's last record, if that reaches beyond it */
	struct page_row row;
};

struct summary {
	struct buckets buckets;
	bool has_held_back; /* entries, which the next cut will make a page of */
	struct summary_track tracks[2]; /* of new records, and of the build */
};

struct summary_reader {
	struct tree_iter *iter; /* NULL once it has ended */
	struct page_row row, held;
};

extern const struct tree_type summary_tree_type;

/* As index_add(). May wait. */
int summary_add(struct index *index, const struct record *record, struct document *document,
		bool by_build);
/* As index_cut(). Neither this nor summary_close() waits. */
void summary_cut(struct index *index);
void summary_close(struct index *index);

/* Adds the buckets that a range touches. Never waits. */
void summary_mark_range(const struct index *index, const struct range *range,
			struct bucket_set *set);

/* A reader yields pages in rising order of their rows. May wait. */
int summary_reader_open(struct summary_reader *reader, struct index *index);
/* 1 with a page, 0 at the end, or an error. May wait. */
int summary_reader_next(struct summary_reader *reader, struct summary_page *page);
/* Never waits. */
void summary_reader_close(struct summary_reader *reader);

#endif
