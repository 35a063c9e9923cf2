# SPDX-License-Identifier: MIT
"""report.py FIGURES.csv FOLDER: prints the goals, and writes report.md and the plots."""

import sys
from pathlib import Path

sys.dont_write_bytecode = True

from figures import Figures, Series  # noqa: E402
from goals import GROUPS, Goal  # noqa: E402
from plots import draw_all  # noqa: E402

NOT_RUN = "not run"


def table(rows: list[list[str]]) -> str:
    widths = [max(len(row[i]) for row in rows) for i in range(len(rows[0]))]
    rows = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "".join(
        "| " + " | ".join(cell.ljust(width) for cell, width in zip(row, widths)) + " |\n"
        for row in rows
    )


def goal_row(f: Figures, goal: Goal) -> list[str]:
    work = goal.work + (" (modelled)" if goal.modelled else "")
    try:
        series = goal.measure(f)
    except KeyError:
        return [work, NOT_RUN, goal.target(), "", goal.paper]
    met = "yes" if goal.low <= series.median <= goal.high else "**no**"
    # A tiny run only shows that the benchmark works.
    judged = goal.target() and f.facts["size"] != "tiny"
    return [work, series.text(goal.unit), goal.target(), met if judged else "", goal.paper]


def goal_tables(f: Figures, with_missing: bool) -> list[str]:
    parts = []
    for title, goals in GROUPS.items():
        rows = [goal_row(f, goal) for goal in goals]
        rows = [row for row in rows if with_missing or row[1] != NOT_RUN]
        if rows:
            parts += [f"## {title}\n", table([["Work", "Measured", "Goal", "Met", "Paper"], *rows])]
    return parts


def case_table(subjects: dict[str, dict[str, list[float]]]) -> str:
    metrics = list(dict.fromkeys(metric for values in subjects.values() for metric in values))
    return table([["", *metrics]] + [
        [subject, *(Series(tuple(values[m])).text() if m in values else "" for m in metrics)]
        for subject, values in subjects.items()
    ])


def main(csv_path: Path, folder: Path) -> None:
    f = Figures(csv_path)
    heading = f"{f.heading()}\nFigures are medians, with the range of the repeats.\n"
    parts = ["# Benchmark report\n", heading, *goal_tables(f, with_missing=True)]
    parts += [f"![{name[:-4]}]({name})\n" for name in draw_all(f, folder)]
    parts += [f"## {case}\n\n{case_table(subjects)}" for case, subjects in f.cases.items()]
    (folder / "report.md").write_text("\n".join(parts), encoding="utf-8")
    summary = [heading, *goal_tables(f, with_missing=False), f"All figures: {folder}/report.md\n"]
    sys.stdout.buffer.write("\n".join(summary).encode())


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(Path(sys.argv[1]), Path(sys.argv[2]))
