/* SPDX-License-Identifier: MIT */
/* The shape of the data that a seed stores: its tenants, keys, values and indexes. */
#ifndef KVSSD_TESTING_SHAPE_H
#define KVSSD_TESTING_SHAPE_H

#include "data.h"

#define SHAPE_TENANTS_MAX 20
#define INDEX_KINDS 3
#define INDEX_CHOICES ((ATTRS + COMPUTED_ATTRS) * INDEX_KINDS) /* by attribute, then by kind */
#define INDEX_BIT(index) (1ULL << (index))

struct shape {
	uint64_t seed;
	uint32_t tenants, hash_percent;
	uint32_t indexes; /* of the first tenant; no other has more */
	uint32_t value_index_percent; /* the rest are of any kind */
	uint32_t least_len, most_len; /* of values */
	bool skewed; /* each power of two among the lengths is as likely */
	struct key_style style; /* without a count */
	bool scattered; /* keys come in no order */
	uint32_t percent_full; /* for the scenarios that need not fill the device */
};

/* The name makes scenarios differ at the same seed. */
struct shape shape_pick(uint64_t seed, const char *name);
void shape_bound_lens(struct shape *shape, uint32_t least, uint32_t most);
/* Sizes a device so that the shape fits, and a fill takes no more records than it must. */
void shape_fit_device(const struct shape *shape, struct fw_geometry *geometry);
/* The other way round, for a device that is given. */
void shape_shrink(struct shape *shape, const struct fw_geometry *geometry);
/* True if a smaller arena than FW_ARENA_FULL may refuse it. */
bool shape_needs_full_arena(const struct shape *shape);
const char *shape_text(const struct shape *shape);

uint32_t shape_len(const struct shape *shape, uint64_t *random);
uint32_t shape_mean_len(const struct shape *shape);
/* A guess at the space of a record, with its header and its entry in the key tree. */
uint32_t shape_record_bytes(const struct shape *shape);
/* Which of count keys comes at this place of a fill. */
uint32_t shape_key(const struct shape *shape, uint32_t place, uint32_t count);
enum kvssd_mode shape_mode(const struct shape *shape, uint32_t tenant);
/* A mask of the tenant's indexes. */
uint64_t shape_indexes(const struct shape *shape, uint32_t tenant);
/* What a drop takes. */
struct kvssd_index index_definition(uint32_t index);
/* Appends what KVSSD_IOC_INDEX_CREATE or KVSSD_IOC_INDEX_DROP takes. */
void index_encode(uint32_t index, uint32_t ioctl, struct buffer *data);

#define for_each_index(index, mask)                              \
	for (uint32_t index = 0; index < INDEX_CHOICES; index++) \
		if (INDEX_BIT(index) & (mask))

#endif
