// SPDX-License-Identifier: MIT
#include "view.h"

#include <stdlib.h>

#define CHUNK 65536

void view_open(struct view *view, struct ledger *ledger, struct question question)
{
	size_t size = ledger->style.count * sizeof(*ledger->values);

	question.to = ledger->style.count;
	*view = (struct view){ ledger, question, .last = KVSSD_READ_MORE };
	view->at_start = memcpy(zalloc(size), ledger->values, size);
	view->id = rig_call(&ledger->bench->rig, ledger_query(ledger, &question));
	require_done(view->id, "a query");
}

static bool has_more(const struct view *view)
{
	return view->last > 0 && view->last & KVSSD_READ_MORE;
}

bool view_read(struct view *view, uint32_t room)
{
	struct ledger *ledger = view->ledger;
	struct call_args args = { ledger->nsid, KVSSD_IOC_READ, .len = room, .cursor = view->id };

	if (!has_more(view))
		return false;
	args.data = buffer_extend(&view->rows, room);
	view->last = rig_call(&ledger->bench->rig, args);
	view->rows.len -= room - (view->last < 0 ? 0 : view->last & ~KVSSD_READ_MORE);
	return has_more(view);
}

int view_finish(struct view *view)
{
	struct ledger *ledger = view->ledger;

	while (view_read(view, CHUNK))
		;
	rig_call(&ledger->bench->rig,
		 (struct call_args){ ledger->nsid, KVSSD_IOC_CLOSE, .cursor = view->id });
	ledger_check_rows(ledger, &view->question, &view->rows, view->last >= 0, view->at_start);
	free(view->at_start);
	buffer_release(&view->rows);
	return MIN(view->last, 0);
}
