// SPDX-License-Identifier: MIT
#include <errno.h>
#include <openssl/dh.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <string.h>
#include <sys/random.h>
#include <zlib.h>

#include "dhchap.h"
#include "error.h"
#include "kvssd_tcp.h"
#include "lazy.h"

/* dhchap_parse_key() loads both libraries, and every other call needs a parsed key. */
static struct {
	LAZY_POINTER(CRYPTO_memcmp);
	LAZY_POINTER(EVP_DecodeBlock);
	LAZY_POINTER(EVP_Digest);
	LAZY_POINTER(EVP_PKEY_CTX_free);
	LAZY_POINTER(EVP_PKEY_CTX_new_from_name);
	LAZY_POINTER(EVP_PKEY_CTX_new_from_pkey);
	LAZY_POINTER(EVP_PKEY_CTX_set_dh_pad);
	LAZY_POINTER(EVP_PKEY_CTX_set_group_name);
	LAZY_POINTER(EVP_PKEY_copy_parameters);
	LAZY_POINTER(EVP_PKEY_derive);
	LAZY_POINTER(EVP_PKEY_derive_init);
	LAZY_POINTER(EVP_PKEY_derive_set_peer_ex);
	LAZY_POINTER(EVP_PKEY_free);
	LAZY_POINTER(EVP_PKEY_generate);
	LAZY_POINTER(EVP_PKEY_get_octet_string_param);
	LAZY_POINTER(EVP_PKEY_keygen_init);
	LAZY_POINTER(EVP_PKEY_new);
	LAZY_POINTER(EVP_PKEY_set1_encoded_public_key);
	LAZY_POINTER(EVP_get_digestbyname);
	LAZY_POINTER(HMAC);
} crypto;

static const struct lazy_symbol crypto_symbols[] = {
	LAZY_SYMBOL(crypto, CRYPTO_memcmp),
	LAZY_SYMBOL(crypto, EVP_DecodeBlock),
	LAZY_SYMBOL(crypto, EVP_Digest),
	LAZY_SYMBOL(crypto, EVP_PKEY_CTX_free),
	LAZY_SYMBOL(crypto, EVP_PKEY_CTX_new_from_name),
	LAZY_SYMBOL(crypto, EVP_PKEY_CTX_new_from_pkey),
	LAZY_SYMBOL(crypto, EVP_PKEY_CTX_set_dh_pad),
	LAZY_SYMBOL(crypto, EVP_PKEY_CTX_set_group_name),
	LAZY_SYMBOL(crypto, EVP_PKEY_copy_parameters),
	LAZY_SYMBOL(crypto, EVP_PKEY_derive),
	LAZY_SYMBOL(crypto, EVP_PKEY_derive_init),
	LAZY_SYMBOL(crypto, EVP_PKEY_derive_set_peer_ex),
	LAZY_SYMBOL(crypto, EVP_PKEY_free),
	LAZY_SYMBOL(crypto, EVP_PKEY_generate),
	LAZY_SYMBOL(crypto, EVP_PKEY_get_octet_string_param),
	LAZY_SYMBOL(crypto, EVP_PKEY_keygen_init),
	LAZY_SYMBOL(crypto, EVP_PKEY_new),
	LAZY_SYMBOL(crypto, EVP_PKEY_set1_encoded_public_key),
	LAZY_SYMBOL(crypto, EVP_get_digestbyname),
	LAZY_SYMBOL(crypto, HMAC),
	{},
};

static struct lazy_library libcrypto = { LIBCRYPTO, crypto_symbols, false };

static struct {
	LAZY_POINTER(crc32);
} zlib;

static const struct lazy_symbol zlib_symbols[] = {
	LAZY_SYMBOL(zlib, crc32),
	{},
};

static struct lazy_library libz = { LIBZ, zlib_symbols, false };

static const char *const hash_names[DHCHAP_HASHES + 1] = { NULL, "SHA256", "SHA384", "SHA512" };
static const char *const group_names[DHCHAP_GROUPS] = { NULL, "ffdhe2048", "ffdhe3072",
							"ffdhe4096" };

size_t dhchap_hash_len(uint8_t hash)
{
	return 16 + (size_t)16 * hash;
}

size_t dhchap_public_len(uint8_t group)
{
	return group ? 128 + (size_t)128 * group : 0;
}

/* The text encodes a secret of 32, 48 or 64 bytes, and then its checksum. */
static int decode_secret(const char *base64, size_t len, struct dhchap_key *key)
{
	uint8_t bytes[DHCHAP_KEY_TEXT_MAX];
	uint32_t crc;
	int err = 0;

	key->len = len == 48 ? 32 : len == 72 ? 48 : len == 92 ? 64 : 0;
	if (!key->len || crypto.EVP_DecodeBlock(bytes, (const uint8_t *)base64, (int)len) <
				 key->len + (int)sizeof(crc))
		return fail(-EINVAL, "the key is not the base64 of a 32-, 48- or 64-byte secret");
	memcpy(key->secret, bytes, key->len);
	memcpy(&crc, bytes + key->len, sizeof(crc));
	if (crc != zlib.crc32(0, key->secret, key->len))
		err = fail(-EINVAL, "the key's checksum is wrong: it was not copied exactly");
	explicit_bzero(bytes, sizeof(bytes));
	return err;
}

int dhchap_parse_key(const char *text, struct dhchap_key *key)
{
	const size_t start = strlen("DHHC-1:00:"), len = strlen(text);
	int err = lazy_load(&libcrypto) ?: lazy_load(&libz);

	memset(key, 0, sizeof(*key));
	if (err)
		return err;
	if (len <= start || strncmp(text, "DHHC-1:0", start - 2) != 0 || text[start - 2] < '0' ||
	    text[start - 2] > '0' + DHCHAP_HASHES || text[start - 1] != ':' || text[len - 1] != ':')
		return fail(-EINVAL,
			    "a key has the form DHHC-1:00:BASE64: (see nvme gen-dhchap-key)");
	key->transform = (uint8_t)(text[start - 2] - '0');
	err = decode_secret(text + start, len - start - 1, key);
	if (err)
		explicit_bzero(key, sizeof(*key));
	return err;
}

int dhchap_random(void *bytes, size_t len)
{
	return getrandom(bytes, len, 0) == (ssize_t)len ? 0 : fail_errno("getrandom");
}

int dhchap_generate(struct dhchap *chap, uint8_t *public_value)
{
	size_t wanted = dhchap_public_len(chap->group), len = 0;
	EVP_PKEY_CTX *context;
	bool ok;

	if (!chap->group)
		return 0;
	context = crypto.EVP_PKEY_CTX_new_from_name(NULL, "DH", NULL);
	ok = context && crypto.EVP_PKEY_keygen_init(context) > 0 &&
	     crypto.EVP_PKEY_CTX_set_group_name(context, group_names[chap->group]) > 0 &&
	     crypto.EVP_PKEY_generate(context, &chap->pair) > 0 &&
	     crypto.EVP_PKEY_get_octet_string_param(chap->pair, "encoded-pub-key", public_value,
						    wanted, &len) &&
	     len == wanted;
	crypto.EVP_PKEY_CTX_free(context);
	return ok ? 0 : fail(-EIO, "libcrypto cannot make a key in %s", group_names[chap->group]);
}

/* Setting the peer's value checks its range, which is all that a safe prime needs. */
int dhchap_agree(struct dhchap *chap, const uint8_t *peer_value)
{
	size_t len = dhchap_public_len(chap->group);
	uint8_t secret[DHCHAP_PUBLIC_MAX];
	EVP_PKEY_CTX *context;
	EVP_PKEY *peer;
	bool ok;

	if (!chap->group)
		return 0;
	peer = crypto.EVP_PKEY_new();
	context = crypto.EVP_PKEY_CTX_new_from_pkey(NULL, chap->pair, NULL);
	ok = peer && context && crypto.EVP_PKEY_copy_parameters(peer, chap->pair) > 0 &&
	     crypto.EVP_PKEY_set1_encoded_public_key(peer, peer_value, len) > 0 &&
	     crypto.EVP_PKEY_derive_init(context) > 0 &&
	     crypto.EVP_PKEY_CTX_set_dh_pad(context, 1) > 0 &&
	     crypto.EVP_PKEY_derive_set_peer_ex(context, peer, 0) > 0 &&
	     crypto.EVP_PKEY_derive(context, secret, &len) > 0 &&
	     crypto.EVP_Digest(secret, len, chap->session_key, NULL,
			       crypto.EVP_get_digestbyname(hash_names[chap->hash]), NULL);
	explicit_bzero(secret, sizeof(secret));
	crypto.EVP_PKEY_CTX_free(context);
	crypto.EVP_PKEY_free(peer);
	return ok ? 0 : fail(-EPROTO, "the peer's Diffie-Hellman value is not valid");
}

static bool hmac(uint8_t hash, const uint8_t *key, size_t key_len, const uint8_t *message,
		 size_t len, uint8_t *digest)
{
	return crypto.HMAC(crypto.EVP_get_digestbyname(hash_names[hash]), key, (int)key_len,
			   message, len, digest, NULL);
}

static uint8_t *append_text(uint8_t *end, const char *text)
{
	size_t len = strlen(text);

	return mempcpy(end, text, len < NVMF_NQN_MAX ? len : NVMF_NQN_MAX);
}

static bool transform_key(const struct dhchap_key *key, const char *nqn, struct dhchap_key *out)
{
	uint8_t message[NVMF_NQN_MAX + sizeof("NVMe-over-Fabrics")], *end;

	*out = *key;
	if (!key->transform)
		return true;
	end = append_text(append_text(message, nqn), "NVMe-over-Fabrics");
	out->len = (uint8_t)dhchap_hash_len(key->transform);
	return hmac(key->transform, key->secret, key->len, message, (size_t)(end - message),
		    out->secret);
}

int dhchap_respond(const struct dhchap *chap, enum dhchap_prover prover,
		   const struct dhchap_key *key, const uint8_t *challenge, uint32_t sequence,
		   uint8_t *response)
{
	const char *own = prover == DHCHAP_HOST ? chap->host_nqn : chap->subsystem_nqn;
	const char *other = prover == DHCHAP_HOST ? chap->subsystem_nqn : chap->host_nqn;
	uint8_t message[DHCHAP_HASH_MAX + 32 + 2 * NVMF_NQN_MAX], *end;
	size_t len = dhchap_hash_len(chap->hash);
	struct dhchap_key bound;
	bool ok = transform_key(key, own, &bound);

	end = mempcpy(message, challenge, len);
	if (chap->group)
		ok = ok && hmac(chap->hash, chap->session_key, len, challenge, len, message);
	end = mempcpy(end, &sequence, sizeof(sequence));
	end = mempcpy(end, &chap->transaction, sizeof(chap->transaction));
	*end++ = 0; /* no secure channel follows */
	end = append_text(append_text(end, prover == DHCHAP_HOST ? "HostHost" : "Controller"), own);
	*end++ = 0;
	end = append_text(end, other);
	ok = ok &&
	     hmac(chap->hash, bound.secret, bound.len, message, (size_t)(end - message), response);
	explicit_bzero(&bound, sizeof(bound));
	return ok ? 0 : fail(-EIO, "libcrypto cannot compute HMAC-%s", hash_names[chap->hash]);
}

bool dhchap_verify(const struct dhchap *chap, enum dhchap_prover prover,
		   const struct dhchap_key *key, const uint8_t *challenge, uint32_t sequence,
		   const uint8_t *response)
{
	uint8_t expected[DHCHAP_HASH_MAX];

	return !dhchap_respond(chap, prover, key, challenge, sequence, expected) &&
	       !crypto.CRYPTO_memcmp(expected, response, dhchap_hash_len(chap->hash));
}

void dhchap_end(struct dhchap *chap)
{
	if (chap->pair)
		crypto.EVP_PKEY_free(chap->pair);
	explicit_bzero(chap, sizeof(*chap));
}
