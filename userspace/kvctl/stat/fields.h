/* SPDX-License-Identifier: MIT */
/* Names and meanings of the figures in a stat, from which each form of it is printed. */
#ifndef KVCTL_STAT_FIELDS_H
#define KVCTL_STAT_FIELDS_H

#include "kvssd.h"
#include "memory.h"
#include "units.h"

/* Our own flag in a tenant's state: its stat failed, so only its settings are known. */
#define TENANT_UNKNOWN (1U << 31)

enum field_trait {
	FIELD_BYTES = 1 << 0,
	FIELD_COUNTER = 1 << 1, /* it counts from when the device started */
	FIELD_LIMIT = 1 << 2, /* 0 is none */
	FIELD_NEGATED = 1 << 3, /* with a state_mask */
	FIELD_LISTED = 1 << 4, /* it is known from the list of tenants, even if the stat fails */
};

struct field {
	const char *name; /* in JSON; NULL ends a list */
	size_t offset;
	size_t size;
	unsigned int traits;
	const char *help;
	/* If not 0, it is only a metric: 1 if the state has one of these flags, and else 0. */
	uint32_t state_mask;
};

/* A struct kvssd_latency in a tenant's stat. */
struct latency_field {
	const char *name; /* NULL ends the list */
	size_t offset;
	const char *help;
};

struct percentile {
	const char *name; /* NULL ends the list */
	const char *quantile;
	size_t offset;
};

extern const struct field tenant_fields[], device_fields[];
extern const struct latency_field latency_fields[];
extern const struct percentile percentiles[];

/* In nanoseconds, or 0 if it is not known. */
uint32_t latency_value(const struct latency_field *field, const struct percentile *percentile,
		       const struct kvssd_tenant_stat *stat);
struct figure format_latency(uint32_t ns);

uint64_t field_value(const struct field *field, const void *stat);
bool field_is_known(const struct field *field, const struct kvssd_tenant_stat *stat);
/* For a table: the figure, or "?" if it is not known. */
struct figure if_known(bool known, struct figure figure);

const char *mode_name(const struct kvssd_tenant *tenant);
const char *tenant_state_name(const struct kvssd_tenant_stat *stat);
const char *device_state_name(const struct kvssd_device_stat *stat);

struct figure format_uuid(const uint8_t uuid[16]);

/* One object, with no line end. */
void add_tenant_json(struct buffer *out, const struct kvssd_tenant_stat *stat);
void add_device_json(struct buffer *out, const struct kvssd_device_stat *stat);

#endif
