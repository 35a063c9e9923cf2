// SPDX-License-Identifier: MIT
/* Takes commands from the hardware to the core, and their answers back. */
#include "base/util.h"
#include "pcie/hardware.h"

#define COMMANDS_PER_POLL 16

static void complete(struct pcie_slot *slot)
{
	struct fw_request *request = &slot->request;
	uint32_t len = MIN(request->returned, request->data_len);

	slot->state = SLOT_FREE;
	if (!slot->pcie->connected) {
		hw_release(slot->pcie, slot_number(slot));
		return;
	}
	if (len && !request->status && request->command.opcode & OPCODE_TO_HOST)
		request->status = hw_send_data(slot, len);
	hw_complete(slot);
}

/* Finds the host's buffer and fetches what it brings. False if the command has failed. */
static bool prepare_data(struct pcie_slot *slot, uint32_t len, uint32_t limit)
{
	struct fw_request *request = &slot->request;

	/* The flags ask for fused commands or SGLs, and this controller has neither. */
	if (len > limit || request->command.nvme_flags) {
		request->status = KVSSD_SC_INVALID;
	} else if (len) {
		request->data_len = len;
		request->status = hw_provide_buffer(slot, len);
		if (!request->status)
			request->status = prp_walk(slot, len);
		if (!request->status && request->command.opcode & OPCODE_TO_DEVICE)
			request->status = hw_fetch_data(slot);
	}
	return !request->status;
}

/* Runs on a fiber's stack, so the rest is left to pcie_poll(). */
static void request_done(struct fw_request *request)
{
	struct pcie_slot *slot = container_of(request, struct pcie_slot, request);
	struct pcie *pcie = slot->pcie;

	slot->next_done = NULL;
	*(pcie->first_done ? &pcie->last_done->next_done : &pcie->first_done) = slot;
	pcie->last_done = slot;
}

static void start_io(struct pcie *pcie, struct pcie_slot *slot)
{
	if (!prepare_data(slot, fw_transfer_len(&slot->request.command), KVSSD_CHUNK_MAX)) {
		complete(slot);
		return;
	}
	slot->state = SLOT_IN_CORE;
	pcie->in_core++;
	pcie->in_core_of_sq[slot->queue]++;
	fw_submit(pcie->fw, &slot->request);
}

static void start_admin(struct pcie *pcie, struct pcie_slot *slot)
{
	struct fw_request *request = &slot->request;

	if (queues_own_opcode(request->command.opcode)) {
		if (!queues_execute(pcie, request)) {
			slot->state = SLOT_AWAITS_QUEUE;
			pcie->deletions++;
			return;
		}
	} else if (prepare_data(slot, fw_admin_transfer_len(&request->command),
				FW_ADMIN_DATA_MAX) &&
		   !fw_admin_execute(&pcie->admin, request)) {
		slot->state = SLOT_AWAITS_EVENT;
		return;
	}
	complete(slot);
}

static bool take_command(struct pcie *pcie)
{
	struct kvssd_command command;
	struct pcie_slot *slot;
	uint16_t queue, number;

	if (!hw_take_command(pcie, &queue, &number, &command))
		return false;
	/* An FPGA may have fetched it just before its queue was closed. */
	if (!pcie->connected || queue > pcie->limits->io_queues ||
	    (queue && !pcie->cq_of_sq[queue])) {
		hw_release(pcie, number);
		return true;
	}
	fw_assert(number < pcie->limits->slots && pcie->slot[number].state == SLOT_FREE);
	slot = &pcie->slot[number];
	slot->queue = queue;
	slot->request = (struct fw_request){ .command = command,
					     .host = &pcie->host,
					     .done = request_done };
	if (queue)
		start_io(pcie, slot);
	else
		start_admin(pcie, slot);
	return true;
}

static struct pcie_slot *slots_end(const struct pcie *pcie)
{
	return pcie->slot + pcie->limits->slots;
}

static void retry_deletions(struct pcie *pcie)
{
	for (struct pcie_slot *slot = pcie->slot; slot < slots_end(pcie); slot++) {
		if (slot->state == SLOT_AWAITS_QUEUE && queues_execute(pcie, &slot->request)) {
			pcie->deletions--;
			complete(slot);
		}
	}
}

void pcie_send_events(struct pcie *pcie, uint64_t now_ms)
{
	uint16_t command_id;
	uint32_t result;

	if (!pcie->connected || !fw_admin_next_event(&pcie->admin, now_ms, &command_id, &result))
		return;
	for (struct pcie_slot *slot = pcie->slot; slot < slots_end(pcie); slot++) {
		if (slot->state == SLOT_AWAITS_EVENT &&
		    slot->request.command.command_id == command_id) {
			slot->request.result = result;
			complete(slot);
			return;
		}
	}
}

bool pcie_poll(struct pcie *pcie)
{
	uint32_t taken = 0;

	/* A reset leaves an FPGA's queue of commands as it was, so that is emptied whole. */
	while ((taken < COMMANDS_PER_POLL || !pcie->connected) && take_command(pcie))
		taken++;
	if (!taken && !pcie->first_done)
		return false;
	while (pcie->first_done) {
		struct pcie_slot *slot = pcie->first_done;

		pcie->first_done = slot->next_done;
		pcie->in_core--;
		pcie->in_core_of_sq[slot->queue]--;
		complete(slot);
	}
	if (pcie->deletions)
		retry_deletions(pcie);
	return true;
}

void pcie_init(struct pcie *pcie, const struct pcie_limits *limits, struct pcie_slot *slots)
{
	fw_assert(limits->io_queues <= PCIE_IO_QUEUES_MAX);
	*pcie = (struct pcie){ .limits = limits, .slot = slots };
	for (struct pcie_slot *slot = slots; slot < slots_end(pcie); slot++) {
		slot->pcie = pcie;
		slot->state = SLOT_FREE;
	}
}

void pcie_connect(struct pcie *pcie, struct fw *fw, const struct fw_admin_profile *profile)
{
	fw_assert(!pcie->in_core);
	pcie->fw = fw;
	pcie->host = (struct fw_host){ .manages = true };
	fw_admin_init(&pcie->admin, fw, &pcie->host, profile, 0);
	pcie->connected = true;
	hw_set_admin_queues(pcie, true);
}

void pcie_disconnect(struct pcie *pcie)
{
	pcie->connected = false;
	pcie->deletions = 0;
	queues_close_all(pcie);
	for (struct pcie_slot *slot = pcie->slot; slot < slots_end(pcie); slot++)
		if (slot->state == SLOT_AWAITS_EVENT || slot->state == SLOT_AWAITS_QUEUE)
			complete(slot);
}
