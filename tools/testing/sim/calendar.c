// SPDX-License-Identifier: MIT
#include "calendar.h"

#define YEAR_2030_MS 1893456000000LL

static int64_t offset_ms;

static uint64_t calendar_ms(struct fw_port *port)
{
	return (uint64_t)offset_ms + port->now_ns(port) / NS_PER_MS;
}

static void tell(struct bench *bench)
{
	uint64_t time = calendar_ms(bench->rig.media->port);
	struct call_args args = { KVSSD_ANCHOR_NSID, KVSSD_IOC_SET_TIME, .data = &time,
				  .len = sizeof(time) };

	if (bench->rig.fw && !bench->rig.media->port->calendar_ms)
		require_done(rig_call(&bench->rig, args), "telling the time");
}

void calendar_open(struct bench *bench)
{
	offset_ms = YEAR_2030_MS;
	if (random_percent(&bench->random, 50))
		bench->rig.media->port->calendar_ms = calendar_ms;
	tell(bench);
}

void calendar_jump(struct bench *bench, int64_t ms)
{
	trace("the hosts' time jumps by %" PRId64 " ms", ms);
	offset_ms += ms;
	tell(bench);
}

void calendar_mount(struct bench *bench)
{
	rig_mount(&bench->rig);
	tell(bench);
}

uint8_t *add_op_with_ttl(struct oracle *oracle, enum kvssd_op_type type, uint32_t flags,
			 uint32_t key, uint64_t ttl, uint32_t len)
{
	uint32_t ttl_len = ttl ? sizeof(ttl) : 0;
	struct key name;
	uint8_t *value;

	trace("  op %d, key %u, ttl %" PRId64 ", %u bytes", type, key, ttl, len);
	key_make(&oracle->style, key, &name);
	value = buffer_add_op(&oracle->buffer, type, flags | (ttl ? KVSSD_EXPIRY : 0), name.bytes,
			      name.len, ttl_len + len);
	memcpy(value, &ttl, ttl_len);
	return value + ttl_len;
}

int write_ops(struct oracle *oracle, uint32_t flags)
{
	return rig_call(&oracle->bench->rig,
			(struct call_args){ oracle->nsid, KVSSD_IOC_BATCH,
					    .data = oracle->buffer.data, .len = oracle->buffer.len,
					    .flags = flags });
}

uint64_t ask_ttl(struct oracle *oracle, uint32_t key)
{
	uint64_t ttl = 0;
	struct key name;
	int result;

	key_make(&oracle->style, key, &name);
	result = rig_call(&oracle->bench->rig,
			  (struct call_args){ oracle->nsid, KVSSD_IOC_GET_TTL, name.bytes, name.len,
					      &ttl, sizeof(ttl), oracle->at_flag, oracle->at });
	require(result == sizeof(ttl) || result == -ENOENT, "a ttl answers %d", result);
	return ttl;
}
