// SPDX-License-Identifier: MIT
#include "query_spills.h"

#include "query/run.h"
#include "query_bed.h"
#include "sched/memory.h"
#include "zone/blob.h"

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
#define WRAPPED(function) __typeof__(function) __real_##function, __wrap_##function
WRAPPED(blob_create);
WRAPPED(blob_put);
WRAPPED(blob_append);
WRAPPED(blob_read);
WRAPPED(mem_available);
WRAPPED(run_memory_share);
WRAPPED(run_memory_for_pass);

static struct spill_plan plan;
static struct spill_outcome outcome;
static uint64_t revoked_id;
static unsigned long open_spills, late_spills;

void spills_plan(struct spill_plan next)
{
	plan = next;
	outcome = (struct spill_outcome){ 0 };
	late_spills = 0;
}

struct spill_outcome spills_finish(void)
{
	plan = (struct spill_plan){ 0 };
	assert_int_equal(open_spills, 0);
	assert_int_equal(late_spills, 0);
	return outcome;
}

static bool fails(const struct blob *blob, bool appends)
{
	bool is_hit;

	if (blob->kind != BLOB_SPILL || outcome.calls++ < plan.after || plan.fault == SPILLS_WORK)
		return false;
	if (!outcome.failed)
		revoked_id = blob->id;
	is_hit = plan.fault == SPILLS_REFUSED ?
			 appends :
			 plan.fault == SPILLS_REVOKED || blob->id == revoked_id;
	outcome.failed |= is_hit;
	return is_hit;
}

struct blob *__wrap_blob_create(struct zones *zones, enum blob_kind kind)
{
	open_spills += kind == BLOB_SPILL;
	late_spills += kind == BLOB_SPILL && outcome.failed && plan.fault != SPILLS_WORK;
	return __real_blob_create(zones, kind);
}

void __wrap_blob_put(struct zones *zones, struct blob *blob)
{
	open_spills -= blob && blob->kind == BLOB_SPILL && blob->refs == 1;
	__real_blob_put(zones, blob);
}

int __wrap_blob_append(struct zones *zones, struct blob *blob, void *pages, uint32_t count)
{
	static const int refusals[] = { -KVSSD_SC_READ_ONLY, -KVSSD_SC_NO_SPACE, -KVSSD_SC_QUOTA,
					-KVSSD_SC_MEDIA };

	if (!fails(blob, true))
		return __real_blob_append(zones, blob, pages, count);
	return plan.fault == SPILLS_REFUSED ? refusals[plan.after % ARRAY_SIZE(refusals)] :
					      -KVSSD_SC_NO_SPACE;
}

int __wrap_blob_read(struct zones *zones, struct blob *blob, uint32_t first, void *pages,
		     uint32_t count)
{
	if (!fails(blob, false))
		return __real_blob_read(zones, blob, first, pages, count);
	/* A spill may be revoked while it is being read, so the pages hold anything. */
	memset(pages, 0xa5, (size_t)count * BLOB_PAGE);
	return -KVSSD_SC_NO_SPACE;
}

size_t __wrap_mem_available(const struct sched *sched)
{
	return plan.memory ?: __real_mem_available(sched);
}

uint32_t __wrap_run_memory_share(const struct query_run *run)
{
	return plan.memory ?: __real_run_memory_share(run);
}

uint32_t __wrap_run_memory_for_pass(const struct query_run *run)
{
	return plan.memory ? 2 * plan.memory : __real_run_memory_for_pass(run);
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
