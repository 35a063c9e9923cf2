# SPDX-License-Identifier: MIT
# "make test-python TESTS='test_keys test_queries.Paging'" runs only those.
SUITES += python
.PHONY: test-python

test-python:
	@$(call need,build python)
	@$(MAKE) all
	@KVSSD_BUILD='$(abspath $(B))' $(PYTHON) tools/testing/python/run $(TESTS)
