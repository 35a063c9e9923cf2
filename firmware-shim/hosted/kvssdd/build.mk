# SPDX-License-Identifier: MIT
KVSSDD_DIR := firmware-shim/hosted/kvssdd
# These touch no socket, so that tests can drive them alone.
KVSSDD_PROTOCOL := $(addprefix $(KVSSDD_DIR)/,admin.c auth.c controller.c hosts.c message.c \
	pool.c receive.c request.c send.c shortcut.c target.c)
KVSSDD_PCI := $(addprefix $(KVSSDD_DIR)/,message.c pci.c pci_hardware.c) $(PCIE_SOURCES) \
	$(VFIO_SOURCES)
KVSSDD_INCLUDE := $(HOSTED_INCLUDE) -Ifirmware-shim
KVSSDD_OBJECTS := $(call objects,$(wildcard $(KVSSDD_DIR)/*.c))
KVSSDD_BORROWED := $(PCIE_SOURCES) $(VFIO_SOURCES) $(addprefix firmware-shim/sim/,nand.c timeline.c)
UNITDIR ?= $(PREFIX)/lib/systemd/system

PRODUCTS += $(B)/bin/kvssdd
INSTALLS += install-kvssdd

$(KVSSDD_OBJECTS): FOLDER_CFLAGS := $(KVSSDD_INCLUDE) '-DKVSSD_VERSION="$(VERSION)"'

$(B)/bin/kvssdd: $(KVSSDD_OBJECTS) $(call objects,$(KVSSDD_BORROWED)) $(HOSTED_OBJECTS) \
		$(COMMON_ARCHIVE) $(CORE_OBJECTS)
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@$(CC) $(ALL_LDFLAGS) -o $@ $^ $(HOSTED_LIBS)

.PHONY: install-kvssdd
install-kvssdd: $(B)/bin/kvssdd
	install -D -m 755 $< '$(DESTDIR)$(PREFIX)/bin/kvssdd'
	install -D -m 644 $(KVSSDD_DIR)/kvssdd.8 '$(DESTDIR)$(MANDIR)/man8/kvssdd.8'
	install -d '$(DESTDIR)$(UNITDIR)'
	sed 's|@PREFIX@|$(PREFIX)|' $(KVSSDD_DIR)/kvssdd.service.in \
		>'$(DESTDIR)$(UNITDIR)/kvssdd.service'
	chmod 644 '$(DESTDIR)$(UNITDIR)/kvssdd.service'
