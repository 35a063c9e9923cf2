# SPDX-License-Identifier: MIT
"""A device, which holds tenants."""

import logging
import os
from datetime import datetime

from . import _native, tenant
from ._arguments import Duration, Path, Size, to_absolute, to_choice, to_count, to_size, to_ttl
from ._files import OnProgress, reporter
from .errors import AlreadyExists
from .figures import MODES, Damage, DeviceStat, Mode, TenantSettings, TenantStat
from .query import rows_of


def _tenant_ttl(ttl: Duration | None) -> int:
    if isinstance(ttl, datetime):
        raise TypeError("a tenant's ttl is a duration, and not a datetime")
    milliseconds = to_ttl(ttl)
    return 0 if milliseconds == _native.TTL_NONE else milliseconds


def _log_gap(name: str | None, key: bytes | None, text: str) -> None:
    subject = (f"{name}: " if name else "") + (f"the key {key!r} " if key else "")
    logging.getLogger("kvssd").warning("%s%s", subject, text)


class Device(_native.Device):
    """Made by kvssd.open_device(). Threads may share it."""

    def __enter__(self) -> "Device":
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{'closed ' * self.closed}kvssd.Device {self.name!r}>"

    def stat(self) -> DeviceStat:
        return DeviceStat._of(self._stat())

    def tenants(self) -> list[TenantSettings]:
        return [TenantSettings._of(raw) for raw in self._list()]

    def tenant_stat(self, name: str) -> TenantStat:
        """A tenant's figures, for a user who may read the device but not open the tenant."""
        return TenantStat._of(self._tenant_stat(self._find(name)["nsid"]))

    def create(self, name: str, *, key: str = "", mode: Mode = "lsm", quota: Size = 0,
               reserve: Size = 0, weight: int = 0, ttl: Duration | None = None,
               exist_ok: bool = False) -> None:
        """Create a tenant, as kvctl create does. With exist_ok, one that exists stays as it is."""
        try:
            self._create(name, key, to_choice("mode", mode, MODES, 0),
                         to_count("weight", weight, 32), to_size("quota", quota),
                         to_size("reserve", reserve), _tenant_ttl(ttl))
        except AlreadyExists:
            if not exist_ok:
                raise

    def set(self, name: str, *, quota: Size | None = None, reserve: Size | None = None,
            weight: int | None = None, ttl: Duration | None = None,
            read_only: bool | None = None) -> None:
        """Change the settings that are given. A size of 0 is none, as is a ttl of math.inf."""
        given = sum(flag for flag, setting in (
            (_native.SET_QUOTA, quota), (_native.SET_RESERVE, reserve),
            (_native.SET_WEIGHT, weight), (_native.SET_TTL, ttl),
            (_native.SET_READ_ONLY, read_only)) if setting is not None)
        self._set(self._find(name)["nsid"], given, to_count("weight", weight or 0, 32),
                  to_size("quota", quota or 0), to_size("reserve", reserve or 0), _tenant_ttl(ttl),
                  "", bool(read_only))

    def rename(self, name: str, new_name: str) -> None:
        """The tenant keeps its node and its grants, and handles that are open go on working."""
        self._set(self._find(name)["nsid"], _native.SET_NAME, 0, 0, 0, 0, new_name, False)

    def destroy(self, name: str) -> None:
        """Returns when the tenant's data is erased from the media."""
        self._destroy(self._find(name)["nsid"])

    def open(self, name: str, *, readonly: bool = False, sync: bool = False) -> tenant.Tenant:
        """The tenant stays open when the device is closed."""
        self._find(name)
        remote = self.name.startswith("nvme-tcp://")
        whole = f"{self.name.rstrip('/')}/{name}" if remote else f"{self.name}:{name}"
        return tenant.open(whole, readonly=readonly, sync=sync)

    def grow(self, size: Size = 0) -> None:
        """Raise the capacity, as kvctl grow does. Size 0 takes all of a block device."""
        self._grow(to_size("size", size))

    def backup(self, folder: Path, *, keep: int = 0, force: bool = False,
               progress: OnProgress = None) -> int:
        """Save all tenants, as kvctl backup does, and return the backup's number.

        Damage is named to the logger kvssd. Damaged is then raised, once the rest is saved.
        """
        return self._backup(os.fsencode(folder), _native.FORCE * bool(force),
                            to_count("keep", keep, 32), 0, None, None, _log_gap, reporter(progress))

    def restore(self, folder: Path, *, backup: int = 0, tenant: str | None = None,
                new_name: str | None = None, force: bool = False,
                progress: OnProgress = None) -> int:
        """Create the tenants of a backup, by default the newest, and return its number.

        An incomplete one raises Damaged, once all that it has is restored.
        """
        return self._restore(os.fsencode(folder), _native.FORCE * bool(force), 0,
                             to_count("backup", backup, 32), tenant, new_name, _log_gap,
                             reporter(progress))

    def fsck(self, *, repair: bool = False) -> list[Damage]:
        """Check all that is stored. The list is empty if all is well."""
        cursor = self._fsck(_native.REPAIR * bool(repair))
        return [Damage._of(key, raw) for key, raw in rows_of(cursor)]


def open_device(name: Path, *, readonly: bool = False) -> Device:
    """Open "data.img", "/dev/kvssdctl0" or "nvme-tcp://HOST:PORT"."""
    return Device(to_absolute(name), os.O_RDONLY if readonly else os.O_RDWR)


def format(path: Path, size: Size = 0, *, force: bool = False) -> None:
    """Make a device of a file, or with size 0 of a whole block device. Data needs force."""
    _native.format(os.fsdecode(path), to_size("size", size), _native.FORCE * bool(force))
