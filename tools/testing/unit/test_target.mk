# SPDX-License-Identifier: MIT
UNIT_OBJECTS_target := $(call objects,$(RIG_SOURCES))
UNIT_OBJECTS_target_admin := $(UNIT_OBJECTS_target)
UNIT_OBJECTS_target_auth := $(UNIT_OBJECTS_target)
UNIT_OBJECTS_shortcut := $(UNIT_OBJECTS_target)
