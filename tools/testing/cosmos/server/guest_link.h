/* SPDX-License-Identifier: MIT */
/* The double of the FPGA's host controller whose host is a QEMU guest. */
#ifndef KVSSD_TESTING_COSMOS_GUEST_LINK_H
#define KVSSD_TESTING_COSMOS_GUEST_LINK_H

#include "vfio/function.h"

extern struct function guest_link;
/* Counts commands taken and ended, so that the main loop can tell when it may sleep. */
extern uint64_t guest_link_steps;

void guest_link_power_on(void);

#endif
