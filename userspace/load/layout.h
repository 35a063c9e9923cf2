/* SPDX-License-Identifier: MIT */
/* Judges, from the start of delimited text, its separator and where its header is. */
#ifndef KVSSD_LOAD_LAYOUT_H
#define KVSSD_LOAD_LAYOUT_H

#include "load.h"
#include "row.h"

/*
 * Takes any title from the input, which is left at the header or, with --columns,
 * at the first row. Sets the row's dialect.
 */
int layout_detect(struct load *load, struct row *row);

#endif
