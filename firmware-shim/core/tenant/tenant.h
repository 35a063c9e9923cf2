/* SPDX-License-Identifier: MIT */
/* The namespace table, and all that one tenant owns. */
#ifndef KVSSD_TENANT_TENANT_H
#define KVSSD_TENANT_TENANT_H

#include "base/siphash.h"
#include "index/index.h"
#include "log/log.h"
#include "tenant/addresses.h"

struct checkpoint_plan;

struct tenant_counters {
	uint64_t puts, gets, deletes, queries;
	uint64_t bytes_in, bytes_out;
	uint64_t compactions, collected_bytes;
};

struct tenant {
	struct fw *fw;
	uint32_t refs;
	struct account account;
	bool creating; /* hidden until a checkpoint holds it */
	bool destroyed;
	bool damaged;
	bool repairing;
	bool applying; /* a batch is part way in; readers wait */

	struct log log;
	struct tree *primary; /* its own keys, in order, if primary_is_ordered() */
	struct addresses addresses;
	struct index *indexes[KVSSD_INDEXES_MAX];
	uint32_t index_count;
	uint64_t keys, bytes;
	uint64_t deaths; /* of records, since the mount */
	uint64_t edits; /* rises when the contents change, and not when records only move */

	uint64_t unsorted_from; /* the first record that is in no tree; 0 is none */
	uint64_t sort_bytes; /* its part of the space's */
	uint64_t sorted_at; /* changes wait for this checkpoint, as sorting logs nothing */
	uint64_t lost_writes; /* synced, then damaged; reads are refused until repair */
	uint64_t cut_number, checkpointed_number; /* next_number, at the last cut and durably */

	struct lock lock; /* held by whoever changes the contents */
	struct waitq changed; /* a batch, a repair or a step of the job has ended */

	/* job.c */
	bool job_running;
	bool sort_wanted;
	int sort_error;
	uint64_t last_bulk_ns;
	uint64_t unsaved_bytes; /* of records sorted or indexed since it asked for a checkpoint */
	struct waitq job_wanted;
	bool compact_wanted, compacting, compact_owed;
	uint64_t compacted_ns;
	int compact_error;

	struct list handles;
	uint32_t requests;
	struct tenant_counters counters;
	struct kvssd_tenant info;
};

struct tenants {
	struct tenant **table; /* by rising nsid */
	uint32_t count, capacity;
	uint32_t next_nsid;
	uint32_t generation;
	uint32_t lingering; /* destroyed, but still in use and so holding their zones */
	uint32_t address_tables; /* made so far */
};

/* 0 if it has no address table. */
static inline uint32_t address_pages(const struct tenant *tenant)
{
	return tenant->account.scratch.pages;
}

/* tenant.c */
/* The first at or above an nsid; those being created too. */
struct tenant *tenant_from(const struct fw *fw, uint32_t nsid);
struct tenant *tenant_find(const struct fw *fw, uint32_t nsid);
void tenant_hold(struct tenant *tenant);
void tenant_put(struct tenant *tenant);
int tenant_check_info(const struct kvssd_tenant *info);
/* Enters a tenant into the table, in memory. Its nsid is the highest. */
int tenant_add(struct fw *fw, const struct kvssd_tenant *info, uint32_t lane,
	       struct tenant **added);
void tenant_remove(struct tenant *tenant);
void tenant_configure(struct tenant *tenant, uint64_t quota, uint32_t weight);
/* Notes damage on its way to the host. */
int tenant_result(struct tenant *tenant, int err);
bool tenant_is_readable(const struct tenant *tenant);
/* Waits until all acknowledged writes can be read. See wait_briefly(). */
int tenant_readable(struct tenant *tenant, uint64_t *deadline);
/* The same, and then takes the lock. */
int tenant_lock_readable(struct tenant *tenant, uint64_t *deadline);

/* persist.c */
void tenant_cut(struct tenant *tenant, struct checkpoint_plan *plan);
void tenant_decode(struct fw *fw, struct decoder *state, struct decoder *objects);

/* primary.c */
extern const struct tree_type primary_tree_type;
bool primary_is_ordered(const struct tenant *tenant);
/* The key as the tree has it, which may be written to buf. Updates *len. */
const uint8_t *primary_key(const struct tenant *tenant, const uint8_t *key, uint32_t *len,
			   uint8_t buf[SIPHASH_SIZE]);
/* The key's live record, as it is on return: 1, 0 or an error. */
int primary_lookup(struct tenant *tenant, const uint8_t *key, uint32_t key_len,
		   struct record_ref *ref);
/* The same for a get, which keeps the address table and the tree fit for more of them. */
int primary_get(struct tenant *tenant, const uint8_t *key, uint32_t key_len,
		struct record_ref *ref);
/*
 * Reads the key's live record into buf, if the address table knows where it is and it
 * fits. False says nothing about the key.
 */
bool primary_guess(struct tenant *tenant, const uint8_t *key, uint32_t key_len, uint8_t *buf,
		   uint32_t room, struct record *record);
/* Tells the address table that a record has ended an older one of its key. */
void primary_note_death(struct tenant *tenant, const struct record *record);
int primary_insert(struct tenant *tenant, const struct record *record);

/* catalog.c */
int catalog_create(struct tenant *tenant, const struct kvssd_index *definition);
int catalog_drop(struct tenant *tenant, const struct kvssd_index *definition);
/* Offers a new record to each index. One that fails is built again. */
void catalog_add(struct tenant *tenant, const struct record *record);
/* An array makes an entry of each element, so indexes can far outgrow their records. */
bool catalog_is_within_quota(const struct tenant *tenant);
/* Replaces each index with an empty one. */
int catalog_empty(struct tenant *tenant);
void catalog_free(struct tenant *tenant);
void catalog_cut(struct tenant *tenant, struct checkpoint_plan *plan);
void catalog_decode(struct tenant *tenant, struct decoder *state, struct decoder *objects);
bool index_is_building(const struct index *index);

/* job.c: sorting, index builds and compact, in one fiber of the tenant's. */
bool job_is_owed(const struct tenant *tenant);
void job_kick(struct tenant *tenant);
bool job_must_stop(const struct tenant *tenant);
int job_wait_sorted(struct tenant *tenant, uint64_t *deadline);
/* What made a build fail may have passed. */
void job_retry_builds(struct tenant *tenant);
int job_settle(struct tenant *tenant);
int job_compact(struct tenant *tenant);

/* build.c. Both answer -KVSSD_SC_IN_PROGRESS when they stop early. */
int tenant_sort(struct tenant *tenant);
int index_build(struct index *index);
/* compact.c */
int tenant_compact(struct tenant *tenant);
/* Collects about this much garbage from among its records, unless *stop comes true. */
int tenant_make_room(struct tenant *tenant, uint64_t bytes, const bool *stop);

#endif
