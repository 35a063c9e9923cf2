// SPDX-License-Identifier: MIT
/*
 * All state is in open file description locks, so it writes nothing and dies
 * with its process.
 *
 * The owner locks a range from byte 0, whose length says who it is: the kernel
 * reports no pid for such locks. Each waiter locks one byte far above, at the
 * time of its arrival, and may try for the image once no earlier byte is locked.
 * Waiters poll, because a blocking lock has neither a timeout nor an order.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "descriptor.h"
#include "lock.h"

#define TICKETS (1LL << 60)
#define PID_BITS 32
#define NAME_PREFIX "/memfd:"

#define US_PER_S 1000000LL
#define PATIENCE_S 20
#define SERVER_PATIENCE_US US_PER_S /* for one that is just stopping */
#define POLL_FIRST_US 100
#define POLL_BEHIND_US 2000
#define POLL_MAX_US 20000

static int64_t now_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * US_PER_S + now.tv_nsec / 1000;
}

static int set_range(int fd, short type, int64_t start, int64_t len)
{
	struct flock range = { .l_type = type, .l_start = start, .l_len = len };

	return fcntl(fd, F_OFD_SETLK, &range);
}

/* A lock of someone else's in the range; its type is F_UNLCK if there is none. */
static struct flock find_lock(int fd, int64_t start, int64_t len)
{
	struct flock range = { .l_type = F_WRLCK, .l_start = start, .l_len = len };

	if (fcntl(fd, F_OFD_GETLK, &range) || range.l_type == F_UNLCK)
		return (struct flock){ .l_type = F_UNLCK };
	return range;
}

/* A process's pid, and for a server one more than the descriptor that names it. */
static int64_t identity(const struct image_lock *lock)
{
	return (int64_t)(lock->name_fd + 1) << PID_BITS | getpid();
}

static bool is_ours(const struct flock *holder)
{
	return holder->l_type != F_UNLCK && holder->l_pid == -1 && holder->l_len;
}

static bool is_server(const struct flock *holder)
{
	return is_ours(holder) && holder->l_len >> PID_BITS;
}

/* Leaves name empty if /proc does not tell. */
static void read_name(const struct flock *holder, int pid, char *name, size_t size)
{
	char path[64], link[256] = "";
	FILE *file;

	name[0] = '\0';
	(void)snprintf(path, sizeof(path), "/proc/%d/fd/%d", pid,
		       (int)(holder->l_len >> PID_BITS) - 1);
	if (is_server(holder) && readlink(path, link, sizeof(link) - 1) > 0 &&
	    !strncmp(link, NAME_PREFIX, strlen(NAME_PREFIX))) {
		const char *text = link + strlen(NAME_PREFIX), *end = strstr(text, " (deleted)");

		(void)snprintf(name, size, "%.*s", end ? (int)(end - text) : 0, text);
		return;
	}
	(void)snprintf(path, sizeof(path), "/proc/%d/comm", pid);
	file = fopen(path, "re");
	if (!file)
		return;
	if (fgets(name, (int)size, file))
		name[strcspn(name, "\n")] = '\0';
	(void)fclose(file);
}

static int give_up(const struct flock *holder, int64_t waited_us, struct cause *cause)
{
	int pid = is_ours(holder) ? (int)(uint32_t)holder->l_len : holder->l_pid;
	char name[128], who[160] = "another process";

	if (pid > 0) {
		read_name(holder, pid, name, sizeof(name));
		for (char *c = name; *c; c++)
			if (*c < ' ' || *c > '~')
				*c = '?';
		(void)snprintf(who, sizeof(who), "%s (pid %d)", name[0] ? name : "a process", pid);
	}
	if (is_server(holder))
		return cause_set(cause, -EBUSY, "in use by %s; go through that server, or stop it",
				 who);
	return cause_set(cause, -EBUSY,
			 "still in use by %s after %lld s; KVSSD_WAIT sets how long to wait", who,
			 (long long)(waited_us / US_PER_S));
}

int image_lock_patience(int64_t *us, struct cause *cause)
{
	const char *text = getenv("KVSSD_WAIT");

	*us = PATIENCE_S * US_PER_S;
	if (!text || !*text)
		return 0;
	if (text[strspn(text, "0123456789")] || strlen(text) > 9)
		return cause_set(cause, -EINVAL, "KVSSD_WAIT is not a number of seconds");
	*us = strtol(text, NULL, 10) * US_PER_S;
	return 0;
}

static void pause_for_turn(bool first, int64_t waited_us)
{
	int64_t us = (first ? POLL_FIRST_US : POLL_BEHIND_US) + waited_us / 16;

	usleep((useconds_t)(us < POLL_MAX_US ? us : POLL_MAX_US));
}

/* 1 if we own the image now, 0 if another does. */
static int try_owning(const struct image_lock *lock, short type, struct cause *cause)
{
	if (!set_range(lock->fd, type, 0, identity(lock)))
		return 1;
	return errno == EAGAIN || errno == EACCES ? 0 : cause_errno(cause, "cannot lock it");
}

static int wait_in_line(const struct image_lock *lock, short type, int64_t ticket,
			struct cause *cause)
{
	int64_t since = now_us(), last_holder = -1, patience;
	int err = image_lock_patience(&patience, cause);

	while (!err) {
		struct flock holder = find_lock(lock->fd, 0, 1);
		bool unowned = holder.l_type == F_UNLCK;
		bool first = find_lock(lock->fd, TICKETS, ticket - TICKETS).l_type == F_UNLCK;
		int64_t waited;

		/* The clock runs for each owner anew: a long line is no failure. */
		if (holder.l_len != last_holder)
			since = now_us();
		last_holder = holder.l_len;
		waited = now_us() - since;

		/* If the image lies idle, those ahead of us have been stopped. */
		if (first || (unowned && waited > 5 * POLL_MAX_US)) {
			err = try_owning(lock, type, cause);
			if (err)
				return err < 0 ? err : 0;
		}
		if (!unowned &&
		    (waited >= patience || (is_server(&holder) && waited >= SERVER_PATIENCE_US)))
			return give_up(&holder, waited, cause);
		pause_for_turn(first, waited);
	}
	return err;
}

int image_lock_take(struct image_lock *lock, bool shared, const char *server, struct cause *cause)
{
	short type = shared ? F_RDLCK : F_WRLCK;
	int64_t ticket;
	int err;

	/* An empty memfd shows its name in /proc, to whoever may see the server. */
	if (server) {
		char name[128];

		(void)snprintf(name, sizeof(name), "%s", server);
		lock->name_fd = ABOVE_STDIO(memfd_create(name, MFD_CLOEXEC));
	}
	if (find_lock(lock->fd, TICKETS, 0).l_type == F_UNLCK) {
		err = try_owning(lock, type, cause);
		if (err)
			return err < 0 ? err : 0;
	}
	/* Without a ticket, as under a foreign lock of the whole file, we still wait. */
	ticket = TICKETS + 1 + now_us();
	(void)set_range(lock->fd, F_RDLCK, ticket, 1);
	err = wait_in_line(lock, type, ticket, cause);
	(void)set_range(lock->fd, F_UNLCK, ticket, 1);
	return err;
}

void image_lock_abandon(struct image_lock *lock)
{
	if (lock->name_fd >= 0)
		close(lock->name_fd);
	close(lock->fd);
	lock->fd = lock->name_fd = -1;
}

void image_lock_release(struct image_lock *lock)
{
	/* Closing is not enough while a child has yet to exec. */
	(void)set_range(lock->fd, F_UNLCK, 0, 0);
	image_lock_abandon(lock);
}
