/* SPDX-License-Identifier: MIT */
/*
 * A channel takes the driver's ioctls to one namespace: on a node as they are,
 * and over a transport as the NVMe commands that the driver would send. Threads may
 * share one.
 */
#ifndef KVSSD_LIB_CHANNEL_H
#define KVSSD_LIB_CHANNEL_H

#include "kvssd.h"
#include "kvssd_ioctl.h"
#include "write_epoch.h"
#include "transport.h"

/* The snapshot that a channel's reads see. */
struct channel_at {
	uint32_t flag; /* one of KVSSD_AT; 0 for the tenant itself */
	uint32_t id;
	uint64_t bytes; /* of its keys and values; 0 if that is not known */
};

struct channel {
	struct transport *transport; /* NULL on a node */
	int fd;
	uint32_t nsid;
	struct channel_at at;
	bool writable;
	unsigned int write_flags; /* KVSSD_SYNC, if opened with O_SYNC */
	bool owes_sync; /* it has taken an unsynced write; atomic */
	struct write_epoch epoch; /* kept only for a remote device */
	uint32_t latest_found; /* on a device, the nsid of the latest name looked up; atomic */
	void *spare_buffer; /* of a cursor that has closed, for the next; atomic */
	uint64_t features; /* those that the device is known to have; atomic */
};

struct kvssd {
	struct channel channel;
};

struct kvssd_device {
	struct channel channel;
};

/* An ioctl and its argument. */
struct request {
	uint32_t ioctl;
	struct kvssd_io io;
	struct epoch_mark mark;
};

static inline struct request request_with(uint32_t ioctl, const void *data, size_t len)
{
	return (struct request){
		.ioctl = ioctl,
		.io = { .data = len ? (uintptr_t)data : 0, .data_len = (uint32_t)len },
	};
}

/* Takes the flags of kvssd_open(), and connects to nothing yet. */
int channel_init(struct channel *channel, int flags);
void channel_share(struct channel *channel, const struct channel *other, uint32_t nsid);
/* Opens a read-only channel that shares the other's connection or open file, and so its cursors. */
int channel_duplicate(struct channel *channel, const struct channel *other);
/* With sync, first makes the channel's writes durable. It is closed either way. */
int channel_close(struct channel *channel, bool sync);

/* The ioctl's result, or a described error. */
int channel_run(struct channel *channel, struct request *request);
int channel_call(struct channel *channel, uint32_t ioctl, const void *data, size_t len);
/* Fails with -EOPNOTSUPP, and names what is missing, unless the device has these KVSSD_HAS_*. */
int channel_require(struct channel *channel, uint64_t needs);
/* Whether the storage under the device is full, and -ENOSPC described accordingly. */
bool channel_storage_is_full(struct channel *channel);
/* Whether it is an error whose cause the next call can find in the device's state. */
bool is_refusal(int result);
int channel_describe_refusal(struct channel *channel, int err);

/* The result of a sound get that the transport can answer with no command, and otherwise -1. */
static inline int channel_try_get(const struct channel *channel, const void *key, size_t key_len,
				  void *buf, size_t buf_len, bool may_block)
{
	struct transport *transport = channel->transport;
	struct transport_get get = { key, buf, (uint32_t)key_len,
				     buf_len < KVSSD_VALUE_MAX ? (uint32_t)buf_len :
								 KVSSD_VALUE_MAX,
				     may_block };

	if (!transport || !transport->ops->get || !key || !key_len || key_len > KVSSD_KEY_MAX ||
	    (!buf && buf_len) || channel->at.flag)
		return -1;
	return transport->ops->get(transport, channel->nsid, &get);
}

/* The two ends of channel_run(), for those who do the middle themselves. */
int request_begin(struct channel *channel, struct request *request);
int request_end(struct channel *channel, const struct request *request, int result, uint32_t epoch);

#endif
