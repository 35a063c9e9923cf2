/* SPDX-License-Identifier: MIT */
/*
 * CRC-32C, the checksum of all that is on flash. fw_crc32c() uses the CPU's instructions where it
 * has them, and otherwise this function. Both give the same sums, and neither waits.
 */
#ifndef KVSSD_BASE_CRC32C_H
#define KVSSD_BASE_CRC32C_H

#include "firmware.h"

uint32_t crc32c_portable(uint32_t crc, const void *data, size_t len);

#endif
