/* SPDX-License-Identifier: MIT */
/*
 * The core's readers (read/reader.h), beside whatever a rig does. They send no command, so a
 * scenario need not know of them.
 *
 * They read the keys that the scenario has got, again and again. Each takes the steps of a get one
 * at a time, and the seed decides how much the owner does in between. An answer must be a value
 * that the key can have at the instant of the last step. One more reader takes some of the
 * scenario's own gets, which the scenario then checks.
 */
#ifndef KVSSD_TESTING_BESIDE_H
#define KVSSD_TESTING_BESIDE_H

#include "rig.h"

#define WATCHED_KEYS 256
#define CANDIDATES_MAX 6

/* A value that a key may have, or with no hash, its absence. */
struct candidate {
	uint64_t hash;
	uint32_t write; /* the tick at which its write began */
	uint32_t ended; /* the tick by which that had taken effect, if ever; 0 while unknown */
};

struct watched_key {
	uint32_t nsid; /* 0: none */
	uint32_t len, count;
	uint8_t bytes[KVSSD_KEY_MAX];
	struct candidate candidates[CANDIDATES_MAX];
};

/* What the readers' answers are held against. */
struct watch_list {
	uint32_t tick;
	uint32_t last_write; /* the tick at which one began or ended */
	struct watched_key keys[WATCHED_KEYS];
};

/* watch.c */
/* A write begins. Returns one of the watched keys that it changes, or NULL. */
struct watched_key *watch_call_began(struct watch_list *list, struct call *call);
/* Returns the key that is watched from now on, or NULL. */
struct watched_key *watch_call_ended(struct watch_list *list, const struct call *call);
/* Fails the run unless the key can have this value now. */
void watch_check(struct watch_list *list, struct watched_key *key, const uint8_t *value,
		 uint32_t len);

/* beside.c */
extern uint64_t reader_answers; /* in this process */
void beside_call_began(struct call *call);
void beside_call_ended(struct call *call);
/* True if a reader has answered the request. */
bool beside_try_request(struct rig *rig, struct fw_request *request);
/* Some readers take a step. */
void beside_turn(struct rig *rig);
/* The firmware is gone. */
void beside_forget(struct rig *rig);

#endif
