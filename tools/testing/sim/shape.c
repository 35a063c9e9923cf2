// SPDX-License-Identifier: MIT
#include "shape.h"

#include <stdio.h>

#define KIB 1024U
#define VALUES_PER_DEVICE 24 /* of the longest, at least */
#define BYTES_PER_TREE (48ULL * KIB) /* of the device, at least: a run takes whole pages */
#define RECORDS_ENOUGH 100000
#define RECORD_OVERHEAD 32
#define SCATTER 2654435761ULL /* a prime above any count of keys */
#define SAMPLES 1024

static void pick_lens(struct shape *shape, uint64_t *random)
{
	static const struct {
		uint32_t least, most, percent;
		bool skewed;
	} classes[] = {
		{ 0, 0, 6, false },	    { 0, 16, 12, false },
		{ 16, 64, 18, false },	    { 64, 250, 18, false },
		{ 0, 2000, 14, false },	    { 2000, 10000, 8, false },
		{ 10000, 70000, 6, false }, { 256 * KIB, 1024 * KIB, 5, false },
		{ 0, 64 * KIB, 8, true },   { 0, 1024 * KIB, 5, true },
	};
	uint32_t i = 0;

	for (uint32_t left = random_below(random, 100); left >= classes[i].percent; i++)
		left -= classes[i].percent;
	shape->least_len = classes[i].least;
	shape->most_len = classes[i].most;
	shape->skewed = classes[i].skewed;
	/* Records of one size waste the same at the end of each zone. */
	if (!shape->skewed && random_percent(random, 30)) {
		if (random_percent(random, 60))
			shape->most_len = shape_len(shape, random);
		shape->least_len = shape->most_len;
	}
}

/* Both ends often, and else small numbers more often than large ones. */
static uint32_t pick_count(uint64_t *random, uint32_t least, uint32_t most)
{
	uint32_t dice = random_below(random, 100);

	if (dice < 35)
		return dice < 25 ? least : most;
	return random_between(random, least + 1, dice < 80 ? least + 4 : most);
}

struct shape shape_pick(uint64_t seed, const char *name)
{
	static const uint32_t prefix_lens[] = { 0, 0, 0, 0, 5, 14, 14, 200 };
	uint64_t random = mix64(seed) ^ value_hash((const uint8_t *)name, (uint32_t)strlen(name));
	struct shape shape = { .seed = random_next(&random) };

	shape.tenants = pick_count(&random, 1, SHAPE_TENANTS_MAX);
	shape.hash_percent = random_percent(&random, 40) ? 0 : 50 * random_between(&random, 1, 2);
	shape.indexes = pick_count(&random, 0, KVSSD_INDEXES_MAX);
	shape.value_index_percent = 100 * random_below(&random, 2);
	pick_lens(&shape, &random);
	shape.style.prefix_len = prefix_lens[random_below(&random, ARRAY_SIZE(prefix_lens))];
	shape.style.bare = random_percent(&random, 25);
	shape.style.long_percent = !shape.style.bare && random_percent(&random, 30) ? 15 : 0;
	shape.scattered = random_percent(&random, 70);
	shape.percent_full = random_between(&random, 10, 100);
	return shape;
}

void shape_bound_lens(struct shape *shape, uint32_t least, uint32_t most)
{
	shape->least_len = CLAMP(shape->least_len, least, most);
	shape->most_len = CLAMP(shape->most_len, least, most);
}

static uint32_t trees_of(const struct shape *shape)
{
	uint32_t trees = 0;

	for (uint32_t tenant = 0; tenant < shape->tenants; tenant++)
		trees += 1 + (uint32_t)__builtin_popcountll(shape_indexes(shape, tenant));
	return trees;
}

static uint64_t capacity_of(const struct fw_geometry *geometry)
{
	return (uint64_t)geometry->zone_count * geometry->zone_size;
}

void shape_fit_device(const struct shape *shape, struct fw_geometry *geometry)
{
	uint64_t least = MAX(trees_of(shape) * BYTES_PER_TREE,
			     (uint64_t)shape->most_len * VALUES_PER_DEVICE);
	uint64_t enough = (uint64_t)shape_record_bytes(shape) * RECORDS_ENOUGH;
	uint64_t random = shape->seed;

	while (capacity_of(geometry) > enough && geometry->zone_size > FW_ZONE_SIZE_MIN)
		geometry->zone_size = MAX(ROUND_UP(geometry->zone_size / 2, geometry->page_size),
					  FW_ZONE_SIZE_MIN);
	while (capacity_of(geometry) < least) {
		if (random_percent(&random, 50) && 2 * capacity_of(geometry) < least)
			geometry->zone_size *= 2;
		else
			geometry->zone_count += geometry->zone_count / 4;
	}
}

void shape_shrink(struct shape *shape, const struct fw_geometry *geometry)
{
	uint64_t capacity = capacity_of(geometry);

	shape_bound_lens(shape, 0, (uint32_t)MIN(capacity / VALUES_PER_DEVICE, KVSSD_VALUE_MAX));
	while (shape->tenants > 1 && trees_of(shape) * BYTES_PER_TREE > capacity)
		shape->tenants--;
}

bool shape_needs_full_arena(const struct shape *shape)
{
	return shape->most_len > 128 * KIB || trees_of(shape) > 40;
}

const char *shape_text(const struct shape *shape)
{
	static char text[200];

	snprintf(
		text, sizeof(text),
		"%u tenants (%u%% hash), up to %u indexes, values of %u to %u bytes%s, keys from %u%s",
		shape->tenants, shape->hash_percent, shape->indexes, shape->least_len,
		shape->most_len, shape->skewed ? " (skewed)" : "", key_size_min(&shape->style),
		shape->scattered ? ", scattered" : "");
	return text;
}

uint32_t shape_len(const struct shape *shape, uint64_t *random)
{
	uint32_t span = shape->most_len - shape->least_len;

	if (shape->skewed && span)
		span >>= random_below(random, 32 - (uint32_t)__builtin_clz(span));
	return shape->least_len + random_between(random, 0, span);
}

uint32_t shape_mean_len(const struct shape *shape)
{
	uint64_t random = 0, sum = 0;

	for (uint32_t i = 0; i < SAMPLES; i++)
		sum += shape_len(shape, &random);
	return (uint32_t)(sum / SAMPLES);
}

uint32_t shape_record_bytes(const struct shape *shape)
{
	uint32_t keys = 0;

	for (uint32_t i = 0; i < SAMPLES; i++)
		keys += 2 * key_size(&shape->style, i) - shape->style.prefix_len;
	return shape_mean_len(shape) + keys / SAMPLES + RECORD_OVERHEAD;
}

uint32_t shape_key(const struct shape *shape, uint32_t place, uint32_t count)
{
	return shape->scattered ? (uint32_t)(place * SCATTER % count) : place;
}

enum kvssd_mode shape_mode(const struct shape *shape, uint32_t tenant)
{
	uint64_t random = mix64(~shape->seed + tenant);

	return random_percent(&random, shape->hash_percent) ? KVSSD_MODE_HASH : KVSSD_MODE_LSM;
}

#define COMPUTED_PERCENT 30

uint64_t shape_indexes(const struct shape *shape, uint32_t tenant)
{
	uint64_t random = mix64(shape->seed + tenant), mask = 0;
	uint32_t count = tenant ? random_between(&random, 0, shape->indexes) : shape->indexes;

	/* The first attributes are those that short values have too. */
	while ((uint32_t)__builtin_popcountll(mask) < count) {
		uint32_t attr = random_below(&random, CLAMP(count, ATTR_KINDS, ATTRS));
		bool by_value = random_percent(&random, shape->value_index_percent);

		if (attr < COMPUTED_ATTRS && random_percent(&random, COMPUTED_PERCENT))
			attr += ATTRS;
		mask |= INDEX_BIT(attr * INDEX_KINDS +
				  (by_value ? 0 : random_below(&random, INDEX_KINDS)));
	}
	return mask;
}

struct kvssd_index index_definition(uint32_t index)
{
	struct kvssd_index definition = { .kind = KVSSD_INDEX_VALUE + index % INDEX_KINDS };

	snprintf(definition.attr, sizeof(definition.attr), "%s", attr_names[index / INDEX_KINDS]);
	return definition;
}

void index_encode(uint32_t index, uint32_t ioctl, struct buffer *data)
{
	struct kvssd_index definition = index_definition(index);
	struct buffer program = { 0 };
	const char *text = "";

	if (ioctl == KVSSD_IOC_INDEX_CREATE && index / INDEX_KINDS >= ATTRS)
		text = computed_encode(index / INDEX_KINDS, &program);
	definition.text_len = strlen(text);
	definition.program_len = program.len;
	buffer_append(data, &definition, sizeof(definition));
	if (program.len) {
		buffer_append(data, text, definition.text_len);
		buffer_append(data, program.data, program.len);
	}
	buffer_release(&program);
}
