// SPDX-License-Identifier: MIT
#include "view.h"

#include <stdlib.h>

#define CHUNK 65536

void view_open(struct view *view, struct oracle *oracle, struct question question)
{
	size_t size = oracle->style.count * sizeof(*oracle->values);

	question.to = oracle->style.count;
	*view = (struct view){ oracle, question, .last = KVSSD_READ_MORE };
	view->at_start = memcpy(zalloc(size), oracle->values, size);
	view->id = rig_call(&oracle->bench->rig, oracle_query(oracle, &question));
	require_done(view->id, "a query");
}

static bool has_more(const struct view *view)
{
	return view->last > 0 && view->last & KVSSD_READ_MORE;
}

bool view_read(struct view *view, uint32_t room)
{
	struct oracle *oracle = view->oracle;
	struct call_args args = { oracle->nsid, KVSSD_IOC_READ, .len = room, .cursor = view->id };

	if (!has_more(view))
		return false;
	args.data = buffer_extend(&view->rows, room);
	view->last = rig_call(&oracle->bench->rig, args);
	view->rows.len -= room - (view->last < 0 ? 0 : view->last & ~KVSSD_READ_MORE);
	return has_more(view);
}

int view_finish(struct view *view)
{
	struct oracle *oracle = view->oracle;

	while (view_read(view, CHUNK))
		;
	rig_call(&oracle->bench->rig,
		 (struct call_args){ oracle->nsid, KVSSD_IOC_CLOSE, .cursor = view->id });
	oracle_check_rows(oracle, &view->question, &view->rows, view->last >= 0, view->at_start);
	free(view->at_start);
	buffer_release(&view->rows);
	return MIN(view->last, 0);
}
