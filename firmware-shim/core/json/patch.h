/* SPDX-License-Identifier: MIT */
/*
 * Merge patches, by RFC 7396. Nothing here waits.
 *
 * Invariants:
 * 1. What the patch does not name keeps its bytes and its place. New members come last.
 * 2. The time is in proportion to the two lengths, whatever the texts hold.
 * 3. Of a patch's members of one name, the last counts. Of the target's members that it names,
 *    the first is changed and any others go.
 */
#ifndef KVSSD_JSON_PATCH_H
#define KVSSD_JSON_PATCH_H

#include "json/syntax.h"

struct merge_patch {
	const uint8_t *text; /* sound, by json_judge() */
	uint32_t len;
	uint32_t members; /* as that counted them */
	uint64_t seed; /* of a hash, so that no host can make names collide */
};

/* The memory that patch_apply() works in. */
size_t patch_scratch_size(const struct merge_patch *patch);
/* out has room for both texts. Returns its length, or -KVSSD_SC_NOT_JSON for such a target. */
int patch_apply(const struct merge_patch *patch, const uint8_t *target, uint32_t target_len,
		void *scratch, uint8_t *out);

#endif
