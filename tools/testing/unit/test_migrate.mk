# SPDX-License-Identifier: MIT
UNIT_OBJECTS_migrate := $(call objects,$(addprefix tools/testing/sim/,beside.c buffer.c call.c data.c \
	media_sim.c report.c rig.c shape.c watch.c))
