// SPDX-License-Identifier: MIT
#include "query/fetch.h"

#include "log/scan.h"
#include "sched/sched.h"

#define BATCH_MIN 64U
#define BATCH_MAX 2048U

int fetcher_add(struct fetcher *fetcher, const struct record_ref *ref)
{
	struct buffer *refs = &fetcher->refs;

	if (unlikely(refs->capacity - refs->len < sizeof(*ref)) &&
	    buffer_expand(fetcher->run, refs, BATCH_MIN * sizeof(*ref)))
		return -KVSSD_SC_NO_MEMORY;
	memcpy(refs->bytes + refs->len, ref, sizeof(*ref));
	refs->len += sizeof(*ref);
	return fetcher_count(fetcher) < BATCH_MAX ? 0 : fetcher_flush(fetcher);
}

static int visit(void *context, const struct record *record)
{
	struct fetcher *fetcher = context;

	fetcher->run->report.records_read++;
	return fetcher->visit(fetcher->context, record);
}

/* Neighbours that lay side by side would take their own pages, and a part of two more. */
static void count_scattered_reads(struct query_run *run, const struct record_ref *refs,
				  uint32_t count, uint64_t reads)
{
	uint64_t bytes = 0, least;

	for (uint32_t i = 0; i < count; i++)
		bytes += refs[i].size;
	least = 2 + ((bytes + bytes / 4) >> run->sched->page_shift);
	run->query->scattered_reads += MIN(reads - MIN(reads, least), count);
}

int fetcher_flush(struct fetcher *fetcher)
{
	const struct record_ref *refs = (const void *)fetcher->refs.bytes;
	const struct fiber *fiber = fetcher->run->sched->current;
	uint64_t earlier_reads = fiber->page_reads;
	uint32_t count = fetcher_count(fetcher);
	int ret;

	if (!count)
		return 0;
	fetcher->refs.len = 0;
	ret = log_fetch(fetcher->run->snapshot, refs, count, visit, fetcher);
	if (fetcher->has_neighbours && fiber->page_reads != earlier_reads)
		count_scattered_reads(fetcher->run, refs, count, fiber->page_reads - earlier_reads);
	return ret;
}

void fetcher_free(struct fetcher *fetcher)
{
	buffer_return(fetcher->run, &fetcher->refs);
}
