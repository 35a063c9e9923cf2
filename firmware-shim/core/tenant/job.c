// SPDX-License-Identifier: MIT
#include "tenant/tenant.h"

/* Sorting waits for a pause in a bulk load, unless somebody needs it. */
#define BULK_PAUSE_NS (200 * NS_PER_MS)

bool job_must_stop(const struct tenant *tenant)
{
	return tenant->destroyed || tenant->log.being_repaired || device_is_closing(tenant->dev);
}

static struct index *index_to_build(const struct tenant *tenant)
{
	for (uint32_t i = 0; i < tenant->index_count; i++)
		if (index_is_building(tenant->indexes[i]) && !tenant->indexes[i]->build_error)
			return tenant->indexes[i];
	return NULL;
}

bool job_is_owed(const struct tenant *tenant)
{
	if (tenant->log.unsorted_from)
		return !tenant->sort_error;
	return index_to_build(tenant);
}

/* Nothing can be read before a bulk load is sorted, so a read-only device sorts it in memory. */
static bool sorts_in_memory(const struct tenant *tenant)
{
	return tenant->dev->write_refusal && tenant->log.unsorted_from && tenant->sort_wanted;
}

static bool has_work(const struct tenant *tenant)
{
	return (tenant->dev->state == DEVICE_WRITING || sorts_in_memory(tenant)) &&
	       !job_must_stop(tenant) && job_is_owed(tenant);
}

static int outcome(struct tenant *tenant, int err)
{
	return err == -KVSSD_SC_IN_PROGRESS ? 0 : tenant_result(tenant, err);
}

static void step(struct tenant *tenant)
{
	struct tenants *tenants = tenant->tenants;
	struct index *index = index_to_build(tenant);
	uint64_t pause_end = tenant->last_bulk_ns + BULK_PAUSE_NS;

	if (tenant->log.unsorted_from && !tenant->sort_wanted &&
	    sched_now(tenants->sched) < pause_end) {
		wait_until(tenants->sched, &tenant->job_wanted, pause_end);
	} else if (tenant->log.unsorted_from) {
		tenant->sort_error = outcome(tenant, tenant_sort(tenant));
		tenant->sort_wanted &= tenant->log.unsorted_from && !tenant->sort_error;
		collector_kick(tenants->dev);
	} else {
		index_hold(index);
		index->build_error = outcome(tenant, index_build(tenant, index));
		index_put(index);
	}
}

int job_spawn(struct tenant *tenant, void (*main)(void *tenant))
{
	int err = fiber_spawn(tenant->sched, main, tenant, &tenant->account);

	if (!err) {
		tenant_hold(tenant);
		tenant->tenants->jobs++;
	}
	return err;
}

void job_end(struct tenant *tenant)
{
	struct tenants *tenants = tenant->tenants;

	wake_all(&tenant->changed);
	fiber_charge(tenants->sched, &tenants->sched->account);
	tenant_put(tenant);
	tenants->jobs--;
	wake_all(&tenants->dev->space.freed);
	wake_all(&tenants->dev->idle);
}

static void job(void *arg)
{
	struct tenant *tenant = arg;

	while (has_work(tenant)) {
		step(tenant);
		wake_all(&tenant->changed);
		fiber_yield(tenant->sched);
	}
	tenant->job_running = false;
	job_end(tenant);
}

void job_kick(struct tenant *tenant)
{
	if (tenant->sort_wanted || job_must_stop(tenant))
		wake_all(&tenant->job_wanted);
	if (!tenant->job_running && has_work(tenant))
		tenant->job_running = !job_spawn(tenant, job);
}

static int wait_for_job(struct tenant *tenant, uint64_t *deadline)
{
	int err = sorts_in_memory(tenant) ? 0 : device_begin_writing(tenant->dev);

	if (err)
		return err;
	job_kick(tenant);
	return tenant->destroyed ? -KVSSD_SC_NO_TENANT :
				   wait_briefly(tenant->sched, &tenant->changed, deadline);
}

/* A command hears only of an attempt that it waited for. An older error may have passed. */
static int take_error(int *error)
{
	int err = *error;

	*error = 0;
	return err;
}

int job_wait_sorted(struct tenant *tenant, uint64_t *deadline)
{
	int err = 0;

	tenant->sort_error = 0;
	while (!err && tenant->log.unsorted_from) {
		err = take_error(&tenant->sort_error);
		tenant->sort_wanted = !err;
		if (!err)
			err = wait_for_job(tenant, deadline);
	}
	tenant->sort_wanted &= tenant->log.unsorted_from != 0;
	return err;
}

void job_retry_builds(struct tenant *tenant)
{
	for (uint32_t i = 0; i < tenant->index_count; i++)
		tenant->indexes[i]->build_error = 0;
	job_kick(tenant);
}

int job_settle(struct tenant *tenant)
{
	uint64_t deadline = 0;
	int err = tenant_readable(tenant, &deadline);

	if (!err)
		job_retry_builds(tenant);
	for (uint32_t i = 0; !err && i < tenant->index_count; i++) {
		if (!index_is_building(tenant->indexes[i]))
			continue;
		err = take_error(&tenant->indexes[i]->build_error);
		if (!err)
			err = wait_for_job(tenant, &deadline);
		i = UINT32_MAX;
	}
	return err;
}
