/* SPDX-License-Identifier: MIT */
/*
 * A secondary index: a value index (index/vas.h) or a summary (index/summary.h) of one attribute,
 * or of an expression. The tenant's catalog stores it, builds it and feeds it records. The calls
 * below decide what goes into its tree.
 *
 * Invariants:
 * 1. Entries are never removed. One counts only while its record is live, or a snapshot sees it.
 * 2. A query uses an index only if index_serves() its snapshot.
 * 3. An index on an expression leaves out the records for which that is null.
 */
#ifndef KVSSD_INDEX_INDEX_H
#define KVSSD_INDEX_INDEX_H

#include "json/scan.h"
#include "lsm/tree.h"

#define INDEX_PARAMS_MAX 4096

struct snapshot;

/* The expression of an index, as the user wrote it and as it runs. Other indexes have zeros. */
struct index_definition {
	const uint8_t *text, *program;
	uint32_t text_len, program_len;
};

struct index {
	struct sched *sched;
	struct log *log;
	uint32_t refs;
	enum kvssd_index_kind kind;
	uint32_t attr_len;
	char attr[KVSSD_ATTR_MAX + 1]; /* or the name of the expression */
	struct index_definition definition;
	struct tree *tree;
	/* The build has yet to visit the records from build_next to build_end. */
	uint64_t build_next, build_end;
	uint64_t first_snapshot; /* older ones saw records that the build missed */
	int build_error;
	bool dropped;

	/* From sched->heap, and NULL until set. Checkpoints store it as it is then. */
	uint8_t *params;
	uint32_t params_len;
	void *state; /* not stored */
};

static inline bool index_is_building(const struct index *index)
{
	return index->build_next < index->build_end;
}

/*
 * Makes an empty index with a template's kind, attr, definition and params, if they are sound.
 * Never waits.
 */
int index_create(struct forest *forest, struct account *account, struct log *log,
		 const struct index *template, struct index **made);
/* Gives an index that was made without one a copy of its definition. Never waits. */
int index_define(struct index *index, const struct index_definition *definition);
/* Whether the index is whole for this snapshot. Hold it over any wait. None of these four waits. */
bool index_serves(const struct index *index, const struct snapshot *snapshot);
void index_hold(struct index *index);
void index_put(struct index *index);
/* Ends its upkeep, and gives up the owner's reference. */
void index_drop(struct index *index);

/* The most that the entries of such a record can take on flash. Never waits. */
uint64_t index_bytes_bound(const struct index *index, uint32_t key_len, uint32_t value_len);
/* About what they do take. May wait, to let other fibers run. */
uint64_t index_bytes_for(const struct index *index, uint32_t key_len, struct document *document);
/* Runs as a build starts or resumes, in its fiber. It may sample the log. May wait. */
int index_prepare(struct index *index);
/*
 * Records come in rising order on two tracks at once: new ones, which include those replayed
 * after a power cut, and those of the build, which skips the unretained. The record is in the log, and
 * its ref is final. After an error the index is built again from that record. All indexes share
 * the document of its value, so that it is parsed once. May wait.
 */
int index_add(struct index *index, const struct record *record, struct document *document,
	      bool by_build);
/* A checkpoint is being cut or a build has ended: insert what is held back. Never waits. */
void index_cut(struct index *index);

#endif
