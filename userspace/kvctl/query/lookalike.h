/* SPDX-License-Identifier: MIT */
/*
 * A term takes its literal as it stands, so level='ERROR' and msg=*timeout* are well-formed, and
 * find nothing. This recognises what the user may have meant.
 */
#ifndef KVCTL_QUERY_LOOKALIKE_H
#define KVCTL_QUERY_LOOKALIKE_H

#include <stdbool.h>

#include "memory.h"

/* False, with nothing added, if the term looks like neither SQL nor a pattern. */
bool lookalike_advice(struct buffer *advice, const char *text, bool attr_is_absent);

#endif
