# SPDX-License-Identifier: MIT
# The rig, the model and the workload know only media.h, so that other ports' tests can link them.
WORLD_SOURCES := $(addprefix tools/testing/sim/,beside.c buffer.c call.c check.c data.c keeper.c \
	live.c manager.c model.c question.c reader.c report.c rig.c rounds.c shape.c watch.c \
	world.c writer.c)
WORLD_OBJECTS := $(call objects,$(WORLD_SOURCES))
WORLD_INCLUDE := -Itools/testing/sim $(SIM_INCLUDE)
SIM_TEST_OBJECTS := $(call objects,$(wildcard tools/testing/sim/*.c))

$(SIM_TEST_OBJECTS): FOLDER_CFLAGS := $(SIM_INCLUDE)

$(B)/kvssd-sim: $(SIM_TEST_OBJECTS) $(SIM_OBJECTS) $(CORE_OBJECTS)
	@echo "  LD      $@"
	@$(CC) $(ALL_LDFLAGS) -o $@ $^ -Wl,--wrap=parallel_plan

.PHONY: sim test-sim
sim: $(B)/kvssd-sim

SUITES += sim
test-sim:
	@$(MAKE) SANITIZE=1 sim
	@$(O)/sanitize/kvssd-sim
