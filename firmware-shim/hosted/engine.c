// SPDX-License-Identifier: MIT
#include <poll.h>
#include <sched.h>
#include <time.h>

#include "engine.h"
#include "workers.h"

#define ENTRIES_FOR_HUGE_PAGES 2048
#define TURNS_FOR_HUGE_PAGES 1024 /* of one call, such as a long query */
#define TURNS_BEFORE_YIELDING 8 /* a sync takes a few, and a yield may cost a time slice */
#define ENTRIES_FOR_UNCONTENDED 16
/* The background thread runs the core only after the program has made no call for this long. */
#define IDLE_DELAY_NS 5000000L
#define NS_PER_S 1000000000L

/* Every call sets it, and the default model would cost each a call into the dynamic linker. */
static _Thread_local bool entered __attribute__((tls_model("initial-exec")));

static void count_handoff(struct engine *engine)
{
	__atomic_fetch_sub(&engine->lock_waiters, 1, __ATOMIC_RELAXED);
	__atomic_store_n(&engine->lock_handoffs, engine->lock_handoffs + 1, __ATOMIC_RELAXED);
}

static void take_lock(struct engine *engine)
{
	if (!pthread_mutex_trylock(&engine->lock))
		return;
	__atomic_fetch_add(&engine->lock_waiters, 1, __ATOMIC_RELAXED);
	pthread_mutex_lock(&engine->lock);
	count_handoff(engine);
}

/* A mutex is not fair: a thread in a long query would keep it to itself. */
static void yield_lock(struct engine *engine)
{
	unsigned int lock_handoffs = engine->lock_handoffs;

	if (!__atomic_load_n(&engine->lock_waiters, __ATOMIC_RELAXED))
		return;
	pthread_mutex_unlock(&engine->lock);
	while (__atomic_load_n(&engine->lock_handoffs, __ATOMIC_RELAXED) == lock_handoffs)
		sched_yield();
	take_lock(engine);
}

static void wake_poller(struct engine *engine)
{
	engine->polling_until = 0;
	drive_wake(&engine->drive);
}

static void broadcast_event(struct engine *engine)
{
	engine->has_event = false;
	if (!engine->event_waiters)
		return;
	/* Each needs the lock to return from its wait, so yield_lock() must count it. */
	__atomic_fetch_add(&engine->lock_waiters, engine->event_waiters, __ATOMIC_RELAXED);
	engine->event_waiters = 0;
	engine->generation++;
	pthread_cond_broadcast(&engine->event);
}

static void wait_for_event(struct engine *engine)
{
	engine->event_waiters++;
	for (uint64_t generation = engine->generation; generation == engine->generation;)
		pthread_cond_wait(&engine->event, &engine->lock);
	count_handoff(engine);
}

bool engine_turn(struct engine *engine)
{
	bool ready;

	drive_reap(&engine->drive);
	ready = fw_run(engine->drive.fw);
	if (engine->gather.expected)
		ready |= gather_review(&engine->gather, engine->drive.fw);
	drive_flush(&engine->drive);
	if (engine->has_event)
		broadcast_event(engine);
	if (engine->polling && engine->polling_until &&
	    (ready || fw_next_timer(engine->drive.fw) < engine->polling_until ||
	     (engine->gather.expected && !engine->polling_for_gather)))
		wake_poller(engine);
	return ready;
}

void engine_announce(struct engine *engine, const void *subject)
{
	engine->has_event = true;
	if (engine->polling && engine->polling_until && engine->polling_for == subject)
		wake_poller(engine);
}

static void sleep_until_event(struct engine *engine, const void *subject)
{
	struct pollfd ready = { .fd = drive_fd(&engine->drive), .events = POLLIN };
	int64_t ns;

	if (engine->polling) {
		wait_for_event(engine);
		return;
	}
	ns = gather_limit_sleep(&engine->gather, drive_timeout_ms(&engine->drive) * 1000000LL);
	engine->polling = true;
	engine->polling_for = subject;
	engine->polling_until = fw_next_timer(engine->drive.fw);
	engine->polling_for_gather = engine->gather.expected;
	pthread_mutex_unlock(&engine->lock);
	if (ppoll(&ready, 1, ns < 0 ? NULL : &(struct timespec){ ns / NS_PER_S, ns % NS_PER_S },
		  NULL) > 0)
		drive_acknowledge(&engine->drive);
	take_lock(engine);
	engine->polling = false;
}

/* If no thread polls any more, wakes the sleeping ones, so that one of them takes over. */
static void pass_on_polling(struct engine *engine)
{
	if (engine->has_event || !engine->polling)
		broadcast_event(engine);
}

void engine_await(struct engine *engine, bool (*arrived)(const void *), const void *subject)
{
	for (unsigned int turns = 1; !arrived(subject); turns++) {
		bool ready = engine_turn(engine);

		if (arrived(subject))
			break;
		if (turns == TURNS_FOR_HUGE_PAGES)
			drive_use_huge_pages(&engine->drive);
		if (!ready)
			sleep_until_event(engine, subject);
		else if (turns > TURNS_BEFORE_YIELDING)
			yield_lock(engine);
	}
}

static bool has_work(struct engine *engine)
{
	return drive_is_busy(&engine->drive) || engine->gather.expected ||
	       !fw_is_settled(engine->drive.fw) || fw_next_timer(engine->drive.fw) != FW_NEVER;
}

/* Waits until the program has made no call for a while. It drops the lock, so as not to contend. */
static void wait_until_idle(struct engine *engine)
{
	uint64_t entries;

	pthread_mutex_unlock(&engine->lock);
	pthread_mutex_lock(&engine->background_lock);
	do {
		struct timespec until;

		entries = __atomic_load_n(&engine->entries, __ATOMIC_RELAXED);
		clock_gettime(CLOCK_MONOTONIC, &until);
		until.tv_sec += (until.tv_nsec + IDLE_DELAY_NS) / NS_PER_S;
		until.tv_nsec = (until.tv_nsec + IDLE_DELAY_NS) % NS_PER_S;
		if (!engine->closing)
			pthread_cond_clockwait(&engine->background_stop, &engine->background_lock,
					       CLOCK_MONOTONIC, &until);
	} while (!engine->closing &&
		 entries != __atomic_load_n(&engine->entries, __ATOMIC_RELAXED));
	pthread_mutex_unlock(&engine->background_lock);
	pthread_mutex_lock(&engine->lock);
}

static void work_while_idle(struct engine *engine)
{
	uint64_t entries = engine->entries;

	while (entries == engine->entries && !engine->callers && !engine->closing) {
		if (engine_turn(engine)) {
			yield_lock(engine);
		} else if (has_work(engine)) {
			sleep_until_event(engine, NULL);
		} else {
			pass_on_polling(engine);
			engine->background_parked = true;
			while (engine->background_parked && !engine->closing)
				pthread_cond_wait(&engine->background_unpark, &engine->lock);
		}
	}
	pass_on_polling(engine);
}

static void *background_main(void *arg)
{
	struct engine *engine = arg;

	pthread_mutex_lock(&engine->lock);
	while (!engine->closing) {
		wait_until_idle(engine);
		work_while_idle(engine);
	}
	pthread_mutex_unlock(&engine->lock);
	return NULL;
}

/* If no thread can be had, the work goes on with the program's next call. */
static void unpark_background(struct engine *engine)
{
	if (!engine->background_started)
		engine->background_started = !start_thread_without_signals(
			&engine->background, "kvssd-upkeep", background_main, engine);
	engine->background_parked = !engine->background_started;
	pthread_cond_signal(&engine->background_unpark);
}

void engine_enter(struct engine *engine)
{
	entered = true;
	take_lock(engine);
	engine->callers++;
	__atomic_store_n(&engine->entries, engine->entries + 1, __ATOMIC_RELAXED);
	if (!pthread_equal(engine->last_caller, pthread_self()) || engine->callers > 1 ||
	    __atomic_load_n(&engine->lock_waiters, __ATOMIC_RELAXED)) {
		engine->last_caller = pthread_self();
		engine->last_contended = engine->entries;
	}
	if (engine->entries == ENTRIES_FOR_HUGE_PAGES)
		drive_use_huge_pages(&engine->drive);
}

bool engine_is_uncontended(const struct engine *engine)
{
	return !engine->last_contended ||
	       engine->entries - engine->last_contended > ENTRIES_FOR_UNCONTENDED;
}

unsigned int engine_waiters(const struct engine *engine)
{
	return __atomic_load_n(&engine->lock_waiters, __ATOMIC_RELAXED);
}

void engine_leave(struct engine *engine)
{
	bool ready = engine_turn(engine);

	engine->callers--;
	pass_on_polling(engine);
	if (engine->background_parked && (ready || has_work(engine)))
		unpark_background(engine);
	engine_unlock(engine);
}

bool engine_try_lock(struct engine *engine)
{
	entered = true;
	entered = !pthread_mutex_trylock(&engine->lock);
	return entered;
}

void engine_unlock(struct engine *engine)
{
	pthread_mutex_unlock(&engine->lock);
	entered = false;
}

bool engine_is_entered(void)
{
	return entered;
}

int engine_open(struct engine *engine, const char *path, struct cause *cause)
{
	const struct drive_options options = { 0 };

	*engine = (struct engine){
		.lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP,
		.event = PTHREAD_COND_INITIALIZER,
		.last_caller = pthread_self(),
		.background_lock = PTHREAD_MUTEX_INITIALIZER,
		.background_stop = PTHREAD_COND_INITIALIZER,
		.background_unpark = PTHREAD_COND_INITIALIZER,
		.background_parked = true,
	};
	return drive_open(&engine->drive, path, &options, cause);
}

static void stop_background(struct engine *engine)
{
	take_lock(engine);
	pthread_mutex_lock(&engine->background_lock);
	engine->closing = true;
	pthread_mutex_unlock(&engine->background_lock);
	pthread_mutex_unlock(&engine->lock);
	pthread_cond_signal(&engine->background_stop);
	pthread_cond_signal(&engine->background_unpark);
	drive_wake(&engine->drive);
	pthread_join(engine->background, NULL);
}

int engine_close(struct engine *engine, struct cause *cause)
{
	if (engine->background_started)
		stop_background(engine);
	engine_for_each_reader(engine, reader_close);
	return drive_close(&engine->drive, cause);
}
