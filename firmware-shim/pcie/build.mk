# SPDX-License-Identifier: MIT
# A program that links these supplies the functions of hardware.h.
PCIE_SOURCES := $(wildcard firmware-shim/pcie/*.c)
PCIE_INCLUDE := $(CORE_INCLUDE) -Ifirmware-shim

$(call objects,$(PCIE_SOURCES)): FOLDER_CFLAGS := $(PCIE_INCLUDE) -ffreestanding
