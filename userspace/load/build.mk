# SPDX-License-Identifier: MIT
# The loader is a library of its own, which uses only the public calls of libkvssd.
LOAD_OBJECTS := $(call objects,$(wildcard userspace/load/*.c))
LOAD_INCLUDE := -Iuserspace/load $(LIB_INCLUDE) $(CORE_INCLUDE)
LOAD_SHARED := $(B)/lib/libkvssd-load.so.1.$(VERSION:0.%=%)
LOAD_MAP := userspace/load/libkvssd-load.map

PRODUCTS += $(B)/lib/libkvssd-load.so $(B)/lib/pkgconfig/kvssd-load.pc $(B)/include/kvssd_load.h
INSTALLS += install-load

$(LOAD_OBJECTS): FOLDER_CFLAGS = $(LOAD_INCLUDE) $(COMMON_DEFINES)

# libkvssd.so comes before the archive, which then gives only common code and the JSON scanner.
$(LOAD_SHARED): $(LOAD_OBJECTS) $(B)/lib/libkvssd.so $(LIB_ARCHIVE) $(LOAD_MAP)
	@echo "  LD      $@"
	@$(CC) -shared $(ALL_LDFLAGS) -Wl,-soname,libkvssd-load.so.1 \
		-Wl,--version-script=$(LOAD_MAP) -o $@ $(filter-out %.map,$^)

$(B)/lib/libkvssd-load.so: $(LOAD_SHARED)
	@ln -sf $(<F) $@.1
	@ln -sf $(@F).1 $@

$(B)/include/kvssd_load.h: userspace/load/kvssd_load.h
	@install -D -m 644 $< $@

$(B)/lib/pkgconfig/kvssd-load.pc: userspace/load/kvssd-load.pc.in
	@mkdir -p $(@D)
	@sed 's|@VERSION@|$(VERSION)|' $< >$@

.PHONY: install-load
install-load: install-lib $(B)/lib/libkvssd-load.so $(B)/lib/pkgconfig/kvssd-load.pc
	install -m 644 $(LOAD_SHARED) '$(DESTDIR)$(LIBDIR)'
	cp -P $(B)/lib/libkvssd-load.so $(B)/lib/libkvssd-load.so.1 '$(DESTDIR)$(LIBDIR)'
	install -m 644 userspace/load/kvssd_load.h '$(DESTDIR)$(INCLUDEDIR)'
	install -m 644 $(B)/lib/pkgconfig/kvssd-load.pc '$(DESTDIR)$(LIBDIR)/pkgconfig'
	install -m 644 userspace/load/kvssd_load.3 '$(DESTDIR)$(MANDIR)/man3'
