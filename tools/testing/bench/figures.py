# SPDX-License-Identifier: MIT
"""The benchmark's raw figures, and ratios that keep their repeats apart."""

import csv
import operator
import statistics
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Series:
    """One quantity, with a value for each repeat."""

    values: tuple[float, ...]

    @property
    def median(self) -> float:
        return statistics.median(self.values)

    def combine(self, other: "Series", how: Callable[[float, float], float]) -> "Series":
        count = max(len(self.values), len(other.values))
        return Series(
            tuple(
                how(self.values[i % len(self.values)], other.values[i % len(other.values)])
                for i in range(count)
            )
        )

    def __truediv__(self, other: "Series") -> "Series":
        return self.combine(other, operator.truediv)

    def __add__(self, other: "Series") -> "Series":
        return self.combine(other, operator.add)

    def each(self, how: Callable[[float], float]) -> "Series":
        return Series(tuple(how(value) for value in self.values))

    def text(self, unit: str = "") -> str:
        """The median, and the range if the repeats differ."""
        low, high = number(min(self.values)), number(max(self.values))
        return number(self.median) + unit + ("" if low == high else f" ({low}–{high})")


def number(value: float) -> str:
    for limit, suffix in ((1e6, "M"), (1e3, "k")):
        if abs(value) >= limit * 0.9995:
            return f"{value / limit:.3g}{suffix}"
    return f"{value:.3g}"


class Figures:
    """A figure that was not measured raises KeyError."""

    def __init__(self, path: Path) -> None:
        self.cases: dict[str, dict[str, dict[str, list[float]]]] = {}
        self.facts: dict[str, str] = {}
        with path.open(newline="", encoding="utf-8") as file:
            for row in csv.DictReader(file):
                if row["case"] == "facts":
                    self.facts[row["subject"]] = row["value"]
                    continue
                metrics = self.cases.setdefault(row["case"], {}).setdefault(row["subject"], {})
                metrics.setdefault(row["metric"], []).append(float(row["value"]))

    def __call__(self, case: str, subject: str, metric: str) -> Series:
        return Series(tuple(self.cases[case][subject][metric]))

    def better_rocksdb(self, case: str, metric: str, best: Callable[..., float] = max) -> Series:
        return self(case, "RocksDB", metric).combine(self(case, "BlobDB", metric), best)

    def heading(self) -> str:
        peers = ", ".join(f"{name} {text}" for name, text in self.facts.items() if name != "size")
        return f"Measured at the {self.facts['size']} size, beside {peers}."
