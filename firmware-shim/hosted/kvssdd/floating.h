/* SPDX-License-Identifier: MIT */
/*
 * An address that goes with the image, from one server's machine to the next.
 *
 * It is added to an interface with a lifetime of a few seconds, and added again each second. So if
 * the server dies or freezes, its kernel removes the address before a standby can take over.
 */
#ifndef KVSSDD_FLOATING_H
#define KVSSDD_FLOATING_H

#include "socket.h"

struct floating {
	const char *interface;
	union address address;
	int netlink;
	int announcer; /* for ARP, or for ICMPv6 */
};

/* It adds nothing, but fails for all that it can foresee: a standby must not find out too late. */
int floating_open(struct floating *floating, const char *interface, const union address *address,
		  struct cause *cause);
/* Has the address for so many seconds from now, and tells the neighbours where it is. */
int floating_hold(const struct floating *floating, uint32_t seconds, struct cause *cause);
void floating_drop(const struct floating *floating);

#endif
