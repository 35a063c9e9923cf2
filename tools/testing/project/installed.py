# SPDX-License-Identifier: MIT
"""usage: installed.py TENANT KEY. A user's program, which prints the name in that record."""

import sys

import kvssd

with kvssd.open(sys.argv[1]) as kv:
    kv["visited"] = sys.argv[2]
    if "visited" in kv:
        for _, record in kv.scan(prefix=kv.pop("visited"), limit=1).json():
            print(record["name"])
