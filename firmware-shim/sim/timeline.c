// SPDX-License-Identifier: MIT
#include "timeline.h"
#include "alloc.h"

static bool is_before(const struct timeline_event *a, const struct timeline_event *b)
{
	return a->time != b->time ? a->time < b->time : a->serial < b->serial;
}

static void grow_events(struct timeline *timeline)
{
	struct timeline_event *old = timeline->events;

	timeline->capacity = 2 * timeline->capacity + 64;
	timeline->events = sim_zalloc(timeline->capacity * sizeof(*old));
	if (old)
		memcpy(timeline->events, old, timeline->count * sizeof(*old));
	free(old);
}

void timeline_schedule(struct timeline *timeline, uint64_t delay_ns, timeline_handler *fire,
		       void *arg)
{
	struct timeline_event event = { timeline->now + delay_ns, timeline->serial++, fire, arg };
	uint32_t at;

	if (timeline->count == timeline->capacity)
		grow_events(timeline);
	at = timeline->count++;
	for (; at && is_before(&event, &timeline->events[(at - 1) / 2]); at = (at - 1) / 2)
		timeline->events[at] = timeline->events[(at - 1) / 2];
	timeline->events[at] = event;
}

void timeline_fire_first(struct timeline *timeline)
{
	struct timeline_event *events = timeline->events;
	struct timeline_event first = events[0], last = events[--timeline->count];
	uint32_t at = 0;

	for (uint32_t child = 1; child < timeline->count; at = child, child = 2 * at + 1) {
		if (child + 1 < timeline->count && is_before(&events[child + 1], &events[child]))
			child++;
		if (!is_before(&events[child], &last))
			break;
		events[at] = events[child];
	}
	events[at] = last;
	timeline->now = MAX(timeline->now, first.time);
	first.fire(timeline, first.arg);
}
