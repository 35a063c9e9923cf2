# SPDX-License-Identifier: MIT
"""A query, and the ways to take its result."""

import json
import threading
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeAlias

from . import _native
from ._arguments import Data, Names, to_bytes, to_choice, to_count, to_names
from .figures import PLANS, Explanation, Plan
from .terms import Clause, Desc, Join, Scalar, Term, among_clause, clause_of

Pair: TypeAlias = tuple[bytes, bytes]
Order: TypeAlias = str | Desc | Iterable[str | Desc]

# A read takes many rows, since each one has to win the GIL back from the other threads.
_FIRST_READ, _LARGEST_READ = 16, 4096
_AGGREGATES = ("count", "sum", "min", "max", "avg")
_KEY_ORDERS = ("key_order", "key_order_desc")
_ORDERS = _KEY_ORDERS + ("sort", "then")


def rows_of(cursor: _native.Cursor) -> Iterator[tuple[bytes, Any]]:
    count = _FIRST_READ
    while rows := cursor.read(count, False):
        yield from rows
        count = min(4 * count, _LARGEST_READ)


def _orders(order: Order | None) -> list[str | Desc]:
    if order is None:
        return []
    return [order] if isinstance(order, (str, Desc)) else list(order)


def order_clauses(sort: Order | None, then: Order | None, desc: bool, by_key: bool) -> list[Clause]:
    orders = _orders(sort)
    if not orders and _orders(then):
        raise ValueError("then= orders the ties of sort=, which is not given")
    if not orders:
        return [("key_order_desc" if desc else "key_order", ())] if desc or by_key else []
    clauses: list[Clause] = []
    for order in orders + _orders(then):
        falling = isinstance(order, Desc) or (desc and not clauses)
        attr = order.attr if isinstance(order, Desc) else order
        clauses.append(("then" if clauses else "sort", (attr, _native.Q_DESC * bool(falling))))
    return clauses


def filter_clauses(terms: Iterable[Term | str], where: Names | None,
                   let: Mapping[str, str] | None,
                   among: Mapping[str, Iterable[Scalar]] | None, join: Join | Iterable[Join],
                   **bounds: Data | None) -> list[Clause]:
    clauses = [clause_of(condition) for condition in terms]
    clauses += [("let", named) for named in (let or {}).items()]
    clauses += [("where", (expression,)) for expression in to_names(where)]
    clauses += [among_clause(attr, values) for attr, values in (among or {}).items()]
    for one in [join] if isinstance(join, Join) else join:
        clauses += one._clauses
    return clauses + [(name, (to_bytes(key),)) for name, key in bounds.items() if key is not None]


def output_clauses(select: Names | None, limit: int | None, plan: Plan | None) -> list[Clause]:
    clauses: list[Clause] = [("select", (attr,)) for attr in to_names(select)]
    if limit is not None:
        clauses.append(("limit", (to_count("limit", limit),)))
    if plan is not None:
        clauses.append(("plan", (to_choice("plan", plan, PLANS),)))
    return clauses


class Cursor(Iterator[Pair]):
    """Made by Query.cursor(). It goes both ways in key order, and can seek.

    While it goes one way, it sees one state of the tenant. A seek or a turn sees it anew.
    """

    def __init__(self, cursor: _native.Cursor) -> None:
        self._cursor = cursor

    def next(self) -> Pair | None:
        """The next pair, or None at the end."""
        rows = self._cursor.read(1, False)
        return rows[0] if rows else None

    def prev(self) -> Pair | None:
        """The pair before the one that came last; at first, the last of all."""
        rows = self._cursor.read(1, True)
        return rows[0] if rows else None

    def seek(self, key: Data = b"") -> None:
        """Then next() gives the first pair at or after the key, and prev() the last before it."""
        self._cursor.seek(key)

    def close(self) -> None:
        self._cursor.close()

    def __next__(self) -> Pair:
        pair = self.next()
        if pair is None:
            raise StopIteration
        return pair

    def __enter__(self) -> "Cursor":
        return self

    def __exit__(self, *details: object) -> None:
        self.close()


class Query(Iterator[Pair]):
    """Made by Tenant.find() and Tenant.scan(): an iterator over the matching keys and values.

    It sees the tenant as it is at the first step. Threads that share one get each pair once. Each
    other method runs the query anew. None is named keys(), since dict(query) would call that.
    """

    def __init__(self, tenant: _native.Tenant, clauses: Iterable[Clause]) -> None:
        self._tenant = tenant
        self._clauses = tuple(clauses)
        self._ready: deque[Pair] = deque()
        self._reading = threading.RLock()
        self._cursor: _native.Cursor | None = None
        self._count = _FIRST_READ
        self._ended = False
        _native.check_query(self._clauses)

    def __next__(self) -> Pair:
        while True:
            try:
                return self._ready.popleft()
            except IndexError:
                pass
            with self._reading:
                if not self._ready and not self._read():
                    raise StopIteration

    def _read(self) -> bool:
        if self._ended:
            return False
        self._cursor = self._cursor or self._tenant._find(self._clauses)
        rows = self._cursor.read(self._count, False)
        self._count = min(4 * self._count, _LARGEST_READ)
        self._ready.extend(rows)
        if not rows:
            self.close()
        return bool(rows)

    def close(self) -> None:
        """End the iteration early. Dropping the query does so too."""
        with self._reading:
            self._ended, self._cursor = True, None
            self._ready.clear()

    def __enter__(self) -> "Query":
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def _has(self, *names: str) -> bool:
        return any(name in names for name, _ in self._clauses)

    def _without(self, *names: str) -> tuple[Clause, ...]:
        return tuple(clause for clause in self._clauses if clause[0] not in names)

    def only_keys(self) -> Iterator[bytes]:
        """The keys. The values stay in the device."""
        cursor = self._tenant._find(self._without("select") + (("keys_only", ()),))
        return (key for key, _ in rows_of(cursor))

    def only_values(self) -> Iterator[bytes]:
        return (value for _, value in rows_of(self._tenant._find(self._clauses)))

    def json(self) -> Iterator[tuple[bytes, Any]]:
        """Each key with its value parsed."""
        cursor = self._tenant._find(self._clauses)
        return ((key, json.loads(value)) for key, value in rows_of(cursor))

    def count(self) -> int:
        """How many pairs the iteration would give."""
        if self._has("limit"):
            return sum(1 for _ in self.only_keys())
        counting = Query(self._tenant, self._without("select", "sort", "then"))
        return sum(group["count"] for group in counting.aggregate())

    def aggregate(self, by: Names = (), *, sum: Names = (), min: Names = (), max: Names = (),
                  avg: Names = ()) -> list[dict[str, Any]]:
        """A dict for each group, such as {"country": "CH", "count": 3, "sum(people)": 7}.

        The query's sort= names a member of those, and its limit= counts them.
        """
        members = [*to_names(by), "count"]
        # Key order still says on which side of after= the records lie.
        clauses = list(self._clauses if self._has("key_after") else self._without(*_KEY_ORDERS))
        clauses += [("group_by", (attr,)) for attr in members[:-1]]
        clauses.append(("aggregate", (1, None)))
        for name, attrs in (("sum", sum), ("min", min), ("max", max), ("avg", avg)):
            for attr in to_names(attrs):
                clauses.append(("aggregate", (to_choice("aggregate", name, _AGGREGATES), attr)))
                members.append(f"{name}({attr})")
        if len(set(members)) < len(members):
            raise ValueError(f"a group's members need different names, and are {members}")
        return [{member: json.loads(cell) if isinstance(cell, bytes) else cell
                 for member, cell in zip(members, cells, strict=True)}
                for _, cells in rows_of(self._tenant._find(tuple(clauses)))]

    def delete(self, *, force: bool = False) -> int:
        """Delete the matches durably, and return how many.

        A record that has meanwhile been changed to match no longer is spared. A query with no
        condition and no key bound needs force.
        """
        return self._tenant._delete_matches(self._clauses, _native.FORCE * bool(force))

    def explain(self) -> Explanation:
        """Run the query, and return its plan and its cost in place of the rows."""
        cursor = self._tenant._find(self._clauses)
        while cursor.read(_LARGEST_READ, False):
            pass
        return Explanation._of(cursor.explain())

    def cursor(self) -> Cursor:
        """The matches in key order, both ways."""
        order = () if self._has(*_ORDERS) else (("key_order", ()),)
        return Cursor(self._tenant._find(self._clauses + order))
