# SPDX-License-Identifier: MIT
"""The conditions and orders of a query that a plain "ATTR OP LITERAL" cannot spell."""

import json
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

from . import _native

Scalar: TypeAlias = str | int | float | bool | None
Operator: TypeAlias = Literal["=", "!=", "<", "<=", ">", ">=", "^="]
Clause: TypeAlias = tuple[str, tuple[Any, ...]]

_OPERATORS = ("=", "!=", "<", "<=", ">", ">=", "^=")
# The texts that the device also reads as another type, unless it is told that they are strings.
_AMBIGUOUS = re.compile(r"true|false|null|-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Term:
    """A condition for find() or scan(). ~term holds where term does not."""

    kind: str
    text: str = ""
    negated: bool = False

    def __invert__(self) -> "Term":
        if self.kind == "or":
            raise ValueError("OR cannot be negated")
        return replace(self, negated=not self.negated)


OR = Term("or")
"""Starts another group of terms: find("a=1", "b=2", OR, "b=3")."""


def clause_of(condition: Term | str, flags: int = 0) -> Clause:
    if isinstance(condition, str):
        return "term", (condition, flags)
    if not isinstance(condition, Term):
        raise TypeError(f"a term is a str or a Term, and not {type(condition).__name__}")
    if condition.kind == "or" and flags:
        raise ValueError("the terms of a join cannot have an OR")
    return condition.kind, (condition.text, flags | _native.Q_NOT * condition.negated)


def _joined(left: str, operator: str, right: str) -> str:
    if operator not in _OPERATORS:
        raise ValueError(f"an operator is one of {' '.join(_OPERATORS)}, and not {operator!r}")
    return left + operator + right


def literal_of(value: Scalar) -> str:
    if not (value is None or isinstance(value, (str, int, float))):
        raise TypeError(f"a literal cannot be a {type(value).__name__}")
    return json.dumps(value, ensure_ascii=False, allow_nan=False)


def among_clause(attr: str, values: Iterable[Scalar]) -> Clause:
    """The device takes a list either of strings, or of literals whose spelling gives their type."""
    if isinstance(values, (str, bytes)):
        raise TypeError(f"among= takes a list of values for {attr!r}, and not one")
    listed = list(values)
    strings = [value for value in listed if isinstance(value, str)]
    others = {literal_of(value) for value in listed if not isinstance(value, str)}
    misread = [text for text in strings if text not in others and _AMBIGUOUS.fullmatch(text)]
    if misread and others:
        raise ValueError(f"among= cannot keep {misread[0]!r} a string in a list for {attr!r} that "
                         "also has other types; give only strings, or use term() and OR")
    return "in_strings" if misread else "in", (attr, (*strings, *sorted(others)))


def term(attr: str, operator: Operator, value: Scalar) -> Term:
    """Compares with a Python value. A str is a string whatever it holds, so it may be a user's."""
    return Term("term", _joined(attr, operator, literal_of(value)))


def compare(attr: str, operator: Operator, other_attr: str) -> Term:
    """Compares two attributes of a record."""
    return Term("compare", _joined(attr, operator, other_attr))


def has(attr: str) -> Term:
    """The attribute is there, and is not null."""
    return Term("has", attr)


def missing(attr: str) -> Term:
    return ~has(attr)


def quote(value: Scalar) -> str:
    """A Python value as a literal of an expression: where=f"name = {quote(name)}"."""
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"an expression has no literal for {value}")
    text = literal_of(int(value) if isinstance(value, bool) else value)
    return f"({text})" if text.startswith("-") else text


class Join:
    """Keeps the records whose attr equals the other_attr of some record that satisfies terms."""

    def __init__(self, attr: str, other_attr: str, *terms: Term | str) -> None:
        self._clauses: list[Clause] = [("join", (attr, other_attr))]
        self._clauses += [clause_of(condition, _native.Q_WITH) for condition in terms]


@dataclass(frozen=True)
class Desc:
    """An attribute to sort by, from high to low."""

    attr: str
