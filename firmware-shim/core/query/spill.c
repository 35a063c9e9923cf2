// SPDX-License-Identifier: MIT
#include "query/spill.h"

#include "sched/memory.h"

#define WRITER_PAGES_MIN 4U
#define WRITER_PAGES_MAX 64U

void item_pack(uint8_t *p, const struct item *item)
{
	item_pack_header(p, item);
	if (item->key_len)
		memcpy(p + ITEM_HEADER, item->key, item->key_len);
	if (item->data_len)
		memcpy(p + ITEM_HEADER + item->key_len, item->data, item->data_len);
}

/*
 * A spill holds only what the query can work out again, so the cause of a failure does not
 * matter. The device is short of room or cannot write, and another spill would fare no better.
 */
static int lose(struct query_run *run)
{
	run->spills_refused = true;
	return SPILL_LOST;
}

int spill_begin(struct spill_writer *writer, struct query_run *run, struct spill *spill)
{
	uint32_t pages = run_memory_share(run) / 4 / BLOB_PAGE;

	*writer = (struct spill_writer){ .run = run, .spill = spill };
	*spill = (struct spill){ 0 };
	if (run->spills_refused)
		return SPILL_LOST;
	writer->capacity = CLAMP(pages, WRITER_PAGES_MIN, WRITER_PAGES_MAX);
	writer->pages = mem_borrow_firmly(run->sched, (size_t)writer->capacity * BLOB_PAGE);
	spill->blob = blob_create(run->zones, BLOB_SPILL);
	return writer->pages && spill->blob ? 0 : -KVSSD_SC_NO_MEMORY;
}

static uint8_t *next_byte(const struct spill_writer *writer)
{
	return writer->pages + (size_t)(writer->filled / BLOB_PAGE_DATA) * BLOB_PAGE +
	       writer->filled % BLOB_PAGE_DATA;
}

static int write_pages(struct spill_writer *writer)
{
	uint32_t count = DIV_ROUND_UP(writer->filled, BLOB_PAGE_DATA);

	memset(next_byte(writer), 0, count * BLOB_PAGE_DATA - writer->filled);
	writer->filled = 0;
	if (count && blob_append(writer->run->zones, writer->spill->blob, writer->pages, count))
		return lose(writer->run);
	writer->run->report.spilled_bytes += (uint64_t)count * BLOB_PAGE;
	return 0;
}

static int write_bytes(struct spill_writer *writer, const uint8_t *bytes, uint32_t len)
{
	int err = 0;

	writer->spill->bytes += len;
	while (len && !err) {
		uint32_t part = MIN(len, BLOB_PAGE_DATA - writer->filled % BLOB_PAGE_DATA);

		memcpy(next_byte(writer), bytes, part);
		writer->filled += part;
		bytes += part;
		len -= part;
		if (writer->filled == writer->capacity * BLOB_PAGE_DATA)
			err = write_pages(writer);
	}
	return err;
}

int spill_add(struct spill_writer *writer, const struct item *item)
{
	const uint32_t header[] = { item->key_len, item->data_len };

	return write_bytes(writer, (const uint8_t *)header, ITEM_HEADER) ?:
		       write_bytes(writer, item->key, item->key_len)	 ?:
		       write_bytes(writer, item->data, item->data_len);
}

int spill_end(struct spill_writer *writer, int err)
{
	err = err ?: write_pages(writer);
	mem_return(writer->run->sched, writer->pages);
	if (err)
		spill_free(writer->run, writer->spill);
	return err;
}

void spill_free(struct query_run *run, struct spill *spill)
{
	if (spill->blob)
		blob_put(run->zones, spill->blob);
	spill->blob = NULL;
}

void spill_reader_open(struct spill_reader *reader, struct query_run *run,
		       const struct spill *spill, uint8_t *window, uint32_t capacity)
{
	*reader = (struct spill_reader){ .run = run,
					 .spill = spill,
					 .window = window,
					 .capacity = capacity,
					 .readahead = WRITER_PAGES_MAX };
}

void spill_reader_seek(struct spill_reader *reader, uint64_t position)
{
	uint64_t window_position = reader->position - reader->start;

	fw_assert(position <= reader->spill->bytes);
	if (position >= window_position && position - window_position <= reader->end)
		reader->start = (uint32_t)(position - window_position);
	else
		reader->start = reader->end = 0;
	reader->position = position;
}

/* Makes sure that the window holds need bytes from the position on. */
static int fill(struct spill_reader *reader, uint32_t need)
{
	uint32_t have = reader->end - reader->start, first, skip, count;
	uint8_t *page = reader->window + have;

	if (have >= need)
		return 0;
	first = (uint32_t)((reader->position + have) / BLOB_PAGE_DATA);
	skip = (uint32_t)((reader->position + have) % BLOB_PAGE_DATA);
	count = MAX(reader->readahead, DIV_ROUND_UP(skip + need - have, BLOB_PAGE_DATA));
	count = MIN(count, reader->spill->blob->pages - first);
	count = MIN(count, (reader->capacity - have) / BLOB_PAGE);
	if (!count)
		return -KVSSD_SC_DAMAGED;
	memmove(reader->window, reader->window + reader->start, have);
	reader->start = 0;
	reader->end = have;
	if (blob_read(reader->run->zones, reader->spill->blob, first, page, count))
		return lose(reader->run);
	for (; count; count--, page += BLOB_PAGE, skip = 0) {
		memmove(reader->window + reader->end, page + skip, BLOB_PAGE_DATA - skip);
		reader->end += BLOB_PAGE_DATA - skip;
	}
	return 0;
}

int spill_reader_next(struct spill_reader *reader, struct item *item)
{
	uint32_t size = ITEM_HEADER;

	if (reader->position == reader->spill->bytes)
		return 0;
	for (;;) {
		int err = fill(reader, size);

		if (err)
			return err;
		if (reader->end - reader->start < ITEM_HEADER)
			continue;
		*item = item_at(reader->window + reader->start);
		size = item_size(item);
		if (reader->end - reader->start >= size)
			break;
	}
	reader->start += size;
	reader->position += size;
	return 1;
}
