# SPDX-License-Identifier: MIT
COSMOS_TESTS := tools/testing/cosmos
COSMOS_TEST_INCLUDE := $(COSMOS_INCLUDE) -I$(COSMOS_TESTS) -Ifirmware-shim/sim
DOUBLES := $(wildcard $(COSMOS_TESTS)/doubles/*.c)
COSMOS_PROGRAMS := $(patsubst $(COSMOS_TESTS)/%.c,cosmos/%,$(wildcard $(COSMOS_TESTS)/test_*.c))
TESTBED_OBJECTS := $(call objects,$(DOUBLES) $(COSMOS_TESTS)/testbed.c) $(COSMOS_OBJECTS) $(CORE_OBJECTS)

BOARD_SERVER := $(wildcard $(COSMOS_TESTS)/server/*.c)

$(call objects,$(DOUBLES) $(BOARD_SERVER) $(wildcard $(COSMOS_TESTS)/*.c)): FOLDER_CFLAGS := \
	$(COSMOS_TEST_INCLUDE) $(HOSTED_INCLUDE) -Itools/testing/sim

# Expanded late, because the simulator's rules are read after these.
.SECONDEXPANSION:
$(B)/cosmos/test_world: $$(WORLD_OBJECTS)

$(addprefix $(B)/,$(COSMOS_PROGRAMS)): $(B)/cosmos/%: $(B)/obj/$(COSMOS_TESTS)/%.o $(TESTBED_OBJECTS)
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@$(CC) $(ALL_LDFLAGS) -o $@ $^ -lcmocka

$(B)/cosmos/scenario: $(call objects,$(wildcard $(COSMOS_TESTS)/scenario*.c)) $(HOSTED_OBJECTS) \
		$(CORE_OBJECTS)
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@$(CC) $(ALL_LDFLAGS) -o $@ $^ $(HOSTED_LIBS)

# For vm/run --bus board. A QEMU guest takes the place of the doubles of the host.
$(B)/cosmos/board-server: $(call objects,$(BOARD_SERVER) firmware-shim/hosted/cause.c \
		$(filter-out %/link.c %/driver.c,$(DOUBLES))) $(VFIO_OBJECTS) $(COSMOS_OBJECTS) \
		$(CORE_OBJECTS) $(COMMON_ARCHIVE)
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@$(CC) $(ALL_LDFLAGS) -o $@ $^

QEMU_OBJECTS := $(call arm_objects,$(filter-out %/second_core.c,$(DOUBLES)) \
	$(COSMOS_TESTS)/scenario.c $(wildcard $(COSMOS_TESTS)/qemu/*.[cS]))
SDK_MAIN := $(call arm_objects,$(COSMOS)/sdk/main.c)
$(QEMU_OBJECTS) $(SDK_MAIN): ARM_EXTRA := $(COSMOS_TEST_INCLUDE) -I$(COSMOS_TESTS)/qemu

# Linked each time, like the library, because FLOAT_ABI may have changed.
$(FIRMWARE)/kvssd-qemu.elf: $(COSMOS_TESTS)/qemu/qemu.ld $(ARM_OBJ)/whole.o $(QEMU_OBJECTS) \
		FORCE | $(SDK_MAIN)
	@echo "  ARM LD  $@"
	@$(ARM)gcc $(ARM_CPU) -nostdlib -Wl,--fatal-warnings,-z,noexecstack -o $@ \
		-T $(filter-out FORCE,$^) -lgcc

$(FIRMWARE)/two-cores.elf: $(call arm_objects,$(COSMOS_TESTS)/qemu/two_cores/main.c \
		$(COSMOS)/zynq/second_core.c) FORCE
	@echo "  ARM LD  $@"
	@$(ARM)gcc $(ARM_CPU) -nostdlib -Wl,--fatal-warnings,-z,noexecstack,-Ttext=0x60100000 \
		-o $@ $(filter-out FORCE,$^)

.PHONY: test-cosmos test-firmware
SUITES += cosmos firmware

test-cosmos:
	@$(call need,firmware-test)
	@$(MAKE) SANITIZE=1 $(addprefix $(O)/sanitize/,$(COSMOS_PROGRAMS))
	@status=0; for program in $(COSMOS_PROGRAMS); do \
		CMOCKA_MESSAGE_OUTPUT=TAP $(O)/sanitize/$$program || \
			{ echo "not ok - $$program exited with $$?"; status=1; }; \
	done; exit $$status

test-firmware: firmware all
	@$(call need,firmware-test)
	@$(MAKE) $(B)/cosmos/scenario $(FIRMWARE)/two-cores.elf
	@$(COSMOS_TESTS)/qemu/run $(FIRMWARE)/kvssd-qemu.elf $(B)/cosmos/scenario \
		$(FIRMWARE)/two-cores.elf
	@$(COSMOS_TESTS)/test-check-firmware
	@PATH='$(abspath $(B))/bin':"$$PATH" $(COSMOS_TESTS)/test-selftest-host

$(O)/tidy/$(COSMOS)/% $(O)/tidy/$(COSMOS_TESTS)/%: TIDY_INCLUDE = $(COSMOS_TEST_INCLUDE) \
	$(HOSTED_INCLUDE) -Itools/testing/sim -I$(COSMOS_TESTS)/qemu
