/* SPDX-License-Identifier: MIT */
/*
 * Libraries that are loaded on first use. Linking libcrypto or libnvme would add
 * a millisecond each to every start, which is more than a whole get on an image.
 *
 *	static struct { LAZY_POINTER(RAND_bytes); } crypto;
 *	static const struct lazy_symbol symbols[] = { LAZY_SYMBOL(crypto, RAND_bytes), {} };
 *	static struct lazy_library libcrypto = { LIBCRYPTO, symbols, false };
 */
#ifndef KVSSD_COMMON_LAZY_H
#define KVSSD_COMMON_LAZY_H

#include <stdbool.h>

#define LIBCRYPTO "libcrypto.so.3"
#define LIBM "libm.so.6"
#define LIBUUID "libuuid.so.1"
#define LIBZ "libz.so.1"
/* The build defines LIBUNISTRING, which differs between releases of Debian. */

/* NOLINTNEXTLINE(bugprone-macro-parentheses): it declares a member */
#define LAZY_POINTER(function) __typeof__(function) *function
#define LAZY_SYMBOL(table, function)                            \
	{                                                       \
		.name = #function, .pointer = &(table).function \
	}

struct lazy_symbol {
	const char *name; /* NULL ends a list */
	void *pointer;
};

struct lazy_library {
	const char *soname;
	const struct lazy_symbol *symbols;
	bool loaded;
};

/* Any thread may call it, any number of times. -ELIBACC, described, on failure. */
int lazy_load(struct lazy_library *library);

/* Once this is true, the calling thread may use the library's pointers. */
static inline bool lazy_is_loaded(const struct lazy_library *library)
{
	return __atomic_load_n(&library->loaded, __ATOMIC_ACQUIRE);
}

#endif
