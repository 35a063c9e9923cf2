/* SPDX-License-Identifier: MIT */
/* The tenants of a bench's shape. Their records have numbers, and go to each in turn. */
#ifndef KVSSD_TESTING_FLEET_H
#define KVSSD_TESTING_FLEET_H

#include "oracle.h"

struct fleet {
	struct bench *bench;
	struct oracle oracles[SHAPE_TENANTS_MAX];
	uint32_t tenants;
	uint32_t records; /* numbers that have been used */
};

#define for_each_oracle(oracle, fleet)                 \
	for (struct oracle *oracle = (fleet)->oracles; \
	     oracle < (fleet)->oracles + (fleet)->tenants; oracle++)

/* With the shape's indexes. */
void fleet_create(struct fleet *fleet, struct bench *bench);
/*
 * For a scenario that has a tenant of its own: the others. They fill the device to
 * the shape's part of most_percent.
 */
void fleet_create_neighbours(struct fleet *fleet, struct bench *bench, uint32_t most_percent);
/* Checks the records, and closes the bench. */
void fleet_close(struct fleet *fleet);
void fleet_destroy(struct fleet *fleet);

struct oracle *fleet_oracle(struct fleet *fleet, uint32_t record);
uint32_t fleet_key(const struct fleet *fleet, uint32_t record);
uint32_t fleet_pick(struct fleet *fleet);
/* A record's length follows from its number, so that two fills are alike. */
uint32_t fleet_len(const struct fleet *fleet, uint32_t record);
void fleet_put(struct fleet *fleet, uint32_t record);
void fleet_delete(struct fleet *fleet, uint32_t record);
/* Does nothing if the record is deleted. */
void fleet_rewrite(struct fleet *fleet, uint32_t record);

/* Adds a record. False if there is no space. */
bool fleet_try_add(struct fleet *fleet, uint32_t len);
/* Until the device refuses one. */
void fleet_fill(struct fleet *fleet);
void fleet_fill_to(struct fleet *fleet, uint32_t percent);
/* The records that fleet_fill() gets into a fresh device of this shape. */
uint32_t fresh_fill(uint64_t seed, const struct shape *shape, struct totals *totals);

/* Gets, a scan and stat. */
void fleet_check(struct fleet *fleet);
void fleet_check_indexes(struct fleet *fleet);

#endif
