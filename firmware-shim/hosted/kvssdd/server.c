// SPDX-License-Identifier: MIT
#include <errno.h>
#include <signal.h>
#include <sys/signalfd.h>
#include <time.h>
#include <unistd.h>

#include "server.h"

#define EVENTS_AT_ONCE 256
#define STOP_MS 10000 /* no command stays in the core for half as long */

static uint64_t clock_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / NS_PER_MS;
}

static void stop(struct server *server)
{
	server->stopping = true;
	server->stop_by_ms = server->now_ms + STOP_MS;
	tcp_stop(server->tcp);
}

static void signals_ready(struct watch *watch, uint32_t events)
{
	struct server *server = container_of(watch, struct server, signals);
	struct signalfd_siginfo info;

	(void)events;
	while (read(watch->fd, &info, sizeof(info)) == sizeof(info)) {
		if (info.ssi_signo == SIGHUP)
			server->wants_reload = true;
		else if (!server->stopping)
			stop(server);
	}
}

int server_init(struct server *server, struct cause *cause)
{
	sigset_t set;
	int signals;

	signal(SIGPIPE, SIG_IGN);
	signal(SIGXFSZ, SIG_IGN);
	sigemptyset(&set);
	sigaddset(&set, SIGTERM);
	sigaddset(&set, SIGINT);
	sigaddset(&set, SIGHUP);
	sigprocmask(SIG_BLOCK, &set, NULL);
	signals = signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
	if (signals < 0)
		return cause_errno(cause, "signalfd");
	server->epoll = epoll_create1(EPOLL_CLOEXEC);
	if (server->epoll < 0 ||
	    !watch_start(&server->signals, server->epoll, signals, EPOLLIN, signals_ready))
		return cause_errno(cause, "epoll");
	return 0;
}

static void drive_ready(struct watch *watch, uint32_t events)
{
	(void)events;
	drive_acknowledge(container_of(watch, struct server, drive_events)->drive);
}

int server_add_drive(struct server *server, struct drive *drive, struct cause *cause)
{
	server->drive = drive;
	if (!watch_start(&server->drive_events, server->epoll, drive_fd(drive), EPOLLIN,
			 drive_ready))
		return cause_errno(cause, "epoll");
	return 0;
}

void server_free(struct server *server)
{
	close(server->epoll);
	close(server->signals.fd);
}

static void keep_time(struct server *server)
{
	server->now_ms = clock_ms();
	server->tcp->target.now_ms = server->now_ms;
}

static void tick(struct server *server)
{
	server->next_tick_ms = server->now_ms + TARGET_TICK_MS;
	target_tick(&server->tcp->target);
}

/* True if there is more to do without waiting. */
static bool take_turn(struct server *server)
{
	bool busy;

	if (server->now_ms >= server->next_tick_ms)
		tick(server);
	drive_reap(server->drive);
	busy = fw_run(server->drive->fw);
	busy |= tcp_serve(server->tcp);
	drive_flush(server->drive);
	return busy;
}

static int timeout_ms(struct server *server)
{
	int ms = drive_timeout_ms(server->drive);

	if (tcp_needs_ticks(server->tcp))
		return ms < 0 ? TARGET_TICK_MS : MIN(ms, TARGET_TICK_MS);
	return ms;
}

static bool has_stopped(const struct server *server)
{
	return server->stopping &&
	       (!server->tcp->target.queues.first || server->now_ms > server->stop_by_ms);
}

int server_run(struct server *server, struct cause *cause)
{
	struct epoll_event events[EVENTS_AT_ONCE];
	bool busy = true;

	for (server->wants_reload = false; !server->wants_reload;) {
		int count = epoll_wait(server->epoll, events, EVENTS_AT_ONCE,
				       busy ? 0 : timeout_ms(server));

		if (count < 0 && errno != EINTR)
			return cause_errno(cause, "epoll");
		keep_time(server);
		for (int i = 0; i < count; i++) {
			struct watch *watch = events[i].data.ptr;

			watch->ready(watch, events[i].events);
		}
		busy = take_turn(server);
		if (has_stopped(server))
			return SERVER_STOPPED;
	}
	return SERVER_RELOAD;
}
