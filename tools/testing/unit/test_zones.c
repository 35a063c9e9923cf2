// SPDX-License-Identifier: MIT
/* zone/ on thin storage, with no collector above it. */
#include "layers/bed.h"

static void take_after_storage_returns(void)
{
	struct space *space = &bed.dev.space;
	uint32_t zone;

	sim_limit_storage(bed.sim, 1);
	while (!zone_take(&bed.zones, false, &zone))
		;
	assert_true(space->storage_full && space->free_zones && !space->backed_zones);
	sim_limit_storage(bed.sim, 0);
	must(zone_take(&bed.zones, false, &zone));
	assert_false(space->storage_full);
}

static void a_checkpoint_finds_storage_that_has_come_back(void **state)
{
	(void)state;
	bed_run((struct bed_shape){ 64, FW_ZONE_SIZE_MIN, 16 }, 4, take_after_storage_returns);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(a_checkpoint_finds_storage_that_has_come_back,
					  bed_report),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
