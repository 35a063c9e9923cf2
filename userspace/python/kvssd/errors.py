# SPDX-License-Identifier: MIT
"""The exceptions. Each is an OSError with libkvssd's errno and its words for the cause."""

import builtins
import errno
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .figures import LoadResult


class Error(OSError):
    """Any failure of a tenant, a device or the link to it."""

    result: "LoadResult | None" = None
    """After a load, what it had stored by then."""


class ConditionFailed(Error):
    """The key is not as the call requires, so nothing was changed.

    key is None after a batch, since the device does not say which of its keys it was.
    """

    key: object = None


class NoSuchKey(ConditionFailed, KeyError):
    """The key is absent, or has expired."""

    def __str__(self) -> str:
        return super().__str__() if self.key is None else f"no such key: {self.key!r}"

    def __reduce__(self) -> tuple[Any, ...]:
        """args is only the key, which would lose the rest on the way to another process."""
        return make_error, (self.errno, self.strerror, self.filename, True, self.key)


class KeyExists(ConditionFailed):
    """The key was to be absent."""


class ValueDiffers(ConditionFailed):
    """The key does not hold the expected value."""


class NotFound(Error, FileNotFoundError):
    """There is no such file, device, tenant, index or snapshot, or no longer."""


class AlreadyExists(Error, FileExistsError):
    """The tenant, index or snapshot exists, or what was to be formatted holds data."""


class InvalidArgument(Error, ValueError):
    """A name, key, term, expression, patch or input file is malformed."""


class TooLarge(InvalidArgument):
    """A value, batch, query or size is past a limit; or too many tenants, indexes or snapshots."""


class WrongValue(Error, ValueError):
    """The stored value cannot take this increment or patch."""


class Closed(Error, ValueError):
    """The handle or the cursor is closed, or was inherited in a fork."""


class PermissionDenied(Error, PermissionError):
    """The user lacks access, or the call needs force=True."""


class ReadOnly(PermissionDenied):
    """The handle, the tenant or the device takes no writes."""


class NoSpace(Error):
    """The device, or the file system under its image, is full."""


class QuotaExceeded(NoSpace):
    """The tenant's quota is used up."""


class Busy(Error):
    """Another process keeps the image, or the device lacks the memory for this request."""


class Damaged(Error):
    """Stored data is damaged. Device.fsck() says which."""


class CursorDropped(Error):
    """The device had to drop the cursor. Start again, with after= set to the last key."""


class LinkError(Error, builtins.ConnectionError):
    """A remote device cannot be reached. A write in flight may or may not have been made."""


class Unsupported(Error):
    """The device, its format or the driver is of a release that lacks this."""


_ABOUT_A_KEY: dict[int, type[ConditionFailed]] = {
    errno.ENOENT: NoSuchKey,
    errno.EEXIST: KeyExists,
    errno.ECANCELED: ValueDiffers,
}

_NUMBERS: dict[type[Error], tuple[int, ...]] = {
    NotFound: (errno.ENOENT, errno.ENODEV, errno.EIDRM),
    AlreadyExists: (errno.EEXIST, errno.ENOTUNIQ),
    InvalidArgument: (errno.EINVAL, errno.EBADMSG, errno.EMEDIUMTYPE),
    TooLarge: (errno.E2BIG, errno.EMLINK, errno.EFBIG),
    WrongValue: (errno.EDOM, errno.ERANGE, errno.EILSEQ),
    Closed: (errno.ESHUTDOWN,),
    PermissionDenied: (errno.EACCES, errno.EPERM, errno.EKEYREJECTED),
    ReadOnly: (errno.EBADF, errno.EROFS),
    NoSpace: (errno.ENOSPC,),
    QuotaExceeded: (errno.EDQUOT,),
    Busy: (errno.EBUSY, errno.ENOBUFS),
    Damaged: (errno.EUCLEAN,),
    CursorDropped: (errno.ESTALE,),
    LinkError: (errno.ENOTCONN, errno.ECONNRESET, errno.ECONNREFUSED, errno.ECONNABORTED,
                errno.ETIMEDOUT, errno.EHOSTUNREACH, errno.ENETUNREACH, errno.EPIPE),
    Unsupported: (errno.EOPNOTSUPP, errno.EPROTONOSUPPORT, errno.ELIBACC),
}
_CLASSES = {number: kind for kind, numbers in _NUMBERS.items() for number in numbers}


def make_error(number: int, cause: str, name: object = None, about_a_key: bool = False,
               key: object = None) -> Error:
    """The exception for an errno of libkvssd. name is what was opened, or a query's clause."""
    cause = cause.replace("KVSSD_FORCE", "force=True")
    args = (number, cause, name) if isinstance(name, str) else (number, cause)
    if not (about_a_key and number in _ABOUT_A_KEY):
        return _CLASSES.get(number, Error)(*args)
    error = _ABOUT_A_KEY[number](*args)
    error.key = key
    if isinstance(error, KeyError) and key is not None:
        error.args = (key,)  # as a dict has it
    return error
