# SPDX-License-Identifier: MIT
# The targets that check, show and package the whole project.
JOBS ?= $(shell nproc)
# Without a -j of the user's, these targets use every core.
SUBMAKE = $(MAKE) $(if $(filter -j%,$(MAKEFLAGS)),,-j$(JOBS))

.PHONY: test lint demo deb products

# Plain make installs no package; the other ways to the products do.
.PHONY: build-packages install-dkms
build-packages:
	@$(call need,build)

ifneq ($(filter install test-%,$(MAKECMDGOALS)),)
$(COMMON_OBJECTS) $(LIB_OBJECTS) $(UDEV_OBJECTS) $(KVCTL_OBJECTS) $(KVSSDD_OBJECTS): | build-packages
endif

products: build-packages
	@+$(SUBMAKE) all

# The loader finds a new library in a system folder only through its cache.
install:
	@[ -n '$(DESTDIR)' ] || [ "$$(id -u)" -ne 0 ] || PATH="$$PATH:/sbin" ldconfig

DKMS_DIR = $(DESTDIR)$(PREFIX)/src/kvssd-$(VERSION)
install-dkms:
	@for file in $(DRIVER_SOURCES); do install -D -m 644 $$file '$(DKMS_DIR)'/$$file || exit; done

# "make test SUITES='cli unit'" runs only those.
test: deps products
	@MAKE='$(MAKE)' JOBS=$(JOBS) scripts/run-suites $(O)/test-logs $(SUITES)

demo: products
	@$(call need,demo)
	@PATH='$(abspath $(B))/bin':"$$PATH" scripts/demo

deb:
	@$(call need,build python deb)
	@JOBS=$(JOBS) scripts/build-deb $(O)/deb

LINTS := lint-format lint-includes lint-calls lint-licences lint-shell lint-python lint-driver \
	lint-tidy
.PHONY: $(LINTS)

# clang-tidy reads the tests and the benchmark too, so it needs their headers.
lint:
	@$(call need,build python lint lint-driver module unit selftests bench ceph)
	@+$(SUBMAKE) -k --output-sync=target $(LINTS)

# The driver is checkpatch's to judge, and needs a kernel's headers.
LINT_SOURCES = $(shell find uapi userspace firmware-shim tools Documentation/examples \
	-name '*.[ch]' | sort)

lint-format:
	@echo "  FORMAT  $(words $(LINT_SOURCES)) files"
	@clang-format --dry-run --Werror $(LINT_SOURCES)

lint-includes:
	@echo "  LAYERS  scripts/layers"
	@scripts/check-includes

lint-calls: $(CORE_OBJECTS)
	@echo "  CALLS   $(words $^) objects of the core"
	@scripts/check-calls $^

lint-licences:
	@echo "  SPDX"
	@! { scripts/list-scripts shell; scripts/list-scripts python; \
		echo $(LINT_SOURCES) $(filter-out %.d,$(MAKEFILE_LIST)); } | \
		xargs grep -L SPDX-License-Identifier | sed 's/$$/: no SPDX line/' | grep .

lint-shell:
	@echo "  SHELLCHECK"
	@scripts/list-scripts shell | xargs shellcheck --external-sources --source-path=SCRIPTDIR

# Debian's matplotlib has no type annotations.
lint-python:
	@echo "  FLAKE8 and MYPY"
	@scripts/list-scripts python | xargs flake8 --max-line-length 100 --extend-ignore E203
	@scripts/list-scripts python | xargs mypy --strict --scripts-are-modules \
		--ignore-missing-imports --no-error-summary --cache-dir $(O)/mypy

lint-tidy:
	@+$(MAKE) $(patsubst %,$(O)/tidy/%.ok,$(filter %.c,$(LINT_SOURCES)))

# A seventh of the analyzer's usual steps for each function keeps two cores to a few minutes.
TIDY_BUDGET := -Xclang -analyzer-config -Xclang max-nodes=32000
TIDY_FLAGS = -std=gnu11 -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 -Iuapi \
	'-DKVCTL_VERSION="0"' '-DKVSSD_VERSION="0"' $(COMMON_DEFINES) $(TIDY_INCLUDE)
$(O)/tidy/firmware-shim/%: TIDY_INCLUDE = $(KVSSDD_INCLUDE) $(SIM_INCLUDE) $(LIB_INCLUDE)
$(O)/tidy/userspace/%: TIDY_INCLUDE = $(KVCTL_INCLUDE) $(HOSTED_INCLUDE)
$(O)/tidy/tools/% $(O)/tidy/Documentation/%: TIDY_INCLUDE = $(HOSTED_INCLUDE) $(SIM_INCLUDE) \
	$(LIB_INCLUDE) -Ifirmware-shim -Iuserspace -Iuserspace/snia $(TIDY_FUZZ_INCLUDE)

TIDY_FUZZ_INCLUDE = $(FUZZ_CFLAGS_$(patsubst fuzz_%.c,%,$(<F)))

# A file is checked again only when it or a header that it includes has changed.
$(O)/tidy/%.ok: % .clang-tidy
	@mkdir -p $(@D)
	@echo "  TIDY    $<"
	@clang-tidy --quiet $< -- $(TIDY_FLAGS) -fno-caret-diagnostics $(TIDY_BUDGET)
	@$(CC) $(TIDY_FLAGS) -MM -MG -MP -MT $@ -MF $@.d $<
	@touch $@

-include $(shell find $(O)/tidy -name '*.d' 2>/dev/null)
