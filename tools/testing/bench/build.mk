# SPDX-License-Identifier: MIT
# make bench [FULL=1 | TINY=1] [REPEATS=N] [SECTIONS='point ycsb'] [PEERS=debian] writes its
# report to $(O)/bench/. Nothing else needs the peers' folder: without it, Debian's are linked.
BENCH_OBJECTS := $(call objects,$(wildcard tools/testing/bench/*.c))
BENCH := $(B)/bench/bench
BENCH_PEERS := $(abspath $(B))/bench/peers
BENCH_CSV := $(B)/bench/figures.csv
REPEATS ?= $(if $(FULL),3,$(if $(TINY),1,2))

$(BENCH_OBJECTS): FOLDER_CFLAGS := $(LIB_INCLUDE) $(SIM_INCLUDE) -isystem $(BENCH_PEERS)/include
$(call objects,$(addprefix tools/testing/bench/,bulk.c range.c store_rocksdb.c)): \
	$(wildcard $(BENCH_PEERS)/source)

$(BENCH): $(BENCH_OBJECTS) $(SIM_OBJECTS) $(LIB_ARCHIVE)
	@mkdir -p $(@D)
	@echo "  LD      $@"
	@$(CC) $(ALL_LDFLAGS) -o $@ $^ $(LIB_LIBS) -L$(BENCH_PEERS)/lib \
		$(if $(wildcard $(BENCH_PEERS)/lib/*),-Xlinker -rpath=$(BENCH_PEERS)/conda/lib) \
		-lrocksdb -llmdb -lsqlite3 -lm

.PHONY: bench
bench:
	@$(call need,build python bench)
	@tools/testing/bench/peers $(BENCH_PEERS) $(PEERS)
	@$(MAKE) all $(BENCH)
	@PATH='$(BENCH_PEERS)/bin':"$$PATH" $(BENCH) $(if $(FULL),--full) $(if $(TINY),--tiny) \
		--repeats $(REPEATS) $(B)/bin $(B)/bench $(BENCH_CSV) $(SECTIONS)
	@$(if $(filter driver,$(or $(SECTIONS),driver)),tools/testing/bench/in-guest \
		$(if $(TINY),100) >>$(BENCH_CSV))
	@$(if $(filter python,$(or $(SECTIONS),python)),PYTHONPATH=$(B)/python \
		tools/testing/python/bench-gets $(B)/bench $(if $(TINY),1000,200000) $(REPEATS) \
		>>$(BENCH_CSV))
	@/usr/bin/python3 tools/testing/bench/report.py $(BENCH_CSV) $(B)/bench
