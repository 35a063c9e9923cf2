// SPDX-License-Identifier: GPL-2.0
/*
 * A link is the block queue of a device's anchor, the small disk that it shows to the stock
 * NVMe driver. Our commands go through that queue as passthrough requests, whichever
 * namespace they name. No other file calls the block layer or the NVMe driver.
 */
#define pr_fmt(fmt) KBUILD_MODNAME ": " fmt

#include <linux/blk-mq.h>
#include <linux/module.h>
#include <linux/nvme.h>
#include <linux/pci.h>
#include <linux/random.h>
#include <linux/sched/signal.h>
#include <linux/slab.h>
#include <linux/wait_bit.h>

#include "driver.h"

/* The Cosmos+ board's DMA engine hangs on any other address. */
#define KVSSD_PCI_DMA_MASK 15

/* A larger write may not fit in an NVMe/TCP capsule. */
#define KVSSD_DIRECT_WRITE_MAX SZ_8K

static bool strict_dma;
module_param(strict_dma, bool, 0644);
MODULE_PARM_DESC(strict_dma, "Align and pad the transfers of devices attached later as on PCIe");

static atomic_t kvssd_open_links;

static_assert(sizeof(struct kvssd_command) == sizeof(struct nvme_command));

static int kvssd_link_status(const struct kvssd_nvme_request *nr, blk_status_t error)
{
	u16 status = nr->status & KVSSD_NVME_STATUS_MASK;

	/* The command was sent, and nobody knows what became of it. */
	if (nr->flags & KVSSD_NVME_REQ_CANCELLED || status == NVME_SC_HOST_ABORTED_CMD)
		return -ECONNRESET;
	if (status == NVME_SC_HOST_PATH_ERROR)
		return -ENOTCONN;
	return !status && error ? -EIO : status;
}

static enum rq_end_io_ret kvssd_link_end_io(KVSSD_END_IO_ARGS)
{
	const struct kvssd_nvme_request *nr = blk_mq_rq_to_pdu(rq);
	struct kvssd_transfer *transfer = rq->end_io_data;
	int status = kvssd_link_status(nr, error);
	u32 result = le32_to_cpu(nr->result);

	/* Removal of the disk waits for every block request, so free it without delay. */
	blk_mq_free_request(rq);
	transfer->done(transfer, status, result);
	return RQ_END_IO_NONE;
}

static int kvssd_link_attach_data(struct request *rq, struct kvssd_transfer *transfer)
{
	struct bio *bio = &transfer->bio;
	unsigned int i;

	bio_init(bio, NULL, transfer->vecs, transfer->nr_vecs, req_op(rq));
	for (i = 0; i < transfer->nr_vecs; i++) {
		struct bio_vec vec = transfer->vecs[i];

		__bio_add_page(bio, vec.bv_page, vec.bv_len, vec.bv_offset);
	}
	return blk_rq_append_bio(rq, bio);
}

static bool kvssd_sigpipe_pending(void)
{
	return sigismember(&current->pending.signal, SIGPIPE);
}

static void kvssd_sigpipe_discard(void)
{
	/* Only a task itself replaces its handlers. */
	struct sighand_struct *sighand = rcu_dereference_protected(current->sighand, true);
	kernel_siginfo_t info;
	enum pid_type type;
	sigset_t others;

	siginitsetinv(&others, sigmask(SIGPIPE));
	spin_lock_irq(&sighand->siglock);
	kvssd_dequeue_signal(&others, &info, &type);
	spin_unlock_irq(&sighand->siglock);
}

/*
 * nvme-tcp may write to its socket from our task, and does so without
 * MSG_NOSIGNAL. A device that has gone away must not kill the program.
 */
static void kvssd_link_send_directly(struct request *rq)
{
	struct blk_plug plug;
	sigset_t pipe, old;
	bool was_pending;

	siginitset(&pipe, sigmask(SIGPIPE));
	sigprocmask(SIG_BLOCK, &pipe, &old);
	was_pending = kvssd_sigpipe_pending();

	/* Without a plug, a queue that may sleep is run from a worker. */
	blk_start_plug(&plug);
	blk_execute_rq_nowait(rq, false);
	blk_finish_plug(&plug);

	if (!was_pending && kvssd_sigpipe_pending())
		kvssd_sigpipe_discard();
	sigprocmask(SIG_SETMASK, &old, NULL);
}

/*
 * If nvme-tcp sends a large write from our task, and its own worker preempts that
 * as the socket fills, nobody sends the rest and the command times out. kblockd is
 * in the same pool as that worker, so the two take turns.
 */
static void kvssd_link_send(struct request *rq)
{
	if (rq_data_dir(rq) == WRITE && blk_rq_bytes(rq) > KVSSD_DIRECT_WRITE_MAX)
		blk_execute_rq_nowait(rq, false);
	else
		kvssd_link_send_directly(rq);
}

/* If it returns 0, transfer->done() will be called. On -EAGAIN, call again with may_block. */
int kvssd_link_submit(struct kvssd_link *link, struct kvssd_transfer *transfer, bool may_block)
{
	struct nvme_command cmd;
	struct request *rq;
	int err;

	memcpy(&cmd, &transfer->step.command, sizeof(cmd));
	rq = blk_mq_alloc_request(link->disk->queue,
				  nvme_is_write(&cmd) ? REQ_OP_DRV_OUT : REQ_OP_DRV_IN,
				  may_block ? 0 : BLK_MQ_REQ_NOWAIT);
	if (IS_ERR(rq))
		return PTR_ERR(rq);
	nvme_init_request(rq, &cmd);

	if (transfer->nr_vecs) {
		err = kvssd_link_attach_data(rq, transfer);
		if (err) {
			blk_mq_free_request(rq);
			return err;
		}
	}
	rq->end_io = kvssd_link_end_io;
	rq->end_io_data = transfer;
	kvssd_link_send(rq);
	return 0;
}

/* nvme_init_request() would corrupt the request of any other driver. */
static bool kvssd_is_nvme_disk(struct block_device *bdev)
{
	const struct device *parent = disk_to_dev(bdev->bd_disk)->parent;
	struct request_queue *queue = bdev_get_queue(bdev);

	return !bdev_is_partition(bdev) && queue_is_mq(queue) && parent && parent->class &&
	       !strcmp(parent->class->name, "nvme") &&
	       queue->tag_set->cmd_size >= sizeof(struct kvssd_nvme_request);
}

static int kvssd_link_check_magic(struct kvssd_link *link, const struct kvssd_anchor *anchor)
{
	if (memcmp(anchor->magic, KVSSD_ANCHOR_MAGIC, sizeof(anchor->magic)))
		return -EMEDIUMTYPE;
	if (anchor->protocol_version != KVSSD_PROTOCOL_VERSION) {
		pr_warn("%s: speaks protocol %u, and this driver %u\n", link->disk->disk_name,
			anchor->protocol_version, KVSSD_PROTOCOL_VERSION);
		return -EPROTONOSUPPORT;
	}
	import_uuid(&link->uuid, anchor->uuid);
	return 0;
}

/* A vendor command could harm an ordinary drive, so first read a block that proves it ours. */
static int kvssd_link_read_anchor(struct kvssd_link *link, struct block_device *bdev)
{
	struct bio_vec vec;
	struct page *page;
	struct bio bio;
	int err;

	if (bdev_nr_bytes(bdev) != KVSSD_ANCHOR_BLOCKS * KVSSD_ANCHOR_BLOCK_SIZE ||
	    bdev_logical_block_size(bdev) != KVSSD_ANCHOR_BLOCK_SIZE)
		return -EMEDIUMTYPE;

	page = alloc_page(GFP_KERNEL | __GFP_ZERO);
	if (!page)
		return -ENOMEM;
	bio_init(&bio, bdev, &vec, 1, REQ_OP_READ | REQ_FAILFAST_MASK);
	__bio_add_page(&bio, page, KVSSD_ANCHOR_BLOCK_SIZE, 0);
	err = submit_bio_wait(&bio) ?: kvssd_link_check_magic(link, page_address(page));
	bio_uninit(&bio);
	__free_page(page);
	return err;
}

struct kvssd_echo {
	struct kvssd_transfer transfer;
	struct completion completion;
	int status;
	u32 result;
};

static void kvssd_echo_done(struct kvssd_transfer *transfer, int status, u32 result)
{
	struct kvssd_echo *echo = container_of(transfer, struct kvssd_echo, transfer);

	echo->status = status;
	echo->result = result;
	complete(&echo->completion);
}

/* A command with a known status and result checks our copy of struct nvme_request. */
static int kvssd_link_echo(struct kvssd_link *link)
{
	struct kvssd_echo echo = { .transfer.done = kvssd_echo_done };
	struct kvssd_command *cmd = &echo.transfer.step.command;
	int err;

	init_completion(&echo.completion);
	cmd->opcode = KVSSD_CMD_ECHO;
	cmd->nsid = KVSSD_ANCHOR_NSID;
	cmd->total_len = get_random_u32();
	err = kvssd_link_submit(link, &echo.transfer, true);
	if (err)
		return err;
	wait_for_completion(&echo.completion);
	if (echo.status < 0)
		return echo.status;
	if (echo.status != KVSSD_SC_ECHO || echo.result != ~cmd->total_len) {
		pr_warn("%s: wrong answer to the echo command: status %#x, result %#x\n",
			link->disk->disk_name, echo.status, echo.result);
		return -EPROTO;
	}
	return 0;
}

static int kvssd_link_set_limits(struct kvssd_link *link)
{
	const struct device *transport = disk_to_dev(link->disk)->parent->parent;
	struct request_queue *queue = link->disk->queue;
	u64 bytes = KVSSD_CHUNK_MAX;

	bytes = min(bytes, (u64)queue_max_hw_sectors(queue) << SECTOR_SHIFT);
	/* A buffer that starts inside a page touches one more. */
	bytes = min(bytes, (u64)(queue_max_segments(queue) - 1) << PAGE_SHIFT);
	link->max_transfer = round_down(bytes, SZ_4K);

	link->address_mask = queue_dma_alignment(queue);
	if (strict_dma || (transport && dev_is_pci(transport))) {
		link->address_mask |= KVSSD_PCI_DMA_MASK;
		link->length_mask = KVSSD_PCI_DMA_MASK;
	}
	return link->max_transfer ? 0 : -EOPNOTSUPP;
}

static int kvssd_link_probe(struct kvssd_link *link, struct block_device *bdev)
{
	int err;

	if (!kvssd_is_nvme_disk(bdev))
		return -EMEDIUMTYPE;
	link->disk = bdev->bd_disk;
	err = kvssd_link_read_anchor(link, bdev) ?: kvssd_link_set_limits(link);
	return err ?: kvssd_link_echo(link);
}

struct kvssd_link *kvssd_link_open(dev_t devt)
{
	struct kvssd_link *link;
	int err;

	link = kzalloc(sizeof(*link), GFP_KERNEL);
	if (!link)
		return ERR_PTR(-ENOMEM);
	kref_init(&link->ref);

	link->handle = kvssd_bdev_open(devt);
	if (IS_ERR(link->handle)) {
		err = PTR_ERR(link->handle);
		goto free_link;
	}
	err = kvssd_link_probe(link, kvssd_bdev_of(link->handle));
	if (err)
		goto close_bdev;
	link->wq = alloc_workqueue("kvssd-%s", WQ_PERCPU, 0, link->disk->disk_name);
	if (!link->wq) {
		err = -ENOMEM;
		goto close_bdev;
	}
	atomic_inc(&kvssd_open_links);
	return link;

close_bdev:
	kvssd_bdev_close(link->handle);
free_link:
	kfree(link);
	return ERR_PTR(err);
}

static void kvssd_link_release(struct kref *ref)
{
	struct kvssd_link *link = container_of(ref, struct kvssd_link, ref);

	destroy_workqueue(link->wq);
	kvssd_bdev_close(link->handle);
	kfree(link);
	if (atomic_dec_and_test(&kvssd_open_links))
		wake_up_var(&kvssd_open_links);
}

/* May sleep, and must not be called from the link's own workqueue. */
void kvssd_link_put(struct kvssd_link *link)
{
	kref_put(&link->ref, kvssd_link_release);
}

/* Waits until the last reference to every link has been dropped. */
void kvssd_links_wait(void)
{
	wait_var_event(&kvssd_open_links, !atomic_read(&kvssd_open_links));
}
