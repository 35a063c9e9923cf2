/* SPDX-License-Identifier: MIT */
/*
 * The functions that we call in libcrypto, zlib and libunistring. Few commands need
 * them, so each is loaded on first use (see lazy.h): once lazy_load(&libz) has returned
 * 0, or library_need(&libz) has returned, zlib.inflate() may be called.
 */
#ifndef KVSSD_COMMON_LIBRARIES_H
#define KVSSD_COMMON_LIBRARIES_H

#include <openssl/dh.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <unicase.h>
#include <unistr.h>
#include <uniwidth.h>
#include <zlib.h>

#include "fatal.h"
#include "lazy.h"

/* clang-format off */
#define CRYPTO_FUNCTIONS(each) \
	each(CRYPTO_memcmp) \
	each(EVP_DecodeBlock) \
	each(EVP_Digest) \
	each(EVP_EncodeBlock) \
	each(EVP_PKEY_CTX_free) \
	each(EVP_PKEY_CTX_new_from_name) \
	each(EVP_PKEY_CTX_new_from_pkey) \
	each(EVP_PKEY_CTX_set_dh_pad) \
	each(EVP_PKEY_CTX_set_group_name) \
	each(EVP_PKEY_copy_parameters) \
	each(EVP_PKEY_derive) \
	each(EVP_PKEY_derive_init) \
	each(EVP_PKEY_derive_set_peer_ex) \
	each(EVP_PKEY_free) \
	each(EVP_PKEY_generate) \
	each(EVP_PKEY_get_octet_string_param) \
	each(EVP_PKEY_keygen_init) \
	each(EVP_PKEY_new) \
	each(EVP_PKEY_set1_encoded_public_key) \
	each(EVP_get_digestbyname) \
	each(HMAC)

#define ZLIB_FUNCTIONS(each) \
	each(crc32) \
	each(inflate) \
	each(inflateEnd) \
	each(inflateInit2_) \
	each(inflateReset) \
	each(zError)

#define UNISTRING_FUNCTIONS(each) \
	each(u8_check) \
	each(u8_mbtoucr) \
	each(u8_width) \
	each(uc_tolower)
/* clang-format on */

#define LAZY_MEMBER(function) LAZY_POINTER(function);

extern struct crypto_functions {
	CRYPTO_FUNCTIONS(LAZY_MEMBER)
} crypto;

extern struct zlib_functions {
	ZLIB_FUNCTIONS(LAZY_MEMBER)
} zlib;

extern struct unistring_functions {
	UNISTRING_FUNCTIONS(LAZY_MEMBER)
} unistring;

extern struct lazy_library libcrypto, libz, libunistring;

static inline void library_need(struct lazy_library *library)
{
	if (!__atomic_load_n(&library->loaded, __ATOMIC_ACQUIRE) && lazy_load(library))
		fatal(-ELIBACC);
}

#endif
