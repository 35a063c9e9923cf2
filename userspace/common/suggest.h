/* SPDX-License-Identifier: MIT */
/* Picks, among the names offered, the one that a mistyped word was meant to be. */
#ifndef KVSSD_COMMON_SUGGEST_H
#define KVSSD_COMMON_SUGGEST_H

#include <stddef.h>

#define SUGGEST_NAME_MAX 255

/* Set typed, and zero the rest. */
struct suggestion {
	const char *typed;
	char best[SUGGEST_NAME_MAX + 1];
	size_t distance;
	char phrase[SUGGEST_NAME_MAX + 32];
};

void suggest_offer(struct suggestion *suggestion, const char *name);
/* "; did you mean 'PREFIXname'?", or "" if no name was close. */
const char *suggest_phrase(struct suggestion *suggestion, const char *prefix);

#endif
