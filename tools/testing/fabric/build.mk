# SPDX-License-Identifier: MIT
# kvssdd and the client on this machine. vm/tests/fabric.sh tries the kernel's host.
RIG_SOURCES := tools/testing/fabric/rig.c $(KVSSDD_PROTOCOL)
GUEST_SOURCES := $(sort tools/testing/fabric/guest.c $(RIG_SOURCES) $(KVSSDD_PCI))
RIG_INCLUDE = $(KVSSDD_INCLUDE) $(SIM_INCLUDE) -Itools/testing/fabric

$(call objects,$(wildcard tools/testing/fabric/*.c)): FOLDER_CFLAGS = $(RIG_INCLUDE)

SUITES += fabric
.PHONY: test-fabric

test-fabric: all
	@$(call need,fabric)
	@KVSSD_BIN='$(abspath $(B))/bin' bats --tap tools/testing/fabric
