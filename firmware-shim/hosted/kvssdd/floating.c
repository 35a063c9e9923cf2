// SPDX-License-Identifier: MIT
#include <errno.h>
#include <ifaddrs.h>
#include <linux/rtnetlink.h>
#include <net/if.h>
#include <netinet/icmp6.h>
#include <netinet/if_ether.h>
#include <netpacket/packet.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "floating.h"

#define LEFTOVER_SECONDS 7 /* an address that a killed server has left is gone by then */
#define NEIGHBOUR_HOP_LIMIT 255

struct interface {
	int index;
	uint8_t hardware[ETH_ALEN];
};

static bool is_ipv6(const struct floating *floating)
{
	return floating->address.any.sa_family == AF_INET6;
}

static struct iovec host_of(const union address *address)
{
	if (address->any.sa_family == AF_INET6)
		return (struct iovec){ (void *)&address->v6.sin6_addr, sizeof(struct in6_addr) };
	return (struct iovec){ (void *)&address->v4.sin_addr, sizeof(struct in_addr) };
}

/* Each time, since a bond or a bridge may have been made anew. */
static int find_interface(const struct floating *floating, struct interface *found,
			  struct cause *cause)
{
	struct ifreq request = { 0 };

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", floating->interface);
	found->index = (int)if_nametoindex(floating->interface);
	if (!found->index || ioctl(floating->netlink, SIOCGIFHWADDR, &request))
		return cause_set(cause, -ENODEV, "there is no such interface");
	if (request.ifr_hwaddr.sa_family != ARPHRD_ETHER)
		return cause_set(cause, -EINVAL, "an address floats only on Ethernet");
	memcpy(found->hardware, request.ifr_hwaddr.sa_data, ETH_ALEN);
	return 0;
}

struct address_request {
	struct nlmsghdr header;
	struct ifaddrmsg body;
	char attributes[3 * RTA_SPACE(sizeof(struct in6_addr))];
};

static void add_attribute(struct address_request *request, unsigned short type, struct iovec value)
{
	struct rtattr attribute = { (unsigned short)RTA_LENGTH(value.iov_len), type };
	char *end = (char *)request + request->header.nlmsg_len;

	memcpy(end, &attribute, sizeof(attribute));
	memcpy(end + sizeof(attribute), value.iov_base, value.iov_len);
	request->header.nlmsg_len += RTA_SPACE(value.iov_len);
}

/*
 * With 0 seconds, it removes the address. It is a host's address and never preferred, so no route
 * changes, and no connection of this machine's own starts from it. Returns a negative errno.
 */
static int set_address(const struct floating *floating, int index, uint32_t seconds)
{
	struct ifa_cacheinfo lifetime = { .ifa_valid = seconds };
	struct iovec host = host_of(&floating->address);
	struct address_request request = {
		.header = { NLMSG_LENGTH(sizeof(request.body)), seconds ? RTM_NEWADDR : RTM_DELADDR,
			    NLM_F_REQUEST | NLM_F_ACK |
				    (seconds ? NLM_F_CREATE | NLM_F_REPLACE : 0),
			    0, 0 },
		.body = { (uint8_t)floating->address.any.sa_family, (uint8_t)(8 * host.iov_len),
			  is_ipv6(floating) ? IFA_F_NODAD : 0, RT_SCOPE_UNIVERSE, (uint32_t)index },
	};
	struct {
		struct nlmsghdr header;
		struct nlmsgerr body;
	} answer;

	add_attribute(&request, IFA_LOCAL, host);
	add_attribute(&request, IFA_ADDRESS, host);
	add_attribute(&request, IFA_CACHEINFO, (struct iovec){ &lifetime, sizeof(lifetime) });
	if (send(floating->netlink, &request, request.header.nlmsg_len, 0) < 0 ||
	    recv(floating->netlink, &answer, sizeof(answer), 0) < 0)
		return -errno;
	return answer.body.error;
}

/* A gratuitous ARP request. */
static ssize_t announce_ipv4(const struct floating *floating, const struct interface *interface)
{
	struct sockaddr_ll all = { .sll_family = AF_PACKET,
				   .sll_protocol = htons(ETH_P_ARP),
				   .sll_ifindex = interface->index,
				   .sll_halen = ETH_ALEN };
	struct ether_arp arp = { .ea_hdr = { htons(ARPHRD_ETHER), htons(ETH_P_IP), ETH_ALEN,
					     sizeof(struct in_addr), htons(ARPOP_REQUEST) } };

	memset(all.sll_addr, 0xff, ETH_ALEN);
	memcpy(arp.arp_sha, interface->hardware, ETH_ALEN);
	memcpy(arp.arp_spa, &floating->address.v4.sin_addr, sizeof(arp.arp_spa));
	memcpy(arp.arp_tpa, arp.arp_spa, sizeof(arp.arp_tpa));
	return sendto(floating->announcer, &arp, sizeof(arp), 0, (void *)&all, sizeof(all));
}

/* An unsolicited neighbour advertisement. */
static ssize_t announce_ipv6(const struct floating *floating, const struct interface *interface)
{
	struct sockaddr_in6 all = { .sin6_family = AF_INET6,
				    .sin6_addr.s6_addr = { 0xff, 0x02, [15] = 1 },
				    .sin6_scope_id = (uint32_t)interface->index };
	struct {
		struct nd_neighbor_advert advert;
		struct nd_opt_hdr option;
		uint8_t hardware[ETH_ALEN];
	} message = { .option = { ND_OPT_TARGET_LINKADDR, 1 } };

	message.advert.nd_na_type = ND_NEIGHBOR_ADVERT;
	message.advert.nd_na_flags_reserved = ND_NA_FLAG_OVERRIDE;
	message.advert.nd_na_target = floating->address.v6.sin6_addr;
	memcpy(message.hardware, interface->hardware, ETH_ALEN);
	return sendto(floating->announcer, &message, sizeof(message), 0, (void *)&all, sizeof(all));
}

int floating_hold(const struct floating *floating, uint32_t seconds, struct cause *cause)
{
	struct interface interface;
	int err = find_interface(floating, &interface, cause);

	if (err)
		return err;
	errno = -set_address(floating, interface.index, seconds);
	if (errno)
		return cause_errno(cause, "cannot add the address");
	/* One that is lost, as while the link comes up, is made good a second later. */
	(void)(is_ipv6(floating) ? announce_ipv6 : announce_ipv4)(floating, &interface);
	return 0;
}

void floating_drop(const struct floating *floating)
{
	(void)set_address(floating, (int)if_nametoindex(floating->interface), 0);
}

static bool machine_has(const union address *address)
{
	struct iovec host = host_of(address);
	struct ifaddrs *all;
	bool found = false;

	if (getifaddrs(&all))
		return false;
	for (const struct ifaddrs *one = all; one; one = one->ifa_next)
		found |= one->ifa_addr && one->ifa_addr->sa_family == address->any.sa_family &&
			 !memcmp(host_of((void *)one->ifa_addr).iov_base, host.iov_base,
				 host.iov_len);
	freeifaddrs(all);
	return found;
}

static int open_announcer(const struct floating *floating)
{
	int hops = NEIGHBOUR_HOP_LIMIT, fd;
	struct icmp6_filter nothing;

	if (!is_ipv6(floating))
		return socket(AF_PACKET, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	fd = socket(AF_INET6, SOCK_RAW | SOCK_CLOEXEC | SOCK_NONBLOCK, IPPROTO_ICMPV6);
	if (fd < 0)
		return fd;
	ICMP6_FILTER_SETBLOCKALL(&nothing);
	setsockopt(fd, IPPROTO_ICMPV6, ICMP6_FILTER, &nothing, sizeof(nothing));
	setsockopt(fd, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, &hops, sizeof(hops));
	return fd;
}

int floating_open(struct floating *floating, const char *interface, const union address *address,
		  struct cause *cause)
{
	struct interface found;
	int err;

	*floating = (struct floating){ .interface = interface, .address = *address };
	floating->netlink = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
	if (floating->netlink < 0)
		return cause_errno(cause, "netlink");
	err = find_interface(floating, &found, cause);
	if (err)
		return err;
	/* To give the machine's own address a lifetime would take the machine off the network. */
	for (int waited = 0; machine_has(address); waited++, sleep(1))
		if (waited == LEFTOVER_SECONDS)
			return cause_set(cause, -EADDRINUSE,
					 "this machine has the address already; give --listen one "
					 "that no machine has");
	floating->announcer = open_announcer(floating);
	if (floating->announcer < 0 || set_address(floating, found.index, 0) == -EPERM)
		return cause_set(cause, -EPERM,
				 "it needs CAP_NET_ADMIN, CAP_NET_RAW and sockets of AF_PACKET");
	return 0;
}
