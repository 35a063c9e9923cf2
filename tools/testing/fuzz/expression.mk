# SPDX-License-Identifier: MIT
FUZZ_SOURCES_expression := userspace/common/error.c userspace/common/term.c \
	userspace/lib/strerror.c $(filter-out %/definition.c,$(wildcard userspace/lib/expr/*.c))
FUZZ_CFLAGS_expression := $(COMMON_INCLUDE) -Iuserspace/lib
FUZZ_RUNS_expression := 2000
FUZZ_RUNS_program := 12000
