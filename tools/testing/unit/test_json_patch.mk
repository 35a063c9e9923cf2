# SPDX-License-Identifier: MIT
UNIT_LIBS_json_patch := -ljson-c
