# SPDX-License-Identifier: MIT
# A program of ours compiles with $(LIB_INCLUDE) and links $(LIB_ARCHIVE) $(LIB_LIBS).
PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
MANDIR ?= $(PREFIX)/share/man

LIB_OWN_OBJECTS := $(call objects,$(wildcard userspace/lib/*.c userspace/lib/*/*.c))
LOAD_OBJECTS := $(call objects,$(wildcard userspace/load/*.c))
LIB_OBJECTS := $(LIB_OWN_OBJECTS) $(LOAD_OBJECTS) $(HOSTED_OBJECTS) $(CORE_OBJECTS)
LIB_INCLUDE := -Iuserspace/lib $(COMMON_INCLUDE)
LIB_LIBS := $(HOSTED_LIBS)
LIB_ARCHIVE := $(B)/obj/libkvssd-internal.a
LIB_SONAME := libkvssd.so.1
LIB_SHARED := $(B)/lib/$(LIB_SONAME).$(VERSION:0.%=%)
LIB_HEADERS := userspace/lib/kvssd.h $(addprefix uapi/kvssd_,types.h data.h query.h ioctl.h nvme.h \
	lineage.h)

PRODUCTS += $(B)/lib/libkvssd.so $(B)/lib/pkgconfig/kvssd.pc \
	$(addprefix $(B)/include/,$(notdir $(LIB_HEADERS)))
INSTALLS += install-lib

$(LIB_OWN_OBJECTS): FOLDER_CFLAGS := $(LIB_INCLUDE)
$(LOAD_OBJECTS): FOLDER_CFLAGS = $(LIB_INCLUDE) $(CORE_INCLUDE)
$(call objects,$(wildcard userspace/lib/*/*.c)): FOLDER_CFLAGS := $(LIB_INCLUDE) $(CORE_INCLUDE)
$(call objects,userspace/lib/image.c): FOLDER_CFLAGS := $(LIB_INCLUDE) $(HOSTED_INCLUDE)

$(LIB_ARCHIVE): $(LIB_OBJECTS) $(COMMON_OBJECTS)
	@echo "  AR      $@"
	@rm -f $@
	@$(AR) qcs $@ $^

# With nodelete, dlclose() leaves the code in place for the threads of an image that is still open.
$(LIB_SHARED): $(LIB_OBJECTS) $(COMMON_ARCHIVE) userspace/lib/libkvssd.map
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@$(CC) -shared $(ALL_LDFLAGS) -Wl,-soname,$(LIB_SONAME) -Wl,-Bsymbolic-functions \
		-Wl,-z,nodelete -Wl,--version-script=userspace/lib/libkvssd.map \
		-o $@ $(filter-out %.map,$^) $(LIB_LIBS)

$(B)/lib/libkvssd.so: $(LIB_SHARED)
	@ln -sf $(<F) $(@D)/$(LIB_SONAME)
	@ln -sf $(LIB_SONAME) $@

$(B)/include/%.h: uapi/%.h
	@install -D -m 644 $< $@

$(B)/include/%.h: userspace/lib/%.h
	@install -D -m 644 $< $@

# $(call fill_pkg_config,PREFIX,LIBDIR,INCLUDEDIR) TEMPLATE
fill_pkg_config = sed -e 's|@PREFIX@|$(1)|; s|@LIBDIR@|$(2)|; s|@INCLUDEDIR@|$(3)|' \
	-e 's|@VERSION@|$(VERSION)|'
pkg_config_file = $(fill_pkg_config) userspace/lib/kvssd.pc.in

# This one describes the build folder, so that programs can use the library uninstalled.
$(B)/lib/pkgconfig/kvssd.pc: userspace/lib/kvssd.pc.in
	@mkdir -p $(@D)
	@$(call pkg_config_file,$${pcfiledir}/../..,$${prefix}/lib,$${prefix}/include) >$@

.PHONY: install-lib
install-lib: $(B)/lib/libkvssd.so
	install -d '$(DESTDIR)$(LIBDIR)/pkgconfig' '$(DESTDIR)$(INCLUDEDIR)'
	install -m 644 $(LIB_SHARED) '$(DESTDIR)$(LIBDIR)'
	ln -sf $(notdir $(LIB_SHARED)) '$(DESTDIR)$(LIBDIR)/$(LIB_SONAME)'
	ln -sf $(LIB_SONAME) '$(DESTDIR)$(LIBDIR)/libkvssd.so'
	install -m 644 $(LIB_HEADERS) '$(DESTDIR)$(INCLUDEDIR)'
	$(call pkg_config_file,$(PREFIX),$(LIBDIR),$(INCLUDEDIR)) \
		>'$(DESTDIR)$(LIBDIR)/pkgconfig/kvssd.pc'
	chmod 644 '$(DESTDIR)$(LIBDIR)/pkgconfig/kvssd.pc'
	install -D -m 644 userspace/lib/libkvssd.3 '$(DESTDIR)$(MANDIR)/man3/libkvssd.3'
	for call in $$(grep -o 'kvssd_[a-z_]*' userspace/lib/libkvssd.map); do \
		ln -sf libkvssd.3 '$(DESTDIR)$(MANDIR)/man3/'$$call.3 || exit; \
	done
