# SPDX-License-Identifier: MIT
# The Python package. Without Python's headers, make says so and builds the rest.
PYTHON ?= /usr/bin/python3
PYTHON_CFLAGS ?= $(shell pkg-config --cflags 'python3 >= 3.11' 2>/dev/null)
# Where this Python looks for packages under PREFIX, or else the usual place.
PYTHONDIR ?= $(shell $(PYTHON) -c 'import site, sys, sysconfig; \
	print(next((path for path in site.getsitepackages() if path.startswith("$(PREFIX)/lib")), \
	sysconfig.get_path("platlib", "posix_prefix", {"platbase": "$(PREFIX)"})))')

PYTHON_FLAGS := $(patsubst -I%,-isystem %,$(PYTHON_CFLAGS))
PYTHON_OBJECTS := $(call objects,$(wildcard userspace/python/*.c))
PYTHON_SOURCES := $(wildcard $(addprefix userspace/python/kvssd/,*.py *.pyi py.typed))
PYTHON_PACKAGE := $(PYTHON_SOURCES:userspace/%=$(B)/%) $(B)/python/kvssd/_native.abi3.so
PYTHON_INFO := kvssd-$(VERSION).dist-info

ifneq ($(PYTHON_FLAGS),)
PRODUCTS += $(PYTHON_PACKAGE)
INSTALLS += install-python
else
PRODUCTS += no-python
INSTALLS += no-python
endif

.PHONY: no-python install-python wheel
no-python:
	@echo "The Python package is left out: it needs the headers of Python 3.11 or later." \
		"On Debian: apt-get install python3-dev" >&2

# Python fixes the parameters of each function.
$(PYTHON_OBJECTS): FOLDER_CFLAGS := -Iuserspace/lib $(PYTHON_FLAGS) -fvisibility=hidden \
	-Wno-unused-parameter '-DKVSSD_VERSION="$(VERSION)"'
$(call objects,userspace/python/module.c): Makefile
$(O)/tidy/userspace/python/%: TIDY_INCLUDE = -Iuserspace/lib $(PYTHON_FLAGS)

$(B)/python/kvssd/%: userspace/python/kvssd/%
	@install -D -m 644 $< $@

# $(call link_python,FILE,FLAGS)
link_python = $(CC) -shared $(ALL_LDFLAGS) -o $(1) $(PYTHON_OBJECTS) $(2) -L$(B)/lib -lkvssd -pthread

# This one finds libkvssd beside itself: as a link here, and as a copy in the wheel.
$(B)/python/kvssd/_native.abi3.so: $(PYTHON_OBJECTS) $(B)/lib/libkvssd.so
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@ln -sf ../../lib/$(LIB_SONAME) $(@D)/$(LIB_SONAME)
	@$(call link_python,$@,-Xlinker '-rpath=$$ORIGIN')

$(B)/obj/userspace/python/_native.abi3.so: $(PYTHON_OBJECTS) $(B)/lib/libkvssd.so
	@echo "  LD      $@"
	@$(call link_python,$@)

$(B)/obj/userspace/python/METADATA: userspace/python/METADATA.in Makefile
	@mkdir -p $(@D)
	@sed 's/@VERSION@/$(VERSION)/' $< >$@

install-python: $(addprefix $(B)/obj/userspace/python/,_native.abi3.so METADATA)
	install -D -m 644 -t '$(DESTDIR)$(PYTHONDIR)/kvssd' $(PYTHON_SOURCES) $<
	install -D -m 644 -t '$(DESTDIR)$(PYTHONDIR)/$(PYTHON_INFO)' $(lastword $^)

WHEEL_TREE := $(B)/obj/wheel
wheel:
	@$(call need,build python)
	@+$(SUBMAKE) all $(B)/obj/userspace/python/METADATA
	@rm -rf $(WHEEL_TREE) $(B)/wheel
	@mkdir -p $(B)/wheel
	@install -D -m 644 -t $(WHEEL_TREE)/kvssd $(PYTHON_PACKAGE) $(B)/lib/$(LIB_SONAME)
	@strip --strip-debug $(WHEEL_TREE)/kvssd/*.so*
	@install -D -m 644 -t $(WHEEL_TREE)/$(PYTHON_INFO) $(B)/obj/userspace/python/METADATA LICENSE
	@printf '%s\n' 'Wheel-Version: 1.0' 'Generator: make' 'Root-Is-Purelib: false' \
		"Tag: cp311-abi3-linux_$$(uname -m)" >$(WHEEL_TREE)/$(PYTHON_INFO)/WHEEL
	@$(PYTHON) -m wheel pack --dest-dir $(B)/wheel $(WHEEL_TREE)
