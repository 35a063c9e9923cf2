# SPDX-License-Identifier: MIT
UNIT_OBJECTS_lib_snia := $(SNIA_OBJECTS)
