# SPDX-License-Identifier: MIT
"""Changes to several keys that apply in order, all or none."""

from collections.abc import Mapping
from typing import Any

from . import _native
from ._arguments import Data, Expiry, to_bytes, to_flags, to_patch, to_step, to_ttl


class Batch:
    """Made by Tenant.batch(). A with block writes it at its end, unless that is an exception.

    Each operation sees those before it. If a condition fails, nothing is changed. A batch holds up
    to 16,384 operations and 8 MiB.
    """

    def __init__(self, tenant: _native.Tenant, flags: int) -> None:
        self._tenant = tenant
        self._flags = flags
        self._operations: list[tuple[Any, ...]] = []
        self.numbers: list[int] | None = []
        """The result of each incr() of the last write, or None if there were more than 512."""

    def _add(self, kind: int, key: Data, value: Data = b"", flags: int = 0,
             ttl: int = _native.TTL_DEFAULT, attr: str | None = None, by: int = 0) -> None:
        self._operations.append((kind, to_bytes(key), to_bytes(value), flags, ttl, attr, by))

    def put(self, key: Data, value: Data, *, ttl: Expiry | None = None, if_absent: bool = False,
            if_present: bool = False, if_value: Data | None = None) -> None:
        flags = to_flags(if_absent, if_present)
        if if_value is None:
            self._add(_native.OP_PUT, key, value, flags, to_ttl(ttl))
            return
        checked = to_bytes(value), flags, to_ttl(ttl) or _native.TTL_KEEP
        self.expect(key, if_value)
        self._add(_native.OP_PUT, key, *checked)

    def delete(self, key: Data, *, if_present: bool = False, if_value: Data | None = None) -> None:
        if if_value is not None:
            self.expect(key, if_value)
        self._add(_native.OP_DELETE, key, flags=to_flags(if_present=if_present))

    def expect(self, key: Data, value: Data) -> None:
        """Fail the batch with ValueDiffers unless the key holds this value."""
        self._add(_native.OP_EXPECT, key, value)

    def append(self, key: Data, data: Data, *, ttl: Expiry | None = None, if_absent: bool = False,
               if_present: bool = False) -> None:
        self._add(_native.OP_APPEND, key, data, to_flags(if_absent, if_present), to_ttl(ttl))

    def patch(self, key: Data, patch: Data | Mapping[str, Any], *,
              ttl: Expiry | None = None) -> None:
        self._add(_native.OP_PATCH, key, to_patch(patch), 0, to_ttl(ttl))

    def incr(self, key: Data, by: int = 1, *, attr: str | None = None, ttl: Expiry | None = None,
             if_absent: bool = False, if_present: bool = False) -> None:
        self._add(_native.OP_INCR, key, b"", to_flags(if_absent, if_present), to_ttl(ttl), attr,
                  to_step(by))

    def write(self) -> list[int] | None:
        """Apply the operations, empty the batch whatever the outcome, and return numbers."""
        return self._write(None)

    def _write(self, key: Data | None) -> list[int] | None:
        operations, self._operations, self.numbers = self._operations, [], []
        if operations:
            self.numbers = self._tenant._write(tuple(operations), self._flags, key)
        return self.numbers

    def clear(self) -> None:
        self._operations = []

    def __setitem__(self, key: Data, value: Data) -> None:
        self._add(_native.OP_PUT, key, value)

    def __delitem__(self, key: Data) -> None:
        """Unlike a mapping's, this takes an absent key too."""
        self._add(_native.OP_DELETE, key)

    def __len__(self) -> int:
        return len(self._operations)

    def __enter__(self) -> "Batch":
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind is None and self._operations:
            self.write()
        self.clear()
