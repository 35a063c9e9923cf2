# SPDX-License-Identifier: MIT
FUZZ_SOURCES_nvme_tcp := $(RIG_SOURCES) firmware-shim/hosted/cause.c \
	$(addprefix userspace/common/,dhchap.c error.c fatal.c lazy.c)
FUZZ_CFLAGS_nvme_tcp := $(RIG_INCLUDE)
