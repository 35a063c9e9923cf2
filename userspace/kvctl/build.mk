# SPDX-License-Identifier: MIT
PREFIX ?= /usr/local
BINDIR ?= $(PREFIX)/bin
BASH_COMPLETION_DIR ?= $(PREFIX)/share/bash-completion/completions
# Debian's zsh looks in one folder for packages and in another for the rest.
ZSH_COMPLETION_DIR ?= $(PREFIX)/share/zsh/$(if $(filter /usr,$(PREFIX)),vendor-completions,site-functions)

KVCTL_OBJECTS := $(call objects,$(sort $(wildcard userspace/kvctl/*.c userspace/kvctl/*/*.c)))
KVCTL_INCLUDE = -iquote userspace/kvctl -iquote userspace/udev $(LIB_INCLUDE) $(CORE_INCLUDE)

PRODUCTS += $(B)/bin/kvctl
INSTALLS += install-kvctl

$(KVCTL_OBJECTS): FOLDER_CFLAGS = $(KVCTL_INCLUDE) -DKVCTL_VERSION='"$(VERSION)"'

$(B)/bin/kvctl: $(KVCTL_OBJECTS) $(GRANTS_OBJECT) $(LIB_ARCHIVE)
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@$(CC) $(ALL_LDFLAGS) -o $@ $^ $(LIB_LIBS)

.PHONY: install-kvctl
install-kvctl: $(B)/bin/kvctl
	install -D $< '$(DESTDIR)$(BINDIR)/kvctl'
	install -D -m 644 userspace/man/kvctl.1 '$(DESTDIR)$(MANDIR)/man1/kvctl.1'
	install -D -m 644 userspace/completion/kvctl.bash '$(DESTDIR)$(BASH_COMPLETION_DIR)/kvctl'
	install -D -m 644 userspace/completion/kvctl.zsh '$(DESTDIR)$(ZSH_COMPLETION_DIR)/_kvctl'
