# SPDX-License-Identifier: MIT
# Tests of the project's manual, scripts and packages.
SUITES += docs project
.PHONY: test-docs test-project test-dkms

test-docs: all
	@$(call need,docs)
	@KVSSD_BUILD='$(abspath $(B))' tools/testing/project/run-docs \
		$(wildcard README.md Documentation/*.md)

test-project: deb wheel
	@$(call need,demo packaging)
	@KVSSD_BUILD='$(abspath $(B))' KVSSD_DEBS='$(abspath $(O))/deb' \
		bats --tap tools/testing/project/*.bats

# Not in "make test": it builds for two kernels and boots each.
test-dkms: deb
	@$(call need,module vm demo dkms)
	@JOBS=$(JOBS) O='$(O)' tools/testing/project/run-dkms $(O)/deb
