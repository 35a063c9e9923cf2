# SPDX-License-Identifier: MIT
FUZZ_SOURCES_pci := $(GUEST_SOURCES) firmware-shim/hosted/cause.c \
	$(addprefix userspace/common/,dhchap.c error.c fatal.c lazy.c)
FUZZ_CFLAGS_pci = $(RIG_INCLUDE) $(COMMON_DEFINES)
FUZZ_RUNS_pci := 400
