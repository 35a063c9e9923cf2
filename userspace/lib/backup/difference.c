// SPDX-License-Identifier: MIT
#include <errno.h>
#include <stdlib.h>

#include "difference.h"
#include "error.h"
#include "folder.h"

#define PARTS_MAX 32U
#define SPARE_CELLS 96U /* in each array, since small sketches are the likeliest to get stuck */
#define SPARE_ID_BITS 8U /* so at most one backup in 256 meets two records with one id */
#define ID_LEN_MIN 4U
#define SPARE_PROBES 6U /* the filter lets one unwanted record through for 64 wanted ones */
#define SWEEPS_MAX 256U

static uint32_t bits_of(uint64_t number)
{
	return 64 - __builtin_clzll(number | 1);
}

uint64_t difference_estimate(const uint16_t *ours, const uint16_t *theirs)
{
	uint64_t sum = 0;

	for (size_t i = 0; i < KVSSD_BACKUP_COUNTERS; i++) {
		int64_t difference = (int16_t)(ours[i] - theirs[i]);

		sum += difference * difference;
	}
	return sum ?: 1;
}

bool difference_plan(struct kvssd_backup_step *step, uint64_t differences, uint64_t records,
		     uint32_t room)
{
	uint32_t id_bits = bits_of(differences) + bits_of(records) + SPARE_ID_BITS;
	uint32_t id_len = CLAMP(DIV_ROUND_UP(id_bits, 8), ID_LEN_MIN, sizeof(uint64_t));
	uint32_t most = MIN(room, KVSSD_BACKUP_SKETCH_MAX) / SKETCH_ARRAYS / id_len;
	/* Peeling needs 1.23 cells for each id, and the estimate is within 14%. */
	uint64_t size = differences * 15 / 32 + 1, parts;

	if (most <= SPARE_CELLS)
		return false;
	parts = DIV_ROUND_UP(size, most - SPARE_CELLS);
	*step = (struct kvssd_backup_step){ .type = KVSSD_BACKUP_SKETCH,
					    .id_len = id_len,
					    .parts = parts,
					    .size = DIV_ROUND_UP(size, parts) + SPARE_CELLS };
	return parts <= PARTS_MAX;
}

/*
 * A cell whose contents belong in it probably holds just one id. If that is wrong, toggling it
 * only adds a false id to the sketch, which is later peeled off like any other.
 */
static bool sweep(struct difference *difference, const struct kvssd_backup_step *step,
		  uint8_t *cells, size_t room)
{
	const size_t before = difference->count;
	const uint8_t *cell = cells;

	for (uint32_t n = 0; n < SKETCH_ARRAYS; n++) {
		for (uint32_t i = 0; i < step->size; i++, cell += step->id_len) {
			uint64_t id = load64(cell) & sketch_mask(step);

			if (!id || sketch_place(id, n, step->size) != i ||
			    difference->count == room)
				continue;
			sketch_toggle(step, cells, id);
			difference->ids[difference->count++] = id;
		}
	}
	return difference->count > before;
}

/* A false id was toggled an even number of times. */
static void cancel_pairs(struct difference *difference)
{
	uint64_t *ids = difference->ids;
	size_t kept = 0;

	qsort(ids, difference->count, sizeof(*ids), compare_numbers);
	for (size_t i = 0; i < difference->count; i++) {
		if (kept && ids[kept - 1] == ids[i])
			kept--;
		else
			ids[kept++] = ids[i];
	}
	difference->count = kept;
}

int difference_peel(struct difference *difference, const struct kvssd_backup_step *step,
		    uint8_t *cells)
{
	const size_t room = (size_t)step->size * SKETCH_ARRAYS + SWEEPS_MAX;

	*difference = (struct difference){ calloc(room, sizeof(*difference->ids)),
					   calloc(room, sizeof(*difference->settled)), 0 };
	if (!difference->ids || !difference->settled)
		return fail_plainly(-ENOMEM);
	for (uint32_t i = 0; i < SWEEPS_MAX && sweep(difference, step, cells, room); i++)
		;
	if (!bytes_are_zero(cells, sketch_bytes(step)))
		return fail(-EAGAIN, "more records differ than was estimated");
	cancel_pairs(difference);
	return 0;
}

bool difference_settle(struct difference *difference, uint64_t id)
{
	const uint64_t *found =
		bsearch(&id, difference->ids, difference->count, sizeof(id), compare_numbers);

	if (!found || difference->settled[found - difference->ids])
		return false;
	difference->settled[found - difference->ids] = true;
	return true;
}

bool difference_filter(const struct difference *difference, uint64_t records,
		       struct kvssd_backup_step *step, uint8_t *cells)
{
	const uint64_t room = sketch_bytes(step);
	uint64_t wanted = 0;

	for (size_t i = 0; i < difference->count; i++)
		wanted += !difference->settled[i];
	if (!wanted)
		return false;
	step->type = KVSSD_BACKUP_SOME;
	step->probes = MIN(bits_of(records / wanted) + SPARE_PROBES, KVSSD_BACKUP_PROBES_MAX);
	/* A Bloom filter is at its best with 1.44 bits for each probe. */
	step->size = MIN(wanted * step->probes * 3 / 16 + 64, room);
	memset(cells, 0, step->size);
	for (size_t i = 0; i < difference->count; i++)
		if (!difference->settled[i])
			id_filter_add(step, cells, difference->ids[i]);
	return true;
}

void difference_free(struct difference *difference)
{
	free(difference->ids);
	free(difference->settled);
}
