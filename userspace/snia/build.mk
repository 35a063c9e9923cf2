# SPDX-License-Identifier: MIT
# The SNIA Key Value Storage API, as a library that uses only the public calls of libkvssd.
SNIA_OBJECTS := $(call objects,$(wildcard userspace/snia/*.c))
SNIA_SONAME := libkvssd-snia.so.1
SNIA_SHARED := $(B)/lib/$(SNIA_SONAME).$(VERSION:0.%=%)

PRODUCTS += $(B)/lib/libkvssd-snia.so $(B)/lib/pkgconfig/kvssd-snia.pc $(B)/include/kvs_api.h
INSTALLS += install-snia

$(SNIA_OBJECTS): FOLDER_CFLAGS := -D_GNU_SOURCE -Iuserspace/lib

$(SNIA_SHARED): $(SNIA_OBJECTS) $(B)/lib/libkvssd.so userspace/snia/libkvssd-snia.map
	@echo "  LD      $@"
	@$(CC) -shared $(ALL_LDFLAGS) -Wl,-soname,$(SNIA_SONAME) -Wl,-z,nodelete \
		-Wl,--version-script=userspace/snia/libkvssd-snia.map \
		-o $@ $(SNIA_OBJECTS) -L$(B)/lib -lkvssd -pthread

$(B)/lib/libkvssd-snia.so: $(SNIA_SHARED)
	@ln -sf $(<F) $(@D)/$(SNIA_SONAME)
	@ln -sf $(SNIA_SONAME) $@

$(B)/include/kvs_api.h: userspace/snia/kvs_api.h
	@install -D -m 644 $< $@

$(B)/lib/pkgconfig/kvssd-snia.pc: userspace/snia/kvssd-snia.pc.in
	@mkdir -p $(@D)
	@$(call fill_pkg_config,$${pcfiledir}/../..,$${prefix}/lib,$${prefix}/include) $< >$@

.PHONY: install-snia
install-snia: $(B)/lib/libkvssd-snia.so
	install -d '$(DESTDIR)$(LIBDIR)/pkgconfig'
	install -m 644 $(SNIA_SHARED) '$(DESTDIR)$(LIBDIR)'
	ln -sf $(notdir $(SNIA_SHARED)) '$(DESTDIR)$(LIBDIR)/$(SNIA_SONAME)'
	ln -sf $(SNIA_SONAME) '$(DESTDIR)$(LIBDIR)/libkvssd-snia.so'
	install -D -m 644 userspace/snia/kvs_api.h '$(DESTDIR)$(INCLUDEDIR)/kvs_api.h'
	$(call fill_pkg_config,$(PREFIX),$(LIBDIR),$(INCLUDEDIR)) userspace/snia/kvssd-snia.pc.in \
		>'$(DESTDIR)$(LIBDIR)/pkgconfig/kvssd-snia.pc'
	chmod 644 '$(DESTDIR)$(LIBDIR)/pkgconfig/kvssd-snia.pc'
	install -D -m 644 userspace/snia/kvs_api.3 '$(DESTDIR)$(MANDIR)/man3/kvs_api.3'
