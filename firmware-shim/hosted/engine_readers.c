// SPDX-License-Identifier: MIT
/*
 * The readers of an engine, one for each thread that makes many gets.
 *
 * Each such thread has a number, which is the same for all engines, and an engine keeps its readers
 * by that number. A thread that ends gives only the number back, and the next to take it inherits
 * the readers. So neither a thread's end nor an engine's has to look for the other.
 */
#include "engine.h"

#define GETS_FOR_READERS 64 /* a short process needs none */

static bool numbers_taken[ENGINE_READERS]; /* atomic; 0 is no number */
static _Thread_local unsigned int own_number __attribute__((tls_model("initial-exec")));
static pthread_key_t number_key;
static bool has_key;

static void give_number_back(void *taken)
{
	own_number = 0;
	__atomic_store_n((bool *)taken, false, __ATOMIC_RELEASE);
}

static void make_key(void)
{
	has_key = !pthread_key_create(&number_key, give_number_back);
}

static void take_number(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, make_key);
	for (unsigned int i = 1; has_key && i < ENGINE_READERS; i++) {
		if (__atomic_load_n(&numbers_taken[i], __ATOMIC_RELAXED) ||
		    __atomic_exchange_n(&numbers_taken[i], true, __ATOMIC_ACQUIRE))
			continue;
		own_number = i;
		if (pthread_setspecific(number_key, &numbers_taken[i]))
			give_number_back(&numbers_taken[i]);
		return;
	}
}

bool engine_get(struct engine *engine, struct fw_get *get, bool may_block)
{
	struct reader *reader = engine->readers[own_number];

	if (!reader)
		return false;
	reader->may_block = may_block;
	if (!fw_reader_get(reader->core, get))
		return false;
	if (fw_reader_has_news(reader->core) && engine_try_lock(engine)) {
		fw_reader_report(reader->core, 0);
		engine_unlock(engine);
	}
	return true;
}

void engine_prepare_reader(struct engine *engine, const struct fw_host *host, uint32_t nsid)
{
	struct reader **reader;

	if (engine->owner_gets < GETS_FOR_READERS) {
		engine->owner_gets++;
		return;
	}
	if (!own_number)
		take_number();
	reader = &engine->readers[own_number];
	if (own_number && !*reader)
		*reader = reader_open(&engine->drive, host);
	if (*reader)
		fw_reader_report((*reader)->core, nsid);
}

void engine_for_each_reader(struct engine *engine, void (*end)(struct reader *reader))
{
	for (unsigned int i = 1; i < ENGINE_READERS; i++)
		if (engine->readers[i])
			end(engine->readers[i]);
}
