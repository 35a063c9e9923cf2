/* SPDX-License-Identifier: MIT */
/*
 * Data, on stdout. Commands add bytes to the buffer "output", and main() writes
 * what is left. Nothing else may write to stdout.
 */
#ifndef KVCTL_OUTPUT_H
#define KVCTL_OUTPUT_H

#include <stdbool.h>

#include "memory.h"

extern struct buffer output;

bool output_is_terminal(void);
/* Users' bytes: exact, but on a terminal without control characters. */
void output_data(const void *data, size_t len);
/* These return false once writing has failed or the reader has gone. */
bool output_flush(void);
bool output_flush_if_full(void);
bool output_reader_left(void);
/* While an image is held, what a reader is not ready for is spooled. Holds nest. */
void output_hold(bool hold);
/* Writes everything. A reader that has gone is no failure. */
int output_finish(int status);

#endif
