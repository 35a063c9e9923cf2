# SPDX-License-Identifier: MIT
UDEVDIR ?= $(PREFIX)/lib/udev/rules.d
UDEV_PROGRAM = $(PREFIX)/lib/udev/kvssd-udev

# kvctl writes the grants that kvssd-udev reads.
GRANTS_OBJECT := $(call objects,userspace/udev/grants.c)
UDEV_OBJECTS := $(call objects,$(wildcard userspace/udev/*.c))

PRODUCTS += $(B)/udev/kvssd-udev
INSTALLS += install-udev

$(UDEV_OBJECTS): FOLDER_CFLAGS := $(COMMON_INCLUDE)

$(B)/udev/kvssd-udev: $(UDEV_OBJECTS) $(COMMON_ARCHIVE)
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@$(CC) $(ALL_LDFLAGS) -o $@ $^

# udev looks for programs only in its own folder, so the installed rules give the full path.
.PHONY: install-udev
install-udev: $(B)/udev/kvssd-udev
	install -D $< '$(DESTDIR)$(UDEV_PROGRAM)'
	install -d '$(DESTDIR)$(UDEVDIR)'
	sed 's|"kvssd-udev"|"$(UDEV_PROGRAM)"|' userspace/udev/60-kvssd.rules \
		>'$(DESTDIR)$(UDEVDIR)/60-kvssd.rules'
	chmod 644 '$(DESTDIR)$(UDEVDIR)/60-kvssd.rules'
