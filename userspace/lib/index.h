/* SPDX-License-Identifier: MIT */
/* What a restore needs of indexes, beyond the public calls. */
#ifndef KVSSD_LIB_INDEX_H
#define KVSSD_LIB_INDEX_H

#include "kvssd.h"

/* As kvssd_index_create_as(), for a text that an index had: it uses no names, and is not vetted. */
int index_recreate(struct kvssd *kv, const char *name, const char *text,
		   enum kvssd_index_kind kind);

#endif
