// SPDX-License-Identifier: MIT
#include "query/parallel.h"

#include "log/chunk_queue.h"
#include "log/snapshot.h"
#include "query/filter.h"
#include "query/plan.h"
#include "query/reduction.h"
#include "query/set.h"

#define CHUNK_BYTES_MAX (128U << 10) /* with its findings, it stays in a core's own cache */
#define SERIAL_CHUNKS 8U
#define JOB_WORK_MAX 20000000U /* a helper is free again after about so many nanoseconds */
#define SCRATCH_BYTES 1024U
#define BATCH_MAX 32U
#define PREFETCH_AHEAD 1024U /* findings were last touched by another core, or long ago */

enum verdict {
	RULED_OUT,
	UNDECIDED,
	MATCHES,
	REDUCED,
};

/* A record that a job has not ruled out. What it was reduced to follows, padded to 4 bytes. */
struct finding {
	uint32_t number; /* above the chunk's base */
	uint32_t offset;
	enum verdict verdict;
	uint32_t len;
};

/* The job's expressions follow, and then the findings. */
struct results {
	const uint8_t *findings_end;
	uint8_t scratch[SCRATCH_BYTES];
	struct reducer reducer;
	uint64_t memory[];
};

struct parallel {
	struct chunk_queue queue;
	/* Jobs use only the fields of the search that its consumer has set, and its unit. */
	struct search *search;
	struct query *query;
	struct sched *sched;
	uint32_t computed_bytes, findings_bytes;
};

struct job {
	struct query_run run;
	struct query_sink sink;
	struct search search; /* a copy, since the owner keeps writing next to these fields */
	struct sched *sched; /* NULL on a helper */
	uint32_t work_left;
	struct chunk *chunk;
	uint8_t *next_finding, *findings_end;
	bool has_key_bounds;
	struct text needle; /* see filter_needle() */
	const uint8_t *next_needle; /* the first place where it may be, from the last value on */
};

_Static_assert(sizeof(struct results) >= LAYOUT_SLACK, "they follow the chunk's last value");

static uint8_t *findings_of(const struct parallel *parallel, const struct chunk *chunk)
{
	return (uint8_t *)((struct results *)chunk->results)->memory + parallel->computed_bytes;
}

static uint32_t finding_size(uint32_t len)
{
	return (uint32_t)sizeof(struct finding) + ROUND_UP(len, 4);
}

static int job_tick(struct query_sink *sink, uint32_t work)
{
	struct job *job = container_of(sink, struct job, sink);

	if (job->sched)
		fiber_tick(job->sched, work);
	job->work_left -= MIN(work, job->work_left);
	return job->work_left ? 0 : -KVSSD_SC_IN_PROGRESS;
}

/* One search runs through many records, which is cheaper than a peek into each. */
static bool may_have_needle(struct job *job, const struct record_outline *record)
{
	const struct chunk *chunk = job->chunk;

	if (!job->needle.len)
		return true;
	if (job->next_needle < record->value)
		job->next_needle = chunk->bytes +
				   job->search.unit->find_name(
					   chunk->bytes, (uint32_t)(record->value - chunk->bytes),
					   chunk->len, job->needle.bytes, job->needle.len);
	return job->next_needle < record->value + record->value_len;
}

static enum verdict judge(struct job *job, const struct chunk_record *listed,
			  struct buffer *reduced)
{
	const struct record_outline *record = &listed->outline;
	const struct search *search = &job->search;
	struct document document;
	int ret;

	if (job->has_key_bounds &&
	    !key_bounds_accept(&search->keys, record->value - record->key_len, record->key_len))
		return RULED_OUT;
	if (!listed->is_intact)
		return UNDECIDED;
	if (!may_have_needle(job, record))
		return RULED_OUT;
	document_open(&document, search->unit, record->value, record->value_len);
	ret = search_is_filtered(search) ? filter_accepts(&job->run, &search->filter, &document) :
					   1;
	if (ret <= 0)
		return ret ? UNDECIDED : RULED_OUT;
	return search->reduce && !search->reduce(search, &job->run, &document, reduced) ? REDUCED :
											  MATCHES;
}

/* On x86 the builtin would fetch only a shared copy. Processors without PREFETCHW ignore it. */
static inline void prefetch_for_write(const uint8_t *p)
{
#ifdef __x86_64__
	__asm__ volatile("prefetchw (%0)" : : "r"(p));
#else
	__builtin_prefetch(p, 1);
#endif
}

/* Adds a record to the stretch. False if there is no room or time for it. */
static bool add_record(struct job *job, const struct chunk_record *record)
{
	struct finding *finding = (void *)job->next_finding;
	uint32_t room = (uint32_t)(job->findings_end - job->next_finding), len;
	struct buffer reduced;
	enum verdict verdict;

	if (!job->work_left || room < sizeof(*finding))
		return false;
	reduced = (struct buffer){ (uint8_t *)(finding + 1), 0, room - (uint32_t)sizeof(*finding) };
	verdict = judge(job, record, &reduced);
	chunk_pass(job->chunk, record);
	if (verdict == RULED_OUT)
		return true;
	len = verdict == REDUCED ? reduced.len : 0;
	*finding = (struct finding){ (uint32_t)(record->outline.number - job->chunk->base),
				     record->offset, verdict, len };
	job->next_finding += finding_size(len);
	prefetch_for_write(job->next_finding + MIN(room - finding_size(len), PREFETCH_AHEAD));
	return true;
}

static void judge_stretch(struct job *job)
{
	struct chunk_record records[BATCH_MAX];
	struct chunk *chunk = job->chunk;
	uint32_t count;

	chunk_open(chunk);
	while ((count = chunk_list(chunk, records, BATCH_MAX))) {
		for (uint32_t i = 0; i < count; i++)
			if (!add_record(job, &records[i]))
				return;
		job_tick(&job->sink, count * STEP_WORK + (chunk->stretch.to - records->offset) / 4);
	}
}

static void run_job(const struct chunk_queue *queue, struct chunk *chunk)
{
	const struct parallel *parallel = container_of(queue, const struct parallel, queue);
	const struct search *search = parallel->search;
	struct results *results = chunk->results;
	struct job job = {
		.run = { .query = parallel->query,
			 .sink = &job.sink,
			 .scratch = { results->scratch, 0, SCRATCH_BYTES },
			 .reducer = &results->reducer },
		.sink = { .tick = job_tick },
		.search = { .filter = search->filter,
			    .keys = search->keys,
			    .reduce = search->reduce,
			    .consumer = search->consumer,
			    .unit = search->unit },
		.sched = chunk->on_owner ? parallel->sched : NULL,
		.work_left = JOB_WORK_MAX,
		.chunk = chunk,
		.next_finding = findings_of(parallel, chunk),
		.findings_end = findings_of(parallel, chunk) + parallel->findings_bytes,
		.has_key_bounds = key_bounds_are_set(&search->keys),
		.next_needle = chunk->bytes,
	};

	job.needle = filter_needle(parallel->query, &job.search.filter);
	if (job.needle.len >= chunk->len)
		job.needle.len = 0;
	memset(&results->reducer, 0, offsetof(struct reducer, places));
	computed_copy(&job.run, results->memory);
	judge_stretch(&job);
	results->findings_end = job.next_finding;
}

struct batch {
	uint32_t count;
	struct text reduced[BATCH_MAX];
};

static int flush(struct search *search, struct batch *batch)
{
	uint32_t count = batch->count;

	batch->count = 0;
	search->matched += count;
	return count ? search->take_reduced(search, batch->reduced, count) : 0;
}

static int take_finding(struct search *search, const struct chunk *chunk,
			const struct finding *finding, struct batch *batch)
{
	struct record record;
	int ret;

	if (finding->verdict == REDUCED) {
		batch->reduced[batch->count++] =
			(struct text){ (const uint8_t *)(finding + 1), finding->len };
		return batch->count == BATCH_MAX ? flush(search, batch) : 0;
	}
	ret = flush(search, batch);
	if (ret)
		return ret;
	chunk_decode(chunk, finding->offset, &record);
	if (finding->verdict == MATCHES)
		return search_offer_proven(search, &record);
	return record_value_intact(&record) ? search_offer(search, &record) : -KVSSD_SC_DAMAGED;
}

static int take_stretch(const struct parallel *parallel, const struct chunk *chunk)
{
	const uint8_t *next = findings_of(parallel, chunk);
	const uint8_t *end = ((const struct results *)chunk->results)->findings_end;
	struct search *search = parallel->search;
	struct query_run *run = search->run;
	bool sees_all = chunk->visible == chunk->stretch.records;
	int64_t read = chunk->visible;
	uint64_t number = 0;
	struct batch batch;
	int ret = 0;

	batch.count = 0;
	while (!ret && next < end) {
		const struct finding *finding = (const void *)next;

		next += finding_size(finding->len);
		__builtin_prefetch(next + MIN((size_t)(end - next), PREFETCH_AHEAD));
		number = chunk->base + finding->number;
		ret = sees_all ? 1 : snapshot_sees(run->snapshot, number);
		if (ret > 0)
			ret = take_finding(search, chunk, finding, &batch);
	}
	/* A plain scan would have read no further. */
	if (ret == SEARCH_DONE)
		read = snapshot_count(run->snapshot, chunk->stretch.first, number + 1);
	run->report.records_read += (uint64_t)MAX(read, 0);
	return ret ?: flush(search, &batch) ?: run_tick(run, STEP_WORK);
}

int parallel_scan(struct search *search, struct log_scan *scan, const struct parallel_shape *shape)
{
	struct query_run *run = search->run;
	uint32_t computed_bytes = (uint32_t)computed_copy_size(run->query);
	struct parallel parallel = {
		.queue = { .chunk_bytes = shape->chunk_bytes,
			   .results_bytes = (uint32_t)sizeof(struct results) + computed_bytes +
					    shape->findings_bytes,
			   .job = run_job },
		.search = search,
		.query = run->query,
		.sched = run->sched,
		.computed_bytes = computed_bytes,
		.findings_bytes = shape->findings_bytes,
	};
	struct record record;
	int ret = 0;

	chunk_queue_open(&parallel.queue, scan);
	while (!ret && (ret = scan_next(search, scan, &record)) > 0)
		ret = ret == SCAN_STRETCH ? take_stretch(&parallel, scan->chunk) :
					    search_offer(search, &record);
	chunk_queue_close(&parallel.queue);
	return ret;
}

bool parallel_is_possible(const struct search *search)
{
	const struct condition *conditions = search->run->query->conditions;

	for (uint32_t i = 0; i < search->filter.group_count; i++)
		for_each_bit(place, search->filter.groups[i])
			if (conditions[place].set && !conditions[place].set->members)
				return false;
	if (search->reduce && (search->resumable || search->patience))
		return false;
	/* Otherwise the query's own fiber would have all the work anyway. */
	return search_is_filtered(search) || (search->reduce && search->need != NEED_NOTHING);
}

bool parallel_plan(const struct search *search, struct parallel_shape *shape)
{
	const struct snapshot *snapshot = search->run->snapshot;
	uint32_t chunk_bytes = MIN(search->run->sched->limits.read_bytes, CHUNK_BYTES_MAX);

	*shape = (struct parallel_shape){ (uint64_t)SERIAL_CHUNKS * chunk_bytes, chunk_bytes,
					  chunk_bytes };
	/* A record that lies in two chunks is left to the scan, so most must be much smaller. */
	return snapshot->log_bytes >= 2 * shape->serial_bytes &&
	       snapshot->log_bytes <= snapshot->keys * (chunk_bytes / 2) &&
	       parallel_is_possible(search);
}
