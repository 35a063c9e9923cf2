/* SPDX-License-Identifier: MIT */
/*
 * The keys and the arithmetic of DH-HMAC-CHAP, NVMe's in-band authentication, for
 * the host and for kvssdd. Parsing a key loads libcrypto, so a key must be parsed
 * before any other call. Failures are described by fail().
 */
#ifndef KVSSD_COMMON_DHCHAP_H
#define KVSSD_COMMON_DHCHAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define DHCHAP_HASHES 3 /* from 1: SHA-256, SHA-384, SHA-512 */
#define DHCHAP_GROUPS 4 /* from 0: none, ffdhe2048, ffdhe3072, ffdhe4096 */
#define DHCHAP_HASH_MAX 64
#define DHCHAP_PUBLIC_MAX 512
#define DHCHAP_KEY_TEXT_MAX 104

struct dhchap_key {
	uint8_t len; /* 0 is no key */
	uint8_t transform; /* the hash that binds the secret to its owner's NQN, or 0 */
	uint8_t secret[DHCHAP_HASH_MAX];
};

/* One authentication. It starts zeroed, and ends in dhchap_end(). */
struct dhchap {
	uint8_t hash;
	uint8_t group;
	uint16_t transaction;
	const char *host_nqn;
	const char *subsystem_nqn;

	struct evp_pkey_st *pair;
	uint8_t session_key[DHCHAP_HASH_MAX];
};

enum dhchap_prover {
	DHCHAP_HOST,
	DHCHAP_DEVICE,
};

/* "DHHC-1:00:BASE64:", as nvme gen-dhchap-key prints it. */
int dhchap_parse_key(const char *text, struct dhchap_key *key);

/* Of a hash or a group that exists. */
size_t dhchap_hash_len(uint8_t hash);
size_t dhchap_public_len(uint8_t group);

int dhchap_random(void *bytes, size_t len);
/* Makes this end's Diffie-Hellman pair, and then takes the other end's public value. */
int dhchap_generate(struct dhchap *chap, uint8_t *public_value);
int dhchap_agree(struct dhchap *chap, const uint8_t *peer_value);
/* What the owner of a key answers to a challenge. */
int dhchap_respond(const struct dhchap *chap, enum dhchap_prover prover,
		   const struct dhchap_key *key, const uint8_t *challenge, uint32_t sequence,
		   uint8_t *response);
/* Whether response is that answer, judged in constant time. */
bool dhchap_verify(const struct dhchap *chap, enum dhchap_prover prover,
		   const struct dhchap_key *key, const uint8_t *challenge, uint32_t sequence,
		   const uint8_t *response);
void dhchap_end(struct dhchap *chap);

#endif
