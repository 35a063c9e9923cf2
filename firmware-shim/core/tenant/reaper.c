// SPDX-License-Identifier: MIT
/*
 * The reaper is a fiber that runs while any record has an expiry. It expires the records of idle
 * tenants, and secures the time ahead of need, so that commands seldom wait for a flush.
 */
#include "log/savepoint.h"
#include "tenant/tenant.h"

#define PAUSE_MIN_MS (CLOCK_LEASE_MS / 4)
#define PAUSE_MAX_MS 10000U /* the calendar may leap meanwhile */
#define GRACE_MS 1000U /* a mount that ends sooner, and has only read, is not made to write */

static uint64_t earliest(const struct tenants *tenants)
{
	uint64_t next = FW_NEVER;

	for (uint32_t i = 0; i < tenants->count; i++)
		if (tenants->table[i]->expiry.next)
			next = MIN(next, tenants->table[i]->expiry.next);
	return next;
}

static uint64_t count_expiring(const struct log *log)
{
	return log->expiring + log->savepoints.kept.expiring;
}

int tenants_expire(struct tenants *tenants, uint64_t *deadline)
{
	struct tenant *tenant;
	bool some = false;
	int err = 0;

	if (earliest(tenants) == FW_NEVER)
		return 0;
	for (uint32_t nsid = 0; !err && (tenant = tenant_from(tenants, nsid + 1));) {
		uint64_t expiring = count_expiring(&tenant->log);
		struct account *payer;

		nsid = tenant->info.nsid;
		if (tenant->expiry.damaged)
			continue;
		tenant_hold(tenant);
		payer = fiber_charge(tenants->sched, &tenant->account);
		err = tenant_try_expire(tenant, deadline);
		some |= count_expiring(&tenant->log) < expiring;
		fiber_charge(tenants->sched, payer);
		tenant_put(tenant);
	}
	return err ?: some;
}

/* A tenant that is damaged stays due, and must not keep an idle device writing. */
static bool needs_lease(const struct tenants *tenants, uint64_t until)
{
	for (uint32_t i = 0; i < tenants->count; i++) {
		const struct tenant *tenant = tenants->table[i];

		if (log_has_expiring(&tenant->log) && tenant->expiry.next <= until &&
		    !tenant->expiry.damaged && tenant_is_readable(tenant))
			return true;
	}
	return false;
}

static void reap(void *arg)
{
	struct tenants *tenants = arg;
	struct reaper *reaper = &tenants->reaper;
	struct device *dev = tenants->dev;

	/* Unless the next root says that the hosts' time was set back, time stands still. */
	clock_now(dev);
	if (dev->clock.was_set_back)
		checkpoint_soon(dev);
	dev->clock.was_set_back = false;
	if (dev->state == DEVICE_READING)
		wait_until(tenants->sched, &reaper->wanted, clock_after(dev, GRACE_MS));
	while (!device_is_closing(dev) && earliest(tenants) != FW_NEVER) {
		uint64_t soon = clock_now(dev) + CLOCK_LEASE_MS / 2, deadline = 0, pause;

		if (needs_lease(tenants, soon))
			clock_secure(dev, soon);
		if (tenants_expire(tenants, &deadline) < 0 || device_is_closing(dev)) {
			fiber_yield(tenants->sched);
			continue;
		}
		reaper->wakes_for = earliest(tenants);
		pause = reaper->wakes_for - MIN(reaper->wakes_for, soon);
		if (reaper->wakes_for != FW_NEVER)
			wait_until(tenants->sched, &reaper->wanted,
				   clock_after(dev, CLAMP(pause, PAUSE_MIN_MS, PAUSE_MAX_MS)));
	}
	reaper->running = false;
	wake_all(&dev->idle);
}

void reaper_kick(struct tenants *tenants)
{
	struct reaper *reaper = &tenants->reaper;
	enum device_state state = tenants->dev->state;

	reaper->wakes_for = 0;
	wake_all(&reaper->wanted);
	if (!reaper->running && (state == DEVICE_READING || state == DEVICE_WRITING) &&
	    earliest(tenants) != FW_NEVER)
		reaper->running =
			!fiber_spawn(tenants->sched, reap, tenants, &tenants->sched->account);
}
