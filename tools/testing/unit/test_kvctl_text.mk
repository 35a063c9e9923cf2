# SPDX-License-Identifier: MIT
UNIT_OBJECTS_kvctl_text := $(call objects,userspace/load/json_syntax)
