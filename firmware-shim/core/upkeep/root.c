// SPDX-License-Identifier: MIT
#include "fw.h"

#define MAGIC "root"
/* Without a write pointer to go by, mount must read every slot. */
#define SLOTS_SEARCHED 16U

_Static_assert(sizeof(struct root) == ROOT_SIZE, "the root's layout is part of the format");

static uint32_t crc_of(const struct fw *fw, const struct root *root)
{
	size_t skip = offsetof(struct root, sequence);

	return fw_crc32c((uint32_t)fw->dev.super.seed[0], (const uint8_t *)root + skip,
			 ROOT_SIZE - skip);
}

static uint32_t zone_of(uint32_t pair, uint32_t copy)
{
	return ZONE_FIRST_ROOT + 2 * pair + copy;
}

static uint32_t write_pointer(const struct fw *fw, uint32_t zone)
{
	return fw->sched.port->write_pointer(fw->sched.port, zone);
}

static uint32_t slot_count(const struct fw *fw)
{
	uint32_t slots = fw->sched.geometry.zone_size >> fw->sched.page_shift;

	if (write_pointer(fw, ZONE_FIRST_ROOT) == FW_WRITE_POINTER_UNKNOWN)
		return MIN(slots, SLOTS_SEARCHED);
	return slots;
}

/* Takes the zone's newest root if it is the newest so far. Counts that one's copies. */
static int search_zone(struct fw *fw, uint32_t pair, uint32_t copy, uint8_t *pages, int *copies)
{
	struct roots *roots = &fw->roots;
	uint32_t zone = zone_of(pair, copy);
	uint32_t end = MIN(write_pointer(fw, zone) >> fw->sched.page_shift, slot_count(fw));

	/* A zone that was finished early ends in empty slots. */
	for (bool found = false; end && !found;) {
		uint32_t count = MIN(end, SLOTS_SEARCHED);
		int err;

		end -= count;
		err = io_salvage(&fw->sched, zone, end << fw->sched.page_shift,
				 count << fw->sched.page_shift, pages);
		if (err)
			return err;
		while (count--) {
			const struct root *root = (void *)(pages + (count << fw->sched.page_shift));

			if (memcmp(root->magic, MAGIC, sizeof(root->magic)) != 0)
				continue;
			if (root->sequence >= roots->current->sequence &&
			    root->crc != crc_of(fw, root))
				continue;
			found = true;
			if (root->sequence > roots->current->sequence) {
				*roots->current = *root;
				roots->pair = pair;
				roots->slot = end + count + 1;
				*copies = 0;
			}
			/* A copy in any other place was misdirected, and says nothing of where to go on. */
			*copies += root->sequence == roots->current->sequence &&
				   roots->pair == pair && roots->slot == end + count + 1;
		}
	}
	return 0;
}

/* The newest root's checksum tells these media from any older copy of them. */
static void set_witness(struct fw *fw)
{
	const struct roots *roots = &fw->roots;
	struct io_witness *witness = &fw->sched.witness;

	witness->zones[0] = zone_of(roots->pair, 0);
	witness->zones[1] = zone_of(roots->pair, 1);
	witness->offset = (roots->slot - 1) << fw->sched.page_shift;
	memcpy(&witness->bytes, roots->current, sizeof(witness->bytes));
}

int root_read(struct fw *fw)
{
	struct roots *roots = &fw->roots;
	const struct root *root = roots->current;
	uint8_t *pages = heap_alloc(&fw->sched.heap, SLOTS_SEARCHED << fw->sched.page_shift);
	int copies = 0, err = pages ? 0 : -KVSSD_SC_NO_MEMORY;

	for (uint32_t i = 0; !err && i < 4; i++)
		err = search_zone(fw, i / 2, i % 2, pages, &copies);
	heap_free(&fw->sched.heap, pages);
	if (err)
		return err;
	if (copies && root->format > FW_FORMAT_VERSION)
		return -KVSSD_SC_NEWER;
	if (!copies || root->blobs_len > ROOT_DATA_MAX ||
	    root->numbers_len > ROOT_DATA_MAX - root->blobs_len || !root->next_blob ||
	    !root->next_birth || root->next_blob > INT64_MAX / 2 ||
	    root->next_birth > INT64_MAX / 2)
		return -KVSSD_SC_DAMAGED;
	set_witness(fw);
	roots->mirror_lost = copies < 2;
	roots->switch_pair = roots->mirror_lost || !(root->flags & ROOT_CLEAN);
	for (uint32_t copy = 0; copy < 2; copy++) {
		uint32_t pointer = write_pointer(fw, zone_of(roots->pair, copy));

		if (pointer != FW_WRITE_POINTER_UNKNOWN &&
		    pointer != roots->slot << fw->sched.page_shift)
			roots->switch_pair = true;
	}
	return 0;
}

static int on_both(struct fw *fw, enum fw_io_op op, uint32_t pair, uint32_t offset, uint32_t len)
{
	struct io_group group = { 0 };
	struct io ios[2];

	for (uint32_t copy = 0; copy < 2; copy++) {
		ios[copy].request = (struct fw_io){ .op = op,
						    .zone = zone_of(pair, copy),
						    .offset = offset,
						    .len = len,
						    .buf = fw->roots.current };
		io_start(&fw->sched, &group, &ios[copy]);
	}
	return io_wait(&fw->sched, &group);
}

static int switch_pair(struct fw *fw)
{
	struct roots *roots = &fw->roots;
	/* The other pair may go once the newest root is durable, as after a kill it is not. */
	int err = device_is_writing(&fw->dev) ? 0 : io_run(&fw->sched, FW_IO_FLUSH, 0, 0, 0, NULL);

	for (uint32_t copy = 0; !err && copy < 2; copy++) {
		uint32_t zone = zone_of(roots->pair, copy), pointer = write_pointer(fw, zone);

		if (pointer && pointer < fw->sched.geometry.zone_size)
			err = io_run(&fw->sched, FW_IO_FINISH, zone, pointer, 0, NULL);
	}
	if (!err)
		err = on_both(fw, FW_IO_RESET, !roots->pair, 0, fw->sched.geometry.zone_size);
	if (err)
		return device_fail(&fw->dev, err);
	roots->pair = !roots->pair;
	roots->slot = 0;
	roots->switch_pair = false;
	roots->reserved = false;
	return 0;
}

/* The other pair too, so that a file system that fills meanwhile cannot stop a checkpoint. */
static int reserve(struct fw *fw)
{
	const struct roots *roots = &fw->roots;
	uint32_t from = roots->slot << fw->sched.page_shift;
	uint32_t end = slot_count(fw) << fw->sched.page_shift;
	int err = on_both(fw, FW_IO_RESERVE, roots->pair, from, end - from);

	if (!err)
		on_both(fw, FW_IO_RESERVE, !roots->pair, 0, end);
	return err;
}

int root_write(struct fw *fw)
{
	struct roots *roots = &fw->roots;
	struct root *root = roots->current;
	uint32_t slots = slot_count(fw);
	struct clock_mark mark = { 0 };
	int err = fw->sched.write_error;

	if (!err && (roots->switch_pair || roots->slot == slots))
		err = switch_pair(fw);
	if (!err && !roots->reserved)
		err = reserve(fw);
	if (err)
		return err;
	roots->reserved = true;
	memcpy(root->magic, MAGIC, sizeof(root->magic));
	if (root->format) {
		mark = clock_mark(&fw->dev, root->flags & ROOT_CLEAN);
		memcpy(root->data + ROOT_MARK_AT, &mark, sizeof(mark));
	}
	root->flags = (root->flags & ~ROOT_GROWING) | (fw->growth.rewriting ? ROOT_GROWING : 0);
	root->sequence++;
	root->crc = crc_of(fw, root);
	err = on_both(fw, FW_IO_APPEND, roots->pair, roots->slot++ << fw->sched.page_shift,
		      fw->sched.geometry.page_size);
	if (!err)
		err = io_run(&fw->sched, FW_IO_FLUSH, 0, 0, 0, NULL);
	if (err)
		return device_fail(&fw->dev, err);
	set_witness(fw);
	roots->mirror_lost = false;
	fw->dev.clock.durable = MAX(mark.time, mark.promised);
	return 0;
}

/* A checkpoint can take seconds, and readers wait for this, so it is not left to the checkpointer. */
int root_write_mark(struct device *dev)
{
	struct fw *fw = container_of(dev, struct fw, dev);
	uint64_t wanted = dev->clock.promised - CLOCK_LEASE_MS / 2;
	int err;

	lock_take(&fw->sched, &fw->roots.lock);
	err = dev->clock.durable < wanted ? root_write(fw) : 0;
	lock_give(&fw->roots.lock);
	return err;
}
