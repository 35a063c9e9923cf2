// SPDX-License-Identifier: MIT
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "call.h"
#include "error.h"
#include "units.h"

int channel_init(struct channel *channel, int flags)
{
	int mode = flags & O_ACCMODE;

	*channel = (struct channel){
		.fd = -1,
		.nsid = KVSSD_ANCHOR_NSID,
		.writable = mode == O_RDWR,
		.write_flags = flags & O_SYNC ? KVSSD_SYNC : 0,
		.epoch.lock = PTHREAD_MUTEX_INITIALIZER,
	};
	if ((mode != O_RDONLY && mode != O_RDWR) || flags & ~(O_ACCMODE | O_SYNC | O_CLOEXEC))
		return fail(-EINVAL, "the flags are O_RDONLY or O_RDWR, with or without O_SYNC");
	return 0;
}

void channel_share(struct channel *channel, const struct channel *other, uint32_t nsid)
{
	channel->transport = other->transport;
	channel->nsid = nsid;
	__atomic_fetch_add(&channel->transport->users, 1, __ATOMIC_RELAXED);
}

int channel_duplicate(struct channel *channel, const struct channel *other)
{
	(void)channel_init(channel, O_RDONLY);
	channel->features = __atomic_load_n(&other->features, __ATOMIC_RELAXED);
	if (other->transport) {
		channel_share(channel, other, other->nsid);
		return 0;
	}
	channel->fd = fcntl(other->fd, F_DUPFD_CLOEXEC, STDERR_FILENO + 1);
	return channel->fd < 0 ? fail_errno(NULL) : 0;
}

int channel_close(struct channel *channel, bool sync)
{
	struct transport *transport = channel->transport;
	int err = 0, closing = 0;

	if (sync && channel->owes_sync)
		err = channel_call(channel, KVSSD_IOC_SYNC, NULL, 0);
	if (channel->at.flag == KVSSD_AT_CURSOR)
		err = channel_run(channel,
				  &(struct request){ KVSSD_IOC_CLOSE, .io.id = channel->at.id });
	free(channel->spare_buffer);
	if (!transport)
		close(channel->fd);
	else if (!__atomic_sub_fetch(&transport->users, 1, __ATOMIC_ACQ_REL))
		closing = transport->ops->close(transport);
	return err ? err : closing;
}

/* An image cannot restart under us, and on a node the driver tracks the epoch. */
static bool tracks_epoch(const struct channel *channel)
{
	return channel->transport && channel->transport->remote;
}

int request_begin(struct channel *channel, struct request *request)
{
	const struct kvssd_call_type *type = kvssd_call_type_of(request->ioctl);

	if ((type->traits & KVSSD_CHANGES || request->io.flags & KVSSD_REPAIR) &&
	    !channel->writable)
		return fail(-EBADF, channel->at.flag ? "a snapshot cannot be changed" :
						       "it was opened read-only");
	if (request->io.flags & ~(uint32_t)type->flags)
		return fail(-EINVAL, "this call does not take the flags %#x",
			    request->io.flags & ~(uint32_t)type->flags);
	if (channel->at.flag & type->flags) {
		request->io.flags |= channel->at.flag;
		request->io.id = channel->at.id;
	}
	request->io.flags |= channel->write_flags & type->flags;
	if (tracks_epoch(channel) && type->traits & KVSSD_GIVES_EPOCH)
		request->mark = write_epoch_mark(&channel->epoch);
	return 0;
}

static bool is_write(const struct request *request)
{
	return request->ioctl == KVSSD_IOC_PUT || request->ioctl == KVSSD_IOC_DELETE ||
	       request->ioctl == KVSSD_IOC_BATCH || request->ioctl == KVSSD_IOC_UPDATE;
}

int request_end(struct channel *channel, const struct request *request, int result, uint32_t epoch)
{
	bool durable = request->io.flags & KVSSD_SYNC;

	if (result < 0)
		return result;
	if (request->ioctl == KVSSD_IOC_SYNC && tracks_epoch(channel) &&
	    !write_epoch_synced(&channel->epoch, &request->mark, epoch))
		return fail(
			-EIO,
			"the device restarted, and may have lost the writes since the last sync");
	if (!is_write(request))
		return result;
	if (!durable && !__atomic_load_n(&channel->owes_sync, __ATOMIC_RELAXED))
		__atomic_store_n(&channel->owes_sync, true, __ATOMIC_RELAXED);
	if (tracks_epoch(channel))
		write_epoch_wrote(&channel->epoch, durable ? &request->mark : NULL, epoch);
	return result;
}

static int run_on_node(struct channel *channel, const struct request *request)
{
	int result = ioctl(channel->fd, request->ioctl, &request->io);

	if (result < 0 && errno == ENOTTY && _IOC_NR(request->ioctl) > _IOC_NR(KVSSD_IOC_FSCK))
		return fail(-EOPNOTSUPP, "the kvssd module that is loaded is too old for this");
	if (result < 0 && errno == EIO && request->ioctl == KVSSD_IOC_SYNC)
		return fail(
			-EIO,
			"the device failed or restarted, and may have lost the writes since the last sync");
	return request_end(channel, request, result < 0 ? fail_plainly(-errno) : result, 0);
}

static int run_on_transport(struct channel *channel, const struct request *request)
{
	struct call call;
	int err = call_start(&call, channel, request);

	if (err)
		return err;
	call_finish(&call, channel->transport);
	return request_end(channel, request, call.state.result, call.state.epoch);
}

static int run(struct channel *channel, const struct request *request)
{
	return channel->transport ? run_on_transport(channel, request) :
				    run_on_node(channel, request);
}

static int describe_quota(struct channel *channel)
{
	static const char units[] = "KMGT";
	struct kvssd_tenant_stat stat = { 0 };
	struct request request = request_with(KVSSD_IOC_STAT, &stat, sizeof(stat));
	unsigned long long quota, rounded;
	int unit = -1;

	if (run(channel, &request) < 0 || !stat.tenant.quota)
		return fail_plainly(-EDQUOT);
	quota = stat.tenant.quota;
	if (!KVSSD_INDEXES_FIT(stat.index_bytes, quota))
		return fail(-EDQUOT,
			    "the indexes take %llu bytes, which is too much for a quota of %llu; "
			    "drop one, or raise the quota",
			    (unsigned long long)stat.index_bytes, quota);
	if (stat.snapshots || stat.snapshot_bytes)
		return fail(
			-EDQUOT,
			"this would exceed the quota of %llu bytes, with %llu in use and %llu kept by snapshots, under which a delete or an overwrite frees nothing",
			quota, (unsigned long long)stat.bytes,
			(unsigned long long)stat.snapshot_bytes);
	for (rounded = quota; !(rounded % 1024) && units[unit + 1]; rounded /= 1024)
		unit++;
	if (unit < 0)
		return fail(-EDQUOT, "this would exceed the quota of %llu bytes, with %llu in use",
			    quota, (unsigned long long)stat.bytes);
	return fail(-EDQUOT, "this would exceed the quota of %llu%c (%llu bytes), with %llu in use",
		    rounded, units[unit], quota, (unsigned long long)stat.bytes);
}

/* Through the driver only the errno arrives, so a cause comes from the state. */
struct standing {
	struct kvssd_tenant_stat tenant;
	struct kvssd_device_stat device;
};

/* It fills in the one that the channel is to. */
static void get_standing(struct channel *channel, struct standing *now)
{
	struct request of_tenant = request_with(KVSSD_IOC_STAT, &now->tenant, sizeof(now->tenant));
	struct request of_device =
		request_with(KVSSD_IOC_DEVICE_STAT, &now->device, sizeof(now->device));

	*now = (struct standing){ 0 };
	if (run(channel, &of_tenant) < 0)
		(void)run(channel, &of_device);
}

static int describe_read_only(struct channel *channel)
{
	struct standing now;

	get_standing(channel, &now);
	if (now.tenant.state & KVSSD_TENANT_DEVICE_NEWER || now.device.state & KVSSD_DEVICE_NEWER)
		return fail(-EROFS,
			    "the device is read-only, since only a newer release may write it");
	if (now.tenant.tenant.read_only)
		return fail(-EROFS, "the tenant is read-only; kvctl set --read-only no ends that");
	return fail(-EROFS,
		    "the device is read-only: kvssdd has --read-only, or may not write the image");
}

static bool storage_is_full(const struct standing *now)
{
	return now->tenant.state & KVSSD_TENANT_STORAGE_FULL ||
	       now->device.state & KVSSD_DEVICE_STORAGE_FULL;
}

bool channel_storage_is_full(struct channel *channel)
{
	struct standing now;

	get_standing(channel, &now);
	return storage_is_full(&now);
}

static int describe_no_space(struct channel *channel)
{
	struct standing now;

	get_standing(channel, &now);
	if (storage_is_full(&now))
		return fail(
			-ENOSPC,
			"no space left on the file system or thin storage under the device's image; "
			"the device itself is not full, so make room there");
	if (now.tenant.snapshots || now.device.snapshot_bytes)
		return fail(
			-ENOSPC,
			"no space left on the device; snapshots keep %s, and under them a delete or an overwrite frees nothing; drop one, or add room with kvctl grow",
			format_size(now.tenant.snapshot_bytes + now.device.snapshot_bytes).text);
	return fail(
		-ENOSPC,
		"no space left on the device; delete keys, drop any snapshots, or add room with kvctl grow");
}

bool is_refusal(int result)
{
	return result == -ENOSPC || result == -EDQUOT || result == -EROFS;
}

int channel_describe_refusal(struct channel *channel, int err)
{
	if (err == -ENOSPC)
		return describe_no_space(channel);
	return err == -EDQUOT ? describe_quota(channel) : describe_read_only(channel);
}

static bool needs_manager(const struct request *request)
{
	unsigned int traits = kvssd_call_type_of(request->ioctl)->traits;

	return request->ioctl == KVSSD_IOC_FSCK ||
	       (traits & KVSSD_CHANGES && !(traits & KVSSD_ON_TENANT));
}

int channel_run(struct channel *channel, struct request *request)
{
	int result = request_begin(channel, request);

	if (!result)
		result = run(channel, request);
	if (result >= 0)
		return result;
	if (result == -ESTALE && request->io.flags & KVSSD_AT_CURSOR)
		return fail(result, "the device had to drop this unnamed snapshot; open another");
	if (result == -EACCES && channel->transport && !error_detail(result) &&
	    needs_manager(request))
		return fail(
			result,
			"Permission denied; this host needs the setting 'manage' in kvssdd's hosts file");
	return is_refusal(result) ? channel_describe_refusal(channel, result) : result;
}

int channel_call(struct channel *channel, uint32_t ioctl, const void *data, size_t len)
{
	struct request request = request_with(ioctl, data, len);

	return channel_run(channel, &request);
}
