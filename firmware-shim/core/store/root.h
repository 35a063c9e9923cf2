/* SPDX-License-Identifier: MIT */
/*
 * The superblock, which never changes, and the roots, the newest of which names
 * the checkpoint. Each root is one page, written to both zones of a pair; when
 * that pair is full the other takes over.
 */
#ifndef KVSSD_STORE_ROOT_H
#define KVSSD_STORE_ROOT_H

#include "zone/lane.h"

struct superblock {
	char magic[8];
	uint32_t crc;
	uint32_t version;
	uint32_t required_features; /* refuse the device if one is unknown */
	uint32_t write_features; /* only read it if one is unknown */
	uint32_t optional_features;
	uint32_t zone_count;
	uint32_t zone_size;
	uint32_t page_size;
	uint32_t log_lanes;
	uint32_t reserved0;
	uint8_t uuid[16];
	uint64_t seed[2]; /* of checksums and hashes; no host sees it */
	uint8_t reserved[432];
};

#define ROOT_CLEAN (1U << 0) /* nothing was written after it */
#define ROOT_MARKS_PARTIAL (1U << 1)
#define ROOT_SIZE 4096U
#define ROOT_DATA_MAX 3752U

struct root {
	char magic[4];
	uint32_t crc;
	uint64_t sequence;
	uint32_t flags;
	uint32_t epoch;
	uint64_t next_birth;
	uint64_t next_blob;
	uint32_t state_len, objects_len; /* the checkpoint's two parts */
	uint32_t blobs_len, marks_len; /* of data */
	struct lane_position lanes[LANES_MAX]; /* for the log, where the tail starts */
	struct lane_position synced[LOG_LANES_MAX]; /* it is durable at least to here */
	/* The checkpoint's two blobs, then tenants' durable record numbers. */
	uint8_t data[ROOT_DATA_MAX];
};

struct roots {
	struct root *current; /* a whole page */
	uint32_t pair, slot;
	bool switch_pair;
	bool reserved;
	bool mirror_lost; /* the newest root has one copy */
};

/* superblock.c */
bool geometry_is_valid(const struct fw_geometry *geometry);
void superblock_create(struct fw *fw);
int superblock_write(struct fw *fw);
int superblock_read(struct fw *fw);
/* The number of damaged copies, which repair rewrites if the media can. */
int superblock_check(struct fw *fw, bool repair, bool *repaired);

/* root.c */
int root_read(struct fw *fw);
/* Makes roots.current the newest root, durably. */
int root_write(struct fw *fw);

#endif
