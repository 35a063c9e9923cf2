# SPDX-License-Identifier: MIT
UNIT_OBJECTS_pci := $(call objects,$(GUEST_SOURCES))
UNIT_OBJECTS_flash := $(call objects,$(KVSSDD_DIR)/flash.c $(KVSSDD_DIR)/flash_options.c)
