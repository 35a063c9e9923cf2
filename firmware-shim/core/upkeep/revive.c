// SPDX-License-Identifier: MIT
/*
 * Revives a device that release 0.1.0 left with too few zones to move or merge anything. An index
 * needs none to be emptied, and it is built again from the log.
 */
#include "upkeep/upkeep.h"

bool empty_largest_index(struct fw *fw)
{
	struct tenant *owner = NULL;
	struct index *largest = NULL;
	int err;

	if (fw->dev.format > 1 ||
	    space_free_zones(&fw->dev.space) > space_floor(&fw->dev, SPACE_MOVE))
		return false;
	for (uint32_t i = 0; i < fw->tenants.count; i++) {
		struct tenant *tenant = fw->tenants.table[i];

		for (uint32_t j = 0; j < tenant->index_count; j++) {
			if (tenant->indexes[j]->tree->pages >
			    (largest ? largest->tree->pages : 0)) {
				owner = tenant;
				largest = tenant->indexes[j];
			}
		}
	}
	if (!largest)
		return false;
	tenant_hold(owner);
	index_hold(largest);
	err = catalog_start_over(owner, largest);
	index_put(largest);
	job_kick(owner);
	tenant_put(owner);
	return !err;
}
