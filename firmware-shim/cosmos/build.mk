# SPDX-License-Identifier: MIT
COSMOS := firmware-shim/cosmos
COSMOS_INCLUDE := $(PCIE_INCLUDE) -I$(COSMOS)
# These also build for the host, where the tests run them.
COSMOS_SOURCES := $(wildcard $(COSMOS)/*.c $(COSMOS)/nand/*.c $(COSMOS)/host/*.c)
COSMOS_OBJECTS := $(call objects,$(COSMOS_SOURCES) $(PCIE_SOURCES))

$(call objects,$(COSMOS_SOURCES)): FOLDER_CFLAGS := $(COSMOS_INCLUDE) -ffreestanding

# Xilinx SDK 2014.4 passes floating point in core registers. Later ones need FLOAT_ABI=hard.
ARM ?= arm-none-eabi-
FLOAT_ABI ?= softfp
FIRMWARE := $(O)/firmware
ARM_OBJ := $(FIRMWARE)/$(FLOAT_ABI)
ARM_CPU := -mcpu=cortex-a9 -marm -mfpu=neon -mfloat-abi=$(FLOAT_ABI)
ARM_CFLAGS = -std=gnu11 -O2 -gdwarf-3 $(ARM_CPU) -ffreestanding -nostdinc \
	-isystem $(shell $(ARM)gcc -print-file-name=include) -Iuapi $(COSMOS_INCLUDE) $(WARNINGS)
arm_objects = $(patsubst %,$(ARM_OBJ)/%.o,$(basename $(1)))
FIRMWARE_OBJECTS := $(call arm_objects,$(CORE_SOURCES) $(PCIE_SOURCES) $(COSMOS_SOURCES) \
	$(wildcard $(COSMOS)/zynq/*.c))

# What check-firmware reads: each function's frame and calls, and its pointers' types.
$(FIRMWARE_OBJECTS): ARM_EXTRA = -fcallgraph-info=su -fdump-tree-optimized=$(@:.o=.gimple)
# Or the compiler would turn memset's loop into a call of memset.
$(ARM_OBJ)/$(COSMOS)/zynq/string.o: ARM_EXTRA += -fno-tree-loop-distribute-patterns

.PHONY: firmware firmware-files FORCE
firmware:
	@$(call need,firmware)
	@$(MAKE) firmware-files
	@$(COSMOS)/check-firmware --tools $(ARM) $(ARM_OBJ)/library.o $(FIRMWARE_OBJECTS)

firmware-files: $(FIRMWARE)/libkvssd-cosmos.a $(FIRMWARE)/kvssd-qemu.elf

$(ARM_OBJ)/%.o: %.c
	@mkdir -p $(@D)
	@echo "  ARM CC  $<"
	@$(ARM)gcc $(ARM_CFLAGS) $(ARM_EXTRA) -MMD -MP -c $< -o $@

$(ARM_OBJ)/%.o: %.S
	@mkdir -p $(@D)
	@echo "  ARM AS  $<"
	@$(ARM)gcc $(ARM_CPU) -c $< -o $@

$(ARM_OBJ)/whole.o: $(FIRMWARE_OBJECTS)
	@$(ARM)gcc $(ARM_CPU) -nostdlib -r -o $@ $^ -lgcc

# It brings its own libgcc and memcpy, hidden, so that it fits any SDK's.
$(ARM_OBJ)/library.o: $(ARM_OBJ)/whole.o
	@$(ARM)objcopy -G kvssd_main -G g_nvmeTask $< $@

$(FIRMWARE)/libkvssd-cosmos.a: $(ARM_OBJ)/library.o FORCE
	@rm -f $@
	@$(ARM)ar qcs $@ $<

-include $(shell find $(ARM_OBJ) -name '*.d' 2>/dev/null)
