# SPDX-License-Identifier: MIT
VFIO_SOURCES := $(wildcard firmware-shim/hosted/vfio/*.c)
VFIO_OBJECTS := $(call objects,$(VFIO_SOURCES))

$(VFIO_OBJECTS): FOLDER_CFLAGS := $(HOSTED_INCLUDE)
