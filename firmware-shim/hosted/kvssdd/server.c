// SPDX-License-Identifier: MIT
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

#include "message.h"
#include "server.h"

#define EVENTS_AT_ONCE 256
#define STOP_MS 10000 /* no command stays in the core for half as long */
/* A sleep ends tens of microseconds late, which is much of a NAND read. So the last part is polled. */
#define POLLED_NS 200000U
#define NS_PER_SECOND (1000 * NS_PER_MS)

uint64_t server_clock_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * NS_PER_SECOND + (uint64_t)now.tv_nsec;
}

static void stop(struct server *server)
{
	server->stopping = true;
	server->stop_by_ms = server->now_ms + STOP_MS;
	if (server->tcp)
		tcp_stop(server->tcp);
	if (server->pci)
		server->pci->pci.stopping = true;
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

static void alarm_ready(struct watch *watch, uint32_t events)
{
	uint64_t count;

	(void)events;
	if (read(watch->fd, &count, sizeof(count)) > 0)
		container_of(watch, struct server, alarm)->alarm_ns = 0;
}

int server_add_drive(struct server *server, struct drive *drive, struct flash *flash,
		     struct cause *cause)
{
	int timer = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK);

	if (timer < 0)
		return cause_errno(cause, "timerfd");
	server->owner = (struct owner){ drive, PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP,
					PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP, 0 };
	owner_lock(&server->owner);
	server->drive = drive;
	server->flash = flash;
	if (!watch_start(&server->alarm, server->epoll, timer, EPOLLIN, alarm_ready) ||
	    !watch_start(&server->drive_events, server->epoll, drive_fd(drive), EPOLLIN,
			 drive_ready))
		return cause_errno(cause, "epoll");
	return 0;
}

void server_free(struct server *server)
{
	close(server->epoll);
	close(server->signals.fd);
	if (server->drive)
		close(server->alarm.fd);
}

static void keep_time(struct server *server)
{
	server->now_ms = server_clock_ns() / NS_PER_MS;
	if (server->tcp)
		server->tcp->target.now_ms = server->now_ms;
	if (server->pci)
		server->pci->pci.now_ms = server->now_ms;
}

static void tick(struct server *server)
{
	server->next_tick_ms = server->now_ms + TARGET_TICK_MS;
	if (server->tcp)
		target_tick(&server->tcp->target);
	if (server->pci)
		pcie_send_events(&server->pci->pci.pcie, server->now_ms);
}

/* Sets the alarm for the model's next event. True if that is too near to sleep. */
static bool await_flash(struct server *server)
{
	uint64_t next = flash_next(server->flash), alarm = next - POLLED_NS;
	struct itimerspec setting = {
		.it_value = { (time_t)(alarm / NS_PER_SECOND), (long)(alarm % NS_PER_SECOND) },
	};

	if (next == FW_NEVER)
		return false;
	if (next <= server_clock_ns() + POLLED_NS)
		return true;
	if (alarm != server->alarm_ns)
		timerfd_settime(server->alarm.fd, TFD_TIMER_ABSTIME, &setting, NULL);
	server->alarm_ns = alarm;
	return false;
}

static void report_failure(struct server *server)
{
	struct fw *fw = server->drive->fw;

	if (server->failure_reported || !fw_has_failed(fw))
		return;
	server->failure_reported = true;
	if (server->on_failure)
		server->on_failure();
	say("%s; the device takes no more writes until it is restarted",
	    fw_media_is_lost(fw) ? DRIVE_LOST : "a write or a flush has failed");
}

/* True if there is more to do without waiting. */
static bool take_turn(struct server *server)
{
	bool busy;

	if (server->now_ms >= server->next_tick_ms)
		tick(server);
	drive_reap(server->drive);
	if (server->flash)
		flash_poll(server->flash);
	busy = fw_run(server->drive->fw);
	if (server->tcp)
		busy |= tcp_serve(server->tcp);
	if (server->pci)
		busy |= pci_socket_serve(server->pci);
	drive_flush(server->drive);
	report_failure(server);
	return busy || (server->flash && await_flash(server));
}

static int timeout_ms(struct server *server)
{
	int ms = drive_timeout_ms(server->drive);

	if ((server->tcp && tcp_needs_ticks(server->tcp)) ||
	    (server->pci && server->pci->pci.pcie.connected))
		return ms < 0 ? TARGET_TICK_MS : MIN(ms, TARGET_TICK_MS);
	return ms;
}

static bool has_stopped(const struct server *server)
{
	bool answered = (!server->tcp || !server->tcp->target.queues.first) &&
			(!server->pci || pci_is_idle(&server->pci->pci));

	return server->stopping && (answered || server->now_ms > server->stop_by_ms);
}

/* A negative errno if it fails. */
static int await_events(struct server *server, struct epoll_event *events, int ms)
{
	struct owner *owner = &server->owner;
	int count;

	owner->loop_wakes_ms = ms < 0 ? UINT64_MAX : ms ? server->now_ms + (uint64_t)ms : 0;
	owner_unlock(owner);
	count = epoll_wait(server->epoll, events, EVENTS_AT_ONCE, ms);
	if (count < 0)
		count = -errno;
	owner_lock(owner);
	owner->loop_wakes_ms = 0;
	return count;
}

int server_run(struct server *server, struct cause *cause)
{
	struct epoll_event events[EVENTS_AT_ONCE];
	bool busy = true;

	for (server->wants_reload = false; !server->wants_reload;) {
		int count = await_events(server, events, busy ? 0 : timeout_ms(server));

		if (count < 0 && count != -EINTR)
			return cause_set(cause, count, "epoll: %s", strerror(-count));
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
