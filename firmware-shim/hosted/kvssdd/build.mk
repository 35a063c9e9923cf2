# SPDX-License-Identifier: MIT
KVSSDD_DIR := firmware-shim/hosted/kvssdd
# The protocol touches no socket, so that tests can drive it alone.
KVSSDD_PROTOCOL := $(filter-out $(addprefix $(KVSSDD_DIR)/,main.c server.c socket.c tcp.c), \
	$(wildcard $(KVSSDD_DIR)/*.c))
KVSSDD_INCLUDE := $(HOSTED_INCLUDE)
KVSSDD_OBJECTS := $(call objects,$(wildcard $(KVSSDD_DIR)/*.c))
UNITDIR ?= $(PREFIX)/lib/systemd/system

PRODUCTS += $(B)/bin/kvssdd
INSTALLS += install-kvssdd

$(KVSSDD_OBJECTS): FOLDER_CFLAGS := $(KVSSDD_INCLUDE) '-DKVSSD_VERSION="$(VERSION)"'

$(B)/bin/kvssdd: $(KVSSDD_OBJECTS) $(HOSTED_OBJECTS) $(COMMON_ARCHIVE) $(CORE_OBJECTS)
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
