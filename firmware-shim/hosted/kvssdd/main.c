// SPDX-License-Identifier: MIT
/* kvssdd: serves an image or a block device as an NVMe/TCP target, or as a PCIe device. */
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "descriptor.h"
#include "message.h"
#include "server.h"
#include "settings.h"
#include "tenure.h"

struct daemon {
	struct settings settings;
	struct hosts hosts[2]; /* the one in force, and room for the next */
	int listener;
	char where[ADDRESS_TEXT_SIZE]; /* the listener's address */
	struct floating floating;
	struct drive drive;
	struct flash flash;
	struct tcp tcp;
	struct pci_socket pci;
	struct server server;
	struct cause cause;
};

static int failure(const char *subject, const struct cause *cause)
{
	say("%s: %s", subject, cause->text);
	return STATUS_FAILED;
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

static int start_tcp(struct daemon *daemon)
{
	const struct settings *settings = &daemon->settings;
	struct target *target = &daemon->tcp.target;
	struct cause *cause = &daemon->cause;

	target->fw = daemon->drive.fw;
	target->hosts = settings->hosts ? &daemon->hosts[0] : NULL;
	target->max_connections = settings->max_connections;
	target->idle_ms = settings->idle_seconds * 1000ULL;
	if (!target_init(target))
		return cause_errno(cause, "buffers");
	daemon->server.tcp = &daemon->tcp;
	/* Only the event loop keeps the time of a NAND model, and raises interrupts. */
	if (!settings->has_nand && !settings->vfio_user)
		daemon->tcp.owner = &daemon->server.owner;
	return socket_listen(daemon->listener, cause) ||
	       (!target->hosts && socket_check_user_lookup(&settings->address, cause)) ||
	       tcp_start(&daemon->tcp, daemon->server.epoll, daemon->listener, cause);
}

static int start_pci(struct daemon *daemon)
{
	int err = pci_socket_start(&daemon->pci, daemon->server.epoll, daemon->settings.vfio_user,
				   daemon->drive.fw, &daemon->cause);

	daemon->server.pci = &daemon->pci;
	daemon->pci.pci.before_answer = daemon->drive.leased ? tenure_check : NULL;
	return err;
}

/* Scripts wait for these lines, so they come when all is ready. */
static void announce(const struct daemon *daemon)
{
	char nqn[FW_NQN_SIZE];

	fw_subsystem_nqn(daemon->drive.fw, nqn);
	if (daemon->server.tcp)
		printf("listening on %s as %s\n", daemon->where, nqn);
	if (daemon->server.pci)
		printf("listening on %s as %s\n", daemon->settings.vfio_user, nqn);
	fflush(stdout);
}

static int serve(struct daemon *daemon)
{
	const struct settings *settings = &daemon->settings;
	struct flash *flash = settings->has_nand ? &daemon->flash : NULL;
	struct cause *cause = &daemon->cause;
	int outcome;

	if (server_add_drive(&daemon->server, &daemon->drive, flash, cause))
		return failure(settings->image, cause);
	if (settings->listen && start_tcp(daemon))
		return failure(daemon->where, cause);
	if (settings->vfio_user && start_pci(daemon))
		return failure(settings->vfio_user, cause);
	/* A standby may have waited for months. */
	if (settings->standby && daemon->server.tcp)
		reload_hosts(daemon);
	if (tenure_begin(&daemon->drive, settings->image,
			 settings->float_on ? &daemon->floating : NULL, cause))
		return failure(settings->float_on ?: settings->image, cause);
	daemon->server.on_failure = settings->standby ? tenure_resign : NULL;
	announce(daemon);
	while ((outcome = server_run(&daemon->server, cause)) == SERVER_RELOAD)
		reload_hosts(daemon);
	tcp_end_threads(&daemon->tcp);
	return outcome < 0 ? failure(settings->image, cause) : STATUS_OK;
}

/* Lets a researcher see whether this machine kept up with the model. */
static void report_tally(const char *kind, const struct flash_tally *tally)
{
	double divisor = 1000.0 * (double)tally->count;

	if (tally->count)
		say("nand: %" PRIu64
		    " %s, on average %.1f us in the model and %.1f us on the clock",
		    tally->count, kind, (double)tally->model_ns / divisor,
		    (double)tally->real_ns / divisor);
}

/* Whoever can read the image reads every tenant. A drive's group, disk, is root's equal. */
static void check_privacy(const char *image)
{
	struct stat st;

	if (!stat(image, &st) && st.st_mode & (S_ISBLK(st.st_mode) ? S_IROTH : S_IROTH | S_IRGRP))
		say("%s: other users can read it, and so every tenant; chmod go= ends that", image);
}

static void announce_holder(const char *holder)
{
	say("standing by for %s", holder);
}

static void leave(int signal)
{
	(void)signal;
	_exit(STATUS_OK);
}

/* A standby has promised nothing before it serves, so a signal may end it at any point. */
static int open_drive(struct daemon *daemon, const struct drive_options *options)
{
	sigset_t stops, old;
	int err;

	sigemptyset(&stops);
	if (options->stand_by) {
		sigaddset(&stops, SIGTERM);
		sigaddset(&stops, SIGINT);
		signal(SIGTERM, leave);
		signal(SIGINT, leave);
	}
	pthread_sigmask(SIG_UNBLOCK, &stops, &old);
	err = drive_open(&daemon->drive, daemon->settings.image, options, &daemon->cause);
	pthread_sigmask(SIG_SETMASK, &old, NULL);
	signal(SIGTERM, SIG_DFL);
	signal(SIGINT, SIG_DFL);
	return err;
}

static int open_and_serve(struct daemon *daemon)
{
	const struct settings *settings = &daemon->settings;
	char name[128];
	struct drive_options drive_options = {
		.memory = settings->memory,
		.server = name,
		.stand_by = settings->standby ? announce_holder : NULL,
		.never_block = true,
		.read_only = settings->read_only,
		.wrap_port = settings->has_nand ? flash_wrap : NULL,
		.wrap_arg = &daemon->flash,
	};
	int status;

	daemon->flash.timing = settings->nand;
	daemon->flash.clock = server_clock_ns;
	snprintf(name, sizeof(name), "kvssdd at %s",
		 settings->listen ? daemon->where : settings->vfio_user);
	if (open_drive(daemon, &drive_options))
		return failure(settings->image, &daemon->cause);
	check_privacy(settings->image);
	drive_use_huge_pages(&daemon->drive);
	status = serve(daemon);
	pci_socket_close(&daemon->pci);
	tenure_end();
	if (drive_close(&daemon->drive, &daemon->cause))
		status = failure(settings->image, &daemon->cause);
	report_tally("reads", &daemon->flash.reads);
	report_tally("writes", &daemon->flash.appends);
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

int main(int argc, char **argv)
{
	static struct daemon daemon;
	struct settings *settings = &daemon.settings;
	int status = settings_parse(settings, argc, argv);

	if (status)
		return status;
	/* Or a socket could become descriptor 1 or 2, and a peer would get our messages. */
	(void)reserve_standard_descriptors();
	if (settings->hosts && hosts_load(&daemon.hosts[0], settings->hosts, &daemon.cause))
		return failure(settings->hosts, &daemon.cause);
	raise_file_limit();
	if (settings->float_on && floating_open(&daemon.floating, settings->float_on,
						&settings->address, &daemon.cause)) {
		say("--float %s: %s", settings->float_on, daemon.cause.text);
		return STATUS_FAILED;
	}
	if (settings->listen) {
		daemon.listener =
			socket_bind(&settings->address, settings->float_on, &daemon.cause);
		if (daemon.listener < 0)
			return failure(settings->listen, &daemon.cause);
		address_text(&settings->address, daemon.where);
	}
	if (server_init(&daemon.server, &daemon.cause))
		return failure(settings->image, &daemon.cause);

	status = open_and_serve(&daemon);
	server_free(&daemon.server);
	flash_free(&daemon.flash);
	target_free(&daemon.tcp.target);
	return status;
}
