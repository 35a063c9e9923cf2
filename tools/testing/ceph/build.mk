# SPDX-License-Identifier: MIT
# Not in "make test": it installs Ceph's daemons, runs a cluster, and waits for leases to lapse.
.PHONY: test-ceph
test-ceph:
	@$(call need,build python ceph ceph-cluster)
	@+$(SUBMAKE) all $(B)/ceph/writer >&2
	@KVSSD_BIN='$(abspath $(B))/bin' O='$(O)' bats --tap tools/testing/ceph

$(call objects,tools/testing/ceph/writer.c): FOLDER_CFLAGS := $(LIB_INCLUDE)

$(B)/ceph/writer: $(call objects,tools/testing/ceph/writer.c) $(LIB_ARCHIVE)
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@$(CC) $(ALL_LDFLAGS) -o $@ $^ $(LIB_LIBS)
