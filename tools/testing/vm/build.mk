# SPDX-License-Identifier: MIT
VM_DIR := tools/testing/vm
KERNEL ?= 6.1
BUS ?= pcie
SUITES += driver

.PHONY: vm vm-packages vm-tests test-driver bench-driver
.PRECIOUS: $(O)/module/%/kvssd.ko

vm-packages:
	@$(call need,build module vm)

# What run needs; % is 6.1, 6.12 or newest.
vm-files-%: vm-packages
	@$(MAKE) $(B)/bin/kvctl $(B)/bin/kvssdd $(B)/udev/kvssd-udev $(O)/module/$*/kvssd.ko

vm-board-files-%: vm-files-%
	@$(MAKE) $(B)/cosmos/board-server

vm:
	@$(call need,demo)
	@if [ -t 0 ] && [ -t 1 ]; then shell=--shell; fi; \
	$(VM_DIR)/run --kernel $(KERNEL) --bus $(BUS) $$shell $(VM_DIR)/guest/demo

# KVSSD_VM_ALL=1 runs every test on every kernel and bus.
test-driver:
	@JOBS=$(JOBS) O='$(O)' $(VM_DIR)/suite

# What suite needs beside that. The benchmark is built so that it cannot rot.
vm-tests:
	@$(call need,build cli fabric selftests unit vm-tests)
	@$(MAKE) $(SELFTESTS) $(O)/vm/get-latency $(O)/vm/full-queue unit-programs \
		UNIT='lib_keys lib_edits lib_tenants lib_cursors lib_snapshots lib_churn'

# Both sides run without the allocator's checks, as they would in production.
bench-driver: vm-packages
	@$(MAKE) $(O)/vm/get-latency >&2
	@$(VM_DIR)/run --kernel $(KERNEL) --bus $(BUS) --cpus 1 --append slub_debug=- \
		$(VM_DIR)/guest/bench-get $(COMMANDS)

$(O)/vm/get-latency: $(call objects,$(VM_DIR)/get_latency.c)
$(O)/vm/full-queue: $(call objects,$(VM_DIR)/full_queue.c)
$(O)/vm/get-latency $(O)/vm/full-queue:
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@$(CC) $(ALL_LDFLAGS) -o $@ $^ -lm
