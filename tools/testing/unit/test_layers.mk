# SPDX-License-Identifier: MIT
# These tests link with the layers up to log/ or lsm/ and with the simulator's port, and
# not with the archive. So a call upwards is an error of the link.
LAYERS_BED := $(call objects,tools/testing/unit/layers/bed.c)
layer_objects = $(foreach folder,$(1),$(filter $(B)/obj/firmware-shim/core/$(folder)/%,$(CORE_OBJECTS)))

$(LAYERS_BED): FOLDER_CFLAGS := $(SIM_INCLUDE)

$(B)/unit/test_lsm: $(call layer_objects,lsm)
$(B)/unit/test_zones $(B)/unit/test_log $(B)/unit/test_lsm: $(B)/unit/%: \
		$(B)/obj/tools/testing/unit/%.o $(LAYERS_BED) \
		$(call layer_objects,base sched device zone log) $(SIM_OBJECTS)
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@$(CC) $(ALL_LDFLAGS) -o $@ $^ -lcmocka
