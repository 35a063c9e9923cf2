# SPDX-License-Identifier: MIT
UNIT_LIBS_lib_load := -Wl,--wrap=calloc,--wrap=realloc,--wrap=reallocarray
