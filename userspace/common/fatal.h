/* SPDX-License-Identifier: MIT */
/*
 * Two failures can strike in almost any line, and leave nothing to do but give up:
 * memory runs out, or a library that is loaded on first use is missing. Both jump to
 * *fatal_escape, which a thread sets beforehand. kvctl then exits, and kvssd_load()
 * returns the error. Other library calls and kvssdd set none, and must not jump.
 */
#ifndef KVSSD_COMMON_FATAL_H
#define KVSSD_COMMON_FATAL_H

#include <errno.h>
#include <setjmp.h>

#include "error.h"
#include "lazy.h"

extern __thread jmp_buf *fatal_escape;
/* After a jump: a negative errno, which error_detail() describes. */
extern __thread int fatal_error;

_Noreturn void fatal(int err);

#define out_of_memory() fatal(fail(-ENOMEM, "out of memory"))

/* lazy_load(), for a caller that cannot return a failure. */
static inline void lazy_require(struct lazy_library *library)
{
	int err = lazy_is_loaded(library) ? 0 : lazy_load(library);

	if (err)
		fatal(err);
}

#endif
