// SPDX-License-Identifier: MIT
/* Create and Delete I/O Submission and Completion Queue. */
#include "nvme/page.h"
#include "pcie/hardware.h"

enum queue_status {
	SC_NO_SUCH_CQ = 0x100,
	SC_QUEUE_ID = 0x101,
	SC_QUEUE_SIZE = 0x102,
	SC_VECTOR = 0x108,
	SC_CQ_IN_USE = 0x10c,
};

#define QUEUE_CONTIGUOUS (1U << 0)
#define QUEUE_INTERRUPTS (1U << 1)

static uint32_t queue_id(const struct kvssd_command *command)
{
	return command_dword(command, 10) & 0xffff;
}

static uint16_t read_new_queue(const struct pcie *pcie, const struct kvssd_command *command,
			       struct pcie_queue *queue)
{
	uint32_t flags = command_dword(command, 11);

	*queue = (struct pcie_queue){
		.address = command->data_pointer[0],
		.entries = (command_dword(command, 10) >> 16) + 1,
		.target = flags >> 16,
		.interrupts = flags & QUEUE_INTERRUPTS,
	};
	if (queue->entries < 2 || queue->entries > pcie->limits->queue_entries)
		return SC_QUEUE_SIZE;
	if (!(flags & QUEUE_CONTIGUOUS) || queue->address > pcie->limits->last_address)
		return KVSSD_SC_INVALID;
	return page_offset(queue->address) ? NVME_SC_PRP_OFFSET : KVSSD_SC_OK;
}

static uint16_t create_queue(struct pcie *pcie, const struct kvssd_command *command, uint32_t id)
{
	struct pcie_queue queue;
	uint16_t status = read_new_queue(pcie, command, &queue);

	if (command->opcode == ADMIN_CREATE_CQ ? pcie->has_cq[id] : pcie->cq_of_sq[id])
		return SC_QUEUE_ID;
	if (status)
		return status;
	if (command->opcode == ADMIN_CREATE_CQ) {
		if (queue.target >= pcie->limits->vectors)
			return SC_VECTOR;
		pcie->has_cq[id] = true;
		hw_set_cq(pcie, id, &queue);
	} else {
		if (queue.target > pcie->limits->io_queues || !pcie->has_cq[queue.target])
			return SC_NO_SUCH_CQ;
		pcie->cq_of_sq[id] = (uint8_t)queue.target;
		hw_set_sq(pcie, id, &queue);
	}
	return KVSSD_SC_OK;
}

static uint16_t delete_cq(struct pcie *pcie, uint32_t id)
{
	if (!pcie->has_cq[id])
		return SC_QUEUE_ID;
	for (uint32_t sq = 1; sq <= pcie->limits->io_queues; sq++)
		if (pcie->cq_of_sq[sq] == id)
			return SC_CQ_IN_USE;
	pcie->has_cq[id] = false;
	hw_set_cq(pcie, id, NULL);
	return KVSSD_SC_OK;
}

static uint16_t delete_sq(struct pcie *pcie, uint32_t id)
{
	if (!pcie->cq_of_sq[id])
		return SC_QUEUE_ID;
	pcie->cq_of_sq[id] = 0;
	hw_set_sq(pcie, id, NULL);
	return KVSSD_SC_OK;
}

bool queues_own_opcode(uint8_t opcode)
{
	return opcode == ADMIN_DELETE_SQ || opcode == ADMIN_CREATE_SQ ||
	       opcode == ADMIN_DELETE_CQ || opcode == ADMIN_CREATE_CQ;
}

bool queues_execute(struct pcie *pcie, struct fw_request *request)
{
	const struct kvssd_command *command = &request->command;
	uint32_t id = queue_id(command);

	if (!id || id > pcie->limits->io_queues)
		request->status = SC_QUEUE_ID;
	else if (command->opcode == ADMIN_DELETE_CQ)
		request->status = delete_cq(pcie, id);
	else if (command->opcode != ADMIN_DELETE_SQ)
		request->status = create_queue(pcie, command, id);
	else if (pcie->in_core_of_sq[id]) /* their completions need the queue */
		return false;
	else
		request->status = delete_sq(pcie, id);
	return true;
}

void queues_close_all(struct pcie *pcie)
{
	for (uint32_t id = 1; id <= pcie->limits->io_queues; id++) {
		hw_set_sq(pcie, id, NULL);
		hw_set_cq(pcie, id, NULL);
		pcie->cq_of_sq[id] = 0;
		pcie->has_cq[id] = false;
	}
	hw_set_admin_queues(pcie, false);
}
