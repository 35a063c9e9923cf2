// SPDX-License-Identifier: MIT
#include <semaphore.h>
#include <time.h>
#include <unistd.h>

#include "message.h"
#include "settings.h"
#include "tenure.h"
#include "workers.h"

#define UNLEASED_MS 4000 /* a drive that has no lease counts as having this much left */

static struct {
	const struct drive *drive;
	const char *image;
	const struct floating *floating;
	pthread_t thread;
	bool has_thread;
	sem_t end;
} tenure;

/* It closes nothing in good order: that would send the answers that wait, and try to write. */
static void resign(const struct cause *cause)
{
	static pthread_mutex_t first = PTHREAD_MUTEX_INITIALIZER;

	pthread_mutex_lock(&first);
	if (tenure.floating)
		floating_drop(tenure.floating);
	say("%s: %s; stopping", tenure.image, cause->text);
	_exit(STATUS_FAILED);
}

static int lease_ms(bool wait)
{
	struct cause cause;
	int left = tenure.drive->leased ? drive_lease_ms(tenure.drive, wait, &cause) : UNLEASED_MS;

	if (left < 0)
		resign(&cause);
	return left;
}

void tenure_check(void)
{
	(void)lease_ms(true);
}

void tenure_resign(void)
{
	/* If a write or a flush failed, the lease has ended with Ceph's own error. */
	(void)lease_ms(false);
	resign(&(struct cause){ "the device has failed, and takes no more writes" });
}

static int hold_address(int left_ms, struct cause *cause)
{
	if (!tenure.floating || left_ms < 1000)
		return 0;
	return floating_hold(tenure.floating, (uint32_t)left_ms / 1000, cause);
}

static bool ends_within_a_second(void)
{
	struct timespec until;

	clock_gettime(CLOCK_MONOTONIC, &until);
	until.tv_sec++;
	return !sem_clockwait(&tenure.end, CLOCK_MONOTONIC, &until);
}

static void *tenure_main(void *unused)
{
	bool had_lapsed = false, had_failed = false;

	while (!ends_within_a_second()) {
		int left = lease_ms(false);
		struct cause cause;
		bool failed = hold_address(left, &cause);

		if (had_lapsed != !left)
			say("%s: %s", tenure.image,
			    left ? "the lease is renewed; serving again" :
				   "the lease has lapsed; hosts get no answer until Ceph renews it");
		if (failed && !had_failed)
			say("--float %s: %s", tenure.floating->interface, cause.text);
		had_lapsed = !left;
		had_failed = failed;
	}
	return unused;
}

int tenure_begin(const struct drive *drive, const char *image, const struct floating *floating,
		 struct cause *cause)
{
	int err;

	tenure.drive = drive;
	tenure.image = image;
	tenure.floating = floating;
	if (!drive->leased && !floating)
		return 0;
	err = hold_address(lease_ms(true), cause);
	if (err)
		return err;
	sem_init(&tenure.end, 0, 0);
	err = start_thread_without_signals(&tenure.thread, "kvssdd-tenure", tenure_main, NULL);
	tenure.has_thread = !err;
	return err ? cause_set(cause, err, "cannot start a thread") : 0;
}

void tenure_end(void)
{
	if (tenure.has_thread) {
		sem_post(&tenure.end);
		pthread_join(tenure.thread, NULL);
	}
	if (tenure.floating)
		floating_drop(tenure.floating);
}
