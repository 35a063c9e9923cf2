// SPDX-License-Identifier: MIT
/* kvssdd: serves an image or a block device as an NVMe/TCP target. */
#include <fcntl.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "message.h"
#include "server.h"
#include "size.h"
#include "socket.h"

#define CONNECTIONS_MAX 4096
#define IDLE_SECONDS_MAX (365 * 86400)

enum status {
	STATUS_OK = 0,
	STATUS_USAGE = 2,
	STATUS_FAILED = 3,
};

struct settings {
	const char *image;
	const char *listen;
	const char *hosts;
	uint64_t memory;
	uint32_t max_connections;
	uint32_t idle_seconds;
	bool read_only;
};

struct daemon {
	struct settings settings;
	union address address;
	struct hosts hosts[2]; /* the one in force, and room for the next */
	struct drive drive;
	struct tcp tcp;
	int listener;
	struct server server;
	struct cause cause;
};

static const char help[] =
	"Usage: kvssdd IMAGE [OPTION...]\n"
	"Serve a kvssd image or block device over NVMe/TCP, until SIGTERM.\n"
	"\n"
	"  --listen HOST:PORT      default 127.0.0.1:4420; port 0 picks a free one\n"
	"  --memory SIZE           the firmware's memory; default 256M\n"
	"  --hosts FILE            each host's key and tenants; SIGHUP reads it again\n"
	"  --max-connections N     default 200; a client takes two or more\n"
	"  --idle-timeout SECONDS  drop a host that is silent for so long; default 3600\n"
	"  --read-only             never write to IMAGE\n"
	"  --help, --version\n"
	"\n"
	"Without --hosts it listens on loopback only, and admits root and its own user.\n"
	"\n"
	"Examples:\n"
	"  kvctl format data.img --size 4G\n"
	"  kvssdd data.img &\n"
	"  kvctl create nvme-tcp://127.0.0.1:4420 alice\n";

static const struct option options[] = {
	{ "listen", required_argument, NULL, 'l' },
	{ "memory", required_argument, NULL, 'm' },
	{ "hosts", required_argument, NULL, 'H' },
	{ "max-connections", required_argument, NULL, 'c' },
	{ "idle-timeout", required_argument, NULL, 'i' },
	{ "read-only", no_argument, NULL, 'r' },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{},
};

#define usage_error(...) (say(__VA_ARGS__), STATUS_USAGE)

static int failure(const char *subject, const struct cause *cause)
{
	say("%s: %s", subject, cause->text);
	return STATUS_FAILED;
}

static int take_option(struct settings *settings, int option, const char *word)
{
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

static int parse_arguments(struct settings *settings, int argc, char **argv)
{
	int option;

	settings->listen = "127.0.0.1:" NVMF_DEFAULT_PORT;
	settings->max_connections = TARGET_CONNECTIONS_DEFAULT;
	settings->idle_seconds = TARGET_IDLE_SECONDS_DEFAULT;
	while ((option = getopt_long(argc, argv, ":h", options, NULL)) >= 0) {
		int status = take_option(settings, option, argv[optind - 1]);

		if (status)
			return status;
	}
	if (optind != argc - 1)
		return usage_error("give one IMAGE; see kvssdd --help");
	settings->image = argv[optind];
	return STATUS_OK;
}

static void reload_hosts(struct daemon *daemon)
{
	bool second = daemon->tcp.target.hosts == &daemon->hosts[1];
	const char *path = daemon->settings.hosts;

	if (!path)
		return;
	if (hosts_load(&daemon->hosts[!second], path, &daemon->cause)) {
		say("%s: %s; the hosts stay as they were", path, daemon->cause.text);
		return;
	}
	target_set_hosts(&daemon->tcp.target, &daemon->hosts[!second]);
	hosts_free(&daemon->hosts[second]);
	say("%s: read again; hosts: %zu", path, daemon->hosts[!second].count);
}

static int serve(struct daemon *daemon, const char *where)
{
	const struct settings *settings = &daemon->settings;
	struct target *target = &daemon->tcp.target;
	struct cause *cause = &daemon->cause;
	int outcome;

	target->fw = daemon->drive.fw;
	target->hosts = settings->hosts ? &daemon->hosts[0] : NULL;
	target->max_connections = settings->max_connections;
	target->idle_ms = settings->idle_seconds * 1000ULL;
	if (!target_init(target)) {
		cause_errno(cause, NULL);
		return failure("buffers", cause);
	}
	if (socket_listen(daemon->listener, cause) ||
	    (!target->hosts && socket_check_user_lookup(&daemon->address, cause)) ||
	    tcp_start(&daemon->tcp, daemon->server.epoll, daemon->listener, cause) ||
	    server_add_drive(&daemon->server, &daemon->drive, cause))
		return failure(where, cause);
	printf("listening on %s as %s\n", where, target->nqn);
	fflush(stdout);

	daemon->server.tcp = &daemon->tcp;
	while ((outcome = server_run(&daemon->server, cause)) == SERVER_RELOAD)
		reload_hosts(daemon);
	return outcome < 0 ? failure(where, cause) : STATUS_OK;
}

/* Whoever can read the image reads every tenant. A drive's group, disk, is root's equal. */
static void check_privacy(const char *image)
{
	struct stat st;

	if (!stat(image, &st) && st.st_mode & (S_ISBLK(st.st_mode) ? S_IROTH : S_IROTH | S_IRGRP))
		say("%s: other users can read it, and so every tenant; chmod go= ends that", image);
}

static int open_and_serve(struct daemon *daemon)
{
	const struct settings *settings = &daemon->settings;
	char where[ADDRESS_TEXT_SIZE], name[ADDRESS_TEXT_SIZE + 32];
	struct drive_options drive_options = {
		.memory = settings->memory,
		.server = name,
		.never_block = true,
		.read_only = settings->read_only,
	};
	int status;

	address_text(&daemon->address, where);
	snprintf(name, sizeof(name), "kvssdd at %s", where);
	if (drive_open(&daemon->drive, settings->image, &drive_options, &daemon->cause))
		return failure(settings->image, &daemon->cause);
	check_privacy(settings->image);
	drive_use_huge_pages(&daemon->drive);
	status = serve(daemon, where);
	if (drive_close(&daemon->drive, &daemon->cause))
		status = failure(settings->image, &daemon->cause);
	return status;
}

static void raise_file_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit))
		return;
	limit.rlim_cur = limit.rlim_max;
	setrlimit(RLIMIT_NOFILE, &limit);
}

/* Or a socket could become descriptor 1 or 2, and a peer would get our messages. */
static void fill_standard_descriptors(void)
{
	int fd;

	do
		fd = open("/dev/null", O_RDWR);
	while (fd >= 0 && fd <= STDERR_FILENO);
	if (fd >= 0)
		close(fd);
}

int main(int argc, char **argv)
{
	static struct daemon daemon;
	const struct settings *settings = &daemon.settings;
	int status = parse_arguments(&daemon.settings, argc, argv);

	if (status)
		return status;
	fill_standard_descriptors();
	if (address_parse(settings->listen, &daemon.address, &daemon.cause))
		return usage_error("--listen %s: %s", settings->listen, daemon.cause.text);
	if (!settings->hosts && !address_is_loopback(&daemon.address))
		return usage_error(
			"%s is not loopback, so hosts need DH-HMAC-CHAP keys: give --hosts FILE",
			settings->listen);
	if (settings->hosts && hosts_load(&daemon.hosts[0], settings->hosts, &daemon.cause))
		return failure(settings->hosts, &daemon.cause);
	raise_file_limit();
	daemon.listener = socket_bind(&daemon.address, &daemon.cause);
	if (daemon.listener < 0)
		return failure(settings->listen, &daemon.cause);
	if (server_init(&daemon.server, &daemon.cause))
		return failure(settings->image, &daemon.cause);

	status = open_and_serve(&daemon);
	server_free(&daemon.server);
	target_free(&daemon.tcp.target);
	return status;
}
