# SPDX-License-Identifier: MIT
# A program that embeds the firmware links $(HOSTED_OBJECTS) $(CORE_OBJECTS) $(HOSTED_LIBS).
HOSTED_OBJECTS := $(call objects,$(wildcard firmware-shim/hosted/*.c))
HOSTED_INCLUDE := $(CORE_INCLUDE) -Ifirmware-shim/hosted $(COMMON_INCLUDE)
HOSTED_LIBS := -luring -pthread

$(HOSTED_OBJECTS): FOLDER_CFLAGS := $(HOSTED_INCLUDE) -fvisibility=hidden
