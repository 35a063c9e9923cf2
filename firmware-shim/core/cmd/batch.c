// SPDX-License-Identifier: MIT
/* The commands that take a list of changes: batch, and update, which also gives back numbers. */
#include "cmd/command.h"
#include "tenant/write.h"

#define CONDITIONS (KVSSD_IF_PRESENT | KVSSD_IF_ABSENT)
#define PUT_FLAGS (CONDITIONS | KVSSD_EXPIRY)

struct op_rule {
	uint8_t change; /* the type that the write path sees; 0 if a batch has no such operation */
	uint8_t flags;
	bool edits;
	uint32_t value_min, value_max;
};

static const struct op_rule rules[] = {
	[KVSSD_OP_PUT] = { KVSSD_OP_PUT, PUT_FLAGS | KVSSD_IF_NEW_SERIAL, false, 0, UINT32_MAX },
	[KVSSD_OP_DELETE] = { KVSSD_OP_DELETE, KVSSD_IF_PRESENT, false, 0, 0 },
	[KVSSD_OP_EXPECT] = { KVSSD_OP_EXPECT, 0, false, 0, UINT32_MAX },
	[KVSSD_OP_APPEND] = { KVSSD_OP_PUT, PUT_FLAGS, true, 0, UINT32_MAX },
	[KVSSD_OP_PATCH] = { KVSSD_OP_PUT, KVSSD_EXPIRY, true, 0, UINT32_MAX },
	[KVSSD_OP_INCR] = { KVSSD_OP_PUT, PUT_FLAGS, true, sizeof(int64_t), UINT32_MAX },
};

struct batch {
	struct change *changes; /* NULL while they are only counted */
	struct edit *edits;
	uint32_t count, increments;
	bool has_edits;
};

const uint8_t *op_parse(const uint8_t *at, const uint8_t *end, struct kvssd_op *op)
{
	if ((size_t)(end - at) < sizeof(*op))
		return NULL;
	memcpy(op, at, sizeof(*op));
	at += sizeof(*op);
	if (!op->key_len || op->reserved ||
	    (uint64_t)op->key_len + op->value_len > (size_t)(end - at))
		return NULL;
	return at + op->key_len + op->value_len;
}

/* An operation, with its ttl taken off its value. */
struct step {
	struct kvssd_op op;
	const uint8_t *key, *value;
	uint64_t ttl;
};

static int read_step(struct step *step, const uint8_t *key, bool bulk)
{
	struct kvssd_op *op = &step->op;
	const struct op_rule *rule = &rules[op->type < ARRAY_SIZE(rules) ? op->type : 0];

	step->key = key;
	step->value = key + op->key_len;
	step->ttl = KVSSD_TTL_DEFAULT;
	if (unlikely(op->flags & KVSSD_EXPIRY)) {
		if (op->value_len < sizeof(step->ttl))
			return -KVSSD_SC_INVALID;
		step->ttl = load64(step->value);
		step->value += sizeof(step->ttl);
		op->value_len -= (uint32_t)sizeof(step->ttl);
		if (!KVSSD_TTL_IS_VALID(step->ttl) || (bulk && step->ttl == KVSSD_TTL_KEEP))
			return -KVSSD_SC_INVALID;
	}
	if (!rule->change || op->flags & ~rule->flags || (op->flags & CONDITIONS) == CONDITIONS ||
	    op->value_len < rule->value_min || op->value_len > rule->value_max ||
	    (bulk && (op->type != KVSSD_OP_PUT || op->flags & ~KVSSD_EXPIRY)))
		return -KVSSD_SC_INVALID;
	return op->value_len > KVSSD_VALUE_MAX ? -KVSSD_SC_VALUE_SIZE : 0;
}

/* A put right after an expectation of its key is a swap, which keeps the key's expiry. */
static bool is_swap(const struct change *expectation, const struct change *put)
{
	return expectation->type == KVSSD_OP_EXPECT &&
	       !bytes_compare(expectation->key, expectation->key_len, put->key, put->key_len);
}

static void take_step(struct batch *batch, uint32_t i, const struct step *step)
{
	const struct op_rule *rule = &rules[step->op.type];
	struct change *change = &batch->changes[i];

	*change = (struct change){ .key = step->key,
				   .key_len = step->op.key_len,
				   .value = step->value,
				   .value_len = step->op.value_len,
				   .type = rule->change,
				   .flags = step->op.flags };
	if (!batch->edits)
		return;
	batch->edits[i] = (struct edit){ .operand = step->value,
					 .operand_len = step->op.value_len,
					 .type = rule->edits ? step->op.type : 0,
					 .ttl = step->ttl };
	if (!step->ttl && i && is_swap(change - 1, change))
		batch->edits[i].ttl = KVSSD_TTL_KEEP;
}

/* The host may alter its buffer between the two passes, so the second trusts only what it checks. */
static int parse(const struct command *command, struct batch *batch)
{
	const uint8_t *at = command->data, *end = at + command->data_len;
	uint32_t limit = batch->changes ? batch->count : KVSSD_BATCH_OPS_MAX;

	batch->increments = 0;
	for (batch->count = 0; at < end; batch->count++) {
		const uint8_t *key = at + sizeof(struct kvssd_op);
		struct step step;
		int err;

		at = op_parse(at, end, &step.op);
		err = at ? read_step(&step, key, command->flags & KVSSD_BULK) : -KVSSD_SC_INVALID;
		if (err || batch->count == limit)
			return err ?: -KVSSD_SC_TOO_BIG;
		batch->has_edits |=
			rules[step.op.type].edits || step.op.type == KVSSD_OP_EXPECT || step.ttl;
		batch->increments += step.op.type == KVSSD_OP_INCR;
		if (batch->changes)
			take_step(batch, batch->count, &step);
	}
	return batch->changes && batch->has_edits && !batch->edits ? -KVSSD_SC_INVALID : 0;
}

static void return_numbers(struct fw_request *request, const struct batch *batch, uint32_t numbers)
{
	for (const struct edit *edit = batch->edits; numbers; edit++) {
		if (edit->type != KVSSD_OP_INCR)
			continue;
		store64((uint8_t *)request->data + request->returned, (uint64_t)edit->number);
		request->returned += sizeof(edit->number);
		numbers--;
	}
}

/* Gives the results of the first so many increments. */
static int write_batch(struct command *command, uint32_t numbers)
{
	struct sched *sched = &command->fw->sched;
	struct batch batch = { 0 };
	int err = command->data_len ? parse(command, &batch) : 0;
	size_t each = sizeof(struct change) + (batch.has_edits ? sizeof(struct edit) : 0);

	if (err || numbers > batch.increments)
		return err ?: -KVSSD_SC_INVALID;
	if (!batch.count)
		return command_write(command, NULL, NULL, 0);
	batch.changes = mem_overdraw_firmly(sched, batch.count * each);
	if (!batch.changes)
		return -KVSSD_SC_NO_MEMORY;
	if (batch.has_edits)
		batch.edits = (struct edit *)&batch.changes[batch.count];
	err = parse(command, &batch) ?:
		      command_write(command, batch.changes, batch.edits, batch.count);
	if (!err)
		return_numbers(command->request, &batch, numbers);
	mem_return(sched, batch.changes);
	return err;
}

int cmd_batch(struct command *command)
{
	return write_batch(command, 0);
}

int cmd_update(struct command *command)
{
	uint32_t room = command->request->command.data_len;

	if (!command->staged || room % sizeof(int64_t))
		return -KVSSD_SC_INVALID;
	return write_batch(command, room / sizeof(int64_t));
}
