// SPDX-License-Identifier: MIT
#include "fatal.h"

__thread jmp_buf *fatal_escape;
__thread int fatal_error;

void fatal(int err)
{
	fatal_error = err;
	longjmp(*fatal_escape, 1);
}

void *lazy_function(const char *soname, const char *name, void **address)
{
	void *found;
	const struct lazy_symbol symbols[] = { { name, &found }, {} };
	int err = lazy_load(&(struct lazy_library){ soname, symbols, false });

	if (err)
		fatal(err);
	__atomic_store_n(address, found, __ATOMIC_RELEASE);
	return found;
}
