# SPDX-License-Identifier: GPL-2.0
# Kbuild writes beside its sources, so each kernel gets a folder of links to them.
DRIVER_SOURCES := Kbuild $(wildcard driver/*.[ch] uapi/*.h)
DEBIAN_KERNEL := tools/testing/vm/kernel

# $(call kbuild,FOLDER,KDIR,ARGUMENTS). Our own make variables must not reach Kbuild.
kbuild = mkdir -p $(1)/driver $(1)/uapi && ( flock 9 && find $(1) -xtype l -delete && \
	for file in $(DRIVER_SOURCES); do ln -sf "$$PWD/$$file" $(1)/$$file; done && \
	env -i PATH="$$PATH" make -s -j"$$(nproc)" -C $(2) M="$(abspath $(1))" \
		CONFIG_DEBUG_INFO_BTF_MODULES= $(3) modules ) 9>$(1)/.lock

.PHONY: module lint-driver

# For KDIR; or the running kernel, if its headers are here; or else Debian's 6.1.
module:
	@kdir='$(KDIR)'; [ -n "$$kdir" ] || kdir=/lib/modules/$$(uname -r)/build; \
	if [ -z '$(KDIR)' ] && [ ! -d "$$kdir" ]; then \
		echo "make: linux-headers-$$(uname -r) is not installed. This builds for" \
			"Debian's 6.1, and the module will not load here." >&2; \
		$(call need,module) && kdir=$$($(DEBIAN_KERNEL) 6.1 headers) || exit; \
	fi; \
	[ -f "$$kdir/Makefile" ] || { echo "make: no kernel headers in $$kdir" >&2; exit 1; }; \
	echo "  KBUILD  $(O)/kvssd.ko for $$kdir"; \
	$(call kbuild,$(O)/module/default,"$$kdir") && cp $(O)/module/default/kvssd.ko $(O)/kvssd.ko

# For the guest: % is 6.1, 6.12 or newest.
$(O)/module/%/kvssd.ko: $(DRIVER_SOURCES)
	@$(call need,module $(if $(filter newest,$*),module-newest))
	@echo "  KBUILD  $@"
	@kdir=$$($(DEBIAN_KERNEL) $* headers) && $(call kbuild,$(@D),"$$kdir") && touch $@

# compat.h has macros for parameter lists, and trace events have their own layout.
CHECKPATCH = "$$($(DEBIAN_KERNEL) 6.1 checkpatch)" --no-tree --strict --terse --show-types \
	--no-summary
lint-driver:
	@$(call need,module lint-driver)
	@echo "  CHECKPATCH driver"
	@$(CHECKPATCH) -f $(filter-out %/compat.h %/trace.h,$(wildcard driver/*.[ch]))
	@$(CHECKPATCH) -f driver/compat.h --ignore COMPLEX_MACRO
	@$(CHECKPATCH) -f driver/trace.h --ignore OPEN_ENDED_LINE,PARENTHESIS_ALIGNMENT \
		--ignore COMPLEX_MACRO,MACRO_ARG_REUSE,TRAILING_SEMICOLON
	@for series in 6.1 6.12; do \
		echo "  SPARSE  driver on $$series, with W=1"; \
		kdir=$$($(DEBIAN_KERNEL) $$series headers) && \
		$(call kbuild,$(O)/module/lint-$$series,"$$kdir", \
			W=1 KCFLAGS=-Werror C=2 CF=-Wsparse-error) || exit; \
	done
