# SPDX-License-Identifier: MIT
# What query_spills.c stands in for.
QUERY_SPILLS_WRAPS := -Wl,--wrap=blob_create,--wrap=blob_put,--wrap=blob_append,--wrap=blob_read \
	-Wl,--wrap=mem_available,--wrap=run_memory_share,--wrap=run_memory_for_pass
# Likewise query_chunks.c.
QUERY_CHUNKS_WRAPS := -Wl,--wrap=parallel_plan,--wrap=snapshot_count,--wrap=sched_getaffinity
UNIT_LIBS_query := -ljson-c $(QUERY_SPILLS_WRAPS) $(QUERY_CHUNKS_WRAPS)
UNIT_LIBS_query_parallel := $(QUERY_CHUNKS_WRAPS) -Wl,--wrap=fw_mount,--wrap=reduction_write
UNIT_LIBS_query_passes := -Wl,--wrap=fw_mount $(QUERY_SPILLS_WRAPS)
UNIT_LIBS_query_arrays := -ljson-c $(QUERY_SPILLS_WRAPS)
