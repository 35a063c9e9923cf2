// SPDX-License-Identifier: MIT
#include "fleet.h"

#define SPARE_KEYS 2000 /* for records that are shorter than the shape's */
#define LEAST_OVERHEAD 8

static void create(struct fleet *fleet, struct bench *bench, uint32_t first)
{
	const struct shape *shape = &bench->shape;
	uint64_t records = bench_stat(bench).capacity /
			   (shape_mean_len(shape) + LEAST_OVERHEAD + key_size_min(&shape->style));

	*fleet = (struct fleet){ .bench = bench, .tenants = shape->tenants - first };
	for (uint32_t i = 0; i < fleet->tenants; i++)
		oracle_create_shaped(&fleet->oracles[i], bench, first + i,
				     (uint32_t)(records * 3 / 2 + SPARE_KEYS) / fleet->tenants);
}

void fleet_create(struct fleet *fleet, struct bench *bench)
{
	create(fleet, bench, 0);
}

void fleet_create_neighbours(struct fleet *fleet, struct bench *bench, uint32_t most_percent)
{
	create(fleet, bench, 1);
	if (fleet->tenants)
		fleet_fill_to(fleet, most_percent * bench->shape.percent_full / 100);
}

void fleet_close(struct fleet *fleet)
{
	fleet_check(fleet);
	for_each_oracle(oracle, fleet)
		oracle_free(oracle);
	bench_close(fleet->bench);
}

void fleet_destroy(struct fleet *fleet)
{
	for_each_oracle(oracle, fleet)
		oracle_destroy(oracle);
	fleet->tenants = 0;
	fleet->records = 0;
}

struct oracle *fleet_oracle(struct fleet *fleet, uint32_t record)
{
	return &fleet->oracles[record % fleet->tenants];
}

uint32_t fleet_key(const struct fleet *fleet, uint32_t record)
{
	uint32_t place = record / fleet->tenants, count = fleet->oracles[0].style.count;

	require(place < count, "the device never fills");
	return shape_key(&fleet->bench->shape, place, count);
}

uint32_t fleet_pick(struct fleet *fleet)
{
	return random_below(&fleet->bench->random, fleet->records);
}

uint32_t fleet_len(const struct fleet *fleet, uint32_t record)
{
	uint64_t random = mix64(fleet->bench->shape.seed ^ record);

	return shape_len(&fleet->bench->shape, &random);
}

void fleet_put(struct fleet *fleet, uint32_t record)
{
	oracle_put(fleet_oracle(fleet, record), fleet_key(fleet, record), fleet_len(fleet, record));
	fleet->records = MAX(fleet->records, record + 1);
}

void fleet_delete(struct fleet *fleet, uint32_t record)
{
	oracle_delete(fleet_oracle(fleet, record), fleet_key(fleet, record));
}

void fleet_rewrite(struct fleet *fleet, uint32_t record)
{
	oracle_rewrite(fleet_oracle(fleet, record), fleet_key(fleet, record));
}

bool fleet_try_add(struct fleet *fleet, uint32_t len)
{
	uint32_t record = fleet->records;
	int result = oracle_try_put(fleet_oracle(fleet, record), fleet_key(fleet, record), len);

	require(!result || result == -ENOSPC, "a full device answers: %s", strerror(-result));
	fleet->records += !result;
	fleet->bench->totals->no_space += result != 0;
	return !result;
}

void fleet_fill(struct fleet *fleet)
{
	while (fleet_try_add(fleet, fleet_len(fleet, fleet->records)))
		;
}

/* Long values come in such steps that the last one must not pass the mark. */
void fleet_fill_to(struct fleet *fleet, uint32_t percent)
{
	while (bench_percent_full(fleet->bench, fleet_len(fleet, fleet->records)) < percent)
		fleet_put(fleet, fleet->records);
}

uint32_t fresh_fill(uint64_t seed, const struct shape *shape, struct totals *totals)
{
	struct bench bench;
	struct fleet fleet;

	bench_open_small(&bench, seed, shape, totals);
	fleet_create(&fleet, &bench);
	fleet_fill(&fleet);
	bench_require_full(&bench, shape->most_len);
	for_each_oracle(oracle, &fleet)
		oracle_free(oracle);
	bench_abandon(&bench);
	return fleet.records;
}

void fleet_check(struct fleet *fleet)
{
	for_each_oracle(oracle, fleet) {
		oracle_check(oracle);
		oracle_check_scan(oracle);
	}
}

void fleet_check_indexes(struct fleet *fleet)
{
	for_each_oracle(oracle, fleet)
		oracle_check_indexes(oracle);
}
