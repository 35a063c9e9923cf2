/* SPDX-License-Identifier: MIT */
/*
 * The one cache, of 4 KiB pages of blobs, of log zones and of scratch. A clock hand picks the
 * page to evict, and passes over those of other accounts that are within their share. Readers on
 * other threads look at it through zone/glance.h.
 *
 * Invariants:
 * 1. Nothing is pinned. A pointer to a page holds only until the fiber next waits, or until
 *    another page enters.
 * 2. No page goes out of date. It is known by its blob's id or its zone's birth, neither of which
 *    is used twice, and a page of the log enters only once all of it is written.
 * 3. Each page is charged to one account, and weights is the sum over the accounts that have any.
 * 4. A frame loses its id, and then its sequence count rises, before its bytes are used again. It
 *    gets an id only once they are in place.
 */
#ifndef KVSSD_ZONE_CACHE_H
#define KVSSD_ZONE_CACHE_H

#include "base/shared.h"
#include "zone/blob.h"

/* The ids of pages that are no blob's. */
#define CACHE_LOG_ID(birth) (1ULL << 63 | ((birth) & ~CACHE_SCRATCH_IDS))
#define CACHE_SCRATCH_IDS (3ULL << 62) /* and all above */
#define CACHE_HOT_ID(scratch_id) ((scratch_id) | 1)

#define CACHE_SMALL_RECORD 256U /* the pages of such records are kept while there is room */
#define CACHE_LINK_MASK 0xffffffU

/* How many passes of the clock hand a page outlasts. */
enum cache_rank {
	CACHE_LOG = 1,
	CACHE_BLOCK = 2,
	CACHE_HOT = 8,
};

struct cache_frame {
	uint64_t id; /* 0: it holds no page */
	struct account *account;
	uint32_t page;
	uint32_t chain; /* 1 + a frame */
	uint32_t sequence;
	uint8_t rank;
	bool busy; /* being filled, or vacant */
};

struct cache {
	uint8_t *pages;
	struct cache_frame *frames;
	/* 1 + a chain's first frame, and cache_id_bit() of each, so most misses touch no frame. */
	uint32_t *buckets;
	uint32_t count, used, hand, bucket_mask;
	uint32_t vacant; /* 1 + the first of a chain */
	uint32_t log_misses;
	uint32_t wished; /* so many cold reads of the log are to keep their pages, for a reader */
	uint32_t period; /* ends after a second or more, to tell which accounts are idle */
	uint64_t period_began;
	uint64_t weights; /* of the accounts that hold pages */
	uint64_t scratches; /* opened so far */
};

/* The pages of one object fall into neighbouring buckets, so few collide. */
static inline uint32_t cache_hash(uint64_t id, uint32_t page)
{
	return (uint32_t)(id * 0x9e3779b97f4a7c15ULL >> 32) + page;
}

static inline uint32_t cache_id_bit(uint64_t id)
{
	return (CACHE_LINK_MASK + 1) << (cache_hash(id, 0) >> 29);
}

static inline bool cache_has_spare(const struct cache *cache)
{
	return cache->vacant || cache->used < cache->count;
}

/* Never waits. */
int cache_init(struct zones *zones, void *pages, uint32_t count);
/* NULL if the page is not in the cache. Never waits. */
const uint8_t *cache_peek(struct zones *zones, const struct blob *blob, uint32_t page,
			  enum cache_rank rank);
/* Reads the page if it is not in the cache. May wait. */
int cache_blob_page(struct zones *zones, struct blob *blob, uint32_t page, enum cache_rank rank,
		    const uint8_t **data);
/* If the first of these pages is missing, tries to enter them all with one read. May wait. */
void cache_read_ahead(struct zones *zones, struct blob *blob, uint32_t first, uint32_t count);
/*
 * Reads part of a log zone that the caller holds, for the sake of a record of the given size.
 * The pages of small records are kept, and those that are often asked for. May wait.
 */
int cache_read_log(struct zones *zones, uint32_t zone, uint32_t offset, uint32_t len,
		   uint32_t record_size, bool cold, uint8_t *buf);
/* A page of such a zone that is to stay for long. NULL if it is not yet whole. May wait. */
int cache_log_page(struct zones *zones, uint32_t zone, uint32_t page, const uint8_t **data);
/*
 * The steps of cache_read_log(), for those who read many ranges at once. None of them waits. The
 * first copies a range if all of it is there, or with a NULL buf only looks. The second says
 * whether a range is worth keeping, and the third then takes its whole pages.
 */
bool cache_peek_log(struct zones *zones, uint32_t zone, uint32_t offset, uint32_t len,
		    uint8_t *buf);
bool cache_admits_log(struct zones *zones, uint32_t zone, uint32_t end, uint32_t record_size);
void cache_offer_log(struct zones *zones, uint32_t zone, uint32_t offset, uint32_t len,
		     const uint8_t *data);
/* A page of a log zone, or NULL if it is not in the cache. Never waits. */
const uint8_t *cache_find_log(struct zones *zones, uint32_t zone, uint32_t page);
/* Enters a page that has just been written, if it is hot or there is room. Never waits. */
void cache_offer(struct zones *zones, const struct blob *blob, uint32_t page, const void *data,
		 enum cache_rank rank);
/*
 * Scratch is an account's array of pages that exist only in the cache, so any of them may be
 * lost. It ends with the last of them, so that an idle account keeps nothing. No call from here
 * to the end of this file waits.
 */
bool cache_open_scratch(struct zones *zones, struct account *account, uint32_t pages,
			uint32_t sightings);
/* NULL if the page is not there. Only a page that is used stays the longer for it. */
void *cache_scratch(struct zones *zones, struct account *account, uint32_t page, bool used);
/* Zeroed, in place of one that is not there. */
void *cache_new_scratch(struct zones *zones, struct account *account, uint32_t page);
/*
 * Makes a zeroed page the scratch's hot_frame, unless that ends the scratch. Such a page is known
 * only by its frame, and is not kept.
 */
void cache_new_hot_page(struct zones *zones, struct account *account);
uint8_t *cache_frame_bytes(const struct zones *zones, uint32_t frame);
/* Some bytes of a hot page are new. Tells the readers who have looked at it before. */
void cache_note_change(struct zones *zones, uint32_t number);
/* Whatever the frame with this number holds has been used. */
void cache_touch(struct zones *zones, uint32_t number);
/* Whether, for the next second or two, other pages leave first. */
void cache_keep_scratch(struct zones *zones, struct account *account, bool keep);
void cache_close_scratch(struct zones *zones, struct account *account);
/* The pages that others should leave to an account: none if it is idle, at most its share. */
uint32_t cache_claim(const struct zones *zones, const struct account *account);
/* These two drop the pages of an owner that is about to be freed. */
void cache_forget_blob(struct zones *zones, const struct blob *blob);
void cache_forget_account(struct zones *zones, struct account *account);
void cache_set_weight(struct zones *zones, struct account *account, uint32_t weight);

#endif
