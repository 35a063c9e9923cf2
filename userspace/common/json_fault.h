/* SPDX-License-Identifier: MIT */
/* Says in words what the device's own check finds wrong with a JSON text. */
#ifndef KVSSD_COMMON_JSON_FAULT_H
#define KVSSD_COMMON_JSON_FAULT_H

#include <stddef.h>

/* 0, or -EBADMSG described by fail(), in a sentence whose subject is what. len fits 32 bits. */
int json_check(const char *what, const void *text, size_t len);

#endif
