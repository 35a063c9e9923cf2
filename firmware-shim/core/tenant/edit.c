// SPDX-License-Identifier: MIT
/*
 * What a put takes from the key's old record and from the clock. An append, a patch or an increment
 * becomes a put of the whole new value, and a ttl a time, so a replay needs neither.
 */
#include "json/increment.h"
#include "json/patch.h"
#include "log/read.h"
#include "tenant/write.h"

/* A small batch can ask for gigabytes of copying, during which the tenant is locked. */
#define EDIT_WORK_MAX (256U << 20)

/* text is NULL if the key is absent. */
struct old_value {
	const uint8_t *text;
	uint32_t len;
};

static int make_room(struct write *write, struct edit *edit, uint32_t size)
{
	edit->made = mem_overdraw_firmly(write->tenant->sched, MAX(size, 1));
	return edit->made ? 0 : -KVSSD_SC_NO_MEMORY;
}

/* These three return the length of what they made, or an error. */

static int append(struct write *write, struct edit *edit, struct old_value old)
{
	uint32_t len = old.len + edit->operand_len;
	int err = len > KVSSD_VALUE_MAX ? -KVSSD_SC_VALUE_SIZE : make_room(write, edit, len);

	if (err)
		return err;
	if (old.text)
		memcpy(edit->made, old.text, old.len);
	memcpy(edit->made + old.len, edit->operand, edit->operand_len);
	return (int)len;
}

static int patch(struct write *write, struct edit *edit, struct old_value old)
{
	struct json_verdict verdict = json_judge(edit->operand, edit->operand_len);
	const struct merge_patch merge = { edit->operand, edit->operand_len, verdict.members,
					   write->tenant->dev->super.seed[1] };
	struct sched *sched = write->tenant->sched;
	void *scratch;
	int result;

	if (verdict.fault || !old.text)
		return verdict.fault ? -KVSSD_SC_BAD_PATCH : -KVSSD_SC_NO_KEY;
	scratch = mem_overdraw_firmly(sched, patch_scratch_size(&merge));
	result = scratch ? make_room(write, edit, old.len + merge.len) : -KVSSD_SC_NO_MEMORY;
	if (!result)
		result = patch_apply(&merge, old.text, old.len, scratch, edit->made);
	mem_return(sched, scratch);
	return result;
}

static int increment(struct write *write, struct edit *edit, struct old_value old)
{
	struct increment sum = { NULL, (int64_t)load64(edit->operand), old.text, old.len, 0 };
	uint32_t attr_len = edit->operand_len - (uint32_t)sizeof(sum.by);
	struct attr attr;
	int result = attr_len ? attr_parse(&attr, edit->operand + sizeof(sum.by), attr_len) : 0;

	sum.attr = attr_len ? &attr : NULL;
	if (!result)
		result = make_room(write, edit, increment_bound(&sum));
	if (!result)
		result = increment_apply(&sum, edit->made);
	edit->number = sum.result;
	return result;
}

static int make_from(struct write *write, struct change *change, struct old_value old)
{
	struct edit *edit = &write->edits[change - write->changes];
	int len = edit->type == KVSSD_OP_APPEND ? append(write, edit, old) :
		  edit->type == KVSSD_OP_PATCH	? patch(write, edit, old) :
						  increment(write, edit, old);

	if (len < 0 || len > (int)KVSSD_VALUE_MAX)
		return len < 0 ? len : -KVSSD_SC_VALUE_SIZE;
	change->value = edit->made;
	change->value_len = (uint32_t)len;
	write->edit_memory += change->value_len;
	write->edit_work += MAX(change->value_len, old.len);
	fiber_tick(write->tenant->sched, 300 + old.len + edit->operand_len);
	return 0;
}

static int make_from_stored(struct write *write, struct change *change)
{
	struct edit *edit = &write->edits[change - write->changes];
	struct tenant *tenant = write->tenant;
	uint8_t *buf = mem_overdraw_firmly(tenant->sched, log_buffer_size(&change->replaced));
	struct record record;
	int err = buf ? log_read(&tenant->log, &change->replaced, false, buf, &record) :
			-KVSSD_SC_NO_MEMORY;

	if (!err)
		edit->expiry = record_expiry(&record);
	if (!err && edit->type)
		err = make_from(write, change,
				(struct old_value){ record.value, record.value_len });
	mem_return(tenant->sched, buf);
	return err;
}

static void release(struct write *write, uint32_t i)
{
	struct edit *edit = &write->edits[i];

	if (!edit->made)
		return;
	mem_return(write->tenant->sched, edit->made);
	edit->made = NULL;
	write->edit_memory -= write->changes[i].value_len;
	write->changes[i].value = NULL;
	write->changes[i].value_len = 0;
}

/* Nobody could see the earlier value, so this change takes its place in the log. */
static int make_from_earlier(struct write *write, struct change *change)
{
	uint32_t i = change->earlier - 1;
	struct change *earlier = &write->changes[i];
	int err =
		make_from(write, change, (struct old_value){ earlier->value, earlier->value_len });

	earlier->skipped = true;
	change->earlier = earlier->earlier;
	change->replaced = earlier->replaced;
	release(write, i);
	return err;
}

/* Makes the value of an edit, and leaves in it the key's old expiry if that is to be kept. */
static int take_from_old(struct write *write, struct change *change, bool present, bool keeps)
{
	struct edit *edit = &write->edits[change - write->changes];
	int err = 0;

	edit->expiry = present && change->earlier ? write->edits[change->earlier - 1].expiry : 0;
	if (present && !change->earlier && (edit->type || (keeps && change->replaced.expires)))
		err = make_from_stored(write, change);
	else if (edit->type)
		err = present ? make_from_earlier(write, change) :
				make_from(write, change, (struct old_value){ 0 });
	if (!err && (write->edit_memory > KVSSD_REQUEST_MAX || write->edit_work > EDIT_WORK_MAX))
		return -KVSSD_SC_TOO_BIG;
	return err;
}

/* A time from a clock that nobody has set would be far too early. */
static int expiry_for(struct write *write, uint64_t ttl, uint64_t *expiry)
{
	struct device *dev = write->tenant->dev;

	*expiry = 0;
	if (!ttl || ttl == KVSSD_TTL_NONE)
		return 0;
	write->now = write->now ?: clock_now(dev);
	*expiry = MAX(ttl <= KVSSD_TTL_MAX ? write->now + ttl :
					     ttl - KVSSD_TTL_AT(0) + clock_lead(dev),
		      1);
	return dev->clock.told ? 0 : -KVSSD_SC_NO_TIME;
}

int write_complete_put(struct write *write, struct change *change)
{
	struct edit *edit = write->edits ? &write->edits[change - write->changes] : NULL;
	uint64_t *expiry = edit ? &edit->expiry : &write->expiry, ttl = edit ? edit->ttl : 0;
	bool present = change->earlier ? write->changes[change->earlier - 1].type == KVSSD_OP_PUT :
					 change->replaced.number != 0;
	bool had_expiry =
		present && (change->earlier ? write_expiry_of(write, change->earlier - 1) :
					      change->replaced.expires);
	bool keeps = ttl == KVSSD_TTL_KEEP || (!ttl && edit && edit->type);
	int err;

	if (change->type != KVSSD_OP_PUT)
		return 0;
	err = edit ? take_from_old(write, change, present, keeps) : 0;
	if (!err && !(keeps && present))
		err = expiry_for(write, ttl && !keeps ? ttl : write->ttl, expiry);
	write->space_growth +=
		((*expiry != 0) - had_expiry) * (int64_t)(RECORD_EXPIRY_BYTES + EXPIRY_ENTRY_BYTES);
	if (err || !*expiry)
		return err;
	write->expiry_bytes += EXPIRY_ENTRY_BYTES;
	/* Release 0.1.0 would take such a record for the end of the log, so it must be shut out. */
	return write->tenant->dev->format < 2 ? NEEDS_CHECKPOINT : expiry_prepare(write->tenant);
}

void edits_release(struct write *write)
{
	for (uint32_t i = 0; i < write->count; i++)
		release(write, i);
	write->edit_work = 0;
}
