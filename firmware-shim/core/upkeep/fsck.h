/* SPDX-License-Identifier: MIT */
/* Checking all that is stored, and repairing it. */
#ifndef KVSSD_UPKEEP_FSCK_H
#define KVSSD_UPKEEP_FSCK_H

#include "fw.h"
#include "query/query.h"

struct fsck {
	struct fw *fw;
	struct query_sink *sink;
	struct tenant *tenant; /* NULL while on the device's own metadata */
	bool repair;
	bool rebuild; /* the tenant's trees cannot be trusted */
	uint32_t findings;
	uint64_t keys, bytes, expiring; /* counted in the log */
	uint64_t lost; /* live records that were reported as damaged */
};

#define NAMELESS_MAX 4096U /* lost records whose keys one pass over the tree looks for */

struct nameless {
	uint32_t count;
	uint64_t numbers[NAMELESS_MAX]; /* rising */
};

/* fsck.c: writes a KVSSD_ROW_DAMAGE row for each finding. */
int fsck_run(struct fw *fw, bool repair, struct query_sink *sink);
int fsck_report(struct fsck *fsck, enum kvssd_damage_kind kind, uint64_t count, const void *key,
		uint32_t key_len);

/* verify.c. A repair mends the live bits on the way, and tallies each segment. */
int verify_bitmap(struct fsck *fsck, struct bitmap *bitmap);
int verify_tree(struct fsck *fsck, struct tree *tree, enum kvssd_damage_kind kind, const char *name,
		uint32_t name_len);
int verify_log(struct fsck *fsck, struct snapshot *snapshot);
/* Whether each page of a blob is whole: 1, 0 or an error. */
int verify_blob(struct fsck *fsck, struct blob *blob);
/* Reports the keys that the tree has for them. Returns how many have none, or an error. */
int verify_name(struct fsck *fsck, const struct nameless *nameless, enum kvssd_damage_kind kind);
/* For a repair: clears a record's bit; counts its bytes in its segments. */
int verify_forget(struct fsck *fsck, struct bitmap *bitmap, uint64_t number);
void verify_tally_segments(struct fsck *fsck, const struct record *record);

/* verify_savepoints.c. A repair mends their bits likewise, and sets their counts. */
int verify_savepoint_bitmaps(struct fsck *fsck);
int verify_savepoints(struct fsck *fsck);

#endif
