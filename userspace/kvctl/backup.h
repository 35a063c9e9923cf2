/* SPDX-License-Identifier: MIT */
#ifndef KVCTL_BACKUP_H
#define KVCTL_BACKUP_H

#include "command.h"

/* restore --from. Returns an enum status. */
int restore_from_backup(const struct args *args);

#endif
