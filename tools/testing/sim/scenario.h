/* SPDX-License-Identifier: MIT */
/* Each scenario runs one seed on the simulated zones, and returns only if all is well. */
#ifndef KVSSD_TESTING_SCENARIO_H
#define KVSSD_TESTING_SCENARIO_H

#include "media_sim.h"
#include "world.h"

#define METADATA_ZONES 5
#define MARK_WINDOW_NS (300 * NS_PER_MS) /* the core has recorded a sync by then */

void scenario_steps(uint64_t seed, struct totals *totals);
void scenario_damage(uint64_t seed, struct totals *totals);
void scenario_repair(uint64_t seed, struct totals *totals);
void scenario_churn(uint64_t seed, struct totals *totals);
void scenario_rewrite(uint64_t seed, struct totals *totals);
void scenario_brim(uint64_t seed, struct totals *totals);
void scenario_held(uint64_t seed, struct totals *totals);
void scenario_full(uint64_t seed, struct totals *totals);
void scenario_bulk(uint64_t seed, struct totals *totals);
void scenario_build(uint64_t seed, struct totals *totals);
void scenario_drop(uint64_t seed, struct totals *totals);
void scenario_crowd(uint64_t seed, struct totals *totals);
void scenario_thin(uint64_t seed, struct totals *totals);
void scenario_resume(uint64_t seed, struct totals *totals);
void scenario_quota(uint64_t seed, struct totals *totals);
void scenario_reserve(uint64_t seed, struct totals *totals);
void scenario_snapshot(uint64_t seed, struct totals *totals);
void scenario_named(uint64_t seed, struct totals *totals);
void scenario_undo(uint64_t seed, struct totals *totals);
void scenario_keep(uint64_t seed, struct totals *totals);
void scenario_hoard(uint64_t seed, struct totals *totals);
void scenario_many(uint64_t seed, struct totals *totals);
void scenario_costs(uint64_t seed, struct totals *totals);
void scenario_spill(uint64_t seed, struct totals *totals);
void scenario_sweep(uint64_t seed, struct totals *totals);
void scenario_order(uint64_t seed, struct totals *totals);
void scenario_erase(uint64_t seed, struct totals *totals);
void scenario_unasked(uint64_t seed, struct totals *totals);
void scenario_cache(uint64_t seed, struct totals *totals);
void scenario_health(uint64_t seed, struct totals *totals);
void scenario_serial(uint64_t seed, struct totals *totals);
void scenario_edits(uint64_t seed, struct totals *totals);
void scenario_expiry(uint64_t seed, struct totals *totals);
void scenario_clock(uint64_t seed, struct totals *totals);
void scenario_lapse(uint64_t seed, struct totals *totals);
void scenario_grow(uint64_t seed, struct totals *totals);
void scenario_mount(uint64_t seed, struct totals *totals);

#endif
