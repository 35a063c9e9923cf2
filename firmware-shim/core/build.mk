# SPDX-License-Identifier: MIT
CORE_SOURCES := $(wildcard firmware-shim/core/*/*.c)
CORE_OBJECTS := $(call objects,$(CORE_SOURCES))
CORE_INCLUDE := -Ifirmware-shim/core

$(CORE_OBJECTS): FOLDER_CFLAGS := $(CORE_INCLUDE) -ffreestanding -fvisibility=hidden

# See context.c. Checks of indirect branches may stay, and LTO would bring the claim back.
NO_SHADOW_STACK_x86_64 := -fcf-protection=none -fcf-protection=branch
NO_SHADOW_STACK_aarch64 := -mbranch-protection=bti
NO_SHADOW_STACK = -fno-lto $(NO_SHADOW_STACK_$(firstword $(subst -, ,$(shell $(CC) -dumpmachine))))
$(call objects,firmware-shim/core/sched/context.c): FOLDER_CFLAGS += $(NO_SHADOW_STACK)
