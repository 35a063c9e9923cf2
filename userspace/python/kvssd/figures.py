# SPDX-License-Identifier: MIT
"""What a device tells of itself. The fields are those of kvssd_data.h, where each is described."""

from dataclasses import dataclass
from datetime import datetime, timezone
from typing import Any, Literal, TypeAlias, get_args
from uuid import UUID

from . import _native

Mode: TypeAlias = Literal["lsm", "hash"]
IndexKind: TypeAlias = Literal["value", "range", "bitmap"]
Plan: TypeAlias = Literal["scan", "summary", "index"]

# In the order of the enums of libkvssd.
MODES: tuple[Mode, ...] = get_args(Mode)
INDEX_KINDS: tuple[IndexKind, ...] = get_args(IndexKind)
PLANS: tuple[Plan, ...] = get_args(Plan)
STAGES = ("dump", "check", "restore", "survey", "load", "backup")
_DAMAGE_KINDS = ("value", "records", "tree", "index", "bitmap", "tail", "copy", "counters",
                 "snapshot", "kept")


def name_of(number: int, names: tuple[str, ...], first: int = 1) -> Any:
    """A newer device may answer with a number that has no name here."""
    return names[number - first] if 0 <= number - first < len(names) else str(number)


@dataclass(frozen=True)
class TenantSettings:
    """quota and reserve are in bytes, and 0 is none. ttl is in seconds."""

    name: str
    nsid: int
    mode: Mode
    key_attr: str
    weight: int
    quota: int
    reserve: int
    ttl: float | None
    read_only: bool = False

    @classmethod
    def _of(cls, raw: dict[str, Any]) -> "TenantSettings":
        return cls(**raw | {"mode": name_of(raw["mode"], MODES, 0),
                            "ttl": raw["ttl"] / 1000 or None,
                            "read_only": bool(raw["read_only"])})


@dataclass(frozen=True)
class Latency:
    """Of the last one to two minutes. A percentile is 0 if there are too few samples."""

    samples: int
    p50_ns: int
    p99_ns: int
    p999_ns: int


@dataclass(frozen=True)
class TenantStat:
    tenant: TenantSettings
    device_uuid: UUID
    damaged: bool
    storage_full: bool
    device_failed: bool
    keys: int
    bytes: int
    expiring: int
    snapshots: int
    snapshot_bytes: int
    used_bytes: int
    log_bytes: int
    index_bytes: int
    cache_bytes: int
    bulk_pending: int
    tree_depth: int
    last_serial: int
    cursors: int
    puts: int
    gets: int
    deletes: int
    queries: int
    bytes_in: int
    bytes_out: int
    flash_page_reads: int
    flash_bytes_written: int
    filter_loads: int
    compactions: int
    collected_bytes: int
    get_latency: Latency
    write_latency: Latency

    @classmethod
    def _of(cls, raw: dict[str, Any]) -> "TenantStat":
        state = raw.pop("state")
        raw.update({
            "tenant": TenantSettings._of(raw["tenant"]),
            "device_uuid": UUID(bytes=raw["device_uuid"]),
            "get_latency": Latency(**raw["get_latency"]),
            "write_latency": Latency(**raw["write_latency"]),
            "damaged": bool(state & _native.TENANT_DAMAGED),
            "storage_full": bool(state & _native.TENANT_STORAGE_FULL),
            "device_failed": bool(state & _native.TENANT_DEVICE_FAILED),
        })
        return cls(**raw)


@dataclass(frozen=True)
class DeviceStat:
    uuid: UUID
    format_version: int
    read_only: bool
    damaged: bool
    storage_full: bool
    failed: bool
    tenants: int
    keys: int
    bytes: int
    capacity: int
    used_bytes: int
    available_bytes: int
    snapshot_bytes: int
    memory_bytes: int
    page_size: int
    zone_size: int
    zones: int
    free_zones: int
    flash_page_reads: int
    flash_bytes_written: int
    flushes: int
    checkpoints: int
    zone_resets: int
    media_errors: int
    replayed_records: int

    @classmethod
    def _of(cls, raw: dict[str, Any]) -> "DeviceStat":
        state = raw.pop("state")
        raw.update({
            "uuid": UUID(bytes=raw["uuid"]),
            "read_only": bool(state & _native.DEVICE_READ_ONLY),
            "damaged": bool(state & _native.DEVICE_DAMAGED),
            "storage_full": bool(state & _native.DEVICE_STORAGE_FULL),
            "failed": bool(state & _native.DEVICE_FAILED),
        })
        return cls(**raw)


@dataclass(frozen=True)
class Index:
    attr: str
    kind: IndexKind
    expression: str | None
    entries: int
    bytes: int
    pending: int


@dataclass(frozen=True)
class Snapshot:
    """own_bytes is what a drop would free. created is None if the device did not know the time."""

    name: str
    id: int
    created: datetime | None
    keys: int
    bytes: int
    own_bytes: int
    incomplete: bool

    @classmethod
    def _of(cls, raw: dict[str, Any]) -> "Snapshot":
        time = raw.pop("time")
        incomplete = bool(raw.pop("flags") & _native.SNAPSHOT_INCOMPLETE)
        return cls(**raw, incomplete=incomplete,
                   created=datetime.fromtimestamp(time / 1000, timezone.utc) if time else None)


@dataclass(frozen=True)
class Explanation:
    plan: Plan
    rows: int
    flash_page_reads: int
    primary_lookups: int
    records_read: int
    spilled_bytes: int
    bytes_to_host: int
    chunks: int

    @classmethod
    def _of(cls, raw: dict[str, Any]) -> "Explanation":
        report = raw.pop("report")
        return cls(**raw | report | {"plan": name_of(report["plan"], PLANS)})


@dataclass(frozen=True)
class Damage:
    """nsid is 0 for the device's own metadata. key is a record's, an index's, or empty."""

    kind: str
    nsid: int
    key: bytes
    count: int
    repaired: bool

    @classmethod
    def _of(cls, key: bytes, raw: dict[str, Any]) -> "Damage":
        return cls(name_of(raw["kind"], _DAMAGE_KINDS), raw["nsid"], key, raw["count"],
                   bool(raw["repaired"]))


@dataclass(frozen=True)
class Progress:
    """The counts start again with each stage. total_bytes is 0 if it is not known."""

    stage: str
    records: int
    bytes: int
    total_bytes: int


@dataclass(frozen=True)
class LoadResult:
    """replaced is None if it is not known. next_line is that of the first record not stored."""

    stored: int
    replaced: int | None
    skipped: int
    next_line: int | None
