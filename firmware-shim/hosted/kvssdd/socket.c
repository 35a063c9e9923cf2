// SPDX-License-Identifier: MIT
#include <arpa/inet.h>
#include <errno.h>
#include <linux/inet_diag.h>
#include <linux/netlink.h>
#include <linux/sock_diag.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

#include "socket.h"

/* The kernel frees a killed server's port a moment after the process has gone. */
#define PORT_TRIES 100
#define PORT_PAUSE_US 20000

int address_parse(const char *text, union address *address, struct cause *cause)
{
	const struct addrinfo hints = { .ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV };
	bool bracketed = *text == '[';
	size_t len = strcspn(text + bracketed, bracketed ? "]" : ":");
	const char *rest = text + bracketed + len;
	const char *port = NVMF_DEFAULT_PORT;
	struct addrinfo *found;
	char host[256];
	uint32_t number;
	int err;

	if (!len || len >= sizeof(host) || (bracketed && *rest++ != ']') || (*rest && *rest != ':'))
		return cause_set(cause, -EINVAL, "an address is HOST:PORT or [IPV6]:PORT");
	if (*rest)
		port = rest + 1;
	if (strcmp(port, "0") != 0 && !parse_count(port, UINT16_MAX, &number))
		return cause_set(cause, -EINVAL, "a port is a number from 0 to 65535");
	snprintf(host, sizeof(host), "%.*s", (int)len, text + bracketed);
	err = getaddrinfo(host, port, &hints, &found);
	if (err)
		return cause_set(cause, -EINVAL, "%s", gai_strerror(err));
	memset(address, 0, sizeof(*address));
	memcpy(address, found->ai_addr, MIN(found->ai_addrlen, sizeof(*address)));
	freeaddrinfo(found);
	return 0;
}

static bool is_ipv6(const union address *address)
{
	return address->any.sa_family == AF_INET6;
}

bool address_is_loopback(const union address *address)
{
	if (is_ipv6(address))
		return IN6_IS_ADDR_LOOPBACK(&address->v6.sin6_addr);
	return ntohl(address->v4.sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
}

bool address_is_wildcard(const union address *address)
{
	if (is_ipv6(address))
		return IN6_IS_ADDR_UNSPECIFIED(&address->v6.sin6_addr);
	return address->v4.sin_addr.s_addr == htonl(INADDR_ANY);
}

static uint16_t port_of(const union address *address)
{
	return is_ipv6(address) ? address->v6.sin6_port : address->v4.sin_port;
}

static void copy_host(const union address *address, uint32_t words[4])
{
	if (is_ipv6(address))
		memcpy(words, &address->v6.sin6_addr, sizeof(address->v6.sin6_addr));
	else
		words[0] = address->v4.sin_addr.s_addr;
}

/* An IPv4 peer of a socket on [::] is shown as IPv4. Returns whether the text is IPv6. */
static bool host_text(const union address *address, char text[INET6_ADDRSTRLEN])
{
	bool mapped = is_ipv6(address) && IN6_IS_ADDR_V4MAPPED(&address->v6.sin6_addr);
	bool ipv6 = is_ipv6(address) && !mapped;
	uint32_t words[4];

	copy_host(address, words);
	inet_ntop(ipv6 ? AF_INET6 : AF_INET, &words[mapped ? 3 : 0], text, INET6_ADDRSTRLEN);
	return ipv6;
}

void address_text(const union address *address, char text[ADDRESS_TEXT_SIZE])
{
	char host[INET6_ADDRSTRLEN];
	bool ipv6 = host_text(address, host);

	snprintf(text, ADDRESS_TEXT_SIZE, ipv6 ? "[%s]:%u" : "%s:%u", host,
		 ntohs(port_of(address)));
}

static bool wait_for_port(int *tries)
{
	return errno == EADDRINUSE && ++*tries < PORT_TRIES && !usleep(PORT_PAUSE_US);
}

int socket_bind(union address *address, bool floats, struct cause *cause)
{
	int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	socklen_t len = sizeof(*address);
	int on = 1, tries = 0, err;

	if (fd < 0)
		return cause_errno(cause, NULL);
	setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on));
	if (floats)
		setsockopt(fd, IPPROTO_IP, IP_FREEBIND, &on, sizeof(on));
	do
		err = bind(fd, &address->any, len);
	while (err && wait_for_port(&tries));
	if (!err && !getsockname(fd, &address->any, &len))
		return fd;
	err = cause_errno(cause, NULL);
	close(fd);
	return err;
}

int socket_listen(int fd, struct cause *cause)
{
	int tries = 0;

	while (listen(fd, SOMAXCONN))
		if (!wait_for_port(&tries))
			return cause_errno(cause, NULL);
	return 0;
}

/* Finds the socket of this machine that is bound to from and connected to to. */
static bool find_socket(const union address *from, const union address *to,
			struct inet_diag_msg *found)
{
	struct {
		struct nlmsghdr header;
		struct inet_diag_req_v2 body;
	} question = {
		.header = { sizeof(question), SOCK_DIAG_BY_FAMILY, NLM_F_REQUEST, 0, 0 },
		.body = {
			.sdiag_family = (uint8_t)from->any.sa_family,
			.sdiag_protocol = IPPROTO_TCP,
			.idiag_states = ~0U,
			.id.idiag_sport = port_of(from),
			.id.idiag_dport = port_of(to),
			.id.idiag_cookie = { INET_DIAG_NOCOOKIE, INET_DIAG_NOCOOKIE },
		},
	};
	struct {
		struct nlmsghdr header;
		struct inet_diag_msg body;
	} answer;
	int fd = socket(AF_NETLINK, SOCK_DGRAM | SOCK_CLOEXEC, NETLINK_SOCK_DIAG);
	bool ok;

	if (fd < 0)
		return false;
	copy_host(from, question.body.id.idiag_src);
	copy_host(to, question.body.id.idiag_dst);
	ok = send(fd, &question, sizeof(question), 0) == sizeof(question) &&
	     recv(fd, &answer, sizeof(answer), MSG_DONTWAIT) == sizeof(answer) &&
	     answer.header.nlmsg_type == SOCK_DIAG_BY_FAMILY;
	close(fd);
	if (ok)
		*found = answer.body;
	return ok;
}

int socket_check_user_lookup(const union address *listener, struct cause *cause)
{
	union address nobody = { .any.sa_family = listener->any.sa_family };
	struct inet_diag_msg found;

	if (find_socket(listener, &nobody, &found))
		return 0;
	return cause_set(
		cause, -EOPNOTSUPP,
		"the kernel cannot say which user connects; load tcp_diag, or give --hosts");
}

/*
 * A socket that its owner has closed has no inode, and may show as root's. If it
 * has gone altogether, the lookup falls back on a listener at the same port.
 */
static bool is_trusted(const union address *remote, const union address *local)
{
	struct inet_diag_msg found;

	return find_socket(remote, local, &found) && found.idiag_inode &&
	       found.idiag_state != TCP_LISTEN &&
	       (!found.idiag_uid || found.idiag_uid == geteuid());
}

bool socket_meet_peer(int fd, bool ask_user, struct peer *peer)
{
	socklen_t local_len = sizeof(union address), remote_len = local_len;
	union address local = {}, remote = {};
	int on = 1;

	if (getsockname(fd, &local.any, &local_len) || getpeername(fd, &remote.any, &remote_len))
		return false;
	setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on));
	address_text(&remote, peer->name);
	peer->trusted = ask_user && is_trusted(&remote, &local);
	peer->local_is_ipv6 = host_text(&local, peer->local_address);
	snprintf(peer->local_port, sizeof(peer->local_port), "%u", ntohs(port_of(&local)));
	return true;
}
