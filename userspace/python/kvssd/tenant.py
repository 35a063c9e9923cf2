# SPDX-License-Identifier: MIT
"""An open tenant."""

import errno
import itertools
import logging
import os
from collections.abc import (Callable, ItemsView, Iterable, Iterator, KeysView, Mapping,
                             MutableMapping, ValuesView)
from typing import Any, TypeVar, overload

from . import _native
from ._arguments import (Data, Expiry, Names, Path, to_absolute, to_bytes, to_choice, to_count,
                         to_flags, to_names, to_patch, to_step, to_ttl)
from ._files import OnProgress, Source, Writable, descriptor_of, replacing, reporter, writer_of
from .batch import Batch
from .errors import AlreadyExists, KeyExists, NoSuchKey, ValueDiffers, make_error
from .figures import INDEX_KINDS, Index, IndexKind, LoadResult, Plan, Snapshot, TenantStat, name_of
from .query import Order, Pair, Query, filter_clauses, order_clauses, output_clauses, rows_of
from .terms import Join, Scalar, Term

_T = TypeVar("_T")
_NO_DEFAULT: Any = object()
# Any value still fits a batch after this much.
_BATCH_OPERATIONS, _BATCH_BYTES = 4096, 1 << 20
_log = logging.getLogger("kvssd")


def _log_note(text: str) -> None:
    """A note quotes the input, whose control characters must not reach a terminal."""
    _log.warning("%s", "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text))


class _Items(ItemsView[bytes, bytes]):
    _mapping: "Tenant"

    def __iter__(self) -> Iterator[Pair]:
        return rows_of(self._mapping._find((("key_order", ()),)))

    def __reversed__(self) -> Iterator[Pair]:
        return self._mapping.scan(desc=True)


class _Values(ValuesView[bytes]):
    _mapping: "Tenant"

    def __iter__(self) -> Iterator[bytes]:
        return self._mapping.scan().only_values()

    def __contains__(self, value: object) -> bool:
        wanted = value.encode() if isinstance(value, str) else value
        return any(stored == wanted for stored in self)


# With bytes as the type of the keys, a type checker would refuse '"text" in tenant'.
class Tenant(_native.Tenant, MutableMapping[Any, bytes]):
    """Made by kvssd.open(): a mapping of bytes to bytes, in key order. A str is taken as UTF-8.

    Threads may share it, and any of them may close it. An iteration sees one state of the tenant,
    so the loop may write. A write is durable within a second, after sync() or close(), or at once
    with sync=True.
    """

    _writable = False
    _is_snapshot = False

    def __enter__(self) -> "Tenant":
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{'closed ' * self.closed}kvssd.Tenant {self.name!r}>"

    # The mapping. Its operators and get() are in C.

    def __len__(self) -> int:
        stat = self._stat()
        is_exact = not stat["bulk_pending"] and not self._is_snapshot
        return int(stat["keys"]) if is_exact else self.find().count()

    def __iter__(self) -> Iterator[bytes]:
        return self.scan().only_keys()

    def __reversed__(self) -> Iterator[bytes]:
        return self.scan(desc=True).only_keys()

    def keys(self) -> KeysView[bytes]:
        return KeysView(self)

    def items(self) -> ItemsView[bytes, bytes]:
        return _Items(self)

    def values(self) -> ValuesView[bytes]:
        return _Values(self)

    @overload
    def pop(self, key: Data, /) -> bytes: ...

    @overload
    def pop(self, key: Data, /, default: bytes | _T) -> bytes | _T: ...

    def pop(self, key: Data, /, default: object = _NO_DEFAULT) -> object:
        """Of several callers, in any process, only one gets the value."""
        while True:
            try:
                value = self[key]
                self.delete(key, if_value=value)
                return value
            except ValueDiffers:
                continue
            except NoSuchKey:
                if default is _NO_DEFAULT:
                    raise
                return default

    def popitem(self) -> Pair:
        """Take out the pair with the lowest key. Of several callers, only one gets it."""
        while pair := next(self.scan(limit=1), None):
            try:
                self.delete(pair[0], if_value=pair[1])
                return pair
            except ValueDiffers:
                continue
        raise make_error(errno.ENOENT, "the tenant is empty", self.name, True)

    def setdefault(self, key: Data, default: Data = b"", /) -> bytes:
        """All callers get the same value, in any process."""
        while (value := self.get(key)) is None:
            try:
                self.put(key, default, if_absent=True)
                return to_bytes(default)
            except KeyExists:
                continue
        return value

    def clear(self) -> None:
        self.find().delete(force=True)

    def update(self, pairs: Any = (), /, **named: Data) -> None:
        """As for a dict. It takes any number of pairs, in batches, so it is fast but not atomic."""
        self.put_many(itertools.chain(_pairs_of(pairs), named.items()))

    # Single keys

    def put(self, key: Data, value: Data, *, ttl: Expiry | None = None, if_absent: bool = False,
            if_present: bool = False, if_value: Data | None = None, sync: bool = False) -> None:
        """Store a value. Without a ttl it takes the tenant's, or with if_value keeps the key's.

        An unmet condition raises KeyExists, NoSuchKey or ValueDiffers.
        """
        if if_value is None:
            self._put(key, value, to_flags(if_absent, if_present, sync), to_ttl(ttl))
            return
        batch = self.batch(sync=sync)
        batch.put(key, value, ttl=ttl, if_absent=if_absent, if_present=if_present,
                  if_value=if_value)
        batch._write(key)

    def delete(self, key: Data, *, if_present: bool = False, if_value: Data | None = None,
               sync: bool = False) -> None:
        """Unlike del, this takes an absent key too, unless it is given a condition."""
        if if_value is None:
            self._delete(key, to_flags(if_present=if_present, sync=sync))
            return
        batch = self.batch(sync=sync)
        batch.delete(key, if_value=if_value)
        batch._write(key)

    def read(self, key: Data, offset: int = 0, length: int | None = None) -> bytes:
        """The part value[offset:offset + length]. Only that leaves the device."""
        most = _native.VALUE_MAX
        room = most if length is None else min(to_count("length", length), most)
        return self._get_part(key, to_count("offset", offset), room)

    def append(self, key: Data, data: Data, *, ttl: Expiry | None = None, if_absent: bool = False,
               if_present: bool = False, sync: bool = False) -> None:
        """Add to the end of the value, in one step. The expiry stays, unless a ttl is given."""
        if ttl is None:
            self._append(key, data, to_flags(if_absent, if_present, sync))
            return
        batch = self.batch(sync=sync)
        batch.append(key, data, ttl=ttl, if_absent=if_absent, if_present=if_present)
        batch._write(key)

    def patch(self, key: Data, patch: Data | Mapping[str, Any], *, ttl: Expiry | None = None,
              sync: bool = False) -> None:
        """Apply an RFC 7396 merge patch, in one step. It is a dict, or JSON text."""
        if ttl is None:
            self._patch(key, to_patch(patch), to_flags(sync=sync))
            return
        batch = self.batch(sync=sync)
        batch.patch(key, patch, ttl=ttl)
        batch._write(key)

    def incr(self, key: Data, by: int = 1, *, attr: str | None = None, ttl: Expiry | None = None,
             if_absent: bool = False, if_present: bool = False, sync: bool = False) -> int:
        """Add to the value or its attr, in one step, and return the sum. What is absent is 0."""
        if ttl is None:
            return self._incr(key, attr, to_step(by), to_flags(if_absent, if_present, sync))
        batch = self.batch(sync=sync)
        batch.incr(key, by, attr=attr, ttl=ttl, if_absent=if_absent, if_present=if_present)
        numbers = batch._write(key)
        assert numbers
        return numbers[0]

    def ttl(self, key: Data) -> float | None:
        """The seconds until the key expires, or None if it never does."""
        left = self._get_ttl(key)
        return None if left == _native.TTL_NONE else left / 1000

    def expire(self, key: Data, ttl: Expiry | None, *, sync: bool = False) -> None:
        """Have the key expire after a duration or at a datetime; or with None, never."""
        self._set_ttl(key, to_ttl(ttl) or _native.TTL_NONE, to_flags(sync=sync))

    # Many keys

    def batch(self, *, sync: bool = False) -> Batch:
        return Batch(self, to_flags(sync=sync))

    def put_many(self, pairs: Mapping[Any, Any] | Iterable[tuple[Data, Data]], *,
                 ttl: Expiry | None = None, bulk: bool = False) -> None:
        """Store any number of pairs. After a failure, some of the first ones may be stored.

        With bulk, the device sorts and indexes them at the end, which suits a large first load.
        """
        flags, expiry = _native.BULK * bool(bulk), to_ttl(ttl)
        operations: list[tuple[Any, ...]] = []
        size = 0
        for key, value in _pairs_of(pairs):
            key, value = to_bytes(key), to_bytes(value)
            operations.append((_native.OP_PUT, key, value, 0, expiry, None, 0))
            size += len(key) + len(value)
            if size >= _BATCH_BYTES or len(operations) == _BATCH_OPERATIONS:
                self._write_in_parts(tuple(operations), flags)
                operations, size = [], 0
        if operations:
            self._write_in_parts(tuple(operations), flags)
        if bulk:
            self.settle()

    def get_many(self, keys: Iterable[Data]) -> list[bytes | None]:
        """The value of each key, or None, with one round trip for many."""
        if isinstance(keys, (str, bytes)):
            raise TypeError("get_many() takes a list of keys, and not one")
        gets = ((_native.OP_GET, to_bytes(key), b"", 0, 0, None, 0) for key in keys)
        values: list[bytes | None] = []
        while some := tuple(itertools.islice(gets, _BATCH_OPERATIONS)):
            values += (value for _, value in rows_of(self._multi_get(some)))
        return values

    # Queries

    def find(self, *terms: Term | str, where: Names | None = None,
             let: Mapping[str, str] | None = None,
             among: Mapping[str, Iterable[Scalar]] | None = None, join: Join | Iterable[Join] = (),
             prefix: Data | None = None, start: Data | None = None, stop: Data | None = None,
             after: Data | None = None, sort: Order | None = None, then: Order | None = None,
             desc: bool = False, select: Names | None = None, limit: int | None = None,
             plan: Plan | None = None) -> Query:
        """The records that satisfy all terms, as for kvctl find.

        among is its --in, start its --from, and stop its --to, which is excluded. Without a sort,
        the order is open; but a limit, after or desc goes by key.
        """
        filters = filter_clauses(terms, where, let, among, join, key_prefix=prefix, key_from=start,
                                 key_to=stop, key_after=after)
        return Query(self, filters + order_clauses(sort, then, desc, by_key=False)
                     + output_clauses(select, limit, plan))

    def scan(self, *terms: Term | str, where: Names | None = None,
             let: Mapping[str, str] | None = None,
             among: Mapping[str, Iterable[Scalar]] | None = None, join: Join | Iterable[Join] = (),
             prefix: Data | None = None, start: Data | None = None, stop: Data | None = None,
             after: Data | None = None, desc: bool = False, select: Names | None = None,
             limit: int | None = None, plan: Plan | None = None) -> Query:
        """As find(), in key order. To get the next page, set after to the last key of this one."""
        filters = filter_clauses(terms, where, let, among, join, key_prefix=prefix, key_from=start,
                                 key_to=stop, key_after=after)
        return Query(self, filters + order_clauses((), (), desc, by_key=True)
                     + output_clauses(select, limit, plan))

    def create_index(self, attr: str, kind: IndexKind = "value", *, expression: str | None = None,
                     exist_ok: bool = False) -> None:
        """Returns when it is built. With an expression, attr is a new name for that."""
        try:
            self._index_create(attr, expression, to_choice("kind", kind, INDEX_KINDS))
        except AlreadyExists as error:
            if not exist_ok or error.errno != errno.EEXIST:
                raise

    def drop_index(self, attr: str, kind: IndexKind | None = None) -> None:
        """Without a kind, drop each index on attr."""
        self._index_drop(attr, 0 if kind is None else to_choice("kind", kind, INDEX_KINDS))

    def indexes(self) -> list[Index]:
        return [Index(raw["attr"], name_of(raw["kind"], INDEX_KINDS),
                      self._index_expression(raw["attr"]) if raw["text_len"] else None,
                      raw["entries"], raw["bytes"], raw["pending"]) for raw in self._index_list()]

    # Snapshots

    def create_snapshot(self, name: str, *, exist_ok: bool = False) -> None:
        """Keep the records as they are now, until the snapshot is dropped. It copies nothing."""
        try:
            self._snapshot_create(name)
        except AlreadyExists:
            if not exist_ok:
                raise

    def drop_snapshot(self, name: str) -> None:
        self._snapshot_drop(name)

    def rollback(self, snapshot: str, *, force: bool = False) -> None:
        """Give the tenant that snapshot's records again, in one durable step.

        A snapshot that is incomplete is refused, unless force is true.
        """
        self._snapshot_rollback(snapshot, force)

    def snapshots(self) -> list[Snapshot]:
        """Oldest first."""
        return [Snapshot._of(raw) for raw in self._snapshot_list()]

    def open_snapshot(self, name: str | None = None) -> "Tenant":
        """A read-only mapping of that snapshot, or with no name, of the tenant as it is now.

        Close it as a tenant. Its stat() and indexes() are the tenant's present ones.
        """
        snapshot = self._snapshot_open(name)
        snapshot._is_snapshot = True
        return snapshot

    # The whole tenant

    def stat(self) -> TenantStat:
        return TenantStat._of(self._stat())

    def load(self, source: Source, *, key: Names = (), auto_key: bool = False, pairs: bool = False,
             ttl: Expiry | None = None, bulk: bool = False, skip_bad: bool = False,
             root: str | None = None, delimiter: str | None = None, decimal: str | None = None,
             columns: Names = (), numbers: Names = (), texts: Names = (),
             encoding: str | None = None, skip_lines: int | None = None, short_rows: bool = False,
             quotes: bool | None = None, escapes: bool | None = None, guard: bool = True,
             sync: bool = True, note: Callable[[str], object] = _log_note,
             progress: OnProgress = None) -> LoadResult:
        """Store the records of a JSON or CSV file, as kvctl load does with these options.

        source is a path, a descriptor or a binary file. note hears of each guess and each skipped
        record, which otherwise go to the logger "kvssd". An Error has the counts as its result.
        """
        if not self._writable:
            raise make_error(errno.EBADF, "it was opened read-only", self.name)
        flags = sum(flag for flag, wanted in (
            (_native.LOAD_AUTO_KEY, auto_key), (_native.LOAD_PAIRS, pairs),
            (_native.LOAD_BULK, bulk), (_native.LOAD_SKIP_BAD, skip_bad),
            (_native.LOAD_SHORT_ROWS, short_rows), (_native.LOAD_NO_SYNC, not sync),
            (_native.LOAD_NO_TITLE, skip_lines is not None), (_native.LOAD_NO_GUARD, not guard),
            (_native.LOAD_QUOTES if quotes else _native.LOAD_NO_QUOTES, quotes is not None),
            (_native.LOAD_ESCAPES if escapes else _native.LOAD_NO_ESCAPES, escapes is not None),
        ) if wanted)
        path = os.fsencode(source) if isinstance(source, (str, os.PathLike)) else None
        with descriptor_of(source if path is None else -1) as descriptor:
            number, cause, detail, (stored, replaced, skipped, next_line) = self._load(
                fd=descriptor, path=path, flags=flags, key=_listed(key), root=root,
                delimiter=delimiter, decimal=decimal, columns=_listed(columns), encoding=encoding,
                numbers=to_names(numbers), texts=to_names(texts), ttl=to_ttl(ttl), note=note,
                skip_lines=to_count("skip_lines", skip_lines or 0), progress=reporter(progress))
        result = LoadResult(stored, None if replaced < 0 else replaced, skipped, next_line or None)
        if number:
            error = make_error(number, f"{cause}; {detail}" if detail else cause)
            error.result = result
            raise error
        if detail:
            note(detail)
        return result

    def dump(self, target: Path | Writable, *, progress: OnProgress = None) -> None:
        """Write the records and index definitions as of one moment, as kvctl dump does.

        A path gets a file of mode 600, which replaces an old one only once it is whole.
        """
        if isinstance(target, (str, os.PathLike)):
            with replacing(target) as file:
                self._dump(file.write, reporter(progress))
        else:
            self._dump(writer_of(target), reporter(progress))

    def restore(self, source: Source, *, progress: OnProgress = None) -> int:
        """Store a dump's records durably, and return how many. A damaged one changes nothing."""
        with descriptor_of(source) as descriptor:
            return self._restore(descriptor, reporter(progress))


def _pairs_of(pairs: Any) -> Iterable[tuple[Data, Data]]:
    if isinstance(pairs, Mapping):
        return pairs.items()
    if hasattr(pairs, "keys"):
        return ((key, pairs[key]) for key in pairs.keys())
    return (pair for pair in pairs)


def _listed(names: Names) -> str | None:
    """A str is a list already, as kvctl takes it."""
    if isinstance(names, str):
        return names
    return ",".join(name.replace(",", "\\,") for name in names) or None


def open(name: Path, *, readonly: bool = False, sync: bool = False) -> Tenant:
    """Open "data.img:alice", "/dev/kvssd/by-name/alice" or "nvme-tcp://HOST:PORT/alice".

    With sync, each write is durable when it returns.
    """
    flags = (os.O_RDONLY if readonly else os.O_RDWR) | (os.O_SYNC if sync else 0)
    tenant = Tenant(to_absolute(name), flags)
    tenant._writable = not readonly
    return tenant
