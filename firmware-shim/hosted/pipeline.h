/* SPDX-License-Identifier: MIT */
/*
 * The core's I/O on media that work asynchronously, and may complete it in any order.
 *
 * 1. Appends and resets start in the order in which they came. Those of one zone also finish in
 *    that order, as the core expects.
 * 2. Two that touch the same bytes are never under way together.
 * 3. I/O starts only in pipeline_flush(), which never runs on a fiber's small stack.
 *
 * The core's owner makes all calls. What has finished goes to the list of the workers.
 */
#ifndef KVSSD_HOSTED_PIPELINE_H
#define KVSSD_HOSTED_PIPELINE_H

#include "workers.h"

struct pipeline;

/* NULL if there is no memory. */
struct pipeline *pipeline_open(struct workers *workers);
/* Drops what has not started, and waits for the rest. */
void pipeline_close(struct pipeline *pipeline);
/* A read, an append, a reset or a flush. */
void pipeline_add(struct pipeline *pipeline, struct fw_io *io);
/* Starts as much as can start. Call it again when something has finished. */
void pipeline_flush(struct pipeline *pipeline);

#endif
