// SPDX-License-Identifier: MIT
/* Attaches a remote device to this machine's kernel, and detaches it, through libnvme. */
#include <errno.h>
#include <libnvme.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include "descriptor.h"
#include "error.h"
#include "lazy.h"
#include "name.h"
#include "node.h"
#include "tcp_peer.h"
#include "transport.h"

#define FABRICS_NODE "/dev/nvme-fabrics"
#define DRIVER_CLASS "/sys/class/kvssd"
#define UUID_NQN_PREFIX "nqn.2014-08.org.nvmexpress:uuid:"
#define DISCOVERY_RETRIES 10
#define RECONNECT_SECONDS 2
#define KEEP_ALIVE_SECONDS 15
#define MODULE_WAIT_MS 2000 /* udev loads it, if it is installed */
#define NODE_WAIT_MS 60000
#define POLL_MS 20

static struct {
	LAZY_POINTER(nvme_create_ctrl);
	LAZY_POINTER(nvme_create_root);
	LAZY_POINTER(nvme_ctrl_get_config);
	LAZY_POINTER(nvme_ctrl_get_model);
	LAZY_POINTER(nvme_ctrl_get_name);
	LAZY_POINTER(nvme_ctrl_get_subsysnqn);
	LAZY_POINTER(nvme_ctrl_get_traddr);
	LAZY_POINTER(nvme_ctrl_get_transport);
	LAZY_POINTER(nvme_ctrl_get_trsvcid);
	LAZY_POINTER(nvme_ctrl_set_dhchap_key);
	LAZY_POINTER(nvme_disconnect_ctrl);
	LAZY_POINTER(nvme_errno_to_string);
	LAZY_POINTER(nvme_first_host);
	LAZY_POINTER(nvme_first_subsystem);
	LAZY_POINTER(nvme_free_ctrl);
	LAZY_POINTER(nvme_free_tree);
	LAZY_POINTER(nvme_host_set_dhchap_key);
	LAZY_POINTER(nvme_lookup_host);
	LAZY_POINTER(nvme_next_host);
	LAZY_POINTER(nvme_next_subsystem);
	LAZY_POINTER(nvme_read_config);
	LAZY_POINTER(nvme_scan_topology);
	LAZY_POINTER(nvme_subsystem_first_ctrl);
	LAZY_POINTER(nvme_subsystem_next_ctrl);
	LAZY_POINTER(nvmf_add_ctrl);
	LAZY_POINTER(nvmf_get_discovery_log);
} nvme;

static const struct lazy_symbol symbols[] = {
	LAZY_SYMBOL(nvme, nvme_create_ctrl),
	LAZY_SYMBOL(nvme, nvme_create_root),
	LAZY_SYMBOL(nvme, nvme_ctrl_get_config),
	LAZY_SYMBOL(nvme, nvme_ctrl_get_model),
	LAZY_SYMBOL(nvme, nvme_ctrl_get_name),
	LAZY_SYMBOL(nvme, nvme_ctrl_get_subsysnqn),
	LAZY_SYMBOL(nvme, nvme_ctrl_get_traddr),
	LAZY_SYMBOL(nvme, nvme_ctrl_get_transport),
	LAZY_SYMBOL(nvme, nvme_ctrl_get_trsvcid),
	LAZY_SYMBOL(nvme, nvme_ctrl_set_dhchap_key),
	LAZY_SYMBOL(nvme, nvme_disconnect_ctrl),
	LAZY_SYMBOL(nvme, nvme_errno_to_string),
	LAZY_SYMBOL(nvme, nvme_first_host),
	LAZY_SYMBOL(nvme, nvme_first_subsystem),
	LAZY_SYMBOL(nvme, nvme_free_ctrl),
	LAZY_SYMBOL(nvme, nvme_free_tree),
	LAZY_SYMBOL(nvme, nvme_host_set_dhchap_key),
	LAZY_SYMBOL(nvme, nvme_lookup_host),
	LAZY_SYMBOL(nvme, nvme_next_host),
	LAZY_SYMBOL(nvme, nvme_next_subsystem),
	LAZY_SYMBOL(nvme, nvme_read_config),
	LAZY_SYMBOL(nvme, nvme_scan_topology),
	LAZY_SYMBOL(nvme, nvme_subsystem_first_ctrl),
	LAZY_SYMBOL(nvme, nvme_subsystem_next_ctrl),
	LAZY_SYMBOL(nvme, nvmf_add_ctrl),
	LAZY_SYMBOL(nvme, nvmf_get_discovery_log),
	{},
};

static struct lazy_library libnvme = { "libnvme.so.1", symbols, false };

/* A controller matches if any field that is not empty does. */
struct wanted {
	char address[NI_MAXHOST];
	char port[NI_MAXSERV];
	char nqn[NQN_SIZE];
	char name[NAME_MAX + 1];
};

/* The kernel takes an address as numbers only, and shows it that way. */
static int resolve(const char *text, struct wanted *wanted)
{
	struct tcp_address address;
	struct addrinfo *found, *chosen;
	int err = tcp_address_parse(&address, text) ?: tcp_address_resolve(&address, &found);

	if (err)
		return err;
	/* kvssdd's default is IPv4, and localhost is often both. */
	for (chosen = found; chosen->ai_family != AF_INET && chosen->ai_next;)
		chosen = chosen->ai_next;
	err = getnameinfo(chosen->ai_addr, chosen->ai_addrlen, wanted->address,
			  sizeof(wanted->address), wanted->port, sizeof(wanted->port),
			  NI_NUMERICHOST | NI_NUMERICSERV);
	freeaddrinfo(found);
	return err ? fail(-EINVAL, "%s", gai_strerror(err)) : 0;
}

static bool equal(const char *actual, const char *wanted)
{
	return actual && *wanted && !strcmp(actual, wanted);
}

/* The uuid becomes part of a path. */
static bool names_a_uuid(const char *nqn)
{
	const size_t start = strlen(UUID_NQN_PREFIX);

	return !strncmp(nqn, UUID_NQN_PREFIX, start) &&
	       strspn(nqn + start, "0123456789abcdef-") == UUID_TEXT_SIZE - 1 &&
	       !nqn[start + UUID_TEXT_SIZE - 1];
}

static bool is_ours(nvme_ctrl_t controller)
{
	const char *nqn = nvme.nvme_ctrl_get_subsysnqn(controller);

	return equal(nvme.nvme_ctrl_get_model(controller), KVSSD_MODEL) &&
	       equal(nvme.nvme_ctrl_get_transport(controller), "tcp") && nqn && names_a_uuid(nqn);
}

static bool matches(nvme_ctrl_t controller, const struct wanted *wanted)
{
	return is_ours(controller) &&
	       (equal(nvme.nvme_ctrl_get_name(controller), wanted->name) ||
		equal(nvme.nvme_ctrl_get_subsysnqn(controller), wanted->nqn) ||
		(equal(nvme.nvme_ctrl_get_traddr(controller), wanted->address) &&
		 equal(nvme.nvme_ctrl_get_trsvcid(controller), wanted->port)));
}

static nvme_ctrl_t find_controller(nvme_root_t root, const struct wanted *wanted)
{
	nvme.nvme_scan_topology(root, NULL, NULL);
	for (nvme_host_t host = nvme.nvme_first_host(root); host;
	     host = nvme.nvme_next_host(root, host))
		for (nvme_subsystem_t system = nvme.nvme_first_subsystem(host); system;
		     system = nvme.nvme_next_subsystem(host, system))
			for (nvme_ctrl_t found = nvme.nvme_subsystem_first_ctrl(system); found;
			     found = nvme.nvme_subsystem_next_ctrl(system, found))
				if (matches(found, wanted))
					return found;
	return NULL;
}

struct attempt {
	const char *place;
	struct wanted wanted;
	struct tcp_identity identity;
	struct nvme_fabrics_config *config; /* belongs to config_root */
	nvme_root_t config_root;
	nvme_root_t root;
	nvme_host_t host;
};

/*
 * Releases of libnvme.so.1 differ in the size of struct nvme_fabrics_config, and in the place
 * of its members after "tos". So the library that is loaded must allocate the struct and set
 * those members itself. It does both for a controller that it reads from a configuration file.
 */
static int make_config(struct attempt *attempt, bool digests)
{
	const char *value = digests ? "true" : "false";
	int fd = ABOVE_STDIO(memfd_create("kvssd-libnvme", MFD_CLOEXEC));
	nvme_subsystem_t system;
	nvme_ctrl_t pattern;
	nvme_host_t host;
	char path[32];

	if (fd < 0)
		return fail_errno(NULL);
	(void)snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	(void)dprintf(fd,
		      "[{\"hostnqn\":\"pattern\",\"subsystems\":[{\"nqn\":\"pattern\",\"ports\":"
		      "[{\"transport\":\"loop\",\"hdr_digest\":%s,\"data_digest\":%s}]}]}]",
		      value, value);
	(void)nvme.nvme_read_config(attempt->config_root, path);
	close(fd);
	host = nvme.nvme_first_host(attempt->config_root);
	system = host ? nvme.nvme_first_subsystem(host) : NULL;
	pattern = system ? nvme.nvme_subsystem_first_ctrl(system) : NULL;
	if (!pattern)
		return fail(-ELIBACC,
			    "libnvme cannot read a configuration; was it built with json-c?");
	attempt->config = nvme.nvme_ctrl_get_config(pattern);
	return 0;
}

/* The kernel gives little more than "failed", so our own client asks the device why. */
static int explain(const struct attempt *attempt, int code)
{
	struct transport *transport;
	int err = tcp_transport_open(attempt->place, &transport);

	if (err)
		return err;
	transport->ops->close(transport);
	if (access("/sys/module/nvme_tcp", F_OK))
		return fail(-ENODEV, "the kernel lacks NVMe/TCP; run modprobe nvme-tcp");
	return fail(-EIO, "the kernel cannot connect (%s)%s; dmesg says more",
		    code >= ENVME_CONNECT_RESOLVE ? nvme.nvme_errno_to_string(code) :
						    strerror(code),
		    attempt->identity.host_key.parsed.len ?
			    "; it may lack DH-HMAC-CHAP, as Debian's 6.1 does" :
			    "");
}

static int add_controller(struct attempt *attempt, const char *nqn, nvme_ctrl_t *added)
{
	const struct tcp_identity *identity = &attempt->identity;
	nvme_ctrl_t controller =
		nvme.nvme_create_ctrl(attempt->root, nqn, "tcp", attempt->wanted.address, NULL,
				      NULL, attempt->wanted.port);
	int code;

	if (!controller)
		return fail_plainly(-ENOMEM);
	if (identity->device_key.parsed.len)
		nvme.nvme_ctrl_set_dhchap_key(controller, identity->device_key.text);
	if (!nvme.nvmf_add_ctrl(attempt->host, controller, attempt->config)) {
		*added = controller;
		return 0;
	}
	code = errno;
	nvme.nvme_free_ctrl(controller);
	return explain(attempt, code);
}

static bool lists_a_kvssd(nvme_ctrl_t discovery, const struct nvmf_discovery_log *log)
{
	const char *nqn = log->entries[0].subnqn;

	return equal(nvme.nvme_ctrl_get_model(discovery), KVSSD_MODEL) && log->numrec &&
	       tcp_nqn_is_valid(nqn, NQN_SIZE) && names_a_uuid(nqn);
}

static int discover(struct attempt *attempt, char nqn[NQN_SIZE])
{
	struct nvmf_discovery_log *log = NULL;
	nvme_ctrl_t controller = NULL;
	int err = add_controller(attempt, NVME_DISC_SUBSYS_NAME, &controller);

	if (err)
		return err;
	if (nvme.nvmf_get_discovery_log(controller, &log, DISCOVERY_RETRIES))
		err = fail(-EIO, "cannot read the discovery log");
	else if (!lists_a_kvssd(controller, log))
		err = fail(-EMEDIUMTYPE, "the NVMe target there is not a kvssd");
	else
		memcpy(nqn, log->entries[0].subnqn, NQN_SIZE);
	nvme.nvme_disconnect_ctrl(controller);
	nvme.nvme_free_ctrl(controller);
	free(log);
	return err;
}

static int find_or_connect(struct attempt *attempt, nvme_ctrl_t *controller)
{
	const struct tcp_identity *identity = &attempt->identity;
	struct wanted same_device = {};
	char host_id[UUID_TEXT_SIZE];
	int err;

	tcp_identity_host_id(identity, host_id);
	attempt->host = nvme.nvme_lookup_host(attempt->root, identity->nqn, host_id);
	if (!attempt->host)
		return fail_plainly(-ENOMEM);
	err = discover(attempt, same_device.nqn);
	if (err)
		return err;
	*controller = find_controller(attempt->root, &same_device);
	if (*controller)
		return 0;
	nvme.nvme_host_set_dhchap_key(
		attempt->host, identity->host_key.parsed.len ? identity->host_key.text : NULL);
	attempt->config->keep_alive_tmo = KEEP_ALIVE_SECONDS;
	/* Linux gives disks with one queue a scheduler, and can oops if one goes during a reset. */
	attempt->config->nr_write_queues = sysconf(_SC_NPROCESSORS_ONLN) == 1;
	attempt->config->reconnect_delay = RECONNECT_SECONDS;
	attempt->config->ctrl_loss_tmo = -1; /* nodes stay until kvssd_disconnect() */
	return add_controller(attempt, same_device.nqn, controller);
}

static bool appears(const char *path, int wait_ms)
{
	for (; access(path, F_OK); wait_ms -= POLL_MS) {
		if (wait_ms <= 0)
			return false;
		usleep(POLL_MS * 1000);
	}
	return true;
}

static int await_tenants(const char *control)
{
	struct kvssd_tenant *tenants = NULL;
	struct kvssd_device *dev;
	int count, err = kvssd_device_open(control, O_RDONLY, &dev);

	if (err)
		return err;
	count = kvssd_tenant_list(dev, &tenants);
	err = count < 0 ? count : 0;
	for (int i = 0; !err && i < count; i++)
		err = node_await(&dev->channel, &tenants[i]);
	free(tenants);
	kvssd_device_close(dev);
	return err;
}

static int await_nodes(nvme_ctrl_t controller, char node[KVSSD_NODE_SIZE])
{
	char link[PATH_MAX], path[PATH_MAX];

	snprintf(node, KVSSD_NODE_SIZE, "/dev/%s", nvme.nvme_ctrl_get_name(controller));
	if (!appears(DRIVER_CLASS, MODULE_WAIT_MS))
		return 0;
	snprintf(link, sizeof(link), "/dev/kvssd/by-uuid/%s",
		 nvme.nvme_ctrl_get_subsysnqn(controller) + strlen(UUID_NQN_PREFIX));
	if (!appears(link, NODE_WAIT_MS) || !realpath(link, path))
		return fail(
			-ETIMEDOUT,
			"connected as %s, but udev did not hand it to the driver; are kvssd's rules installed?",
			node);
	snprintf(node, KVSSD_NODE_SIZE, "%.*s", KVSSD_NODE_SIZE - 1, path);
	return await_tenants(node);
}

int kvssd_connect(const char *device, unsigned int flags, char node[KVSSD_NODE_SIZE])
{
	struct attempt attempt = {};
	nvme_ctrl_t controller = NULL;
	struct name name;
	int err = name_parse(&name, device);

	if (err)
		return err;
	if (flags & ~KVSSD_DIGESTS)
		return fail(-EINVAL, "unknown flags");
	if (name.transport != KVSSD_TRANSPORT_TCP || name.is_tenant)
		return fail(-EINVAL, "a device to connect is named nvme-tcp://HOST:PORT");
	if (access(FABRICS_NODE, R_OK | W_OK))
		return errno == ENOENT ?
			       fail(-ENODEV, "the kernel lacks NVMe/TCP; run modprobe nvme-tcp") :
			       fail(-EACCES, "only root can connect a device");
	attempt.place = name.place;
	err = resolve(name.place, &attempt.wanted) ?: lazy_load(&libnvme);
	if (err)
		return err;
	attempt.root = nvme.nvme_create_root(NULL, LOG_EMERG);
	attempt.config_root = nvme.nvme_create_root(NULL, LOG_EMERG);
	if (attempt.root && attempt.config_root)
		err = make_config(&attempt, flags & KVSSD_DIGESTS);
	else
		err = fail_plainly(-ENOMEM);
	if (!err)
		err = tcp_identity_load(&attempt.identity);
	if (!err)
		err = find_or_connect(&attempt, &controller);
	if (!err)
		err = await_nodes(controller, node);
	explicit_bzero(&attempt.identity, sizeof(attempt.identity));
	if (attempt.root)
		nvme.nvme_free_tree(attempt.root);
	if (attempt.config_root)
		nvme.nvme_free_tree(attempt.config_root);
	return err;
}

/* A control node leads to its device's identity, and /dev/nvmeN is a name itself. */
static int describe_node(const char *node, struct wanted *wanted)
{
	char path[PATH_MAX], uuid[UUID_TEXT_SIZE];
	struct stat about;

	if (!realpath(node, path) || stat(path, &about))
		return fail_errno(NULL);
	if (!S_ISCHR(about.st_mode) || node_kind(about.st_rdev) == NODE_TENANT)
		return fail(-EINVAL,
			    "name a device: nvme-tcp://HOST:PORT, /dev/kvssdctlN or /dev/nvmeN");
	snprintf(wanted->name, sizeof(wanted->name), "%.*s", NAME_MAX, basename(path));
	if (node_kind(about.st_rdev) == NODE_CONTROL) {
		node_attribute(about.st_rdev, "uuid", uuid, sizeof(uuid));
		snprintf(wanted->nqn, sizeof(wanted->nqn), UUID_NQN_PREFIX "%s", uuid);
	}
	return 0;
}

int kvssd_disconnect(const char *device)
{
	struct wanted wanted = {};
	nvme_ctrl_t controller;
	struct name name;
	nvme_root_t root;
	int err;

	if (*device == '/')
		err = describe_node(device, &wanted);
	else if (name_parse(&name, device) || name.transport != KVSSD_TRANSPORT_TCP ||
		 name.is_tenant)
		err = fail(-EINVAL,
			   "name a device: nvme-tcp://HOST:PORT, /dev/kvssdctlN or /dev/nvmeN");
	else
		err = resolve(name.place, &wanted);
	if (err || (err = lazy_load(&libnvme)))
		return err;
	root = nvme.nvme_create_root(NULL, LOG_EMERG);
	if (!root)
		return fail_plainly(-ENOMEM);
	controller = find_controller(root, &wanted);
	if (!controller)
		err = fail(-ENOTCONN, "this is not a kvssd that is connected over NVMe/TCP");
	else if (nvme.nvme_disconnect_ctrl(controller))
		err = errno == EACCES ? fail(-EACCES, "only root can disconnect a device") :
					fail_errno("cannot disconnect");
	nvme.nvme_free_tree(root);
	return err;
}
