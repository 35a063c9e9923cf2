// SPDX-License-Identifier: MIT
#include "libraries.h"

#define CRYPTO_SYMBOL(function) LAZY_SYMBOL(crypto, function),
#define ZLIB_SYMBOL(function) LAZY_SYMBOL(zlib, function),
#define UNISTRING_SYMBOL(function) LAZY_SYMBOL(unistring, function),

struct crypto_functions crypto;
struct zlib_functions zlib;
struct unistring_functions unistring;

static const struct lazy_symbol crypto_symbols[] = { CRYPTO_FUNCTIONS(CRYPTO_SYMBOL){} };
static const struct lazy_symbol zlib_symbols[] = { ZLIB_FUNCTIONS(ZLIB_SYMBOL){} };
static const struct lazy_symbol unistring_symbols[] = { UNISTRING_FUNCTIONS(UNISTRING_SYMBOL){} };

struct lazy_library libcrypto = { "libcrypto.so.3", crypto_symbols, false };
struct lazy_library libz = { "libz.so.1", zlib_symbols, false };
struct lazy_library libunistring = { UNISTRING_SONAME, unistring_symbols, false };
