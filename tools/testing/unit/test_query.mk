# SPDX-License-Identifier: MIT
# What query_spills.c stands in for.
QUERY_SPILLS_WRAPS := -Wl,--wrap=blob_create,--wrap=blob_put,--wrap=blob_append,--wrap=blob_read \
	-Wl,--wrap=mem_available,--wrap=run_memory_share,--wrap=run_memory_for_pass
UNIT_LIBS_query := -ljson-c $(QUERY_SPILLS_WRAPS)
UNIT_LIBS_query_passes := -Wl,--wrap=fw_mount $(QUERY_SPILLS_WRAPS)
UNIT_LIBS_query_arrays := -ljson-c $(QUERY_SPILLS_WRAPS)
