/* SPDX-License-Identifier: MIT */
/* For scenarios that send one command at a time: a device, and tenants with one known state. */
#ifndef KVSSD_TESTING_ORACLE_H
#define KVSSD_TESTING_ORACLE_H

#include "scenario.h"

struct bench {
	struct sim_media media;
	struct rig rig;
	struct shape shape;
	uint64_t random, last_id;
	struct totals *totals;
};

struct oracle {
	struct bench *bench;
	uint32_t nsid;
	struct key_style style;
	struct value *values;
	uint64_t keys, bytes;
	uint64_t indexes; /* a mask */
	struct buffer buffer;
	uint32_t at_flag, at; /* of the snapshot that its reads go to, or 0; see frozen.h */
};

/* Formats and mounts. */
void bench_open(struct bench *bench, const struct sim_config *media, struct fw_config core,
		const struct shape *shape, struct totals *totals);
/* The same on the small device that the seed picks. */
void bench_open_small(struct bench *bench, uint64_t seed, const struct shape *shape,
		      struct totals *totals);
/* Requires that the device is live, and a clean fsck. */
void bench_close(struct bench *bench);
void bench_abandon(struct bench *bench);
/* Syncs, cuts the power and mounts. */
void bench_crash(struct bench *bench);
/* Unmounts, and mounts again. */
void bench_restart(struct bench *bench);
struct kvssd_device_stat bench_stat(struct bench *bench);
uint64_t bench_stored_bytes(const struct bench *bench);
/* As it would be with this many bytes more. */
uint32_t bench_percent_full(struct bench *bench, uint32_t more);
/* A value of up to this length was refused, which must have had a reason. */
void bench_require_full(struct bench *bench, uint32_t len);

void oracle_create(struct oracle *oracle, struct bench *bench, uint32_t keys,
		   struct kvssd_tenant settings);
/* The shape's tenant of this number, with its indexes. */
void oracle_create_shaped(struct oracle *oracle, struct bench *bench, uint32_t number,
			  uint32_t keys);
void oracle_destroy(struct oracle *oracle);
void oracle_free(struct oracle *oracle);
void oracle_add_index(struct oracle *oracle, uint32_t index);
void oracle_drop_index(struct oracle *oracle, uint32_t index);
/* These five return the ioctl's result. */
int oracle_try_add_index(struct oracle *oracle, uint32_t index);
int oracle_try_put(struct oracle *oracle, uint32_t key, uint32_t len);
int oracle_try_bulk(struct oracle *oracle, uint32_t first, uint32_t count, uint32_t len);
int oracle_try_bulk_of(struct oracle *oracle, const uint32_t *keys, uint32_t count, uint32_t len);
int oracle_call(struct oracle *oracle, uint32_t ioctl);
void oracle_put(struct oracle *oracle, uint32_t key, uint32_t len);
/* Puts other bytes of the same length, with as many attributes. An absent key stays so. */
void oracle_rewrite(struct oracle *oracle, uint32_t key);
void oracle_delete(struct oracle *oracle, uint32_t key);
/* The key holds this, by a command that is not the oracle's. */
void oracle_assume(struct oracle *oracle, uint32_t key, struct value value);
/* The key is gone, though no command of the oracle's has deleted it. */
void oracle_forget(struct oracle *oracle, uint32_t key);
/* Gets each key, and requires an exact stat. */
void oracle_check(struct oracle *oracle);
/* The call that opens its cursor, valid until the oracle's next command. */
struct call_args oracle_query(struct oracle *oracle, const struct question *question);
/* Requires that rows are the answer, or its start, given these values. Returns the plan. */
uint32_t oracle_check_rows(struct oracle *oracle, const struct question *question,
			   const struct buffer *rows, bool whole, const struct value *values);
/* Asks about all keys. Returns the plan. */
uint32_t oracle_check_answer(struct oracle *oracle, struct question question, const char *what);
/* Asks for every record, whatever the background is doing. */
void oracle_check_scan(struct oracle *oracle);
/* Waits until the index is built, and asks it for every record. */
void oracle_check_index(struct oracle *oracle, uint32_t index);
void oracle_check_indexes(struct oracle *oracle);

/*
 * Syncs. Then, each time on a copy of the media, mounts and works until the power
 * goes: at the first write, at the second, and so on. check() and fsck follow each
 * cut. The oracle goes on with the copy on which the work ended.
 */
void oracle_cut_each_step(struct oracle *oracle, const char *what,
			  void (*work)(struct oracle *oracle),
			  void (*check)(struct oracle *oracle));

#endif
