// SPDX-License-Identifier: MIT
/* What keeps one tenant from taking the space of another. */
#include "fleet.h"

struct limited {
	struct oracle *oracle;
	uint32_t keys; /* that it writes to: more than its quota holds */
	uint64_t quota;
};

static int set_tenant(struct oracle *oracle, struct kvssd_tenant set)
{
	struct call_args args = { KVSSD_ANCHOR_NSID, KVSSD_IOC_TENANT_SET, .data = &set,
				  .len = sizeof(set) };

	set.nsid = oracle->nsid;
	return rig_call(&oracle->bench->rig, args);
}

static void set_quota(struct limited *limited, uint64_t quota)
{
	limited->quota = quota;
	require_done(set_tenant(limited->oracle,
				(struct kvssd_tenant){ .set = KVSSD_SET_QUOTA, .quota = quota }),
		     "set");
}

static void put_against_quota(struct oracle *oracle, uint64_t quota, uint32_t key, uint32_t len)
{
	const struct value *old = &oracle->values[key];
	uint64_t after = old->present ? oracle->bytes - old->len + len :
					oracle->bytes + key_size(&oracle->style, key) + len;
	int expected = after > quota && after > oracle->bytes ? -EDQUOT : 0;
	int result = oracle_try_put(oracle, key, len);

	require(result != -ENOSPC, "a put under a quota finds no space");
	require(result == expected, "a put that leads to %" PRIu64 " bytes of %" PRIu64 " gives %d",
		after, quota, result);
	oracle->bench->totals->over_quota += result != 0;
}

static void work_at_quota(const struct limited *limited, uint32_t count)
{
	struct bench *bench = limited->oracle->bench;

	while (count--) {
		uint32_t key = random_below(&bench->random, limited->keys);

		if (random_percent(&bench->random, 10))
			oracle_delete(limited->oracle, key);
		else
			put_against_quota(limited->oracle, limited->quota, key,
					  shape_len(&bench->shape, &bench->random));
	}
}

/* The first tenant alone, until the device is this full. Returns the count of its keys. */
static uint32_t fill_first(struct oracle *oracle, uint32_t percent)
{
	struct bench *bench = oracle->bench;
	uint32_t keys = 0;

	while (bench_percent_full(bench, 0) < percent)
		oracle_put(oracle, keys++, shape_len(&bench->shape, &bench->random));
	return keys;
}

static void open_with_neighbours(struct oracle *oracle, struct fleet *neighbours,
				 struct bench *bench, uint64_t seed, const char *name,
				 struct totals *totals)
{
	struct shape shape = shape_pick(seed, name);

	shape.tenants = MAX(shape.tenants, 2);
	bench_open_small(bench, seed, &shape, totals);
	fleet_create_neighbours(neighbours, bench, 0);
	oracle_create_shaped(oracle, bench, 0,
			     neighbours->tenants * neighbours->oracles[0].style.count);
}

void scenario_quota(uint64_t seed, struct totals *totals)
{
	struct fleet neighbours;
	struct oracle oracle;
	struct bench bench;
	struct limited limited = { .oracle = &oracle };

	open_with_neighbours(&oracle, &neighbours, &bench, seed, "quota", totals);
	limited.keys = fill_first(&oracle, bench_percent_full(&bench, 0) + 20) * 3 / 2 + 1;
	set_quota(&limited, oracle.bytes);

	/* The garbage of two devices' worth of overwrites leaves the neighbours their part. */
	work_at_quota(&limited, 10 * limited.keys);
	while (bench_percent_full(&bench, bench.shape.most_len) < 75) {
		fleet_put(&neighbours, neighbours.records);
		work_at_quota(&limited, 1);
	}
	bench_crash(&bench);
	work_at_quota(&limited, limited.keys);
	set_quota(&limited, limited.quota / 2 + 1);
	bench_crash(&bench);
	work_at_quota(&limited, 3 * limited.keys);

	oracle_check(&oracle);
	oracle_free(&oracle);
	fleet_close(&neighbours);
}

static struct kvssd_tenant_stat stat_of(const struct oracle *oracle)
{
	return world_stat(&oracle->bench->rig, oracle->nsid);
}

static int set_reserve(struct oracle *oracle, uint64_t reserve)
{
	return set_tenant(oracle,
			  (struct kvssd_tenant){ .set = KVSSD_SET_RESERVE, .reserve = reserve });
}

static void require_refused(struct oracle *oracle, uint64_t reserve)
{
	uint64_t before = stat_of(oracle).tenant.reserve;
	int result = set_reserve(oracle, reserve);

	require(result == -ENOSPC, "a reserve that cannot be kept gives %d", result);
	require(stat_of(oracle).tenant.reserve == before, "a refused reserve has taken effect");
}

/* Puts the absent keys until one is refused, which must be near the reserve or beyond. */
static void use_reserve(struct oracle *oracle, uint64_t reserve)
{
	struct bench *bench = oracle->bench;
	uint64_t most = 0;
	int result = 0;

	for (uint32_t key = 0; !result; key++) {
		require(key < oracle->style.count, "the device never fills");
		if (oracle->values[key].present)
			continue;
		result = oracle_try_put(oracle, key, shape_len(&bench->shape, &bench->random));
		/* Merges make it fall again. */
		most = MAX(most, stat_of(oracle).used_bytes);
	}
	require(result == -ENOSPC, "a full device answers: %s", strerror(-result));
	require(most + bench->shape.most_len + reserve / 10 >= reserve,
		"a put is refused at %" PRIu64 " bytes of a reserve of %" PRIu64, most, reserve);
}

static void delete_each(struct oracle *oracle, uint32_t stride)
{
	for (uint32_t key = 0; key < oracle->style.count; key += stride)
		if (oracle->values[key].present)
			oracle_delete(oracle, key);
}

void scenario_reserve(uint64_t seed, struct totals *totals)
{
	struct fleet neighbours;
	struct oracle oracle;
	struct bench bench;
	uint64_t reserve;
	uint32_t records;

	open_with_neighbours(&oracle, &neighbours, &bench, seed, "reserve", totals);
	reserve = bench_stat(&bench).available_bytes * random_between(&bench.random, 30, 60) / 100;
	require_refused(&oracle, bench_stat(&bench).capacity);
	require_done(set_reserve(&oracle, reserve), "a reserve");
	require_refused(neighbours.oracles, bench_stat(&bench).capacity - reserve);
	bench_crash(&bench);
	require(stat_of(&oracle).tenant.reserve == reserve, "a power cut changes the reserve");

	fleet_fill(&neighbours);
	require(neighbours.records, "a reserve takes all the space");
	require_refused(&oracle, 2 * reserve);
	/* Their garbage is all over the device when the owner comes for its part. */
	for (uint32_t i = 0; i < neighbours.records; i++)
		fleet_rewrite(&neighbours, fleet_pick(&neighbours));
	use_reserve(&oracle, reserve);

	/* What the owner deletes stays its own. */
	delete_each(&oracle, 2);
	fleet_fill(&neighbours);
	bench_crash(&bench);
	use_reserve(&oracle, reserve);
	oracle_check(&oracle);

	delete_each(&oracle, 1);
	fleet_fill(&neighbours);
	records = neighbours.records;
	if (random_percent(&bench.random, 50)) {
		require_done(set_reserve(&oracle, 0), "the end of a reserve");
		oracle_free(&oracle);
	} else {
		oracle_destroy(&oracle);
	}
	fleet_fill(&neighbours);
	require(neighbours.records > records, "a reserve that has ended keeps its space");
	fleet_close(&neighbours);
}
