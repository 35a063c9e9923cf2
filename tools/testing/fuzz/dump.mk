# SPDX-License-Identifier: MIT
FUZZ_SOURCES_dump := userspace/lib/dump_format.c
FUZZ_CFLAGS_dump := $(COMMON_INCLUDE) -Iuserspace/lib
FUZZ_RUNS_dump := 30000
