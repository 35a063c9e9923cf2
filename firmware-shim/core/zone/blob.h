/* SPDX-License-Identifier: MIT */
/*
 * A blob is an append-only array of checksummed pages, anywhere in the zones: a table, a bitmap
 * page, a checkpoint or a query's spill. It lasts over a restart only if a checkpoint names it.
 *
 * Invariants:
 * 1. A page never changes. Its checksum covers the blob's id and the page's index but not its
 *    place, so collection may move it at any wait.
 * 2. Each extent holds a reference to its zone, and counts in that zone's live bytes.
 * 3. Unless the blob is revoked, its extents add up to pages.
 */
#ifndef KVSSD_ZONE_BLOB_H
#define KVSSD_ZONE_BLOB_H

#include "base/codec.h"
#include "base/list.h"

#define BLOB_PAGE 4096U
#define BLOB_PAGE_DATA (BLOB_PAGE - 4) /* the last four bytes are the checksum's */

struct account;
struct zones;

enum blob_kind {
	BLOB_TABLE,
	BLOB_MERGED, /* a table that no checkpoint waits for, so it may not take the last zones */
	BLOB_SPILL, /* borrowed space, which can be revoked */
	BLOB_METADATA,
	BLOB_MIRROR, /* the second copy of metadata, in other zones */
};

struct extent {
	uint32_t zone;
	uint32_t page; /* in the zone */
	uint32_t pages;
};

struct blob {
	struct link link;
	uint64_t id;
	uint32_t refs;
	uint32_t pages;
	uint32_t owners; /* whose keys or values it may hold */
	enum blob_kind kind;
	bool fixed; /* the root names its pages, so they cannot move */
	bool revoked; /* its pages are gone: reads and appends answer -KVSSD_SC_NO_SPACE */
	struct account *account;
	uint32_t extent_count, extent_capacity;
	struct extent *extents;
};

/* The current fiber's account pays for it. NULL if there is no memory. Never waits. */
struct blob *blob_create(struct zones *zones, enum blob_kind kind);
/* blob may be NULL. Never waits. */
void blob_put(struct zones *zones, struct blob *blob);
/* Writes the checksums into pages, which are the caller's again on return. May wait. */
int blob_append(struct zones *zones, struct blob *blob, void *pages, uint32_t count);
/* Reads and verifies pages, without using the cache. May wait. */
int blob_read(struct zones *zones, struct blob *blob, uint32_t first, void *pages, uint32_t count);
/* Tells the port that many of its pages will be read. Never waits. */
void blob_will_read(struct zones *zones, const struct blob *blob);

/* Takes back the space of the largest spill. False if there is none. Never waits. */
bool blobs_revoke_spill(struct zones *zones);
/* The same for each spill that lies in a zone which is to be erased. Never waits. */
bool blobs_revoke_doomed_spills(struct zones *zones);
/* Moves the pages that blobs have in this zone, but for fixed blobs and spills. May wait. */
int blobs_evacuate(struct zones *zones, uint32_t zone);
/* A blob's part of a checkpoint. Neither waits. After a failure, the second gives NULL. */
void blob_encode(struct encoder *out, const struct blob *blob);
struct blob *blob_decode(struct zones *zones, struct decoder *in, enum blob_kind kind);

#endif
