# SPDX-License-Identifier: MIT
# One libFuzzer program for each fuzz_NAME.c, built by clang under ASan and UBSan.
#
#   make test-fuzz                          a short seeded run of each
#   make fuzz FUZZ_SECONDS=600 [FUZZ=NAME]  a timed run that keeps its corpus
#
# Each links the core, the simulator, its rig and this folder's other files. A NAME.mk may add:
#   FUZZ_SOURCES_NAME, FUZZ_CFLAGS_NAME (for its own sources), FUZZ_LIBS_NAME, FUZZ_RUNS_NAME
# A NAME.dict is its dictionary, and the files in seeds/NAME/ start its corpus.

FUZZ_DIR := tools/testing/fuzz
FUZZ_OUT := $(O)/fuzz
FUZZ_NAMES := $(patsubst $(FUZZ_DIR)/fuzz_%.c,%,$(wildcard $(FUZZ_DIR)/fuzz_*.c))
FUZZ ?= $(FUZZ_NAMES)
FUZZ_CC ?= clang
FUZZ_RUNS ?= 800
FUZZ_RUNS_json := 30000
FUZZ_SECONDS ?= 60
FUZZ_FLAGS := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all \
	-fno-omit-frame-pointer '-DFW_STACK_SIZE=(96U << 10)'

include $(filter-out %/build.mk,$(wildcard $(FUZZ_DIR)/*.mk))

fuzz_objects = $(patsubst %,$(FUZZ_OUT)/obj/%.o,$(basename $(1)))
FUZZ_RIG := $(SIM_SOURCES) $(addprefix tools/testing/sim/,beside.c buffer.c call.c media_sim.c \
	data.c report.c rig.c shape.c watch.c)
FUZZ_SHARED := $(call fuzz_objects,$(CORE_SOURCES) $(FUZZ_RIG) \
	$(filter-out $(FUZZ_DIR)/fuzz_%,$(wildcard $(FUZZ_DIR)/*.c)))

# Coverage of the simulator would only slow the search down.
FUZZ_COVERAGE := -fsanitize=fuzzer-no-link
$(call fuzz_objects,$(FUZZ_RIG)): FUZZ_COVERAGE :=

$(FUZZ_OUT)/obj/%.o: %.c | fuzz-packages
	@mkdir -p $(@D)
	@echo "  CC      $< (fuzz)"
	@$(FUZZ_CC) -std=gnu11 -Iuapi $(SIM_INCLUDE) $(WARNINGS) $(CPPFLAGS) $(FUZZ_FLAGS) \
		$(FUZZ_COVERAGE) $(FUZZ_OWN_CFLAGS) -MMD -MP -c $< -o $@

$(FUZZ_OUT)/shared.a: $(FUZZ_SHARED)
	@rm -f $@
	@$(AR) qcs $@ $^

define fuzz_program
FUZZ_OWN_$(1) := $$(call fuzz_objects,$(FUZZ_DIR)/fuzz_$(1).c $$(FUZZ_SOURCES_$(1)))
$$(FUZZ_OWN_$(1)): FUZZ_OWN_CFLAGS = $$(FUZZ_CFLAGS_$(1))
$(FUZZ_OUT)/fuzz_$(1): $$(FUZZ_OWN_$(1)) $(FUZZ_OUT)/shared.a
	@echo "  LD      $$@"
	@$$(FUZZ_CC) $$(FUZZ_FLAGS) -fsanitize=fuzzer $$^ $$(FUZZ_LIBS_$(1)) -o $$@
endef
$(foreach name,$(FUZZ_NAMES),$(eval $(call fuzz_program,$(name))))

SUITES += fuzz
.PHONY: fuzz test-fuzz fuzz-packages

fuzz-packages:
	@$(call need,build fuzz)

test-fuzz: $(FUZZ:%=$(FUZZ_OUT)/fuzz_%)
	@$(FUZZ_DIR)/run $(FUZZ_OUT) --runs \
		$(foreach name,$(FUZZ),$(name)=$(or $(FUZZ_RUNS_$(name)),$(FUZZ_RUNS)))

fuzz: $(FUZZ:%=$(FUZZ_OUT)/fuzz_%)
	@$(FUZZ_DIR)/run $(FUZZ_OUT) --seconds $(FUZZ:%=%=$(FUZZ_SECONDS))

-include $(shell find $(FUZZ_OUT)/obj -name '*.d' 2>/dev/null)
