/* SPDX-License-Identifier: MIT */
/* A draft is a tenant that a restore is filling, or that a killed one has left. Its name tells. */
#ifndef KVSSD_LIB_BACKUP_DRAFT_H
#define KVSSD_LIB_BACKUP_DRAFT_H

#include <stdbool.h>

#include "kvssd.h"

void name_draft(char draft[KVSSD_NAME_MAX + 1], const char *name);
bool is_draft_of(const char *draft, const char *name);
bool is_draft(const char *name);

#endif
