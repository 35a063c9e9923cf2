/* SPDX-License-Identifier: MIT */
/* The listening socket, and who is at the other end of a connection. */
#ifndef KVSSDD_SOCKET_H
#define KVSSDD_SOCKET_H

#include <netinet/in.h>

#include "target.h"

#define ADDRESS_TEXT_SIZE 64

union address {
	struct sockaddr any;
	struct sockaddr_in v4;
	struct sockaddr_in6 v6;
};

/* "HOST", "HOST:PORT" or "[IPV6]:PORT". */
int address_parse(const char *text, union address *address, struct cause *cause);
bool address_is_loopback(const union address *address);
bool address_is_wildcard(const union address *address);
void address_text(const union address *address, char text[ADDRESS_TEXT_SIZE]);

/* Returns a socket that does not listen yet, and fills in a port that was 0. */
int socket_bind(union address *address, bool floats, struct cause *cause);
int socket_listen(int fd, struct cause *cause);
/* Tunes an accepted socket. A peer is trusted only if its user was asked for. */
bool socket_meet_peer(int fd, bool ask_user, struct peer *peer);
/* Whether this kernel can say which user owns a socket, tried on a listening one. */
int socket_check_user_lookup(const union address *listener, struct cause *cause);

#endif
