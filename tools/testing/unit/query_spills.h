/* SPDX-License-Identifier: MIT */
/*
 * Makes a query's spills fail, and its memory short. A test that uses this links with
 * $(QUERY_SPILLS_WRAPS), which puts it between query/ and the layers below.
 */
#ifndef KVSSD_TESTING_QUERY_SPILLS_H
#define KVSSD_TESTING_QUERY_SPILLS_H

#include <stdbool.h>
#include <stdint.h>

enum spill_fault {
	SPILLS_WORK,
	SPILLS_REFUSED, /* appends fail, and what was written can still be read */
	SPILL_REVOKED, /* the one spill that is being read or written */
	SPILLS_REVOKED,
	SPILL_FAULTS,
};

struct spill_plan {
	enum spill_fault fault;
	unsigned long after; /* reads and appends of spills that come before the fault */
	uint32_t memory; /* that each sort, set or table may take; 0 leaves it to the device */
};

struct spill_outcome {
	unsigned long calls; /* reads and appends */
	bool failed;
};

/* Applies to the next query. */
void spills_plan(struct spill_plan next);
/*
 * After its cursor has closed: ends the plan, and checks that the query freed its spills and
 * began none after a failure.
 */
struct spill_outcome spills_finish(void);

#endif
