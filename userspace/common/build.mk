# SPDX-License-Identifier: MIT
# What the libraries, kvctl and kvssdd share. From the archive, each links only what it uses.
COMMON_OBJECTS := $(call objects,$(wildcard userspace/common/*.c))
COMMON_INCLUDE := -iquote userspace/common -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64
COMMON_ARCHIVE := $(B)/obj/libcommon.a

$(COMMON_OBJECTS): FOLDER_CFLAGS = $(COMMON_INCLUDE) $(CORE_INCLUDE)

$(COMMON_ARCHIVE): $(COMMON_OBJECTS)
	@echo "  AR      $@"
	@rm -f $@
	@$(AR) qcs $@ $^
