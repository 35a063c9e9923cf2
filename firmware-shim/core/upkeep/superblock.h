/* SPDX-License-Identifier: MIT */
/*
 * The superblock says what the device is. Two copies start zone 0, and a third starts a zone far
 * from them. If only that one is left, somebody may have reused the drive, so the device is read
 * but not written until a repair has restored the others.
 *
 * Invariant: a copy is rewritten only while another is whole and durable.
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

#endif
