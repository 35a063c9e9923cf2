# SPDX-License-Identifier: MIT
# Each test_NAME.c is a cmocka program; other sources here are shared helpers.
# "make test-unit UNIT=NAME" runs one. UNIT_LIBS_NAME and UNIT_OBJECTS_NAME add to its link.
UNIT ?= $(patsubst tools/testing/unit/test_%.c,%,$(wildcard tools/testing/unit/test_*.c))
UNIT_SOURCES := $(wildcard tools/testing/unit/*.c)
UNIT_HELPERS := $(call objects,$(filter-out tools/testing/unit/test_%,$(UNIT_SOURCES)))
UNIT_ARCHIVE := $(B)/obj/libunit.a

-include $(wildcard tools/testing/unit/test_*.mk)

$(call objects,$(UNIT_SOURCES)): FOLDER_CFLAGS := $(HOSTED_INCLUDE) -Iuserspace/lib \
	-Ifirmware-shim/sim -Ifirmware-shim -Iuserspace

# From an archive, a test links only what it uses.
$(UNIT_ARCHIVE): $(UNIT_HELPERS) $(SIM_OBJECTS) $(LIB_OBJECTS) $(COMMON_OBJECTS)
	@rm -f $@
	@$(AR) qcs $@ $^

.SECONDEXPANSION:
$(B)/unit/test_%: $(B)/obj/tools/testing/unit/test_%.o $$(UNIT_OBJECTS_$$*) $(UNIT_ARCHIVE)
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@$(CC) $(ALL_LDFLAGS) -o $@ $^ $(UNIT_LIBS_$*) $(LIB_LIBS) -lcmocka -lm

.PHONY: test-unit unit-programs
unit-programs: $(UNIT:%=$(B)/unit/test_%)

SUITES += unit
test-unit: all
	@$(call need,unit)
	@$(MAKE) SANITIZE=1 unit-programs
	@KVSSD_BUILD='$(abspath $(B))' tools/testing/unit/run $(UNIT:%=$(O)/sanitize/unit/test_%)
