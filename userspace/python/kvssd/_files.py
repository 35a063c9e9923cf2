# SPDX-License-Identifier: MIT
"""The files of loads, dumps and restores."""

import contextlib
import os
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeAlias

from ._arguments import Path
from .figures import STAGES, Progress, name_of


class Readable(Protocol):
    def read(self, size: int = ..., /) -> bytes: ...


class Writable(Protocol):
    def write(self, data: bytes, /) -> int | None: ...


Source: TypeAlias = Path | int | Readable
OnProgress: TypeAlias = Callable[[Progress], object] | None


def reporter(progress: OnProgress) -> Callable[[int, int, int, int], object] | None:
    if progress is None:
        return None
    report = progress
    return lambda stage, *counts: report(Progress(name_of(stage, STAGES), *counts))


@contextlib.contextmanager
def descriptor_of(source: Source) -> Iterator[int]:
    """A file object is copied first: its descriptor may be past its buffer, or hold other bytes."""
    if isinstance(source, int):
        yield source
    elif isinstance(source, (str, os.PathLike)):
        with open(source, "rb") as file:
            yield file.fileno()
    else:
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(source, copy)
            copy.seek(0)
            yield copy.fileno()


def writer_of(file: Writable) -> Callable[[bytes], None]:
    """A file without a buffer may take only a part of what it is given."""
    def write(data: bytes) -> None:
        while (taken := file.write(data)) is not None and taken < len(data):
            data = data[taken:]

    return write


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Any]:
    """A file of mode 600, which takes the place of path only once it is whole and durable."""
    if os.path.exists(path) and not stat.S_ISREG(os.stat(path).st_mode):
        with open(path, "wb") as stream:
            yield stream
        return
    folder = os.path.dirname(os.path.realpath(path))
    descriptor, temporary = tempfile.mkstemp(dir=folder, prefix=".kvssd-dump-")
    try:
        with open(descriptor, "wb") as file:
            yield file
            file.flush()
            os.fsync(descriptor)
        os.replace(temporary, os.path.realpath(path))
    except BaseException:
        os.unlink(temporary)
        raise
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
