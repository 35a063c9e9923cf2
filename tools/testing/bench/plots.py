# SPDX-License-Identifier: MIT
"""The report's plots. One whose figures were not measured is left out."""

from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from figures import Figures, Series, number

COLOURS = {"kvssd": "#0072b2", "RocksDB": "#d55e00", "BlobDB": "#e69f00", "LMDB": "#009e73",
           "bare": "#888888", "own trees": "#0072b2", "shared tree": "#d55e00"}
ENGINES = ("kvssd", "RocksDB", "BlobDB", "LMDB", "bare")
SIZES = ("32 B", "256 B", "1 KB", "4 KB", "32 KB", "1 MiB")
TENANTS = ("1 tenant", "2 tenants", "4 tenants", "6 tenants", "8 tenants")


def bars(axes: Axes, title: str, groups: list[str], rows: dict[str, list[Series]]) -> None:
    width = 0.8 / len(rows)
    for i, (name, row) in enumerate(rows.items()):
        spread = [[s.median - min(s.values) for s in row], [max(s.values) - s.median for s in row]]
        axes.bar([x - 0.4 + (i + 0.5) * width for x in range(len(groups))],
                 [s.median for s in row], width, yerr=spread, label=name, color=COLOURS[name],
                 error_kw={"linewidth": 0.7})
    axes.set_xticks(range(len(groups)), groups)
    axes.set_title(title, loc="left")
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: number(value)))
    axes.spines[["top", "right"]].set_visible(False)


def log_scale(axes: Axes) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_minor_formatter(NullFormatter())


def sizes(figure: Figure, f: Figures) -> None:
    for axes, op in zip(figure.subplots(1, 2), ("put", "get")):
        rows = {name: [f(size, name, f"{op}s/s") / f.better_rocksdb(size, f"{op}s/s")
                       for size in SIZES] for name in ENGINES}
        log_scale(axes)
        bars(axes, f"Random {op}s, times the better RocksDB (log scale)", list(SIZES), rows)


def ycsb(figure: Figure, f: Figures) -> None:
    rows = {name: [f("YCSB", name, f"{mix} ops/s") / f.better_rocksdb("YCSB", f"{mix} ops/s")
                   for mix in "ABCDEF"] for name in ENGINES[:4]}
    axes = figure.subplots()
    log_scale(axes)
    bars(axes, "YCSB on 1 KB values, times the better RocksDB (log scale)", list("ABCDEF"), rows)


def tenants(figure: Figure, f: Figures) -> None:
    panels = (("gets/s with little memory", "Gets a second (modelled)"),
              ("tree depth", "Runs in the tree"),
              ("filter loads per get with little memory", "Filter loads per get"))
    for axes, (metric, title) in zip(figure.subplots(1, 3), panels):
        rows = {name: [f(case, name, metric) for case in TENANTS]
                for name in ("own trees", "shared tree")}
        bars(axes, title, [case.split()[0] for case in TENANTS], rows)
        axes.set_xlabel("tenants")


def draw_all(f: Figures, folder: Path) -> list[str]:
    matplotlib.rcParams["font.size"] = 9
    drawn = []
    for draw in (sizes, ycsb, tenants):
        figure = Figure(figsize=(9.5, 3.2), layout="constrained")
        try:
            draw(figure, f)
        except KeyError:
            continue
        figure.axes[-1].legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        drawn.append(f"{draw.__name__}.png")
        figure.savefig(folder / drawn[-1], dpi=100)
    return drawn
