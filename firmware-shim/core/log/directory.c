// SPDX-License-Identifier: MIT
#include "log/directory.h"

#include "base/search.h"
#include "zone/zone.h"

#define ENTRY_SIZE ((uint32_t)sizeof(struct directory_entry))

/* The entries from first to before end lie in one page of the cache, or in spare. */
struct window {
	const uint8_t *bytes;
	uint32_t first, end;
	uint8_t spare[ENTRY_SIZE];
};

/* The entries on either side of the first place whose record is not before some number. */
struct neighbours {
	uint32_t place;
	struct directory_entry below, above;
};

static uint32_t boundary(const struct segment *segment, uint32_t place)
{
	return (segment->start / DIRECTORY_STEP + 1 + place) * DIRECTORY_STEP;
}

static uint32_t entry_count(const struct segment *segment)
{
	return segment->count > 1 ? directory_size(segment->start, segment->end) : 0;
}

void directory_add(struct directory_entry *entries, const struct segment *segment, uint64_t number,
		   uint32_t size)
{
	uint32_t start = segment->end, end = start + size;

	for (uint32_t i = directory_size(segment->start, start);
	     i < directory_size(segment->start, end); i++)
		entries[i] = (struct directory_entry){
			(uint32_t)(number - segment->first),
			(uint16_t)MIN(boundary(segment, i) - start, DIRECTORY_FAR),
			(uint16_t)MIN(end - boundary(segment, i), DIRECTORY_FAR),
		};
}

static int open_window(struct zones *zones, const struct segment *segment, uint32_t place,
		       struct window *window)
{
	uint32_t base = directory_offset(segment->end), at = base + place * ENTRY_SIZE;
	uint32_t page = at / BLOB_PAGE * BLOB_PAGE, from = MAX(page, base);
	int err;

	if (at >= zones->sched->geometry.zone_size)
		return -KVSSD_SC_DAMAGED;
	err = cache_log_page(zones, segment->zone, at / BLOB_PAGE, &window->bytes);
	if (err)
		return err;
	if (!window->bytes) {
		*window = (struct window){ window->spare, place, place + 1, { 0 } };
		return zone_read(zones, segment->zone, at, ENTRY_SIZE, window->spare);
	}
	window->bytes += from - page;
	window->first = (from - base) / ENTRY_SIZE;
	window->end = (page + BLOB_PAGE - base) / ENTRY_SIZE;
	return 0;
}

static struct directory_entry entry_at(const struct window *window, uint32_t place)
{
	struct directory_entry entry;

	memcpy(&entry, window->bytes + (size_t)(place - window->first) * ENTRY_SIZE, ENTRY_SIZE);
	return entry;
}

/* Numbers are spread about evenly, so the first page that is tried mostly has the answer. */
static int search(struct zones *zones, const struct segment *segment, uint32_t number,
		  struct neighbours *found)
{
	uint32_t low = 0, high = entry_count(segment);
	uint32_t probe = (uint32_t)((uint64_t)high * number / segment->count);

	*found = (struct neighbours){ 0 };
	for (; low < high; probe = (low + high) / 2) {
		struct window window;
		uint32_t first, end, place;
		int err = open_window(zones, segment, probe, &window);

		if (err)
			return err;
		first = MAX(window.first, low);
		end = MIN(window.end, high);
		place = lower_bound(i, first, end, entry_at(&window, i).number < number);
		if (place > first) {
			found->below = entry_at(&window, place - 1);
			low = place;
		}
		if (place < end) {
			found->above = entry_at(&window, place);
			high = place;
		}
	}
	found->place = low;
	return 0;
}

static uint32_t start_of(const struct segment *segment, uint32_t place,
			 const struct directory_entry *entry)
{
	return boundary(segment, place) - entry->before;
}

int directory_find(struct zones *zones, const struct segment *segment, uint64_t number,
		   uint32_t *from, uint32_t *to)
{
	uint32_t relative = (uint32_t)(number - segment->first);
	struct neighbours found;
	int err = search(zones, segment, relative, &found);

	if (err)
		return err;
	*from = found.place ? boundary(segment, found.place - 1) + found.below.after :
			      segment->start;
	*to = segment->end;
	if (found.place < entry_count(segment) && found.above.number != relative) {
		*to = start_of(segment, found.place, &found.above);
	} else if (found.place < entry_count(segment)) {
		*from = start_of(segment, found.place, &found.above);
		if (found.above.after != DIRECTORY_FAR)
			*to = boundary(segment, found.place) + found.above.after;
	}
	return segment->start <= *from && *from <= *to && *to <= segment->end ? 0 :
										-KVSSD_SC_DAMAGED;
}

int directory_find_before(struct zones *zones, const struct segment *segment, uint64_t number,
			  uint32_t *offset)
{
	uint32_t relative = (uint32_t)(number - segment->first), to;
	struct neighbours found;
	int err = search(zones, segment, relative, &found);

	*offset = segment->start;
	if (err || !found.place)
		return err;
	if (found.place == entry_count(segment) || found.above.number != relative)
		relative = found.below.number;
	if (relative >= segment->count)
		return -KVSSD_SC_DAMAGED;
	return directory_find(zones, segment, segment->first + relative, offset, &to);
}
