# SPDX-License-Identifier: MIT
"""The tenants of a kvssd key-value SSD: through the driver, over NVMe/TCP, or in an image file.

    with kvssd.open("data.img:alice") as kv:
        kv["bern"] = '{"country": "CH"}'
        for key, value in kv.find("country=CH", limit=10):
            print(key, value)
"""

from ._native import KEY_MAX, VALUE_MAX, VERSION
from .batch import Batch
from .device import Device, format, open_device
from .errors import (AlreadyExists, Busy, Closed, ConditionFailed, CursorDropped, Damaged, Error,
                     InvalidArgument, KeyExists, LinkError, NoSpace, NoSuchKey, NotFound,
                     PermissionDenied, QuotaExceeded, ReadOnly, TooLarge, Unsupported, ValueDiffers,
                     WrongValue)
from .figures import (Damage, DeviceStat, Explanation, Index, Latency, LoadResult, Progress,
                      Snapshot, TenantSettings, TenantStat)
from .query import Cursor, Query
from .tenant import Tenant, open
from .terms import OR, Desc, Join, Term, compare, has, missing, quote, term

__version__ = VERSION
__all__ = [
    "open", "open_device", "format", "Tenant", "Device", "Batch", "Query", "Cursor",
    "KEY_MAX", "VALUE_MAX",
    "OR", "Desc", "Join", "Term", "compare", "has", "missing", "quote", "term",
    "Damage", "DeviceStat", "Explanation", "Index", "Latency", "LoadResult", "Progress",
    "Snapshot", "TenantSettings", "TenantStat",
    "AlreadyExists", "Busy", "Closed", "ConditionFailed", "CursorDropped", "Damaged", "Error",
    "InvalidArgument", "KeyExists", "LinkError", "NoSpace", "NoSuchKey", "NotFound",
    "PermissionDenied", "QuotaExceeded", "ReadOnly", "TooLarge", "Unsupported", "ValueDiffers",
    "WrongValue",
]
