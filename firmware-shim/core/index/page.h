/* SPDX-License-Identifier: MIT */
/*
 * What a summary knows of one page of the log (a digest of the attribute's values), and how a row
 * of such pages is packed into the key of one tree entry. Documentation/index-format.md gives the
 * bytes. Nothing here waits.
 *
 * Invariant: a digest may admit values that no record in its page has, but never leaves one out.
 */
#ifndef KVSSD_INDEX_PAGE_H
#define KVSSD_INDEX_PAGE_H

#include "index/buckets.h"

#define SUMMARY_PAGE 16384U
#define PAGE_ROW_MAX 490 /* so that eight fill a block of a table */

struct bucket_set {
	uint8_t bits[BUCKETS / 8];
};

/* The values of an attribute in some records. */
struct digest {
	bool multiple; /* one of the records has several */
	bool by_bucket; /* buckets holds them all. On flash it then replaces min and max. */
	struct short_key min; /* empty if there are none */
	struct short_key max; /* stands for every key that starts with it */
	struct bucket_set buckets;
};

/*
 * The records that start in one page. The last may reach into the next page; if
 * that one adjoins, its digest takes the record in too.
 */
struct summary_page {
	uint64_t first, end; /* record numbers */
	uint32_t offset, end_offset;
	bool adjoins; /* it goes on where the page before ended */
	bool follows; /* in the same row, so no record between the two matters */
	struct digest digest;
};

/* The place in a row, which pages are coded against. */
struct page_row {
	struct record_ref ref; /* of the first record */
	uint32_t len, position;
	uint64_t end;
	uint32_t next_offset; /* where a page starts that does not jump */
	struct short_key last_min;
	uint8_t bytes[PAGE_ROW_MAX];
};

static inline uint32_t page_boundary(const struct summary_page *page)
{
	return (page->offset / SUMMARY_PAGE + 1) * SUMMARY_PAGE;
}

/* A row of length 0 is empty. False, with no change, if the page does not fit. */
bool page_row_add(struct page_row *row, const struct summary_page *page);
/* The record numbers that an entry covers end here. */
uint64_t page_row_end(const struct tree_entry *entry);
int page_row_open(struct page_row *row, const struct tree_entry *entry);
/* 1, 0 at the end, or -KVSSD_SC_DAMAGED. */
int page_row_next(struct page_row *row, struct summary_page *page);

#endif
