# SPDX-License-Identifier: MIT
"""Turns arguments into what libkvssd takes. C would let a number that is out of range wrap."""

import json
import math
import operator
import os
import re
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any, TypeAlias

from . import _native

Data: TypeAlias = bytes | bytearray | memoryview | str
"""A key or a value. A str is taken as UTF-8."""

Duration: TypeAlias = int | float | timedelta | str
"""Seconds, or text such as "30m". math.inf is for ever."""

Expiry: TypeAlias = Duration | datetime
Size: TypeAlias = int | str
Path: TypeAlias = str | os.PathLike[str]
Names: TypeAlias = str | Iterable[str]

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def to_bytes(data: Data) -> bytes:
    """A copy of what could change before it is used."""
    if isinstance(data, bytes):
        return data
    return data.encode() if isinstance(data, str) else memoryview(data).tobytes()


def to_patch(patch: Data | Mapping[str, Any]) -> bytes:
    if not isinstance(patch, Mapping):
        return to_bytes(patch)
    text = json.dumps(dict(patch), ensure_ascii=False, allow_nan=False, separators=(",", ":"))
    return text.encode()


def to_names(names: Names | None) -> tuple[str, ...]:
    if names is None:
        return ()
    return (names,) if isinstance(names, str) else tuple(names)


def to_count(what: str, number: int, bits: int = 63) -> int:
    if not 0 <= operator.index(number) < 1 << bits:
        raise ValueError(f"{what} cannot be {number}")
    return operator.index(number)


def to_step(by: int) -> int:
    if not -(1 << 63) <= operator.index(by) < 1 << 63:
        raise ValueError(f"by has 64 bits and a sign, and cannot be {by}")
    return operator.index(by)


def to_size(what: str, size: Size) -> int:
    if not isinstance(size, str):
        return to_count(what, size)
    parts = re.fullmatch(r"([0-9]+(?:\.[0-9]+)?)([KMGT])|([0-9]+)", size.upper())
    if not parts:
        raise ValueError(f"{what} is a number of bytes, or text such as '64M', and not {size!r}")
    if parts[3]:
        return to_count(what, int(parts[3]))
    return to_count(what, math.ceil(float(parts[1]) * 1024 ** " KMGT".index(parts[2])))


def to_ttl(ttl: Expiry | None) -> int:
    if ttl is None:
        return _native.TTL_DEFAULT
    if isinstance(ttl, bool):
        raise TypeError(f"a ttl is a duration or a datetime, and not {ttl}")
    if isinstance(ttl, datetime):
        time = math.ceil(ttl.timestamp() * 1000)
        if not 0 < time <= _native.TIME_MAX:
            raise ValueError(f"a record cannot expire at {ttl}")
        return _native.TTL_AT | time
    if isinstance(ttl, str):
        parts = re.fullmatch(r"([0-9]+(?:\.[0-9]+)?)([smhd])", ttl)
        if not parts:
            raise ValueError(f"a duration is a number and then s, m, h or d, and not {ttl!r}")
        seconds = float(parts[1]) * _SECONDS[parts[2]]
    else:
        seconds = ttl.total_seconds() if isinstance(ttl, timedelta) else ttl
    if seconds == math.inf:
        return _native.TTL_NONE
    if not 1 <= seconds * 1000 <= _native.TTL_MAX:
        raise ValueError(f"a ttl is from a millisecond to 100 years, and not {ttl!r}")
    return math.ceil(seconds * 1000)


def to_choice(what: str, choice: str, choices: tuple[str, ...], first: int = 1) -> int:
    if choice not in choices:
        raise ValueError(f"{what} is one of {', '.join(choices)}, and not {choice!r}")
    return first + choices.index(choice)


def to_flags(if_absent: bool = False, if_present: bool = False, sync: bool = False) -> int:
    if if_absent and if_present:
        raise ValueError("if_absent and if_present exclude each other")
    return (_native.IF_ABSENT * bool(if_absent) | _native.IF_PRESENT * bool(if_present)
            | _native.SYNC * bool(sync))


def to_absolute(name: Path) -> str:
    """A handle opens its name again later, when the working directory may be another."""
    text = os.fsdecode(name)
    if not text or re.match(r"/|[a-z-]+://", text):
        return text
    return os.path.join(os.getcwd(), text)
