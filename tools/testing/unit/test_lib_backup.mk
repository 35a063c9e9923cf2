# SPDX-License-Identifier: MIT
UNIT_LIBS_lib_backup := -Wl,--wrap=write_fully,--wrap=fsync,--wrap=renameat,--wrap=unlinkat \
	-Wl,--wrap=difference_peel,--wrap=kvssd_index_list,--wrap=kvssd_write_in_parts \
	-Wl,--wrap=kvssd_compact
