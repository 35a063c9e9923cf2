# SPDX-License-Identifier: MIT
UNIT_OBJECTS_lib_load := $(LOAD_OBJECTS)
UNIT_LIBS_lib_load := -Wl,--wrap=calloc,--wrap=realloc,--wrap=reallocarray
