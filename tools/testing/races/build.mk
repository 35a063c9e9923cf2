# SPDX-License-Identifier: MIT
# The library and kvssdd under ThreadSanitizer. RACE_WRITES=N makes the run longer.
RACES_OBJECTS := $(call objects,tools/testing/races/test_races.c)

$(RACES_OBJECTS): FOLDER_CFLAGS := $(LIB_INCLUDE)

# The checksums would take most of the run.
ifeq ($(SANITIZE),thread)
$(call objects,firmware-shim/core/base/crc32c.c): FOLDER_CFLAGS += -O2 -fno-sanitize=thread
endif

$(B)/test_races: $(RACES_OBJECTS) $(call objects,tools/testing/unit/rig.c) $(LIB_ARCHIVE)
	@echo "  LD      $@"
	@$(CC) $(ALL_LDFLAGS) -o $@ $^ $(LIB_LIBS) -lcmocka -lm

SUITES += races
.PHONY: test-races

# Without optimisation it builds three times as fast, and no access is left out.
test-races:
	@$(call need,unit)
	@$(MAKE) SANITIZE=thread CFLAGS='-O0 -g1' $(O)/thread/test_races $(O)/thread/bin/kvssdd
	@tools/testing/races/run '$(abspath $(O))/thread'
