// SPDX-License-Identifier: MIT
/* Submission and completion queues in the guest's memory: doorbells, fetching and posting. */
#include <errno.h>
#include <stdio.h>
#include <sys/eventfd.h>

#include "function.h"

#define COMMAND_SIZE 64U
#define COMPLETION_SIZE 16U
/* I/O leaves these free, so that a queue which is stuck can still be deleted. */
#define ADMIN_SLOTS 8U

static const char unshared[] =
	"its memory is not shared; give QEMU a memory-backend-memfd with share=on";

void function_fail(struct function *function, const char *why)
{
	char text[160];

	snprintf(text, sizeof(text), "the controller stops until a reset: %s", why);
	function->model->complain(function, text);
	function->csts |= NVME_CSTS_FATAL;
}

static bool may_touch_queues(const struct function *function)
{
	return config_is_bus_master(function) && !(function->csts & NVME_CSTS_FATAL);
}

static void fail_on_queue(struct function *function, int err)
{
	function_fail(function, err == -ENXIO ? unshared : "a queue lies outside its memory");
}

static bool dma_outcome(struct function *function, int err)
{
	if (err)
		function->model->complain(
			function, err == -ENXIO ? unshared : "a command points outside its memory");
	return !err;
}

bool function_dma_read(struct function *function, uint64_t address, void *to, uint32_t len)
{
	return config_is_bus_master(function) &&
	       dma_outcome(function, guest_read(&function->memory, address, to, len));
}

bool function_dma_write(struct function *function, uint64_t address, const void *from, uint32_t len)
{
	return config_is_bus_master(function) &&
	       dma_outcome(function, guest_write(&function->memory, address, from, len));
}

/* The slot that was used last is the next, which keeps few of them in the cache. */
void function_release(struct function *function, uint32_t slot)
{
	list_append(&function->free_slots, &function->slots[slot].link);
	function->free_count++;
}

static void end_wait(struct function *function, struct completion_queue *cq,
		     struct function_slot *slot)
{
	list_remove(&cq->waiting, &slot->link);
	function_release(function, (uint32_t)(slot - function->slots));
}

/* Completions that still wait for room go with their submission queue. */
void function_set_sq(struct function *function, uint32_t id, struct ring_place place, uint32_t cq)
{
	struct completion_queue *old = &function->cq[function->sq[id].cq];

	for (struct link *link = old->waiting.first, *next; link; link = next) {
		struct function_slot *slot = list_entry(link, struct function_slot, link);

		next = link->next;
		if (slot->queue == id)
			end_wait(function, old, slot);
	}
	function->sq[id] = (struct submission_queue){ .place = place, .cq = cq };
}

void function_set_cq(struct function *function, uint32_t id, struct ring_place place,
		     uint32_t vector, bool interrupts)
{
	struct completion_queue *cq = &function->cq[id];

	while (cq->waiting.first)
		end_wait(function, cq, list_entry(cq->waiting.first, struct function_slot, link));
	*cq = (struct completion_queue){
		.place = place, .phase = 1, .vector = vector, .interrupts = interrupts
	};
}

void function_set_admin_queues(struct function *function, bool open)
{
	struct ring_place sq = { function->asq, (function->aqa & 0xffff) + 1 };
	struct ring_place cq = { function->acq, (function->aqa >> 16) + 1 };

	if (open && (sq.entries < 2 || cq.entries < 2))
		function_fail(function, "an admin queue has only one entry");
	if (!open)
		sq.entries = cq.entries = 0;
	function_set_sq(function, 0, sq, 0);
	function_set_cq(function, 0, cq, 0, true);
}

void rings_close_all(struct function *function)
{
	for (uint32_t id = 0; id <= function->model->io_queues; id++) {
		function_set_sq(function, id, (struct ring_place){ 0 }, 0);
		function_set_cq(function, id, (struct ring_place){ 0 }, 0, false);
	}
}

/* A queue whose completions wait for room gets no more slots. */
static bool has_command(const struct function *function, uint32_t id)
{
	const struct submission_queue *sq = &function->sq[id];

	return sq->head != sq->tail && !function->cq[sq->cq].waiting.first;
}

/* The admin queue goes first, and the others take turns. */
static bool pick_queue(struct function *function, bool admin_only, uint16_t *queue)
{
	uint32_t count = function->model->io_queues;

	*queue = 0;
	if (has_command(function, 0))
		return function->free_count;
	if (admin_only || function->free_count <= ADMIN_SLOTS)
		return false;
	for (uint32_t i = 0; i < count; i++) {
		*queue = (uint16_t)((function->last_sq + i) % count + 1);
		if (has_command(function, *queue)) {
			function->last_sq = *queue;
			return true;
		}
	}
	return false;
}

bool function_take(struct function *function, bool admin_only, uint16_t *queue, uint16_t *number,
		   void *command)
{
	struct function_slot *slot;
	struct submission_queue *sq;
	int err;

	if (!may_touch_queues(function) || !pick_queue(function, admin_only, queue))
		return false;
	sq = &function->sq[*queue];
	err = guest_read(&function->memory, sq->place.address + sq->head * COMMAND_SIZE, command,
			 COMMAND_SIZE);
	if (err) {
		fail_on_queue(function, err);
		return false;
	}
	sq->head = (sq->head + 1) % sq->place.entries;
	slot = list_entry(function->free_slots.last, struct function_slot, link);
	list_remove(&function->free_slots, &slot->link);
	function->free_count--;
	slot->queue = *queue;
	slot->command_id = load16((const uint8_t *)command + 2);
	*number = (uint16_t)(slot - function->slots);
	return true;
}

/* The dword with the phase goes last, since the guest may be polling it. */
static int post(struct function *function, struct completion_queue *cq,
		const struct function_slot *slot)
{
	uint32_t start[] = { slot->result, 0,
			     function->sq[slot->queue].head | (uint32_t)slot->queue << 16 };
	uint64_t address = cq->place.address + cq->tail * COMPLETION_SIZE;
	int err = guest_write(&function->memory, address, start, sizeof(start));

	if (!err)
		err = guest_publish(&function->memory, address + sizeof(start),
				    slot->command_id | (slot->status | cq->phase) << 16);
	if (err)
		return err;
	cq->tail = (cq->tail + 1) % cq->place.entries;
	cq->phase ^= !cq->tail;
	function->pending_vectors |= (uint32_t)cq->interrupts << cq->vector;
	return 0;
}

static void post_waiting(struct function *function, struct completion_queue *cq)
{
	while (cq->waiting.first && (cq->tail + 1) % cq->place.entries != cq->head &&
	       may_touch_queues(function)) {
		struct function_slot *slot =
			list_entry(cq->waiting.first, struct function_slot, link);
		int err = post(function, cq, slot);

		if (err)
			fail_on_queue(function, err);
		else
			end_wait(function, cq, slot);
	}
}

void rings_resume(struct function *function)
{
	for (uint32_t id = 0; id <= function->model->io_queues; id++)
		post_waiting(function, &function->cq[id]);
}

void function_complete(struct function *function, uint32_t number, uint32_t result, uint16_t status)
{
	struct function_slot *slot = &function->slots[number];
	const struct submission_queue *sq = &function->sq[slot->queue];
	struct completion_queue *cq = &function->cq[sq->cq];

	if (!sq->place.entries || !cq->place.entries) {
		function_release(function, number);
		return;
	}
	slot->result = result;
	slot->status = status;
	list_append(&cq->waiting, &slot->link);
	post_waiting(function, cq);
}

static bool ring_sq(struct submission_queue *sq, uint32_t tail)
{
	if (tail >= sq->place.entries)
		return false;
	sq->tail = tail;
	return true;
}

/* The head may move up to the tail, and no further. */
static bool ring_cq(struct function *function, struct completion_queue *cq, uint32_t head)
{
	uint32_t entries = cq->place.entries;

	if (head >= entries ||
	    (head + entries - cq->head) % entries > (cq->tail + entries - cq->head) % entries)
		return false;
	cq->head = head;
	post_waiting(function, cq);
	return true;
}

void rings_doorbell(struct function *function, uint32_t number, uint32_t value)
{
	uint32_t id = number / 2;
	char text[96];

	/* A driver may still ring for the last completions after it has reset the controller. */
	if (!(function->cc & NVME_CC_ENABLE))
		return;
	if (id <= function->model->io_queues &&
	    (number % 2 ? ring_cq(function, &function->cq[id], value) :
			  ring_sq(&function->sq[id], value)))
		return;
	snprintf(text, sizeof(text), "a doorbell is ignored: %s queue %u has no %s %u",
		 number % 2 ? "completion" : "submission", id, number % 2 ? "head" : "tail", value);
	function->model->complain(function, text);
}

void function_interrupt(struct function *function)
{
	uint32_t due = function->pending_vectors & ~function->masked_vectors;

	for (uint32_t vector = 0; due >> vector; vector++) {
		if (due >> vector & 1 && function->vector_fds[vector] >= 0) {
			eventfd_write(function->vector_fds[vector], 1);
			function->pending_vectors &= ~(1U << vector);
		}
	}
}
