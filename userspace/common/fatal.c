// SPDX-License-Identifier: MIT
#include "fatal.h"

__thread jmp_buf *fatal_escape;
__thread int fatal_error;

void fatal(int err)
{
	fatal_error = err;
	longjmp(*fatal_escape, 1);
}
