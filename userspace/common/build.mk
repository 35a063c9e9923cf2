# SPDX-License-Identifier: MIT
# What the libraries, kvctl and kvssdd share. From the archive, each links only what it uses.
COMMON_OBJECTS := $(call objects,$(wildcard userspace/common/*.c))
COMMON_INCLUDE := -iquote userspace/common -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64
COMMON_ARCHIVE := $(B)/obj/libcommon.a

UNISTRING_SONAME = $(shell objdump -p "$$($(CC) -print-file-name=libunistring.so)" | \
	sed -n 's/ *SONAME *//p')
COMMON_DEFINES = '-DLIBUNISTRING="$(UNISTRING_SONAME)"'

$(COMMON_OBJECTS): FOLDER_CFLAGS = $(COMMON_INCLUDE) $(CORE_INCLUDE) $(COMMON_DEFINES)

$(COMMON_ARCHIVE): $(COMMON_OBJECTS)
	@echo "  AR      $@"
	@rm -f $@
	@$(AR) qcs $@ $^
