// SPDX-License-Identifier: MIT
#include "zone/blob.h"
#include "zone/zone.h"

#define MOVE_PAGES 16U

_Static_assert(BLOB_PAGE == SPACE_PAGE, "the space accounts count blob pages");

static uint32_t pages_per_zone(const struct zones *zones)
{
	return zones->sched->geometry.zone_size / BLOB_PAGE;
}

static uint32_t page_crc(const struct zones *zones, const struct blob *blob, uint32_t page,
			 const uint8_t *data)
{
	return fw_crc32c((uint32_t)mix64(zones->dev->super.seed[0] ^ blob->id << 24 ^ page), data,
			 BLOB_PAGE_DATA);
}

static struct blob *blob_alloc(struct zones *zones, enum blob_kind kind, uint64_t id)
{
	struct blob *blob = heap_alloc(&zones->sched->heap, sizeof(*blob));

	if (!blob)
		return NULL;
	*blob = (struct blob){ .id = id, .refs = 1, .kind = kind };
	blob->account = zones->sched->current->account;
	blob->owners = blob->account->owner;
	list_append(&zones->blobs, &blob->link);
	return blob;
}

struct blob *blob_create(struct zones *zones, enum blob_kind kind)
{
	return blob_alloc(zones, kind, zones->next_blob++);
}

static void release_extents(struct zones *zones, struct blob *blob)
{
	for (uint32_t i = 0; i < blob->extent_count; i++) {
		const struct extent *extent = &blob->extents[i];

		zone_sub_live(zones, extent->zone, extent->pages * BLOB_PAGE);
		zone_put(zones, extent->zone);
		if (blob->kind == BLOB_SPILL) {
			blob->account->spill_pages -= extent->pages;
			zones->dev->space.spill_pages -= extent->pages;
		}
	}
	blob->extent_count = 0;
}

void blob_put(struct zones *zones, struct blob *blob)
{
	fw_assert(!blob || blob->refs);
	if (!blob || --blob->refs)
		return;
	if (blob->kind != BLOB_SPILL)
		cache_forget_blob(zones, blob);
	release_extents(zones, blob);
	list_remove(&zones->blobs, &blob->link);
	heap_free(&zones->sched->heap, blob->extents);
	heap_free(&zones->sched->heap, blob);
}

bool blobs_revoke_doomed_spills(struct zones *zones)
{
	bool any = false;

	list_for_each(struct blob, blob, &zones->blobs, link) {
		for (uint32_t i = 0; blob->kind == BLOB_SPILL && i < blob->extent_count; i++) {
			if (!zones->table[blob->extents[i].zone].doomed)
				continue;
			blob->revoked = true;
			release_extents(zones, blob);
			any = true;
		}
	}
	return any;
}

bool blobs_revoke_spill(struct zones *zones)
{
	struct blob *largest = NULL;

	if (!zones->dev->space.spill_pages)
		return false;
	list_for_each(struct blob, blob, &zones->blobs, link)
		if (blob->kind == BLOB_SPILL && blob->extent_count &&
		    (!largest || blob->pages > largest->pages))
			largest = blob;
	fw_assert(largest);
	largest->revoked = true;
	release_extents(zones, largest);
	return true;
}

static void add_extent(struct zones *zones, struct blob *blob, struct extent extent)
{
	struct extent *last = &blob->extents[MAX(blob->extent_count, 1) - 1];

	zone_add_live(zones, extent.zone, extent.pages * BLOB_PAGE);
	zones->table[extent.zone].owners |= blob->owners;
	blob->pages += extent.pages;
	if (blob->kind == BLOB_SPILL) {
		blob->account->spill_pages += extent.pages;
		zones->dev->space.spill_pages += extent.pages;
	}
	if (blob->extent_count && last->zone == extent.zone &&
	    last->page + last->pages == extent.page) {
		last->pages += extent.pages;
	} else {
		zone_hold(zones, extent.zone);
		blob->extents[blob->extent_count++] = extent;
	}
}

/* A checkpoint shares its open zone with the others, who must not fill what it has just taken. */
static bool may_share_zone(struct zones *zones, enum space_class who)
{
	const struct device *dev = zones->dev;

	if (who == SPACE_MOVE && !checkpoint_is_under_way(dev))
		return true;
	return zones_back(zones, space_floor(dev, who));
}

static int write_to_stream(struct stream *stream, struct blob *blob, const uint8_t *pages,
			   uint32_t count, enum space_class who)
{
	struct zones *zones = stream->zones;
	int err;

	lock_take(zones->sched, &stream->lock);
	err = may_share_zone(zones, who) ?
		      stream_reserve(stream, (uint64_t)count * BLOB_PAGE, who) :
		      -KVSSD_SC_IN_PROGRESS;
	while (!err && count) {
		struct extent extent = { stream->at.zone, stream->at.offset / BLOB_PAGE,
					 MIN(count, stream_room(stream) / BLOB_PAGE) };

		if (!extent.pages) {
			err = stream_next_zone(stream);
			continue;
		}
		err = stream_write(stream, pages, extent.pages * BLOB_PAGE);
		if (!err)
			err = heap_grow(&zones->sched->heap, &blob->extents, &blob->extent_capacity,
					blob->extent_count + 1, sizeof(extent));
		if (!err)
			add_extent(zones, blob, extent);
		pages += (size_t)extent.pages * BLOB_PAGE;
		count -= extent.pages;
	}
	lock_give(&stream->lock);
	return err;
}

static int write_pages(struct zones *zones, struct blob *blob, const uint8_t *pages, uint32_t count,
		       enum space_class who)
{
	struct stream *first = &zones->streams[STREAM_BLOB],
		      *mirror = &zones->streams[STREAM_MIRROR];
	bool is_short =
		space_free_zones(&zones->dev->space) <= space_floor(zones->dev, SPACE_MERGE);
	int err = -KVSSD_SC_IN_PROGRESS;

	/*
	 * Only a checkpoint frees zones, and each recovery needs a fresh one. So when
	 * few are left, second copies share a zone with the first.
	 */
	if (blob->kind == BLOB_MIRROR && (!is_short || stream_room(mirror) / BLOB_PAGE >= count))
		err = write_to_stream(mirror, blob, pages, count, who);
	if (err == -KVSSD_SC_IN_PROGRESS)
		err = write_to_stream(first, blob, pages, count, who);
	if (err == -KVSSD_SC_IN_PROGRESS && who == SPACE_METADATA)
		err = write_to_stream(mirror, blob, pages, count, who);
	return err;
}

/* A spill may have the room that data could still grow into, and none of what garbage needs. */
static int check_spill(struct zones *zones, const struct blob *blob, uint32_t count)
{
	const struct account *account = blob->account;
	const struct device *dev = zones->dev;

	if (account->spill_limit && account->spill_pages + count > account->spill_limit)
		return -KVSSD_SC_QUOTA;
	if (blob->revoked || space_occupied(dev) + (dev->space.spill_pages + count) * BLOB_PAGE >
				     space_limits(dev, space_size(dev)).live)
		return -KVSSD_SC_NO_SPACE;
	return 0;
}

static int write_spill(struct zones *zones, struct blob *blob, const uint8_t *pages, uint32_t count)
{
	uint64_t deadline = FW_NEVER;
	int err;

	while (!(err = check_spill(zones, blob, count))) {
		err = write_pages(zones, blob, pages, count, SPACE_BORROWED);
		if (err != -KVSSD_SC_IN_PROGRESS)
			break;
		err = zones_wait(zones, (uint64_t)count * BLOB_PAGE, SPACE_BORROWED, &deadline);
		if (err)
			break;
	}
	if (!blob->revoked)
		return err;
	release_extents(zones, blob);
	return -KVSSD_SC_NO_SPACE;
}

int blob_append(struct zones *zones, struct blob *blob, void *pages, uint32_t count)
{
	int err;

	for (uint32_t i = 0; i < count; i++) {
		uint8_t *page = (uint8_t *)pages + (size_t)i * BLOB_PAGE;

		store32(page + BLOB_PAGE_DATA, page_crc(zones, blob, blob->pages + i, page));
	}
	if (blob->kind == BLOB_SPILL)
		return write_spill(zones, blob, pages, count);
	err = write_pages(zones, blob, pages, count,
			  blob->kind == BLOB_MERGED ? SPACE_MERGE : SPACE_METADATA);
	return err == -KVSSD_SC_IN_PROGRESS ? -KVSSD_SC_NO_SPACE : err;
}

/* The extent that holds a page, which becomes relative to that extent. */
static uint32_t locate(const struct blob *blob, uint32_t *page)
{
	uint32_t i = 0;

	while (*page >= blob->extents[i].pages)
		*page -= blob->extents[i++].pages;
	return i;
}

static int read_pages(struct zones *zones, struct blob *blob, uint32_t first, uint8_t *pages,
		      uint32_t count)
{
	while (count) {
		uint32_t skip = first, part;
		struct extent extent;
		int err;

		if (unlikely(blob->revoked))
			return -KVSSD_SC_NO_SPACE;
		extent = blob->extents[locate(blob, &skip)];
		part = MIN(count, extent.pages - skip);
		zone_hold(zones, extent.zone);
		err = zone_read(zones, extent.zone, (extent.page + skip) * BLOB_PAGE,
				part * BLOB_PAGE, pages);
		zone_put(zones, extent.zone);
		if (err)
			return err;
		first += part;
		count -= part;
		pages += (size_t)part * BLOB_PAGE;
	}
	return 0;
}

int blob_read(struct zones *zones, struct blob *blob, uint32_t first, void *pages, uint32_t count)
{
	int err;

	if (first > blob->pages || count > blob->pages - first)
		return -KVSSD_SC_DAMAGED;
	blob->refs++;
	err = read_pages(zones, blob, first, pages, count);
	for (uint32_t i = 0; !err && i < count; i++) {
		const uint8_t *page = (uint8_t *)pages + (size_t)i * BLOB_PAGE;

		if (load32(page + BLOB_PAGE_DATA) != page_crc(zones, blob, first + i, page))
			err = -KVSSD_SC_DAMAGED;
	}
	blob_put(zones, blob);
	return err;
}

void blob_will_read(struct zones *zones, const struct blob *blob)
{
	struct fw_port *port = zones->sched->port;

	for (uint32_t i = 0; port->will_read && i < blob->extent_count; i++)
		port->will_read(port, blob->extents[i].zone, blob->extents[i].page * BLOB_PAGE,
				blob->extents[i].pages * BLOB_PAGE);
}

/* Gives the blob the copy's pages in place of those that start extent i. */
static int splice(struct zones *zones, struct blob *blob, uint32_t i, struct blob *copy)
{
	struct extent old = blob->extents[i];
	uint32_t kept = old.pages > copy->pages, added = copy->extent_count;
	int err = heap_grow(&zones->sched->heap, &blob->extents, &blob->extent_capacity,
			    blob->extent_count + added, sizeof(old));

	if (err)
		return err;
	fw_assert(copy->pages <= old.pages);
	blob->extents[i].page += copy->pages;
	blob->extents[i].pages -= copy->pages;
	memmove(&blob->extents[i + added], &blob->extents[i + !kept],
		(blob->extent_count - i - !kept) * sizeof(old));
	memcpy(&blob->extents[i], copy->extents, added * sizeof(old));
	blob->extent_count += added - !kept;
	copy->extent_count = 0;
	zone_sub_live(zones, old.zone, copy->pages * BLOB_PAGE);
	if (!kept)
		zone_put(zones, old.zone);
	return 0;
}

/* Pages move as they are: a damaged one stays damaged, and is not hidden. */
static int move_extent(struct zones *zones, struct blob *blob, uint32_t i, uint8_t *buf)
{
	struct extent from = blob->extents[i];
	struct blob *copy =
		blob_alloc(zones, blob->kind == BLOB_MIRROR ? BLOB_MIRROR : BLOB_TABLE, 0);
	int err = copy ? 0 : -KVSSD_SC_NO_MEMORY;

	if (copy)
		copy->owners = blob->owners;
	while (!err && copy->pages < from.pages) {
		uint32_t part = MIN(from.pages - copy->pages, MOVE_PAGES);

		err = io_salvage(zones->sched, from.zone, (from.page + copy->pages) * BLOB_PAGE,
				 part * BLOB_PAGE, buf);
		if (!err)
			err = write_pages(zones, copy, buf, part, SPACE_MOVE);
		fiber_tick(zones->sched, part * 500);
	}
	if (copy && copy->pages) {
		int spliced = splice(zones, blob, i, copy);

		err = err ? err : spliced;
	}
	blob_put(zones, copy);
	return err;
}

static int evacuate(struct zones *zones, struct blob *blob, uint32_t zone, uint8_t *buf)
{
	int err = 0;

	/* A blob without an id is a copy that another move is making. */
	if (blob->fixed || !blob->id)
		return 0;
	for (uint32_t i = 0; !err && i < blob->extent_count; i++)
		if (blob->extents[i].zone == zone)
			err = move_extent(zones, blob, i, buf);
	return err;
}

int blobs_evacuate(struct zones *zones, uint32_t zone)
{
	uint8_t *buf = heap_alloc(&zones->sched->heap, (size_t)MOVE_PAGES * BLOB_PAGE);
	struct blob *blob, *next;
	int err = buf ? 0 : -KVSSD_SC_NO_MEMORY;

	lock_take(zones->sched, &zones->blob_moves);
	blob = list_entry(zones->blobs.first, struct blob, link);
	for (; blob && !err; blob = next) {
		/* A spill is short-lived, and its account may not outlast it. */
		if (blob->kind == BLOB_SPILL) {
			next = list_entry(blob->link.next, struct blob, link);
			continue;
		}
		blob->refs++;
		err = evacuate(zones, blob, zone, buf);
		next = list_entry(blob->link.next, struct blob, link);
		blob_put(zones, blob);
	}
	lock_give(&zones->blob_moves);
	heap_free(&zones->sched->heap, buf);
	return err;
}

void blob_encode(struct encoder *out, const struct blob *blob)
{
	encode_number(out, blob->id);
	encode_number(out, blob->extent_count);
	for (uint32_t i = 0; i < blob->extent_count; i++) {
		encode_number(out, blob->extents[i].zone);
		encode_number(out, blob->extents[i].page);
		encode_number(out, blob->extents[i].pages);
	}
}

struct blob *blob_decode(struct zones *zones, struct decoder *in, enum blob_kind kind)
{
	struct blob *blob = blob_alloc(zones, kind, decode_number(in, zones->next_blob - 1));
	uint32_t count = decode_count(in, UINT16_MAX);

	if (!blob || heap_grow(&zones->sched->heap, &blob->extents, &blob->extent_capacity, count,
			       sizeof(struct extent))) {
		decode_fail(in, -KVSSD_SC_NO_MEMORY);
		return NULL;
	}
	while (count-- && !in->error) {
		struct extent extent;

		extent.zone = (uint32_t)decode_number(in, UINT32_MAX);
		extent.page = (uint32_t)decode_number(in, pages_per_zone(zones));
		extent.pages = (uint32_t)decode_number(in, pages_per_zone(zones) - extent.page);
		if (!extent.pages || extent.pages > UINT32_MAX - blob->pages ||
		    !zone_claim(zones, extent.zone, ZONE_BLOB, 0)) {
			decode_fail(in, -KVSSD_SC_DAMAGED);
			break;
		}
		add_extent(zones, blob, extent);
		zone_put(zones, extent.zone);
	}
	return in->error ? NULL : blob;
}
