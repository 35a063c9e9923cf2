# SPDX-License-Identifier: MIT
# The plugin for rbd:// names. It is built where librbd's header is, unless WITH_CEPH= says not to.
CEPH_OBJECTS := $(call objects,$(wildcard firmware-shim/hosted/ceph/*.c))
CEPH_PLUGIN := $(B)/lib/libkvssd-rbd.so.1
ifeq ($(origin WITH_CEPH),undefined)
WITH_CEPH := $(shell $(CC) $(CPPFLAGS) -E -include rbd/librbd.h -x c /dev/null >/dev/null 2>&1 && echo 1)
endif

ifneq ($(WITH_CEPH),)
PRODUCTS += $(CEPH_PLUGIN)
INSTALLS += install-ceph
endif

$(CEPH_OBJECTS): FOLDER_CFLAGS := $(HOSTED_INCLUDE) -fvisibility=hidden

$(CEPH_PLUGIN): $(CEPH_OBJECTS)
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@$(CC) -shared $(ALL_LDFLAGS) -Wl,-soname,$(@F) -o $@ $^ -lrbd -lrados -pthread

.PHONY: install-ceph
install-ceph: $(CEPH_PLUGIN)
	install -D -m 644 $< '$(DESTDIR)$(LIBDIR)/$(<F)'
