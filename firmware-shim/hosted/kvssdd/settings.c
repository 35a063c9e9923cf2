// SPDX-License-Identifier: MIT
#include <getopt.h>
#include <stdlib.h>

#include "ceph_name.h"
#include "message.h"
#include "settings.h"
#include "size.h"

#define CONNECTIONS_MAX 4096
#define IDLE_SECONDS_MAX (365 * 86400)

static const char help[] =
	"Usage: kvssdd IMAGE [OPTION...]\n"
	"Serve a kvssd image or block device over NVMe/TCP or PCIe, until SIGTERM.\n"
	"An image in Ceph is rbd://POOL/IMAGE.\n"
	"\n"
	"  --memory SIZE           the firmware's memory; default 256M\n"
	"  --read-only             never write to IMAGE\n"
	"  --standby               wait for an image in Ceph, and take it over when its\n"
	"                          server stops, dies or freezes\n"
	"  --nand mlc[,NAME=N...]  take as long as modelled flash. NAME is channels, ways,\n"
	"                          page_size, block_pages, read_us, program_us, erase_us,\n"
	"                          channel_mb_s or reads_first\n"
	"  --vfio-user SOCKET      be a PCIe device for QEMU 10.1 or later. NVMe/TCP is\n"
	"                          then served only if --listen is given too\n"
	"  --listen HOST:PORT      default 127.0.0.1:4420; port 0 picks a free one\n"
	"  --float INTERFACE       give it the address of --listen, only while serving\n"
	"  --hosts FILE            each host's key and tenants; SIGHUP reads it again\n"
	"  --max-connections N     default 200; a client takes two or more\n"
	"  --idle-timeout SECONDS  drop a host that is silent for so long; default 3600\n"
	"  --help, --version\n"
	"\n"
	"Without --hosts it listens on loopback only, and admits root and its own user.\n"
	"\n"
	"Examples:\n"
	"  kvctl format data.img --size 4G\n"
	"  kvssdd data.img &\n"
	"  kvctl create nvme-tcp://127.0.0.1:4420 alice\n"
	"  kvssdd data.img --vfio-user kvssd.sock --nand mlc,channels=8\n";

static const struct option options[] = {
	{ "listen", required_argument, NULL, 'l' },
	{ "memory", required_argument, NULL, 'm' },
	{ "hosts", required_argument, NULL, 'H' },
	{ "max-connections", required_argument, NULL, 'c' },
	{ "idle-timeout", required_argument, NULL, 'i' },
	{ "read-only", no_argument, NULL, 'r' },
	{ "standby", no_argument, NULL, 's' },
	{ "float", required_argument, NULL, 'f' },
	{ "vfio-user", required_argument, NULL, 'v' },
	{ "nand", required_argument, NULL, 'n' },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{},
};

#define usage_error(...) (say(__VA_ARGS__), STATUS_USAGE)

static enum status take_option(struct settings *settings, int option, const char *word)
{
	struct cause cause;

	switch (option) {
	case 'l':
		settings->listen = optarg;
		return STATUS_OK;
	case 'H':
		settings->hosts = optarg;
		return STATUS_OK;
	case 'r':
		settings->read_only = true;
		return STATUS_OK;
	case 's':
		settings->standby = true;
		return STATUS_OK;
	case 'f':
		settings->float_on = optarg;
		return STATUS_OK;
	case 'v':
		if (*optarg == '-')
			return usage_error("--vfio-user needs the path of a socket, not %s",
					   optarg);
		settings->vfio_user = optarg;
		return STATUS_OK;
	case 'n':
		settings->has_nand = true;
		if (flash_parse(optarg, &settings->nand, &cause))
			return usage_error("--nand: %s", cause.text);
		return STATUS_OK;
	case 'm':
		if (!parse_size(optarg, &settings->memory) || settings->memory < FW_ARENA_MIN)
			return usage_error("--memory takes a size of %uM or more, such as 256M",
					   FW_ARENA_MIN >> 20);
		return STATUS_OK;
	case 'c':
		if (!parse_count(optarg, CONNECTIONS_MAX, &settings->max_connections) ||
		    settings->max_connections < 2)
			return usage_error("--max-connections takes 2 to %d", CONNECTIONS_MAX);
		return STATUS_OK;
	case 'i':
		if (!parse_count(optarg, IDLE_SECONDS_MAX, &settings->idle_seconds))
			return usage_error("--idle-timeout takes 1 to %d seconds",
					   IDLE_SECONDS_MAX);
		return STATUS_OK;
	case 'h':
	case 'V':
		fputs(option == 'h' ? help : "kvssdd " KVSSD_VERSION "\n", stdout);
		exit(STATUS_OK);
	case ':':
		return usage_error("%s needs a value", word);
	default:
		return usage_error("unknown option %s; see kvssdd --help", word);
	}
}

static enum status check_network(struct settings *settings)
{
	struct cause cause;

	if (settings->float_on && !settings->listen)
		return usage_error("--float needs the address, in --listen");
	/* Whoever gives it expects that it limits who gets in. */
	if (settings->vfio_user && !settings->listen && settings->hosts)
		return usage_error("--hosts is for NVMe/TCP, and a guest on PCIe has every tenant");
	if (settings->vfio_user && !settings->listen)
		return STATUS_OK;
	if (!settings->listen)
		settings->listen = "127.0.0.1:" NVMF_DEFAULT_PORT;
	if (address_parse(settings->listen, &settings->address, &cause))
		return usage_error("--listen %s: %s", settings->listen, cause.text);
	if (settings->float_on &&
	    (address_is_wildcard(&settings->address) || address_is_loopback(&settings->address)))
		return usage_error("--float needs an address that hosts can reach, not %s",
				   settings->listen);
	if (!settings->hosts && !address_is_loopback(&settings->address))
		return usage_error(
			"%s is not loopback, so hosts need DH-HMAC-CHAP keys: give --hosts FILE",
			settings->listen);
	return STATUS_OK;
}

enum status settings_parse(struct settings *settings, int argc, char **argv)
{
	int option;

	settings->max_connections = TARGET_CONNECTIONS_DEFAULT;
	settings->idle_seconds = TARGET_IDLE_SECONDS_DEFAULT;
	while ((option = getopt_long(argc, argv, ":h", options, NULL)) >= 0) {
		enum status status = take_option(settings, option, argv[optind - 1]);

		if (status)
			return status;
	}
	if (optind != argc - 1)
		return usage_error("give one IMAGE; see kvssdd --help");
	settings->image = argv[optind];
	if (settings->standby && !is_ceph_name(settings->image))
		return usage_error("--standby needs an image in Ceph, rbd://POOL/IMAGE: "
				   "only there can a server be fenced");
	if (settings->standby && settings->read_only)
		return usage_error("--standby cannot go with --read-only: "
				   "after a takeover, hosts could no longer write");
	return check_network(settings);
}
