/* SPDX-License-Identifier: MIT */
/*
 * A segment's count of held bytes is an upper bound, which is loose once one of several snapshots
 * has ended. It must never be too low: a move would then run out of zones midway, and leave
 * nothing but garbage in the last ones. So it is lowered only by reading the records' headers.
 */
#ifndef KVSSD_LOG_HELD_H
#define KVSSD_LOG_HELD_H

#include "log/log.h"

/* Counts again, until about a zone has turned out to be garbage. False if nothing has. May wait. */
bool log_recount_held(struct log *log);

#endif
