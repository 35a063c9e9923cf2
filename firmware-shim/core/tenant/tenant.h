/* SPDX-License-Identifier: MIT */
/*
 * The namespace table, and all that one tenant owns: a log, a primary index and its secondary
 * indexes.
 *
 * Invariants:
 * 1. Whoever changes a tenant's contents holds its lock. Readers take none.
 * 2. A tenant lasts as long as its account has references. The table has one.
 */
#ifndef KVSSD_TENANT_TENANT_H
#define KVSSD_TENANT_TENANT_H

#include "index/index.h"
#include "lsm/forest.h"
#include "read/primary.h"
#include "sched/latency.h"
#include "tenant/expiry.h"

struct tenant_counters {
	uint64_t puts, gets, deletes, queries;
	uint64_t bytes_in, bytes_out;
};

/* For upkeep/compact.c. */
struct compaction {
	bool wanted, running;
	bool owed; /* a host was told to ask again */
	int error;
	uint64_t ended_ns;
	uint64_t renumbered_at; /* next_number, when sparse records were last brought together */
	/* Reasons to put the values into key order, since that was last done. See upkeep/reorder.h. */
	uint64_t bulk_records;
	uint64_t scattered_reads;
	uint64_t puts_weighed; /* the count of puts, when they were last taken off those */
};

struct tenant {
	struct sched *sched;
	struct device *dev;
	struct tenants *tenants;
	struct account account;
	bool creating; /* hidden until a checkpoint holds it */
	bool destroyed;
	bool applying; /* a batch is part way in; readers wait */

	struct log log;
	struct primary primary;
	struct index *indexes[KVSSD_INDEXES_MAX];
	uint32_t index_count;
	struct expiry expiry;

	uint64_t sort_bytes; /* its part of the space's */
	/* Sorts, rollbacks and drops are not logged, so writes wait until this checkpoint is durable. */
	uint64_t sorted_at;
	uint64_t lost_writes; /* synced, then damaged; reads are refused until repair */
	uint64_t cut_number, checkpointed_number; /* next_number, at the last cut and durably */

	struct lock lock;
	struct waitq changed; /* a batch, a repair or a step of the job has ended */

	/* job.c */
	bool job_running;
	bool sort_wanted;
	int sort_error;
	uint64_t last_bulk_ns;
	uint64_t unsaved_bytes; /* of records sorted or indexed since it asked for a checkpoint */
	struct waitq job_wanted;

	/* release.c */
	bool releasing;
	int release_error;

	struct compaction compaction;
	struct list handles;
	uint32_t requests;
	struct tenant_counters counters;
	struct latency get_latency, write_latency;
	struct kvssd_tenant info;
};

struct tenants {
	struct sched *sched;
	struct device *dev;
	struct zones *zones;
	struct logs *logs;
	struct forest *forest;
	struct tenant **table; /* by rising nsid */
	uint32_t count, capacity;
	uint32_t next_nsid;
	uint32_t generation;
	uint32_t lingering; /* destroyed, but still in use and so holding their zones */
	uint32_t jobs; /* fibers that work for one tenant each */
	uint32_t releasing; /* of those, the ones that let go of what dropped savepoints keep */
	uint32_t stream_users[STREAMS_MAX];
	struct reaper reaper;
};

/* tenant.c. None of these waits, but for the last two. */

/* The first at or above an nsid; those being created too. */
struct tenant *tenant_from(const struct tenants *tenants, uint32_t nsid);
struct tenant *tenant_find(const struct tenants *tenants, uint32_t nsid);

static inline void tenant_hold(struct tenant *tenant)
{
	account_hold(&tenant->account);
}

static inline void tenant_put(struct tenant *tenant)
{
	account_put(&tenant->account);
}

/* Of a tenant or a snapshot, padded with NULs to KVSSD_NAME_MAX + 1 bytes. */
bool name_is_valid(const char *name);
int tenant_check_info(const struct kvssd_tenant *info);
/* Enters a tenant into the table, in memory. Its nsid is the highest. */
int tenant_add(struct tenants *tenants, const struct kvssd_tenant *info, uint32_t stream,
	       struct tenant **added);
/* The caller inherits the table's reference. */
void tenant_remove(struct tenant *tenant);
/* Takes over the quota, the reserve, the weight, the ttl and read_only. */
void tenant_configure(struct tenant *tenant, const struct kvssd_tenant *info);
void tenant_set_stream(struct tenant *tenant, uint32_t stream);
/* The log streams before this one may each have a zone open. */
uint32_t tenants_stream_end(const struct tenants *tenants);
/* Of those, the one with the fewest tenants. */
uint32_t tenants_quietest_stream(const struct tenants *tenants, bool may_be_unused);
/* Notes damage on its way to the host. */
int tenant_result(struct tenant *tenant, int err);

/* Whoever changes records or indexes for a host asks this under the lock, before the change. */
static inline int tenant_check_writable(const struct tenant *tenant)
{
	return unlikely(tenant->info.read_only) ? -KVSSD_SC_READ_ONLY : 0;
}

static inline bool tenant_is_readable(const struct tenant *tenant)
{
	return !tenant->applying && !tenant->log.being_repaired && !tenant->log.unsorted_from &&
	       !tenant->destroyed && !tenant->lost_writes;
}

/*
 * Lets readers on other threads in, or keeps them out, as the tenant now is. They rely on the
 * address table, so that goes if a record has died without its hearing of it. Never waits.
 */
static inline void tenant_vouch(struct tenant *tenant)
{
	struct primary *primary = &tenant->primary;
	bool barred = !tenant_is_readable(tenant) && !tenant->destroyed;

	if (unlikely(primary->deaths != tenant->log.deaths))
		primary_forget(primary);
	if (unlikely(primary->barred != barred))
		primary_set_barred(primary, barred);
}

/* Waits until all acknowledged writes can be read. See wait_briefly(). */
int tenant_readable(struct tenant *tenant, uint64_t *deadline);
/* The same, and then takes the lock. */
int tenant_lock_readable(struct tenant *tenant, uint64_t *deadline);

/* persist.c: a tenant's part of a checkpoint. Neither waits. */

void tenant_cut(struct tenant *tenant, struct manifest *manifest);
void tenant_decode(struct tenants *tenants, struct decoder *state, struct decoder *objects);

/* catalog.c: the tenant's secondary indexes. Only the first four may wait. */

/* expression has the text and the program whose lengths the definition gives. */
int catalog_create(struct tenant *tenant, const struct kvssd_index *definition,
		   const uint8_t *expression);
int catalog_drop(struct tenant *tenant, const struct kvssd_index *definition);
/* Offers a new record to each index. One that fails is built again. */
void catalog_add(struct tenant *tenant, const struct record *record);
/* About what the entries of such a record take in all of them. */
uint64_t catalog_bytes_for(const struct tenant *tenant, uint32_t key_len, const uint8_t *value,
			   uint32_t value_len);
/* An array makes an entry of each element, so indexes can far outgrow their records. */
bool catalog_is_within_quota(const struct tenant *tenant);
/* Replaces each index with an empty one. */
int catalog_empty(struct tenant *tenant);
/* Replaces one with an empty one, which is then to be built. */
int catalog_start_over(struct tenant *tenant, struct index *old);
/* Any index with this attribute or name, or NULL. Those of one name have one definition. */
struct index *catalog_named(const struct tenant *tenant, const void *name, uint32_t len);
void catalog_free(struct tenant *tenant);
void catalog_cut(struct tenant *tenant, struct manifest *manifest);
void catalog_decode(struct tenant *tenant, struct decoder *state, struct decoder *objects);

/* job.c: sorting and index builds, in one fiber of the tenant's. Only the last two wait. */

bool job_is_owed(const struct tenant *tenant);
void job_kick(struct tenant *tenant);
bool job_must_stop(const struct tenant *tenant);
/* What made a build fail may have passed. */
void job_retry_builds(struct tenant *tenant);
/* Runs main(tenant) in a fiber that an unmount waits for. It must end with job_end(). */
int job_spawn(struct tenant *tenant, void (*main)(void *tenant));
void job_end(struct tenant *tenant);
int job_wait_sorted(struct tenant *tenant, uint64_t *deadline);
int job_settle(struct tenant *tenant);

/* build.c. Both may wait, and answer -KVSSD_SC_IN_PROGRESS when they stop early. */

int tenant_sort(struct tenant *tenant);
int index_build(struct tenant *tenant, struct index *index);

#endif
