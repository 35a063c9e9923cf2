# SPDX-License-Identifier: MIT
UNIT_OBJECTS_latency = $(UNIT_OBJECTS_shares)
