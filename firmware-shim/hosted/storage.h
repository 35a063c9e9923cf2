/* SPDX-License-Identifier: MIT */
/*
 * The storage behind a range of a file or a block device: allocating it, giving it back, and
 * erasing it. Ranges are whole pages. These block, return a negated KVSSD_SC_* value, and may be
 * called from any thread.
 */
#ifndef KVSSD_HOSTED_STORAGE_H
#define KVSSD_HOSTED_STORAGE_H

#include "media.h"

/* Afterwards, a write to this range of a file cannot fail for lack of space. */
int storage_reserve(const struct media *media, uint64_t offset, uint64_t len);
/* Frees a file's range if its file system can. The old bytes may stay. */
int storage_release(const struct media *media, uint64_t offset, uint64_t len);
/* Frees the range if that can be done. Either way, no read gives the old bytes again. */
int storage_erase(const struct media *media, uint64_t offset, uint64_t len);
/* Whether a file still has its name and its size, and these bytes at the offset. */
bool storage_holds(const struct media *media, uint64_t offset, uint64_t bytes);
/* The status for errno, after a write has failed. */
int storage_write_status(void);

#endif
