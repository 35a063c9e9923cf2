// SPDX-License-Identifier: GPL-2.0
/* The ioctls as io_uring commands. */
#include <linux/sched/task.h>

#include "driver.h"

static struct kvssd_request **kvssd_uring_pdu(struct io_uring_cmd *cmd)
{
	return (struct kvssd_request **)cmd->pdu;
}

static void kvssd_uring_end(KVSSD_TASK_WORK_ARGS)
{
	struct io_uring_cmd *cmd = KVSSD_TASK_WORK_CMD;

	kvssd_uring_cmd_done(cmd, kvssd_request_end(*kvssd_uring_pdu(cmd)));
}

static void kvssd_uring_done(struct kvssd_request *req)
{
	io_uring_cmd_complete_in_task(req->uring_cmd, kvssd_uring_end);
}

/*
 * Never returns -EAGAIN. On 6.12 a command that is issued again would be read
 * from its slot in the ring, which by then may hold another.
 */
int kvssd_uring_cmd(struct io_uring_cmd *cmd, unsigned int issue_flags)
{
	struct kvssd_request *req;
	struct kvssd_io io;

	if (!(issue_flags & IO_URING_F_SQE128) || cmd->flags & IORING_URING_CMD_MASK)
		return -EINVAL;
	memcpy(&io, kvssd_uring_payload(cmd), sizeof(io));
	/* The program can still write to the ring: use only the copy. */
	barrier();

	req = kvssd_submit_prepare(cmd->file, cmd->cmd_op, &io);
	if (IS_ERR(req))
		return PTR_ERR(req) == -EAGAIN ? -ENOMEM : PTR_ERR(req);
	*kvssd_uring_pdu(cmd) = req;
	req->uring_cmd = cmd;
	req->submitter = get_task_struct(current);
	req->done = kvssd_uring_done;
	kvssd_request_start(req);
	return -EIOCBQUEUED;
}
