# SPDX-License-Identifier: MIT
# Each folder keeps its rules in a build.mk, and adds to the lists below.

VERSION := 0.2.0
O ?= build
CFLAGS ?= -O2 -g

# SANITIZE=1 builds everything again, under ASan and UBSan, in $(O)/sanitize.
# SANITIZE=thread does so under ThreadSanitizer, in $(O)/thread.
ifeq ($(SANITIZE),thread)
B := $(O)/thread
SANITIZERS := -fsanitize=thread '-DFW_STACK_SIZE=(96U << 10)'
else ifdef SANITIZE
B := $(O)/sanitize
SANITIZERS := -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer \
	'-DFW_STACK_SIZE=(96U << 10)'
else
B := $(O)
endif

# Warnings are errors in the project's checks. A user's compiler may know newer ones.
ifneq ($(filter test test-% lint lint-%,$(MAKECMDGOALS)),)
export WERROR ?= -Werror
endif
WARNINGS := -Wall -Wextra $(WERROR) -Wshadow -Wvla -Wstrict-prototypes -Wmissing-prototypes
ALL_CFLAGS = -std=gnu11 -fPIC -fno-semantic-interposition -Iuapi $(WARNINGS) $(CPPFLAGS) \
	$(CFLAGS) $(SANITIZERS) $(FOLDER_CFLAGS)
ALL_LDFLAGS = $(CFLAGS) $(SANITIZERS) $(LDFLAGS)

# $(call objects,SOURCES) and $(call need,GROUPS): see scripts/packages/.
objects = $(patsubst %,$(B)/obj/%.o,$(basename $(1)))
need = scripts/deps $(1)

PRODUCTS :=  # what plain make builds
SUITES :=    # make test runs each target test-NAME, which prints TAP or cmocka's lines
INSTALLS :=  # make install runs each of these targets

.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
MAKEFLAGS += --no-builtin-rules --no-print-directory

include userspace/common/build.mk
include $(wildcard firmware-shim/core/build.mk firmware-shim/hosted/build.mk \
	firmware-shim/sim/build.mk firmware-shim/pcie/build.mk firmware-shim/cosmos/build.mk)
include $(wildcard userspace/lib/build.mk userspace/udev/build.mk userspace/kvctl/build.mk)
include $(wildcard userspace/snia/build.mk userspace/python/build.mk)
include firmware-shim/hosted/ceph/build.mk
include $(wildcard firmware-shim/hosted/vfio/build.mk firmware-shim/hosted/kvssdd/build.mk \
	driver/build.mk)
include $(wildcard tools/testing/*/build.mk scripts/build.mk)

.PHONY: all clean deps install lint-clang
all: $(PRODUCTS)

# Plain make installs nothing, so it first names the packages whose headers are missing.
ifeq ($(filter-out all,$(MAKECMDGOALS)),)
$(COMMON_OBJECTS) $(LIB_OBJECTS) $(UDEV_OBJECTS) $(KVCTL_OBJECTS) $(KVSSDD_OBJECTS): | $(B)/obj/headers.ok
endif

$(B)/obj/headers.ok: scripts/packages/build
	@scripts/deps --probe build $(CC) $(CPPFLAGS) $(CFLAGS)
	@mkdir -p $(@D) && touch $@

# The tests build with gcc. This holds the products to clang's warnings too.
LINTS += lint-clang
lint-clang:
	@$(call need,build fuzz)
	@echo "  CLANG   the products"
	@$(MAKE) -s all CC=clang CFLAGS=-O0 O=$(O)/clang >/dev/null

# Only make test-ceph needs Ceph's daemons.
deps:
	@$(call need,$(filter-out ceph-cluster,$(notdir $(wildcard scripts/packages/*))))

install: $(INSTALLS)

clean:
	rm -rf $(O)

$(B)/obj/%.o: %.c
	@mkdir -p $(@D)
	@echo "  CC      $<"
	@$(CC) $(ALL_CFLAGS) -MMD -MP -c $< -o $@

-include $(shell find $(B)/obj -name '*.d' 2>/dev/null)
