/* SPDX-License-Identifier: MIT */
/*
 * The superblock says what the device is. Two copies start zone 0, and a third starts a zone far
 * from them. If only that one is left, somebody may have reused the drive, so the device is read
 * but not written until a repair has restored the others.
 *
 * A grow rewrites all three, under a root that says so. A mount that finds such a root goes by the
 * first whole copy, whichever that is, and rewrites all three again.
 *
 * Invariants:
 * 1. A copy is rewritten only while another is whole and durable.
 * 2. A zone is used only once every copy counts it.
 */
#ifndef KVSSD_UPKEEP_SUPERBLOCK_H
#define KVSSD_UPKEEP_SUPERBLOCK_H

#include "fw.h"

/* Neither of these waits. The others may. */
bool geometry_is_valid(const struct fw_geometry *geometry);
void superblock_create(struct fw *fw);

/* For format: all three copies. */
int superblock_write(struct fw *fw);
int superblock_read(struct fw *fw);
/* Before each checkpoint: gives a device of format 1 what it lacks, as soon as that can be done. */
int superblock_upgrade(struct fw *fw);
/* Returns the number of damaged copies, or an error. *repaired says whether all are whole again. */
int superblock_check(struct fw *fw, bool repair, bool *repaired);

/* Makes every copy count this many zones. After a failure, a later mount may have either count. */
int superblock_grow(struct fw *fw, uint32_t zone_count);
/* Mount: the root says that a grow was cut short. Never waits. */
void superblock_resume_growth(struct fw *fw);
/* Finishes the rewriting, if any is owed. */
int superblock_end_growth(struct fw *fw);

#endif
